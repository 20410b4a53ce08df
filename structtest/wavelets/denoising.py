"""Denoising by testing wavelet coefficients (Lei, Ramdas and Fithian 2021, appendix E)."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from structtest.core.doubts import warn
from structtest.core.pixels import pixels
from structtest.core.progress import Progress
from structtest.core.result import Result
from structtest.wavelets.diagnosis import mixing_doubt
from structtest.wavelets.fitting import has_unequal_channels
from structtest.wavelets.planes import from_planes, to_planes
from structtest.wavelets.selection import Channel, Denoiser, Settings, erasure_doubt, select
from structures import WaveletQuadtree
from structures.arrays import Bools, Floats, check_fraction

CURVE_ALPHAS = (0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5)
_USUAL_PEAKS = (1, 255, 65535)  # white in images of floats, of 8 bits and of 16 bits


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Denoised:
    """A cleaned image or signal, as floats in the input's shape and units.

    Attributes
    ----------
    method : str
        The way in which coefficients were selected.
    image : array
        The cleaned values.
    kept : int
        The number of coefficients kept, the untested approximation included.
    sigma : float
        The noise's standard deviation, on average.
    results : tuple of Result
        The tests of each channel (for colour: brightness, then two colour differences).
        Thresholding makes no tests, and has none.
    notes : tuple of str
        The noise that was found, and any doubt about it.

    See Also
    --------
    denoise : The function that returns this.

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
    _erasure: str | None  # the note, if any, that STAR erased detail at this level

    @property
    def result(self) -> Result | None:
        """The tests of the first channel, or None after thresholding."""
        return self.results[0] if self.results else None

    @property
    def compression_ratio(self) -> float:
        """The number of samples for each kept coefficient."""
        return self.image.size / self.kept

    def snr(self, reference: ArrayLike) -> float:
        """Return the signal-to-noise ratio against a clean reference.

        Parameters
        ----------
        reference : array
            The clean values, in the image's shape.

        Returns
        -------
        float
            The reference's variance over the mean squared error, in dB.

        Examples
        --------
        >>> clean = np.repeat([0, 10], 128)  # under noise of sigma 1, its ratio is 14 dB
        >>> noisy = np.random.default_rng(0).normal(clean)
        >>> st.denoise(noisy, method="bh").snr(clean) > 14
        True
        """
        variance = float(np.var(np.asarray(reference, float)))
        return self._decibels_over_error(variance, reference)

    def psnr(self, reference: ArrayLike, peak: float | None = None) -> float:
        """Return the peak signal-to-noise ratio against a clean reference.

        Parameters
        ----------
        reference : array
            The clean values, in the image's shape.
        peak : float, optional
            By default the first of 1, 255 and 65535 that the reference does not exceed.

        Returns
        -------
        float
            The squared peak over the mean squared error, in dB.

        Examples
        --------
        >>> clean = np.repeat([0, 10], 128)  # under noise of sigma 1, its ratio is 20 dB
        >>> noisy = np.random.default_rng(0).normal(clean)
        >>> st.denoise(noisy, method="bh").psnr(clean, peak=10) > 20
        True
        """
        if not peak:
            largest = float(np.abs(np.asarray(reference, float)).max())
            peak = next((limit for limit in _USUAL_PEAKS if largest <= limit), largest)
        return self._decibels_over_error(peak**2, reference)

    def at(self, alpha: float) -> "Denoised":
        """Return the outcome at another level, without testing again.

        Parameters
        ----------
        alpha : float
            The false discovery rate among the kept coefficients.

        Returns
        -------
        Denoised
            It has its own `image` and `kept`, and warns if STAR erases fine detail at this level.
            Its `results` are still those of the first level.

        Examples
        --------
        >>> noisy = np.random.default_rng(0).normal(np.repeat([0, 10], 128))
        >>> denoised = st.denoise(noisy, method="bh")
        >>> denoised.at(0.01).kept <= denoised.kept
        True
        """
        is_kept = self._kept_at(alpha)
        erasure = None
        if self.method == "star":
            erasure = erasure_doubt(self._tree, self._channels, self.results, is_kept, alpha)
        notes = warn(erasure) + [note for note in self.notes if note != self._erasure]
        return dataclasses.replace(self._keeping(is_kept), notes=tuple(notes), _erasure=erasure)

    def curve(
        self, reference: ArrayLike | None = None, alphas: Iterable[float] = CURVE_ALPHAS
    ) -> pd.DataFrame:
        """Return the compression at each level, and the quality if there is a clean reference.

        Parameters
        ----------
        reference : array, optional
            The clean values, in the image's shape.
        alphas : iterable of float
            The levels.

        Returns
        -------
        DataFrame
            A row for each level, with its `alpha` and what `figures` returns.

        Examples
        --------
        >>> noisy = np.random.default_rng(0).normal(np.repeat([0, 10], 128))
        >>> st.denoise(noisy, method="bh").curve().columns.tolist()
        ['alpha', 'kept', 'compression_ratio']
        """
        # A table of levels gives no picture, so it does not warn of what each would erase.
        rows = []
        for alpha in alphas:
            outcome = self._keeping(self._kept_at(alpha))
            rows.append({"alpha": alpha, **outcome.figures(reference)})
        return pd.DataFrame(rows)

    def figures(self, reference: ArrayLike | None = None) -> dict[str, float]:
        """Return the compression, and the quality if there is a clean reference.

        Parameters
        ----------
        reference : array, optional
            The clean values, in the image's shape.

        Returns
        -------
        dict
            `kept` and `compression_ratio`; with a reference, also `snr` and `psnr`.

        Examples
        --------
        >>> clean = np.repeat([0, 10], 128)
        >>> noisy = np.random.default_rng(0).normal(clean)
        >>> list(st.denoise(noisy, method="bh").figures(clean))
        ['kept', 'compression_ratio', 'snr', 'psnr']
        """
        figures = {"kept": self.kept, "compression_ratio": self.compression_ratio}
        if reference is not None:
            figures["snr"] = self.snr(reference)
            figures["psnr"] = self.psnr(reference)
        return figures

    def _kept_at(self, alpha: float) -> list[Bools]:
        """Return whether each coefficient of each channel is kept at a level."""
        alpha = check_fraction("alpha", alpha)
        is_kept = [tests.adjusted <= alpha for tests in self.results if tests.adjusted is not None]
        if not is_kept:
            raise ValueError(f"{self.method} thresholding has no alpha")
        return is_kept

    def _keeping(self, is_kept: list[Bools]) -> "Denoised":
        """Return the outcome with the picture and the count of these coefficients."""
        return dataclasses.replace(
            self,
            image=_reconstruct(self._tree, self._channels, is_kept, self.image.ndim),
            kept=_count_kept(self._channels, is_kept),
        )

    def _decibels_over_error(self, power: float, reference: ArrayLike) -> float:
        """Return a power over the mean squared error against a reference, in dB."""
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
    method: Denoiser = "star",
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
        The depth of the transform. By default it has as many levels as fit.
    progress : callable, optional
        Called with the work done and the work in all.
    **options
        Passed to `star`.

    Returns
    -------
    Denoised
        The cleaned values, with the tests that chose them.

    See Also
    --------
    restore : The best picture, with no claim about errors.
    compress : Store the kept coefficients in a file.

    Notes
    -----
    FDR <= alpha in each channel, if the noise is white and Gaussian (Lei, Ramdas and Fithian 2021,
    appendix E). For other noise that the model fits, that is approximate. A warning says when
    it does not hold.

    References
    ----------
    Lei, Ramdas and Fithian (2021). A general interactive framework for false discovery rate
    control under structural constraints. Biometrika 108.

    Donoho and Johnstone (1994). Ideal spatial adaptation by wavelet shrinkage. Biometrika 81.

    Examples
    --------
    >>> clean = np.repeat([0.0, 5.0, 2.0, 8.0], 256)
    >>> noisy = np.random.default_rng(0).normal(clean)
    >>> bool(np.std(st.denoise(noisy, method="bh").image - clean) < 0.5)
    True
    """
    values = pixels(image)
    planes = to_planes(values)
    settings = Settings(
        alpha=alpha, bpp=None, method=method, wavelet=wavelet, sigma=sigma, levels=levels
    )
    selected = select(planes, settings, options, progress)

    notes = list(selected.notes)
    if sigma is None and has_unequal_channels(values):
        notes.extend(warn(mixing_doubt()))
    if values.ndim == 3 and len(planes) == 1:
        notes.append("The three channels are identical, and were treated as grey.")

    return Denoised(
        method=method,
        image=_reconstruct(selected.tree, selected.channels, selected.factors, values.ndim),
        kept=_count_kept(selected.channels, selected.factors),
        sigma=selected.noise.sigma,
        results=selected.results,
        notes=tuple(notes),
        _tree=selected.tree,
        _channels=selected.channels,
        _erasure=selected.erasure,
    )


def add_noise(image: Floats, decibels: float, rng: int | np.random.Generator) -> Floats:
    """Return an image plus white Gaussian noise, whose variance is `decibels` below the image's."""
    noise = np.random.default_rng(rng).normal(size=image.shape)
    return np.asarray(image + noise * image.std() / 10 ** (decibels / 20))


def _reconstruct(
    tree: WaveletQuadtree, channels: Sequence[Channel], factors: Sequence[Floats | Bools], ndim: int
) -> Floats:
    """Return the picture that is left when each channel's details are multiplied by its factors."""
    planes = [
        tree.reconstruct(channel.approximation, channel.details * factor)
        for channel, factor in zip(channels, factors, strict=True)
    ]
    return from_planes(planes, ndim)


def _count_kept(channels: Sequence[Channel], factors: Sequence[Floats | Bools]) -> int:
    """Return the number of coefficients that are left. The approximation is always kept."""
    n_details = sum(np.count_nonzero(factor) for factor in factors)
    n_approximation = sum(channel.approximation.size for channel in channels)
    return int(n_details + n_approximation)
