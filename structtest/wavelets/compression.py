"""Lossy compression that spends its bits on the coefficients that the tests keep."""

import contextlib
import math
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from structtest.core.doubts import unguarded
from structtest.core.pixels import as_array, pixels, to_depth
from structtest.core.progress import Progress
from structtest.wavelets import coder
from structtest.wavelets.container import Header, pack, unpack
from structtest.wavelets.filters import above, by_cosines, by_wavelets, in_tiles
from structtest.wavelets.selection import Selected, from_planes, select
from structures import WaveletQuadtree
from structures.arrays import Floats, Ints, WrongType

_STEP = 2.0  # sigmas: the rounding error is then a third of the noise's variance
_FINEST_WHOLE, _FINEST_SHARE = 0.3, 2**-14  # the least step for whole numbers, and of a float range
_FOR_NOISY, _FOR_CLEAN = (128, 84), (88, 38)  # the decoder's smoothing and pull, in 128ths
_UNTESTED_FROM = 0.7  # of the size that alpha gives: from here on, all coefficients may be coded
_LARGEST_ZERO = 0.7  # in steps; the encoder rounds down from about here
_TRIES, _FULL_ENOUGH = 24, 0.998  # in the search for the step that fills a size


class Compressed(NamedTuple):
    data: bytes
    selected: Selected


def compress(
    image: ArrayLike,
    *,
    alpha: float = 0.2,
    bpp: float | None = None,
    method: str = "star",
    wavelet: str = "sym4",
    sigma: float | None = None,
    progress: Progress | None = None,
) -> bytes:
    """Compress an image or signal, leaving its noise out.

    Parameters
    ----------
    image : array or Pillow image
        A signal, or an image with up to four channels. Of two or four, the last is opacity, and is
        stored exactly.
    alpha : float
        The false discovery rate among the kept coefficients, which sets the file's size.
    bpp : float, optional
        In its place, the most bits per pixel that the whole file may take.
    method, wavelet, sigma, progress
        As for `denoise`.

    Returns
    -------
    bytes
        An .stw file, for `decompress`.

    Notes
    -----
    The FDR claim is that of `denoise`. It covers the coefficients that the tests keep, of which
    some then round to zero, and says nothing of pixels. `bpp` sets it aside: a small budget drops
    kept coefficients, and a large one adds others.

    Examples
    --------
    >>> image = np.add.outer(np.arange(128), np.arange(128)).astype(np.uint8)
    >>> len(st.compress(image, bpp=0.25)) <= 0.25 * image.size / 8
    True
    """
    return compressed(image, alpha, bpp, method, wavelet, sigma, progress).data


def compressed(
    image: ArrayLike,
    alpha: float,
    bpp: float | None,
    method: str,
    wavelet: str,
    sigma: float | None,
    progress: Progress | None,
) -> Compressed:
    if bpp is not None and not 0 < bpp < math.inf:
        raise ValueError(f"bpp must be positive; got {bpp}")
    given = with_opacity(image)
    if (
        not given.size
        or given.ndim not in (1, 2, 3)
        or given.shape[2:] > (4,)
        or given.itemsize > 8
    ):
        raise ValueError(
            f"image must be a signal, or have up to four channels; got {given.dtype} of shape "
            f"{given.shape}"
        )
    values = pixels(
        given if given.ndim < 3 else given[..., :3] if given.shape[2] > 2 else given[..., 0]
    )
    values = (
        np.pad(
            values,
            [(0, side == 1) for side in values.shape[:2]] + [(0, 0)] * (values.ndim == 3),
            "edge",
        )
        if 1 in values.shape
        else values
    )
    with contextlib.nullcontext() if bpp is None else unguarded():
        chosen = select(values, alpha, method, wavelet, sigma, None, {}, progress)
    little = given.dtype.newbyteorder("<")
    opacity = (
        zlib.compress(given[..., -1].astype(little).tobytes(), 9)
        if given.shape[2:] in ((2,), (4,))
        else b""
    )
    header = Header(
        little, given.shape, len(chosen.channels), chosen.tree.levels, wavelet, 0, 0, 0, 0, 0
    )
    largest = max(
        max(np.abs(x.approximation).max(), np.abs(x.details).max()) for x in chosen.channels
    )
    finest = _FINEST_SHARE * float(np.ptp(values)) if given.dtype.kind == "f" else _FINEST_WHOLE
    finest = float(max(finest, largest * 2**-29, 1e-300))

    sigmas = min(x.noise.sigma for x in chosen.channels)

    def file(step: float, tested: bool = True) -> bytes:
        smoothing, pull = (
            _FOR_NOISY if tested and _STEP * sigmas <= step < 3 * sigmas else _FOR_CLEAN
        )
        return _file(
            header._replace(step=step, smoothing=smoothing, pull=pull), opacity, chosen, tested
        )

    step = max(_STEP * sigmas, finest)
    data = file(step)
    if bpp is None:
        return Compressed(data, chosen)
    budget = math.floor(bpp * math.prod(given.shape[:2]) / 8)
    spare = len(data) * _UNTESTED_FROM < budget
    data = _filling(
        budget, lambda step: file(step, not spare), finest, step, 4 * float(largest + finest)
    )
    if len(data) > budget:
        least = 8 * len(data) / math.prod(given.shape[:2])
        raise ValueError(f"bpp={bpp:g} is too few: this image needs at least {least * 1.001:.4g}")
    return Compressed(data, chosen)


def with_opacity(image: Any) -> NDArray[Any]:
    if getattr(image, "has_transparency_data", False) and image.mode[0] not in "IF":
        return np.dstack([as_array(image), np.asarray(image.convert("RGBA"))[..., 3]])
    return as_array(image)


def _filling(
    budget: int, file: Callable[[float], bytes], finest: float, step: float, coarsest: float
) -> bytes:
    """The largest file within the budget; or the smallest of all, if none is."""
    best, low, high = b"", finest, coarsest
    for attempt in range(_TRIES):
        data = file(step)
        if len(data) <= budget:
            best, high = max(best, data, key=len), step
        else:
            low = step
        if len(best) >= _FULL_ENOUGH * budget or high < 1.0005 * low:
            break
        guess = max(
            step * len(data) / max(budget, 1), finest
        )  # size is roughly inverse to the step
        step = guess if attempt < 6 and low <= guess < high else math.sqrt(low) * math.sqrt(high)
    return best or file(coarsest)


def _grids(tree: WaveletQuadtree) -> tuple[coder.Grids, int]:
    shapes = [block.shape for block in tree.blocks(tree.band)]
    return [shapes[0], *shapes], len(shapes) // tree.levels


def _file(header: Header, opacity: bytes, chosen: Selected, tested: bool) -> bytes:
    rows = []
    for channel, factor in zip(chosen.channels, chosen.factors, strict=True):
        coarse = np.diff(np.rint(channel.approximation / header.step).ravel(), prepend=0)
        rows.append(np.append(coarse, channel.details * (factor if tested else 1) / header.step))
    values = np.array(rows)
    coefficients, symbols = coder.encode(values, *_grids(chosen.tree))
    # Each magnitude is decoded as the mean of what it stands for.
    sizes, numbers = (np.abs(x[:, len(coarse) :]) for x in (values, symbols))
    first, offset = (
        round(128 * (1 + np.sum((sizes - numbers)[own]) / max(own.sum(), 1)))
        for own in (numbers == 1, numbers > 1)
    )
    return pack(
        header._replace(first=min(first, 255), offset=min(offset, 255)), opacity, coefficients
    )


def decompress(data: bytes) -> NDArray[Any]:
    """Decode what `compress` wrote, in any release.

    Parameters
    ----------
    data : bytes
        The file's content. One that is cut short or damaged raises ValueError.

    Returns
    -------
    ndarray
        In the original's shape and dtype.

    Examples
    --------
    >>> st.decompress(st.compress(np.full((4, 3), 700, np.uint16)))[0]
    array([700, 700, 700], dtype=uint16)
    """
    if not isinstance(data, bytes | bytearray | memoryview):
        raise WrongType(f"data must be the bytes of a file; got {type(data).__name__}")
    try:
        return _decoded(*unpack(bytes(data)))
    except (ValueError, zlib.error) as error:
        raise ValueError(f"not a readable .stw file: {error}") from None


def _decoded(header: Header, opacity: bytes, coefficients: bytes) -> NDArray[Any]:
    sides, colours = header.shape[:2], header.shape[2] if header.shape[2:] else 1
    if math.prod(sides) * header.planes > coder.MOST_SYMBOLS_PER_BYTE * len(coefficients):
        raise ValueError(f"it is too short for an image of shape {header.shape}")
    tree = WaveletQuadtree([max(side, 2) for side in sides], header.wavelet, header.levels)
    symbols = coder.decode(coefficients, header.planes, *_grids(tree))
    values = from_planes(
        [_plane(row, tree, header) for row in symbols], 3 if colours > 2 else len(sides)
    )
    with np.errstate(over="ignore"):
        image = to_depth(values[tuple(map(slice, sides))] * header.step, header.dtype)
    if colours in (2, 4):
        exact = zlib.decompressobj().decompress(opacity, math.prod(sides) * header.dtype.itemsize)
        image = np.dstack(
            [image, np.frombuffer(exact, header.dtype.newbyteorder("<")).reshape(sides)]
        )
    return image.reshape(header.shape).astype(header.dtype)


def _plane(symbols: Ints, tree: WaveletQuadtree, header: Header) -> Floats:
    """In steps. The filter's work is kept only as far as the file does not contradict it."""
    grid = _grids(tree)[0][0]
    coarse, numbers = np.split(symbols, [math.prod(grid)])
    approximation = np.cumsum(coarse, dtype=float).reshape(grid)
    sizes = np.where(
        np.abs(numbers) == 1, header.first / 128, np.abs(numbers) + header.offset / 128 - 1
    )
    details = np.sign(numbers) * sizes
    plane = tree.reconstruct(approximation, details)
    if not header.smoothing:
        return plane
    ringing = in_tiles(lambda tile: _ringing(tile, header.smoothing / 128), plane - plane.mean())
    change = -tree.decompose(ringing)[1]
    change = np.where(
        numbers == 0, change.clip(-_LARGEST_ZERO, _LARGEST_ZERO), change * header.pull / 128
    )
    return tree.reconstruct(approximation, details + change)


def _ringing(tile: Floats, cutoff: float) -> Floats:
    gain = above(cutoff)
    return (
        tile - (by_wavelets(tile, tile, gain, "haar", 3) + by_cosines(tile, tile, gain, 8, 4)) / 2
    )
