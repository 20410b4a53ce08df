"""Ratios of mean amounts, by quasi-Poisson fits with robust errors (Liang and Zeger 1986).

A difference of mean logarithms is a good thing to test, but for a sparse feature no fold change.
"""

import numpy as np
import pandas as pd
from scipy import special

from structtest.genomics.design.units import Design
from structtest.genomics.model.linear import totals
from structures.arrays import Bools, Floats

_STEPS, _SETTLED, _LONGEST = 25, 1e-3, 3  # of Newton's method, and their sizes in the logarithm
_LOST = 1e-5  # of a feature's mean: a fitted amount this small is on its way to 0
_MOST_HELD = 0.9
_CELLS = 2_000_000  # at a time

RATIO_COLUMNS = ("log2_ratio", "ratio_lower", "ratio_upper")
# In log2. Limits that are a thousandfold apart do not even give the order of magnitude.
_WIDEST_LIMITS = 10
_LIMITS_LEVEL = 0.05  # under this p-value, a row's own 95% limits give it a direction

# What `ratio_note` can say.
NO_READS = "no ratio: one side has next to no reads"
FEW_SAMPLES = "no ratio: it would rest on too few samples"
OPPOSED = "no ratio: the largest counts pull the mean the other way"
RELATIVE = "no ratio: the direction is only against the other features"
ROUGH = "limits include no change: the largest counts sway the mean"
UNDIRECTED = "no clear direction: the ratio and the estimate differ in sign"


def slope_range(design: Design) -> float | None:
    """Return the range of the number whose slope is tested, or None if groups are compared."""
    asked = design.asked
    if asked.by_group:
        return None

    tested = asked.columns @ np.array(list(asked.contrasts.values())).T
    if np.isin(tested, (0, 1)).all():  # an interaction of groups alone
        return None
    return float(np.ptp(tested, axis=0).max())


def with_quotable_ratios(table: pd.DataFrame, design: Design) -> pd.DataFrame:
    """Return the table without the ratios that contradict their rows, and with a `ratio_note`.

    The test follows the typical sample, and a ratio of means follows the largest counts, so the
    two can part. A row that claims a change loses a ratio of the other sign, or one with limits
    too wide to quote. Rows that claim nothing keep theirs, as nothing is contradicted.

    The table has features or sets. Without a `status`, every row is taken as a claim.
    """
    numbers = table.reindex(columns=[*RATIO_COLUMNS, "estimate", "pvalue"]).astype(float)
    ratio, lower, upper, estimate, pvalue = numbers.to_numpy().T
    words = table.reindex(columns=["direction", "absent_in"]).astype(object)

    signs = np.sign(estimate)  # an F test has no direction
    if "direction" in table:
        signs = words["direction"].map({"up": 1.0, "down": -1.0}).to_numpy(float)
    is_claim = np.ones(len(table), bool)
    if "status" in table:
        is_claim = (table["status"] == "rejected").to_numpy() | (pvalue < _LIMITS_LEVEL)

    is_missing = np.isnan(ratio) & ~np.isnan(estimate)
    is_absent = is_missing & words["absent_in"].notna().to_numpy()
    is_wide = (upper - lower) * (slope_range(design) or 1) > _WIDEST_LIMITS
    is_opposed = ratio * signs < 0
    is_rough = (lower < 0) & (upper > 0) & ~np.isnan(signs)

    # A later note replaces an earlier one.
    notes = np.full(len(table), None, object)
    notes[is_opposed] = UNDIRECTED
    notes[is_claim & is_rough] = ROUGH
    notes[is_claim & is_opposed] = OPPOSED
    notes[is_claim & is_opposed & (estimate * signs < 0)] = RELATIVE  # in a competitive test
    notes[is_claim & is_wide] = FEW_SAMPLES
    notes[is_missing] = NO_READS
    notes[is_absent] = [f"no ratio: absent in {x}" for x in words["absent_in"][is_absent]]
    if pd.isna(notes).all():
        return table

    is_withheld = is_claim & (is_opposed | is_wide)
    kept = {name: table[name].mask(is_withheld) for name in RATIO_COLUMNS if name in table}
    return table.assign(**kept, ratio_note=notes)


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

    # The tolerances below are for columns of 0 and 1, so a number's unit must not reach them.
    lengths = np.abs(x).max(axis=0).clip(1e-300)
    span = slope_range(design) or 1
    x = x / lengths
    contrasts = contrasts * span / lengths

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
    return np.asarray(np.array([estimate, estimate - reach, estimate + reach]) / span)
