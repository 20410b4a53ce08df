"""Figures that set methods side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from structtest.reporting.style import FAINT, annotate, new_figure, plain, series, tidy
from structures.arrays import Floats

_BELOW: Any = "outside lower center"


def curves(table: pd.DataFrame, x: str, rows: Mapping[str, str], title: str) -> Figure:
    """A panel per "setting" and per column named in `rows`, with a line per "method"."""
    settings, methods = table["setting"].unique(), table["method"].unique().tolist()
    figure = new_figure(max(2.3 * len(settings) + 0.6, 7.5), 2.5 * len(rows) + 1.6)
    axes = figure.subplots(len(rows), len(settings), sharex=True, sharey="row", squeeze=False)
    handles = {}
    for (column, name), panels in zip(rows.items(), axes, strict=True):
        for setting, ax in zip(settings, panels, strict=True):
            panel = table[table["setting"] == setting]
            for method, own in panel.groupby("method", sort=False):
                look = series(methods.index(method)) | {"zorder": 50 - methods.index(method)}
                errors = own.get(f"{column}_se")
                handles[method] = ax.errorbar(own[x], own[column], errors, linewidth=1.2, **look)
            if column in ("fdr", "fwer"):
                level = panel.sort_values(x)
                handles["alpha"] = ax.plot(level[x], level["alpha"], color=FAINT, lw=3, zorder=0)[0]
            tidy(ax, title=setting if column == next(iter(rows)) else "")
            ax.title.set_fontsize(10)
            ax.set_xlabel(x.replace("_", " ") if column == list(rows)[-1] else "")
        panels[0].set_ylabel(name)
        panels[0].set_ylim(bottom=0)
    return _titled(figure, title, handles, min(len(handles), max(3, len(settings))))


def _titled(figure: Figure, title: str, handles: Mapping[str, Any], columns: int) -> Figure:
    figure.legend(handles.values(), handles, loc=_BELOW, ncols=columns, frameon=False)
    figure.suptitle(title)
    return figure


def side_by_side(pictures: Mapping[str, Floats]) -> Figure:
    """Images, or signals, on the brightness scale of the first."""
    first, columns = next(iter(pictures.values())), min(len(pictures), 3)
    rows = -(-len(pictures) // columns)
    figure = new_figure(3.4 * columns, (3.8 if first.ndim > 1 else 2.4) * rows)
    for k, (title, values) in enumerate(pictures.items()):
        ax = figure.add_subplot(rows, columns, k + 1)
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
    """Quality against compression over alpha; without a reference, compression against alpha."""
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
    for k, row in enumerate(others.drop(index=method).itertuples(), 1):
        ax.plot(row.compression_ratio, row.snr, label=row.Index, **series(k, joined=False))
    tidy(ax, xlabel="compression ratio", ylabel="SNR (dB)", title="Quality against compression")
    ax.legend(frameon=False)
    return figure


def by_image(table: pd.DataFrame, title: str) -> Figure:
    """Quality and compression, with a mark per "method" above each "image"."""
    figure = new_figure(max(7.5, 0.25 * table["image"].nunique()), 6.4)
    measures, handles = {"snr": "SNR (dB)", "compression_ratio": "compression ratio"}, {}
    for ax, (column, name) in zip(figure.subplots(2, sharex=True), measures.items(), strict=True):
        for k, (method, own) in enumerate(table.groupby("method", sort=False)):
            places = np.arange(len(own)) + 0.08 * (k - 2)
            handles[method] = ax.plot(places, own[column], **series(k, joined=False))[0]
        names = [plain(x, 16) for x in own["image"]]
        ax.set_xticks(range(len(own)), names, rotation=90 * (len(own) > 8))
        tidy(ax, ylabel=name)
    return _titled(figure, title, handles, 5)


def rate_distortion(table: pd.DataFrame, title: str) -> Figure:
    """Quality against file size, averaged over the images, with a panel per "setting"."""
    groups = table.groupby(["setting", "method", "option"], sort=False)
    methods = table["method"].unique().tolist()
    means, columns = groups[["bpp", "psnr", "ssim"]].mean(), table["setting"].nunique()
    figure = new_figure(max(4.5 * columns, 7), 7.5)
    axes, handles = figure.subplots(2, columns, sharex=True, squeeze=False), {}
    for (setting, panel), column in zip(means.groupby("setting", sort=False), axes.T, strict=True):
        for ax, measure, name in zip(column, ("psnr", "ssim"), ("PSNR (dB)", "SSIM"), strict=True):
            for method, own in panel.sort_values("bpp").groupby("method", sort=False):
                look = series(methods.index(method))
                handles[method] = ax.plot(own["bpp"], own[measure], **look)[0]
            tidy(ax, ylabel=name)
            ax.set_xscale("log", base=2)
            ax.xaxis.set_major_formatter("{x:.3g}")
        tidy(column[0], title=setting)
        column[1].set_xlabel("bits per pixel")
    return _titled(figure, title, handles, 4)
