"""Pass/fail runs and small counts hold the level, or say that they do not."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import structtest as st

CUBE = pd.DataFrame(itertools.product([-1, 1], repeat=5), columns=list("ABCDE"))


def test_tossing_a_coin_in_each_run_seldom_finds_anything():
    rng = np.random.default_rng(0)
    n_draws = 15
    n_wrong = 0
    for _ in range(n_draws):
        runs = CUBE.assign(y=rng.integers(2, size=len(CUBE)))
        n_wrong += bool(st.select_effects(runs, "y", family="binomial", trials=1).discoveries)
    assert n_wrong <= stats.binom.isf(0.02, n_draws, 0.1)


def test_a_factor_that_decides_every_run_is_found():
    runs = CUBE.assign(y=(CUBE["B"] > 0).astype(int))
    assert st.select_effects(runs, "y", family="binomial", trials=1).discoveries == ["B"]


def test_pseudo_counts_make_no_effect_of_unequal_trials():
    runs = CUBE.assign(n=np.where(CUBE["A"] > 0, 1000, 20)).eval("y = n // 20 + A * B * C * D * E")
    effects = st.select_effects(runs, "y", family="binomial", trials="n")
    assert min(effects.pvalues) > 0.999


def test_small_counts_keep_their_own_estimate():
    runs = CUBE.assign(y=np.where(CUBE["A"] > 0, 4, 1))
    table = st.select_effects(runs, "y", family="poisson").to_frame()
    assert table["estimate"]["A"] == pytest.approx(np.log(4))


def test_passes_and_fails_as_plain_numbers_have_no_guarantee():
    runs = CUBE.assign(y=(CUBE.eval("A + B + C") > 0).astype(int))
    with pytest.warns(st.AssumptionWarning, match="family='binomial' with trials=1"):
        effects = st.select_effects(runs, "y", order=1, method="bh")
    assert effects.claim.basis == "none"
    assert "poisson" not in str(effects)
