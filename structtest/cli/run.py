"""`structtest run` and `structtest demo`."""

from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
from typer import Option

import structtest as st
from structtest.cli import options as opt
from structtest.cli.output import deliver, guarded, progress_bar, say
from structtest.genomics.clades import tested_at_leaves
from structtest.io.problem import StructureOptions, TableOptions, read_problem
from structtest.io.writing import check_targets
from structtest.methods import METHODS, apply, method_named
from structtest.studies.settings import tree as tree_setting


def run(
    table: opt.TableFile,
    method: Annotated[str, Option(help=f"One of: {', '.join(METHODS)}.")] = "star",
    alpha: opt.AnyAlpha = None,
    aggregate: Annotated[
        str | None,
        Option(metavar="HOW", help="Test inner nodes by simes, bonferroni, fisher or stouffer."),
    ] = None,
    mask: opt.MaskName = None,
    score: opt.ScoreName = None,
    settings: opt.Settings = None,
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
    plot: opt.Plot = None,
    clades: Annotated[
        Path | None, Option(metavar="FILE", help="Discoveries by clade.", rich_help_panel="Output")
    ] = None,
    details: Annotated[
        bool, Option("--details", help="Add local FDRs or weights.", rich_help_panel="Output")
    ] = False,
) -> None:
    """Test a table of p-values.

    \b
    structtest run genes.csv --method adapt --covariates baseMean -o out.csv
    structtest run nodes.csv --tree edges.csv --report out.html
    structtest run asvs.tsv --lineage Taxon --aggregate simes --method treebh
    """
    reading = TableOptions(id_column, p, covariates, sheet, encoding)
    shape = StructureOptions(tree, dag, heredity, relations, namespace, reverse).or_columns(
        lineage=lineage, groups=groups, order=order, convex=convex, box=box, cluster=cluster
    )
    check_targets([output, report, plot, clades], [table, tree, dag])
    options, chosen = (
        opt.method_options(settings, mask, alpha=alpha, score=score),
        method_named(method),
    )
    with guarded(force) as doubts, progress_bar("Peeling") as progress:
        problem = read_problem(table, reading, shape, statistics=chosen.takes_statistics)
        options = problem.keywords(options) | {"unmatched": unmatched}
        if chosen.masks:
            options["progress"] = progress
        result = st.run(
            problem.pvalues, problem.structure, method=method, aggregate=aggregate, options=options
        )
    rows = problem.with_verdicts(result, details)
    by_clade = clades or (chosen.masks and tested_at_leaves(result))
    more = {"clades": st.summarize_clades(result).reset_index()} if by_clade else {}
    result = problem.by_row_number(result).amend(notes=[*problem.table.notes, *doubts])
    also = {clades: more["clades"]} if clades else None
    deliver(result, rows, output, report, plot, also=also, **more)


def demo(seed: opt.Seed = 1, output: opt.Output = None, report: opt.Report = None) -> None:
    """Compare STAR with its rivals on a simulated tree. Needs no files."""
    check_targets([output, report])
    setting = tree_setting("bfs", 1)
    p, truth, _ = setting.draw(np.random.default_rng(seed))
    names = ("star", "yekutieli", "lynch_guo", "bh")
    results = {name: apply(name, p, setting.structure, alpha=0.1) for name in names}
    counts = [
        (k, (x.rejected & truth).sum(), (x.rejected & ~truth).sum()) for k, x in results.items()
    ]
    story = "The data are simulated: a binary tree of 1,000 tests, of which the top 50 are signals."
    say(f"{story}\n", output)
    table = results["star"].to_frame().assign(signal=truth).reset_index(names="node")
    comparison = pd.DataFrame(counts, columns=["method", "true discoveries", "false discoveries"])
    result = results["star"].amend(notes=[story] if report else [])
    deliver(result, table, output, report, comparison=comparison)
