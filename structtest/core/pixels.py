"""Images and signals as checked arrays."""

import math
import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from structures.arrays import Floats, WrongType

MOST_PIXELS = 50_000_000  # denoising takes about 120 bytes for each, and twice that in colour
_MOST_CHANNELS = 32  # a longer last axis is taken for the width of a stack


def check_size(shape: tuple[int, ...]) -> None:
    if math.prod(shape[:2]) > MOST_PIXELS:
        raise ValueError(f"the shape {shape} is over the limit of {MOST_PIXELS:,} pixels")


def reserve(size: int) -> None:
    """Fail now, and not after minutes of work, if this many bytes cannot be had."""
    if hasattr(os, "sysconf") and size > os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"):
        raise MemoryError
    np.empty(size, np.uint8)


def axes_of(values: NDArray[Any], axes: str | None = None, colours: tuple[int, ...] = (3,)) -> str:
    """Checked, or guessed: a short last axis holds channels, or `colours` if they are so many."""
    shape = values.shape
    if not values.size or not shape:
        raise ValueError(f"image has no pixels; its shape is {shape}")
    if axes is None:
        short = len(shape) > 2 and shape[-1] <= max(4, min(shape[-3] - 1, _MOST_CHANNELS))
        last = "S" if shape[-1] in colours else "C"
        axes = "Q" * (len(shape) - short - 2) + "YX"[-len(shape) :] + last * short
    axes = str(axes).upper()
    own = "".join(x for x in axes if x in "YXS")
    fits = len(axes) == len(shape) and own in ("X", "YX", "YXS")
    if not fits or ("S" in axes and (axes[-1] != "S" or shape[-1] > 4)):
        raise ValueError(
            f"axes needs a letter for each of the shape {shape}, with Y before X, and any S "
            f"last and of at most four; got {axes!r}"
        )
    check_size(tuple(n for x, n in zip(axes, shape, strict=True) if x in "YX"))
    return axes


def without_opacity(channels: NDArray[Any]) -> NDArray[Any]:
    """A view. Opacity is the last of two or four channels."""
    return channels[..., :3] if channels.shape[-1] > 2 else channels[..., 0]


def colours_of(picture: NDArray[Any]) -> NDArray[Any]:
    return picture if picture.ndim < 3 else without_opacity(picture)


def as_array(image: Any) -> NDArray[Any]:
    """The numbers of an array or a Pillow image. A palette is looked up, and opacity left out."""
    if hasattr(image, "getbands") and image.mode[0] not in "IF":
        colour = np.asarray(image.convert("RGBA"))[..., :3]
        is_grey = image.mode not in ("RGB", "RGBA") and (colour == colour[..., :1]).all()
        image = colour[..., 0] if is_grey else colour
    return image if np.ma.isMA(image) else np.asarray(image)


def pixels(image: Any) -> Floats:
    values = as_array(image)
    check_size(values.shape)
    if values.dtype.kind not in "iufb":
        raise WrongType(f"image must hold real numbers; got {values.dtype}")
    if values.ndim not in (1, 2) and values.shape[2:] != (3,):
        raise ValueError(f"image must be a signal, grey or of 3 channels; got shape {values.shape}")
    if (wrong := ~np.isfinite(np.ma.getdata(values)) | np.ma.getmask(values)).any():
        place = np.argwhere(wrong)[0].tolist()
        raise ValueError(f"image is not finite at {place}; only restore and compress take voids")
    return np.asarray(values, float)


def to_depth(values: Floats, dtype: np.dtype[Any]) -> NDArray[Any]:
    """Rounded and clipped to what the type can hold."""
    if dtype.kind == "b":
        return values > 0.5
    limits = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
    top = float(limits.max) * (1 - 2**-53 * (dtype.itemsize == 8))  # 2^63 itself would overflow
    rounded = values if dtype.kind == "f" else np.rint(values)
    return np.asarray(np.clip(rounded, float(limits.min), top), dtype)
