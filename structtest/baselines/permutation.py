"""Tests of sets of features, from resampled z statistics.

In every array `z` or `scores`, the first row is the data and each other row is a resample. `z` has
a column for each feature, and `scores` one for each set. `members` is a sparse matrix of shape
(sets, features), with 1 where a set holds a feature.
"""

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from structures.arrays import Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_TIE = 1e-4  # statistics this close are equal but for rounding
_N_RANKS = 40  # spaced evenly in the logarithm, as neighbouring large ranks say the same
_TINY = 1e-9  # keeps a divisor above 0 when all resamples agree


def set_scores(members: "csr_array", z: Floats, signed: bool, possible_bias: float) -> Floats:
    """Return each set's score in the data and in each resample.

    The score is the larger normal score of the set's sum of z, in either direction, and of its sum
    of their squares. If the z are not `signed`, only the squares count. The data are standardised
    together with the resamples, so that all stay exchangeable.

    The data's z may all be off by an amount between 0 and `possible_bias`. A large set would add
    that up, so as much of it as would explain the set's mean is taken off.
    """
    sums = (members @ z.T).T
    sums_of_squares = (members @ (z**2).T).T

    if signed:
        sizes = np.diff(members.indptr)
        shift = np.clip(sums[0] / sizes, min(0, possible_bias), max(0, possible_bias))
        # These are the sums of (z - shift)^2 and of z - shift, in the data alone.
        sums_of_squares[0] = sums_of_squares[0] - shift * (2 * sums[0] - sizes * shift)
        sums[0] = sums[0] - sizes * shift

    # The cube root of a chi-square is nearly normal (Wilson and Hilferty 1931).
    roots = np.cbrt(sums_of_squares)
    scores = _standardised(roots - roots.mean(axis=0))
    if signed:
        return np.maximum(scores, np.abs(_standardised(sums)))
    return scores


def _standardised(deviations: Floats) -> Floats:
    """Return each column divided by its root mean square."""
    spread = np.sqrt(np.mean(deviations**2, axis=0))
    return np.asarray(deviations / (spread + _TINY))


def against_the_others(score: Floats, n: int) -> Floats:
    """Return what a score that was standardised among n rows would be among the other n - 1.

    A large value inflates the spread that it is divided by, so among n it cannot exceed sqrt(n).
    """
    others_sum_of_squares = np.maximum(n - score.astype(float) ** 2, 1e-3)
    return np.asarray(score * np.sqrt((n - 1) / others_sum_of_squares))


def set_pvalues(scores: Floats) -> Floats:
    """Return each set's p-value from the normal tail, or the resamples' tail if that is heavier."""
    observed = scores[0]

    # The scores of all sets are on one scale, so their resamples are pooled.
    pooled = np.sort(scores[1:], axis=None)
    resampled_tail = 1 - np.searchsorted(pooled, observed - _TIE) / len(pooled)

    # A score is the largest of three: the sum upwards, the sum downwards, and the squares.
    normal_tail = 3 * special.ndtr(-observed.astype(float))
    return np.asarray(np.maximum(resampled_tail, normal_tail).clip(max=1))


def step_down(scores: Floats) -> Floats:
    """Return p-values adjusted for the FWER by step-down max-T (Westfall and Young 1993).

    Each set's score is compared with the largest, in each row, among it and the weaker sets.
    """
    weakest_first = np.argsort(scores[0])
    largest_so_far = np.maximum.accumulate(scores[:, weakest_first], axis=1)
    share_as_large = np.mean(largest_so_far >= scores[0, weakest_first] - _TIE, axis=0)

    # A set cannot be rejected before the stronger ones are.
    adjusted = np.empty(scores.shape[1])
    adjusted[weakest_first] = np.maximum.accumulate(share_as_large[::-1])[::-1]
    return adjusted


def lower_bounds(members: "csr_array", z: Floats, level: float) -> Ints:
    """Return a least number of non-null members for each set, which all hold with 1 - `level`.

    If the k-th largest null |z| is under a threshold t_k for every k, then at most k - 1 of the
    features above t_k are null (Blanchard, Neuvial and Roquain 2020).
    """
    n_resamples = len(z) - 1
    n_may_cross = math.floor((level + 1e-12) * (n_resamples + 1))  # the addition undoes rounding
    if n_may_cross < 1 or n_resamples < 3:
        return np.zeros(members.shape[0], np.intp)

    largest_rank = max(z.shape[1] // 5, 1)
    ranks = np.unique(np.geomspace(1, largest_rank, _N_RANKS).round().astype(np.intp))
    thresholds = _rank_thresholds(z[1:], ranks, n_may_cross)

    is_above = np.abs(z[0])[:, None] > thresholds  # (features, ranks)
    n_above = members @ is_above.astype(float)  # (sets, ranks)
    return np.asarray((n_above - ranks + 1).max(axis=1).clip(0), np.intp)


def _rank_thresholds(resampled_z: Floats, ranks: Ints, n_may_cross: int) -> Floats:
    """Return a threshold for the k-th largest |z|, for each k of `ranks`.

    Each is that rank's mean over the resamples, plus one common number of its standard deviations.
    The number is the `n_may_cross`-th largest that a resample needs to stay under all thresholds.
    """
    n = len(resampled_z)
    descending = -np.sort(-np.abs(resampled_z), axis=1)
    curves = descending[:, ranks - 1].astype(float)  # (resamples, ranks)
    centre = curves.mean(axis=0)
    spread = curves.std(axis=0) + _TINY

    # Each resample is judged by the others alone, as the data will be.
    among_all = (curves - centre) / spread
    among_others = among_all * np.sqrt(n / np.maximum(n - 1 - among_all**2, _TINY))

    n_deviations = np.sort(among_others.max(axis=1))[-n_may_cross]
    return np.asarray(centre + spread * n_deviations + _TIE)
