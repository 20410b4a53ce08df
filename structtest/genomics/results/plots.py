"""What a biologist looks at: directions, names, the values themselves, and the samples."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from structtest.core.result import STATUSES, Result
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
    """With their axis's label. What is absent from a group lies just beyond the rest."""
    asked, what = study.design.asked, "log2 fold change" if study.scaled.in_log2 else "difference"
    sizes = table["estimate"]
    if "log2_ratio" in table:
        edge = 1.08 * np.nan_to_num(table["log2_ratio"].abs().max(), nan=1)
        sizes = table["log2_ratio"].fillna(edge * np.sign(sizes))
        what = "log2 ratio of mean amounts"
    told = plain(asked.told, 50) * (study.design.tests == 1)
    return sizes, f"largest {what}" if asked.joint else f"{what}\n{told}".strip()


def _clades(ax: Axes, study: Study, table: pd.DataFrame) -> None:
    if not len(table):
        return tidy(ax, title="No set was found")
    table = table.assign(direction=table.get("direction", "mixed")).reset_index(drop=True)
    unsized = table.get("competitive"), "z against the other features"
    sizes, label = _effects(study, table) if "estimate" in table else unsized
    first = table.groupby("direction").cumcount().sort_values(kind="stable").index[:_ROWS]
    table = table.loc[(sizes := sizes[first].sort_values(ascending=False)).index]
    colours = table["direction"].map({"up": UP, "down": DOWN, "mixed": MIXED})
    colours = colours.where(table.get("status", colours) != "not_rejected", FAINT)
    ax.barh(range(len(table)), sizes, color=colours)
    ax.axvline(0, color="black", linewidth=0.6)
    names = table["name"] + (", " + table["contrast"] if "contrast" in table else "")
    rows = zip(names, table["discovered"], table["size"], strict=True)
    style.label_rows(ax, [f"{plain(x, 42)} ({found} of {size})" for x, found, size in rows], "left")
    ax.set_ylim(max(len(table), 6) - 0.5, -0.5)  # so that a lone bar is not a wall
    ax.set_title("Clades or sets (discoveries of members)", loc="right")
    return tidy(ax, xlabel=label)


def _scatter(ax: Axes, table: pd.DataFrame, x: Floats, y: Floats) -> None:
    status = pd.Index(STATUSES).get_indexer(table["status"])
    style.scatter_by_status(ax, x, y, status, ways=table.get("direction"))


def _volcano(ax: Axes, study: Study, table: pd.DataFrame) -> None:
    sizes, label = _effects(study, table := table.dropna(subset=["estimate", "pvalue"]))
    x, y = sizes.to_numpy(), -np.log10(table["pvalue"].to_numpy().clip(1e-300))
    if "log2_ratio" in table and table["log2_ratio"].hasnans:
        label += "; outermost: absent from a group"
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
    sizes, label = _effects(study, table := table.dropna(subset="estimate"))
    ax.axhline(0, color="black", linewidth=0.6, zorder=6)
    tidy(ax, xlabel="mean, on the scale tested", ylabel=label, title="Effect against abundance")
    _scatter(ax, table, table["mean"].to_numpy(), sizes.to_numpy())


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
