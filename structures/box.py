"""Boxes over numeric, ordered and unordered columns (STAR, appendix C)."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from structures.arrays import Bools, Floats, Ints, check_fraction, examples, frozen, is_ordered
from structures.base import BuiltIn, Particulars, as_labels

_MOST_DIMENSIONS = 3  # in which nearness in the columns' ranks is taken to mean something


@dataclass(frozen=True)
class Condition:
    """One column of a rule: a range for numbers, or the levels allowed. Bounds are inside."""

    column: Hashable
    low: float = -math.inf
    high: float = math.inf
    levels: tuple[Any, ...] | None = None  # None leaves it to the range
    missing: bool = False  # whether a missing value meets the condition

    def holds(self, values: pd.Series) -> Bools:
        """Return whether each value of the column meets the condition."""
        if self.levels is not None:
            inside = values.isin(self.levels)
        elif (self.low, self.high) == (-math.inf, math.inf):
            inside = values.notna()
        else:
            inside = values.astype(float).between(self.low, self.high)
        return np.asarray(inside | (values.isna() & self.missing), bool)

    def __str__(self) -> str:
        if self.levels == ():
            return f"{self.column} is missing"
        if self.levels is not None:
            text = f"{self.column} in {{{', '.join(map(str, self.levels))}}}"
        elif self.low > -math.inf and self.high < math.inf:
            text = f"{self.low:.10g} <= {self.column} <= {self.high:.10g}"
        elif self.low > -math.inf:
            text = f"{self.column} >= {self.low:.10g}"
        elif self.high < math.inf:
            text = f"{self.column} <= {self.high:.10g}"
        else:
            return f"{self.column} is not missing"
        return f"({text} or missing)" if self.missing else text


@dataclass(frozen=True, repr=False)
class BoxRule:
    """A box as conditions that must all hold. It prints as text and applies to new rows."""

    conditions: tuple[Condition, ...]
    is_empty: bool = False

    def contains(self, frame: pd.DataFrame | ArrayLike) -> Bools:
        """Return which rows lie in the box. Its boundary counts as inside.

        Parameters
        ----------
        frame : DataFrame or array
            Rows with the columns that the rule names.

        Returns
        -------
        array of bool
            One for each row.

        Examples
        --------
        >>> box = st.Box(pd.DataFrame({"age": [20, 30, 40]}))
        >>> box.region(np.array([False, True, True])).contains(pd.DataFrame({"age": [25, 90]}))
        array([False,  True])
        """
        rows = pd.DataFrame(frame)
        absent = [condition.column for condition in self.conditions if condition.column not in rows]
        if absent:
            raise ValueError(f"the rule needs the columns {examples(absent)}")

        inside = np.full(len(rows), not self.is_empty)
        for condition in self.conditions:
            inside &= condition.holds(rows[condition.column])
        return inside

    def __repr__(self) -> str:
        if self.is_empty:
            return "no rows"
        return " and ".join(map(str, self.conditions)) or "all rows"


class Box(BuiltIn):
    """Sets of rows that a rule with one condition per column describes.

    Parameters
    ----------
    frame : DataFrame
        A column's missing values stay or go together.
    fraction : float
        Numbers and ordered categoricals lose about this share of the remaining rows from either
        end. Other columns lose one level at a time.

    See Also
    --------
    hunt_bump : Finds such a box from covariates and a response.
    ConvexRegion : Regions whose sides need not follow the axes.

    References
    ----------
    Lei, Ramdas and Fithian (2021). A general interactive framework for false discovery rate control
    under structural constraints. Biometrika 108. Appendix C.

    Examples
    --------
    >>> box = st.Box(pd.DataFrame({"age": [20, 30, 40]}))
    >>> bool(box.admits(np.array([True, False, True])))
    False
    """

    def __init__(self, frame: pd.DataFrame | ArrayLike, *, fraction: float = 0.05) -> None:
        self.frame = pd.DataFrame(frame).copy()
        super().__init__(as_labels(self.frame.index, "the index of frame"))
        if not len(as_labels(self.frame.columns, "the columns of frame")):
            raise ValueError("frame has no columns")
        self.fraction = check_fraction("fraction", fraction)
        self._columns = [_Column(self.frame[name]) for name in self.frame]

    @cached_property
    def geometry(self) -> Floats | None:
        """The columns' ranks, if they are up to three numbers, so that nearness means something."""
        is_numeric = all(dtype.kind in "iuf" for dtype in self.frame.dtypes)
        is_complete = self.frame.notna().all(axis=None)
        if is_numeric and is_complete and self.frame.shape[1] <= _MOST_DIMENSIONS:
            return np.asarray(self.frame.rank(), float)
        return None

    def _particulars(self) -> Particulars:
        """Return what scores, plots and claims need to know of this family."""
        return Particulars(
            constraint="a box's rule",
            is_region=True,
            axes=tuple(f"{name} (rank)" for name in self.frame.columns),
            columns=self.frame,
            figure="rule",
            drawn=self,
        )

    def admits(self, active: Bools) -> bool:
        """Return whether a set of rows may be rejected.

        Parameters
        ----------
        active : array of bool, shape (n,)
            The set, in the order of `labels`.

        Returns
        -------
        bool
            Whether the smallest box around the set holds no other row.

        Examples
        --------
        >>> st.Box(pd.DataFrame({"age": [20, 30, 40]})).admits(np.array([False, True, True]))
        True
        """
        active = self._checked(active)
        inside = [column.rows_spanned(active) for column in self._columns]
        return bool(np.array_equal(np.logical_and.reduce(inside), active))

    def candidates(self, active: Bools) -> list[Ints]:
        """Return the groups of rows that may be peeled next.

        Parameters
        ----------
        active : array of bool, shape (n,)
            The rows that remain, in the order of `labels`.

        Returns
        -------
        list of arrays of int
            The positions of the rows at each face of the box: at an end of an ordered column, at
            a level of another, or missing in a column. Rows that no face divides go together.

        Examples
        --------
        >>> st.Box(pd.DataFrame({"age": [20, 30, 40]})).candidates(np.ones(3, bool))
        [array([0]), array([2])]
        """
        rows: Ints = np.flatnonzero(self._checked(active))
        if not len(rows):
            return []

        size = math.ceil(self.fraction * len(rows))
        faces = [rows[face] for column in self._columns for face in column.faces(rows, size)]
        partial: list[Ints] = [face for face in faces if 0 < len(face) < len(rows)]
        return partial or [rows]

    def region(self, chosen: Bools) -> BoxRule:
        """Return the smallest box around some rows, less conditions that exclude no further row.

        Parameters
        ----------
        chosen : array of bool, shape (n,)
            The rows, in the order of `labels`.

        Returns
        -------
        BoxRule
            It prints as text, and its `contains` applies it to new rows.

        Examples
        --------
        >>> st.Box(pd.DataFrame({"age": [20, 30, 40]})).region(np.array([False, True, True]))
        age >= 30
        """
        chosen = self._checked(chosen)
        if not chosen.any():
            return BoxRule(conditions=(), is_empty=True)

        excluded = [~column.rows_spanned(chosen) for column in self._columns]
        times_excluded = np.sum(excluded, axis=0)

        # From the weakest condition on, each is dropped unless it alone excludes some row.
        kept = {}
        for k in np.argsort([rows.sum() for rows in excluded], kind="stable"):
            if (times_excluded[excluded[k]] == 1).any():
                kept[k] = self._columns[k].condition(chosen)
            else:
                times_excluded -= excluded[k]
        return BoxRule(conditions=tuple(kept[k] for k in sorted(kept)))


class _Column:
    """A column as codes into its sorted levels; the code after the last level means missing."""

    def __init__(self, values: pd.Series) -> None:
        self.name = values.name
        self.numeric = values.dtype.kind in "iuf"
        self.ordered = is_ordered(values)
        codes, self.levels = pd.factorize(values, sort=True)
        self.codes: Ints = frozen(np.where(codes < 0, len(self.levels), codes))

    def codes_spanned(self, chosen: Bools) -> Bools:
        """Return which codes lie inside the smallest condition that the chosen rows meet."""
        is_present = np.bincount(self.codes[chosen], minlength=len(self.levels) + 1) > 0
        levels_present = np.flatnonzero(is_present[:-1])
        if self.ordered and len(levels_present):
            is_present[levels_present[0] : levels_present[-1]] = True
        return is_present

    def rows_spanned(self, chosen: Bools) -> Bools:
        """Return which rows lie inside the smallest condition that the chosen rows meet."""
        return self.codes_spanned(chosen)[self.codes]

    def faces(self, rows: Ints, size: int) -> list[Bools]:
        """Return, as masks over `rows`, each level, or else about `size` rows from either end."""
        codes = self.codes[rows]
        is_missing = codes == len(self.levels)
        if not self.ordered or is_missing.all():
            return [codes == code for code in np.unique(codes)]

        known = np.sort(codes[~is_missing])
        size = min(size, len(known))
        low = known[size - 1]
        high = known[-size]
        if known[0] < known[-1]:  # heavy ties must not make a face swallow the whole column
            low = min(low, known[-1] - 1)
            high = max(high, known[0] + 1)
        return [codes <= low, (codes >= high) & ~is_missing, is_missing]

    def condition(self, chosen: Bools) -> Condition:
        """Return the smallest condition that the chosen rows meet."""
        spanned = self.codes_spanned(chosen)
        is_allowed = spanned[:-1]
        missing = bool(spanned[-1])
        if is_allowed.all():
            return Condition(self.name, missing=missing)

        levels = self.levels[is_allowed]
        if not self.numeric or not is_allowed.any():
            return Condition(self.name, levels=tuple(levels.tolist()), missing=missing)

        # A range that reaches the data's least or greatest value is left open at that end.
        low = -math.inf if is_allowed[0] else float(levels[0])
        high = math.inf if is_allowed[-1] else float(levels[-1])
        return Condition(self.name, low=low, high=high, missing=missing)
