"""Discoveries on trees, DAGs, interaction graphs and wavelet quadtrees."""

from collections.abc import Hashable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.patches import Polygon

from structtest.core.result import REJECTED
from structtest.reporting.layout import across
from structtest.reporting.style import FAINT, FOUND, legend_below, plain, scatter_by_status, tidy
from structures import DAG, InteractionGraph, WaveletQuadtree
from structures.arrays import Bools, Floats, Ints
from structures.topology import Topology

_WHOLE, _MOST, _LABELLED = 150, 1200, 30


def draw_graph(ax: Axes, structure: DAG, status: Ints) -> None:
    whole, found = structure.topology, status == REJECTED
    shown = _surroundings(whole, found)
    number, inside = np.cumsum(shown) - 1, shown[whole.tails] & shown[whole.heads]
    graph = Topology(int(shown.sum()), number[whole.tails[inside]], number[whole.heads[inside]])
    x, y, lit = 1.0 * graph.depth, across(graph, np.arange(graph.n)), found[shown]
    lines = np.column_stack([x, y])[np.column_stack([graph.tails, graph.heads])]
    strong = lit[graph.tails] & lit[graph.heads]
    thin = 1.0 if graph.n < 300 else 0.4
    ax.add_collection(LineCollection(list(lines[~strong]), colors=FAINT, linewidths=0.6 * thin))
    ax.add_collection(LineCollection(list(lines[strong]), colors=FOUND, linewidths=thin, alpha=0.7))
    scatter_by_status(ax, x, y, status[shown])
    outermost = lit & (np.bincount(graph.tails, lit[graph.heads], graph.n) == 0)
    named = np.ones(graph.n, bool) if graph.n <= _LABELLED else outermost
    if named.sum() <= _LABELLED:
        texts = [structure.names.get(label, label) for label in structure.labels[shown][named]]
        _annotate(ax, x[named], y[named], texts, x.max(initial=0) + 1)
    part = f" ({graph.n:,} of {whole.n:,} nodes, with {lit.sum():,} of the discoveries)"
    tidy(ax, xlabel="depth" + ("" if shown.all() else part))
    ax.set(yticks=[], ylim=(1.02, -0.02), xlim=(-0.3, 1.12 * x.max(initial=0) + 0.4))
    ax.spines["left"].set_visible(False)
    ax.locator_params("x", integer=True)


def _annotate(ax: Axes, x: Floats, y: Floats, texts: list[Hashable], width: float) -> None:
    """Label points from the right, leaving out any label that would run into another."""
    placed: list[int] = []
    for k in np.argsort(-x, kind="stable").tolist():
        text = plain(texts[k], 22)
        reach = x[k] + 0.012 * width * len(text)
        if not any(abs(y[k] - y[other]) < 0.028 and x[other] < reach for other in placed):
            placed.append(k)
            ax.annotate(
                text, (x[k], y[k]), (5, 2), textcoords="offset points", fontsize=7, zorder=6
            )


def _surroundings(graph: Topology, found: Bools) -> Bools:
    """Discoveries and their ancestors from the top down, then their children as far as they fit."""
    if graph.n <= _WHOLE:
        return np.ones(graph.n, bool)
    core = graph.with_ancestors(found) if found.any() else graph.depth == 0
    shown = np.zeros(graph.n, bool)
    shown[graph.order[core[graph.order]][:_MOST]] = True
    children = np.unique(graph.heads[shown[graph.tails] & ~shown[graph.heads]])
    shown[children[: min(_MOST - shown.sum(), max(4 * shown.sum(), _WHOLE))]] = True
    return shown


def draw_interactions(ax: Axes, structure: InteractionGraph, status: Ints) -> None:
    k = len(structure.factors)
    angles = 2 * np.pi * np.arange(k) / k
    points = np.column_stack([np.sin(angles), np.cos(angles)])
    for term, code in zip(structure.terms[k:], status[k:], strict=True):
        corners = points[list(term)]
        if len(term) == 2 and code == REJECTED:
            ax.plot(*corners.T, color=FOUND, linewidth=2.5, zorder=2)
        elif len(term) == 2 and k <= 20:
            ax.plot(*corners.T, color=FAINT, linewidth=0.6, zorder=1)
        elif code == REJECTED:
            ax.add_patch(Polygon(corners, color=FOUND, alpha=0.2))
    for point, name in zip(1.16 * points, structure.factors, strict=True):
        ax.text(point[0], point[1], plain(name, 20), ha="center", va="center")
    ax.set(aspect="equal", xlim=(-1.4, 1.4), ylim=(-1.3, 1.3))
    ax.set_axis_off()
    ax.plot([], [], color=FOUND, linewidth=2.5, label="selected interaction")
    scatter_by_status(ax, points[:, 0], points[:, 1], status[:k])


def draw_wavelets(ax: Axes, structure: WaveletQuadtree, status: Ints) -> None:
    kept, depth = 1.0 * (status == REJECTED), structure.topology.depth
    colours = ListedColormap(["#EEF1F4", FOUND]).with_extremes(bad="#6B8BA4")
    if len(structure.shape) == 2:
        picture = structure.mosaic(kept)
        ax.imshow(picture, colours, vmin=0, vmax=1, interpolation="nearest")
        for level in range(1, structure.levels + 1):
            rows, columns = np.array(picture.shape) / 2**level - 0.5
            ax.plot([-0.5, 2 * columns + 0.5], [rows, rows], color="#555555", linewidth=0.5)
            ax.plot([columns, columns], [-0.5, 2 * rows + 0.5], color="#555555", linewidth=0.5)
        ax.set_axis_off()
    else:
        for level in range(structure.levels):
            row = kept[None, depth == level]
            edges = np.linspace(0, structure.shape[0], row.size + 1), [level - 0.45, level + 0.45]
            ax.pcolormesh(*edges, row, cmap=colours, vmin=0, vmax=1)
        tidy(ax, xlabel="sample", ylabel="level, from the coarsest")
        ax.invert_yaxis()
    keys = {"kept": FOUND, "set to zero": "#EEF1F4", "approximation (untested)": "#6B8BA4"}
    for name, colour in list(keys.items())[: len(structure.shape) + 1]:
        ax.add_patch(Polygon(np.zeros((1, 2)), color=colour, label=name, linewidth=0))
    legend_below(ax)
