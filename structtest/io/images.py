"""Images in and out."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from structtest.core.pixels import pixels
from structtest.core.wording import option
from structures.arrays import Floats, check_choice
from structures.readers.text import FilePath

SAMPLES = ("camera", "ascent", "aero")
_MOST_PIXELS = 50_000_000


def read_image(path: FilePath) -> Floats:
    """Read an image as an array."""
    return pixels(open_image(Path(path)))


def open_sample(name: str | None) -> Any:
    import pywt.data
    from PIL import Image

    check_choice(option("sample"), name, SAMPLES)
    return Image.fromarray(getattr(pywt.data, str(name))())


def open_image(path: Path) -> Any:
    from PIL import Image, ImageOps

    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path) as image:
            if image.width * image.height > _MOST_PIXELS:
                raise ValueError(f"it is over the limit of {_MOST_PIXELS:,} pixels")
            if getattr(image, "n_frames", 1) > 1 and image.format != "MPO":
                raise ValueError("it holds several frames; save the one to denoise by itself")
            if image.mode[0] != "I" and any(";16" in str(tile[3]) for tile in image.tile):
                raise ValueError("16-bit colour would lose 8 bits; pass an array to denoise()")
            return ImageOps.exif_transpose(image)
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise ValueError(f"cannot read {path.name} as an image: {error}") from None


def encoded(values: Floats, source: Any, path: Path) -> bytes:
    """The image rounded and clipped to the source's depth, with the source's opacity."""
    from PIL import Image

    if (
        not (kind := Image.registered_extensions().get(path.suffix.lower()))
        or kind not in Image.SAVE
    ):
        raise ValueError(f"cannot write {path.name}: give it an image suffix, such as .png")
    if source.mode == "F":
        image = Image.fromarray(values.astype(np.float32))
    else:
        wide = (
            source.mode == "I"
            and not 0 <= min(source.getextrema()) <= max(source.getextrema()) < 2**16
        )
        depth = np.iinfo(np.int32 if wide else np.uint16 if source.mode[0] == "I" else np.uint8)
        image = Image.fromarray(np.clip(np.rint(values), depth.min, depth.max).astype(depth.dtype))
    if source.has_transparency_data and image.mode in ("L", "RGB"):
        image.putalpha(source.convert("RGBA").getchannel("A"))
    buffer = io.BytesIO()
    image.save(buffer, kind)
    return buffer.getvalue()
