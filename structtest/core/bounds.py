"""Lower bounds on the number of signals in any set, by closed testing with Simes's test.

The shortcut is that of Goeman, Meijer, Krebs and Solari (2019). Every bound is read from one
number for each hypothesis, so they all hold at once, for sets chosen in any way.
"""

import bisect
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from structtest.core.doubts import SERIOUSLY_DOUBTED
from structures import offer
from structures.arrays import Bools, Floats, Ints
from structures.topology import Topology

if TYPE_CHECKING:
    from structtest.core.result import Result

CONFIDENCE = 0.9  # of the bounds that are shown unasked

# As floats, 1 - 0.9 is less than 0.1, and a p-value on the line must count as below it.
_SLACK = 1e-12


@dataclass(frozen=True, eq=False)
class SimesBounds:
    """The closed testing of one family of hypotheses.

    Attributes
    ----------
    steps : array of float
        For each hypothesis, the least whole u with `h * p <= u * alpha`, where h is the size of
        the largest set that Simes's test accepts. It is NaN for one outside the family.
    """

    steps: Floats

    @classmethod
    def of(cls, p: Floats, confidence: float = CONFIDENCE) -> Self:
        """Test the family of those p-values that are not NaN."""
        alpha = (1 - confidence) * (1 + _SLACK)
        h = _largest_accepted(np.sort(p[~np.isnan(p)]), alpha)
        return cls(steps=np.maximum(np.ceil(h * p / alpha), 1))

    def in_set(self, is_member: Bools) -> int:
        """Return the bound for one set, which is a boolean for each hypothesis."""
        members = np.flatnonzero(is_member)
        return int(self.in_groups(members, np.zeros_like(members), 1)[0])

    def in_groups(self, members: Ints, groups: Ints, count: int) -> Ints:
        """Return a bound for each of `count` groups, where `members[k]` lies in `groups[k]`.

        This is the shortcut for closed testing of Goeman, Meijer, Krebs and Solari (2019).
        """
        # A hypothesis whose step exceeds the size of every group adds to no bound.
        can_count = self.steps[members] <= len(members)
        steps = self.steps[members[can_count]].astype(np.intp)
        groups = groups[can_count]

        # Rank the steps within each group, from 1.
        order = np.lexsort([steps, groups])
        steps = steps[order]
        groups = groups[order]
        ranks = 1 + np.arange(len(groups)) - np.searchsorted(groups, groups)

        # The bound is the largest 1 - u + #{steps <= u}, and that peaks where u is some step.
        bounds = np.zeros(count, np.intp)
        np.maximum.at(bounds, groups, 1 - steps + ranks)
        return bounds


def _largest_accepted(ascending: Floats, alpha: float) -> int:
    """Return the size of the largest set of p-values that Simes's test does not reject."""
    thresholds = alpha * np.arange(1, len(ascending) + 1)

    def rejects_largest(size: int) -> bool:
        return bool((size * ascending[-size:] <= thresholds[:size]).any())

    # The largest p-values are the hardest to reject. Once rejected, they stay so as more are added.
    return bisect.bisect_left(range(1, len(ascending) + 1), True, key=rejects_largest)


def own_pvalues(result: "Result") -> Floats:
    """Return each node's raw p-value, or NaN if it has none or was combined from those below."""
    p = np.asarray(result._columns["pvalue"], float)
    hierarchy = offer(result.structure).hierarchy
    if not result._is_aggregated or hierarchy is None:
        return p
    return np.where(hierarchy.topology.outermost(~np.isnan(p)), p, np.nan)


def least_below(graph: Topology, p: Floats) -> Floats:
    """Return the least p-value at or below each node, which ranks groups with equal bounds."""
    return -graph.max_below(-np.nan_to_num(p, nan=1.0))


def why_no_bound(result: "Result") -> str | None:
    """Return the reason why a result's p-values may not be valid ones, if there is any.

    Dependent neighbours void a masking procedure's guarantee, but they are no such reason.
    """
    if result.method == "search":
        return "the p-values are those of a model that was selected from the same data"
    if result.claim.void == SERIOUSLY_DOUBTED:
        return "the p-values are in serious doubt (see the result's warning)"
    return None
