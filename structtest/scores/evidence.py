"""A view as likelihoods, under any mask. Every model reads the data through this.

A hidden p-value is either its masked value ("low") or a large value with the same mask ("high").
A model's likelihood is a sum over the two. For a known p-value both are that value, and the low
one has all the weight.

A node's cell is its bin of values and whether it is hidden. The cells of known values come first,
then those of hidden ones, and last a single cell for untested nodes.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from structtest.masking.accumulation import AnyMask
from structtest.masking.folds import Fold
from structtest.masking.rules import RULES
from structtest.masking.view import View
from structures.arrays import Bools, Floats, Ints, compiled

# Values are binned by their logit, so that a density is evaluated per cell and not per node.
_LEAST_LOGIT = -34.0
_BIN_WIDTH = 0.1
_BINS = 420
_CENTRES = special.expit(_LEAST_LOGIT + _BIN_WIDTH * (np.arange(_BINS) + 0.5))

_HIGH_POINTS = 16  # the midpoint rule then gives the high interval's mass to a fraction of 1%
UNTESTED_CELL = 2 * _BINS  # after the known bins and the hidden ones


@dataclass(frozen=True, eq=False)
class Cells:
    """What a node in each cell may be. Arrays have shape (2, cells): low, then high."""

    p: Floats
    chance: Floats  # under the null
    cost: Floats  # to the error estimate, if the node stays a candidate
    gain: Floats  # whether it would then be rejected
    # Where several high values share a masked one, a signal's density is averaged over these.
    high_points: Floats | None


@functools.lru_cache(maxsize=32)
def cells_for(mask: AnyMask, method: str) -> Cells:
    """Return the table of cells for a mask, under a method's stopping rule."""
    # The edges of the low interval are kept clear, as a fold leaves their mirrors visible.
    masked = np.clip(_CENTRES, 0, mask.low * (1 - 1e-9))
    mirror = np.clip(mask.mirror(masked.clip(1e-12)), _CENTRES[0], _CENTRES[-1])
    mirror = np.maximum(mirror, mask.high[0])
    p = np.array([[*_CENTRES, *masked, 0.5], [*_CENTRES, *mirror, 0.5]])

    # These are a null's odds of being high, which only a hidden value can be.
    odds = np.concatenate([np.zeros(_BINS), mask.odds(masked), [0]])
    is_hidden = odds > 0
    chance = np.array([1 / (1 + odds), odds / (1 + odds)])

    # A known value counts only under a rule that rejects every node that remains.
    rule = RULES[method]
    cost_if_hidden, gain_if_hidden = rule.tallies(mask, p)
    cost = np.where(is_hidden, cost_if_hidden, float(rule.rejects_all))
    gain = np.where(is_hidden, gain_if_hidden, float(rule.rejects_all))
    cost[:, UNTESTED_CELL] = 0
    gain[:, UNTESTED_CELL] = 0

    high_points = None
    if isinstance(mask, Fold) and mask.z > 1:
        high_points = np.linspace(*mask.high, 2 * _HIGH_POINTS + 1)[1::2]
    return Cells(p=p, chance=chance, cost=cost, gain=gain, high_points=high_points)


def locate(values: Floats, hidden: Bools) -> Ints:
    """Return the cell of each node, from its visible value and whether that is a masked one."""
    with np.errstate(divide="ignore"):
        logits = np.log(values / (1 - values))
    first_cell = hidden.view(np.uint8) * np.intp(_BINS)
    return _add_bins(logits, first_cell)


@compiled
def _add_bins(logits: Floats, cell: Ints) -> Ints:
    """Add each logit's bin to `cell`, in place, and return that."""
    for node in range(len(cell)):
        if np.isnan(logits[node]):
            cell[node] = UNTESTED_CELL
        else:
            position = (logits[node] - _LEAST_LOGIT) / _BIN_WIDTH
            cell[node] += int(min(max(position, 0), _BINS - 1))
    return cell


class Evidence:
    """Each node's cell, and the table that says what the cells mean."""

    def __init__(self, view: View) -> None:
        self.cells = cells_for(view.mask, view.method)
        self.cell = locate(view.values, view.hidden)
        self._statistics: dict[Callable[[Floats], Floats], Floats] = {}

    @functools.cached_property
    def tested(self) -> Bools:
        """Whether each node has a p-value."""
        return np.asarray(self.cell != UNTESTED_CELL)

    @functools.cached_property
    def chance(self) -> Floats:
        """The null chances that each node is low and that it is high, of shape (2, n)."""
        return self.cells.chance.take(self.cell, axis=1)

    def by_node(self, statistic: Callable[[Floats], Floats]) -> Floats:
        """Return a function of each node's low and high p-value, of shape (2, n)."""
        if statistic not in self._statistics:
            self._statistics[statistic] = statistic(self.cells.p).take(self.cell, axis=1)
        return self._statistics[statistic]


def log_p(p: Floats) -> Floats:
    """Return log p, the statistic of the Beta family."""
    return np.log(p)


def z_value(p: Floats) -> Floats:
    """Return the z whose upper tail is p, the statistic of the normal family."""
    return np.asarray(-special.ndtri(p))
