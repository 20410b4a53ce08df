"""Samples in groups. Values have a row per feature, and `codes` gives each column's group."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from structtest.reporting.style import COLOURS, FAINT, SHAPES, label_rows, legend_below, plain, tidy
from structures.arrays import Floats, Ints

_COLOURS = ("#777777", "#009E73", "#CC79A7", "#E69F00", *COLOURS[5:7], "#8C6D31", "#5E3C99")
_MOST_NAMED = 30


def _look(k: int, name: str) -> dict[str, Any]:
    return {"color": _COLOURS[k % 8], "marker": SHAPES[k % 7], "lw": 0, "label": plain(name, 40)}


def draw_strips(ax: Axes, values: Floats, rows: Any, codes: Ints, groups: Sequence[str]) -> None:
    rng, band = np.random.default_rng(0), 0.8 / len(groups)
    size = np.clip(900 / len(codes), 3, 22)
    for k, name in enumerate(groups):
        own, middle = values[:, codes == k], np.arange(len(rows)) - 0.4 + band * (k + 0.5)
        y = middle[:, None] + band * rng.uniform(-0.35, 0.35, own.shape)
        ax.scatter(own, y, size, alpha=0.75, **_look(k, name))
        ax.vlines(pd.DataFrame(own).mean(axis=1), middle - band / 2, middle + band / 2, "black")
    for between in np.arange(1, len(rows)) - 0.5:
        ax.axhline(between, color=FAINT, linewidth=0.5)
    label_rows(ax, [plain(x, 34) for x in rows], "left")
    legend_below(ax, fontsize=9, markerscale=(25 / size) ** 0.5)


def draw_components(ax: Axes, values: Floats, ids: Any, codes: Ints, groups: Sequence[str]) -> None:
    """The first two principal components, where a batch or a swapped label shows."""
    centred = np.nan_to_num(values - np.nanmean(values, axis=1, keepdims=True))
    sizes, axes = np.linalg.eigh(centred.T @ centred)
    points = axes[:, :-3:-1] * np.sqrt(sizes[:-3:-1].clip(0))
    size = np.clip(2000 / len(ids), 10, 45)
    for k, name in enumerate(groups):
        ax.scatter(points[codes == k, 0], points[codes == k, 1], size, **_look(k, name))
    centres = pd.DataFrame(points).groupby(codes).transform("median").to_numpy()
    strays = np.argsort(-np.linalg.norm(points - centres, axis=1))
    room, named = np.ptp(points, axis=0) * [0.15, 0.04], np.empty((0, 2))
    for j in strays if len(codes) <= _MOST_NAMED else strays[:5]:
        if not (np.abs(named - points[j]) < room).all(axis=1).any():
            name, named = plain(ids[j], 16), np.vstack([named, points[j]])
            ax.annotate(name, points[j], (4, 3), textcoords="offset points", fontsize=7)
    x, y = (f"component {k} ({sizes[-k] / sizes.sum():.0%})" for k in (1, 2))
    ax.margins(0.12)
    tidy(ax, xlabel=x, ylabel=y, title="The samples")
    legend_below(ax, fontsize=9)
