import pickle

import networkx as nx
import numpy as np
import pytest

import structtest as st
from structures.base import plan_peels

GRAPHS = {
    "no node": nx.empty_graph(0),
    "one node": nx.empty_graph(1),
    "no edge": nx.empty_graph(4),
    "path": nx.path_graph(20),
    "cycle": nx.cycle_graph(20),
    "star": nx.star_graph(12),
    "wheel": nx.wheel_graph(20),
    "complete": nx.complete_graph(8),
    "windmill": nx.windmill_graph(5, 4),
    "ladder": nx.circular_ladder_graph(15),
    "lattice": nx.convert_node_labels_to_integers(nx.grid_2d_graph(9, 9)),
    "sparse, in pieces": nx.gnm_random_graph(60, 60, seed=0),
    "random": nx.gnm_random_graph(70, 140, seed=1),
    "hubs": nx.barabasi_albert_graph(60, 2, seed=2),
}


def free_nodes(graph):
    return set(graph) - set(nx.articulation_points(graph))


def slow_peel(graph, scores):
    graph, order = graph.copy(), []
    while graph:
        order.append(min(free_nodes(graph), key=scores.__getitem__))
        graph.remove_node(order[-1])
    return order


@pytest.mark.parametrize("name", GRAPHS)
def test_the_fast_peel_equals_its_slow_twin_also_with_a_pause(name):
    source, rng = GRAPHS[name], np.random.default_rng(0)
    graph, n = st.Graph.from_networkx(source), len(source)
    for scores in [np.arange(n, dtype=float), *rng.random((8, n))]:
        expected, active = slow_peel(source, scores), np.ones(n, bool)
        assert plan_peels(graph, active, scores, n).nodes.tolist() == expected

        before = plan_peels(graph, active, scores, n // 3).nodes.tolist()
        active[before] = False
        assert len(before) == n // 3
        assert before + plan_peels(graph, active, scores, n).nodes.tolist() == expected


@pytest.mark.parametrize("name", GRAPHS)
def test_admits_and_candidates_follow_the_definition(name):
    source, rng = GRAPHS[name], np.random.default_rng(1)
    graph = st.Graph.from_networkx(source)
    st.check_structure(graph, paths=1)

    for share in (0, 0.3, 0.6, 0.9, 1):
        active = rng.random(len(graph)) < share
        chosen = set(np.flatnonzero(active).tolist())
        parts = [source.subgraph(chosen & part) for part in nx.connected_components(source)]
        parts = [part for part in parts if part]
        assert graph.admits(active) == all(map(nx.is_connected, parts))

        largest = graph.largest_admitted(active)
        assert largest.sum() == sum(max(map(len, nx.connected_components(x))) for x in parts)
        removable = {int(node) for (node,) in graph.candidates(largest)}
        assert removable == free_nodes(source.subgraph(np.flatnonzero(largest).tolist()))


def test_an_untested_node_stays_only_while_it_joins_others_and_uses_up_no_limit():
    path = st.Graph.from_networkx(nx.path_graph(5))
    scores = np.array([np.nan, 1, np.nan, 3, 2])
    assert plan_peels(path, np.ones(5, bool), scores, 0).nodes.tolist() == [0]
    assert plan_peels(path, np.ones(5, bool), scores, 1).nodes.tolist() == [0, 1, 2]


def test_rows_do_not_decide_between_pieces_of_one_size():
    kept = set()
    for nodes in ("abc", "cba"):
        path = st.Graph.from_edges([("a", "b"), ("b", "c")], list(nodes))
        kept.update(path.labels[path.largest_admitted(path.labels != "b")])
    assert len(kept) == 1


def test_loops_parallel_edges_and_isolated_nodes():
    source = nx.MultiGraph([("a", "a"), ("a", "b"), ("b", "a"), ("b", "c")])
    source.add_node("island")
    graph = st.Graph.from_networkx(source)

    assert graph.edges.tolist() == [[0, 1], [1, 2]]
    free = np.concatenate(graph.candidates(np.ones(4, bool)))
    assert set(graph.labels[free]) == {"a", "c", "island"}
    assert graph.admits(graph.labels.isin(["a", "island"]))
    assert nx.utils.graphs_equal(graph.to_networkx(), source)


def test_attributes_come_back_and_are_not_shared():
    source = nx.Graph(title="counties")
    source.add_node("a", births=10)
    source.add_edge("a", "b", border=2.5)
    graph = pickle.loads(pickle.dumps(st.Graph.from_networkx(source)))

    graph.to_networkx().nodes["a"]["births"] = 0
    assert nx.utils.graphs_equal(graph.to_networkx(), source)
    marked = st.star({"a": 0.01, "b": 0.9}, source).to_networkx()
    assert marked.nodes["a"]["births"] == 10
    assert marked.nodes["a"]["pvalue"] == 0.01
    assert marked.edges["a", "b"] == {"border": 2.5}
    assert source.nodes["a"] == {"births": 10}


def test_star_finds_a_connected_ring_and_not_its_middle():
    lattice = nx.grid_2d_graph(21, 21)
    radius = {node: np.hypot(node[0] - 10, node[1] - 10) for node in lattice}
    ring = {node for node in lattice if 6 <= radius[node] <= 8}
    rng = np.random.default_rng(0)
    p = {node: rng.random() * (1e-4 if node in ring else 1) for node in lattice}

    found = st.star(p, lattice, score="canonical").discoveries
    assert nx.is_connected(lattice.subgraph(found))
    assert ring <= set(found)
    assert len(found) < 1.3 * len(ring)
