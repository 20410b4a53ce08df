"""FWER on a tree, under any dependence: each node gets a share of alpha by its leaves' weight."""

import numpy as np

from structtest.baselines.family import ANY_DEPENDENCE, GraphFamily
from structtest.hypotheses import PValues, read_numbers
from structtest.result import Result
from structures import DAG
from structures.arrays import Bools, Floats, Ints, compiled, examples

_SHAFFER = f"{ANY_DEPENDENCE}, if every false inner node has a false child"
_WORK = 30  # steps per node that the adjusted p-values of the inheritance procedure may take


def meinshausen(
    pvalues: PValues,
    structure: DAG,
    *,
    alpha: float = 0.05,
    shaffer: bool = False,
    leaf_weights: PValues | None = None,
    unmatched: str = "error",
) -> Result:
    """Meinshausen (2008): test top-down, each node at alpha times its share of the leaves.

    shaffer: a sharper test, valid only if a parent cannot be false while all its children are true.
    leaf_weights: positive weights by label, or one per node; those of inner nodes are ignored.
    """
    family = GraphFamily(pvalues, structure, alpha, unmatched, forest=True)
    weight = _weights(family, leaf_weights)
    share = weight * _shaffer_factors(family, weight, shaffer) / weight[family.graph.is_leaf].sum()
    guarantee = family.promise("FWER", _SHAFFER if shaffer else ANY_DEPENDENCE)
    return family.result("meinshausen", guarantee, family.graph.max_above(family.p / share))


def inheritance(
    pvalues: PValues,
    structure: DAG,
    *,
    alpha: float = 0.05,
    shaffer: bool = False,
    leaf_weights: PValues | None = None,
    unmatched: str = "error",
) -> Result:
    """Goeman and Finos (2012): a wholly rejected branch leaves its share to its nearest relatives.

    It rejects all that `meinshausen` does, and takes the same options.
    """
    family = GraphFamily(pvalues, structure, alpha, unmatched, forest=True)
    graph, p, weight = family.graph, family.p.copy(), _weights(family, leaf_weights)
    if shaffer and family.n:
        # The factor helps only the first of a family to be rejected, so apply it there for good.
        factor = _shaffer_factors(family, weight, shaffer)
        need, least = p / (weight * factor), np.full(family.n + 1, np.inf)
        np.minimum.at(least, graph.parent, need)
        first = np.full(family.n + 1, -1)
        tied = np.flatnonzero(need == least[graph.parent])
        first[graph.parent[tied]] = tied
        p[first[first >= 0]] /= factor[first[first >= 0]]
        only_child = np.append(graph.n_children, 0)[graph.parent] == 1
        p[graph.is_leaf & only_child & _fully_tested(family)[graph.parent]] = 0
    # The roots become the children of an extra node n.
    roots = np.flatnonzero(graph.parent < 0)
    start, members = np.append(graph.child_start, family.n), np.append(graph.heads, roots)
    order, parent = np.append(family.n, graph.order), graph.parent % (family.n + 1)
    ladder = _holm_ladders(order, start, members, np.append(p, 0), weight)
    adjusted = _adjust(graph.order, parent, start, p, weight, *ladder, _WORK * family.n + 10**7)
    verdict: Floats | Bools = adjusted
    if len(adjusted) < family.n:
        verdict = _reject(order, start, members, p, weight, *ladder, family.alpha)
        family.notes.append("The tree is too deep for adjusted p-values; rejections are exact.")
    guarantee = family.promise("FWER", _SHAFFER if shaffer else ANY_DEPENDENCE)
    return family.result("inheritance", guarantee, verdict)


def _weights(family: GraphFamily, leaf_weights: PValues | None) -> Floats:
    """The total weight of the leaves under each tested node."""
    graph, whole, nodes = family.graph, family.whole, family.data.structure.labels
    if leaf_weights is None:
        return graph.sum_below(graph.is_leaf.astype(float))
    labels, values = read_numbers(leaf_weights, "leaf_weights")
    if labels is None:
        values = family.data.align(values, "leaf_weights").to_numpy()[:, 0]
    elif not (known := labels.isin(nodes)).all():
        raise ValueError(f"leaf_weights names {examples(labels[~known])}, not in the tree")
    else:
        values = np.append(values, np.nan)[labels.get_indexer(nodes)]
    counted = whole.is_leaf & (family.keep | ~np.isnan(values))
    totals = whole.sum_below(np.where(counted, values, 0))[family.keep]
    wrong = counted & ~((values > 0) & np.isfinite(values))
    wrong |= family.spread(graph.is_leaf & ~(totals > 0), False)
    if wrong.any():
        raise ValueError(f"leaf_weights must be positive for {examples(nodes[wrong])}")
    return graph.sum_below(np.where(graph.is_leaf, totals, 0))


def _fully_tested(family: GraphFamily) -> Bools:
    """Per node, and False for a root's parent: whether tested children cover all its leaves.

    Otherwise it could be false through an untested leaf, and Shaffer's argument fails.
    """
    leaves = family.whole.sum_below(family.whole.is_leaf.astype(float))[family.keep]
    covered = np.bincount(family.graph.tails, leaves[family.graph.heads], family.n)
    return np.append(covered == leaves, False)


def _shaffer_factors(family: GraphFamily, weight: Floats, shaffer: bool) -> Floats:
    graph, factor = family.graph, np.ones(family.n)
    if not shaffer:
        return factor
    parent, child = graph.tails, graph.heads
    inner = np.bincount(parent, ~graph.is_leaf[child], family.n)[parent] - ~graph.is_leaf[child]
    helped = (inner == 0) & (graph.n_children[parent] > 1) & _fully_tested(family)[parent]
    by_weight = child[np.lexsort((weight[child], parent))]
    parent, child = parent[helped], child[helped]
    lightest = by_weight[graph.child_start[parent]]
    sibling = np.where(lightest == child, by_weight[graph.child_start[parent] + 1], lightest)
    factor[child] = weight[parent] / (weight[parent] - weight[sibling])
    return factor


@compiled
def _holm_ladders(
    order: Ints, start: Ints, members: Ints, needed: Floats, weight: Floats
) -> tuple[Floats, Floats, Floats]:
    """Siblings die out as in weighted Holm, with the level that each needs in place of a p-value.

    Sorts each family's `members` in that order. Per place, returns the member's need per unit of
    weight, the weight still alive, and the family's level at which all earlier members are extinct.
    """
    ratio, alive, entry = np.empty(len(members)), np.empty(len(members)), np.empty(len(members))
    for node in order[::-1]:
        first, stop = start[node], start[node + 1]
        for k in range(first, stop):
            ratio[k] = needed[members[k]] / weight[members[k]]
        if stop - first > 2 or (stop - first == 2 and ratio[first] > ratio[first + 1]):
            places = first + np.argsort(ratio[first:stop])
            members[first:stop], ratio[first:stop] = members[places], ratio[places]
        total = level = 0.0
        for k in range(stop - 1, first - 1, -1):
            alive[k] = total = total + weight[members[k]]
        for k in range(first, stop):
            entry[k], level = level, max(level, ratio[k] * alive[k])
        needed[node] = max(needed[node], level)
    return ratio, alive, entry


@compiled
def _adjust(
    order: Ints,
    parent: Ints,
    start: Ints,
    p: Floats,
    weight: Floats,
    ratio: Floats,
    alive: Floats,
    entry: Floats,
    work: int,
) -> Floats:
    """Carry each p-value up, as the level that each ancestor must hold. Empty if too slow."""
    n = len(p)
    adjusted, fork = np.zeros(n + 1), np.arange(n)
    for node in order:
        up = parent[node]
        if up < n and start[up + 1] - start[up] == 1:
            fork[node] = fork[up]  # an only child holds all that its parent does
        level, at = p[node], fork[node]
        while level < 1 and adjusted[up] < 1:
            first, stop, rate = start[parent[at]], start[parent[at] + 1], level / weight[at]
            k = min(first + np.searchsorted(ratio[first:stop], rate * (1 - 1e-13)), stop - 1)
            level, at, work = max(entry[k], rate * alive[k]), parent[at], work - 1
            if at == n or level <= p[at]:  # that ancestor needs more for itself
                break
            at = fork[at]
        if work < 0:
            return adjusted[:0]
        adjusted[node] = max(level, adjusted[up])
    return adjusted[:n]


@compiled
def _reject(
    order: Ints,
    start: Ints,
    members: Ints,
    p: Floats,
    weight: Floats,
    ratio: Floats,
    alive: Floats,
    entry: Floats,
    alpha: float,
) -> Bools:
    level = np.full(len(order), -1.0)  # what each rejected node holds
    level[-1] = alpha
    for node in order:
        for k in range(start[node], start[node + 1]):
            if entry[k] <= level[node]:
                rate = level[node] / alive[k]
            if level[node] >= 0 and p[members[k]] <= rate * weight[members[k]] * (1 + 1e-12):
                level[members[k]] = rate * weight[members[k]] * (1 + 1e-12)
    return level[:-1] >= 0
