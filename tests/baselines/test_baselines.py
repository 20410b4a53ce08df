"""The baselines against their slow definitions, other libraries and each other."""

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

# Each name is that of a function both in structtest and in `definitions`.
ON_TREES = [
    ("yekutieli", {}),
    ("lynch_guo", {"dependence": "positive"}),
    ("lynch_guo", {"dependence": "arbitrary"}),
    ("lynch_guo", {"dependence": "block_positive"}),
    ("lynch_guo", {"dependence": "block_arbitrary"}),
    ("meinshausen", {"shaffer": False}),
    ("meinshausen", {"shaffer": True}),
    ("inheritance", {"shaffer": False}),
    ("inheritance", {"shaffer": True}),
]
ON_DAGS = [
    ("dagger", {"reshape": "none"}),
    ("dagger", {"reshape": "by"}),
    ("focused_bh", {"reshape": "none"}),
    ("focused_bh", {"reshape": "by"}),
    ("dag_fwer", {"method": "all"}),
    ("dag_fwer", {"method": "any"}),
    ("scr_dag", {"lambda_factor": 1.5}),
    ("bh_dag", {}),
    ("structured_holm", {}),
]
IN_ORDER = [
    ("forward_stop", {}),
    ("strong_stop", {}),
    ("tail_stop", {}),
    ("alpha_thresholding", {}),
    ("alpha_investing", {}),
    ("accumulation_test", {"h": "seqstep", "C": 3, "plus": False}),
    ("accumulation_test", {"h": "hingeexp", "C": 3, "plus": False}),
    ("accumulation_test", {"h": "forwardstop", "C": 3, "plus": False}),
    ("accumulation_test", {"h": "seqstep", "C": 2, "plus": True}),
    ("selective_seqstep", {"c": 0.3, "plus": False}),
    ("selective_seqstep", {"c": 0.3, "plus": True}),
    ("adaptive_seqstep", {"s": 0.2, "lam": 0.6}),
    ("sabha", {"weights": "step", "tau": 0.47, "eps": 0.3}),
]


def assert_as_defined(result, defined_at, rng):
    """Check the discoveries, and any adjusted p-values at three more levels."""
    assert set(result.discoveries) == defined_at(result.alpha)

    if result.adjusted is not None:
        for alpha in (result.alpha, *rng.random(3)):
            assert set(np.flatnonzero(result.adjusted <= alpha)) == defined_at(alpha)


@pytest.mark.parametrize(("name", "options"), ON_TREES + ON_DAGS)
@given(hs.data(), seeds)
def test_graph_procedures_follow_their_definitions(name, options, data, rng):
    needs_tree = (name, options) in ON_TREES
    n, edges = data.draw(edge_lists(forest=needs_tree))
    p = mixed_pvalues(rng, n)
    weights = rng.choice([1.0, 1.0, 2.5], n)
    dag = st.DAG.from_edges(edges, range(n))
    graph = definitions.Graph(n, edges, weights)
    # The procedures with Shaffer's improvement are also those that take weights.
    weighted = {"leaf_weights": weights} if "shaffer" in options else {}

    def defined_at(alpha):
        return getattr(definitions, name)(p, graph, alpha, **options)

    result = getattr(st, name)(p, dag, alpha=rng.uniform(0.05, 0.9), **options, **weighted)

    assert_as_defined(result, defined_at, rng)


@given(edge_lists(forest=True), hs.booleans(), seeds)
def test_inheritance_is_exact_without_adjusted_values_too(edge_list, shaffer, rng):
    n, edges = edge_list
    p = mixed_pvalues(rng, n)
    tree = st.Tree.from_edges(edges, range(n))
    graph = definitions.Graph(n, edges, np.ones(n))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tree_fwer, "_STEPS_PER_NODE", -(10**8))  # no work is allowed for adjusting
        result = st.inheritance(p, tree, alpha=0.3, shaffer=shaffer)

    assert result.adjusted is None
    assert set(result.discoveries) == definitions.inheritance(p, graph, 0.3, shaffer)


@given(edge_lists(forest=True), hs.sampled_from(["simes", "fisher"]), seeds)
def test_treebh_follows_its_definition(edge_list, combine, rng):
    n, edges = edge_list
    p = mixed_pvalues(rng, n)
    tree = st.Tree.from_edges(edges, range(n))
    graph = definitions.Graph(n, edges)
    leaf_p = {leaf: p[leaf] for leaf in graph.leaves}

    result = st.treebh(leaf_p, tree, alpha=0.2, combine=combine)

    assert set(result.discoveries) == definitions.treebh(p, graph, 0.2, combine)


@pytest.mark.parametrize(("name", "options"), IN_ORDER)
@given(hs.integers(1, 40), seeds)
def test_ordered_procedures_follow_their_definitions(name, options, n, rng):
    p = mixed_pvalues(rng, n)

    def defined_at(alpha):
        return getattr(definitions, name)(p, alpha, **options)

    result = getattr(st, name)(p, alpha=rng.uniform(0.05, 0.9), **options)

    assert_as_defined(result, defined_at, rng)


@pytest.mark.parametrize("weights", ["ordered", "grouped"])
def test_sabha_weights_maximise_the_likelihood_within_the_budget(weights):
    p = np.random.default_rng(1).random(24) ** np.repeat([6, 2, 1], 8)
    groups = np.repeat([0, 1, 2], 8)

    # The problem of Li and Barber (2019) at tau = 0.5 and eps = 0.1, given to a general solver.
    # A chance q of being null is fitted for each hypothesis, or for each group.
    is_large = p > 0.5
    parameter_of = np.arange(24) if weights == "ordered" else groups
    n_parameters = parameter_of.max() + 1

    def negative_log_likelihood(q):
        return -stats.bernoulli.logpmf(is_large, q[parameter_of] / 2).sum()

    def budget_left(q):
        return 12 - (is_large / q[parameter_of]).sum()  # 12 is n (1 - tau)

    constraints = [{"type": "ineq", "fun": budget_left}]
    if weights == "ordered":
        constraints.append({"type": "ineq", "fun": np.diff})
    best = optimize.minimize(
        negative_log_likelihood,
        np.ones(n_parameters),
        bounds=[(0.1, 1)] * n_parameters,
        constraints=constraints,
    )

    result = st.sabha(p, weights=weights, groups=groups if weights == "grouped" else None)

    np.testing.assert_allclose(1 / result.to_frame()["weight"], best.x[parameter_of], atol=5e-3)


@pytest.mark.parametrize(
    ("name", "statsmodels_name"),
    [
        ("bh", "fdr_bh"),
        ("by", "fdr_by"),
        ("hochberg", "simes-hochberg"),
        ("bonferroni", "bonferroni"),
        ("sidak", "sidak"),
        ("holm", "holm"),
        ("hommel", "hommel"),
    ],
)
@given(hs.integers(1, 60), hs.sampled_from([1, 2, 15]), seeds)
def test_flat_procedures_match_statsmodels(name, statsmodels_name, n, digits, rng):
    p = mixed_pvalues(rng, n).round(digits)  # few digits give ties, zeros and ones
    with np.errstate(divide="ignore"), pytest.MonkeyPatch.context() as patch:
        patch.setattr("gc.collect", lambda: None)  # statsmodels calls it, slowly
        _, expected, _, _ = multipletests(p, method=statsmodels_name)

    result = getattr(st, name)(p)

    np.testing.assert_allclose(result.adjusted, expected, rtol=1e-9)


@given(hs.integers(1, 60), seeds)
def test_storey_is_bh_at_a_level_raised_by_the_share_of_nulls(n, rng):
    p = mixed_pvalues(rng, n)

    # Storey, Taylor and Siegmund (2004) at lambda = 0.5, above which nothing is rejected.
    null_share = (1 + (p > 0.5).sum()) / (0.5 * n)
    eligible_p = np.where(p > 0.5, np.inf, p)
    expected = definitions.bh(eligible_p, range(n), 0.2 / null_share)

    assert set(st.storey(p, alpha=0.2).discoveries) == expected


@pytest.mark.parametrize(
    ("name", "options", "flat_name"),
    [
        ("lynch_guo", {"dependence": "positive"}, "bh"),
        ("lynch_guo", {"dependence": "arbitrary"}, "by"),
        ("lynch_guo", {"dependence": "block_positive"}, "bh"),
        ("lynch_guo", {"dependence": "block_arbitrary"}, "by"),
        ("dagger", {}, "bh"),
        ("bh_dag", {}, "bh"),
        ("treebh", {}, "bh"),
        ("focused_bh", {}, "bh"),
        ("inheritance", {}, "holm"),
        ("dag_fwer", {}, "holm"),
        ("structured_holm", {}, "holm"),
        ("dagger", {"reshape": "by"}, "by"),
        ("yekutieli", {"divisor": 1}, "bh"),
        ("meinshausen", {}, "bonferroni"),
    ],
)
def test_no_edges_gives_a_flat_procedure(name, options, flat_name):
    only_roots = st.Tree.from_parents([-1] * 30)

    for p in mixed_pvalues(np.random.default_rng(0), (10, 30)):
        structured = getattr(st, name)(p, only_roots, alpha=0.2, **options)
        flat = getattr(st, flat_name)(p, alpha=0.2)
        assert structured.discoveries == flat.discoveries


@pytest.mark.parametrize("name", [name for name, method in METHODS.items() if not method.masks])
@pytest.mark.parametrize("values", [[], [np.nan], [0.0], [1.0, 1.0], [0.0, np.nan, 1e-300]])
def test_labels_untested_nodes_and_extremes(name, values):
    p = pd.Series(values, index=list("abc")[: len(values)], dtype=float)
    only_roots = st.Tree.from_parents([-1] * len(p), p.index)
    options = {"covariates": np.arange(len(p))} if name == "ihw" else {}

    result = apply(name, p, only_roots, **options)

    is_untested = result.to_frame()["status"].eq("untested")
    assert is_untested.tolist() == p.isna().tolist()
    assert not result.rejected[p.isna()].any()
    assert "FDR" in result.guarantee or "FWER" in result.guarantee


def test_every_procedure_is_public():
    assert set(METHODS) <= set(st.__all__)


def test_an_untested_node_is_passed_through_and_a_blocker_is_named():
    # Node 3 lies under node 1, which has no p-value. Node 5 lies under node 2, which fails.
    p = {0: 1e-9, 2: 0.9, 3: 1e-9, 5: 1e-9}

    table = st.dagger(p, binary_tree(7)).to_frame()

    assert table["status"].tolist() == ["rejected", "not_rejected", "rejected", "not_reached"]
    assert table.loc[5, "blocked_by"] == 2


def test_a_hypothesis_does_not_choose_its_own_ihw_weight():
    covariate = np.arange(4000)
    p = np.random.default_rng(0).random(4000) ** np.where(covariate > 2000, 4, 1)

    before = st.ihw(p, covariate).to_frame()["weight"]
    p[7] = 1e-30
    after = st.ihw(p, covariate).to_frame()["weight"]

    assert before[7] == after[7]
    assert after[7] < 1 < after[3999]  # the signals are in the upper half
    assert after.mean() == pytest.approx(1)


@given(edge_lists(), hs.sampled_from(["simes", "bonferroni", "fisher", "stouffer"]), seeds)
def test_combinations_count_each_node_below_once(edge_list, how, rng):
    n, edges = edge_list
    p = rng.random(n)
    dag = st.DAG.from_edges(edges, range(n))
    graph = definitions.Graph(n, edges)
    leaves = set(graph.leaves)
    below = [graph.with_descendants(node) for node in range(n)]

    def combined(nodes):
        values = p[list(nodes)]
        if how == "simes":  # Simes's p-value is the least of BH's adjusted ones
            return min(stats.false_discovery_control(values).min(), 1)
        if how == "bonferroni":
            return min(len(values) * min(values), 1)
        return stats.combine_pvalues(values, how).pvalue

    aggregated = st.aggregate({leaf: p[leaf] for leaf in leaves}, dag, how)
    smoothed = st.smooth(p, dag, how)

    np.testing.assert_allclose(aggregated, [combined(nodes & leaves) for nodes in below])
    np.testing.assert_allclose(smoothed, [combined(nodes) for nodes in below])


def test_a_method_that_comes_down_to_bh_says_so():
    p = np.random.default_rng(0).random(40) ** 4
    one_family = st.Tree.from_parents([-1, *[0] * 40])
    with_untested_root = np.append(np.nan, p)

    results = [
        st.dagger(with_untested_root, one_family),
        st.lynch_guo(with_untested_root, one_family),
        st.ihw(p, covariates=np.arange(40.0)),
    ]

    for result in results:
        assert "plain BH" in str(result.notes)
        assert np.array_equal(result.rejected[-40:], st.bh(p).rejected)
