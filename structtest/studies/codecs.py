"""The usual image codecs, and the measures by which codecs are compared."""

import io
from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple, get_args

import imagecodecs
import numpy as np
from numpy.typing import ArrayLike, NDArray
from PIL import Image
from scipy import interpolate, ndimage

from structures.arrays import Floats

Pixels = NDArray[Any]  # a grey or colour image, of any depth
Codec = Literal["JPEG 2000", "JPEG", "WebP", "AVIF", "JPEG XL"]
CODECS: tuple[Codec, ...] = get_args(Codec)

_PILLOW_OPTIONS: dict[str, dict[str, Any]] = {
    "JPEG": {"optimize": True},
    "WEBP": {"method": 6},
    "AVIF": {},
}
_PILLOW_QUALITIES = (3, 10, 25, 50, 75)
_JPEG_XL_DISTANCES = (24, 12, 6, 3, 1.5)


class RoundTrip(NamedTuple):
    """What became of an image in a codec."""

    size: int  # of the file, in bytes
    decoded: Pixels


def psnr(image: Pixels, clean: Pixels, peak: float = 255) -> float:
    """Return the squared peak over the mean squared error, in dB. It is finite for equal images."""
    squared_error = np.mean((image - clean.astype(float)) ** 2)
    return float(10 * np.log10(peak**2 / max(squared_error, 1e-12)))


def ssim(image: Pixels, clean: Pixels, peak: float = 255) -> float:
    """Return the structural similarity of Wang, Bovik, Sheikh and Simoncelli (2004).

    It is the mean over the 7 x 7 windows that lie inside the image. x, y, c1 and c2 are the
    paper's letters.
    """

    def window_means(values: Floats) -> Floats:
        return np.asarray(ndimage.uniform_filter(values, 7, axes=(0, 1))[3:-3, 3:-3])

    x = image.astype(float)
    y = clean.astype(float)
    mean_x = window_means(x)
    mean_y = window_means(y)

    unbiased = 49 / 48
    sum_of_variances = unbiased * (window_means(x**2 + y**2) - mean_x**2 - mean_y**2)
    covariance = unbiased * (window_means(x * y) - mean_x * mean_y)

    c1 = (0.01 * peak) ** 2
    c2 = (0.03 * peak) ** 2
    numerator = (2 * mean_x * mean_y + c1) * (2 * covariance + c2)
    denominator = (mean_x**2 + mean_y**2 + c1) * (sum_of_variances + c2)
    return float((numerator / denominator).mean())


class _Curve(NamedTuple):
    """Points of a function, in the order of a strictly increasing x."""

    x: Floats
    y: Floats


def bjontegaard(anchor: ArrayLike, other: ArrayLike) -> tuple[float, float]:
    """Return the mean change in size at equal quality, in percent, and in quality at equal size.

    Each curve has rows of size and quality. Monotone cubics (PCHIP) join the points, and are
    compared where they overlap (Bjøntegaard 2001). The change is NaN if they do not.
    """
    anchor_curve = _quality_by_log_size(anchor)
    other_curve = _quality_by_log_size(other)
    log_size_change = _mean_gap(_inverted(anchor_curve), _inverted(other_curve))
    quality_change = _mean_gap(anchor_curve, other_curve)
    return 100 * float(np.expm1(log_size_change)), quality_change


def _quality_by_log_size(points: ArrayLike) -> _Curve:
    """Return rows of size and quality as a curve, with the best of any files of equal size."""
    sizes, qualities = np.array(sorted(map(tuple, np.asarray(points)))).T
    is_best_of_its_size = np.append(np.diff(sizes) > 0, True)
    return _Curve(x=np.log(sizes[is_best_of_its_size]), y=qualities[is_best_of_its_size])


def _inverted(curve: _Curve) -> _Curve:
    """Return the log of the size by quality.

    Under noise a larger file may be worse, so only the points that no smaller file beats are used.
    """
    is_record = np.diff(np.maximum.accumulate(curve.y), prepend=-np.inf) > 0
    return _Curve(x=curve.y[is_record], y=curve.x[is_record])


def _mean_gap(anchor: _Curve, other: _Curve) -> float:
    """Return the mean of `other` less `anchor` over the range that both cover, or NaN."""
    low = max(anchor.x[0], other.x[0])
    high = min(anchor.x[-1], other.x[-1])
    if low >= high:
        return np.nan
    anchor_area = interpolate.PchipInterpolator(anchor.x, anchor.y).integrate(low, high)
    other_area = interpolate.PchipInterpolator(other.x, other.y).integrate(low, high)
    return float((other_area - anchor_area) / (high - low))


def by_pillow(image: Pixels, file_format: str, **options: Any) -> RoundTrip:
    """Encode and decode an image in one of Pillow's formats."""
    original = Image.fromarray(image)
    buffer = io.BytesIO()
    original.save(buffer, file_format, **options)
    size = buffer.tell()
    decoded = Image.open(buffer).convert(original.mode)  # WebP has no grey
    return RoundTrip(size=size, decoded=np.asarray(decoded))


def jpeg_2000(image: Pixels, size: float) -> RoundTrip:
    """Encode and decode an image as a bare JPEG 2000 codestream of about `size` bytes."""
    if image.ndim == 2 or image.itemsize == 1:
        return by_pillow(
            image,
            "JPEG2000",
            irreversible=True,
            no_jp2=True,
            quality_layers=[image.nbytes / size],
            mct=int(image.ndim == 3),
        )

    # Pillow has no deep colour. This encoder takes only a whole PSNR, which is found by bisection.
    low, high = 5, 120
    while high - low > 1:
        decibels = (low + high) // 2
        data = imagecodecs.jpeg2k_encode(image, decibels, codecformat="j2k")
        if len(data) <= size:
            low = decibels
        else:
            high = decibels
    return RoundTrip(size=len(data), decoded=imagecodecs.jpeg2k_decode(data))


def round_trips(
    codec: str, image: Pixels, rates: Sequence[float]
) -> Iterator[tuple[str, RoundTrip]]:
    """Yield each of a codec's settings, in words, with its outcome.

    Only JPEG 2000 can aim at the `rates`, which are in bits per pixel. A codec that is missing, or
    cannot hold the image, yields nothing.
    """
    if codec == "JPEG 2000":
        rows, columns = image.shape[:2]
        for bpp in rates:
            yield f"bpp {bpp:g}", jpeg_2000(image, bpp * rows * columns / 8)
    elif codec == "JPEG XL":
        if not imagecodecs.JPEGXL.available:
            return
        for distance in _JPEG_XL_DISTANCES:
            data = imagecodecs.jpegxl_encode(np.ascontiguousarray(image), distance=distance)
            decoded = imagecodecs.jpegxl_decode(data)
            yield f"distance {distance}", RoundTrip(size=len(data), decoded=decoded)
    else:
        file_format = codec.upper()
        if image.itemsize > 1 or file_format not in Image.registered_extensions().values():
            return
        options = _PILLOW_OPTIONS[file_format]
        for quality in _PILLOW_QUALITIES:
            yield f"quality {quality}", by_pillow(image, file_format, quality=quality, **options)
