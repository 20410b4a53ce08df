import definitions
import numpy as np
import pandas as pd
import pytest
from cases import binary_tree, edge_lists, mixed_pvalues, seeds
from hypothesis import given
from hypothesis import strategies as hs
from scipy import optimize, stats
from statsmodels.stats.multitest import multipletests

import structtest as st
from structtest.baselines import tree_fwer
from structtest.methods import METHODS, apply

KINDS = ("positive", "arbitrary", "block_positive", "block_arbitrary")
ON_TREES = [
    ("yekutieli", {}),
    *(("lynch_guo", {"dependence": kind}) for kind in KINDS),
    *((name, {"shaffer": x}) for name in ("meinshausen", "inheritance") for x in (False, True)),
]
ON_DAGS = [
    *((name, {"reshape": x}) for name in ("dagger", "focused_bh") for x in ("none", "by")),
    *(("dag_fwer", {"method": x}) for x in ("all", "any")),
    ("scr_dag", {"lambda_factor": 1.5}),
    ("bh_dag", {}),
    ("structured_holm", {}),
]
IN_ORDER = [
    *((x, {}) for x in ("forward_stop", "strong_stop", "tail_stop")),
    *((x, {}) for x in ("alpha_thresholding", "alpha_investing")),
    *(
        ("accumulation_test", {"h": h, "C": 3, "plus": False})
        for h in ("seqstep", "hingeexp", "forwardstop")
    ),
    ("accumulation_test", {"h": "seqstep", "C": 2, "plus": True}),
    *(("selective_seqstep", {"c": 0.3, "plus": x}) for x in (False, True)),
    ("adaptive_seqstep", {"s": 0.2, "lam": 0.6}),
    ("sabha", {"weights": "step", "tau": 0.47, "eps": 0.3}),
]


def assert_as_defined(result, definition, rng):
    assert set(result.discoveries) == definition(result.alpha)
    if result.adjusted is not None:
        for alpha in (result.alpha, *rng.random(3)):
            assert set(np.flatnonzero(result.adjusted <= alpha)) == definition(alpha)


@pytest.mark.parametrize(("name", "options"), ON_TREES + ON_DAGS)
@given(hs.data(), seeds)
def test_graph_procedures_follow_their_definitions(name, options, data, rng):
    n, edges = data.draw(edge_lists(forest=(name, options) in ON_TREES))
    p, weights = mixed_pvalues(rng, n), rng.choice([1.0, 1.0, 2.5], n)
    weighted = {"leaf_weights": weights} if "shaffer" in options else {}
    dag, graph = st.DAG.from_edges(edges, range(n)), definitions.Graph(n, edges, weights)
    result = getattr(st, name)(p, dag, alpha=rng.uniform(0.05, 0.9), **options, **weighted)
    assert_as_defined(result, lambda a: getattr(definitions, name)(p, graph, a, **options), rng)


@given(edge_lists(forest=True), hs.booleans(), seeds)
def test_inheritance_is_exact_without_adjusted_values_too(graph, shaffer, rng):
    n, edges = graph
    p = mixed_pvalues(rng, n)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tree_fwer, "_STEPS_PER_NODE", -(10**8))
        result = st.inheritance(p, st.Tree.from_edges(edges, range(n)), alpha=0.3, shaffer=shaffer)
    assert result.adjusted is None
    graph = definitions.Graph(n, edges, np.ones(n))
    assert set(result.discoveries) == definitions.inheritance(p, graph, 0.3, shaffer)


@given(edge_lists(forest=True), hs.sampled_from(["simes", "fisher"]), seeds)
def test_treebh_follows_its_definition(graph, combine, rng):
    n, edges = graph
    p, graph = mixed_pvalues(rng, n), definitions.Graph(n, edges)
    leaves = {v: p[v] for v in graph.leaves}
    result = st.treebh(leaves, st.Tree.from_edges(edges, range(n)), alpha=0.2, combine=combine)
    assert set(result.discoveries) == definitions.treebh(p, graph, 0.2, combine)


@pytest.mark.parametrize(("name", "options"), IN_ORDER)
@given(hs.integers(1, 40), seeds)
def test_ordered_procedures_follow_their_definitions(name, options, n, rng):
    p = mixed_pvalues(rng, n)
    result = getattr(st, name)(p, alpha=rng.uniform(0.05, 0.9), **options)
    assert_as_defined(result, lambda alpha: getattr(definitions, name)(p, alpha, **options), rng)


@pytest.mark.parametrize("weights", ["ordered", "grouped"])
def test_sabha_weights_maximise_the_likelihood_within_the_budget(weights):
    p = np.random.default_rng(1).random(24) ** np.repeat([6, 2, 1], 8)
    large, groups = p > 0.5, np.repeat([0, 1, 2], 8)
    index = np.arange(24) if weights == "ordered" else groups

    def loss(q):
        return -stats.bernoulli.logpmf(large, q / 2).sum()

    limits = [lambda x: 12 - (large / x[index]).sum()] + [np.diff] * (weights == "ordered")
    best = optimize.minimize(
        lambda x: loss(x[index]),
        np.ones(index.max() + 1),
        bounds=[(0.1, 1)] * (index.max() + 1),
        constraints=[{"type": "ineq", "fun": limit} for limit in limits],
    )
    result = st.sabha(p, weights=weights, groups=groups if weights == "grouped" else None)
    np.testing.assert_allclose(1 / result.to_frame()["weight"], best.x[index], atol=5e-3)


@pytest.mark.parametrize(
    ("name", "theirs"),
    [("bh", "fdr_bh"), ("by", "fdr_by"), ("hochberg", "simes-hochberg")]
    + [(x, x) for x in ("bonferroni", "sidak", "holm", "hommel")],
)
@given(hs.integers(1, 60), hs.sampled_from([1, 2, 15]), seeds)
def test_flat_procedures_match_statsmodels(name, theirs, n, digits, rng):
    p = mixed_pvalues(rng, n).round(digits)
    with np.errstate(divide="ignore"), pytest.MonkeyPatch.context() as patch:
        patch.setattr("gc.collect", lambda: None)  # statsmodels calls it, slowly
        expected = multipletests(p, method=theirs)[1]
    np.testing.assert_allclose(getattr(st, name)(p).adjusted, expected, rtol=1e-9)


@given(hs.integers(1, 60), seeds)
def test_storey_is_bh_at_a_level_raised_by_the_share_of_nulls(n, rng):
    p = mixed_pvalues(rng, n)
    share = (1 + (p > 0.5).sum()) / (0.5 * n)
    expected = definitions.bh(np.where(p > 0.5, np.inf, p), range(n), 0.2 / share)
    assert set(st.storey(p, alpha=0.2).discoveries) == expected


@pytest.mark.parametrize(
    ("name", "options", "flat"),
    [
        *(("lynch_guo", {"dependence": x}, "bh" if "positive" in x else "by") for x in KINDS),
        *((x, {}, "bh") for x in ("dagger", "bh_dag", "treebh", "focused_bh")),
        *((x, {}, "holm") for x in ("inheritance", "dag_fwer", "structured_holm")),
        ("dagger", {"reshape": "by"}, "by"),
        ("yekutieli", {"divisor": 1}, "bh"),
        ("meinshausen", {}, "bonferroni"),
    ],
)
def test_no_edges_gives_a_flat_procedure(name, options, flat):
    for p in mixed_pvalues(np.random.default_rng(0), (10, 30)):
        result = getattr(st, name)(p, st.Tree.from_parents([-1] * 30), alpha=0.2, **options)
        assert result.discoveries == getattr(st, flat)(p, alpha=0.2).discoveries


@pytest.mark.parametrize("name", [name for name, x in METHODS.items() if not x.masks])
@pytest.mark.parametrize("values", [[], [np.nan], [0.0], [1.0, 1.0], [0.0, np.nan, 1e-300]])
def test_labels_untested_nodes_and_extremes(name, values):
    p = pd.Series(values, list("abc")[: len(values)], float)
    options = {"covariates": np.arange(len(p))} if name == "ihw" else {}
    result = apply(name, p, st.Tree.from_parents([-1] * len(p), p.index), **options)
    assert result.to_frame()["status"].eq("untested").tolist() == p.isna().tolist()
    assert not result.rejected[p.isna()].any()
    assert "FDR" in result.guarantee or "FWER" in result.guarantee


def test_every_procedure_is_public():
    assert set(METHODS) <= set(st.__all__)


def test_an_untested_node_is_passed_through_and_a_blocker_is_named():
    result = st.dagger({0: 1e-9, 2: 0.9, 3: 1e-9, 5: 1e-9}, binary_tree(7))
    frame = result.to_frame()
    assert frame["status"].tolist() == ["rejected", "not_rejected", "rejected", "not_reached"]
    assert frame.loc[5, "blocked_by"] == 2


def test_a_hypothesis_does_not_choose_its_own_ihw_weight():
    rng, x = np.random.default_rng(0), np.arange(4000)
    p = rng.random(4000) ** np.where(x > 2000, 4, 1)
    before = st.ihw(p, x).to_frame()["weight"]
    p[7] = 1e-30
    after = st.ihw(p, x).to_frame()["weight"]
    assert before[7] == after[7] < 1 < after[3999]
    assert after.mean() == pytest.approx(1)


@given(edge_lists(), hs.sampled_from(["simes", "bonferroni", "fisher", "stouffer"]), seeds)
def test_combinations_count_each_node_below_once(graph, how, rng):
    n, edges = graph
    p, graph, dag = rng.random(n), definitions.Graph(n, edges), st.DAG.from_edges(edges, range(n))

    def combined(nodes):
        x = p[list(nodes)]
        if how in ("fisher", "stouffer"):
            return stats.combine_pvalues(x, how).pvalue
        return min(stats.false_discovery_control(x).min() if how == "simes" else len(x) * min(x), 1)

    leaves = set(graph.leaves)
    aggregated = st.aggregate({v: p[v] for v in leaves}, dag, how)
    np.testing.assert_allclose(aggregated, [combined(graph.below(v) & leaves) for v in range(n)])
    np.testing.assert_allclose(st.smooth(p, dag, how), [combined(graph.below(v)) for v in range(n)])


def test_a_method_that_comes_down_to_bh_says_so():
    p = np.random.default_rng(0).random(40) ** 4
    tree = st.Tree.from_parents([-1, *[0] * 40])
    at_leaves = [method(np.append(np.nan, p), tree) for method in (st.dagger, st.lynch_guo)]
    for result in (*at_leaves, st.ihw(p, covariates=np.arange(40.0))):
        assert "plain BH" in str(result.notes)
        assert np.array_equal(result.rejected[-40:], st.bh(p).rejected)
