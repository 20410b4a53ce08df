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
    """The half of a two-group model that says which nodes are likely to be non-null."""

    def posterior(self, ratio: Floats) -> Floats:
        """Take the E-step: return each node's chance of being non-null, from all the ratios."""

    def learn(self, posterior: Floats) -> None:
        """Take one M-step. It must follow a call of `posterior`, whose work it may use."""


class Pointwise:
    """A prior that gives each node its own chance."""

    chance: Floats

    def posterior(self, ratio: Floats) -> Floats:
        """Return each node's chance of being non-null, by Bayes' rule from its likelihood ratio."""
        weight = self.chance * ratio
        return weight / (weight + 1 - self.chance)


class LogisticPrior(Pointwise):
    """Log odds that are linear in a design. `weights` is 1 for a tested node, and otherwise 0."""

    def __init__(self, design: Basis, weights: Floats) -> None:
        self.log_odds = Regression(design, start=_FIRST_LOG_ODDS)
        self._weights = weights
        self.chance = self._predict()

    def learn(self, posterior: Floats) -> None:
        """Take one Newton step of the logistic regression of the posterior on the design."""
        gradient = posterior - self.chance
        information = self.chance * (1 - self.chance)
        self.log_odds.step(gradient * self._weights, information * self._weights)
        self.chance = self._predict()

    def _predict(self) -> Floats:
        """Return each node's prior chance, under the present coefficients."""
        return np.asarray(special.expit(self.log_odds.linear)[self.log_odds.design.row])


class NeighbourhoodPrior(Pointwise):
    """Log odds linear in the logit of the neighbours' mean posterior, at three scales.

    The slopes are fitted, so they fall to zero if position says nothing. `nearest` lists each
    node's `MOST_NEIGHBOURS` nearest tested neighbours, in space or in a graph.
    """

    def __init__(self, nearest: Neighbours, tested: Bools) -> None:
        self._nearest = nearest
        self._tested = tested
        self.chance = np.full(len(tested), _FIRST_CHANCE)

        # The intercept comes first, and then a slope for each scale. The design has a row for each.
        slopes = np.full(len(_NEIGHBOURS), _TOTAL_SLOPE / len(_NEIGHBOURS))
        self._centre = np.append(0.0, slopes)
        self._coefficients = self._centre.copy()
        self._design = np.ones((len(self._centre), len(tested)))

    def learn(self, posterior: Floats) -> None:
        """Average the posterior over each node's neighbours, and regress its own on those means."""
        # A node with few neighbours, such as an island, is taken to be like the average node.
        average = posterior[self._tested].mean()
        means = neighbourhood_means(self._nearest, posterior, _NEIGHBOURS, average)
        share = _LEAST_SHARE + (1 - 2 * _LEAST_SHARE) * means
        self._design[1:] = np.log(share / (1 - share))

        self._newton_step(posterior)
        self.chance = self._predict()

    def _newton_step(self, posterior: Floats) -> None:
        """Take one damped Newton step of the ridge logistic regression."""
        fitted = self._predict()
        gradient = self._design @ ((posterior - fitted) * self._tested)
        gradient -= _STIFFNESS * (self._coefficients - self._centre)
        information = self._design * (fitted * (1 - fitted) * self._tested) @ self._design.T
        change = np.linalg.solve(information + _STIFFNESS * np.eye(len(gradient)), gradient)

        # No coefficient moves by more than 1, and signals nearby never count against a node.
        self._coefficients += change / max(np.abs(change).max(), 1)
        self._coefficients[1:] = np.maximum(self._coefficients[1:], 0)

    def _predict(self) -> Floats:
        """Return each node's prior chance, under the present coefficients."""
        log_odds = np.clip(self._coefficients @ self._design, *_LOG_ODDS_RANGE)
        return np.asarray(special.expit(log_odds))


class Tilted:
    """A structure's prior, with each node's odds multiplied by a function of its covariates."""

    def __init__(self, base: Prior, design: Basis, tested: Bools) -> None:
        self._base = base
        self._covariates = LogisticPrior(design, tested.astype(float))
        self._tested = tested

    def posterior(self, ratio: Floats) -> Floats:
        """Return the structure's posterior, with the covariates as further evidence on a node."""
        self._ratio = ratio

        # The tilt is a node's odds by its covariates, over those of the average node.
        chance = self._covariates.chance
        average = chance[self._tested].mean()
        tilt = chance / (1 - chance) * (1 - average) / average
        return self._base.posterior(np.where(self._tested, ratio * tilt, 1))

    def learn(self, posterior: Floats) -> None:
        """Take an M-step for both parts. The covariates are fitted without the structure."""
        self._base.learn(posterior)
        self._covariates.learn(self._covariates.posterior(self._ratio))
