"""Samples in groups. Values have a row per feature, and `codes` gives each column's group."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from structtest.reporting.style import COLOURS, FAINT, SHAPES, label_rows, legend_below, plain, tidy
from structures.arrays import Floats, Ints

_COLOURS = ("#777777", "#009E73", "#CC79A7", "#E69F00", *COLOURS[5:7], "#8C6D31", "#5E3C99")
_MOST_NAMED = 30  # samples; of more, only those that stray farthest from their group are named
_STRAYS_NAMED = 5


def _look(code: int, name: str) -> dict[str, Any]:
    """Return the arguments of `scatter` for one group."""
    colour = _COLOURS[code % len(_COLOURS)]
    return {"color": colour, "marker": SHAPES[code % 7], "lw": 0, "label": plain(name, 40)}


def draw_strips(ax: Axes, values: Floats, rows: Any, codes: Ints, groups: Sequence[str]) -> None:
    """Draw a row for each feature named in `rows`, with each group's samples and their mean."""
    rng = np.random.default_rng(0)  # the same jitter each time
    strip_height = 0.8 / len(groups)
    area = np.clip(900 / len(codes), 3, 22)

    for code, name in enumerate(groups):
        members = values[:, codes == code]
        middles = np.arange(len(rows)) - 0.4 + strip_height * (code + 0.5)
        heights = middles[:, None] + strip_height * rng.uniform(-0.35, 0.35, members.shape)
        ax.scatter(members, heights, area, alpha=0.75, **_look(code, name))

        means = pd.DataFrame(members).mean(axis=1)
        ax.vlines(means, middles - strip_height / 2, middles + strip_height / 2, "black")

    for boundary in np.arange(1, len(rows)) - 0.5:
        ax.axhline(boundary, color=FAINT, linewidth=0.5)
    label_rows(ax, [plain(name, 34) for name in rows], "left")
    legend_below(ax, fontsize=9, markerscale=(25 / area) ** 0.5)


def draw_components(
    ax: Axes, values: Floats, ids: pd.Index, codes: Ints, groups: Sequence[str]
) -> None:
    """Draw the samples' first two principal components, where a batch or a swapped label shows."""
    centred = np.nan_to_num(values - np.nanmean(values, axis=1, keepdims=True))
    eigenvalues, axes = np.linalg.eigh(centred.T @ centred)
    leading = [-1, -2]
    points = axes[:, leading] * np.sqrt(eigenvalues[leading].clip(0))

    area = np.clip(2000 / len(ids), 10, 45)
    for code, name in enumerate(groups):
        members = points[codes == code]
        ax.scatter(members[:, 0], members[:, 1], area, **_look(code, name))
    _name_strays(ax, points, ids, codes)

    first_share, second_share = eigenvalues[leading] / eigenvalues.sum()
    ax.margins(0.12)
    tidy(
        ax,
        xlabel=f"component 1 ({first_share:.0%})",
        ylabel=f"component 2 ({second_share:.0%})",
        title="The samples",
    )
    legend_below(ax, fontsize=9)


def _name_strays(ax: Axes, points: Floats, ids: pd.Index, codes: Ints) -> None:
    """Name samples where there is room, beginning with the farthest from its group's median."""
    centres = pd.DataFrame(points).groupby(codes).transform("median").to_numpy()
    strays = np.argsort(-np.linalg.norm(points - centres, axis=1))
    if len(codes) > _MOST_NAMED:
        strays = strays[:_STRAYS_NAMED]

    name_size = np.ptp(points, axis=0) * [0.15, 0.04]
    named = np.empty((0, 2))
    for sample in strays:
        point = points[sample]
        overlaps = (np.abs(named - point) < name_size).all(axis=1)
        if not overlaps.any():
            name = plain(ids[sample], 16)
            ax.annotate(name, point, (4, 3), textcoords="offset points", fontsize=7)
            named = np.vstack([named, point])
