"""The best picture that we can make."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft, ndimage

from structtest.core.doubts import warn
from structtest.core.parallel import one_thread, parallel_map
from structtest.core.pixels import as_array, axes_of, colours_of, reserve, to_depth
from structtest.core.progress import Progress, part_of
from structtest.wavelets.filters import Tile, above, tiles, wiener
from structtest.wavelets.fitting import estimate
from structtest.wavelets.noise import Noise, brightness_of
from structtest.wavelets.planes import from_planes, pictures, to_planes
from structtest.wavelets.voids import filled, put_back, voids_of
from structures.arrays import Floats

_BLOCKS = ((2.6, 8, 4), (2.9, 16, 16))  # the threshold in sigmas, the side, and the stride
_WINDOW = 7  # coefficients from which a local variance is estimated
_CLEARLY_MORE = 0.05  # of the noise's variance
_BYTES = 40  # for each value of one picture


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
        for pictures that are restored one by one. By default three channels are colours.
    nodata : float, optional
        The value of a void. Those, NaN and masked pixels stay as they are, and touch no others.
    n_jobs : int
        Cores to use; -1 is all. They do not change the answer.
    progress : callable, optional
        Called with the work done and the work in all.

    Returns
    -------
    ndarray
        Floats in the image's shape and units, neither rounded nor clipped.

    Examples
    --------
    >>> clean = np.kron([[50.0, 200], [120, 80]], np.ones((32, 32)))
    >>> noisy = np.random.default_rng(0).normal(clean, 20)
    >>> bool(np.std(st.restore(noisy) - clean) < 6)
    True
    """
    values = as_array(image)
    axes, restored = axes_of(values, axes), np.empty(values.shape)
    restore_into(restored, values, axes, sigma, nodata, n_jobs, progress)
    return np.ma.array(restored, mask=values.mask) if np.ma.isMA(values) else restored


def restore_into(
    out: NDArray[Any],
    values: NDArray[Any],
    axes: str,
    sigma: float | None,
    nodata: float | None,
    n_jobs: int,
    progress: Progress | None,
) -> list[Noise]:
    """One picture at a time, at the depth of `out`. Returns the noise of each one's first plane."""
    found, places = [], list(pictures(values.shape, axes))
    reserve(_BYTES * values[places[0]].size)
    for done, place in enumerate(places):
        out[place] = given = np.ma.getdata(values[place])  # with any opacity
        picture, empty = filled(given, voids := voids_of(values[place], nodata))
        found.append(noises := estimate(planes := to_planes(picture), sigma, empty))
        with one_thread():
            removed = _noise_in(planes, noises, n_jobs, part_of(progress, done, len(places)))
        picture = picture - from_planes(removed, picture.ndim)
        colours_of(out[place])[...] = to_depth(picture, out.dtype)
        put_back(out[place], voids, given[voids])
    warn(next((f"{x.doubt}." for noises in found for x in noises if x.doubt), None))
    return [noises[0] for noises in found]


def _noise_in(
    planes: list[Floats], noises: list[Noise], n_jobs: int, progress: Progress | None
) -> list[Floats]:
    """The filters work in single precision, so only what they remove is taken from them."""
    removed: list[Floats] = [np.empty(x.shape) for x in planes]
    factors = [x.local(brightness_of(planes)) for x in noises]

    def work(job: tuple[int, tuple[Any, Any, Any]]) -> None:
        k, (place, around, inside) = job
        values, local, unit = planes[k][around], factors[k], min(noises[k].sigma, noises[k].quiet)
        noisy = ((values - values.mean()) / unit).astype(np.float32)
        clean = _filtered(Tile(noisy, noises[k], None if local is None else local[around]))
        removed[k][place] = np.float64(unit) * (noisy - clean)[inside]

    jobs = list(itertools.product(range(len(planes)), tiles(planes[0].shape)))
    for done, _ in enumerate(parallel_map(work, jobs, n_jobs, threads=True), 1):
        if progress:
            progress(done, len(jobs))
    return removed


def _filtered(tile: Tile) -> Floats:
    thresholded = [tile.by_cosines(tile.values, above(cutoff), *grid) for cutoff, *grid in _BLOCKS]
    pilot = (tile.by_wavelets(tile.values, _local_gain, "sym4", 4) + sum(thresholded)) / 3
    small, large = (tile.by_cosines(pilot, wiener, *grid) for _, *grid in _BLOCKS)
    local = (tile.by_wavelets(pilot, wiener, "haar", 4) + small + large) / 3
    if not tile.noise.white:
        return local
    # A smooth field leaks into every coefficient of a small block, and suits one filter for the
    # whole tile. That must remove more, and have the lower risk by Stein's estimate too.
    cosines = fft.dctn(tile.values, norm="ortho")
    gain = _local_gain(cosines**2, _WINDOW**2 if cosines.ndim == 1 else 2 * _WINDOW)
    own, removed = np.mean(((1 - gain) * cosines) ** 2), np.mean((tile.values - local) ** 2)
    more = min(own - removed, (1 - removed) - (own - 1 + 2 * gain.mean()))
    more -= 2 * np.sqrt(2 / min(tile.noise.df, gain.size))  # the error of those estimates
    share = float(np.clip(more / _CLEARLY_MORE, 0, 1))
    return local + share * (fft.idctn(gain * cosines, norm="ortho") - local) if share else local


def _local_gain(ratio: Floats, window: int = _WINDOW) -> Floats:
    return np.asarray(1 - 1 / np.maximum(ndimage.uniform_filter(ratio, window), 1))
