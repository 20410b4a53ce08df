"""Peeling a graph from a ranking in O(edges + n log n).

Both loops walk the ranking once. A node that cannot go yet is passed over; when it comes free it
outranks everything not yet reached, so a heap of such nodes is always served first.
"""

import heapq

import numpy as np

from structures.arrays import Bools, Ints, compiled


@compiled
def peel_strong(
    start: Ints, parents: Ints, ranking: Ints, rank: Ints, untested: Bools, limit: int
) -> Ints:
    """Remove the worst childless node, again and again."""
    # Renumber by rank first, so that the walk reads memory in sequence.
    n = len(ranking)
    first, above = np.zeros(n + 1, np.int32), np.empty(len(parents), np.int32)
    for node in range(len(rank)):
        if rank[node] >= 0:
            first[rank[node] + 1] = start[node + 1] - start[node]
    for place in range(n):
        first[place + 1] += first[place]
    children = np.zeros(n + 1, np.int32)  # the last stands for parents that have gone
    for node in range(len(rank)):
        for k in range(start[node + 1] - start[node] if rank[node] >= 0 else 0):
            above[first[rank[node]] + k] = parent = rank[parents[start[node] + k]]
            children[parent] += 1
    peeled, any_untested = np.empty(n, np.intp), untested.any()
    freed = [0][:0]  # an empty list that Numba can type
    count = reached = 0
    while freed or reached < n:
        if freed:
            place = heapq.heappop(freed)
        else:
            place = reached
            reached += 1
            if children[place]:
                continue
        limit -= not (any_untested and untested[ranking[place]])
        if limit < 0:
            break
        peeled[count] = ranking[place]
        count += 1
        for edge in range(first[place], first[place + 1]):
            children[above[edge]] -= 1
            if children[above[edge]] == 0 and 0 <= above[edge] < reached:
                heapq.heappush(freed, above[edge] + 0)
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
