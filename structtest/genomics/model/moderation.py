"""Variances shrunk towards their trend by empirical Bayes (Smyth 2004)."""

import functools

import numpy as np
import pandas as pd
from scipy import special

from structtest.scores.regression import additive_design
from structures.arrays import Floats

FEWEST_TO_POOL = 10  # features, from which a prior can be estimated
_FEATURES_PER_KNOT, _MOST_KNOTS = 50, 4
# The least variance of the log variances, as in DESeq2 (Love, Huber and Anders 2014). Sparse counts
# look more alike than they are, and without it would all be given one variance.
LEAST_SPREAD = 0.25
VariancePrior = tuple[Floats, float]


def trend_basis(values: Floats) -> Floats:
    """A natural spline in the rank of each feature's mean."""
    knots = min(len(values) // _FEATURES_PER_KNOT, _MOST_KNOTS)
    splines = additive_design(pd.DataFrame(np.nanmean(values, axis=1).round(9)), knots)
    return splines.matrix[splines.row]


def prior(variance: Floats, df: Floats, trend: Floats, least: float) -> VariancePrior:
    """Variances whose logarithm is linear in `trend`, and their degrees of freedom, by moments."""
    if not (known := np.isfinite(variance)).all():
        variance, df = variance[known], df[known]
    if len(variance) < FEWEST_TO_POOL:
        return np.full(len(known), 1e-18), 1e-12
    alike = np.ptp(df) == 0
    sizes, which = (df[:1], np.zeros(len(df), int)) if alike else np.unique(df, return_inverse=True)
    bias, noise = special.digamma(sizes / 2) - np.log(sizes / 2), special.zeta(2, sizes / 2)[which]
    logs = np.log(variance.clip(1e-5 * np.median(variance) or 1e-30)) - bias[which]
    # Where gaps leave few degrees of freedom the logarithm is wild, so it counts for less.
    basis = trend if known.all() else trend[known]
    gram = (weighted := basis.T / noise) @ basis + 1e-9 * np.eye(len(basis.T))
    centre = trend @ np.linalg.solve(gram, weighted @ logs)
    squares = (logs - centre[known]) ** 2 * len(logs) / (len(logs) - trend.shape[1])
    half = _inverse_trigamma(max((squares - noise) @ noise**-2 / np.sum(noise**-2), least, 1e-6))
    return np.exp(centre + special.digamma(half) - np.log(half)), 2 * half


def moderated(
    variance: Floats, df: Floats, trend: Floats, known: VariancePrior | None = None
) -> tuple[Floats, Floats]:
    """With their degrees of freedom. The prior is estimated unless it is `known`."""
    centre, weight = known or prior(variance, df, trend, LEAST_SPREAD)
    shrunk = (weight * centre + df * variance) / (weight + df)
    return shrunk, np.minimum(df + weight, df[np.isfinite(variance)].sum())


@functools.lru_cache(8)  # it is often at its bound
def _inverse_trigamma(value: float) -> float:
    """By Newton's method on its reciprocal, which is nearly linear."""
    x = 0.5 + 1 / value
    for _ in range(50):
        trigamma = special.zeta(2, x)
        x += (step := trigamma * (1 - trigamma / value) / (-2 * special.zeta(3, x)))
        if abs(step) < 1e-8 * x:
            break
    return float(x)
