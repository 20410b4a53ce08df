"""Discoveries on DAGs, interaction graphs and wavelet quadtrees."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Colormap, ListedColormap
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

MOST_IN_A_MESH = 150  # nodes of a DAG that is drawn with its edges
_ALL_NAMED = 30  # nodes; in a larger DAG only discoveries are named
_TERMS = 26  # rows in a list of the strongest nodes
MESH_SIZE = (9.5, 6.5)  # inches, to leave room for names between the layers
_MOST_LEVEL_NAMES = 16  # around a circle of factors


def draw_graph(ax: Axes, structure: DAG, nodes: pd.DataFrame) -> None:
    """Draw a small DAG whole, in layers by depth."""
    graph = structure.topology
    status = np.asarray(nodes["status"].cat.codes)
    found = status == REJECTED
    x = 1.0 * graph.depth
    y = across(graph, np.arange(graph.n))
    points = np.column_stack([x, y])

    lines = points[np.column_stack([graph.tails, graph.heads])]
    joins_discoveries = found[graph.tails] & found[graph.heads]
    ax.add_collection(LineCollection(list(lines[~joins_discoveries]), colors=FAINT, linewidths=0.6))
    ax.add_collection(LineCollection(list(lines[joins_discoveries]), colors=FOUND, alpha=0.7))
    scatter_by_status(ax, x, y, status, ways=nodes.get("direction"))

    ax.set(yticks=[], ylim=(1.02, -0.02), xlim=(-0.3, 1.15 * x.max(initial=0) + 0.5))
    ax.spines["left"].set_visible(False)
    ax.locator_params("x", integer=True)
    # The margin at the right is for names, and holds no layer.
    ax.set_xticks([depth for depth in ax.get_xticks() if 0 <= depth <= x.max(initial=0)])

    # The most specific discoveries have the first claim to room.
    order = np.lexsort((-x, ~found))
    if graph.n > _ALL_NAMED:
        order = order[: found.sum()]
    names = drawn_names(structure, nodes)[order].tolist()
    named = name_points(ax, points[order], names, points[found])
    share = f" ({named} of {graph.n} nodes are named)" if named < graph.n else ""
    tidy(ax, xlabel=f"depth{share}")


def draw_layers(ax: Axes, structure: DAG) -> None:
    """Draw how many nodes lie at each depth, for a large DAG with no result."""
    graph = structure.topology
    deepest = graph.depth.max()
    edges = np.linspace(-0.5, deepest + 0.5, min(deepest + 2, 200)).tolist()
    ax.hist(graph.depth, edges, color=style.LINE, label="with children", rwidth=0.9)
    ax.hist(graph.depth[graph.is_leaf], edges, color=FAINT, label="leaves", rwidth=0.9)

    roots = examples(node_names(structure)[graph.depth == 0], 3)
    xlabel = f"depth below {roots}\nThe {len(graph.tails):,} edges are not drawn"
    tidy(ax, xlabel=xlabel, ylabel="nodes")
    ax.locator_params("x", integer=True)
    legend_below(ax)


def draw_terms(ax: Axes, structure: DAG, nodes: pd.DataFrame) -> None:
    """List the strongest nodes by name, each indented under its nearest ancestor among them."""
    graph = structure.topology
    status = np.asarray(nodes["status"].cat.codes)
    evidence = np.asarray(nodes.get("z", -np.log10(nodes["pvalue"].clip(1e-300))), float)
    rows, indents = _nested(graph, _strongest(graph, nodes, status, evidence))
    evidence = evidence[rows]

    names = drawn_names(structure, nodes)[rows]
    texts = [
        "    " * min(indent, 6) + plain(name, 46)
        for name, indent in zip(names, indents, strict=True)
    ]
    areas = np.full(len(rows), 40.0)
    caption = f"{len(rows)} of {np.sum(status != UNTESTED):,} nodes, indented as they nest"

    sizes = nodes.get("size", nodes.get("n_genes"))
    if sizes is not None:
        members = sizes.to_numpy(float)[rows]
        texts = [f"{text} ({count:,.0f})" for text, count in zip(texts, members, strict=True)]
        areas = 12 + 110 * np.sqrt(members / members.max(initial=1))
        caption += " (members)"

    style.label_rows(ax, texts)
    right = 1.08 * evidence.max(initial=1)
    ax.hlines(range(len(rows)), evidence, right, FAINT, "dotted", linewidth=0.6)
    measure = "z against permuted samples" if "z" in nodes else "-log10 p"
    tidy(ax, xlabel=f"{measure}\n{caption}")
    ax.set_xlim(min(evidence.min(initial=0), 0), right)

    directions = nodes["direction"].to_numpy()[rows] if "direction" in nodes else None
    scatter_by_status(ax, evidence, 1.0 * np.arange(len(rows)), status[rows], areas, directions)


def _strongest(graph: Topology, nodes: pd.DataFrame, status: Ints, evidence: Floats) -> Ints:
    """Return the nodes that get a row, the strongest first."""
    found = status == REJECTED
    tested_count = np.count_nonzero(status != UNTESTED)
    ranking = np.lexsort((-np.nan_to_num(evidence), ~found))[:tested_count]

    # The broadest terms are always the strongest, so half of the rows go to the most specific.
    # In a phylogeny they would be near-copies of each other, so all rows do.
    is_specific = nodes["peak"].to_numpy(bool) if "peak" in nodes else graph.outermost(found)
    reserved = _TERMS if graph.is_forest else _TERMS // 2
    specific = ranking[is_specific[ranking]][:reserved]

    chosen = pd.unique(np.append(specific, ranking))[:_TERMS]
    return np.asarray(chosen[np.argsort(-evidence[chosen], kind="stable")])


def _nested(graph: Topology, chosen: Ints) -> tuple[Ints, list[int]]:
    """Return the chosen nodes in an outline's order, and their indents in it."""
    nodes = chosen.tolist()
    is_below = {node: graph.max_above(1.0 * (np.arange(graph.n) == node)) > 0 for node in nodes}

    parent = {}
    for node in nodes:
        ancestors = [other for other in nodes if other != node and is_below[other][node]]
        parent[node] = max(ancestors, key=graph.depth.__getitem__, default=-1)

    rows = []
    indents = []

    def add_children(top: int, indent: int) -> None:
        for node in nodes:
            if parent[node] == top:
                rows.append(node)
                indents.append(indent)
                add_children(node, indent + 1)

    add_children(-1, 0)
    return np.array(rows, np.intp), indents


def draw_interactions(ax: Axes, structure: InteractionGraph, status: Ints) -> None:
    """Draw the factors around a circle, and each interaction as a line, ring or polygon."""
    factor_count = len(structure.factors)
    angles = 2 * np.pi * np.arange(factor_count) / factor_count
    points = np.column_stack([np.sin(angles), np.cos(angles)])

    # Many bold lines would merge into a blot.
    width = min(2.5, 10 / np.sqrt(1 + np.count_nonzero(status[factor_count:] == REJECTED)))
    for term, code in zip(structure.terms[factor_count:], status[factor_count:], strict=True):
        corners = points[list(term)]
        if len(set(term)) == 1:  # a square is a ring around its factor
            ax.plot(*corners[0], "o", ms=16, mfc="none", color=FOUND if code == REJECTED else FAINT)
        elif len(term) == 2 and code == REJECTED:
            ax.plot(*corners.T, color=FOUND, linewidth=width, zorder=2)
        elif len(term) == 2 and factor_count <= 20:
            ax.plot(*corners.T, color=FAINT, linewidth=0.6, zorder=1)
        elif code == REJECTED:
            ax.add_patch(Polygon(corners, color=FOUND, alpha=0.2))

    reach = _name_factors(ax, points, [plain(name, 24) for name in structure.factors])
    ax.set(aspect="equal", xlim=(-reach, reach), ylim=(-reach, reach))
    ax.set_axis_off()
    ax.plot([], [], color=FOUND, linewidth=2.5, label="selected interaction")
    scatter_by_status(ax, points[:, 0], points[:, 1], status[:factor_count])


def _name_factors(ax: Axes, points: Floats, names: list[str]) -> float:
    """Write names outwards from points on the unit circle, and return the radius they need."""
    if len(names) <= _MOST_LEVEL_NAMES:
        for (x, y), name in zip(points, names, strict=True):
            if abs(x) < 0.01:  # at the top or the bottom
                ax.text(1.12 * x, 1.17 * y, name, ha="center", va="center", fontsize=9)
            else:
                side = "left" if x > 0 else "right"
                ax.text(1.12 * x, 1.08 * y, name, ha=side, va="center", fontsize=9)
        return 1.3

    # Level names would collide at the top and the bottom, so these lie along the spokes.
    size = min(8, 400 / len(names))  # points: the circle is about 500 around
    for (x, y), name in zip(points, names, strict=True):
        angle = np.degrees(np.arctan2(y, x)) + (0 if x >= 0 else 180)
        look = {"rotation": angle, "rotation_mode": "anchor", "fontsize": size}
        ax.text(1.08 * x, 1.08 * y, name, ha="left" if x >= 0 else "right", va="center", **look)
    return 1.15 + 0.008 * size * max(map(len, names))


def draw_wavelets(ax: Axes, structure: WaveletQuadtree, status: Ints) -> None:
    """Draw which coefficients were kept: an image's by subband, and a signal's by level."""
    kept = 1.0 * (status == REJECTED)
    keys = {"kept": FOUND, "set to zero": "#EEF1F4"}
    colours = ListedColormap([keys["set to zero"], FOUND]).with_extremes(bad=style.QUIET)

    if len(structure.shape) == 2:
        _draw_subbands(ax, structure, kept, colours)
        keys["approximation (untested)"] = style.QUIET
    else:
        _draw_levels(ax, structure, kept, colours)

    # These patches have no area, and only make the legend.
    for name, colour in keys.items():
        ax.add_patch(Polygon(np.zeros((1, 2)), color=colour, label=name, linewidth=0))
    legend_below(ax)


def _draw_subbands(ax: Axes, structure: WaveletQuadtree, kept: Floats, colours: Colormap) -> None:
    """Draw an image's coefficients as a mosaic, with lines between the subbands."""
    mosaic = structure.mosaic(kept)
    ax.imshow(mosaic, colours, vmin=0, vmax=1, interpolation="nearest")
    for level in range(1, structure.levels + 1):
        rows, columns = np.array(mosaic.shape) / 2**level - 0.5
        ax.plot([-0.5, 2 * columns + 0.5], [rows, rows], color="#555555", linewidth=0.5)
        ax.plot([columns, columns], [-0.5, 2 * rows + 0.5], color="#555555", linewidth=0.5)
    ax.set(xticks=[], yticks=[], xlabel="Each block is a subband, the coarsest at the top left")


def _draw_levels(ax: Axes, structure: WaveletQuadtree, kept: Floats, colours: Colormap) -> None:
    """Draw a signal's coefficients as a strip for each level, over the samples that they cover."""
    for level in range(structure.levels):
        strip = kept[None, structure.topology.depth == level]
        x_edges = np.linspace(0, structure.shape[0], strip.size + 1)
        y_edges = [level - 0.45, level + 0.45]
        ax.pcolormesh(x_edges, y_edges, strip, cmap=colours, vmin=0, vmax=1)
    tidy(ax, xlabel="sample", ylabel="level, from the coarsest")
    ax.invert_yaxis()
