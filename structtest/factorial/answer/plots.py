"""What an experimenter looks at: the effects' sizes, their shapes and the residuals."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import special

from structtest.core.result import Result
from structtest.factorial.answer import optimum
from structtest.factorial.answer.surface import Surface
from structtest.reporting import style
from structtest.reporting.plots import Kind, shared_kinds
from structtest.reporting.style import FAINT, FOUND, LINE, annotate, legend_below, plain, tidy
from structures.arrays import Floats

_MOST_BARS, _MOST_FACTORS, _MOST_PAIRS = 25, 8, 4
_GRID, _LEAD = 81, (6.4, 4.2)
_ACTIVE: dict[str, Any] = {"color": FOUND, "label": "active"}
_IDLE: dict[str, Any] = {"color": style.QUIET, "label": "not shown to be"}


def of_effects(
    result: Result, surface: Surface, best: pd.Series | None, unusual: pd.DataFrame
) -> dict[str, Kind]:
    """`best` has the settings for the highest response, if any can be given."""
    table, graph = result.to_frame().dropna(subset="estimate"), surface.model.graph
    table = table.assign(t=(table["estimate"] / table["std_error"]).abs())
    terms = (surface.model.term(str(x)) for x in result.discoveries)
    pairs = [[graph.factors[k] for k in x] for x in terms if len(x) == len(set(x)) == 2]
    flat, crossed, sized = len(_contour_factors(surface)) < 2, bool(pairs), not table.empty
    main, on = (_level_means, result.discoveries) if best is None else (_main_effects, best)
    plain_first = not (flat and crossed)
    return {
        "contour": Kind("The fitted surface", _contour, (surface, best), not flat, _LEAD, True),
        "main_effects": Kind("Main effects", main, (surface, on), True, _LEAD, flat),
        "interactions": Kind("Interactions", _interactions, (surface, pairs), crossed, _LEAD, flat),
        "effects": Kind("Half-normal plot", _half_normal, (table,), sized, _LEAD, plain_first),
        "pareto": Kind("Pareto chart", _pareto, (table,), sized, _LEAD),
        "residuals": Kind("Residuals", _residuals, (surface, unusual), True, _LEAD),
        **{name: kind._replace(reported=False) for name, kind in shared_kinds(result).items()},
    }


def _contour_factors(surface: Surface) -> list[int]:
    """The two numeric factors that move the fit most."""
    weights = dict.fromkeys((k for k in surface.used if surface.model.factors[k].scale), 0.0)
    for label in surface.effects:
        for k in set(surface.model.term(label)) & set(weights):
            weights[k] += np.var(surface.parts[label] @ surface.coefficients[label])
    return [] if surface.curved else sorted(sorted(weights, key=weights.__getitem__)[-2:])


def _contour(ax: Axes, surface: Surface, best: pd.Series) -> None:
    """The other factors stand at their settings for the highest response."""
    factors = surface.model.factors
    pair = [factors[k] for k in _contour_factors(surface)]
    runs = surface.runs.given[names := [x.name for x in pair]].astype(float).to_numpy().T
    grid = np.meshgrid(*(np.linspace(x.min(), x.max(), _GRID) for x in runs))
    frame = pd.DataFrame({**best, **{name: x.ravel() for name, x in zip(names, grid, strict=True)}})
    coded = {k: factors[k].columns(frame[factors[k].name]) for k in surface.used}
    heights = surface.natural(surface.rows(coded) @ surface.beta)
    heights = np.where(optimum.inside(surface, coded) | (len(coded) > 2), heights, np.nan)
    bands = ax.contourf(*grid, heights.reshape(_GRID, _GRID), 12, cmap="viridis")
    ax.figure.colorbar(bands, ax=ax, label=plain(f"fitted {surface.runs.measured}", 40))
    scales = ["log" if x.scale and x.scale.log else "linear" for x in pair]
    ax.set(xscale=scales[0], yscale=scales[1])
    ax.plot(*runs, "o", color="white", mec="black", ms=5, label="runs", clip_on=False)
    ax.plot(*best[names], "*", color=FOUND, mec="white", ms=16, label="highest", clip_on=False)
    held = ", ".join(f"{name} = {_level(x)}" for name, x in best.drop(names).items())
    title = plain(f"The fitted surface{f', at {held}' * bool(held)}", 60)
    tidy(ax, xlabel=names[0], ylabel=names[1], title=title)
    legend_below(ax)


def _half_normal(ax: Axes, table: pd.DataFrame) -> None:
    table = table.dropna(subset="t").sort_values("t", kind="stable")
    x, active = table["t"].to_numpy(), (table["status"] == "rejected").to_numpy()
    y = special.ndtri(0.5 + 0.5 * (np.arange(len(x)) + 0.5) / len(x))
    ax.plot([0, 1.05 * y[-1]], [0, 1.05 * y[-1]], color=LINE, linewidth=1, label="noise alone")
    for k in np.flatnonzero(active | (np.arange(len(x)) >= len(x) - 5)):
        annotate(ax, plain(table.index[k], 24), (x[k], y[k]), (7, -3), size=9)
    xlabel = "absolute effect, in standard errors"
    tidy(ax, xlabel=xlabel, ylabel="half-normal quantile", title="Half-normal plot")
    ax.margins(x=0.1)
    ax.plot(x[active], y[active], "o", **_ACTIVE)
    ax.plot(x[~active], y[~active], "o", mfc="white", **_IDLE)
    legend_below(ax)


def _pareto(ax: Axes, table: pd.DataFrame) -> None:
    top = table.nlargest(_MOST_BARS, "t").reset_index(names="effect")
    for found, rows in top.groupby(top["status"] == "rejected"):
        bars = ax.barh(rows.index, rows["t"], **_ACTIVE if found else _IDLE | {"color": FAINT})
        ax.bar_label(bars, [f"{x:+.4g}" for x in rows["estimate"]], padding=3, fontsize=8)
    style.label_rows(ax, [plain(x, 30) for x in top["effect"]], "left")
    part = f" (the largest {len(top)} of {len(table)})" * (len(top) < len(table))
    xlabel = f"absolute effect, in standard errors{part}"
    tidy(ax, xlabel=xlabel, title="Pareto chart, with the estimates")
    ax.margins(x=0.1)
    legend_below(ax)


def _runs(surface: Surface) -> tuple[pd.DataFrame, pd.Series]:
    y = pd.Series(surface.runs.observed)
    for name in () if surface.counts else surface.parts:  # levels may lie in unlike blocks
        y -= name.startswith("blocks (") * surface.parts[name] @ surface.coefficients[name]
    return surface.runs.given.rename(columns=str).reset_index(drop=True), y


def _mean_of(surface: Surface) -> str:
    return f"mean {surface.runs.measured if surface.counts else surface.runs.response}"


def _level(value: object) -> str:
    return plain(f"{value:.4g}" if isinstance(value, float) else value, 9)


def _panels(
    ax: Axes, levels: dict[Any, pd.Index], gap: float = 0.6, spacing: Any = ()
) -> list[Floats]:
    """Lay several factors' levels side by side on one axis, and return their places."""
    spacing = spacing or [np.linspace(0, 1, len(x)) for x in levels.values()]
    places = [k * (1 + gap) + x for k, x in enumerate(spacing)]
    texts = [_level(x) for own in levels.values() for x in own]
    ax.set_xticks(np.concatenate(places), texts, fontsize=8, rotation=90 * (len(texts) > 14))
    top = ax.secondary_xaxis("top")
    top.set_xticks([(x[0] + x[-1]) / 2 for x in places], [plain(x, 18) for x in levels], fontsize=9)
    top.tick_params(length=0)
    top.spines["top"].set_visible(False)
    return places


def _main_effects(ax: Axes, surface: Surface, best: pd.Series) -> None:
    """The fit along each factor through the highest setting, so that it peaks where that does."""
    factors = {k: surface.model.factors[k] for k in surface.used}
    point = {k: x.columns(pd.Series([best[x.name]])) for k, x in factors.items()}
    shown = dict(list(factors.items())[:_MOST_FACTORS])
    spacing = [x.rows[:, 0] if x.scale else np.arange(len(x.rows)) for x in shown.values()]
    spacing = [np.interp(x, x[[0, -1]], (0, 1)) for x in spacing]
    places = _panels(ax, {x.name: x.levels for x in shown.values()}, spacing=spacing)
    for (k, factor), at in zip(shown.items(), places, strict=True):
        fine = np.linspace(factor.rows[0], factor.rows[-1], _GRID) if factor.scale else factor.rows
        rows = np.vstack([fine, point[k]])
        coded = {j: x.repeat(len(rows), axis=0) for j, x in point.items()} | {k: rows}
        x, fit = np.linspace(at[0], at[-1], len(fine)), surface.predict(coded, 0.95)
        ax.plot(x, fit["predicted"][:-1], "-" if factor.scale else "o-", color=LINE)
        ax.fill_between(x, fit["lower"][:-1], fit["upper"][:-1], color=FAINT, alpha=0.5, lw=0)
        top = x[np.abs(fine - point[k]).max(axis=1).argmin()]
        ax.plot(top, fit["predicted"].iloc[-1], "*", color=FOUND, ms=13)
    part = f"; {len(shown)} of {len(factors)} factors" * (len(shown) < len(factors))
    xlabel = f"level, with the others at the highest setting (star){part}"
    tidy(ax, xlabel=xlabel, ylabel=f"fitted {surface.runs.measured}", title="Each factor's effect")


def _level_means(ax: Axes, surface: Surface, active: list[str]) -> None:
    factors, y = _runs(surface)
    names = sorted(factors, key=lambda x: x not in active)[:_MOST_FACTORS]
    means = {name: y.groupby(factors[name], observed=True).mean() for name in names}
    for name, x in zip(names, _panels(ax, {k: x.index for k, x in means.items()}), strict=True):
        marks, look = ("o-", _ACTIVE) if name in active else ("s--", _IDLE | {"mfc": "white"})
        ax.plot(x, means[name], marks, **look)
    ax.axhline(y.mean(), color=FAINT, linewidth=1, zorder=0)
    part = f"; {len(names)} of {factors.shape[1]} factors" * (len(names) < factors.shape[1])
    xlabel = f"level (solid if active{part})"
    tidy(ax, xlabel=xlabel, ylabel=_mean_of(surface), title="Main effects")


def _interactions(ax: Axes, surface: Surface, pairs: list[list[str]]) -> None:
    factors, y = _runs(surface)
    tables = {
        f"{a}:{b}": y.groupby([factors[a], factors[b]], observed=True).mean().unstack()
        for a, b in pairs[:_MOST_PAIRS]
    }
    places = _panels(ax, {name: x.index for name, x in tables.items()}, 1.0)
    for table, x in zip(tables.values(), places, strict=True):
        for k, (level, means) in enumerate(table.items()):
            known = means.notna().to_numpy()
            ax.plot(x[known], means[known], **style.series(k, dashes=style.DASHES[k % 3]))
            text = plain(f"{table.columns.name} = {_level(level)}", 20)
            annotate(ax, text, (x[known][-1], means[known].iloc[-1]))
    ax.set_xlim(right=places[-1][-1] + 0.7)
    part = f" ({len(tables)} of {len(pairs)} pairs)" * (len(tables) < len(pairs))
    xlabel = f"level of the first factor{part}"
    tidy(ax, xlabel=xlabel, ylabel=_mean_of(surface), title="Active interactions")


def _residuals(ax: Axes, surface: Surface, unusual: pd.DataFrame) -> None:
    ax.axhline(0, color=FAINT, zorder=0)
    ax.plot(surface.fitted, surface.runs.y - surface.fitted, "o", color=LINE)
    for row in unusual.to_dict("records"):
        annotate(ax, plain(row["run"]), (row["fitted"], row["response"] - row["fitted"]))
    xlabel = f"fitted {'count' if surface.counts else surface.runs.response}"
    tidy(ax, xlabel=xlabel, ylabel="residual", title="Residuals of the active effects")
