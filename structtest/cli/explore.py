"""`structtest explore`."""

import contextlib
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import structtest as st
from structtest.cli import options as opt
from structtest.cli.terminal import Caught, command_line, guarded, say

if TYPE_CHECKING:
    import pandas as pd

    from structtest.cli.output import Outputs
    from structtest.io.problem import Problem

_OPTIONS = {"alpha", "mask", "score", "k", "nested"}  # the keywords that a user may set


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
    from structtest.explore import start
    from structtest.explore.session import Session
    from structtest.io.estimates import EstimateOptions
    from structtest.io.problem import StructureOptions, TableOptions
    from structtest.io.writing import STDOUT
    from structtest.methods import method_named
    from structures.arrays import examples

    try:
        from structtest.explore.server import listen, serve
    except ImportError:
        raise ValueError(
            "explore needs its extra: in the checkout, pip install '.[explore]'"
        ) from None

    reading = TableOptions(
        id=id_column,
        p=p,
        covariates=covariates,
        sheet=sheet,
        encoding=encoding,
        where=where,
        estimates=EstimateOptions(z=z, estimate=estimate, se=se, df=df),
    )
    shape = StructureOptions(
        tree=tree,
        dag=dag,
        network=graph,
        heredity=heredity,
        relations=relations,
        namespace=namespace,
        reverse=reverse,
    ).or_columns(
        lineage=lineage, groups=groups, order=order, convex=convex, box=box, cluster=cluster
    )
    if (table is None) == (demo is None) or (demo and shape.kind()):
        raise ValueError("give either a table with its structure, or --demo")

    journal = journal or start.default_journal(table, f"demo-{demo}-{seed}", method.lower())
    outputs = Outputs(table=output, report=report)
    outputs.check([table, tree, dag, graph], journal)
    options = opt.method_options(settings, mask, alpha=alpha, score=score)
    if unknown := options.keys() - _OPTIONS:
        raise ValueError(f"explore has no option {examples(unknown)}; it has 'k' and 'nested'")

    # Doubts that do not stop the command are kept quiet until the result.
    with guarded(force=force, dry=dry_run) as caught:
        if table:
            problem = start.from_table(table, reading, shape, journal, unmatched)
        else:
            problem = start.from_demo(str(demo), seed)
        # A dry run ends before the guards, which read the hidden p-values.
        caught.end_if_dry(problem.table.notes)
        start.check(problem, unmatched)

    # The port is taken first, so that no journal is begun if it is busy.
    listener = listen(port)
    is_resumed = start.has_begun(journal)
    options |= {"method": method_named(method).name, "unmatched": unmatched}
    analysis = start.begin(problem, journal, options)

    ending = _Ending(problem=problem, outputs=outputs, caught=caught, journal=journal)
    session = Session(
        analysis,
        structure=problem.structure or st.Unconstrained(problem.pvalues.index),
        title=problem.table.name,
        finish=ending.finish,
        score=score or "auto",
        demo_journal=journal if demo else None,
    )

    def announce(address: str) -> None:
        reading_note = problem.table.notes[0]
        record = f"Resumed from {journal}" if is_resumed else f"Moves are recorded in {journal}"
        say(
            f"{reading_note}\n{record}. Ctrl-C stops the server.\n{address}", aside=output == STDOUT
        )

    documents = {"result.csv": ending.table_file, "report.html": ending.report_file}
    with contextlib.suppress(KeyboardInterrupt):
        serve(listener, session, documents, announce)


@dataclass(frozen=True)
class _Ending:
    """What is done with the result once the analysis stops: the files, and the page's downloads."""

    problem: "Problem"
    outputs: "Outputs"
    caught: Caught
    journal: Path

    def finish(self, result: "st.Result") -> "st.Result":
        """Write and print what the command was asked for, and return the result for the page."""
        from structtest.core.doubts import Doubt

        rows = self.problem.with_verdicts(result)
        result = result.amend(
            notes=[*self.problem.table.notes, f"The moves are in {self.journal.name}."],
            claim=self.caught.applied_to(result.claim),
        )
        try:
            self.outputs.deliver(result, rows, ranked=self.problem.strongest_first(result, rows))
        except OSError as error:
            note = f"{error.filename} could not be written ({error.strerror}). Download it here."
            return result.amend(notes=[Doubt(note)])
        return result

    def table_file(self, result: "st.Result") -> bytes:
        """Return the table of verdicts as CSV."""
        from structtest.io.writing import table_bytes

        rows = self.ranked_rows(result)
        if result.adjusted is None:
            rows = rows.drop(columns="adjusted")
        return table_bytes(rows)

    def report_file(self, result: "st.Result") -> bytes:
        """Return the report as HTML."""
        from structtest.reporting.report import result_page

        return result_page(result, self.ranked_rows(result), command_line()).encode()

    def ranked_rows(self, result: "st.Result") -> "pd.DataFrame":
        """Return the user's table with the verdicts, strongest first."""
        return self.problem.strongest_first(result, self.problem.with_verdicts(result))
