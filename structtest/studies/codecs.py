"""The usual image codecs, each set for PSNR, and the measures by which codecs are compared."""

import io
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, Literal, NamedTuple, get_args

import imagecodecs
import numpy as np
from numpy.typing import ArrayLike, NDArray
from PIL import Image, features
from scipy import interpolate, ndimage

from structures.arrays import Floats

Pixels = NDArray[Any]  # a grey or colour image, of any depth
Codec = Literal["JPEG 2000", "JPEG", "WebP", "AVIF", "JPEG XL"]
CODECS: tuple[Codec, ...] = get_args(Codec)
RESTORED = "restore + "  # before a codec's name, if it is given the denoised image

# A checkpoint knows a codec's curves by these words, so they must change with its settings.
_SETTINGS = {
    "JPEG 2000": (
        "the 9/7 wavelet, a bare codestream with no comment, and the best of 4 to 6 resolutions"
    ),
    "JPEG": (
        "optimised Huffman codes, and the best of flat or standard tables and of 4:4:4 or 4:2:0; "
        "8 bits only"
    ),
    "WebP": "the best of methods 4 and 6; 8 bits only. Pillow cannot tune it for PSNR",
    "AVIF": "tune=psnr, speed 3, one tile, and 4:4:4 or for grey 4:0:0; 8 bits only",
    "JPEG XL": "the best of efforts 3, 5 and 9. imagecodecs cannot tune it for PSNR",
}
_QUALITIES = range(101)
_JPEG_XL_DISTANCES = [float(f"{distance:.3g}") for distance in np.geomspace(25, 0.05, 200)]
_FULL_ENOUGH = 0.97  # of a budget, to end the search: a point is drawn at its real size anyway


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


class SharedRanges(NamedTuple):
    """Where two curves overlap. Both ends of a range are NaN if they do not."""

    qualities: tuple[float, float]  # over which sizes are compared
    sizes: tuple[float, float]  # over which qualities are compared


def shared_ranges(anchor: ArrayLike, other: ArrayLike) -> SharedRanges:
    """Return the ranges over which `bjontegaard` takes its two means."""
    anchor_curve = _quality_by_log_size(anchor)
    other_curve = _quality_by_log_size(other)
    log_smallest, log_largest = _overlap(anchor_curve, other_curve)
    return SharedRanges(
        qualities=_overlap(_inverted(anchor_curve), _inverted(other_curve)),
        sizes=(math.exp(log_smallest), math.exp(log_largest)),
    )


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


def _overlap(anchor: _Curve, other: _Curve) -> tuple[float, float]:
    """Return the ends of the range of x that both curves cover, or two NaN."""
    low = max(anchor.x[0], other.x[0])
    high = min(anchor.x[-1], other.x[-1])
    return (float(low), float(high)) if low < high else (np.nan, np.nan)


def _mean_gap(anchor: _Curve, other: _Curve) -> float:
    """Return the mean of `other` less `anchor` over the range that both cover, or NaN."""
    low, high = _overlap(anchor, other)
    if np.isnan(low):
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


def jpeg_2000(image: Pixels, size: float, resolutions: int = 6) -> RoundTrip:
    """Encode and decode an image as a bare JPEG 2000 codestream of about `size` bytes.

    The image is grey, or has 8 bits.
    """
    buffer = io.BytesIO()
    Image.fromarray(image).save(
        buffer,
        "JPEG2000",
        irreversible=True,
        no_jp2=True,
        quality_layers=[image.nbytes / size],
        num_resolutions=resolutions,
        mct=int(image.ndim == 3),
        comment=" ",  # the shortest, or OpenJPEG's own would take a part of the budget
    )
    data = _without_comments(buffer.getvalue())
    return RoundTrip(size=len(data), decoded=np.asarray(Image.open(io.BytesIO(data))))


def _without_comments(codestream: bytes) -> bytes:
    """Return a JPEG 2000 codestream without the COM segments of its main header."""
    comment, start_of_tile = b"\xff\x64", b"\xff\x90"

    # After the opening marker, each segment is a marker and then a length that counts itself.
    kept = codestream[:2]
    start = 2
    while (marker := codestream[start : start + 2]) != start_of_tile:
        end = start + 2 + int.from_bytes(codestream[start + 2 : start + 4])
        if marker != comment:
            kept += codestream[start:end]
        start = end
    return kept + codestream[start:]


def _deep_jpeg_2000(image: Pixels, decibels: int, resolutions: int) -> RoundTrip:
    """Encode and decode deep colour, which Pillow lacks. This encoder aims at a whole PSNR."""
    data = imagecodecs.jpeg2k_encode(
        image, decibels, codecformat="j2k", resolutions=resolutions, reversible=False
    )
    data = _without_comments(bytes(data))
    return RoundTrip(size=len(data), decoded=imagecodecs.jpeg2k_decode(data))


def _flat_jpeg(image: Pixels, step: int, subsampling: str) -> RoundTrip:
    """Encode and decode a JPEG with one step for all frequencies, as PSNR weighs them alike."""
    tables = [[step] * 64]
    return by_pillow(image, "JPEG", qtables=tables, subsampling=subsampling, optimize=True)


def _at_quality(image: Pixels, quality: int, file_format: str, **options: Any) -> RoundTrip:
    """Encode and decode an image at one of Pillow's qualities."""
    return by_pillow(image, file_format, quality=quality, **options)


def _jpeg_xl(image: Pixels, distance: float, effort: int) -> RoundTrip:
    """Encode and decode an image as JPEG XL."""
    data = imagecodecs.jpegxl_encode(np.ascontiguousarray(image), distance=distance, effort=effort)
    return RoundTrip(size=len(data), decoded=imagecodecs.jpegxl_decode(data))


class _Dial:
    """An encoder with all its settings fixed but one, whose `values` give ever larger files.

    The `label` names the settings, with {} for the value.
    """

    def __init__(self, label: str, values: Sequence[float], encode: Callable[[Any], RoundTrip]):
        self.label = label
        self.values = values
        self.encode = encode
        self.sizes: dict[int, int] = {}  # of the files so far, by their place in `values`
        self.latest: dict[int, RoundTrip] = {}  # the last one chosen, which a near budget may share

    def within(self, budget: float) -> tuple[str, RoundTrip]:
        """Return the settings and outcome of a file that fills the budget, or of the smallest."""
        # The file at `low` fits, and that at `high` does not. Either may lie beyond the values.
        fitting = [place for place, size in self.sizes.items() if size <= budget]
        low = max(fitting, default=-1)
        high = min((place for place in self.sizes if place > low), default=len(self.values))

        outcomes = dict(self.latest)
        while high - low > 1 and self.sizes.get(low, 0) < _FULL_ENOUGH * budget:
            place = self._guess(low, high, budget)
            outcomes[place] = self.encode(self.values[place])
            self.sizes[place] = outcomes[place].size
            if self.sizes[place] <= budget:
                low = place
            else:
                high = place

        chosen = max(low, 0)
        value = self.values[chosen]
        self.latest = {chosen: outcomes.get(chosen) or self.encode(value)}
        return self.label.format(value), self.latest[chosen]

    def _guess(self, low: int, high: int, budget: float) -> int:
        """Return a place between the two. Encoding is slow, and log size is near linear in it."""
        share = 0.5
        if low in self.sizes and high in self.sizes:
            growth = self.sizes[high] / self.sizes[low]
            share = math.log(budget / self.sizes[low]) / math.log(growth)
        return max(low + int(share * (high - low)), low + 1)


def _dials(codec: str, image: Pixels) -> list[_Dial]:
    """Return the ways to run a codec that `_SETTINGS` lists; none if it cannot hold the image."""
    if codec == "JPEG 2000":
        return _jpeg_2000_dials(image)
    if codec == "JPEG XL":
        # Higher efforts spend bits on looks, so a low one often has the best PSNR.
        return [
            _Dial(
                f"effort {effort}, distance {{}}",
                _JPEG_XL_DISTANCES,
                partial(_jpeg_xl, image, effort=effort),
            )
            for effort in (3, 5, 9)
        ]

    if image.itemsize > 1:
        return []
    if codec == "JPEG":
        return _jpeg_dials(image)
    if codec == "WebP":
        # The slowest method makes the smallest files, and the default reaches a higher PSNR.
        webp = partial(_at_quality, image, file_format="WEBP")
        return [
            _Dial(f"method {method}, quality {{}}", _QUALITIES, partial(webp, method=method))
            for method in (4, 6)
        ]

    subsampling = "4:4:4" if image.ndim == 3 else "4:0:0"
    encode = partial(
        _at_quality,
        image,
        file_format="AVIF",
        codec="aom",
        advanced={"tune": "psnr"},
        speed=3,
        subsampling=subsampling,
        autotiling=False,
        max_threads=1,  # the study has a process for each core
    )
    lossy_qualities = _QUALITIES[:-1]  # a lossless file has no PSNR to put on a curve
    return [_Dial(f"tune=psnr, speed 3, {subsampling}, quality {{}}", lossy_qualities, encode)]


def _jpeg_2000_dials(image: Pixels) -> list[_Dial]:
    """Return a dial for each number of resolutions. Small files do better with fewer."""
    dials = []
    most = min(image.shape[:2]).bit_length()
    for resolutions in sorted({min(count, most) for count in (4, 5, 6)}):
        if image.ndim == 3 and image.itemsize > 1:
            encode = partial(_deep_jpeg_2000, image, resolutions=resolutions)
            dials.append(_Dial(f"{resolutions} resolutions, {{}} dB", range(5, 121), encode))
        else:
            sizes = np.unique(np.geomspace(100, image.nbytes, 1000).astype(int)).tolist()
            encode = partial(jpeg_2000, image, resolutions=resolutions)
            dials.append(_Dial(f"{resolutions} resolutions, {{}} bytes", sizes, encode))
    return dials


def _jpeg_dials(image: Pixels) -> list[_Dial]:
    """Return dials with flat tables, and with the standard ones, which drop more of any noise."""
    dials = []
    for subsampling in ("4:4:4", "4:2:0") if image.ndim == 3 else ("4:4:4",):
        flat = partial(_flat_jpeg, image, subsampling=subsampling)
        standard = partial(
            _at_quality, image, file_format="JPEG", subsampling=subsampling, optimize=True
        )
        dials.append(_Dial(f"{subsampling}, flat tables, step {{}}", range(255, 0, -1), flat))
        dials.append(_Dial(f"{subsampling}, quality {{}}", _QUALITIES, standard))
    return dials


def version(codec: str) -> str | None:
    """Return the libraries that encode for a codec, with their versions; None if it is missing."""
    if codec == "JPEG XL":
        return str(imagecodecs.jpegxl_version()) if imagecodecs.JPEGXL.available else None

    file_format = codec.upper().replace(" ", "")
    if file_format not in Image.registered_extensions().values():
        return None
    if codec == "JPEG 2000":
        for_deep_colour = imagecodecs.jpeg2k_version().split()[-1]
        versions = dict.fromkeys([str(features.version("jpg_2000")), for_deep_colour])
        return f"OpenJPEG {' or for deep colour '.join(versions)}"
    if codec == "JPEG":
        turbo = features.version("libjpeg_turbo")
        return f"libjpeg-turbo {turbo}" if turbo else f"libjpeg {features.version('jpg')}"
    if codec == "WebP":
        return f"libwebp {features.version('webp')}"

    from PIL import AvifImagePlugin  # which older Pillows lack

    aom = AvifImagePlugin.get_codec_version("aom")
    return f"libavif {features.version('avif')} with aom {aom}" if aom else None


def described(codec: str) -> str:
    """Return a sentence with a codec's version and settings."""
    libraries = version(codec)
    if libraries is None:
        return f"{codec} is not installed, and was left out."
    return f"{codec} is {libraries}: {_SETTINGS[codec]}."


def round_trips(
    codec: str, image: Pixels, rates: Iterable[float], clean: Pixels
) -> Iterator[tuple[str, RoundTrip]]:
    """Yield for each rate, in bits per pixel, the settings and outcome of a codec's best file.

    That is the closest to `clean` of its ways to fill the rate. If none fits, it is the smallest.
    A codec that is missing, or cannot hold the image, yields nothing.
    """
    dials = _dials(codec, image) if version(codec) else []
    if not dials:
        return

    for bpp in rates:
        budget = bpp * math.prod(image.shape[:2]) / 8
        files = dict(dial.within(budget) for dial in dials)
        fitting = [label for label, outcome in files.items() if outcome.size <= budget]
        if fitting:
            best = max(fitting, key=lambda label: psnr(files[label].decoded, clean))
        else:
            best = min(files, key=lambda label: files[label].size)
        yield best, files[best]
