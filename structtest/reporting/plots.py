"""`Result.plot`."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Polygon
from scipy import special

from structtest.core.result import REJECTED, UNTESTED, Result
from structtest.core.summary import headline
from structtest.reporting.graph_plots import draw_graph, draw_interactions, draw_wavelets
from structtest.reporting.style import (
    FAINT,
    FOUND,
    LINE,
    legend_below,
    plain,
    scatter_by_status,
    status_codes,
    tidy,
)
from structures import DAG, Box, InteractionGraph, Order, WaveletQuadtree
from structures.arrays import Floats, check_choice
from structures.points import PointCloud


def kinds_for(result: Result) -> list[str]:
    """The plots that a result has the material for."""
    effects = result.details.get("effects")
    has = {
        "structure": True,
        "effects": effects is not None and effects["estimate"].notna().any(),
        "path": "path" in result.details,
        "alpha": result.adjusted is not None,
    }
    return [kind for kind in has if has[kind]]


def plot_result(result: Result, kind: str, ax: Axes | None) -> Axes:
    check_choice(f"for this {result.method} result, kind", kind, kinds_for(result))
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7.5, 4.8), layout="constrained")[1]
    {"structure": _structure, "effects": _effects, "path": _path, "alpha": _alpha}[kind](ax, result)
    return ax


def _structure(ax: Axes, result: Result) -> None:
    structure, status = result.structure, status_codes(result)
    if isinstance(structure, InteractionGraph):
        draw_interactions(ax, structure, status)
    elif isinstance(structure, WaveletQuadtree):
        draw_wavelets(ax, structure, status)
    elif isinstance(structure, DAG):
        draw_graph(ax, structure, status)
    elif isinstance(structure, PointCloud) and structure.points.shape[1] > 1:
        _region(ax, result, structure)
    elif isinstance(structure, Box):
        _box(ax, result, structure)
    else:
        _along(ax, result)
    ax.set_title(
        headline(result), fontsize=11, loc="right" if isinstance(structure, Box) else "center"
    )


def _region(ax: Axes, result: Result, structure: PointCloud) -> None:
    for k, part in enumerate(getattr(result.region, "geoms", [result.region])):
        if hasattr(part, "exterior"):
            look: dict[str, Any] = {"facecolor": f"{FOUND}22", "edgecolor": FOUND, "zorder": 6}
            ax.add_patch(Polygon(part.exterior.coords, label=None if k else "hull", **look))
    scatter_by_status(ax, structure.points[:, 0], structure.points[:, 1], status_codes(result))
    tidy(ax, xlabel=structure.axes[0], ylabel=structure.axes[1])
    ax.set_box_aspect(1)


def _box(ax: Axes, result: Result, structure: Box) -> None:
    """How the rule narrows the table, one condition after another."""
    inside = np.ones(len(structure), bool)
    names, counts = ["all rows"], [len(structure)]
    for condition in result.region.conditions:
        inside &= condition.holds(structure.frame[condition.column])
        names.append(textwrap.fill(plain(condition, 400), 56, max_lines=2, placeholder=" ..."))
        counts.append(int(inside.sum()))
    colours = [FAINT] * (len(names) - 1) + [FAINT if result.region.is_empty else FOUND]
    ax.bar_label(ax.barh(range(len(names)), counts, color=colours), fmt="{:,.0f}", padding=3)
    ax.set_yticks(range(len(names)), names, fontsize=8)
    ax.set(ylim=(len(names) - 0.5, -0.5), xlim=(0, 1.15 * max(len(structure), 1)))
    tidy(ax, xlabel="rows that meet every condition so far")


def _along(ax: Axes, result: Result) -> None:
    """P-values against the one covariate, the position or their own rank."""
    structure, p = result.structure, np.asarray(result.nodes()["pvalue"])
    side = result.details.get("covariates")
    if side is not None and side.shape[1] == 1 and side.dtypes.iloc[0].kind in "iuf":
        x, name = side.iloc[:, 0].to_numpy(float, na_value=np.nan), side.columns[0]
        name = name if isinstance(name, str) else "covariate"
    elif isinstance(structure, PointCloud):
        x, name = structure.points[:, 0], structure.axes[0]
    elif isinstance(structure, Order):
        x, name = np.arange(1.0, len(p) + 1), "position in the order"
    else:
        x, name = pd.Series(p).rank(method="first").to_numpy(), "rank of the p-value"
    shown = (status_codes(result) != UNTESTED) & ~np.isnan(x)
    if shown.any() and 0 < 500 * x[shown].min() < x[shown].max():
        ax.set_xscale("log")
    if (curve := result.details.get("threshold")) is not None and result.discoveries:
        ax.plot(
            curve["x"], _height(curve["threshold"]), color="black", zorder=6, label="threshold s(x)"
        )
    scatter_by_status(ax, x[shown], _height(p[shown]), status_codes(result)[shown])
    capped = ", capped at 10" if (p[shown] < 1e-10).any() else ""
    tidy(ax, xlabel=name, ylabel=f"-log10 p{capped}")


def _height(p: Floats) -> Floats:
    return np.asarray(-np.log10(np.maximum(p, 1e-10)))


def _effects(ax: Axes, result: Result) -> None:
    size = result.details["effects"]["estimate"].abs().to_numpy()
    order = np.argsort(size)[: np.count_nonzero(~np.isnan(size))]
    quantiles = special.ndtri(0.5 + 0.5 * (np.arange(len(order)) + 0.5) / len(order))
    error, end = result.details["effects"]["std_error"].median(), 1.05 * quantiles[-1]
    ax.plot([0, end * error], [0, end], color=LINE, linewidth=1, label="noise alone")
    scatter_by_status(ax, size[order], quantiles, status_codes(result)[order])
    for k, node in enumerate(order):
        if status_codes(result)[node] == REJECTED or k >= len(order) - 5:
            label, at = plain(result.structure.labels[node]), (size[node], quantiles[k])
            ax.annotate(label, at, (7, -3), textcoords="offset points", fontsize=9)
    tidy(ax, xlabel="absolute effect", ylabel="half-normal quantile", title="Half-normal plot")
    ax.margins(x=0.08)


def _path(ax: Axes, result: Result) -> None:
    path = result.details["path"].query("candidates > 0")
    ax.plot(path["candidates"], path["estimate"].clip(upper=1), color=LINE, label="estimate")
    ax.axhline(result.alpha, color="black", linestyle=":", label=f"alpha = {result.alpha:g}")
    if len(stop := path[path["estimate"] <= result.alpha].head(1)):
        ax.plot(stop["candidates"], stop["estimate"], "o", color=FOUND, label="stop")
    ax.set(xscale="log" if len(path) else "linear", ylim=(0, 1.03))
    ax.invert_xaxis()
    rate = result.claim.rate.partition(",")[0]
    tidy(
        ax, xlabel="candidates left", ylabel=f"estimated {rate}", title="The estimate while peeling"
    )
    legend_below(ax)


def _alpha(ax: Axes, result: Result) -> None:
    levels, alphas = np.sort(result.nodes()["adjusted"]), np.linspace(0, 1, 1001)[1:-1]
    alphas = alphas[alphas <= max(0.3, 1.5 * result.alpha)]
    ax.step(alphas, np.searchsorted(levels, alphas, "right"), where="post", color=LINE)
    ax.plot(result.alpha, len(result.discoveries), "o", color=FOUND, label="the chosen alpha")
    ax.set_xlim(left=0)
    ax.locator_params("y", integer=True)
    tidy(ax, xlabel="alpha", ylabel="discoveries", title="Discoveries at each level")
    legend_below(ax)
