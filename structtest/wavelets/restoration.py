"""Restoring a picture as closely as possible, with no test and no claim about errors."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft, ndimage

from structtest.core.doubts import warn
from structtest.core.parallel import one_thread, parallel_map
from structtest.core.pixels import as_array, axes_of, colours_of, reserve, to_depth
from structtest.core.progress import Progress, part_of
from structtest.wavelets.diagnosis import first_doubt
from structtest.wavelets.filters import Tile, Window, hard_threshold, wiener, windows
from structtest.wavelets.fitting import estimate_noise, has_unequal_channels
from structtest.wavelets.noise import Noise, brightness_of
from structtest.wavelets.planes import from_planes, pictures, to_planes
from structtest.wavelets.voids import filled, put_back, voids_of
from structures.arrays import Floats


class _Blocks(NamedTuple):
    """One size of cosine blocks."""

    side: int
    stride: int  # one in this many positions is used
    cutoff: float  # the pilot's threshold, in sigmas


_BLOCKS = (_Blocks(side=8, stride=4, cutoff=2.6), _Blocks(side=16, stride=16, cutoff=2.9))
_WINDOW = 7  # coefficients along each axis from which a local variance is estimated
_CLEAR_ADVANTAGE = 0.05  # of the noise's variance: from here on, the global filter is used alone
_BYTES_PER_VALUE = 40  # of one picture


def restore(
    image: ArrayLike,
    *,
    sigma: float | None = None,
    axes: str | None = None,
    nodata: float | None = None,
    n_jobs: int = 1,
    progress: Progress | None = None,
) -> Floats:
    """Remove noise as well as we can, with no claim about errors.

    The noise may grow with brightness, and differ between bands and colours. A locally adaptive
    shrinkage and thresholded cosine blocks make a pilot image. It guides Wiener filters in three
    redundant transforms, which are averaged.

    Parameters
    ----------
    image : array or Pillow image
        A signal, an image with any number of channels, or a stack of them.
    sigma : float, optional
        The standard deviation of white noise, in the image's units. By default a model is fitted.
    axes : str, optional
        A letter for each axis: Y and X, S for colours (last), and any other, such as C, Z or T,
        for pictures that are restored one by one. By default three channels are colours, unless
        their noise is far from equal.
    nodata : float, optional
        The value of a void. Those, NaN and masked pixels stay as they are, and touch no others.
    n_jobs : int
        The number of threads; -1 for one per core. The answer does not depend on it.
    progress : callable, optional
        Called with the work done and the work in all.

    Returns
    -------
    ndarray
        Floats in the image's shape and units, neither rounded nor clipped.

    See Also
    --------
    denoise : Keep wavelet coefficients at a stated false discovery rate.
    compress : Store an image without its noise.

    Examples
    --------
    >>> clean = np.kron([[50.0, 200], [120, 80]], np.ones((32, 32)))
    >>> noisy = np.random.default_rng(0).normal(clean, 20)
    >>> bool(np.std(st.restore(noisy) - clean) < 6)
    True
    """
    values = as_array(image)
    axes = axes_of(values, axes)
    restored = np.empty(values.shape)
    restore_into(
        restored, values, axes, sigma=sigma, nodata=nodata, n_jobs=n_jobs, progress=progress
    )
    return np.ma.array(restored, mask=values.mask) if np.ma.isMA(values) else restored


def restore_into(
    out: NDArray[Any],
    values: NDArray[Any],
    axes: str,
    *,
    sigma: float | None,
    nodata: float | None,
    n_jobs: int,
    progress: Progress | None,
) -> list[Noise]:
    """Restore one picture at a time into `out`, at its depth.

    Return the noise of each picture's first plane. Colours whose noise is far from equal count as
    three pictures.
    """
    places = list(pictures(values.shape, axes))
    reserve(_BYTES_PER_VALUE * values[places[0]].size)

    noises_by_picture = []
    for done, place in enumerate(places):
        original = np.ma.getdata(values[place])
        out[place] = original  # this carries any opacity over
        voids = voids_of(values[place], nodata)
        picture, void_pixels = filled(original, voids)

        is_split = sigma is None and has_unequal_channels(picture)
        parts = list(np.moveaxis(picture, 2, 0)) if is_split else [picture]
        picture_progress = part_of(progress, done, len(places))
        restored = []
        for number, part in enumerate(parts):
            planes = to_planes(part)
            noises = estimate_noise(planes, sigma, void_pixels)
            noises_by_picture.append(noises)
            part_progress = part_of(picture_progress, number, len(parts))
            with one_thread():
                removed = _noise_in(planes, noises, n_jobs, part_progress)
            restored.append(part - from_planes(removed, part.ndim))

        picture = np.dstack(restored) if is_split else restored[0]
        colours_of(out[place])[...] = to_depth(picture, out.dtype)
        put_back(out[place], voids, original[voids])

    if doubt := first_doubt(itertools.chain.from_iterable(noises_by_picture)):
        warn(f"{doubt}.")
    return [noises[0] for noises in noises_by_picture]


def _noise_in(
    planes: list[Floats], noises: list[Noise], n_jobs: int, progress: Progress | None
) -> list[Floats]:
    """Return what the filters remove from each plane, tile by tile.

    They work in single precision. Subtracting this from the picture keeps its own precision.
    """
    removed: list[Floats] = [np.empty(plane.shape) for plane in planes]
    pixel_factors = [noise.pixel_factors(brightness_of(planes)) for noise in noises]

    def filter_tile(job: tuple[int, Window]) -> None:
        plane_number, window = job
        noise = noises[plane_number]
        sigma = min(noise.sigma, noise.quiet_sigma)
        values = planes[plane_number][window.with_margin]
        factors = pixel_factors[plane_number]
        tile = Tile(
            values=((values - values.mean()) / sigma).astype(np.float32),
            noise=noise,
            pixel_factors=None if factors is None else factors[window.with_margin],
        )
        residuals = tile.values - _filtered(tile)
        removed[plane_number][window.place] = np.float64(sigma) * residuals[window.without_margin]

    jobs = list(itertools.product(range(len(planes)), windows(planes[0].shape)))
    for done, _ in enumerate(parallel_map(filter_tile, jobs, n_jobs, threads=True), 1):
        if progress:
            progress(done, len(jobs))
    return removed


def _filtered(tile: Tile) -> Floats:
    """Return the estimate of a tile's scene."""
    # The pilot is the mean of three estimates that the noisy tile guides itself.
    shrunk = tile.by_wavelets(tile.values, _adaptive_gain, wavelet="sym4", levels=4)
    thresholded = [
        tile.by_cosines(tile.values, hard_threshold(blocks.cutoff), blocks.side, blocks.stride)
        for blocks in _BLOCKS
    ]
    pilot = (shrunk + sum(thresholded)) / 3

    # It stands for the signal's power in three Wiener filters.
    by_haar = tile.by_wavelets(pilot, wiener, wavelet="haar", levels=4)
    by_small_blocks, by_large_blocks = (
        tile.by_cosines(pilot, wiener, blocks.side, blocks.stride) for blocks in _BLOCKS
    )
    estimate = (by_haar + by_small_blocks + by_large_blocks) / 3
    return _blend_with_global_filter(tile, estimate) if tile.noise.is_white else estimate


def _blend_with_global_filter(tile: Tile, local_estimate: Floats) -> Floats:
    """Move an estimate towards that of one filter for the whole tile, as far as that is better.

    A smooth field leaks into every coefficient of a small block, and suits such a filter. It must
    remove more, and have the lower risk by Stein's estimate too. The noise's variance is 1 here.
    """
    cosines = fft.dctn(tile.values, norm="ortho")
    window = _WINDOW**2 if cosines.ndim == 1 else 2 * _WINDOW
    gain = _adaptive_gain(cosines**2, window)

    removed_globally = np.mean(((1 - gain) * cosines) ** 2)
    removed_locally = np.mean((tile.values - local_estimate) ** 2)
    global_risk = removed_globally - 1 + 2 * gain.mean()
    local_risk = 1 - removed_locally  # the noise that was left in

    advantage = min(removed_globally - removed_locally, local_risk - global_risk)
    advantage -= 2 * np.sqrt(2 / min(tile.noise.df, gain.size))  # the error of those estimates
    share = float(np.clip(advantage / _CLEAR_ADVANTAGE, 0, 1))
    if not share:
        return local_estimate

    global_estimate = fft.idctn(gain * cosines, norm="ortho")
    return np.asarray(local_estimate + share * (global_estimate - local_estimate))


def _adaptive_gain(ratio: Floats, window: int = _WINDOW) -> Floats:
    """Return Wiener's gain, with the signal's power taken as the neighbours' excess over noise."""
    return np.asarray(1 - 1 / np.maximum(ndimage.uniform_filter(ratio, window), 1))
