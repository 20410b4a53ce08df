"""Hidden factors, found where no signal can be and then traced into the comparison.

The residuals give each feature's loadings. How the factors differ between the groups is the slope
of the features' estimates on those loadings, fitted so that real differences count as outliers
(Wang, Zhao, Hastie and Owen 2017).
"""

from typing import NamedTuple

import numpy as np

from structtest.genomics.model.moderation import moderated
from structures.arrays import Floats

# How many factors are taken.
_FEATURES_PER_FACTOR = 25  # with fewer, a few real differences could pass for a factor
_DF_PER_FACTOR = 3  # leaves two thirds of the degrees of freedom to the error
_MOST_FACTORS = 30
_ABOVE_NOISE = 1.05  # times the largest eigenvalue that independent features would give

# The mixture in the robust regression.
_SIGNAL_Z = 3.0  # of a real difference
_LEAST_SIGNAL_SHARE = 0.25
_EM_STEPS = 8
_TEMPERING = 2  # features err together, so each counts for half against a randomised design

# The cross-validation of the factors.
_FOLDS = 6
_FEW_DF = 20  # with more degrees of freedom, every other fold is enough
_MOST_DF_TO_VALIDATE = 120  # beyond this there is little optimism


class Hidden(NamedTuple):
    """The hidden factors of a study."""

    scores: Floats  # of shape (units, factors)
    optimism: float  # how far the residual variances understate the errors
    shares: Floats  # of the residual variance, for each factor


def find_factors(
    values: Floats,
    tested: Floats,
    nuisance: Floats,
    trend: Floats,
    wanted: int | None,
    follows: Floats | None,
    optimism: float | None = None,
) -> Hidden:
    """Estimate the hidden factors from the features that have no gaps.

    Parameters
    ----------
    values : array of shape (features, units)
        The values that are tested.
    tested, nuisance : arrays with a row per unit
        The two parts of the model.
    trend : array with a row per feature
        The basis of the prior variance.
    wanted : int or None
        The number of factors, or None to choose it.
    follows : array of shape (features,), or None
        For relative values, how far each feature follows its sample's depth.
    optimism : float, optional
        By default it is estimated by cross-validation.
    """
    unit_count, tested_count = tested.shape
    no_factors = Hidden(scores=np.empty((unit_count, 0)), optimism=1.0, shares=np.empty(0))
    is_complete = ~np.isnan(values.sum(axis=1))
    if is_complete.sum() < _FEATURES_PER_FACTOR:
        return no_factors
    trend = trend[is_complete]

    # In this basis the first coordinates hold the comparison, and the others only noise.
    full_basis = np.linalg.qr(np.hstack([nuisance, tested]), "complete").Q
    basis = full_basis[:, nuisance.shape[1] :]
    rotated = values[is_complete] @ basis
    estimates = rotated[:, :tested_count]
    noise = rotated[:, tested_count:]
    df = noise.shape[1]

    # The factors are the principal components of the standardised noise.
    deviation = _moderated_deviation(np.sum(noise**2, axis=1), df, trend)
    residuals = noise / deviation
    gram = residuals.T @ residuals / len(residuals)
    eigenvalues, axes = _principal_axes(gram)
    count = _factor_count(eigenvalues, len(residuals)) if wanted is None else wanted
    if not count:
        return no_factors
    loadings = residuals @ axes[:, :count]

    optimism = optimism or _optimism(gram, count)
    unexplained = (np.sum(residuals**2, axis=1) - np.sum(loadings**2, axis=1)).clip(0)
    error = _moderated_deviation(unexplained, df - count, trend) * np.sqrt(optimism)

    predictors = loadings
    penalties = np.full(count, float(_TEMPERING * df))
    slopes = np.zeros((tested_count, count))
    if follows is not None:
        # Depth is one more predictor. It is not penalised, and starts at the median change.
        predictors = np.hstack([loadings, follows[is_complete, None] / deviation])
        penalties = np.append(penalties, 1e-9)
        slopes = np.column_stack([slopes, np.median(estimates, axis=0)])

    predictors = predictors / error
    responses = estimates / deviation / error
    for column, response in enumerate(responses.T):
        slopes[column] = _robust_slopes(predictors, response, penalties, start=slopes[column])

    return Hidden(
        scores=basis @ np.vstack([slopes[:, :count], axes[:, :count]]),
        optimism=optimism,
        shares=eigenvalues[:count] / eigenvalues.sum(),
    )


def _moderated_deviation(squares: Floats, df: int, trend: Floats) -> Floats:
    """Return, as a column, the moderated standard deviations from these sums of squares."""
    shrunk = moderated(squares / df, np.full(len(squares), float(df)), trend)
    return np.asarray(np.sqrt(shrunk.variance)[:, None])


def _principal_axes(gram: Floats) -> tuple[Floats, Floats]:
    """Return the eigenvalues and eigenvectors of a Gram matrix, the largest first."""
    eigenvalues, axes = np.linalg.eigh(gram)
    return eigenvalues[::-1], axes[:, ::-1]


def _factor_count(eigenvalues: Floats, features: int) -> int:
    """Count the eigenvalues above the Marchenko-Pastur edge: parallel analysis, in closed form."""
    df = len(eigenvalues)
    edge = _ABOVE_NOISE * (1 + np.sqrt(df / features)) ** 2

    # Each is judged against the mean of itself and all smaller ones, until one fails.
    noise_levels = np.cumsum(eigenvalues[::-1])[::-1] / np.arange(df, 0, -1)
    stands_out = eigenvalues > edge * noise_levels
    count = int(np.argmin(np.append(stands_out, False)))
    return min(count, df // _DF_PER_FACTOR, features // _FEATURES_PER_FACTOR, _MOST_FACTORS)


def _robust_slopes(
    predictors: Floats, response: Floats, penalties: Floats, start: Floats
) -> Floats:
    """Return ridge slopes on the features that look null, by EM for a mixture with real effects.

    A null feature's residual is standard normal, and another's is shifted by `_SIGNAL_Z` either
    way. Starting from no confounding keeps real differences that follow a factor from being
    absorbed.
    """
    slopes = start
    signal_share = _LEAST_SIGNAL_SHARE
    for _ in range(_EM_STEPS):
        distances = np.minimum(np.abs(response - predictors @ slopes), 8)
        prior_odds = signal_share / (1 - signal_share)
        odds = prior_odds * np.cosh(_SIGNAL_Z * distances) * np.exp(-(_SIGNAL_Z**2) / 2)
        null_probability = 1 / (1 + odds)

        signal_share = float(np.clip(1 - null_probability.mean(), _LEAST_SIGNAL_SHARE, 0.5))
        weighted = predictors.T * null_probability
        slopes = np.linalg.solve(weighted @ predictors + np.diag(penalties), weighted @ response)
    return np.asarray(slopes)


def _optimism(gram: Floats, count: int) -> float:
    """Return how much worse the factors explain a new direction than those that they came from.

    Some of the residual directions are held out in turn, and regressed on the others' factors.
    """
    df = len(gram)
    if not count or df > _MOST_DF_TO_VALIDATE:
        return 1.0

    ratios = []
    stride = 2 if df > _FEW_DF else 1
    for fold in range(0, min(_FOLDS, df), stride):
        is_held_out = np.arange(df) % _FOLDS == fold
        if df - is_held_out.sum() <= count:
            return 1.0

        eigenvalues, axes = _principal_axes(gram[~is_held_out][:, ~is_held_out])
        covariances = gram[is_held_out][:, ~is_held_out] @ axes[:, :count]
        slopes = covariances / eigenvalues[:count]
        unexplained = np.diag(gram)[is_held_out] - np.sum(covariances * slopes, axis=1)

        # The loadings are noisy too, which a prediction pays for by its squared slopes.
        held_out_variance = unexplained / (1 + np.sum(slopes**2, axis=1))
        ratios.extend(held_out_variance / eigenvalues[count:].mean())
    return max(float(np.mean(ratios)), 1.0)
