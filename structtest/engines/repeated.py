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

_LAST_BATCH = 30  # with no more than this in play, the score is not fitted again


class _Brisk(Mixture):
    """A mixture that is refitted seldom, because it is run hundreds of times."""

    def batch(self, remaining: int, total: int) -> int:
        """Return how many to peel before the next fit: half at least, or all of the last few."""
        if remaining <= _LAST_BATCH:
            return remaining
        return max(remaining // 2, self._hopeless)


@dataclass(frozen=True, eq=False)
class Engine:
    """A masking procedure on a fixed structure, ready for one set of z-values after another.

    Attributes
    ----------
    procedure : Procedure
        The engine and its options.
    structure : Structure
        The hypotheses.
    nodes : array of shape (tests,)
        The node of each test.
    side : Basis or None
        The covariates' splines, by node.
    """

    procedure: Procedure
    structure: Structure
    nodes: Ints
    side: Basis | None

    def levels(self, z: Floats) -> Floats:
        """Return the least alpha at which each test is rejected, by its two-sided p-value."""
        p = np.full(len(self.structure), np.nan)
        p[self.nodes] = 2 * special.ndtr(-np.abs(z))

        peeling = begin(self.procedure, p, self.structure, whole_path=True)
        Autopilot(peeling, Guarded(self._score)).run()
        return peeling.levels()[self.nodes]

    def _score(self, view: View) -> Score:
        """Return a mixture whose prior suits the hints, or the canonical score if none."""
        tested = ~np.isnan(view.values)
        hierarchy = offer(self.structure).hierarchy

        prior: Prior
        if hierarchy is not None:
            prior = GraphPrior(hierarchy.topology, hierarchy.heredity == "weak")
            if self.side is not None:
                prior = Tilted(prior, self.side, tested)
        elif self.side is not None:
            prior = LogisticPrior(self.side, tested.astype(float))
        else:
            return Score()

        one_group = np.zeros(len(tested), np.intp)
        return _Brisk(prior, NormalShifts(one_group), "", (10, 3))
