"""The simulation by which the search's cutoffs are set."""

import itertools
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.random import default_rng

import structtest as st
from structtest.factorial.select import selector
from structtest.factorial.select.search import make_space

NO_ERRORS = np.zeros((len(selector._LEVELS), len(selector._CUTOFFS)))


def test_its_t_tests_are_those_of_least_squares_when_effects_are_correlated():
    rng = default_rng(0)
    x, y = rng.normal(size=(10, 3)) @ np.triu(np.ones((3, 3))), rng.normal(size=10)
    basis = np.linalg.svd(x, full_matrices=False)[0]
    space = SimpleNamespace(x=x.T @ basis, named=np.arange(3), testable=True, df=10)
    along = y @ basis
    p = selector._t_tests(space, along[None], np.array([y @ y - along @ along]))
    np.testing.assert_allclose(p[0], sm.OLS(y, x).fit().pvalues)


def test_its_noise_has_a_variance_of_one_inside_the_model_and_outside():
    space = SimpleNamespace(x=np.eye(3), df=10)
    along, outside = selector._simulate(space, np.full((9000, 3), 2.0), default_rng(0))
    assert (along.mean(), along.var(), outside.mean() / 7) == pytest.approx((2, 1, 1), abs=0.03)


@pytest.mark.parametrize(("heredity", "pairs"), [("strong", 1), ("weak", 5)])
def test_its_active_effects_obey_heredity(heredity, pairs):
    graph = st.InteractionGraph(list("ABCD"), 2, heredity=heredity)
    active = selector._active(graph, 2, 9, default_rng(0))
    assert (active[:4].sum(), active[4:].sum()) == (2, pairs)


def test_its_error_rates_are_the_false_shares_of_what_would_be_selected():
    rng = default_rng(0)
    doubts, by_rule, overall = rng.random((30, 5)), rng.random((30, 5)), rng.random(30) / 4
    true, noise = rng.random((30, 5)) < 0.5, SimpleNamespace(pvalues=lambda _: overall)
    rates = selector._rates(SimpleNamespace(doubts=doubts, by_rule=by_rule), true, noise)
    levels, cutoffs = (list(enumerate(x))[::7] for x in (selector._LEVELS, selector._CUTOFFS))
    for (i, level), (j, cutoff) in itertools.product(levels, cutoffs):
        chosen = ((doubts <= cutoff) | (by_rule <= level)) & (overall <= level)[:, None]
        shares = (chosen & ~true).sum(axis=1) / chosen.sum(axis=1).clip(1)
        assert rates[i, j] == pytest.approx(shares.mean())


@pytest.mark.parametrize(("heredity", "parent"), [("strong", 1), ("weak", 0)])
def test_an_interaction_is_no_surer_than_the_parents_that_it_needs(heredity, parent):
    graph, chances = (
        st.InteractionGraph(["A", "B"], 2, heredity=heredity),
        np.array([[0.7, 0.2, 0.9]]),
    )
    space = SimpleNamespace(x=np.eye(3), group=np.arange(3), named=np.arange(3))
    own = selector._doubts(SimpleNamespace(groups=chances, effects=chances), space, graph)[0]
    assert own[2] == own[parent]


def test_the_overall_p_value_errs_upwards_from_its_share_of_the_simulated_ones():
    def evidence(odds):
        return SimpleNamespace(
            found=SimpleNamespace(evidence=odds), by_rule=np.ones((len(odds), 1))
        )

    noise = selector._Noise(evidence(np.linspace(0, 1, selector.NULL_DRAWS)))
    excess = noise.pvalues(evidence(np.array([0.9])))[0] - 0.1
    assert 0.5 < excess / np.sqrt(0.1 / selector.NULL_DRAWS) < 1.5


def test_a_method_that_cannot_fit_all_effects_points_to_the_search():
    runs = pd.DataFrame(default_rng(0).choice([-1, 1], (12, 6)), columns=list("ABCDEF"))
    with pytest.raises(ValueError, match="at auto, lower the order, name fewer terms"):
        st.select_effects(runs.assign(y=np.arange(12.0)), "y", method="bh")


@pytest.fixture
def calibrate(monkeypatch):
    """Calibrates a 2^3 design, on few draws."""
    monkeypatch.setattr(selector, "_calibrations", {})
    monkeypatch.setattr(selector, "NULL_DRAWS", 20)
    monkeypatch.setattr(selector, "SCENARIOS", ((1, 0, 1, 3, 100), (2, 1, 4, 10, 50)))
    graph = st.InteractionGraph(list("ABC"))
    space = make_space(np.eye(6), 15, np.arange(6), graph)
    return lambda progress=None: selector._calibration(space, graph, 1, progress)[1]


def test_it_plants_effects_of_either_sign_across_each_range(calibrate, monkeypatch):
    planted, simulate, steps = [], selector._simulate, []
    monkeypatch.setattr(selector, "_simulate", lambda *x: planted.append(x[1]) or simulate(*x))
    calibrate(lambda *x: steps.append(x))
    null, weak, strong = planted
    assert not null.any() and steps == [(1, 3), (2, 3), (3, 3)]
    for sizes, count, ends in ((weak, 1, (1, 3)), (strong, 3, (4, 10))):
        own = sizes[sizes != 0]
        assert (np.count_nonzero(sizes, axis=1) == count).all() and 0.4 < np.mean(own > 0) < 0.6
        assert (np.abs(own).min(), np.abs(own).max()) == pytest.approx(ends, rel=0.05)


def cutoffs_for(calibrate, monkeypatch, *by_scenario):
    """At alpha = 0.1, if each scenario's FDR is this function of the cutoff."""
    rates = (np.tile(x(selector._CUTOFFS), (len(selector._LEVELS), 1)) for x in by_scenario)
    monkeypatch.setattr(selector, "_rates", lambda *_: next(rates))
    return calibrate()[np.isclose(selector._LEVELS, 0.1)].item()


@pytest.mark.parametrize(
    ("rates", "largest"),
    [
        ((lambda x: x / 2, lambda x: 2 * x), 0.05),  # the worse scenario decides
        ((lambda x: np.where((x > 0.02) & (x < 0.03), 1, 0),) * 2, 0.02),  # and its first excess
        ((lambda x: np.maximum(x, 0.2),) * 2, 0.2),  # the rule fills the level; this costs nothing
        ((np.zeros_like,) * 2, 0.4),  # the doubt of a hopeless effect, in a list with a mean of 0.1
    ],
)
def test_the_cutoff_is_the_largest_that_keeps_the_level(calibrate, monkeypatch, rates, largest):
    spacing = selector._CUTOFFS[-1] / selector._CUTOFFS[-2]
    assert largest / spacing < cutoffs_for(calibrate, monkeypatch, *rates) <= largest + 1e-12


def doubts(graph, group, effects, groups):
    space = SimpleNamespace(x=np.eye(len(group)), group=np.array(group), named=np.unique(group))
    found = SimpleNamespace(effects=np.array([effects]), groups=np.array([groups]))
    return selector._doubts(found, space, graph)[0]


def test_a_doubt_is_a_third_its_own_and_two_thirds_that_of_its_list():
    chances = [0.4, 1.0, 0.7]
    own = doubts(st.InteractionGraph(list("ABC"), 1), [0, 1, 2], chances, chances)
    assert own == pytest.approx([0.6 / 3 + 0.3 * 2 / 3, 0, 0.3 / 3 + 0.15 * 2 / 3])


@pytest.mark.parametrize(("shares", "named"), [((0.4, 0.6), "A:B"), ((0.3, 0.7), "C:D")])
def test_the_first_alias_is_named_unless_another_is_twice_as_likely(shares, named):
    graph = st.InteractionGraph(list("ABCD"), terms=["AB", "CD"])
    own = doubts(graph, [0, 1, 2, 3, 4, 4], [1, 1, 1, 1, *shares], [1, 1, 1, 1, 1.0, 0])
    assert list(graph.labels[~np.isnan(own)]) == [*"ABCD", named]


def test_a_main_effect_is_named_before_its_aliases():
    graph = st.InteractionGraph(list("ABC"), terms=["AB"])
    own = doubts(graph, [0, 1, 2, 2], [1, 1, 0.1, 0.9], [1, 1, 1.0, 0])
    assert np.isnan(own).tolist() == [False, False, False, True]


@pytest.mark.parametrize("heredity", ["strong", "weak"])
def test_each_data_sets_doubts_are_its_own(heredity):
    graph, rng = st.InteractionGraph(list("ABCD"), 2, heredity, terms=["AB", "CD"]), default_rng(0)
    space = SimpleNamespace(x=np.eye(6), group=np.array([0, 1, 2, 3, 4, 4]), named=np.arange(5))
    effects, groups = rng.random((2, 40, 6)) * rng.random((40, 1))
    whole = selector._doubts(SimpleNamespace(effects=effects, groups=groups), space, graph)
    alone = [doubts(graph, space.group, *x) for x in zip(effects, groups, strict=True)]
    np.testing.assert_allclose(whole, alone)


def test_a_parent_that_is_confounded_with_blocks_lends_its_own_chance():
    space = SimpleNamespace(x=np.diag([0, 1, 1]), group=np.arange(3), named=np.array([1, 2]))
    found = SimpleNamespace(effects=np.array([[0.6, 1, 0.9]]), groups=np.array([[0, 1, 0.9]]))
    own = selector._doubts(found, space, st.InteractionGraph(list("AB")))[0]
    assert own[1:] == pytest.approx([0, 0.4 / 3 + 0.2 * 2 / 3]) and np.isnan(own[0])


def test_the_overall_test_is_the_better_of_two_and_no_worse_than_bonferronis():
    def evidence(odds, by_rule):
        return SimpleNamespace(found=SimpleNamespace(evidence=odds), by_rule=by_rule)

    n, rng = selector.NULL_DRAWS, default_rng(0)
    noise = selector._Noise(evidence(rng.random(n), np.c_[rng.random(n), np.ones(n)]))
    p = noise.pvalues(evidence(np.array([0, 0, 2.0]), np.array([[1e-6, 1], [1, 0.3], [1, 1]])))
    assert p[0] == 2e-6 and 1 / n <= p[2] <= 2 / n
    assert p[1] == pytest.approx(1 - 0.7**2, abs=0.05)


def test_a_calibration_is_repeatable_and_belongs_to_its_design(calibrate, monkeypatch):
    graph, seen = st.InteractionGraph(list("ABC")), []
    monkeypatch.setattr(selector, "_rates", lambda *x: seen.append(x) or NO_ERRORS)
    aliased = make_space(np.eye(5)[[0, 1, 2, 3, 4, 0]], 15, np.array([0, 1, 2, 3, 4, 0]), graph)
    for space in (aliased, aliased, aliased._replace(df=9), aliased._replace(x=2 * aliased.x)):
        selector._calibration(space, graph, 1, None)
    selector._calibrations.clear()
    selector._calibration(aliased, graph, 1, None)
    assert len(seen) == 4 * len(selector.SCENARIOS)
    (_, true, noise), (_, again, same) = seen[0], seen[-2]
    assert np.array_equal(true, again) and np.array_equal(noise._odds, same._odds)
    assert len(noise._odds) == selector.NULL_DRAWS
    assert np.array_equal(true[:, 0], true[:, 5]) and (true[:, :5].sum(axis=1) == 1).all()


def test_an_alias_without_a_doubt_is_never_counted_as_selected():
    evidence = SimpleNamespace(doubts=np.array([[0, np.nan]]), by_rule=np.zeros((1, 2)))
    noise = SimpleNamespace(pvalues=lambda _: np.zeros(1))
    assert not selector._rates(evidence, np.array([[True, False]]), noise).any()


def test_a_square_can_be_active_on_its_one_parent():
    graph = st.InteractionGraph(["A"], squares=["A"])
    assert selector._active(graph, 1, 1, default_rng(0)).all()
