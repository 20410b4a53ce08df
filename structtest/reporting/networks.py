"""Discoveries on an undirected graph."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from structtest.core.result import REJECTED
from structtest.reporting import style
from structtest.reporting.labels import drawn_names, name_points
from structtest.reporting.layout import network_layout, own_positions
from structures import Graph
from structures.arrays import Floats

SIZE = (7.5, 6.0)  # inches
_ALL_NAMED = 30  # nodes; in a larger graph only discoveries are named
_MOST_NAMED = 20  # discoveries; more names would hide the shape that they make
_MOST_TOLD_APART = 1000  # nodes; beyond that, a name covers many marks and points to none
_EDGES_A_PATH = 1000  # a path for each edge is slow, and one for all overflows the renderer


def draw_network(ax: Axes, graph: Graph, nodes: pd.DataFrame) -> None:
    """Draw every node and edge, with the edges between discoveries in a darker line."""
    status = np.asarray(nodes["status"].cat.codes)
    found = status == REJECTED
    points = network_layout(graph)

    joins_discoveries = found[graph.edges].all(axis=1)
    width = float(np.clip(20 / np.sqrt(len(graph) + 1), 0.2, 1))
    strong = style.UNDIRECTED if "direction" in nodes else style.FOUND
    _edges(ax, points[graph.edges[~joins_discoveries]], color=style.FAINT, linewidth=width)
    _edges(ax, points[graph.edges[joins_discoveries]], color=strong, linewidth=1.3 * width)

    ax.set(xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    ax.set_aspect("equal", adjustable="datalim")
    is_placed = own_positions(graph) is not None
    caption = "Nodes lie at their own positions" if is_placed else "Nodes are placed by their edges"
    ax.set_xlabel(caption)
    style.scatter_by_status(ax, points[:, 0], points[:, 1], status, ways=nodes.get("direction"))

    order = np.lexsort((nodes["pvalue"], ~found))
    if len(graph) > _MOST_TOLD_APART:
        order = order[:0]
    elif len(graph) > _ALL_NAMED:
        order = order[: min(found.sum(), _MOST_NAMED)]
    names = drawn_names(graph, nodes)[order].tolist()
    named = name_points(ax, points[order], names, points[found])
    if 0 < named < found.sum():
        ax.set_xlabel(f"{caption}; {named} of {found.sum():,} discoveries are named")


def _edges(ax: Axes, ends: Floats, **look: Any) -> None:
    """Draw straight lines, from an array of shape (edges, 2 ends, 2 coordinates)."""
    # The pen is lifted at a NaN.
    strokes = np.pad(ends, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
    starts = range(0, len(strokes), _EDGES_A_PATH)
    paths = [strokes[start : start + _EDGES_A_PATH].reshape(-1, 2) for start in starts]
    ax.add_collection(LineCollection(paths, rasterized=len(paths) > 5, **look), autolim=False)
