"""What the structures on point clouds share."""

from collections.abc import Hashable, Iterable
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from structures.arrays import Floats, check_fraction, examples, frozen
from structures.base import Sliced, as_labels


class PointCloud(Sliced):
    """Hypotheses at points. `standard` holds them centred and scaled, so units do not matter."""

    def __init__(
        self, points: ArrayLike | pd.DataFrame, labels: Iterable[Hashable] | None, fraction: float
    ) -> None:
        try:
            frame = pd.DataFrame(points).astype(float)
        except (TypeError, ValueError) as error:
            raise ValueError(f"points must be an (n, d) table of numbers: {error}") from None
        super().__init__(as_labels(frame.index if labels is None else labels))
        if len(self) != len(frame):
            raise ValueError(f"labels has {len(self)} entries but points has {len(frame)}")

        values = frame.to_numpy(copy=True) if frame.shape[1] else np.zeros((len(frame), 1))
        is_wrong = ~np.isfinite(values).all(axis=1)
        if is_wrong.any():
            raise ValueError(f"points is missing or infinite at {examples(self.labels[is_wrong])}")

        self.points: Floats = frozen(values)
        self.axes = tuple(name if isinstance(name, str) else f"x{name}" for name in frame.columns)
        self.fraction = check_fraction("fraction", fraction)
        self.standard: Floats = frozen(standardised(values))

    @cached_property
    def geometry(self) -> Floats:
        """Where the hypotheses lie: at the points."""
        return self.points


def standardised(points: Floats) -> Floats:
    """Return the points with each coordinate centred, and scaled to a standard deviation of 1."""
    centred = points - points[:1]  # exact for a constant column, unlike the mean
    centred -= centred.mean(axis=0) if len(points) else 0
    spread = np.sqrt((centred**2).sum(axis=0) / max(len(points), 1))
    return np.ascontiguousarray(centred / np.where(spread, spread, 1))


def directions(dimensions: int, count: int) -> Floats:
    """Return about `count` unit vectors, as rows, spread over the sphere and always the same."""
    if dimensions == 1:
        return np.array([[1.0], [-1.0]])
    if dimensions == 2:
        angles = 2 * np.pi * np.arange(count) / count
        return np.column_stack([np.cos(angles), np.sin(angles)])

    # Both ways along each axis come first, and the rest are drawn with a fixed seed.
    axes = np.vstack([np.eye(dimensions), -np.eye(dimensions)])
    others = np.random.default_rng(0).normal(size=(max(count - len(axes), 0), dimensions))
    return np.vstack([axes, others / np.linalg.norm(others, axis=1, keepdims=True)])
