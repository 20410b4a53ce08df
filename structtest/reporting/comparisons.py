"""Figures that set methods side by side."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from structtest.reporting.style import (
    COLOURS,
    FAINT,
    SHAPES,
    annotate,
    new_figure,
    plain,
    series,
    tidy,
)
from structures.arrays import Floats, check_choice, examples

_BELOW: Any = "outside lower center"
_MOST_PANELS = 6  # side by side, as in the STAR paper; further settings go below
_LETTERS_AN_INCH = 11  # at 10 points, with some room to spare

# Five selections and five codecs need two more than the usual colours: Tol's indigo and olive.
_CODEC_COLOURS = (*COLOURS, "#332288", "#999933")
_WAVELET_DASHES = ("-", ":", "-.")


def against_level(table: pd.DataFrame, rate: str | None) -> Figure:
    """Draw the error rate and power in a table from `simulate`, in a new pyplot figure."""
    from matplotlib import pyplot

    if rate is None:
        rate = "fwer" if "fwer" in table and "fdr" not in table else "fdr"
    check_choice("rate", rate, ["fdr", "fwer"])
    keys = ["setting", "method", "alpha"]
    missing = [name for name in (*keys, rate, "power") if name not in table]
    if missing:
        raise ValueError(
            f"plot takes a structure or the table that simulate returns; this table lacks "
            f"{examples(missing)}"
        )
    if table.empty:
        raise ValueError("the table has no rows")
    if table[keys].isna().to_numpy().any():
        raise ValueError("the table has a row with no setting, method or alpha")
    repeated = table.loc[table.duplicated(keys), keys]
    if len(repeated):
        setting, method, alpha = repeated.iloc[0]
        raise ValueError(
            f"the table has several rows for {method} in {setting} at alpha = {alpha}; choose "
            "one, or give their settings different names"
        )

    title = "Error rate and power at each level"
    if f"{rate}_se" in table:
        title += " (bars are standard errors)"
    rows = {rate: rate.upper(), "power": "power"}
    return curves(table, "alpha", rows, title, pyplot.figure(layout="constrained"))


def curves(
    table: pd.DataFrame, x: str, rows: Mapping[str, str], title: str, figure: Figure | None = None
) -> Figure:
    """Draw a panel per "setting" and per column named in `rows`, with a line per "method"."""
    settings = table["setting"].unique()
    methods = table["method"].unique().tolist()
    bands = math.ceil(len(settings) / _MOST_PANELS)
    across = math.ceil(len(settings) / bands)
    figure = figure or new_figure()
    figure.set_size_inches(max(2.3 * across + 0.6, 7.5), 2.5 * len(rows) * bands + 1.6)

    handles: dict[str, Any] = {}
    first: dict[str, Axes] = {}  # by column, the panel whose scales the others share
    for number, setting in enumerate(settings):
        band, place = divmod(number, across)
        panel = table[table["setting"] == setting]
        for row, (column, name) in enumerate(rows.items()):
            cell = (band * len(rows) + row) * across + place + 1
            shared = {"sharex": next(iter(first.values()), None), "sharey": first.get(column)}
            ax = figure.add_subplot(len(rows) * bands, across, cell, **shared)
            first.setdefault(column, ax)
            handles |= _lines(ax, panel, x, column, methods)

            is_lowest = row == len(rows) - 1
            ax.tick_params(labelleft=place == 0, labelbottom=is_lowest)
            tidy(ax, xlabel=x.replace("_", " ") if is_lowest else "")
            tidy(ax, ylabel=name if place == 0 else "")
            if row == 0:
                letters = int(_LETTERS_AN_INCH * figure.get_figwidth() / across)
                ax.set_title(textwrap.fill(plain(setting, 80), letters), fontsize=10)

    for ax in first.values():
        ax.set_ylim(bottom=0)
    longest = max(map(len, handles)) + 8  # a line's sample is about eight letters wide
    columns = max(int(_LETTERS_AN_INCH * figure.get_figwidth() / longest), 1)
    return _titled(figure, title, handles, min(len(handles), columns))


def _lines(
    ax: Axes, panel: pd.DataFrame, x: str, column: str, methods: list[Any]
) -> dict[str, Any]:
    """Draw one setting's lines, and return their handles by name."""
    handles: dict[str, Any] = {}
    for method, curve in panel.groupby("method", sort=False, observed=True):
        number = methods.index(method)
        curve = curve.sort_values(x)
        look = series(number)
        look.update(zorder=2 + len(methods) - number, linewidth=1.2)  # the first lies on top
        errors = curve.get(f"{column}_se")
        handles[plain(method)] = ax.errorbar(curve[x], curve[column], errors, **look)

    if column in ("fdr", "fwer"):
        level = panel.sort_values(x)
        diagonal = [0, level["alpha"].max()]
        line = (diagonal, diagonal) if x == "alpha" else (level[x], level["alpha"])
        handles["alpha"] = ax.plot(*line, color=FAINT, lw=3, zorder=0)[0]
    return handles


def _titled(figure: Figure, title: str, handles: Mapping[str, Any], columns: int) -> Figure:
    """Give the figure a title, and one legend below all its panels."""
    figure.legend(handles.values(), handles, loc=_BELOW, ncols=columns, frameon=False)
    figure.suptitle(title)
    return figure


def side_by_side(pictures: Mapping[str, Floats]) -> Figure:
    """Draw signals, or images on the brightness scale of the first, each under its title."""
    first = next(iter(pictures.values()))
    columns = min(len(pictures), 3)
    rows = math.ceil(len(pictures) / columns)
    row_height = 3.8 if first.ndim > 1 else 2.4
    figure = new_figure(3.4 * columns, row_height * rows)

    for cell, (title, values) in enumerate(pictures.items(), start=1):
        ax = figure.add_subplot(rows, columns, cell)
        if values.ndim == 1:
            ax.plot(values, linewidth=0.7)
            tidy(ax)
        else:
            scaled = np.clip((values - first.min()) / (np.ptp(first) or 1), 0, 1)
            ax.imshow(scaled, "gray", vmin=0, vmax=1)
            ax.set_axis_off()
        ax.set_title(title, fontsize=10)
    return figure


def trade_off(curve: pd.DataFrame, others: pd.DataFrame, method: str) -> Figure:
    """Draw a method's quality against its compression as alpha varies, beside the other methods.

    Without a clean reference there is no quality, and compression is drawn against alpha.
    """
    figure = new_figure()
    ax = figure.add_subplot()
    if "snr" not in curve:
        ax.plot(curve["alpha"], curve["compression_ratio"], **series(0))
        tidy(ax, xlabel="alpha", ylabel="compression ratio", title="Compression at each level")
        return figure

    label = f"{method}, labelled by alpha"
    ax.plot(curve["compression_ratio"], curve["snr"], label=label, **series(0))
    for row in curve.drop_duplicates("kept").itertuples():
        annotate(ax, f"{row.alpha:g}", (row.compression_ratio, row.snr), (4, 4))

    for number, row in enumerate(others.drop(index=method).itertuples(), start=1):
        ax.plot(row.compression_ratio, row.snr, label=row.Index, **series(number, joined=False))

    tidy(ax, xlabel="compression ratio", ylabel="SNR (dB)", title="Quality against compression")
    ax.legend(frameon=False)
    return figure


def by_image(table: pd.DataFrame, title: str) -> Figure:
    """Draw quality and compression, with a mark per "method" above each "image"."""
    figure = new_figure(max(7.5, 0.25 * table["image"].nunique()), 6.4)
    measures = {"snr": "SNR (dB)", "compression_ratio": "compression ratio"}

    handles = {}
    for ax, (column, name) in zip(figure.subplots(2, sharex=True), measures.items(), strict=True):
        for number, (method, rows) in enumerate(table.groupby("method", sort=False)):
            places = np.arange(len(rows)) + 0.08 * (number - 2)  # so that equal marks both show
            handles[method] = ax.plot(places, rows[column], **series(number, joined=False))[0]

        images = [plain(image, 16) for image in rows["image"]]  # the same for every method
        ax.set_xticks(range(len(images)), images, rotation=90 if len(images) > 8 else 0)
        tidy(ax, ylabel=name)
    return _titled(figure, title, handles, columns=5)


def rate_distortion(table: pd.DataFrame, title: str, codecs: Sequence[str]) -> Figure:
    """Draw quality against file size, averaged over the images, with a panel per "setting".

    A "method" ends in one of the `codecs`, or else is a selection and a wavelet.
    """
    measures = {"psnr": "PSNR (dB)", "ssim": "SSIM"}
    looks = _codec_looks(table["method"].unique().tolist(), codecs)
    means = table.groupby(["setting", "method", "option"], sort=False)[["bpp", *measures]].mean()

    columns = table["setting"].nunique()
    figure = new_figure(max(4.5 * columns, 7), 7.5)
    axes = figure.subplots(2, columns, sharex=True, squeeze=False)

    handles = {}
    for (setting, panel), column in zip(means.groupby("setting", sort=False), axes.T, strict=True):
        for ax, (measure, name) in zip(column, measures.items(), strict=True):
            for method, curve in panel.sort_values("bpp").groupby("method", sort=False):
                handles[method] = ax.plot(curve["bpp"], curve[measure], **looks[str(method)])[0]
            tidy(ax, ylabel=name)
            ax.set_xscale("log", base=2)
            ax.xaxis.set_major_formatter("{x:.3g}")

        top, bottom = column
        tidy(top, title=setting)
        bottom.set_xlabel("bits per pixel")
    in_order = {method: handles[method] for method in looks}
    return _titled(figure, title, in_order, columns=3)


def _codec_looks(methods: list[str], codecs: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Return by method the arguments of `plot`. Each selection or codec has a colour of its own.

    Dashes tell a selection's wavelets apart, and mark a codec that comes after `restore`.
    """
    families: list[str] = []
    wavelets: list[str] = []
    looks = {}
    for method in methods:
        family = next((codec for codec in codecs if method.endswith(codec)), None)
        if family:
            number = 0
            look = {"ls": "-"} if family == method else {"ls": "--", "mfc": "white"}
        else:
            family, _, wavelet = method.partition(" ")
            number = _place(wavelet, wavelets)
            look = {"ls": _WAVELET_DASHES[number % len(_WAVELET_DASHES)]}

        place = _place(family, families)
        marker = SHAPES[(place + number) % len(SHAPES)]
        looks[method] = {"color": _CODEC_COLOURS[place], "marker": marker, "ms": 4, **look}
    return looks


def _place(name: str, seen: list[str]) -> int:
    """Return the place of a name among those seen, to which a new one is added."""
    if name not in seen:
        seen.append(name)
    return seen.index(name)
