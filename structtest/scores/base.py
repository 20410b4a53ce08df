"""What the stepping core asks of a score, and the two kinds that need no model."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from structtest.core.doubts import Technical
from structtest.masking.view import View
from structures.arrays import Floats

ScoreLike = str | Callable[[View], ArrayLike]

# A user's function may be slow, so it is asked again only after a share of what remains has gone.
_SMALL_PROBLEM = 10_000
_SHARE_IF_SMALL = 0.02
_SHARE_IF_LARGE = 0.2


class Findings(NamedTuple):
    """What a score adds to the result of a run."""

    columns: dict[str, NDArray[Any]]  # for the table, each with a value per node
    details: dict[str, Any]


class FitFailure(Exception):
    """A model does not suit these data. The run goes on with the canonical score."""


class Score:
    """The canonical score, minus the masked value. Subclasses replace it; higher is better."""

    notes: Sequence[str] = (Technical("Peeled by the canonical score."),)

    def __call__(self, view: View) -> Floats:
        """Return a score for each node. The lowest are peeled first."""
        return -view.values

    def batch(self, remaining: int, total: int) -> int:
        """Return how many hypotheses to peel before the score is asked again."""
        return remaining

    def findings(self, final: View) -> Findings:
        """Return columns and details for the result, from the view of a run that is over."""
        return Findings(columns={}, details={})


class Supplied(Score):
    """A user's function of the view."""

    notes = (Technical("Peeled by a user-supplied score."),)

    def __init__(self, function: Callable[[View], ArrayLike]) -> None:
        self._function = function

    def __call__(self, view: View) -> Floats:
        """Return what the user's function makes of the view."""
        return np.asarray(self._function(view), float)

    def batch(self, remaining: int, total: int) -> int:
        """Return how many hypotheses to peel before the function is called again."""
        share = _SHARE_IF_SMALL if total <= _SMALL_PROBLEM else _SHARE_IF_LARGE
        return math.ceil(remaining * share)
