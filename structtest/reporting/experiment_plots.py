"""What an experimenter looks at: the effects' sizes, their shapes and the residuals."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import special

from structtest.core.result import REJECTED, Result
from structtest.reporting.style import (
    FAINT,
    FOUND,
    LINE,
    label_rows,
    legend_below,
    plain,
    scatter_by_status,
    series,
    status_codes,
    tidy,
)

_MOST_BARS, _MOST_FACTORS, _MOST_PAIRS = 25, 8, 4


def half_normal(ax: Axes, result: Result) -> None:
    table, status = result.details["effects"], status_codes(result)
    size = (table["estimate"] / table["std_error"]).abs().to_numpy()
    order = np.argsort(size)[: np.count_nonzero(~np.isnan(size))]
    quantiles = special.ndtri(0.5 + 0.5 * (np.arange(len(order)) + 0.5) / len(order))
    ax.plot(
        [0, 1.05 * quantiles[-1]],
        [0, 1.05 * quantiles[-1]],
        color=LINE,
        linewidth=1,
        label="noise alone",
    )
    for k, node in enumerate(order):
        if status[node] == REJECTED or k >= len(order) - 5:
            label, at = plain(result.structure.labels[node], 24), (size[node], quantiles[k])
            ax.annotate(label, at, (7, -3), textcoords="offset points", fontsize=9)
    tidy(
        ax,
        xlabel="absolute effect, in standard errors",
        ylabel="half-normal quantile",
        title="Half-normal plot",
    )
    ax.margins(x=0.1)
    scatter_by_status(ax, size[order], quantiles, status[order])


def pareto(ax: Axes, result: Result) -> None:
    table = result.to_frame().dropna(subset="estimate")
    table = table.assign(t=(table["estimate"] / table["std_error"]).abs())
    top = table.nlargest(_MOST_BARS, "t").reset_index(names="effect")
    for found, rows in top.groupby(top["status"] == "rejected"):
        look: dict[str, Any] = (
            {"color": FOUND, "label": "selected"}
            if found
            else {"color": FAINT, "label": "not selected"}
        )
        bars = ax.barh(rows.index, rows["t"], **look)
        ax.bar_label(bars, [f"{x:+.3g}" for x in rows["estimate"]], padding=3, fontsize=8)
    label_rows(ax, [plain(x, 30) for x in top["effect"]], "left")
    part = f" (the largest {len(top)} of {len(table)})" * (len(top) < len(table))
    tidy(
        ax,
        xlabel=f"absolute effect, in standard errors{part}",
        title="Pareto chart, with the estimates",
    )
    ax.margins(x=0.1)
    legend_below(ax)


def selected_pairs(result: Result) -> list[list[str]]:
    return [parts for x in result.discoveries if len(parts := str(x).split(":")) == 2]


def _runs(result: Result) -> tuple[pd.DataFrame, pd.Series]:
    factors = result.details["factors"].rename(columns=str).reset_index(drop=True)
    return factors, pd.Series(result.details["runs"]["response"].to_numpy())


def _level(value: object) -> str:
    return plain(f"{value:.4g}" if isinstance(value, float) else value, 9)


def _panels(
    ax: Axes, names: list[str], levels: list[pd.Index], gap: float = 0.6
) -> list[np.ndarray]:
    """Lay several factors' levels side by side on one axis, and return their places."""
    places = [k * (1 + gap) + np.linspace(0, 1, len(x)) for k, x in enumerate(levels)]
    crowded = sum(map(len, levels)) > 14
    ax.set_xticks(
        np.concatenate(places),
        [_level(x) for own in levels for x in own],
        fontsize=8,
        rotation=90 * crowded,
    )
    top = ax.secondary_xaxis("top")
    top.set_xticks([x.mean() for x in places], [plain(x, 18) for x in names], fontsize=9)
    top.tick_params(length=0)
    top.spines["top"].set_visible(False)
    return places


def main_effects(ax: Axes, result: Result) -> None:
    factors, y = _runs(result)
    names = sorted(factors, key=lambda x: x not in result.discoveries)[:_MOST_FACTORS]
    means = [y.groupby(factors[name], observed=True).mean() for name in names]
    for name, own, x in zip(
        names, means, _panels(ax, names, [m.index for m in means]), strict=True
    ):
        found = name in result.discoveries
        ax.plot(
            x,
            own,
            "o-" if found else "s--",
            color=FOUND if found else "#6B8BA4",
            mfc=None if found else "white",
        )
    ax.axhline(y.mean(), color=FAINT, linewidth=1, zorder=0)
    part = f"; {len(names)} of {factors.shape[1]} factors" * (len(names) < factors.shape[1])
    tidy(
        ax,
        xlabel=f"level (solid if selected{part})",
        ylabel=f"mean {result.details['response']}",
        title="Main effects",
    )


def interactions(ax: Axes, result: Result) -> None:
    (factors, y), pairs = _runs(result), selected_pairs(result)
    tables = [
        y.groupby([factors[a], factors[b]], observed=True).mean().unstack()
        for a, b in pairs[:_MOST_PAIRS]
    ]
    places = _panels(ax, [":".join(x) for x in pairs[:_MOST_PAIRS]], [x.index for x in tables], 1.0)
    for table, x in zip(tables, places, strict=True):
        for k, (level, means) in enumerate(table.items()):
            known = means.notna().to_numpy()
            ax.plot(x[known], means[known], **series(k, dashes=("-", "--", ":")[k % 3]))
            text, at = (
                plain(f"{table.columns.name} = {_level(level)}", 20),
                (x[known][-1], means[known].iloc[-1]),
            )
            ax.annotate(text, at, (5, -3), textcoords="offset points", fontsize=8)
    ax.set_xlim(right=places[-1][-1] + 0.7)
    part = f" ({len(tables)} of {len(pairs)} pairs)" * (len(tables) < len(pairs))
    tidy(
        ax,
        xlabel=f"level of the first factor{part}",
        ylabel=f"mean {result.details['response']}",
        title="Selected interactions",
    )


def residuals(ax: Axes, result: Result) -> None:
    runs = result.details["runs"]
    ax.axhline(0, color=FAINT, zorder=0)
    ax.plot(runs["fitted"], runs["residual"], "o", color=LINE)
    for run, row in runs[runs["residual"].abs() > 2.5 * runs["residual"].std()].iterrows():
        ax.annotate(
            plain(f"row {run}"),
            (row["fitted"], row["residual"]),
            (6, -3),
            textcoords="offset points",
            fontsize=8,
        )
    tidy(
        ax,
        xlabel=f"fitted {result.details['response']}",
        ylabel="residual",
        title="Residuals of the selected model",
    )
