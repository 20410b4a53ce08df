"""Voids are pixels with no value: NaN, masked, or no-data. They are filled, and later put back."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from structtest.core.pixels import colours_of, pixels
from structures.arrays import Bools, Floats


def voids_of(values: NDArray[Any], nodata: float | None) -> Bools:
    """Return whether each value is masked, NaN or equal to `nodata`."""
    data = np.ma.getdata(values)
    is_nan = data != data  # np.isnan would refuse text before `pixels` could explain
    voids = np.ma.getmaskarray(values) | is_nan
    if nodata is None:
        return np.asarray(voids)

    # A code such as -3.4e38 equals the pixels only when it is rounded to their precision.
    with np.errstate(over="ignore"):
        code = data.dtype.type(nodata) if data.dtype.kind == "f" else nodata
    return np.asarray(voids | (data == code))


def filled(picture: NDArray[Any], voids: Bools) -> tuple[Floats, Bools | None]:
    """Return a picture's colours with each void set to the mean of the nearest known values.

    Also return whether each pixel had a void in any colour, or None if no pixel had.
    """
    colours = colours_of(picture)
    voids = colours_of(voids)
    if not voids.any():
        return pixels(colours), None

    # The window doubles each round, so that a wide void is filled in few rounds.
    values = pixels(np.where(voids, 0, colours))
    is_known = ~voids
    side = 3
    while not is_known.all() and side < 6 * max(values.shape):
        window = (side, side, 1)[: values.ndim]
        means = ndimage.uniform_filter(values, window)  # in which each void counts as 0
        known_shares = ndimage.uniform_filter(1.0 * is_known, window)
        is_reached = ~is_known & (known_shares * np.prod(window) > 0.5)
        values[is_reached] = means[is_reached] / known_shares[is_reached]
        is_known |= is_reached
        side = 2 * side + 1

    void_pixels = voids.any(axis=2) if voids.ndim == 3 else voids
    return values, np.asarray(void_pixels)


def put_back(out: NDArray[Any], voids: Bools, codes: NDArray[Any]) -> None:
    """Write each void's original value, from `codes`, into `out`.

    If the voids share one code, a pixel that has come to equal it moves off it by the least step.
    Otherwise it would be read as a void.
    """
    if voids.any():
        code = codes[0]
        collides = ~voids & (out == code)
        if collides.any() and np.ptp(codes) == 0:
            out[collides] = _next_to(code, out.dtype)
    out[voids] = codes


def _next_to(code: Any, dtype: np.dtype[Any]) -> Any:
    """Return a value of this type that is adjacent to `code`, and cannot overflow."""
    if dtype.kind == "f":
        towards = 1 if code <= 0 else 0
        return np.nextafter(code, dtype.type(towards))
    return code - 1 if code == np.iinfo(dtype).max else code + 1
