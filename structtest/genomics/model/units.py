"""From samples to units: their means and weights, and how alike those of one subject are."""

import numpy as np
from scipy import special

from structtest.genomics.design.units import Design, averaging, beyond
from structtest.genomics.model.linear import Regressions, Subjects, totals
from structtest.genomics.model.moderation import moderated
from structures.arrays import Floats


def by_unit(values: Floats, design: Design, given: Floats | None = None) -> Regressions:
    means, weights = _averaged(values, design) if design.replicates.max() > 1 else (values, None)
    if given is not None:
        own = totals(np.nan_to_num(given), design.units) / design.replicates
        weights = own if weights is None else own * weights
    if design.people is None:
        return Regressions(means, design.nuisance, weights)

    blocked = Regressions(means, design.nuisance, weights, Subjects(design.people))
    if design.blocked:
        return blocked
    subjects = Subjects(design.people, _variance_ratio(blocked, design))
    return Regressions(means, design.nuisance, weights, subjects)


def _averaged(values: Floats, design: Design) -> tuple[Floats, Floats | None]:
    counts = totals(1.0 * ~np.isnan(values), design.units)
    counts[counts == 0] = np.nan
    means = totals(np.nan_to_num(values), design.units) / counts
    if np.nanmin(counts) == np.nanmax(counts):
        return means, None
    # A unit's variance is its own, and its samples' over their number. Moments give the shares.
    scatter = np.nansum((values - means[:, design.units]) ** 2, axis=1)
    inverse = 1 / counts / np.nanmean(1 / counts, axis=1, keepdims=True)
    sampling = scatter / np.nansum(counts - 1, axis=1).clip(1) * np.nanmean(1 / counts, axis=1)
    whole = Regressions(means, design.nuisance).fit(design.tested)
    ratio = whole.variance / np.where(sampling > 0, sampling, np.nan)
    share = np.nan_to_num(1 / moderated(ratio, whole.df, np.ones((len(means), 1)))[0]).clip(max=1)
    return means, 1 / (1 + share[:, None] * (inverse - 1))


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

    model = np.hstack([design.nuisance, design.tested])
    membership = beyond(model, 1.0 * (averaging(design.people).T > 0))
    units_per_subject = np.sum(membership**2) / np.linalg.matrix_rank(membership, 1e-8)
    return float(max(inflation - 1, 0) / units_per_subject)
