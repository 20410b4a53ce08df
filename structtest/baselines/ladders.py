"""The inheritance procedure in closed form.

A branch is extinct once all of it is rejected, and its level then passes to its siblings. So within
a family, branches die out as in weighted Holm, with the level that each needs in place of a
p-value. That order is the family's ladder. An extra node n is the parent of the roots.
"""

from typing import NamedTuple

import numpy as np

from structures.arrays import Bools, Floats, Ints, compiled
from structures.topology import Topology


class Ladders(NamedTuple):
    """The ladder of node v takes the rungs `start[v]:start[v + 1]`."""

    order: Ints  # parents first, from the extra node
    start: Ints
    p: Floats  # by node
    weight: Floats  # by node
    member: Ints  # by rung, as are the rest: the child that stands there
    ratio: Floats  # the level at which it dies out, per unit of its weight
    alive: Floats  # its weight and that of all later rungs
    entry: Floats  # the family's level at which all earlier rungs are extinct


def climb(graph: Topology, p: Floats, weight: Floats) -> Ladders:
    order, start = np.append(graph.n, graph.order), np.append(graph.child_start, graph.n)
    member = np.append(graph.heads, np.flatnonzero(graph.parent < 0))
    ladders = Ladders(order, start, p, weight, member, *np.empty((3, graph.n)))
    _sort_rungs(ladders, np.append(p, 0))
    return ladders


def adjusted_values(graph: Topology, ladders: Ladders, most_steps: int) -> Floats | None:
    """None if that would take more steps, as it can on a very deep tree."""
    adjusted = _carry_up(ladders, graph.parent % (graph.n + 1), most_steps)
    return adjusted if len(adjusted) == graph.n else None


@compiled
def _sort_rungs(ladders: Ladders, dies_at: Floats) -> None:
    """From the leaves up. `dies_at` starts as p, and becomes the level that a branch needs."""
    order, start, _, weight, member, ratio, alive, entry = ladders
    for node in order[::-1]:
        first, stop = start[node], start[node + 1]
        for rung in range(first, stop):
            ratio[rung] = dies_at[member[rung]] / weight[member[rung]]
        if stop - first > 2 or (stop - first == 2 and ratio[first] > ratio[first + 1]):
            rungs = first + np.argsort(ratio[first:stop])
            member[first:stop], ratio[first:stop] = member[rungs], ratio[rungs]
        total = level = 0.0
        for rung in range(stop - 1, first - 1, -1):
            total += weight[member[rung]]
            alive[rung] = total
        for rung in range(first, stop):
            entry[rung] = level
            level = max(level, ratio[rung] * alive[rung])
        dies_at[node] = max(dies_at[node], level)


@compiled
def _carry_up(ladders: Ladders, parent: Ints, steps_left: int) -> Floats:
    """Turn each p-value into the level that its parent must hold, and so on up to the top."""
    order, start, p, weight, _, ratio, alive, entry = ladders
    top = len(p)
    adjusted, fork = np.zeros(top + 1), np.arange(top)
    for node in order[1:]:
        above = parent[node]
        if above < top and start[above + 1] - start[above] == 1:
            fork[node] = fork[above]  # an only child holds all that its parent does
        level, holder = p[node], fork[node]
        while level < 1 and adjusted[above] < 1:
            first, stop = start[parent[holder]], start[parent[holder] + 1]
            per_weight = level / weight[holder]
            extinct = np.searchsorted(ratio[first:stop], per_weight * (1 - 1e-13))
            rung = min(first + extinct, stop - 1)
            level, holder = max(entry[rung], per_weight * alive[rung]), parent[holder]
            steps_left -= 1
            if holder == top or level <= p[holder]:  # that ancestor needs more for itself
                break
            holder = fork[holder]
        if steps_left < 0:
            return adjusted[:0]
        adjusted[node] = max(level, adjusted[above])
    return adjusted[:top]


@compiled
def rejections(ladders: Ladders, alpha: float) -> Bools:
    """Hand alpha down from the top."""
    order, start, p, weight, member, _, alive, entry = ladders
    held = np.full(len(order), -1.0)  # by each rejected node
    held[-1] = alpha
    for node in order:
        if held[node] < 0:
            continue
        for rung in range(start[node], start[node + 1]):
            if entry[rung] <= held[node]:  # always so on the first rung
                per_weight = held[node] / alive[rung]
            share = per_weight * weight[member[rung]] * (1 + 1e-12)
            if p[member[rung]] <= share:
                held[member[rung]] = share
    return held[:-1] >= 0
