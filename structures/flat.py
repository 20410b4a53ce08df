"""Structures without a graph: any subset, or a prefix."""

from collections.abc import Hashable, Iterable

import numpy as np

from structures.arrays import Bools, Ints
from structures.base import Plan, Ranked, as_labels


class _Flat(Ranked):
    def __init__(self, n_or_labels: int | Iterable[Hashable]) -> None:
        super().__init__(as_labels(n_or_labels))

    def peel(self, active: Bools, ranking: Ints, untested: Bools, limit: int) -> Plan:
        return Plan.singly(ranking[np.cumsum(~untested[ranking]) <= limit])


class Unconstrained(_Flat):
    """Any subset of the hypotheses may be rejected."""

    def largest_admitted(self, active: Bools) -> Bools:
        return self._checked(active)

    def _removable(self, active: Bools) -> Ints:
        return np.flatnonzero(active)


class Order(_Flat):
    """Hypotheses ordered from most to least promising; a prefix may be rejected."""

    def largest_admitted(self, active: Bools) -> Bools:
        return np.logical_and.accumulate(self._checked(active))

    def _removable(self, active: Bools) -> Ints:
        return np.flatnonzero(active)[-1:]

    def peel(self, active: Bools, ranking: Ints, untested: Bools, limit: int) -> Plan:
        return super().peel(active, np.flatnonzero(active)[::-1], untested, limit)
