"""What the stepping core asks of a score, and the two kinds that need no model."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from structtest.core.doubts import Technical
from structtest.masking.view import View
from structures.arrays import Floats

ScoreLike = str | Callable[[View], ArrayLike]
Findings = tuple[dict[str, Floats], dict[str, Any]]


class FitFailure(Exception):
    """A model does not suit these data. The run goes on with the canonical score."""


class Score:
    """The canonical score, minus the masked value. Subclasses replace it; higher is better."""

    notes: Sequence[str] = (Technical("Peeled by the canonical score."),)

    def __call__(self, view: View) -> Floats:
        return -view.values

    def batch(self, remaining: int, total: int) -> int:
        """How many hypotheses to peel before the score is asked again."""
        return remaining

    def findings(self, final: View) -> Findings:
        """Columns and details for the result, from the view of a run that is over."""
        return {}, {}


class Supplied(Score):
    """A user's function of the view."""

    notes = (Technical("Peeled by a user-supplied score."),)

    def __init__(self, function: Callable[[View], ArrayLike]) -> None:
        self._function = function

    def __call__(self, view: View) -> Floats:
        return np.asarray(self._function(view), float)

    def batch(self, remaining: int, total: int) -> int:
        return math.ceil(remaining * (0.02 if total <= 10_000 else 0.2))
