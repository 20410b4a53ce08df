"""FWER on a tree, under any dependence: each node gets a share of alpha by its leaves' weight."""

import numpy as np

from structtest.baselines.family import ANY_DEPENDENCE, GraphFamily
from structtest.baselines.ladders import adjusted_values, build_ladders, rejections
from structtest.core.guarantee import Guarantee
from structtest.core.hypotheses import PValues, Unmatched, read_numbers
from structtest.core.result import Result
from structures import DAG
from structures.arrays import Bools, Floats, examples

_SHAFFER_CONDITION = "every false inner node has a false child"

# The inheritance procedure's adjusted p-values can take a step for each ancestor of each node. This
# allowance keeps the time linear, and lets a small tree of any depth finish.
_STEPS_PER_NODE = 30
_STEPS_FOR_ANY_TREE = 10**7


def meinshausen(
    pvalues: PValues,
    structure: DAG,
    *,
    alpha: float = 0.05,
    shaffer: bool = False,
    leaf_weights: PValues | None = None,
    unmatched: Unmatched = "error",
) -> Result:
    """Control the FWER on a tree, testing each node at alpha times its share of the leaves.

    A node is tested only if its parent is rejected.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per node, joined by label; an array follows `structure.labels`. A node with NaN or with
        no row is untested, and its children hang from its nearest tested ancestors.
    structure : Tree
        The hierarchy of the hypotheses. It may have several roots.
    alpha : float
        The familywise error rate to control.
    shaffer : bool
        Whether to test more sharply a node whose siblings are all leaves; see Notes.
    leaf_weights : mapping or array, optional
        Positive weights by label, or one per node; those of inner nodes are ignored. By default
        all leaves weigh the same.
    unmatched : {"error", "drop"}
        What to do with rows that are not in the structure.

    Returns
    -------
    Result
        The discoveries, their guarantee and the `adjusted` p-values.

    See Also
    --------
    inheritance : Rejects at least as much, with the same guarantee.
    dag_fwer : Takes a DAG.

    Notes
    -----
    The FWER is at most alpha however the p-values depend on each other. With `shaffer`, every false
    inner node must have a false child, as it does if each null is the intersection of those below.

    References
    ----------
    Meinshausen (2008). Hierarchical testing of variable importance. Biometrika 95.

    Examples
    --------
    >>> tree = st.Tree.from_edges([("all", "a"), ("all", "b"), ("a", "a1"), ("a", "a2")])
    >>> p = {"all": 0.001, "a": 0.002, "b": 0.7, "a1": 0.003, "a2": 0.6}
    >>> st.meinshausen(p, tree).discoveries
    ['all', 'a', 'a1']
    """
    family = GraphFamily(pvalues, structure, alpha, unmatched, forest=True)
    weights = _node_weights(family, leaf_weights)
    total_weight = weights[family.graph.is_leaf].sum()

    if shaffer:
        weights = weights * _shaffer_factors(family, weights)
    shares = weights / total_weight

    adjusted = family.graph.max_above(family.pvalues / shares)
    return family.result("meinshausen", _guarantee(family, shaffer), adjusted=adjusted)


def inheritance(
    pvalues: PValues,
    structure: DAG,
    *,
    alpha: float = 0.05,
    shaffer: bool = False,
    leaf_weights: PValues | None = None,
    unmatched: Unmatched = "error",
) -> Result:
    """Control the FWER on a tree by the inheritance procedure.

    It starts as `meinshausen` does, but a branch that is wholly rejected leaves its share of alpha
    to its nearest relatives.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per node, joined by label; an array follows `structure.labels`. A node with NaN or with
        no row is untested, and its children hang from its nearest tested ancestors.
    structure : Tree
        The hierarchy of the hypotheses. It may have several roots.
    alpha : float
        The familywise error rate to control.
    shaffer : bool
        Whether to test more sharply a node whose siblings are all leaves; see Notes.
    leaf_weights : mapping or array, optional
        Positive weights by label, or one per node; those of inner nodes are ignored. By default
        all leaves weigh the same.
    unmatched : {"error", "drop"}
        What to do with rows that are not in the structure.

    Returns
    -------
    Result
        The discoveries, their guarantee and the `adjusted` p-values.
        A very deep tree gets no adjusted p-values, and a note says so.

    See Also
    --------
    meinshausen : Keeps the shares fixed, and never rejects more.
    dag_fwer : Takes a DAG.

    Notes
    -----
    The FWER is at most alpha however the p-values depend on each other. With `shaffer`, every false
    inner node must have a false child, as it does if each null is the intersection of those below.

    References
    ----------
    Goeman and Finos (2012). The inheritance procedure: multiple testing of tree-structured
    hypotheses. Statistical Applications in Genetics and Molecular Biology 11.

    Examples
    --------
    >>> tree = st.Tree.from_edges([("all", "a"), ("all", "b"), ("a", "a1"), ("a", "a2")])
    >>> p = {"all": 0.001, "a": 0.002, "b": 0.7, "a1": 0.003, "a2": 0.6}
    >>> st.inheritance(p, tree).discoveries
    ['all', 'a', 'a1']
    """
    family = GraphFamily(pvalues, structure, alpha, unmatched, forest=True)
    weights = _node_weights(family, leaf_weights)
    guarantee = _guarantee(family, shaffer)

    if shaffer and family.n:
        effective_pvalues = _pvalues_with_shaffer(family, weights)
    else:
        effective_pvalues = family.pvalues.copy()
    ladders = build_ladders(family.graph, effective_pvalues, weights)

    most_steps = _STEPS_PER_NODE * family.n + _STEPS_FOR_ANY_TREE
    adjusted = adjusted_values(family.graph, ladders, most_steps)
    if adjusted is not None:
        return family.result("inheritance", guarantee, adjusted=adjusted)

    family.notes.append("The tree is too deep for adjusted p-values; rejections are exact.")
    return family.result("inheritance", guarantee, rejected=rejections(ladders, family.alpha))


def _guarantee(family: GraphFamily, shaffer: bool) -> Guarantee:
    """Return the guarantee of either procedure, with the condition that Shaffer's factors add."""
    if shaffer:
        return family.guarantee("FWER", ANY_DEPENDENCE, _SHAFFER_CONDITION)
    return family.guarantee("FWER", ANY_DEPENDENCE)


def _node_weights(family: GraphFamily, leaf_weights: PValues | None) -> Floats:
    """Return the total weight of the leaves at or below each member."""
    graph = family.graph
    if leaf_weights is None:
        return graph.sum_below(graph.is_leaf.astype(float))

    # The weights belong to the leaves of the whole tree. A member whose descendants are all
    # untested is a leaf of the family, and weighs what the leaves below it do.
    given = _read_leaf_weights(family, leaf_weights)
    is_weighed = family.whole_graph.is_leaf & (family.is_member | ~np.isnan(given))
    totals = family.whole_graph.sum_below(np.where(is_weighed, given, 0))[family.is_member]

    is_invalid = is_weighed & ~((given > 0) & np.isfinite(given))
    is_invalid |= family.spread(graph.is_leaf & ~(totals > 0), False)
    if is_invalid.any():
        culprits = family.hypotheses.structure.labels[is_invalid]
        raise ValueError(f"leaf_weights must be positive for {examples(culprits)}")

    return graph.sum_below(np.where(graph.is_leaf, totals, 0))


def _read_leaf_weights(family: GraphFamily, leaf_weights: PValues) -> Floats:
    """Return the weight given for each node of the whole tree, and NaN where there is none."""
    labels, values = read_numbers(leaf_weights, "leaf_weights")
    if labels is None:
        return np.asarray(family.hypotheses.align(values, "leaf_weights").to_numpy()[:, 0])

    nodes = family.hypotheses.structure.labels
    is_known = labels.isin(nodes)
    if not is_known.all():
        raise ValueError(f"leaf_weights names {examples(labels[~is_known])}, not in the tree")

    # A node with no weight is at -1, where the NaN is.
    return np.asarray(np.append(values, np.nan)[labels.get_indexer(nodes)])


def _shaffer_factors(family: GraphFamily, weights: Floats) -> Floats:
    """Return the factor by which Shaffer's argument raises each member's share of alpha.

    Under a false parent the children cannot all be null. If a null node's siblings are all leaves,
    one of those is false and needs no share, so the lightest is left out of the parent's weight.
    """
    graph = family.graph
    parents, children = graph.tails, graph.heads  # by edge

    is_inner = ~graph.is_leaf[children]
    n_inner_siblings = np.bincount(parents, is_inner, family.n)[parents] - is_inner
    has_siblings = graph.n_children[parents] > 1
    is_helped = (n_inner_siblings == 0) & has_siblings & _is_fully_tested(family)[parents]

    # A node's lightest sibling is its parent's lightest child, or the next if that is itself.
    by_parent_and_weight = children[np.lexsort((weights[children], parents))]
    helped = children[is_helped]
    their_parents = parents[is_helped]
    lightest = by_parent_and_weight[graph.child_start[their_parents]]
    next_lightest = by_parent_and_weight[graph.child_start[their_parents] + 1]
    sibling = np.where(lightest == helped, next_lightest, lightest)

    factors = np.ones(family.n)
    factors[helped] = weights[their_parents] / (weights[their_parents] - weights[sibling])
    return factors


def _pvalues_with_shaffer(family: GraphFamily, weights: Floats) -> Floats:
    """Return p-values on which the plain inheritance procedure acts as it would with Shaffer's.

    A factor holds only while no sibling is rejected. So it helps just the first of its family to be
    rejected, whose p-value can be divided by it once and for all.
    """
    graph = family.graph
    pvalues = family.pvalues.copy()
    factors = _shaffer_factors(family, weights)

    # Families are indexed by their parent. The roots' is -1, an extra last place.
    level_needed = pvalues / (weights * factors)
    least_in_family = np.full(family.n + 1, np.inf)
    np.minimum.at(least_in_family, graph.parent, level_needed)

    # Of siblings that tie, one alone is taken.
    candidates = np.flatnonzero(level_needed == least_in_family[graph.parent])
    first_in_family = np.full(family.n + 1, -1)
    first_in_family[graph.parent[candidates]] = candidates
    firsts = first_in_family[first_in_family >= 0]
    pvalues[firsts] /= factors[firsts]

    # A leaf that is an only child is false if its parent is, and is rejected with it.
    is_only_child = np.append(graph.n_children, 0)[graph.parent] == 1
    pvalues[graph.is_leaf & is_only_child & _is_fully_tested(family)[graph.parent]] = 0
    return pvalues


def _is_fully_tested(family: GraphFamily) -> Bools:
    """Return whether each member's tested children cover all its leaves in the whole tree.

    Otherwise it could be false through an untested leaf, and Shaffer's argument fails. An extra
    last entry is False, for the parent -1 of the roots.
    """
    whole_graph = family.whole_graph
    n_leaves = whole_graph.sum_below(whole_graph.is_leaf.astype(float))[family.is_member]
    n_covered = np.bincount(family.graph.tails, n_leaves[family.graph.heads], family.n)
    return np.append(n_covered == n_leaves, False)
