"""Clusters of points, peeled by cones (i-FWER, section 3.1)."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from structures.arrays import Bools, Floats, Ints, check_count, compiled, frozen
from structures.base import Particulars, Plan
from structures.points import PointCloud, directions

# A cone that has been peeled nearly empty would lose one point a step, and each step takes a pass
# over all points. So a cone counts as holding at least this share of its group, which bounds the
# steps. With the default fraction it changes nothing below 1,000 points.
_LEAST_CONE = 0.04


class Cluster(PointCloud):
    """Points peeled from the outside in, so that what remains stays compact.

    This guides automatic peeling and promises no shape: any set is admitted.

    Parameters
    ----------
    points : array or DataFrame
        A row per point. A frame's index gives the labels.
    labels : sequence, optional
        The points' names.
    cones : int
        The remaining points are divided into this many cones around their centre.
    fraction : float
        The outer share of one cone that goes at a time. A cone with under 4% of the remaining
        points loses as many as one with 4% would.
    groups : array, optional
        Points in different groups are peeled around different centres.

    Examples
    --------
    >>> len(st.Cluster([[0, 0], [1, 0], [0, 1]]).labels)
    3
    """

    def __init__(
        self,
        points: ArrayLike | pd.DataFrame,
        labels: Iterable[Hashable] | None = None,
        *,
        cones: int = 5,
        fraction: float = 0.05,
        groups: ArrayLike | None = None,
    ) -> None:
        super().__init__(points, labels, fraction)
        self.cones = check_count("cones", cones, least=2)
        given = np.zeros(len(self)) if groups is None else np.asarray(groups)
        if given.shape != (len(self),):
            raise ValueError(f"groups must have {len(self)} entries; got shape {given.shape}")
        self.groups: Ints = frozen(pd.factorize(given, use_na_sentinel=False)[0])
        self._axes = directions(self.standard.shape[1], cones)

    def _particulars(self) -> Particulars:
        count = self.groups.max(initial=0) + 1
        constraint = "1 cluster" if count == 1 else f"{count:,} clusters"
        return Particulars(constraint=constraint, binds=False, axes=self.axes)

    def admits(self, active: Bools) -> bool:
        """Always true: a cluster promises no shape."""
        self._checked(active)
        return True

    def slices(self, active: Bools) -> Plan:
        layout = self.standard, self.groups, self._axes
        return Plan(*_rims(*layout, self.tie_order[active[self.tie_order]], self.fraction))

    def split(self, active: Bools) -> "Cluster":
        """Divide a dumbbell-shaped set in two (by 2-means), for `Analysis.restructure`."""
        from scipy.cluster.vq import kmeans2, vq

        points = self.standard[self._checked(active)]
        if len(np.unique(points, axis=0)) < 2:
            raise ValueError("a split needs at least two distinct active points")
        centred = points - points.mean(axis=0)
        along = centred @ np.linalg.svd(centred, full_matrices=False)[2][0]
        halves = np.array([points[along <= 0].mean(axis=0), points[along > 0].mean(axis=0)])
        groups = vq(self.standard, kmeans2(points, halves, minit="matrix")[0])[0]
        frame = pd.DataFrame(self.points, self.labels, list(self.axes))
        return Cluster(frame, cones=self.cones, fraction=self.fraction, groups=groups)

    def region(self, chosen: Bools) -> object:
        """The hull of the chosen points of each group, in the plane; otherwise None."""
        if self.points.shape[1] != 2:
            return None
        import shapely

        parts = [self.points[chosen & (self.groups == group)] for group in np.unique(self.groups)]
        return shapely.union_all([shapely.MultiPoint(part).convex_hull for part in parts])


@compiled
def _rims(
    points: Floats, groups: Ints, axes: Floats, members: Ints, fraction: float
) -> tuple[Ints, Ints]:
    """The farthest members of each cone of each group. Rounding noise is kept out of ties."""
    rims, ends, dimensions = [0][:0], [0][:0], points.shape[1]
    for group in range(groups.max() + 1):
        own = members[groups[members] == group]
        centre = np.zeros(dimensions)
        for j in range(dimensions if len(own) else 0):
            centre[j] = np.median(points[:, j][own])
        cone, distance = np.zeros(len(own), np.intp), np.zeros(len(own))
        for i in range(len(own)):
            best = -np.inf
            for k in range(len(axes)):
                along = 0.0
                for j in range(dimensions):
                    along += (points[own[i], j] - centre[j]) * axes[k, j]
                if along > best + 1e-9:
                    best, cone[i] = along, k
            for j in range(dimensions):
                distance[i] += (points[own[i], j] - centre[j]) ** 2
        order = np.argsort(-np.rint(distance * 1e9), kind="mergesort")
        for k in range(len(axes)):
            inside = own[order[cone[order] == k]]
            if len(inside):
                size = int(fraction * max(len(inside), _LEAST_CONE * len(own)))
                rims.extend(inside[: max(size, 1)])
                ends.append(len(rims))
    return np.array(rims), np.array(ends)
