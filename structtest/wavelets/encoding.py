"""Quantising one picture's selected coefficients, and writing them as a frame of an .stw file.

Whatever is chosen here is written into the frame's header, so it may be tuned without a change of
format. docs/stw-format.md names the fields.
"""

import math
import zlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from structtest.core.doubts import warn
from structtest.core.progress import Progress
from structtest.wavelets.diagnosis import mixing_doubt
from structtest.wavelets.fitting import has_unequal_channels
from structtest.wavelets.planes import to_planes
from structtest.wavelets.selection import Channel, Settings, select
from structtest.wavelets.stw import coder, frame
from structtest.wavelets.stw.decoder import COLOURS, grids
from structtest.wavelets.voids import filled, voids_of
from structures.arrays import Floats

_STEP_IN_SIGMAS = 2.0  # the rounding error is then a third of the noise's variance
_UNEVEN_SHARE = 0.9  # of the planes' mean sigma, if it varies: the quieter parts need a finer step
_FINEST_FOR_INTEGERS = 0.3  # the least step for whole numbers
_FINEST_FOR_FLOATS = 2**-14  # the least step for floats, as a share of their range

# The search for the step that fills a budget.
_MOST_TRIES = 24
_GUESSED_TRIES = 6  # after these it only bisects
_FULL_ENOUGH = 0.998


class _Tuning(NamedTuple):
    """The settings of the decoder's filter, in 128ths, as in `frame.Header`."""

    smoothing: int
    pull: int


_FOR_FLAT_NOISE = _Tuning(smoothing=128, pull=84)
_FOR_COLOURED_NOISE = _Tuning(smoothing=185, pull=84)
_FOR_CLEAN = _Tuning(smoothing=88, pull=38)


class Encoder:
    """One picture with its selection made, to be written at any step of the quantiser.

    Attributes
    ----------
    selected : Selected
        The picture's coefficients, and which of them are kept.
    default_step : float
        The step that suits the picture's noise.
    """

    def __init__(
        self, picture: NDArray[Any], settings: Settings, progress: Progress | None
    ) -> None:
        values, voids = filled(np.ma.getdata(picture), voids_of(picture, settings.nodata))
        for axis, side in enumerate(picture.shape[:2]):
            if side == 1:  # the transform needs two samples, so the format doubles such a side
                values = values.repeat(2, axis)
                voids = None
        if settings.sigma is None and settings.bpp is None and has_unequal_channels(values):
            warn(mixing_doubt())
        self.selected = select(to_planes(values, COLOURS), settings, {}, progress, voids)

        self._dtype = picture.dtype.newbyteorder("<")
        self._shape = picture.shape
        self._wavelet = settings.wavelet
        self._opacity = b""
        if picture.shape[2:] in ((2,), (4,)):
            self._opacity = zlib.compress(np.asarray(picture[..., -1], self._dtype).tobytes(), 9)

        # The finest step keeps each symbol within the coder's range. The coarsest leaves only 0.
        largest = _largest_coefficient(self.selected.channels)
        if picture.dtype.kind == "f":
            resolution = _FINEST_FOR_FLOATS * float(np.ptp(values))
        else:
            resolution = _FINEST_FOR_INTEGERS
        self._finest_step = max(resolution, largest * 2**-29, 1e-300)
        self._coarsest_step = 4 * (largest + self._finest_step)

        self._sigma = _sigma_for_step(self.selected.channels)
        self.default_step = max(_STEP_IN_SIGMAS * self._sigma, self._finest_step)

    def at_step(self, step: float, *, kept_only: bool = True) -> bytes:
        """Return the frame at this step, with only the kept details or with all of them."""
        tree = self.selected.tree
        channels = self.selected.channels
        rows = []
        for channel, factors in zip(channels, self.selected.factors, strict=True):
            differences = np.diff(np.rint(channel.approximation / step).ravel(), prepend=0)
            details = channel.details * factors if kept_only else channel.details
            rows.append(np.append(differences, details / step))
        values = np.array(rows)
        coefficients, symbols = coder.encode(values, *grids(tree))

        # Each magnitude is decoded as the mean of what it stands for.
        first_detail = channels[0].approximation.size
        magnitudes = np.abs(symbols[:, first_detail:])
        errors = np.abs(values[:, first_detail:]) - magnitudes

        tuning = self._tuning(step, kept_only)
        header = frame.Header(
            dtype=self._dtype,
            shape=self._shape,
            planes=len(channels),
            levels=tree.levels,
            wavelet=self._wavelet,
            step=step,
            first=_one_plus_mean(errors[magnitudes == 1]),
            offset=_one_plus_mean(errors[magnitudes > 1]),
            smoothing=tuning.smoothing,
            pull=tuning.pull,
        )
        return frame.pack(header, self._opacity, coefficients)

    def within(self, budget: int, *, kept_only: bool) -> bytes:
        """Return the largest frame of at most `budget` bytes; or the smallest, if none fits."""
        best = b""
        too_fine = self._finest_step
        coarse_enough = self._coarsest_step
        step = self.default_step
        for attempt in range(_MOST_TRIES):
            data = self.at_step(step, kept_only=kept_only)
            if len(data) <= budget:
                best = max(best, data, key=len)
                coarse_enough = step
            else:
                too_fine = step
            if len(best) >= _FULL_ENOUGH * budget or coarse_enough < 1.0005 * too_fine:
                break

            # Size is roughly inverse to the step. Where that guess fails, bisect on the log scale.
            guess = max(step * len(data) / max(budget, 1), self._finest_step)
            if attempt < _GUESSED_TRIES and too_fine <= guess < coarse_enough:
                step = guess
            else:
                step = math.sqrt(too_fine) * math.sqrt(coarse_enough)
        return best or self.at_step(self._coarsest_step, kept_only=kept_only)

    def _tuning(self, step: float, kept_only: bool) -> _Tuning:
        """Return the decoder's filter, which is stronger where the noise has set the step."""
        is_set_by_noise = kept_only and _STEP_IN_SIGMAS * self._sigma <= step < 3 * self._sigma
        if not is_set_by_noise:
            return _FOR_CLEAN
        return _FOR_FLAT_NOISE if self.selected.noise.spectrum is None else _FOR_COLOURED_NOISE


def _largest_coefficient(channels: list[Channel]) -> float:
    """Return the largest size of any coefficient in any channel."""
    largest_approximation = max(np.abs(channel.approximation).max() for channel in channels)
    largest_detail = max(np.abs(channel.details).max() for channel in channels)
    return float(max(largest_approximation, largest_detail))


def _sigma_for_step(channels: list[Channel]) -> float:
    """Return one sigma for all the planes, since they share one step."""
    sigmas = [channel.noise.sigma for channel in channels]
    if channels[0].noise.is_white:
        return min(sigmas)
    return float(_UNEVEN_SHARE * math.hypot(*sigmas) / len(sigmas) ** 0.5)


def _one_plus_mean(errors: Floats) -> int:
    """Return 1 plus the mean of rounding errors, as a header's byte: in 128ths, and at most 255."""
    mean = np.sum(errors) / max(len(errors), 1)
    return int(min(round(128 * (1 + mean)), 255))
