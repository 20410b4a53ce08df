"""Shrinking an image in transforms that do not depend on where the grid starts."""

import itertools
import warnings
from collections.abc import Callable, Sequence

import numpy as np
import pywt
from scipy import fft

from structures.arrays import Floats

Gain = Callable[[Floats], Floats]  # from a guide's coefficients, in units of the noise
_TILE, _MARGIN = {1: 2**18, 2: 512}, 32  # tiles bound the memory; margins hide their edges


def in_tiles(work: Callable[..., Floats], *planes: Floats) -> Floats:
    """Apply a filter to mirrored tiles of these planes, whose sides are multiples of the margin."""
    shape, result = planes[0].shape, np.empty(planes[0].shape)
    sides = [-(-n // -(-n // _TILE[len(shape)])) for n in shape]
    for corner in itertools.product(
        *(range(0, n, side) for n, side in zip(shape, sides, strict=True))
    ):
        inside = [
            slice(a, min(a + side, n)) for a, side, n in zip(corner, sides, shape, strict=True)
        ]
        reach = [
            np.arange(x.start - _MARGIN, x.stop + _MARGIN + (x.start - x.stop) % _MARGIN)
            for x in inside
        ]
        mirrored = np.ix_(
            *(
                np.minimum(x % (2 * n), (-x - 1) % (2 * n))
                for x, n in zip(reach, shape, strict=True)
            )
        )
        tile = work(*(plane[mirrored].astype(np.float32) for plane in planes))
        result[tuple(inside)] = tile[
            tuple(slice(_MARGIN, _MARGIN + x.stop - x.start) for x in inside)
        ]
    return result


def wiener(guide: Floats) -> Floats:
    return guide**2 / (guide**2 + 1)


def above(cutoff: float) -> Gain:
    return lambda guide: (np.abs(guide) > cutoff).astype(np.float32)


def by_wavelets(tile: Floats, guide: Floats, gain: Gain, wavelet: str, levels: int) -> Floats:
    """In the undecimated transform."""
    with warnings.catch_warnings(action="ignore"):
        first, *details = pywt.swtn(tile, wavelet, levels, trim_approx=True)
        guides = (
            details if guide is tile else pywt.swtn(guide, wavelet, levels, trim_approx=True)[1:]
        )
    for level, guiding in zip(details, guides, strict=True):
        for band in level:
            level[band] *= gain(guiding[band])
    return np.asarray(pywt.iswtn([first, *details], wavelet))


def by_cosines(tile: Floats, guide: Floats, gain: Gain, side: int, stride: int) -> Floats:
    """In overlapping blocks, each weighted by how little noise it lets through."""
    basis = fft.dct(np.eye(side, dtype=np.float32), axis=0, norm="ortho")
    axes = tuple(range(tile.ndim))
    inner = tuple(range(1, 2 * tile.ndim, 2))
    blocked = [x for n in tile.shape for x in (n // side, side)]
    total, weights = np.zeros_like(tile), np.zeros_like(tile)

    def transform(values: Floats, matrix: Floats) -> Floats:
        values = values.reshape(-1, side) @ matrix.T
        return (
            matrix @ values.reshape(-1, side, tile.shape[1]) if tile.ndim == 2 else values
        ).reshape(blocked)

    for shift in _shifts(side, stride, tile.ndim):
        coefficients = transform(np.roll(tile, shift, axes), basis)
        factors = gain(
            coefficients if guide is tile else transform(np.roll(guide, shift, axes), basis)
        )
        factors[(slice(None), 0) * tile.ndim] = 1  # a block's mean is kept
        weight = 1 / (factors**2).sum(axis=inner[0], keepdims=True).sum(
            axis=inner[-1], keepdims=True
        )
        back = [-x for x in shift]
        total += np.roll(
            (transform(coefficients * factors, basis.T) * weight).reshape(tile.shape), back, axes
        )
        weights += np.roll(np.broadcast_to(weight, blocked).reshape(tile.shape), back, axes)
    return total / weights


def _shifts(side: int, stride: int, ndim: int) -> Sequence[tuple[int, ...]]:
    """Every offset along each axis, in one of `stride` combinations."""
    every = itertools.product(range(side), repeat=ndim)
    return [x for x in every if ndim == 1 or (x[1] - 3 * x[0]) % stride == 0]
