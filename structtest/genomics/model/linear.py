"""Generalised least squares for every feature at once.

Arrays have a row per feature, or one row that serves them all, and the units lie along the last
axis. What does not depend on the tested columns is computed once, so that resampling is quick.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from structtest.genomics.model.moderation import FEWEST_TO_POOL
from structures.arrays import Floats, Ints

_RIDGE = 1e-11  # gives what cannot be estimated a variance near its inverse
_FEATURES_OF_BELIEF = (
    20  # in units that vary alike, so that a few features cannot cost them their df
)
UNKNOWN = 1e-4 / _RIDGE  # a variance from which nothing is known


def totals(values: Floats, codes: Ints) -> Floats:
    """Of the columns with each code."""
    order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
    return np.asarray(np.add.reduceat(values[..., order], np.cumsum(sizes) - sizes, axis=-1))


def dot(a: Floats, b: Floats) -> Floats:
    """Of each feature's two rows."""
    return np.asarray(a @ b[0] if len(b) == 1 else np.einsum("mn,mn->m", a, b))


def _inverse(gram: Floats) -> tuple[Floats, Floats]:
    """With its rank."""
    inverse = np.linalg.inv(gram + _RIDGE * np.eye(size := gram.shape[-1]))
    return inverse, np.rint(size - _RIDGE * np.trace(inverse, axis1=1, axis2=2))


def satterthwaite_share(squares: Floats, expected: Floats, spread: Floats) -> Floats:
    """Return the share of a sum of squares' degrees of freedom that unequal variances leave.

    Each column is a unit or a subject. If all varied alike, its `squares` would have a mean in
    proportion to `expected`, and a variance in proportion to `spread`. How much it really varies is
    pooled over the features (Ritchie and others 2006).
    """
    if len(squares) < FEWEST_TO_POOL:
        return np.ones(1)
    with np.errstate(divide="ignore", invalid="ignore"):
        level = squares.sum(axis=1, keepdims=True) / expected.sum(axis=1, keepdims=True)
        is_known = np.isfinite(level) & (level > 0)
        # Dividing by the feature's own level alone would understate the noisiest columns.
        weight = np.where(is_known, 1 / (level + np.median(np.append(level[is_known], 0))), 0)
        seen = np.sum(np.nan_to_num(squares) * weight, axis=0)
        due = np.sum(np.nan_to_num(expected * level) * weight, axis=0)
        belief = _FEATURES_OF_BELIEF / len(squares) * due
        variances = np.nan_to_num((seen + belief) / (due + belief), nan=1)

        if_equal = expected.sum(axis=1) ** 2 / spread.sum(axis=1)
        as_seen = (expected @ variances) ** 2 / (spread @ variances**2)
        return np.asarray(np.fmin(as_seen / if_equal, 1))


class Subjects(NamedTuple):
    """The working model of repeated samples, which sets the estimates but not their errors."""

    codes: Ints  # of each unit
    ratio: float | None = None  # the subjects' variance over the errors'; None for blocks


@dataclass(frozen=True, eq=False)
class Regressions:
    """The features, ready to be regressed on any tested columns beside the nuisance."""

    values: Floats  # NaN leaves a unit out for that feature
    nuisance: Floats
    given: Floats | None = None  # the weights
    subjects: Subjects | None = None

    @cached_property
    def weights(self) -> Floats:
        seen = ~np.isnan(self.values)
        weights = seen * (1.0 if self.given is None else np.nan_to_num(self.given))
        return np.asarray(weights[:1].copy() if (weights == weights[0]).all() else weights)

    @property
    def blocks(self) -> bool:
        return self.subjects is not None and self.subjects.ratio is None

    @cached_property
    def _pull(self) -> Floats:
        """By subject: what its weighted sum is multiplied by, to predict its effect."""
        assert self.subjects is not None
        sizes, ratio = totals(self.weights, self.subjects.codes), self.subjects.ratio
        return 1 / (sizes.clip(1e-30) if ratio is None else sizes + 1 / (ratio + 1e-30))

    def _within(self, x: Floats) -> Floats:
        if self.subjects is None:
            return x
        codes = self.subjects.codes
        return x - (self._pull * totals(self.weights * x, codes))[:, codes]

    def _precision(self, x: Floats) -> Floats:
        """The inverse of the errors' covariance, times x."""
        return self.weights * self._within(x)

    @cached_property
    def _half_pull(self) -> Floats:
        """By unit: the `_pull` that, applied twice, gives the whole."""
        assert self.subjects is not None
        sizes = totals(self.weights, self.subjects.codes).clip(1e-30)
        left = (1 - self._pull * sizes).clip(0) * (not self.blocks)
        return np.asarray(((1 - np.sqrt(left)) / sizes)[:, self.subjects.codes])

    def _subject_sums(self, x: Floats) -> Floats:
        assert self.subjects is not None
        return totals(x, self.subjects.codes)[:, self.subjects.codes]

    def whiten(self, x: Floats) -> Floats:
        """Return L x, where L'L is the inverse of the errors' working covariance."""
        centred = x - self._half_pull * self._subject_sums(self.weights * x)
        return np.asarray(np.sqrt(self.weights) * centred)

    def whiten_transposed(self, x: Floats) -> Floats:
        """Return L'x."""
        scaled = np.sqrt(self.weights) * x
        return np.asarray(scaled - self.weights * self._half_pull * self._subject_sums(scaled))

    @property
    def nuisance_within(self) -> Floats:
        """The nuisance columns, less any blocks."""
        return self._nuisance[0]

    @cached_property
    def _nuisance(self) -> tuple[Floats, Floats, Floats]:
        """Its columns less any blocks, the inverse of their products, and each unit's leverage."""
        z, leverage = self.nuisance, np.zeros(self.weights.shape)
        if self.subjects and self.blocks:
            codes = self.subjects.codes
            within = z - (totals(z.T, codes) / np.bincount(codes)).T[codes]
            z = linalg.orth(np.column_stack([within, np.ones(len(z))]), 1e-8)
            leverage += self.weights * self._pull[:, codes]
        inverse = _inverse(np.stack([self._precision(x[None]) @ z for x in z.T], axis=1))[0]
        for column, x in enumerate(z.T):
            fitted = inverse[:, column] @ z.T
            leverage += self._precision(x[None]) * (self._within(fitted) if self.blocks else fitted)
        return z, inverse, leverage

    def _left(self, x: Floats) -> Floats:
        """What the nuisance leaves of x."""
        z, inverse, _ = self._nuisance
        left = x - (inverse @ (self._precision(x) @ z)[:, :, None])[:, :, 0] @ z.T
        return self._within(left) if self.blocks else left

    @cached_property
    def null(self) -> tuple[Floats, Floats]:
        """The residuals without the tested columns, and their sums of squares."""
        centred = self.values - np.fmax.reduce(self.values, axis=1)[:, None]  # for accuracy
        left = self._left(np.nan_to_num(centred))
        return left, dot(left, self._precision(left))

    def flipped(self, signs: Floats) -> Floats:
        """Those residuals times the signs, scaled so that fitting twice does not shrink them."""
        left = self._left(self.null[0] * signs)
        scale = np.sqrt(self.null[1] / dot(left, self._precision(left)).clip(1e-300))
        return np.asarray(left * scale[:, None] + 0 * self.values)

    def fit(self, tested: Floats) -> "Fit":
        (y, squares), columns = self.null, [self._left(x[None]) for x in tested.T]
        x, weighted = np.stack(columns, 1), np.stack([self._precision(x) for x in columns], 1)
        covariance = _inverse(weighted @ x.mT)[0]
        influence = covariance @ weighted
        scores = np.stack([dot(y, x) for x in weighted.swapaxes(0, 1)], 1)
        coefficients = np.einsum("mkl,ml->mk", covariance, scores)
        leverage = self._nuisance[2] + np.sum(influence * x, axis=1)
        df = np.rint(np.sum((self.weights > 0) - leverage, axis=1)) + np.zeros(len(y))
        squares = (squares - dot(coefficients, scores)).clip(0)
        return Fit(self, coefficients, covariance, squares, df, x, influence, leverage)


@dataclass(frozen=True, eq=False)
class Fit:
    of: Regressions
    coefficients: Floats
    covariance: Floats  # for errors of variance 1
    squares: Floats  # of the residuals
    df: Floats
    columns: Floats  # the tested ones, less the nuisance
    influence: Floats  # of each unit on each coefficient
    leverage: Floats

    @property
    def variance(self) -> Floats:
        return self.squares / np.where(self.df > 0, self.df, np.nan)

    @cached_property
    def residuals(self) -> Floats:
        explained: Floats = np.einsum("mk,mkn->mn", self.coefficients, self.columns)
        return self.of.null[0] - explained

    def sandwich(self, contrast: Floats) -> tuple[Floats, Floats]:
        """Return the errors' variance where it matters to a contrast, and its degrees of freedom.

        Each independent unit's residual counts as much as the unit does (HC2 of MacKinnon and White
        1985). For two groups that is Welch's error.
        """
        influence = np.einsum("mk,mkn->mn", np.atleast_2d(contrast), self.influence)
        free = 1 - self.leverage
        influence = influence * (free > 1e-6)  # a unit that is fitted exactly borrows the others'
        free = free.clip(1e-6)
        squares = self.residuals**2 * (influence**2 / free)

        expected = influence**2 / self.of.weights.clip(1e-30)
        whole = expected.sum(axis=1)
        whole = np.where(whole > 1e-20, whole, np.nan)
        spread = expected**2 / free
        df = whole**2 / spread.sum(axis=1) * satterthwaite_share(squares, expected, spread)
        return squares.sum(axis=1) / whole, df + np.zeros(len(squares))

    def independent_share(self, contrast: Floats) -> Floats:
        """Return the share of a contrast's working variance that is not the subjects'."""
        contrast = np.atleast_2d(contrast)
        influence = np.einsum("mk,mkn->mn", contrast, self.influence)
        whole = np.einsum("mk,mkl,ml->m", contrast, self.covariance, contrast)
        independent = np.sum(influence**2 / self.of.weights.clip(1e-30), axis=1)
        return np.asarray(independent / whole.clip(1e-300))
