"""Structures without a graph: any subset, or a prefix."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Self

import numpy as np
import pandas as pd

from structures.arrays import Bools, Ints, examples
from structures.base import BuiltIn, Particulars, Plan, Ranked, Structure, as_labels, scrambled


class _Flat(Ranked):
    """A structure that is given by its labels alone."""

    def __init__(self, n_or_labels: int | Iterable[Hashable]) -> None:
        super().__init__(as_labels(n_or_labels))

    def peel(self, active: Bools, ranking: Ints, untested: Bools, limit: int) -> Plan:
        """Plan to remove hypotheses one at a time, worst first.

        Parameters
        ----------
        active : array of bool, shape (n,)
            The hypotheses that remain, which must be an admitted set.
        ranking : array of int
            Their positions, worst first.
        untested : array of bool, shape (n,)
            The hypotheses with no p-value, which do not count towards `limit`.
        limit : int
            How many tested hypotheses to remove.

        Returns
        -------
        Plan
            `nodes` lists positions in the order of removal, and `ends` says where each step stops.

        Examples
        --------
        >>> everything, ranking = np.ones(3, bool), np.array([1, 0, 2])
        >>> st.Unconstrained(3).peel(everything, ranking, ~everything, limit=2).nodes
        array([1, 0])
        """
        tested_so_far = np.cumsum(~untested[ranking])
        return Plan.singly(ranking[tested_so_far <= limit])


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
        """Return the largest part of a set that may be rejected, which is all of it.

        Parameters
        ----------
        active : array of bool, shape (n,)
            The set, in the order of `labels`.

        Returns
        -------
        array of bool, shape (n,)
            A copy of `active`.

        Examples
        --------
        >>> st.Unconstrained(2).largest_admitted(np.array([False, True]))
        array([False,  True])
        """
        return self._checked(active)

    def _removable(self, active: Bools) -> Ints:
        """Return the positions that may each be peeled from this set."""
        return np.flatnonzero(active)

    def _particulars(self) -> Particulars:
        """Return what scores, plots and claims need to know of this family."""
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

        Parameters
        ----------
        values : Series or mapping
            A number for each label, such as its rank in an earlier study. None may be missing.

        Returns
        -------
        Order
            The label with the least value is the most promising.

        Examples
        --------
        >>> st.Order.from_values({"a": 3, "b": 1, "c": 2}).labels.tolist()
        ['b', 'c', 'a']
        """
        series = pd.Series(values, dtype=float)
        labels = as_labels(series.index, "the index of values")
        if series.hasnans:
            raise ValueError(f"values is missing for {examples(labels[series.isna()])}")

        tie_order = scrambled(labels)
        ranking = tie_order[np.argsort(series.to_numpy()[tie_order], kind="stable")]
        return cls(labels[ranking])

    def largest_admitted(self, active: Bools) -> Bools:
        """Return the largest part of a set that may be rejected.

        Parameters
        ----------
        active : array of bool, shape (n,)
            The set, in the order of `labels`.

        Returns
        -------
        array of bool, shape (n,)
            The hypotheses before the first that is not in the set.

        Examples
        --------
        >>> st.Order(3).largest_admitted(np.array([True, False, True]))
        array([ True, False, False])
        """
        return np.logical_and.accumulate(self._checked(active))

    def _removable(self, active: Bools) -> Ints:
        """Return the positions that may each be peeled from this set."""
        return np.flatnonzero(active)[-1:]

    def _particulars(self) -> Particulars:
        """Return what scores, plots and claims need to know of this family."""
        positions = pd.DataFrame({"position": np.arange(1, len(self) + 1)})
        return Particulars(constraint="the order", is_order=True, columns=positions)

    def peel(self, active: Bools, ranking: Ints, untested: Bools, limit: int) -> Plan:
        """Plan to remove hypotheses from the end of the order, whatever their ranking.

        Parameters
        ----------
        active : array of bool, shape (n,)
            The hypotheses that remain, which must be an admitted set.
        ranking : array of int
            Their positions, worst first.
        untested : array of bool, shape (n,)
            The hypotheses with no p-value, which do not count towards `limit`.
        limit : int
            How many tested hypotheses to remove.

        Returns
        -------
        Plan
            `nodes` lists positions in the order of removal, and `ends` says where each step stops.

        Examples
        --------
        >>> everything, ranking = np.ones(3, bool), np.array([1, 0, 2])
        >>> st.Order(3).peel(everything, ranking, ~everything, limit=2).nodes
        array([2, 1])
        """
        last_first = np.flatnonzero(active)[::-1]
        return super().peel(active, last_first, untested, limit)


def unconstrained(structure: Structure) -> Unconstrained:
    """Return the same labels with no constraint, and without hashing them again."""
    free = Unconstrained(structure.labels)
    if isinstance(structure, BuiltIn):
        free.tie_order = structure.tie_order
    return free
