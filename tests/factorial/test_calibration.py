"""The simulation by which the search's cutoffs are set."""

import itertools
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.random import default_rng

import structtest as st
from structtest.factorial.select import calibration, selector
from structtest.factorial.select.calibration import Scenario
from structtest.factorial.select.evidence import _scores, _t_tests
from structtest.factorial.select.space import Responses, make_space

NO_ERRORS = np.zeros((len(calibration.ALPHAS), len(calibration._CUTOFFS)))


def scenario(**changes):
    return calibration.SCENARIOS[0]._replace(**changes)


def test_its_t_tests_are_those_of_least_squares_when_effects_are_correlated():
    rng = default_rng(0)
    x, y = rng.normal(size=(10, 3)) @ np.triu(np.ones((3, 3))), rng.normal(size=10)
    basis = np.linalg.svd(x, full_matrices=False)[0]
    space = make_space(x.T @ basis, 10, np.arange(3), st.InteractionGraph(list("ABC"), 1))
    along = y @ basis
    p = _t_tests(space, Responses(along[None], np.array([y @ y - along @ along])))
    np.testing.assert_allclose(p[0], sm.OLS(y, x).fit().pvalues)


def test_its_noise_has_a_variance_of_one_inside_the_model_and_outside():
    space = make_space(np.eye(3), 10, np.arange(3), st.InteractionGraph(list("ABC"), 1))
    along, outside = calibration._simulate(space, np.full((9000, 3), 2.0), default_rng(0))
    assert (along.mean(), along.var(), outside.mean() / 7) == pytest.approx((2, 1, 1), abs=0.03)


@pytest.mark.parametrize(("heredity", "pairs"), [("strong", 1), ("weak", 5)])
def test_its_active_effects_obey_heredity(heredity, pairs):
    graph = st.InteractionGraph(list("ABCD"), 2, heredity=heredity)
    active = calibration._draw_active(
        graph, scenario(n_factors=2, n_interactions=9), default_rng(0)
    )
    assert (active[:4].sum(), active[4:].sum()) == (2, pairs)


def test_its_error_rates_are_the_false_shares_of_what_would_be_selected():
    rng = default_rng(0)
    scores, by_rule, overall = rng.random((30, 5)), rng.random((30, 5)), rng.random(30) / 4
    true, noise = rng.random((30, 5)) < 0.5, SimpleNamespace(pvalues=lambda _: overall)
    rates = calibration._false_discovery_rates(
        SimpleNamespace(scores=scores, by_rule=by_rule), true, noise
    )
    levels, cutoffs = (list(enumerate(x))[::7] for x in (calibration.ALPHAS, calibration._CUTOFFS))
    for (i, level), (j, cutoff) in itertools.product(levels, cutoffs):
        chosen = ((scores <= cutoff) | (by_rule <= level)) & (overall <= level)[:, None]
        shares = (chosen & ~true).sum(axis=1) / chosen.sum(axis=1).clip(1)
        assert rates[i, j] == pytest.approx(shares.mean())


@pytest.mark.parametrize(("heredity", "parent"), [("strong", 1), ("weak", 0)])
def test_an_interaction_is_no_surer_than_the_parents_that_it_needs(heredity, parent):
    graph, chances = (
        st.InteractionGraph(["A", "B"], 2, heredity=heredity),
        np.array([[0.7, 0.2, 0.9]]),
    )
    space = make_space(np.eye(3), 10, np.arange(3), graph)
    values = _scores(SimpleNamespace(groups=chances, effects=chances), space, graph)[0]
    assert values[2] == values[parent]


def test_the_overall_p_value_errs_upwards_from_its_share_of_the_simulated_ones():
    def evidence(odds):
        return SimpleNamespace(
            posterior=SimpleNamespace(log_odds=odds), by_rule=np.ones((len(odds), 1))
        )

    noise = calibration.OverallTest(evidence(np.linspace(0, 1, calibration.NULL_DRAWS)))
    excess = noise.pvalues(evidence(np.array([0.9])))[0] - 0.1
    assert 0.5 < excess / np.sqrt(0.1 / calibration.NULL_DRAWS) < 1.5


def test_a_method_that_cannot_fit_all_effects_points_to_the_search():
    runs = pd.DataFrame(default_rng(0).choice([-1, 1], (12, 6)), columns=list("ABCDEF"))
    with pytest.raises(ValueError, match="at auto, lower the order, name fewer terms"):
        st.select_effects(runs.assign(y=np.arange(12.0)), "y", method="bh")


@pytest.fixture
def calibrate(monkeypatch):
    """Calibrates a 2^3 design, on few draws."""
    monkeypatch.setattr(calibration, "_remembered", {})
    monkeypatch.setattr(calibration, "NULL_DRAWS", 20)
    weak = Scenario(n_factors=1, n_interactions=0, least_t=1, most_t=3, n_draws=100)
    strong = Scenario(n_factors=2, n_interactions=1, least_t=4, most_t=10, n_draws=50)
    monkeypatch.setattr(calibration, "SCENARIOS", (weak, strong))
    graph = st.InteractionGraph(list("ABC"))
    space = make_space(np.eye(6), 15, np.arange(6), graph)
    return lambda progress=None: calibration.calibration_for(space, graph, 1, progress).cutoffs


def test_it_plants_effects_of_either_sign_across_each_range(calibrate, monkeypatch):
    planted, simulate, steps = [], calibration._simulate, []
    monkeypatch.setattr(calibration, "_simulate", lambda *x: planted.append(x[1]) or simulate(*x))
    calibrate(lambda *x: steps.append(x))
    null, weak, strong = planted
    assert not null.any() and steps == [(1, 3), (2, 3), (3, 3)]
    for sizes, count, ends in ((weak, 1, (1, 3)), (strong, 3, (4, 10))):
        values = sizes[sizes != 0]
        assert (np.count_nonzero(sizes, axis=1) == count).all() and 0.4 < np.mean(values > 0) < 0.6
        assert (np.abs(values).min(), np.abs(values).max()) == pytest.approx(ends, rel=0.05)


def cutoffs_for(calibrate, monkeypatch, *by_scenario):
    """At alpha = 0.1, if each scenario's FDR is this function of the cutoff."""
    rates = (np.tile(x(calibration._CUTOFFS), (len(calibration.ALPHAS), 1)) for x in by_scenario)
    monkeypatch.setattr(calibration, "_false_discovery_rates", lambda *_: next(rates))
    return calibrate()[np.isclose(calibration.ALPHAS, 0.1)].item()


@pytest.mark.parametrize(
    ("rates", "largest"),
    [
        ((lambda x: x / 2, lambda x: 2 * x), 0.05),  # the worse scenario decides
        ((lambda x: np.where((x > 0.02) & (x < 0.03), 1, 0),) * 2, 0.02),  # and its first excess
        ((lambda x: np.maximum(x, 0.2),) * 2, 0.2),  # the rule fills the level; this costs nothing
        ((np.zeros_like,) * 2, 0.4),  # the score of a hopeless effect, in a list with a mean of 0.1
    ],
)
def test_the_cutoff_is_the_largest_that_keeps_the_level(calibrate, monkeypatch, rates, largest):
    spacing = calibration._CUTOFFS[-1] / calibration._CUTOFFS[-2]
    assert largest / spacing < cutoffs_for(calibrate, monkeypatch, *rates) <= largest + 1e-12


def scores(graph, group, effects, groups):
    space = make_space(np.eye(len(group)), 10, np.array(group), graph)
    found = SimpleNamespace(effects=np.array([effects]), groups=np.array([groups]))
    return _scores(found, space, graph)[0]


def test_a_score_is_a_third_its_own_and_two_thirds_that_of_its_list():
    chances = [0.4, 1.0, 0.7]
    values = scores(st.InteractionGraph(list("ABC"), 1), [0, 1, 2], chances, chances)
    assert values == pytest.approx([0.6 / 3 + 0.3 * 2 / 3, 0, 0.3 / 3 + 0.15 * 2 / 3])


@pytest.mark.parametrize(("shares", "named"), [((0.4, 0.6), "A:B"), ((0.3, 0.7), "C:D")])
def test_the_first_alias_is_named_unless_another_is_twice_as_likely(shares, named):
    graph = st.InteractionGraph(list("ABCD"), terms=["AB", "CD"])
    values = scores(graph, [0, 1, 2, 3, 4, 4], [1, 1, 1, 1, *shares], [1, 1, 1, 1, 1.0, 0])
    assert list(graph.labels[~np.isnan(values)]) == [*"ABCD", named]


def test_a_main_effect_is_named_before_its_aliases():
    graph = st.InteractionGraph(list("ABC"), terms=["AB"])
    values = scores(graph, [0, 1, 2, 2], [1, 1, 0.1, 0.9], [1, 1, 1.0, 0])
    assert np.isnan(values).tolist() == [False, False, False, True]


@pytest.mark.parametrize("heredity", ["strong", "weak"])
def test_each_data_sets_scores_are_its_own(heredity):
    graph, rng = st.InteractionGraph(list("ABCD"), 2, heredity, terms=["AB", "CD"]), default_rng(0)
    space = make_space(np.eye(6), 10, np.array([0, 1, 2, 3, 4, 4]), graph)
    effects, groups = rng.random((2, 40, 6)) * rng.random((40, 1))
    whole = _scores(SimpleNamespace(effects=effects, groups=groups), space, graph)
    alone = [scores(graph, space.group, *x) for x in zip(effects, groups, strict=True)]
    np.testing.assert_allclose(whole, alone)


def test_a_parent_that_is_confounded_with_blocks_lends_its_own_chance():
    graph = st.InteractionGraph(list("AB"))
    space = make_space(np.diag([0, 1, 1]), 10, np.arange(3), graph)
    found = SimpleNamespace(effects=np.array([[0.6, 1, 0.9]]), groups=np.array([[0, 1, 0.9]]))
    values = _scores(found, space, graph)[0]
    assert values[1:] == pytest.approx([0, 0.4 / 3 + 0.2 * 2 / 3]) and np.isnan(values[0])


def test_the_overall_test_is_the_better_of_two_and_no_worse_than_bonferronis():
    def evidence(odds, by_rule):
        return SimpleNamespace(posterior=SimpleNamespace(log_odds=odds), by_rule=by_rule)

    n, rng = calibration.NULL_DRAWS, default_rng(0)
    noise = calibration.OverallTest(evidence(rng.random(n), np.c_[rng.random(n), np.ones(n)]))
    p = noise.pvalues(evidence(np.array([0, 0, 2.0]), np.array([[1e-6, 1], [1, 0.3], [1, 1]])))
    assert p[0] == 2e-6 and 1 / n <= p[2] <= 2 / n
    assert p[1] == pytest.approx(1 - 0.7**2, abs=0.05)


def test_a_calibration_is_repeatable_and_belongs_to_its_design(calibrate, monkeypatch):
    graph, seen = st.InteractionGraph(list("ABC")), []
    monkeypatch.setattr(
        calibration, "_false_discovery_rates", lambda *x: seen.append(x) or NO_ERRORS
    )
    aliased = make_space(np.eye(5)[[0, 1, 2, 3, 4, 0]], 15, np.array([0, 1, 2, 3, 4, 0]), graph)
    for space in (
        aliased,
        aliased,
        aliased._replace(df=9),
        aliased._replace(directions=2 * aliased.directions),
    ):
        calibration.calibration_for(space, graph, 1, None)
    calibration._remembered.clear()
    calibration.calibration_for(aliased, graph, 1, None)
    assert len(seen) == 4 * len(calibration.SCENARIOS)
    (_, true, noise), (_, again, same) = seen[0], seen[-2]
    assert np.array_equal(true, again) and np.array_equal(noise._null_log_odds, same._null_log_odds)
    assert len(noise._null_log_odds) == calibration.NULL_DRAWS
    assert np.array_equal(true[:, 0], true[:, 5]) and (true[:, :5].sum(axis=1) == 1).all()


def test_an_alias_without_a_score_is_never_counted_as_selected():
    evidence = SimpleNamespace(scores=np.array([[0, np.nan]]), by_rule=np.zeros((1, 2)))
    noise = SimpleNamespace(pvalues=lambda _: np.zeros(1))
    assert not calibration._false_discovery_rates(evidence, np.array([[True, False]]), noise).any()


def test_a_square_can_be_active_on_its_one_parent():
    graph = st.InteractionGraph(["A"], squares=["A"])
    assert calibration._draw_active(
        graph, scenario(n_factors=1, n_interactions=1), default_rng(0)
    ).all()


def test_the_basis_of_the_simulation_is_fixed_by_the_columns_products():
    # Gram-Schmidt's coordinates are the Cholesky factor, which no rounding can turn.
    runs = pd.DataFrame(default_rng(0).choice([-1, 1], (9, 3)), columns=[*"ABC"])
    model = st.select_effects(runs.assign(y=range(9)), "y", order=1, method="bh")._model.model
    space, _ = selector._reduce(model, np.arange(9.0))
    np.testing.assert_allclose(space.directions, np.linalg.cholesky(runs.corr()), atol=1e-12)
