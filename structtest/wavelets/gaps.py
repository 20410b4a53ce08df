"""Checking that what a model would remove as noise is there to be removed.

Noise leaves no gaps. A scene only adds to it, so in any linear view of a picture, small values can
be no more common than the noise alone would make them (Anderson 1955). Fine detail that passes for
noise does leave gaps. If it is two-valued, or lies on a plain ground, many neighbours are nearly
equal, and few values lie between the two. If it is periodic, even for a short while, most
frequencies are nearly empty. So each view puts a ceiling on the noise, and a model that is well
above a ceiling has taken in some of the scene.
"""

import functools
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, ndimage, special

from structtest.wavelets.noise import Noise
from structtest.wavelets.patches import Ring
from structures.arrays import Bools, Floats

# The sides of the crops of a signal and of an image. The first serves every view, and the others
# only the frequencies: a quick chirp is a tone in a short crop, and close tones part in a long one.
_SIDES = {1: (256, 32, 2048), 2: (64,)}
_CROPS_ALONG = {1: 64, 2: 3}  # the most along each axis, which bounds the time on a large picture
_VALUES_ALONG = 2**14  # the most in all those crops, which does the same for long ones
_LAGS: dict[int, list[tuple[int, ...]]] = {  # between neighbours
    1: [(lag,) for lag in range(1, 17)],
    2: [(0, 1), (1, 0), (1, 1), (0, 2), (2, 0), (0, 4), (4, 0)],
}
_RUN = 7  # pairs of neighbours side by side, which fit into the gap between two lines of print
_FEWEST_VALUES = 100  # in a view
_NEARLY_ALL = 0.9  # of a crop must be live for its frequencies to count

# The quantiles that count as small: of single values, and of means over a run, which vary less.
_SMALL = 0.25
_SMALL_RUN = 0.05

# A ceiling under this share of the model's sigma contradicts it. Cameras and microscopes mostly
# give 0.9 or more, and detail that lost a decibel mostly under 0.7.
_LEAST_SHARE = 0.76
_STANDARD_ERRORS = 2.5  # by which a ceiling must be under that share, as several views are tried

# Rounding makes neighbours equal too, and is allowed for. But values that have fewer steps than
# this between their extremes were drawn that way, as in a dither.
_FEWEST_STEPS = 16
_STEPS_OF_A_BYTE = 255

# Bands with less than this share of the mean variance are not judged. The model is rough there,
# and removes little.
_WEAK = 0.9
_FINE = 0.5  # of the highest frequency; a camera's noise is mostly weak beyond it

_BLOCK_SIDE = {1: 256, 2: 16}  # in which the shape of the values' distribution is measured
_TOWARDS_TWO_VALUES = 2.65  # noise alone has given 2.7 or more, and noisy print up to 2.4
_MIDWAY = 0.5  # standard deviations from the midpoint, which is half the way to two equal peaks
_CUT_OFF = 0.15  # of the mean variance: subsampled colours have had 0.1 or less in some band
_MOSTLY = 0.35  # noise that is clipped at its mean ties a quarter of the pairs, and a dither half
_STRADDLING = 2  # if half of the pairs lie across an edge, their ceiling is twice the noise


class _View(NamedTuple):
    """The powers of some linear functions of a plane, each over its variance in the model."""

    powers: Floats
    df: int  # of their chi-squared distribution, if there is nothing but that noise
    small: float  # the quantile that is compared with that distribution's

    def ceiling(self) -> float:
        """Return the most noise that there is room for, as a share of the model's sigma."""
        if len(self.powers) < _FEWEST_VALUES:
            return math.inf
        expected = special.chdtri(self.df, 1 - self.small) / self.df
        return math.sqrt(np.quantile(self.powers, self.small) / expected)

    def contradicts(self, noise: Noise) -> bool:
        """Return whether the ceiling is too far below the model for chance or a rough fit."""
        # The relative variances of a lower quartile of sizes, and of the fitted sigma.
        variance = 3 / max(len(self.powers), 1) + 1 / (2 * noise.df)
        return self.ceiling() * (1 + _STANDARD_ERRORS * math.sqrt(variance)) < _LEAST_SHARE


class _Blocks(NamedTuple):
    """The distributions of the values in small blocks. Each field has a row for each block."""

    scores: Floats  # the values, standardised within the block
    is_extreme: Bools  # whether each value is the least or the greatest of all
    variance: Floats  # over the model's factor for the brightness there
    skewness: Floats
    kurtosis: Floats

    def tend_to_two_values(self) -> bool:
        """Return whether a typical block is nearer to having two values than noise is.

        The kurtosis less the squared skewness is 1 for two values, and more for anything else
        (Pearson 1916). It is 3 for Gaussian and for Poisson noise, however dim the light.
        """
        if not len(self.scores):
            return False
        return bool(np.median(self.kurtosis - self.skewness**2) < _TOWARDS_TWO_VALUES)

    def have_room_for(self, noise_variance: float) -> bool:
        """Return whether a typical block could be some scene plus Gaussian noise of this variance.

        Such noise adds nothing to the third and fourth cumulants. They are therefore the scene's,
        and must obey Pearson's bound with the share of the variance that is left to the scene.
        """
        left = 1 - noise_variance / self.variance
        obeys_bound = 2 * left**3 + (self.kurtosis - 3) * left >= self.skewness**2
        return bool(np.mean((left > 0) & obeys_bound) >= 0.5)

    def are_hollow(self) -> bool:
        """Return whether values midway between a block's two are rarer than in uniform noise."""
        # Two values with a mean of 0 and a variance of 1 have their midpoint at half the skewness.
        is_midway = np.abs(self.scores - self.skewness[:, None] / 2) < _MIDWAY
        is_midway = is_midway[~self.is_extreme]  # clipping piles noise up at the extremes
        if not is_midway.size:
            return True

        if_uniform = _MIDWAY / math.sqrt(3)
        standard_error = math.sqrt(if_uniform * (1 - if_uniform) / is_midway.size)
        return bool(is_midway.mean() < if_uniform - _STANDARD_ERRORS * standard_error)


class Sample(NamedTuple):
    """One plane, of which crops are examined. Each field has the plane's shape."""

    values: Floats
    brightness: Floats
    is_live: Bools

    def contradicts(self, noise: Noise, *, is_colour: bool) -> bool:
        """Return whether the plane has gaps that this noise would have filled."""
        usual, *others = self._crops()
        return (
            usual.lack_frequencies(noise, is_colour)
            or usual.lack_values(noise, is_colour)
            or any(crops.lack_frequencies(noise, is_colour) for crops in others)
        )

    def cautious_sigma(self) -> float:
        """Return the sigma of white noise that fits into the gaps of every view."""
        usual, *others = self._crops()
        ceilings = [crops.ceiling_between_frequencies() for crops in (usual, *others)]
        return min(usual.ceiling_between_neighbours(), *ceilings)

    def _crops(self) -> list["_Crops"]:
        """Return the plane's crops of each size."""
        return [_Crops(*(_cut(field, side) for field in self)) for side in _SIDES[self.values.ndim]]


class _Crops(NamedTuple):
    """Crops of one size. Each field has the shape (crops, *shape of a crop)."""

    values: Floats
    brightness: Floats
    is_live: Bools

    def lack_frequencies(self, noise: Noise, is_colour: bool) -> bool:
        """Return whether too many frequencies are nearly empty for this noise."""
        views = self._frequencies(noise, self._factors(noise), is_colour)
        return any(view.contradicts(noise) for view in views)

    def lack_values(self, noise: Noise, is_colour: bool) -> bool:
        """Return whether neighbours are too alike, or the values too near two, for this noise."""
        # Subsampled colours and sparse photons also have equal neighbours, and are noise.
        if is_colour and noise.spectrum is not None and noise.spectrum.min() < _CUT_OFF:
            return False
        factors = self._factors(noise)
        blocks = self._blocks(factors)
        if not blocks.tend_to_two_values():
            return False

        step = self._step(_FEWEST_STEPS)
        if any(view.contradicts(noise) for view in self._neighbours(noise, factors, step)):
            return True

        # A camera smooths the colours' noise until it is far from Gaussian.
        if is_colour:
            return False
        # White noise may be uniform, and is then not hollow. Blurring would make it Gaussian.
        if noise.spectrum is None and not blocks.are_hollow():
            return False
        # Rounding to two values accounts for a variance of up to a quarter of the squared step.
        return not blocks.have_room_for((_LEAST_SHARE * noise.sigma) ** 2 - step**2 / 4)

    def ceiling_between_neighbours(self) -> float:
        """Return the most white noise that the differences between neighbours have room for."""
        unit = Noise(sigma=1, df=np.inf)
        views = self._neighbours(unit, self._factors(unit), self._step(_STEPS_OF_A_BYTE))
        return min(view.ceiling() for view in views) / _STRADDLING

    def ceiling_between_frequencies(self) -> float:
        """Return the most white noise that the periodograms have room for."""
        return _View(self.periodograms().ravel(), df=2, small=_SMALL).ceiling()

    def _factors(self, noise: Noise) -> Floats:
        """Return the factor of the model's variance at each value."""
        if noise.growth is None:
            return np.ones(self.values.shape)
        return np.array([noise.pixel_factors(crop) for crop in self.brightness])

    def _blocks(self, factors: Floats) -> _Blocks:
        """Measure the blocks that are not constant."""
        blocks = _in_blocks(self.values)
        varies = np.ptp(blocks, axis=1) > 1e-9 * np.ptp(blocks)
        blocks = blocks[varies]

        variance = blocks.var(axis=1)
        scores = (blocks - blocks.mean(axis=1, keepdims=True)) / np.sqrt(variance)[:, None]
        squares = scores**2
        return _Blocks(
            scores=scores,
            is_extreme=(blocks == self.values.min()) | (blocks == self.values.max()),
            variance=variance / _in_blocks(factors).mean(axis=1)[varies],
            skewness=np.mean(squares * scores, axis=1),
            kurtosis=np.mean(squares**2, axis=1),
        )

    def _step(self, fewest_steps: int) -> float:
        """Return the step to which the values were rounded, up to a share of their range."""
        span = float(np.ptp(self.values))
        steps = np.diff(np.sort(self.values, axis=None))
        # Rotating the colours leaves errors in the last digits, which are no steps.
        steps = steps[steps > 1e-9 * span]
        if len(steps) == 1:  # two values in all are ink and ground, and no rounding
            return span / _STEPS_OF_A_BYTE
        return float(steps.min(initial=span / fewest_steps))

    def _neighbours(self, noise: Noise, factors: Floats, step: float) -> Iterator[_View]:
        """Yield the differences between neighbours at each lag, singly and in runs."""
        ndim = self.values.ndim - 1
        is_extreme = (self.values == self.values.min()) | (self.values == self.values.max())

        for lag in _LAGS[ndim]:
            first = (slice(None), *(slice(None, -offset or None) for offset in lag))
            second = (slice(None), *(slice(offset, None) for offset in lag))
            sizes = np.abs(self.values[first] - self.values[second])
            powers = (sizes + step / 2) ** 2 / (factors[first] * _difference_variance(noise, lag))

            # Noise is lost where it is clipped, and counts stop at zero. Those ties are no gaps,
            # unless they make up the picture, which is then a drawing.
            is_used = self.is_live[first] & self.is_live[second]
            is_clipped = is_used & is_extreme[first] & (sizes == 0)
            if noise.growth or is_clipped.sum() < _MOSTLY * is_used.sum():
                is_used &= ~is_clipped
            yield _View(powers[is_used], df=1, small=_SMALL)

            # Pairs that lie side by side are independent, unless the noise has a spectrum.
            if ndim == 2 and sum(lag) == 1 and noise.spectrum is None:
                along = 1 + lag.index(0)
                means = ndimage.uniform_filter1d(powers, _RUN, axis=along)
                is_whole = ndimage.minimum_filter1d(is_used, _RUN, along, mode="constant")
                # Clipped noise seldom ties a whole run, and a drawing's ground does.
                is_whole |= ndimage.minimum_filter1d(is_clipped, _RUN, along, mode="constant")
                yield _View(np.abs(means[is_whole]), df=_RUN, small=_SMALL_RUN)

        if ndim == 1:
            yield self._bends(noise, factors, step, self.is_live & ~is_extreme)

    def _bends(self, noise: Noise, factors: Floats, step: float, is_used: Bools) -> _View:
        """Return a signal's second differences, which show the gaps on a sloping ground."""
        sizes = np.abs(np.diff(self.values, n=2))
        variance = 4 * _difference_variance(noise, (1,)) - _difference_variance(noise, (2,))
        powers = (sizes + step) ** 2 / (factors[:, 1:-1] * variance)
        return _View(powers[is_used[:, 1:-1]], df=1, small=_SMALL)

    def _frequencies(self, noise: Noise, factors: Floats, is_colour: bool) -> Iterator[_View]:
        """Yield the crops' periodograms over the model's: whole, and at the fine scales."""
        powers = self.periodograms(factors) / noise.sigma**2
        frequencies = [2 * np.abs(fft.fftfreq(side)) for side in self.values.shape[1:]]
        is_judged = np.ones(powers.shape[1], bool)
        if noise.spectrum is not None:
            n_cosines = len(noise.spectrum)
            cosines = [np.rint(n_cosines * along).clip(0, n_cosines - 1) for along in frequencies]
            band_factors = noise.spectrum[np.ix_(*(index.astype(int) for index in cosines))].ravel()
            powers = powers / band_factors
            is_judged = band_factors >= _WEAK

        # A crop that is quieter than the model throughout shows uneven noise, and has no gaps.
        powers /= np.clip(powers[:, is_judged].mean(axis=1, keepdims=True), 1e-12, 1)
        yield _View(powers[:, is_judged].ravel(), df=2, small=_SMALL)

        # The scene fills the gaps at coarse scales, which can hide those around a fine pattern.
        # Subsampled colours have too little at the fine scales to be judged there.
        if noise.spectrum is not None and not is_colour:
            is_fine = functools.reduce(np.maximum.outer, frequencies).ravel() > _FINE
            yield _View(powers[:, is_judged & is_fine].ravel(), df=2, small=_SMALL)

    def periodograms(self, factors: Floats | float = 1) -> Floats:
        """Return a row of powers for each crop that is live, over its variance's mean factor."""
        shape = self.values.shape[1:]
        within_crop = tuple(range(1, self.values.ndim))

        # A taper keeps a strong frequency from leaking into the gaps.
        taper = functools.reduce(np.multiply.outer, [np.hanning(side + 2)[1:-1] for side in shape])
        tapered = taper * (self.values - self.values.mean(axis=within_crop, keepdims=True))
        powers = np.abs(fft.fftn(tapered, axes=within_crop)) ** 2
        powers /= np.sum(factors * taper[None] ** 2, axis=within_crop, keepdims=True)

        is_usable = self.is_live.mean(axis=within_crop) > _NEARLY_ALL
        return np.asarray(powers.reshape(len(powers), -1)[is_usable])


def sigmas_in_rings(plane: Floats, rings: Iterable[Ring]) -> list[float]:
    """Return the sigma of white noise that is as strong as an image typically is in each ring."""
    crops = _cut(plane, _SIDES[2][0])
    powers = _Crops(crops, crops, np.ones(crops.shape, bool)).periodograms()
    radius = np.hypot.outer(*(2 * fft.fftfreq(side) for side in crops.shape[1:])).ravel()
    in_rings = [(radius >= ring.low) & (radius < ring.high) for ring in rings]
    return [_View(powers[:, in_ring].ravel(), df=2, small=0.5).ceiling() for in_ring in in_rings]


def _difference_variance(noise: Noise, lag: tuple[int, ...]) -> float:
    """Return the variance of the noise's difference between two values that are `lag` apart."""
    if noise.spectrum is None:
        return 2 * noise.sigma**2
    angles = np.linspace(0, np.pi, len(noise.spectrum), endpoint=False)
    waves = functools.reduce(np.multiply.outer, [np.cos(offset * angles) for offset in lag])
    return 2 * noise.sigma**2 * float(np.mean(noise.spectrum * (1 - waves)))


def _in_blocks(crops: Floats) -> Floats:
    """Return the values of crops with a row for each block."""
    shape = [min(length, _BLOCK_SIDE[crops.ndim - 1]) for length in crops.shape[1:]]
    windows = sliding_window_view(crops, (1, *shape))
    apart = (slice(None), *(slice(None, None, side) for side in shape))
    return windows[apart].reshape(-1, math.prod(shape))


def _cut(plane: NDArray[Any], longest_side: int) -> NDArray[Any]:
    """Return crops that are spread evenly over a plane, stacked along a new first axis."""
    shape = [min(length, longest_side) for length in plane.shape]
    starts = []
    for length, side in zip(plane.shape, shape, strict=True):
        n_crops = min(length // side, _CROPS_ALONG[plane.ndim], _VALUES_ALONG // side)
        middles = (np.arange(n_crops) + 0.5) * length / n_crops
        starts.append((middles - side / 2).astype(int))
    return np.asarray(sliding_window_view(plane, shape)[np.ix_(*starts)].reshape(-1, *shape))
