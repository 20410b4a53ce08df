"""The safeguards of the search: for many active effects, and for effects that are aliased."""

import itertools
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import structtest as st
from structtest.factorial.select import aliases, beam, calibration, search
from structtest.factorial.select.evidence import _scores
from structtest.factorial.select.space import (
    Posterior,
    Responses,
    make_space,
    with_most_factors_active,
    without_interactions,
)

HALF = pd.DataFrame(itertools.product([-1, 1], repeat=3), columns=[*"ABC"]).eval("D = A * B * C")
NOISE = np.random.default_rng(0).normal(0, 0.1, len(HALF))


def space_of(graph, group):
    """Return a space in which effects are orthogonal, unless they are in one group."""
    _, places = np.unique(group, return_inverse=True)
    return make_space(np.eye(places.max() + 1)[places], 19, np.array(group), graph)


# With only three idle columns to measure the error by, the search cannot be as sure.
@pytest.mark.parametrize(("n_active", "df", "least"), [(14, 19, 0.9), (16, 19, 0.5), (19, 27, 0.9)])
def test_many_equal_effects_are_found_though_no_smaller_model_fits(n_active, df, least):
    graph = st.InteractionGraph([f"x{place}" for place in range(19)], 1)
    sizes = np.where(np.arange(19) < n_active, 25.0, 0)
    rng = np.random.default_rng(0)
    responses = Responses(rng.normal(sizes, 1, (9, 19)), rng.gamma((df - 19) / 2, 2, 9))

    found = search.posterior(make_space(np.eye(19), df, np.arange(19), graph), graph, responses)
    probabilities = np.median(found.effects, axis=0)
    assert probabilities[sizes > 0].min() > least
    assert probabilities[sizes == 0].max(initial=0) < 0.5


def test_the_calibration_tries_several_overwhelming_effects_at_once():
    # They could carry idle effects into the list, at no cost that a weaker scenario would show.
    assert any(each.n_factors > 3 and each.least_t > 10 for each in calibration.SCENARIOS)


def test_the_three_kinds_of_experiment_are_mixed_by_bayes_rule(monkeypatch):
    graph = st.InteractionGraph([*"AB"])
    odds = np.array([3.0, 9.0, 40.0])
    chances_of_a = np.array([0.1, 0.5, 0.9])
    answers = zip(odds, chances_of_a, strict=True)

    def beam_search(space, _):
        its_odds, chance = next(answers)
        effects = np.full((1, len(space.directions)), chance)
        return Posterior(effects=effects, groups=effects, log_odds=np.log([its_odds]))

    monkeypatch.setattr(beam, "beam_search", beam_search)
    responses = Responses(np.ones((1, 3)), np.ones(1))
    found = search.posterior(space_of(graph, range(3)), graph, responses)

    # Each factor is idle with a chance of a half, or of a quarter in a dense experiment.
    of_nothing = np.array([0.65, 0.2, 0.15]) * np.array([0.5, 0.5, 0.25]) ** 2
    assert found.effects[0, 0] == pytest.approx(
        np.average(chances_of_a, weights=of_nothing * (1 + odds))
    )


def test_a_dense_experiment_expects_its_factors_to_bend():
    graph = st.InteractionGraph([*"AB"], squares=["B"])
    dense = with_most_factors_active(without_interactions(space_of(graph, range(4)), graph), 2)
    without_parent, with_parent = np.exp(dense.log_prior[2, :2, 1])
    assert without_parent < 1e-6
    assert with_parent > 0.5


def test_a_search_without_interactions_keeps_the_alias_groups():
    graph = st.InteractionGraph([*"ABC"], terms=["AB"], squares=["B"])  # and then A:B and B^2
    space = space_of(graph, [0, 1, 0, 3, 3])  # A = C, and A:B = B^2
    assert without_interactions(space, graph).group.tolist() == [0, 1, 0, 3]

    of_the_square = np.array([[0, 0, 0, 0.7]])
    additive = Posterior(effects=of_the_square, groups=of_the_square, log_odds=np.zeros(1))
    found = search._among_all_effects(additive, space, graph)
    assert found.effects[0].tolist() == [0, 0, 0, 0, 0.7]
    assert found.groups[0].tolist() == [0, 0, 0, 0.7, 0]


def test_of_two_likely_aliases_the_one_with_surer_parents_is_named():
    graph = st.InteractionGraph([*"ABCD"], terms=["AB", "CD"])
    found = Posterior(
        effects=np.array([[0.5, 0.5, 1, 1, 0.45, 0.55]]),
        groups=np.array([[0.5, 0.5, 1, 1, 1, 0]]),
        log_odds=np.zeros(1),
    )
    scores = _scores(found, space_of(graph, [0, 1, 2, 3, 4, 4]), graph)
    assert list(graph.labels[np.isnan(scores[0])]) == ["A:B"]


def test_a_pair_is_named_before_a_triple_with_surer_parents():
    graph = st.InteractionGraph([*"ABCDE"], terms=["AB", "CDE"])
    model = SimpleNamespace(graph=graph, alias_of={"C:D:E": "A:B"})
    pvalues = pd.Series(0.001, index=graph.labels.drop("C:D:E"))
    pvalues["A"] = 0.5
    assert "A:B" in aliases.best_representatives(pvalues, model)


def test_the_order_of_the_runs_does_not_reach_the_search():
    runs = HALF.assign(y=HALF.eval("3 * (A + B + C + D + A * B)") + NOISE)
    as_run = st.select_effects(runs, "y").to_frame()
    shuffled = st.select_effects(runs.sample(frac=1, random_state=0), "y").to_frame()
    np.testing.assert_array_equal(shuffled["probability"], as_run["probability"])


def test_aliases_that_are_left_open_draw_a_warning_and_qualify_the_guarantee():
    runs = pd.concat([HALF] * 2, ignore_index=True)
    runs["y"] = runs.eval("3 * (A + B + C + D + A * B)") + np.append(NOISE, -NOISE)
    with pytest.warns(st.AssumptionWarning, match="cannot tell apart: A:B or C:D"):
        effects = st.select_effects(runs, "y")
    assert "if any of its aliases is" in effects.guarantee


def test_a_named_procedure_lists_the_alias_groups():
    effects = st.select_effects(HALF.assign(y=NOISE), "y", method="bh")
    (note,) = (note for note in effects.notes if note.startswith("Aliased effects"))
    assert all(group in note for group in ("A:B = C:D", "A:C = B:D", "A:D = B:C"))
