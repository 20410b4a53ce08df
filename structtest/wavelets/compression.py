"""Lossy compression that spends its bits on the coefficients that the tests keep."""

import math
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from structtest.core.doubts import warn
from structtest.core.pixels import as_array, axes_of
from structtest.core.progress import Progress, part_of
from structtest.core.wording import option
from structtest.wavelets.planes import pictures, to_planes
from structtest.wavelets.selection import Selected, Settings, select
from structtest.wavelets.stw import coder, container, frame
from structtest.wavelets.stw.decoder import COLOURS, decode, grids
from structtest.wavelets.voids import filled, put_back, voids_of
from structures.arrays import WrongType

_STEP = 2.0  # sigmas: the rounding error is then a third of the noise's variance
_UNEVEN = 0.9  # of the planes' mean sigma, if it varies: the quieter parts need a finer step
_FINEST_WHOLE, _FINEST_SHARE = 0.3, 2**-14  # the least step for whole numbers, and of a float range
# the decoder's smoothing and pull, in 128ths
_FOR_NOISY = (128, 84)
_FOR_COLOURED = (185, 84)
_FOR_CLEAN = (88, 38)
_UNTESTED_FROM = 0.7  # of the size that alpha gives: from here on, all coefficients may be coded
_TOO_MANY = 1.25  # times that size
_TRIES, _FULL_ENOUGH = 24, 0.998  # in the search for the step that fills a size


def compress(
    image: ArrayLike,
    *,
    alpha: float = 0.2,
    bpp: float | None = None,
    method: str = "star",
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
    method, wavelet, sigma, progress
        As for `denoise`. With `bpp`, the wavelet may be biorthogonal, such as JPEG 2000's bior4.4.
    axes, nodata, n_jobs
        As for `restore`.

    Returns
    -------
    bytes
        An .stw file, for `decompress`.

    Notes
    -----
    The FDR claim is that of `denoise`. It covers the coefficients that the tests keep, of which
    some then round to zero, and says nothing of pixels. `bpp` sets it aside: a small budget drops
    kept coefficients, and a large one adds others.

    Examples
    --------
    >>> image = np.add.outer(np.arange(128), np.arange(128)).astype(np.uint8)
    >>> len(st.compress(image, bpp=0.25)) <= 0.25 * image.size / 8
    True
    """
    values = with_opacity(image)
    settings = Settings(alpha, bpp, method, wavelet, sigma, n_jobs, nodata)
    return compressed(values, axes_of(values, axes, (1, 2, 3, 4)), {}, settings, progress)[0]


def compressed(
    values: NDArray[Any],
    axes: str,
    calibration: dict[str, Any],
    settings: Settings,
    progress: Progress | None,
) -> tuple[bytes, Selected]:
    """The file, and what was selected in the first picture, or in the first with a doubt."""
    if (bpp := settings.bpp) is not None and not 0 < bpp < math.inf:
        raise ValueError(f"bpp must be positive; got {bpp}")
    if values.itemsize > 8:
        raise ValueError(f"image must have at most 64 bits a value; got {values.dtype}")
    places, area = list(pictures(values.shape, axes)), pixel_count(values.shape, axes)
    about: dict[str, Any] = {"calibration": calibration} if calibration else {}
    if axes not in ("X", "YX", "YXS"):
        about |= {"axes": axes, "shape": values.shape}
    if any(voids_of(values[x], settings.nodata).any() for x in places):
        voids = voids_of(values, settings.nodata)
        about["voids"] = container.voids_text(voids, np.ma.getdata(values)[voids])
    frames, noises, shown, natural = list[bytes](), [], None, 0
    for done, place in enumerate(places):
        encoder = _Encoder(values[place], settings, part_of(progress, done, len(places)))
        natural += len(data := encoder.file(encoder.step))
        if bpp is not None:
            left = math.floor(bpp * area / 8) - len(container.pack(about, [b""] * len(places)))
            budget = (left - sum(map(len, frames))) // (len(places) - done)
            data = encoder.filling(budget, len(data) * _UNTESTED_FROM >= budget)
        frames.append(data)
        chosen = encoder.chosen
        noises.append([x.noise.record() for x in chosen.channels])
        if shown is None or (chosen.channels[0].noise.doubt and not shown.channels[0].noise.doubt):
            shown = chosen
    assert shown is not None
    data = container.pack(about | ({} if bpp else {"noise": noises}), frames, shown.tree.orthogonal)
    if bpp is not None and (least := 8 * len(data) / area) > bpp:
        raise ValueError(f"bpp={bpp:g} is too few: this image needs at least {least * 1.001:.4g}")
    if sum(map(len, frames)) > _TOO_MANY * natural:
        warn(
            f"{option('bpp', bpp)} is more than this picture needs, and the rest goes on what "
            f"looks like noise. The default would be smaller, at {8 * natural / area:.2g} bits "
            "per pixel, and closer to the scene."
        )
    return data, shown


def pixel_count(shape: tuple[int, ...], axes: str) -> int:
    """The channels of one place are one pixel."""
    return math.prod(n for x, n in zip(axes, shape, strict=True) if x not in "CS")


def at_rates(image: NDArray[Any], settings: Settings, rates: Iterable[float]) -> Iterator[bytes]:
    """A file for each rate from one selection, which no budget sets aside; or from "none"."""
    tested, area = settings.method != "none", math.prod(image.shape[:2])
    encoder = _Encoder(image, settings if tested else settings._replace(method="hard"), None)
    for bpp in rates:
        data = encoder.filling(math.floor(bpp * area / 8) - len(container.pack({}, [b""])), tested)
        yield container.pack({}, [data], encoder.chosen.tree.orthogonal)


class _Encoder:
    """One picture with its selection made, to be written at any step of the quantiser."""

    def __init__(self, given: NDArray[Any], settings: Settings, progress: Progress | None) -> None:
        values, voids = filled(np.ma.getdata(given), voids_of(given, settings.nodata))
        for axis in (k for k, side in enumerate(values.shape[:2]) if side == 1):
            values, voids = values.repeat(2, axis), None
        self.chosen = select(to_planes(values, COLOURS), settings, {}, progress, voids)
        tree, channels, *_ = self.chosen
        little, self._opacity = given.dtype.newbyteorder("<"), b""
        if given.shape[2:] in ((2,), (4,)):
            self._opacity = zlib.compress(np.asarray(given[..., -1], little).tobytes(), 9)
        self._start = little, given.shape, len(channels), tree.levels, settings.wavelet
        largest = float(max(np.abs(part).max() for x in channels for part in x[:2]))
        finest = _FINEST_SHARE * float(np.ptp(values)) if given.dtype.kind == "f" else _FINEST_WHOLE
        self._finest = max(finest, largest * 2**-29, 1e-300)
        sigmas = [x.noise.sigma for x in channels]
        uneven = _UNEVEN * math.hypot(*sigmas) / len(sigmas) ** 0.5
        self._unit = min(sigmas) if channels[0].noise.white else uneven
        self._coarsest = 4 * (largest + self._finest)
        self.step = max(_STEP * self._unit, self._finest)

    def file(self, step: float, tested: bool = True) -> bytes:
        tree, channels, factors, *_ = self.chosen
        rows = []
        for channel, factor in zip(channels, factors, strict=True):
            coarse = np.diff(np.rint(channel.approximation / step).ravel(), prepend=0)
            rows.append(np.append(coarse, channel.details * (factor if tested else 1) / step))
        coefficients, symbols = coder.encode(values := np.array(rows), *grids(tree))
        # Each magnitude is decoded as the mean of what it stands for.
        sizes, numbers = (np.abs(x[:, len(coarse) :]) for x in (values, symbols))
        first, offset = (
            min(round(128 * (1 + np.sum((sizes - numbers)[own]) / max(own.sum(), 1))), 255)
            for own in (numbers == 1, numbers > 1)
        )
        noisy = _FOR_NOISY if channels[0].noise.spectrum is None else _FOR_COLOURED
        tuning = noisy if tested and _STEP * self._unit <= step < 3 * self._unit else _FOR_CLEAN
        header = frame.Header(*self._start, step, first, offset, *tuning)
        return frame.pack(header, self._opacity, coefficients)

    def filling(self, budget: int, tested: bool) -> bytes:
        """The largest file within the budget; or the smallest of all, if none is."""
        best, low, step, high = b"", self._finest, self.step, self._coarsest
        for attempt in range(_TRIES):
            if len(data := self.file(step, tested)) <= budget:
                best, high = max(best, data, key=len), step
            else:
                low = step
            if len(best) >= _FULL_ENOUGH * budget or high < 1.0005 * low:
                break
            # Size is roughly inverse to the step.
            guess = max(step * len(data) / max(budget, 1), self._finest)
            trusted = attempt < 6 and low <= guess < high
            step = guess if trusted else math.sqrt(low) * math.sqrt(high)
        return best or self.file(self._coarsest, tested)


def with_opacity(image: Any) -> NDArray[Any]:
    if getattr(image, "has_transparency_data", False) and image.mode[0] not in "IF":
        return np.dstack([as_array(image), np.asarray(image.convert("RGBA"))[..., 3]])
    return as_array(image)


def decompress(data: bytes) -> NDArray[Any]:
    """Decode what `compress` wrote, in any release.

    Parameters
    ----------
    data : bytes
        The file's content. One that is cut short or damaged raises ValueError.

    Returns
    -------
    ndarray
        In the original's shape and dtype.

    Examples
    --------
    >>> st.decompress(st.compress(np.full((4, 3), 700, np.uint16)))[0]
    array([700, 700, 700], dtype=uint16)
    """
    if not isinstance(data, bytes | bytearray | memoryview):
        raise WrongType(f"data must be the bytes of a file; got {type(data).__name__}")
    return opened(bytes(data))[0]


def opened(
    data: bytes,
    allocate: Callable[[tuple[int, ...], Any], NDArray[Any]] = np.empty,
    progress: Progress | None = None,
) -> tuple[NDArray[Any], str, dict[str, Any]]:
    """The values, their axes and their calibration."""
    try:
        about, frames = container.unpack(data)
        first = decode(frames[0])
        shape, calibration = tuple(about.get("shape", first.shape)), about.get("calibration", {})
        axes = about.get("axes", ("X", "YX", "YXS")[first.ndim - 1])
        if math.prod(shape) != len(frames) * first.size or not isinstance(calibration, dict):
            raise ValueError("its description does not match its frames")
        values = allocate(shape, first.dtype)
        for done, place in enumerate(pictures(shape, axes := axes_of(values, axes))):
            values[place] = (decode(frames[done]) if done else first).reshape(values[place].shape)
            if progress:
                progress(done + 1, len(frames))
        if "voids" in about:
            put_back(values, *container.voids_from(about["voids"], shape, values.dtype))
    except (ValueError, TypeError, IndexError, RecursionError, zlib.error) as error:
        raise ValueError(f"not a readable .stw file: {error}") from None
    return values, axes, calibration
