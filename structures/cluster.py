"""Clusters of points, peeled by cones (i-FWER, section 3.1)."""

from collections.abc import Hashable, Iterable
from typing import Any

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

    See Also
    --------
    ConvexRegion : Points of which a convex set is rejected.

    References
    ----------
    Duan, Ramdas and Wasserman (2020). Familywise error rate control by interactive unmasking. ICML,
    PMLR 119. Section 3.1.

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
        self._cone_axes = directions(self.standard.shape[1], cones)

    def _particulars(self) -> Particulars:
        """Return what scores, plots and claims need to know of this family."""
        count = self.groups.max(initial=0) + 1
        constraint = "1 cluster" if count == 1 else f"{count:,} clusters"
        return Particulars(constraint=constraint, binds=False, axes=self.axes)

    def admits(self, active: Bools) -> bool:
        """Return True, since a cluster promises no shape.

        Parameters
        ----------
        active : array of bool, shape (n,)
            A set of points, in the order of `labels`.

        Returns
        -------
        bool
            Always True.

        Examples
        --------
        >>> st.Cluster([[0], [1], [2]]).admits(np.array([True, False, True]))
        True
        """
        self._checked(active)
        return True

    def slices(self, active: Bools) -> Plan:
        """Return the outer rim of each cone, as `candidates` does but in one array.

        Parameters
        ----------
        active : array of bool, shape (n,)
            The points that remain. There must be at least one.

        Returns
        -------
        Plan
            `nodes` holds the rims end to end, and `ends` says where each stops.

        Examples
        --------
        >>> st.Cluster([[0], [1], [2]]).slices(np.ones(3, bool))
        Plan(nodes=array([2, 0]), ends=array([1, 2]))
        """
        members = self.tie_order[active[self.tie_order]]
        nodes, ends = _rims(self.standard, self.groups, self._cone_axes, members, self.fraction)
        return Plan(nodes=nodes, ends=ends)

    def split(self, active: Bools) -> "Cluster":
        """Divide a dumbbell-shaped set in two by 2-means, for `Analysis.restructure`.

        Parameters
        ----------
        active : array of bool, shape (n,)
            The points that remain, which alone decide the two centres.

        Returns
        -------
        Cluster
            The same points, each in the group of the nearer centre.

        Examples
        --------
        >>> st.Cluster([[0], [1], [8], [9]]).split(np.ones(4, bool)).groups
        array([0, 0, 1, 1])
        """
        from scipy.cluster.vq import kmeans2, vq

        points = self.standard[self._checked(active)]
        if len(np.unique(points, axis=0)) < 2:
            raise ValueError("a split needs at least two distinct active points")

        # 2-means starts from the two halves along the first principal axis, so it draws nothing.
        centred = points - points.mean(axis=0)
        _, _, principal_axes = np.linalg.svd(centred, full_matrices=False)
        along = centred @ principal_axes[0]
        halves = np.array([points[along <= 0].mean(axis=0), points[along > 0].mean(axis=0)])
        centres, _ = kmeans2(points, halves, minit="matrix")
        groups, _ = vq(self.standard, centres)

        frame = pd.DataFrame(self.points, index=self.labels, columns=list(self.axes))
        return Cluster(frame, cones=self.cones, fraction=self.fraction, groups=groups)

    def region(self, chosen: Bools) -> Any:
        """Return the outline of some points in the plane.

        Parameters
        ----------
        chosen : array of bool, shape (n,)
            The points, in the order of `labels`.

        Returns
        -------
        Shapely geometry or None
            The union of each group's convex hull. It is None unless the points have two columns.

        Examples
        --------
        >>> st.Cluster([[0, 0], [2, 0], [0, 2]]).region(np.ones(3, bool)).area
        2.0
        """
        if self.points.shape[1] != 2:
            return None
        import shapely

        parts = [self.points[chosen & (self.groups == group)] for group in np.unique(self.groups)]
        return shapely.union_all([shapely.MultiPoint(part).convex_hull for part in parts])


@compiled
def _rims(
    points: Floats, groups: Ints, axes: Floats, members: Ints, fraction: float
) -> tuple[Ints, Ints]:
    """Return the farthest members of each cone of each group, end to end, and where each stops.

    Ties go by the order of `members`. Differences under 1e-9 are rounding noise, and count as ties.
    """
    dimensions = points.shape[1]
    rims = [0][:0]  # an empty list that Numba can type
    ends = [0][:0]
    for group in range(groups.max() + 1):
        nodes = members[groups[members] == group]
        if not len(nodes):
            continue
        centre = np.zeros(dimensions)
        for j in range(dimensions):
            centre[j] = np.median(points[:, j][nodes])

        # A point lies in the cone along whose axis it is farthest from the centre.
        cone = np.zeros(len(nodes), np.intp)
        squared_distance = np.zeros(len(nodes))
        for i in range(len(nodes)):
            farthest = -np.inf
            for k in range(len(axes)):
                along = 0.0
                for j in range(dimensions):
                    along += (points[nodes[i], j] - centre[j]) * axes[k, j]
                if along > farthest + 1e-9:
                    farthest = along
                    cone[i] = k
            for j in range(dimensions):
                squared_distance[i] += (points[nodes[i], j] - centre[j]) ** 2

        inwards = np.argsort(-np.rint(squared_distance * 1e9), kind="mergesort")
        for k in range(len(axes)):
            in_cone = nodes[inwards[cone[inwards] == k]]
            if len(in_cone):
                size = int(fraction * max(len(in_cone), _LEAST_CONE * len(nodes)))
                rims.extend(in_cone[: max(size, 1)])
                ends.append(len(rims))
    return np.array(rims), np.array(ends)
