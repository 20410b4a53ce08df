"""A view as likelihoods, under any mask. Every model reads the data through this."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from structtest.masking.folds import Fold
from structtest.masking.masks import AnyMask
from structtest.masking.rules import RULES
from structtest.masking.view import View
from structures.arrays import Bools, Floats, Ints, compiled

# Values are binned by their logit, so that a density is evaluated per cell and not per node.
_FIRST, _WIDTH, _BINS = -34.0, 0.1, 420
_CENTRES = special.expit(_FIRST + _WIDTH * (np.arange(_BINS) + 0.5))
_HIGH_POINTS = 16  # the midpoint rule then gives the high interval's mass to a fraction of 1%
UNTESTED_CELL = 2 * _BINS  # after the known bins and the hidden ones


@dataclass(frozen=True, eq=False)
class Cells:
    """What a node in each cell may be. Arrays have a row for the low and the high possibility."""

    p: Floats
    chance: Floats  # under the null
    cost: Floats  # to the error estimate, if the node stays a candidate
    gain: Floats  # whether it would then be rejected
    # Where several high values share a masked one, a signal's density is averaged over these.
    high_points: Floats | None


@functools.lru_cache(maxsize=32)
def cells_for(mask: AnyMask, method: str) -> Cells:
    # The edges of the low interval are kept clear, as a fold leaves their mirrors visible.
    masked = np.clip(_CENTRES, 0, mask.low * (1 - 1e-9))
    mirror = np.clip(mask.mirror(masked.clip(1e-12)), _CENTRES[0], _CENTRES[-1])
    mirror = np.maximum(mirror, mask.high[0])
    p = np.array([[*_CENTRES, *masked, 0.5], [*_CENTRES, *mirror, 0.5]])
    odds = np.concatenate([np.zeros(_BINS), mask.odds(masked), [0]])
    hidden = odds > 0
    rule = RULES[method]
    cost, gain = (np.where(hidden, x, float(rule.rejects_all)) for x in rule.tallies(mask, p))
    cost[:, UNTESTED_CELL] = gain[:, UNTESTED_CELL] = 0
    high_points = None
    if isinstance(mask, Fold) and mask.z > 1:
        high_points = np.linspace(*mask.high, 2 * _HIGH_POINTS + 1)[1::2]
    return Cells(p, np.array([1 / (1 + odds), odds / (1 + odds)]), cost, gain, high_points)


def locate(values: Floats, hidden: Bools) -> Ints:
    """The cell of each node."""
    with np.errstate(divide="ignore"):
        return _locate(np.log(values / (1 - values)), hidden.view(np.uint8) * np.intp(_BINS))


@compiled
def _locate(logits: Floats, cell: Ints) -> Ints:
    for i in range(len(cell)):
        if np.isnan(logits[i]):
            cell[i] = UNTESTED_CELL
        else:
            cell[i] += int(min(max((logits[i] - _FIRST) / _WIDTH, 0), _BINS - 1))
    return cell


class Evidence:
    """Each node's cell, and the table that says what the cells mean."""

    def __init__(self, view: View) -> None:
        self.cells = cells_for(view.mask, view.method)
        self.cell = locate(view.values, view.hidden)
        self._statistics: dict[Callable[[Floats], Floats], Floats] = {}

    @functools.cached_property
    def tested(self) -> Bools:
        return np.asarray(self.cell != UNTESTED_CELL)

    @functools.cached_property
    def chance(self) -> Floats:
        return self.cells.chance.take(self.cell, axis=1)

    def by_node(self, statistic: Callable[[Floats], Floats]) -> Floats:
        """A function of each node's two possible p-values."""
        if statistic not in self._statistics:
            self._statistics[statistic] = statistic(self.cells.p).take(self.cell, axis=1)
        return self._statistics[statistic]


def log_p(p: Floats) -> Floats:
    return np.log(p)


def z_value(p: Floats) -> Floats:
    return np.asarray(-special.ndtri(p))
