"""Where the page draws each hypothesis, and the constraints that it offers.

Both go by a structure's `Offer` and a `View`, and never by the structure's class.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from structtest.masking.accumulation import AnyMask
from structtest.masking.folds import Fold
from structtest.masking.rules import RULES
from structtest.masking.view import View
from structtest.reporting.layout import across, network_layout
from structtest.scores.regression import features
from structures import Box, Cluster, ConvexRegion, Graph, Order, Structure, Unconstrained, offer
from structures.arrays import Floats, Ints
from structures.base import has_own_moves, scrambled
from structures.geometry import Offer
from structures.graphs import Heredity, Tree, rebuilt
from structures.topology import Topology

OWN = "your own"  # what the page calls the constraint of a user's class
_WIDEST_ROW = 60  # a tree with more leaves is drawn in rings
_FULLEST_ROW = 200  # a DAG's layer with more nodes is drawn as a band
_CURVE_KNOTS = 1025  # enough for the three digits that the page shows of a curved mask
_STRIDES = (0.7548776662, 0.569840291)  # of the R2 sequence, which fills a square evenly


@dataclass(frozen=True)
class _Layout:
    """The nodes' places in the unit square, in the order of the structure's labels."""

    kind: Literal["graph", "network", "points", "covariate"]
    x: Floats
    y: Floats
    axes: tuple[str, ...] = ("", "")
    square: bool = False  # whether the two axes must be drawn equally long
    edges: Ints | None = None  # of shape (m, 2), numbered as the page numbers the nodes


def numbers(values: Floats) -> list[float | None]:
    """Return the values to five significant digits, with None for NaN."""
    return [None if math.isnan(value) else float(f"{value:.5g}") for value in values.tolist()]


def scene(structure: Structure, view: View) -> dict[str, Any]:
    """Return what the page draws and never changes. `view` follows the structure's labels.

    Nodes are sent in scrambled order, because rows may be sorted by p-value.
    """
    offered = offer(structure)
    order = scrambled(structure.labels)
    layout = _layout(offered, view, place=np.argsort(order))

    names = offered.names
    return {
        "kind": layout.kind,
        "axes": list(layout.axes),
        "square": layout.square,
        "edges": [] if layout.edges is None else sorted(layout.edges.tolist()),
        "labels": [f"{label} {names.get(label, '')}".strip() for label in structure.labels[order]],
        "x": numbers(layout.x[order]),
        "y": numbers(layout.y[order]),
        "signs": None if view.signs is None else numbers(view.signs[order]),
        "low": view.mask.low,
        "high": view.mask.high,
        "folded": isinstance(view.mask, Fold),
        "copies": _copies(view.mask),
        "mirrors": [numbers(values) for values in _mirrors(view.mask)],
    }


def _copies(mask: AnyMask) -> int:
    """Return how many large p-values share each masked value."""
    return round(mask.z) if isinstance(mask, Fold) else 1


def _mirrors(mask: AnyMask) -> list[Floats]:
    """Return the large p-value behind a masked value, or the least and greatest of several.

    Each is a table over evenly spaced masked values from 0 to `low`, which the page interpolates.
    """
    masked = np.linspace(0, mask.low, 2 if mask.two_valued else _CURVE_KNOTS)
    if not isinstance(mask, Fold) or _copies(mask) == 1:
        return [mask.mirror(masked)]

    # Copy k is the interval from k * low to (k + 1) * low. A tent runs backwards in the odd ones.
    first = round(mask.high[0] / mask.low)
    mirrors: list[Floats] = []
    for k in (first, first + _copies(mask) - 1):
        is_falling = mask.shape == "tent" and k % 2 == 1
        mirrors.append((k + 1) * mask.low - masked if is_falling else k * mask.low + masked)
    return mirrors


def _layout(offered: Offer, view: View, place: Ints) -> _Layout:
    """Choose the picture. `place` gives each node's number on the page."""
    if offered.hierarchy is not None:
        return _hierarchy_layout(offered.hierarchy.topology, place)
    if offered.network is not None:
        return _network_layout(offered.network, place)

    columns = offered.particulars.columns
    if columns is not None and columns.shape[1] > 1:
        x = _spread(columns.iloc[:, 0], place, axis=0)
        y = _spread(columns.iloc[:, 1], place, axis=1)
        axes = tuple(f"{name} (rank)" for name in columns.columns[:2])
        return _Layout("points", _unit(x), _unit(y), axes)

    if offered.points is not None and offered.points.shape[1] > 1:
        x, y = offered.points.T[:2]
        return _Layout("points", _unit(x), _unit(y), offered.axes[:2], square=True)
    return _covariate_layout(view, place)


def _hierarchy_layout(graph: Topology, place: Ints) -> _Layout:
    """Lay a tree or DAG out in layers, or a wide tree in rings."""
    x = across(graph, place)
    y = -1.0 * graph.depth

    in_rings = bool(graph.is_forest and graph.is_leaf.sum() > _WIDEST_ROW)
    if in_rings:
        has_several_roots = np.count_nonzero(graph.depth == 0) > 1
        radius = graph.depth + 1 if has_several_roots else graph.depth
        angle = 2 * np.pi * x
        x = radius * np.cos(angle)
        y = radius * np.sin(angle)
    elif not graph.is_forest:
        # From left to right, the nodes of a full layer are dealt out among several rows.
        rows = np.bincount(graph.depth)[graph.depth] // _FULLEST_ROW + 1
        row = np.argsort(np.lexsort((x, graph.depth))) % rows
        y -= 0.7 * row / rows

    edges = np.column_stack([place[graph.tails], place[graph.heads]])
    return _Layout("graph", _unit(x), _unit(y), square=in_rings, edges=edges)


def _network_layout(graph: Graph, place: Ints) -> _Layout:
    """Lay an undirected graph out so that neighbours are near each other."""
    points = network_layout(graph)

    # One scale serves both axes, or a nearly straight path would be stretched into noise.
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    span = np.ptp(points, axis=0).max() or 1.0
    x, y = (0.5 + (points - centre) / span).T

    # A `Graph` puts the earlier row first in each edge, and rows may be sorted by p-value.
    edges = np.sort(place[graph.edges], axis=1)
    return _Layout("network", x, y, square=True, edges=edges)


def _covariate_layout(view: View, place: Ints) -> _Layout:
    """Plot the masked values against the last covariate, if there is one."""
    covariates = features(view)
    if covariates.shape[1]:
        x = _spread(covariates.iloc[:, -1], place, axis=0)
        name = f"{covariates.columns[-1]} (rank)"
    else:
        x = 1.0 * place
        name = "in no particular order"

    # A revealed value is masked again, so that a resumed run has the picture that it began with.
    masked = np.where(view.hidden, view.values, view.mask.conceal(view.values))
    y = -np.log10(np.clip(np.nan_to_num(masked, nan=1), 1e-8, 1))
    return _Layout("covariate", _unit(x), _unit(y), (name, "-log10 masked value (up to 8)"))


def _unit(values: Floats) -> Floats:
    """Return the values scaled to fill [0, 1]."""
    span = np.ptp(values)
    return np.asarray((values - values.min()) / span if span else np.full(len(values), 0.5))


def _spread(column: pd.Series, place: Ints, axis: int) -> Floats:
    """Return ranks, with ties laid out evenly side by side, and differently on each axis."""
    codes, _ = pd.factorize(column, sort=True)
    tie_breaker = place * _STRIDES[axis] % 1
    return 1.0 * np.argsort(np.lexsort((tie_breaker, codes)))


def constraints(structure: Structure, view: View) -> dict[str, Structure]:
    """Return the structures that the analyst may change to, by name. The one given is first."""
    choices = _of_geometry(offer(structure), structure.labels)
    choices["none"] = Unconstrained(structure.labels)

    name = OWN if has_own_moves(structure) else next(iter(choices))
    choices.pop(name, None)
    if not RULES[view.method].constrained:
        return {name: structure}
    return {name: structure} | choices | _orders(structure.labels, view.covariates)


def _of_geometry(offered: Offer, labels: pd.Index) -> dict[str, Structure]:
    """Return the built-in constraints that suit a geometry, with its family's own first."""
    particulars = offered.particulars
    hierarchy = offered.hierarchy
    if hierarchy is not None:
        # Each is built afresh, because a subclass is its own geometry and keeps its own moves.
        if hierarchy.topology.is_forest:
            return {"tree": rebuilt(hierarchy, Tree)}
        other: Heredity = "weak" if hierarchy.heredity == "strong" else "strong"
        kinds = (hierarchy.heredity, other)
        return {f"{kind} heredity": hierarchy.with_heredity(kind) for kind in kinds}

    if offered.network is not None:
        return {"connected": Graph(offered.network.edges, labels, names=offered.names)}
    if particulars.is_order:
        return {"order": Order(labels)}
    if particulars.figure == "rule":
        return {"box": Box(particulars.drawn.frame, fraction=particulars.drawn.fraction)}
    if offered.points is None:
        return {}

    frame = pd.DataFrame(offered.points, labels, list(offered.axes))
    regions: dict[str, Structure] = {
        "convex region": ConvexRegion(frame),
        "cluster": Cluster(frame),
        "box": Box(frame),
    }
    first = "convex region" if particulars.binds else "cluster"
    return {first: regions[first]} | regions


def _orders(labels: pd.Index, covariates: pd.DataFrame | None) -> dict[str, Structure]:
    """Return the two orders that each numeric covariate gives."""
    orders: dict[str, Structure] = {}
    if covariates is None:
        return orders

    ties = scrambled(labels)
    for name, column in covariates.items():
        if column.dtype.kind not in "iuf":
            continue
        for word, sign in (("low", 1), ("high", -1)):
            ranking = np.argsort(sign * column.to_numpy(float)[ties], kind="stable")
            orders[f"order, {word} {name} first"] = Order(labels[ties[ranking]])
    return orders
