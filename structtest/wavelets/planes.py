"""From an array of any shape to the pictures in it, and from a picture to its planes."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from structures.arrays import Floats

# Brightness and two colour differences. The rotation gathers the signal and keeps noise white.
_COLOURS = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


def pictures(shape: tuple[int, ...], axes: str) -> Iterator[tuple[Any, ...]]:
    """The index of each picture that is treated by itself."""
    for place in np.ndindex(*(1 if x in "YXS" else n for x, n in zip(axes, shape, strict=True))):
        yield tuple(slice(None) if x in "YXS" else k for x, k in zip(axes, place, strict=True))


def to_planes(values: Floats, colours: Floats = _COLOURS) -> list[Floats]:
    if values.ndim < 3:
        return [values]
    if (values == values[..., :1]).all():  # their noise is one, not three
        return [values[..., 0]]
    return list(np.tensordot(colours, values, (1, 2)))


def from_planes(planes: Sequence[Floats], ndim: int) -> Floats:
    if len(planes) == 3:
        return np.asarray(np.stack(planes, axis=2) @ _COLOURS)
    return np.stack([planes[0]] * 3, axis=2) if ndim == 3 else planes[0]
