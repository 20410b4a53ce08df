"""A user's structure is served as a built-in one is."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from cases import Interval, binary_tree, signals_first, structures

import structtest as st


class Wrapper:
    """A user's class with the moves of a built-in structure, which it names as its geometry."""

    def __init__(self, inner, geometry=None):
        self.labels = inner.labels
        self.geometry = inner if geometry is None else geometry
        self.admits = inner.admits
        self.candidates = inner.candidates

    def __len__(self):
        return len(self.labels)


class Pairs(st.Order):
    def admits(self, active):
        return super().admits(active) and active.sum() % 2 == 0


class PairsWithMoves(Pairs):
    def candidates(self, active):
        return [np.flatnonzero(active)[-2:]]


P = signals_first(np.random.default_rng(3), 120, share=0.25, mean=2.5)


@pytest.mark.parametrize("method", ["star", "ifwer", "adapt"])
@pytest.mark.parametrize("name", ["tree", "strong", "convex", "order"])
def test_a_wrapper_finds_what_its_geometry_does(method, name):
    inner = structures()[name]
    ours, theirs = (st.run(P, x, method=method, alpha=0.2) for x in (inner, Wrapper(inner)))
    assert theirs.discoveries == ours.discoveries != []
    assert theirs.notes == ours.notes


def test_a_geometry_may_be_points_or_a_graph_in_another_order():
    region, tree = structures()["convex"], binary_tree(120)
    assert st.star(P, Wrapper(region, region.points)).discoveries == st.star(P, region).discoveries
    turned = st.Tree.from_edges(tree.to_networkx().edges, nodes=range(119, -1, -1))
    assert st.star(P, Wrapper(tree, turned)).discoveries == st.star(P, tree).discoveries
    assert sorted(st.Analysis(P, Wrapper(tree, turned)).branch(58)) == [58, 117, 118]


@pytest.mark.parametrize(
    ("geometry", "message"),
    [
        (np.zeros((7, 2)), "a row for each of the 120 labels"),
        (binary_tree(121), "only one of the two has 120"),
        (np.full((120, 2), np.nan), "missing at 0, 1"),
        ("a map", "must be a Tree, DAG or Graph"),
    ],
)
def test_a_geometry_that_does_not_fit_is_named(geometry, message):
    with pytest.raises((ValueError, TypeError), match=message):
        st.star(P, Wrapper(binary_tree(120), geometry))


@pytest.mark.parametrize("kind", [Pairs, PairsWithMoves])
@pytest.mark.parametrize("signals", [30, 31])
def test_a_subclass_is_held_to_its_own_constraint(kind, signals, tmp_path):
    p = np.where(np.arange(120) < signals, P / 1e5, 0.55 + P / 3)
    result = st.star(p, kind(120))
    assert result.rejected.sum() >= 30
    assert kind(120).admits(result.rejected)

    st.Analysis(p, kind(120), journal=tmp_path / "j.jsonl").run()
    resumed = st.Analysis.resume(tmp_path / "j.jsonl", p, kind(120))
    assert resumed.result().discoveries == result.discoveries


@pytest.mark.parametrize(
    ("begun", "other"),
    [
        (PairsWithMoves(120), st.Order(120)),
        (st.Order(120), PairsWithMoves(120)),
        (Wrapper(binary_tree(120)), Interval(120)),
        (Wrapper(binary_tree(120)), Wrapper(st.Tree.from_parents((np.arange(120) - 1) // 3))),
    ],
)
def test_a_journal_refuses_another_constraint(begun, other, tmp_path):
    journal = tmp_path / "j.jsonl"
    st.Analysis(P, begun, journal=journal)
    st.Analysis.resume(journal, P, begun)
    with pytest.raises(ValueError, match="not the one that the journal began with"):
        st.Analysis.resume(journal, P, other)


def test_a_journal_refuses_another_constraint_midway(tmp_path):
    journal = tmp_path / "j.jsonl"
    st.Analysis(P, journal=journal).restructure(PairsWithMoves(120))
    st.Analysis.resume(journal, P, restructured=[PairsWithMoves(120)])
    with pytest.raises(ValueError, match="another constraint"):
        st.Analysis.resume(journal, P, restructured=[Interval(120)])


def broken(**members):
    return type("Broken", (Interval,), members)(6)


@pytest.mark.parametrize(
    ("structure", "message"),
    [
        (Pairs(4), r"must leave an admitted set. Removing 3 does not, in the set \{0, 1, 2, 3\}"),
        (broken(admits=lambda self, active: active.sum() < 6), "set of all hypotheses"),
        (broken(admits=lambda self, active: 1), "True or False"),
        (broken(candidates=lambda self, active: [active]), "distinct active positions"),
        (broken(candidates=lambda self, active: [np.array([0])]), "distinct active positions"),
        (broken(candidates=lambda self, active: active.fill(False) or []), "must not change"),
        (broken(__len__=lambda self: 5), "one label for each"),
        (pd.Series([1]), "lacks 'labels', 'admits', 'candidates'"),
    ],
)
def test_check_structure_names_the_broken_promise(structure, message):
    with pytest.raises(ValueError, match=message):
        st.check_structure(structure)


def test_a_networkx_graph_keeps_its_attributes_and_is_doubted_if_it_points_upwards():
    graph = nx.balanced_tree(3, 3, nx.DiGraph)
    nx.set_node_attributes(graph, "mine", "status")
    nx.set_edge_attributes(graph, 2.5, "length")
    p = dict.fromkeys(graph, 0.001) | {39: 0.9}
    back = st.dagger(p, graph).to_networkx()
    assert (back.nodes[0]["status"], back.nodes[0]["status_input"]) == ("rejected", "mine")
    assert back.edges[0, 1]["length"] == 2.5
    assert graph.nodes[0] == {"status": "mine"}
    with pytest.warns(st.AssumptionWarning, match="reversed"):
        st.dagger(p, graph.reverse())
