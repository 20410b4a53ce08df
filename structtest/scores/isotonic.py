"""Isotonic regression on a forest."""

import numpy as np

from structures.arrays import Bools, Floats, Ints, compiled
from structures.topology import Topology


def tree_isotonic(graph: Topology, values: Floats, weights: Floats, active: Bools) -> Floats:
    """Return the weighted least-squares fit to `values` in which no child exceeds its parent.

    Only the active nodes are fitted. The others keep their values.
    """
    nodes = graph.order[active[graph.order]]
    place = np.full(graph.n + 1, -1)  # the extra entry keeps a root's parent at -1
    place[nodes] = np.arange(len(nodes))
    parent = place[graph.parent[nodes]]

    fitted = values.copy()
    fitted[nodes] = _pool_violators(parent, values[nodes], weights[nodes])
    return fitted


@compiled
def _pool_violators(parent: Ints, mean: Floats, weight: Floats) -> Floats:
    """Return the isotonic fit on a forest with parents first, overwriting `mean` and `weight`.

    A block is a connected set of nodes with one fitted value, and is named by its top node. From
    the leaves up, a block absorbs the highest block below it while that one is higher than itself.
    The blocks below each block are kept in a skew heap, which makes this O(n log n).
    """
    n = len(parent)
    heap = np.full(n, -1)  # the root of each block's heap, or -1 if that is empty
    left = np.full(n, -1)
    right = np.full(n, -1)
    is_absorbed = np.zeros(n, np.bool_)

    def meld(first: int, second: int) -> int:
        """Merge two heaps along their right spines, and return the root."""
        root = -1
        last = -1
        while first >= 0 and second >= 0:
            if mean[first] < mean[second]:
                first, second = second, first
            if last < 0:
                root = first
            else:
                left[last] = first
            last = first
            first = right[last]
            right[last] = left[last]  # children change sides, which keeps the spines short

        rest = max(first, second)
        if last < 0:
            return rest
        left[last] = rest
        return root

    for node in range(n - 1, -1, -1):
        while heap[node] >= 0 and mean[heap[node]] > mean[node]:
            highest = heap[node]
            weight[node] += weight[highest]
            mean[node] += (mean[highest] - mean[node]) * weight[highest] / weight[node]
            is_absorbed[highest] = True

            # The blocks below the absorbed one are now directly below this one.
            others = meld(left[highest], right[highest])
            heap[node] = meld(others, heap[highest])
        if parent[node] >= 0:
            heap[parent[node]] = meld(heap[parent[node]], node)

    for node in range(n):
        if is_absorbed[node]:
            mean[node] = mean[parent[node]]
    return mean
