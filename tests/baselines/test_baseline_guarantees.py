"""Each baseline's stated error rate, by simulation under the dependence that it allows."""

import definitions
import numpy as np
import pytest
from cases import assert_controlled, false_share, one_sided, structures
from scipy import special, stats

import structtest as st
from structtest.methods import apply

ALPHA, N, REPS = 0.2, 40, 400
GRAPHS = structures(N)
FWER = {
    *("bonferroni", "sidak", "holm", "hochberg", "hommel", "strong_stop", "alpha_thresholding"),
    *("meinshausen", "inheritance", "dag_fwer", "structured_holm"),
}


def draws(means, noise):
    rng, depth = np.random.default_rng(8), GRAPHS["tree"].topology.depth
    for _ in range(REPS):
        own, common = rng.normal(size=(2, N))
        shared = {
            "independent": rng.normal(size=N),
            "positive": common[0],
            "mixed": common[0] * (-1) ** np.arange(N),
            "block_positive": common[depth],
            "block_mixed": common[depth] * (-1) ** np.arange(N),
        }[noise]
        yield special.ndtr(-(means + 0.6 * own + 0.8 * shared))


@pytest.mark.parametrize("signals", [0, 15])  # the first nodes: nested, and all before the nulls
@pytest.mark.parametrize(
    ("name", "options", "graph", "noise"),
    [
        *((x, {}, "tree", "independent") for x in ("storey", "sidak", "yekutieli")),
        *((x, {}, "tree", "independent") for x in ("forward_stop", "strong_stop")),
        *((x, {}, "tree", "independent") for x in ("selective_seqstep", "adaptive_seqstep")),
        ("accumulation_test", {}, "tree", "independent"),
        ("scr_dag", {}, "strong", "independent"),
        ("scr_dag", {}, "tree", "independent"),
        *(
            (x, {}, "tree", "positive")
            for x in ("bh", "hochberg", "hommel", "focused_bh", "lynch_guo")
        ),
        *((x, {}, "strong", "positive") for x in ("dagger", "bh_dag")),
        *((x, {}, "tree", "mixed") for x in ("by", "bonferroni", "holm", "alpha_thresholding")),
        *((x, {}, "tree", "mixed") for x in ("meinshausen", "inheritance")),
        *((x, {}, "strong", "mixed") for x in ("dag_fwer", "structured_holm", "focused_bh")),
        ("dag_fwer", {"method": "any"}, "strong", "mixed"),
        ("dagger", {"reshape": "by"}, "strong", "mixed"),
        ("lynch_guo", {"dependence": "arbitrary"}, "tree", "mixed"),
        ("lynch_guo", {"dependence": "block_positive"}, "tree", "block_positive"),
        ("lynch_guo", {"dependence": "block_arbitrary"}, "tree", "block_mixed"),
    ],
)
def test_fdr_or_fwer(name, options, graph, noise, signals):
    non_null, errors = np.arange(N) < signals, []
    for p in draws(4.0 * non_null, noise):
        share = false_share(
            apply(name, p, GRAPHS[graph], alpha=ALPHA, **options).rejected, non_null
        )
        errors.append(share > 0 if name in FWER else share)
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
    non_null = np.arange(N) % 4 < 3
    found = [
        apply(name, p, None, alpha=ALPHA, **options).rejected
        for p in draws(4 * non_null, "independent")
    ]
    assert_controlled([(x & ~non_null).sum() / (x.sum() + padding) for x in found], ALPHA)


def test_marginal_fdr_of_alpha_investing():
    non_null = np.arange(N) < 10
    found = [
        st.alpha_investing(p, alpha=ALPHA).rejected for p in draws(4 * non_null, "independent")
    ]
    excess = [(x & ~non_null).sum() - ALPHA * (x.sum() + 1) for x in found]
    assert np.mean(excess) <= 3 * stats.sem(excess)


@pytest.mark.parametrize("weights", ["step", "ordered"])
@pytest.mark.parametrize("signals", [0, 200])
def test_sabha_keeps_its_bound_which_is_above_alpha(weights, signals):
    rng, non_null = np.random.default_rng(8), np.arange(2500) < signals
    runs = [
        st.sabha(one_sided(rng, 2 * non_null), alpha=ALPHA, weights=weights) for _ in range(200)
    ]
    assert runs[0].claim.level == pytest.approx(0.28)  # alpha (1 + 1 / (0.1 * 0.5 * 50))
    assert_controlled([false_share(run.rejected, non_null) for run in runs], 0.28)


def test_tail_stop():
    rng, non_null = np.random.default_rng(8), np.arange(N) < 10
    scales = np.r_[np.full(10, 8), 1 / np.arange(1, 31)]
    found = [st.tail_stop(t, alpha=ALPHA).rejected for t in rng.exponential(scales, (REPS, N))]
    assert_controlled([false_share(x, non_null) for x in found], ALPHA)


@pytest.mark.parametrize("control", ["fdr", "fwer"])
@pytest.mark.parametrize("signals", [0, 60])
def test_ihw(control, signals):
    rng, non_null = np.random.default_rng(8), np.arange(600) < signals
    options = {"alpha": ALPHA, "control": control, "bins": 4}
    runs = [st.ihw(one_sided(rng, 2.5 * non_null), np.arange(600), **options) for _ in range(200)]
    shares = np.array([false_share(run.rejected, non_null) for run in runs])
    assert_controlled(shares if control == "fdr" else shares > 0, ALPHA)


LEAVES = GRAPHS["tree"].topology.is_leaf
TRUE_LEAVES = np.isin(np.arange(N), [23, 24, 27, 31, 32, 33])
TRUE_NODES = GRAPHS["tree"].topology.with_ancestors(TRUE_LEAVES)


@pytest.mark.parametrize(
    ("name", "options"),
    [("dagger", {}), ("dagger", {"reshape": "by"})]
    + [(x, {"shaffer": True}) for x in ("meinshausen", "inheritance")],
)
def test_on_simes_pvalues_from_the_leaves(name, options):
    errors = []
    for p in draws(4.0 * TRUE_LEAVES, "positive"):
        nodes = st.aggregate(np.where(LEAVES, p, np.nan), GRAPHS["tree"])
        share = false_share(
            apply(name, nodes, GRAPHS["tree"], alpha=ALPHA, **options).rejected, TRUE_NODES
        )
        errors.append(share > 0 if name in FWER else share)
    assert_controlled(errors, ALPHA)


@pytest.mark.parametrize(
    ("how", "noise"),
    [("fisher", "independent"), ("stouffer", "independent"), ("conservative_stouffer", "positive")],
)
def test_smoothing_then_dagger(how, noise):
    dag, non_null = GRAPHS["strong"], np.arange(N) < 12
    runs = [st.dagger(st.smooth(p, dag, how), dag, alpha=ALPHA) for p in draws(4 * non_null, noise)]
    assert_controlled([false_share(run.rejected, non_null) for run in runs], ALPHA)


@pytest.mark.parametrize("combine", ["simes", "fisher"])
def test_selective_fdr_of_treebh_at_each_depth(combine):
    graph = definitions.Graph(N, GRAPHS["tree"].to_networkx().edges)

    def error(family, found, depth):
        chosen = [v for v in family if v in found]
        inner = [
            error(graph.ch[v], found, depth - 1) if depth else not TRUE_NODES[v] for v in chosen
        ]
        return np.mean(inner) if inner else 0

    runs = [
        st.treebh(np.where(LEAVES, p, np.nan), GRAPHS["tree"], alpha=ALPHA, combine=combine)
        for p in draws(4.0 * TRUE_LEAVES, "independent")
    ]
    for depth in range(6):
        assert_controlled([error([0], set(run.discoveries), depth) for run in runs], ALPHA)
