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


@dataclass(frozen=True)
class Condition:
    """One column of a rule: a range for numbers, or the levels allowed. Bounds are inside."""

    column: Hashable
    low: float = -math.inf
    high: float = math.inf
    levels: tuple[Any, ...] | None = None  # None leaves it to the range
    missing: bool = False

    def holds(self, values: pd.Series) -> Bools:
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
        rows = pd.DataFrame(frame)
        if absent := [c.column for c in self.conditions if c.column not in rows]:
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
        if is_numeric and self.frame.shape[1] <= 3 and self.frame.notna().all(axis=None):
            return np.asarray(self.frame.rank(), float)
        return None

    def _particulars(self) -> Particulars:
        return Particulars(
            constraint="a box's rule",
            is_region=True,
            axes=tuple(f"{name} (rank)" for name in self.frame.columns),
            columns=self.frame,
            figure="rule",
            drawn=self,
        )

    def admits(self, active: Bools) -> bool:
        """Whether this set, a boolean per label, may be rejected."""
        active = self._checked(active)
        inside = [column.spanned(active)[column.codes] for column in self._columns]
        return bool(np.array_equal(np.logical_and.reduce(inside), active))

    def candidates(self, active: Bools) -> list[Ints]:
        """The groups of rows that may be peeled next."""
        rows: Ints = np.flatnonzero(self._checked(active))
        size = math.ceil(self.fraction * len(rows))
        faces = [rows[face] for column in self._columns for face in column.faces(rows, size)]
        partial: list[Ints] = [face for face in faces if 0 < len(face) < len(rows)]
        return partial or ([rows] if len(rows) else [])

    def region(self, chosen: Bools) -> BoxRule:
        """The smallest box around the chosen rows, less conditions that exclude no further row."""
        chosen = self._checked(chosen)
        if not chosen.any():
            return BoxRule((), is_empty=True)
        outside = [~column.spanned(chosen)[column.codes] for column in self._columns]
        failures = np.sum(outside, axis=0)
        kept = {}
        for k in np.argsort([rows.sum() for rows in outside], kind="stable"):
            if (failures[outside[k]] == 1).any():
                kept[k] = self._columns[k].condition(chosen)
            else:
                failures -= outside[k]
        return BoxRule(tuple(kept[k] for k in sorted(kept)))


class _Column:
    """A column as codes into its sorted levels; the code after the last level means missing."""

    def __init__(self, values: pd.Series) -> None:
        self.name = values.name
        self.numeric = values.dtype.kind in "iuf"
        self.ordered = is_ordered(values)
        codes, self.levels = pd.factorize(values, sort=True)
        self.codes: Ints = frozen(np.where(codes < 0, len(self.levels), codes))

    def spanned(self, chosen: Bools) -> Bools:
        """The codes inside the smallest condition that the chosen rows meet."""
        present = np.bincount(self.codes[chosen], minlength=len(self.levels) + 1) > 0
        if self.ordered and len(seen := np.flatnonzero(present[:-1])):
            present[seen[0] : seen[-1]] = True
        return present

    def faces(self, rows: Ints, size: int) -> list[Bools]:
        codes = self.codes[rows]
        missing = codes == len(self.levels)
        if not self.ordered or missing.all():
            return [codes == code for code in np.unique(codes)]
        known = np.sort(codes[~missing])
        size = min(size, len(known))
        low, high = known[size - 1], known[-size]
        if known[0] < known[-1]:  # heavy ties must not make a face swallow the whole column
            low, high = min(low, known[-1] - 1), max(high, known[0] + 1)
        return [codes <= low, (codes >= high) & ~missing, missing]

    def condition(self, chosen: Bools) -> Condition:
        spanned = self.spanned(chosen)
        known, missing = spanned[:-1], bool(spanned[-1])
        if known.all():
            return Condition(self.name, missing=missing)
        levels = self.levels[known]
        if not self.numeric or not known.any():
            return Condition(self.name, levels=tuple(levels.tolist()), missing=missing)
        low = -math.inf if known[0] else float(levels[0])
        high = math.inf if known[-1] else float(levels[-1])
        return Condition(self.name, low, high, missing=missing)
