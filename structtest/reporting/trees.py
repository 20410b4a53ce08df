"""Trees of any size. Every node is drawn, or is counted in the row of a collapsed clade."""

import re

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from structtest.core.naming import node_names
from structtest.core.result import REJECTED, UNTESTED
from structtest.reporting import style
from structtest.reporting.layout import across
from structtest.reporting.style import DOWN, FAINT, FOUND, MIXED, UP, label_rows, plain, tidy
from structures import DAG
from structures.arrays import Bools, Floats, Ints
from structures.topology import Topology

TREE = (5.6, 5.6)  # inches: narrow, so that its names can be read on a phone
_MOST_TIPS, _MOST_ROWS = 64, 22  # drawn one by one; of collapsed clades
_BAR = 1.6  # the longest, over the width of the branches
_RANKS = {x[0]: x for x in ("domain", "kingdom", "phylum", "class", "order", "family", "genus")}
_RANKS |= {"s": "species"}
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
    names = np.append(node_names(tree), "all others")[rows]
    texts = [
        plain("other " * bool(rest) + x.replace("unclassified", "uncl."), 27)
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
    ways = nodes.get("direction", pd.Series("", nodes.index))
    up, down = (found & (ways == x).to_numpy() for x in ("up", "down"))
    rest = ("mixed", MIXED) if "direction" in nodes else ("discoveries", FOUND)
    kinds = ("up", UP, up), ("down", DOWN, down), (*rest, found & ~up & ~down)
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


def _depth_axis(ax: Axes, tree: DAG, deepest: int) -> None:
    ranks = {k: x for k, x in _ranks(tree).items() if k <= deepest}
    tidy(ax, xlabel="" if ranks else "depth")
    ax.locator_params("x", integer=True)
    if ranks:
        ax.set_xticks(list(ranks), ranks.values(), fontsize=8)
