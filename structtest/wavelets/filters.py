"""Shrinking an image in transforms that do not depend on where the grid starts."""

import itertools
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pywt
from scipy import fft, ndimage

from structtest.wavelets.noise import Noise
from structures.arrays import Floats

Gain = Callable[[Floats], Floats]  # from a guide's squared coefficients, over the noise's variance
_TILE, _MARGIN = {1: 2**18, 2: 512}, 16  # tiles bound the memory; margins hide their edges


def tiles(shape: tuple[int, ...]) -> Iterator[tuple[Any, Any, Any]]:
    """For each: its place, the mirrored indices that surround it, and its place among those."""
    spans = []
    for n in shape:
        side = -(-n // -(-n // _TILE[len(shape)]))
        spans.append([slice(a, min(a + side, n)) for a in range(0, n, side)])
    for place in itertools.product(*spans):
        ends = [(x.start - _MARGIN, x.stop + _MARGIN + (x.start - x.stop) % _MARGIN) for x in place]
        reach = [np.arange(*x) % (2 * n) for x, n in zip(ends, shape, strict=True)]
        around = np.ix_(*(np.minimum(x, 2 * n - 1 - x) for x, n in zip(reach, shape, strict=True)))
        yield place, around, tuple(slice(_MARGIN, _MARGIN + x.stop - x.start) for x in place)


def wiener(ratio: Floats) -> Floats:
    return ratio / (ratio + 1)


def above(cutoff: float) -> Gain:
    return lambda ratio: (ratio > cutoff**2).astype(np.float32)


class Tile(NamedTuple):
    values: Floats  # in units of the noise's sigma
    noise: Noise
    local: Floats | None  # the variance's factor at each pixel

    def by_wavelets(self, guide: Floats, gain: Gain, wavelet: str, levels: int) -> Floats:
        """In the undecimated transform."""
        with warnings.catch_warnings(action="ignore"):
            first, *details = pywt.swtn(self.values, wavelet, levels, trim_approx=True)
            guides = details
            if guide is not self.values:
                guides = pywt.swtn(guide, wavelet, levels, trim_approx=True)[1:]
        bands, lag = self.noise.by_band(wavelet, levels, guide.ndim), _lag(wavelet)
        for k, (level, guiding, factors) in enumerate(zip(details, guides, bands, strict=True)):
            local: Floats | float = 1
            if self.local is not None:
                span = 2 ** (levels - k)
                local = np.roll(self._local(span + 1), round(lag * (span - 1)), range(guide.ndim))
            for band in level:
                level[band] *= gain(guiding[band] ** 2 / (factors[band] * local))
        return np.asarray(pywt.iswtn([first, *details], wavelet))

    def by_cosines(self, guide: Floats, gain: Gain, side: int, stride: int) -> Floats:
        """In overlapping blocks, each weighted by how little noise it lets through."""
        tile, axes = self.values, tuple(range(self.values.ndim))
        basis = fft.dct(np.eye(side, dtype=np.float32), axis=0, norm="ortho")
        blocked = [x for n in tile.shape for x in (n // side, side)]
        ones = np.ones(side, np.float32)
        responses = np.abs(fft.rfft(basis, 256)) ** 2
        levels = self.noise.through(*[responses] * tile.ndim).astype(np.float32)
        levels = np.tile(levels, tile.shape[-1] // side)
        levels = levels.reshape(*[1, side][: 2 * tile.ndim - 2], -1, side)
        total, weights = np.zeros_like(tile), np.zeros_like(tile)
        local = None if self.local is None else self._local(side)

        def transform(values: Floats, matrix: Floats) -> Floats:
            values = values.reshape(-1, side) @ matrix.T
            if tile.ndim == 2:
                values = matrix @ values.reshape(-1, side, tile.shape[1])
            return values.reshape(blocked)

        for shift in _shifts(side, stride, tile.ndim):
            guiding = coefficients = transform(np.roll(tile, shift, axes), basis)
            if guide is not tile:
                guiding = transform(np.roll(guide, shift, axes), basis)
            variances, sides = levels, list(zip(tile.shape, shift, strict=True))
            starts = [(np.arange(0, n, side) - k) % n for n, k in sides]
            if local is not None:
                halfway = (np.arange(side // 2 - k, n - k, side) % n for n, k in sides)
                middles = local[np.ix_(*halfway)]
                variances = levels * np.expand_dims(middles, (1, 3)[: tile.ndim])
            factors = gain(guiding**2 / variances)
            factors[(slice(None), 0) * tile.ndim] = 1  # a block's mean is kept
            passed = factors**2 * variances
            weight = 1 / ((passed.sum(axis=1) if tile.ndim == 2 else passed) @ ones)
            weights[np.ix_(*starts)] += weight
            spread = np.repeat(weight, side, axis=-1)
            part = transform(coefficients * factors, basis.T).reshape(len(weight), side, -1)
            part *= spread[:, None] if tile.ndim == 2 else weight[:, None, None]
            total += np.roll(part.reshape(tile.shape), [-x for x in shift], axes)
        covered = ndimage.uniform_filter(weights, side, mode="wrap", origin=side // 2 - 1)
        return np.asarray(total / (covered * side**tile.ndim))

    def _local(self, side: int) -> Floats:
        return np.asarray(ndimage.uniform_filter(self.local, side))


def _lag(wavelet: str) -> float:
    """How far a coefficient of the finest undecimated level lies from the sample it is about."""
    response = pywt.swt(np.eye(32)[16], wavelet, 1)[0][0]
    return float(response @ np.arange(-16, 16) / response.sum())


def _shifts(side: int, stride: int, ndim: int) -> Sequence[tuple[int, ...]]:
    """Every offset along each axis, in one of `stride` combinations."""
    every = itertools.product(range(side), repeat=ndim)
    return [x for x in every if ndim == 1 or (x[1] - 3 * x[0]) % stride == 0]
