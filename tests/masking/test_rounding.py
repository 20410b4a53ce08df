"""Rounded p-values are spread over the cells that their definition gives."""

import numpy as np
import pandas as pd
import pytest
from cases import assert_controlled, signals_first
from scipy import special, stats

import structtest as st
from structtest.masking.rounding import unround

UNIFORM = np.random.default_rng(0).random(20_000)


def printed(form, values):
    return np.array([float(format(x, form)) for x in values])


def spread(p):
    p = np.asarray(p, float)
    return unround(p, pd.RangeIndex(len(p))).p


ROUNDINGS = {
    "two decimals": lambda p: p.round(2),
    "two digits": lambda p: printed(".2g", p),
    "z": lambda p: 2 * special.ndtr(special.ndtri(p / 2).round(1)),
    "logarithm": lambda p: 10 ** np.log10(p).round(2),
    "floor": lambda p: np.maximum(p.round(3), 0.01),
}


@pytest.mark.parametrize("name", ROUNDINGS)
def test_rounded_nulls_become_uniform_again(name):
    p = spread(ROUNDINGS[name](UNIFORM))
    assert len(np.unique(p)) == len(p)
    assert stats.kstest(p, "uniform").pvalue > 0.01
    assert np.count_nonzero(p < 0.003) == pytest.approx(60, abs=25)
    assert np.count_nonzero(p > 0.997) == pytest.approx(60, abs=25)


@pytest.mark.parametrize(("value", "ends"), [(0, (0, 0.05)), (0.2, (0.15, 0.25)), (1, (0.95, 1))])
def test_a_run_fills_its_cell_evenly(value, ends):
    p = UNIFORM.round(1)
    run = spread(p)[p == value]
    assert stats.kstest(run, stats.uniform(ends[0], ends[1] - ends[0]).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    "p",
    [
        UNIFORM,
        [],
        [0.01, 0.2, np.nan, 0.75],
        np.append(np.full(40, 1e-9), UNIFORM[:500]),
        np.append(np.zeros(40), UNIFORM[:2000]),
        np.append(np.ones(200), UNIFORM[:500]),
    ],
    ids=["untied", "empty", "typed", "tied signals", "underflow", "spike at one"],
)
def test_a_table_whose_nulls_are_not_rounded_is_left_alone(p):
    np.testing.assert_array_equal(spread(p), p)
    assert st.adapt(p, score="canonical").claim.basis == "proved"


def test_values_that_floating_point_split_share_a_cell():
    p = UNIFORM.round(2)
    split = p * (1 - 1e-14 * np.random.default_rng(1).integers(3, size=len(p)))
    np.testing.assert_allclose(spread(split), spread(p), atol=1e-12)


def test_in_a_short_table_a_tied_signal_stays_one():
    p = spread([0.001, 0.001, 0.4, 0.4, 0.9])
    assert (p[:2] <= 0.002).all()
    np.testing.assert_allclose(p[2:], [0.4, 0.4, 0.9], atol=0.01)


def test_the_smallest_null_is_not_made_smaller_on_average():
    tables = np.random.default_rng(2).random((3000, 50))
    tables[:, 0] = tables[:, 1]
    labels = np.arange(tables.size).reshape(tables.shape)
    least = [unround(p, pd.Index(own)).p.min() for p, own in zip(tables, labels, strict=True)]
    assert_controlled(np.array(least) < 0.05 / 50, 0.05)


def test_a_spike_among_rounded_values_fills_its_cell_and_the_rest_stays():
    p = np.append(UNIFORM.round(2), np.ones(5000))
    assert np.count_nonzero((spread(p) > 0.995) & (spread(p) < 1)) == pytest.approx(100, abs=30)


def test_the_spread_follows_the_labels_and_not_the_rows():
    p = UNIFORM[:500].round(2)
    labels = pd.Index([f"g{k}" for k in range(500)])
    np.testing.assert_array_equal(unround(p, labels).p, unround(p[::-1], labels[::-1]).p[::-1])


def test_the_blur_of_untied_digits_keeps_the_order_of_the_masked_values():
    p = np.random.default_rng(3).choice(np.arange(1, 10_000), 200, replace=False) / 10_000
    mask = st.Mask(0.4, (0.45, 1.0))
    hidden = mask.hides(p)
    shown = st.Analysis(p, mask=mask).view.values[hidden]
    exact = mask.conceal(p)[hidden]
    assert (np.diff(exact[np.argsort(shown)]) >= 0).all()
    assert (shown != exact).all()


@pytest.mark.parametrize("method", ["star", "adapt", "ifwer"])
def test_a_call_and_an_analysis_agree_and_report_the_users_own_values(method):
    p = signals_first(np.random.default_rng(0), 1500, mean=3.5).round(3)
    options = {"covariates": np.arange(1500), "alpha": 0.1}
    result = getattr(st, method)(p, **options)
    by_hand = st.Analysis(p, method=method, **options).run().result()
    assert result.discoveries == by_hand.discoveries != []
    np.testing.assert_array_equal(result.to_frame()["pvalue"], p)
    assert result.claim.basis == by_hand.claim.basis == "approximate"
    assert any("are tied" in note for note in result.notes)


def test_a_score_that_peels_the_ties_first_gains_nothing():
    def untied(view):
        _, run, sizes = np.unique(view.values, return_inverse=True, return_counts=True)
        return -1.0 * sizes[run]

    tables = np.random.default_rng(4).random((20, 1500))
    runs = [st.adapt(printed(".2g", p), mask=st.Mask.tent(0.1), score=untied) for p in tables]
    assert_controlled([run.rejected.any() for run in runs], 0.1)


def test_a_new_constraint_shows_the_same_spread_values():
    p = pd.Series(UNIFORM[:300].round(2))
    analysis = st.Analysis(p)
    before = analysis.view.values
    analysis.restructure(st.Order(p.index[::-1]))
    np.testing.assert_array_equal(analysis.view.values, before[::-1])


def test_a_new_constraint_keeps_the_blur():
    p = np.random.default_rng(3).choice(np.arange(1, 10_000), 200, replace=False) / 10_000
    analysis = st.Analysis(p)
    analysis.restructure(st.Order(200))
    steps = analysis.view.values[analysis.view.hidden] * 10_000
    assert np.mean(np.abs(steps - steps.round()) < 0.002) < 0.05


@pytest.mark.parametrize(
    ("engine", "decimals", "too_few"),
    [(st.ifwer, 3, True), (st.adapt, 3, False), (st.adapt, 1, True)],
)
def test_too_few_digits_for_the_error_rate_are_named(engine, decimals, too_few):
    p = signals_first(np.random.default_rng(0), 2000, share=0.1, mean=4).round(decimals)
    result = engine(p, alpha=0.1, score="canonical")
    assert any("too few digits" in note for note in result.notes) == too_few


def test_the_guards_see_the_raw_values():
    with pytest.warns(st.AssumptionWarning, match="coarse"):
        st.adapt(UNIFORM[:500].round(1), score="canonical")


def test_clumps_among_smooth_values_draw_a_warning():
    p = np.append(UNIFORM[:2000], UNIFORM[2000:4000].round(2))
    with pytest.warns(st.AssumptionWarning, match="clumps"):
        st.ifwer(p, score="canonical")


def test_knockoff_statistics_that_tie_keep_their_proof():
    w = np.random.default_rng(0).integers(-5, 9, 300)
    assert st.knockoffs(w, score="canonical").claim.basis == "proved"


def test_a_short_table_with_two_digits_keeps_the_level_of_the_default_fold():
    """Unspread, 0.25, 0.5, 0.75 and 1 would be visible, and the smallest lows have no mirrors."""
    p = np.array([0.0031, 0.13, 0.25, 0.5, 0.61, 0.75, 0.88])
    assert st.Analysis(p, method="adapt").view.hidden.all()
    assert st.adapt(p).claim.basis == "approximate"
    assert st.adapt(p, mask=st.Mask.tent()).claim.basis == "proved"


def test_single_precision_does_not_show_the_bit():
    view = st.Analysis(UNIFORM[:500].astype(np.float32), method="adapt").view
    on_the_grid = view.values * 2**27 % 1 == 0
    assert on_the_grid[UNIFORM[:500] > 0.5].mean() < 0.5
