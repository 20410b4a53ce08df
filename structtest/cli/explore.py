"""`structtest explore`."""

import contextlib
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import structtest as st
from structtest.cli import options as opt
from structtest.cli.terminal import command_line, guarded, say


def explore(
    table: Annotated[Path | None, Argument(help="As for run.")] = None,
    demo: Annotated[str | None, Option(help="In its place: tree, dag or region.")] = None,
    seed: opt.Seed = 1,
    method: Annotated[str, Option(help="star, ifwer or adapt.")] = "star",
    alpha: opt.AnyAlpha = None,
    mask: opt.MaskName = None,
    score: opt.ScoreName = None,
    settings: opt.Keywords = None,
    journal: Annotated[
        Path | None, Option(metavar="FILE", help="Default: TABLE.journal.jsonl in this folder.")
    ] = None,
    port: Annotated[int, Option(help="0 takes a free one.", min=0, max=65535)] = 0,
    force: opt.Force = False,
    id_column: opt.Id = None,
    p: opt.P = None,
    z: opt.Z = None,
    estimate: opt.Estimate = None,
    se: opt.Se = None,
    df: opt.Df = None,
    where: opt.Where = None,
    covariates: opt.Covariates = None,
    unmatched: opt.Unmatched = "error",
    sheet: opt.Sheet = None,
    encoding: opt.Encoding = None,
    tree: opt.TreeFile = None,
    dag: opt.DagFile = None,
    graph: opt.GraphFile = None,
    heredity: opt.Heredity = "strong",
    relations: opt.Relations = None,
    namespace: opt.Namespace = None,
    reverse: opt.Reverse = False,
    lineage: opt.Lineage = None,
    groups: opt.GroupColumns = None,
    order: opt.OrderColumn = None,
    convex: opt.Convex = None,
    box: opt.BoxColumns = None,
    cluster: opt.ClusterColumns = None,
    dry_run: opt.DryRun = False,
    output: opt.Output = None,
    report: opt.Report = None,
) -> None:
    """Steer an analysis by hand in the browser. Repeat the command to resume it.

    \b
    structtest explore --demo tree
    structtest explore nodes.csv --tree edges.csv -o out.csv
    """
    from structtest.cli.output import Outputs
    from structtest.core.doubts import Doubt
    from structtest.explore import start
    from structtest.explore.session import Session
    from structtest.io.estimates import EstimateOptions
    from structtest.io.problem import StructureOptions, TableOptions
    from structtest.io.writing import STDOUT, table_bytes
    from structtest.methods import method_named
    from structures.arrays import examples

    try:
        from structtest.explore.server import listen, serve
    except ImportError:
        raise ValueError(
            "explore needs its extra: in the checkout, pip install '.[explore]'"
        ) from None
    estimates = EstimateOptions(z, estimate, se, df)
    reading = TableOptions(id_column, p, covariates, sheet, encoding, where, estimates)
    files = StructureOptions(tree, dag, heredity, relations, namespace, reverse, network=graph)
    shape = files.or_columns(
        lineage=lineage, groups=groups, order=order, convex=convex, box=box, cluster=cluster
    )
    if (table is None) == (demo is None) or (demo and shape.kind()):
        raise ValueError("give either a table with its structure, or --demo")
    journal = journal or start.default_journal(table, f"demo-{demo}-{seed}", method.lower())
    (outputs := Outputs(output, report)).check([table, tree, dag, graph], journal)
    options = opt.method_options(settings, mask, alpha=alpha, score=score)
    if unknown := options.keys() - {"alpha", "mask", "score", "k", "nested"}:
        raise ValueError(f"explore has no option {examples(unknown)}; it has 'k' and 'nested'")
    # Doubts that do not stop the command are kept quiet until the result.
    with guarded(force, dry_run) as caught:
        problem = (
            start.from_table(table, reading, shape, journal, unmatched)
            if table
            else start.from_demo(str(demo), seed)
        )
        # A dry run ends before the guards, which read the hidden p-values.
        caught.end_if_dry(problem.table.notes)
        start.check(problem, unmatched)
    listener, resumed = listen(port), start.has_begun(journal)
    analysis = start.begin(
        problem, journal, options | {"method": method_named(method).name, "unmatched": unmatched}
    )

    def finish(result: st.Result) -> st.Result:
        rows = problem.with_verdicts(result)
        result = result.amend(notes=[*problem.table.notes, f"The moves are in {journal.name}."])
        result = result.amend(claim=caught.applied_to(result.claim))
        try:
            outputs.deliver(result, rows, ranked=problem.strongest_first(result, rows))
        except OSError as error:
            told = f"{error.filename} could not be written ({error.strerror}). Download it here."
            return result.amend(notes=[Doubt(told)])
        return result

    def download(result: st.Result) -> bytes:
        rows = problem.strongest_first(result, problem.with_verdicts(result))
        return table_bytes(rows.drop(columns=["adjusted"] * (result.adjusted is None)))

    def report_page(result: st.Result) -> bytes:
        from structtest.reporting.report import result_page

        rows = problem.strongest_first(result, problem.with_verdicts(result))
        return result_page(result, rows, command_line()).encode()

    def announce(address: str) -> None:
        moves = f"Resumed from {journal}" if resumed else f"Moves are recorded in {journal}"
        read = problem.table.notes[0]
        say(f"{read}\n{moves}. Ctrl-C stops the server.\n{address}", output == STDOUT)

    structure = problem.structure or st.Unconstrained(problem.pvalues.index)
    demo_journal = journal if demo else None
    session = Session(
        analysis, structure, problem.table.name, finish, score or "auto", demo_journal=demo_journal
    )
    documents = {"result.csv": download, "report.html": report_page}
    with contextlib.suppress(KeyboardInterrupt):
        serve(listener, session, documents, announce)
