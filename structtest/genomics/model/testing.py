"""The one test that serves the data and each resample: a moderated t or F for every feature.

In the subscripts of `einsum`, m is a feature, c a contrast, and k and l are tested columns.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from structtest.genomics.design.units import Design
from structtest.genomics.model.clusters import ClusterSandwich
from structtest.genomics.model.factors import find_factors
from structtest.genomics.model.linear import UNKNOWN, Fit, Regressions, dot
from structtest.genomics.model.moderation import (
    LEAST_SPREAD,
    VariancePrior,
    Variances,
    moderated,
    prior,
)
from structures.arrays import Bools, Floats

_LEAST_OF_FLOOR = 0.01  # counting noise gives less in under 1% of features, even with 2 df
_MODE_STEPS = 10  # each about halves the distance that is left


def normal_scores(p: Floats) -> Floats:
    """Return the positive z that has each two-sided p-value."""
    return np.asarray(-special.ndtri(p.clip(1e-300) / 2))


@dataclass(frozen=True, eq=False)
class Statistics:
    """The tests of all features, with NaN where there is no answer.

    Attributes
    ----------
    estimate, error : arrays of shape (features, contrasts)
        Each contrast's estimate, and its standard error.
    statistic, df : arrays of shape (features, tests)
        The moderated t or F, and the degrees of freedom of its error.
    z : array of shape (features, tests)
        The p-value as a normal score, with the estimate's sign if there is one.
    exact : array of shape (features, tests), or None
        The p-values, unless they are those of plain t. A resample needs only z.
    mode : array of shape (tested columns,)
        The typical feature's coefficients, which were taken off the estimates.
    """

    estimate: Floats
    error: Floats
    statistic: Floats
    df: Floats
    z: Floats
    exact: Floats | None
    mode: Floats

    @cached_property
    def p(self) -> Floats:
        """The p-values, of shape (features, tests)."""
        if self.exact is not None:
            return self.exact
        return np.asarray(2 * special.stdtr(self.df, -np.abs(self.statistic)))


@dataclass(frozen=True, eq=False)
class Model:
    """Everything that a test needs but the tested columns, which resampling changes.

    Attributes
    ----------
    design : Design
        The real comparison.
    features : Regressions
        The values, by unit.
    trend : array of shape (features, basis functions)
        The basis in which the log of the prior variance is linear.
    follows : array of shape (features,), optional
        How far each feature follows its sample's depth, if the values are relative.
    floor : float or array of shape (features,)
        The least that each feature's variance can be.
    min_effect : float
        The size that an effect must exceed to count.
    pooled : bool
        Whether one variance serves all groups.
    limma : bool
        Whether to test as limma does: with a pooled variance, and no bound on the prior.
    factors : int
        The number of hidden factors to remove.
    optimism : float
        The factor by which removing them makes the variances too small.
    prior : VariancePrior, optional
        The prior of the variances, if it is not to be estimated in each test.
    changed : array of shape (features,), optional
        The features whose real differences must not sway a resample.
    clusters : ClusterSandwich, optional
        For repeated samples, the sandwich of the design without hidden factors.
    """

    design: Design
    features: Regressions
    trend: Floats
    follows: Floats | None = None
    floor: Floats | float = 0.0
    min_effect: float = 0.0
    pooled: bool = False
    limma: bool = False
    factors: int = 0
    optimism: float = 1.0
    prior: VariancePrior | None = None
    changed: Bools | None = None
    clusters: ClusterSandwich | None = None

    def blind(self, changed: Bools) -> "Model":
        """Return a model whose prior ignores the comparison, and whose mode ignores `changed`.

        Permuted differences would otherwise widen the one and drag the other, and so shrink the
        null features' z.
        """
        fit = self.fit(self.design.tested)
        null_df = fit.df + self.design.tested.shape[1]
        null_variances = fit.regressions.null.squares / np.where(fit.df > 0, null_df, np.nan)
        blind_prior = prior(null_variances, null_df, self.trend, LEAST_SPREAD)
        return replace(self, prior=blind_prior, changed=changed)

    def fit(self, tested: Floats) -> Fit:
        """Regress every feature on the tested columns, allowing for any hidden factors."""
        features = self.features
        if not self.factors:
            return features.fit(tested)

        values = features.values
        if self.changed is not None:
            # Real effects must follow the moved labels, or they would be found as a factor.
            effects = self.changed[:, None] * (features.null.residuals @ self.design.tested)
            values = values + effects @ (tested - self.design.tested).T

        hidden = find_factors(
            values,
            tested,
            features.nuisance,
            trend=self.trend,
            wanted=self.factors,
            follows=self.follows,
            optimism=self.optimism,
        )
        nuisance = np.hstack([features.nuisance, hidden.scores])
        return replace(features, nuisance=nuisance).fit(tested)

    def test(self, tested: Floats) -> Statistics:
        """Test every feature. `tested` is the design's columns, or those of a resample."""
        fit = self.fit(tested)
        pooled = self._moderated(Variances(variance=fit.variance, df=fit.df))
        clusters = self.clusters
        if clusters and self.factors:
            clusters = ClusterSandwich.of(fit)  # the factors differ from one resample to the next

        coefficients = fit.coefficients
        mode: Floats = np.zeros(tested.shape[1])
        if self.follows is not None:
            mode = self._typical_change(fit, pooled, self.follows)
            coefficients = coefficients - np.outer(self.follows, mode)

        tests = self._t_tests(fit, clusters, pooled, coefficients, mode)
        if self.design.asked.joint:
            return self._f_test(fit, clusters, pooled, coefficients, tests)
        if self.min_effect:
            return _treat(tests, self.min_effect)
        return tests

    def _typical_change(self, fit: Fit, pooled: Variances, follows: Floats) -> Floats:
        """Return the mode of each tested column's coefficients, over the features."""
        variances = pooled.variance[:, None] * np.diagonal(fit.covariance, axis1=1, axis2=2)
        if self.changed is not None:
            variances[self.changed] = np.inf

        by_column = zip(fit.coefficients.T, variances.T, strict=True)
        return np.array([_mode(estimates, variance, follows) for estimates, variance in by_column])

    def _t_tests(
        self,
        fit: Fit,
        clusters: ClusterSandwich | None,
        pooled: Variances,
        coefficients: Floats,
        mode: Floats,
    ) -> Statistics:
        """Return the moderated t test of each contrast (Smyth 2004)."""
        contrasts = self.design.contrasts

        # This is each estimate's variance for errors of variance 1, or NaN if gaps leave none.
        unscaled = np.einsum("ck,mkl,cl->mc", contrasts, fit.covariance, contrasts)
        is_estimable = unscaled < UNKNOWN * np.sum(contrasts**2, axis=1)
        unscaled = np.where(is_estimable, unscaled, np.nan)
        estimate = np.where(is_estimable, coefficients @ contrasts.T + 0.0, np.nan)

        squares = estimate**2 / unscaled
        by_contrast = [
            self._cautious(fit, clusters, contrast, square, pooled)
            for contrast, square in zip(contrasts, squares.T, strict=True)
        ]
        variance = np.column_stack([chosen.variance for chosen in by_contrast])
        df = np.column_stack([chosen.df for chosen in by_contrast])

        error = np.sqrt(variance * unscaled)
        t = estimate / error
        return Statistics(
            estimate=estimate, error=error, statistic=t, df=df, z=_z(t, df), exact=None, mode=mode
        )

    def _f_test(
        self,
        fit: Fit,
        clusters: ClusterSandwich | None,
        pooled: Variances,
        coefficients: Floats,
        t_tests: Statistics,
    ) -> Statistics:
        """Return the contrasts' estimates with one moderated F test of them all."""
        # Only the directions that a feature's gaps leave estimable are tested.
        variances, axes = np.linalg.eigh(fit.covariance)
        is_estimable = variances < UNKNOWN
        rank = np.where(is_estimable.any(axis=1), is_estimable.sum(axis=1), np.nan)

        # F is the squared t of the strongest contrast (Scheffe 1953), so its error counts.
        along_axes = np.einsum("mk,mkl->ml", coefficients, axes)
        strongest = np.einsum("mkl,ml->mk", axes, is_estimable * along_axes / variances)
        explained = dot(strongest, coefficients)
        residual = self._cautious(fit, clusters, strongest, explained, pooled)

        f = (explained / rank / residual.variance)[:, None]
        df = residual.df[:, None]
        p = special.fdtrc(rank[:, None], df, f)
        return replace(t_tests, statistic=f, df=df, z=normal_scores(p), exact=p)

    def _moderated(self, raw: Variances, floor_share: Floats | int = 1) -> Variances:
        """Return the variances shrunk towards their trend, and kept above their floor."""
        floor = self.floor * floor_share
        known = self.prior
        if known is None:
            # Counts that are all zero where it matters have no variance, and would widen the prior.
            telling = np.where(raw.variance >= _LEAST_OF_FLOOR * floor, raw.variance, np.nan)
            known = prior(telling, raw.df, self.trend, least=0 if self.limma else LEAST_SPREAD)

        shrunk = moderated(raw.variance, raw.df, self.trend, known)
        return Variances(variance=np.maximum(self.optimism * shrunk.variance, floor), df=shrunk.df)

    def _cautious(
        self,
        fit: Fit,
        clusters: ClusterSandwich | None,
        contrast: Floats,
        squares: Floats,
        pooled: Variances,
    ) -> Variances:
        """Return the variance that a contrast, with these sums of squares, is tested against.

        For independent units it is the pooled or the sandwich one, whichever makes t the weaker.
        """
        if self.limma and self.design.exact:  # for pairs, too, the two variances are the same
            return pooled
        if clusters is not None:  # the pooled one would need a subject's samples to be exchangeable
            clustered = clusters.variance(fit, contrast)
            return self._moderated(clustered, floor_share=fit.independent_share(contrast))
        if self.pooled or self.limma or _is_balanced(fit):
            return pooled

        sandwich = self._moderated(fit.sandwich(contrast))
        sandwich_z = _z(np.sqrt(squares / sandwich.variance), sandwich.df)
        pooled_z = _z(np.sqrt(squares / pooled.variance), pooled.df)
        is_weaker = sandwich_z < pooled_z
        return Variances(
            variance=np.where(is_weaker, sandwich.variance, pooled.variance),
            df=np.where(is_weaker, sandwich.df, pooled.df),
        )


def _is_balanced(fit: Fit) -> bool:
    """Return whether all units count alike, so that the sandwich variance is the pooled one."""
    features_share_weights = len(fit.influence) == 1
    return features_share_weights and bool(np.ptp(fit.influence**2) + np.ptp(fit.leverage) < 1e-9)


def _treat(t_tests: Statistics, min_effect: float) -> Statistics:
    """Return tests that each effect is no larger than `min_effect` (McCarthy and Smyth 2009)."""
    size = np.abs(t_tests.estimate)
    near_t = (size - min_effect) / t_tests.error
    far_t = (size + min_effect) / t_tests.error
    p = (special.stdtr(t_tests.df, -near_t) + special.stdtr(t_tests.df, -far_t)).clip(max=1)

    sign = np.sign(t_tests.estimate)
    return replace(t_tests, statistic=sign * near_t.clip(0), z=sign * normal_scores(p), exact=p)


def _z(t: Floats, df: Floats) -> Floats:
    """Return the normal score of Student's t, by the series of Hill (1970), in his letters."""
    a = np.maximum(df, 1) - 0.5
    b = 48 * a * a
    y = a * np.log1p(t * t / df)
    series = ((((-0.4 * y - 3.3) * y - 24) * y - 85.5) / (0.8 * y * y + 100 + b) + y + 3) / b + 1
    return np.asarray(np.copysign(series * np.sqrt(y), t))


def _mode(estimates: Floats, variances: Floats, follows: Floats) -> float:
    """Return the shift of depth that leaves the most features unchanged.

    It is found by mean shift from the median. Each estimate has its own error as its kernel.
    """
    is_known = variances < UNKNOWN * np.nanmin(variances, initial=np.inf)
    if not is_known.any():
        return 0.0

    # This is the shift that would explain each feature's estimate, and its precision.
    follows = follows[is_known]
    shifts = estimates[is_known] / follows
    precision = follows**2 / variances[is_known]

    mode = np.median(shifts[follows >= follows.mean() - 1e-9])
    for _ in range(_MODE_STEPS):
        squared_z = precision * (shifts - mode) ** 2
        weights = np.exp(np.maximum(squared_z.min() - squared_z, -80) / 2) * precision
        mode = weights @ shifts / weights.sum()
    return float(mode)
