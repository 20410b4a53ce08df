"""`structtest explore`."""

import contextlib
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
from typer import Argument, Option

from structtest.cli import options as opt
from structtest.cli.output import command_line, deliver, guarded, say
from structtest.core.guards import masking_doubts
from structtest.core.hypotheses import join
from structtest.core.result import Result
from structtest.engines.analysis import Analysis
from structtest.engines.journal import Journal
from structtest.engines.records import fingerprint
from structtest.io.problem import Problem, StructureOptions, TableOptions, read_problem
from structtest.io.tables import Table
from structtest.io.writing import check_targets, table_bytes
from structtest.studies.settings import built_in
from structures import Unconstrained
from structures.arrays import check_choice, examples

_DEMOS = {"tree": "tree-bfs1", "dag": "dag-deep", "region": "convex-centre"}


def explore(
    table: Annotated[Path | None, Argument(help="As for run.")] = None,
    demo: Annotated[str | None, Option(help=f"In its place: {', '.join(_DEMOS)}.")] = None,
    seed: opt.Seed = 1,
    method: Annotated[str, Option(help="star, ifwer or adapt.")] = "star",
    alpha: opt.AnyAlpha = None,
    mask: opt.MaskName = None,
    score: opt.ScoreName = None,
    settings: opt.Settings = None,
    journal: Annotated[
        Path | None, Option(metavar="FILE", help="Default: TABLE.journal.jsonl in this folder.")
    ] = None,
    port: Annotated[int, Option(help="0 takes a free one.", min=0, max=65535)] = 0,
    force: opt.Force = False,
    id_column: opt.Id = None,
    p: opt.P = None,
    covariates: opt.Covariates = None,
    unmatched: opt.Unmatched = "error",
    sheet: opt.Sheet = None,
    encoding: opt.Encoding = None,
    tree: opt.TreeFile = None,
    dag: opt.DagFile = None,
    heredity: opt.Heredity = "strong",
    relations: opt.Relations = None,
    namespace: opt.Namespace = None,
    reverse: opt.Reverse = False,
    lineage: opt.Lineage = None,
    groups: opt.Groups = None,
    order: opt.OrderColumn = None,
    convex: opt.Convex = None,
    box: opt.BoxColumns = None,
    cluster: opt.ClusterColumns = None,
    output: opt.Output = None,
    report: opt.Report = None,
) -> None:
    """Steer an analysis by hand in the browser. Repeat the command to resume it.

    \b
    structtest explore --demo tree
    structtest explore nodes.csv --tree edges.csv -o out.csv
    """
    reading = TableOptions(id_column, p, covariates, sheet, encoding)
    shape = StructureOptions(tree, dag, heredity, relations, namespace, reverse).or_columns(
        lineage=lineage, groups=groups, order=order, convex=convex, box=box, cluster=cluster
    )
    try:
        from structtest.explore.server import listen, serve
    except ImportError:
        raise ValueError(
            "explore needs its extra: in the checkout, pip install '.[explore]'"
        ) from None
    from structtest.explore.session import Session

    if (table is None) == (demo is None) or (demo and shape.kind()):
        raise ValueError("give either a table with its structure, or --demo")
    journal = journal or Path(f"{table.name if table else f'demo-{demo}-{seed}'}.journal.jsonl")
    check_targets([output, report, journal], [table, tree, dag])
    options = opt.method_options(settings, mask, alpha=alpha, score=score)
    if unknown := options.keys() - {"alpha", "mask", "score", "k", "nested"}:
        raise ValueError(f"explore has no option {examples(unknown)}; it has 'k' and 'nested'")
    # A guard may refuse to start, which can only lower the error rate. Otherwise it keeps quiet.
    with guarded(force):
        problem = (
            _read(table, reading, shape, journal, unmatched) if table else _demo(str(demo), seed)
        )
        masking_doubts(join(problem.pvalues, problem.structure, unmatched), None)
    if not problem.pvalues.count():
        raise ValueError(f"{problem.table.name} has no p-values")
    listener, resumed = listen(port), journal.exists() and journal.stat().st_size > 0
    data, side = (problem.pvalues, problem.structure), problem.covariates
    options |= {"method": method, "unmatched": unmatched}
    if resumed:
        analysis = Analysis.resume(journal, *data, covariates=side, expect=options)
    else:
        analysis = Analysis(*data, covariates=side, journal=journal, **options)

    def finish(result: Result) -> Result:
        rows = problem.with_verdicts(result)
        result = result.amend(notes=[*problem.table.notes, f"The moves are in {journal.name}."])
        deliver(result, rows, output, report)
        return result

    def report_page(result: Result) -> bytes:
        from structtest.reporting.report import result_page

        return result_page(result, problem.with_verdicts(result), command_line()).encode()

    def announce(address: str) -> None:
        start = f"Resumed from {journal}" if resumed else f"Moves are recorded in {journal}"
        say(f"{problem.table.notes[0]}\n{start}. Ctrl-C stops the server.\n{address}", output)

    structure = problem.structure or Unconstrained(problem.pvalues.index)
    session = Session(analysis, structure, problem.table.name, finish, score or "auto")
    documents = {
        "result.csv": lambda result: table_bytes(problem.with_verdicts(result)),
        "report.html": report_page,
    }
    with contextlib.suppress(KeyboardInterrupt):
        serve(listener, session, documents, announce)


def _read(
    table: Path, reading: TableOptions, shape: StructureOptions, journal: Path, unmatched: str
) -> Problem:
    problem = read_problem(table, reading, shape)
    if problem.id_column is None and journal.exists() and journal.stat().st_size:
        data = join(problem.pvalues, problem.structure, unmatched)
        if Journal.open(journal)[1]["data"] != fingerprint(data):
            return read_problem(table, reading, shape, numbered_by_row=True)
    return problem


def _demo(name: str, seed: int) -> Problem:
    check_choice("--demo", name, _DEMOS)
    setting = built_in(_DEMOS[name])
    p, truth, _ = setting.draw(np.random.default_rng(seed))
    labels = setting.structure.labels
    rows = pd.DataFrame({"node": labels, "pvalue": p, "signal": truth})
    table = Table(f"A simulated {name}", rows, list(rows), ["The data are simulated."])
    return Problem(table, "node", "pvalue", pd.Series(p, labels), setting.structure, None)
