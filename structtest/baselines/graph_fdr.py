"""FDR over the nodes of a tree or DAG, by thresholds that follow the graph.

Comments use these letters. A node of depth d has l leaves and m nodes at or below it, the graph has
L leaves, and s is the number of rejections in all.
"""

from typing import Literal

import numpy as np
from scipy import special

from structtest.baselines.family import (
    ANY_DEPENDENCE,
    INDEPENDENT,
    POSITIVE,
    GraphFamily,
)
from structtest.baselines.steps import SLACK, Thresholds, bh_adjusted, harmonic, layered_step_up
from structtest.core.hypotheses import PValues, Unmatched
from structtest.core.result import Result
from structtest.core.wording import counted
from structures import DAG
from structures.arrays import Floats, check_choice
from structures.topology import Topology

_Dependence = Literal["positive", "arbitrary", "block_positive", "block_arbitrary"]
_Reshape = Literal["none", "by"] | bool

_BLOCKS = "different depths are independent of each other"
_CONDITIONS = {
    "positive": POSITIVE,
    "arbitrary": ANY_DEPENDENCE,
    "block_positive": f"{_BLOCKS}, with independence or positive dependence inside a depth",
    "block_arbitrary": f"{_BLOCKS}, with any dependence inside a depth",
}

_TINY_SHIFT = 1e-5  # below this, partial fractions subtract sums that are too nearly equal


class _Counts:
    """The counts that the thresholds are written in. All but `all_leaves` are arrays by node.

    In a DAG a node shares its counts equally among its parents, so they need not be whole.
    """

    def __init__(self, graph: Topology) -> None:
        self.is_leaf = graph.is_leaf
        self.leaves = graph.sum_below(graph.is_leaf.astype(float))  # l
        self.nodes = graph.sum_below(np.ones(graph.n))  # m
        self.all_leaves = max(int(graph.is_leaf.sum()), 1)  # L
        self.leaf_share = self.leaves / self.all_leaves
        self.depth = graph.depth + 1  # d, which is 1 for a root

        layer_sizes = np.bincount(graph.depth)
        self.nodes_at_depth = layer_sizes[graph.depth]
        self.nodes_down_to_depth = np.cumsum(layer_sizes)[graph.depth]


def _sum_of_reciprocals(first: Floats, stop: Floats) -> Floats:
    """Return 1 / first + 1 / (first + 1) + ... + 1 / (stop - 1), element by element."""
    return np.asarray(special.digamma(stop) - special.digamma(first))


def lynch_guo(
    pvalues: PValues,
    structure: DAG,
    *,
    alpha: float = 0.1,
    dependence: _Dependence = "positive",
    unmatched: Unmatched = "error",
) -> Result:
    """Control the FDR on a tree, testing from the top one depth at a time.

    A node is tested only if its parent is rejected. Its threshold grows with its share of the
    leaves, and with the number of rejections.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per node, joined by label; an array follows `structure.labels`. A node with NaN or with
        no row is untested, and its children hang from its nearest tested ancestors.
    structure : Tree
        The hierarchy of the hypotheses. It may have several roots.
    alpha : float
        The false discovery rate to control.
    dependence : {"positive", "arbitrary", "block_positive", "block_arbitrary"}
        What is assumed of the p-values; see Notes.
    unmatched : {"error", "drop"}
        What to do with rows that are not in the structure.

    Returns
    -------
    Result
        The discoveries and their guarantee. There are no adjusted p-values.

    See Also
    --------
    dagger : Extends "positive" to a DAG.
    star : Learns where in the tree the signals are.

    Notes
    -----
    The FDR over all nodes is at most alpha, and the nulls need not be nested. "positive" needs
    p-values that are independent or positively dependent (PRDS), and "arbitrary" needs nothing.
    The two block forms assume the same within each depth, and that different depths are
    independent of each other.

    References
    ----------
    Lynch and Guo (2016). On procedures controlling the FDR for testing hierarchically ordered
    hypotheses. arXiv:1612.04467.

    Examples
    --------
    >>> tree = st.Tree.from_edges([("all", "a"), ("all", "b"), ("a", "a1"), ("a", "a2")])
    >>> p = {"all": 0.001, "a": 0.002, "b": 0.7, "a1": 0.003, "a2": 0.6}
    >>> st.lynch_guo(p, tree).discoveries
    ['all', 'a', 'a1']
    """
    check_choice("dependence", dependence, _CONDITIONS)
    family = GraphFamily(pvalues, structure, alpha, unmatched, forest=True)
    counts = _Counts(family.graph)

    is_arbitrary = dependence in ("arbitrary", "block_arbitrary")
    if dependence in ("block_positive", "block_arbitrary"):
        family.warn_if_aggregated()
        thresholds = _block_thresholds(counts, family.alpha, is_arbitrary)
    else:
        thresholds = _tree_thresholds(counts, family.alpha, is_arbitrary)

    rejected = layered_step_up(family.graph, family.pvalues, thresholds)
    guarantee = family.guarantee("FDR", _CONDITIONS[dependence])
    return family.result("lynch_guo", guarantee, rejected=rejected)


def _tree_thresholds(counts: _Counts, alpha: float, is_arbitrary: bool) -> Thresholds:
    """Return Lynch and Guo's thresholds alpha (l / L) (m + s - 1) / m, lowered if arbitrary."""
    levels = alpha * counts.leaf_share
    if is_arbitrary:
        levels /= 1 + _sum_of_reciprocals(
            counts.nodes + counts.depth, counts.nodes + counts.nodes_down_to_depth
        )
    return Thresholds(
        intercept=levels * (counts.nodes - 1) / counts.nodes, slope=levels / counts.nodes
    )


def _block_thresholds(counts: _Counts, alpha: float, is_arbitrary: bool) -> Thresholds:
    """Return Lynch and Guo's thresholds for independent depths, lowered if arbitrary within one.

    A leaf's is s alpha / L, and an inner node's is l s alpha / (L + l (s - 1) alpha).
    """
    levels = alpha * counts.leaf_share
    damping = np.where(counts.is_leaf, 0, levels / (1 - levels))
    slope = np.where(counts.is_leaf, levels, damping)

    if is_arbitrary:
        # The divisor has a term for each other node of the depth.
        first = counts.depth + 1.0
        stop = (counts.depth + counts.nodes_at_depth).astype(float)
        sums = _sum_of_reciprocals(first, stop)

        is_inner = ~counts.is_leaf
        shift = 1 / levels[is_inner] - 2
        sums[is_inner] = _inner_node_sums(first[is_inner], stop[is_inner], shift)
        slope /= 1 + sums

    return Thresholds(intercept=np.zeros(len(levels)), slope=slope, damping=damping)


def _inner_node_sums(first: Floats, stop: Floats, shift: Floats) -> Floats:
    """Return the sum of (shift + 1) / (u (u + shift)) for u from `first` to `stop` - 1."""
    # By partial fractions, 1 / (u (u + shift)) = (1 / u - 1 / (u + shift)) / shift.
    is_tiny = np.abs(shift) < _TINY_SHIFT
    difference = _sum_of_reciprocals(first, stop) - _sum_of_reciprocals(first + shift, stop + shift)
    sums = difference / np.where(is_tiny, 1, shift)

    # For a tiny shift the term is nearly 1 / (u + shift / 2)^2, which Hurwitz's zeta sums.
    from_first = special.zeta(2, (first + shift / 2)[is_tiny])
    from_stop = special.zeta(2, (stop + shift / 2)[is_tiny])
    sums[is_tiny] = from_first - from_stop
    return (shift + 1) * sums


def _asks_for_reshaping(reshape: _Reshape) -> bool:
    """Check the `reshape` argument, and return whether it asks to allow any dependence."""
    check_choice("reshape", reshape, ("none", "by", False, True))
    return reshape in ("by", True)


def dagger(
    pvalues: PValues,
    structure: DAG,
    *,
    alpha: float = 0.1,
    reshape: _Reshape = "none",
    unmatched: Unmatched = "error",
) -> Result:
    """Control the FDR on a DAG by DAGGER, testing from the top one depth at a time.

    A node is tested only if all its parents are rejected.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per node, joined by label; an array follows `structure.labels`. A node with NaN or with
        no row is untested, and its children hang from its nearest tested ancestors.
    structure : Tree or DAG
        The hierarchy of the hypotheses. It may have several roots.
    alpha : float
        The false discovery rate to control.
    reshape : {"none", "by"} or bool
        "by", or True, lowers the thresholds so as to allow any dependence.
    unmatched : {"error", "drop"}
        What to do with rows that are not in the structure.

    Returns
    -------
    Result
        The discoveries and their guarantee. There are no adjusted p-values.

    See Also
    --------
    lynch_guo : The same on a tree, with other forms for dependence.
    dag_fwer : Controls the FWER from the top.
    aggregate : Gives the inner nodes p-values from their leaves.

    Notes
    -----
    The FDR over all nodes is at most alpha if the p-values are independent or positively dependent
    (PRDS), or with reshaping under any dependence. On a graph with no edges it is `bh`, or with
    reshaping `by`.

    References
    ----------
    Ramdas, Chen, Wainwright and Jordan (2019). A sequential algorithm for false discovery rate
    control on directed acyclic graphs. Biometrika 106.

    Examples
    --------
    >>> tree = st.Tree.from_edges([("all", "a"), ("all", "b"), ("a", "a1"), ("a", "a2")])
    >>> p = {"all": 0.001, "a": 0.002, "b": 0.7, "a1": 0.003, "a2": 0.6}
    >>> st.dagger(p, tree).discoveries
    ['all', 'a', 'a1']
    """
    family = GraphFamily(pvalues, structure, alpha, unmatched)
    is_reshaped = _asks_for_reshaping(reshape)
    counts = _Counts(family.graph)

    slope = family.alpha * counts.leaf_share / counts.nodes
    if is_reshaped:
        # The threshold is alpha (l / L) (s - d + 1) / m, over a harmonic sum as in BY.
        slope /= _sum_of_reciprocals(
            counts.nodes + counts.depth - 1, counts.nodes + counts.nodes_down_to_depth
        )
        intercept = slope * (1.0 - counts.depth)
    else:
        # The threshold is alpha (l / L) (m + s - 1) / m.
        intercept = slope * (counts.nodes - 1)

    thresholds = Thresholds(intercept=intercept, slope=slope)
    rejected = layered_step_up(family.graph, family.pvalues, thresholds)
    condition = ANY_DEPENDENCE if is_reshaped else POSITIVE
    return family.result("dagger", family.guarantee("FDR", condition), rejected=rejected)


def scr_dag(
    pvalues: PValues,
    structure: DAG,
    *,
    alpha: float = 0.1,
    lambda_factor: float = 2.0,
    unmatched: Unmatched = "error",
) -> Result:
    """Control the FDR on a DAG by Lynch's self-consistent procedure.

    It rejects the largest set in which each node and all its ancestors meet their thresholds, which
    grow with the size of the set.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per node, joined by label; an array follows `structure.labels`. A node with NaN or with
        no row is untested, and its children hang from its nearest tested ancestors.
    structure : Tree or DAG
        The hierarchy of the hypotheses. It may have several roots.
    alpha : float
        The false discovery rate to control.
    lambda_factor : float
        The procedure's lambda, which caps the thresholds, as a multiple of alpha.
    unmatched : {"error", "drop"}
        What to do with rows that are not in the structure.

    Returns
    -------
    Result
        The discoveries and their guarantee. There are no adjusted p-values.

    See Also
    --------
    bh_dag : The same with BH's thresholds, and a proved guarantee.
    dagger : Tests one depth at a time.

    Notes
    -----
    The formulas are those that the STAR and DAGGER papers ran. That the FDR is at most alpha for
    independent p-values is confirmed by simulation; the proof was not available.

    References
    ----------
    Lynch (2014). PhD thesis, known here only through the STAR paper and its code. New Jersey
    Institute of Technology.

    Examples
    --------
    >>> tree = st.Tree.from_edges([("all", "a"), ("all", "b"), ("a", "a1"), ("a", "a2")])
    >>> p = {"all": 0.001, "a": 0.002, "b": 0.7, "a1": 0.003, "a2": 0.6}
    >>> st.scr_dag(p, tree).discoveries
    ['all', 'a', 'a1']
    """
    if not 0 < lambda_factor < np.inf:
        raise ValueError(f"lambda_factor must be positive; got {lambda_factor}")
    family = GraphFamily(pvalues, structure, alpha, unmatched)
    family.warn_if_aggregated()
    counts = _Counts(family.graph)
    lam = lambda_factor * family.alpha

    # The threshold is min(alpha s / L, lam) l / (1 + l lam). Rescale each p-value so that meeting
    # it reads as BH's alpha s / n, and then a node needs the most that any of its ancestors does.
    scaled = SLACK * family.pvalues * (1 + counts.leaves * lam) / counts.leaves
    on_bh_scale = np.where(scaled <= lam, scaled * counts.all_leaves / max(family.n, 1), np.inf)
    rejected = bh_adjusted(family.graph.max_above(on_bh_scale)) <= alpha

    guarantee = family.guarantee("FDR", INDEPENDENT).amend(
        "This is confirmed by simulation; the proof was not available.", basis="approximate"
    )
    return family.result("scr_dag", guarantee, rejected=rejected)


def bh_dag(
    pvalues: PValues, structure: DAG, *, alpha: float = 0.1, unmatched: Unmatched = "error"
) -> Result:
    """Control the FDR on a DAG by BH on the largest p-value among each node and its ancestors.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per node, joined by label; an array follows `structure.labels`. A node with NaN or with
        no row is untested, and its children hang from its nearest tested ancestors.
    structure : Tree or DAG
        The hierarchy of the hypotheses. It may have several roots.
    alpha : float
        The false discovery rate to control.
    unmatched : {"error", "drop"}
        What to do with rows that are not in the structure.

    Returns
    -------
    Result
        The discoveries, their guarantee and the `adjusted` p-values.

    See Also
    --------
    dagger, scr_dag : Give larger thresholds to nodes with more leaves.

    Notes
    -----
    The FDR over all nodes is at most alpha if the p-values are independent or positively dependent
    (PRDS). Every ancestor of a discovery is a discovery.

    References
    ----------
    Lynch (2014). PhD thesis, known here only through the STAR paper and its code. New Jersey
    Institute of Technology.

    Examples
    --------
    >>> tree = st.Tree.from_edges([("all", "a"), ("all", "b"), ("a", "a1"), ("a", "a2")])
    >>> p = {"all": 0.001, "a": 0.002, "b": 0.7, "a1": 0.003, "a2": 0.6}
    >>> st.bh_dag(p, tree).discoveries
    ['all', 'a', 'a1']
    """
    family = GraphFamily(pvalues, structure, alpha, unmatched)
    adjusted = bh_adjusted(family.graph.max_above(family.pvalues))
    return family.result("bh_dag", family.guarantee("FDR", POSITIVE), adjusted=adjusted)


def focused_bh(
    pvalues: PValues,
    structure: DAG,
    *,
    alpha: float = 0.1,
    reshape: _Reshape | None = None,
    unmatched: Unmatched = "error",
) -> Result:
    """Control the FDR among the outermost significant nodes, by Focused BH.

    A significant node is outermost if none of its descendants is significant.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per node, joined by label; an array follows `structure.labels`. A node with NaN or with
        no row is untested, and its children hang from its nearest tested ancestors.
    structure : Tree or DAG
        The hierarchy of the hypotheses. It may have several roots.
    alpha : float
        The false discovery rate to control, among the nodes reported.
    reshape : {"none", "by"} or bool, optional
        "by", or True, lowers the threshold so as to allow any dependence. It is the default on a
        graph that is not a tree, where the proof needs it.
    unmatched : {"error", "drop"}
        What to do with rows that are not in the structure.

    Returns
    -------
    Result
        The discoveries and their guarantee. There are no adjusted p-values.

    See Also
    --------
    dagger : Reports the ancestors of its discoveries too.
    enrich : Uses it for over-represented terms.

    Notes
    -----
    On a tree, the FDR is at most alpha if the p-values are independent or positively dependent
    (PRDS). With reshaping it is so on any DAG and under any dependence. The nulls need not be
    nested.

    References
    ----------
    Katsevich, Sabatti and Bogomolov (2023). Filtering the rejection set while preserving false
    discovery rate control. JASA 118.

    Examples
    --------
    >>> tree = st.Tree.from_edges([("all", "a"), ("all", "b"), ("a", "a1"), ("a", "a2")])
    >>> p = {"all": 0.001, "a": 0.002, "b": 0.7, "a1": 0.003, "a2": 0.6}
    >>> st.focused_bh(p, tree).discoveries
    ['a1']
    """
    family = GraphFamily(pvalues, structure, alpha, unmatched, parents_needed="none")
    graph = family.graph
    is_reshaped = not graph.is_forest if reshape is None else _asks_for_reshaping(reshape)

    least_below = _least_of_descendants(graph, family.pvalues)
    threshold = _focused_threshold(family.pvalues, least_below, family.alpha, is_reshaped)
    is_significant = family.pvalues <= threshold
    has_significant_descendant = least_below <= threshold

    n_hidden = np.count_nonzero(is_significant & has_significant_descendant)
    if n_hidden:
        subject = counted(n_hidden, "more node has", "more nodes have")
        family.notes.append(f"{subject} p <= {threshold:.3g} but a descendant does too.")

    condition = ANY_DEPENDENCE if is_reshaped else POSITIVE
    guarantee = family.guarantee("Among the reported outermost nodes, FDR", condition)
    if not is_reshaped and not graph.is_forest:
        guarantee = guarantee.voided("on a DAG the proof needs reshape='by'")

    rejected = is_significant & ~has_significant_descendant
    return family.result("focused_bh", guarantee, rejected=rejected)


def _least_of_descendants(graph: Topology, pvalues: Floats) -> Floats:
    """Return the least p-value strictly below each node, and infinity for a leaf."""
    at_or_below = -graph.max_below(-pvalues)
    least = np.full(graph.n, np.inf)
    np.minimum.at(least, graph.tails, at_or_below[graph.heads])
    return least


def _focused_threshold(
    pvalues: Floats, least_below: Floats, alpha: float, is_reshaped: bool
) -> float:
    """Return the largest p-value t with n t / (outermost nodes at t) <= alpha, or -1 if none."""
    n = len(pvalues)
    candidates = np.sort(pvalues)

    # A node is significant from its own p-value on, and hidden once a descendant is too.
    hidden_from = np.sort(np.maximum(pvalues, least_below))
    n_significant = np.searchsorted(candidates, candidates, "right")
    n_hidden = np.searchsorted(hidden_from, candidates, "right")

    fdp_estimates = n * candidates / np.maximum(n_significant - n_hidden, 1)
    if is_reshaped:
        fdp_estimates *= harmonic(n)
    return float(candidates[SLACK * fdp_estimates <= alpha].max(initial=-1))
