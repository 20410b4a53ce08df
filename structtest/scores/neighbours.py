"""Each hypothesis's nearest tested neighbours, among points or along the edges of a graph.

Both searches return an array of shape (n, count). A row lists positions, nearest first and without
the node itself, and is filled up with -1. Ties go by `tie_order`, and so never by row.
"""

import numpy as np
from numpy.typing import NDArray

from structures.arrays import Bools, Floats, Ints, compiled

Neighbours = NDArray[np.int32]  # half the memory of `Ints`, and every EM step reads all of it

# A search gives up after this many edges for each neighbour sought, so that a hub among untested
# nodes costs no more than another node. A lattice needs 4, and one with diagonals 8.
_EDGES_PER_NEIGHBOUR = 20


def nearest_points(points: Floats, tested: Bools, tie_order: Ints, count: int) -> Neighbours:
    """Return the tested points that are nearest to each point."""
    from scipy.spatial import KDTree

    sources = tie_order[tested[tie_order]]
    ranks = range(1, min(count + 1, len(sources)) + 1)
    _, positions = KDTree(points[sources]).query(points, ranks)
    found = sources[positions]

    # A tested point finds itself, which is why one more was sought than is kept.
    is_other = found != np.arange(len(points))[:, None]
    is_kept = is_other & (np.cumsum(is_other, axis=1) <= count)
    nearest = np.full((len(points), count), -1, np.int32)
    nearest[np.arange(count) < is_kept.sum(axis=1)[:, None]] = found[is_kept]
    return nearest


def nearest_nodes(edges: Ints, tested: Bools, tie_order: Ints, count: int) -> Neighbours:
    """Return the tested nodes that are fewest edges from each tested node.

    Paths may pass through untested nodes, whose own rows are empty.
    """
    n = len(tested)

    # Tested neighbours are listed first, so that a search meets them before it gives up.
    by_rank = tie_order[np.argsort(~tested[tie_order], kind="stable")]
    rank = np.empty(n, np.intp)
    rank[by_rank] = np.arange(n)
    tails = np.concatenate([edges[:, 0], edges[:, 1]])
    heads = np.concatenate([edges[:, 1], edges[:, 0]])
    adjacent = by_rank[np.sort(tails * n + rank[heads]) % n]
    start = np.append(0, np.cumsum(np.bincount(tails, minlength=n)))

    # Where few nodes are tested, each search may go further, and the total stays linear in n.
    budget = _EDGES_PER_NEIGHBOUR * count * n // max(int(tested.sum()), 1)
    nearest = np.full((n, count), -1, np.int32)
    _search_breadth_first(start, adjacent, tested, budget, nearest)
    return nearest


@compiled
def _search_breadth_first(
    start: Ints, adjacent: Ints, tested: Bools, budget: int, nearest: Neighbours
) -> None:
    """Fill each tested node's row of `nearest`, by a search of at most `budget` edges."""
    n, count = nearest.shape
    reached_from = np.full(n, -1)
    queue = np.empty(n, np.intp)
    for source in np.flatnonzero(tested):
        reached_from[source] = source
        queue[0] = source
        front, back = 0, 1
        found = 0
        edges_left = budget

        while front < back and found < count and edges_left > 0:
            first = start[queue[front]]
            stop = min(start[queue[front] + 1], first + edges_left)
            edges_left -= stop - first
            front += 1
            for edge in range(first, stop):
                node = adjacent[edge]
                if reached_from[node] == source:
                    continue
                reached_from[node] = source
                queue[back] = node
                back += 1
                if tested[node]:
                    nearest[source, found] = node
                    found += 1
                    if found == count:
                        break


@compiled
def neighbourhood_means(nearest: Neighbours, values: Floats, sizes: Ints, absent: float) -> Floats:
    """Return the mean value of each node's first neighbours, with a row for each rising size.

    Each neighbour that a node lacks counts as `absent`.
    """
    padded = np.append(values, absent)  # which -1 then selects
    means = np.empty((len(sizes), len(nearest)))
    for node in range(len(nearest)):
        total = 0.0
        first = 0
        for scale, size in enumerate(sizes):
            for place in range(first, size):
                total += padded[nearest[node, place]]
            means[scale, node] = total / size
            first = size
    return means
