"""The inheritance procedure (Goeman and Finos 2012) in closed form.

A branch is extinct once all of it is rejected, and its level then passes to its siblings. So within
a family of siblings, branches die out as in weighted Holm, with the level that each needs in place
of a p-value. That order is the family's ladder, and each sibling stands on one rung of it. The
nodes are 0..n-1, and an extra node n is the parent of the roots.
"""

from typing import NamedTuple

import numpy as np

from structures.arrays import Bools, Floats, Ints, compiled
from structures.topology import Topology

# Both let numbers that are equal on paper count as equal despite rounding.
_JUST_BELOW = 1 - 1e-13
_JUST_ABOVE = 1 + 1e-12


class Ladders(NamedTuple):
    """The ladders of a tree. That of node v's children takes the rungs `start[v]:start[v + 1]`."""

    order: Ints  # the nodes with parents first, from the extra node
    start: Ints

    # By node.
    pvalues: Floats
    weights: Floats

    # By rung.
    child: Ints  # the node that stands there
    extinct_at: Floats  # the level at which its branch dies out, per unit of its weight
    living_weight: Floats  # its weight and that of all later rungs
    entry_level: Floats  # the family's level at which all earlier rungs are extinct


def build_ladders(graph: Topology, pvalues: Floats, weights: Floats) -> Ladders:
    """Return the ladders of a forest, given each node's p-value and the weight of its leaves."""
    roots = np.flatnonzero(graph.parent < 0)
    ladders = Ladders(
        order=np.append(graph.n, graph.order),
        start=np.append(graph.child_start, graph.n),
        pvalues=pvalues,
        weights=weights,
        child=np.append(graph.heads, roots),
        extinct_at=np.empty(graph.n),
        living_weight=np.empty(graph.n),
        entry_level=np.empty(graph.n),
    )
    _fill_rungs(ladders, np.append(pvalues, 0))
    return ladders


def adjusted_values(graph: Topology, ladders: Ladders, most_steps: int) -> Floats | None:
    """Return the adjusted p-values, or None if they take more steps, as on a very deep tree."""
    parents = np.where(graph.parent < 0, graph.n, graph.parent)
    adjusted = _carry_up(ladders, parents, most_steps)
    return adjusted if len(adjusted) == graph.n else None


@compiled
def _fill_rungs(ladders: Ladders, branch_level: Floats) -> None:
    """Sort each ladder and fill in its rungs, from the leaves up.

    `branch_level` starts as each node's p-value, and becomes the level that the node must hold for
    its whole branch to be rejected.
    """
    child = ladders.child
    extinct_at = ladders.extinct_at

    for node in ladders.order[::-1]:
        first, stop = ladders.start[node], ladders.start[node + 1]
        for rung in range(first, stop):
            extinct_at[rung] = branch_level[child[rung]] / ladders.weights[child[rung]]

        # Sorting allocates memory, which a pair that is already in order is spared.
        n_rungs = stop - first
        if n_rungs > 2 or (n_rungs == 2 and extinct_at[first] > extinct_at[first + 1]):
            rungs = first + np.argsort(extinct_at[first:stop])
            child[first:stop] = child[rungs]
            extinct_at[first:stop] = extinct_at[rungs]

        weight = 0.0
        for rung in range(stop - 1, first - 1, -1):
            weight += ladders.weights[child[rung]]
            ladders.living_weight[rung] = weight

        # This is weighted Holm: a rung's branch shares the family's level with all later ones.
        level = 0.0
        for rung in range(first, stop):
            ladders.entry_level[rung] = level
            level = max(level, extinct_at[rung] * ladders.living_weight[rung])
        branch_level[node] = max(branch_level[node], level)


@compiled
def _carry_up(ladders: Ladders, parents: Ints, steps_left: int) -> Floats:
    """Return the adjusted p-values, or an empty array if the steps run out.

    Each p-value is turned into the level that the node's parent must hold, and so on up to the top.
    """
    start = ladders.start
    top = len(ladders.pvalues)
    adjusted = np.zeros(top + 1)

    # An only child holds all that its parent does, so a chain of them is crossed in one step.
    chain_head = np.arange(top)

    for node in ladders.order[1:]:
        parent = parents[node]
        if parent < top and start[parent + 1] - start[parent] == 1:
            chain_head[node] = chain_head[parent]

        # For the node to be rejected, `holder` must hold `level`.
        level = ladders.pvalues[node]
        holder = chain_head[node]
        while level < 1 and adjusted[parent] < 1:
            above = parents[holder]
            first, stop = start[above], start[above + 1]

            # The siblings that die out at a lower level per weight have left their shares.
            per_weight = level / ladders.weights[holder]
            n_extinct = np.searchsorted(ladders.extinct_at[first:stop], per_weight * _JUST_BELOW)
            rung = min(first + n_extinct, stop - 1)
            level = max(ladders.entry_level[rung], per_weight * ladders.living_weight[rung])
            steps_left -= 1

            # If that ancestor needs more for itself, the parent's adjusted value covers the rest.
            if above == top or level <= ladders.pvalues[above]:
                break
            holder = chain_head[above]

        if steps_left < 0:
            return adjusted[:0]
        adjusted[node] = max(level, adjusted[parent])
    return adjusted[:top]


@compiled
def rejections(ladders: Ladders, alpha: float) -> Bools:
    """Return the nodes rejected at one level, by handing it down from the top in a single pass."""
    level_held = np.full(len(ladders.order), -1.0)  # negative for a node that is not rejected
    level_held[-1] = alpha

    for node in ladders.order:
        if level_held[node] < 0:
            continue

        for rung in range(ladders.start[node], ladders.start[node + 1]):
            # This always holds on the first rung. Past the last on which it holds nothing more dies
            # out, and the level per weight stays as it is.
            if ladders.entry_level[rung] <= level_held[node]:
                per_weight = level_held[node] / ladders.living_weight[rung]

            child = ladders.child[rung]
            level = per_weight * ladders.weights[child] * _JUST_ABOVE
            if ladders.pvalues[child] <= level:
                level_held[child] = level
    return level_held[:-1] >= 0
