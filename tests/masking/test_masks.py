import math

import numpy as np
import pytest
from scipy import stats

import structtest as st
from structtest.masking.defaults import fixed_mask
from structtest.masking.rules import make_rule

UNIFORM = (np.arange(2_000_000) + 0.5) / 2_000_000
ACCUMULATIONS = {
    "tent": st.Mask.tent(0.3),
    "railway": st.Mask.railway(0.7),
    "seqstep": st.Accumulation.seqstep(0.6),
    "forwardstop": st.Accumulation.forwardstop(),
    "hingeexp": st.Accumulation.hingeexp(0.5),
    "linear": st.Accumulation(lambda p: 2 * p),
    "unbounded": st.Accumulation(lambda p: -math.log(1 - p)),
}


@pytest.mark.parametrize("name", ACCUMULATIONS)
def test_h_has_mean_one_given_the_masked_value(name):
    mask = ACCUMULATIONS[name]
    masked = mask.conceal(UNIFORM)
    groups = np.array_split(mask.h(UNIFORM)[np.argsort(masked)], 50)
    np.testing.assert_allclose([group.mean() for group in groups], 1, atol=2e-3)


def test_masks_match_the_papers_formulas():
    p = np.array([0.05, 0.3, 0.55, 0.91, 1.0])
    close = np.testing.assert_allclose
    close(st.Mask.tent(0.1).conceal(p), np.minimum(p, (1 - p) / 9), atol=1e-7)
    close(st.Mask.railway(0.1).conceal(p), np.where(p < 0.1, p, (p - 0.1) / 9), atol=1e-7)
    close(st.Mask.gap(0.1, 0.5).conceal(p), [0.05, 0.3, 0.09, 0.018, 0], atol=1e-7)
    close(st.Mask.gap(0.1, 0.5, "railway").conceal(p), [0.05, 0.3, 0.01, 0.082, 0.1], atol=1e-7)
    # For h(p) = 2p, H(p) = p^2 - p is symmetric about a half.
    close(ACCUMULATIONS["linear"].conceal(p), np.minimum(p, 1 - p), atol=1e-6)


def test_a_visible_value_is_charged_in_full():
    mask = st.Mask.gap(0.2, 0.6)
    assert mask.h(np.array([0.1, 0.4, 0.9])).tolist() == [0, 1.5, 1.5]


@pytest.mark.parametrize("name", ACCUMULATIONS)
def test_low_bits_do_not_tell_a_mirror_from_a_plain_value(name):
    mask = ACCUMULATIONS[name]
    low = np.random.default_rng(0).uniform(1e-4, mask.low, 5000)
    assert np.mean(mask.conceal(low) == mask.conceal(mask.mirror(low))) > 0.999


@pytest.mark.parametrize("k", [1, 2, 5])
def test_the_ifwer_estimate_is_a_negative_binomial_tail(k):
    highs = np.arange(6.0)
    estimate = make_rule("ifwer", st.Mask.gap(0.01, 0.5), 0.2, k).estimate(highs, highs)
    np.testing.assert_allclose(estimate, stats.nbinom.sf(k - 1, highs + 1, 0.5 / 0.51))


@pytest.mark.parametrize(("alpha", "k"), [(0.01, 1), (0.05, 1), (0.2, 1), (0.05, 3)])
@pytest.mark.parametrize("structure", [st.Order(1), st.Tree.from_parents([-1])])
def test_the_default_ifwer_mask_wastes_no_level(alpha, k, structure):
    rule = make_rule("ifwer", fixed_mask("ifwer", structure, 5000, alpha, k), alpha, k)
    estimates = rule.estimate(np.arange(100.0), np.zeros(100))
    assert estimates[estimates <= alpha].max() == pytest.approx(alpha, rel=1e-6)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: st.Mask(0.6, (0.5, 1)), "low <= lam"),
        (lambda: st.Mask(0.1, (0.5, 0.5)), "lam < nu"),
        (lambda: st.Mask(0.1, (0.5, 1.5)), "nu <= 1"),
        (lambda: st.Mask.tent(1.0), "p_star"),
        (lambda: st.Accumulation(lambda p: 2 - 2 * p), "non-decreasing"),
        (lambda: st.Accumulation(lambda p: p), "integrate to 1"),
        (lambda: st.ifwer([0.01], mask=st.Mask.tent(0.5)), "can never reject"),
        (lambda: st.adapt([0.01], mask=st.Accumulation.forwardstop()), "only star"),
    ],
)
def test_bad_masks_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_a_users_function_is_followed_closely():
    """For h(p) = 2p, H(p) = p^2 - p is symmetric: the mirror of p is 1 - p, at even odds."""
    own, p = st.Accumulation(lambda p: 2 * p), np.array([0.03, 0.2, 0.41])
    np.testing.assert_allclose(own.h(p), 2 * p, atol=2e-3)
    np.testing.assert_allclose(own.mirror(p), 1 - p, atol=2e-3)
    np.testing.assert_allclose(own.odds(p), 1, atol=0.02)
    assert (own.low, *own.high) == pytest.approx((0.5, 0.5, 1), abs=2e-3)


def test_steps_are_normalised_and_their_odds_are_those_of_the_widths():
    own = st.Accumulation.from_steps([0, 0.25, 1], [0, 2])
    assert own.h(np.array([0.1, 0.5])) == pytest.approx([0, 4 / 3])
    assert own.odds(np.array([0.1, 0.25])) == pytest.approx([3, 3])
    assert st.Accumulation.seqstep(0.25).heights == pytest.approx(own.heights)


def test_hingeexp_is_the_function_of_its_paper():
    own, p = st.Accumulation.hingeexp(), np.array([0.1, 0.49, 0.6, 0.75, 0.9])
    np.testing.assert_allclose(own.h(p), 2 * np.log(1 / (2 * (1 - p))).clip(0) / 0.99, atol=0.01)


@pytest.mark.parametrize(
    "h", [lambda p: 4 * p - 1, lambda p: math.nan, lambda p: math.log(p - 0.5)]
)
def test_a_function_that_is_negative_or_undefined_is_refused(h):
    with pytest.raises(ValueError, match=r"non-negative|domain|positive"):
        st.Accumulation(h)


@pytest.mark.parametrize(
    ("method", "options", "rate"),
    [(st.adapt, {}, "FDR"), (st.ifwer, {}, "FWER"), (st.ifwer, {"k": 2}, "k-FWER")],
)
def test_a_guarantee_names_its_rate_its_family_and_its_assumption(method, options, rate):
    told = method(np.random.default_rng(0).random(70), alpha=0.2, **options).guarantee
    assert told.startswith(rate) and "70 tested hypotheses" in told and "independent" in told


def test_an_error_inside_the_range_is_the_users_own():
    with pytest.raises(ZeroDivisionError):
        st.Accumulation(lambda p: 1 / int(p > 0.5))


def test_the_defaults_split_at_a_half():
    assert [x().low for x in (st.Mask.tent, st.Mask.railway, st.Mask.capped)] == [0.5] * 3
    assert st.Mask.capped().high == (0.5, 0.99)


def test_seqstep_is_the_tent():
    step, tent, p = st.Accumulation.seqstep(), st.Mask.tent(), np.array([0, 0.1, 0.5, 0.8, 1])
    assert (step.ceiling, step.two_valued, step.low, step.high) == (2, True, 0.5, (0.5, 1))
    for name in ("h", "hides", "conceal"):
        assert getattr(step, name)(p) == pytest.approx(getattr(tent, name)(p))


def test_uneven_steps_pair_points_of_equal_area_and_leave_a_step_of_one_visible():
    """h - 1 is -1, -1/2, 0 and 3/2, so H is -0.25 at both 0.3 and 1 - 1/6."""
    own = st.Accumulation.from_steps([0, 0.2, 0.4, 0.8, 1], [0, 0.5, 1, 2.5])
    assert (own.ceiling, own.two_valued, own.low, own.high) == (2.5, False, 0.4, (0.8, 1))
    assert own.hides(np.array([0.39, 0.4, 0.79, 0.8])).tolist() == [True, False, False, True]
    assert own.conceal(np.array([0.3, 5 / 6, 0.5])) == pytest.approx([0.3, 0.3, 0.5])
    assert own.mirror(np.array([0.3])) == pytest.approx(5 / 6)


def test_an_unbounded_function_is_cut_off_as_forwardstop_is():
    own, p = st.Accumulation(lambda p: -math.log(1 - p)), np.array([0.1, 0.5, 0.98, 0.999])
    expected = -np.log(1 - p.clip(max=0.99)) / 0.99
    for mask in (own, st.Accumulation.forwardstop()):
        assert mask.h(p) == pytest.approx(expected, rel=2e-3)


def test_a_mirror_stays_in_the_high_interval():
    assert st.Mask(0.2, (0.5, 0.9)).mirror(np.array([-1, 1])).tolist() == [0.9, 0.5]


def test_a_users_function_may_be_flat_and_start_at_zero():
    own = st.Accumulation(lambda p: 2 * (p > 0.5))
    assert (own.two_valued, own.low, own.ceiling) == (True, 0.5, 2)
