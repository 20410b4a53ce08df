"""FWER on a DAG, under any dependence (Meijer and Goeman 2015, 2016)."""

import heapq

import numpy as np

from structtest.baselines.family import ANY_DEPENDENCE, NESTED, GraphFamily
from structtest.baselines.steps import holm_adjusted
from structtest.core.hypotheses import PValues
from structtest.core.result import Result
from structures import DAG
from structures.arrays import Floats, Ints, check_choice, compiled


def dag_fwer(
    pvalues: PValues,
    structure: DAG,
    *,
    alpha: float = 0.05,
    method: str = "all",
    unmatched: str = "error",
) -> Result:
    """Test top-down, a node once "all" of its parents are rejected or once "any" is.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    structure : Tree or DAG
        P-values with labels join it by label; an array follows `structure.labels`. A node with no
        row is untested.
    alpha : float
        The error rate to control.
    method : {"all", "any"}
        "any" rejects the ancestors of a discovery unseen, so it needs nested nulls.
    unmatched : {"error", "drop"}
        What to do with rows that are not in the structure.

    Returns
    -------
    Result
        The discoveries, their guarantee, and `adjusted` values where one run serves every level.

    Notes
    -----
    The FWER holds under any dependence (Meijer and Goeman 2015).

    Examples
    --------
    >>> tree = st.Tree.from_edges([("all", "a"), ("all", "b"), ("a", "a1"), ("a", "a2")])
    >>> p = {"all": 0.001, "a": 0.002, "b": 0.7, "a1": 0.003, "a2": 0.6}
    >>> st.dag_fwer(p, tree).discoveries
    ['all', 'a', 'a1']
    """
    check_choice("method", method, ("all", "any"))
    family = GraphFamily(pvalues, structure, alpha, unmatched, needs=method)
    graph, mass = family.graph, family.graph.sum_below(family.graph.is_leaf.astype(float))
    edges = graph.child_start, graph.heads, graph.parent_start, graph.parents
    adjusted = _sequential(*edges, graph.depth, family.p, mass, method == "any")
    nested = [NESTED] if method == "any" else []
    return family.result("dag_fwer", family.promise("FWER", ANY_DEPENDENCE, *nested), adjusted)


def structured_holm(
    pvalues: PValues, structure: DAG, *, alpha: float = 0.05, unmatched: str = "error"
) -> Result:
    """Holm's procedure in which a discovery also rejects its ancestors; it needs nested nulls.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    structure : Tree or DAG
        P-values with labels join it by label; an array follows `structure.labels`. A node with no
        row is untested.
    alpha : float
        The error rate to control.
    unmatched : {"error", "drop"}
        What to do with rows that are not in the structure.

    Returns
    -------
    Result
        The discoveries, their guarantee, and `adjusted` values where one run serves every level.

    Notes
    -----
    The FWER holds under any dependence (Meijer and Goeman 2016).

    Examples
    --------
    >>> tree = st.Tree.from_edges([("all", "a"), ("all", "b"), ("a", "a1"), ("a", "a2")])
    >>> p = {"all": 0.001, "a": 0.002, "b": 0.7, "a1": 0.003, "a2": 0.6}
    >>> st.structured_holm(p, tree).discoveries
    ['all', 'a', 'a1']
    """
    family = GraphFamily(pvalues, structure, alpha, unmatched, needs="none")
    adjusted = holm_adjusted(-family.graph.max_below(-family.p))
    guarantee = family.promise("FWER", ANY_DEPENDENCE, NESTED)
    return family.result("structured_holm", guarantee, adjusted)


@compiled
def _sequential(
    down: Ints,
    children: Ints,
    up: Ints,
    parents: Ints,
    depth: Ints,
    p: Floats,
    mass: Floats,
    any_parent: bool,
) -> Floats:
    """Reject the node with the least p-value per share, update the shares, and repeat.

    A share is a node's mass over the number of unrejected leaves. Shares only grow, so a heap may
    keep stale entries.
    """
    adjusted, rejected = np.ones(len(p)), np.zeros(len(p), np.bool_)
    open_parents, gained = up[1:] - up[:-1], np.zeros(len(p))
    leaves, level = (down[1:] == down[:-1]).sum(), 0.0
    ready = [(p[node] / mass[node], int(node)) for node in np.flatnonzero(open_parents == 0)]
    heapq.heapify(ready)
    gainers = [(0, 0)][:0]  # deepest first

    def pass_up(node: int, amount: float) -> None:
        for parent in parents[up[node] : up[node + 1]]:
            if not rejected[parent]:
                if gained[parent] == 0:
                    heapq.heappush(gainers, (-depth[parent], parent))
                gained[parent] += amount

    while ready and level < 1:
        key, node = heapq.heappop(ready)
        if rejected[node]:
            continue
        level = max(level, key * leaves)
        falling, rejected[node] = [node], True
        while falling:
            node = falling.pop()
            adjusted[node], leaves = level, leaves - (down[node] == down[node + 1])
            for parent in parents[up[node] : up[node + 1]]:
                if not rejected[parent]:
                    rejected[parent] = True
                    falling.append(parent)
            for child in children[down[node] : down[node + 1]]:
                open_parents[child] = left = open_parents[child] - 1
                if any_parent or left == 0:
                    share = mass[child] * (1 - left / (up[child + 1] - up[child]))
                    heapq.heappush(ready, (p[child] / share, child))
                else:
                    pass_up(child, mass[child] / (left * (left + 1)))
        while gainers:
            node = heapq.heappop(gainers)[1]
            mass[node] += gained[node]
            if open_parents[node]:
                pass_up(node, gained[node] / open_parents[node])
            else:
                heapq.heappush(ready, (p[node] / mass[node], node))
            gained[node] = 0
    return adjusted
