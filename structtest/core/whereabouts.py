"""Where in their structure the discoveries lie, as sentences and as tables.

In a hierarchy they are placed by branch, or by group if only the leaves were tested. On a graph or
among points they are placed by connected cluster. Groups and clusters get lower bounds on their
numbers of true signals, from `structtest.core.bounds`.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from structtest.core.bounds import CONFIDENCE, SimesBounds, least_below, own_pvalues, why_no_bound
from structtest.core.clusters import clusters, has_clusters
from structtest.core.naming import short_name
from structtest.core.sections import Facts
from structtest.core.wording import counted, option
from structures import DAG
from structures.arrays import Ints

if TYPE_CHECKING:
    from structtest.core.result import Result

_NAMED = 3  # branches, groups or members in a sentence
_LISTED = 5  # clusters in the summary; the report has them all
_CONFIDENT = f"With {CONFIDENCE:.0%} confidence"
_CONDITION = "if the p-values are independent or positively dependent"


@dataclass(frozen=True, eq=False)
class Clusters:
    """The connected clusters of the discoveries, numbered from 1 with the surest first.

    Attributes
    ----------
    table : DataFrame
        A row for each cluster.
    numbers : IntegerArray of shape (nodes,)
        Each node's cluster, or NA if it is no discovery.
    """

    table: pd.DataFrame
    numbers: pd.arrays.IntegerArray


def named(result: "Result", label: Hashable) -> str:
    """Return a label as a sentence shows it, with any description."""
    given_names = result.background.names
    description = None if given_names is None else given_names.get(label)
    if description is None:
        description = result._offered.names.get(label)

    is_lineage = isinstance(label, str) and ";" in label
    text = repr(short_name(label) if is_lineage else label)
    if isinstance(description, str) and description not in ("", label):
        return f"{text} ({description})"
    return text


def columns(result: "Result") -> dict[str, ArrayLike]:
    """Return the table's columns that say where each node lies."""
    hierarchy = result._offered.hierarchy
    if hierarchy is not None:
        return _parents_and_depths(hierarchy)
    if not has_clusters(result._offered):
        return {}
    if result._clusters is None:
        return {"cluster": pd.array([None] * len(result.structure), dtype="Int64")}
    return {"cluster": result._clusters.numbers}


def _parents_and_depths(hierarchy: DAG) -> dict[str, ArrayLike]:
    """Return two columns with a value for each node. Several parents are joined by " | "."""
    graph = hierarchy.topology
    labels = hierarchy.labels.to_numpy(object)
    parents = np.where(graph.parent >= 0, labels[graph.parent], np.array(None))
    for node in np.flatnonzero(graph.n_parents > 1):
        parents[node] = " | ".join(map(str, labels[graph.parents_of(int(node))]))
    return {"parent": parents, "depth": pd.array(graph.depth, dtype="Int64")}


def clusters_of(result: "Result") -> Clusters | None:
    """Return the discoveries' clusters; or None without discoveries, or a way to connect them."""
    is_found = result._found
    if not is_found.any():
        return None
    cluster_of = clusters(result._offered, is_found)
    if cluster_of is None:
        return None

    members = np.flatnonzero(is_found)
    table = _cluster_table(result, members, cluster_of)

    # The surest cluster has the highest bound. Ties go by size, and then by the least p-value.
    sizes = table["discoveries"]
    order = np.lexsort([table["least_pvalue"], -sizes, -table.get("at_least", sizes)])
    table = table.iloc[order].set_axis(pd.RangeIndex(1, len(table) + 1, name="cluster"))

    numbers = np.zeros(len(is_found), np.int64)
    numbers[members] = 1 + np.argsort(order)[cluster_of]
    return Clusters(table=table.reset_index(), numbers=pd.arrays.IntegerArray(numbers, ~is_found))


def _cluster_table(result: "Result", members: Ints, cluster_of: Ints) -> pd.DataFrame:
    """Return a row for each cluster, where node `members[k]` lies in cluster `cluster_of[k]`."""
    p = own_pvalues(result)
    sizes = np.bincount(cluster_of)
    table = pd.DataFrame({"discoveries": sizes})
    if why_no_bound(result) is None:
        table["at_least"] = SimesBounds.of(p).in_groups(members, cluster_of, len(sizes))

    # Each cluster's members are now a run, with the smallest p-value at its start.
    by_strength = members[np.lexsort([p[members], cluster_of])]
    starts = np.cumsum(sizes) - sizes
    labels = _labels(result, by_strength)
    table["least_pvalue"] = p[by_strength[starts]]
    table["members"] = [
        _name_labels(result, labels[start : start + _NAMED], size)
        for start, size in zip(starts, sizes, strict=True)
    ]

    offered = result._offered
    if offered.points is not None:
        for axis, values in zip(offered.axes, offered.points[members].T, strict=True):
            by_cluster = pd.Series(values).groupby(cluster_of)
            table[f"{axis}_from"] = by_cluster.min()
            table[f"{axis}_to"] = by_cluster.max()
    return table


def facts(result: "Result") -> Facts:
    """Return where the discoveries lie, and any bounds. There must be a discovery."""
    hierarchy = result._offered.hierarchy
    place = ""
    bounds: Facts = []
    if hierarchy is not None and _is_tested_at_tips(result, hierarchy):
        place = _in_groups(result, hierarchy)
        bounds = [("Bounds", _bounds_of_groups(result, hierarchy))]
    elif hierarchy is not None:
        place = _in_branches(result, hierarchy)
        if result._is_aggregated:
            bounds = [("Bounds", _bounds_of_groups(result, hierarchy))]
    elif result._clusters is not None:
        table = result._clusters.table
        place = _in_clusters(result, len(table))
        bounds = [*_first_clusters(table), ("Bounds", _bounds_of_clusters(result, table))]

    clauses = []
    if place:
        subject = "The discovery lies" if result._found.sum() == 1 else "The discoveries lie"
        clauses.append(f"{subject} {place}")
    if carried := _carried_along(result):
        clauses.append(carried)
    if not clauses:
        return []
    return [("Where", f"{'; '.join(clauses)}."), *bounds]


def _carried_along(result: "Result") -> str:
    """Return a clause on the discoveries that their own p-values would not have earned, if any."""
    p = np.asarray(result._columns["pvalue"], float)[result._found]
    n_large = np.count_nonzero(p > result.alpha)
    # Where all are large, as the one-bit p-values of knockoffs are, size is no guide.
    if n_large in (0, len(p)):
        return ""

    if result.claim.obeys:
        reason = f"for the sake of the constraint ({result.claim.obeys})"
    elif result.method == "star":
        reason = "because STAR rejects all that it has not peeled"
    else:
        return ""

    share = f"{n_large:,} of the {len(p):,}"
    if n_large == 1:
        return f"{share} has a p-value above {result.alpha:g}, and is listed {reason}"
    return f"{share} have p-values above {result.alpha:g}, and are listed {reason}"


def _is_tested_at_tips(result: "Result", hierarchy: DAG) -> bool:
    """Return whether features were tested, in groups that have no verdicts of their own."""
    is_inner = ~hierarchy.topology.is_leaf
    p = np.asarray(result._columns["pvalue"], float)
    has_verdict = result._found | ~np.isnan(p)
    return bool(is_inner.any() and not has_verdict[is_inner].any())


def _in_branches(result: "Result", hierarchy: DAG) -> str:
    """Place the discoveries by the topmost of them, and by their depths."""
    graph = hierarchy.topology
    is_found = result._found
    counts = is_found.astype(float)

    # A top is a discovery with none above it. Those with the most below them are named first.
    is_covered = graph.max_above(counts) > 0
    is_top = is_found.copy()
    is_top[graph.heads[is_covered[graph.tails]]] = False
    tops = np.flatnonzero(is_top)
    tops = tops[np.argsort(-graph.sum_below(counts)[tops], kind="stable")]

    shallowest = graph.depth[is_found].min()
    deepest = graph.depth[is_found].max()
    depths = f"depth {deepest}" if shallowest == deepest else f"depths {shallowest} to {deepest}"
    n_leaves = np.count_nonzero(is_found & graph.is_leaf)
    return (
        f"at or below {_name_nodes(result, tops)}, at {depths} of {graph.depth.max()}, "
        f"with {counted(n_leaves, 'leaf', 'leaves')} among them"
    )


def _members_and_groups(result: "Result", hierarchy: DAG) -> tuple[Ints, Ints]:
    """Return the child and the parent of each edge whose child has a raw p-value."""
    graph = hierarchy.topology
    is_tested = ~np.isnan(own_pvalues(result)[graph.heads])
    return graph.heads[is_tested], graph.tails[is_tested]


def _in_groups(result: "Result", hierarchy: DAG) -> str:
    """Place discoveries at the leaves by their parents, such as guides by their genes."""
    members, groups = _members_and_groups(result, hierarchy)
    found_in_group = np.bincount(groups, weights=result._found[members])
    all_groups = counted(len(np.unique(groups)), "group")
    return f"in {np.count_nonzero(found_in_group):,} of {all_groups} (the leaves' parents)"


def _bounds_of_groups(result: "Result", hierarchy: DAG) -> str:
    """Say which of the leaves' parents surely hold a true signal."""
    if cause := why_no_bound(result):
        return f"None, as {cause}."

    graph = hierarchy.topology
    p = own_pvalues(result)
    members, groups = _members_and_groups(result, hierarchy)
    bounds = SimesBounds.of(p).in_groups(members, groups, graph.n)
    sure = np.flatnonzero(bounds)
    sure = sure[np.lexsort([least_below(graph, p)[sure], -bounds[sure]])]

    if len(sure):
        text = (
            f"{_CONFIDENT} for all at once, a true signal lies in each of "
            f"{counted(len(sure), 'group')} ({_name_nodes(result, sure)}), and at least two in "
            f"{np.count_nonzero(bounds > 1):,} of them, {_CONDITION}."
        )
    else:
        text = f"{_CONFIDENT}, no one group can be said to hold a true signal."
    if not result._is_aggregated:  # otherwise the groups were tested too
        text += " The guarantee is for the leaves, and not for the groups that hold a discovery."
    return text


def _in_clusters(result: "Result", n_clusters: int) -> str:
    """Count the clusters, and say so if STAR's constraint allowed no more."""
    place = f"in {counted(n_clusters, 'connected cluster')}"
    if result.claim.obeys and result._offered.network is not None:
        remedy = option("method", "adapt")
        place += f" (STAR keeps to one in each component of the graph, and {remedy} does not)"
    return place


def _first_clusters(table: pd.DataFrame) -> Facts:
    """Return a fact for each of the table's first clusters, and one for the rest."""
    listed = []
    for row in table.head(_LISTED).to_dict("records"):
        text = counted(row["discoveries"], "discovery", "discoveries")
        if "at_least" in row:
            text += f", at least {row['at_least']:,} true"
        listed.append((f"Cluster {row['cluster']}", f"{text}: {row['members']}"))

    rest = table.iloc[_LISTED:]
    if len(rest):
        found = counted(rest["discoveries"].sum(), "discovery", "discoveries")
        listed.append(("Other clusters", f"{len(rest):,}, with {found}; the report lists them"))
    return listed


def _bounds_of_clusters(result: "Result", table: pd.DataFrame) -> str:
    """Bound the true signals inside and outside the discoveries, and say how to read a bound."""
    if cause := why_no_bound(result):
        return f"None, as {cause}."

    bounds = SimesBounds.of(own_pvalues(result))
    inside = bounds.in_set(result._found)
    text = f"Of all the discoveries, at least {inside:,} {'is' if inside == 1 else 'are'} true."

    # A constraint can leave strong signals out, and a reader would take the rest for null.
    if outside := bounds.in_set(~result._found):
        text += f" At least {counted(outside, 'true signal lies', 'true signals lie')} elsewhere."

    text += f" {_CONFIDENT} these bounds all hold at once, {_CONDITION}."
    if not table["at_least"].all():
        text += " A bound of 0 does not say that a cluster is false."
    return text


def _name_nodes(result: "Result", nodes: Ints) -> str:
    """Name the first few of these nodes, and count the rest."""
    return _name_labels(result, _labels(result, nodes[:_NAMED]), len(nodes))


def _name_labels(result: "Result", labels: list[Hashable], count: int) -> str:
    """Name the first few of `count` things, whose labels begin this list."""
    text = ", ".join(named(result, label) for label in labels[: min(count, _NAMED)])
    if count > _NAMED:
        text += f" and {count - _NAMED:,} more"
    return text


def _labels(result: "Result", nodes: Ints) -> list[Hashable]:
    """Return the labels of these nodes as the result shows them: a row's own, if there is one."""
    has_node = result._rows >= 0
    row_of = np.full(len(result.structure), -1)
    row_of[result._rows[has_node]] = np.flatnonzero(has_node)

    rows = row_of[nodes]
    row_labels = result.labels[rows].tolist()
    node_labels = result.structure.labels[nodes].tolist()
    return [
        row_label if row >= 0 else node_label
        for row, row_label, node_label in zip(rows, row_labels, node_labels, strict=True)
    ]
