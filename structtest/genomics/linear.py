"""A linear model for every feature at once, and moderated variances (Smyth 2004)."""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from structures.arrays import Floats, Ints

_FEWEST_TO_MODERATE = 10  # features for each column of the trend
_CELLS_AT_ONCE = 4_000_000  # of the per-feature matrices that weights and gaps need
_RIDGE = 1e-11  # gives what cannot be estimated a variance near its inverse
UNKNOWN = 1e-4 / _RIDGE  # a variance from which nothing is known


class Fit(NamedTuple):
    """By feature, for the tested columns."""

    coefficients: Floats
    covariance: Floats  # for errors of variance 1
    within: Floats  # the part of that which comes from within subjects
    squares: Floats  # of the residuals
    df: Floats

    @property
    def variance(self) -> Floats:
        return self.squares / np.where(self.df > 0, self.df, np.nan)


class Subjects(NamedTuple):
    codes: Ints  # of each column of the values
    ratio: Floats  # by feature, their variance over the errors'; infinite makes them blocks


def fit(
    values: Floats,
    tested: Floats,
    nuisance: Floats,
    weights: Floats | None = None,
    subjects: Subjects | None = None,
) -> Fit:
    """Least squares for each row of `values`. A missing value leaves out its unit there."""
    x, k, m = np.hstack([nuisance, tested]), tested.shape[1], len(values)
    basis, triangle = np.linalg.qr(x)
    centred = values - np.fmax.reduce(values, axis=1)[:, None]  # keeps the squares accurate
    along, inverse = centred @ basis, np.linalg.inv(triangle[-k:, -k:])
    squares = np.einsum("ij,ij->i", centred, centred) - np.einsum("ij,ij->i", along, along)
    covariance, df = np.tile(inverse @ inverse.T, (m, 1, 1)), np.full(m, len(x) - len(x.T), float)
    whole = Fit(along[:, -k:] @ inverse.T, covariance, covariance.copy(), squares.clip(0), df)
    own = np.flatnonzero(np.isnan(squares) | (weights is not None or subjects is not None))
    step = _CELLS_AT_ONCE // x.size + 1
    for rows in (own[start : start + step] for start in range(0, len(own), step)):
        seen = ~np.isnan(centred[rows]) * (1.0 if weights is None else np.nan_to_num(weights[rows]))
        people = subjects and Subjects(subjects.codes, subjects.ratio[rows])
        part = _weighted(np.nan_to_num(centred[rows]), x, k, seen, people)
        for column, numbers in zip(whole, part, strict=True):
            column[rows] = numbers
    return whole


def _weighted(y: Floats, x: Floats, k: int, weights: Floats, subjects: Subjects | None) -> Fit:
    """Generalised least squares, in which each subject adds one effect to all its units."""
    both = np.concatenate([np.broadcast_to(x, (len(y), *x.shape)), y[:, :, None]], axis=2)
    weighted, df = both * weights[:, :, None], 1.0 * np.count_nonzero(weights, axis=1)
    gram = inner = weighted.mT @ both
    if subjects:
        members = np.eye(subjects.codes.max() + 1)[subjects.codes].T
        sums, sizes = members @ weighted, (weights @ members.T).clip(1e-300)
        means = sums / sizes[:, :, None]
        inner = gram - means.mT @ sums
        gram = inner + means.mT @ (sums / (1 + subjects.ratio[:, None] * sizes)[:, :, None])
        df -= np.isinf(subjects.ratio) * np.sum(sizes > 1e-300, axis=1)
    inverse = np.linalg.inv(gram[:, :-1, :-1] + _RIDGE * np.eye(len(x.T)))
    coefficients = inverse @ gram[:, :-1, -1:]
    squares = gram[:, -1, -1] - (gram[:, -1:, :-1] @ coefficients)[:, 0, 0]
    df -= np.rint(len(x.T) - _RIDGE * np.trace(inverse, axis1=1, axis2=2))
    covariance = inverse[:, -k:, -k:]
    within = inverse[:, -k:] @ inner[:, :-1, :-1] @ inverse[:, :, -k:] if subjects else covariance
    return Fit(coefficients[:, -k:, 0], covariance, within, squares.clip(0), df)


def totals(values: Floats, codes: Ints) -> Floats:
    """Of the columns with each code."""
    members = sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))
    return np.asarray(values @ members)


def prior(variance: Floats, df: Floats, trend: Floats) -> tuple[Floats, float]:
    """Variances to shrink towards, and their degrees of freedom, by moments.

    Their logarithm is linear in the columns of `trend`.
    """
    known = np.isfinite(variance)
    floor = 1e-5 * (np.median(variance[known]) if known.any() else 0) or 1e-30
    if known.sum() < _FEWEST_TO_MODERATE * trend.shape[1]:
        return np.full(len(variance), floor), 1e-12
    sizes, which = np.unique(df[known] / 2, return_inverse=True)
    logs = np.log(variance[known].clip(floor)) - (special.digamma(sizes) - np.log(sizes))[which]
    # Where gaps leave few degrees of freedom the logarithm is wild, so it counts for less.
    basis, noise = trend[known], special.zeta(2, sizes)[which]
    centre = trend @ np.linalg.lstsq(basis.T / noise @ basis, basis.T @ (logs / noise))[0]
    squares = (logs - centre[known]) ** 2 * len(logs) / (len(logs) - trend.shape[1])
    half = _inverse_trigamma(max(np.average(squares - noise, weights=noise**-2), 1e-6))
    return np.exp(centre + special.digamma(half) - np.log(half)), 2 * half


def moderated(variance: Floats, df: Floats, trend: Floats) -> tuple[Floats, Floats]:
    """Variances shrunk towards their prior, and their degrees of freedom."""
    centre, weight = prior(variance, df, trend)
    shrunk = (weight * centre + df * variance) / (weight + df)
    return shrunk, np.minimum(df + weight, df[np.isfinite(variance)].sum())


def _inverse_trigamma(value: float) -> float:
    """By Newton's method on its reciprocal, which is nearly linear."""
    x = 0.5 + 1 / value
    for _ in range(50):
        trigamma = special.zeta(2, x)
        x += (step := trigamma * (1 - trigamma / value) / (-2 * special.zeta(3, x)))
        if abs(step) < 1e-8 * x:
            break
    return float(x)
