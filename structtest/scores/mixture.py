"""Two-group working models: a prior and a signal, fitted to the view by EM."""

import math
from typing import NamedTuple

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
_LAST_BATCH = 12  # so few hypotheses are peeled without another refit
_HOPELESS = 0.02  # a posterior chance of being a signal, below which a node needs no second look


class Steps(NamedTuple):
    """How many steps of EM to take."""

    first: int
    refit: int  # fewer, as each refit starts from the last


class Mixture(Score):
    """Scores a hypothesis by the true discoveries it is expected to bring per unit of cost.

    `steps` gives the number of EM steps for the first fit and for each warm-started refit.
    """

    def __init__(self, prior: Prior, signal: Signal, name: str, steps: tuple[int, int]) -> None:
        self.prior = prior
        self.signal = signal
        self.notes = (Technical(f"Peeled by {name}, fitted to the masked p-values."),)
        self._steps, self._refit_steps = steps

    def fit(self, evidence: Evidence, steps: int) -> Floats:
        """Run EM, and return each node's chance of being non-null at the last E-step."""
        for _ in range(steps):
            # E-step.
            ratio = self.signal.ratio(evidence)
            posterior = self.prior.posterior(ratio)

            # M-step: where the signals are, and what they look like.
            self.prior.learn(posterior)
            self.signal.learn(evidence, posterior)
        return posterior

    def __call__(self, view: View) -> Floats:
        """Refit the model to the view, and return each node's score, from -1 (worst) to 0."""
        evidence = Evidence(view)
        posterior = self.fit(evidence, self._steps)
        self._steps = self._refit_steps

        is_hopeless = view.active & (posterior < _HOPELESS) & evidence.tested
        self._hopeless = int(np.count_nonzero(is_hopeless))

        scores, weights = _expected_worth(
            cell=evidence.cell,
            posterior=posterior,
            signal_high=self.signal.chance_high(evidence),
            null_high=evidence.cells.chance[1],
            costs=evidence.cells.cost,
            gains=evidence.cells.gain,
        )
        # Nodes in one cell of the evidence are told apart by their exact value.
        scores *= 1 + 1e-6 * np.fmax(view.values, 0)

        forest = offer(view.structure).forest
        if forest is not None and RULES[view.method].constrained:
            # A poor node is worth keeping for a good branch below it. Its own score breaks ties.
            scores = tree_isotonic(forest, scores, weights, view.active) + 1e-9 * scores
        return scores

    def batch(self, remaining: int, total: int) -> int:
        """Return how many hypotheses to peel before a refit: more, if many are hopeless."""
        if remaining <= _LAST_BATCH:
            return remaining
        if total <= _LARGE:
            return max(math.ceil(remaining / 4), self._hopeless // 2)

        # A refit costs the same however few are left, and by then it has little more to learn.
        share = 0.9 if remaining < total / 200 else 0.5
        return max(math.ceil(remaining * share), int(0.9 * self._hopeless))

    def findings(self, final: View) -> Findings:
        """Return each tested node's local FDR, as a column for the result."""
        local_fdr = np.clip(self.fitted_local_fdr(Evidence(final)), 0, 1)
        local_fdr = np.where(np.isnan(final.values), np.nan, local_fdr)
        return Findings(columns={"local_fdr": local_fdr}, details={})

    def local_fdr(self, view: View) -> Floats:
        """Fit the model, and return each node's chance of being null."""
        return 1 - self.fit(Evidence(view), self._steps)

    def fitted_local_fdr(self, evidence: Evidence) -> Floats:
        """Return each node's chance of being null, under the model as it stands."""
        return 1 - self.prior.posterior(self.signal.ratio(evidence))


@compiled
def _expected_worth(
    cell: Ints,
    posterior: Floats,
    signal_high: Floats,
    null_high: Floats,
    costs: Floats,
    gains: Floats,
) -> tuple[Floats, Floats]:
    """Return each node's score, -cost / (cost + gain), and its weight, cost + gain.

    The cost is what the node is expected to add to the error estimate, and the gain is its chance
    of being a true discovery. The score rises with gain / cost, and the weighted mean of several
    scores is the score of those nodes together.

    `signal_high` is the chance that the p-value is the high one if the node is a signal, by node.
    `null_high` is that for a null. It goes by cell, as `costs` and `gains` do: see `Cells`.
    """
    scores = np.empty(len(cell))
    weights = np.empty(len(cell))
    for node, k in enumerate(cell):
        high = posterior[node] * signal_high[node] + (1 - posterior[node]) * null_high[k]
        cost = costs[0, k] + high * (costs[1, k] - costs[0, k]) + 1e-30  # never 0 / 0
        gain_if_signal = gains[0, k] + signal_high[node] * (gains[1, k] - gains[0, k])

        weights[node] = cost + posterior[node] * gain_if_signal
        scores[node] = -cost / weights[node]
    return scores, weights
