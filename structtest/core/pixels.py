"""Images and signals as checked arrays."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from structures.arrays import Floats, WrongType

MOST_PIXELS = 50_000_000  # denoising takes about 120 bytes for each, and twice that in colour


def check_size(shape: tuple[int, ...]) -> None:
    if math.prod(shape[:2]) > MOST_PIXELS:
        raise ValueError(f"the shape {shape} is over the limit of {MOST_PIXELS:,} pixels")


def as_array(image: Any) -> NDArray[Any]:
    """The numbers of an array or a Pillow image. A palette is looked up, and opacity left out."""
    if hasattr(image, "getbands") and image.mode[0] not in "IF":
        colour = np.asarray(image.convert("RGBA"))[..., :3]
        is_grey = image.mode not in ("RGB", "RGBA") and (colour == colour[..., :1]).all()
        image = colour[..., 0] if is_grey else colour
    return np.asarray(image)


def pixels(image: Any) -> Floats:
    values = as_array(image)
    check_size(values.shape)
    if values.dtype.kind not in "iufb":
        raise WrongType(f"image must hold real numbers; got {values.dtype}")
    if values.ndim not in (1, 2) and values.shape[2:] != (3,):
        raise ValueError(
            f"image must be a signal, grey, or of 3 channels; got shape {values.shape}"
        )
    if not np.isfinite(values).all():
        raise ValueError(f"image is not finite at {np.argwhere(~np.isfinite(values))[0].tolist()}")
    return np.asarray(values, float)


def to_depth(values: Floats, dtype: np.dtype[Any]) -> NDArray[Any]:
    """Rounded and clipped to what the type can hold."""
    if dtype.kind == "b":
        return values > 0.5
    limits = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
    top = float(limits.max) * (1 - 2**-53 * (dtype.itemsize == 8))  # 2^63 itself would overflow
    rounded = values if dtype.kind == "f" else np.rint(values)
    return np.asarray(np.clip(rounded, float(limits.min), top), dtype)
