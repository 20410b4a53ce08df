"""A hierarchy's prior is believed as far as it predicts the p-values."""

import numpy as np
import pytest
from cases import binary_tree, one_sided, seeds
from hypothesis import given
from hypothesis import strategies as hs
from scipy import optimize

import structtest as st
from structtest.scores.stacking import Stacked, mixing_weight


class Known:
    """A prior that gives each node a fixed chance."""

    def __init__(self, chance):
        self.chance = chance

    def posterior(self, ratio):
        return self.chance * ratio / (self.chance * ratio + 1 - self.chance)


@given(hs.integers(0, 50), hs.floats(0.01, 0.99), seeds)
def test_the_mixing_weight_maximises_its_objective(n, start, rng):
    excess = np.expm1(rng.normal(0, 4, n))

    def loss(weight):
        return -np.log1p(weight * excess).sum() - np.log(weight) - 0.1 * np.log1p(-weight)

    best = optimize.minimize_scalar(loss, bounds=(0, 1), method="bounded")
    assert mixing_weight(excess, start, 1.0, 0.1) == pytest.approx(best.x, abs=1e-3)


@pytest.mark.parametrize("is_right", [True, False])
def test_a_prior_is_believed_only_if_the_signals_follow_it(is_right):
    rng = np.random.default_rng(0)
    chance = np.where(np.arange(2000) < 400, 0.9, 0.01)
    is_signal = rng.random(2000) < (chance if is_right else chance.mean())
    ratio = np.exp(3 * rng.normal(3.0 * is_signal) - 4.5)

    stacked = Stacked(Known(chance), np.ones(2000, bool))
    stacked.posterior(ratio)
    assert stacked.strength == pytest.approx(float(is_right), abs=0.1)


def test_a_tree_that_the_signals_ignore_costs_adapt_little():
    rng, tree = np.random.default_rng(0), binary_tree(2000)
    with_tree = without = 0
    for _ in range(5):
        is_signal = rng.random(2000) < 0.5
        p = one_sided(rng, 2.0 * is_signal)
        with_tree += st.adapt(p, tree, alpha=0.1).rejected[is_signal].sum()
        without += st.adapt(p, alpha=0.1).rejected[is_signal].sum()
    assert with_tree > 0.95 * without


def test_a_dag_with_many_parents_does_not_bury_strong_signals():
    n, width = 3000, 30
    edges = [(v // width * width - k - 1, v) for v in range(width, n) for k in range(width)]
    dag = st.DAG.from_edges(edges, range(n))
    rng, is_signal = np.random.default_rng(0), np.arange(n) < n / 3
    for _ in range(6):
        p = one_sided(rng, 3.0 * is_signal)
        with_dag = st.adapt(p, dag, alpha=0.1).rejected[is_signal].sum()
        assert with_dag > 0.9 * st.bh(p, alpha=0.1).rejected[is_signal].sum()
