"""From an array of any shape to the pictures in it, and from a picture to its planes."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from structures.arrays import Floats

# Brightness and two colour differences. The rotation gathers the signal and keeps noise white.
_COLOURS = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


def pictures(shape: tuple[int, ...], axes: str) -> Iterator[tuple[int | slice, ...]]:
    """Return the index of each picture in an array, in C order. A picture spans Y, X and S."""
    choices: list[Sequence[int | slice]] = [
        [slice(None)] if letter in "YXS" else range(side)
        for letter, side in zip(axes, shape, strict=True)
    ]
    return itertools.product(*choices)


def to_planes(values: Floats, colours: Floats = _COLOURS) -> list[Floats]:
    """Return a picture's planes: one if it is grey, or else three, rotated by `colours`."""
    if values.ndim < 3:
        return [values]
    if (values == values[..., :1]).all():
        # Three copies of a grey image share one noise, and are not three measurements.
        return [values[..., 0]]
    return list(np.tensordot(colours, values, axes=(1, 2)))


def from_planes(planes: Sequence[Floats], ndim: int) -> Floats:
    """Return the picture of `ndim` dimensions that `to_planes` would split into these planes."""
    if len(planes) == 3:
        return np.asarray(np.stack(planes, axis=2) @ _COLOURS)
    if ndim == 3:
        return np.stack([planes[0]] * 3, axis=2)
    return planes[0]
