"""From a picture's planes to their wavelet coefficients, and which of them to keep."""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from scipy import ndimage

from structtest.core.doubts import warn
from structtest.core.parallel import one_thread, parallel_map
from structtest.core.pixels import reserve
from structtest.core.progress import Progress, part_of
from structtest.core.result import Result
from structtest.wavelets.diagnosis import first_doubt
from structtest.wavelets.fitting import estimate_noise
from structtest.wavelets.noise import Noise, brightness_of
from structtest.wavelets.orphans import find_orphans, orphan_doubt
from structtest.wavelets.testing import run_tests, two_sided_pvalues
from structures import WaveletQuadtree
from structures.arrays import Bools, Floats, check_choice

Denoiser = Literal["star", "bh", "hard", "soft"]
DENOISERS: tuple[Denoiser, ...] = get_args(Denoiser)
THRESHOLDS = ("hard", "soft")  # the denoisers that make no tests

_BYTES_PER_VALUE = 100


class Settings(NamedTuple):
    """The arguments of `denoise` and `compress` that decide what is kept.

    A compression study's checkpoint holds a hash of this record's repr, so a change to its name or
    fields would make stored checkpoints unusable.
    """

    alpha: float
    bpp: float | None  # if it is given, no error rate is claimed
    method: str  # as the user gave it; `select` checks that it is a `Denoiser`
    wavelet: str
    sigma: float | None = None
    n_jobs: int = 1
    nodata: float | None = None
    levels: int | None = None


class Channel(NamedTuple):
    """One plane's wavelet coefficients, and its noise."""

    approximation: Floats
    details: Floats  # one for each node of the quadtree
    noise: Noise


class Selected(NamedTuple):
    """A picture's coefficients, and what is kept of them."""

    tree: WaveletQuadtree
    channels: list[Channel]
    factors: list[Floats | Bools]  # for each channel, what each detail is multiplied by
    results: tuple[Result, ...]  # the tests of each channel; thresholding has none
    notes: tuple[str, ...]
    erasure: str | None  # the doubt, if STAR dropped much plain detail for want of its parents

    @property
    def noise(self) -> Noise:
        """The noise of the first plane, which is the grey level or the brightness."""
        return self.channels[0].noise


class _Choice(NamedTuple):
    """What is kept of one plane."""

    factors: Floats | Bools
    result: Result | None = None


def select(
    planes: Sequence[Floats],
    settings: Settings,
    options: dict[str, Any],
    progress: Progress | None,
    voids: Bools | None = None,
) -> Selected:
    """Fit the noise of a picture's planes, transform them, and test or threshold the details.

    `options` are passed to the test. `voids` marks the pixels that were filled in.
    """
    method = settings.method
    check_choice("method", method, DENOISERS)
    if options and method in THRESHOLDS:
        raise ValueError(f"{method} thresholding has no option {next(iter(options))!r}")
    reserve(_BYTES_PER_VALUE * sum(plane.size for plane in planes))

    # Only an orthogonal transform keeps white noise independent, as an error rate needs.
    claims_rate = method not in THRESHOLDS and settings.bpp is None
    tree = WaveletQuadtree(
        planes[0].shape, settings.wavelet, settings.levels, orthogonal=claims_rate
    )
    noise_wavelet = settings.wavelet if tree.orthogonal else "sym4"
    noises = estimate_noise(planes, settings.sigma, voids, noise_wavelet)

    channels = []
    for plane, noise in zip(planes, noises, strict=True):
        approximation, details = tree.decompose(plane)
        channels.append(Channel(approximation=approximation, details=details, noise=noise))
    notes = _notes_on_noise(noises, claims_rate=claims_rate, is_fitted=settings.sigma is None)

    def select_in(number: int) -> _Choice:
        channel = channels[number]
        sigmas = channel.noise.sigma * _relative_sigmas(tree, channel.noise, brightness_of(planes))
        if method in THRESHOLDS:
            return _Choice(_threshold(channel.details, sigmas, tree, is_soft=method == "soft"))

        sizes = np.abs(channel.details) / (sigmas * _padding_scale(tree))
        pvalues = two_sided_pvalues(sizes, channel.noise)
        result = run_tests(
            pvalues,
            channel.noise,
            tree,
            method=method,
            alpha=settings.alpha,
            options=options,
            progress=part_of(progress, number, len(planes)),
        )
        return _Choice(factors=result.rejected, result=result)

    with one_thread():
        choices = list(parallel_map(select_in, range(len(planes)), settings.n_jobs, threads=True))

    results = [choice.result for choice in choices if choice.result is not None]
    erasure = None
    if method == "star":
        is_kept = [result.rejected for result in results]
        erasure = erasure_doubt(tree, channels, results, is_kept, settings.alpha)
    if claims_rate:  # a budget may code what the tests dropped
        notes = warn(erasure) + notes

    return Selected(
        tree=tree,
        channels=channels,
        factors=[choice.factors for choice in choices],
        results=tuple(result.amend(notes=notes) for result in results),
        notes=tuple(notes),
        erasure=erasure,
    )


def erasure_doubt(
    tree: WaveletQuadtree,
    channels: Sequence[Channel],
    results: Sequence[Result],
    is_kept: Sequence[Bools],
    alpha: float,
) -> str | None:
    """Return a doubt if what STAR keeps of each channel at this level leaves out plain detail."""
    orphans = []
    for channel, tests, kept in zip(channels, results, is_kept, strict=True):
        sizes = np.abs(channel.details) / channel.noise.sigma
        orphans.append(find_orphans(sizes, tests.pvalues, kept, tree, alpha))
    return orphan_doubt(orphans)


def _notes_on_noise(noises: list[Noise], *, claims_rate: bool, is_fitted: bool) -> list[str]:
    """Warn of any doubt about the planes' noise, and return it with what was fitted."""
    notes = []
    if doubt := first_doubt(noises):
        if is_fitted:
            consequence = "The error rate does not hold, and noise may be kept."
        else:
            # The user may know better than the fit, which can take a tone for noise.
            doubt += ", unless the excess is fine detail"
            consequence = "If it is noise, the error rate does not hold."
        notes.extend(warn(f"{doubt}. {consequence}" if claims_rate else f"{doubt}."))

    if is_fitted:
        notes.append(f"The noise is {noises[0]}.")
        share = noises[0].constant_share
        if share > 0.005:  # less would be shown as 0%
            notes.append(
                f"{share:.0%} of the image is in or near constant areas; sigma is the rest's."
            )
    return notes


def _threshold(
    details: Floats, sigmas: Floats | float, tree: WaveletQuadtree, *, is_soft: bool
) -> Floats | Bools:
    """Return each detail's factor under the universal threshold (Donoho and Johnstone 1994)."""
    if not tree.orthogonal:
        sigmas = sigmas * tree.noise_scale()
    cutoff = sigmas * math.sqrt(2 * math.log(math.prod(tree.shape)))
    soft_factors = 1 - cutoff / np.maximum(np.abs(details), cutoff)
    return soft_factors if is_soft else soft_factors > 0


def _padding_scale(tree: WaveletQuadtree) -> Floats:
    """Return how padding scales each coefficient's noise, or NaN where it cannot be tested."""
    scale = tree.noise_scale()
    scale[scale == 0] = np.nan  # such a coefficient is 0 whatever the image
    return scale


def _relative_sigmas(tree: WaveletQuadtree, noise: Noise, brightness: Floats) -> Floats | float:
    """Return the standard deviation of each coefficient's noise, over the plane's sigma."""
    if noise.is_white:
        return 1.0

    ndim = brightness.ndim
    band_names = ("d",) if ndim == 1 else ("da", "ad", "dd")
    every_other = (slice(None, None, 2),) * ndim
    variances = np.empty(len(tree))
    blocks = tree.blocks(variances)  # a view for each band, coarsest first

    # From the finest level, each of which halves the map of the factors for brightness.
    local_factors = noise.pixel_factors(brightness)
    for band_factors in reversed(noise.band_factors(tree.wavelet, tree.levels, ndim)):
        if local_factors is not None:
            averaged = ndimage.uniform_filter(local_factors, 4, mode="wrap", origin=-1)
            local_factors = averaged[every_other]
        for name in reversed(band_names):
            block = blocks.pop()
            block[...] = band_factors[name] * (1 if local_factors is None else local_factors)
    return np.sqrt(variances)
