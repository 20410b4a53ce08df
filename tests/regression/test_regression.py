import numpy as np
import pytest
from cases import assert_controlled, binary_tree, false_share
from scipy import special, stats
from sklearn.linear_model import lars_path

import structtest as st


def design(rng, n=40, k=8, shared=0.7):
    x = rng.normal(size=(n, k)) + shared * rng.normal(size=(n, 1))
    x -= x.mean(axis=0)
    return x / np.linalg.norm(x, axis=0)


def test_knots_match_scikit_learn():
    rng = np.random.default_rng(0)
    x, y = design(rng), rng.normal(size=40)
    knots, order, _ = lars_path(x, y - y.mean(), method="lar")
    path = st.spacing_test(x, y)
    assert path.index.tolist()[:5] == order[:5]
    np.testing.assert_allclose(path["knot"][:5], 40 * knots[:5])


def test_spacing_pvalues_are_uniform_under_the_null():
    rng = np.random.default_rng(0)
    x = design(rng)
    p = [st.spacing_test(x, y, sigma=1, steps=3)["pvalue"] for y in rng.normal(size=(500, 40))]
    assert stats.kstest(np.array(p), "uniform").pvalue.min() > 0.003


def test_the_covariance_statistic_is_the_drop_in_covariance():
    """Lockhart and others, equation (5), on a path from which a variable leaves."""
    for seed in range(100):
        rng = np.random.default_rng(seed)
        x = design(rng, 20, 10, shared=2)
        y = x @ rng.normal(size=10) * 9 + rng.normal(size=20)
        knots, _, path = lars_path(x, y - y.mean(), method="lasso")
        if len(knots) > 11:
            break
    assert len(knots) > 11
    found = st.covariance_test(x, y, sigma=1)["statistic"]
    for variable in found.index[1:]:
        step = np.flatnonzero(path[variable])[0]
        before = np.flatnonzero(np.abs(path[:, step - 1]) > 1e-12)
        smaller = lars_path(x[:, before], y - y.mean(), method="lasso", alpha_min=knots[step])[2]
        expected = y @ (x @ path[:, step] - x[:, before] @ smaller[:, -1])
        if (np.sign(smaller[:, -1]) == np.sign(path[before, step - 1])).all():
            assert found[variable] == pytest.approx(expected, rel=1e-5, abs=1e-7)


def test_knockoffs_without_structure_are_the_knockoff_filter():
    w = np.random.default_rng(0).normal(3.0 * (np.arange(200) < 50))
    w[-10:] = 0
    passing = [t for t in abs(w[w != 0]) if (1 + sum(w <= -t)) / max(sum(w >= t), 1) <= 0.1]
    result = st.knockoffs(w, method="adapt", score="canonical")
    assert np.array_equal(result.rejected, w >= min(passing))
    assert result.to_frame()["status"].eq("untested").sum() == 10


def test_knockoffs_on_a_tree_control_the_fdr():
    rng, non_null, tree = np.random.default_rng(0), np.arange(100) < 25, binary_tree(100)
    found = [st.knockoffs(rng.normal(2.0 * non_null), tree, alpha=0.2).rejected for _ in range(150)]
    assert np.mean(found, axis=0)[non_null].mean() > 0.5
    assert_controlled([false_share(x, non_null) for x in found], 0.2)


def test_added_noise_makes_z_values_independent_and_standard():
    rng = np.random.default_rng(0)
    covariance = np.array([[4, 1.6, -0.5], [1.6, 1, 0], [-0.5, 0, 1]])
    p = [
        st.decorrelate(z, covariance, rng=rng)
        for z in rng.multivariate_normal([0] * 3, covariance, 3000)
    ]
    np.testing.assert_allclose(np.cov(special.ndtri(p).T), np.eye(3), atol=0.08)
