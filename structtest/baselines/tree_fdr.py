"""Procedures that run BH in each family of siblings whose parent was rejected."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from structtest.baselines.family import INDEPENDENT, GraphFamily
from structtest.baselines.steps import bh_adjusted, bh_within
from structtest.core.doubts import Empty
from structtest.core.guarantee import Guarantee
from structtest.core.hypotheses import PValues, Unmatched
from structtest.core.result import Result
from structtest.core.wording import counted, option
from structures import DAG
from structures.arrays import Bools, Floats, Ints, check_choice, check_fraction, compiled

# The whole tree's FDR is at most 2 x 1.44 times the level in each family (Yekutieli 2008).
_YEKUTIELI_BOUND = 2.88


def yekutieli(
    pvalues: PValues,
    structure: DAG,
    *,
    alpha: float = 0.1,
    divisor: float = 2.88,
    unmatched: Unmatched = "error",
) -> Result:
    """Control the FDR on a tree by BH on the roots, and on the children of each discovery.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per node, joined by label; an array follows `structure.labels`. A node with NaN or with
        no row is untested, and its children hang from its nearest tested ancestors.
    structure : Tree
        The hierarchy of the hypotheses. It may have several roots.
    alpha : float
        With the default `divisor`, the false discovery rate to control.
    divisor : float
        Each family of siblings is tested at alpha / divisor.
    unmatched : {"error", "drop"}
        What to do with rows that are not in the structure.

    Returns
    -------
    Result
        The discoveries, their guarantee and the `adjusted` p-values.

    See Also
    --------
    treebh : Takes p-values at the leaves alone.
    lynch_guo : Allows dependence.

    Notes
    -----
    The FDR over all nodes is at most 2.88 alpha / divisor, if the p-values at all nodes are
    independent. Those of parents that were computed from their children are not.

    References
    ----------
    Yekutieli (2008). Hierarchical false discovery rate-controlling methodology. JASA 103.

    Examples
    --------
    >>> tree = st.Tree.from_edges([("all", "a"), ("all", "b"), ("a", "a1"), ("a", "a2")])
    >>> p = {"all": 0.001, "a": 0.002, "b": 0.7, "a1": 0.003, "a2": 0.6}
    >>> st.yekutieli(p, tree).discoveries
    ['all', 'a', 'a1']
    """
    if not 0 < divisor < np.inf:
        raise ValueError(f"divisor must be positive; got {divisor}")
    family = GraphFamily(pvalues, structure, alpha, unmatched, forest=True)
    family.warn_if_aggregated()

    # A node is rejected once it and each of its ancestors pass among their siblings.
    among_siblings = bh_within(family.graph.parent, family.pvalues)
    adjusted = family.graph.max_above(divisor * among_siblings)

    condition = f"{INDEPENDENT} (so not for parents computed from their children)"
    bound = min(_YEKUTIELI_BOUND * alpha / divisor, 1)
    guarantee = family.guarantee("FDR", condition).amend(level=bound)
    return family.result("yekutieli", guarantee, adjusted=adjusted)


def treebh(
    pvalues: PValues,
    structure: DAG,
    *,
    alpha: float = 0.1,
    combine: Literal["simes", "fisher"] = "simes",
    q: Sequence[float] | None = None,
    unmatched: Unmatched = "error",
) -> Result:
    """Find the clades of a tree that hold signals by TreeBH, from p-values at the leaves.

    The p-values are combined upwards. Then BH is run on the roots and on the children of each
    discovery, at a level lowered by the share of discoveries in each family above.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per leaf, joined by label; an array follows `structure.labels`. A p-value at a node
        with tested descendants is not used.
    structure : Tree
        The hierarchy of the hypotheses. It may have several roots.
    alpha : float
        The selective false discovery rate to control at each depth.
    combine : {"simes", "fisher"}
        How an inner node's p-value combines those of its children.
    q : sequence of float, optional
        A target for each depth, roots first, in place of alpha.
    unmatched : {"error", "drop"}
        What to do with rows that are not in the structure.

    Returns
    -------
    Result
        The discoveries and their guarantee. There are no adjusted p-values.
        The table shows the combined p-values.

    See Also
    --------
    yekutieli : Takes a p-value of its own at every node.
    aggregate : Combines the leaves' p-values for another procedure, such as `dagger`.

    Notes
    -----
    If the leaves' p-values are independent, the selective FDR at each depth is at most its target.
    That rate averages the share of false discoveries over the selected families. It is not the FDR
    over all nodes.

    References
    ----------
    Bogomolov, Peterson, Benjamini and Sabatti (2021). Hypotheses on a tree: new error rates and
    testing strategies. Biometrika 108.

    Examples
    --------
    >>> tree = st.Tree.from_edges([("all", "a"), ("all", "b"), ("a", "a1"), ("a", "a2")])
    >>> p = {"a1": 0.001, "a2": 0.6, "b": 0.7}
    >>> sorted(st.treebh(p, tree).discoveries)
    ['a', 'a1', 'all']
    """
    check_choice("combine", combine, ("simes", "fisher"))
    family = GraphFamily(pvalues, structure, alpha, unmatched, forest=True, with_ancestors=True)
    graph = family.graph
    targets = _targets_by_node(family, q)

    combined = _combine_children(
        graph.order, graph.child_start, graph.heads, family.pvalues.copy(), combine == "fisher"
    )
    among_siblings = bh_within(graph.parent, combined)
    rejected = _test_downwards(graph.order, graph.parent, among_siblings, targets)

    family.notes += _treebh_notes(family, combined, rejected)
    guarantee = _treebh_guarantee(family, targets, q)
    return family.result("treebh", guarantee, rejected=rejected, columns={"pvalue": combined})


def _n_depths(family: GraphFamily) -> int:
    """Return the number of depths that the family's nodes occupy."""
    return int(family.graph.depth.max(initial=-1)) + 1


def _targets_by_node(family: GraphFamily, by_depth: Sequence[float] | None) -> Floats:
    """Return the target of each node's depth, which is alpha unless the user gave one for each."""
    if by_depth is None:
        return np.full(family.n, family.alpha)

    targets = np.array([check_fraction("q", target) for target in by_depth])
    n_depths = _n_depths(family)
    if len(targets) < n_depths:
        raise ValueError(f"q needs a target for each of {n_depths} depths; got {len(targets)}")
    return np.asarray(targets[family.graph.depth])


def _treebh_notes(family: GraphFamily, combined: Floats, rejected: Bools) -> list[str]:
    """Return notes on what was combined, and on signals that the depth of the tree has hidden."""
    is_leaf = family.graph.is_leaf
    notes = []

    n_ignored = np.count_nonzero(~np.isnan(family.pvalues) & ~is_leaf)
    if n_ignored:
        notes.append(f"The p-values given for {counted(n_ignored, 'inner node')} were not used.")

    n_inner = np.count_nonzero(~is_leaf)
    if n_inner:
        notes.append(f"Combined from their children: {counted(n_inner, 'inner node')}.")

    if not rejected.any():
        # The least BH-adjusted value is Simes' p-value for all the leaves at once.
        overall = bh_adjusted(combined[is_leaf]).min(initial=1)
        if overall <= family.alpha:
            reason = (
                f"Nothing was rejected, though the leaves together have p = {overall:.2g}: "
                f"evidence is diluted at each of the tree's {_n_depths(family):,} levels of depth. "
                f"Try {option('aggregate', 'simes')} with {option('method', 'dagger')}."
            )
            notes.append(Empty(reason))
    return notes


def _treebh_guarantee(
    family: GraphFamily, targets: Floats, by_depth: Sequence[float] | None
) -> Guarantee:
    """Return TreeBH's guarantee, at the largest of the nodes' targets."""
    remarks = [
        "It averages the share of false discoveries over the selected families, and is not the "
        "FDR over all nodes."
    ]
    if by_depth is not None:
        remarks.append(f"The levels by depth are {list(by_depth)}.")

    level = float(targets.max()) if family.n else family.alpha
    guarantee = family.guarantee(
        "At each depth, the selective FDR", "the leaves' p-values are independent"
    )
    return guarantee.amend(*remarks, level=level)


@compiled
def _combine_children(
    order: Ints, child_start: Ints, children: Ints, pvalues: Floats, by_fisher: bool
) -> Floats:
    """Overwrite each inner node's p-value with a combination of its children's, from the leaves up.

    The combination is Fisher's or else Simes'. With a p-value of 0 among the children both give 0.
    """
    for node in order[::-1]:
        first, stop = child_start[node], child_start[node + 1]
        n_children = stop - first
        if n_children == 0:
            continue
        if n_children == 1:
            pvalues[node] = pvalues[children[first]]
            continue

        values = pvalues[children[first:stop]]
        if by_fisher and values.min() > 0:
            # The tail of a chi-square with 2k degrees of freedom is the chance that a Poisson count
            # is below k. Its terms are summed as logarithms, so that they do not underflow.
            poisson_mean = -np.log(values).sum()
            log_term = -poisson_mean
            log_total = log_term
            for count in range(1, n_children):
                log_term += np.log(poisson_mean / count)
                log_total = np.logaddexp(log_total, log_term)
            pvalues[node] = min(np.exp(log_total), 1)
        elif n_children == 2:  # Simes' p-value with no sorting, as most phylogenies are binary
            pvalues[node] = min(2 * values.min(), values.max())
        else:
            ascending = values[np.argsort(values)]
            pvalues[node] = (ascending * n_children / np.arange(1, n_children + 1)).min()
    return pvalues


@compiled
def _test_downwards(order: Ints, parents: Ints, among_siblings: Floats, targets: Floats) -> Bools:
    """Return TreeBH's rejections, given each node's BH-adjusted p-value among its siblings.

    A family of siblings is indexed by its parent. The roots' is -1, an extra last place.
    """
    n = len(order)
    rejected = np.zeros(n, np.bool_)
    family_size = np.zeros(n + 1)
    n_rejected = np.zeros(n + 1)
    scale = np.ones(n + 1)  # the product of the shares rejected in the families above

    for node in order:
        parent = parents[node]
        family_size[parent] += 1

        if parent >= 0:
            if not rejected[parent]:
                continue
            # The parent's own family is finished, since `order` goes by depth.
            above = parents[parent]
            scale[parent] = scale[above] * n_rejected[above] / family_size[above]

        rejected[node] = among_siblings[node] <= targets[node] * scale[parent]
        n_rejected[parent] += rejected[node]
    return rejected
