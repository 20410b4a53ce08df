"""AdaPT's two-group model: both the share and the strength of signals vary with covariates."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from structtest.masking.rules import RULES
from structtest.masking.view import View
from structtest.scores.base import Findings, FitFailure, Score
from structtest.scores.evidence import Evidence, cells_for
from structtest.scores.mixture import Mixture
from structtest.scores.priors import LogisticPrior
from structtest.scores.regression import Basis, additive_design, features
from structtest.scores.signals import BetaRegression, NormalRegression, SignalRegression
from structures.arrays import Floats, Ints

_DEGREES = (0, 1, 3, 5, 8)
# A model leaves the race this far, in log likelihood, behind its own family's best or any.
_BEHIND_FAMILY, _BEHIND_ALL = 5, 100


class _Fit(NamedTuple):
    """The winning model at one refit."""

    hidden: int  # how many p-values were still hidden
    signal: SignalRegression
    chance: Floats
    strength: Floats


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
        evidence = Evidence(view)
        scores = {model: model(view) for model in self._rivals}
        merits = {model: model.merit(evidence) for model in self._rivals}
        if not np.isfinite(list(merits.values())).all():
            raise FitFailure("its likelihood is not finite")
        self._best = best = max(merits, key=merits.__getitem__)
        self._rivals = _still_in_the_race(merits)
        self._history.append(_Fit(int(view.hidden.sum()), best.signal, *best.by_line()))
        self.notes = best.notes
        return scores[best]

    def local_fdr(self, view: View) -> Floats:
        """Fit the models, and return each node's chance of being null under the best."""
        self(view)
        return self._best.fitted_local_fdr(Evidence(view))

    def batch(self, remaining: int, total: int) -> int:
        return self._best.batch(remaining, total)

    def findings(self, final: View) -> Findings:
        columns, details = self._best.findings(final)
        one_number = (
            final.signs is None
            and self._frame.shape[1] == 1
            and self._frame.dtypes.iloc[0].kind in "iuf"
        )
        if one_number and not RULES[final.method].rejects_all:
            details["threshold"] = self._threshold(final)
        return columns, details

    def _threshold(self, final: View) -> pd.DataFrame:
        """s(x): under the fit in force at the stop, the level curve of the worst candidate."""
        p, mask = final.values, final.mask
        kept = final.active & mask.hides(p)
        _, signal, chance, strength = [x for x in self._history if x.hidden >= kept.sum()][-1]
        row = signal.strength.design.row

        high_points = cells_for(mask, final.method).high_points

        def worth(masked: Floats, lines: Ints) -> Floats:
            mirrors = mask.mirror(masked)[None] if high_points is None else high_points[:, None]

            def signal_mass(p: Floats) -> Floats:
                statistic = signal.statistic(p.clip(1e-15, 1 - 1e-15))
                return chance[lines] * signal.density(strength[lines], statistic)

            high = signal_mass(mirrors).mean(axis=0)
            return np.asarray(signal_mass(masked) / (1 - chance[lines] + high))

        level = worth(mask.conceal(p[kept]), row[kept]).min(initial=math.inf)
        lines = np.arange(len(chance))
        log_threshold, step = np.full(len(lines), math.log(mask.low) - 32), 16.0
        while step > 1e-4:
            log_threshold += step * (worth(np.exp(log_threshold + step), lines) >= level)
            step /= 2
        x = self._frame.iloc[:, 0]
        table = pd.DataFrame({"x": x, "threshold": np.exp(log_threshold)[row]})
        table = table.dropna().drop_duplicates("x").sort_values("x", ignore_index=True)
        return table.rename_axis(columns=x.name)


class _TwoGroups(Mixture):
    prior: LogisticPrior
    signal: SignalRegression

    def __init__(
        self, family: type[SignalRegression], df: int, design: Basis, weights: Floats
    ) -> None:
        form = f"splines with {df} degrees of freedom" if df else "no covariate effect"
        name = f"a two-group {family.name} model with {form}"
        super().__init__(LogisticPrior(design, weights), family(design, weights), name, (25, 5))
        self._design, self._weights = design, weights

    def merit(self, evidence: Evidence) -> float:
        """Minus half the AIC."""
        likelihood = np.log1p(self.prior.chance * (self.signal.ratio(evidence) - 1))
        return float((likelihood * self._weights).sum() - 2 * self._design.matrix.shape[1])

    def by_line(self) -> tuple[Floats, Floats]:
        """The share and the strength of signals, for each line of the design."""
        chance = 1 / (1 + np.exp(-self.prior.log_odds.linear))
        return chance, self.signal.link(self.signal.strength.linear)

    def fitted_local_fdr(self, evidence: Evidence) -> Floats:
        """f(1 | x) / f(p | x), AdaPT's conservative estimate: the density near 1 counts as null."""
        chance, strength = (values[self._design.row] for values in self.by_line())
        floor = self.signal.density(strength, self.signal.statistic(np.full(1, 0.99)))
        return (1 + chance * (floor - 1)) / (1 + chance * (self.signal.ratio(evidence) - 1))


def _still_in_the_race(merits: dict[_TwoGroups, float]) -> list[_TwoGroups]:
    def bar(model: _TwoGroups) -> float:
        kin = (merit for other, merit in merits.items() if other.signal.name == model.signal.name)
        return max(max(kin) - _BEHIND_FAMILY, max(merits.values()) - _BEHIND_ALL)

    return [model for model, merit in merits.items() if merit > bar(model)]
