"""Isotonic regression on a forest."""

import numpy as np

from structures.arrays import Bools, Floats, Ints, compiled
from structures.topology import Topology


def tree_isotonic(graph: Topology, values: Floats, weights: Floats, active: Bools) -> Floats:
    """The weighted least-squares fit on the active nodes in which no child exceeds its parent."""
    nodes = graph.order[active[graph.order]]
    place = np.full(graph.n + 1, -1)
    place[nodes] = np.arange(len(nodes))
    fitted = values.copy()
    fitted[nodes] = _pool(place[graph.parent[nodes]], values[nodes], weights[nodes])
    return fitted


@compiled
def _pool(parent: Ints, mean: Floats, weight: Floats) -> Floats:
    """From the leaves up, a block absorbs the best block below it while that one is better.

    The blocks below each block are kept in a skew heap, which makes this O(n log n).
    """
    n = len(parent)
    heap, left, right = np.full(n, -1), np.full(n, -1), np.full(n, -1)
    absorbed = np.zeros(n, np.bool_)

    def meld(a: int, b: int) -> int:
        root = last = -1
        while a >= 0 and b >= 0:
            if mean[a] < mean[b]:
                a, b = b, a
            if last < 0:
                root = a
            else:
                left[last] = a
            last, a = a, right[a]
            right[last] = left[last]
        if last < 0:
            return max(a, b)
        left[last] = max(a, b)
        return root

    for node in range(n - 1, -1, -1):
        while heap[node] >= 0 and mean[heap[node]] > mean[node]:
            best = heap[node]
            weight[node] += weight[best]
            mean[node] += (mean[best] - mean[node]) * weight[best] / weight[node]
            heap[node] = meld(meld(left[best], right[best]), heap[best])
            absorbed[best] = True
        if parent[node] >= 0:
            heap[parent[node]] = meld(heap[parent[node]], node)
    for node in range(n):
        if absorbed[node]:
            mean[node] = mean[parent[node]]
    return mean
