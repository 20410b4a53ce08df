"""AdaPT's two-group model: both the share and the strength of signals vary with covariates.

The model is that of Lei and Fithian (2018), with splines for both. A "line" is a distinct row of
the design, which all nodes with the same covariates share: see `regression.Basis`.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from structtest.masking.rules import RULES
from structtest.masking.view import View
from structtest.scores.base import Findings, FitFailure, Score
from structtest.scores.evidence import Evidence, cells_for
from structtest.scores.mixture import Mixture, Steps
from structtest.scores.priors import LogisticPrior
from structtest.scores.regression import Basis, additive_design, features
from structtest.scores.signals import BetaRegression, NormalRegression, SignalRegression
from structures.arrays import Floats, Ints

_DEGREES = (0, 1, 3, 5, 8)  # of freedom, of the splines that are tried
_STEPS = Steps(first=25, refit=5)

# A model leaves the race this far, in log likelihood, behind its own family's best or any.
_BEHIND_FAMILY = 5
_BEHIND_ALL = 100

# The threshold is found by bisection in log p, over this range below the mask's edge.
_LOG_RANGE = 32
_LOG_TOLERANCE = 1e-4


class _Fit(NamedTuple):
    """The winning model at one refit."""

    hidden: int  # how many p-values were still hidden
    signal: SignalRegression
    chance: Floats  # of being a signal, by line
    strength: Floats  # the parameter of the signals' density, by line


class CovariateModel(Score):
    """Beta and normal two-group models of several complexities; the best AIC steers each batch.

    The first view says little about the family, which shows in how many p-values are near 1, so
    close rivals are refitted side by side as p-values are revealed.
    """

    def __init__(self, view: View) -> None:
        self._frame = features(view)
        weights = 1.0 * ~np.isnan(view.values)
        degrees = _DEGREES if self._frame.shape[1] else (0,)
        designs = {df: additive_design(self._frame, df) for df in degrees}
        self._rivals = [
            _TwoGroups(family, df, design, weights)
            for family in (BetaRegression, NormalRegression)
            for df, design in designs.items()
        ]
        self._history: list[_Fit] = []

    def __call__(self, view: View) -> Floats:
        """Refit every model that is still in the race, and return the scores of the best."""
        evidence = Evidence(view)
        scores = {model: model(view) for model in self._rivals}
        merits = {model: model.merit(evidence) for model in self._rivals}
        if not np.isfinite(list(merits.values())).all():
            raise FitFailure("its likelihood is not finite")

        best = max(merits, key=merits.__getitem__)
        self._best = best
        self._rivals = _still_in_the_race(merits)
        self.notes = best.notes

        fit = _Fit(
            hidden=int(view.hidden.sum()),
            signal=best.signal,
            chance=best.chance_by_line(),
            strength=best.strength_by_line(),
        )
        self._history.append(fit)
        return scores[best]

    def local_fdr(self, view: View) -> Floats:
        """Fit the models, and return each node's chance of being null under the best."""
        self(view)
        return self._best.fitted_local_fdr(Evidence(view))

    def batch(self, remaining: int, total: int) -> int:
        """Return the size of batch that the best model asks for."""
        return self._best.batch(remaining, total)

    def findings(self, final: View) -> Findings:
        """Return the local FDRs, and for a single numeric covariate the rejection threshold."""
        findings = self._best.findings(final)
        has_one_number = (
            final.signs is None
            and self._frame.shape[1] == 1
            and self._frame.dtypes.iloc[0].kind in "iuf"
        )
        if has_one_number and not RULES[final.method].rejects_all:
            findings.details["threshold"] = self._threshold(final)
        return findings

    def _threshold(self, final: View) -> pd.DataFrame:
        """Return AdaPT's threshold s(x) at each value of the covariate.

        Under the fit that was in force at the stop, it is the level curve of the worst candidate.
        """
        mask = final.mask
        is_candidate = final.active & mask.hides(final.values)
        fit = [fit for fit in self._history if fit.hidden >= is_candidate.sum()][-1]
        line_of_node = fit.signal.strength.design.row

        masked = mask.conceal(final.values[is_candidate])
        level = _worth(fit, final, masked, line_of_node[is_candidate]).min(initial=math.inf)

        # Worth falls as p rises, so bisection finds where each line crosses the level.
        lines = np.arange(len(fit.chance))
        log_threshold = np.full(len(lines), math.log(mask.low) - _LOG_RANGE)
        step = _LOG_RANGE / 2
        while step > _LOG_TOLERANCE:
            is_above = _worth(fit, final, np.exp(log_threshold + step), lines) >= level
            log_threshold += step * is_above
            step /= 2

        covariate = self._frame.iloc[:, 0]
        table = pd.DataFrame({"x": covariate, "threshold": np.exp(log_threshold)[line_of_node]})
        table = table.dropna().drop_duplicates("x").sort_values("x", ignore_index=True)
        return table.rename_axis(columns=covariate.name)


def _worth(fit: _Fit, view: View, masked: Floats, lines: Ints) -> Floats:
    """Return the signals' density at each masked value, over the whole density at its mirror."""
    chance = fit.chance[lines]

    def signal_density(p: Floats) -> Floats:
        statistic = fit.signal.statistic(p.clip(1e-15, 1 - 1e-15))
        return chance * fit.signal.density(fit.strength[lines], statistic)

    high_points = cells_for(view.mask, view.method).high_points
    mirrors = view.mask.mirror(masked)[None] if high_points is None else high_points[:, None]
    density_at_mirror = 1 - chance + signal_density(mirrors).mean(axis=0)
    return np.asarray(signal_density(masked) / density_at_mirror)


class _TwoGroups(Mixture):
    """One rival: a family of densities, with splines of `df` degrees of freedom."""

    prior: LogisticPrior
    signal: SignalRegression

    def __init__(
        self, family: type[SignalRegression], df: int, design: Basis, weights: Floats
    ) -> None:
        form = f"splines with {df} degrees of freedom" if df else "no covariate effect"
        super().__init__(
            prior=LogisticPrior(design, weights),
            signal=family(design, weights),
            name=f"a two-group {family.name} model with {form}",
            steps=_STEPS,
        )
        self._design = design
        self._weights = weights

    def merit(self, evidence: Evidence) -> float:
        """Return minus half the AIC: the log likelihood, less the number of parameters."""
        log_likelihoods = np.log1p(self.prior.chance * (self.signal.ratio(evidence) - 1))
        parameters = 2 * self._design.matrix.shape[1]  # for the share, and for the strength
        return float((log_likelihoods * self._weights).sum() - parameters)

    def chance_by_line(self) -> Floats:
        """Return the share of signals, for each line of the design."""
        return np.asarray(1 / (1 + np.exp(-self.prior.log_odds.linear)))

    def strength_by_line(self) -> Floats:
        """Return the parameter of the signals' density, for each line of the design."""
        return self.signal.link(self.signal.strength.linear)

    def fitted_local_fdr(self, evidence: Evidence) -> Floats:
        """Return AdaPT's cautious estimate f(1 | x) / f(p | x): the density near 1 is all null."""
        chance = self.chance_by_line()[self._design.row]
        strength = self.strength_by_line()[self._design.row]
        ratio_near_one = self.signal.density(strength, self.signal.statistic(np.full(1, 0.99)))

        density_near_one = 1 + chance * (ratio_near_one - 1)
        density = 1 + chance * (self.signal.ratio(evidence) - 1)
        return np.asarray(density_near_one / density)


def _still_in_the_race(merits: dict[_TwoGroups, float]) -> list[_TwoGroups]:
    """Return the models that are near enough to the best to be worth another refit."""
    best = max(merits.values())
    kept = []
    for model, merit in merits.items():
        family = [other for other in merits if other.signal.name == model.signal.name]
        best_of_family = max(merits[other] for other in family)
        if merit > max(best_of_family - _BEHIND_FAMILY, best - _BEHIND_ALL):
            kept.append(model)
    return kept
