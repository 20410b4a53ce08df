import numpy as np
import pandas as pd
import pytest
from scipy import stats

import structtest as st
from structtest.masking.rounding import blurred, rounding_steps

RNG = np.random.default_rng(0)
SMOOTH = np.append(RNG.random(600), 10 ** -RNG.uniform(1, 6, 600))
DECADE = np.floor(np.log10(SMOOTH))


def printed(form, values=SMOOTH):
    return np.array([float(format(x, form)) for x in values])


@pytest.mark.parametrize("decimals", [1, 2, 4, 7])
def test_a_number_of_decimals_is_one_step_for_all(decimals):
    p = printed(f".{decimals}f")
    assert rounding_steps(p)[p < 1] == pytest.approx(10.0**-decimals, rel=1e-9, abs=0)


@pytest.mark.parametrize("digits", [2, 3, 6])
def test_significant_digits_give_each_decade_its_own_step(digits):
    p = printed(f".{digits}g")
    step = 10 ** (np.floor(np.log10(p)) + 1 - digits)
    assert rounding_steps(p)[p < 1] == pytest.approx(step[p < 1], rel=1e-9, abs=0)


def test_small_values_that_are_printed_in_full_have_no_step():
    p = np.where(SMOOTH > 0.01, printed(".3f"), SMOOTH)
    steps = rounding_steps(p)
    assert not steps[p < 0.01].any() and steps[(p >= 0.01) & (p < 1)] == pytest.approx(0.001)


def test_a_few_unrounded_values_do_not_hide_the_grid():
    p = np.append(np.arange(10, 100) / 100, SMOOTH[SMOOTH > 0.1][:40])
    assert rounding_steps(p) == pytest.approx(0.01)


@pytest.mark.parametrize(("total", "form"), [(7, ""), (999, ""), (1001, ".6f"), (20_001, "")])
def test_counts_of_permutations_have_the_step_of_one_count(total, form):
    p = printed(form, np.random.default_rng(1).integers(1, total, 400) / total)
    assert rounding_steps(p) == pytest.approx(1 / total)


@pytest.mark.parametrize(
    "p", [SMOOTH, SMOOTH[:3], [0.0, 1.0], [1.234567891234e-310, 0.123456789123]]
)
def test_unrounded_values_are_left_alone(p):
    p = np.array(p)
    assert np.array_equal(blurred(p, st.Mask.tent(0.5), pd.RangeIndex(len(p))), p)


@pytest.mark.parametrize(("value", "ends"), [(0, (0, 0.1)), (0.2, (0.1, 0.2)), (0.9, (0.8, 0.9))])
def test_a_rounded_value_is_spread_evenly_over_its_step(value, ends):
    p = np.append(np.full(4000, value), np.arange(11) / 10)
    moved = blurred(p, st.Mask.tent(0.5), pd.RangeIndex(len(p)))[:4000]
    assert ends[0] <= moved.min() and moved.max() <= ends[1]
    assert stats.kstest(moved, stats.uniform(ends[0], 0.1).cdf).pvalue > 0.01


@pytest.mark.parametrize("mask", [st.Mask.tent(0.5), st.Mask.tent(0.04), st.Mask.gap(0.25, 0.65)])
def test_blurring_changes_neither_a_hidden_bit_nor_a_visible_value(mask):
    p = np.tile(np.arange(11) / 10, 50)
    moved = blurred(p, mask, pd.RangeIndex(len(p)))
    assert np.array_equal(moved < mask.low, p < mask.low)
    assert np.array_equal(mask.is_high(moved), mask.is_high(p))
    assert np.array_equal(moved[~mask.hides(p)], p[~mask.hides(p)])


def test_the_blur_follows_the_labels_and_not_the_rows():
    p, labels = np.arange(1, 10) / 10, pd.Index(list("abcdefghi"))
    forwards, backwards = (blurred(p[::k], st.Mask.tent(), labels[::k]) for k in (1, -1))
    assert np.array_equal(forwards, backwards[::-1])
