"""Where the non-nulls are: by covariates, by neighbours, or by both covariates and a structure."""

from typing import Protocol

import numpy as np
from scipy import special

from structtest.scores.neighbours import Neighbours, neighbourhood_means
from structtest.scores.regression import Basis, Regression
from structures.arrays import Bools, Floats

MOST_NEIGHBOURS = 80
# These are rings on a square grid, and as good as any for scattered points or a graph.
_NEIGHBOURS = np.array([8, 24, MOST_NEIGHBOURS])
_FIRST_CHANCE = 0.1  # where EM starts: signals are a minority
_FIRST_LOG_ODDS = -1.5  # the same belief for a regression, which also shrinks towards it
_TOTAL_SLOPE = 1.2  # a little over 1, so that a cluster can sharpen its own edge
_STIFFNESS = 10.0  # the ridge that holds the slopes near that while there are few signals
_LEAST_SHARE = 0.005  # keeps the logit of a neighbourhood finite
_LOG_ODDS_RANGE = (-9, 5)  # so that position never overrules a p-value entirely


class Prior(Protocol):
    def posterior(self, ratio: Floats) -> Floats:
        """Each node's chance of being non-null, given all the likelihood ratios."""

    def learn(self, posterior: Floats) -> None:
        """One M-step, as of the last `posterior`."""


class Pointwise:
    """A prior that gives each node its own chance."""

    chance: Floats

    def posterior(self, ratio: Floats) -> Floats:
        weight = self.chance * ratio
        return weight / (weight + 1 - self.chance)


class LogisticPrior(Pointwise):
    def __init__(self, design: Basis, weights: Floats) -> None:
        self.log_odds, self._weights = Regression(design, _FIRST_LOG_ODDS), weights
        self.chance = special.expit(self.log_odds.linear)[design.row]

    def learn(self, posterior: Floats) -> None:
        gradient, information = posterior - self.chance, self.chance * (1 - self.chance)
        self.log_odds.step(gradient * self._weights, information * self._weights)
        self.chance = special.expit(self.log_odds.linear)[self.log_odds.design.row]


class NeighbourhoodPrior(Pointwise):
    """Log odds linear in the logit of the neighbours' mean posterior, at three scales.

    The slopes are fitted, so they fall to zero if position says nothing. `nearest` lists each
    node's `MOST_NEIGHBOURS` nearest tested neighbours, in space or in a graph.
    """

    def __init__(self, nearest: Neighbours, tested: Bools) -> None:
        self._nearest = nearest
        self._tested = tested
        self._centre = np.array([0.0, *np.full(len(_NEIGHBOURS), _TOTAL_SLOPE / len(_NEIGHBOURS))])
        self._slopes = self._centre.copy()
        self._design = np.ones((len(self._centre), len(tested)))
        self.chance = np.full(len(tested), _FIRST_CHANCE)

    def learn(self, posterior: Floats) -> None:
        # A node with few neighbours, such as an island, is taken to be like the average node.
        average = posterior[self._tested].mean()
        means = neighbourhood_means(self._nearest, posterior, _NEIGHBOURS, average)
        share = _LEAST_SHARE + (1 - 2 * _LEAST_SHARE) * means
        self._design[1:] = np.log(share / (1 - share))

        # One damped Newton step of the ridge logistic regression.
        fitted = self._predict()
        slope = self._design @ ((posterior - fitted) * self._tested)
        curvature = self._design * (fitted * (1 - fitted) * self._tested) @ self._design.T
        slope -= _STIFFNESS * (self._slopes - self._centre)
        change = np.linalg.solve(curvature + _STIFFNESS * np.eye(len(slope)), slope)
        self._slopes += change / max(np.abs(change).max(), 1)
        self._slopes[1:] = np.maximum(self._slopes[1:], 0)
        self.chance = self._predict()

    def _predict(self) -> Floats:
        return np.asarray(special.expit(np.clip(self._slopes @ self._design, *_LOG_ODDS_RANGE)))


class Tilted:
    """A structure's prior, with each node's odds multiplied by a function of its covariates."""

    def __init__(self, base: Prior, design: Basis, tested: Bools) -> None:
        self._base, self._covariates = base, LogisticPrior(design, tested.astype(float))
        self._tested = tested

    def posterior(self, ratio: Floats) -> Floats:
        self._ratio = ratio
        chance = self._covariates.chance
        usual = chance[self._tested].mean()
        tilt = chance / (1 - chance) * (1 - usual) / usual
        return self._base.posterior(np.where(self._tested, ratio * tilt, 1))

    def learn(self, posterior: Floats) -> None:
        self._base.learn(posterior)
        self._covariates.learn(self._covariates.posterior(self._ratio))
