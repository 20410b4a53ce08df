"""A factor's levels, as programs export them, people type them or instruments record them."""

import numpy as np
import pandas as pd

from structures.arrays import Bools, examples

_SIGNS = {"-": -1, "\N{MINUS SIGN}": -1, "\N{EN DASH}": -1, "0": 0, "+": 1}
_WORDS = {
    **dict.fromkeys(("low", "lo", "l", "off", "no", "absent", "false"), -1),
    **dict.fromkeys(("centre", "center", "mid", "middle", "medium"), 0),
    **dict.fromkeys(("high", "hi", "h", "on", "yes", "present", "true"), 1),
}
MOST_LEVELS = 5  # of a central composite design, however few its runs
_APART, _FAR_APART = 3, 20  # gaps between levels, over the scatter around them
_OFTEN = 3  # runs at every other level, beside which a lone setting is a stray


def settled(column: pd.Series) -> pd.Series | None:
    """Measured settings as the few levels around which they scatter; None if they do not."""
    if column.dtype.kind not in "iuf" or column.hasnans or column.nunique() < 3:
        return None
    values, planned = np.unique(column), np.unique(column[~strays(column)])
    if 1 < len(planned) < len(values):
        nearest = planned[np.abs(column.to_numpy()[:, None] - planned).argmin(axis=1)]
        if np.abs(column - nearest).max() * (1 + _APART) <= np.diff(planned).min():
            return pd.Series(nearest, column.index)
    gaps, apart = np.diff(values), _APART if len(values) > MOST_LEVELS else _FAR_APART
    for count in range(2, min(MOST_LEVELS, len(values) - 2) + 1):
        cuts = np.sort(np.argsort(gaps)[1 - count :])
        groups = column.groupby(np.searchsorted(values[cuts], column))
        widths = groups.max() - groups.min()
        if gaps[cuts].min() > apart * widths.max() and (widths > 0).sum() > 1:
            # To the digits that the scatter leaves, which gives back 140 for 139.8.
            return groups.transform("mean").round(int(np.ceil(-np.log10(widths.max()))))
    return None


def strays(column: pd.Series) -> Bools:
    """The runs with a setting of their own, among common ones. Axial points mirror each other."""
    counts = column.map(column.value_counts())
    lone, common = column[counts == 1], column[counts > 1]
    mirrored = np.isclose(lone.mean(), common.mean()) and len(lone) == 2
    rare = len(lone) <= 2 and common.nunique() > 1 and counts[counts > 1].min() >= _OFTEN
    return np.asarray((counts == 1) & (rare and not mirrored))


def refuse_strays(column: pd.Series) -> None:
    """A word among numbers, or a number far beyond two levels, is a slip more often than not."""
    numbers = as_numbers(column)
    if numbers.dtype.kind == "f":
        others = numbers[~(stray := strays(numbers))]
        stray = stray & ~numbers.between(others.min(), others.max()) & (others.nunique() == 2)
    else:
        text = column.astype(str)
        numeric = pd.to_numeric(text, errors="coerce").notna() | text.isin(list(_SIGNS))
        stray = ~numeric & (text.map(text.value_counts()) == 1) & (numeric.mean() > 0.7)
    if stray.any():
        raise ValueError(
            f"row {examples(column.index[stray])}, column {column.name!r}: "
            f"{examples(column[stray])} is not like the factor's other levels, "
            f"{examples(column[~stray].unique())}"
        )


def as_numbers(column: pd.Series) -> pd.Series:
    """Signs and words for low and high as numbers; any other column unchanged."""
    if column.dtype.kind in "iufb" or isinstance(column.dtype, pd.CategoricalDtype):
        return column.astype(float) if column.dtype.kind in "iufb" else column
    numbers = pd.to_numeric(column, errors="coerce")
    if numbers.notna().all() and numbers.nunique() == column.nunique():
        return numbers.astype(float)
    for coded in (column.map(_SIGNS), column.astype(str).str.lower().map(_WORDS)):
        if coded.notna().all() and coded.nunique() == column.nunique():
            return coded.astype(float)
    return column
