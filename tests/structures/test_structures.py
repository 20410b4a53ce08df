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
    parents = {v: [u in kept for u, w in edges if w == v] for v in kept}
    return all(
        not held or (all if heredity == "strong" else any)(held) for held in parents.values()
    )


def steps_of(plan):
    return [set(step.tolist()) for step in np.split(plan.nodes, plan.ends)[:-1]]


@given(edge_lists(), heredities, seeds)
def test_admits_and_candidates_follow_the_definition(graph, heredity, rng):
    n, edges = graph
    dag, active = st.DAG.from_edges(edges, range(n), heredity), rng.random(n) < 0.8
    assert dag.admits(active) == obeys(edges, set(np.flatnonzero(active)), heredity)
    active = dag.largest_admitted(active)
    kept = set(np.flatnonzero(active))
    removable = {v for v in kept if obeys(edges, kept - {v}, heredity)}
    assert {int(node) for (node,) in dag.candidates(active)} == removable


@given(edge_lists(), heredities, seeds)
def test_fast_peel_equals_its_naive_twin(graph, heredity, rng):
    n, edges = graph
    scores, kept, expected = rng.random(n), set(range(n)), []
    while kept:
        free = [v for v in kept if obeys(edges, kept - {v}, heredity)]
        expected.append(min(free, key=scores.__getitem__))
        kept.remove(expected[-1])
    dag = st.DAG.from_edges(edges, range(n), heredity)
    assert plan_peels(dag, np.ones(n, bool), scores, n).nodes.tolist() == expected


@given(edge_lists(), heredities, seeds)
def test_heredity_passes_through_untested_nodes(graph, heredity, rng):
    n, edges = graph
    dag = st.DAG.from_edges(edges, range(n), heredity)
    scores = np.where(rng.random(n) < 0.4, np.nan, rng.random(n))
    untested = set(np.flatnonzero(np.isnan(scores)).tolist())

    def allowed(tested):
        held = tested | untested
        return dag.largest_admitted(np.isin(np.arange(n), list(held)))[list(tested)].all()

    kept, expected = set(range(n)) - untested, []
    while kept:
        expected.append(min((v for v in kept if allowed(kept - {v})), key=scores.__getitem__))
        kept.remove(expected[-1])
    plan, kept = plan_peels(dag, np.ones(n, bool), scores, n), set(range(n))
    assert [v for v in plan.nodes if v not in untested] == expected
    for step in steps_of(plan):
        kept -= step
        assert obeys(edges, kept, heredity)


@pytest.mark.parametrize("name", structures())
@pytest.mark.parametrize("ties", [False, True])
def test_every_step_is_admitted_and_is_the_protocols_choice(name, ties):
    structure = structures()[name]
    n, rng = len(structure), np.random.default_rng(1)
    scores, active = (1.0 * rng.integers(3, size=n) if ties else rng.random(n)), np.ones(n, bool)
    steps = steps_of(plan_peels(structure, active, scores, n))
    for step in steps:
        means = {frozenset(x.tolist()): scores[x].mean() for x in structure.candidates(active)}
        assert means[frozenset(step)] == pytest.approx(min(means.values()))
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
    # (2 + 2 h) / (1 + 100 + h) <= 0.1 holds for up to h = 4 high p-values.
    assert st.star(p, chain, mask=st.Mask.tent(0.5), score="canonical").discoveries == list(
        range(104)
    )


def test_a_cycle_is_printed():
    with pytest.raises(
        ValueError, match=r"cycle: (b -> c -> d -> b|c -> d -> b -> c|d -> b -> c -> d)"
    ):
        st.DAG.from_edges([tuple(x) for x in ("ab", "bc", "cd", "db")])
    with pytest.raises(ValueError, match="cycle: 0 -> 0"):
        st.Tree.from_parents([0])


def test_a_second_parent_is_named():
    with pytest.raises(ValueError, match=r"'c' has more than one parent \('a', 'b'\)"):
        st.Tree.from_edges([("a", "c"), ("b", "c")])


@given(edge_lists())
def test_networkx_round_trip(graph):
    n, edges = graph
    original = nx.DiGraph([(f"n{u}", f"n{v}") for u, v in edges])
    original.add_nodes_from(f"n{v}" for v in range(n))
    assert nx.utils.graphs_equal(st.DAG.from_networkx(original).to_networkx(), original)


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
    tree = pickle.loads(pickle.dumps(st.Tree.from_parents([-1, 0], ["a", "b"])))
    assert list(tree.to_networkx().edges) == [("a", "b")]
    with pytest.raises(AttributeError, match="immutable"):
        tree.heredity = "weak"


def test_an_interaction_has_the_effects_with_one_factor_less_as_parents():
    graph = st.InteractionGraph(["A", "B", "C"], order=3).to_networkx()
    assert set(graph.predecessors("A:B:C")) == {"A:B", "A:C", "B:C"}
    assert set(graph.predecessors("A:C")) == {"A", "C"}


def test_a_wavelet_coefficient_hangs_under_the_one_that_covers_it():
    tree, image = st.WaveletQuadtree((16, 16), "haar"), np.zeros((16, 16))
    image[5, 11] = 1  # touches one coefficient per level and band
    touched = np.abs(tree.decompose(image)[1]) > 1e-12
    assert touched.sum() == 12
    assert tree.admits(touched)
    assert set(tree.topology.n_children) == {0, 4}


def test_imports_are_lazy_and_run_one_way():
    code = (
        "import sys, structures; assert 'structtest' not in sys.modules; import structtest; "
        "assert not {'numba', 'matplotlib', 'scipy', 'networkx'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
    assert all(getattr(st, name) is not None for name in st.__all__)


def test_the_quick_sort_is_numpys_stable_one():
    rng = np.random.default_rng(0)
    close = 1 + rng.integers(5, size=3000) * 2.0**-52
    values = rng.permutation(np.r_[rng.normal(size=3000), close, -close, 0.0, -0.0, np.inf])
    np.testing.assert_array_equal(sorting_order(values), np.argsort(values, kind="stable"))
