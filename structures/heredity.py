"""Peeling a graph from a ranking in O(edges + n log n).

On a DAG, both loops walk the ranking once. A node that cannot go yet is passed over; when it comes
free it outranks everything not yet reached, so a heap of such nodes is always served first.
"""

import heapq

import numpy as np

from structures.arrays import Bools, Ints, compiled
from structures.topology import Topology


def peel_forest(graph: Topology, rank: Ints, untested: Bools, limit: int) -> Ints:
    """A node goes right after the best of its subtree, so one sort gives the whole order."""
    upwards = graph.order[rank[graph.order] >= 0][::-1]
    best = graph.max_below(rank.astype(float))[upwards].astype(np.intp)
    nodes: Ints = upwards[np.sort(best * graph.n + np.arange(len(upwards))) % max(graph.n, 1)]
    return nodes[np.cumsum(~untested[nodes]) <= limit] if untested.any() else nodes[:limit]


@compiled
def peel_strong(
    start: Ints, parents: Ints, ranking: Ints, rank: Ints, untested: Bools, limit: int
) -> Ints:
    """Remove the worst childless node, again and again."""
    children = np.zeros(len(rank), np.intp)
    for node in ranking:
        for parent in parents[start[node] : start[node + 1]]:
            children[parent] += 1
    peeled = np.empty(len(ranking), np.intp)
    freed = [0][:0]  # an empty list that Numba can type
    count = reached = 0
    while freed or reached < len(ranking):
        if freed:
            node = ranking[heapq.heappop(freed)]
        else:
            node = ranking[reached]
            reached += 1
            if children[node]:
                continue
        limit -= not untested[node]
        if limit < 0:
            break
        peeled[count] = node
        count += 1
        for parent in parents[start[node] : start[node + 1]]:
            children[parent] -= 1
            if children[parent] == 0 and 0 <= rank[parent] < reached:
                heapq.heappush(freed, rank[parent])
    return peeled[:count]


@compiled
def peel_weak(
    start: Ints, children: Ints, ranking: Ints, rank: Ints, untested: Bools, limit: int
) -> tuple[Ints, Ints]:
    """Remove the worst tested node that orphans no other, with the untested ones it strands."""
    support = np.zeros(len(rank), np.intp)
    for node in ranking:
        for child in children[start[node] : start[node + 1]]:
            support[child] += 1
    active = rank >= 0
    waiting = np.full(len(rank), -1)  # per node, a linked list of those that it blocks
    next_waiting = np.full(len(rank), -1)
    peeled, ends = np.empty(len(ranking), np.intp), np.empty(len(ranking), np.intp)
    freed = [0][:0]
    count = steps = reached = 0
    while steps < limit and (freed or reached < len(ranking)):
        if freed:
            node = ranking[heapq.heappop(freed)]
        else:
            node = ranking[reached]
            reached += 1
            if untested[node]:
                continue
        peeled[count] = node
        scanned, end, orphan = count, count + 1, -1
        while scanned < end:
            for child in children[start[peeled[scanned]] : start[peeled[scanned] + 1]]:
                support[child] -= 1
                if support[child] == 0 and active[child]:
                    if untested[child]:
                        peeled[end] = child
                        end += 1
                    elif orphan < 0 or rank[child] > rank[orphan]:
                        orphan = child
            scanned += 1
        if orphan >= 0:
            for kept in peeled[count:end]:
                for child in children[start[kept] : start[kept + 1]]:
                    support[child] += 1
            next_waiting[node], waiting[orphan] = waiting[orphan], node
            continue
        for gone in peeled[count:end]:
            active[gone] = False
        ends[steps] = count = end
        steps += 1
        blocked = waiting[node]
        while blocked >= 0:
            heapq.heappush(freed, rank[blocked])
            blocked = next_waiting[blocked]
    return peeled[:count], ends[:steps]
