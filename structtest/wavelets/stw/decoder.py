"""From a frame's bytes to its pixels, as in "Pixels" and "The filter" of docs/stw-format.md.

The filter and the colours resemble those of `restore`, but are the format's own, and frozen.
"""

import itertools
import math
import warnings
import zlib
from typing import Any

import numpy as np
import pywt
from numpy.typing import NDArray
from scipy import fft

from structtest.core.pixels import to_depth
from structtest.wavelets.stw import coder
from structtest.wavelets.stw.frame import Header, unpack
from structures import WaveletQuadtree
from structures.arrays import Floats, Ints

# The rows are brightness and two colour differences.
COLOURS = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])

_LARGEST_ZERO = 0.7  # in steps; the encoder rounds down from about here
_LONGEST_SIDE = {1: 2**18, 2: 512}  # of a tile of a signal and of an image
_MARGIN = 32  # around a tile
_BLOCK = 8  # the side of a block of cosines


def grids(tree: WaveletQuadtree) -> tuple[coder.Grids, int]:
    """Return the shapes of the approximation and of each band, and the number of bands a level."""
    band_shapes = [block.shape for block in tree.blocks(tree.band)]
    approximation_shape = band_shapes[0]
    return [approximation_shape, *band_shapes], len(band_shapes) // tree.levels


def decode(frame: bytes) -> NDArray[Any]:
    """Return a frame's picture, in its original shape and dtype."""
    header, opacity, coefficients = unpack(frame)
    sides = header.shape[:2]
    n_channels = header.shape[2] if len(header.shape) == 3 else 1
    if math.prod(sides) * header.planes > coder.MOST_SYMBOLS_PER_BYTE * len(coefficients):
        raise ValueError(f"it is too short for an image of shape {header.shape}")

    coded_sides = [max(side, 2) for side in sides]  # a side of 1 was doubled
    tree = WaveletQuadtree(coded_sides, header.wavelet, header.levels, orthogonal=False)
    symbols = coder.decode(coefficients, header.planes, *grids(tree))
    values = np.stack([_plane(row, tree, header) for row in symbols], axis=-1)

    n_colours = 3 if n_channels > 2 else 1
    values = values @ COLOURS if header.planes == 3 else values.repeat(n_colours, axis=-1)
    undoubled = tuple(slice(side) for side in sides)
    with np.errstate(over="ignore"):
        image = to_depth(values[undoubled] * header.step, header.dtype)

    if n_channels in (2, 4):
        exact = zlib.decompressobj().decompress(opacity, math.prod(sides) * header.dtype.itemsize)
        last_channel = np.frombuffer(exact, header.dtype.newbyteorder("<")).reshape(sides)
        image = np.dstack([image, last_channel])
    return image.reshape(header.shape).astype(header.dtype)


def _plane(symbols: Ints, tree: WaveletQuadtree, header: Header) -> Floats:
    """Return the plane that a row of symbols stands for, in steps."""
    shapes, _ = grids(tree)
    differences, detail_symbols = np.split(symbols, [math.prod(shapes[0])])
    approximation = np.cumsum(differences, dtype=float).reshape(shapes[0])

    magnitudes = np.abs(detail_symbols)
    sizes = np.where(magnitudes == 1, header.first / 128, magnitudes + header.offset / 128 - 1)
    details = np.sign(detail_symbols) * sizes
    plane = tree.reconstruct(approximation, details)
    if not header.smoothing:
        return plane

    # The filter's work is kept only as far as the file does not contradict it.
    _, ringing = tree.decompose(_ringing(plane - plane.mean(), header.smoothing / 128))
    change = -ringing
    change_of_zero = change.clip(-_LARGEST_ZERO, _LARGEST_ZERO)
    change_of_other = change * header.pull / 128
    details = details + np.where(detail_symbols, change_of_other, change_of_zero)
    return tree.reconstruct(approximation, details)


def _ringing(plane: Floats, cutoff: float) -> Floats:
    """Return what two thresholding filters remove from a plane on average, tile by tile."""
    spans_by_axis = []
    for length in plane.shape:
        n_tiles = math.ceil(length / _LONGEST_SIDE[plane.ndim])
        side = math.ceil(length / n_tiles)
        starts = range(0, length, side)
        spans_by_axis.append([slice(start, min(start + side, length)) for start in starts])

    ringing = np.empty(plane.shape)
    for place in itertools.product(*spans_by_axis):
        with_margin = []
        for span, length in zip(place, plane.shape, strict=True):
            padding = (span.start - span.stop) % _MARGIN
            indices = np.arange(span.start - _MARGIN, span.stop + _MARGIN + padding) % (2 * length)
            with_margin.append(np.minimum(indices, 2 * length - 1 - indices))  # mirrored

        tile = plane[np.ix_(*with_margin)].astype(np.float32)
        removed = tile - (_by_haar(tile, cutoff) + _by_cosines(tile, cutoff)) / 2
        without_margin = tuple(slice(_MARGIN, _MARGIN + span.stop - span.start) for span in place)
        ringing[place] = removed[without_margin]
    return ringing


def _by_haar(tile: Floats, cutoff: float) -> Floats:
    """Return a tile after thresholding its undecimated Haar transform."""
    with warnings.catch_warnings(action="ignore"):
        approximation, *levels = pywt.swtn(tile, "haar", 3, trim_approx=True)
    kept = [
        {band: details * (np.abs(details) > cutoff) for band, details in level.items()}
        for level in levels
    ]
    return np.asarray(pywt.iswtn([approximation, *kept], "haar"))


def _by_cosines(tile: Floats, cutoff: float) -> Floats:
    """Return a tile after thresholding the cosines of shifted blocks, and averaging the shifts."""
    basis = fft.dct(np.eye(_BLOCK, dtype=np.float32), axis=0, norm="ortho")
    axes = range(tile.ndim)
    # Each axis of the tile becomes two: the block, and the place within it.
    blocked_shape = [size for length in tile.shape for size in (length // _BLOCK, _BLOCK)]

    def transform(values: Floats, matrix: Floats) -> Floats:
        values = values.reshape(-1, _BLOCK) @ matrix.T
        if tile.ndim == 2:
            values = matrix @ values.reshape(-1, _BLOCK, tile.shape[1])
        return values.reshape(blocked_shape)

    weighted_sum = np.zeros(tile.shape, np.float32)
    total_weight = np.zeros(tile.shape, np.float32)
    for shift in itertools.product(range(_BLOCK), repeat=tile.ndim):
        if tile.ndim == 2 and (shift[1] - 3 * shift[0]) % 4 != 0:
            continue  # an image gets a quarter of the shifts

        coefficients = transform(np.roll(tile, shift, axes), basis)
        is_kept = np.abs(coefficients) > cutoff
        is_kept[(slice(None), 0) * tile.ndim] = True  # a block's mean
        n_kept = is_kept.sum(1, np.float32, keepdims=True).sum(-1, keepdims=True)
        weights = np.broadcast_to(1 / n_kept, blocked_shape)

        weighted = transform(coefficients * is_kept, basis.T) * weights
        shift_back = [-step for step in shift]
        weighted_sum += np.roll(weighted.reshape(tile.shape), shift_back, axes)
        total_weight += np.roll(weights.reshape(tile.shape), shift_back, axes)
    return np.asarray(weighted_sum / total_weight)
