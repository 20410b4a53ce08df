"""A structure's prior, believed only as far as it predicts the p-values."""

import numpy as np

from structtest.scores.priors import Prior
from structures.arrays import Bools, Floats, compiled

_MOST_RATIO = 1e8  # beyond it, a posterior is too near 1 to give its prior back

# Nodes' worth of belief for and against each weight, which keep it off 0 and 1. A structure has
# the benefit of the doubt, since a few signals cannot show that it is right.
_STRENGTH_COUNTS = (1.0, 0.1)
_SHARE_COUNTS = (1.0, 1.0)

_NEWTON_STEPS = 30  # at most; a warm start needs two or three
_TOLERANCE = 1e-3  # of a weight, relative to its distance from 0 or 1


class Stacked:
    """A node follows the structure's prior with chance `strength`, and otherwise a flat prior.

    The strength maximises the likelihood of each node's evidence given that of all the others,
    which is stacking by leave-one-out prediction (Yao and others 2018). It falls towards 0 if the
    signals ignore the structure, or if the structure's model is sure of something false, as belief
    propagation can be on a DAG with many loops.
    """

    def __init__(self, base: Prior, tested: Bools) -> None:
        self._base = base
        self._tested = np.flatnonzero(tested)
        self.strength = 0.5
        self.share = 0.1  # of signals, under the flat prior

    def posterior(self, ratio: Floats) -> Floats:
        """Refit both weights, and return each node's chance of being non-null."""
        # Dividing out a node's own ratio leaves the chance that the other nodes give it.
        bounded = ratio.clip(1 / _MOST_RATIO, _MOST_RATIO)
        belief = self._base.posterior(bounded)
        self._base_posterior = belief
        by_others = belief / (belief + (1 - belief).clip(0) * bounded)

        # Densities are relative to the null's.
        excess = bounded[self._tested] - 1
        self.share = mixing_weight(excess, self.share, *_SHARE_COUNTS)
        flat_density = 1 + self.share * excess
        structured_density = 1 + by_others[self._tested] * excess
        advantage = structured_density / flat_density - 1
        self.strength = mixing_weight(advantage, self.strength, *_STRENGTH_COUNTS)

        chance = self.strength * by_others + (1 - self.strength) * self.share
        return np.asarray(chance * ratio / (chance * ratio + 1 - chance))

    def learn(self, posterior: Floats) -> None:
        """Take an M-step for the structure's prior."""
        # The structure's model is fitted on its own, so that it can still earn its weight back.
        self._base.learn(self._base_posterior)


@compiled
def mixing_weight(excess: Floats, start: float, count_for: float, count_against: float) -> float:
    """Return the most probable weight w of the first of two densities in their mixture.

    `excess` is the ratio of the first to the second, less 1, at each observation. The objective,
    sum(log(1 + w excess)) + count_for log(w) + count_against log(1 - w), is concave.
    """
    weight = start
    low, high = 0.0, 1.0
    for _ in range(_NEWTON_STEPS):
        slope = count_for / weight - count_against / (1 - weight)
        curvature = count_for / weight**2 + count_against / (1 - weight) ** 2
        for value in excess:
            term = value / (1 + weight * value)
            slope += term
            curvature += term * term

        step = slope / curvature
        if abs(step) < _TOLERANCE * min(weight, 1 - weight):
            return weight + step

        # Newton's step is taken if it stays within the bracket, which is otherwise halved.
        if slope > 0:
            low = weight
        else:
            high = weight
        weight = weight + step if low < weight + step < high else (low + high) / 2
    return weight
