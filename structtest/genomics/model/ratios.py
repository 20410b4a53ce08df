"""Ratios of mean amounts, by quasi-Poisson fits with robust errors (Liang and Zeger 1986).

A difference of mean logarithms is a good thing to test, but for a sparse feature no fold change.
"""

import numpy as np
import pandas as pd
from scipy import special

from structtest.genomics.design.units import Design
from structtest.genomics.model.linear import totals
from structures.arrays import Bools, Floats

# Newton's method. The sizes of its steps are changes in the logarithm of a fitted amount.
_MOST_STEPS = 25
_SETTLED_STEP = 1e-3
_LONGEST_STEP = 3

_LOST = 1e-5  # of a feature's mean: a fitted amount this small is on its way to 0
_MOST_HELD = 0.9  # of a group's amount by one unit; without all of it, the logarithm is infinite
_CELLS = 2_000_000  # at a time, which bounds the memory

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

    tested = asked.columns @ asked.weights.T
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
    notes[is_absent] = [f"no ratio: absent in {group}" for group in words["absent_in"][is_absent]]
    if pd.isna(notes).all():
        return table

    is_withheld = is_claim & (is_opposed | is_wide)
    kept = {name: table[name].mask(is_withheld) for name in RATIO_COLUMNS if name in table}
    return table.assign(**kept, ratio_note=notes)


def ratios(amounts: Floats, design: Design) -> Floats:
    """Return each contrast's log2 ratio of mean amounts, and its 95% limits.

    `amounts` has the shape (rows, samples). The result has the shape (3, rows, contrasts), with
    its first axis in the order of `RATIO_COLUMNS`.
    """
    seen = totals(1.0 * ~np.isnan(amounts), design.units)
    means = totals(np.nan_to_num(amounts), design.units) / seen.clip(1)
    means /= means.mean(axis=1, keepdims=True).clip(1e-300)

    batch_size = max(_CELLS // design.columns.size, 1)
    batches = [np.empty((3, 0, len(design.contrasts)))]  # in case there are no rows
    for start in range(0, len(means), batch_size):
        rows = slice(start, start + batch_size)
        batches.append(_log_ratios(means[rows], seen[rows] > 0, design) / np.log(2))
    return np.concatenate(batches, axis=1)


def _log_ratios(amounts: Floats, is_seen: Bools, design: Design) -> Floats:
    """Return what `ratios` does in natural logarithms, for amounts by unit with a mean of 1."""
    weights = design.asked.weights
    covariate_count = design.columns.shape[1] - weights.shape[1]
    contrasts = np.pad(weights, ((0, 0), (0, covariate_count)))

    # The tolerances below are for columns of 0 and 1, so a number's unit must not reach them.
    lengths = np.abs(design.columns).max(axis=0).clip(1e-300)
    span = slope_range(design) or 1
    columns = design.columns / lengths
    contrasts = contrasts * span / lengths

    # The fit starts from the groups' means.
    groups = design.groups.codes if design.groups else np.zeros(len(columns), int)
    group_means = totals(amounts, groups) / totals(1.0 * is_seen, groups).clip(1)
    start = np.log(group_means + 1e-9)[:, groups] @ np.linalg.pinv(columns).T
    coefficients, covariance = _poisson_fit(amounts, is_seen, columns, start)

    fitted = _fitted_amounts(coefficients, columns, is_seen)
    leverage = fitted * (covariance.reshape(len(amounts), -1) @ _column_products(columns).T)
    deleted_residuals = (amounts - fitted) / (1 - leverage).clip(0.01)
    influence = contrasts @ covariance @ columns.T
    margin = _margin_of_error(influence, deleted_residuals, design)

    unscaled_variance = np.einsum("ck,mkl,cl->mc", contrasts, covariance, contrasts)
    is_finite = unscaled_variance < 1 / (_LOST * len(columns))
    estimate = np.where(is_finite, coefficients @ contrasts.T, np.nan)
    return np.asarray(np.array([estimate, estimate - margin, estimate + margin]) / span)


def _column_products(columns: Floats) -> Floats:
    """Return each unit's products of all pairs of columns, flattened to a row."""
    return (columns[:, :, None] * columns[:, None]).reshape(len(columns), -1)


def _fitted_amounts(coefficients: Floats, columns: Floats, is_seen: Bools) -> Floats:
    """Return the log-linear model's means, with 0 at the gaps."""
    return np.asarray(np.exp((coefficients @ columns.T).clip(-30, 30)) * is_seen)


def _poisson_fit(
    amounts: Floats, is_seen: Bools, columns: Floats, start: Floats
) -> tuple[Floats, Floats]:
    """Return each row's coefficients, and the inverse of their information, by Newton's method.

    The model is log E[amount] = columns @ coefficients, which makes a coefficient the logarithm
    of a ratio of mean amounts. `amounts` and `is_seen` have the shape (rows, units), `columns`
    (units, size) and `start` (rows, size).
    """
    size = columns.shape[1]
    products = _column_products(columns)
    coefficients = start.copy()
    covariance = np.empty((len(amounts), size, size))

    moving = np.arange(len(amounts))  # the rows that have not settled
    for _ in range(_MOST_STEPS):
        fitted = _fitted_amounts(coefficients[moving], columns, is_seen[moving])
        information = (fitted @ products).reshape(-1, size, size)
        covariance[moving] = np.linalg.inv(information + 1e-9 * np.eye(size))
        step = np.einsum("mkl,ml->mk", covariance[moving], (amounts[moving] - fitted) @ columns)

        # An amount that is on its way to 0 would never settle, so it is not waited for.
        change = np.abs(step @ columns.T).max(axis=1, where=fitted > _LOST / 100, initial=0)
        coefficients[moving] += step / np.maximum(change / _LONGEST_STEP, 1)[:, None]
        moving = moving[change > _SETTLED_STEP]
        if not len(moving):
            break
    return coefficients, covariance


def _margin_of_error(influence: Floats, deleted_residuals: Floats, design: Design) -> Floats:
    """Return half the width of the 95% limits, by row and contrast, from a jackknife's variance.

    `influence` has the shape (rows, contrasts, units), and the residuals (rows, units).
    """
    # What leaving each unit out would do to the logarithm: much, if it holds most of its group's.
    held = (np.abs(influence) * deleted_residuals[:, None]).clip(max=_MOST_HELD)
    changes = -np.sign(influence) * np.log1p(-held)
    if design.people is not None:
        changes = totals(changes, design.people)
    variance = np.sum(changes**2, axis=2)

    # Where a few units make most of the variance, they say little of it (Satterthwaite 1946).
    df = (3 * variance**2 / (np.sum(changes**4, axis=2) + 1e-300) - 1).clip(1, design.df)
    return np.asarray(special.stdtrit(df.round(), 0.975) * np.sqrt(variance))
