"""Fitting the model of a picture's noise.

Is what the quietest patches hold at the middle scales noise or scene? Noise is made at the pixel,
so it levels off towards coarse scales, where a scene goes on rising. The floor's rise over the
whole picture's is therefore the share of the scene that even those patches hold. If it is small,
the floor is noise. If not, no place shows the noise alone, and only the finest scale is trusted.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pywt
from scipy import ndimage, special

from structtest.wavelets import diagnosis
from structtest.wavelets.noise import Noise, brightness_of
from structtest.wavelets.patches import COARSE, FINE, FINEST, FLOOR, NEXT, QUIET, Patches
from structures.arrays import Bools, Floats

_MEDIAN_EFFICIENCY = 0.3675  # of the median absolute value, against the root mean square
_FLAT_SIDE = {1: 25, 2: 5}  # noise never leaves this many samples equal, even when rounded
_LEAST_LIVE = 0.05  # with less of the image not constant, that part is a drawing's edges
_SPAN = 0.55  # of the squared frequency, from the middle ring to the fine one
_CUT = 0.6  # the frequency above which a codec or a resizing may cut noise off
_OWN_RISE = 2  # from the next ring to the coarse one, of noise that is blurred by one pixel
# Trust in the floor goes from 1 to 0 between these shares of the scene. Cameras' noise has given up
# to 0.07, textures 0.14 or more, and smooth fields over 0.3.
_SCENE = (0.07, 0.15)
_COLOUR = (1.6, 2.2)  # and from 0 to 1 between these; faint detail alone gives the lower
# Such noise is uneven, so a typical patch has more than a quiet one; most of all in the colours.
_TYPICAL = (1.5, 1.9, 1.9)


def estimate(
    planes: Sequence[Floats], given: float | None, voids: Bools | None = None, wavelet: str = "sym4"
) -> list[Noise]:
    """For the planes of one picture. A `given` sigma means white noise, and is only checked."""
    if given is not None and not 0 < given < np.inf:
        raise ValueError(f"sigma must be positive; got {given}")
    found, brightness, trust = list[Noise](), brightness_of(planes), 0.0
    for k, plane in enumerate(planes):
        live = _live(plane, pywt.Wavelet(wavelet).dec_len, voids)
        least = max(1e-9 * float(np.abs(plane).max()), 1e-300)  # all the noise of a clean image
        noise = _white(plane, live, wavelet, least)
        if patches := Patches.of(plane, brightness, live, least):
            trust = max(_trust(patches), trust)  # what brightness has shown, colours need not
            noise = _fitted(noise, patches, trust, k)
            noise = replace(noise, doubt=diagnosis.doubt(patches, trust, noise.white))
        found.append(noise if given is None else diagnosis.beside(noise, given))
    return found


def _live(plane: Floats, reach: int, voids: Bools | None) -> Bools:
    """Where there is noise to measure: away from voids, and blank or saturated areas."""
    side, alike = _FLAT_SIDE[plane.ndim], plane[..., 1:] == plane[..., :-1]
    dead = np.zeros(plane.shape, bool)
    if (alike[..., 3:] & alike[..., 2:-1] & alike[..., 1:-2] & alike[..., :-3]).any():
        dead = ndimage.maximum_filter(plane, side) == ndimage.minimum_filter(plane, side)
    if voids is not None:
        dead |= ndimage.uniform_filter(1.0 * voids, side) > 0.5
    live: Bools = ~ndimage.maximum_filter(dead, side + reach) if dead.any() else ~dead
    return live if live.mean() >= _LEAST_LIVE else np.ones(plane.shape, bool)


def _white(plane: Floats, live: Bools, wavelet: str, least: float) -> Noise:
    """From the median size of the finest diagonal coefficients (Donoho and Johnstone 1994)."""
    even = tuple(slice(n - n % 2) for n in plane.shape)
    finest = pywt.dwtn(plane[even], wavelet, "periodization")["d" * plane.ndim]
    finest = finest[live[even][(slice(None, None, 2),) * plane.ndim]]
    sigma = float(np.median(np.abs(finest)) / special.ndtri(0.75)) if len(finest) else 0.0
    df = _MEDIAN_EFFICIENCY * max(len(finest), 1)
    return Noise(max(sigma, least), df, constant_share=1 - float(live.mean()))


def _trust(patches: Patches) -> float:
    """How far the floor's excess over white noise is noise too."""
    floor = patches.level(COARSE) - _OWN_RISE * patches.level(NEXT)
    whole = patches.ring(COARSE).mean() - _OWN_RISE * patches.ring(NEXT).mean()
    scene = floor / max(whole, 0.1 * patches.level(COARSE))  # which a blank picture cannot inflate
    return float(np.interp(scene, _SCENE, (1, 0)) * np.interp(patches.colour, _COLOUR, (0, 1)))


def _fitted(white: Noise, patches: Patches, trust: float, plane: int) -> Noise:
    flat = patches.level(FINE, 0.5) if patches.growth else white.sigma**2
    if not trust:
        quiet = patches.level(FINEST, FLOOR if patches.colour > _COLOUR[1] else QUIET)
        quiet = np.inf if patches.growth else quiet
        return replace(white, sigma=math.sqrt(flat), growth=patches.growth, quiet=math.sqrt(quiet))
    # Noise falls no faster at coarse scales than the blur that its fine ones show would make it.
    # That of the colours spreads further, as they are subsampled.
    fall = math.log(patches.colour) / _SPAN * ((3 if plane else 1) * patches.radius) ** 2
    measured = patches.quiet.spectrum()
    logs = np.where(patches.radius < _CUT, np.log(measured) + fall, np.inf)
    for axis in range(logs.ndim):  # no band holds more than a finer one allows, under that blur
        logs = np.flip(np.minimum.accumulate(np.flip(logs, axis), axis), axis)
    levelled = np.minimum(np.exp(logs - fall), measured)
    spectrum = (_TYPICAL[plane] * levelled) ** trust * flat ** (1 - trust)
    mean = float(spectrum.mean())
    return replace(white, sigma=math.sqrt(mean), growth=patches.growth, spectrum=spectrum / mean)
