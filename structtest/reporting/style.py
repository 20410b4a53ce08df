"""The look that all figures share. Colours are Okabe and Ito's, and shapes repeat what they say."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from structtest.core.result import STATUSES, Result
from structures.arrays import Floats, Ints

FOUND, LINE, FAINT = "#D55E00", "#0072B2", "#C4C9CF"
UP, DOWN, MIXED, QUIET = FOUND, LINE, "#009E73", "#6B8BA4"
UNDIRECTED = "#444444"  # a discovery with no direction, among others that have one
USUAL_SIZE, WIDE = (7.5, 4.8), 11.0  # inches; so wide a figure takes the page's full width
COLOURS = (FOUND, LINE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
_LEGEND_COLUMNS = 5  # at most
# The layout will widen the axes from Matplotlib's first 77.5% of the figure to about 93%.
_WIDENING = 1.2
_LEGEND_INCHES = 0.5  # of height, which the figures' sizes allow for
SHAPES, DASHES = "osD^vP*X", ("-", "--", ":")
_MARKS: tuple[dict[str, Any], ...] = (
    {"marker": "o", "color": FOUND, "linewidths": 0, "zorder": 5},
    {"marker": "o", "facecolors": "white", "edgecolors": QUIET, "linewidths": 0.7, "zorder": 4},
    {"marker": "x", "color": "#999999", "linewidths": 0.7, "zorder": 3},
    {"marker": ".", "color": FAINT, "linewidths": 0, "zorder": 2},
)
_WAYS = {
    "up": {"color": UP, "marker": "^"},
    "down": {"color": DOWN, "marker": "v"},
    "mixed": {"color": MIXED, "marker": "D"},
}


def new_figure(width: float = 7.5, height: float = 4.8) -> Figure:
    """A figure outside pyplot, which needs no screen."""
    return Figure(figsize=(width, height), dpi=130, layout="constrained")


def tidy(ax: Axes, **texts: Any) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.set(**{key: "\n".join(map(plain, str(text).split("\n"))) for key, text in texts.items()})


def plain(label: object, most: int = 200) -> str:
    """A label that Matplotlib will not read as mathematics, cut between words if it is long."""
    text = " ".join(str(label).split())
    if len(text) > most:
        start = text[: most - 3]
        text = f"{start.rpartition(' ')[0] if ' ' in start[most // 2 :] else start}..."
    return text.replace("$", r"\$")


def series(k: int, joined: bool = True, dashes: str = "") -> dict[str, Any]:
    dashes = dashes or ("-" if k < len(COLOURS) else "--")
    size = {"ms": 4, "ls": dashes} if joined else {"ms": 7, "ls": ""}
    return {"color": COLOURS[k % len(COLOURS)], "marker": SHAPES[k % 7], **size}


def scatter_by_status(
    ax: Axes, x: Floats, y: Floats, status: Ints, sizes: Floats | None = None, ways: Any = None
) -> None:
    """`ways` gives the discoveries' directions, if they have any."""
    size = float(np.clip(1500 / max(len(x), 1) ** 0.62, 3, 60))
    names = np.array([name.replace("_", " ") for name in STATUSES], object)[status]
    looks = {name.replace("_", " "): look for name, look in zip(STATUSES, _MARKS, strict=True)}
    if ways is not None:
        looks = {way: _MARKS[0] | look for way, look in _WAYS.items()} | looks
        directed = (status == 0) & np.isin(np.asarray(ways, object), list(_WAYS))
        names = np.where(directed, ways, names)
        if directed.any():
            looks["rejected"] = _MARKS[0] | {"color": UNDIRECTED}
    for name, look in looks.items():
        if (own := names == name).any():
            area = size if sizes is None else sizes[own]
            ax.scatter(x[own], y[own], area, label=name, rasterized=len(x) > 5000, **look)
    legend_below(ax, markerscale=(30 / size) ** 0.5 if sizes is None else 0.7)


def legend_below(ax: Axes, **options: Any) -> None:
    """Put any legend under the axes, in as many columns as fit their width."""
    entries = len(options.get("handles") or ax.get_legend_handles_labels()[0])
    if not entries:
        return

    inches = 0.5 * (ax.axison + ax.get_xlabel().count("\n") / 3)
    drop = ScaledTranslation(0, -inches, ax.figure.dpi_scale_trans)
    place = {"bbox_to_anchor": (0.5, 0), "bbox_transform": ax.transAxes + drop}

    row_labels = max((x.get_window_extent().width for x in ax.get_yticklabels()), default=0)
    room = _WIDENING * ax.bbox.width - row_labels
    for columns in range(min(entries, _LEGEND_COLUMNS), 0, -1):
        legend = ax.legend(loc="upper center", ncols=columns, frameon=False, **place, **options)
        if legend.get_window_extent().width <= room:
            break


def annotate(
    ax: Axes, text: str, at: Any, offset: Any = (5, -3), size: int = 8, **look: Any
) -> None:
    """`offset` is in points."""
    ax.annotate(text, at, offset, textcoords="offset points", fontsize=size, **look)


def status_codes(result: Result) -> Ints:
    """Each node's place in `STATUSES`."""
    return np.asarray(result.nodes()["status"].cat.codes)


def label_rows(ax: Axes, texts: Sequence[str], side: str = "right") -> None:
    """Rows 0, 1, ... from the top, as tick labels, which the layout keeps clear of everything."""
    ax.set_yticks(range(len(texts)), texts, fontsize=9 if len(texts) <= 48 else 7.5)
    ax.set_ylim(len(texts) - 0.4, -0.6)
    ax.tick_params("y", length=0, labelleft=side == "left", labelright=side == "right")


def fit_rows(ax: Axes) -> None:
    """Make one of our own figures tall enough for its labelled rows and its legend."""
    figure, rows = ax.figure, len(ax.get_yticks())
    if not isinstance(figure, Figure):
        return

    if rows > 24:
        figure.set_size_inches(max(figure.get_figwidth(), 8.5), 1.8 + 0.17 * rows)
    if legend := ax.get_legend():
        inches = legend.get_window_extent().height / figure.dpi
        figure.set_figheight(figure.get_figheight() + max(inches - _LEGEND_INCHES, 0))
