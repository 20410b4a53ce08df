"""Trees of any size. Every node is drawn, or is counted in the row of a collapsed clade."""

import re
from typing import Any, NamedTuple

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
_MOST_TIPS = 64  # that are drawn one by one
_MOST_CLADES = 22  # rows, when clades are collapsed
# Up to these sizes, inner nodes have room for names.
_FULLY_NAMED_TIPS = 24
_FULLY_NAMED_DEPTH = 6
# Across a subtree's figure, as shares of its width: branches, then names, then bars.
_BRANCHES_END = 0.4
_BARS_START = 0.8
_LONGEST_BAR = 1.6  # of a collapsed clade, over the width of the branches

_RANK_NAMES = ("domain", "kingdom", "phylum", "class", "order", "family", "genus", "species")
_RANKS = {name[0]: name for name in _RANK_NAMES}  # by their prefix in a lineage
_BRANCH = "#8A939C"
_PLATE = {"facecolor": "white", "linewidth": 0, "pad": 1}  # behind a name, over its dotted line


class _Discoveries(NamedTuple):
    """The discoveries of one direction."""

    label: str
    colour: str
    members: Bools


def draw_tree(ax: Axes, tree: DAG, nodes: pd.DataFrame) -> None:
    """Draw a small tree whole. Of a larger one, draw the discovered subtree, or else the clades."""
    status = np.asarray(nodes["status"].cat.codes)
    whole = tree.topology
    is_subtree = folding.is_subtree(whole, status == REJECTED, status != UNTESTED)
    if is_subtree and not _has_room_for_all_names(whole):
        _draw_subtree(ax, tree, nodes, status)
    elif whole.is_leaf.sum() <= _MOST_TIPS and whole.n <= 10 * _MOST_TIPS:
        _draw_whole(ax, tree, nodes, status)
    else:
        _draw_collapsed(ax, tree, nodes, status)
    ax.spines["left"].set_visible(False)


def _has_room_for_all_names(graph: Topology) -> bool:
    """Return whether a tree is small enough for its inner nodes to be named."""
    is_shallow = graph.depth.max(initial=0) <= _FULLY_NAMED_DEPTH
    return bool(is_shallow and graph.is_leaf.sum() <= _FULLY_NAMED_TIPS)


def _draw_subtree(ax: Axes, tree: DAG, nodes: pd.DataFrame, status: Ints) -> None:
    """Draw the discoveries as an outline, a row for each, and count what is folded under a row."""
    graph = tree.topology
    found = status == REJECTED
    shown = folding.shown_nodes(graph, found, nodes["pvalue"].to_numpy(float))
    rows = folding.outline(graph, shown, graph.sum_below(1.0 * found))
    owner = folding.nearest_rows(graph, rows)
    x = 1.0 * graph.depth[rows]
    y = 1.0 * np.arange(len(rows))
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
    _count_folded(ax, hits, tested, starts=np.append(x, 0), end=width)

    directions = nodes["direction"].to_numpy()[rows] if "direction" in nodes else None
    style.scatter_by_status(ax, x, y, status[rows], np.full(len(rows), 36.0), directions)

    # The folded discoveries make a stacked bar in each row.
    in_legend = ax.get_legend_handles_labels()[1]
    ends = np.full(len(names), _BARS_START * width)
    unit = (1 - _BARS_START) * width / max(hits.max(), 1)
    for part in _by_direction(nodes, found & ~shown):
        lengths = unit * np.bincount(owner[part.members], minlength=len(names))
        label = None if part.label in in_legend else part.label
        ax.barh(range(len(names)), lengths, 0.7, ends, color=part.colour, label=label, zorder=3)
        ends = ends + lengths
    style.legend_below(ax)


def _count_folded(ax: Axes, hits: Ints, tested: Ints, starts: Floats, end: float) -> None:
    """Write "3 of 20" at the end of each row that has folded nodes, with a dotted line to it."""
    counts = zip(hits, tested, strict=True)
    label_rows(ax, [f"{found:,} of {total:,}" if total else "" for found, total in counts])
    ax.tick_params("y", labelsize=8)

    folded = np.flatnonzero(tested)
    ax.hlines(folded, starts[folded], end, FAINT, "dotted", linewidth=0.6)
    if len(folded):
        ax.set_ylabel("discoveries among the nodes folded under each row", fontsize=9)
        ax.yaxis.set_label_position("right")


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
    """Draw every node at its depth, with a named row for each tip."""
    graph = tree.topology
    names = drawn_names(tree, nodes)
    x = 1.0 * graph.depth
    y = _draw_branches(ax, graph, x, rank=np.arange(graph.n))
    right = x.max(initial=0) + 0.3

    tips = np.flatnonzero(graph.is_leaf)[np.argsort(y[graph.is_leaf])]
    ax.hlines(y[tips], x[tips], right, FAINT, "dotted", linewidth=0.6)
    label_rows(ax, [plain(name, 40) for name in names[tips]])

    if _has_room_for_all_names(graph):
        for node in np.flatnonzero(~graph.is_leaf):
            if not names[node].startswith("mrca("):
                name = plain(names[node], 14)
                style.annotate(ax, name, (x[node], y[node]), (-5, 3), size=7, ha="right")

    _depth_axis(ax, tree, int(x.max(initial=0)))
    ax.set_xlim(-0.7, right)
    style.scatter_by_status(ax, x, y, status, ways=nodes.get("direction"))


def _draw_collapsed(ax: Axes, tree: DAG, nodes: pd.DataFrame, status: Ints) -> None:
    """Draw a row for each main clade, the largest first, with a bar as long as its discoveries."""
    graph = tree.topology
    found = status == REJECTED
    has_tests = bool((status != UNTESTED).any())
    is_counted = status != UNTESTED if has_tests else graph.is_leaf

    owner = _owners(graph, found if found.any() else is_counted)
    rows = np.unique(owner[is_counted])  # the last may be the rest, which is no node

    def count_by_row(members: Bools) -> Floats:
        return np.asarray(np.bincount(owner, members, graph.n + 1)[rows], float)

    totals = count_by_row(is_counted)
    hits = count_by_row(found)
    y, is_remainder = _draw_skeleton(ax, graph, rows, sizes=hits if found.any() else totals)

    names = np.append(drawn_names(tree, nodes), "all others")[rows]
    texts = []
    for row in np.argsort(y):
        name = names[row].replace("unclassified", "uncl.")
        texts.append(_short(f"other {name}" if is_remainder[row] else name, 27))
    label_rows(ax, texts)
    ax.tick_params("y", labelsize=10)

    ends = np.full(len(rows), 1.05)
    unit = _LONGEST_BAR / max(hits.max(), 1)
    for part in _by_direction(nodes, found):
        lengths = unit * count_by_row(part.members)
        ax.barh(y, lengths, 0.7, ends, color=part.colour, label=part.label)
        ends = ends + lengths
    for end, height, hit_count, total in zip(ends, y, hits, totals, strict=True):
        text = f"{hit_count:,.0f} of {total:,.0f}" if has_tests else f"{total:,.0f}"
        ax.text(end + 0.05, height, text, va="center", fontsize=9)

    noun = "tested nodes" if has_tests else "tips"
    tidy(ax, xlabel=f"Rows are collapsed clades,\nwhich count all {is_counted.sum():,} {noun}")
    bar_room = _LONGEST_BAR if found.any() else 0
    ax.set(xlim=(-0.05, bar_room + 2.3), xticks=[])
    ax.spines["bottom"].set_visible(False)
    style.legend_below(ax)


def _draw_skeleton(ax: Axes, graph: Topology, rows: Ints, sizes: Floats) -> tuple[Floats, Bools]:
    """Draw the branches that join the collapsed clades, with those of greater `sizes` first.

    Return each row's height, and whether it holds only what other rows left of its clade.
    """
    has_row = np.isin(np.arange(graph.n), rows)
    is_kept = has_row | (graph.branches_to(has_row) > 1)
    skeleton = graph.contract(is_kept)
    anchors = np.append(np.cumsum(is_kept) - 1, -1)[rows]  # -1 for the rest, which is no node
    is_remainder = np.append(~skeleton.is_leaf, False)[anchors]

    # Each row hangs as a leaf from its node. The rest comes last, whatever its size.
    drawn = Topology.from_parents(np.append(skeleton.parent, anchors))
    node_sizes = np.pad(np.where(rows < graph.n, sizes, -1), (skeleton.n, 0))
    rank = np.argsort(np.argsort(-drawn.max_below(node_sizes)))
    x = np.where(drawn.is_leaf, 1, drawn.depth / max(drawn.depth.max(), 1))
    y = _draw_branches(ax, drawn, x, rank)
    return y[skeleton.n :], is_remainder


def _owners(graph: Topology, marked: Bools) -> Ints:
    """Return the clade in whose row each node is counted, or `graph.n` for the rest.

    From the tips up, a clade gets a row if it has enough marks that no lower row has claimed.
    What is enough is raised until the rows fit.
    """
    parent = graph.parent
    enough = max(marked.sum() // (3 * _MOST_CLADES), 1)
    while True:
        unclaimed = 1.0 * np.append(marked, 0)  # the roots' parent, -1, is the last entry
        for node in graph.order[::-1].tolist():
            if unclaimed[node] < enough:
                unclaimed[parent[node]] += unclaimed[node]
        if np.sum(unclaimed[:-1] >= enough) <= _MOST_CLADES:
            break
        enough += enough // 4 + 1

    owner = np.full(graph.n + 1, graph.n)
    for node in graph.order.tolist():
        owner[node] = node if unclaimed[node] >= enough else owner[parent[node]]
    return owner[:-1]


def _by_direction(nodes: pd.DataFrame, found: Bools) -> list[_Discoveries]:
    """Split these discoveries by direction, leaving out any direction that has none."""
    directions = nodes.get("direction", pd.Series("", nodes.index))
    colours = {"up": UP, "down": DOWN, "mixed": MIXED}
    parts = [
        _Discoveries(label=name, colour=colour, members=found & directions.isin([name]).to_numpy())
        for name, colour in colours.items()
    ]

    is_directed = directions.isin(list(colours)).to_numpy()
    colour = style.UNDIRECTED if is_directed.any() else FOUND
    parts.append(_Discoveries(label="rejected", colour=colour, members=found & ~is_directed))
    return [part for part in parts if part.members.any()]


def _draw_branches(ax: Axes, graph: Topology, x: Floats, rank: Ints) -> Floats:
    """Draw an elbow for each edge, and return the nodes' heights. The tips lie at 0, 1, ..."""
    y = across(graph, rank) * graph.is_leaf.sum() - 0.5
    parents = graph.tails
    children = graph.heads
    corners = np.transpose([x[[parents, parents, children]], y[[parents, children, children]]])
    ax.add_collection(LineCollection(list(corners), colors=_BRANCH, linewidths=0.8))
    return np.asarray(y)


def _ranks(tree: DAG) -> dict[int, str]:
    """Return the rank at each depth, from the tree's own list or from prefixes such as "g__"."""
    ranks = dict(enumerate(tree.ranks))
    depths, first_nodes = np.unique(tree.topology.depth, return_index=True)
    for depth, node in zip(depths, first_nodes, strict=True):
        prefix = re.search(r"(?:^|[;|] ?)([a-z])__[^;|]*$", str(tree.labels[node]))
        if prefix:
            ranks[int(depth)] = _RANKS.get(prefix[1], prefix[1])
    return ranks


def _depth_axis(ax: Axes, tree: DAG, deepest: int, **rank_look: Any) -> None:
    """Mark the depths by a taxonomy's ranks, or else by number."""
    ranks = {depth: name for depth, name in _ranks(tree).items() if depth <= deepest}
    tidy(ax, xlabel="" if ranks else "depth")
    if ranks:
        ax.set_xticks(list(ranks), map(plain, ranks.values()), fontsize=8, **rank_look)
    else:
        depths = MaxNLocator(6, integer=True).tick_values(0, max(deepest, 1))
        ax.set_xticks([depth for depth in depths if depth <= deepest])
