"""What each structure admits, the order in which it is peeled, and how it is built."""

import pickle
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
from cases import edge_lists, seeds, structures
from hypothesis import given
from hypothesis import strategies as hs

import structtest as st
from structures.arrays import sorting_order
from structures.base import plan_peels

heredities = hs.sampled_from(["strong", "weak"])


def obeys(edges, kept, heredity):
    """Return whether each kept node that has parents keeps all of them (strong) or one (weak)."""
    enough = all if heredity == "strong" else any
    for node in kept:
        parent_is_kept = [parent in kept for parent, child in edges if child == node]
        if parent_is_kept and not enough(parent_is_kept):
            return False
    return True


def naive_peel(nodes, scores, is_allowed):
    """Return the nodes in order of removal: each the lowest-scoring that leaves an allowed set."""
    kept = set(nodes)
    order = []
    while kept:
        removable = [node for node in kept if is_allowed(kept - {node})]
        lowest = min(removable, key=lambda node: scores[node])
        order.append(lowest)
        kept.remove(lowest)
    return order


def steps_of(plan):
    """Return the set of nodes that each step of a plan removes."""
    return [set(step.tolist()) for step in np.split(plan.nodes, plan.ends)[:-1]]


@given(edge_lists(), heredities, seeds)
def test_admits_and_candidates_follow_the_definition(edge_list, heredity, rng):
    n, edges = edge_list
    dag = st.DAG.from_edges(edges, range(n), heredity)
    any_set = rng.random(n) < 0.8

    assert dag.admits(any_set) == obeys(edges, set(np.flatnonzero(any_set)), heredity)

    admitted = dag.largest_admitted(any_set)
    kept = set(np.flatnonzero(admitted))
    removable = {node for node in kept if obeys(edges, kept - {node}, heredity)}

    assert {int(node) for (node,) in dag.candidates(admitted)} == removable


@given(edge_lists(), heredities, seeds)
def test_fast_peel_equals_its_naive_twin(edge_list, heredity, rng):
    n, edges = edge_list
    dag = st.DAG.from_edges(edges, range(n), heredity)
    scores = rng.random(n)
    expected = naive_peel(range(n), scores, lambda kept: obeys(edges, kept, heredity))

    plan = plan_peels(dag, np.ones(n, bool), scores, n)

    assert plan.nodes.tolist() == expected


@given(edge_lists(), heredities, seeds)
def test_heredity_passes_through_untested_nodes(edge_list, heredity, rng):
    n, edges = edge_list
    dag = st.DAG.from_edges(edges, range(n), heredity)
    is_untested = rng.random(n) < 0.4
    scores = np.where(is_untested, np.nan, rng.random(n))
    untested = set(np.flatnonzero(is_untested).tolist())

    def is_allowed(tested):
        """Return whether these nodes obey heredity, with the help of any untested ones."""
        available = np.isin(np.arange(n), list(tested | untested))
        return dag.largest_admitted(available)[list(tested)].all()

    expected = naive_peel(set(range(n)) - untested, scores, is_allowed)

    plan = plan_peels(dag, np.ones(n, bool), scores, n)

    assert [node for node in plan.nodes if node not in untested] == expected
    kept = set(range(n))
    for step in steps_of(plan):
        kept -= step
        assert obeys(edges, kept, heredity)


@pytest.mark.parametrize("name", structures())
@pytest.mark.parametrize("ties", [False, True])
def test_every_step_is_admitted_and_is_the_protocols_choice(name, ties):
    structure = structures()[name]
    n = len(structure)
    rng = np.random.default_rng(1)
    scores = rng.integers(3, size=n).astype(float) if ties else rng.random(n)
    active = np.ones(n, bool)

    plan = plan_peels(structure, active, scores, n)

    # Replay the plan: each step must be a candidate with the lowest mean score.
    for step in steps_of(plan):
        candidates = structure.candidates(active)
        mean_scores = {frozenset(nodes.tolist()): scores[nodes].mean() for nodes in candidates}
        assert mean_scores[frozenset(step)] == pytest.approx(min(mean_scores.values()))
        assert active[list(step)].all()

        active[list(step)] = False
        assert structure.admits(active)
    assert not active.any()


@pytest.mark.parametrize("name", structures())
def test_our_structures_keep_the_protocols_promises(name):
    st.check_structure(structures()[name], paths=1)


def test_a_nearly_empty_cone_loses_as_much_as_one_with_a_twenty_fifth_of_the_points():
    # On a line there are two cones. Points at the median fall in the first.
    points = np.r_[np.zeros(4970), -np.arange(1, 31)]

    full, thin = st.Cluster(points).candidates(np.ones(5000, bool))

    assert len(full) == int(0.05 * 4970)
    assert sorted(points[thin]) == list(range(-30, -20))  # 5% of 200


def test_a_long_chain_needs_no_recursion():
    chain = st.Tree.from_parents(np.arange(200_000) - 1)
    p = np.where(np.arange(200_000) < 100, 1e-6, 0.9)

    result = st.star(p, chain, mask=st.Mask.tent(0.5), score="canonical")

    # (2 + 2 h) / (1 + 100 + h) <= 0.1 holds for up to h = 4 high p-values.
    assert result.discoveries == list(range(104))


def test_a_cycle_is_printed():
    edges = [("a", "b"), ("b", "c"), ("c", "d"), ("d", "b")]
    from_any_start = r"cycle: (b -> c -> d -> b|c -> d -> b -> c|d -> b -> c -> d)"

    with pytest.raises(ValueError, match=from_any_start):
        st.DAG.from_edges(edges)


def test_a_node_that_is_its_own_parent_is_a_cycle():
    with pytest.raises(ValueError, match="cycle: 0 -> 0"):
        st.Tree.from_parents([0])


def test_a_second_parent_is_named():
    with pytest.raises(ValueError, match=r"'c' has more than one parent \('a', 'b'\)"):
        st.Tree.from_edges([("a", "c"), ("b", "c")])


@given(edge_lists())
def test_networkx_round_trip(edge_list):
    n, edges = edge_list
    original = nx.DiGraph([(f"n{parent}", f"n{child}") for parent, child in edges])
    original.add_nodes_from(f"n{node}" for node in range(n))

    returned = st.DAG.from_networkx(original).to_networkx()

    assert nx.utils.graphs_equal(returned, original)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: st.Tree.from_parents([-1, 5]), r"parents\[1\] is 5"),
        (lambda: st.Tree.from_parents([-1, 0], ["a", "a"]), "repeats 'a'"),
        (lambda: st.DAG.from_edges([("a", "b")], nodes=["a"]), "mention 'b'"),
        (lambda: st.DAG.from_edges([("a", "b")], heredity="firm"), "heredity must be"),
        (lambda: st.DAG.from_networkx(nx.path_graph(3)), "undirected"),
        (lambda: st.ConvexRegion([[0, 1], [np.nan, 2]]), "missing or infinite at 1"),
        (lambda: st.WaveletQuadtree((8, 8), "bior2.2"), "not orthogonal"),
    ],
)
def test_bad_structures_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_structures_are_immutable_and_survive_pickling():
    original = st.Tree.from_parents([-1, 0], ["a", "b"])

    unpickled = pickle.loads(pickle.dumps(original))

    assert list(unpickled.to_networkx().edges) == [("a", "b")]
    with pytest.raises(AttributeError, match="immutable"):
        unpickled.heredity = "weak"


def test_an_interaction_has_the_effects_with_one_factor_less_as_parents():
    graph = st.InteractionGraph(["A", "B", "C"], order=3).to_networkx()

    assert set(graph.predecessors("A:B:C")) == {"A:B", "A:C", "B:C"}
    assert set(graph.predecessors("A:C")) == {"A", "C"}


def test_a_wavelet_coefficient_hangs_under_the_one_that_covers_it():
    tree = st.WaveletQuadtree((16, 16), "haar")
    image = np.zeros((16, 16))
    image[5, 11] = 1

    _, details = tree.decompose(image)

    # One pixel touches one coefficient in each of four levels and three bands.
    touched = np.abs(details) > 1e-12
    assert touched.sum() == 12
    assert tree.admits(touched)
    assert set(tree.topology.n_children) == {0, 4}


IMPORT_CHECKS = """
import sys

import structures
assert "structtest" not in sys.modules

import structtest
assert not {"numba", "matplotlib", "scipy", "networkx"} & set(sys.modules)
"""


def test_imports_are_lazy_and_run_one_way():
    subprocess.run([sys.executable, "-c", IMPORT_CHECKS], check=True)


def test_every_public_name_can_be_loaded():
    assert all(getattr(st, name) is not None for name in st.__all__)


def test_the_quick_sort_is_numpys_stable_one():
    rng = np.random.default_rng(0)
    nearly_tied = 1 + rng.integers(5, size=3000) * 2.0**-52  # they differ in the last bits only
    spread_out = rng.normal(size=3000)
    values = rng.permutation(np.r_[spread_out, nearly_tied, -nearly_tied, 0.0, -0.0, np.inf])

    np.testing.assert_array_equal(sorting_order(values), np.argsort(values, kind="stable"))
