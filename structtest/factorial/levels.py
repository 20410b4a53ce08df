"""A factor's levels, as programs export them, people type them or instruments record them."""

import numpy as np
import pandas as pd

from structures.arrays import examples

_SIGNS = {"-": -1, "\N{MINUS SIGN}": -1, "\N{EN DASH}": -1, "0": 0, "+": 1}
_WORDS = {
    **dict.fromkeys(("low", "lo", "l", "off", "no", "absent", "false"), -1),
    **dict.fromkeys(("centre", "center", "mid", "middle", "medium"), 0),
    **dict.fromkeys(("high", "hi", "h", "on", "yes", "present", "true"), 1),
}
MOST_LEVELS = 5  # of a central composite design, however few its runs
_APART, _FAR_APART = 3, 20  # gaps between levels, over the scatter around them


def settled(column: pd.Series) -> pd.Series | None:
    """Measured settings as the few levels around which they scatter; None if they do not."""
    if column.dtype.kind not in "iuf" or column.hasnans or column.nunique() < 4:
        return None
    values = np.unique(column)
    gaps, apart = np.diff(values), _APART if len(values) > MOST_LEVELS else _FAR_APART
    for count in range(2, min(MOST_LEVELS, len(values) - 2) + 1):
        cuts = np.sort(np.argsort(gaps)[1 - count :])
        groups = column.groupby(np.searchsorted(values[cuts], column))
        widths = groups.max() - groups.min()
        if gaps[cuts].min() > apart * widths.max() and (widths > 0).sum() > 1:
            # To the digits that the scatter leaves, which gives back 140 for 139.8.
            return groups.transform("mean").round(int(np.ceil(-np.log10(widths.max()))))
    return None


def checked_levels(column: pd.Series, notes: list[str]) -> pd.Series:
    """Levels that differ only in case are merged, and one that looks like a slip is named."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    stray = np.zeros(len(column), bool)
    if column.dtype.kind not in "iufb":
        text = column.astype(str).str.strip()
        usual = text.groupby(text.str.casefold()).transform(lambda x: x.mode().iloc[0])
        rare = (usual != text) & (text.map(text.value_counts()) < len(text) / 4)
        if rare.any():
            notes.append(
                f"In {column.name!r}, {examples(text[rare].unique())} (row "
                f"{examples(text.index[rare])}) differs only in case, and was merged."
            )
        column = text.mask(rare, usual)
        numeric = pd.to_numeric(column, errors="coerce").notna() | column.isin(list(_SIGNS))
        stray = (~numeric & (column.map(column.value_counts()) == 1)).to_numpy() & (
            numeric.mean() > 0.7
        )
    counts = as_numbers(column).value_counts()
    if not stray.any() and len(counts) == 3 and counts.iloc[2] == 1 and counts.iloc[1] >= 3:
        between = counts.index.dtype.kind == "f" and min(counts.index[:2]) < counts.index[2] < max(
            counts.index[:2]
        )
        stray = (as_numbers(column) == counts.index[2]).to_numpy() & (not between)
    if stray.any():
        raise ValueError(
            f"row {examples(column.index[stray])}, column {column.name!r}: "
            f"{examples(column[stray])} is "
            f"not like the factor's other levels, {examples(column[~stray].unique())}"
        )
    return column


def as_numbers(column: pd.Series) -> pd.Series:
    """Signs and words for low and high as numbers; any other column unchanged."""
    if column.dtype.kind in "iufb" or isinstance(column.dtype, pd.CategoricalDtype):
        return column.astype(float) if column.dtype.kind in "iufb" else column
    numbers = pd.to_numeric(column, errors="coerce")
    if numbers.notna().all():
        return numbers.astype(float)
    for coded in (column.map(_SIGNS), column.str.lower().map(_WORDS)):
        if coded.notna().all() and coded.nunique() == column.str.lower().nunique():
            return coded.astype(float)
    return column
