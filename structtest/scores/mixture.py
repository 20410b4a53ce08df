"""Two-group working models: a prior and a signal, fitted to the view by EM."""

import math

import numpy as np

from structtest.core.doubts import Technical
from structtest.masking.rules import RULES
from structtest.masking.view import View
from structtest.scores.base import Findings, Score
from structtest.scores.evidence import Evidence
from structtest.scores.isotonic import tree_isotonic
from structtest.scores.priors import Prior
from structtest.scores.signals import Signal
from structures import offer
from structures.arrays import Floats, Ints, compiled

_LARGE = 50_000  # hypotheses, from which refits are rationed


class Mixture(Score):
    """Scores a hypothesis by the true discoveries it is expected to bring per unit of cost.

    `steps` gives the number of EM steps for the first fit and for each warm-started refit.
    """

    def __init__(self, prior: Prior, signal: Signal, name: str, steps: tuple[int, int]) -> None:
        self.prior, self.signal = prior, signal
        self.notes = (Technical(f"Peeled by {name}, fitted to the masked p-values."),)
        self._steps, self._later_steps = steps

    def fit(self, evidence: Evidence, steps: int) -> Floats:
        """Run EM, and return the last posterior."""
        for _ in range(steps):
            posterior = self.prior.posterior(self.signal.ratio(evidence))
            self.prior.learn(posterior)
            self.signal.learn(evidence, posterior)
        return posterior

    def __call__(self, view: View) -> Floats:
        evidence = Evidence(view)
        posterior = self.fit(evidence, self._steps)
        self._steps = self._later_steps
        scores, weights = self._worth(evidence, posterior)
        self._hopeless = int(np.count_nonzero(view.active & (posterior < 0.02) & evidence.tested))
        # Nodes in one cell of the evidence are told apart by their exact value.
        scores *= 1 + 1e-6 * np.fmax(view.values, 0)
        forest = offer(view.structure).forest
        if forest is not None and RULES[view.method].constrained:
            # A poor node is worth keeping for a good branch below it.
            scores = tree_isotonic(forest, scores, weights, view.active) + 1e-9 * scores
        return scores

    def _worth(self, evidence: Evidence, posterior: Floats) -> tuple[Floats, Floats]:
        cells, high = evidence.cells, self.signal.chance_high(evidence)
        return _worth(evidence.cell, posterior, high, cells.cost, cells.gain, cells.chance[1])

    def batch(self, remaining: int, total: int) -> int:
        if remaining <= 12:
            return remaining
        if total <= _LARGE:
            return max(math.ceil(remaining / 4), self._hopeless // 2)
        # A refit costs the same however few are left, and by then it has little more to learn.
        share = 0.9 if remaining < total / 200 else 0.5
        return max(math.ceil(remaining * share), int(0.9 * self._hopeless))

    def findings(self, final: View) -> Findings:
        local_fdr = np.clip(self.fitted_local_fdr(Evidence(final)), 0, 1)
        return {"local_fdr": np.where(np.isnan(final.values), np.nan, local_fdr)}, {}

    def local_fdr(self, view: View) -> Floats:
        """Fit the model, and return each node's chance of being null."""
        return 1 - self.fit(Evidence(view), self._steps)

    def fitted_local_fdr(self, evidence: Evidence) -> Floats:
        """Return each node's chance of being null, under the model as it stands."""
        return 1 - self.prior.posterior(self.signal.ratio(evidence))


@compiled
def _worth(
    cell: Ints, posterior: Floats, high: Floats, costs: Floats, gains: Floats, null_high: Floats
) -> tuple[Floats, Floats]:
    scores, weights = np.empty(len(cell)), np.empty(len(cell))
    for i, k in enumerate(cell):
        anyhow = posterior[i] * high[i] + (1 - posterior[i]) * null_high[k]
        cost = costs[0, k] + anyhow * (costs[1, k] - costs[0, k]) + 1e-30
        weights[i] = cost + posterior[i] * (gains[0, k] + high[i] * (gains[1, k] - gains[0, k]))
        scores[i] = -cost / weights[i]
    return scores, weights
