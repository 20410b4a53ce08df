"""Errors with the subject as the unit: the CR2 sandwich of Bell and McCaffrey (2002).

It holds however a subject's samples are correlated, so people may drift. For complete pairs it is
the paired t test, and for a trend over equal visits the t test of each subject's own slope.

The formulas are for whitened values, in which the working model's errors are independent. There H
is the hat matrix, and H_gg its block for subject g. As in `linear`, arrays have a row per feature,
or one row that serves them all.
"""

from dataclasses import dataclass

import numpy as np

from structtest.genomics.model.linear import Fit, satterthwaite_share, totals
from structtest.genomics.model.moderation import Variances
from structures.arrays import Floats, Ints

_FITTED_EXACTLY = 1e-6  # of its variance, a residual keeps less than this
_CELLS = 2_000_000  # at a time, which bounds the memory for features with weights of their own


@dataclass(frozen=True, eq=False)
class ClusterSandwich:
    """The parts of the sandwich that do not depend on the values, so that resampling is quick.

    Attributes
    ----------
    subjects : array of shape (units,)
        Each unit's subject.
    weights : array of shape (features, tested columns, units)
        A subject's score is the sum of its residuals times these.
    lengths : array of shape (features, subjects, tested columns, tested columns)
        The products of each subject's whitened weights.
    absorbed : array of shape (features, subjects, model columns, tested columns)
        The part of those weights that lies in the model, and so meets no residual.
    """

    subjects: Ints
    weights: Floats
    lengths: Floats
    absorbed: Floats

    @classmethod
    def of(cls, fit: Fit) -> "ClusterSandwich":
        """Prepare the sandwich for a fit whose units have subjects."""
        regressions = fit.regressions
        assert regressions.subjects is not None
        subjects = regressions.subjects.codes

        nuisance = regressions.nuisance_within.T
        shape = (len(fit.columns), *nuisance.shape)
        columns = np.concatenate([np.broadcast_to(nuisance, shape), fit.columns], axis=1)
        model = np.stack([regressions.whiten(column) for column in columns.swapaxes(0, 1)], axis=2)
        influence = model[:, :, len(nuisance) :] @ fit.covariance

        size = max(_CELLS // model[0].size, 1)
        batches = [slice(start, start + size) for start in range(0, len(model), size)]
        parts = [_adjusted(model[rows], influence[rows], subjects) for rows in batches]
        adjusted, lengths, absorbed = (np.concatenate(part) for part in zip(*parts, strict=True))

        by_column = adjusted.transpose(2, 0, 1)
        weights = np.stack([regressions.whiten_transposed(column) for column in by_column], axis=1)
        return cls(subjects=subjects, weights=weights, lengths=lengths, absorbed=absorbed)

    def variance(self, fit: Fit, contrast: Floats) -> Variances:
        """Return the errors' variance where it matters to a contrast, and its df."""
        contrast = np.atleast_2d(contrast)
        weights = np.einsum("mk,mkn->mn", contrast, self.weights)
        squared_scores = totals(weights * fit.residuals, self.subjects) ** 2

        # Under the working model the scores' covariance is Q = diag(lengths) - absorbed absorbed'.
        lengths = np.einsum("mk,mgkl,ml->mg", contrast, self.lengths, contrast)
        absorbed = np.einsum("mgpk,mk->mgp", self.absorbed, contrast)
        absorbed_lengths = np.sum(absorbed**2, axis=2)
        expected = (lengths - absorbed_lengths).clip(0)
        trace = expected.sum(axis=1)
        trace = np.where(trace > _FITTED_EXACTLY * lengths.sum(axis=1), trace, np.nan)
        trace_of_square = np.sum(lengths * (lengths - 2 * absorbed_lengths), axis=1)
        trace_of_square += np.sum((absorbed.mT @ absorbed) ** 2, axis=(1, 2))

        # Satterthwaite's degrees of freedom are tr(Q)^2 / tr(Q^2).
        df = trace**2 / trace_of_square * satterthwaite_share(squared_scores, expected, expected**2)
        return Variances(
            variance=squared_scores.sum(axis=1) / trace,
            df=np.maximum(df, 1) + np.zeros(len(squared_scores)),  # one for each feature
        )


def _adjusted(model: Floats, influence: Floats, subjects: Ints) -> tuple[Floats, Floats, Floats]:
    """Multiply each subject's influence by (I - H_gg)^(-1/2), which undoes the fit's shrinkage.

    Both arrays are whitened, with the units along their middle axis. Return the adjusted
    influence, and the `lengths` and `absorbed` of a `ClusterSandwich`.
    """
    basis, sizes, _ = np.linalg.svd(model, full_matrices=False)
    basis = basis * (sizes > 1e-8 * sizes[:, :1])[:, None]  # gaps can leave a column empty

    adjusted = np.empty(influence.shape)
    lengths = []
    absorbed = []
    for subject in range(subjects.max() + 1):
        units = subjects == subject
        axes, root_leverage, _ = np.linalg.svd(basis[:, units], full_matrices=False)
        free = 1 - root_leverage**2
        # What a subject alone determines leaves no residual, so the others' variance stands in.
        stretch = (free > _FITTED_EXACTLY) / np.sqrt(free.clip(_FITTED_EXACTLY))
        along_axes = axes.mT @ influence[:, units]
        weights = influence[:, units] + axes @ ((stretch - 1)[:, :, None] * along_axes)
        adjusted[:, units] = weights
        lengths.append(weights.mT @ weights)
        absorbed.append(basis[:, units].mT @ weights)
    return adjusted, np.stack(lengths, axis=1), np.stack(absorbed, axis=1)
