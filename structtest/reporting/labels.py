"""Names beside points, with none printed over another."""

import textwrap
from collections.abc import Sequence
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

from structtest.reporting.style import plain
from structures.arrays import Floats

_PLATE = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.4}
# From a point to its name, in points: right before left, and level before above or below.
_OFFSETS = [(x, y) for y, x in product((0, 7, -7), (6, -6))]
_CLEARANCE = 2  # points; the layout may yet bring the names a little nearer to each other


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
