"""Generalised least squares for every feature at once.

Arrays have a row per feature, or one row that serves them all, and the units lie along the last
axis. What does not depend on the tested columns is computed once, so that resampling is quick.

In the subscripts of `einsum`, m is a feature, n a unit, and k and l are tested columns.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from structtest.genomics.model.moderation import FEWEST_TO_POOL, Variances
from structures.arrays import Floats, Ints

_RIDGE = 1e-11  # gives what cannot be estimated a variance near its inverse
UNKNOWN = 1e-4 / _RIDGE  # a variance from which nothing is known
# The belief that units vary alike weighs as much as this many features, so that a few features
# cannot cost the units their degrees of freedom.
_FEATURES_OF_BELIEF = 20


def totals(values: Floats, codes: Ints) -> Floats:
    """Return the sum of the columns with each code. Every code from 0 up must occur."""
    order = np.argsort(codes, kind="stable")
    sizes = np.bincount(codes)
    starts = np.cumsum(sizes) - sizes
    return np.asarray(np.add.reduceat(values[..., order], starts, axis=-1))


def dot(left: Floats, right: Floats) -> Floats:
    """Return the inner product of each feature's two rows. `right` may have one row for all."""
    if len(right) == 1:
        return np.asarray(left @ right[0])
    return np.asarray(np.einsum("mn,mn->m", left, right))


def _inverse(gram: Floats) -> Floats:
    """Return the inverse of each Gram matrix, with a slight ridge in case it is singular."""
    return np.asarray(np.linalg.inv(gram + _RIDGE * np.eye(gram.shape[-1])))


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
        usual_level = np.median(np.append(level[is_known], 0))
        weight = np.where(is_known, 1 / (level + usual_level), 0)

        seen = np.sum(np.nan_to_num(squares) * weight, axis=0)
        due = np.sum(np.nan_to_num(expected * level) * weight, axis=0)
        belief = _FEATURES_OF_BELIEF / len(squares) * due
        variances = np.nan_to_num((seen + belief) / (due + belief), nan=1)

        df_if_equal = expected.sum(axis=1) ** 2 / spread.sum(axis=1)
        df_as_seen = (expected @ variances) ** 2 / (spread @ variances**2)
        return np.asarray(np.fmin(df_as_seen / df_if_equal, 1))


class Subjects(NamedTuple):
    """The working model of repeated samples, which sets the estimates but not their errors."""

    codes: Ints  # each unit's subject
    ratio: float | None = None  # the subjects' variance over the errors'; None for blocks


class NullFit(NamedTuple):
    """The features' fit by the nuisance alone."""

    residuals: Floats  # of shape (features, units)
    squares: Floats  # their generalised sum of squares, for each feature


class _Nuisance(NamedTuple):
    """What is needed to project the nuisance out of any row."""

    columns: Floats  # less any blocks
    inverse_gram: Floats
    leverage: Floats  # of each unit, blocks included


@dataclass(frozen=True, eq=False)
class Regressions:
    """The features, ready to be regressed on any tested columns beside the nuisance.

    Attributes
    ----------
    values : array of shape (features, units)
        A NaN leaves a unit out for that feature.
    nuisance : array of shape (units, nuisance columns)
        The part of the model that is not tested.
    given : array of shape (features, units), optional
        Weights, in proportion to each value's precision.
    subjects : Subjects, optional
        How the units of one subject are taken to be correlated.
    """

    values: Floats
    nuisance: Floats
    given: Floats | None = None
    subjects: Subjects | None = None

    @cached_property
    def weights(self) -> Floats:
        """Each value's weight, which is 0 for a gap. There is one row if all features agree."""
        is_seen = ~np.isnan(self.values)
        weights = is_seen * (1.0 if self.given is None else np.nan_to_num(self.given))
        if (weights == weights[0]).all():
            return np.asarray(weights[:1].copy())
        return np.asarray(weights)

    @property
    def blocks(self) -> bool:
        """Whether each subject has a fixed effect."""
        return self.subjects is not None and self.subjects.ratio is None

    @property
    def nuisance_within(self) -> Floats:
        """The nuisance columns, less any blocks."""
        return self._nuisance.columns

    @cached_property
    def null(self) -> NullFit:
        """The fit without the tested columns."""
        centred = self.values - np.fmax.reduce(self.values, axis=1)[:, None]  # for accuracy
        residuals = self._without_nuisance(np.nan_to_num(centred))
        return NullFit(residuals=residuals, squares=dot(residuals, self._precision(residuals)))

    def fit(self, tested: Floats) -> "Fit":
        """Regress each feature on the nuisance and on `tested`, of shape (units, columns).

        With the nuisance projected out of both the values y and the tested columns X, and W the
        inverse of the errors' covariance, the coefficients are (X'WX)^-1 X'Wy.
        """
        null = self.null
        cleared = [self._without_nuisance(column[None]) for column in tested.T]
        columns = np.stack(cleared, axis=1)
        weighted = np.stack([self._precision(column) for column in cleared], axis=1)

        covariance = _inverse(weighted @ columns.mT)
        scores = np.stack([dot(null.residuals, row) for row in weighted.swapaxes(0, 1)], axis=1)
        coefficients = np.einsum("mkl,ml->mk", covariance, scores)

        # The leverages add up to the model's rank, which gaps can lower for some features.
        influence = covariance @ weighted
        leverage = self._nuisance.leverage + np.sum(influence * columns, axis=1)
        df = np.rint(np.sum((self.weights > 0) - leverage, axis=1))

        return Fit(
            regressions=self,
            coefficients=coefficients,
            covariance=covariance,
            squares=(null.squares - dot(coefficients, scores)).clip(0),
            df=df + np.zeros(len(self.values)),  # one for each feature
            columns=columns,
            influence=influence,
            leverage=leverage,
        )

    def flipped(self, signs: Floats) -> Floats:
        """Return the null residuals times each unit's sign, as new values with the same gaps."""
        flipped = self._without_nuisance(self.null.residuals * signs)

        # Fitting the nuisance twice would shrink them, so they get their sum of squares back.
        squares = dot(flipped, self._precision(flipped))
        scale = np.sqrt(self.null.squares / squares.clip(1e-300))
        gaps = 0 * self.values  # NaN at a gap, and 0 elsewhere
        return np.asarray(flipped * scale[:, None] + gaps)

    def whiten(self, rows: Floats) -> Floats:
        """Return L times each row, where L'L is the inverse of the errors' working covariance."""
        centred = rows - self._half_shrinkage * self._subject_sums(self.weights * rows)
        return np.asarray(np.sqrt(self.weights) * centred)

    def whiten_transposed(self, rows: Floats) -> Floats:
        """Return L' times each row, for the L of `whiten`."""
        scaled = np.sqrt(self.weights) * rows
        return np.asarray(scaled - self.weights * self._half_shrinkage * self._subject_sums(scaled))

    @cached_property
    def _shrinkage(self) -> Floats:
        """For each subject, the factor that turns its weighted sum into its predicted effect."""
        assert self.subjects is not None
        sizes = totals(self.weights, self.subjects.codes)
        if self.subjects.ratio is None:
            return np.asarray(1 / sizes.clip(1e-30))
        return 1 / (sizes + 1 / (self.subjects.ratio + 1e-30))

    @cached_property
    def _half_shrinkage(self) -> Floats:
        """For each unit, the factor that does the work of `_shrinkage` if it is applied twice."""
        assert self.subjects is not None
        sizes = totals(self.weights, self.subjects.codes).clip(1e-30)
        remaining = 0.0 if self.blocks else (1 - self._shrinkage * sizes).clip(0)
        return np.asarray(((1 - np.sqrt(remaining)) / sizes)[:, self.subjects.codes])

    def _subject_sums(self, rows: Floats) -> Floats:
        """Return, for each unit, the sum over all units of its subject."""
        assert self.subjects is not None
        return totals(rows, self.subjects.codes)[:, self.subjects.codes]

    def _within(self, rows: Floats) -> Floats:
        """Return the rows less the predicted effect of each unit's subject."""
        if self.subjects is None:
            return rows
        codes = self.subjects.codes
        effects = self._shrinkage * totals(self.weights * rows, codes)
        return np.asarray(rows - effects[:, codes])

    def _precision(self, rows: Floats) -> Floats:
        """Return the inverse of the errors' covariance times each row."""
        return self.weights * self._within(rows)

    @cached_property
    def _nuisance(self) -> _Nuisance:
        """The nuisance, prepared once for all fits."""
        columns = self.nuisance
        leverage = np.zeros(self.weights.shape)
        if self.subjects and self.blocks:
            # Centring within subjects is much quicker than fitting a column for each.
            codes = self.subjects.codes
            subject_means = (totals(columns.T, codes) / np.bincount(codes)).T
            within = columns - subject_means[codes]
            columns = linalg.orth(np.column_stack([within, np.ones(len(columns))]), 1e-8)
            leverage += self.weights * self._shrinkage[:, codes]

        gram = np.stack([self._precision(column[None]) @ columns for column in columns.T], axis=1)
        inverse_gram = _inverse(gram)

        for place, column in enumerate(columns.T):
            fitted: Floats = inverse_gram[:, place] @ columns.T
            if self.blocks:
                fitted = self._within(fitted)
            leverage += self._precision(column[None]) * fitted
        return _Nuisance(columns=columns, inverse_gram=inverse_gram, leverage=leverage)

    def _without_nuisance(self, rows: Floats) -> Floats:
        """Return each row's residuals from its fit by the nuisance and any blocks."""
        columns = self._nuisance.columns
        scores = self._precision(rows) @ columns
        coefficients = (self._nuisance.inverse_gram @ scores[:, :, None])[:, :, 0]
        residuals = rows - coefficients @ columns.T
        return self._within(residuals) if self.blocks else residuals


@dataclass(frozen=True, eq=False)
class Fit:
    """Every feature's regression on the tested columns, like the result of limma's `lmFit`.

    Attributes
    ----------
    regressions : Regressions
        What was fitted.
    coefficients : array of shape (features, tested columns)
        The estimates.
    covariance : array of shape (features, tested columns, tested columns)
        That of the coefficients, for errors of variance 1.
    squares, df : arrays of shape (features,)
        The residual sum of squares, and its degrees of freedom.
    columns : array of shape (features, tested columns, units)
        The tested columns, with the nuisance projected out.
    influence : array of shape (features, tested columns, units)
        The weight of each unit's value in each coefficient.
    leverage : array of shape (features, units)
        The diagonal of the hat matrix.
    """

    regressions: Regressions
    coefficients: Floats
    covariance: Floats
    squares: Floats
    df: Floats
    columns: Floats
    influence: Floats
    leverage: Floats

    @property
    def variance(self) -> Floats:
        """Each feature's residual variance, or NaN if it has no degrees of freedom."""
        return self.squares / np.where(self.df > 0, self.df, np.nan)

    @cached_property
    def residuals(self) -> Floats:
        """The residuals, of shape (features, units). Those at gaps mean nothing."""
        explained: Floats = np.einsum("mk,mkn->mn", self.coefficients, self.columns)
        return self.regressions.null.residuals - explained

    def sandwich(self, contrast: Floats) -> Variances:
        """Return the errors' variance where it matters to a contrast, and its degrees of freedom.

        Each independent unit's residual counts as much as the unit does (HC2 of MacKinnon and White
        1985). For two groups that is Welch's error.
        """
        influence = np.einsum("mk,mkn->mn", np.atleast_2d(contrast), self.influence)
        free = 1 - self.leverage  # the share of a unit's variance that its residual keeps
        influence = influence * (free > 1e-6)  # a unit that is fitted exactly borrows the others'
        free = free.clip(1e-6)
        squares = self.residuals**2 * (influence**2 / free)

        expected = influence**2 / self.regressions.weights.clip(1e-30)
        total = expected.sum(axis=1)
        total = np.where(total > 1e-20, total, np.nan)

        # The degrees of freedom are Satterthwaite's (1946).
        spread = expected**2 / free
        df = total**2 / spread.sum(axis=1) * satterthwaite_share(squares, expected, spread)
        return Variances(variance=squares.sum(axis=1) / total, df=df + np.zeros(len(squares)))

    def independent_share(self, contrast: Floats) -> Floats:
        """Return the share of a contrast's working variance that is not the subjects'."""
        contrast = np.atleast_2d(contrast)
        influence = np.einsum("mk,mkn->mn", contrast, self.influence)
        total = np.einsum("mk,mkl,ml->m", contrast, self.covariance, contrast)
        independent = np.sum(influence**2 / self.regressions.weights.clip(1e-30), axis=1)
        return np.asarray(independent / total.clip(1e-300))
