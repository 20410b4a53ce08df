"""The rules and the default masks, against the papers and docs/architecture.md."""

import numpy as np
import pytest

import structtest as st
from structtest.masking.defaults import fixed_mask
from structtest.masking.rules import make_rule

POINTS, TREE = np.random.default_rng(0).random((9, 2)), st.Tree.from_parents([-1, 0])


@pytest.mark.parametrize("mask", [st.Mask.tent(), st.Mask.tent(0.2), st.Mask.railway(0.75)])
@pytest.mark.parametrize("method", ["star", "adapt"])
@pytest.mark.parametrize("alpha", [0.05, 0.1, 0.13])
def test_the_floor_is_the_shortest_list_that_can_be_rejected(method, mask, alpha):
    fewest = make_rule(method, mask, alpha).fewest
    for n, found in ((fewest - 1, 0), (fewest, fewest)):
        if n:
            p = np.linspace(0.01, 0.1, n)
            result = getattr(st, method)(p, alpha=alpha, mask=mask, score="canonical")
            assert result.rejected.sum() == found


def test_adapts_estimate_is_one_more_than_the_highs_over_the_lows():
    rule = make_rule("adapt", st.Mask.tent(0.5), 0.1)
    assert rule.estimate(np.array([0.0, 0, 3]), np.array([0.0, 1, 8])).tolist() == [1, 1, 0.5]


def test_a_p_value_on_an_edge_is_never_low():
    mask, p = st.Mask.gap(0.25, 0.5), np.array([0.25, 0.5])
    assert mask.hides(p).tolist() == mask.is_high(p).tolist() == [False, True]
    assert mask.h(p).min() > 0
    cost, gain = make_rule("adapt", mask, 0.1).tallies(mask, p)
    assert (cost.tolist(), gain.tolist()) == ([0, 1], [0, 0])


def test_star_is_proved_only_for_a_function_of_two_values():
    masks = st.Mask.tent(), st.Accumulation.seqstep(), st.Accumulation.forwardstop()
    tent, step, smooth = (make_rule("star", x, 0.1).guarantee(7) for x in masks)
    assert tent == step and (tent.rate, tent.basis, smooth.basis) == (
        "FDR",
        "proved",
        "approximate",
    )
    assert "7 tested" in tent.family and "independent" in tent.assumptions[0]
    assert "proof has a gap" in str(smooth) and not tent.remarks


def test_stars_default_mask_is_wider_on_regions():
    lows = [fixed_mask("star", x, 9, 0.1, 1).low for x in (TREE, st.ConvexRegion(POINTS))]
    assert lows == pytest.approx([0.5, 0.7], abs=1e-4)


@pytest.mark.parametrize(
    ("structure", "gap", "highs"),
    [(TREE, True, (1, 10)), (st.Cluster(POINTS), True, (1, 10)), (st.Order(2), False, (2, 27))],
)
def test_ifwers_default_mask_has_a_gap_where_a_shape_guides_it(structure, gap, highs):
    """It may stop with one or two high p-values, and more in proportion to the root of n."""
    for n, allowed in zip((9, 160_000), highs, strict=True):
        mask = fixed_mask("ifwer", structure, n, 0.05, 1)
        assert mask.high[0] == (0.5 if gap else mask.low)
        assert 1 - (1 - 1 / (1 + mask.z)) ** allowed == pytest.approx(0.05)


def test_a_mask_that_spends_exactly_alpha_is_allowed():
    for alpha in np.arange(1, 40) / 100:
        assert make_rule("ifwer", st.Mask.tent(alpha), alpha).alpha == alpha
