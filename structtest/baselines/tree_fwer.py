"""FWER on a tree, under any dependence: each node gets a share of alpha by its leaves' weight."""

import numpy as np

from structtest.baselines.family import ANY_DEPENDENCE, GraphFamily
from structtest.baselines.ladders import adjusted_values, climb, rejections
from structtest.core.guarantee import Guarantee
from structtest.core.hypotheses import PValues, read_numbers
from structtest.core.result import Result
from structures import DAG
from structures.arrays import Bools, Floats, examples

_SHAFFER = "every false inner node has a false child"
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

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    structure : Tree or DAG
        P-values with labels join it by label; an array follows `structure.labels`. A node with no
        row is untested.
    alpha : float
        The error rate to control.
    shaffer : bool
        A sharper test, valid only if a parent cannot be false while all its children are true.
    leaf_weights : mapping or array, optional
        Positive weights by label, or one per node; those of inner nodes are ignored.
    unmatched : {"error", "drop"}
        What to do with rows that are not in the structure.

    Returns
    -------
    Result
        The discoveries, their guarantee, and `adjusted` values where one run serves every level.

    Notes
    -----
    The FWER holds under any dependence.

    Examples
    --------
    >>> tree = st.Tree.from_edges([("all", "a"), ("all", "b"), ("a", "a1"), ("a", "a2")])
    >>> p = {"all": 0.001, "a": 0.002, "b": 0.7, "a1": 0.003, "a2": 0.6}
    >>> st.meinshausen(p, tree).discoveries
    ['all', 'a', 'a1']
    """
    family = GraphFamily(pvalues, structure, alpha, unmatched, forest=True)
    weight = _weights(family, leaf_weights)
    share = weight * _shaffer_factors(family, weight, shaffer) / weight[family.graph.is_leaf].sum()
    guarantee = _promise(family, shaffer)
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

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    structure : Tree or DAG
        P-values with labels join it by label; an array follows `structure.labels`. A node with no
        row is untested.
    alpha : float
        The error rate to control.
    shaffer : bool
        A sharper test, valid only if a parent cannot be false while all its children are true.
    leaf_weights : mapping or array, optional
        Positive weights by label, or one per node; those of inner nodes are ignored.
    unmatched : {"error", "drop"}
        What to do with rows that are not in the structure.

    Returns
    -------
    Result
        The discoveries, their guarantee, and `adjusted` values where one run serves every level.

    Notes
    -----
    The FWER holds under any dependence. It rejects all that `meinshausen` does.

    Examples
    --------
    >>> tree = st.Tree.from_edges([("all", "a"), ("all", "b"), ("a", "a1"), ("a", "a2")])
    >>> p = {"all": 0.001, "a": 0.002, "b": 0.7, "a1": 0.003, "a2": 0.6}
    >>> st.inheritance(p, tree).discoveries
    ['all', 'a', 'a1']
    """
    family = GraphFamily(pvalues, structure, alpha, unmatched, forest=True)
    graph, p, weight = family.graph, family.p.copy(), _weights(family, leaf_weights)
    if shaffer and family.n:
        p = _with_shaffer(family, p, weight)
    ladders = climb(graph, p, weight)
    verdict: Floats | Bools | None = adjusted_values(graph, ladders, _WORK * family.n + 10**7)
    if verdict is None:
        verdict = rejections(ladders, family.alpha)
        family.notes.append("The tree is too deep for adjusted p-values; rejections are exact.")
    return family.result("inheritance", _promise(family, shaffer), verdict)


def _promise(family: GraphFamily, shaffer: bool) -> Guarantee:
    return family.promise("FWER", ANY_DEPENDENCE, *([_SHAFFER] if shaffer else []))


def _with_shaffer(family: GraphFamily, p: Floats, weight: Floats) -> Floats:
    """The factor helps only the first of a family to be rejected, so apply it there for good."""
    graph, factor = family.graph, _shaffer_factors(family, weight, True)
    need, least = p / (weight * factor), np.full(family.n + 1, np.inf)
    np.minimum.at(least, graph.parent, need)
    first = np.full(family.n + 1, -1)
    tied = np.flatnonzero(need == least[graph.parent])
    first[graph.parent[tied]] = tied
    p[first[first >= 0]] /= factor[first[first >= 0]]
    only_child = np.append(graph.n_children, 0)[graph.parent] == 1
    p[graph.is_leaf & only_child & _fully_tested(family)[graph.parent]] = 0
    return p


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
