"""The look that all figures share. Colours are Okabe and Ito's, and shapes repeat what they say."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation
from numpy.typing import ArrayLike

from structtest.core.result import REJECTED, STATUSES, Result
from structures.arrays import Floats, Ints

FOUND = "#D55E00"
LINE = "#0072B2"
FAINT = "#C4C9CF"
QUIET = "#6B8BA4"  # tested, and not found

# The directions of discoveries.
UP = FOUND
DOWN = LINE
MIXED = "#009E73"
UNDIRECTED = "#444444"  # a discovery with no direction, among others that have one

# For series, in turn.
COLOURS = (FOUND, LINE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
SHAPES = "osD^vP*X"
DASHES = ("-", "--", ":")

USUAL_SIZE = (7.5, 4.8)  # inches
WIDE = 11.0  # inches; so wide a figure takes the page's full width

_LEGEND_COLUMNS = 5  # at most
_LEGEND_INCHES = 0.5  # of height, which the figures' sizes allow for
# The layout will widen the axes from Matplotlib's first 77.5% of the figure to about 93%.
_WIDENING = 1.2

# In the order of `STATUSES`.
_MARKS: tuple[dict[str, Any], ...] = (
    {"marker": "o", "color": FOUND, "linewidths": 0, "zorder": 5},
    {"marker": "o", "facecolors": "white", "edgecolors": QUIET, "linewidths": 0.7, "zorder": 4},
    {"marker": "x", "color": "#999999", "linewidths": 0.7, "zorder": 3},
    {"marker": ".", "color": FAINT, "linewidths": 0, "zorder": 2},
)
_DIRECTION_MARKS = {
    "up": {"color": UP, "marker": "^"},
    "down": {"color": DOWN, "marker": "v"},
    "mixed": {"color": MIXED, "marker": "D"},
}


def new_figure(width: float = 7.5, height: float = 4.8) -> Figure:
    """Return a figure outside pyplot, which needs no screen. Its size is in inches."""
    return Figure(figsize=(width, height), dpi=130, layout="constrained")


def tidy(ax: Axes, **texts: object) -> None:
    """Take the frame off the top and right, and set texts such as `xlabel` as plain lines."""
    ax.spines[["top", "right"]].set_visible(False)
    for name, text in texts.items():
        lines = [plain(line) for line in str(text).split("\n")]
        ax.set(**{name: "\n".join(lines)})


def plain(label: object, most: int = 200) -> str:
    """Return a label that Matplotlib will not read as mathematics, cut to `most` characters."""
    text = " ".join(str(label).split())
    if len(text) > most:
        text = text[: most - 3]
        if " " in text[most // 2 :]:  # cut between words, unless that loses half
            text = text.rpartition(" ")[0]
        text += "..."
    return text.replace("$", r"\$")


def series(number: int, joined: bool = True, dashes: str = "") -> dict[str, Any]:
    """Return the arguments of `plot` for a numbered series, as a line or as marks alone."""
    look = {"color": COLOURS[number % len(COLOURS)], "marker": SHAPES[number % 7]}
    if not joined:
        return {**look, "ms": 7, "ls": ""}

    # Once the colours repeat, dashes tell the lines apart.
    usual_dashes = "-" if number < len(COLOURS) else "--"
    return {**look, "ms": 4, "ls": dashes or usual_dashes}


def scatter_by_status(
    ax: Axes,
    x: Floats,
    y: Floats,
    status: Ints,
    sizes: Floats | None = None,
    ways: ArrayLike | None = None,
) -> None:
    """Mark each point by its place in `STATUSES`, and add a legend.

    `sizes` gives the marks' areas, which otherwise shrink with their number. `ways` gives the
    discoveries' directions ("up", "down" or "mixed"), if they have any.
    """
    status_labels = [name.replace("_", " ") for name in STATUSES]
    labels = np.array(status_labels, object)[status]
    looks = dict(zip(status_labels, _MARKS, strict=True))

    if ways is not None:
        directions = np.asarray(ways, object)
        is_directed = (status == REJECTED) & np.isin(directions, list(_DIRECTION_MARKS))
        labels = np.where(is_directed, directions, labels)
        directed = {name: _MARKS[REJECTED] | look for name, look in _DIRECTION_MARKS.items()}
        looks = directed | looks
        if is_directed.any():
            looks["rejected"] = _MARKS[REJECTED] | {"color": UNDIRECTED}

    usual_area = float(np.clip(1500 / max(len(x), 1) ** 0.62, 3, 60))
    for label, look in looks.items():
        chosen = labels == label
        if chosen.any():
            area = usual_area if sizes is None else sizes[chosen]
            ax.scatter(x[chosen], y[chosen], area, label=label, rasterized=len(x) > 5000, **look)
    legend_below(ax, markerscale=(30 / usual_area) ** 0.5 if sizes is None else 0.7)


def legend_below(ax: Axes, **options: Any) -> None:
    """Put any legend under the axes, in as many columns as fit their width."""
    entries = len(options.get("handles") or ax.get_legend_handles_labels()[0])
    if not entries:
        return

    # The legend must clear the axis, if it is shown, and each further line of its label.
    inches = 0.5 * (ax.axison + ax.get_xlabel().count("\n") / 3)
    drop = ScaledTranslation(0, -inches, ax.figure.dpi_scale_trans)
    place = {"bbox_to_anchor": (0.5, 0), "bbox_transform": ax.transAxes + drop}

    label_widths = [label.get_window_extent().width for label in ax.get_yticklabels()]
    room = _WIDENING * ax.bbox.width - max(label_widths, default=0)
    for columns in range(min(entries, _LEGEND_COLUMNS), 0, -1):
        legend = ax.legend(loc="upper center", ncols=columns, frameon=False, **place, **options)
        if legend.get_window_extent().width <= room:
            break


def annotate(
    ax: Axes,
    text: str,
    at: tuple[float, float],
    offset: tuple[float, float] = (5, -3),
    size: int = 8,
    **look: Any,
) -> None:
    """Write a text beside a place in the data, at an `offset` in points."""
    ax.annotate(text, at, offset, textcoords="offset points", fontsize=size, **look)


def status_codes(result: Result) -> Ints:
    """Return each node's place in `STATUSES`."""
    return np.asarray(result.nodes()["status"].cat.codes)


def label_rows(ax: Axes, texts: Sequence[str], side: str = "right") -> None:
    """Name rows 0, 1, ... from the top by tick labels, for which the layout makes room."""
    ax.set_yticks(range(len(texts)), texts, fontsize=9 if len(texts) <= 48 else 7.5)
    ax.set_ylim(len(texts) - 0.4, -0.6)
    ax.tick_params("y", length=0, labelleft=side == "left", labelright=side == "right")


def fit_rows(ax: Axes) -> None:
    """Make one of our own figures tall enough for its labelled rows and its legend."""
    figure = ax.figure
    if not isinstance(figure, Figure):
        return

    rows = len(ax.get_yticks())
    if rows > 24:
        figure.set_size_inches(max(figure.get_figwidth(), 8.5), 1.8 + 0.17 * rows)

    legend = ax.get_legend()
    if legend:
        inches = legend.get_window_extent().height / figure.dpi
        figure.set_figheight(figure.get_figheight() + max(inches - _LEGEND_INCHES, 0))
