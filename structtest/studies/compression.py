"""Real file sizes against quality, for each selector through one coder and for the usual codecs."""

import io
from collections.abc import Iterator, Mapping
from typing import Any

import imagecodecs
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage

from structtest.core.doubts import unguarded
from structtest.core.pixels import to_depth
from structtest.core.progress import Progress
from structtest.wavelets.compression import compress, decompress
from structures.arrays import Floats

_SIGMA = 25  # grey levels of 255, in the noisy half of the study
_RATES = (0.1, 0.25, 0.5, 1.0)
_SELECTORS = {
    "STAR": ("star", (0.02, 0.1, 0.2, 0.3)),
    "BH": ("bh", (0.02, 0.1, 0.2, 0.3)),
    "hard threshold": ("hard", (0.2,)),
}
_RIVALS: dict[str, tuple[str, tuple[int, ...], dict[str, Any]]] = {  # where Pillow has them
    "JPEG": ("JPEG", (5, 10, 25, 50), {"optimize": True}),
    "WebP": ("WEBP", (0, 10, 35, 70), {"method": 6}),
    "AVIF": ("AVIF", (10, 25, 40, 60), {}),
}
_DISTANCES = (20, 10, 5, 2.5)  # of JPEG XL
Bytes = NDArray[np.uint8]


def psnr(image: NDArray[Any], clean: NDArray[Any]) -> float:
    return float(10 * np.log10(255**2 / max(np.mean((image - clean.astype(float)) ** 2), 1e-12)))


def ssim(image: NDArray[Any], clean: NDArray[Any]) -> float:
    """Wang, Bovik, Sheikh and Simoncelli (2004), in 7 x 7 windows that lie inside the image."""

    def mean(values: Floats) -> Floats:
        return np.asarray(ndimage.uniform_filter(values, 7, axes=(0, 1))[3:-3, 3:-3])

    x, y = image.astype(float), clean.astype(float)
    a, b, c1, c2 = mean(x), mean(y), (0.01 * 255) ** 2, (0.03 * 255) ** 2
    spread, shared = 49 / 48 * (mean(x**2 + y**2) - a**2 - b**2), 49 / 48 * (mean(x * y) - a * b)
    return float(
        np.mean((2 * a * b + c1) * (2 * shared + c2) / ((a**2 + b**2 + c1) * (spread + c2)))
    )


def by_pillow(image: Bytes, kind: str, **options: Any) -> tuple[int, Bytes]:
    buffer = io.BytesIO()
    (original := Image.fromarray(image)).save(buffer, kind, **options)
    return buffer.tell(), np.asarray(Image.open(buffer).convert(original.mode))  # WebP has no grey


def jpeg_2000(image: Bytes, size: float) -> tuple[int, Bytes]:
    """A bare codestream of about this many bytes."""
    layers = [image.size / size]
    return by_pillow(
        image,
        "JPEG2000",
        irreversible=True,
        no_jp2=True,
        quality_layers=layers,
        mct=int(image.ndim == 3),
    )


def _files(image: Bytes) -> Iterator[tuple[str, str, int, Bytes]]:
    for name, (method, alphas) in _SELECTORS.items():
        for alpha in alphas:
            data = compress(image, alpha=alpha, method=method)
            yield name, f"alpha {alpha:g}" if alphas[1:] else "", len(data), decompress(data)
    for bpp in _RATES:
        size = bpp * image.shape[0] * image.shape[1] / 8
        if size > 200:  # below that the headers are most of any file
            data = compress(image, bpp=bpp)
            yield "structtest at a set rate", f"bpp {bpp:g}", len(data), decompress(data)
            yield "JPEG 2000", f"bpp {bpp:g}", *jpeg_2000(image, size)
    for name, (kind, qualities, options) in _RIVALS.items():
        for quality in qualities if kind in Image.registered_extensions().values() else ():
            yield name, f"quality {quality}", *by_pillow(image, kind, quality=quality, **options)
    for distance in _DISTANCES if imagecodecs.JPEGXL.available else ():
        data = bytes(imagecodecs.jpegxl_encode(np.ascontiguousarray(image), distance=distance))
        yield "JPEG XL", f"distance {distance}", len(data), imagecodecs.jpegxl_decode(data)


def compression_study(
    images: Mapping[str, NDArray[Any]], seed: int, progress: Progress | None = None
) -> pd.DataFrame:
    """Quality is always against the clean image."""
    rows = []
    for count, (name, clean) in enumerate(images.items(), 1):
        if clean.dtype != np.uint8 or clean.ndim < 2 or min(clean.shape[:2]) < 16:
            raise ValueError(f"{name} is not an 8-bit image of 16 x 16 or more, as JPEG needs")
        noise = np.random.default_rng([seed, *name.encode()]).normal(0, _SIGMA, clean.shape)
        inputs = {"clean": clean, f"noise of sigma {_SIGMA}": to_depth(clean + noise, clean.dtype)}
        for setting, image in inputs.items():
            with unguarded():
                for method, option, size, decoded in _files(image):
                    bpp = 8 * size / (clean.shape[0] * clean.shape[1])
                    rows.append(
                        (
                            name,
                            setting,
                            method,
                            option,
                            bpp,
                            psnr(decoded, clean),
                            ssim(decoded, clean),
                        )
                    )
        if progress:
            progress(count, len(images))
    return pd.DataFrame(
        rows, columns=["image", "setting", "method", "option", "bpp", "psnr", "ssim"]
    )
