"""What a biologist looks at: directions, names, the values themselves, and the samples."""

import textwrap
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from structtest.core.result import STATUSES, Result
from structtest.genomics.model.ratios import slope_range
from structtest.genomics.results import findings
from structtest.genomics.results.calibration import Calibration
from structtest.genomics.results.clades import by_node
from structtest.genomics.study import Study
from structtest.reporting import style
from structtest.reporting.plots import Kind, draw_structure, is_drawn_as_a_graph
from structtest.reporting.samples import draw_components, draw_strips
from structtest.reporting.style import DOWN, FAINT, FOUND, LINE, MIXED, UP, plain, tidy
from structtest.reporting.trees import TREE, draw_tree
from structures import DAG
from structures.arrays import Floats

# How many fit in one figure.
_MOST_FEATURES = 10
_MOST_SETS = 16
_MOST_TRANSCRIPTS = 12

_LEAD_SIZE = (6.4, 4.3)  # two of these lie side by side on the first screen
_MARGIN = 1.16  # where features with no ratio lie, over the largest ratio: clear of the rest
_SET_COLOURS = {
    "up": UP,
    "down": DOWN,
    "mixed: members move both ways": MIXED,
    "members differ": FOUND,
    "not a discovery": FAINT,
}


# The kinds of plot that each result has, in the report's order.


def of_features(
    result: Result,
    study: Study,
    *,
    features: pd.DataFrame,
    sets: pd.DataFrame,
    has_set_tests: bool,
    tree: DAG | None,
    calibration: Calibration | None,
) -> dict[str, Kind]:
    """Return the plots of a `Comparison`.

    `features` has the strongest first, and `sets` has the clades or sets to show.
    """
    has_sizes = "estimate" in features
    groups = study.sample_groups

    clades = Kind(
        "The clades or sets",
        _draw_sets,
        (study, sets),
        possible=len(sets) > 0,
        size=_LEAD_SIZE,
        leads=True,
    )
    if tree:
        structure = Kind("The tree", _draw_tree, (result, study, features, tree), size=TREE)
    else:
        structure = Kind("The tree", draw_structure, (result,), size=TREE, reported=False)

    return {
        "clades": clades,
        "volcano": Kind(
            "Volcano plot",
            _draw_volcano,
            (study, features),
            possible=has_sizes,
            size=_LEAD_SIZE,
            leads=True,
        ),
        "leading": Kind(
            "The leading features", _draw_leading, (study,), size=_LEAD_SIZE, leads=not len(sets)
        ),
        "samples": Kind(
            "The samples",
            draw_components,
            (study.scaled.values, study.samples, groups.codes, groups.names),
            possible=len(study.rows) > 1,
            size=_LEAD_SIZE,
        ),
        "structure": structure,
        "abundance": Kind(
            "Effect against abundance", _draw_abundance, (study, features), possible=has_sizes
        ),
        "calibration": Kind(
            "The calibration",
            _draw_calibration,
            (result, calibration),
            possible=calibration is not None,
        ),
        # This is the name and the size that the same plot has for `SetTests`.
        "terms": clades._replace(possible=has_set_tests, size=style.USUAL_SIZE, reported=False),
    }


def of_sets(result: Result, study: Study, sets: pd.DataFrame) -> dict[str, Kind]:
    """Return the plots of `SetTests`. `sets` has the rows to show."""
    return {
        "terms": Kind("The strongest sets", _draw_sets, (study, sets), leads=True),
        "structure": Kind(
            "The tree",
            draw_structure,
            (result,),
            size=(style.WIDE, 6),
            reported=is_drawn_as_a_graph(result),
        ),
    }


def of_usage(study: Study, shares: Floats, switches: pd.DataFrame) -> dict[str, Kind]:
    """Return the plots of `Usage`. `shares` is by the study's transcripts and samples."""
    by_sample = Kind("Shares by sample", _draw_shares, (study, shares, switches), leads=True)
    return {"shares": by_sample, "structure": by_sample._replace(reported=False)}


# The axis of effects.


def _effects(study: Study, table: pd.DataFrame) -> tuple[pd.Series, str]:
    """Return the sizes that the summary quotes, NaN where it has none, and their axis's label."""
    if "log2_ratio" in table:
        sizes = table["log2_ratio"]
        label = "log2 ratio of mean amounts"
    else:
        sizes = table["estimate"]
        label = "log2 fold change" if study.scaled.in_log2 else "difference"

    sizes = sizes * (slope_range(study.design) or 1)
    label = f"{label} {plain(findings.over_range(study), 40)}".strip()

    if study.design.asked.joint:
        return sizes, f"largest {label}"
    if study.design.tests == 1:
        label += f"\n{plain(study.design.asked.description, 50)}"
    return sizes, label


class _EffectAxis(NamedTuple):
    """An axis on which every feature has a place, even one with no size."""

    positions: Floats
    label: str
    borders: Floats  # of any margins


def _effect_axis(study: Study, table: pd.DataFrame) -> _EffectAxis:
    """Place the features by size. One with no ratio lies in the margin on its direction's side."""
    sizes, label = _effects(study, table)
    if not sizes.hasnans:
        return _EffectAxis(positions=sizes.to_numpy(), label=label, borders=np.empty(0))

    largest = np.nan_to_num(sizes.abs().max(), nan=1)
    sides = np.sign(table["estimate"].to_numpy())
    return _EffectAxis(
        positions=np.where(sizes.isna(), _MARGIN * largest * sides, sizes),
        label=f"{label}\npast the dots: absent from a group, or no ratio",
        borders=np.unique(sides[sizes.isna()]) * largest * (1 + _MARGIN) / 2,
    )


# Sets and clades.


def _draw_sets(ax: Axes, study: Study, sets: pd.DataFrame) -> None:
    """Draw a bar for the size of each set or clade, in the colour of its direction."""
    if not len(sets):
        tidy(ax, title="No set was found")
        return

    bars, axis_label = _bars_of_sets(study, sets)
    ax.barh(range(len(bars)), bars["length"].fillna(0), color=bars["kind"].map(_SET_COLOURS))
    ax.axvline(0, color="black", linewidth=0.6)

    for row in np.flatnonzero(bars["length"].isna()):
        # The words go on the side with more room.
        side = 1 if sum(ax.get_xlim()) >= 0 else -1
        words = f"{bars['direction'].iloc[row]}, with no size to quote"
        alignment = "left" if side > 0 else "right"
        style.annotate(ax, words, (0, int(row)), (4 * side, 0), ha=alignment, va="center")

    names = bars["name"]
    if "contrast" in bars:
        names = names + ", " + bars["contrast"]
    labels = [
        f"{plain(name, 42)} ({n_found} of {size})"
        for name, n_found, size in zip(names, bars["discovered"], bars["size"], strict=True)
    ]
    style.label_rows(ax, labels, "left")
    ax.set_ylim(max(len(bars), 6) - 0.5, -0.5)  # so that a lone bar is not a wall

    title = "The strongest sets" if "status" in bars else "Clades where discoveries gather"
    if len(bars) < len(sets):
        title += f": {len(bars)} of {len(sets):,}"
    ax.set_title(f"{title}\n(members found, of those tested)", loc="right", fontsize=11)
    tidy(ax, xlabel=axis_label)

    drawn = set(bars["kind"])
    keys = [Patch(color=hue, label=kind) for kind, hue in _SET_COLOURS.items() if kind in drawn]
    style.legend_below(ax, handles=keys, fontsize=9)


def _bars_of_sets(study: Study, sets: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Return the rows that fit, each with its bar's `length` and `kind`, and the axis's label."""
    sets = sets.assign(direction=sets.get("direction", "members differ")).reset_index(drop=True)
    if "estimate" in sets:
        lengths, label = _effects(study, sets)
    else:
        lengths = sets["competitive"]
        label = "z against the other features"

    # Clades where discoveries gather have no status, and are drawn as found.
    is_found = pd.Series(True, sets.index)
    if "status" in sets:
        is_found = sets["status"] != "not_rejected"
    kinds = sets["direction"].replace("mixed", "mixed: members move both ways")
    kinds = kinds.where(is_found, "not a discovery")

    # A competitive test's direction is relative, and its bar must not point the other way.
    signs = sets["direction"].map({"up": 1, "down": -1}).astype(float)
    lengths = lengths.mask(is_found & (lengths * signs < 0))

    # The directions take turns, so that each is among the rows that fit.
    turns = sets.groupby("direction").cumcount()
    fitting = turns.sort_values(kind="stable").index[:_MOST_SETS]
    order = lengths.fillna(0)[fitting].sort_values(ascending=False).index
    return sets.assign(length=lengths, kind=kinds).loc[order], label


def _draw_tree(ax: Axes, result: Result, study: Study, features: pd.DataFrame, tree: DAG) -> None:
    """Draw the tree or the taxonomy, with the discoveries at its tips."""
    nodes = result.nodes() if tree is result.structure else by_node(features, tree)
    draw_tree(ax, tree, nodes.astype({"status": pd.CategoricalDtype(STATUSES)}))

    title = textwrap.fill(plain(findings.tally(study, features), 110), 48)
    ax.set_title(title, fontsize=11, loc="left")


# Features.


def _scatter(ax: Axes, features: pd.DataFrame, x: Floats, y: Floats) -> None:
    """Draw a dot for each feature, in the colour of its status and direction."""
    status = pd.Index(STATUSES).get_indexer(features["status"])
    style.scatter_by_status(ax, x, y, status, ways=features.get("direction"))


def _draw_volcano(ax: Axes, study: Study, features: pd.DataFrame) -> None:
    """Draw each feature's evidence against its size, and name the strongest in the margins."""
    features = features.dropna(subset=["estimate", "pvalue"])
    axis = _effect_axis(study, features)
    x = axis.positions
    y = -np.log10(features["pvalue"].to_numpy().clip(1e-300))

    for border in axis.borders:
        ax.axvline(border, color="black", linestyle=":", linewidth=0.6)
    tidy(ax, xlabel=axis.label, ylabel="-log10 p", title="Each feature, with the leading names")
    _scatter(ax, features, x, y)

    # The axis is wider than the dots, to leave room for the names.
    reach = 1.05 * np.abs(x).max(initial=1e-9)
    top = 1.08 * y.max(initial=1e-9)
    ax.set(xlim=(-1.7 * reach, 1.7 * reach), ylim=(0, top))

    is_found = (features["status"] == "rejected").to_numpy()
    for side, alignment in ((-1, "left"), (1, "right")):
        strongest = np.flatnonzero(is_found & (np.sign(x) == side))[: _MOST_FEATURES // 2]
        for line, row in enumerate(strongest):
            name, _, _ = features["shown"].iloc[row].partition(" (")  # a taxon, without its label
            ax.annotate(
                plain(name.replace("unclassified", "uncl."), 27),
                xy=(x[row], y[row]),
                xytext=(1.68 * side * reach, top * (0.97 - 0.07 * line)),
                ha=alignment,
                va="center",
                fontsize=8,
                arrowprops={"arrowstyle": "-", "color": FAINT, "relpos": (side < 0, 0.5)},
                zorder=1,
            )


def _draw_abundance(ax: Axes, study: Study, features: pd.DataFrame) -> None:
    """Draw each feature's size against its mean, as in an MA plot."""
    features = features.dropna(subset="estimate")
    axis = _effect_axis(study, features)

    for border in axis.borders:
        ax.axhline(border, color="black", linestyle=":", linewidth=0.6)
    ax.axhline(0, color="black", linewidth=0.6, zorder=6)
    title = "Effect against abundance"
    tidy(ax, xlabel="mean, on the scale tested", ylabel=axis.label, title=title)
    _scatter(ax, features, features["mean"].to_numpy(), axis.positions)


def _draw_leading(ax: Axes, study: Study) -> None:
    """Draw the values of the features with the least p-values, by sample."""
    least_pvalues = np.fmin.reduce(study.tests.p, axis=1)
    rows = np.argsort(least_pvalues, kind="stable")[:_MOST_FEATURES]
    names = study.names[study.rows[rows]]

    groups = study.sample_groups
    draw_strips(ax, study.scaled.values[rows], names, groups.codes, groups.names)
    tidy(ax, xlabel="value on the scale tested (bars: means)", title="The leading features")


def _draw_shares(ax: Axes, study: Study, shares: Floats, switches: pd.DataFrame) -> None:
    """Draw the shares of the first genes' transcripts, by sample."""
    transcripts = switches.drop_duplicates("place")

    # Only whole genes are drawn, and the first one however many transcripts it has.
    first_cut_off = min(transcripts["turn"].iloc[_MOST_TRANSCRIPTS:], default=np.inf)
    transcripts = transcripts[transcripts["turn"] < max(first_cut_off, 1)]

    rows = pd.Index(study.rows).get_indexer(transcripts["place"])
    names = [f"{gene}: {label}" for label, gene in transcripts["gene"].items()]
    groups = study.sample_groups
    draw_strips(ax, 100 * shares[rows], names, groups.codes, groups.names)
    ax.set(xlabel="% of the gene's reads (bars: means)", xlim=(-3, 103), title="Shares by sample")


def _draw_calibration(ax: Axes, result: Result, calibration: Calibration) -> None:
    """Draw the nominal and the calibrated error rate against the length of the list."""
    curve = calibration.curve
    lengths = curve["discoveries"]
    rates = curve["resampled"]
    lower = (rates - curve["std_error"]).clip(lower=0)
    upper = rates + curve["std_error"]

    ax.fill_between(lengths, lower, upper, color=LINE, alpha=0.15, linewidth=0)
    ax.plot(lengths, rates, color=LINE, label="calibrated")
    ax.plot(lengths, curve["nominal"], color=FAINT, zorder=0, label="nominal")
    ax.axhline(result.alpha, color="black", linestyle=":", label="alpha")
    ax.axvline(max(len(result.discoveries), 1), color=FOUND, linewidth=1, label="discoveries")

    ax.set(xscale="log", ylim=(0, min(5 * result.alpha, 1)))
    tidy(ax, xlabel="length of the list", ylabel=result.claim.rate, title="The calibration")
    style.legend_below(ax, fontsize=9)
