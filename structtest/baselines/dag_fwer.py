"""FWER on a DAG, under any dependence (Meijer and Goeman 2015, 2016)."""

import heapq
from typing import Literal, NamedTuple

import numpy as np

from structtest.baselines.family import ANY_DEPENDENCE, NESTED, GraphFamily
from structtest.baselines.steps import holm_adjusted
from structtest.core.hypotheses import PValues, Unmatched
from structtest.core.result import Result
from structures import DAG
from structures.arrays import Floats, Ints, check_choice, compiled


class _Links(NamedTuple):
    """The arrays of a `Topology` that the compiled loop reads."""

    child_start: Ints
    children: Ints
    parent_start: Ints
    parents: Ints
    depth: Ints


def dag_fwer(
    pvalues: PValues,
    structure: DAG,
    *,
    alpha: float = 0.05,
    method: Literal["all", "any"] = "all",
    unmatched: Unmatched = "error",
) -> Result:
    """Control the FWER on a DAG, testing from the top.

    The leaves that are not yet rejected share alpha equally, and pass it up to the nodes that are
    ready to be tested.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per node, joined by label; an array follows `structure.labels`. A node with NaN or with
        no row is untested, and its children hang from its nearest tested ancestors.
    structure : Tree or DAG
        The hierarchy of the hypotheses. It may have several roots.
    alpha : float
        The familywise error rate to control.
    method : {"all", "any"}
        Whether a node is tested once all of its parents are rejected, or once any is. "any" rejects
        the other ancestors of a discovery unseen.
    unmatched : {"error", "drop"}
        What to do with rows that are not in the structure.

    Returns
    -------
    Result
        The discoveries, their guarantee and the `adjusted` p-values.

    See Also
    --------
    structured_holm : Tests every node from the start.
    inheritance : On a tree, keeps a rejected branch's share among its nearest relatives.
    dagger : Controls the FDR from the top.

    Notes
    -----
    The FWER is at most alpha however the p-values depend on each other. "any" needs nested nulls:
    every descendant of a true null must be a true null.

    References
    ----------
    Meijer and Goeman (2015). A multiple testing method for hypotheses structured in a directed
    acyclic graph. Biometrical Journal 57.

    Examples
    --------
    >>> tree = st.Tree.from_edges([("all", "a"), ("all", "b"), ("a", "a1"), ("a", "a2")])
    >>> p = {"all": 0.001, "a": 0.002, "b": 0.7, "a1": 0.003, "a2": 0.6}
    >>> st.dag_fwer(p, tree).discoveries
    ['all', 'a', 'a1']
    """
    check_choice("method", method, ("all", "any"))
    family = GraphFamily(pvalues, structure, alpha, unmatched, parents_needed=method)
    graph = family.graph

    links = _Links(
        child_start=graph.child_start,
        children=graph.heads,
        parent_start=graph.parent_start,
        parents=graph.parents,
        depth=graph.depth,
    )
    mass = graph.sum_below(graph.is_leaf.astype(float))
    adjusted = _reject_in_turn(links, family.pvalues, mass, method == "any")

    if method == "any":
        guarantee = family.guarantee("FWER", ANY_DEPENDENCE, NESTED)
    else:
        guarantee = family.guarantee("FWER", ANY_DEPENDENCE)
    return family.result("dag_fwer", guarantee, adjusted=adjusted)


def structured_holm(
    pvalues: PValues, structure: DAG, *, alpha: float = 0.05, unmatched: Unmatched = "error"
) -> Result:
    """Control the FWER on a DAG by Holm's procedure, with each discovery rejecting its ancestors.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per node, joined by label; an array follows `structure.labels`. A node with NaN or with
        no row is untested, and its children hang from its nearest tested ancestors.
    structure : Tree or DAG
        The hierarchy of the hypotheses. It may have several roots.
    alpha : float
        The familywise error rate to control.
    unmatched : {"error", "drop"}
        What to do with rows that are not in the structure.

    Returns
    -------
    Result
        The discoveries, their guarantee and the `adjusted` p-values.

    See Also
    --------
    holm : Ignores the graph, and needs no nesting.
    dag_fwer : Tests from the top.

    Notes
    -----
    The FWER is at most alpha however the p-values depend on each other, if the nulls are nested:
    every descendant of a true null must be a true null.

    References
    ----------
    Meijer and Goeman (2016). Multiple testing of gene sets from Gene Ontology: possibilities and
    pitfalls. Briefings in Bioinformatics 17.

    Examples
    --------
    >>> tree = st.Tree.from_edges([("all", "a"), ("all", "b"), ("a", "a1"), ("a", "a2")])
    >>> p = {"all": 0.001, "a": 0.002, "b": 0.7, "a1": 0.003, "a2": 0.6}
    >>> st.structured_holm(p, tree).discoveries
    ['all', 'a', 'a1']
    """
    family = GraphFamily(pvalues, structure, alpha, unmatched, parents_needed="none")

    # A node is rejected with the first of its descendants, so it takes the least of their p-values.
    least_at_or_below = -family.graph.max_below(-family.pvalues)
    adjusted = holm_adjusted(least_at_or_below)

    guarantee = family.guarantee("FWER", ANY_DEPENDENCE, NESTED)
    return family.result("structured_holm", guarantee, adjusted=adjusted)


@compiled
def _reject_in_turn(links: _Links, pvalues: Floats, mass: Floats, any_parent: bool) -> Floats:
    """Return adjusted p-values, by rejecting the node with the least p-value per share in turn.

    Each leaf has a mass of 1, and a node passes its mass in equal parts to its unrejected parents.
    `mass` starts as what reaches each node, and is overwritten. A node's share of alpha is its mass
    over the number of unrejected leaves. With `any_parent` the masses stay fixed, and a node has
    the part of its mass that is due to rejected parents (Meijer and Goeman 2015).
    """
    child_start = links.child_start
    parent_start = links.parent_start
    n = len(pvalues)

    adjusted = np.ones(n)
    rejected = np.zeros(n, np.bool_)
    n_unrejected_parents = parent_start[1:] - parent_start[:-1]
    n_unrejected_leaves = (child_start[1:] == child_start[:-1]).sum()

    # A heap of the nodes that can be tested, by p-value per mass. Masses only grow, so a node's
    # newest entry comes out first, and the stale ones may stay.
    roots = np.flatnonzero(n_unrejected_parents == 0)
    testable = [(pvalues[root] / mass[root], int(root)) for root in roots]
    heapq.heapify(testable)

    # A heap of the nodes with mass on its way to them, deepest first, so each passes it on once.
    incoming = np.zeros(n)
    receivers = [(0, 0)][:0]  # an empty list whose type Numba can infer

    def pass_to_parents(node: int, amount: float) -> None:
        for parent in links.parents[parent_start[node] : parent_start[node + 1]]:
            if not rejected[parent]:
                if incoming[parent] == 0:
                    heapq.heappush(receivers, (-links.depth[parent], parent))
                incoming[parent] += amount

    level = 0.0
    while testable and level < 1:
        pvalue_per_mass, node = heapq.heappop(testable)
        if rejected[node]:
            continue
        level = max(level, pvalue_per_mass * n_unrejected_leaves)

        # Reject the node and its ancestors, of which some are unrejected only with `any_parent`.
        rejected[node] = True
        newly_rejected = [node]
        while newly_rejected:
            node = newly_rejected.pop()
            adjusted[node] = level
            if child_start[node] == child_start[node + 1]:
                n_unrejected_leaves -= 1

            for parent in links.parents[parent_start[node] : parent_start[node + 1]]:
                if not rejected[parent]:
                    rejected[parent] = True
                    newly_rejected.append(parent)

            for child in links.children[child_start[node] : child_start[node + 1]]:
                n_unrejected_parents[child] -= 1
                n_left = n_unrejected_parents[child]
                if any_parent or n_left == 0:
                    n_parents = parent_start[child + 1] - parent_start[child]
                    usable_mass = mass[child] * (1 - n_left / n_parents)
                    heapq.heappush(testable, (pvalues[child] / usable_mass, child))
                else:
                    # Each remaining parent's part grows from 1 / (n_left + 1) to 1 / n_left.
                    pass_to_parents(child, mass[child] / (n_left * (n_left + 1)))

        # Carry the freed mass up to the nodes that can be tested.
        while receivers:
            _, node = heapq.heappop(receivers)
            mass[node] += incoming[node]
            if n_unrejected_parents[node]:
                pass_to_parents(node, incoming[node] / n_unrejected_parents[node])
            else:
                heapq.heappush(testable, (pvalues[node] / mass[node], node))
            incoming[node] = 0
    return adjusted
