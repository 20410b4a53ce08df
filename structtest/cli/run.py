"""`structtest run` and `structtest demo`."""

from pathlib import Path
from typing import Annotated

from typer import Option

import structtest as st
from structtest.cli import options as opt
from structtest.cli.terminal import guarded, say, stage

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
    from structtest.baselines.clades import tested_at_leaves
    from structtest.cli.output import Outputs
    from structtest.io.estimates import EstimateOptions
    from structtest.io.problem import StructureOptions, TableOptions, read_problem
    from structtest.io.writing import table_bytes
    from structtest.methods import METHODS, method_named

    outputs = Outputs(output, report, plot, verbose)
    estimates = EstimateOptions(z, estimate, se, df)
    reading = TableOptions(id_column, p, covariates, sheet, encoding, where, estimates)
    files = StructureOptions(tree, dag, heredity, relations, namespace, reverse, taxonomy, graph)
    shape = files.or_columns(
        lineage=lineage, groups=groups, order=order, convex=convex, box=box, cluster=cluster
    )
    outputs.check([table, tree, dag, graph, taxonomy], clades)
    options = opt.method_options(settings, mask, alpha=alpha, score=score)
    statistics = bool(method and method.lower() != "auto" and method_named(method).takes_statistics)
    with guarded(force, dry_run) as caught:
        with stage("Reading"):
            problem = read_problem(table, reading, shape, statistics=statistics)
        caught.end_if_dry([*problem.table.notes, *getattr(problem.structure, "notes", ())])
        with stage("Testing") as progress:
            options = problem.keywords(options) | {"unmatched": unmatched, "progress": progress}
            data = problem.pvalues, problem.structure
            result = st.run(*data, method=method, aggregate=aggregate, options=options)
    rows = problem.with_verdicts(result, details)
    ranked = problem.strongest_first(result, rows) if report else None
    by_clade = clades or (not METHODS[result.method].needs_graph and tested_at_leaves(result))
    more = {"clades": st.summarize_clades(result).reset_index()} if by_clade else {}
    result = problem.for_reading(result).amend(notes=[*problem.table.notes, *caught.notes])
    result = result.amend(claim=caught.applied_to(result.claim))
    if len(more.get("clades", ())):
        result = result.amend(notes=[_CLADES_NOTE])
    also = {clades: table_bytes(more["clades"], clades)} if clades else None
    outputs.deliver(
        result, rows, ranked=ranked, ids=[problem.id_column or "node"], also=also, **more
    )


def methods() -> None:
    """List the procedures, with the error rate, the structure and the dependence of each."""
    from structtest.methods import METHODS

    rows = [
        (x.name, x.rate, x.takes, x.dependence, f"{x.summary} ({x.paper})")
        for x in METHODS.values()
    ]
    for row in [("method", "error rate", "structure", "dependence", "what it does"), *rows]:
        say("{:<19} {:<14} {:<10} {:<12} {}".format(*row))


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
    (outputs := Outputs(output, report)).check([])
    setting = tree("bfs", 1)
    p, truth, _ = setting.draw(np.random.default_rng(seed))
    names = ("star", "yekutieli", "lynch_guo", "bh")
    results = {name: st.run(p, setting.structure, method=name, alpha=0.1) for name in names}
    counts = [
        (k, (x.rejected & truth).sum(), (x.rejected & ~truth).sum()) for k, x in results.items()
    ]
    story = "The data are simulated: a binary tree of 1,000 tests, of which the top 50 are signals."
    say(f"{story}\n", output == STDOUT)
    table = results["star"].to_frame().assign(signal=truth).reset_index(names="node")
    comparison = pd.DataFrame(counts, columns=["method", "true discoveries", "false discoveries"])
    result = results["star"].amend(notes=[story] if report else [])
    ranked = table.sort_values(["adjusted", "pvalue"])
    outputs.deliver(result, table, ranked=ranked, comparison=comparison)
