"""The working models of the STAR and i-FWER papers, for reproducing their studies.

STAR is Lei, Ramdas and Fithian (2021), and i-FWER is Duan, Ramdas and Wasserman (2020). As there,
x stands for a hypothesis's side information.
"""

import math

import numpy as np
from scipy import special

from structtest.core.doubts import Technical
from structtest.masking.view import View
from structtest.scores.base import FitFailure, Score
from structtest.scores.evidence import Evidence, log_p, z_value
from structtest.scores.isotonic import tree_isotonic
from structtest.scores.regression import Derivatives, Regression, features, surface_design
from structures import offer
from structures.arrays import Floats

_FIRST_STEPS = 20  # of EM
_REFIT_STEPS = 4
_BATCH_SHARE = 0.15  # of the remaining hypotheses, peeled between refits
_LEAST_BATCH = 5


class _PaperModel(Score):
    """EM around a fitted surface: tree-isotonic on a forest, and otherwise a spline.

    The surface is each node's mean response. A subclass says what the response is.
    """

    name = ""
    start = 0.0  # the linear predictor from which EM starts

    def __init__(self, view: View) -> None:
        self._forest = offer(view.structure).forest
        frame = features(view)
        if not self._forest and not frame.shape[1]:
            raise FitFailure(f"{self.name} needs a tree, an order, points or covariates")

        df = min(max(round(math.sqrt(len(frame)) / 5), 2), 6)
        self._spline = Regression(surface_design(frame, df), self.start)
        self._surface = self._mean(np.full(len(frame), self.start))
        self._steps = _FIRST_STEPS

        form = "tree-isotonic regression" if self._forest else "a spline surface"
        self.notes = (Technical(f"Peeled by {self.name} with {form}."),)

    def __call__(self, view: View) -> Floats:
        """Refit the surface, and return the scores. The masked value breaks ties."""
        evidence = Evidence(view)
        for _ in range(self._steps):
            response = self._impute(evidence)
            self._surface = self._fit_surface(response, evidence)
        self._steps = _REFIT_STEPS
        return self._score() - 1e-9 * view.values

    def batch(self, remaining: int, total: int) -> int:
        """Return how many hypotheses to peel before a refit."""
        return max(math.ceil(_BATCH_SHARE * remaining), _LEAST_BATCH)

    def _impute(self, evidence: Evidence) -> Floats:
        """Take the E-step: return the expected response of each node."""
        raise NotImplementedError

    def _fit_surface(self, response: Floats, evidence: Evidence) -> Floats:
        """Take the M-step: return the surface, refitted to the tested nodes' responses."""
        if self._forest:
            weights = evidence.tested + 1e-9  # pooling divides by them
            everywhere = np.ones(len(response), bool)
            return tree_isotonic(self._forest, response, weights, everywhere)

        gradient, information = self._derivatives(response)
        self._spline.step(gradient * evidence.tested, information * evidence.tested)
        return self._mean(self._spline.linear[self._spline.design.row])

    def _score(self) -> Floats:
        """Return how promising each node is, under the last fit."""
        return self._surface

    def _mean(self, linear: Floats) -> Floats:
        """Return the mean response at a linear predictor: the inverse of the link."""
        return linear

    def _derivatives(self, response: Floats) -> Derivatives:
        """Return the derivatives of each node's log likelihood in the linear predictor."""
        return Derivatives(gradient=response - self._surface, information=np.ones_like(response))


class OneGroupGaussian(_PaperModel):
    """The model z ~ N(mu(x), 1); STAR, appendix B.4, example 2."""

    name = "STAR's one-group Gaussian model"
    start = 0.5  # zero is a fixed point of EM under a symmetric mask

    def _impute(self, evidence: Evidence) -> Floats:
        """Return the mean of each node's low and high z, weighted by their likelihoods."""
        z = evidence.by_node(z_value)
        mu = np.maximum(self._surface, 0)
        weights = evidence.chance * np.exp(mu * z)
        return np.asarray(np.average(z, axis=0, weights=weights))


class OneGroupBeta(_PaperModel):
    """The model p ~ Beta(1 / mu(x), 1); STAR, appendix B.4, example 1.

    The response, -log p, is then exponential with mean mu.
    """

    name = "STAR's one-group Beta model"
    start = 0.5

    def _mean(self, linear: Floats) -> Floats:
        """Return the fitted mean: the inverse link of the linear predictor."""
        return np.exp(linear)

    def _derivatives(self, response: Floats) -> Derivatives:
        """Return the log likelihood's gradient and Fisher information in the linear predictor."""
        gradient = response / self._surface - 1
        return Derivatives(gradient=gradient, information=np.ones_like(response))

    def _impute(self, evidence: Evidence) -> Floats:
        """Return the mean of each node's low and high -log p, weighted by their likelihoods."""
        logs = evidence.by_node(log_p)
        mu = np.maximum(self._surface, 1)
        weights = evidence.chance * np.exp((1 / mu - 1) * logs)
        return np.asarray(np.average(-logs, axis=0, weights=weights))


class GaussianMixture(_PaperModel):
    """The model z ~ N(mu, 1) with chance pi(x), and N(0, 1) otherwise; i-FWER, equation (6)."""

    name = "i-FWER's Gaussian mixture"
    start = -2.0
    _mu = 2.0
    _posterior: Floats

    def _mean(self, linear: Floats) -> Floats:
        """Return the fitted mean: the inverse link of the linear predictor."""
        return np.asarray(special.expit(linear))

    def _derivatives(self, response: Floats) -> Derivatives:
        """Return the log likelihood's gradient and Fisher information in the linear predictor."""
        pi = self._surface
        return Derivatives(gradient=response - pi, information=pi * (1 - pi))

    def _impute(self, evidence: Evidence) -> Floats:
        """Return each node's chance of being non-null, and update mu on the way."""
        z = evidence.by_node(z_value)
        pi = np.clip(self._surface, 1e-3, 1 - 1e-3)

        # The posterior chances of being a signal at the low z, and of being one at the high z.
        signal = pi * evidence.chance * np.exp(self._mu * z - self._mu**2 / 2)
        signal *= evidence.tested / (signal.sum(axis=0) + 1 - pi)

        # The signals' mean z counts one more signal at 2, and is kept apart from the null's.
        mean_z = float((signal * z).sum() + 2) / (signal.sum() + 1)
        self._mu = max(mean_z, 0.5)

        self._posterior = np.asarray(signal.sum(axis=0), float)
        return self._posterior

    def _score(self) -> Floats:
        return self._posterior
