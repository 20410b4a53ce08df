"""The default of STAR and AdaPT: looks at coarser masked values choose the mask and the split.

docs/proofs.md shows why this keeps the FDR. That rests on two facts alone. Each look is a fold of
the same shape as the final mask and no wider, so the exact final masked values determine it. And no
look shows a total. The constants here only affect power; see benchmarks/few_signals.py.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from structtest.masking.folds import Fold
from structtest.masking.rules import Adapt, SplitStar

# Given a fold, this returns how many signals a model sees in the view that the fold allows.
Look = Callable[[Fold], int]

# The first look is only as narrow as lets this many signals be rejected, since a narrow one does
# not see weak signals. With nothing to learn from, those could not be found anyway. With hints they
# can, and the larger the table, the more of them there may be.
_FEWEST_WITHOUT_HINTS = 1
_FEWEST_WITH_HINTS = 2
_FEWEST_IN_LARGE_TABLES, _LARGE_TABLE = 4, 5000
_MIN_CELLS, _MAX_CELLS = 8, 1024

# A wider mask is taken if the count of signals is some margin times its floor. It pays where
# p-values that are far from small belong in the list: most under STAR's constraint, and less where
# neighbours only lift them. Elsewhere a narrow mask finds more, as its estimate has finer steps.
_STAR_MARGIN = 1.5
_NEIGHBOURS_MARGIN = 2.5
_PLAIN_MARGIN = 8.0

_PLENTY = 5  # times what the widest mask needs; beyond it, another count would not move the split
_SPLITS = np.arange(1, 256) / 256
# The least split that suffices has the lowest floor. A little more lets a list outgrow the count.
_SPLIT_QUANTILE = 0.25


@dataclass(frozen=True)
class Problem:
    """What the choice may know before any look."""

    method: str
    alpha: float
    tested: int
    has_hints: bool  # a structure or covariates
    has_neighbours: bool  # a graph or points


def chosen_rule(problem: Problem, look: Look) -> SplitStar | Adapt:
    """Return the rule with the widest mask whose floor is well below the count of signals.

    A fold's floor is about 1 / (z alpha). A wider fold shows more of the weak signals, so the count
    is made again while it can still change the mask or the split.
    """
    is_star = problem.method == "star"
    margin = _margin(problem)

    def times_the_floor(fold: Fold, signals: int) -> float:
        return signals * fold.z * problem.alpha

    mask = _first_fold(problem)
    signals = look(mask)
    while affordable := [fold for fold in _wider(mask) if times_the_floor(fold, signals) >= margin]:
        mask = affordable[-1]
        may_widen = mask.low < 0.5
        may_move_split = is_star and times_the_floor(mask, signals) < _PLENTY * margin
        if may_widen or may_move_split:
            signals = look(mask)

    if is_star:
        return SplitStar(mask, problem.alpha, _best_split(mask.z, problem.alpha, signals))
    return Adapt(mask, problem.alpha)


def _margin(problem: Problem) -> float:
    """Return how many times its floor the count of signals must be, for a mask to be taken."""
    if problem.method == "star":
        return _STAR_MARGIN
    return _NEIGHBOURS_MARGIN if problem.has_neighbours else _PLAIN_MARGIN


def _first_fold(problem: Problem) -> Fold:
    """Return the narrowest fold, whose number of cells is a power of two."""
    fewest = _FEWEST_WITHOUT_HINTS
    if problem.has_hints:
        fewest = _FEWEST_IN_LARGE_TABLES if problem.tested > _LARGE_TABLE else _FEWEST_WITH_HINTS
    # The floor is 1 / (z alpha), and z is the number of cells less one.
    cells = 2 ** math.ceil(math.log2(1 + 1 / (fewest * problem.alpha)))
    cells = min(max(cells, _MIN_CELLS), _MAX_CELLS)

    # A railway withstands conservative nulls. A tent pairs the smallest p-values with the largest.
    shape = "railway" if problem.method == "star" else "tent"
    return Fold(1 / cells, (1 / cells, 1.0), shape, cells)


def _wider(seen: Fold) -> Iterator[Fold]:
    """Yield the folds whose low interval is 2, 4, 8... times that of `seen`, up to a half."""
    low = 2 * seen.low
    while low <= 0.5:
        yield Fold(low, (low, 1.0), seen.shape, seen.cells)
        low *= 2


def _best_split(z: float, alpha: float, size: int) -> float:
    """Return a split with which a set of this size may hold the most high p-values."""
    # These are the two conditions of `SplitStar`, each solved for the number of highs.
    by_share = alpha * _SPLITS * size
    least_ratio = (1 / alpha - _SPLITS) / ((1 - _SPLITS) * z)  # of L to 1 + A
    by_ratio = (size - least_ratio) / (1 + least_ratio)

    highs = np.floor(np.minimum(by_share, by_ratio))
    if highs.max() < 0:  # so few cannot be rejected at all, so take the lowest floor
        return float(_SPLITS[0])
    return float(np.quantile(_SPLITS[highs == highs.max()], _SPLIT_QUANTILE, method="lower"))
