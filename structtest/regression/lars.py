"""The path of least-angle regression, or of the lasso (Efron and others 2004).

As the penalty falls, the coefficients move along straight segments. A knot is a penalty at which a
variable joins the active set or, in the lasso, leaves it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from structures.arrays import Floats

_SAME_KNOT = 1e-9  # the relative distance below which two knots are one
_COLLINEAR = 1e-8  # a column with less than this outside the active span never enters
_END_OF_PATH = 1e-12  # a penalty this small, relative to the first knot, is 0 but for rounding
_KNOTS_PER_VARIABLE = 8  # a lasso path is rarely longer; this only guards against cycling


class Entry(NamedTuple):
    """A variable's entry to the active set."""

    variable: int  # its column
    knot: float
    next_knot: float
    omega: float  # the length of the change that it makes to the fit's direction


class _Segment(NamedTuple):
    """The path from one knot on, for as long as the active set stays the same."""

    joins_at: Floats  # by variable, the penalty at which it would enter; 0 for never
    entry_signs: Floats  # by variable, the sign with which it would enter
    leaves_at: Floats  # by active variable, the penalty at which its coefficient reaches 0
    squared_length: float  # of the equiangular direction; omega squared is its growth


def entries(X: Floats, y: Floats, *, lasso: bool) -> Iterator[Entry]:
    """Yield the entries along the path, from the largest penalty down.

    The columns of `X`, of shape (rows, variables), are centred and of unit length, and `y` is
    centred. In the `lasso` a variable may leave, and so enter more than once.
    """
    correlations = X.T @ y
    active_signs: dict[int, float] = {}  # by active variable, in order of entry
    gram = np.empty((X.shape[1], 0))  # the inner products of all variables with the active ones

    knot = np.inf
    squared_length = 0.0
    just_entered = None
    just_left = None

    for _ in range(_KNOTS_PER_VARIABLE * min(X.shape) + 1):
        segment = _segment_from(knot, correlations, gram, active_signs)
        if just_left is not None and segment.joins_at[just_left] > knot * (1 - _SAME_KNOT):
            segment.joins_at[just_left] = 0  # it cannot return at the knot where it left

        next_join = segment.joins_at.max()
        next_leave = segment.leaves_at.max(initial=0) if lasso else 0.0
        next_knot = min(max(next_join, next_leave, 0), knot)

        # An entry is reported one step late, once the knot after it is known.
        if just_entered is not None:
            omega = np.sqrt(max(segment.squared_length - squared_length, 0))
            yield Entry(variable=just_entered, knot=knot, next_knot=next_knot, omega=omega)
        if next_knot <= _END_OF_PATH * np.abs(correlations).max():
            return

        knot = next_knot
        squared_length = segment.squared_length
        if next_join >= next_leave:
            just_entered = int(segment.joins_at.argmax())
            just_left = None
            active_signs[just_entered] = segment.entry_signs[just_entered]
            gram = np.column_stack([gram, X.T @ X[:, just_entered]])
        else:
            position = int(segment.leaves_at.argmax())
            just_entered = None
            just_left = list(active_signs)[position]
            del active_signs[just_left]
            gram = np.delete(gram, position, axis=1)


def _segment_from(
    knot: float, correlations: Floats, gram: Floats, active_signs: dict[int, float]
) -> _Segment:
    """Return the segment that starts at a knot.

    `correlations` has each variable's inner product with the response. `gram`, of shape (variables,
    active variables), has those with the active variables, which are the keys of `active_signs`.
    """
    active = list(active_signs)
    signs = np.array(list(active_signs.values()))
    inverse = np.linalg.inv(gram[active])

    # At penalty t, the active coefficients are least_squares - t direction.
    least_squares = inverse @ correlations[active]
    direction = inverse @ signs

    # Each variable's correlation with the residual is then remainder + t drift.
    remainder = correlations - gram @ least_squares
    drift = gram @ direction

    # A variable joins when that correlation reaches t in size, unless the active ones span it.
    explained = np.einsum("ij,ij->i", gram @ inverse, gram)
    can_join = explained < 1 - _COLLINEAR
    with np.errstate(divide="ignore", invalid="ignore"):
        joins_at = np.where(can_join, np.abs(remainder) / (1 - np.sign(remainder) * drift), 0)
        leaves_at = least_squares / direction

    # Only what lies further along the path can happen. The negations catch NaN too.
    joins_at[~(joins_at <= knot * (1 + _SAME_KNOT))] = 0
    leaves_at[~(leaves_at < knot * (1 - _SAME_KNOT))] = 0

    return _Segment(
        joins_at=joins_at,
        entry_signs=np.sign(remainder),
        leaves_at=leaves_at,
        squared_length=float(signs @ direction),
    )
