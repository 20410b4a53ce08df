"""Where to draw the nodes of a tree, a DAG or an undirected graph."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from structures.arrays import Floats, Ints
from structures.network import Graph
from structures.topology import Topology

_PIVOTS = 30  # Brandes and Pich find 25 to 50 enough, whatever the size of the graph
_MOST_RELAXED = 300  # nodes of a component; a round of relaxing costs their square
_MOST_ROUNDS = 100  # by then a small graph's picture no longer changes to the eye
_PAIRS = 10**7  # of nodes, over all rounds and components: about half a second
_MOST_SHAPED = 200  # components, of which each costs milliseconds; smaller ones are rings
_GAP = 1.0  # between components, in lengths of an edge
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def across(graph: Topology, rank: Ints) -> Floats:
    """Return each node's place along its layer, in [0, 1]. Siblings follow `rank`."""
    # Hang every node under one of its deepest parents, and give each leaf of that tree a slot.
    edges = np.lexsort((rank[graph.tails], graph.depth[graph.tails]))
    parent = np.full(graph.n, -1)
    parent[graph.heads[edges]] = graph.tails[edges]
    tree = Topology.from_parents(parent)
    width = tree.sum_below(tree.is_leaf.astype(float))

    # Each node takes the next free stretch of its parent's. The roots share the last entry's.
    left = np.zeros(graph.n)
    next_free = np.zeros(graph.n + 1)
    for node in np.lexsort((rank, graph.depth)).tolist():
        left[node] = next_free[parent[node]]
        next_free[node] = left[node]
        next_free[parent[node]] += width[node]

    place = (left + width / 2) / max(next_free[-1], 1)
    return place if graph.is_forest else _untangled(graph, place, rank)


def _untangled(graph: Topology, place: Floats, rank: Ints) -> Floats:
    """Spread each layer evenly, in the order that repeated averaging with neighbours settles on."""
    sizes = np.bincount(graph.depth)
    ends = np.append(graph.tails, graph.heads)
    others = np.append(graph.heads, graph.tails)
    degree = 1 + np.bincount(ends, None, graph.n)

    # Centring each layer and rescaling keep the averages from shrinking to one point.
    rounds = min(2000, 20 + 10**7 // len(ends))
    for _ in range(rounds):
        place = (place + np.bincount(ends, place[others], graph.n)) / degree
        place -= (np.bincount(graph.depth, place) / sizes)[graph.depth]
        place /= np.abs(place).max() or 1

    position = np.argsort(np.lexsort((rank, place.round(9), graph.depth)))
    first = np.cumsum(sizes) - sizes
    return np.asarray((position - first[graph.depth] + 0.5) / sizes[graph.depth])


def network_layout(graph: Graph) -> Floats:
    """Return a place for each node, of shape (n, 2).

    These are the nodes' own `pos` attributes, if they all have one. Otherwise an edge is about 1
    long, and the components lie side by side. The places follow from the labels and the edges
    alone, and not from the order of the nodes, which may be that of their p-values.
    """
    given = own_positions(graph)
    if given is not None:
        return given
    if not len(graph):
        return np.zeros((0, 2))

    # Every tie below goes by this numbering, so it must not come from the rows.
    texts = np.array([repr(label) for label in graph.labels.tolist()], object)
    number = np.argsort(np.lexsort((texts, pd.util.hash_array(texts))))
    ends = number[graph.edges].astype(np.int32)  # the shortest paths of SciPy 1.13 take no other
    links = sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), (len(graph), len(graph)))
    return np.asarray(_side_by_side(links + links.T)[number])


def own_positions(graph: Graph) -> Floats | None:
    """Return the `pos` attributes of the NetworkX graph behind this one, if every node has one."""
    source = graph._source  # noqa: SLF001 (`to_networkx` would copy every attribute)
    if source is None:
        return None

    attributes = dict(source.nodes(data="pos"))
    positions = [attributes.get(label) for label in graph.labels]
    # Graphviz writes a position as "x,y", with a "!" if it is pinned.
    positions = [x.strip('"!').split(",") if isinstance(x, str) else x for x in positions]
    try:
        points = np.array(positions, float)
    except (TypeError, ValueError):
        return None
    if points.ndim != 2 or points.shape[1] < 2 or not np.isfinite(points).all():
        return None
    return points[:, :2]


def _side_by_side(links: sparse.csr_array) -> Floats:
    """Lay out each component of a symmetric adjacency matrix, and pack them, largest first."""
    component = csgraph.connected_components(links, directed=False)[1]
    by_size = np.argsort(-np.bincount(component), kind="stable")
    component = np.argsort(by_size)[component]
    order = np.argsort(component, kind="stable")
    links = links[order][:, order]
    sizes = np.bincount(component)
    starts = np.cumsum(sizes) - sizes

    # Each component begins as a ring, which is already right for up to three nodes.
    size = np.repeat(sizes, sizes)
    angle = 2 * np.pi * (np.arange(len(order)) - np.repeat(starts, sizes)) / size
    radius = np.sqrt(size - 1) / 2
    points = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])

    shaped = np.flatnonzero(sizes > 3)[:_MOST_SHAPED]
    pairs = np.sum(sizes[shaped] ** 2, where=sizes[shaped] <= _MOST_RELAXED)
    rounds = min(_MOST_ROUNDS, _PAIRS // max(int(pairs), 1))
    for k in shaped.tolist():
        rows = slice(starts[k], starts[k] + sizes[k])
        points[rows] = _connected_layout(links[rows, rows], rounds)

    lowest = np.minimum.reduceat(points, starts)
    extents = np.maximum.reduceat(points, starts) - lowest + _GAP
    points += np.repeat(_shelves(extents) - lowest, sizes, axis=0)
    return np.asarray(points[np.argsort(order)])


def _connected_layout(links: sparse.csr_array, rounds: int) -> Floats:
    """Place a connected graph's nodes so that their distances are near those along its edges."""
    n = links.shape[0]
    points = _pivot_scaling(links)
    tails, heads = links.nonzero()
    points /= np.linalg.norm(points[tails] - points[heads], axis=1).mean()

    # Nodes with the same neighbours coincide. They are spread over a third of an edge.
    _, spot, crowd = np.unique(points.round(6), axis=0, return_inverse=True, return_counts=True)
    angle = _GOLDEN_ANGLE * np.arange(n)
    radius = np.sqrt(np.arange(n) / n) / 3
    if n > _MOST_RELAXED:
        radius[crowd[spot.ravel()] == 1] = 0  # nothing would straighten the others again
    points += radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])

    if n <= _MOST_RELAXED:
        points = _relaxed(points, csgraph.dijkstra(links, unweighted=True), rounds)
    return _upright(points)


def _upright(points: Floats) -> Floats:
    """Turn the points to fit the smallest box, wider than tall, so that a lattice stands square."""
    angles = np.radians(np.arange(180))
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    widths = np.array([np.ptp(points @ direction) for direction in directions])
    heights = np.roll(widths, -90)
    best = np.where(widths >= heights, widths * heights, np.inf).argmin()
    cosine, sine = directions[best]
    return np.asarray(points @ np.array([[cosine, -sine], [sine, cosine]]))


def _pivot_scaling(links: sparse.csr_array) -> Floats:
    """Return classical scaling from the distances to a few nodes (Brandes and Pich 2006)."""
    n = links.shape[0]
    squares = np.empty((min(_PIVOTS, n), n))
    nearest = np.full(n, np.inf)
    for row in squares:
        # Each pivot is the node that is farthest from those before it.
        distances = csgraph.dijkstra(links, unweighted=True, indices=int(nearest.argmax()))
        nearest = np.minimum(nearest, distances)
        row[:] = distances**2

    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(squares @ squares.T)
    leading = [-1, -2]
    # The projection scales an axis by its singular value, and classical scaling by the root of it.
    scales = np.maximum(values[leading], 1e-9 * values[-1]) ** 0.25
    return np.asarray(squares.T @ vectors[:, leading] / scales)


def _relaxed(points: Floats, distances: Floats, rounds: int) -> Floats:
    """Lower the stress by localised majorisation (Gansner, Koren and North 2004)."""
    np.fill_diagonal(distances, np.inf)
    weights = distances**-2.0
    place = points[:, 0] + 1j * points[:, 1]
    for _ in range(rounds):
        # Each other node votes for the place at the right distance from itself.
        offsets = place[:, None] - place
        pushes = offsets / (np.maximum(np.abs(offsets), 1e-9) * distances)
        place = (weights @ place + pushes.sum(axis=1)) / weights.sum(axis=1)
    return np.column_stack([place.real, place.imag])


def _shelves(extents: Floats) -> Floats:
    """Return the lower left corners of boxes of these widths and heights, set in rows."""
    room = max(extents[:, 0].max(), np.sqrt(1.5 * extents.prod(axis=1).sum()))  # a page is 3 by 2
    corners = []
    left = top = tallest = 0.0
    for width, height in extents.tolist():
        if left + width > room:
            top -= tallest
            left = tallest = 0.0
        corners.append((left, top - height))
        left += width
        tallest = max(tallest, height)
    return np.array(corners)
