"""Figures that say where the discoveries lie: on a subtree, on a graph, on a user's geometry."""

import functools
from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import shapely
from cases import binary_tree, structures
from scipy.spatial.distance import pdist

import structtest as st
from structtest.core.background import Background
from structtest.reporting.layout import network_layout
from structtest.reporting.report import figure_of, picture


def drawn(result):
    figure = figure_of(result, "structure")
    figure.draw_without_rendering()
    return figure.axes[0]


def names(ax):
    return [text.get_text() for text in ax.texts]


def marks(ax, label):
    return sum(len(x.get_offsets()) for x in ax.collections if x.get_label() == label)


def folded(ax):
    """For each row, the discoveries and the tested nodes that it says are folded under it."""
    texts = [x.get_text().replace(",", "") or "0 of 0" for x in ax.get_yticklabels()]
    return np.array([text.split(" of ") for text in texts], int)


def assert_legible(ax):
    boxes = [text.get_window_extent() for text in ax.texts]
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
    assert all(box.x0 >= 0 and box.x1 <= ax.figure.bbox.x1 for box in boxes)


def top_of(tree, count):
    """A result that rejects the first nodes, and no others."""
    result = st.dagger(np.where(np.arange(len(tree)) < count, 1e-30, 1), tree)
    assert result.rejected.sum() == count
    return result


def test_a_subtree_is_an_outline_with_the_rest_folded_below_it():
    ax = drawn(top_of(binary_tree(1023), 4))
    assert names(ax) == ["0", "1", "3", "2"]
    assert [text.xy[0] for text in ax.texts] == [0, 1, 2, 1]
    # Node 1 keeps the 255 nodes of its other branch; 3 and 2 keep all their descendants.
    assert folded(ax).tolist() == [[0, 0], [0, 255], [0, 254], [0, 510]]


def test_forty_discoveries_are_all_named():
    ax = drawn(top_of(binary_tree(1023), 40))
    assert sorted(map(int, names(ax))) == list(range(40))
    assert_legible(ax)


@pytest.mark.parametrize(
    "parents",
    [
        (np.arange(3000) - 1) // 2,
        np.arange(3000) - 1,
        np.append(-1, np.zeros(2999, int)),
        np.append(np.full(500, -1), np.arange(2500) % 500),
    ],
    ids=["binary", "chain", "star", "forest"],
)
def test_two_thousand_discoveries_fit_a_page_and_each_is_counted_once(parents):
    ax = drawn(top_of(st.Tree.from_parents(parents), 2000))
    assert len(names(ax)) <= 49
    assert (folded(ax).sum(axis=0) + marks(ax, "rejected")).tolist() == [2000, 3000]
    assert_legible(ax)


def test_a_long_chain_does_not_hide_the_branches_at_its_end():
    parents = np.concatenate([np.arange(200) - 1, np.full(10, 199)])
    ax = drawn(top_of(st.Tree.from_parents(parents), 210))
    assert {str(node) for node in range(199, 210)} <= set(names(ax))
    assert "through folded nodes" in ax.get_legend_handles_labels()[1]


def test_discoveries_with_a_gap_above_them_are_no_subtree():
    p = np.where(np.isin(np.arange(1023), [0, 7]), 1e-30, 1)
    ax = drawn(st.adapt(np.where(np.arange(1023) > 990, 1e-30, p), binary_tree(1023)))
    assert "collapsed clades" in ax.get_xlabel()


def test_marks_and_bars_of_a_subtree_show_directions():
    p = np.where(np.arange(600) < 200, 1e-12, 0.7)
    result = st.star(p, binary_tree(600), signs=np.where(np.arange(600) % 4, 1, -1))
    ax, counts = drawn(result), result.nodes().query("status == 'rejected'")["direction"]
    up, down = (sum(bar.get_width() for bar in bars) for bars in ax.containers[:2])
    hidden = {way: (counts == way).sum() - marks(ax, way) for way in ("up", "down")}
    assert marks(ax, "up") and marks(ax, "down")
    assert up / down == pytest.approx(hidden["up"] / hidden["down"])


def test_a_graph_is_drawn_at_its_own_positions_with_every_edge():
    path = nx.path_graph(["a", "$\\x$", "c"])
    nx.set_node_attributes(path, {"a": (0, 0), "$\\x$": (4, 1), "c": "5,3!"}, "pos")
    ax = drawn(st.star({"a": 1e-9, "$\\x$": 1e-9, "c": 0.6}, path, alpha=0.55))
    strokes = np.vstack([line.vertices for x in ax.collections[:2] for line in x.get_paths()])
    edges = sorted(strokes.reshape(-1, 3, 2)[:, :2].tolist())
    assert edges == [[[0, 0], [4, 1]], [[4, 1], [5, 3]]]
    assert len(names(ax)) == 3


def test_crowded_names_are_left_out_and_the_figure_says_so():
    graph = nx.relabel_nodes(nx.grid_2d_graph(12, 12), "the county at {}".format)
    result = st.adapt(pd.Series(np.where(np.arange(144) < 48, 1e-9, 0.6), list(graph)), graph)
    ax = drawn(result)
    assert marks(ax, "rejected") == result.rejected.sum() >= 48
    assert f"{len(names(ax))} of {result.rejected.sum()} discoveries are named" in ax.get_xlabel()
    assert_legible(ax)


@pytest.mark.parametrize("side", [8, 25], ids=["relaxed", "scaled"])
def test_a_lattice_is_laid_out_as_an_upright_lattice(side):
    graph = st.Graph.from_networkx(nx.grid_2d_graph(side, side))
    points, truth = network_layout(graph), np.array(graph.labels.tolist())
    assert np.corrcoef(pdist(points), pdist(truth))[0, 1] > 0.98
    assert (np.abs(np.corrcoef(points.T, truth.T)[:2, 2:]).max(axis=1) > 0.98).all()


def test_the_layout_does_not_follow_the_order_of_the_nodes():
    edges = list(nx.gnm_random_graph(40, 50, seed=0).edges)
    order = np.random.default_rng(0).permutation(40)
    shuffled = network_layout(st.Graph.from_edges(edges, order.tolist()))
    assert shuffled == pytest.approx(network_layout(st.Graph.from_edges(edges, range(40)))[order])


@pytest.mark.parametrize("leaves", [5, 400])
def test_twins_and_components_lie_apart(leaves):
    parts = [nx.star_graph(leaves), nx.cycle_graph(6), nx.path_graph(2), nx.empty_graph(3)]
    points = network_layout(st.Graph.from_networkx(nx.disjoint_union_all(parts)))
    assert pdist(points).min() > 1e-3
    assert pdist(points[leaves:]).min() > 0.5


class Wrapper:
    """A user's class, which takes its moves and its geometry from a built-in structure."""

    def __init__(self, inner):
        self.geometry, self.labels = inner, inner.labels

    def __len__(self):
        return len(self.labels)

    def admits(self, active):
        return self.geometry.admits(active)

    def candidates(self, active):
        return self.geometry.candidates(active)


@pytest.mark.parametrize("name", ["tree", "strong", "convex", "graph"])
def test_a_wrapper_has_the_picture_of_what_it_wraps(name):
    inner = (structures(60) | {"graph": st.Graph.from_edges(nx.path_graph(60).edges, range(60))})[
        name
    ]
    p = np.where(np.arange(60) < 30, 1e-9, 0.7)
    # With one score, the two results differ in nothing but the structure's class.
    options = {"score": lambda view: -np.arange(60.0), "alpha": 0.2}
    ours, theirs = (st.star(p, structure, **options) for structure in (inner, Wrapper(inner)))
    assert ours.rejected.any() and (ours.rejected == theirs.rejected).all()
    assert picture(figure_of(theirs, "structure")) == picture(figure_of(ours, "structure"))


def test_ancestors_that_are_called_after_long_tips_are_told_apart():
    tips = [f"{k:02}{'f' * 30}" for k in range(30)]
    newick = functools.reduce("({},{})".format, tips) + ";"
    tree = st.Tree.from_newick(newick)
    p = pd.Series(np.where(tree.topology.depth < 5, 1e-30, 1), tree.labels)
    drawn_names = names(drawn(st.dagger(p, tree)))
    assert len(set(drawn_names)) == len(drawn_names) == 9


@pytest.mark.parametrize("count", [7, 14])
def test_the_names_of_factors_keep_clear_of_their_marks(count):
    graph = st.InteractionGraph([f"number in household {k}" for k in range(count)])
    ax = drawn(st.dagger(pd.Series(1e-9, graph.labels), graph))
    centres = ax.transData.transform(ax.collections[0].get_offsets())
    assert not any(text.get_window_extent().count_contains(centres) for text in ax.texts)
    assert_legible(ax)


@pytest.mark.parametrize("kind", [st.Tree, st.Graph])
def test_names_that_came_with_the_pvalues_are_drawn(kind):
    structure = kind.from_edges([(k, k + 1) for k in range(9)], range(10))
    result = st.star(np.full(10, 1e-9), structure, alpha=0.3)
    ax = drawn(result.amend(background=Background(names={0: "Anson", 1: np.nan})))
    assert {"Anson", "1"} <= set(names(ax))
    assert not structure.names


def test_a_hull_is_not_shaded_over_points_that_were_left_out():
    points = np.array([(x, y) for x in range(12) for y in range(12)], float)
    result = st.star(np.where(points.min(axis=1) < 4, 1e-9, 0.6), st.Cluster(points))
    ax = drawn(result)
    hull = shapely.Polygon(ax.patches[0].get_xy())
    assert shapely.contains_xy(hull, points[~np.asarray(result.rejected)]).any()
    assert ax.patches[0].get_facecolor()[3] == 0


def test_the_names_of_close_nodes_take_different_sides():
    path = nx.path_graph(["far left", "first of two", "second of two", "far right"])
    places = [(0, 0), (50, 50), (50, 50.5), (100, 100)]
    nx.set_node_attributes(path, dict(zip(path, places, strict=True)), "pos")
    ax = drawn(st.star(pd.Series(0.6, list(path)), path))
    assert {"first of two", "second of two"} <= set(names(ax))
    assert_legible(ax)
