"""Where to draw the nodes of a tree or DAG."""

import numpy as np

from structures.arrays import Floats, Ints
from structures.topology import Topology


def across(graph: Topology, rank: Ints) -> Floats:
    """Each node's place along its layer, in [0, 1]. Siblings follow `rank`."""
    # Hang every node under one of its deepest parents, and give each leaf of that tree a slot.
    edges = np.lexsort((rank[graph.tails], graph.depth[graph.tails]))
    parent = np.full(graph.n, -1)
    parent[graph.heads[edges]] = graph.tails[edges]
    tree = Topology.from_parents(parent)
    width = tree.sum_below(tree.is_leaf.astype(float))
    left, free = np.zeros(graph.n), np.zeros(graph.n + 1)
    for node in np.lexsort((rank, graph.depth)).tolist():
        left[node] = free[node] = free[parent[node]]
        free[parent[node]] += width[node]
    place = (left + width / 2) / max(free[-1], 1)
    return place if graph.is_forest else _untangled(graph, place, rank)


def _untangled(graph: Topology, place: Floats, rank: Ints) -> Floats:
    """Spread each layer evenly, in the order that repeated averaging with neighbours settles on."""
    sizes = np.bincount(graph.depth)
    ends, others = np.append(graph.tails, graph.heads), np.append(graph.heads, graph.tails)
    degree = 1 + np.bincount(ends, None, graph.n)
    for _ in range(min(2000, 20 + 10**7 // len(ends))):
        place = (place + np.bincount(ends, place[others], graph.n)) / degree
        place -= (np.bincount(graph.depth, place) / sizes)[graph.depth]
        place /= np.abs(place).max() or 1
    position = np.argsort(np.lexsort((rank, place.round(9), graph.depth)))
    first = np.cumsum(sizes) - sizes
    return np.asarray((position - first[graph.depth] + 0.5) / sizes[graph.depth])
