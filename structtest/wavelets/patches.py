"""What the cosine transforms of small patches measure. Noise is a floor that all of them share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, ndimage, special

from structtest.wavelets.noise import Growth
from structures.arrays import Bools, Floats


class Ring(NamedTuple):
    """The cosines with a frequency from `low` up to `high`. The highest along one axis is 1."""

    low: float
    high: float = 2  # beyond every cosine, even the diagonal ones


COARSE = Ring(0.001, 0.15)
ABOVE_COARSE = Ring(0.2, 0.35)
MIDDLE = Ring(0.15, 0.45)
FINE = Ring(0.7)
FINEST = Ring(0.9)

# The shares of the patches, from the least power up, that are called quiet and called the floor.
QUIET_SHARE = 0.25
FLOOR_SHARE = 0.03

_SIDE = {1: 128, 2: 16}  # of a patch, in a signal and in an image
_FEWEST_PATCHES = 40
_MOST_PATCHES = 4000
_NEAR_FLOOR = 8  # times the floor: a patch with more holds detail, however few are quieter

# The slopes that are tried for the variance against brightness. The first means no growth.
_SLOPES = np.concatenate([[0], np.geomspace(0.2, 300, 30), -np.linspace(0.2, 0.9, 6)])
_BETTER_FIT = 0.6  # growth with brightness must cut the misfit of the patches to this share


@dataclass(frozen=True, eq=False)
class Patches:
    """The power spectra of overlapping patches of one plane.

    Attributes
    ----------
    power : array of shape (patches, cosines)
        The squared cosine coefficients, with any growth with brightness divided out.
    radius : array in the shape of a patch
        Each cosine's frequency, as a distance from the constant one.
    growth : Growth or None
        What was divided out.
    """

    power: Floats
    radius: Floats
    growth: Growth | None = None

    @classmethod
    def of(
        cls, plane: Floats, brightness: Floats, is_live: Bools, rounding_error: float
    ) -> "Patches | None":
        """Measure the patches that can show the noise, or return None if they are too few."""
        side = _SIDE[plane.ndim]
        if min(plane.shape) < side:
            return None

        within_patch = tuple(range(1, plane.ndim + 1))
        values = _cut(plane)
        power = fft.dctn(values, axes=within_patch, norm="ortho").reshape(len(values), -1) ** 2

        # A patch that is blank, or mostly clipped to black or white, has lost its noise.
        levels = _cut(brightness)
        is_clipped = (levels == brightness.min()) | (levels == brightness.max())
        is_usable = _cut(is_live).all(axis=within_patch)
        is_usable &= is_clipped.mean(axis=within_patch) <= 0.5
        is_usable &= np.median(power, axis=1) > rounding_error**2
        if is_usable.sum() < _FEWEST_PATCHES:
            return None

        radius = np.linalg.norm(np.indices((side,) * plane.ndim), axis=0) / side
        raw = cls(power=power[is_usable] + rounding_error**2, radius=radius)
        growth, factors = _fit_growth(
            fine_power=raw.ring(Ring(0.6)).mean(axis=1),
            brightness=levels.mean(axis=within_patch)[is_usable],
        )
        return cls(power=raw.power / factors[:, None], radius=radius, growth=growth)

    def ring(self, ring: Ring) -> Floats:
        """Return the power in one ring, with the shape (patches, cosines in the ring)."""
        radius = self.radius.ravel()
        return self.power[:, (radius >= ring.low) & (radius < ring.high)]

    def noise_variance(self, ring: Ring, share: float = FLOOR_SHARE) -> float:
        """Return the noise's variance, if this share of the patches has nothing else in a ring."""
        power = self.ring(ring)
        observed = np.quantile(power.mean(axis=1), share)

        # The mean of n squared normals is chi-squared over n, so its quantile is scaled back.
        n_cosines = power.shape[1]
        return float(observed * n_cosines / special.chdtri(n_cosines, 1 - share))

    @cached_property
    def floor_ratio(self) -> float:
        """The factor by which the floor differs between middle and fine scales; 1 if white."""
        ratio = self.noise_variance(MIDDLE) / self.noise_variance(FINE)
        return max(ratio, 1 / ratio)

    @cached_property
    def quiet(self) -> "Patches":
        """The patches with the least power, which are taken to hold noise alone."""
        power = self.ring(Ring(0.12)).mean(axis=1)
        floor, quiet_limit = np.quantile(power, [FLOOR_SHARE, QUIET_SHARE])
        is_quiet = power <= min(quiet_limit, _NEAR_FLOOR * floor)
        return Patches(power=self.power[is_quiet], radius=self.radius)

    def spectrum(self) -> Floats:
        """Return the smoothed mean power of each cosine, in the shape of a patch."""
        mean = self.power.mean(axis=0).reshape(self.radius.shape)
        # A patch's mean says nothing of its noise, so it takes the level of the next cosines.
        mean[self.radius < 0.05] = self.ring(Ring(0.05, 0.1)).mean()
        return np.asarray(np.exp(ndimage.gaussian_filter(np.log(mean), len(mean) / 24)))


def _cut(plane: NDArray[Any]) -> NDArray[Any]:
    """Return overlapping patches of a plane, stacked along a new first axis."""
    side = _SIDE[plane.ndim]
    stride = max(side // 2 - 1, int((plane.size / _MOST_PATCHES) ** (1 / plane.ndim)))
    stride |= 1  # an odd stride keeps the patches off any grid of JPEG's

    shape = (side,) * plane.ndim
    strided = (slice(None, None, stride),) * plane.ndim
    return sliding_window_view(plane, shape)[strided].reshape(-1, *shape)


def _fit_growth(fine_power: Floats, brightness: Floats) -> tuple[Growth | None, Floats]:
    """Return how the variance grows with the patches' brightness, and each patch's factor.

    Detail only adds to the noise, so the line goes through a low quantile and not the mean.
    """
    positions = (brightness - brightness.min()) / (np.ptp(brightness) or 1)

    # Quantile regression on the log scale: for each slope, the best intercept and its pinball loss.
    residuals = np.log(fine_power) - np.log1p(_SLOPES[:, None] * positions)
    residuals -= np.quantile(residuals, QUIET_SHARE, axis=1, keepdims=True)
    losses = np.mean(residuals * (QUIET_SHARE - (residuals < 0)), axis=1)
    if losses.min() >= _BETTER_FIT * losses[0]:
        return None, np.ones(len(brightness))

    slope = _SLOPES[losses.argmin()]
    factors = 1 + slope * positions
    mean_factor = factors.mean()
    growth = Growth(
        brightness=(brightness.min(), brightness.max()),
        factor=(1 / mean_factor, (1 + slope) / mean_factor),
    )
    return growth, factors / mean_factor
