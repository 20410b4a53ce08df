"""What an experimenter looks at: the effects' sizes, their shapes and the residuals."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import special

from structtest.core.result import Result
from structtest.factorial.answer.optimum import is_inside
from structtest.factorial.answer.surface import Coded, Surface
from structtest.factorial.design.coding import Factor
from structtest.factorial.design.matrix import is_block
from structtest.reporting import style
from structtest.reporting.plots import Kind, shared_kinds
from structtest.reporting.style import FAINT, FOUND, LINE, annotate, legend_below, plain, tidy
from structures.arrays import Floats

# What one figure has room for.
_MOST_BARS = 25
_MOST_FACTORS = 8
_MOST_PAIRS = 4
_MOST_LEVEL_TICKS = 14  # with more, their labels stand upright
_LARGEST_NAMED = 5  # in the half-normal plot, even if they are not active

_GRID = 81  # points along a factor's range
_SIZE = (6.4, 4.2)  # in inches
_ACTIVE: dict[str, Any] = {"color": FOUND, "label": "active"}
_IDLE: dict[str, Any] = {"color": style.QUIET, "label": "not shown to be"}


def plot_kinds(
    result: Result, surface: Surface, best: pd.Series | None, unusual: pd.DataFrame
) -> dict[str, Kind]:
    """Return an experiment's plots by name, in the report's order.

    `best` has the settings for the highest response, if any can be given.
    """
    estimates = result.to_frame().dropna(subset="estimate")
    estimates = estimates.assign(t=(estimates["estimate"] / estimates["std_error"]).abs())
    pairs = _active_pairs(result, surface)
    has_contour = len(_contour_factors(surface)) == 2

    if best is None:
        main_effects = Kind("Main effects", _level_means, (surface, result.discoveries))
    else:
        main_effects = Kind("Main effects", _profiles, (surface, best))

    # Two plots lead the report: the contour or else the main effects, and then the half-normal
    # plot, unless the interactions take its place.
    interactions_lead = bool(pairs) and not has_contour
    kinds = {
        "contour": Kind(
            "The fitted surface", _contour, (surface, best), possible=has_contour, leads=True
        ),
        "main_effects": main_effects._replace(leads=not has_contour),
        "interactions": Kind(
            "Interactions",
            _interactions,
            (surface, pairs),
            possible=bool(pairs),
            leads=interactions_lead,
        ),
        "effects": Kind(
            "Half-normal plot",
            _half_normal,
            (estimates,),
            possible=not estimates.empty,
            leads=not interactions_lead,
        ),
        "pareto": Kind("Pareto chart", _pareto, (estimates,), possible=not estimates.empty),
        "residuals": Kind("Residuals", _residuals, (surface, unusual)),
    }
    kinds = {name: kind._replace(size=_SIZE) for name, kind in kinds.items()}

    # The plots that every result has can be asked for, but would only crowd the report.
    shared = {name: kind._replace(reported=False) for name, kind in shared_kinds(result).items()}
    return kinds | shared


def _active_pairs(result: Result, surface: Surface) -> list[list[str]]:
    """Return the names of the two factors of each active two-factor interaction."""
    names = surface.model.graph.factors
    terms = [surface.model.term(str(label)) for label in result.discoveries]
    return [[names[place] for place in term] for term in terms if len(term) == len(set(term)) == 2]


def _contour_factors(surface: Surface) -> list[int]:
    """Return the places of the two numeric factors that move the fit most, or of all if fewer."""
    if surface.is_curved:
        return []
    influence = {place: 0.0 for place in surface.used_factors if surface.model.factors[place].scale}
    for label in surface.effects:
        variance = float(np.var(surface.terms[label] @ surface.coefficients[label]))
        for place in set(surface.model.term(label)) & set(influence):
            influence[place] += variance

    weakest_first = sorted(influence, key=lambda place: influence[place])
    return sorted(weakest_first[-2:])


def _contour(ax: Axes, surface: Surface, best: pd.Series) -> None:
    """Draw the fit over two factors, with the others at their settings for the highest response."""
    across, up = (surface.model.factors[place] for place in _contour_factors(surface))
    run_xs = surface.runs.given[across.name].to_numpy(float)
    run_ys = surface.runs.given[up.name].to_numpy(float)
    xs, ys = np.meshgrid(
        np.linspace(run_xs.min(), run_xs.max(), _GRID),
        np.linspace(run_ys.min(), run_ys.max(), _GRID),
    )

    coded = surface.coded(pd.DataFrame({**best, across.name: xs.ravel(), up.name: ys.ravel()}))
    heights = surface.in_own_units(surface.height_at(coded))
    if len(coded) == 2:  # a slice through more factors could lie almost wholly outside the region
        heights = np.where(is_inside(surface, coded), heights, np.nan)

    bands = ax.contourf(xs, ys, heights.reshape(_GRID, _GRID), 12, cmap="viridis")
    ax.figure.colorbar(bands, ax=ax, label=plain(f"fitted {surface.runs.measured_name}", 40))
    ax.set(xscale=_axis_scale(across), yscale=_axis_scale(up))
    ax.plot(run_xs, run_ys, "o", color="white", mec="black", ms=5, label="runs", clip_on=False)
    summit = best[[across.name, up.name]]
    ax.plot(*summit, "*", color=FOUND, mec="white", ms=16, label="highest", clip_on=False)

    title = "The fitted surface"
    held = best.drop(summit.index)
    if not held.empty:
        title += ", at " + ", ".join(f"{name} = {_short(level)}" for name, level in held.items())
    tidy(ax, xlabel=across.name, ylabel=up.name, title=plain(title, 60))
    legend_below(ax)


def _axis_scale(factor: Factor) -> str:
    """Return Matplotlib's name for the scale on which a factor is fitted."""
    return "log" if factor.scale and factor.scale.log else "linear"


def _half_normal(ax: Axes, estimates: pd.DataFrame) -> None:
    """Draw the absolute t statistics against the quantiles that noise alone would give."""
    estimates = estimates.dropna(subset="t").sort_values("t", kind="stable")
    sizes = estimates["t"].to_numpy()
    is_active = (estimates["status"] == "rejected").to_numpy()
    ranks = np.arange(len(sizes))
    quantiles = special.ndtri(0.5 + 0.5 * (ranks + 0.5) / len(sizes))

    end = 1.05 * quantiles[-1]
    ax.plot([0, end], [0, end], color=LINE, linewidth=1, label="noise alone")
    for rank in np.flatnonzero(is_active | (ranks >= len(sizes) - _LARGEST_NAMED)):
        label = plain(estimates.index[rank], 24)
        annotate(ax, label, (sizes[rank], quantiles[rank]), (7, -3), size=9)

    xlabel = "absolute effect, in standard errors"
    tidy(ax, xlabel=xlabel, ylabel="half-normal quantile", title="Half-normal plot")
    ax.margins(x=0.1)
    ax.plot(sizes[is_active], quantiles[is_active], "o", **_ACTIVE)
    ax.plot(sizes[~is_active], quantiles[~is_active], "o", mfc="white", **_IDLE)
    legend_below(ax)


def _pareto(ax: Axes, estimates: pd.DataFrame) -> None:
    """Draw a bar for each of the largest absolute t statistics, labelled with its estimate."""
    largest = estimates.nlargest(_MOST_BARS, "t").reset_index(names="effect")
    for is_active, rows in largest.groupby(largest["status"] == "rejected"):
        look = _ACTIVE if is_active else _IDLE | {"color": FAINT}
        bars = ax.barh(rows.index, rows["t"], **look)
        labels = [f"{estimate:+.4g}" for estimate in rows["estimate"]]
        ax.bar_label(bars, labels, padding=3, fontsize=8)
    style.label_rows(ax, [plain(effect, 30) for effect in largest["effect"]], "left")

    xlabel = "absolute effect, in standard errors"
    if len(largest) < len(estimates):
        xlabel += f" (the largest {len(largest)} of {len(estimates)})"
    tidy(ax, xlabel=xlabel, title="Pareto chart, with the estimates")
    ax.margins(x=0.1)
    legend_below(ax)


def _profiles(ax: Axes, surface: Surface, best: pd.Series) -> None:
    """Draw the fit along each factor through the best setting, so that it peaks where that does."""
    factors = surface.model.factors
    used = surface.used_factors
    summit = {
        place: factors[place].columns(pd.Series([best[factors[place].name]])) for place in used
    }
    shown = used[:_MOST_FACTORS]

    levels = {factors[place].name: factors[place].levels for place in shown}
    spacings = [_spacing(factors[place]) for place in shown]
    for place, ticks in zip(shown, _panels(ax, levels, spacings=spacings), strict=True):
        _profile(ax, surface, summit, place, ticks)

    xlabel = "level, with the others at the highest setting (star)"
    if len(shown) < len(used):
        xlabel += f"; {len(shown)} of {len(used)} factors"
    ylabel = f"fitted {surface.runs.measured_name}"
    tidy(ax, xlabel=xlabel, ylabel=ylabel, title="Each factor's effect")


def _spacing(factor: Factor) -> Floats:
    """Return where a factor's levels stand between 0 and 1: to scale for numbers, else evenly."""
    positions = factor.coding[:, 0] if factor.scale else np.arange(len(factor.coding))
    return np.asarray(np.interp(positions, positions[[0, -1]], (0, 1)))


def _profile(ax: Axes, surface: Surface, summit: Coded, place: int, ticks: Floats) -> None:
    """Draw the fit along one factor, with its 95% band and a star at the summit."""
    factor = surface.model.factors[place]
    path = factor.coding
    if factor.scale:
        path = np.linspace(path[0], path[-1], _GRID)

    settings = np.vstack([path, summit[place]])  # the last row is the summit itself
    coded = {other: columns.repeat(len(settings), axis=0) for other, columns in summit.items()}
    coded[place] = settings
    predictions = surface.predict(coded, 0.95)
    curve = predictions.iloc[:-1]

    xs = np.linspace(ticks[0], ticks[-1], len(path))
    ax.plot(xs, curve["predicted"], "-" if factor.scale else "o-", color=LINE)
    ax.fill_between(xs, curve["lower"], curve["upper"], color=FAINT, alpha=0.5, lw=0)
    nearest = np.abs(path - summit[place]).max(axis=1).argmin()
    ax.plot(xs[nearest], predictions["predicted"].iloc[-1], "*", color=FOUND, ms=13)


def _level_means(ax: Axes, surface: Surface, active: list[str]) -> None:
    """Draw the mean response at each level of each factor, the active factors first."""
    settings = _settings_by_label(surface)
    response = _response_without_blocks(surface)
    shown = sorted(settings, key=lambda name: name not in active)[:_MOST_FACTORS]
    means = {name: response.groupby(settings[name], observed=True).mean() for name in shown}

    panels = _panels(ax, {name: means[name].index for name in shown})
    for name, ticks in zip(shown, panels, strict=True):
        if name in active:
            ax.plot(ticks, means[name], "o-", **_ACTIVE)
        else:
            ax.plot(ticks, means[name], "s--", mfc="white", **_IDLE)
    ax.axhline(response.mean(), color=FAINT, linewidth=1, zorder=0)

    n_factors = len(settings.columns)
    omission = f"; {len(shown)} of {n_factors} factors" if len(shown) < n_factors else ""
    xlabel = f"level (solid if active{omission})"
    tidy(ax, xlabel=xlabel, ylabel=_mean_label(surface), title="Main effects")


def _interactions(ax: Axes, surface: Surface, pairs: list[list[str]]) -> None:
    """Draw each pair's means against its first factor, with a line for each level of the second."""
    settings = _settings_by_label(surface)
    response = _response_without_blocks(surface)
    tables = {}
    for first, second in pairs[:_MOST_PAIRS]:
        cells = response.groupby([settings[first], settings[second]], observed=True)
        tables[f"{first}:{second}"] = cells.mean().unstack()

    panels = _panels(ax, {name: table.index for name, table in tables.items()}, gap=1.0)
    for table, ticks in zip(tables.values(), panels, strict=True):
        for line, (level, means) in enumerate(table.items()):
            was_run = means.notna().to_numpy()
            look = style.series(line, dashes=style.DASHES[line % 3])
            ax.plot(ticks[was_run], means[was_run], **look)
            label = plain(f"{table.columns.name} = {_short(level)}", 20)
            annotate(ax, label, (ticks[was_run][-1], means[was_run].iloc[-1]))
    ax.set_xlim(right=panels[-1][-1] + 0.7)  # room for the last labels

    xlabel = "level of the first factor"
    if len(tables) < len(pairs):
        xlabel += f" ({len(tables)} of {len(pairs)} pairs)"
    tidy(ax, xlabel=xlabel, ylabel=_mean_label(surface), title="Active interactions")


def _residuals(ax: Axes, surface: Surface, unusual: pd.DataFrame) -> None:
    """Draw the residuals against the fitted values, and name the unusual runs."""
    ax.axhline(0, color=FAINT, zorder=0)
    ax.plot(surface.fitted, surface.residuals, "o", color=LINE)
    for run in unusual.to_dict("records"):
        annotate(ax, plain(run["run"]), (run["fitted"], run["response"] - run["fitted"]))

    quantity = "count" if surface.runs.are_counts else surface.runs.fitted_name
    title = "Residuals of the active effects"
    tidy(ax, xlabel=f"fitted {quantity}", ylabel="residual", title=title)


def _settings_by_label(surface: Surface) -> pd.DataFrame:
    """Return the runs' settings, with each column named as its main effect is."""
    return surface.runs.given.rename(columns=str).reset_index(drop=True)


def _response_without_blocks(surface: Surface) -> pd.Series:
    """Return the response less the blocks' effects, as the levels may lie in unlike blocks."""
    response = surface.runs.observed
    if not surface.runs.are_counts:  # whose blocks act on another scale
        for name in filter(is_block, surface.terms):
            response = response - surface.terms[name] @ surface.coefficients[name]
    return pd.Series(response)


def _mean_label(surface: Surface) -> str:
    """Return the label of an axis with means of the observed response."""
    runs = surface.runs
    return f"mean {runs.measured_name if runs.are_counts else runs.fitted_name}"


def _short(level: object) -> str:
    """Return a level as text that fits under a tick."""
    return plain(f"{level:.4g}" if isinstance(level, float) else level, 9)


def _panels(
    ax: Axes,
    levels: Mapping[Hashable, pd.Index],
    gap: float = 0.6,
    spacings: Sequence[Floats] | None = None,
) -> list[Floats]:
    """Lay several factors' levels side by side on one axis, and return their ticks.

    Each panel is 1 wide. `spacings` places the levels within it, by default evenly.
    """
    if spacings is None:
        spacings = [np.linspace(0, 1, len(of_factor)) for of_factor in levels.values()]
    panels = [panel * (1 + gap) + spacing for panel, spacing in enumerate(spacings)]

    labels = [_short(level) for of_factor in levels.values() for level in of_factor]
    rotation = 90 if len(labels) > _MOST_LEVEL_TICKS else 0
    ax.set_xticks(np.concatenate(panels), labels, fontsize=8, rotation=rotation)

    top = ax.secondary_xaxis("top")
    middles = [(ticks[0] + ticks[-1]) / 2 for ticks in panels]
    top.set_xticks(middles, [plain(name, 18) for name in levels], fontsize=9)
    top.tick_params(length=0)
    top.spines["top"].set_visible(False)
    return panels
