"""Ratios of mean amounts, by quasi-Poisson fits with robust errors (Liang and Zeger 1986).

A difference of mean logarithms is a good thing to test, but for a sparse feature no fold change.
"""

import numpy as np
from scipy import special

from structtest.genomics.design.units import Design
from structtest.genomics.model.linear import totals
from structures.arrays import Bools, Floats

_STEPS, _SETTLED, _LONGEST = 25, 1e-3, 3  # of Newton's method, and their sizes in the logarithm
_LOST = 1e-5  # of a feature's mean: a fitted amount this small is on its way to 0
_MOST_HELD = 0.9
_CELLS = 2_000_000  # at a time


def ratios(amounts: Floats, design: Design) -> Floats:
    """Log2 ratios and their 95% limits, each by row and contrast. `amounts` is by sample."""
    seen = totals(1.0 * ~np.isnan(amounts), design.units)
    y = totals(np.nan_to_num(amounts), design.units) / seen.clip(1)
    y /= y.mean(axis=1, keepdims=True).clip(1e-300)
    size = max(_CELLS // design.columns.size, 1)
    batches = (slice(k, k + size) for k in range(0, len(y), size))
    parts = [_fitted(y[rows], seen[rows] > 0, design) / np.log(2) for rows in batches]
    return np.concatenate([np.empty((3, 0, len(design.contrasts))), *parts], axis=1)


def _fitted(y: Floats, seen: Bools, design: Design) -> Floats:
    x, weights = design.columns, np.array(list(design.asked.contrasts.values()))
    p, contrasts = len(x.T), np.pad(weights, ((0, 0), (0, len(x.T) - len(weights.T))))
    pairs, solver = (x[:, :, None] * x[:, None]).reshape(len(x), -1), np.linalg.pinv(x)
    groups = design.groups.codes if design.groups else np.zeros(len(x), int)
    means = totals(y, groups) / totals(1.0 * seen, groups).clip(1)
    beta, inverse = np.log(means + 1e-9)[:, groups] @ solver.T, np.empty((len(y), p, p))
    moving = np.arange(len(y))
    for _ in range(_STEPS):
        fitted = np.exp((beta[moving] @ x.T).clip(-30, 30)) * seen[moving]
        inverse[moving] = np.linalg.inv((fitted @ pairs).reshape(-1, p, p) + 1e-9 * np.eye(p))
        step = np.einsum("mkl,ml->mk", inverse[moving], (y[moving] - fitted) @ x)
        change = np.abs(step @ x.T).max(axis=1, where=fitted > _LOST / 100, initial=0)
        beta[moving] += step / np.maximum(change / _LONGEST, 1)[:, None]
        if not len(moving := moving[change > _SETTLED]):
            break
    fitted = np.exp((beta @ x.T).clip(-30, 30)) * seen
    free = (1 - fitted * (inverse.reshape(len(y), -1) @ pairs.T)).clip(0.01)
    influence = contrasts @ inverse @ x.T
    # What leaving each unit out would do to the logarithm: much, if it holds most of its group's.
    held = (np.abs(influence) * ((y - fitted) / free)[:, None]).clip(max=_MOST_HELD)
    scores = -np.sign(influence) * np.log1p(-held)
    scores = scores if design.people is None else totals(scores, design.people)
    variance = np.sum(scores**2, axis=2)
    # Where a few units make most of the variance, they say little of it (Satterthwaite 1946).
    df = (3 * variance**2 / (np.sum(scores**4, axis=2) + 1e-300) - 1).clip(1, design.df)
    reach = special.stdtrit(df.round(), 0.975) * np.sqrt(variance)
    known = np.einsum("ck,mkl,cl->mc", contrasts, inverse, contrasts) < 1 / (_LOST * len(x))
    estimate = np.where(known, beta @ contrasts.T, np.nan)
    return np.array([estimate, estimate - reach, estimate + reach])
