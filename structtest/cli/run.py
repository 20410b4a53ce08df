"""`structtest run`, `structtest methods` and `structtest demo`.

A command imports what it needs only once it is called, so that --help is quick.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

from typer import Option

import structtest as st
from structtest.cli import options as opt
from structtest.cli.terminal import guarded, say, stage

if TYPE_CHECKING:
    import pandas as pd

    from structtest.baselines.combine import Combination

_CLADES_NOTE = (
    "The table of clades lists the groups with more than their share of the discoveries. Its "
    "at_least counts true signals, with 90% confidence for all rows at once; 0 proves nothing."
)


def run(
    table: opt.TableFile,
    method: Annotated[
        str | None,
        Option(help="auto, or any that `structtest methods` lists. Default: star."),
    ] = None,
    alpha: opt.AnyAlpha = None,
    aggregate: Annotated[
        str | None,
        Option(metavar="HOW", help="Test inner nodes by simes, bonferroni, fisher or stouffer."),
    ] = None,
    mask: opt.MaskName = None,
    score: opt.ScoreName = None,
    settings: opt.Keywords = None,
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
    taxonomy: opt.Taxonomy = None,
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
    plot: opt.Plot = None,
    clades: Annotated[
        Path | None, Option(metavar="FILE", help="Discoveries by clade.", rich_help_panel="Output")
    ] = None,
    details: Annotated[
        bool, Option("--details", help="Add local FDRs or weights.", rich_help_panel="Output")
    ] = False,
    verbose: opt.Verbose = False,
) -> None:
    """Test a table of p-values.

    \b
    structtest run deseq2.csv --method adapt --covariates baseMean -o out.csv
    structtest run gwas.csv --estimate beta --se se --method adapt --covariates earlier_z
    structtest run nodes.csv --tree edges.csv --method auto --report out.html
    structtest run asvs.tsv --lineage Taxon --aggregate simes --method treebh
    """
    from structtest.cli.output import Outputs
    from structtest.io.estimates import EstimateOptions
    from structtest.io.problem import StructureOptions, TableOptions, read_problem
    from structtest.io.writing import table_bytes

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
        taxonomy=taxonomy,
        heredity=heredity,
        relations=relations,
        namespace=namespace,
        reverse=reverse,
    ).or_columns(
        lineage=lineage, groups=groups, order=order, convex=convex, box=box, cluster=cluster
    )

    outputs = Outputs(table=output, report=report, plot=plot, verbose=verbose)
    outputs.check([table, tree, dag, graph, taxonomy], clades)
    options = opt.method_options(settings, mask, alpha=alpha, score=score)
    statistics = _takes_statistics(method)

    with guarded(force=force, dry=dry_run) as caught:
        with stage("Reading"):
            problem = read_problem(table, reading, shape, statistics=statistics)
        caught.end_if_dry([*problem.table.notes, *getattr(problem.structure, "notes", ())])

        with stage("Testing") as progress:
            options = problem.keywords(options) | {"unmatched": unmatched, "progress": progress}
            result = st.run(
                problem.pvalues,
                problem.structure,
                method=method,
                aggregate=cast("Combination | None", aggregate),  # `run` refuses any other name
                options=options,
            )

    # The tables are made while the result still has the labels under which it was tested.
    rows = problem.with_verdicts(result, details)
    ranked = problem.strongest_first(result, rows) if report else None
    clade_table = _clade_table(result, is_asked_for=clades is not None)

    result = problem.for_reading(result)
    result = result.amend(
        notes=[*problem.table.notes, *caught.notes], claim=caught.applied_to(result.claim)
    )

    more_tables = {}
    more_files = {}
    if clade_table is not None:
        more_tables["clades"] = clade_table
        if len(clade_table):
            result = result.amend(notes=[_CLADES_NOTE])
        if clades:
            more_files[clades] = table_bytes(clade_table, clades)

    ids = [problem.id_column or "node"]
    outputs.deliver(result, rows, ranked=ranked, ids=ids, also=more_files, **more_tables)


def _takes_statistics(method: str | None) -> bool:
    """Return whether the method reads test statistics in place of p-values."""
    from structtest.methods import method_named

    if not method or method.lower() == "auto":
        return False
    return method_named(method).takes_statistics


def _clade_table(result: "st.Result", is_asked_for: bool) -> "pd.DataFrame | None":
    """Return the discoveries by clade, if that was asked for or the clades have no verdicts."""
    from structtest.baselines.clades import tested_at_leaves
    from structtest.methods import METHODS

    if is_asked_for or (not METHODS[result.method].needs_graph and tested_at_leaves(result)):
        return st.summarize_clades(result).reset_index()
    return None


def methods() -> None:
    """List the procedures, with the error rate, the structure and the dependence of each."""
    from structtest.methods import METHODS

    layout = "{:<19} {:<14} {:<10} {:<12} {}"
    say(layout.format("method", "error rate", "structure", "dependence", "what it does"))
    for method in METHODS.values():
        description = f"{method.summary} ({method.paper})"
        say(layout.format(method.name, method.rate, method.takes, method.dependence, description))


def demo(
    files: Annotated[
        Path | None,
        Option(metavar="FOLDER", help="Write the manual's example files there instead."),
    ] = None,
    seed: opt.Seed = 1,
    output: opt.Output = None,
    report: opt.Report = None,
) -> None:
    """Compare STAR with its rivals on a simulated tree, or write example files. Needs no input."""
    import numpy as np
    import pandas as pd

    from structtest.cli.output import Outputs
    from structtest.io.writing import STDOUT
    from structtest.studies.examples import write_examples
    from structtest.studies.settings import tree

    if files is not None:
        say(f"Wrote simulated data to {files}: {', '.join(write_examples(files, seed))}.")
        return
    outputs = Outputs(table=output, report=report)
    outputs.check([])

    setting = tree("bfs", 1)
    p, is_signal, _ = setting.draw(np.random.default_rng(seed))
    names = ("star", "yekutieli", "lynch_guo", "bh")
    results = {name: st.run(p, setting.structure, method=name, alpha=0.1) for name in names}
    comparison = pd.DataFrame(
        {
            "method": name,
            "true discoveries": (result.rejected & is_signal).sum(),
            "false discoveries": (result.rejected & ~is_signal).sum(),
        }
        for name, result in results.items()
    )

    story = "The data are simulated: a binary tree of 1,000 tests, of which the top 50 are signals."
    say(f"{story}\n", aside=output == STDOUT)

    star = results["star"]
    if report:
        star = star.amend(notes=[story])
    table = star.to_frame().assign(signal=is_signal).reset_index(names="node")
    ranked = table.sort_values(["adjusted", "pvalue"])
    outputs.deliver(star, table, ranked=ranked, comparison=comparison)
