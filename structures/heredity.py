"""Peeling a graph from a ranking in O(edges + n log n).

On a DAG, both loops walk the ranking once. A node that cannot go yet is passed over; when it comes
free it outranks everything not yet reached, so a heap of such nodes is always served first.

`ranking` lists the active nodes, worst first. `rank` gives each node's place in that list, and -1
if it is not active. `limit` is how many tested nodes may go; untested ones do not count.
"""

import heapq

import numpy as np

from structures.arrays import Bools, Ints, compiled
from structures.topology import Topology


def peel_forest(graph: Topology, rank: Ints, untested: Bools, limit: int) -> Ints:
    """Return the nodes of a forest in the order of removal.

    A node goes right after the best of its subtree, so one sort gives the whole order.
    """
    upwards = graph.order[rank[graph.order] >= 0][::-1]
    best_below = graph.max_below(rank.astype(float))[upwards].astype(np.intp)

    # One key sorts by the best rank below, and then puts children before their parents.
    keys = best_below * graph.n + np.arange(len(upwards))
    nodes: Ints = upwards[np.sort(keys) % max(graph.n, 1)]

    if not untested.any():
        return nodes[:limit]
    return nodes[np.cumsum(~untested[nodes]) <= limit]


@compiled
def peel_strong(
    start: Ints, parents: Ints, ranking: Ints, rank: Ints, untested: Bools, limit: int
) -> Ints:
    """Remove the worst childless node, again and again, and return the nodes in that order."""
    active_children = np.zeros(len(rank), np.intp)
    for node in ranking:
        for parent in parents[start[node] : start[node + 1]]:
            active_children[parent] += 1

    peeled = np.empty(len(ranking), np.intp)
    count = 0
    freed = [0][:0]  # a heap of ranks, as an empty list that Numba can type
    reached = 0
    while freed or reached < len(ranking):
        if freed:
            node = ranking[heapq.heappop(freed)]
        else:
            node = ranking[reached]
            reached += 1
            if active_children[node]:
                continue

        if not untested[node]:
            limit -= 1
        if limit < 0:
            break
        peeled[count] = node
        count += 1

        for parent in parents[start[node] : start[node + 1]]:
            active_children[parent] -= 1
            if active_children[parent] == 0 and 0 <= rank[parent] < reached:
                heapq.heappush(freed, rank[parent])
    return peeled[:count]


@compiled
def peel_weak(
    start: Ints, children: Ints, ranking: Ints, rank: Ints, untested: Bools, limit: int
) -> tuple[Ints, Ints]:
    """Remove the worst tested node that orphans no other, with the untested ones it strands.

    Return the nodes in the order of removal, and where in that array each step ends.
    """
    active = rank >= 0
    active_parents = np.zeros(len(rank), np.intp)
    for node in ranking:
        for child in children[start[node] : start[node + 1]]:
            active_parents[child] += 1

    # Each node heads a linked list of those that cannot go until it has.
    first_waiting = np.full(len(rank), -1)
    next_waiting = np.full(len(rank), -1)

    peeled = np.empty(len(ranking), np.intp)
    count = 0
    ends = np.empty(len(ranking), np.intp)
    steps = 0
    freed = [0][:0]  # a heap of ranks, as an empty list that Numba can type
    reached = 0
    while steps < limit and (freed or reached < len(ranking)):
        if freed:
            node = ranking[heapq.heappop(freed)]
        else:
            node = ranking[reached]
            reached += 1
            if untested[node]:
                continue

        # Try the step, as peeled[count:end], and find the best tested node that it would orphan.
        peeled[count] = node
        end = count + 1
        scanned = count
        orphan = -1
        while scanned < end:
            leaving = peeled[scanned]
            for child in children[start[leaving] : start[leaving + 1]]:
                active_parents[child] -= 1
                if active_parents[child] == 0 and active[child]:
                    if untested[child]:
                        peeled[end] = child
                        end += 1
                    elif orphan < 0 or rank[child] > rank[orphan]:
                        orphan = child
            scanned += 1

        # If there is one, undo the step, and try again when that node has gone.
        if orphan >= 0:
            for kept in peeled[count:end]:
                for child in children[start[kept] : start[kept + 1]]:
                    active_parents[child] += 1
            next_waiting[node] = first_waiting[orphan]
            first_waiting[orphan] = node
            continue

        for gone in peeled[count:end]:
            active[gone] = False
        count = end
        ends[steps] = end
        steps += 1

        waiting = first_waiting[node]
        while waiting >= 0:
            heapq.heappush(freed, rank[waiting])
            waiting = next_waiting[waiting]
    return peeled[:count], ends[:steps]
