"""Doubts about a fitted model of the noise. They are reported, and change no computed value."""

import math
from collections.abc import Iterable

import numpy as np

from structtest.core.wording import option
from structtest.wavelets.noise import Noise
from structtest.wavelets.patches import FINE, MIDDLE, Patches, Ring

_UNEXPLAINED = 4  # the factor by which the floor's variance may exceed the model's
_HEAVY_TAILS = 4.0  # the kurtosis from which the noise is not Gaussian, whose own is 3
_BETWEEN_PLACES = 1.7  # the ratio of sigmas from which the noise is not the same everywhere
_RISING = 1.3  # the finest scale's variance over the middle ones'; cameras have given under 1
_BELOW_ESTIMATE = 0.75  # a given sigma under this share of the noise is too low


def doubt(patches: Patches, trust: float, is_white: bool) -> str | None:
    """Return the first way in which the patches contradict the fitted model, if there is any.

    `trust`, from 0 to 1, is how far the model took the floor at the middle scales for noise.
    """
    if patches.floor_ratio ** (1 - trust) > _UNEXPLAINED:
        return _grain_doubt()
    if not is_white and _kurtosis(patches.quiet) > _HEAVY_TAILS:
        return "The noise is not white and Gaussian, as after JPEG or a camera's processing"
    return _unevenness(patches)


def rising_doubt(noise: Noise, patches: Patches) -> str | None:
    """Return a doubt if a model has more at the finest scale than at the middle ones.

    Noise is made at the pixel, and whatever blurs it takes most from the finest scale.
    """
    if noise.spectrum is None:
        return None
    bands = Patches(power=noise.spectrum.reshape(1, -1), radius=patches.radius)
    if bands.ring(FINE).mean() <= _RISING * bands.ring(MIDDLE).mean():
        return None
    return (
        "The grain is strongest at the finest scale, as noise seldom is. It was taken for noise, "
        "but may be fine detail, such as a dither or a raw colour mosaic; if you know the noise, "
        f"give its size in {option('sigma')}"
    )


def _grain_doubt() -> str:
    """Return the doubt about a floor that the model has left out."""
    return (
        "The grain at the middle scales could be the scene, or noise that is not white. It was "
        f"kept as scene; if it is noise, give its size in {option('sigma')}"
    )


def _kurtosis(patches: Patches) -> float:
    """Return the mean kurtosis of all but the coarsest cosine coefficients."""
    power = patches.ring(Ring(0.151))
    return float(np.mean((power / power.mean(axis=0)) ** 2))


def _unevenness(patches: Patches) -> str | None:
    """Return a doubt if sigma differs much between the patches that hold no detail."""
    middle = patches.ring(MIDDLE).mean(axis=1)
    fine = patches.ring(FINE).mean(axis=1)

    # Detail also differs between places, but it is stronger in coarser bands.
    sigmas = np.sqrt(fine[middle < 1.5 * fine])
    if 2 * len(sigmas) <= len(fine):
        return None

    low, high = np.quantile(sigmas, [0.1, 0.9])
    if high > _BETWEEN_PLACES * low:
        return f"The noise is not the same everywhere: it ranges from {low:.3g} to {high:.3g}"
    return None


def may_be_blurred(fitted: Noise) -> bool:
    """Return whether a model left grain out. If that is blurred noise, it explains any gaps."""
    return fitted.is_white and fitted.doubt == _grain_doubt()


def detail_doubt(fitted: Noise, used_sigma: float) -> str:
    """Return the doubt about a model that was set aside, as it had taken detail for noise."""
    if may_be_blurred(fitted):
        return _grain_doubt()
    return (
        f"What looks like noise of sigma {fitted.sigma:.3g} is too regular for noise, and may be "
        "fine detail, such as print, a tone or a raw colour mosaic. To spare it, sigma was taken "
        f"as {used_sigma:.3g}; if you know the noise, give its size in {option('sigma')}"
    )


def mixing_doubt() -> str:
    """Return the doubt about rotating colours whose noise is far from equal."""
    return (
        "One channel has far less grain than another, and treating them as colours spreads the "
        "other's noise into it. Take them one by one, as compress does with "
        f"{option('axes', 'YXC')}."
    )


def with_given_sigma(fitted: Noise, sigma: float) -> Noise:
    """Return white noise of the user's sigma, with a doubt if the fitted model has much more."""
    brightness_factor = max(fitted.growth.factor) if fitted.growth else 1
    band_factor = 1 if fitted.spectrum is None else fitted.spectrum.max()
    largest_sigma = fitted.sigma * math.sqrt(brightness_factor * band_factor)

    complaint = None
    if sigma < _BELOW_ESTIMATE * largest_sigma:
        found = f"well above the given sigma of {sigma:.3g}" if fitted.is_white else str(fitted)
        complaint = f"The noise is {found}"
    return Noise(sigma=sigma, df=np.inf, doubt=complaint)


def first_doubt(noises: Iterable[Noise]) -> str | None:
    """Return the doubt of the first model that has one."""
    return next((noise.doubt for noise in noises if noise.doubt), None)
