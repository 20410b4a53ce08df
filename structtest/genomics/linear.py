"""A linear model for every feature at once, with moderated variances (Smyth 2004)."""

from typing import NamedTuple

import numpy as np
from scipy import special

from structures.arrays import Floats

_FEWEST_TO_MODERATE = 10
_CELLS_AT_ONCE = 4_000_000  # of the per-feature matrices that missing values need


class Fit(NamedTuple):
    """By feature; NaN where the model cannot be fitted."""

    estimates: Floats  # a column for each tested one
    unit_error: Floats  # of the first estimate, for errors of variance 1
    explained: Floats  # the mean square of the tested columns
    variance: Floats
    df: Floats

    def pvalues(self) -> Floats:
        ratio, tested = self.explained / self.variance, self.estimates.shape[1]
        if tested == 1:
            return np.asarray(2 * special.stdtr(self.df, -np.sqrt(ratio)))
        return np.asarray(special.fdtrc(tested, self.df, ratio))

    def without_comparison(self) -> tuple[Floats, Floats]:
        """The variances and degrees of freedom if the tested columns are left out."""
        df = self.df + (tested := self.estimates.shape[1])
        return (self.variance * self.df + self.explained * tested) / df, df

    def z(self) -> Floats:
        """The p-values as normal scores, signed if there is one estimate; 0 where there is none."""
        signs = np.sign(self.estimates[:, 0]) if self.estimates.shape[1] == 1 else 1
        z = -signs * special.ndtri(self.pvalues().clip(1e-300) / 2)
        return np.asarray(np.nan_to_num(z), np.float32)


def fit(values: Floats, tested: Floats, nuisance: Floats) -> Fit:
    """Least squares for each row of `values`. A missing value leaves out its sample there."""
    x, k = np.hstack([nuisance, tested]), tested.shape[1]
    basis, triangle = np.linalg.qr(x)
    centred = values - values[:, :1]  # keeps the sums of squares accurate
    along = centred @ basis
    inverse = np.linalg.inv(triangle[-k:, -k:])
    df = np.full(len(values), float(len(x) - x.shape[1]))
    squares = np.einsum("ij,ij->i", centred, centred) - np.einsum("ij,ij->i", along, along)
    whole = Fit(
        along[:, -k:] @ inverse.T,
        np.full(len(values), np.linalg.norm(inverse[0])),
        (along[:, -k:] ** 2).mean(axis=1),
        np.maximum(squares, 0) / df,
        df,
    )
    gappy, step = np.flatnonzero(np.isnan(squares)), _CELLS_AT_ONCE // x.size + 1
    for rows in (gappy[start : start + step] for start in range(0, len(gappy), step)):
        for column, part in zip(whole, _fit_with_gaps(values[rows], tested, nuisance), strict=True):
            column[rows] = part
    return whole


def _fit_with_gaps(values: Floats, tested: Floats, nuisance: Floats) -> Fit:
    seen = ~np.isnan(values)[:, :, None]
    both = np.concatenate([seen * tested, np.nan_to_num(values)[:, :, None]], axis=2)
    basis, sizes, _ = np.linalg.svd(seen * nuisance, full_matrices=False)
    basis *= (sizes > 1e-8)[:, None, :]
    both -= basis @ (basis.mT @ both)
    x, y, k = both[..., :-1], both[..., -1:], tested.shape[1]
    df = 1.0 * (seen.sum(axis=(1, 2)) - (sizes > 1e-8).sum(axis=1) - k)
    usable = (df > 0) & (np.linalg.eigvalsh(x.mT @ x)[:, 0] > 1e-10 * np.sum(tested**2))
    inverse = np.linalg.inv(np.where(usable[:, None, None], x.mT @ x, np.eye(k)))
    inverse[~usable] = df[~usable] = np.nan
    estimates = inverse @ (x.mT @ y)
    explained, left = (np.sum(part**2, axis=(1, 2)) for part in (x @ estimates, y - x @ estimates))
    return Fit(estimates[..., 0], np.sqrt(inverse[:, 0, 0]), explained / k, left / df, df)


def moderated(
    variance: Floats, df: Floats, trend: Floats, like: tuple[Floats, Floats] | None = None
) -> tuple[Floats, Floats]:
    """Variances shrunk towards a prior fitted by moments, and their degrees of freedom.

    The prior's logarithm is linear in the columns of `trend`. It is fitted to these variances and
    degrees of freedom, or to those in `like`.
    """
    source, source_df = like or (variance, df)
    known = np.isfinite(variance)
    floor = 1e-5 * (np.median(source[known]) if known.any() else 0) or 1e-30
    if known.sum() < _FEWEST_TO_MODERATE * trend.shape[1]:
        return np.maximum(variance, floor), df
    sizes, which = np.unique(source_df[known] / 2, return_inverse=True)
    logs = (
        np.log(np.maximum(source[known], floor)) - (special.digamma(sizes) - np.log(sizes))[which]
    )
    basis = trend[known]
    centre = trend @ np.linalg.lstsq(basis.T @ basis, basis.T @ logs)[0]
    spread = np.sum((logs - centre[known]) ** 2) / (len(logs) - trend.shape[1])
    excess = spread - special.zeta(2, sizes)[which].mean()
    half = _inverse_trigamma(max(excess, 1e-6))
    prior = np.exp(centre + special.digamma(half) - np.log(half))
    shrunk = (2 * half * prior + df * variance) / (2 * half + df)
    return shrunk, np.minimum(df + 2 * half, df[known].sum())


def _inverse_trigamma(value: float) -> float:
    """By Newton's method on its reciprocal, which is nearly linear."""
    x = 0.5 + 1 / value
    for _ in range(50):
        trigamma = special.zeta(2, x)
        x += (step := trigamma * (1 - trigamma / value) / (-2 * special.zeta(3, x)))
        if abs(step) < 1e-8 * x:
            break
    return float(x)
