"""What an experimenter looks at: the effects' sizes, their shapes and the residuals."""

import textwrap
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from scipy import optimize, special

from structtest.core.result import Result
from structtest.factorial.answer.optimum import is_inside, room_to_rim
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
_LABEL_GAP = 0.05  # of the height of the axes, which is a line of small text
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
    omission = _without_estimates(result)
    pairs = _active_pairs(result, surface)
    has_contour = len(_contour_factors(surface)) == 2

    if best is None:
        main_effects = Kind("Main effects", _level_means, (surface, result.discoveries))
    else:
        main_effects = Kind("Main effects", _profiles, (surface, best, "highest"))

    # Two plots lead the report: the contour or else the main effects, and then the half-normal
    # plot, unless the interactions take its place.
    interactions_lead = bool(pairs) and not has_contour
    kinds = {
        "contour": Kind(
            "The fitted surface",
            _contour,
            (surface, best, "highest"),
            possible=has_contour,
            leads=True,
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
            (estimates, omission),
            possible=not estimates.empty,
            leads=not interactions_lead,
        ),
        "pareto": Kind(
            "Pareto chart", _pareto, (estimates, omission), possible=not estimates.empty
        ),
        "residuals": Kind("Residuals", _residuals, (surface, unusual)),
    }
    kinds = {name: kind._replace(size=_SIZE) for name, kind in kinds.items()}

    # The plots that every result has can be asked for, but would only crowd the report.
    shared = {name: kind._replace(reported=False) for name, kind in shared_kinds(result).items()}
    return kinds | shared


def compromise_kinds(surfaces: Mapping[Hashable, Surface], chosen: pd.Series) -> list[Kind]:
    """Return each response's profiles and then its contours, all through the `chosen` setting."""
    profiles = []
    contours = []
    for name, surface in surfaces.items():
        subject = (surface, chosen, "chosen")
        profiles.append(Kind(f"Effects on {name}", _profiles, subject, size=_SIZE))
        if len(_contour_factors(surface)) == 2:
            contours.append(Kind(f"The surface of {name}", _contour, subject, size=_SIZE))
    return profiles + contours


def _without_estimates(result: Result) -> str:
    """Return a line for a title that names the active effects with no one estimate, or ""."""
    active = result.to_frame().loc[result.discoveries].sort_values("pvalue", kind="stable")
    labels = active.index[active["estimate"].isna()]
    if labels.empty:
        return ""
    return "\nActive, but not shown: " + textwrap.shorten(", ".join(labels), 36, placeholder=" ...")


def _active_pairs(result: Result, surface: Surface) -> list[list[str]]:
    """Return the names of the factors of each active two-factor interaction, the clearest first."""
    active = result.to_frame().loc[result.discoveries].sort_values("pvalue", kind="stable")
    names = surface.model.graph.factors
    terms = [surface.model.term(str(label)) for label in active.index]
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


def _contour(ax: Axes, surface: Surface, best: pd.Series, name: str) -> None:
    """Draw the fit over two factors through the `name` setting, veiled where it was not run."""
    across, up = (surface.model.factors[place] for place in _contour_factors(surface))
    run_xs = surface.runs.given[across.name].to_numpy(float)
    run_ys = surface.runs.given[up.name].to_numpy(float)
    xs, ys = np.meshgrid(
        np.linspace(run_xs.min(), run_xs.max(), _GRID),
        np.linspace(run_ys.min(), run_ys.max(), _GRID),
    )

    coded = surface.coded(pd.DataFrame({**best, across.name: xs.ravel(), up.name: ys.ravel()}))
    heights = surface.in_own_units(surface.height_at(coded))

    bands = ax.contourf(xs, ys, heights.reshape(_GRID, _GRID), 12, cmap="viridis")
    ax.figure.colorbar(bands, ax=ax, label=plain(f"fitted {surface.runs.measured_name}", 40))
    ax.set(xscale=_axis_scale(across), yscale=_axis_scale(up))
    summit = best[[across.name, up.name]]
    held = best.drop(summit.index)
    runs_label = "runs" if held.empty else "runs (projected)"
    ax.plot(run_xs, run_ys, "o", color="white", mec="black", ms=5, label=runs_label, clip_on=False)
    ax.plot(*summit, "*", color=FOUND, mec="white", ms=16, label=name, clip_on=False)
    handles, _ = ax.get_legend_handles_labels()

    # The axes end at the factors' ranges, so only the region's round rim is left to draw.
    if not is_inside(surface, coded).all():
        room = room_to_rim(surface, coded).reshape(_GRID, _GRID)
        ax.contourf(xs, ys, room, [room.min() - 1, 0], colors="white", alpha=0.7)
        if room.max() > 0:
            ax.contour(xs, ys, room, [0], colors="black", linewidths=1, linestyles="--")
        handles.append(Patch(fc="#E4EEEE", ec="black", ls="--", label="outside the region"))

    title = "The fitted surface"
    if not held.empty:
        levels = ", ".join(f"{factor} = {_short(level)}" for factor, level in held.items())
        title += f"\nat {textwrap.shorten(levels, 55, placeholder=' ...')}"
    tidy(ax, xlabel=across.name, ylabel=up.name, title=title)
    legend_below(ax, handles=handles)


def _axis_scale(factor: Factor) -> str:
    """Return Matplotlib's name for the scale on which a factor is fitted."""
    return "log" if factor.scale and factor.scale.log else "linear"


def _half_normal(ax: Axes, estimates: pd.DataFrame, omission: str) -> None:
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
    tidy(ax, xlabel=xlabel, ylabel="half-normal quantile", title="Half-normal plot" + omission)
    ax.margins(x=0.1)
    ax.plot(sizes[is_active], quantiles[is_active], "o", **_ACTIVE)
    ax.plot(sizes[~is_active], quantiles[~is_active], "o", mfc="white", **_IDLE)
    legend_below(ax)


def _pareto(ax: Axes, estimates: pd.DataFrame, omission: str) -> None:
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
    tidy(ax, xlabel=xlabel, title="Pareto chart, with the estimates" + omission)
    ax.margins(x=0.1)
    legend_below(ax)


def _profiles(ax: Axes, surface: Surface, best: pd.Series, name: str) -> None:
    """Draw the fit along each factor through the `name` setting, which has a star."""
    factors = surface.model.factors
    # A response with no effect is level along the factors that were set for the others.
    used = surface.used_factors or [
        place for place, factor in enumerate(factors) if factor.name in best.index
    ]
    summit = {
        place: factors[place].columns(pd.Series([best[factors[place].name]])) for place in used
    }
    shown = used[:_MOST_FACTORS]

    levels = {factors[place].name: factors[place].levels for place in shown}
    spacings = [_spacing(factors[place]) for place in shown]
    for place, ticks in zip(shown, _panels(ax, levels, spacings=spacings), strict=True):
        _profile(ax, surface, summit, place, ticks)

    xlabel = f"level, with the others at the {name} setting (star)"
    if len(shown) < len(used):
        xlabel += f"; {len(shown)} of {len(used)} factors"
    ylabel = f"fitted {surface.runs.measured_name}"
    tidy(ax, xlabel=xlabel, ylabel=ylabel, title="Each factor's effect")
    handles, _ = ax.get_legend_handles_labels()
    legend_below(ax, handles=handles[:1])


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
    heights = curve["predicted"].to_numpy()
    was_covered = is_inside(surface, coded)[:-1]
    ax.plot(xs, np.where(was_covered, heights, np.nan), "-" if factor.scale else "o-", color=LINE)
    if not was_covered.all():
        ax.plot(xs, heights, ":", color=LINE, label="outside the region that was run")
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
    for pair in pairs[:_MOST_PAIRS]:
        across, lines = sorted(pair, key=lambda name: -settings[name].nunique())
        cells = response.groupby([settings[across], settings[lines]], observed=True)
        table = cells.mean().unstack()
        # A level that met only one of the other factor's, as an axial one does, makes no line.
        makes_a_line = table.count() > 1
        tables[":".join(pair)] = table.loc[:, makes_a_line] if makes_a_line.any() else table

    panels = _panels(ax, {name: table.index for name, table in tables.items()}, gap=0.8)
    for table, ticks in zip(tables.values(), panels, strict=True):
        for line, (_, means) in enumerate(table.items()):
            was_run = means.notna().to_numpy()
            look = style.series(line, dashes=style.DASHES[line % 3])
            ax.plot(ticks[was_run], means[was_run], **look)

    ax.margins(y=0.12)  # room for the names above the labels
    ax.set_xlim(right=panels[-1][-1] + min(0.2 * len(panels), 0.7))  # and for the last labels
    for table, ticks in zip(tables.values(), panels, strict=True):
        _label_lines(ax, table, ticks[-1])

    xlabel = ", then ".join(plain(table.index.name, 14) for table in tables.values())
    if len(tables) > 1:
        xlabel = f"level of {xlabel}"
    title = "Active interactions"
    if len(tables) < len(pairs):
        title += f" (the clearest {len(tables)} of {len(pairs)})"
    tidy(ax, ylabel=_mean_label(surface), title=title)
    ax.set_xlabel(xlabel)


def _label_lines(ax: Axes, table: pd.DataFrame, right: float) -> None:
    """Write each column's level to the `right` of its line, and their factor's name above them."""
    bottom, top = ax.get_ylim()
    ends = (table.ffill().iloc[-1].to_numpy() - bottom) / (top - bottom)
    order = np.argsort(ends, kind="stable")

    # The nearest heights that are a gap apart are an isotonic regression, once the gaps are out.
    gap = min(_LABEL_GAP, 1 / (len(ends) + 2))
    gaps = gap * np.arange(len(ends))
    packed = optimize.isotonic_regression(ends[order] - gaps).x
    heights = packed.clip(gap / 2, 1 - gaps[-1] - 1.5 * gap) + gaps

    place: dict[str, Any] = {"xycoords": ("data", "axes fraction"), "offset": (7, -3)}
    for line, height in zip(order, heights, strict=True):
        colour = style.series(int(line))["color"]
        annotate(ax, _short(table.columns[line]), (right, height), color=colour, **place)
    annotate(ax, plain(table.columns.name, 12), (right, heights[-1] + gap), weight="bold", **place)


def _residuals(ax: Axes, surface: Surface, unusual: pd.DataFrame) -> None:
    """Draw the residuals against the fitted values, and name the unusual runs."""
    ax.axhline(0, color=FAINT, zorder=0)
    ax.plot(surface.fitted, surface.residuals, "o", color=LINE)
    for run in unusual.to_dict("records"):
        annotate(ax, plain(run["run"]), (run["fitted"], run["response"] - run["fitted"]))

    quantity = "count" if surface.runs.are_counts else surface.runs.fitted_name
    title = "Residuals of the fitted equation"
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
