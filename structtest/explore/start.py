"""What the page begins with: a table or a demonstration, and a new or resumed analysis."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from structtest.core.guards import masking_doubts
from structtest.core.hypotheses import join
from structtest.core.wording import option
from structtest.engines.analysis import Analysis
from structtest.engines.journal import Journal
from structtest.engines.records import fingerprint
from structtest.io.parsing.tables import Table
from structtest.io.problem import Problem, StructureOptions, TableOptions, read_problem
from structtest.studies.settings import built_in
from structures import offer
from structures.arrays import check_choice

# Each demonstration, with the simulated setting that it draws from.
_DEMOS = {"tree": "tree-bfs1", "dag": "dag-deep", "region": "convex-centre"}


def has_begun(journal: Path) -> bool:
    """Return whether a journal already holds an analysis."""
    return journal.exists() and journal.stat().st_size > 0


def default_journal(table: Path | None, demo: str, method: str) -> Path:
    """Return the journal to use if none was named.

    A table has only one, as it must not be begun twice. A demonstration has one for each method.
    """
    if table is not None:
        return Path(f"{table.name}.journal.jsonl")

    path = Path(f"{demo}.journal.jsonl")
    if has_begun(path) and Journal.open(path).settings["method"] != method:
        return Path(f"{demo}-{method}.journal.jsonl")
    return path


def check(problem: Problem, unmatched: str) -> None:
    """Run the guards on the data. One may refuse to start, which can only lower the error rate."""
    hypotheses = join(problem.pvalues, problem.structure, unmatched)
    masking_doubts(hypotheses.with_signs(problem.signs), None)
    if not problem.pvalues.count():
        raise ValueError(f"{problem.table.name} has no p-values")


def begin(problem: Problem, journal: Path, options: dict[str, Any]) -> Analysis:
    """Return a new analysis with these keyword options, or the one that the journal holds."""
    options = options | {"signs": problem.signs}
    if not has_begun(journal):
        return Analysis(
            problem.pvalues,
            problem.structure,
            covariates=problem.covariates,
            journal=journal,
            **options,
        )

    try:
        return Analysis.resume(
            journal,
            problem.pvalues,
            problem.structure,
            covariates=problem.covariates,
            expect=options,
        )
    except ValueError as error:
        raise ValueError(f"{error}. For other data, name a new {option('journal')}") from None


def from_table(
    table: Path, reading: TableOptions, shape: StructureOptions, journal: Path, unmatched: str
) -> Problem:
    """Read a table. Rows with no ids get anonymous labels, as they may be sorted by p-value."""
    problem = read_problem(table, reading, shape, hidden=True)
    if problem.shown is None or not has_begun(journal):
        return problem

    # A journal that does not know the anonymous labels may have been begun with the row numbers.
    hypotheses = join(problem.pvalues, problem.structure, unmatched)
    if Journal.open(journal).settings["data"] != fingerprint(hypotheses):
        return read_problem(table, reading, shape, hidden=True, numbered_by_row=True)
    return problem


def from_demo(name: str, seed: int) -> Problem:
    """Return one draw of a simulated tree, DAG or region, with the truth in its table."""
    check_choice(option("demo"), name, _DEMOS)
    setting = built_in(_DEMOS[name])
    pvalues, is_signal, _ = setting.draw(np.random.default_rng(seed))

    labels = setting.structure.labels
    rows = pd.DataFrame({"node": labels, "pvalue": pvalues, "signal": is_signal})
    offered = offer(setting.structure)
    if offered.points is not None:
        rows[list(offered.axes)] = offered.points

    table = Table(
        name=f"A simulated {name}", text=rows, heading=list(rows), notes=["The data are simulated."]
    )
    return Problem(
        table=table,
        id_column="node",
        p_column="pvalue",
        pvalues=pd.Series(pvalues, labels),
        structure=setting.structure,
    )
