"""From an image to its channels' coefficients, and which of them to keep."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from structtest.core.doubts import warn
from structtest.core.parallel import one_thread, parallel_map
from structtest.core.pixels import reserve
from structtest.core.progress import Progress, part_of
from structtest.core.result import Result
from structtest.wavelets.fitting import estimate
from structtest.wavelets.noise import Noise, brightness_of
from structtest.wavelets.testing import judge, two_sided
from structures import WaveletQuadtree
from structures.arrays import Bools, Floats, check_choice

DENOISERS = ("star", "bh", "hard", "soft")
_BYTES = 100  # for each value


class Channel(NamedTuple):
    approximation: Floats
    details: Floats
    noise: Noise


class Selected(NamedTuple):
    tree: WaveletQuadtree
    channels: list[Channel]
    factors: list[Floats | Bools]  # by which each detail is multiplied
    results: tuple[Result, ...]
    notes: tuple[str, ...]


class Settings(NamedTuple):
    alpha: float
    bpp: float | None  # if it is given, no error rate is claimed
    method: str
    wavelet: str
    sigma: float | None = None
    n_jobs: int = 1
    nodata: float | None = None
    levels: int | None = None


def select(
    planes: Sequence[Floats],
    settings: Settings,
    options: dict[str, Any],
    progress: Progress | None,
    voids: Bools | None = None,
) -> Selected:
    alpha, bpp, method, wavelet, sigma, n_jobs, _, levels = settings
    check_choice("method", method, DENOISERS)
    if options and method in ("hard", "soft"):
        raise ValueError(f"{method} thresholding has no option {next(iter(options))!r}")
    reserve(_BYTES * sum(x.size for x in planes))
    claims = method in ("star", "bh") and bpp is None
    tree = WaveletQuadtree(planes[0].shape, wavelet, levels, orthogonal=claims)
    noises = estimate(planes, sigma, voids, wavelet if tree.orthogonal else "sym4")
    channels = [Channel(*tree.decompose(x), noise) for x, noise in zip(planes, noises, strict=True)]
    lost = " The error rate does not hold, and noise may be kept." * claims
    notes = warn(next((f"{x.doubt}.{lost}" for x in noises if x.doubt), None))
    notes += [] if sigma else [f"The noise is {noises[0]}."]
    if not sigma and (share := noises[0].constant_share) > 0.005:
        notes.append(f"{share:.0%} of the image is in or near constant areas; sigma is the rest's.")

    def work(k: int) -> tuple[Floats | Bools, Result | None]:
        _, details, noise = channels[k]
        scale = noise.sigma * _factors(tree, noise, brightness_of(planes))
        if method in ("star", "bh"):
            p = two_sided(np.abs(details) / (scale * _padding(tree)), noise)
            own = part_of(progress, k, len(planes))
            result = judge(p, noise, tree, method, alpha, options, own)
            return result.rejected, result.amend(notes=notes)
        scale = scale if tree.orthogonal else scale * tree.noise_scale()
        cutoff = scale * math.sqrt(2 * math.log(math.prod(tree.shape)))
        shrunk = 1 - cutoff / np.maximum(np.abs(details), cutoff)
        return shrunk if method == "soft" else shrunk > 0, None

    with one_thread():
        outcomes = parallel_map(work, range(len(planes)), n_jobs, threads=True)
        factors, results = zip(*outcomes, strict=True)
    return Selected(tree, channels, list(factors), tuple(filter(None, results)), tuple(notes))


def _padding(tree: WaveletQuadtree) -> Floats:
    scale = tree.noise_scale()
    scale[scale == 0] = np.nan  # such a coefficient is 0 whatever the image
    return scale


def _factors(tree: WaveletQuadtree, noise: Noise, brightness: Floats) -> Floats | float:
    """Each coefficient's noise, over sigma."""
    if noise.white:
        return 1.0
    bands = noise.by_band(tree.wavelet, tree.levels, brightness.ndim)
    variances, local = np.empty(len(tree)), noise.local(brightness)
    blocks, names = tree.blocks(variances), ("d",) if brightness.ndim == 1 else ("da", "ad", "dd")
    for level in bands[::-1]:
        if local is not None:
            halved = (slice(None, None, 2),) * local.ndim
            local = ndimage.uniform_filter(local, 4, mode="wrap", origin=-1)[halved]
        for name in names[::-1]:
            blocks.pop()[...] = level[name] * (1 if local is None else local)
    return np.sqrt(variances)
