"""Where in their structure the discoveries lie, as sentences and as tables."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from structtest.core.bounds import CONFIDENCE, SimesBounds, least_below, own_pvalues, why_no_bound
from structtest.core.clusters import clusters, has_clusters
from structtest.core.naming import short_name
from structtest.core.wording import counted, option
from structures import DAG
from structures.arrays import Ints

if TYPE_CHECKING:
    from structtest.core.result import Result

_NAMED = 3  # branches, groups or members in a sentence
_LISTED = 5  # clusters in the summary; the report has them all
_CONFIDENT = f"With {CONFIDENCE:.0%} confidence"
_CONDITION = "if the p-values are independent or positively dependent"
_ONE_PIECE = " (STAR keeps to one in each component of the graph, and {remedy} does not)"


def named(result: "Result", label: Hashable) -> str:
    """Return a label as a sentence shows it, with any description."""
    names = result.background.names
    name = None if names is None else names.get(label)
    if name is None:
        name = result._offered.names.get(label)
    text = repr(short_name(label) if isinstance(label, str) and ";" in label else label)
    return f"{text} ({name})" if isinstance(name, str) and name not in ("", label) else text


def _parents_and_depths(hierarchy: DAG) -> dict[str, Any]:
    """Return two columns with a value for each node. Several parents are joined by " | "."""
    graph = hierarchy.topology
    labels = hierarchy.labels.to_numpy(object)
    parents = np.where(graph.parent >= 0, labels[graph.parent], np.array(None))
    for node in np.flatnonzero(graph.n_parents > 1):
        parents[node] = " | ".join(map(str, labels[graph.parents_of(int(node))]))
    return {"parent": parents, "depth": pd.array(graph.depth, dtype="Int64")}


@dataclass(frozen=True, eq=False)
class Clusters:
    """The connected clusters of the discoveries, numbered from 1 with the surest first."""

    table: pd.DataFrame  # a row for each cluster
    numbers: Any  # each node's cluster, or NA


def clusters_of(result: "Result") -> Clusters | None:
    """Return None if there is no discovery, or no graph or points to connect them."""
    found, offered = result._found, result._offered
    if not found.any() or (cluster_of := clusters(offered, found)) is None:
        return None
    members, p = np.flatnonzero(found), own_pvalues(result)
    sizes = np.bincount(cluster_of)
    starts = np.cumsum(sizes) - sizes
    by_strength = members[np.lexsort([p[members], cluster_of])]

    table = pd.DataFrame({"discoveries": sizes})
    if why_no_bound(result) is None:
        table["at_least"] = SimesBounds.of(p).in_groups(members, cluster_of, len(sizes))
    table["least_pvalue"] = p[by_strength[starts]]
    labels = _labels(result, by_strength)
    table["members"] = [
        _listed(result, labels[start : start + _NAMED], size)
        for start, size in zip(starts, sizes, strict=True)
    ]
    if offered.points is not None:
        for axis, values in zip(offered.axes, offered.points[members].T, strict=True):
            by_cluster = pd.Series(values).groupby(cluster_of)
            table[f"{axis}_from"], table[f"{axis}_to"] = by_cluster.min(), by_cluster.max()

    order = np.lexsort([table["least_pvalue"], -sizes, -table.get("at_least", sizes)])
    table = table.iloc[order].set_axis(pd.RangeIndex(1, len(table) + 1, name="cluster"))
    numbers = np.zeros(len(found), np.int64)
    numbers[members] = 1 + np.argsort(order)[cluster_of]
    return Clusters(table.reset_index(), pd.arrays.IntegerArray(numbers, ~found))


def columns(result: "Result") -> dict[str, Any]:
    """Return the table's columns that say where each node lies."""
    if (hierarchy := result._offered.hierarchy) is not None:
        return _parents_and_depths(hierarchy)
    if not has_clusters(result._offered):
        return {}
    if result._clusters is None:
        return {"cluster": pd.array([None] * len(result.structure), dtype="Int64")}
    return {"cluster": result._clusters.numbers}


def facts(result: "Result") -> list[tuple[str, str]]:
    """Return where the discoveries lie, and any bounds. There must be a discovery."""
    hierarchy, found = result._offered.hierarchy, result._found
    listed: list[tuple[str, str]] = []
    place = ""
    if hierarchy is not None and _is_tested_at_tips(result, hierarchy):
        place, listed = _in_groups(result, hierarchy)
    elif hierarchy is not None:
        place = _in_branches(result, hierarchy)
        if result._is_aggregated:
            _, listed = _in_groups(result, hierarchy)
    elif result._clusters is not None:
        table = result._clusters.table
        place = f"in {counted(len(table), 'connected cluster')}"
        if result.claim.obeys and result._offered.network is not None:
            place += _ONE_PIECE.format(remedy=option("method", "adapt"))
        listed = _of_clusters(result, table)

    verb = "discovery lies" if found.sum() == 1 else "discoveries lie"
    clauses = [f"The {verb} {place}" if place else "", _carried(result)]
    sentence = "; ".join(filter(None, clauses))
    return [("Where", f"{sentence}."), *listed] if sentence else []


def _carried(result: "Result") -> str:
    """Return a clause on the discoveries that their own p-values would not have earned."""
    p = np.asarray(result._columns["pvalue"], float)[result._found]
    large = np.count_nonzero(p > result.alpha)
    # Where all are large, as the one-bit p-values of knockoffs are, size is no guide.
    if large in (0, len(p)):
        return ""
    if result.claim.obeys:
        reason = f"for the sake of the constraint ({result.claim.obeys})"
    elif result.method == "star":
        reason = "because STAR rejects all that it has not peeled"
    else:
        return ""
    has, is_listed = ("has a p-value", "is") if large == 1 else ("have p-values", "are")
    return (
        f"{large:,} of the {len(p):,} {has} above {result.alpha:g}, and {is_listed} listed {reason}"
    )


def _is_tested_at_tips(result: "Result", hierarchy: DAG) -> bool:
    """Whether features were tested, in groups that have no verdicts of their own."""
    graph = hierarchy.topology
    is_inner = ~graph.is_leaf
    p = np.asarray(result._columns["pvalue"], float)
    has_verdict = result._found | ~np.isnan(p)
    return bool(is_inner.any() and not has_verdict[is_inner].any())


def _in_branches(result: "Result", hierarchy: DAG) -> str:
    graph, found = hierarchy.topology, result._found
    is_covered = graph.max_above(1.0 * found) > 0
    is_top = found.copy()
    is_top[graph.heads[is_covered[graph.tails]]] = False
    tops = np.flatnonzero(is_top)
    tops = tops[np.argsort(-graph.sum_below(1.0 * found)[tops], kind="stable")]

    least, most = graph.depth[found].min(), graph.depth[found].max()
    depths = f"depth {least}" if least == most else f"depths {least} to {most}"
    leaves = np.count_nonzero(found & graph.is_leaf)
    return (
        f"at or below {_some(result, tops)}, at {depths} of {graph.depth.max()}, "
        f"with {counted(leaves, 'leaf', 'leaves')} among them"
    )


def _in_groups(result: "Result", hierarchy: DAG) -> tuple[str, list[tuple[str, str]]]:
    """Describe discoveries at the leaves by their parents, such as guides by their genes."""
    graph, p = hierarchy.topology, own_pvalues(result)
    is_tested = ~np.isnan(p[graph.heads])
    members, groups = graph.heads[is_tested], graph.tails[is_tested]
    discovered = np.bincount(groups, result._found[members], graph.n)
    all_groups = counted(len(np.unique(groups)), "group")
    place = f"in {np.count_nonzero(discovered):,} of {all_groups} (the leaves' parents)"
    if cause := why_no_bound(result):
        return place, [("Bounds", f"None, as {cause}.")]

    bounds = SimesBounds.of(p).in_groups(members, groups, graph.n)
    sure = np.flatnonzero(bounds)
    sure = sure[np.lexsort([least_below(graph, p)[sure], -bounds[sure]])]
    caution = " The guarantee is for the leaves, and not for the groups that hold a discovery."
    if result._is_aggregated:  # the groups were tested too
        caution = ""
    if not len(sure):
        text = f"{_CONFIDENT}, no one group can be said to hold a true signal.{caution}"
        return place, [("Bounds", text)]
    text = (
        f"{_CONFIDENT} for all at once, a true signal lies in each of "
        f"{counted(len(sure), 'group')} ({_some(result, sure)}), and at least two in "
        f"{np.count_nonzero(bounds > 1):,} of them, {_CONDITION}.{caution}"
    )
    return place, [("Bounds", text)]


def _of_clusters(result: "Result", table: pd.DataFrame) -> list[tuple[str, str]]:
    said = []
    for row in table.head(_LISTED).to_dict("records"):
        text = counted(row["discoveries"], "discovery", "discoveries")
        if "at_least" in row:
            text += f", at least {row['at_least']:,} true"
        said.append((f"Cluster {row['cluster']}", f"{text}: {row['members']}"))
    if len(rest := table.iloc[_LISTED:]):
        text = (
            f"{len(rest):,}, with {counted(rest['discoveries'].sum(), 'discovery', 'discoveries')}"
        )
        said.append(("Other clusters", f"{text}; the report lists them"))

    if cause := why_no_bound(result):
        return [*said, ("Bounds", f"None, as {cause}.")]
    bounds = SimesBounds.of(own_pvalues(result))
    overall = bounds.in_set(result._found)
    text = f"Of all the discoveries, at least {overall:,} {'is' if overall == 1 else 'are'} true."
    # A constraint can leave strong signals out, and a reader would take the rest for null.
    if missed := bounds.in_set(~result._found):
        text += f" At least {counted(missed, 'true signal lies', 'true signals lie')} elsewhere."
    text += f" {_CONFIDENT} these bounds all hold at once, {_CONDITION}."
    if not table["at_least"].all():
        text += " A bound of 0 does not say that a cluster is false."
    return [*said, ("Bounds", text)]


def _some(result: "Result", nodes: Ints) -> str:
    return _listed(result, _labels(result, nodes[:_NAMED]), len(nodes))


def _listed(result: "Result", labels: list[Hashable], count: int) -> str:
    """Name the first few of `count` things, whose labels begin this list."""
    names = ", ".join(named(result, label) for label in labels[: min(count, _NAMED)])
    return names + (f" and {count - _NAMED:,} more" if count > _NAMED else "")


def _labels(result: "Result", nodes: Ints) -> list[Hashable]:
    """Return the labels of these nodes as the result shows them: a row's own, if there is one."""
    row_of = np.full(len(result.structure), -1)
    is_placed = result._rows >= 0
    row_of[result._rows[is_placed]] = np.flatnonzero(is_placed)
    rows = row_of[nodes]
    own, others = result.labels[rows].tolist(), result.structure.labels[nodes].tolist()
    return [mine if row >= 0 else other for row, mine, other in zip(rows, own, others, strict=True)]
