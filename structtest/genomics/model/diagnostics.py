"""Doubts about a study. They are told to the user, and change nothing that is computed.

Each check returns its notes, or an empty list if all is well.
"""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy import linalg, special

from structtest.core.doubts import Doubt, guess, warn
from structtest.core.wording import counted, option
from structtest.genomics.design.units import Design, averaging, beyond
from structtest.genomics.model.factors import Hidden
from structtest.genomics.model.linear import Fit
from structtest.genomics.model.testing import Statistics
from structures.arrays import Bools, Floats, examples

_FAILED = 0.02  # of the median reads; one such library in ten has cost a third of the discoveries
# A unit is named if its variance is this many times the others', and makes this share of the error.
_NOISY = 3
_SHARE_OF_ERROR = 1 / 2
_ROUNDS = 20  # of solving for the units' variances
_ALIKE = 0.15  # the correlation of a subject's samples, from which its absence would show
_FEWEST_TO_CORRELATE = 10  # features
_WIDELY = 0.4  # of the features; with so many far from the mode, it could as well lie among them
_STRONG = 0.15  # a hidden factor's share of the variance, from which it is named
_FOLLOWS_LEVEL = 0.01  # the p-value under which a factor is said to follow a column


def of_counts(counts: Floats, features: pd.Index, samples: pd.Index, absolute: bool) -> list[str]:
    """Warn of blank counts, and of samples with next to no reads unless amounts are `absolute`."""
    notes = []
    blanks = np.argwhere(np.isnan(counts))
    if len(blanks):
        cells = examples((f"{features[row]} in {samples[column]}" for row, column in blanks), 3)
        notes += warn(f"Blank counts were left out, and not taken for zeros: {cells}.")

    totals = np.nansum(counts, axis=0)
    has_failed = totals < _FAILED * np.median(totals)
    if not absolute and has_failed.any():
        notes += warn(
            f"The samples {examples(samples[has_failed])} have under {_FAILED:.0%} of the median "
            "total. They were kept, but a failed library hides real differences; consider "
            "taking them out of the sheet."
        )
    return notes


def nested_subjects(
    logs: Floats, sheet: pd.DataFrame, subject: Hashable | None, design: Design
) -> list[str]:
    """Warn if a subject's samples are alike only within the levels of another column.

    That happens where subjects are numbered afresh in each group, so that one name covers several.
    """
    if subject is None or len(logs) < _FEWEST_TO_CORRELATE:
        return []

    shifted = np.nan_to_num(logs - np.fmin.reduce(logs, axis=1)[:, None])
    residuals = beyond(linalg.orth(design.asked.columns), shifted.T)
    standardised = residuals / (residuals.std(axis=0) + 1e-9)
    tilt = 1e-9 * np.arange(len(logs))  # a constant sample would have no correlation
    correlations = np.corrcoef(standardised + tilt)

    same_subject = np.triu(_agreement(sheet[subject]), 1)
    for name, column in sheet.items():
        same_level = _agreement(column)
        within = correlations[same_subject & same_level]
        across = correlations[same_subject & ~same_level]
        if min(len(within), len(across)) > 2 and within.mean() > max(_ALIKE, 4 * across.mean()):
            taken = (
                f"A {subject!r} that is in several of {name!r} is one subject, though its samples "
                "there are no more alike than any others"
            )
            remedy = f"{option('subject', f'{name}:{subject}')} if they are numbered within each"
            return guess(taken, "", remedy, doubt=True)
    return []


def _agreement(column: pd.Series) -> Bools:
    """Return, for each pair of samples, whether they have the same entry in a column."""
    codes = pd.factorize(column)[0]
    return np.asarray(np.equal.outer(codes, codes))


def unit_variances(fit: Fit, design: Design) -> Floats:
    """Return each unit's variance over the typical one's (after Ritchie and others 2006)."""
    squares = fit.residuals**2 * fit.regressions.weights

    # Features that hardly vary would count for too much, so the usual variance is added to each.
    levels = squares.mean(axis=1, keepdims=True)
    observed = np.mean(squares / (levels + np.median(levels) + 1e-30), axis=0) + 1e-30

    # A residual holds some of the noise of the others in its group. With H the hat matrix, the
    # mean squares are the squared entries of I - H times the variances.
    unit_count = len(design.tested)
    mixing = beyond(design.basis, np.eye(unit_count)) ** 2 + 1e-30
    variances = np.ones(unit_count)
    for _ in range(_ROUNDS):
        variances *= observed / (mixing @ variances)

    has_residual = np.diag(mixing) > 1e-6
    return np.where(has_residual, variances / np.quantile(variances, 0.4), 1)


def bad_sample(variances: Floats, features: int, design: Design, samples: pd.Index) -> list[str]:
    """Warn of a unit that is so noisy that it makes most of the error, beyond all chance."""
    contributions = variances * np.sum(design.tested**2, axis=1)
    worst = contributions.argmax()
    ratio = variances[worst]
    pvalue = special.chdtrc(features / 2, ratio * features / 2) * len(variances)

    is_minor = contributions[worst] < _SHARE_OF_ERROR * contributions.sum()
    if ratio < _NOISY or is_minor or pvalue > 1e-6:
        return []
    return warn(
        f"{examples(samples[design.units == worst])} varies about {ratio:.0f} times as much as the "
        "other samples. It was kept, and widens the errors of its group. If it failed or is "
        "mislabelled, take it out of the sheet."
    )


def no_reference(tests: Statistics, common: Bools) -> list[str]:
    """Warn if too many of the common features differ twofold for the rest to be the reference."""
    if not common.any():
        return []

    is_far = np.abs(tests.estimate) > np.fmax(1, 2 * tests.error)
    share = is_far[common].mean(axis=0).max()
    if share < _WIDELY:
        return []
    return warn(
        f"The groups differ too widely to tell which features stay put: {share:.0%} of the common "
        "ones differ over twofold. Each change is relative to the others, and all could be off by "
        f"one factor. Give {option('scale')} each sample's load, or features known to stay put."
    )


def strong_factors(hidden: Hidden, design: Design, columns: pd.DataFrame) -> list[str]:
    """Note any strong hidden factors, and which of the sheet's unused `columns` they follow."""
    is_strong = hidden.shares >= _STRONG
    if not is_strong.any():
        return []

    finding = (
        f"Many features move together: {counted(is_strong.sum(), 'hidden factor')}, such as a "
        f"batch, would explain {hidden.shares[is_strong].sum():.0%} of the variation within "
        "groups. That was left in."
    )
    column = _followed(beyond(design.tested, hidden.scores[:, is_strong]), design, columns)
    if column is None:
        return [f"{finding} It follows no other column of the sheet."]
    return [Doubt(f"{finding} It follows {column!r}; consider {option('adjust', column)}.")]


def _followed(scores: Floats, design: Design, columns: pd.DataFrame) -> Hashable | None:
    """Return the name of the column that best explains a factor, if that is beyond chance."""
    pvalues: dict[Hashable, float] = {}
    for name, column in columns.dropna(axis=1).items():
        basis = _added_by(column, design)
        rank = basis.shape[1]
        if 0 < rank < design.df:
            # By chance alone, R squared has a beta distribution.
            r_squared = np.sum((basis.T @ scores) ** 2, axis=0) / np.sum(scores**2, axis=0)
            largest = min(np.max(r_squared), 1)
            pvalues[name] = special.betaincc(rank / 2, (design.df - rank) / 2, largest)
    if not pvalues:
        return None

    best = min(pvalues, key=pvalues.__getitem__)
    bonferroni = pvalues[best] * len(pvalues) * scores.shape[1]
    return best if bonferroni < _FOLLOWS_LEVEL else None


def _added_by(column: pd.Series, design: Design) -> Floats:
    """Return an orthonormal basis of what a column's ranks, or its levels, add to the model."""
    is_slope = column.dtype.kind in "iuf" and 2 * column.nunique() > len(column)
    by_sample = column.rank().to_frame() if is_slope else pd.get_dummies(column)
    added = beyond(design.basis, averaging(design.units) @ np.asarray(by_sample, float))
    if np.abs(added).max() > 1e-8:
        return np.asarray(linalg.orth(added, 1e-8))
    return added[:, :0]
