"""What nodes are called in a figure, and where names go so that none is printed over another."""

import textwrap
from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox
from numpy.typing import NDArray

from structtest.core.naming import short_name
from structtest.core.result import Result
from structtest.reporting.style import plain
from structures import DAG, Graph
from structures.arrays import Floats

_PLATE = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.4}
# From a point to its name, in points: right before left, and level before above or below.
_OFFSETS = [(x, y) for y, x in product((0, 7, -7), (6, -6))]
_CLEARANCE = 2  # points; the layout may yet bring the names a little nearer to each other


def named_nodes(result: Result) -> pd.DataFrame:
    """Return `result.nodes()`, with any names that came with the p-values as "given_name"."""
    nodes = result.nodes()
    if result.background.names is None:
        return nodes
    names = dict(result.background.names.items())
    return nodes.assign(given_name=[names.get(label) for label in nodes.index])


def drawn_names(graph: DAG | Graph, nodes: pd.DataFrame) -> NDArray[np.object_]:
    """Return each node's given name; or else the graph's name for it; or else its label."""
    given = nodes.get("given_name", [None] * len(graph))
    names = [
        name if isinstance(name, str) and name else graph.names.get(label) or short_name(label)
        for name, label in zip(given, graph.labels, strict=True)
    ]
    return np.array(names, object)


def name_points(ax: Axes, points: Floats, names: Sequence[object], marks: Floats) -> int:
    """Name points in turn where there is room, and return how many were named.

    No name covers one of `marks`. Both arrays have the shape (n, 2). Set the axes' limits first.
    """
    ax.autoscale_view()
    ax.apply_aspect()
    obstacles = ax.transData.transform(marks)
    pixels_a_point = ax.figure.dpi / 72
    clearance = _CLEARANCE * pixels_a_point

    taken: list[Bbox] = []
    for (x, y), name in zip(points, names, strict=True):
        # Terms of an ontology often differ only at their ends, so a long name is wrapped, not cut.
        text = textwrap.fill(plain(name, 60), 22)
        label = ax.annotate(
            text, (x, y), (0, 0), textcoords="offset points", fontsize=7.5, va="center"
        )
        for offset in _OFFSETS:
            # A name that begins nearer to another mark would be read as that one's.
            shift = np.multiply(offset, pixels_a_point)
            distances = np.hypot(*(obstacles - ax.transData.transform((x, y)) - shift).T)
            if (distances < 0.99 * np.hypot(*shift)).any():
                continue

            label.set(position=offset, horizontalalignment="left" if offset[0] > 0 else "right")
            box = label.get_window_extent().padded(clearance / 2)
            covers_a_mark = box.padded(clearance).count_contains(obstacles)
            is_inside = ax.bbox.x0 <= box.x0 and box.x1 <= ax.bbox.x1
            if is_inside and not box.count_overlaps(taken) and not covers_a_mark:
                label.set(bbox=_PLATE, zorder=6, in_layout=False)
                taken.append(box.padded(clearance))
                break
        else:
            label.remove()
    return len(taken)
