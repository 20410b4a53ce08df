"""Each baseline's stated error rate, by simulation under the dependence that it allows."""

import definitions
import numpy as np
import pytest
from cases import assert_controlled, false_share, one_sided, structures
from scipy import special, stats

import structtest as st
from structtest.methods import apply

ALPHA = 0.2
N = 40
REPLICATES = 400
GRAPHS = structures(N)
TREE = GRAPHS["tree"]

# For the tests in which only the leaves have data: a node is non-null if a leaf under it is.
IS_LEAF = TREE.topology.is_leaf
NON_NULL_LEAVES = np.isin(np.arange(N), [23, 24, 27, 31, 32, 33])
NON_NULL_NODES = TREE.topology.with_ancestors(NON_NULL_LEAVES)

CONTROLS_FWER = {
    "bonferroni",
    "sidak",
    "holm",
    "hochberg",
    "hommel",
    "strong_stop",
    "alpha_thresholding",
    "meinshausen",
    "inheritance",
    "dag_fwer",
    "structured_holm",
}


def simulate_pvalues(means, dependence):
    """Yield the one-sided p-values of each replicate, from normal statistics of variance 1.

    Dependent statistics have a correlation of 0.8 squared, whose sign alternates if "mixed".
    A block is a depth of the tree.
    """
    rng = np.random.default_rng(8)
    depth = TREE.topology.depth
    signs = (-1) ** np.arange(N)

    for _ in range(REPLICATES):
        noise, factors = rng.normal(size=(2, N))
        shared = {
            "independent": rng.normal(size=N),
            "positive": factors[0],
            "mixed": factors[0] * signs,
            "block_positive": factors[depth],
            "block_mixed": factors[depth] * signs,
        }[dependence]
        z = means + 0.6 * noise + 0.8 * shared
        yield special.ndtr(-z)


def error_of(name, rejected, non_null):
    """Return the error of one run, whose mean is the rate that the named procedure controls."""
    fdp = false_share(rejected, non_null)
    return fdp > 0 if name in CONTROLS_FWER else fdp


@pytest.mark.parametrize("signals", [0, 15])  # the first nodes: nested, and all before the nulls
@pytest.mark.parametrize(
    ("name", "options", "graph", "dependence"),
    [
        ("storey", {}, "tree", "independent"),
        ("sidak", {}, "tree", "independent"),
        ("yekutieli", {}, "tree", "independent"),
        ("forward_stop", {}, "tree", "independent"),
        ("strong_stop", {}, "tree", "independent"),
        ("selective_seqstep", {}, "tree", "independent"),
        ("adaptive_seqstep", {}, "tree", "independent"),
        ("accumulation_test", {}, "tree", "independent"),
        ("scr_dag", {}, "strong", "independent"),
        ("scr_dag", {}, "tree", "independent"),
        ("bh", {}, "tree", "positive"),
        ("hochberg", {}, "tree", "positive"),
        ("hommel", {}, "tree", "positive"),
        ("focused_bh", {}, "tree", "positive"),
        ("lynch_guo", {}, "tree", "positive"),
        ("dagger", {}, "strong", "positive"),
        ("bh_dag", {}, "strong", "positive"),
        ("by", {}, "tree", "mixed"),
        ("bonferroni", {}, "tree", "mixed"),
        ("holm", {}, "tree", "mixed"),
        ("alpha_thresholding", {}, "tree", "mixed"),
        ("meinshausen", {}, "tree", "mixed"),
        ("inheritance", {}, "tree", "mixed"),
        ("dag_fwer", {}, "strong", "mixed"),
        ("structured_holm", {}, "strong", "mixed"),
        ("focused_bh", {}, "strong", "mixed"),
        ("dag_fwer", {"method": "any"}, "strong", "mixed"),
        ("dagger", {"reshape": "by"}, "strong", "mixed"),
        ("lynch_guo", {"dependence": "arbitrary"}, "tree", "mixed"),
        ("lynch_guo", {"dependence": "block_positive"}, "tree", "block_positive"),
        ("lynch_guo", {"dependence": "block_arbitrary"}, "tree", "block_mixed"),
    ],
)
def test_fdr_or_fwer(name, options, graph, dependence, signals):
    non_null = np.arange(N) < signals

    errors = []
    for p in simulate_pvalues(4.0 * non_null, dependence):
        result = apply(name, p, GRAPHS[graph], alpha=ALPHA, **options)
        errors.append(error_of(name, result.rejected, non_null))

    assert_controlled(errors, ALPHA)


@pytest.mark.parametrize(
    ("name", "options", "padding"),
    [
        ("accumulation_test", {"plus": False}, 2 / ALPHA),
        ("accumulation_test", {"h": "hingeexp"}, 4 / ALPHA),
        ("selective_seqstep", {"plus": False}, 1 / ALPHA),
    ],
)
def test_modified_fdr(name, options, padding):
    """These control E[V / (R + padding)], for V false discoveries among R."""
    non_null = np.arange(N) % 4 < 3

    errors = []
    for p in simulate_pvalues(4 * non_null, "independent"):
        rejected = apply(name, p, None, alpha=ALPHA, **options).rejected
        false_discoveries = (rejected & ~non_null).sum()
        errors.append(false_discoveries / (rejected.sum() + padding))

    assert_controlled(errors, ALPHA)


def test_marginal_fdr_of_alpha_investing():
    """Foster and Stine (2008) bound E[V] by alpha (E[R] + 1), for V false discoveries among R."""
    non_null = np.arange(N) < 10

    excess = []
    for p in simulate_pvalues(4 * non_null, "independent"):
        rejected = st.alpha_investing(p, alpha=ALPHA).rejected
        false_discoveries = (rejected & ~non_null).sum()
        excess.append(false_discoveries - ALPHA * (rejected.sum() + 1))

    assert np.mean(excess) <= 3 * stats.sem(excess)


@pytest.mark.parametrize("weights", ["step", "ordered"])
@pytest.mark.parametrize("signals", [0, 200])
def test_sabha_keeps_its_bound_which_is_above_alpha(weights, signals):
    rng = np.random.default_rng(8)
    non_null = np.arange(2500) < signals
    bound = 0.28  # alpha (1 + 1 / (eps (1 - tau) sqrt(n))) = 0.2 (1 + 1 / (0.1 * 0.5 * 50))

    results = []
    for _ in range(200):
        p = one_sided(rng, 2 * non_null)
        results.append(st.sabha(p, alpha=ALPHA, weights=weights))

    assert results[0].claim.level == pytest.approx(bound)
    assert_controlled([false_share(result.rejected, non_null) for result in results], bound)


def test_tail_stop():
    rng = np.random.default_rng(8)
    non_null = np.arange(N) < 10
    # TailStop assumes that the j-th null statistic is exponential with mean 1 / j.
    means = np.r_[np.full(10, 8), 1 / np.arange(1, 31)]

    errors = []
    for statistics in rng.exponential(means, (REPLICATES, N)):
        result = st.tail_stop(statistics, alpha=ALPHA)
        errors.append(false_share(result.rejected, non_null))

    assert_controlled(errors, ALPHA)


@pytest.mark.parametrize("control", ["fdr", "fwer"])
@pytest.mark.parametrize("signals", [0, 60])
def test_ihw(control, signals):
    rng = np.random.default_rng(8)
    covariate = np.arange(600)
    non_null = covariate < signals

    errors = []
    for _ in range(200):
        p = one_sided(rng, 2.5 * non_null)
        result = st.ihw(p, covariate, alpha=ALPHA, control=control, bins=4)
        fdp = false_share(result.rejected, non_null)
        errors.append(fdp if control == "fdr" else fdp > 0)

    assert_controlled(errors, ALPHA)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("dagger", {}),
        ("dagger", {"reshape": "by"}),
        ("meinshausen", {"shaffer": True}),
        ("inheritance", {"shaffer": True}),
    ],
)
def test_on_simes_pvalues_from_the_leaves(name, options):
    errors = []
    for p in simulate_pvalues(4.0 * NON_NULL_LEAVES, "positive"):
        node_p = st.aggregate(np.where(IS_LEAF, p, np.nan), TREE)
        result = apply(name, node_p, TREE, alpha=ALPHA, **options)
        errors.append(error_of(name, result.rejected, NON_NULL_NODES))

    assert_controlled(errors, ALPHA)


@pytest.mark.parametrize(
    ("how", "dependence"),
    [("fisher", "independent"), ("stouffer", "independent"), ("conservative_stouffer", "positive")],
)
def test_smoothing_then_dagger(how, dependence):
    dag = GRAPHS["strong"]
    non_null = np.arange(N) < 12

    errors = []
    for p in simulate_pvalues(4 * non_null, dependence):
        result = st.dagger(st.smooth(p, dag, how), dag, alpha=ALPHA)
        errors.append(false_share(result.rejected, non_null))

    assert_controlled(errors, ALPHA)


@pytest.mark.parametrize("combine", ["simes", "fisher"])
def test_selective_fdr_of_treebh_at_each_depth(combine):
    graph = definitions.Graph(N, TREE.to_networkx().edges)

    def selective_fdp(family, rejected, depth):
        """Average the errors `depth` levels down over the selected nodes, family by family."""
        selected = [node for node in family if node in rejected]
        if not selected:
            return 0
        if depth == 0:
            return np.mean([not NON_NULL_NODES[node] for node in selected])
        below = [selective_fdp(graph.children[node], rejected, depth - 1) for node in selected]
        return np.mean(below)

    rejections = []
    for p in simulate_pvalues(4.0 * NON_NULL_LEAVES, "independent"):
        result = st.treebh(np.where(IS_LEAF, p, np.nan), TREE, alpha=ALPHA, combine=combine)
        rejections.append(set(result.discoveries))

    for depth in range(6):
        errors = [selective_fdp([0], rejected, depth) for rejected in rejections]
        assert_controlled(errors, ALPHA)
