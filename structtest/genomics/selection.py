"""From features' p-values to the nominal level at which each is selected."""

from dataclasses import dataclass

import numpy as np

from structtest.baselines.steps import bh_adjusted, holm_adjusted
from structtest.engines.autopilot import Autopilot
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


class _Brisk(Mixture):
    """It runs hundreds of times, so it is refitted seldom."""

    def batch(self, remaining: int, total: int) -> int:
        return remaining if remaining <= 30 else max(remaining // 2, self._hopeless)


@dataclass(frozen=True, eq=False)
class Selector:
    rule: Rule
    structure: Structure
    nodes: Ints  # of the features; -1 for one that is not in the structure
    side: Basis | None  # the covariates' splines, by node
    with_fallback: bool  # whether BH or Holm makes the few discoveries that masking cannot

    @property
    def counts_any_error(self) -> bool:
        return isinstance(self.rule, Ifwer)

    def levels(self, p: Floats) -> Floats:
        p = np.where(self.nodes >= 0, p, np.nan)
        by_node, known = np.full(len(self.structure), np.nan), ~np.isnan(p)
        by_node[self.nodes[known]] = p[known]
        peeling = Peeling(by_node, self.structure, self.rule, whole_path=True)
        Autopilot(peeling, Guarded(self._score)).run()
        levels = np.where(known, peeling.levels()[self.nodes], 1)
        if self.with_fallback:
            plain = holm_adjusted if self.counts_any_error else bh_adjusted
            levels[known] = np.minimum(levels[known], plain(p[known]))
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
