"""Generalised least squares for every feature at once.

Arrays have a row per feature, or one row that serves them all, and the units lie along the last
axis. What does not depend on the tested columns is computed once, so that resampling is quick.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from structures.arrays import Floats, Ints

_RIDGE = 1e-11  # gives what cannot be estimated a variance near its inverse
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


class Subjects(NamedTuple):
    codes: Ints  # of each unit
    ratio: Floats | None = None  # by feature, their variance over the errors'; None for blocks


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
        alike = (self.subjects is None or self.blocks) and (weights == weights[0]).all()
        return np.asarray(weights[:1].copy() if alike else weights)

    @property
    def blocks(self) -> bool:
        return self.subjects is not None and self.subjects.ratio is None

    @cached_property
    def _pull(self) -> Floats:
        """By subject: what its weighted sum is multiplied by, to predict its effect."""
        assert self.subjects is not None
        sizes, ratio = totals(self.weights, self.subjects.codes), self.subjects.ratio
        return 1 / (sizes.clip(1e-30) if ratio is None else sizes + 1 / (ratio[:, None] + 1e-30))

    def _within(self, x: Floats) -> Floats:
        if self.subjects is None:
            return x
        codes = self.subjects.codes
        return x - (self._pull * totals(self.weights * x, codes))[:, codes]

    def _precision(self, x: Floats) -> Floats:
        """The inverse of the errors' covariance, times x."""
        return self.weights * self._within(x)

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
        """The errors' variance where it matters to this contrast, and its degrees of freedom.

        Each unit's residual counts as much as the unit does (HC2 of MacKinnon and White 1985), with
        random subjects as clusters. For two groups that is Welch's error.
        """
        influence = np.einsum("mk,mkn->mn", np.atleast_2d(contrast), self.influence)
        free, weights, people = 1 - self.leverage, self.of.weights, self.of.subjects
        influence = influence * (free > 1e-6)  # a unit that is fitted exactly borrows the others'
        shares, free = influence**2 / weights.clip(1e-30), free.clip(1e-6)
        if people is None or people.ratio is None:
            squares, spread = dot(self.residuals**2, influence**2 / free), shares**2 / free
        else:
            scores = totals(influence * self.residuals / np.sqrt(free), people.codes)
            own = totals(shares, people.codes) + 1e-300
            inflation = totals(shares / free, people.codes) / own
            shares = own + people.ratio[:, None] * totals(influence, people.codes) ** 2
            squares, spread = dot(scores, scores), shares**2 * inflation
        whole = np.where((whole := shares.sum(axis=1)) > 1e-20, whole, np.nan)
        return squares / whole, whole**2 / spread.sum(axis=1) + np.zeros(len(squares))
