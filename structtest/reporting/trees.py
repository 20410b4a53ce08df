"""Trees of any size. Every node is drawn, or is counted in the row of a collapsed clade."""

import re
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from structtest.core.result import REJECTED, UNTESTED
from structtest.core.wording import counted
from structtest.reporting import folding, style
from structtest.reporting.labels import drawn_names
from structtest.reporting.layout import across
from structtest.reporting.style import DOWN, FAINT, FOUND, MIXED, UP, label_rows, plain, tidy
from structures import DAG
from structures.arrays import Bools, Floats, Ints
from structures.topology import Topology

TREE = (5.6, 5.6)  # inches: narrow, so that its names can be read on a phone
_MOST_TIPS, _MOST_ROWS = 64, 22  # drawn one by one; of collapsed clades
_FULLY_NAMED_TIPS, _FULLY_NAMED_DEPTH = 24, 6  # up to which inner nodes have room for names
# Across a subtree's figure, as shares of its width: branches, then names, then bars.
_BRANCHES_END, _BARS_START = 0.4, 0.8
_BAR = 1.6  # the longest, over the width of the branches
_RANKS = {x[0]: x for x in ("domain", "kingdom", "phylum", "class", "order", "family", "genus")}
_RANKS |= {"s": "species"}
_BRANCH = "#8A939C"
_PLATE = {"facecolor": "white", "linewidth": 0, "pad": 1}  # behind a name, over its dotted line


def draw_tree(ax: Axes, tree: DAG, nodes: pd.DataFrame) -> None:
    """Draw a small tree whole. Of a larger one, draw the discovered subtree, or else the clades."""
    status, whole = np.asarray(nodes["status"].cat.codes), tree.topology
    is_subtree = folding.is_subtree(whole, status == REJECTED, status != UNTESTED)
    if is_subtree and not _has_room_for_all_names(whole):
        _draw_subtree(ax, tree, nodes, status)
    elif whole.is_leaf.sum() <= _MOST_TIPS and whole.n <= 10 * _MOST_TIPS:
        _draw_whole(ax, tree, nodes, status)
    else:
        _draw_collapsed(ax, tree, nodes, status)
    ax.spines["left"].set_visible(False)


def _has_room_for_all_names(graph: Topology) -> bool:
    is_shallow = graph.depth.max(initial=0) <= _FULLY_NAMED_DEPTH
    return bool(is_shallow and graph.is_leaf.sum() <= _FULLY_NAMED_TIPS)


def _draw_subtree(ax: Axes, tree: DAG, nodes: pd.DataFrame, status: Ints) -> None:
    """Draw the discoveries as an outline, a row for each, and count what is folded under a row."""
    graph, found = tree.topology, status == REJECTED
    shown = folding.shown_nodes(graph, found, nodes["pvalue"].to_numpy(float))
    rows = folding.outline(graph, shown, graph.sum_below(1.0 * found))
    owner = folding.nearest_rows(graph, rows)
    x, y = 1.0 * graph.depth[rows], 1.0 * np.arange(len(rows))
    names = [_short(name, 38) for name in drawn_names(tree, nodes)[rows]]

    # The trees of a forest that have no row share the last.
    other_trees = np.count_nonzero((owner < 0) & (graph.depth == 0))
    if other_trees:
        owner[owner < 0] = len(rows)
        names.append(counted(other_trees, "other tree"))
    for row, (depth, name) in enumerate(zip(np.append(x, 0), names, strict=False)):
        style.annotate(ax, name, (depth, row), (7, 0), va="center", bbox=_PLATE)

    _elbows(ax, graph, rows, owner)
    deepest = int(x.max())
    width = max(deepest, 4) / _BRANCHES_END  # a shallow tree is not stretched over the page
    ax.set_xlim(-0.02 * width, width)
    _depth_axis(ax, tree, deepest, rotation=45, ha="right", rotation_mode="anchor")
    ax.spines["bottom"].set_bounds(0, deepest)
    ax.xaxis.label.set_x(0.02 + deepest / 2 / width)

    tested = np.bincount(owner[~shown & (status != UNTESTED)], minlength=len(names))
    hits = np.bincount(owner[~shown & found], minlength=len(names))
    label_rows(ax, [f"{k:,} of {n:,}" if n else "" for k, n in zip(hits, tested, strict=True)])
    ax.tick_params("y", labelsize=8)
    folded = np.flatnonzero(tested)
    ax.hlines(folded, np.append(x, 0)[folded], width, FAINT, "dotted", linewidth=0.6)
    if len(folded):
        ax.set_ylabel("discoveries among the nodes folded under each row", fontsize=9)
        ax.yaxis.set_label_position("right")

    ways = nodes["direction"].to_numpy()[rows] if "direction" in nodes else None
    style.scatter_by_status(ax, x, y, status[rows], np.full(len(rows), 36.0), ways)

    in_legend = ax.get_legend_handles_labels()[1]
    ends = np.full(len(names), _BARS_START * width)
    unit = (1 - _BARS_START) * width / max(hits.max(), 1)
    for kind, colour, own in _kinds_of_discovery(nodes, found & ~shown):
        lengths = unit * np.bincount(owner[own], minlength=len(names))
        label = None if kind in in_legend else kind
        ax.barh(range(len(names)), lengths, 0.7, ends, color=colour, label=label, zorder=3)
        ends = ends + lengths
    style.legend_below(ax)


def _short(name: str, most: int) -> str:
    """Cut a name. An ancestor that is called after two tips keeps the start of each."""
    ancestor = re.fullmatch(r"(.*mrca\()([^,]*), ?([^,]*)\)", name)
    if ancestor is None or len(name) <= most:
        return plain(name, most)
    start, first, second = ancestor.groups()
    room = max((most - len(start) - 2) // 2, 8)
    return f"{plain(start)}{plain(first, room)},{plain(second, room)})"


def _elbows(ax: Axes, graph: Topology, rows: Ints, owner: Ints) -> None:
    """Join each row of an outline to that of its nearest ancestor, in dashes past folded nodes."""
    lines: dict[bool, list[list[tuple[int, int]]]] = {True: [], False: []}
    for row, node in enumerate(rows.tolist()):
        parent = graph.parent[node]
        if parent >= 0:
            above = owner[parent]
            left = graph.depth[rows[above]]
            corners = [(left, above), (left, row), (graph.depth[node], row)]
            lines[bool(rows[above] == parent)].append(corners)

    ax.add_collection(LineCollection(lines[True], colors=_BRANCH, linewidths=0.9, zorder=3.5))
    if lines[False]:
        dashed = LineCollection(lines[False], colors=_BRANCH, linewidths=0.9, linestyles="--")
        ax.add_collection(dashed).set(label="through folded nodes", zorder=3.5)


def _draw_whole(ax: Axes, tree: DAG, nodes: pd.DataFrame, status: Ints) -> None:
    graph, names = tree.topology, drawn_names(tree, nodes)
    x, y = _branches(ax, graph, 1.0 * graph.depth, np.arange(graph.n))
    tips = np.flatnonzero(graph.is_leaf)[np.argsort(y[graph.is_leaf])]
    ax.hlines(y[tips], x[tips], x.max(initial=0) + 0.3, FAINT, "dotted", linewidth=0.6)
    label_rows(ax, [plain(name, 40) for name in names[tips]])
    for node in np.flatnonzero(~graph.is_leaf) if _has_room_for_all_names(graph) else ():
        if not names[node].startswith("mrca("):
            name = plain(names[node], 14)
            style.annotate(ax, name, (x[node], y[node]), (-5, 3), size=7, ha="right")
    _depth_axis(ax, tree, int(x.max(initial=0)))
    ax.set_xlim(-0.7, x.max(initial=0) + 0.3)
    style.scatter_by_status(ax, x, y, status, ways=nodes.get("direction"))


def _draw_collapsed(ax: Axes, tree: DAG, nodes: pd.DataFrame, status: Ints) -> None:
    """A row for each main clade, the main one first, with a bar as long as its discoveries."""
    whole, found, judged = tree.topology, status == REJECTED, bool((status != UNTESTED).any())
    counted = status != UNTESTED if judged else whole.is_leaf
    owner = _owners(whole, found if found.any() else counted)
    rows = np.unique(owner[counted])  # the last may be the rest, which is no node
    tested, hits = (np.bincount(owner, x, whole.n + 1)[rows] for x in (counted, found))
    shown = np.isin(np.arange(whole.n), rows)
    forks = whole.branches_to(shown) > 1
    graph, place = whole.contract(kept := shown | forks), np.append(np.cumsum(kept) - 1, -1)
    partial = np.append(~graph.is_leaf, False)[place[rows]]
    # Each row hangs as a leaf from its node, and branches with more discoveries come first.
    drawn = Topology.from_parents(np.append(graph.parent, place[rows]))
    size = np.pad(np.where(rows < whole.n, hits if found.any() else tested, -1), (graph.n, 0))
    depth = np.where(drawn.is_leaf, 1, drawn.depth / max(drawn.depth.max(), 1))
    y = _branches(ax, drawn, depth, np.argsort(np.argsort(-drawn.max_below(size))))[1][graph.n :]
    names = np.append(drawn_names(tree, nodes), "all others")[rows]
    texts = [
        _short("other " * bool(rest) + x.replace("unclassified", "uncl."), 27)
        for x, rest in zip(names, partial, strict=True)
    ]
    label_rows(ax, [texts[k] for k in np.argsort(y)])
    ax.tick_params("y", labelsize=10)
    ends, unit = np.full(len(rows), 1.05), _BAR / max(hits.max(), 1)
    for kind, colour, own in _kinds_of_discovery(nodes, found):
        widths = unit * np.bincount(owner, own, whole.n + 1)[rows]
        ax.barh(y, widths, 0.7, ends, color=colour, label=kind)
        ends = ends + widths
    for x, height, hit, n in zip(ends, y, hits, tested, strict=True):
        ax.text(x + 0.05, height, f"{f'{hit:,.0f} of ' * judged}{n:,.0f}", va="center", fontsize=9)
    what = "tested nodes" if judged else "tips"
    tidy(ax, xlabel=f"Rows are collapsed clades,\nwhich count all {counted.sum():,} {what}")
    ax.set(xlim=(-0.05, _BAR * found.any() + 2.3), xticks=[])
    ax.spines["bottom"].set_visible(False)
    style.legend_below(ax)


def _owners(graph: Topology, marked: Bools) -> Ints:
    """Each node's row: the lowest clade with enough marks that no lower one has claimed; or n."""
    least, parent, order = max(marked.sum() // (3 * _MOST_ROWS), 1), graph.parent, graph.order
    while True:
        left = 1.0 * np.append(marked, 0)
        for node in order[::-1].tolist():
            left[parent[node]] += left[node] * (left[node] < least)
        if np.sum(left[:-1] >= least) <= _MOST_ROWS:
            break
        least += least // 4 + 1
    owner = np.full(graph.n + 1, graph.n)
    for node in order.tolist():
        owner[node] = node if left[node] >= least else owner[parent[node]]
    return owner[:-1]


def _kinds_of_discovery(nodes: pd.DataFrame, found: Bools) -> list[tuple[str, str, Bools]]:
    """Split these discoveries by direction, and give each part's name and colour."""
    ways = nodes.get("direction", pd.Series("", nodes.index))
    colours = {"up": UP, "down": DOWN, "mixed": MIXED}
    kinds = [(way, colour, found & ways.isin([way]).to_numpy()) for way, colour in colours.items()]

    is_directed = ways.isin(list(colours)).to_numpy()
    colour = style.UNDIRECTED if is_directed.any() else FOUND
    kinds.append(("rejected", colour, found & ~is_directed))
    return [kind for kind in kinds if kind[2].any()]


def _branches(ax: Axes, graph: Topology, x: Floats, rank: Ints) -> tuple[Floats, Floats]:
    y = across(graph, rank) * graph.is_leaf.sum() - 0.5
    up, down = graph.tails, graph.heads
    corners = np.transpose([x[[up, up, down]], y[[up, down, down]]])
    ax.add_collection(LineCollection(list(corners), colors=_BRANCH, linewidths=0.8))
    return x, y


def _ranks(tree: DAG) -> dict[int, str]:
    """By depth, the rank that a taxonomy's prefixes give."""
    ranks = dict(enumerate(tree.ranks))
    for depth, node in zip(*np.unique(tree.topology.depth, return_index=True), strict=True):
        if prefix := re.search(r"(?:^|[;|] ?)([a-z])__[^;|]*$", str(tree.labels[node])):
            ranks[int(depth)] = _RANKS.get(prefix[1], prefix[1])
    return ranks


def _depth_axis(ax: Axes, tree: DAG, deepest: int, **rank_look: Any) -> None:
    ranks = {k: x for k, x in _ranks(tree).items() if k <= deepest}
    tidy(ax, xlabel="" if ranks else "depth")
    if ranks:
        ax.set_xticks(list(ranks), map(plain, ranks.values()), fontsize=8, **rank_look)
    else:
        depths = MaxNLocator(6, integer=True).tick_values(0, max(deepest, 1))
        ax.set_xticks([depth for depth in depths if depth <= deepest])
