import itertools

import numpy as np
import pandas as pd
import pytest
from cases import binary_tree, edge_lists, one_sided, seeds, signals_first, structures
from hypothesis import given
from hypothesis import strategies as hs
from scipy import optimize
from sklearn.ensemble import RandomForestRegressor

import structtest as st
from structtest.scores.graph_prior import GraphPrior, depth_groups
from structtest.scores.isotonic import tree_isotonic
from structtest.studies.settings import built_in


def enumerated(graph, prior, ratio, weak):
    states = np.array(list(itertools.product([False, True], repeat=graph.n)))
    weight, theta = np.ones(len(states)), prior.theta[depth_groups(graph)]
    for node in range(graph.n):
        above = states[:, graph.parents_of(node)]
        allowed = above.any(axis=1) if weak and above.size else above.all(axis=1)
        chance = np.where(allowed, theta[node], prior.leak)
        weight *= np.where(states[:, node], chance * ratio[node], 1 - chance)
    return weight @ states / weight.sum()


@given(edge_lists(forest=True, most=9), hs.booleans(), hs.booleans(), seeds)
def test_belief_propagation_equals_enumeration(graph, weak, turned, rng):
    """A forest turned upside down has several parents per node but no loop, so it is exact too."""
    n, edges = graph
    graph = st.DAG.from_edges([edge[:: -1 if turned else 1] for edge in edges], range(n)).topology
    prior, ratio = GraphPrior(graph, weak), np.exp(rng.normal(0, 3, n))
    prior.theta, prior.leak = rng.uniform(0.1, 0.9, len(prior.theta)), 0.02
    for _ in range(n if turned else 1):
        posterior = prior.posterior(ratio)
    np.testing.assert_allclose(posterior, enumerated(graph, prior, ratio, weak), rtol=1e-7)


@given(edge_lists(forest=True), seeds)
def test_tree_isotonic_regression_is_the_least_squares_fit(graph, rng):
    n, edges = graph
    values, weights = rng.normal(size=n), rng.uniform(0.5, 2, n)
    fitted = tree_isotonic(
        st.Tree.from_edges(edges, range(n)).topology, values, weights, weights > 0
    )
    # The dual problem is non-negative least squares, with a multiplier per edge.
    steps = np.array([np.eye(n)[u] - np.eye(n)[v] for u, v in edges] or [np.zeros(n)]).T
    pull = optimize.nnls(steps / np.sqrt(weights)[:, None], -values * np.sqrt(weights))[0]
    np.testing.assert_allclose(fitted, values + steps @ pull / weights, atol=1e-8)


@pytest.mark.parametrize(
    "score", ["auto", "one_group_beta", "one_group_gaussian", "gaussian_mixture"]
)
@pytest.mark.parametrize("name", ["tree", "strong", "convex", "order"])
def test_models_take_extreme_and_tied_pvalues(name, score):
    rng = np.random.default_rng(0)
    p = np.r_[np.zeros(15), np.full(15, 1e-300), rng.choice([0.3, 0.7, 1.0], 90)]
    result = st.adapt(p, structures()[name], score=score, covariates=np.arange(120))
    assert result.rejected[:30].all()
    assert not any("failed" in note for note in result.notes)


def test_a_failing_model_falls_back_and_says_so():
    class Broken:
        def fit(self, x, y):
            raise MemoryError("too big")

        predict = fit

    p, tree = signals_first(np.random.default_rng(0), 100), binary_tree(100)
    result = st.star(p, tree, score=st.estimator_score(Broken()))
    assert "too big" in str(result.notes)
    assert "canonical" in str(result.notes)
    assert result.discoveries == st.star(p, tree, score="canonical").discoveries


def test_untested_nodes_pass_information_between_leaves():
    setting = built_in("clades")
    p, non_null, _ = setting.draw(np.random.default_rng(0))
    signal, null = (
        np.flatnonzero(non_null)[0],
        341 + np.convolve(non_null[341:], np.ones(99), "same").argmin(),
    )
    p[[signal, null]] = 0.05
    scores = st.Analysis(p, setting.structure, method="adapt").scores()
    assert scores[signal] > scores[null]


def test_the_threshold_curve_and_local_fdr_follow_the_covariate():
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 3000)
    p = one_sided(rng, 2.5 * (rng.random(3000) < 0.8 * x**3))
    result = st.adapt(p, covariates=x)
    curve, local = result.details["threshold"], result.to_frame()["local_fdr"]
    under = p <= np.interp(x, curve["x"], curve["threshold"])
    assert (under != result.rejected).sum() <= 0.02 * result.rejected.sum()
    assert curve["threshold"].iloc[2700] > 5 * curve["threshold"].iloc[600]
    assert local[result.rejected].mean() < 0.2 < 0.7 < local[~result.rejected].mean()


@pytest.mark.parametrize(
    "score", ["auto", st.estimator_score(RandomForestRegressor(5, max_depth=2, random_state=0))]
)
@pytest.mark.parametrize("on_tree", [False, True])
def test_a_categorical_covariate_is_learned(score, on_tree):
    rng = np.random.default_rng(0)
    side = pd.DataFrame({"kind": rng.choice(list("abcd"), 800), "noise": rng.random(800)})
    p = one_sided(rng, 2.5 * (side["kind"] == "c"))
    p[[side["kind"].eq(kind).idxmax() for kind in "ac"]] = 0.05
    star = st.Tree.from_parents(np.full(800, -1)) if on_tree else None
    scores = st.Analysis(p, star, method="adapt", covariates=side, score=score).scores()
    assert scores[side["kind"].eq("c").idxmax()] > scores[side["kind"].eq("a").idxmax()]


def test_the_floor_of_a_permutation_test_is_taken_for_signal():
    rng, x = np.random.default_rng(0), np.arange(3000)
    p = one_sided(rng, 3.0 * (x > 2500))
    counted = np.ceil(p * 1000) / 1000
    assert st.adapt(counted, covariates=x).rejected[(counted <= 0.003) & (x > 2500)].all()


def test_a_bug_in_a_model_is_not_hidden_by_the_fallback(monkeypatch):
    monkeypatch.setattr(GraphPrior, "learn", lambda self, posterior: self.misspelt)
    with pytest.raises(AttributeError):
        st.star(signals_first(np.random.default_rng(0), 100), binary_tree(100))
