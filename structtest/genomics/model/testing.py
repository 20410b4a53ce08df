"""The one test that serves the data and each resample: a moderated t or F for every feature."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from structtest.genomics.design.units import Design
from structtest.genomics.model.clusters import ClusterSandwich
from structtest.genomics.model.factors import find_factors
from structtest.genomics.model.linear import UNKNOWN, Fit, Regressions, dot
from structtest.genomics.model.moderation import LEAST_SPREAD, VariancePrior, moderated, prior
from structures.arrays import Bools, Floats

_LEAST_OF_FLOOR = 0.01  # counting noise gives less in under 1% of features, even with 2 df
_MODE_STEPS = 10  # each about halves the distance that is left


def normal_scores(p: Floats) -> Floats:
    return np.asarray(-special.ndtri(p.clip(1e-300) / 2))


@dataclass(frozen=True, eq=False)
class Statistics:
    """A row per feature, and NaN where there is no answer."""

    estimate: Floats  # a column per contrast
    error: Floats
    statistic: Floats  # t or F; from here on, a column per test
    df: Floats
    z: Floats  # the p-value as a normal score, with the estimate's sign if there is one
    exact: Floats | None  # the p-values, unless they are those of plain t
    mode: Floats  # of the coefficients, which was taken off

    @cached_property
    def p(self) -> Floats:
        if self.exact is not None:
            return self.exact
        return np.asarray(2 * special.stdtr(self.df, -np.abs(self.statistic)))


@dataclass(frozen=True, eq=False)
class Model:
    design: Design
    features: Regressions
    trend: Floats  # the basis of the prior variance
    follows: Floats | None = None  # how far each feature follows its sample's depth, if relative
    floor: Floats | float = 0.0  # the least that each feature's variance can be
    min_effect: float = 0.0
    pooled: bool = False  # one variance for all groups
    limma: bool = False  # likewise, and no bound on the prior
    factors: int = 0  # hidden ones, to remove
    optimism: float = 1.0  # by which that makes the variances too small
    prior: VariancePrior | None = None  # if it is not to be estimated in each test
    changed: Bools | None = None  # features whose real differences must not sway a resample
    clusters: ClusterSandwich | None = None  # for repeated samples, without hidden factors

    def blind(self, changed: Bools) -> "Model":
        """With a prior that ignores the comparison, and a mode that ignores what has `changed`.

        Permuted differences would otherwise widen the one and drag the other, and so shrink the
        null features' z.
        """
        fit, k = self.fit(self.design.tested), self.design.tested.shape[1]
        variances = fit.of.null[1] / np.where(fit.df > 0, fit.df + k, np.nan)
        known = prior(variances, fit.df + k, self.trend, LEAST_SPREAD)
        return replace(self, prior=known, changed=changed)

    def fit(self, tested: Floats) -> Fit:
        features = self.features
        if self.factors:
            values, found = features.values, (self.trend, self.factors, self.follows, self.optimism)
            if self.changed is not None:  # their effects follow the labels, or would be a factor
                effects = self.changed[:, None] * (features.null[0] @ self.design.tested)
                values = values + effects @ (tested - self.design.tested).T
            scores = find_factors(values, tested, features.nuisance, *found).scores
            features = replace(features, nuisance=np.hstack([features.nuisance, scores]))
        return features.fit(tested)

    def test(self, tested: Floats) -> Statistics:
        """`tested` is the design's columns, or those of a resample."""
        fit, contrasts = self.fit(tested), self.design.contrasts
        pooled = self._moderated(fit.variance, fit.df)
        coefficients, mode = fit.coefficients, np.zeros(tested.shape[1])
        if self.follows is not None:
            spread = pooled[0][:, None] * np.diagonal(fit.covariance, axis1=1, axis2=2)
            if self.changed is not None:
                spread[self.changed] = np.inf
            columns = zip(coefficients.T, spread.T, strict=True)
            mode = np.array([_mode(*x, self.follows) for x in columns])
            coefficients = coefficients - np.outer(self.follows, mode)
        unit = np.einsum("ck,mkl,cl->mc", contrasts, fit.covariance, contrasts)
        unit = np.where(unit < UNKNOWN * np.sum(contrasts**2, axis=1), unit, np.nan)
        estimate = coefficients @ contrasts.T + 0 * unit
        squares = estimate**2 / unit
        clusters = ClusterSandwich.of(fit) if self.clusters and self.factors else self.clusters
        cautious = [
            self._cautious(fit, clusters, contrast, square, pooled)
            for contrast, square in zip(contrasts, squares.T, strict=True)
        ]
        variance, df = np.stack(cautious, axis=2)
        error = np.sqrt(variance * unit)
        if self.design.asked.joint:
            sizes, axes = np.linalg.eigh(fit.covariance)
            useful, along = sizes < UNKNOWN, np.einsum("mk,mkl->ml", coefficients, axes)
            count = np.where(useful.any(axis=1), useful.sum(axis=1), np.nan)
            # F is the squared t of the strongest contrast (Scheffe 1953), so its error counts.
            strongest = np.einsum("mkl,ml->mk", axes, useful * along / sizes)
            between = dot(strongest, coefficients)
            variance, df = self._cautious(fit, clusters, strongest, between, pooled)
            f, df = (between / count / variance)[:, None], df[:, None]
            p = special.fdtrc(count[:, None], df, f)
            return Statistics(estimate, error, f, df, normal_scores(p), p, mode)
        if not self.min_effect:
            return Statistics(estimate, error, t := estimate / error, df, _z(t, df), None, mode)
        # The test of McCarthy and Smyth (2009).
        near, far = ((np.abs(estimate) + x) / error for x in (-self.min_effect, self.min_effect))
        p = (special.stdtr(df, -near) + special.stdtr(df, -far)).clip(max=1)
        t, z = np.sign(estimate) * np.array([near.clip(0), normal_scores(p)])
        return Statistics(estimate, error, t, df, z, p, mode)

    def _moderated(self, variance: Floats, df: Floats, floor_share: Floats | int = 1) -> Floats:
        """Return the variances shrunk towards their trend, and their degrees of freedom."""
        floor = self.floor * floor_share
        # Counts that are all zero where it matters have no variance, and would widen the prior.
        telling = np.where(variance >= _LEAST_OF_FLOOR * floor, variance, np.nan)
        known = self.prior or prior(telling, df, self.trend, LEAST_SPREAD * (not self.limma))
        variance, df = moderated(variance, df, self.trend, known)
        return np.array([np.maximum(self.optimism * variance, floor), df])

    def _cautious(
        self,
        fit: Fit,
        clusters: ClusterSandwich | None,
        contrast: Floats,
        squares: Floats,
        pooled: Floats,
    ) -> Floats:
        """Return the variance that a contrast is tested against, and its degrees of freedom.

        For independent units it is the pooled or the sandwich one, whichever makes t the weaker.
        """
        if self.limma and self.design.exact:  # for pairs, too, the two variances are the same
            return pooled
        if clusters is not None:  # the pooled one would need a subject's samples to be exchangeable
            variance, df = clusters.variance(fit, contrast)
            return self._moderated(variance, df, floor_share=fit.independent_share(contrast))
        shared = len(fit.influence) == 1
        balanced = shared and np.ptp(fit.influence**2) + np.ptp(fit.leverage) < 1e-9
        if self.pooled or self.limma or balanced:  # under balance the two are the same
            return pooled
        own = self._moderated(*fit.sandwich(contrast))
        first, second = (_z(np.sqrt(squares / variance), df) for variance, df in (own, pooled))
        return np.where(first < second, own, pooled)


def _z(t: Floats, df: Floats) -> Floats:
    """The normal score of t, by the series of Hill (1970)."""
    a = np.maximum(df, 1) - 0.5
    b, y = 48 * a * a, a * np.log1p(t * t / df)
    series = ((((-0.4 * y - 3.3) * y - 24) * y - 85.5) / (0.8 * y * y + 100 + b) + y + 3) / b + 1
    return np.asarray(np.copysign(series * np.sqrt(y), t))


def _mode(estimates: Floats, variances: Floats, follows: Floats) -> float:
    """The shift of depth that leaves the most features unchanged, by mean shift from the median.

    Each estimate has its own error as its kernel.
    """
    if not (known := variances < UNKNOWN * np.nanmin(variances, initial=np.inf)).any():
        return 0.0
    follows = follows[known]
    shifts, precision = estimates[known] / follows, follows**2 / variances[known]
    mode = np.median(shifts[follows >= follows.mean() - 1e-9])
    for _ in range(_MODE_STEPS):
        misses = precision * (shifts - mode) ** 2
        weights = np.exp(np.maximum(misses.min() - misses, -80) / 2) * precision
        mode = weights @ shifts / weights.sum()
    return float(mode)
