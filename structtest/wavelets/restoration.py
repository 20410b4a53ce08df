"""The best picture that the tested tree can guide us to."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from structtest.core.pixels import pixels
from structtest.core.progress import Progress, part_of
from structtest.wavelets.filters import above, by_cosines, by_wavelets, in_tiles, wiener
from structtest.wavelets.selection import from_planes, select, to_planes
from structures.arrays import Floats

_ALPHA = 0.2
_CUTOFF = 2.7  # sigmas; the usual one for thresholding overlapping blocks
_WINDOW = 7  # coefficients from which a local variance is estimated


def restore(
    image: ArrayLike, *, sigma: float | None = None, progress: Progress | None = None
) -> Floats:
    """Remove white noise as well as we can, with no claim about errors.

    The coefficients that STAR keeps, a locally adaptive shrinkage and thresholded cosine blocks
    make a pilot image. It guides Wiener filters in three redundant transforms, which are averaged.

    Parameters
    ----------
    image : array or Pillow image
        A signal, a grey image, or an array of shape (height, width, 3).
    sigma : float, optional
        The noise's standard deviation, in the image's units; by default it is estimated.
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
    values = pixels(image)
    tree, channels, factors, *_ = select(
        values, _ALPHA, "star", "sym4", sigma, None, {}, part_of(progress, 0, 2)
    )
    planes = []
    for plane, channel, kept in zip(to_planes(values), channels, factors, strict=True):
        tested = tree.reconstruct(channel.approximation, channel.details * kept)
        centre, unit = plane.mean(), channel.noise.sigma
        noisy = (plane - centre) / unit
        # The filters work in single precision, so only what they remove is taken from them.
        planes.append(plane - unit * in_tiles(_noise_in, noisy, (tested - centre) / unit))
        if progress:
            progress(len(channels) + len(planes), 2 * len(channels))
    return from_planes(planes, values.ndim)


def _noise_in(noisy: Floats, tested: Floats) -> Floats:
    local = by_wavelets(noisy, noisy, _local_gain, "sym4", 4)
    pilot = (tested + 2 * local + 2 * by_cosines(noisy, noisy, above(_CUTOFF), 8, 4)) / 5
    wavelets = by_wavelets(noisy, pilot, wiener, "haar", 4)
    small, large = by_cosines(noisy, pilot, wiener, 8, 4), by_cosines(noisy, pilot, wiener, 16, 16)
    return noisy - (wavelets + small + large) / 3


def _local_gain(band: Floats) -> Floats:
    return np.asarray(1 - 1 / np.maximum(ndimage.uniform_filter(band**2, _WINDOW), 1))
