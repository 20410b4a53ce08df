"""Procedures that run BH in each family of siblings whose parent was rejected."""

from collections.abc import Sequence

import numpy as np

from structtest.baselines.family import INDEPENDENT, GraphFamily
from structtest.baselines.steps import bh_adjusted, bh_within
from structtest.core.doubts import Empty
from structtest.core.hypotheses import PValues
from structtest.core.result import Result
from structtest.core.wording import counted, option
from structures import DAG
from structures.arrays import Bools, Floats, Ints, check_choice, check_fraction, compiled

_BOUND = 2.88  # Yekutieli's bound on the whole tree's FDR, in units of each family's level
_INDEPENDENT_LEAVES = "the leaves' p-values are independent"


def yekutieli(
    pvalues: PValues,
    structure: DAG,
    *,
    alpha: float = 0.1,
    divisor: float = 2.88,
    unmatched: str = "error",
) -> Result:
    """Hierarchical FDR (Yekutieli 2008), for independent p-values at all nodes.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    structure : Tree or DAG
        P-values with labels join it by label; an array follows `structure.labels`. A node with no
        row is untested.
    alpha : float
        The error rate to control.
    divisor : float
        Each family is tested at alpha / divisor. Only the default makes alpha a bound for the tree.
    unmatched : {"error", "drop"}
        What to do with rows that are not in the structure.

    Returns
    -------
    Result
        The discoveries, their guarantee, and `adjusted` values where one run serves every level.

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
    adjusted = family.graph.max_above(divisor * bh_within(family.graph.parent, family.p))
    condition = f"{INDEPENDENT} (so not for parents computed from their children)"
    guarantee = family.promise("FDR", condition).amend(level=min(_BOUND * alpha / divisor, 1))
    return family.result("yekutieli", guarantee, adjusted)


def treebh(
    pvalues: PValues,
    structure: DAG,
    *,
    alpha: float = 0.1,
    combine: str = "simes",
    q: Sequence[float] | None = None,
    unmatched: str = "error",
) -> Result:
    """TreeBH (Bogomolov, Peterson, Benjamini and Sabatti 2021), from p-values at the leaves.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    structure : Tree or DAG
        P-values with labels join it by label; an array follows `structure.labels`. A node with no
        row is untested.
    alpha : float
        The error rate to control.
    combine : {"simes", "fisher"}
        How an inner node's p-value combines those of its children.
    q : sequence of float, optional
        A target for each depth, roots first, in place of alpha.
    unmatched : {"error", "drop"}
        What to do with rows that are not in the structure.

    Returns
    -------
    Result
        The discoveries, their guarantee, and `adjusted` values where one run serves every level.

    Notes
    -----
    It controls a selective FDR at each depth, not the FDR over all nodes.

    Examples
    --------
    >>> tree = st.Tree.from_edges([("all", "a"), ("all", "b"), ("a", "a1"), ("a", "a2")])
    >>> p = {"a1": 0.001, "a2": 0.6, "b": 0.7}
    >>> sorted(st.treebh(p, tree).discoveries)
    ['a', 'a1', 'all']
    """
    check_choice("combine", combine, ("simes", "fisher"))
    family = GraphFamily(pvalues, structure, alpha, unmatched, forest=True, fill_inner=True)
    graph, depths = family.graph, int(family.graph.depth.max(initial=-1)) + 1
    targets = np.array([check_fraction("q", x) for x in q]) if q is not None else None
    if targets is not None and len(targets) < depths:
        raise ValueError(f"q needs a target for each of {depths} depths; got {len(targets)}")
    if ignored := np.count_nonzero(~np.isnan(family.p) & ~graph.is_leaf):
        nodes = counted(ignored, "inner node")
        family.notes.append(f"The p-values given for {nodes} were not used.")
    p = _combine(graph.order, graph.child_start, graph.heads, family.p.copy(), combine == "fisher")
    levels = np.full(family.n, family.alpha) if targets is None else targets[graph.depth]
    rejected = _descend(graph.order, graph.parent, bh_within(graph.parent, p), levels)
    if inner := np.count_nonzero(~graph.is_leaf):
        family.notes.append(f"Combined from their children: {counted(inner, 'inner node')}.")
    if not rejected.any() and (flat := bh_adjusted(p[graph.is_leaf]).min(initial=1)) <= alpha:
        why = (
            f"Nothing was rejected, though the leaves together have p = {flat:.2g}: evidence is "
            f"diluted at each of the tree's {depths:,} levels of depth. Try "
            f"{option('aggregate', 'simes')} with {option('method', 'dagger')}."
        )
        family.notes.append(Empty(why))
    guarantee = family.promise("At each depth, the selective FDR", _INDEPENDENT_LEAVES).amend(
        "It averages the share of false discoveries over the selected families, and is not the "
        "FDR over all nodes.",
        *([] if q is None else [f"The levels by depth are {list(q)}."]),
        level=float(levels.max(initial=0)) or family.alpha,
    )
    return family.result("treebh", guarantee, rejected, columns={"pvalue": p})


@compiled
def _combine(order: Ints, start: Ints, children: Ints, p: Floats, fisher: bool) -> Floats:
    for node in order[::-1]:
        k = start[node + 1] - start[node]
        if k == 1:
            p[node] = p[children[start[node]]]
        elif k:
            values = p[children[start[node] : start[node + 1]]]
            if fisher and values.min() > 0:  # the chi-square tail as a Poisson sum
                x = -np.log(values).sum()
                term = total = -x
                for j in range(1, k):
                    term += np.log(x / j)
                    total = np.logaddexp(total, term)
                p[node] = min(np.exp(total), 1)
            elif k == 2:
                p[node] = min(2 * values.min(), values.max())
            else:
                p[node] = (values[np.argsort(values)] * k / np.arange(1, k + 1)).min()
    return p


@compiled
def _descend(order: Ints, parent: Ints, within: Floats, levels: Floats) -> Bools:
    """Families are indexed by their parent, and the roots' by the extra last place."""
    n = len(order)
    rejected, sizes, found = np.zeros(n, np.bool_), np.zeros(n + 1), np.zeros(n + 1)
    scale = np.ones(n + 1)
    for node in order:
        up = parent[node]
        sizes[up] += 1
        if up < 0 or rejected[up]:
            if up >= 0:  # the parent's depth is complete, since `order` goes by depth
                scale[up] = scale[parent[up]] * found[parent[up]] / sizes[parent[up]]
            rejected[node] = within[node] <= levels[node] * scale[up]
            found[up] += rejected[node]
    return rejected
