"""`structtest run` and `structtest demo`."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from typer import Option

from structtest.applications.clades import summarize_clades
from structtest.baselines.combine import aggregate as combine_leaves
from structtest.cli import options as opt
from structtest.cli.output import (
    check_targets,
    deliver,
    guarded,
    joined,
    progress_bar,
    say,
    with_notes,
)
from structtest.cli.problem import Problem, read_problem
from structtest.guards import unguarded
from structtest.hypotheses import join
from structtest.masking.rules import ENGINES
from structtest.procedures import (
    METHODS,
    ON_GRAPHS,
    ORDERED,
    allows_any_dependence,
    apply,
    options_of,
)
from structtest.result import Result
from structtest.studies.settings import tree as tree_setting
from structures import DAG, Order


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
    given = dict(locals())
    check_targets([output, report, plot, clades], [table, tree, dag])
    options = opt.method_options(settings, mask, alpha=alpha, score=score)
    if "unmatched" in options_of(method):
        options["unmatched"] = unmatched
    with guarded(force) as doubts, progress_bar("Peeling") as progress:
        problem = read_problem(table, given, guard_first=True)
        if method in ENGINES:
            options["progress"] = progress
        result = _test(problem, method, aggregate, options, unmatched)
    rows = output_table(problem, result, details)
    more = (
        {"clades": summarize_clades(result).reset_index()} if clades or _on_leaves(result) else {}
    )
    result = with_notes(result, [*problem.table.notes, *doubts])
    also = {clades: more["clades"]} if clades else None
    deliver(result, rows, output, report, plot, also=also, **more)


def _test(
    problem: Problem, method: str, aggregate: str | None, options: dict[str, Any], unmatched: str
) -> Result:
    structure, notes = problem.structure, problem.table.notes
    if problem.covariates is not None:
        options["covariates"] = problem.covariates
    elif method == "ihw":
        raise ValueError("ihw needs --covariates")
    for name in options.keys() & {"groups", "leaf_weights"}:
        options[name] = problem.frame(options[name]).iloc[:, 0]
    if (method in ON_GRAPHS or aggregate) and not isinstance(structure, DAG):
        asked = f"--method {method}" if method in ON_GRAPHS else "--aggregate"
        raise ValueError(f"{asked} needs --tree, --dag, --lineage or --groups")
    if method in ORDERED and not isinstance(structure, Order) and "groups" not in options:
        notes.append("The rows were taken in the file's order; --order names a column.")
    elif structure is not None and method not in (*ENGINES, *ON_GRAPHS, *ORDERED) and not aggregate:
        notes.append(f"{method} makes no use of the structure.")
    if aggregate is None or not isinstance(structure, DAG):
        return apply(method, problem.pvalues, structure, **options)
    if method == "treebh":
        return apply(method, problem.pvalues, structure, combine=aggregate, **options)
    if method == "dagger":
        options.setdefault("reshape", "by")
    if not allows_any_dependence(method, options) and "reshape" not in options:
        raise ValueError(
            f"aggregated p-values depend on each other, which {method} does not allow; use "
            "--method treebh, dagger or inheritance"
        )
    combined = combine_leaves(problem.pvalues, structure, aggregate, unmatched=unmatched)
    # The user's rows come first and in their order, so that the output can be joined to them.
    rows = join(problem.pvalues, structure, unmatched).rows
    own = pd.Series(np.append(combined, np.nan)[rows], problem.pvalues.index)
    inner = combined.drop(structure.labels[rows[rows >= 0]]).dropna()
    needs = {"bonferroni": "no assumption", "simes": "independent or positively dependent leaves"}
    notes.append(
        f"Each inner node's p-value combines its leaves' by {aggregate}, which needs "
        f"{needs.get(aggregate, 'independent leaves')}; its null is that none of them has a signal."
    )
    with unguarded():
        return apply(method, pd.concat([own, inner]), structure, **options)


def _on_leaves(result: Result) -> bool:
    if not isinstance(result.structure, DAG) or result.method not in ENGINES:
        return False
    inner = ~result.structure.topology.is_leaf
    return bool(inner.any() and np.isnan(result._columns["pvalue"][inner]).all())


def output_table(problem: Problem, result: Result, details: bool = False) -> pd.DataFrame:
    """The user's rows and columns with their verdicts, then any other node that has one."""
    frame, rows = result.to_frame(), problem.table.text
    others = frame[~frame.index.isin(problem.pvalues.index)]
    frame = pd.concat([frame.loc[problem.pvalues.index], others])
    if len(others):
        id_column = problem.id_column or "node"
        added = pd.DataFrame(
            {id_column: others.index, problem.p_column: others["pvalue"].to_numpy()}
        )
        rows = pd.concat([rows, added], ignore_index=True)
    extra = [
        name
        for name in frame.columns.difference(["pvalue", "status", "adjusted"])
        if details or (name == "blocked_by" and frame[name].notna().any())
    ]
    verdicts = frame.reindex(columns=["status", "adjusted", *extra])
    used = frame["pvalue"].iloc[: len(problem.pvalues)].to_numpy()
    if result.method != "tail_stop" and (np.abs(used - problem.pvalues.to_numpy()) > 0).any():
        verdicts["pvalue_aggregated"] = frame["pvalue"]
    return joined(rows, verdicts, problem.table.notes)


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
    result = with_notes(results["star"], [story] if report else [])
    deliver(result, table, output, report, comparison=comparison)
