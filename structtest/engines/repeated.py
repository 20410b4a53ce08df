"""A masking engine that is run on each of many resamples, and so fits its score briskly."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from structtest.engines.autopilot import Autopilot
from structtest.engines.start import Procedure, begin
from structtest.masking.view import View
from structtest.scores.base import Score
from structtest.scores.choice import Guarded
from structtest.scores.graph_prior import GraphPrior
from structtest.scores.mixture import Mixture
from structtest.scores.priors import LogisticPrior, Prior, Tilted
from structtest.scores.regression import Basis
from structtest.scores.signals import NormalShifts
from structures import Structure, offer
from structures.arrays import Floats, Ints


class _Brisk(Mixture):
    """It runs hundreds of times, so it is refitted seldom."""

    def batch(self, remaining: int, total: int) -> int:
        return remaining if remaining <= 30 else max(remaining // 2, self._hopeless)


@dataclass(frozen=True, eq=False)
class Engine:
    procedure: Procedure
    structure: Structure
    nodes: Ints  # of the tests
    side: Basis | None  # the covariates' splines, by node

    def levels(self, z: Floats) -> Floats:
        """The least alpha at which each test is rejected."""
        p = np.full(len(self.structure), np.nan)
        p[self.nodes] = 2 * special.ndtr(-np.abs(z))
        peeling = begin(self.procedure, p, self.structure, whole_path=True)
        Autopilot(peeling, Guarded(self._score)).run()
        return peeling.levels()[self.nodes]

    def _score(self, view: View) -> Score:
        tested = ~np.isnan(view.values)
        prior: Prior
        if (hierarchy := offer(self.structure).hierarchy) is not None:
            prior = GraphPrior(hierarchy.topology, hierarchy.heredity == "weak")
            prior = prior if self.side is None else Tilted(prior, self.side, tested)
        elif self.side is not None:
            prior = LogisticPrior(self.side, 1.0 * tested)
        else:
            return Score()
        return _Brisk(prior, NormalShifts(np.zeros(len(tested), np.intp)), "", (10, 3))
