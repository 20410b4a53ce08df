"""From scaled values to each feature's estimates and p-values."""

from typing import NamedTuple

import numpy as np
from scipy import special

from structtest.genomics.design import Design, averaging, beyond
from structtest.genomics.linear import UNKNOWN, Fit, Subjects, fit, moderated, totals
from structures.arrays import Floats

FEWEST_FOR_A_BULK = (
    25  # features; with fewer, centring would spread the change of one over the rest
)
_BINS, _REACH = 121, 3  # the mode is sought on this grid, out to this many spreads


class Tests(NamedTuple):
    """A row per feature, and NaN where there is no answer."""

    estimate: Floats  # a column per contrast
    error: Floats
    statistic: Floats  # t or F; from here on, a column per test
    df: Floats
    p: Floats
    z: Floats  # the p-value as a normal score, with the estimate's sign if there is one


def normal_scores(p: Floats) -> Floats:
    return np.asarray(-special.ndtri(p.clip(1e-300) / 2))


def modes(rows: Floats) -> Floats:
    """The peak of each row's density: where the features lie that stay put (as in LinDA)."""
    if (m := rows.shape[1]) < FEWEST_FOR_A_BULK:
        return np.zeros(len(rows), rows.dtype)
    centre = rows.mean(axis=1, keepdims=True)
    places = rows - centre
    step = np.abs(places).mean(axis=1, keepdims=True) * (2 * _REACH / (_BINS - 1)) + 1e-30
    places = (places / step + (_BINS / 2 + 1)).clip(0, _BINS + 1).astype(np.intp)
    counts = np.array([np.bincount(row, minlength=_BINS + 2)[1:-1] for row in places])
    grid = np.linspace(-_REACH, _REACH, _BINS)
    width = 2 * m**-0.2  # Silverman's rule, widened: a peak's place needs more smoothing
    density = counts @ np.exp(-(((grid[:, None] - grid) / width) ** 2) / 2)
    top = density[:, 1:-1].argmax(axis=1) + 1
    left, middle, right = (density[np.arange(len(rows)), top + k] for k in (-1, 0, 1))
    vertex = top + ((right - left) / (2 * (2 * middle - left - right) + 1e-12)).clip(-1, 1)
    return np.asarray(centre[:, 0] + step[:, 0] * (vertex - _BINS // 2), rows.dtype)


def bulk_shift(values: Floats, design: Design) -> Floats:
    """What each unit has, along the comparison, in the bulk of the features."""
    plain = fit(values, design.tested, design.nuisance)
    known = np.trace(plain.covariance, axis1=1, axis2=2) < UNKNOWN
    return design.tested @ modes(plain.coefficients[known].T)


def by_unit(values: Floats, design: Design) -> tuple[Floats, Floats | None]:
    """The units' means, and their weights where they hold unequal numbers of samples."""
    if design.replicates.max() == 1:
        return values, None
    counts = totals(1.0 * ~np.isnan(values), design.units)
    counts[counts == 0] = np.nan
    means = totals(np.nan_to_num(values), design.units) / counts
    if np.nanmin(counts) == np.nanmax(counts):
        return means, None
    # A unit's variance is its own, and its samples' over their number. Moments give the shares.
    scatter = np.nansum((values - means[:, design.units]) ** 2, axis=1)
    inverse = 1 / counts / np.nanmean(1 / counts, axis=1, keepdims=True)
    sampling = scatter / np.nansum(counts - 1, axis=1).clip(1) * np.nanmean(1 / counts, axis=1)
    whole = fit(means, design.tested, design.nuisance)
    ratio = whole.variance / np.where(sampling > 0, sampling, np.nan)
    share = np.nan_to_num(1 / moderated(ratio, whole.df, np.ones((len(means), 1)))[0]).clip(max=1)
    return means, 1 / (1 + share[:, None] * (inverse - 1))


def count_weights(values: Floats, depth: Floats, design: Design, trend: Floats) -> Floats:
    """Each value's precision, from the count that its unit's `depth` (in log2) leads one to expect.

    Unlike voom's (Law and others 2014) they ignore the group, whose mean in a small study is noisy.
    """
    basis, mean = np.hstack([design.nuisance, design.tested]), np.nanmean(values, axis=1)
    filled = np.where(np.isnan(values), mean[:, None], values)
    residuals = beyond(basis, filled.T).T
    roots = trend @ np.linalg.lstsq(trend, np.sqrt(residuals.std(axis=1)))[0]
    order = np.argsort(mean)
    expected = mean[:, None] + depth - depth.mean()
    weights = np.interp(expected, mean[order], roots[order].clip(roots.mean() / 4 + 1e-9)) ** -4
    return np.asarray(weights / weights.mean(axis=1, keepdims=True))


def fit_features(
    values: Floats,
    weights: Floats | None,
    design: Design,
    nuisance: Floats,
    trend: Floats,
    min_effect: float = 0.0,
    optimism: float = 1.0,
    floor: Floats | float = 0.0,
) -> Tests:
    """`nuisance` is the design's with any hidden factors, whose `optimism` scales the variances.

    `floor` is the least that each feature's variance can be.
    """
    if design.subjects is None:
        fitted = fit(values, design.tested, nuisance, weights)
        strata = [moderated(fitted.variance, fitted.df, trend)] * 2
    else:
        fitted, strata = _with_random_subjects(values, weights, design, nuisance, trend)
    unit, within = (
        np.einsum("ck,mkl,cl->mc", design.contrasts, x, design.contrasts)
        for x in (fitted.covariance, fitted.within)
    )
    known = unit < UNKNOWN * np.sum(design.contrasts**2, axis=1)
    estimate = np.where(known, fitted.coefficients @ design.contrasts.T, np.nan)
    share = np.where(known, within / unit, 1).clip(0, 1)
    strata = [(np.maximum(x, floor), df) for x, df in strata]
    variance, df = _blend(strata, share, design.subjects is None)
    error = np.sqrt(np.where(known, optimism * variance * unit, np.nan))
    if design.asked.joint:
        variance, df = _blend(strata, share.mean(axis=1, keepdims=True), design.subjects is None)
        sizes, axes = np.linalg.eigh(fitted.covariance)
        useful, along = sizes < UNKNOWN, (fitted.coefficients[:, None] @ axes)[:, 0]
        count = np.where(useful.any(axis=1), useful.sum(axis=1), np.nan)[:, None]
        f = np.sum(useful * along**2 / sizes, axis=1)[:, None] / count / (optimism * variance)
        return Tests(estimate, error, f, df, p := special.fdtrc(count, df, f), normal_scores(p))
    # With a threshold, this is the test of McCarthy and Smyth (2009).
    near, far = ((np.abs(estimate) + x) / error for x in (-min_effect, min_effect))
    p = special.stdtr(df, -near)
    p += special.stdtr(df, -far) if min_effect else p
    signs = np.sign(estimate)
    return Tests(estimate, error, signs * near.clip(0), df, p.clip(max=1), signs * normal_scores(p))


def _blend(
    strata: list[tuple[Floats, Floats]], share: Floats, alike: bool
) -> tuple[Floats, Floats]:
    """The variance of an estimate with this share from within subjects, and its df."""
    (inner, inner_df), (outer, outer_df) = ((x[:, None], df[:, None]) for x, df in strata)
    if alike:
        return inner + 0 * share, inner_df + 0 * share
    inner, outer = (np.where(w > 1e-6, w * x, 0) for w, x in ((share, inner), (1 - share, outer)))
    # The strata's weights were estimated too. That adds to the error (Meier 1953), and leaves
    # tails too heavy for Satterthwaite's degrees of freedom, so the strata's are only averaged.
    spread = inner / inner_df.clip(1) + outer / outer_df.clip(1)
    added = 4 * share * (1 - share) * np.nan_to_num(1 / inner_df.clip(1) + 1 / outer_df.clip(1))
    return (inner + outer) * (1 + added), (inner + outer) / spread


def _with_random_subjects(
    values: Floats, weights: Floats | None, design: Design, nuisance: Floats, trend: Floats
) -> tuple[Fit, list[tuple[Floats, Floats]]]:
    """The fit, and its moderated variances within and between subjects, each by itself.

    One correlation for all features would overstate the evidence where subjects differ most.
    """
    assert design.subjects is not None
    codes, x = design.subjects, np.hstack([nuisance, design.tested])

    def fitted(ratio: Floats | float) -> Fit:
        people = Subjects(codes, np.broadcast_to(ratio, len(values)))
        return fit(values, design.tested, nuisance, weights, people)

    def between(whole: Fit, scale: Floats | float) -> tuple[Floats, Floats]:
        df = whole.df - inner.df
        squares = (whole.squares - inner.squares).clip(0) / np.where(df > 0, df, np.nan)
        variance, free = moderated(squares * scale, df, trend)
        return variance / scale, free

    inner, ordinary = fitted(np.inf), fitted(0.0)
    within = moderated(inner.variance, inner.df, trend)
    left = beyond(np.linalg.qr(x)[0], 1.0 * (averaging(codes).T > 0))
    size = np.sum(left**2) / np.linalg.matrix_rank(left, 1e-8)  # of a subject (Henderson 1953)
    growth = np.fmax(between(ordinary, 1.0)[0] / within[0], 1)
    best = fitted((growth - 1) / size)
    return best, [within, between(best, growth)]
