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

_DIRECTIONS_PER_DIMENSION = 50  # from which a cut may come
_MOST_DIRECTIONS = 200
_MOST_FACET_DIMENSIONS = 4  # in more, a hull has too many facets to list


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

    See Also
    --------
    Box : Regions that a rule describes.
    Cluster : Compact regions with no promise of shape.

    References
    ----------
    Lei, Ramdas and Fithian (2021). A general interactive framework for false discovery rate control
    under structural constraints. Biometrika 108. Section 4.2.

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
        count = min(_DIRECTIONS_PER_DIMENSION * dimensions, _MOST_DIRECTIONS)
        normals = directions(dimensions, count)
        orders = [np.argsort(-(self.standard @ normal)).astype(np.int32) for normal in normals]
        return normals, np.array(orders)

    def _particulars(self) -> Particulars:
        """Return what scores, plots and claims need to know of this family."""
        return Particulars(constraint="convexity", axes=self.axes)

    def admits(self, active: Bools) -> bool:
        """Return whether a set of points may be rejected.

        Parameters
        ----------
        active : array of bool, shape (n,)
            The set, in the order of `labels`.

        Returns
        -------
        bool
            Whether no other point lies in or on the set's convex hull.

        Examples
        --------
        >>> st.ConvexRegion([[0], [1], [2]]).admits(np.array([True, False, True]))
        False
        """
        active = self._checked(active)
        return not _in_hull(self.standard[active], self.standard[~active]).any()

    def slices(self, active: Bools) -> Plan:
        """Return the cap that each half-space cuts off, as `candidates` does but in one array.

        Parameters
        ----------
        active : array of bool, shape (n,)
            The points that remain. There must be at least one.

        Returns
        -------
        Plan
            `nodes` holds the caps end to end, and `ends` says where each stops.

        Examples
        --------
        >>> st.ConvexRegion([[0], [1], [2]]).slices(np.ones(3, bool))
        Plan(nodes=array([2, 0]), ends=array([1, 2]))
        """
        size = math.ceil(self.fraction * active.sum())
        normals, orders = self._sweeps
        nodes, ends = _caps(self.standard, normals, orders, active, size)
        return Plan(nodes=nodes, ends=ends)

    def region(self, chosen: Bools) -> Any:
        """Return the convex hull of some points.

        Parameters
        ----------
        chosen : array of bool, shape (n,)
            The points, in the order of `labels`.

        Returns
        -------
        Shapely geometry or Hull
            A geometry in the plane, and otherwise a `Hull`, whose `contains` tests new points.

        Examples
        --------
        >>> st.ConvexRegion([[0, 0], [2, 0], [0, 2]]).region(np.ones(3, bool)).area
        2.0
        """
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
        """Return which points lie in or on the hull.

        Parameters
        ----------
        points : array of shape (m, d)
            A row per point.

        Returns
        -------
        array of bool, shape (m,)
            One for each row.

        Examples
        --------
        >>> st.ConvexRegion([[0], [2]]).region(np.ones(2, bool)).contains([[1], [3]])
        array([ True, False])
        """
        others = np.asarray(points, float).reshape(-1, self.points.shape[1])
        if not len(self.points):
            return np.zeros(len(others), bool)

        # The tolerance is absolute, so each axis is scaled to the hull's extent.
        origin = self.points[0]
        spread = np.ptp(self.points, axis=0)
        scale = np.where(spread, spread, 1)
        return _in_hull((self.points - origin) / scale, (others - origin) / scale)

    def __repr__(self) -> str:
        spans = [f"[{axis.min():g}, {axis.max():g}]" for axis in self.points.T if len(axis)]
        return f"convex hull within {' x '.join(spans)}" if spans else "empty region"


def _in_hull(points: Floats, others: Floats) -> Bools:
    """Return which of `others` lie in or on the convex hull of `points`."""
    if not len(points) or not len(others):
        return np.zeros(len(others), bool)
    from scipy.optimize import nnls
    from scipy.spatial import ConvexHull

    # Work inside the span of the points, as Qhull refuses collinear or coplanar input.
    origin = points[0]
    points = points - origin
    others = others - origin
    _, _, basis = np.linalg.svd(points, full_matrices=False)
    basis = basis[np.abs(points @ basis.T).max(axis=0) > _TOLERANCE]
    distance_from_span = np.linalg.norm(others - others @ basis.T @ basis, axis=1)
    inside: Bools = distance_from_span <= 10 * _TOLERANCE
    points = points @ basis.T
    others = others @ basis.T

    # The bounding box is the whole test on a line, and elsewhere rules most points out.
    lowest = points.min(axis=0) - _TOLERANCE
    highest = points.max(axis=0) + _TOLERANCE
    inside &= ((others >= lowest) & (others <= highest)).all(axis=1)

    if len(basis) > _MOST_FACET_DIMENSIONS:
        # A point is inside if weights that are non-negative and sum to 1 give it.
        system = np.vstack([points.T, np.ones(len(points))])
        for row in np.flatnonzero(inside):
            _, residual = nnls(system, np.append(others[row], 1))
            inside[row] = residual <= _TOLERANCE
    elif len(basis) >= 2:
        for facet in ConvexHull(points).equations:
            normal, offset = facet[:-1], facet[-1]
            inside &= others @ normal + offset <= _TOLERANCE
    return inside


@compiled
def _caps(
    points: Floats, normals: Floats, orders: Ints, active: Bools, size: int
) -> tuple[Ints, Ints]:
    """Return each direction's cap, end to end, and where each stops.

    A cap is the `size` farthest active points, and any that are level with the last of those.
    """
    members = [0][:0]  # an empty list that Numba can type
    ends = np.empty(len(normals), np.intp)
    for k in range(len(normals)):
        taken = 0
        last_height = 0.0
        for point in orders[k]:
            if not active[point]:
                continue
            height = 0.0
            for axis in range(points.shape[1]):
                height += points[point, axis] * normals[k, axis]
            if taken >= size and height < last_height - _CLEARANCE:
                break

            members.append(point)
            taken += 1
            last_height = height
        ends[k] = len(members)
    return np.array(members), ends
