"""Large effects are found where many act or where effects overlap, and the aliases are named."""

import itertools

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

import structtest as st
from structtest.factorial.select.search import posterior
from structtest.factorial.select.space import Responses, make_space, without_interactions

BEND = np.array([0.0, 8.0, 1.0])  # a response that is best at the middle level


def three_level_array(**generators):
    """Return a regular fraction, in which each factor is a sum of base columns modulo 3."""
    weights = np.array(list(generators.values()))
    base = np.array(list(itertools.product(range(3), repeat=weights.shape[1])))
    return pd.DataFrame(base @ weights.T % 3, columns=list(generators))


def plackett_burman(n_factors):
    signs = [1, 1, -1, 1, 1, 1, -1, -1, -1, 1, -1]
    rows = [np.roll(signs, shift) for shift in range(11)] + [[-1] * 11]
    return pd.DataFrame(np.array(rows)[:, :n_factors], columns=list("ABCDEFGHJKL"[:n_factors]))


def noise(runs):
    return np.random.default_rng(0).normal(0, 0.5, len(runs))


L9 = three_level_array(A=(1, 0), B=(0, 1), C=(1, 1), D=(1, 2))


def test_a_replicated_l9_gets_the_f_tests_of_its_main_effects():
    runs = pd.concat([L9] * 2, ignore_index=True)
    runs["y"] = 5 * runs["A"] + BEND[runs["B"]] - 3 * runs["D"] + noise(runs)
    result = st.select_effects(runs, "y", alpha=0.01)

    assert result.discoveries == ["A", "B", "D"]
    fit = smf.ols("y ~ C(a) + C(b) + C(c) + C(d)", runs.rename(columns=str.lower)).fit()
    np.testing.assert_allclose(result.to_frame()["F"], sm.stats.anova_lm(fit)["F"][:4])
    assert any("A:B with C and D" in note for note in result.notes)
    assert "if any of its aliases is" in str(result.claim)


def test_an_l27_keeps_the_pairs_that_have_columns_to_themselves():
    # A:B lies in C and D, whereas nothing was assigned to the columns of A:E or B:E.
    runs = three_level_array(A=(1, 0, 0), B=(0, 1, 0), C=(1, 1, 0), D=(1, 2, 0), E=(0, 0, 1))
    runs = 100 + 10 * runs
    result = st.select_effects(runs.assign(y=noise(runs)), "y", method="bh")
    pairs = [label for label in result.to_frame().index if ":" in label]
    assert pairs == ["A:E", "B:E", "C:E", "D:E"]


def test_a_pair_that_is_asked_for_is_never_left_out():
    runs = pd.concat([L9] * 2, ignore_index=True)
    result = st.select_effects(runs.assign(y=noise(runs)), "y", terms="A * B + C + D", method="bh")
    assert "A:B" in result.to_frame().index


def test_a_square_survives_when_the_order_is_lowered():
    array = pd.concat([L9[["A", "B", "C"]]] * 2, ignore_index=True)
    runs = pd.DataFrame(
        {
            "alloy": np.array(["x", "y", "z"])[array["A"]],
            "heat": 100 + 10 * array["B"],
            "mould": np.array(["p", "q", "r"])[array["C"]],
            "y": BEND[array["B"]] + noise(array),
        }
    )
    result = st.select_effects(runs, "y", alpha=0.01)
    assert any("The order is 1" in note for note in result.notes)
    assert result.discoveries == ["heat", "heat^2"]


def test_many_large_effects_are_not_taken_for_a_large_error():
    graph = st.InteractionGraph([f"x{place}" for place in range(19)], 1)
    space = make_space(np.eye(19), 19, np.arange(19), graph)
    sizes = np.append(np.linspace(14, 20, 12), np.zeros(7))
    responses = Responses(np.random.default_rng(0).normal(sizes, 1, (9, 19)), np.zeros(9))

    probabilities = np.median(posterior(space, graph, responses).effects, axis=0)
    assert np.array_equal(probabilities > 0.5, sizes > 0)


def test_the_space_without_interactions_keeps_each_square_under_its_factor():
    graph = st.InteractionGraph(list("AB"), squares=["B"])  # A, B, A:B and B^2
    additive = without_interactions(make_space(np.eye(4), 9, np.arange(4), graph), graph)

    assert np.array_equal(additive.directions, np.eye(4)[[0, 1, 3]])
    children = np.split(additive.children, additive.child_start[1:-1])
    needed = np.split(additive.needed, additive.needed_start[1:-1])
    assert [list(places) for places in children] == [[], [2], []]
    assert [list(places) for places in needed] == [[0], [1], [1, 2]]


def test_the_partial_aliases_of_a_plackett_burman_design_are_named():
    # Each main effect has a correlation of 1/3 with every pair of other factors.
    runs = plackett_burman(4)
    runs["y"] = 5 * runs["A"] + noise(runs)
    result = st.select_effects(runs, "y", order=1, method="bh", alpha=0.001)

    overlaps = result.details["aliases"]
    assert list(overlaps["alias"]) == ["B:C", "B:D", "C:D"]
    np.testing.assert_allclose(overlaps["correlation"], 1 / 3, atol=1e-6)
    assert any("A with B:C (0.33), B:D (0.33), C:D (0.33)." in note for note in result.notes)


def test_an_effect_has_no_overlap_with_terms_that_are_fitted_beside_it():
    runs = pd.concat([plackett_burman(4)] * 2, ignore_index=True)
    result = st.select_effects(runs.assign(y=5 * runs["A"] + noise(runs)), "y", method="bh")
    assert "A" in result.discoveries
    assert result.details["aliases"].empty


def test_a_whole_alias_is_named_though_the_model_has_no_pairs():
    runs = pd.DataFrame([*itertools.product([-1, 1], repeat=2)] * 3, columns=["A", "B"])
    runs["C"] = runs["A"] * runs["B"]
    runs["y"] = 5 * runs["C"] + noise(runs)
    result = st.select_effects(runs, "y", order=1, method="bh", alpha=0.001)
    assert result.details["aliases"].to_numpy().tolist() == [["C", "A:B", 1.0]]
