"""From an image to its channels' coefficients, and which of them to keep."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from structtest.core.doubts import warn
from structtest.core.progress import Progress, part_of
from structtest.core.result import Result
from structtest.wavelets.noise import Noise, measure
from structtest.wavelets.testing import judge, two_sided
from structures import WaveletQuadtree
from structures.arrays import Bools, Floats, check_choice

DENOISERS = ("star", "bh", "hard", "soft")
# Brightness and two colour differences. The rotation gathers the signal and keeps noise white.
_COLOURS = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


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


def to_planes(values: Floats) -> list[Floats]:
    if values.ndim < 3:
        return [values]
    if (values == values[..., :1]).all():  # their noise is one, not three
        return [values[..., 0]]
    return list(np.moveaxis(values @ _COLOURS.T, 2, 0))


def from_planes(planes: Sequence[Floats], ndim: int) -> Floats:
    if len(planes) == 3:
        return np.asarray(np.stack(planes, axis=2) @ _COLOURS)
    return np.stack([planes[0]] * 3, axis=2) if ndim == 3 else planes[0]


def select(
    values: Floats,
    alpha: float,
    method: str,
    wavelet: str,
    sigma: float | None,
    levels: int | None,
    options: dict[str, Any],
    progress: Progress | None,
) -> Selected:
    check_choice("method", method, DENOISERS)
    if sigma is not None and not 0 < sigma < np.inf:
        raise ValueError(f"sigma must be positive; got {sigma}")
    tree = WaveletQuadtree(values.shape[:2], wavelet, levels)
    channels = [_channel(plane, tree, sigma) for plane in to_planes(values)]
    notes = warn(next((x.noise.doubt for x in channels if x.noise.doubt), None))
    if values.ndim == 3 and len(channels) == 1:
        notes.append("The three channels are identical, and were treated as grey.")
    if not sigma and (share := channels[0].noise.constant_share) > 0.005:
        notes.append(f"{share:.0%} of the image is in or near constant areas; sigma is the rest's.")
    results: list[Result] = []
    factors: list[Floats | Bools] = []
    for k, (_, details, noise) in enumerate(channels):
        if method in ("star", "bh"):
            p = two_sided(np.abs(details) / (noise.sigma * _scale(tree)), noise)
            part = part_of(progress, k, len(channels))
            results.append(judge(p, noise, tree, method, alpha, options, part).amend(notes=notes))
            factors.append(results[-1].rejected)
        elif options:
            raise ValueError(f"{method} thresholding has no option {next(iter(options))!r}")
        else:
            cutoff = noise.sigma * math.sqrt(2 * math.log(math.prod(tree.shape)))
            shrunk = 1 - cutoff / np.maximum(np.abs(details), cutoff)
            factors.append(shrunk if method == "soft" else shrunk > 0)
    return Selected(tree, channels, factors, tuple(results), tuple(notes))


def _scale(tree: WaveletQuadtree) -> Floats:
    scale = tree.noise_scale()
    scale[scale == 0] = np.nan  # such a coefficient is 0 whatever the image
    return scale


def _channel(plane: Floats, tree: WaveletQuadtree, sigma: float | None) -> Channel:
    approximation, details = tree.decompose(plane)
    finest = tree.blocks(details / _scale(tree))[-1].ravel()
    return Channel(approximation, details, measure(plane, tree, finest, sigma))
