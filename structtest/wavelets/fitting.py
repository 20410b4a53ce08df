"""Fitting the model of a picture's noise.

Is what the quietest patches hold at the middle scales noise or scene? Noise is made at the pixel,
so it levels off towards coarse scales, where a scene goes on rising. The floor's rise over the
whole picture's is therefore the share of the scene that even those patches hold. If it is small,
the floor is noise. If not, no place shows the noise alone, and only the finest scale is trusted.

Fine detail that fills the frame passes all that, so `gaps` has the last word on each model.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pywt
from scipy import ndimage, special

from structtest.wavelets import diagnosis
from structtest.wavelets.gaps import Sample, sigmas_in_rings
from structtest.wavelets.noise import Noise, brightness_of
from structtest.wavelets.patches import (
    ABOVE_COARSE,
    COARSE,
    FINE,
    FINEST,
    FLOOR_SHARE,
    QUIET_SHARE,
    Patches,
    Ring,
)
from structures.arrays import Bools, Floats

_MEDIAN_EFFICIENCY = 0.3675  # of the median absolute value, against the root mean square
_FLAT_SIDE = {1: 25, 2: 5}  # noise never leaves this many samples equal, even when rounded
_LEAST_LIVE = 0.05  # with less of the image not constant, that part is a drawing's edges
_MIDDLE_TO_FINE = 0.55  # the span of the squared frequency, from the middle ring to the fine one
_CUT_OFF = 0.6  # the frequency above which a codec or a resizing may cut noise off
_NOISE_RISE = 2  # into the coarse ring from the one above, of noise that is blurred by one pixel
_RISE_ERROR = 6  # 2.5 standard errors of the floor's relative rise, times the root of the patches

# Trust in the floor goes from 1 to 0 between these shares of the scene. Cameras' noise has given up
# to 0.07, textures 0.14 or more, and smooth fields over 0.3.
_SCENE_SHARES = (0.07, 0.15)

# It goes from 0 to 1 between these values of `Patches.floor_ratio`. Faint detail gives the lower.
_FAINT_DETAIL_RATIO = 1.6
_NOT_WHITE_RATIO = 2.2

# Such noise is uneven, so a typical patch has more than a quiet one; most of all in the colours.
_TYPICAL_OVER_QUIET = (1.5, 1.9, 1.9)  # by plane

# Colours whose sigmas differ by this factor are not mixed. Cameras and photons have given up to
# 2.2, and mixing has harmed the quietest channel from about 4.
_UNEQUAL_CHANNELS = 2.8

# Demosaicking leaves most of the noise in the first of these, and little in the last.
_RINGS = (Ring(0.5, 0.8), Ring(0.85, 1.05), Ring(1.05))
_LEVEL = 1.5  # a ratio of two rings' sigmas that chance seldom gives, even in a small picture


def has_unequal_channels(picture: Floats) -> bool:
    """Return whether rotating a picture's colours would swamp one with the others' noise."""
    if picture.ndim < 3:
        return False
    by_channel = [sigmas_in_rings(picture[..., channel], _RINGS) for channel in range(3)]
    coarser, fine, finest = np.transpose(by_channel)

    # Where the spectra have levelled off, they show the noise. If one is still falling, its noise
    # may have been blurred, and coarser frequencies show it better.
    sigmas = fine if (fine < _LEVEL * finest).all() else coarser
    return bool(sigmas.max() > _UNEQUAL_CHANNELS * sigmas.min())


def estimate_noise(
    planes: Sequence[Floats], sigma: float | None, voids: Bools | None = None, wavelet: str = "sym4"
) -> list[Noise]:
    """Return a model of the noise in each plane of one picture.

    A given `sigma` means white noise, and the fit then serves only to check it. `voids` marks the
    pixels that were filled in, and so have no noise.
    """
    if sigma is not None and not 0 < sigma < np.inf:
        raise ValueError(f"sigma must be positive; got {sigma}")

    brightness = brightness_of(planes)
    filter_length = pywt.Wavelet(wavelet).dec_len
    trust = 0.0
    noises = []
    samples = []
    for plane_number, plane in enumerate(planes):
        is_live = _live_pixels(plane, filter_length, voids)
        # A clean image has no noise but this.
        rounding_error = max(1e-9 * float(np.abs(plane).max()), 1e-300)
        noise = _white_noise(plane, is_live, wavelet, rounding_error)

        patches = Patches.of(plane, brightness, is_live, rounding_error)
        if patches is not None:
            # What the brightness has shown, the colours need not show again.
            trust = max(_trust_in_floor(patches), trust)
            noise = _refined(noise, patches, trust, plane_number)
            doubt = diagnosis.doubt(patches, trust, noise.is_white)
            noise = replace(noise, doubt=doubt or diagnosis.rising_doubt(noise, patches))

        noises.append(noise)
        has_noise = noise.sigma > rounding_error
        samples.append(Sample(plane, brightness, is_live) if has_noise else None)

    noises = _sparing_detail(noises, samples)
    if sigma is not None:
        return [diagnosis.with_given_sigma(noise, sigma) for noise in noises]
    return noises


def _sparing_detail(noises: list[Noise], samples: list[Sample | None]) -> list[Noise]:
    """Return the planes' models, or cautious ones if any has taken fine detail for noise.

    Detail in one plane is in the others too, where it may be too faint to show. A plane that has
    no noise has no sample.
    """
    sampled = {number: sample for number, sample in enumerate(samples) if sample is not None}
    doubted = [
        number
        for number, sample in sampled.items()
        if sample.contradicts(noises[number], is_colour=number > 0)
    ]
    if not all(diagnosis.may_be_blurred(noises[number]) for number in doubted):
        doubted = list(sampled)
    return [
        _cautious(noise, sampled[number]) if number in doubted else noise
        for number, noise in enumerate(noises)
    ]


def _cautious(fitted: Noise, sample: Sample) -> Noise:
    """Return white noise to remove in place of a model that took in detail, with that doubt."""
    sigma = min(sample.cautious_sigma(), fitted.quiet_sigma, fitted.sigma)
    sigma = max(sigma, 1e-6 * fitted.sigma)  # a pure tone leaves no room at all
    return Noise(
        sigma=sigma,
        df=fitted.df,
        doubt=diagnosis.detail_doubt(fitted, sigma),
        constant_share=fitted.constant_share,
    )


def _live_pixels(plane: Floats, filter_length: int, voids: Bools | None) -> Bools:
    """Return where there is noise to measure: away from voids, and blank or saturated areas."""
    side = _FLAT_SIDE[plane.ndim]
    is_dead = np.zeros(plane.shape, bool)
    if _has_five_equal_in_a_row(plane):  # a quick test, which spares most images the two filters
        is_dead = ndimage.maximum_filter(plane, side) == ndimage.minimum_filter(plane, side)
    if voids is not None:
        is_dead |= ndimage.uniform_filter(1.0 * voids, side) > 0.5

    # A coefficient whose filter reaches into a dead area has too little noise as well.
    if is_dead.any():
        is_dead = ndimage.maximum_filter(is_dead, side + filter_length)
    is_live = ~is_dead
    return is_live if is_live.mean() >= _LEAST_LIVE else np.ones(plane.shape, bool)


def _has_five_equal_in_a_row(plane: Floats) -> bool:
    """Return whether five neighbours in some row have one value."""
    equal = plane[..., 1:] == plane[..., :-1]
    return bool((equal[..., 3:] & equal[..., 2:-1] & equal[..., 1:-2] & equal[..., :-3]).any())


def _white_noise(plane: Floats, is_live: Bools, wavelet: str, rounding_error: float) -> Noise:
    """Estimate sigma from the finest diagonal coefficients (Donoho and Johnstone 1994)."""
    even_sides = tuple(slice(side - side % 2) for side in plane.shape)
    every_other = (slice(None, None, 2),) * plane.ndim
    finest = pywt.dwtn(plane[even_sides], wavelet, "periodization")["d" * plane.ndim]
    finest = finest[is_live[even_sides][every_other]]

    # The median size of a standard normal is its upper quartile.
    sigma = float(np.median(np.abs(finest)) / special.ndtri(0.75)) if len(finest) else 0.0
    return Noise(
        sigma=max(sigma, rounding_error),
        df=_MEDIAN_EFFICIENCY * max(len(finest), 1),
        constant_share=1 - float(is_live.mean()),
    )


def _trust_in_floor(patches: Patches) -> float:
    """Return how far, from 0 to 1, the floor's excess over white noise is noise too."""
    coarse_floor = patches.noise_variance(COARSE)
    levelled_floor = _NOISE_RISE * patches.noise_variance(ABOVE_COARSE)

    # A small picture's floor rests on a patch or two, so its rise is taken at an upper limit.
    relative_error = _RISE_ERROR / math.sqrt(len(patches.power))
    floor_rise = coarse_floor - levelled_floor + relative_error * levelled_floor
    whole_rise = patches.ring(COARSE).mean() - _NOISE_RISE * patches.ring(ABOVE_COARSE).mean()
    # The lower limit keeps a blank picture, which has no rise, from inflating the share.
    scene_share = floor_rise / max(whole_rise, 0.1 * coarse_floor)

    free_of_scene = np.interp(scene_share, _SCENE_SHARES, (1, 0))
    not_white = np.interp(patches.floor_ratio, (_FAINT_DETAIL_RATIO, _NOT_WHITE_RATIO), (0, 1))
    return float(free_of_scene * not_white)


def _refined(white: Noise, patches: Patches, trust: float, plane_number: int) -> Noise:
    """Add to white noise the growth that the patches show, and their spectrum if it is trusted."""
    flat_variance = patches.noise_variance(FINE, share=0.5) if patches.growth else white.sigma**2
    if not trust:
        return replace(
            white,
            sigma=math.sqrt(flat_variance),
            growth=patches.growth,
            quiet_sigma=_quiet_sigma(patches),
        )

    # The spectrum is a geometric mean of the floor's and a flat one, weighted by the trust.
    floor = _floor_spectrum(patches, is_colour=plane_number > 0)
    spectrum = (_TYPICAL_OVER_QUIET[plane_number] * floor) ** trust * flat_variance ** (1 - trust)
    variance = float(spectrum.mean())
    return replace(
        white, sigma=math.sqrt(variance), growth=patches.growth, spectrum=spectrum / variance
    )


def _quiet_sigma(patches: Patches) -> float:
    """Return sigma at the finest scale of the quiet patches, or infinity if it is not constant."""
    if patches.growth:
        return np.inf
    share = FLOOR_SHARE if patches.floor_ratio > _NOT_WHITE_RATIO else QUIET_SHARE
    return math.sqrt(patches.noise_variance(FINEST, share))


def _floor_spectrum(patches: Patches, is_colour: bool) -> Floats:
    """Return the quiet patches' spectrum, cut down to what blurred white noise could give."""
    measured = patches.quiet.spectrum()

    # Noise falls no faster at coarse scales than the blur that its fine ones show would make it.
    # That of the colours spreads further, as they are subsampled.
    spread = 3 if is_colour else 1
    log_blur = math.log(patches.floor_ratio) / _MIDDLE_TO_FINE * (spread * patches.radius) ** 2
    log_unblurred = np.where(patches.radius < _CUT_OFF, np.log(measured) + log_blur, np.inf)

    # With that blur undone, no band may hold more than a finer one.
    for axis in range(log_unblurred.ndim):
        finest_first = np.flip(log_unblurred, axis)
        log_unblurred = np.flip(np.minimum.accumulate(finest_first, axis), axis)
    return np.asarray(np.minimum(np.exp(log_unblurred - log_blur), measured))
