"""Images and signals as checked arrays."""

from typing import Any

import numpy as np

from structures.arrays import Floats, WrongType


def pixels(image: Any) -> Floats:
    """The numbers of an array or a Pillow image. A palette is looked up, and opacity left out."""
    if hasattr(image, "getbands") and image.mode[0] not in "IF":
        colour = np.asarray(image.convert("RGBA"))[..., :3]
        is_grey = image.mode not in ("RGB", "RGBA") and (colour == colour[..., :1]).all()
        image = colour[..., 0] if is_grey else colour
    values = np.asarray(image)
    if values.dtype.kind not in "iufb":
        raise WrongType(f"image must hold real numbers; got {values.dtype}")
    if values.ndim not in (1, 2) and values.shape[2:] != (3,):
        raise ValueError(
            f"image must be a signal, grey, or of 3 channels; got shape {values.shape}"
        )
    if not np.isfinite(values).all():
        raise ValueError(f"image is not finite at {np.argwhere(~np.isfinite(values))[0].tolist()}")
    return values.astype(float)
