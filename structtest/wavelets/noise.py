"""Estimating the noise in an image or signal, and doubting that it is white and everywhere."""

from typing import NamedTuple

import numpy as np
import pywt
from scipy import ndimage, special

from structures import WaveletQuadtree
from structures.arrays import Bools, Floats

_MEDIAN_EFFICIENCY = 0.3675  # of the median absolute value, against the root mean square
_FLAT_SIDE = {1: 25, 2: 5}  # noise never leaves this many samples equal, even when rounded
_LEAST_LIVE = 0.05  # with less of the image not constant, that part is a drawing's edges
_BLOCK_SIDE = {1: 64, 2: 8}  # 64 coefficients give a local noise level within a tenth
_FEWEST_BLOCKS = 4
# Detail also differs between bands, but by patches; coloured noise does so evenly, or by far more.
_BETWEEN_BANDS, _EVEN, _FAR_BETWEEN_BANDS = 1.4, 1.55, 3.3
# And between places, but detail is stronger in coarser bands, where white noise is not.
_BETWEEN_PLACES, _WHITE_LOOKING = 1.7, 1.25
_BELOW_ESTIMATE = 0.75  # a given sigma under this share of the quietest blocks' is too low


class Noise(NamedTuple):
    sigma: float
    df: float  # of the estimate; infinite if sigma was given
    doubt: str | None
    constant_share: float


def measure(plane: Floats, tree: WaveletQuadtree, finest: Floats, given: float | None) -> Noise:
    """`finest` holds the finest diagonal coefficients, standardised, and NaN where unusable."""
    live = _live(plane, pywt.Wavelet(tree.wavelet).dec_len)
    usable = finest[_halved(live).ravel() & ~np.isnan(finest)]
    estimate = float(np.median(np.abs(usable)) / special.ndtri(0.75)) if len(usable) else 0.0
    rounding = max(1e-9 * float(np.abs(plane).max()), 1e-300)  # all the noise of a clean image
    doubt = _doubt(plane, live, given) if estimate > rounding else None
    df = np.inf if given else _MEDIAN_EFFICIENCY * max(len(usable), 1)
    return Noise(max(given or estimate, rounding), df, doubt, 1 - float(live.mean()))


def _live(plane: Floats, reach: int) -> Bools:
    """Where there is noise to measure: away from masked, blank or saturated areas."""
    side = _FLAT_SIDE[plane.ndim]
    constant = ndimage.maximum_filter(plane, side) == ndimage.minimum_filter(plane, side)
    if constant.any():
        live: Bools = ~ndimage.maximum_filter(constant, side + reach)
        if live.mean() >= _LEAST_LIVE:
            return live
    return np.ones(plane.shape, bool)


def _halved(live: Bools) -> Bools:
    return live[(slice(None, None, 2),) * live.ndim]


def _doubt(plane: Floats, live: Bools, given: float | None) -> str | None:
    ndim, side = plane.ndim, _BLOCK_SIDE[plane.ndim]
    first = pywt.dwtn(plane, "sym4", "periodization")
    second = pywt.dwtn(first.pop("a" * ndim), "sym4", "periodization")["d" * ndim]
    finest = _by_block(first.pop("d" * ndim), live := _halved(live), side)
    if np.count_nonzero(~np.isnan(finest)) < _FEWEST_BLOCKS:
        return None
    # Blocks of these bands cover the same pixels as those of the finest.
    beside = [_by_block(x, live, side) for x in first.values()]
    beside = beside or [_by_block(second, _halved(live), side // 2)[: len(finest)]]
    bands = [x[~np.isnan(x)] for x in (finest, *beside, _by_block(second, _halved(live), side))]
    quiet, loud = np.array(
        [np.quantile(x, [0.1, 0.8]) for x in bands if len(x) >= _FEWEST_BLOCKS]
    ).T
    white = finest[np.max(beside, axis=0) < _WHITE_LOOKING * finest]
    low, high = np.quantile(white, [0.1, 0.9]) if len(white) > len(bands[0]) / 2 else (1, 0)
    bar = np.where(loud < _EVEN * quiet, _BETWEEN_BANDS, _FAR_BETWEEN_BANDS)
    enough = 1.2 * max(quiet.max(), high)
    if given and 1.01 * given >= enough:  # a generous sigma is safe
        return None
    if (quiet > bar * quiet.min()).any():
        fault = (
            f"The noise is not white: it ranges from {quiet.min():.3g} to {quiet.max():.3g} "
            "between bands, as after JPEG, resizing or smoothing, or in a picture with little noise"
        )
    elif high > _BETWEEN_PLACES * low:
        fault = f"The noise is not the same everywhere: it ranges from {low:.3g} to {high:.3g}"
    elif given and given < _BELOW_ESTIMATE * quiet[0]:
        fault = f"The noise is well above the given sigma of {given:.3g}"
    else:
        return None
    return (
        f"{fault}. The error rate does not hold, and noise may be kept. Use the unprocessed "
        f"original, or give a sigma of {enough:.3g} or more."
    )


def _by_block(band: Floats, live: Bools, side: int) -> Floats:
    """The noise level of each block, or NaN where it is not wholly live."""
    whole = tuple(slice(length // side * side) for length in band.shape)
    shape = [x for length in band.shape for x in (length // side, side)]
    squares = np.where(live, band**2, np.nan)[whole].reshape(shape)
    return np.asarray(np.sqrt(squares.mean(axis=tuple(range(1, 2 * band.ndim, 2)))).ravel())
