"""Images and signals as checked arrays.

A string of *axes* has a letter for each dimension of an array. Y and X are rows and columns, and S
is the samples of one pixel: its colours, and any opacity. Any other letter, such as C (channel),
Z, T or Q (unknown), counts pictures that are treated one by one.
"""

import math
import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from structures.arrays import Floats, WrongType

MOST_PIXELS = 50_000_000  # denoising takes about 120 bytes for each, and twice that in colour
SINGLE_PICTURE_AXES = ("X", "YX", "YXS")  # a signal, a grey image and a colour image
_MOST_CHANNELS = 32  # a longer last axis is taken for the width of a stack


def check_size(shape: tuple[int, ...]) -> None:
    """Refuse a picture whose first two sides hold too many pixels."""
    if math.prod(shape[:2]) > MOST_PIXELS:
        raise ValueError(f"the shape {shape} is over the limit of {MOST_PIXELS:,} pixels")


def reserve(size: int) -> None:
    """Fail now, and not after minutes of work, if this many bytes cannot be had."""
    if hasattr(os, "sysconf") and size > os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"):
        raise MemoryError
    np.empty(size, np.uint8)


def axes_of(values: NDArray[Any], axes: str | None = None, colours: tuple[int, ...] = (3,)) -> str:
    """Return an array's axes: those given, once checked, or else a guess from its shape.

    `colours` lists the lengths at which a short last axis is guessed to be S, and not C.
    """
    shape = values.shape
    if not values.size or not shape:
        raise ValueError(f"image has no pixels; its shape is {shape}")
    axes = _guess_axes(shape, colours) if axes is None else str(axes).upper()

    picture_axes = "".join(letter for letter in axes if letter in "YXS")
    letters_fit = len(axes) == len(shape) and picture_axes in SINGLE_PICTURE_AXES
    samples_fit = "S" not in axes or (axes[-1] == "S" and shape[-1] <= 4)
    if not (letters_fit and samples_fit):
        raise ValueError(
            f"axes needs a letter for each of the shape {shape}, with Y before X, and any S "
            f"last and of at most four; got {axes!r}"
        )

    check_size(tuple(side for letter, side in zip(axes, shape, strict=True) if letter in "YX"))
    return axes


def _guess_axes(shape: tuple[int, ...], colours: tuple[int, ...]) -> str:
    """Take a short last axis for channels, the two before it for Y and X, and the rest for Q."""
    if len(shape) == 1:
        return "X"
    has_channels = len(shape) > 2 and shape[-1] <= max(4, min(shape[-3] - 1, _MOST_CHANNELS))
    if not has_channels:
        return "YX".rjust(len(shape), "Q")
    last_axes = "YXS" if shape[-1] in colours else "YXC"
    return last_axes.rjust(len(shape), "Q")


def without_opacity(channels: NDArray[Any]) -> NDArray[Any]:
    """Return a view without opacity, which is the last of two or four channels."""
    return channels[..., :3] if channels.shape[-1] > 2 else channels[..., 0]


def colours_of(picture: NDArray[Any]) -> NDArray[Any]:
    """Return a view of one picture's grey levels or three colours, without any opacity."""
    return picture if picture.ndim < 3 else without_opacity(picture)


def as_array(image: Any) -> NDArray[Any]:
    """Return the numbers of an array or a Pillow image, in their own type.

    A Pillow image has its palette looked up and its opacity left out. A masked array stays masked.
    """
    # Pillow's modes I and F hold deep grey levels, which a conversion would cut to 8 bits.
    if hasattr(image, "getbands") and image.mode[0] not in "IF":
        colour = np.asarray(image.convert("RGBA"))[..., :3]
        is_grey = image.mode not in ("RGB", "RGBA") and (colour == colour[..., :1]).all()
        image = colour[..., 0] if is_grey else colour
    return image if np.ma.isMA(image) else np.asarray(image)


def pixels(image: Any) -> Floats:
    """Return one picture as finite floats, of shape (n,), (rows, columns) or (rows, columns, 3)."""
    values = as_array(image)
    check_size(values.shape)
    if values.dtype.kind not in "iufb":
        raise WrongType(f"image must hold real numbers; got {values.dtype}")
    if values.ndim not in (1, 2) and values.shape[2:] != (3,):
        raise ValueError(f"image must be a signal, grey or of 3 channels; got shape {values.shape}")

    is_void = ~np.isfinite(np.ma.getdata(values)) | np.ma.getmask(values)
    if is_void.any():
        place = np.argwhere(is_void)[0].tolist()
        raise ValueError(f"image is not finite at {place}; only restore and compress take voids")
    return np.asarray(values, float)


def to_depth(values: Floats, dtype: np.dtype[Any]) -> NDArray[Any]:
    """Return floats as this type, rounded and clipped to what it can hold."""
    if dtype.kind == "b":
        return values > 0.5

    limits = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
    highest = float(limits.max)
    if dtype.itemsize == 8:
        # As a float, the largest 64-bit integer rounds up to a number that would overflow.
        highest *= 1 - 2**-53

    rounded = values if dtype.kind == "f" else np.rint(values)
    return np.asarray(np.clip(rounded, float(limits.min), highest), dtype)
