"""A model of an image's noise: how it grows with brightness, and how it differs between bands.

The variance of a coefficient is sigma squared, times a factor for the brightness at its place,
times a factor for its frequency. For white noise both factors are 1.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pywt
from scipy import ndimage

from structures.arrays import Floats

_FREQUENCIES = 257  # at which a wavelet filter's response is evaluated
_STORED_BANDS = 4  # of the spectrum along each axis, in a file


class Growth(NamedTuple):
    """The variance's factor at the least and the greatest brightness, and linear between them."""

    brightness: tuple[float, float]
    factor: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Noise:
    """The noise of one plane.

    Attributes
    ----------
    sigma : float
        The standard deviation, on average over places and frequencies.
    df : float
        The degrees of freedom of that estimate; infinite if sigma was given.
    growth : Growth or None
        How the variance depends on brightness, if it does.
    spectrum : array or None
        The variance's factor for each cosine of a patch, with a mean of 1, if it is not flat.
    doubt : str or None
        Why no error rate holds, if the model does not fit.
    constant_share : float
        The share of the plane that was left out, as being in or near constant areas.
    quiet_sigma : float
        Sigma in the quiet patches alone. It is closer to the truth, but not safe for tests.
    """

    sigma: float
    df: float
    growth: Growth | None = None
    spectrum: Floats | None = None
    doubt: str | None = None
    constant_share: float = 0.0
    quiet_sigma: float = np.inf

    @property
    def is_white(self) -> bool:
        """Whether the variance is the same at every brightness and every frequency."""
        return self.growth is None and self.spectrum is None

    def pixel_factors(self, brightness: Floats) -> Floats | None:
        """Return the variance's factor at each pixel, or None if it is 1 everywhere."""
        if self.growth is None:
            return None
        darkest, brightest = self.growth.brightness
        dark_factor, bright_factor = self.growth.factor

        # Smoothing keeps a pixel's own noise from setting its variance.
        smooth = ndimage.gaussian_filter(brightness, 1.5, output=np.float32)
        position = (smooth - darkest) / (brightest - darkest)
        factors = dark_factor + (bright_factor - dark_factor) * position
        return np.asarray(np.maximum(factors, min(dark_factor, bright_factor)), np.float32)

    def filter_factors(self, responses: Floats, ndim: int) -> Floats:
        """Return the variance's factor after each combination of one filter along each axis.

        `responses` has the shape (filters, frequencies), and holds each filter's squared response
        from frequency 0 to the highest. The answer has the shape (filters,) * ndim.
        """
        n_filters, n_frequencies = responses.shape
        if self.spectrum is None:
            return np.ones((n_filters,) * ndim)

        # A filter averages the spectrum, interpolated between cosines, with its response as weight.
        side = len(self.spectrum)
        grid = np.linspace(0, 1, n_frequencies) * side
        interpolation = np.array([np.interp(grid, np.arange(side), unit) for unit in np.eye(side)])
        weights = interpolation @ responses.T / responses.sum(axis=1)

        factors = self.spectrum
        for _ in range(ndim):
            factors = np.tensordot(factors, weights, axes=(0, 0))
        return factors

    def band_factors(self, wavelet: str, levels: int, ndim: int) -> list[dict[str, float]]:
        """Return the variance's factor in each band of a wavelet transform, coarsest level first.

        Bands have PyWavelets' names, with an "a" (low-pass) or a "d" (high-pass) for each axis.
        """
        filters = pywt.Wavelet(wavelet)
        low_and_high = np.transpose([filters.dec_lo, filters.dec_hi])
        phases = np.outer(np.linspace(0, 1, _FREQUENCIES), range(filters.dec_len))

        finest_first = []
        passed = np.ones(_FREQUENCIES)  # the squared response of the finer levels' low-pass filters
        for level in range(levels):
            angles = np.pi * 2**level * phases
            gains = np.abs(np.exp(-1j * angles) @ low_and_high)
            responses = passed * gains.T**2 + 1e-12
            if level < 5:  # the grid of frequencies is too coarse for narrower bands
                passed = responses[0]

            by_band = {}
            for index, factor in np.ndenumerate(self.filter_factors(responses, ndim)):
                band = "".join("ad"[choice] for choice in index)
                if "d" in band:
                    by_band[band] = float(factor)
            finest_first.append(by_band)
        return finest_first[::-1]

    def __str__(self) -> str:
        if self.is_white:
            return f"white, with sigma = {self.sigma:.4g}"

        phrases = [f"of sigma {self.sigma:.3g} on average"]
        if self.growth:
            dark, bright = self.sigma * np.sqrt(self.growth.factor)
            phrases.append(f"going from {dark:.2g} in the dark to {bright:.3g} in the light")
        if self.spectrum is not None:
            low, high = self.sigma * np.sqrt(np.quantile(self.spectrum, [0.05, 0.97]))
            phrases.append(f"not white, at {low:.2g} to {high:.3g} between bands")
        return ", ".join(phrases)

    def record(self) -> dict[str, Any]:
        """Return the model as an .stw file keeps it: to three digits, with a coarser spectrum."""
        numbers: dict[str, Any] = {"sigma": self.sigma}
        if self.growth:
            numbers["brightness"] = self.growth.brightness
            numbers["factor"] = self.growth.factor
        if self.spectrum is not None:
            ndim = self.spectrum.ndim
            band_width = len(self.spectrum) // _STORED_BANDS
            blocks = self.spectrum.reshape([_STORED_BANDS, band_width] * ndim)
            numbers["spectrum"] = blocks.mean(axis=(1, 3)[:ndim])

        to_three_digits = np.vectorize(lambda number: float(f"{number:.3g}"))
        return {name: to_three_digits(value).tolist() for name, value in numbers.items()}


def brightness_of(planes: Sequence[Floats]) -> Floats:
    """Return the mean of each pixel's colours, from a picture's planes."""
    if len(planes) == 1:
        return planes[0]
    # The first of three planes is the sum of the colours, over the root of 3.
    return planes[0] / math.sqrt(3)
