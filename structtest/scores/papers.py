"""The working models of the STAR and i-FWER papers, for reproducing their studies."""

import math

import numpy as np
from scipy import special

from structtest.core.doubts import Technical
from structtest.masking.view import View
from structtest.scores.base import FitFailure, Score
from structtest.scores.evidence import Evidence, log_p, z_value
from structtest.scores.isotonic import tree_isotonic
from structtest.scores.regression import Regression, features, surface_design
from structures import offer
from structures.arrays import Floats


class _PaperModel(Score):
    """EM around a fitted surface: tree-isotonic on a forest, and otherwise a spline."""

    name = ""
    start = 0.0

    def __init__(self, view: View) -> None:
        self._forest = offer(view.structure).forest
        frame = features(view)
        if not self._forest and not frame.shape[1]:
            raise FitFailure(f"{self.name} needs a tree, an order, points or covariates")
        df = min(max(round(math.sqrt(len(frame)) / 5), 2), 6)
        self._spline = Regression(surface_design(frame, df), self.start)
        self._surface = self._mean(np.full(len(frame), self.start))
        self._steps = 20
        form = "tree-isotonic regression" if self._forest else "a spline surface"
        self.notes = (Technical(f"Peeled by {self.name} with {form}."),)

    def __call__(self, view: View) -> Floats:
        evidence = Evidence(view)
        for _ in range(self._steps):
            response = self._impute(evidence)
            if self._forest:
                weights, everywhere = evidence.tested + 1e-9, np.ones(len(response), bool)
                self._surface = tree_isotonic(self._forest, response, weights, everywhere)
            else:
                gradient, information = self._derivatives(response)
                self._spline.step(gradient * evidence.tested, information * evidence.tested)
                self._surface = self._mean(self._spline.linear[self._spline.design.row])
        self._steps = 4
        return self._score() - 1e-9 * view.values

    def batch(self, remaining: int, total: int) -> int:
        return max(math.ceil(0.15 * remaining), 5)

    def _score(self) -> Floats:
        return self._surface

    def _mean(self, linear: Floats) -> Floats:
        return linear

    def _derivatives(self, response: Floats) -> tuple[Floats, Floats]:
        return response - self._surface, np.ones_like(response)

    def _impute(self, evidence: Evidence) -> Floats:
        """The E-step: the expected response of each node."""
        raise NotImplementedError


class OneGroupGaussian(_PaperModel):
    """z ~ N(mu(x), 1); STAR, appendix B.4, example 2."""

    name = "STAR's one-group Gaussian model"
    start = 0.5  # zero is a fixed point of EM under a symmetric mask

    def _impute(self, evidence: Evidence) -> Floats:
        z = evidence.by_node(z_value)
        weights = evidence.chance * np.exp(np.maximum(self._surface, 0) * z)
        return np.asarray(np.average(z, axis=0, weights=weights))


class OneGroupBeta(_PaperModel):
    """p ~ Beta(1 / mu(x), 1), so -log p is exponential with mean mu; STAR, B.4, example 1."""

    name = "STAR's one-group Beta model"
    start = 0.5

    def _mean(self, linear: Floats) -> Floats:
        return np.exp(linear)

    def _derivatives(self, response: Floats) -> tuple[Floats, Floats]:
        return response / self._surface - 1, np.ones_like(response)

    def _impute(self, evidence: Evidence) -> Floats:
        logs = evidence.by_node(log_p)
        weights = evidence.chance * np.exp((1 / np.maximum(self._surface, 1) - 1) * logs)
        return np.asarray(np.average(-logs, axis=0, weights=weights))


class GaussianMixture(_PaperModel):
    """z ~ N(mu, 1) with chance pi(x), and N(0, 1) otherwise; i-FWER, equation (6)."""

    name = "i-FWER's Gaussian mixture"
    start = -2.0
    _mu = 2.0
    _posterior: Floats

    def _mean(self, linear: Floats) -> Floats:
        return np.asarray(special.expit(linear))

    def _derivatives(self, response: Floats) -> tuple[Floats, Floats]:
        return response - self._surface, self._surface * (1 - self._surface)

    def _impute(self, evidence: Evidence) -> Floats:
        z, chance = evidence.by_node(z_value), np.clip(self._surface, 1e-3, 1 - 1e-3)
        signal = chance * evidence.chance * np.exp(self._mu * z - self._mu**2 / 2)
        signal *= evidence.tested / (signal.sum(axis=0) + 1 - chance)
        self._mu = max(float((signal * z).sum() + 2) / (signal.sum() + 1), 0.5)
        self._posterior = np.asarray(signal.sum(axis=0), float)
        return self._posterior

    def _score(self) -> Floats:
        return self._posterior
