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

_DEMOS = {"tree": "tree-bfs1", "dag": "dag-deep", "region": "convex-centre"}


def has_begun(journal: Path) -> bool:
    return journal.exists() and journal.stat().st_size > 0


def default_journal(table: Path | None, demo: str, method: str) -> Path:
    """A demonstration has one for each method. A table must not be begun twice."""
    path = Path(f"{table.name if table else demo}.journal.jsonl")
    other = not table and has_begun(path) and Journal.open(path)[1]["method"] != method
    return Path(f"{demo}-{method}.journal.jsonl") if other else path


def check(problem: Problem, unmatched: str) -> None:
    """A guard may refuse to start, which can only lower the error rate."""
    masking_doubts(
        join(problem.pvalues, problem.structure, unmatched).with_signs(problem.signs), None
    )
    if not problem.pvalues.count():
        raise ValueError(f"{problem.table.name} has no p-values")


def begin(problem: Problem, journal: Path, options: dict[str, Any]) -> Analysis:
    data, side = (problem.pvalues, problem.structure), problem.covariates
    options = options | {"signs": problem.signs}
    if has_begun(journal):
        try:
            return Analysis.resume(journal, *data, covariates=side, expect=options)
        except ValueError as error:
            raise ValueError(f"{error}. For other data, name a new {option('journal')}") from None
    return Analysis(*data, covariates=side, journal=journal, **options)


def from_table(
    table: Path, reading: TableOptions, shape: StructureOptions, journal: Path, unmatched: str
) -> Problem:
    problem = read_problem(table, reading, shape, hidden=True)
    if problem.shown is not None and has_begun(journal):
        data = join(problem.pvalues, problem.structure, unmatched)
        if Journal.open(journal)[1]["data"] != fingerprint(data):
            return read_problem(table, reading, shape, hidden=True, numbered_by_row=True)
    return problem


def from_demo(name: str, seed: int) -> Problem:
    check_choice(option("demo"), name, _DEMOS)
    setting = built_in(_DEMOS[name])
    p, truth, _ = setting.draw(np.random.default_rng(seed))
    labels = setting.structure.labels
    rows = pd.DataFrame({"node": labels, "pvalue": p, "signal": truth})
    offered = offer(setting.structure)
    if offered.points is not None:
        rows[list(offered.axes)] = offered.points
    table = Table(f"A simulated {name}", rows, list(rows), ["The data are simulated."])
    return Problem(table, "node", "pvalue", pd.Series(p, labels), setting.structure, None)
