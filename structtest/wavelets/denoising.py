"""Wavelet denoising and compression by testing coefficients (STAR, appendix E)."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from structtest.core.doubts import unguarded, warn
from structtest.core.pixels import pixels
from structtest.core.result import Result
from structtest.methods import apply
from structtest.wavelets.noise import Noise, measure
from structures import WaveletQuadtree
from structures.arrays import Floats, check_choice, check_fraction

DENOISERS = ("star", "bh", "hard", "soft")
CURVE_ALPHAS = (0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5)
# Brightness and two colour differences. The rotation gathers the signal and keeps noise white.
_COLOURS = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
_NORMAL_DF = 10_000  # from here on, the t and normal tails agree wherever it matters


class _Channel(NamedTuple):
    approximation: Floats
    details: Floats
    noise: Noise


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Denoised:
    """A cleaned image or signal, as floats in the input's shape and units.

    kept: the number of coefficients kept, the untested approximation included.
    results: the tests of each channel (for colour: brightness, then two colour differences).
        Thresholding makes no tests, and has none.
    """

    method: str
    image: Floats
    kept: int
    sigma: float
    results: tuple[Result, ...]
    notes: tuple[str, ...]
    _tree: WaveletQuadtree
    _channels: Sequence[_Channel]

    @property
    def result(self) -> Result | None:
        """The tests of the first channel."""
        return self.results[0] if self.results else None

    @property
    def compression_ratio(self) -> float:
        """Samples per kept coefficient."""
        return self.image.size / self.kept

    def snr(self, reference: ArrayLike) -> float:
        """The variance of a clean reference over the mean squared error, in dB."""
        return self._decibels(float(np.var(np.asarray(reference, float))), reference)

    def psnr(self, reference: ArrayLike, peak: float | None = None) -> float:
        """The squared peak over the mean squared error, in dB.

        `peak` defaults to the first of 1, 255 and 65535 that the reference does not exceed.
        """
        top = float(np.abs(np.asarray(reference, float)).max())
        peak = peak or next((limit for limit in (1, 255, 65535) if top <= limit), top)
        return self._decibels(peak**2, reference)

    def at(self, alpha: float) -> "Denoised":
        """The outcome at another level, from the same pass, whose `results` it keeps."""
        alpha, levels = check_fraction("alpha", alpha), [x.adjusted for x in self.results]
        factors = [1.0 * (level <= alpha) for level in levels if level is not None]
        if not factors:
            raise ValueError(f"{self.method} thresholding has no alpha")
        image, kept = _assemble(self._tree, self._channels, factors, self.image.ndim)
        return dataclasses.replace(self, image=image, kept=kept)

    def curve(
        self, reference: ArrayLike | None = None, alphas: Iterable[float] = CURVE_ALPHAS
    ) -> pd.DataFrame:
        """Compression at each alpha, and quality if there is a clean reference."""
        return pd.DataFrame({"alpha": a, **self.at(a).figures(reference)} for a in alphas)

    def figures(self, reference: ArrayLike | None = None) -> dict[str, float]:
        figures = {"kept": self.kept, "compression_ratio": self.compression_ratio}
        if reference is not None:
            figures |= {"snr": self.snr(reference), "psnr": self.psnr(reference)}
        return figures

    def _decibels(self, power: float, reference: ArrayLike) -> float:
        if np.shape(reference) != self.image.shape:
            raise ValueError(f"reference has shape {np.shape(reference)}, not {self.image.shape}")
        error = np.mean((self.image - np.asarray(reference, float)) ** 2)
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(10 * np.log10(power / error))

    def __repr__(self) -> str:
        return (
            f"{self.method}: kept {self.kept:,} coefficients for {self.image.size:,} samples "
            f"(compression ratio {self.compression_ratio:.1f}), with noise sigma = {self.sigma:.4g}"
        )


def denoise(
    image: ArrayLike,
    *,
    alpha: float = 0.2,
    method: str = "star",
    wavelet: str = "sym4",
    sigma: float | None = None,
    levels: int | None = None,
    **options: Any,
) -> Denoised:
    """Keep the wavelet coefficients that stand out from white Gaussian noise.

    image: a signal, a grey image, an (height, width, 3) colour array or a Pillow image.
    method: "star" (on the quadtree) or "bh" at FDR `alpha`, or "hard" or "soft" thresholding at
        sigma * sqrt(2 log n).
    sigma: the noise's standard deviation in the image's units; by default it is estimated from
        the finest diagonal coefficients.
    options: passed to `star`.
    """
    check_choice("method", method, DENOISERS)
    if sigma is not None and not 0 < sigma < np.inf:
        raise ValueError(f"sigma must be positive; got {sigma}")
    values = pixels(image)
    planes, notes = _planes(values)
    tree = WaveletQuadtree(planes[0].shape, wavelet, levels)
    scale = tree.noise_scale()
    scale[scale == 0] = np.nan  # such a coefficient is 0 whatever the image
    finest = (tree.topology.depth == tree.levels - 1) & (tree.band == tree.band.max())
    channels = []
    for plane in planes:
        approximation, details = tree.decompose(plane)
        noise = measure(plane, tree, details[finest] / scale[finest], sigma)
        channels.append(_Channel(approximation, details, noise))
    if not sigma and (share := channels[0].noise.constant_share):
        notes.append(
            f"{share:.0%} of the image is at or near a constant area; sigma is the rest's."
        )
    notes += warn(next((x.noise.doubt for x in channels if x.noise.doubt), None))
    sizes = (np.abs(x.details) / (x.noise.sigma * scale) for x in channels)
    if method in ("star", "bh"):
        results = [
            _test(size, x.noise, tree, method, alpha, options).amend(notes=notes)
            for size, x in zip(sizes, channels, strict=True)
        ]
        factors: list[Floats] = [1.0 * x.rejected for x in results]
    elif options:
        raise ValueError(f"{method} thresholding has no option {next(iter(options))!r}")
    else:
        cutoff, results = math.sqrt(2 * math.log(planes[0].size)), []
        shrunk = [1 - cutoff / np.fmax(np.abs(x.details) / x.noise.sigma, cutoff) for x in channels]
        factors = [x if method == "soft" else np.sign(x) for x in shrunk]
    cleaned, kept = _assemble(tree, channels, factors, values.ndim)
    found = channels[0].noise.sigma, tuple(results), tuple(notes)
    return Denoised(method, cleaned, kept, *found, tree, channels)


def _planes(values: Floats) -> tuple[list[Floats], list[str]]:
    if values.ndim < 3:
        return [values], []
    if (values == values[..., :1]).all():
        return [values[..., 0]], ["The three channels are identical, and were treated as grey."]
    return list(np.moveaxis(values @ _COLOURS.T, 2, 0)), []


def add_noise(image: Floats, decibels: float, rng: int | np.random.Generator) -> Floats:
    """White Gaussian noise whose variance is `decibels` below the image's."""
    noise = np.random.default_rng(rng).normal(size=image.shape)
    return np.asarray(image + noise * image.std() / 10 ** (decibels / 20))


def _test(
    sizes: Floats,
    noise: Noise,
    tree: WaveletQuadtree,
    method: str,
    alpha: float,
    options: dict[str, Any],
) -> Result:
    p = 2 * (special.ndtr(-sizes) if noise.df > _NORMAL_DF else special.stdtr(noise.df, -sizes))
    with unguarded():
        result = apply(method, p, tree, alpha=alpha, **options)
    white = f"the noise is white and Gaussian with sigma = {noise.sigma:.4g}"
    claim = result.claim.amend(assumptions=(white,))
    if noise.df < np.inf:
        estimated = (
            "Sigma was estimated from the same data, which the tests allow for approximately."
        )
        claim = claim.amend(estimated, basis="approximate")
    if any(side % 2**tree.levels for side in tree.shape):
        padded = "Sides that do not halve are padded, so a few tests at the border are dependent."
        claim = claim.amend(padded, basis="approximate")
    if noise.doubt:
        claim = claim.amend(void="the noise is not as it assumes (see the warning)")
    return result.amend(claim=claim, structure=tree)


def _assemble(
    tree: WaveletQuadtree, channels: Sequence[_Channel], factors: Iterable[Floats], ndim: int
) -> tuple[Floats, int]:
    planes, kept = [], 0
    for channel, factor in zip(channels, factors, strict=True):
        planes.append(tree.reconstruct(channel.approximation, channel.details * factor))
        kept += channel.approximation.size + int(np.count_nonzero(factor))
    if len(planes) == 3:
        return np.stack(planes, axis=2) @ _COLOURS, kept
    return np.stack(planes * 3, axis=2) if ndim == 3 else planes[0], kept
