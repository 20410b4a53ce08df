"""The look that all figures share. Colours are Okabe and Ito's, and shapes repeat what they say."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from structtest.core.result import STATUSES, Result
from structures.arrays import Floats, Ints

FOUND, LINE, FAINT = "#D55E00", "#0072B2", "#C4C9CF"
COLOURS = (FOUND, LINE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
SHAPES = "osD^vP*X"
_MARKS: tuple[dict[str, Any], ...] = (
    {"marker": "o", "color": FOUND, "linewidths": 0, "zorder": 5},
    {"marker": "o", "facecolors": "white", "edgecolors": "#6B8BA4", "linewidths": 0.7, "zorder": 4},
    {"marker": "x", "color": "#999999", "linewidths": 0.7, "zorder": 3},
    {"marker": ".", "color": FAINT, "linewidths": 0, "zorder": 2},
)


def new_figure(width: float = 7.5, height: float = 4.8) -> Figure:
    """A figure outside pyplot, which needs no screen."""
    return Figure(figsize=(width, height), dpi=130, layout="constrained")


def tidy(ax: Axes, **texts: Any) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.set(**{key: plain(text) for key, text in texts.items()})


def plain(label: object, most: int = 200) -> str:
    """A label that Matplotlib will not read as mathematics, cut from the left if it is long."""
    text = str(label)
    return (text if len(text) <= most else f"...{text[3 - most :]}").replace("$", r"\$")


def series(k: int, joined: bool = True) -> dict[str, Any]:
    dashes = "-" if k < len(COLOURS) else "--"
    size = {"ms": 4, "ls": dashes} if joined else {"ms": 7, "ls": ""}
    return {"color": COLOURS[k % len(COLOURS)], "marker": SHAPES[k % 7], **size}


def scatter_by_status(ax: Axes, x: Floats, y: Floats, status: Ints) -> None:
    size = float(np.clip(1500 / max(len(x), 1) ** 0.62, 3, 60))
    for code in np.unique(status):
        own, name = status == code, STATUSES[code].replace("_", " ")
        ax.scatter(x[own], y[own], size, label=name, rasterized=len(x) > 5000, **_MARKS[code])
    legend_below(ax, markerscale=(30 / size) ** 0.5)


def legend_below(ax: Axes, **options: Any) -> None:
    if ax.get_legend_handles_labels()[0]:
        drop = -0.14 if ax.axison else 0
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, drop), ncols=5, frameon=False, **options)


def status_codes(result: Result) -> Ints:
    """Each node's place in `STATUSES`."""
    return np.asarray(result.nodes()["status"].cat.codes)
