"""The nearest neighbours of a node, and the score that learns from them."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from cases import one_sided, seeds
from hypothesis import given
from hypothesis import strategies as hs

import structtest as st
from structtest.scores.neighbours import nearest_nodes, nearest_points, neighbourhood_means

METHODS = ["star", "adapt", "ifwer"]


def lattice(side):
    return nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side))


def assert_nearest(row, distances, count):
    """`distances` maps each node that could be listed to its distance."""
    listed = row[row >= 0]
    assert len(set(listed)) == len(listed)
    assert [distances[node] for node in listed] == sorted(distances.values())[:count]
    assert (row[len(listed) :] == -1).all()


@given(hs.integers(1, 15), hs.integers(4, 8), seeds)
def test_nearest_nodes_are_those_with_the_shortest_paths(n, count, rng):
    edges = rng.integers(n, size=(rng.integers(2 * n), 2))
    graph = st.Graph.from_edges(edges.tolist(), range(n))
    tested = rng.random(n) < 0.7
    nearest = nearest_nodes(graph.edges, tested, rng.permutation(n), count)

    for node, lengths in nx.shortest_path_length(graph.to_networkx()):
        others = {k: length for k, length in lengths.items() if tested[k] and k != node}
        assert_nearest(nearest[node], others if tested[node] else {}, count)


@given(hs.integers(1, 15), hs.integers(1, 8), seeds)
def test_nearest_points_are_the_closest_even_where_points_coincide(n, count, rng):
    points = rng.integers(3, size=(n, 2)).astype(float)
    tested = (rng.random(n) < 0.7) | (np.arange(n) == 0)
    nearest = nearest_points(points, tested, rng.permutation(n), count)

    for node in range(n):
        squares = ((points - points[node]) ** 2).sum(axis=1)
        others = {k: squares[k] for k in np.flatnonzero(tested) if k != node}
        assert_nearest(nearest[node], others, count)


def test_a_missing_neighbour_counts_as_the_given_value():
    nearest = np.array([[1, 2], [0, -1], [-1, -1]], np.int32)
    means = neighbourhood_means(nearest, np.array([1.0, 2.0, 4.0]), np.array([1, 2]), 10.0)
    np.testing.assert_allclose(means, [[2, 1, 10], [3, 5.5, 10]])


@pytest.mark.parametrize("method", METHODS)
def test_a_node_among_signals_outscores_its_equal_among_nulls(method):
    p = one_sided(np.random.default_rng(0), 2.5 * (np.arange(144) < 48))
    among_signals, among_nulls = 18, 126
    p[among_signals] = 0.02
    p[among_nulls] = 0.01
    scores = st.Analysis(p, lattice(12), method=method).scores()
    assert scores[among_signals] > scores[among_nulls]


@pytest.mark.parametrize("method", METHODS)
def test_swapping_every_hidden_value_for_its_mirror_changes_no_score(method):
    graph = lattice(12)
    graph.add_nodes_from([144, 145])
    p = one_sided(np.random.default_rng(0), 2.0 * (np.arange(146) < 48))
    p[[5, 70]] = np.nan
    p = np.ceil(p * 2**30) / 2**30  # so that 1 - p is exact
    alpha = 0.6 if method == "ifwer" else 0.1  # i-FWER's mask must be narrower than its level
    options = {"method": method, "mask": st.Mask.tent(0.5), "alpha": alpha}

    first, second = (st.Analysis(x, graph, **options) for x in (p, 1 - p))
    np.testing.assert_array_equal(first.scores(), second.scores())


def test_scores_do_not_depend_on_the_order_of_nodes_or_edges():
    rng = np.random.default_rng(0)
    graph = nx.relabel_nodes(lattice(12), "county {}".format)
    p = pd.Series(one_sided(rng, 2.0 * (np.arange(144) < 48)), list(graph))
    shuffled = st.Graph.from_edges(list(graph.edges)[::-1], rng.permutation(p.index).tolist())

    first = st.Analysis(p, graph, method="adapt").scores()
    second = st.Analysis(p, shuffled, method="adapt").scores()
    np.testing.assert_allclose(first, pd.Series(second, shuffled.labels)[p.index], rtol=1e-6)


@pytest.mark.parametrize(
    "graph",
    [nx.empty_graph(60), nx.star_graph(59), nx.complete_graph(60), nx.path_graph(60)],
    ids=["no edges", "hub", "complete", "path"],
)
def test_any_shape_of_graph_is_fitted(graph):
    p = one_sided(np.random.default_rng(0), 8.0 * (np.arange(60) < 30))
    p[30:35] = np.nan
    result = st.adapt(p, graph, alpha=0.1)
    assert result.rejected[:30].all()
    assert "neighbours in the graph" in str(result.notes)
