"""The two kinds of ranking that `compare` calibrates: its own guide's, and a masking engine's."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from structtest.engines.autopilot import Autopilot
from structtest.genomics.calibration import Ranking
from structtest.genomics.guidance import Guide
from structtest.masking.peeling import Peeling
from structtest.masking.rules import Ifwer, Rule
from structtest.masking.view import View
from structtest.scores.base import Score
from structtest.scores.choice import Guarded
from structtest.scores.graph_prior import GraphPrior
from structtest.scores.mixture import Mixture
from structtest.scores.priors import LogisticPrior, Prior, Tilted
from structtest.scores.regression import Basis
from structtest.scores.signals import NormalShifts
from structures import DAG, Structure
from structures.arrays import Floats, Ints


def by_guide(guide: Guide, z: Floats, any_error: bool, borrows: bool) -> Ranking:
    """By local fdr, whose sum over a list is the number of errors to expect (Sun and Cai 2007)."""
    scores = guide.local_fdr(z[None])[0]
    lengths = np.searchsorted(ranked := np.sort(scores), scores, "right")
    expected = np.cumsum(ranked, dtype=float)[lengths - 1]
    nominal = -np.expm1(-expected) if any_error else expected / lengths
    return Ranking(scores, guide.local_fdr, nominal, borrows, quick=True)


class _Brisk(Mixture):
    """It runs hundreds of times, so it is refitted seldom."""

    def batch(self, remaining: int, total: int) -> int:
        return remaining if remaining <= 30 else max(remaining // 2, self._hopeless)


@dataclass(frozen=True, eq=False)
class Engine:
    rule: Rule
    structure: Structure
    nodes: Ints  # of the tests
    side: Basis | None  # the covariates' splines, by node

    def ranking(self, z: Floats) -> Ranking:
        levels = self._levels(z[None])[0]
        return Ranking(levels, self._levels, levels, not isinstance(self.rule, Ifwer), quick=False)

    def _levels(self, z: Floats) -> Floats:
        levels, p = np.empty(z.shape), np.full(len(self.structure), np.nan)
        for row, own in zip(levels, z, strict=True):
            p[self.nodes] = 2 * special.ndtr(-np.abs(own, dtype=float))
            peeling = Peeling(p, self.structure, self.rule, whole_path=True)
            Autopilot(peeling, Guarded(self._score)).run()
            row[:] = peeling.levels()[self.nodes]
        return levels

    def _score(self, view: View) -> Score:
        tested = ~np.isnan(view.values)
        prior: Prior
        if isinstance(self.structure, DAG):
            prior = GraphPrior(self.structure.topology, self.structure.heredity == "weak")
            prior = prior if self.side is None else Tilted(prior, self.side, tested)
        elif self.side is not None:
            prior = LogisticPrior(self.side, 1.0 * tested)
        else:
            return Score()
        return _Brisk(prior, NormalShifts(np.zeros(len(tested), np.intp)), "", (10, 3))
