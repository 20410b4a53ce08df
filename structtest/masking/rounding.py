"""The one treatment of rounded p-values, for every engine, score and caller.

Rounding makes large p-values tie where small ones do not, so a tie shows the hidden bit. If a table
has ties, each value is therefore replaced by a point of its *cell*, the interval that it stands
for. That point is then the p-value, for the bit as well as for the view. The cells come from the
table's own spacing, so it does not matter whether p, z or a logarithm was rounded.

A journal is replayed on the spread values, so a change to them needs a new journal version.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from structtest.core.distribution import ascending
from structtest.masking.accumulation import AnyMask
from structures.arrays import Bools, Floats, Ints, frozen, sorting_order
from structures.base import label_hashes

# Floating point splits one discrete value into several. Values count as equal if they are closer
# than chance would bring any two, in all but this share of unrounded tables...
_CHANCE_OF_NEAR_TIE = 1e-4
_WIDEST_NEAR_TIE = 1e-7  # ...and if they also agree to seven digits.
# In a short table the neighbours are far away whatever the rounding was. So a cell reaches no
# further than this, half a step of two decimals, for each value that it holds.
_REACH_PER_VALUE = 0.005
_NEGLIGIBLE_NULLS = 1e-3  # ties below this over n, as from underflow, are among signals alone
_EMPTY_BY_CHANCE = 5  # a stretch of this length over n holds no null in under 1% of tables
_FLOOR_COUNT = 5  # a least value this common is a floor, such as "< 0.001", and no chance tie
_CLUMP = 3  # a run with this many times what rounding could put in its cell has another cause
# A table with no ties may still be rounded. Up to this many digits, a fold would pair its smallest
# p-values with none at all, so it is spread. Fewer values than this are taken as they were typed.
_COARSE_DIGITS, _FEWEST_COARSE = 3, 5
_PRINTED_DIGITS = 12  # up to this many, a score could find the grid in the masked values
_SAMPLE = 50  # values, which are enough to tell whether a table was printed with few digits


@dataclass(frozen=True)
class Ties:
    """What was found in a table that had to be spread. All of it stays hidden until the stop."""

    tied: int  # how many p-values equal another
    clumped: int  # how many were left in runs that rounding cannot explain, other than at 1
    floor_count: int  # how many share the least value, if that stands for all below it; else 0
    floor_end: float  # the upper end of that value's cell


@dataclass(frozen=True, eq=False)
class Unrounded:
    """P-values that are ready to be masked. Arrays have an entry per node, NaN if it is untested.

    Attributes
    ----------
    spread : array
        The p-values, each within its cell if the table was spread, and otherwise as given.
    ties : Ties or None
        None if nothing was spread.
    blur : array or None
        For a table with few digits that was not spread, a uniform number for each node.
    unspread : array or None
        Only for a journal of version 1: the p-values as given, which it goes on testing.
    """

    spread: Floats
    ties: Ties | None = None
    blur: Floats | None = None
    unspread: Floats | None = None

    @property
    def p(self) -> Floats:
        """The p-values that are tested."""
        return self.spread if self.unspread is None else self.unspread

    def masked(self, mask: AnyMask) -> Floats:
        """Return the masked value of each hidden p-value, and the others as they are."""
        values = self.spread
        if self.unspread is not None:  # show the spread value, unless it crossed the mask's edge
            same_side = (self.spread < mask.low) == (self.unspread < mask.low)
            can_show = same_side & mask.hides(self.spread) & mask.hides(self.unspread)
            values = np.where(can_show, self.spread, self.unspread)
        masked = mask.conceal(values)
        if self.blur is None:
            return masked

        # A mask leaves a low value on the grid that it was printed on, and may move a high one off
        # it. So each masked value moves within its own cell among the masked values. That tells
        # nothing new, and keeps their order, and with it the canonical score's path.
        hidden = mask.hides(self.p)
        if hidden.any():
            cells = _Cells.of(np.sort(masked[hidden]))
            blurred = cells.point(cells.locate(masked[hidden]), self.blur[hidden])
            masked[hidden] = np.minimum(blurred, mask.low)
        return masked

    def take(self, nodes: Ints) -> "Unrounded":
        """Return the same values for these nodes, where -1 stands for a new, untested node."""

        def taken(values: Floats) -> Floats:
            return frozen(np.where(nodes < 0, np.nan, values[nodes]))

        blur = None if self.blur is None else taken(self.blur)
        unspread = None if self.unspread is None else taken(self.unspread)
        return Unrounded(taken(self.spread), self.ties, blur, unspread)


def unround(p: Floats, labels: pd.Index, for_a_fold: bool = False) -> Unrounded:
    """Spread a table's p-values over their cells if it has ties, and otherwise keep them.

    A fold needs a table with very few digits spread too. A mask of the user's runs on it exactly.
    """
    ordered = ascending(p)
    sample = _sample(ordered)
    is_coarse = for_a_fold and len(sample) >= _FEWEST_COARSE and _has_digits(sample, _COARSE_DIGITS)
    if _starts_of_runs(ordered).all() and not is_coarse:
        return _untied(p, sample, labels)

    cells = _Cells.of(ordered)
    is_clump = cells.is_clump()
    is_tied = cells.count > 1
    # A clump at 1, as discrete tests give, leaves the nulls' density non-decreasing.
    is_spike = is_clump & (cells.value == 1)
    may_hold_nulls = len(ordered) * cells.upper > _NEGLIGIBLE_NULLS
    if not (is_tied & may_hold_nulls & ~is_spike).any() and not is_coarse:
        return _untied(p, sample, labels)

    # Of a clump, only as many are spread as rounding would have put there. The rest stay, so that
    # those at an edge of the mask do not cross it and pass for the strongest signals.
    n_spread = np.where(is_clump, np.floor(cells.uniform_count()), cells.count)

    # One draw for each p-value decides both whether it is spread, and where to.
    tested = ~np.isnan(p)
    cell = cells.locate(p[tested])
    share = (n_spread / cells.count)[cell]
    draw = _draws(labels)[tested]
    is_spread = draw < share
    values = cells.value[cell]
    values[is_spread] = cells.point(cell[is_spread], draw[is_spread] / share[is_spread])
    spread = p.copy()
    spread[tested] = values

    ties = Ties(
        tied=int(cells.count[is_tied].sum()),
        clumped=int((cells.count - n_spread)[is_tied & ~is_spike].sum()),
        floor_count=int(cells.count[0]) if cells.lower[0] == 0 else 0,
        floor_end=float(cells.upper[0]),
    )
    return Unrounded(frozen(spread), ties)


def _untied(p: Floats, sample: Floats, labels: pd.Index) -> Unrounded:
    """Keep the p-values, and ask for a blur of the view if they lie on a grid."""
    is_single_precision = 2 * np.count_nonzero(sample.astype(np.float32) == sample) > len(sample)
    on_a_grid = is_single_precision or _has_digits(sample, _PRINTED_DIGITS)
    return Unrounded(p, blur=_draws(labels) if on_a_grid else None)


def _sample(ordered: Floats) -> Floats:
    """Return some distinct values from all over the table, other than 0 and 1."""
    inside = ordered[np.searchsorted(ordered, 0, "right") : np.searchsorted(ordered, 1)]
    return np.unique(inside[:: len(inside) // _SAMPLE + 1])


def _has_digits(sample: Floats, digits: int) -> bool:
    """Return whether most of the values have no more than this many significant digits."""
    short = sum(float(f"{value:.{digits}g}") == value for value in sample.tolist())
    return 2 * short > len(sample)


def _draws(labels: pd.Index) -> Floats:
    """Return a uniform number for each label, so that neither row order nor a seed matters."""
    # Hashing twice makes them unrelated to the order in which ties between scores are broken.
    bits = pd.util.hash_array(label_hashes(labels) ^ np.uint64(0x9E3779B97F4A7C15))
    return np.asarray(((bits >> np.uint64(12)) + 0.5) / 2**52)


def _starts_of_runs(ordered: Floats) -> Bools:
    """Mark each ascending value that differs from the one before by more than floating point."""
    gaps = np.diff(ordered, prepend=-1)
    distinct = max(int(np.count_nonzero(gaps)), 1)
    tolerance = min(_CHANCE_OF_NEAR_TIE / distinct**2, _WIDEST_NEAR_TIE)
    return np.asarray(gaps > tolerance * ordered)


@dataclass(frozen=True, eq=False)
class _Cells:
    """A table's runs of equal values in ascending order, and the interval that each stands for."""

    value: Floats
    count: Ints
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, ordered: Floats) -> "_Cells":
        """Return the cells of p-values that are in ascending order."""
        starts = np.flatnonzero(_starts_of_runs(ordered))
        count = np.diff(starts, append=len(ordered))
        value = ordered[starts + count - 1]

        # A cell reaches halfway to the values on either side.
        halfway = (value[1:] + value[:-1]) / 2
        reach = _REACH_PER_VALUE * count
        lower = np.maximum(np.append(0, halfway), value - reach)
        upper = np.minimum(np.append(halfway, 1), value + reach)

        # No rounding halves or doubles a number. So a strong signal stays one, however far its
        # neighbour is, and the smallest null does not become one.
        upper = np.where(value > 0, np.minimum(upper, 2 * value), upper)
        if count[0] < _FLOOR_COUNT:
            lower[0] = max(lower[0], value[0] / 2)
        above_zero = count[1:].sum()
        if value[0] == 0 and above_zero * value[1:].min(initial=1) < _EMPTY_BY_CHANCE:
            # So few values would lie between 0 and the next that the gap may be chance, as after
            # underflow. Any rounding was no coarser than the smallest gap in the table.
            upper[0] = min(np.diff(value).min(initial=1) / 2, _REACH_PER_VALUE)
        return cls(value, count, lower, upper)

    def locate(self, values: Floats) -> Ints:
        """Return the cell of each of the values from which the cells were made."""
        cell = np.empty(len(values), np.intp)
        cell[sorting_order(values)] = np.repeat(np.arange(len(self.count)), self.count)
        return cell

    def point(self, cell: Ints, place: Floats) -> Floats:
        """Return the point that lies this share of the way through each cell."""
        return np.asarray(self.lower[cell] + place * (self.upper - self.lower)[cell])

    def uniform_count(self) -> Floats:
        """Return how many values each cell would hold if the rest of the table were uniform."""
        others = self.count.sum() - self.count
        width = self.upper - self.lower
        elsewhere = np.maximum(1 - width, 0.5)  # bounded, as a lone cell may span the whole range
        return np.asarray(others * width / elsewhere)

    def is_clump(self) -> Bools:
        """Mark the runs that are too long for their cells, whatever the signals."""
        # Signals make the density fall, and a falling density is at most 1 / p.
        most = self.count.sum() * (self.upper - self.lower)
        is_run = (self.count > 1) | (self.value == 1)
        return np.asarray(is_run & (self.count * self.value > _CLUMP * most))
