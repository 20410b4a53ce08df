"""Effects that hide in the error are not lost in silence."""

import itertools

import numpy as np
import pandas as pd
import pytest
from statsmodels.formula.api import ols

import structtest as st
from structtest.core.doubts import Doubt


def cube(names):
    return pd.DataFrame(itertools.product([-1, 1], repeat=len(names)), columns=[*names])


SATURATED = cube("ABC").eval("D = A * B \n E = A * C \n F = B * C \n G = A * B * C")
MOST_ACT = "50 + 9 * A + 8 * B - 7 * C + 6 * D - 5 * E + 8 * F"


def measured(design, mean, sigma=1):
    return design.assign(y=np.random.default_rng(1).normal(design.eval(mean), sigma))


def notes_with(effects, words):
    return [note for note in effects.notes if words in note]


def test_a_saturated_design_says_first_that_many_effects_would_pass_for_noise():
    runs = measured(SATURATED, MOST_ACT)
    with pytest.warns(st.AssumptionWarning, match="too few to spare"):
        effects = st.select_effects(runs, "y", keep="A")

    assert not effects.discoveries
    assert f"standard deviation of {runs['y'].std():.3g} in y" in effects.notes[0]


def test_repeating_some_runs_finds_them_as_the_warning_promises():
    runs = measured(pd.concat([SATURATED, SATURATED[:4]], ignore_index=True), MOST_ACT)
    effects = st.select_effects(runs, "y")
    assert set(effects.discoveries) >= set("ABCDEF")
    assert not notes_with(effects, "too few to spare")


def test_it_is_only_a_note_if_the_active_effects_dwarf_what_is_left():
    effects = st.select_effects(measured(SATURATED, "9 * A + 8 * B"), "y")
    (note,) = notes_with(effects, "too few to spare")
    assert not isinstance(note, Doubt)


def test_one_spare_run_is_too_few_and_centre_points_can_supply_more():
    mean = "3 * (A + B + C + A * B + A * C + B * C) + 2 * A * B * C"
    assert notes_with(st.select_effects(measured(cube("ABC"), mean), "y"), "too few to spare")

    centre = pd.DataFrame(0, index=range(3), columns=[*"ABC"])
    runs = measured(pd.concat([cube("ABC"), centre], ignore_index=True), mean)
    assert not notes_with(st.select_effects(runs, "y", method="bh"), "too few to spare")


def test_whole_plots_can_be_saturated_though_the_runs_are_not():
    runs = measured(cube("ABCDE"), "9 * A + 8 * B + 7 * C + 6 * A * B + 5 * A * C")
    effects = st.select_effects(runs, "y", whole_plots="A:B:C", order=3)

    (note,) = notes_with(effects, "too few to spare")
    assert note.startswith("The 8 units of 'A:B:C'")
    assert f"deviation of {runs.groupby([*'ABC'])['y'].mean().std():.3g} " in note


@pytest.mark.parametrize(("log_mean", "is_said"), [(f"({MOST_ACT}) / 12", True), ("4", False)])
def test_counts_can_hide_effects_only_if_they_vary_more_than_by_chance(log_mean, is_said):
    means = np.exp(SATURATED.eval(f"0 * A + {log_mean}"))
    runs = SATURATED.assign(y=np.random.default_rng(1).poisson(means))
    effects = st.select_effects(runs, "y", family="poisson")
    assert bool(notes_with(effects, "too few to spare")) == is_said


def test_a_large_interaction_beyond_the_model_is_named_first():
    runs = measured(cube("ABCD"), "3 * A + 8 * A * B * C")
    with pytest.warns(st.AssumptionWarning, match="Not in the model"):
        effects = st.select_effects(runs, "y", method="bh")

    pvalue = ols("y ~ (A + B + C + D)**2 + A:B:C", runs).fit().pvalues["A:B:C"]
    assert f": A:B:C (p = {pvalue:.2g})." in effects.notes[0]


def test_an_omitted_interaction_pays_for_being_the_best_of_several():
    runs = measured(cube("ABCD"), "0 * A", sigma=0)
    runs["y"] = runs.eval("2.5 * A * B * C + A * B * C * D")
    # That is t = 5 on 4 df, and p = 0.0075, among four interactions of three factors.
    assert not notes_with(st.select_effects(runs, "y", method="bh"), "Not in the model")


def test_nothing_is_lost_if_every_effect_is_active():
    mean = "90 * (A + B + C + A * B + A * C + B * C) + 0.01 * A * B * C"
    effects = st.select_effects(measured(cube("ABC"), mean, sigma=0), "y", method="bh")
    assert len(effects.discoveries) == 6
    assert not notes_with(effects, "too few to spare")
