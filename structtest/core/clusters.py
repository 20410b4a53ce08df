"""The connected clusters of the discoveries, on a graph or among points."""

import numpy as np
import pandas as pd

from structures import Graph
from structures.arrays import Bools, Floats, Ints
from structures.geometry import Offer
from structures.network import components

# How many of a point's nearest are tried as neighbours, by dimension: more than surround it on a
# lattice. With more dimensions nearly all points are neighbours, and clusters say nothing.
_TRIED = {1: 12, 2: 12, 3: 32}
_BATCH = 50_000  # points at a time, to bound the memory


def has_clusters(offered: Offer) -> bool:
    """Return whether the structure says which hypotheses touch."""
    is_map = offered.points is not None and offered.points.shape[1] in _TRIED
    return is_map or offered.network is not None


def clusters(offered: Offer, found: Bools) -> Ints | None:
    """Return each discovery's cluster, numbered from 0; or None if nothing connects them."""
    if offered.network is not None:
        pieces = components(offered.network, found)[found]
    elif offered.points is not None and has_clusters(offered):
        pieces = _among_points(offered.points, found)
    else:
        return None
    return np.asarray(pd.factorize(pieces)[0])


def _among_points(points: Floats, found: Bools) -> Ints:
    """Return the component of each discovery. Points that coincide are one site."""
    frame = pd.DataFrame(points / [_spacing(axis) for axis in points.T])
    site_of = frame.groupby(list(frame)).ngroup().to_numpy()
    sites = np.empty((site_of.max() + 1, points.shape[1]))
    sites[site_of] = frame.to_numpy()

    has_discovery = np.zeros(len(sites), bool)
    has_discovery[site_of[found]] = True
    graph = Graph(_gabriel_edges(sites, has_discovery), pd.RangeIndex(len(sites)))
    return np.asarray(components(graph, has_discovery)[site_of[found]])


def _spacing(axis: Floats) -> float:
    """Return the usual gap between an axis's values. In such units any lattice is square."""
    gaps = np.diff(np.unique(axis))
    return float(np.median(gaps)) if len(gaps) else 1.0


def _gabriel_edges(sites: Floats, among: Bools) -> Ints:
    """Return the edges of the Gabriel graph that join sites of the subset `among`.

    Two near sites are joined if no other lies in the ball that has them as its poles. `sites` has
    shape (sites, dimensions), and the edges have shape (edges, 2).
    """
    from scipy.spatial import KDTree

    tree = KDTree(sites, balanced_tree=False)
    n_tried = min(_TRIED[sites.shape[1]] + 1, len(sites))  # a site is its own nearest
    chosen = np.flatnonzero(among)

    edges = []
    for batch in np.split(chosen, range(_BATCH, len(chosen), _BATCH)):
        distances, nearest = tree.query(sites[batch], n_tried)
        is_inside = among[np.ravel(nearest)]
        pairs = np.column_stack([batch.repeat(n_tried), np.ravel(nearest)])[is_inside]
        radii = np.ravel(distances)[is_inside] / 2

        # A site on the ball's surface does not part them, so a lattice's diagonals are edges.
        centres = sites[pairs].mean(axis=1)
        clearance, _ = tree.query(centres)
        edges.append(pairs[clearance >= radii * (1 - 1e-6)])
    return np.concatenate(edges)
