"""What a biologist looks at: directions, names, the values themselves, and the samples."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from structtest.core.result import STATUSES, Result
from structtest.genomics.model.ratios import slope_range
from structtest.genomics.results import findings
from structtest.genomics.study import Study
from structtest.reporting import style
from structtest.reporting.plots import Kind, draw_structure, is_drawn_as_a_graph
from structtest.reporting.samples import draw_components, draw_strips
from structtest.reporting.style import DOWN, FAINT, FOUND, LINE, MIXED, UP, plain, tidy
from structtest.reporting.trees import TREE, draw_tree
from structures import DAG
from structures.arrays import Floats

_NAMED, _ROWS, _TRANSCRIPTS = 10, 16, 12
_LEAD = (6.4, 4.3)  # two of these lie side by side on the first screen
_MARGIN = 1.16  # where features with no ratio lie, over the largest ratio: clear of the rest
_SET_COLOURS = {
    "up": UP,
    "down": DOWN,
    "mixed: members move both ways": MIXED,
    "members differ": FOUND,
    "not a discovery": FAINT,
}


def of_features(
    result: Result, study: Study, table: pd.DataFrame, sets: pd.DataFrame, tree: DAG | None
) -> dict[str, Kind]:
    """`table` has the features, strongest first, and `sets` the clades or sets to show."""
    features, clades, sized = (study, table), (study, sets), "estimate" in table
    samples = study.scaled.values, study.samples, *study.sample_groups
    draw, on = (_tree, (result, study, table, tree)) if tree else (draw_structure, (result,))
    return {
        "clades": Kind("The clades or sets", _clades, clades, len(sets) > 0, _LEAD, leads=True),
        "volcano": Kind("Volcano plot", _volcano, features, sized, _LEAD, leads=True),
        "leading": Kind("The leading features", _leading, (study,), True, _LEAD, not len(sets)),
        "samples": Kind("The samples", draw_components, samples, len(study.rows) > 1, _LEAD),
        "structure": Kind("The tree", draw, on, True, TREE, reported=bool(tree)),
        "abundance": Kind("Effect against abundance", _abundance, features, sized),
        "calibration": Kind("The calibration", _calibration, (result,), "gate" in result.details),
    }


def of_sets(result: Result, study: Study, sets: pd.DataFrame) -> dict[str, Kind]:
    graph, wide = is_drawn_as_a_graph(result), (style.WIDE, 6)
    return {
        "terms": Kind("The strongest sets", _clades, (study, sets), leads=True),
        "structure": Kind("The tree", draw_structure, (result,), True, wide, reported=graph),
    }


def of_usage(study: Study, switches: pd.DataFrame) -> dict[str, Kind]:
    shares = Kind("Shares by sample", _shares, (study, switches), leads=True)
    return {"shares": shares, "structure": shares._replace(reported=False)}


def _effects(study: Study, table: pd.DataFrame) -> tuple[pd.Series, str]:
    """Return the sizes that the summary quotes, NaN where it has none, and their axis's label."""
    asked = study.design.asked
    sizes = table["estimate"]
    label = "log2 fold change" if study.scaled.in_log2 else "difference"
    if "log2_ratio" in table:
        sizes = table["log2_ratio"]
        label = "log2 ratio of mean amounts"

    sizes = sizes * (slope_range(study.design) or 1)
    label = f"{label} {plain(findings.over_range(study), 40)}".strip()
    if asked.joint:
        return sizes, f"largest {label}"
    if study.design.tests == 1:
        label += f"\n{plain(asked.told, 50)}"
    return sizes, label


def _effects_with_margins(study: Study, table: pd.DataFrame) -> tuple[Floats, str, Floats]:
    """Return a place for every feature, the axis's label, and the borders of any margins.

    A feature with no ratio lies in the margin on the side of its direction.
    """
    sizes, label = _effects(study, table)
    if not sizes.hasnans:
        return sizes.to_numpy(), label, np.empty(0)

    largest = np.nan_to_num(sizes.abs().max(), nan=1)
    sides = np.sign(table["estimate"].to_numpy())
    places = np.where(sizes.isna(), _MARGIN * largest * sides, sizes)
    borders = np.unique(sides[sizes.isna()]) * largest * (1 + _MARGIN) / 2
    return places, f"{label}\npast the dots: absent from a group, or no ratio", borders


def _clades(ax: Axes, study: Study, table: pd.DataFrame) -> None:
    if not len(table):
        return tidy(ax, title="No set was found")
    total = len(table)
    table = table.assign(direction=table.get("direction", "members differ")).reset_index(drop=True)
    if "estimate" in table:
        sizes, label = _effects(study, table)
    else:
        sizes, label = table["competitive"], "z against the other features"

    # A competitive test's direction is relative, and its bar must not point the other way.
    signs = table["direction"].map({"up": 1, "down": -1}).astype(float)
    is_found = table.get("status", table["direction"]) != "not_rejected"
    sizes = sizes.mask(is_found & (sizes * signs < 0))

    # The directions take turns, so that each is among the rows that fit.
    first = table.groupby("direction").cumcount().sort_values(kind="stable").index[:_ROWS]
    order = sizes.fillna(0)[first].sort_values(ascending=False).index
    table, sizes = table.loc[order], sizes[order]

    kinds = table["direction"].replace("mixed", "mixed: members move both ways")
    kinds = kinds.where(is_found[order], "not a discovery")
    ax.barh(range(len(table)), sizes.fillna(0), color=kinds.map(_SET_COLOURS))
    ax.axvline(0, color="black", linewidth=0.6)
    for row in np.flatnonzero(sizes.isna()):
        # The words go on the side with more room.
        side = 1 if sum(ax.get_xlim()) >= 0 else -1
        words = f"{table['direction'].iloc[row]}, with no size to quote"
        look: dict[str, Any] = {"ha": "left" if side > 0 else "right", "va": "center"}
        style.annotate(ax, words, (0, row), (4 * side, 0), **look)

    names = table["name"] + (", " + table["contrast"] if "contrast" in table else "")
    rows = zip(names, table["discovered"], table["size"], strict=True)
    style.label_rows(ax, [f"{plain(x, 42)} ({found} of {size})" for x, found, size in rows], "left")
    ax.set_ylim(max(len(table), 6) - 0.5, -0.5)  # so that a lone bar is not a wall

    title = "The strongest sets" if "status" in table else "Clades where discoveries gather"
    if len(table) < total:
        title += f": {len(table)} of {total:,}"
    ax.set_title(f"{title}\n(members found, of those tested)", loc="right", fontsize=11)
    tidy(ax, xlabel=label)
    keys = [Patch(color=x, label=kind) for kind, x in _SET_COLOURS.items() if kind in {*kinds}]
    return style.legend_below(ax, handles=keys, fontsize=9)


def _scatter(ax: Axes, table: pd.DataFrame, x: Floats, y: Floats) -> None:
    status = pd.Index(STATUSES).get_indexer(table["status"])
    style.scatter_by_status(ax, x, y, status, ways=table.get("direction"))


def _volcano(ax: Axes, study: Study, table: pd.DataFrame) -> None:
    table = table.dropna(subset=["estimate", "pvalue"])
    x, label, borders = _effects_with_margins(study, table)
    y = -np.log10(table["pvalue"].to_numpy().clip(1e-300))
    for border in borders:
        ax.axvline(border, color="black", linestyle=":", linewidth=0.6)
    tidy(ax, xlabel=label, ylabel="-log10 p", title="Each feature, with the leading names")
    _scatter(ax, table, x, y)
    reach, top = 1.05 * np.abs(x).max(initial=1e-9), 1.08 * y.max(initial=1e-9)
    ax.set(xlim=(-1.7 * reach, 1.7 * reach), ylim=(0, top))
    found = (table["status"] == "rejected").to_numpy()
    for side, edge in ((-1, "left"), (1, "right")):  # the names stand in the margins, in order
        arrow = {"arrowstyle": "-", "color": FAINT, "relpos": (side < 0, 0.5)}
        look: dict[str, Any] = {"ha": edge, "va": "center", "fontsize": 8, "arrowprops": arrow}
        for k, row in enumerate(np.flatnonzero(found & (np.sign(x) == side))[: _NAMED // 2]):
            name = table["shown"].iloc[row].partition(" (")[0].replace("unclassified", "uncl.")
            place = (1.68 * side * reach, top * (0.97 - 0.07 * k))
            ax.annotate(plain(name, 27), (x[row], y[row]), place, zorder=1, **look)


def _abundance(ax: Axes, study: Study, table: pd.DataFrame) -> None:
    table = table.dropna(subset="estimate")
    sizes, label, borders = _effects_with_margins(study, table)
    for border in borders:
        ax.axhline(border, color="black", linestyle=":", linewidth=0.6)
    ax.axhline(0, color="black", linewidth=0.6, zorder=6)
    tidy(ax, xlabel="mean, on the scale tested", ylabel=label, title="Effect against abundance")
    _scatter(ax, table, table["mean"].to_numpy(), sizes)


def _leading(ax: Axes, study: Study) -> None:
    rows = np.argsort(np.fmin.reduce(study.tests.p, axis=1), kind="stable")[:_NAMED]
    draw_strips(ax, study.scaled.values[rows], study.names[study.rows[rows]], *study.sample_groups)
    tidy(ax, xlabel="value on the scale tested (bars: means)", title="The leading features")


def _shares(ax: Axes, study: Study, switches: pd.DataFrame) -> None:
    rows = switches.drop_duplicates("place")
    rows = rows[rows["turn"] < max(min(rows["turn"][_TRANSCRIPTS:], default=np.inf), 1)]
    angles = study.scaled.values[pd.Index(study.rows).get_indexer(rows["place"])]
    names = [f"{gene}: {label}" for label, gene in rows["gene"].items()]
    draw_strips(ax, 100 * np.sin(angles) ** 2, names, *study.sample_groups)
    ax.set(xlabel="% of the gene's reads (bars: means)", xlim=(-3, 103), title="Shares by sample")


def _tree(ax: Axes, result: Result, study: Study, table: pd.DataFrame, graph: DAG) -> None:
    nodes = result.nodes() if graph is result.structure else findings.by_node(table, graph)
    draw_tree(ax, graph, nodes.astype({"status": pd.CategoricalDtype(STATUSES)}))
    title = textwrap.fill(plain(findings.tally(study, table), 110), 48)
    ax.set_title(title, fontsize=11, loc="left")


def _calibration(ax: Axes, result: Result) -> None:
    curve = result.details["calibration"]
    x, y, error = curve["discoveries"], curve["resampled"], curve["std_error"]
    ax.fill_between(x, (y - error).clip(lower=0), y + error, color=LINE, alpha=0.15, linewidth=0)
    ax.plot(x, y, color=LINE, label="calibrated")
    ax.plot(x, curve["nominal"], color=FAINT, zorder=0, label="nominal")
    ax.axhline(result.alpha, color="black", linestyle=":", label="alpha")
    ax.axvline(max(len(result.discoveries), 1), color=FOUND, linewidth=1, label="discoveries")
    ax.set(xscale="log", ylim=(0, min(5 * result.alpha, 1)))
    tidy(ax, xlabel="length of the list", ylabel=result.claim.rate, title="The calibration")
    style.legend_below(ax, fontsize=9)
