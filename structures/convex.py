"""Convex regions, peeled by half-spaces (STAR, section 4.2)."""

import math
from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from structures.arrays import Bools, Floats, Ints, compiled
from structures.base import Particulars, Plan
from structures.points import PointCloud, directions

# A cut must clear the points it keeps by far more than the hull test's tolerance.
_CLEARANCE = 1e-7
_TOLERANCE = 1e-10


class ConvexRegion(PointCloud):
    """Sets that hold every point in or on their convex hull.

    Parameters
    ----------
    points : array or DataFrame
        A row per point. A frame's index gives the labels.
    labels : sequence, optional
        The points' names.
    fraction : float
        Each peel cuts about this share of the remaining points off with a half-space.

    Examples
    --------
    >>> region = st.ConvexRegion([[0, 0], [4, 0], [0, 4], [1, 1]])
    >>> bool(region.admits(np.array([True, True, True, False])))
    False
    """

    def __init__(
        self,
        points: ArrayLike | pd.DataFrame,
        labels: Iterable[Hashable] | None = None,
        *,
        fraction: float = 0.04,
    ) -> None:
        super().__init__(points, labels, fraction)

    @cached_property
    def _sweeps(self) -> tuple[Floats, Ints]:
        """The directions, and for each the points from the farthest inwards."""
        dimensions = self.standard.shape[1]
        normals = directions(dimensions, min(50 * dimensions, 200))
        orders = [np.argsort(-(self.standard @ normal)).astype(np.int32) for normal in normals]
        return normals, np.array(orders)

    def _particulars(self) -> Particulars:
        return Particulars(constraint="convexity", axes=self.axes)

    def admits(self, active: Bools) -> bool:
        """Whether this set, a boolean per label, may be rejected."""
        active = self._checked(active)
        return not _in_hull(self.standard[active], self.standard[~active]).any()

    def slices(self, active: Bools) -> Plan:
        size = math.ceil(self.fraction * active.sum())
        return Plan(*_caps(self.standard, *self._sweeps, active, size))

    def region(self, chosen: Bools) -> Any:
        """The hull of the chosen points: a Shapely geometry in the plane, otherwise a `Hull`."""
        points = self.points[self._checked(chosen)]
        if points.shape[1] != 2:
            return Hull(points)
        import shapely

        return shapely.MultiPoint(points).convex_hull


class Hull:
    """The convex hull of points in any dimension; its boundary counts as inside."""

    def __init__(self, points: Floats) -> None:
        self.points = points

    def contains(self, points: ArrayLike) -> Bools:
        others = np.asarray(points, float).reshape(-1, self.points.shape[1])
        if not len(self.points):
            return np.zeros(len(others), bool)
        spread = np.ptp(self.points, axis=0)
        origin, scale = self.points[0], np.where(spread, spread, 1)
        return _in_hull((self.points - origin) / scale, (others - origin) / scale)

    def __repr__(self) -> str:
        spans = [f"[{x.min():g}, {x.max():g}]" for x in self.points.T if len(x)]
        return f"convex hull within {' x '.join(spans)}" if spans else "empty region"


def _in_hull(points: Floats, others: Floats) -> Bools:
    if not len(points) or not len(others):
        return np.zeros(len(others), bool)
    from scipy.optimize import nnls
    from scipy.spatial import ConvexHull

    # Work inside the span of the points, as Qhull refuses collinear or coplanar input.
    points, others = points - points[0], others - points[0]
    basis = np.linalg.svd(points, full_matrices=False)[2]
    basis = basis[np.abs(points @ basis.T).max(axis=0) > _TOLERANCE]
    inside: Bools = np.linalg.norm(others - others @ basis.T @ basis, axis=1) <= 10 * _TOLERANCE
    points, others = points @ basis.T, others @ basis.T
    lowest, highest = points.min(axis=0) - _TOLERANCE, points.max(axis=0) + _TOLERANCE
    inside &= ((others >= lowest) & (others <= highest)).all(axis=1)
    if 2 <= len(basis) <= 4:
        for facet in ConvexHull(points).equations:
            inside &= others @ facet[:-1] + facet[-1] <= _TOLERANCE
    elif len(basis) > 4:  # too many facets: look for convex weights instead
        system = np.vstack([points.T, np.ones(len(points))])
        for i in np.flatnonzero(inside):
            inside[i] = nnls(system, np.append(others[i], 1))[1] <= _TOLERANCE
    return inside


@compiled
def _caps(
    points: Floats, normals: Floats, orders: Ints, active: Bools, size: int
) -> tuple[Ints, Ints]:
    """Per direction, the `size` farthest active points and any that are level with the last."""
    members = [0][:0]
    ends = np.empty(len(normals), np.intp)
    for k in range(len(normals)):
        taken, last = 0, 0.0
        for point in orders[k]:
            if active[point]:
                height = 0.0
                for axis in range(points.shape[1]):
                    height += points[point, axis] * normals[k, axis]
                if taken >= size and height < last - _CLEARANCE:
                    break
                members.append(point)
                taken, last = taken + 1, height
        ends[k] = len(members)
    return np.array(members), ends
