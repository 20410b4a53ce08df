"""AdaPT's two-group model: both the share and the strength of signals vary with covariates."""

import math

import numpy as np
import pandas as pd
from scipy import special

from structtest.masking.view import View
from structtest.scores.base import Findings
from structtest.scores.evidence import Evidence
from structtest.scores.mixture import Mixture
from structtest.scores.priors import LogisticPrior
from structtest.scores.regression import additive_design
from structtest.scores.signals import BetaRegression
from structures.arrays import Bools, Floats

_DEGREES = (0, 1, 3, 5, 8)


class BetaMixture(Mixture):
    prior: LogisticPrior
    signal: BetaRegression

    def __init__(self, frame: pd.DataFrame, df: int, tested: Bools) -> None:
        self.design = additive_design(frame, df)
        form = f"splines with {df} degrees of freedom" if df else "no covariate effect"
        parts = LogisticPrior(self.design, tested), BetaRegression(self.design)
        super().__init__(*parts, f"a two-group Beta model with {form}", steps=(20, 8))
        self._frame = frame
        self._fits: list[tuple[int, Floats, Floats]] = []

    @classmethod
    def select(cls, view: View, frame: pd.DataFrame) -> "BetaMixture":
        """The model whose degrees of freedom suit the view best, by an information criterion."""
        evidence = Evidence(view)
        models = [cls(frame, df, evidence.tested) for df in _DEGREES[: 5 if frame.shape[1] else 1]]
        return max(models, key=lambda model: model._merit(evidence))

    def _merit(self, evidence: Evidence) -> float:
        self.fit(evidence, 15)
        likelihood = np.log1p(self.prior.chance * (self.signal.ratio(evidence) - 1)).sum()
        return float(likelihood - 2 * self.design.matrix.shape[1])

    def __call__(self, view: View) -> Floats:
        scores = super().__call__(view)
        fitted = self.prior.log_odds.linear, self.signal.shape.linear
        self._fits.append((int(view.hidden.sum()), *map(special.expit, fitted)))
        return scores

    def _local_fdr(self, evidence: Evidence) -> Floats:
        """f(1 | x) / f(p | x), AdaPT's conservative estimate: all density at 1 counts as null."""
        chance, a = self.prior.chance, special.expit(self.signal.shape.linear)[self.design.row]
        return np.asarray((1 + chance * (a - 1)) / (1 + chance * (self.signal.ratio(evidence) - 1)))

    def findings(self, p: Floats, candidates: Bools) -> Findings:
        columns, details = super().findings(p, candidates)
        one_number = self._frame.shape[1] == 1 and self._frame.dtypes.iloc[0].kind in "iuf"
        if one_number and self._view.method != "star":
            details["threshold"] = self._threshold(p, candidates & self._view.mask.hides(p))
        return columns, details

    def _threshold(self, p: Floats, kept: Bools) -> pd.DataFrame:
        """s(x): under the fit in force at the stop, the level curve of the worst candidate."""
        mask, row = self._view.mask, self.design.row
        _, chance, a = [fit for fit in self._fits if fit[0] >= kept.sum()][-1]

        def worth(masked: Floats, lines: slice | np.ndarray) -> Floats:
            pair = np.clip([masked, mask.mirror(masked)], 1e-15, 1)
            low, high = chance[lines] * a[lines] * pair ** (a[lines] - 1)
            return np.asarray(low / (1 - chance[lines] + high))

        level = worth(mask.conceal(p[kept]), row[kept]).min(initial=math.inf)
        curve = np.zeros(len(chance))
        for value in np.geomspace(1e-15, mask.low, 2000):
            curve[worth(np.full(1, value), slice(None)) >= level] = value
        x = self._frame.iloc[:, 0]
        table = pd.DataFrame({"x": x, "threshold": curve[row]}).dropna().drop_duplicates("x")
        return table.sort_values("x", ignore_index=True).rename_axis(columns=x.name)
