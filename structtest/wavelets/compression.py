"""Lossy compression that spends its bits on the coefficients that the tests keep."""

import math
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from structtest.core.doubts import warn
from structtest.core.pixels import SINGLE_PICTURE_AXES, as_array, axes_of
from structtest.core.progress import Progress, part_of
from structtest.core.wording import option
from structtest.wavelets.encoding import Encoder
from structtest.wavelets.planes import pictures
from structtest.wavelets.selection import Denoiser, Selected, Settings
from structtest.wavelets.stw import container
from structtest.wavelets.stw.decoder import decode
from structtest.wavelets.voids import put_back, voids_of
from structures.arrays import WrongType

# Budgets, as shares of the size that alpha gives.
_ALL_DETAILS_FROM = 0.7  # from here on, the coefficients that the tests dropped may be coded too
_WASTEFUL_FROM = 1.25  # from here on, a warning says that the bits go on noise


class Compressed(NamedTuple):
    """A file, and the selection to report with it."""

    data: bytes
    selected: Selected  # of the first picture with a doubt about its noise, or else of the first


class Decompressed(NamedTuple):
    """What a file holds."""

    values: NDArray[Any]
    axes: str
    calibration: dict[str, Any]  # pixel sizes and the like; see docs/stw-format.md


def compress(
    image: ArrayLike,
    *,
    alpha: float = 0.2,
    bpp: float | None = None,
    method: Denoiser = "star",
    wavelet: str = "sym4",
    sigma: float | None = None,
    axes: str | None = None,
    nodata: float | None = None,
    n_jobs: int = 1,
    progress: Progress | None = None,
) -> bytes:
    """Compress an image or signal, leaving its noise out.

    Parameters
    ----------
    image : array or Pillow image
        A signal, an image or a stack. Unless `axes` says otherwise, the last of two or four
        channels is opacity, and is stored exactly.
    alpha : float
        The false discovery rate among the kept coefficients, which sets the file's size.
    bpp : float, optional
        In its place, the most bits per pixel that the whole file may take.
    method : {"star", "bh", "hard", "soft"}
        How coefficients are selected, as in `denoise`.
    wavelet : str
        An orthogonal one. With `bpp` it may be biorthogonal, such as JPEG 2000's bior4.4.
    sigma : float, optional
        The standard deviation of white noise, in the image's units. By default a model is fitted.
    axes : str, optional
        A letter for each axis: Y and X, S for colours (last), and any other, such as C, Z or T,
        for pictures that are compressed one by one.
    nodata : float, optional
        The value of a void. Those, NaN and masked pixels are stored exactly.
    n_jobs : int
        The number of threads; -1 for one per core.
    progress : callable, optional
        Called with the work done and the work in all.

    Returns
    -------
    bytes
        The content of an .stw file.

    See Also
    --------
    decompress : Decode the file.
    denoise : The same selection, without rounding.
    compression_study : Compare this with the usual codecs.

    Notes
    -----
    The FDR claim is that of `denoise`. It covers the coefficients that the tests keep, of which
    some then round to zero, and says nothing of pixels. `bpp` sets it aside: a small budget drops
    kept coefficients, and a large one adds others.

    References
    ----------
    Lei, Ramdas and Fithian (2021). A general interactive framework for false discovery rate
    control under structural constraints. Biometrika 108.

    Examples
    --------
    >>> image = np.add.outer(np.arange(128), np.arange(128)).astype(np.uint8)
    >>> len(st.compress(image, bpp=0.25)) <= 0.25 * image.size / 8
    True
    """
    values = _with_opacity(image)
    axes = axes_of(values, axes, colours=(1, 2, 3, 4))
    settings = Settings(
        alpha=alpha,
        bpp=bpp,
        method=method,
        wavelet=wavelet,
        sigma=sigma,
        n_jobs=n_jobs,
        nodata=nodata,
    )
    return compress_array(values, axes, settings, calibration={}, progress=progress).data


def _with_opacity(image: Any) -> NDArray[Any]:
    """Return the numbers of an array or a Pillow image, with any opacity as a last channel."""
    if getattr(image, "has_transparency_data", False) and image.mode[0] not in "IF":
        opacity = np.asarray(image.convert("RGBA"))[..., 3]
        return np.dstack([as_array(image), opacity])
    return as_array(image)


def compress_array(
    values: NDArray[Any],
    axes: str,
    settings: Settings,
    *,
    calibration: dict[str, Any],
    progress: Progress | None,
) -> Compressed:
    """Compress each picture of an array with known axes, and join their frames in one file."""
    bpp = settings.bpp
    if bpp is not None and not 0 < bpp < math.inf:
        raise ValueError(f"bpp must be positive; got {bpp}")
    if values.itemsize > 8:
        raise ValueError(f"image must have at most 64 bits a value; got {values.dtype}")

    places = list(pictures(values.shape, axes))
    n_pixels = pixel_count(values.shape, axes)
    description = _description(values, axes, calibration, settings.nodata)

    frames: list[bytes] = []
    noise_records = []
    default_size = 0  # of all the frames, if there were no budget
    default_drops_detail = False
    reported = None
    for done, place in enumerate(places):
        encoder = Encoder(values[place], settings, part_of(progress, done, len(places)))
        frame = encoder.at_step(encoder.default_step)
        default_size += len(frame)
        if bpp is not None:
            # Each picture gets an equal share of what the earlier ones have left.
            left = _room_for_frames(bpp, n_pixels, description, len(places)) - _size(frames)
            budget = left // (len(places) - done)
            frame = encoder.within(budget, kept_only=budget <= _ALL_DETAILS_FROM * len(frame))
        frames.append(frame)

        selected = encoder.selected
        default_drops_detail |= selected.erasure is not None
        noise_records.append([channel.noise.record() for channel in selected.channels])
        if reported is None or (selected.noise.doubt and not reported.noise.doubt):
            reported = selected
    assert reported is not None

    if bpp is None:  # a budget is spent on the pictures alone
        description["noise"] = noise_records
    data = container.pack(description, frames, reported.tree.orthogonal)

    reached_bpp = 8 * len(data) / n_pixels
    if bpp is not None and reached_bpp > bpp:
        least = reached_bpp * 1.001  # so that it is still enough when rounded to four digits
        raise ValueError(f"bpp={bpp:g} is too few: this image needs at least {least:.4g}")
    if _size(frames) > _WASTEFUL_FROM * default_size and not default_drops_detail:
        warn(
            f"{option('bpp', bpp)} is more than this picture needs, and the rest goes on what "
            f"looks like noise. The default would be smaller, at {8 * default_size / n_pixels:.2g} "
            "bits per pixel, and closer to the scene."
        )
    return Compressed(data=data, selected=reported)


def _description(
    values: NDArray[Any], axes: str, calibration: dict[str, Any], nodata: float | None
) -> dict[str, Any]:
    """Return what a file must say beside its frames. One plain picture needs nothing."""
    description: dict[str, Any] = {}
    if calibration:
        description["calibration"] = calibration
    if axes not in SINGLE_PICTURE_AXES:
        description["axes"] = axes
        description["shape"] = values.shape

    # A stack may be larger than memory, so it is searched a picture at a time.
    if any(voids_of(values[place], nodata).any() for place in pictures(values.shape, axes)):
        voids = voids_of(values, nodata)
        description["voids"] = container.voids_text(voids, np.ma.getdata(values)[voids])
    return description


def _room_for_frames(bpp: float, n_pixels: int, description: dict[str, Any], n_frames: int) -> int:
    """Return the bytes that a rate leaves for the frames, after the rest of the file."""
    overhead = len(container.pack(description, [b""] * n_frames))
    return math.floor(bpp * n_pixels / 8) - overhead


def _size(frames: list[bytes]) -> int:
    """Return the frames' total length in bytes."""
    return sum(len(frame) for frame in frames)


def pixel_count(shape: tuple[int, ...], axes: str) -> int:
    """Return the number of pixels in an array, where the channels of one place count as one."""
    return math.prod(side for letter, side in zip(axes, shape, strict=True) if letter not in "CS")


def at_rates(image: NDArray[Any], settings: Settings, rates: Iterable[float]) -> Iterator[bytes]:
    """Yield a file of one picture at each rate, all from one selection.

    No budget sets the selection aside, as it may in `compress`. The method "none" selects nothing,
    and leaves every coefficient to the quantiser.
    """
    kept_only = settings.method != "none"
    if not kept_only:
        settings = settings._replace(method="hard")  # a quick selection, which is then ignored
    encoder = Encoder(image, settings, progress=None)

    n_pixels = math.prod(image.shape[:2])
    for bpp in rates:
        budget = _room_for_frames(bpp, n_pixels, description={}, n_frames=1)
        frame = encoder.within(budget, kept_only=kept_only)
        yield container.pack({}, [frame], encoder.selected.tree.orthogonal)


def decompress(data: bytes) -> NDArray[Any]:
    """Decode what `compress` wrote, in any release.

    Parameters
    ----------
    data : bytes
        The file's content. One that is cut short or damaged raises ValueError.

    Returns
    -------
    ndarray
        The image or signal, in the original's shape and dtype.

    See Also
    --------
    compress : Write such a file.

    Examples
    --------
    >>> st.decompress(st.compress(np.full((4, 3), 700, np.uint16)))[0]
    array([700, 700, 700], dtype=uint16)
    """
    if not isinstance(data, bytes | bytearray | memoryview):
        raise WrongType(f"data must be the bytes of a file; got {type(data).__name__}")
    return decompress_array(bytes(data)).values


def decompress_array(
    data: bytes,
    allocate: Callable[[tuple[int, ...], Any], NDArray[Any]] = np.empty,
    progress: Progress | None = None,
) -> Decompressed:
    """Decode a file into an array that `allocate` makes from a shape and a dtype."""
    try:
        description, frames = container.unpack(data)
        first = decode(frames[0])
        shape = tuple(description.get("shape", first.shape))
        axes = description.get("axes", SINGLE_PICTURE_AXES[first.ndim - 1])
        calibration = description.get("calibration", {})
        if math.prod(shape) != len(frames) * first.size or not isinstance(calibration, dict):
            raise ValueError("its description does not match its frames")

        values = allocate(shape, first.dtype)
        axes = axes_of(values, axes)
        for number, place in enumerate(pictures(shape, axes)):
            picture = first if number == 0 else decode(frames[number])
            values[place] = picture.reshape(values[place].shape)
            if progress:
                progress(number + 1, len(frames))

        if "voids" in description:
            voids, codes = container.voids_from(description["voids"], shape, values.dtype)
            put_back(values, voids, codes)
    except (ValueError, TypeError, IndexError, RecursionError, zlib.error) as error:
        # The description is free JSON, so a wrong one can fail in any of these ways.
        raise ValueError(f"not a readable .stw file: {error}") from None
    return Decompressed(values=values, axes=axes, calibration=calibration)
