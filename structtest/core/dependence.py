"""A guard for null p-values that move together with their neighbours', as on most real maps."""

import math

import numpy as np
import pandas as pd

from structtest.core.wording import option
from structures import DAG, Structure, offer
from structures.arrays import Bools, Floats, Ints
from structures.base import scrambled

_NULL_LOOKING = 0.2  # signals lie together too, but few of them are above this
_NEAREST = 4  # neighbours of a point, as on a square grid
_MOST_PAIRS = 50_000  # a sample of this size settles the question
_FEWEST_PAIRS = 20
_STANDARD_ERRORS = 4  # independent p-values pass this in about one table of 30,000
_LEAST_CORRELATION = 0.05  # in a large table, a patch of weak signals can give up to this


def dependent_neighbours(p: Floats, structure: Structure) -> str | None:
    """Return a warning if neighbours that both look null have correlated p-values."""
    pairs = _neighbouring_pairs(structure, ~np.isnan(p))
    looks_null = (p > _NULL_LOOKING) & (p < 1)
    pairs = pairs[looks_null[pairs].all(axis=1)]
    if len(pairs) < _FEWEST_PAIRS:
        return None

    # This is the intraclass correlation of the ranks, since a pair has no first member.
    ranks = pd.Series(p[pairs].ravel()).rank().to_numpy().reshape(pairs.shape)
    centred = ranks - ranks.mean()
    if not centred.any():
        return None
    correlation = np.mean(centred[:, 0] * centred[:, 1]) / np.mean(centred**2)

    # Under independence the pairs' products are uncorrelated, even where pairs share a member.
    standard_error = 1 / math.sqrt(len(pairs))
    if correlation < max(_STANDARD_ERRORS * standard_error, _LEAST_CORRELATION):
        return None
    return (
        f"Neighbours look dependent: in {len(pairs):,} pairs whose p-values both exceed "
        f"{_NULL_LOOKING}, the rank correlation is {correlation:.2f}. Masking then takes a patch "
        "of noise for a patch of signals, and its error rate does not hold. Use "
        f"{option('method', 'bh')}, which allows positive dependence."
    )


def _neighbouring_pairs(structure: Structure, tested: Bools) -> Ints:
    """Return distinct pairs of tested neighbours, one pair to a row."""
    pairs: Ints
    offered = offer(structure)
    if offered.particulars.is_order:
        nodes = np.flatnonzero(tested)
        pairs = np.column_stack([nodes[:-1], nodes[1:]])
    elif offered.hierarchy is not None:
        pairs = _siblings(offered.hierarchy, tested)
    elif offered.network is not None:
        pairs = offered.network.edges[tested[offered.network.edges].all(axis=1)]
    elif (points := offered.standard_points) is not None:
        pairs = _nearest(points, structure.labels, tested)
    else:
        return np.empty((0, 2), np.intp)

    pairs = pairs[:: len(pairs) // _MOST_PAIRS + 1]

    # One integer stands for each unordered pair, so that repeats can be dropped.
    keys = np.unique(pairs.min(axis=1) * len(tested) + pairs.max(axis=1))
    return np.column_stack(np.divmod(keys, max(len(tested), 1)))


def _siblings(graph: DAG, tested: Bools) -> Ints:
    """Chain each node's children, in an order that does not follow the rows."""
    topology = graph.topology
    stride = len(topology.heads) // (2 * _MOST_PAIRS) + 1
    sampled = tested[topology.heads] & (topology.tails % stride == 0)
    parents = topology.tails[sampled]
    children = topology.heads[sampled]

    # A table may be sorted by p-value, which would make siblings in adjacent rows alike.
    order = scrambled(graph.labels[children])
    order = order[np.argsort(parents[order], kind="stable")]
    same_parent = np.diff(parents[order]) == 0
    chain = children[order]
    return np.asarray(np.column_stack([chain[:-1], chain[1:]])[same_parent])


def _nearest(points: Floats, labels: pd.Index, tested: Bools) -> Ints:
    """Pair each point with those nearest to it. Equally near ones are not chosen by row."""
    from scipy.spatial import KDTree

    nodes = scrambled(labels)
    nodes = nodes[tested[nodes]]
    if len(nodes) <= _NEAREST:
        return np.empty((0, 2), np.intp)

    # A point is its own nearest, so one more is asked for, and such pairs are dropped.
    centres = nodes[: _MOST_PAIRS // (_NEAREST + 1)]
    _, nearest = KDTree(points[nodes]).query(points[centres], _NEAREST + 1)
    pairs = np.column_stack([centres.repeat(_NEAREST + 1), nodes[nearest].ravel()])
    return np.asarray(pairs[pairs[:, 0] != pairs[:, 1]])
