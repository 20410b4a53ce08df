"""Figures that need no structure: the p-values, and the course of the procedure."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from structtest.core.result import UNTESTED, Result
from structtest.reporting import style
from structtest.reporting.style import FAINT, FOUND, LINE, legend_below, plain, status_codes, tidy
from structures import offer
from structures.arrays import Floats

_THIRDS = ["low", "middle", "high"]
_LEAST_SHOWN = 1e-10  # smaller p-values are drawn here, so that they do not flatten the others
_LOG_SCALE_FROM = 500  # the largest position over the smallest


def draw_histogram(ax: Axes, result: Result) -> None:
    """Draw the p-values' histogram, and one for each third or common level of a covariate."""
    pvalues = result.nodes()["pvalue"]
    edges = np.linspace(0, 1, 21).tolist()
    ax.hist(pvalues.dropna(), edges, color=FAINT, edgecolor="white", label="all")

    covariates = _covariates(result)
    if covariates is not None and covariates.shape[1]:
        covariate = covariates.iloc[:, 0][pvalues.notna()]
        if covariate.nunique() > 1:
            _outline_by_level(ax, pvalues.dropna(), covariate, edges)
    tidy(ax, xlabel="p-value", ylabel="hypotheses", title="The p-values: flat if nothing is there")


def _outline_by_level(
    ax: Axes, pvalues: pd.Series, covariate: pd.Series, edges: list[float]
) -> None:
    """Outline a histogram for each third of a number, or for the three commonest levels."""
    name = _covariate_name(covariate)
    if covariate.dtype.kind in "iuf" and covariate.nunique() > 3:
        covariate = pd.cut(covariate.rank(pct=True), np.arange(4) / 3, labels=_THIRDS)

    levels = covariate.value_counts().index[:3].sort_values()
    for level, colour, dashes in zip(levels, style.COLOURS, style.DASHES, strict=False):
        counts, _ = np.histogram(pvalues[covariate == level], edges)
        label = plain(f"{name}: {level}", 24)
        ax.stairs(counts, edges, label=label, color=colour, linestyle=dashes, linewidth=1.8)
    legend_below(ax, fontsize=9)


def draw_along(ax: Axes, result: Result) -> None:
    """Draw the p-values against the one covariate, their position or their own rank."""
    nodes = result.nodes()
    pvalues = np.asarray(nodes["pvalue"])
    status = status_codes(result)
    positions, xlabel = _positions(result, pvalues)

    is_shown = (status != UNTESTED) & ~np.isnan(positions)
    positions = positions[is_shown]
    pvalues = pvalues[is_shown]
    if is_shown.any() and 0 < _LOG_SCALE_FROM * positions.min() < positions.max():
        ax.set_xscale("log")

    run = result.background.run
    curve = None if run is None else run.threshold
    if curve is not None and result.discoveries:
        ax.plot(curve["x"], _height(curve["threshold"]), "k", zorder=6, label="threshold s(x)")

    directions = nodes[is_shown].get("direction")
    style.scatter_by_status(ax, positions, _height(pvalues), status[is_shown], ways=directions)
    capped = ", capped at 10" if (pvalues < _LEAST_SHOWN).any() else ""
    tidy(ax, xlabel=xlabel, ylabel=f"-log10 p{capped}")


def _positions(result: Result, pvalues: Floats) -> tuple[Floats, str]:
    """Return a number for each hypothesis to be drawn against, and that number's name."""
    covariates = _covariates(result)
    if covariates is not None and covariates.shape[1] == 1:
        covariate = covariates.iloc[:, 0]
        if covariate.dtype.kind in "iuf":
            return covariate.to_numpy(float, na_value=np.nan), _covariate_name(covariate)

    offered = offer(result.structure)
    if offered.points is not None:
        return offered.points[:, 0], offered.axes[0]
    if offered.particulars.is_order:
        return np.arange(1.0, len(pvalues) + 1), "position in the order"
    return pd.Series(pvalues).rank(method="first").to_numpy(), "rank of the p-value"


def _covariates(result: Result) -> pd.DataFrame | None:
    """Return a masking run's covariates, or else each feature's mean if the result has it."""
    run = result.background.run
    return result.nodes().filter(["mean"]) if run is None else run.covariates


def _covariate_name(covariate: pd.Series) -> str:
    """Return a covariate's name, unless it only has a column's number."""
    return covariate.name if isinstance(covariate.name, str) else "covariate"


def _height(pvalues: Floats) -> Floats:
    """Return -log10 p, capped."""
    return np.asarray(-np.log10(np.maximum(pvalues, _LEAST_SHOWN)))


def draw_path(ax: Axes, result: Result) -> None:
    """Draw a masking procedure's error estimate as candidates were peeled, and where it stopped."""
    assert result.background.run is not None
    path = result.background.run.path.query("candidates > 0")
    ax.plot(path["candidates"], path["estimate"].clip(upper=1), color=LINE, label="estimate")
    ax.axhline(result.alpha, color="black", linestyle=":", label=f"alpha = {result.alpha:g}")

    stop = path[path["estimate"] <= result.alpha].head(1)
    if len(stop):
        ax.plot(stop["candidates"], stop["estimate"], "o", color=FOUND, label="stop")

    ax.set(xscale="log" if len(path) else "linear", ylim=(0, 1.03))
    ax.invert_xaxis()
    rate = f"estimated {result.claim.rate.partition(',')[0]}"
    tidy(ax, xlabel="candidates left", ylabel=rate, title="The estimate while peeling")
    legend_below(ax)


def draw_against_alpha(ax: Axes, result: Result) -> None:
    """Draw the number of discoveries that each level would give."""
    adjusted = np.sort(result.nodes()["adjusted"])
    alphas = np.linspace(0, 1, 1001)[1:-1]
    alphas = alphas[alphas <= max(0.3, 1.5 * result.alpha)]
    ax.step(alphas, np.searchsorted(adjusted, alphas, "right"), where="post", color=LINE)
    ax.plot(result.alpha, len(result.discoveries), "o", color=FOUND, label="the chosen alpha")

    ax.set_xlim(left=0)
    ax.locator_params("y", integer=True)
    tidy(ax, xlabel="alpha", ylabel="discoveries", title="Discoveries at each level")
    legend_below(ax)
