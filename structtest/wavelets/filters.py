"""Shrinking an image in transforms that do not depend on where the grid starts.

Each filter multiplies a tile's coefficients by a *gain*. That is computed from the coefficients of
a *guide*, which is the tile itself or an earlier estimate of it.
"""

import itertools
import math
import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pywt
from scipy import fft, ndimage

from structtest.wavelets.noise import Noise
from structures.arrays import Floats, Ints

Gain = Callable[[Floats], Floats]  # from a guide's squared coefficients, over the noise's variance

_LONGEST_SIDE = {1: 2**18, 2: 512}  # of a tile of a signal and of an image; it bounds the memory
_MARGIN = 16  # around a tile, to hide its edges


class Window(NamedTuple):
    """Where one tile lies. Each field has an entry for each axis."""

    place: tuple[slice, ...]  # the part of the plane that the tile is to fill
    with_margin: tuple[Ints, ...]  # the indices of that part and its margin, mirrored at the edges
    without_margin: tuple[slice, ...]  # that part, within the tile


def windows(shape: tuple[int, ...]) -> Iterator[Window]:
    """Yield windows of about equal size that cover a plane."""
    spans_by_axis = []
    for length in shape:
        n_tiles = math.ceil(length / _LONGEST_SIDE[len(shape)])
        side = math.ceil(length / n_tiles)
        starts = range(0, length, side)
        spans_by_axis.append([slice(start, min(start + side, length)) for start in starts])

    for place in itertools.product(*spans_by_axis):
        indices = [_with_margin(span, length) for span, length in zip(place, shape, strict=True)]
        inner = tuple(slice(_MARGIN, _MARGIN + span.stop - span.start) for span in place)
        yield Window(place=place, with_margin=np.ix_(*indices), without_margin=inner)


def _with_margin(span: slice, length: int) -> Ints:
    """Return a span's indices with margins, padded to a multiple of the margin, and mirrored."""
    padding = (span.start - span.stop) % _MARGIN
    indices = np.arange(span.start - _MARGIN, span.stop + _MARGIN + padding) % (2 * length)
    return np.asarray(np.minimum(indices, 2 * length - 1 - indices))


def wiener(ratio: Floats) -> Floats:
    """Return Wiener's gain, from the ratio of the signal's power to the noise's."""
    return ratio / (ratio + 1)


def hard_threshold(cutoff: float) -> Gain:
    """Return the gain that keeps a coefficient above `cutoff` sigmas, and drops any other."""
    return lambda ratio: (ratio > cutoff**2).astype(np.float32)


class Tile(NamedTuple):
    """A part of a plane, with its noise."""

    values: Floats  # in units of the noise's sigma
    noise: Noise
    pixel_factors: Floats | None  # of the noise's variance, if it grows with brightness

    def by_wavelets(self, guide: Floats, gain: Gain, wavelet: str, levels: int) -> Floats:
        """Return the tile after shrinking its undecimated wavelet transform."""
        with warnings.catch_warnings(action="ignore"):
            approximation, *details = pywt.swtn(self.values, wavelet, levels, trim_approx=True)
            guide_details = details
            if guide is not self.values:
                _, *guide_details = pywt.swtn(guide, wavelet, levels, trim_approx=True)

        band_factors = self.noise.band_factors(wavelet, levels, guide.ndim)
        lag = _lag(wavelet)
        for level, bands in enumerate(details):  # from the coarsest
            local_factors: Floats | float = 1
            if self.pixel_factors is not None:
                span = 2 ** (levels - level)
                averaged = ndimage.uniform_filter(self.pixel_factors, span + 1)
                local_factors = np.roll(averaged, round(lag * (span - 1)), range(guide.ndim))
            for band in bands:
                variances = band_factors[level][band] * local_factors
                bands[band] *= gain(guide_details[level][band] ** 2 / variances)
        return np.asarray(pywt.iswtn([approximation, *details], wavelet))

    def by_cosines(self, guide: Floats, gain: Gain, side: int, stride: int) -> Floats:
        """Return the tile after shrinking the cosine transforms of overlapping blocks.

        A pixel is the mean over the blocks that cover it, each weighted by how little noise it lets
        through. Blocks have this `side`, and one in `stride` of their positions is used.
        """
        tile = self.values
        axes = tuple(range(tile.ndim))
        basis = fft.dct(np.eye(side, dtype=np.float32), axis=0, norm="ortho")
        cosine_variances = self._cosine_variances(basis)
        block_factors = None
        if self.pixel_factors is not None:
            block_factors = ndimage.uniform_filter(self.pixel_factors, side)

        weighted_sum = np.zeros_like(tile)
        corner_weights = np.zeros_like(tile)  # each block's weight, at its first pixel
        for shift in _shifts(side, stride, tile.ndim):
            coefficients = _transform_blocks(np.roll(tile, shift, axes), basis)
            guide_coefficients = coefficients
            if guide is not tile:
                guide_coefficients = _transform_blocks(np.roll(guide, shift, axes), basis)

            variances = cosine_variances
            if block_factors is not None:
                middles = _in_each_block(tile.shape, side, shift, offset=side // 2)
                variances = variances * np.expand_dims(block_factors[middles], (1, 3)[: tile.ndim])

            gains = gain(guide_coefficients**2 / variances)
            gains[(slice(None), 0) * tile.ndim] = 1  # a block's mean is kept
            weights = 1 / _block_sums(gains**2 * variances)
            corner_weights[_in_each_block(tile.shape, side, shift, offset=0)] += weights

            shrunk = (coefficients * gains).reshape(tile.shape)
            estimate = _weighted_blocks(_transform_blocks(shrunk, basis.T), weights)
            shift_back = [-step for step in shift]
            weighted_sum += np.roll(estimate.reshape(tile.shape), shift_back, axes)

        # The blocks that cover a pixel are those that start up to `side` - 1 before it.
        origin = side // 2 - 1
        mean_weights = ndimage.uniform_filter(corner_weights, side, mode="wrap", origin=origin)
        return np.asarray(weighted_sum / (mean_weights * side**tile.ndim))

    def _cosine_variances(self, basis: Floats) -> Floats:
        """Return the noise's variance in each cosine, to broadcast against `_transform_blocks`."""
        side = len(basis)
        responses = np.abs(fft.rfft(basis, 256)) ** 2
        variances = self.noise.filter_factors(responses, self.values.ndim).astype(np.float32)

        along_a_row = np.tile(variances, self.values.shape[-1] // side)
        shape = (-1, side) if self.values.ndim == 1 else (1, side, -1, side)
        return along_a_row.reshape(shape)


def _transform_blocks(values: Floats, matrix: Floats) -> Floats:
    """Apply a matrix along each axis of each block of a tile.

    The answer has the shape (blocks, side) for a signal, and (blocks down, side, blocks across,
    side) for an image. `values` has the tile's shape.
    """
    side = len(matrix)
    along_rows = values.reshape(-1, side) @ matrix.T
    if values.ndim == 1:
        return along_rows
    width = values.shape[1]
    along_columns = matrix @ along_rows.reshape(-1, side, width)
    return along_columns.reshape(-1, side, width // side, side)


def _block_sums(blocks: Floats) -> Floats:
    """Return the sum within each block, given in the shape that `_transform_blocks` returns."""
    if blocks.ndim == 4:
        blocks = blocks.sum(axis=1)
    # Along a short last axis, a product is quicker than a sum.
    return blocks @ np.ones(blocks.shape[-1], np.float32)


def _weighted_blocks(blocks: Floats, weights: Floats) -> Floats:
    """Multiply each block by its weight in place, and return the values in the tile's order."""
    side = blocks.shape[-1]
    rows = blocks.reshape(len(weights), side, -1)
    if weights.ndim == 2:
        rows *= np.repeat(weights, side, axis=-1)[:, None]
    else:
        rows *= weights[:, None, None]
    return rows


def _in_each_block(
    shape: tuple[int, ...], side: int, shift: tuple[int, ...], offset: int
) -> tuple[Ints, ...]:
    """Index the unshifted tile at the pixel `offset` from the start of each shifted block."""
    indices = [
        (np.arange(offset, length, side) - step) % length
        for length, step in zip(shape, shift, strict=True)
    ]
    return np.ix_(*indices)


def _lag(wavelet: str) -> float:
    """Return how far a coefficient of the finest undecimated level lies from its sample."""
    impulse = np.eye(32)[16]
    [(response, _)] = pywt.swt(impulse, wavelet, level=1)
    return float(response @ np.arange(-16, 16) / response.sum())


def _shifts(side: int, stride: int, ndim: int) -> list[tuple[int, ...]]:
    """Return one in `stride` of a block's shifts, on a lattice with every offset of each axis."""
    if ndim == 1:
        return [(shift,) for shift in range(side)]
    pairs = itertools.product(range(side), repeat=2)
    return [(down, across) for down, across in pairs if (across - 3 * down) % stride == 0]
