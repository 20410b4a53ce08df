"""Trees of any size. Every node is drawn, or is counted in the row of a collapsed clade."""

import re
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from structtest.core.naming import apart, node_names, richness
from structtest.core.result import REJECTED, UNTESTED
from structtest.reporting.layout import across
from structtest.reporting.style import (
    DOWN,
    FAINT,
    FOUND,
    MIXED,
    UP,
    label_rows,
    legend_below,
    plain,
    scatter_by_status,
    tidy,
)
from structures import DAG
from structures.arrays import Bools, Floats, Ints
from structures.topology import Topology

_MOST_TIPS, _MOST_CLADES = 64, 24  # drawn one by one; given a row of their own
_RANKS = {
    "d": "domain",
    "k": "kingdom",
    "p": "phylum",
    "c": "class",
    "o": "order",
    "f": "family",
    "g": "genus",
    "s": "species",
}
_BRANCH = "#8A939C"


def draw_tree(ax: Axes, tree: DAG, nodes: pd.DataFrame) -> None:
    status, whole = np.asarray(nodes["status"].cat.codes), tree.topology
    if whole.is_leaf.sum() <= _MOST_TIPS and whole.n <= 10 * _MOST_TIPS:
        _draw_whole(ax, tree, nodes, status)
    else:
        _draw_collapsed(ax, tree, nodes, status)
    ax.spines["left"].set_visible(False)


def _draw_whole(ax: Axes, tree: DAG, nodes: pd.DataFrame, status: Ints) -> None:
    graph, names = tree.topology, node_names(tree)
    x, y = _branches(ax, graph, 1.0 * graph.depth, np.arange(graph.n))
    tips = np.flatnonzero(graph.is_leaf)[np.argsort(y[graph.is_leaf])]
    ax.hlines(y[tips], x[tips], x.max(initial=0) + 0.3, FAINT, "dotted", linewidth=0.6)
    label_rows(ax, [plain(name, 40) for name in names[tips]])
    for node in np.flatnonzero(~graph.is_leaf) if len(tips) <= 24 and x.max(initial=0) <= 6 else ():
        if not names[node].startswith("mrca("):
            look: dict[str, Any] = {"textcoords": "offset points", "fontsize": 7, "ha": "right"}
            ax.annotate(plain(names[node], 14), (x[node], y[node]), (-5, 3), **look)
    _depth_axis(ax, tree, int(x.max(initial=0)), "")
    ax.set_xlim(-0.7, x.max(initial=0) + 0.3)
    scatter_by_status(ax, x, y, status, ways=nodes.get("direction"))


def _draw_collapsed(ax: Axes, tree: DAG, nodes: pd.DataFrame, status: Ints) -> None:
    whole, names = tree.topology, node_names(tree)
    counted = status != UNTESTED if (status != UNTESTED).any() else whole.is_leaf
    found = status == REJECTED
    clades = _clades_to_show(whole, nodes, counted, found)
    above = whole.with_ancestors(clades) & ~clades
    forks = np.bincount(whole.tails, (above | clades)[whole.heads], whole.n) > 1
    ranked = _ranks(tree) and whole.depth.max() <= len(_RANKS) + 1
    kept = clades | (above if ranked else above & (forks | (whole.depth == 0)))
    graph, shown = whole.contract(kept), np.flatnonzero(kept)
    # What hangs beside the drawn branches becomes one more row for each drawn fork.
    owner = whole.max_above(
        np.where(
            clades | (kept & (forks | (whole.depth == 0))),
            whole.depth * whole.n + np.arange(whole.n),
            -1,
        )
    )
    owner = np.where(owner < 0, graph.n, (np.cumsum(kept) - 1)[owner.astype(np.intp) % whole.n])
    hidden = ~kept | clades
    tested, hits = (np.bincount(owner, x & hidden, graph.n + 1) for x in (counted, found))
    rests = np.flatnonzero((tested > 0) & ~np.append(clades[kept], False))
    parents = np.append(graph.parent, np.where(rests < graph.n, rests, -1))
    drawn, source = Topology.from_parents(parents), np.append(np.arange(graph.n), rests)
    depth = 1.0 * drawn.depth
    x, y = _branches(ax, drawn, depth, np.arange(drawn.n))
    tips, end = np.flatnonzero(drawn.is_leaf)[np.argsort(y[drawn.is_leaf])], x.max() + 0.4
    total, width = tested[source[tips]], 0.25 * end
    ax.hlines(y[tips], x[tips], end, FAINT, "dotted", linewidth=0.6)
    texts, judged = [], bool((status != UNTESTED).any())
    for tip, n in zip(tips, total, strict=True):
        name = plain(names[shown[tip]], 34) if tip < graph.n else "others"
        texts.append(f"{name}: {f'{hits[source[tip]]:,.0f} of ' * judged}{n:,.0f}")
    label_rows(ax, texts)
    for label, tip in zip(ax.get_yticklabels(), tips, strict=True):
        label.set(
            color="black" if tip < graph.n else "#666666",
            style="normal" if tip < graph.n else "italic",
        )
    if judged:
        ax.barh(y[tips], width, 0.7, end, color="#E3E7EB")
        start = np.full(len(tips), end)
        for kind, colour, own in _kinds_of_discovery(nodes, found):
            share = np.bincount(owner, own & hidden, graph.n + 1)[source[tips]] / total.clip(1)
            ax.barh(y[tips], width * share, 0.7, start, color=colour, label=kind)
            start += width * share
    what = (
        f"Rows are collapsed clades,\nwhich count all {counted.sum():,} "
        f"{'tested nodes' if judged else 'tips'}"
    )
    _depth_axis(
        ax,
        tree if ranked else None,
        int(x.max()),
        f"{what}{' except the forks drawn' * bool((counted & ~hidden).any())}",
    )
    ax.set_xlim(-0.3, end + width * judged)
    marked = np.flatnonzero(status[shown] != UNTESTED)
    ways = nodes["direction"].iloc[shown[marked]] if "direction" in nodes else None
    sizes = np.full(len(marked), 22.0)
    scatter_by_status(ax, x[marked], y[marked], status[shown][marked], sizes, ways)
    legend_below(ax)


def _kinds_of_discovery(nodes: pd.DataFrame, found: Bools) -> list[tuple[str, str, Bools]]:
    if "direction" not in nodes:
        return [("share rejected", FOUND, found)]
    up, down = (found & (nodes["direction"] == x).to_numpy() for x in ("up", "down"))
    kinds = (
        ("share up", UP, up),
        ("share down", DOWN, down),
        ("share mixed", MIXED, found & ~up & ~down),
    )
    return [kind for kind in kinds if kind[2].any()]


def _clades_to_show(graph: Topology, nodes: pd.DataFrame, counted: Bools, found: Bools) -> Bools:
    """Where discoveries gather; and if that is in few places, large clades of the rest."""
    tested = graph.sum_below(1.0 * counted)
    modest = tested <= counted.sum() / 4
    if "peak" in nodes:
        eligible, merit = nodes["peak"].to_numpy(bool) & modest, nodes["z"].to_numpy(float)
    else:
        kinds = [own for _, _, own in _kinds_of_discovery(nodes, found)] or [found]
        rich = [richness(graph.sum_below(1.0 * x), tested, x.sum() / counted.sum()) for x in kinds]
        merit = np.max(rich, axis=0) + 1e-9 * graph.depth
        eligible = modest & (merit > 1e-3)
    chosen = _best(graph, eligible, merit, _MOST_CLADES)
    if chosen.sum() < _MOST_CLADES / 2:
        free = ~graph.with_ancestors(chosen) & (graph.max_above(1.0 * chosen) == 0) & (tested > 0)
        evenness = (
            -np.abs(np.log(tested.clip(1) * _MOST_CLADES / 2 / counted.sum())) + 1e-9 * graph.depth
        )
        chosen |= _best(graph, free, evenness, _MOST_CLADES // 2 - int(chosen.sum()))
    return chosen


def _best(graph: Topology, eligible: Bools, merit: Floats, most: int) -> Bools:
    candidates = np.flatnonzero(apart(graph, eligible, merit))
    return np.isin(
        np.arange(graph.n), candidates[np.argsort(-merit[candidates], kind="stable")[:most]]
    )


def _branches(ax: Axes, graph: Topology, x: Floats, rank: Ints) -> tuple[Floats, Floats]:
    y = across(graph, rank) * graph.is_leaf.sum() - 0.5
    up, down = graph.tails, graph.heads
    corners = np.stack(
        [np.c_[x[up], y[up]], np.c_[x[up], y[down]], np.c_[x[down], y[down]]], axis=1
    )
    ax.add_collection(LineCollection(list(corners), colors=_BRANCH, linewidths=0.8))
    return x, y


def _ranks(tree: DAG) -> dict[int, str]:
    """By depth, the rank that a taxonomy's prefixes give."""
    ranks = dict(enumerate(tree.ranks))
    for depth, node in zip(*np.unique(tree.topology.depth, return_index=True), strict=True):
        if prefix := re.search(r"(?:^|[;|] ?)([a-z])__[^;|]*$", str(tree.labels[node])):
            ranks[int(depth)] = _RANKS.get(prefix[1], prefix[1])
    return ranks


def _depth_axis(ax: Axes, tree: DAG | None, deepest: int, caption: str) -> None:
    ranks = {} if tree is None else {k: x for k, x in _ranks(tree).items() if k <= deepest}
    tidy(ax, xlabel=caption or ("" if ranks else "depth"))
    if ranks or tree is None:
        ax.set_xticks(list(ranks), ranks.values(), fontsize=8)
        ax.spines["bottom"].set_visible(bool(ranks))
    else:
        ax.locator_params("x", integer=True)
