"""Each doubt about a model of the noise, on patches whose powers are set by hand."""

from types import SimpleNamespace

import numpy as np
import pytest

from structtest.wavelets import diagnosis
from structtest.wavelets.noise import Noise
from structtest.wavelets.patches import FINE, MIDDLE, Patches


def patches(fine, middle, floor_ratio=1):
    rings = {FINE: np.c_[fine], MIDDLE: np.c_[middle]}
    quiet = SimpleNamespace(ring=lambda _: np.ones((9, 9)))
    return SimpleNamespace(floor_ratio=floor_ratio, quiet=quiet, ring=rings.get)


@pytest.mark.parametrize(("trust", "doubted"), [(0, True), (0.3, True), (0.5, False), (1, False)])
def test_grain_is_a_doubt_as_far_as_the_model_leaves_it_out(trust, doubted):
    """The model takes a root of the floor's ninefold excess, and may miss it fourfold."""
    assert bool(diagnosis.doubt(patches(np.ones(9), np.ones(9), 9), trust, True)) == doubted


def test_patches_with_detail_do_not_make_the_noise_uneven():
    fine = np.linspace(1, 9, 20)
    assert "from 1.34 to 2.86" in diagnosis.doubt(patches(fine, fine), 1, True)
    assert diagnosis.doubt(patches(fine, 2 * fine), 1, True) is None
    mostly = np.where(np.arange(20) % 5 < 2, fine, 4 * fine)
    assert diagnosis.doubt(patches(fine, mostly), 1, True) is None


def test_a_given_sigma_is_doubted_only_well_below_the_estimate():
    assert "well above the given sigma of 7" in diagnosis.with_given_sigma(Noise(10, 99), 7).doubt
    assert diagnosis.with_given_sigma(Noise(10, 99), 8).doubt is None


def test_heavy_tails_are_sought_in_all_but_the_coarsest_cosines():
    radius, power = np.linspace(0, 1.4, 15), np.ones((50, 15))
    fine = np.ones(50)
    for band, doubted in ((radius < 0.15, False), ((radius > 0.15) & (radius < 1), True)):
        rare = np.where((np.arange(50)[:, None] == 0) & band, 1e4, power)
        uneven = patches(fine, fine)
        uneven.quiet = Patches(rare, radius)
        assert bool(diagnosis.doubt(uneven, 1, False)) == doubted
