"""Structures without a graph: any subset, or a prefix."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Self

import numpy as np
import pandas as pd

from structures.arrays import Bools, Ints, examples
from structures.base import BuiltIn, Particulars, Plan, Ranked, Structure, as_labels, scrambled


class _Flat(Ranked):
    def __init__(self, n_or_labels: int | Iterable[Hashable]) -> None:
        super().__init__(as_labels(n_or_labels))

    def peel(self, active: Bools, ranking: Ints, untested: Bools, limit: int) -> Plan:
        return Plan.singly(ranking[np.cumsum(~untested[ranking]) <= limit])


class Unconstrained(_Flat):
    """Any subset of the hypotheses may be rejected.

    Parameters
    ----------
    n_or_labels : int or sequence
        The number of hypotheses, or their labels.

    Examples
    --------
    >>> bool(st.Unconstrained(3).admits(np.array([True, False, True])))
    True
    """

    def largest_admitted(self, active: Bools) -> Bools:
        """The largest part of `active` that may be rejected."""
        return self._checked(active)

    def _removable(self, active: Bools) -> Ints:
        return np.flatnonzero(active)

    def _particulars(self) -> Particulars:
        return Particulars(constraint="no constraint", binds=False)


class Order(_Flat):
    """Hypotheses ordered from most to least promising; a prefix may be rejected.

    Parameters
    ----------
    n_or_labels : int or sequence
        The number of hypotheses, or their labels.

    Examples
    --------
    >>> bool(st.Order(3).admits(np.array([True, False, True])))
    False
    """

    @classmethod
    def from_values(cls, values: pd.Series | Mapping[Hashable, float]) -> Self:
        """Order labels by their values, small first. Ties never follow the order of the rows.

        Examples
        --------
        >>> st.Order.from_values({"a": 3, "b": 1, "c": 2}).labels.tolist()
        ['b', 'c', 'a']
        """
        series = pd.Series(values, dtype=float)
        labels = as_labels(series.index, "the index of values")
        if series.hasnans:
            raise ValueError(f"values is missing for {examples(labels[series.isna()])}")
        ties = scrambled(labels)
        return cls(labels[ties[np.argsort(series.to_numpy()[ties], kind="stable")]])

    def largest_admitted(self, active: Bools) -> Bools:
        """The largest part of `active` that may be rejected."""
        return np.logical_and.accumulate(self._checked(active))

    def _removable(self, active: Bools) -> Ints:
        return np.flatnonzero(active)[-1:]

    def _particulars(self) -> Particulars:
        positions = pd.DataFrame({"position": np.arange(1, len(self) + 1)})
        return Particulars(constraint="the order", is_order=True, columns=positions)

    def peel(self, active: Bools, ranking: Ints, untested: Bools, limit: int) -> Plan:
        return super().peel(active, np.flatnonzero(active)[::-1], untested, limit)


def unconstrained(structure: Structure) -> Unconstrained:
    """The same labels with no constraint, and without hashing them again."""
    free = Unconstrained(structure.labels)
    if isinstance(structure, BuiltIn):
        free.tie_order = structure.tie_order
    return free
