"""Wavelet denoising and compression by testing coefficients (STAR, appendix E)."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from structtest.core.pixels import pixels
from structtest.core.progress import Progress
from structtest.core.result import Result
from structtest.wavelets.planes import from_planes, to_planes
from structtest.wavelets.selection import Channel, Settings, select
from structures import WaveletQuadtree
from structures.arrays import Bools, Floats, check_fraction

CURVE_ALPHAS = (0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Denoised:
    """A cleaned image or signal, as floats in the input's shape and units.

    Attributes
    ----------
    image : array
        The cleaned values.
    kept : int
        The number of coefficients kept, the untested approximation included.
    sigma : float
        The noise's standard deviation, on average.
    results : tuple of Result
        The tests of each channel (for colour: brightness, then two colour differences).
        Thresholding makes no tests, and has none.

    Examples
    --------
    >>> signal = np.random.default_rng(0).normal(np.repeat([0, 10], 128))
    >>> st.denoise(signal).image.shape
    (256,)
    """

    method: str
    image: Floats
    kept: int
    sigma: float
    results: tuple[Result, ...]
    notes: tuple[str, ...]
    _tree: WaveletQuadtree
    _channels: Sequence[Channel]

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
        factors = [level <= alpha for level in levels if level is not None]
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
        """The compression ratio and, against a clean reference, the quality."""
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
    progress: Progress | None = None,
    **options: Any,
) -> Denoised:
    """Keep the wavelet coefficients that stand out from the noise.

    Parameters
    ----------
    image : array or Pillow image
        A signal, a grey image, or an array of shape (height, width, 3).
    alpha : float
        The false discovery rate among the kept coefficients.
    method : {"star", "bh", "hard", "soft"}
        STAR on the quadtree, BH, or thresholding at sigma * sqrt(2 log n).
    wavelet : str
        An orthogonal one: haar, db, sym or coif. The thresholds also take bior and rbio.
    sigma : float, optional
        The standard deviation of white noise, in the image's units. By default a model is fitted,
        in which the noise may grow with brightness and differ between bands and colours.
    levels : int, optional
        By default as many as fit.
    progress : callable, optional
        Called with the work done and the work in all.
    **options
        Passed to `star`.

    Returns
    -------
    Denoised
        For the best picture, with no claim about errors, use `restore`.

    Notes
    -----
    FDR <= alpha in each channel, if the noise is white and Gaussian (Lei, Ramdas and Fithian 2021,
    appendix E). For other noise that the model fits, that is approximate. A warning says when
    it does not hold.

    Examples
    --------
    >>> clean = np.repeat([0.0, 5.0, 2.0, 8.0], 256)
    >>> noisy = np.random.default_rng(0).normal(clean)
    >>> bool(np.std(st.denoise(noisy, method="bh").image - clean) < 0.5)
    True
    """
    values = pixels(image)
    settings = Settings(alpha, None, method, wavelet, sigma, levels=levels)
    planes = to_planes(values)
    tree, channels, factors, results, notes = select(planes, settings, options, progress)
    grey = "The three channels are identical, and were treated as grey."
    notes = (*notes, *[grey] * (values.ndim == 3 > len(planes)))
    cleaned, kept = _assemble(tree, channels, factors, values.ndim)
    return Denoised(method, cleaned, kept, channels[0].noise.sigma, results, notes, tree, channels)


def add_noise(image: Floats, decibels: float, rng: int | np.random.Generator) -> Floats:
    """White Gaussian noise whose variance is `decibels` below the image's."""
    noise = np.random.default_rng(rng).normal(size=image.shape)
    return np.asarray(image + noise * image.std() / 10 ** (decibels / 20))


def _assemble(
    tree: WaveletQuadtree, channels: Sequence[Channel], factors: Sequence[Floats | Bools], ndim: int
) -> tuple[Floats, int]:
    pairs = zip(channels, factors, strict=True)
    planes = [tree.reconstruct(x.approximation, x.details * factor) for x, factor in pairs]
    kept = sum(map(np.count_nonzero, factors)) + sum(x.approximation.size for x in channels)
    return from_planes(planes, ndim), int(kept)
