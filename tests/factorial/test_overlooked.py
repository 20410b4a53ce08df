"""An overwhelming main effect that is not selected is named first, with the reason."""

import itertools

import numpy as np
import pandas as pd
import pytest
from statsmodels.formula.api import ols

import structtest as st

CUBE = pd.DataFrame([*itertools.product([-1, 1], repeat=3)] * 2, columns=list("ABC"))
NOISE = np.random.default_rng(0).normal(size=len(CUBE))


def overlooked(effects):
    return [note for note in effects.notes if "overwhelming" in note]


def test_a_method_that_cannot_select_so_few_is_blamed_first():
    runs = CUBE.assign(y=10 * CUBE["A"] + NOISE)
    with pytest.warns(st.AssumptionWarning, match="The method star passed over it"):
        effects = st.select_effects(runs, "y", method="star")

    f = ols("y ~ A + B + C", runs).fit().tvalues["A"] ** 2
    assert overlooked(effects) == [effects.notes[0]]
    assert f"A (F = {f:.4g}," in effects.notes[0]


def test_a_factor_that_coincides_with_the_blocks_is_named():
    runs = CUBE.assign(day=CUBE["A"], y=10 * CUBE["A"] + NOISE)
    (note,) = overlooked(st.select_effects(runs, "y", blocks="day", method="bh"))
    assert "A (F" in note
    assert "cannot tell that from blocks (day)" in note


def test_a_model_that_leaves_too_little_error_is_blamed():
    runs = CUBE[:8].eval("y = 6 * A + 0.5 * A * B * C + 0.1 * B * C")
    (note,) = overlooked(st.select_effects(runs, "y", method="holm"))
    assert "too little to measure the error" in note


def test_nothing_is_said_of_an_active_factor_or_of_its_copy():
    runs = CUBE.assign(D=CUBE["A"], y=10 * CUBE["A"] + NOISE)
    effects = st.select_effects(runs, "y", order=1, method="bh")
    assert "A" in effects.discoveries
    assert not overlooked(effects)


def test_the_noise_of_whole_plots_is_not_taken_for_an_effect():
    runs = pd.DataFrame(itertools.product(range(4), range(8)), columns=["plot", "B"])
    runs["A"] = runs["plot"] % 2
    runs["B"] %= 2
    runs["y"] = np.array([0, 4, 5, 9])[runs["plot"]] + np.tile(NOISE, 2) / 10
    assert ols("y ~ A + B", runs).fit().pvalues["A"] < 1e-3
    assert not overlooked(st.select_effects(runs, "y", whole_plots="plot"))
