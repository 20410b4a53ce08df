"""Discoveries on DAGs, interaction graphs and wavelet quadtrees."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.patches import Polygon

from structtest.core.naming import node_names
from structtest.core.result import REJECTED, UNTESTED
from structtest.reporting import style
from structtest.reporting.labels import drawn_names, name_points
from structtest.reporting.layout import across
from structtest.reporting.style import FAINT, FOUND, legend_below, plain, scatter_by_status, tidy
from structures import DAG, InteractionGraph, WaveletQuadtree
from structures.arrays import Floats, Ints, examples
from structures.topology import Topology

MOST_IN_A_MESH, _LABELLED, _TERMS = 150, 30, 26
MESH_SIZE = (9.5, 6.5)  # inches, to leave room for names between the layers
_MOST_LEVEL_NAMES = 16  # around a circle of factors


def draw_graph(ax: Axes, structure: DAG, nodes: pd.DataFrame) -> None:
    """A small DAG, whole."""
    status = np.asarray(nodes["status"].cat.codes)
    graph, lit = structure.topology, status == REJECTED
    x, y = 1.0 * graph.depth, across(graph, np.arange(graph.n))
    lines = np.column_stack([x, y])[np.column_stack([graph.tails, graph.heads])]
    strong = lit[graph.tails] & lit[graph.heads]
    ax.add_collection(LineCollection(list(lines[~strong]), colors=FAINT, linewidths=0.6))
    ax.add_collection(LineCollection(list(lines[strong]), colors=FOUND, alpha=0.7))
    scatter_by_status(ax, x, y, status, ways=nodes.get("direction"))
    ax.set(yticks=[], ylim=(1.02, -0.02), xlim=(-0.3, 1.15 * x.max(initial=0) + 0.5))
    ax.spines["left"].set_visible(False)
    ax.locator_params("x", integer=True)

    # The most specific discoveries have the first claim to room.
    order = np.lexsort((-x, ~lit))[: graph.n if graph.n <= _LABELLED else lit.sum()]
    points = np.column_stack([x, y])
    names = drawn_names(structure, nodes)[order].tolist()
    named = name_points(ax, points[order], names, points[lit])
    share = f" ({named} of {graph.n} nodes are named)" if named < graph.n else ""
    tidy(ax, xlabel=f"depth{share}")


def draw_layers(ax: Axes, structure: DAG) -> None:
    """A large DAG with no result: how many nodes lie at each depth."""
    graph = structure.topology
    edges = np.linspace(-0.5, graph.depth.max() + 0.5, min(graph.depth.max() + 2, 200)).tolist()
    ax.hist(graph.depth, edges, color=style.LINE, label="with children", rwidth=0.9)
    ax.hist(graph.depth[graph.is_leaf], edges, color=FAINT, label="leaves", rwidth=0.9)
    roots = examples(node_names(structure)[graph.depth == 0], 3)
    xlabel = f"depth below {roots}\nThe {len(graph.tails):,} edges are not drawn"
    tidy(ax, xlabel=xlabel, ylabel="nodes")
    ax.locator_params("x", integer=True)
    legend_below(ax)


def draw_terms(ax: Axes, structure: DAG, nodes: pd.DataFrame) -> None:
    """The strongest nodes by name, each indented under its nearest ancestor among them."""
    graph, status = structure.topology, np.asarray(nodes["status"].cat.codes)
    evidence = np.asarray(nodes.get("z", -np.log10(nodes["pvalue"].clip(1e-300))), float)
    found = status == REJECTED
    specific = nodes["peak"].to_numpy(bool) if "peak" in nodes else graph.outermost(found)
    ranking = np.lexsort((-np.nan_to_num(evidence), ~found))[: np.count_nonzero(status != UNTESTED)]
    # The broadest terms are always the strongest, so half of the rows go to the most specific.
    # In a phylogeny they would be near-copies of each other, so all rows do.
    places = _TERMS if graph.is_forest else _TERMS // 2
    chosen = pd.unique(np.append(ranking[specific[ranking]][:places], ranking))[:_TERMS]
    chosen = chosen[np.argsort(-evidence[chosen], kind="stable")]
    rows, indents = _nested(graph, chosen)
    names, sizes = drawn_names(structure, nodes), nodes.get("size", nodes.get("n_genes"))
    texts = ["    " * min(k, 6) + plain(x, 46) for x, k in zip(names[rows], indents, strict=True)]
    areas = np.full(len(rows), 40.0)
    if sizes is not None:
        counts = sizes.to_numpy(float)[rows]
        texts = [f"{text} ({n:,.0f})" for text, n in zip(texts, counts, strict=True)]
        areas = 12 + 110 * np.sqrt(counts / counts.max(initial=1))
    ways = nodes["direction"].to_numpy()[rows] if "direction" in nodes else None
    style.label_rows(ax, texts)
    right = 1.08 * evidence[rows].max(initial=1)
    ax.hlines(range(len(rows)), evidence[rows], right, FAINT, "dotted", linewidth=0.6)
    caption = f"{len(rows)} of {len(ranking):,} nodes, indented as they nest"
    caption += " (members)" * (sizes is not None)
    tidy(ax, xlabel=f"{'z against permuted samples' if 'z' in nodes else '-log10 p'}\n{caption}")
    ax.set_xlim(min(evidence[rows].min(initial=0), 0), right)
    scatter_by_status(ax, evidence[rows], 1.0 * np.arange(len(rows)), status[rows], areas, ways)


def _nested(graph: Topology, chosen: Ints) -> tuple[Ints, list[int]]:
    """The nodes in an outline's order, and their depths in it."""
    below = {x: graph.max_above(1.0 * (np.arange(graph.n) == x)) > 0 for x in chosen.tolist()}
    above = {x: [y for y in below if y != x and below[y][x]] for x in below}
    parent = {x: max(own, key=graph.depth.__getitem__, default=-1) for x, own in above.items()}

    def outline(top: int, depth: int) -> list[tuple[int, int]]:
        children = (x for x in parent if parent[x] == top)
        return [row for x in children for row in [(x, depth), *outline(x, depth + 1)]]

    rows = outline(-1, 0)
    return np.array([x for x, _ in rows], np.intp), [depth for _, depth in rows]


def draw_interactions(ax: Axes, structure: InteractionGraph, status: Ints) -> None:
    k = len(structure.factors)
    angles = 2 * np.pi * np.arange(k) / k
    points = np.column_stack([np.sin(angles), np.cos(angles)])
    # Many bold lines would merge into a blot.
    width = min(2.5, 10 / np.sqrt(1 + np.count_nonzero(status[k:] == REJECTED)))
    for term, code in zip(structure.terms[k:], status[k:], strict=True):
        corners = points[list(term)]
        if len(set(term)) == 1:  # a square is a ring around its factor
            ax.plot(*corners[0], "o", ms=16, mfc="none", color=FOUND if code == REJECTED else FAINT)
        elif len(term) == 2 and code == REJECTED:
            ax.plot(*corners.T, color=FOUND, linewidth=width, zorder=2)
        elif len(term) == 2 and k <= 20:
            ax.plot(*corners.T, color=FAINT, linewidth=0.6, zorder=1)
        elif code == REJECTED:
            ax.add_patch(Polygon(corners, color=FOUND, alpha=0.2))
    reach = _name_factors(ax, points, [plain(name, 24) for name in structure.factors])
    ax.set(aspect="equal", xlim=(-reach, reach), ylim=(-reach, reach))
    ax.set_axis_off()
    ax.plot([], [], color=FOUND, linewidth=2.5, label="selected interaction")
    scatter_by_status(ax, points[:, 0], points[:, 1], status[:k])


def _name_factors(ax: Axes, points: Floats, names: list[str]) -> float:
    """Write names outwards from points on the unit circle, and return the radius they need."""
    if len(names) <= _MOST_LEVEL_NAMES:
        for (x, y), name in zip(points, names, strict=True):
            side = "center" if abs(x) < 0.01 else "left" if x > 0 else "right"
            height = 1.17 * y if side == "center" else 1.08 * y
            ax.text(1.12 * x, height, name, ha=side, va="center", fontsize=9)
        return 1.3

    # Level names would collide at the top and the bottom, so these lie along the spokes.
    size = min(8, 400 / len(names))  # points: the circle is about 500 around
    for (x, y), name in zip(points, names, strict=True):
        angle = np.degrees(np.arctan2(y, x)) + (0 if x >= 0 else 180)
        look = {"rotation": angle, "rotation_mode": "anchor", "fontsize": size}
        ax.text(1.08 * x, 1.08 * y, name, ha="left" if x >= 0 else "right", va="center", **look)
    return 1.15 + 0.008 * size * max(map(len, names))


def draw_wavelets(ax: Axes, structure: WaveletQuadtree, status: Ints) -> None:
    kept, depth = 1.0 * (status == REJECTED), structure.topology.depth
    colours = ListedColormap(["#EEF1F4", FOUND]).with_extremes(bad=style.QUIET)
    if len(structure.shape) == 2:
        picture = structure.mosaic(kept)
        ax.imshow(picture, colours, vmin=0, vmax=1, interpolation="nearest")
        for level in range(1, structure.levels + 1):
            rows, columns = np.array(picture.shape) / 2**level - 0.5
            ax.plot([-0.5, 2 * columns + 0.5], [rows, rows], color="#555555", linewidth=0.5)
            ax.plot([columns, columns], [-0.5, 2 * rows + 0.5], color="#555555", linewidth=0.5)
        ax.set(xticks=[], yticks=[], xlabel="Each block is a subband, the coarsest at the top left")
    else:
        for level in range(structure.levels):
            row = kept[None, depth == level]
            edges = np.linspace(0, structure.shape[0], row.size + 1), [level - 0.45, level + 0.45]
            ax.pcolormesh(*edges, row, cmap=colours, vmin=0, vmax=1)
        tidy(ax, xlabel="sample", ylabel="level, from the coarsest")
        ax.invert_yaxis()
    keys = {"kept": FOUND, "set to zero": "#EEF1F4", "approximation (untested)": style.QUIET}
    for name, colour in list(keys.items())[: len(structure.shape) + 1]:
        ax.add_patch(Polygon(np.zeros((1, 2)), color=colour, label=name, linewidth=0))
    legend_below(ax)
