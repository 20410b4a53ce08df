"""Variances shrunk towards their trend by empirical Bayes (Smyth 2004).

Each feature's true variance is taken to come from a scaled inverse chi-square prior, with the scale
s0^2 and d0 degrees of freedom. Its estimate s^2 has d degrees of freedom.
"""

import functools
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from structtest.scores.regression import additive_design
from structures.arrays import Floats

FEWEST_TO_POOL = 10  # features, from which a prior can be estimated
_FEATURES_PER_KNOT = 50
_MOST_KNOTS = 4
# The least variance of the log variances, as in DESeq2 (Love, Huber and Anders 2014). Sparse counts
# look more alike than they are, and without it would all be given one variance.
LEAST_SPREAD = 0.25


class VariancePrior(NamedTuple):
    """The prior of the variances, which limma calls `s2.prior` and `df.prior`."""

    variance: Floats  # s0^2, for each feature
    df: float  # d0


class Variances(NamedTuple):
    """An estimate of each feature's error variance, with its degrees of freedom."""

    variance: Floats
    df: Floats


def trend_basis(values: Floats) -> Floats:
    """Return a natural spline basis in the rank of each feature's mean, with a row per feature."""
    knots = min(len(values) // _FEATURES_PER_KNOT, _MOST_KNOTS)
    means = np.nanmean(values, axis=1).round(9)
    splines = additive_design(pd.DataFrame(means), knots)
    return splines.matrix[splines.row]


def prior(variance: Floats, df: Floats, trend: Floats, least: float) -> VariancePrior:
    """Estimate the prior from the moments of the log variances, as limma's `fitFDist` does.

    The logarithm of s0^2 is linear in the columns of `trend`. The true log variances are taken to
    have a variance of at least `least` about that. A NaN in `variance` is left out.
    """
    is_known = np.isfinite(variance)
    basis = trend
    if not is_known.all():
        variance = variance[is_known]
        df = df[is_known]
        basis = trend[is_known]
    if len(variance) < FEWEST_TO_POOL:
        return VariancePrior(variance=np.full(len(is_known), 1e-18), df=1e-12)  # of no weight

    bias, noise = _log_chi_square_moments(df)
    least_variance = 1e-5 * np.median(variance) or 1e-30  # a zero has no logarithm
    logs = np.log(variance.clip(least_variance)) - bias

    # Where gaps leave few degrees of freedom the logarithm is wild, so it counts for less.
    weighted = basis.T / noise
    gram = weighted @ basis + 1e-9 * np.eye(basis.shape[1])
    centre = trend @ np.linalg.solve(gram, weighted @ logs)

    # The scatter about the trend, beyond that of sampling, estimates trigamma(d0 / 2).
    squares = (logs - centre[is_known]) ** 2 * len(logs) / (len(logs) - trend.shape[1])
    excess = (squares - noise) @ noise**-2 / np.sum(noise**-2)
    half_df = _inverse_trigamma(max(excess, least, 1e-6))

    prior_variance = np.exp(centre + special.digamma(half_df) - np.log(half_df))
    return VariancePrior(variance=prior_variance, df=2 * half_df)


def moderated(
    variance: Floats, df: Floats, trend: Floats, known: VariancePrior | None = None
) -> Variances:
    """Return the posterior variances (d0 s0^2 + d s^2) / (d0 + d), as limma's `squeezeVar` does.

    The prior is estimated unless it is `known`.
    """
    fitted = known or prior(variance, df, trend, LEAST_SPREAD)
    posterior = (fitted.df * fitted.variance + df * variance) / (fitted.df + df)

    # The prior cannot lend more degrees of freedom than all the features have together.
    pooled_df = df[np.isfinite(variance)].sum()
    return Variances(variance=posterior, df=np.minimum(df + fitted.df, pooled_df))


def _log_chi_square_moments(df: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the variance of log(X / d), where X is chi-square on each d of `df`."""
    # The special functions are slow, and few of the degrees of freedom differ.
    if np.ptp(df) == 0:
        distinct = df[:1]
        places = np.zeros(len(df), int)
    else:
        distinct, places = np.unique(df, return_inverse=True)

    mean = special.digamma(distinct / 2) - np.log(distinct / 2)
    variance = special.zeta(2, distinct / 2)  # the trigamma function
    return mean[places], variance[places]


@functools.lru_cache(8)  # the value is often at its bound
def _inverse_trigamma(value: float) -> float:
    """Solve trigamma(x) = value by Newton's method on the reciprocal, which is nearly linear."""
    root = 0.5 + 1 / value
    for _ in range(50):
        trigamma = special.zeta(2, root)
        derivative = -2 * special.zeta(3, root)
        step = trigamma * (1 - trigamma / value) / derivative
        root += step
        if abs(step) < 1e-8 * root:
            break
    return float(root)
