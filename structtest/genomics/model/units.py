"""From samples to units: their means and weights, and how alike those of one subject are."""

import numpy as np
from scipy import special

from structtest.genomics.design.units import Design, averaging, beyond
from structtest.genomics.model.linear import Regressions, Subjects, totals
from structtest.genomics.model.moderation import moderated
from structures.arrays import Floats


def by_unit(values: Floats, design: Design, given: Floats | None = None) -> Regressions:
    """Average each unit's samples, and return the features ready to be regressed.

    `values`, and any `given` weights of them, have a row per feature and a column per sample.
    """
    means = values
    weights = None
    if design.replicates.max() > 1:
        means, weights = _averaged(values, design)
    if given is not None:
        mean_given = totals(np.nan_to_num(given), design.units) / design.replicates
        weights = mean_given if weights is None else mean_given * weights

    if design.people is None:
        return Regressions(means, design.nuisance, weights)

    blocked = Regressions(means, design.nuisance, weights, Subjects(design.people))
    if design.blocked:
        return blocked
    subjects = Subjects(design.people, _variance_ratio(blocked, design))
    return Regressions(means, design.nuisance, weights, subjects)


def _averaged(values: Floats, design: Design) -> tuple[Floats, Floats | None]:
    """Return each unit's mean, and its weight unless all units have equally many values.

    A unit's variance is its own, plus its samples' over their number. Moments give the two shares.
    """
    counts = totals(1.0 * ~np.isnan(values), design.units)
    counts[counts == 0] = np.nan
    means = totals(np.nan_to_num(values), design.units) / counts
    if np.nanmin(counts) == np.nanmax(counts):
        return means, None

    # This is the variance that sampling within a unit gives to the mean of a usual one.
    usual_reciprocal = np.nanmean(1 / counts, axis=1)
    squares_within = np.nansum((values - means[:, design.units]) ** 2, axis=1)
    df_within = np.nansum(counts - 1, axis=1).clip(1)
    sampling_variance = squares_within / df_within * usual_reciprocal

    # Its share of the whole variance is noisy, so that is moderated over the features.
    unweighted = Regressions(means, design.nuisance).fit(design.tested)
    ratio: Floats = unweighted.variance / np.where(sampling_variance > 0, sampling_variance, np.nan)
    ratio = moderated(ratio, unweighted.df, trend=np.ones((len(means), 1))).variance
    sampling_share = np.nan_to_num(1 / ratio).clip(max=1)

    relative_sampling = 1 / counts / usual_reciprocal[:, None]
    return means, 1 / (1 + sampling_share[:, None] * (relative_sampling - 1))


def _variance_ratio(blocked: Regressions, design: Design) -> float:
    """Return the subjects' variance over the errors', from mean squares (Henderson 1953).

    One ratio serves all features, as in limma's duplicateCorrelation (Smyth, Michaud and Scott
    2005). It only weights the samples, so a feature that it does not suit keeps a valid test.
    """
    assert design.people is not None
    within = blocked.fit(design.tested)
    whole = Regressions(blocked.values, design.nuisance, blocked.given).fit(design.tested)
    df_between = whole.df - within.df
    is_usable = (df_between > 0) & (within.df > 0) & (within.squares > 0)
    if not is_usable.any():
        return 0.0

    # Each ratio of mean squares is put over the median of its F distribution.
    between = (whole.squares - within.squares)[is_usable] / df_between[is_usable]
    null_median = special.fdtri(df_between[is_usable], within.df[is_usable], 0.5)
    inflation = np.median(between / within.variance[is_usable] / null_median)

    membership = beyond(design.basis, 1.0 * (averaging(design.people).T > 0))
    units_per_subject = np.sum(membership**2) / np.linalg.matrix_rank(membership, 1e-8)
    return float(max(inflation - 1, 0) / units_per_subject)
