"""A factor's levels, as programs export them, people type them or instruments record them."""

import numpy as np
import pandas as pd

from structures.arrays import Bools, examples

MOST_LEVELS = 5  # of a central composite design, however few its runs

_SIGNS = {"-": -1, "\N{MINUS SIGN}": -1, "\N{EN DASH}": -1, "0": 0, "+": 1}
_WORDS = {
    **dict.fromkeys(("low", "lo", "l", "off", "no", "absent", "false"), -1),
    **dict.fromkeys(("centre", "center", "mid", "middle", "medium"), 0),
    **dict.fromkeys(("high", "hi", "h", "on", "yes", "present", "true"), 1),
}

# Settings scatter around levels if the gaps between levels are this many times the scatter.
_APART = 3
_FAR_APART = 20  # asked of values so few that each could be a planned level

_OFTEN = 3  # runs at every other level, beside which a lone setting is a stray
_MOSTLY_NUMBERS = 0.7  # the share of a column, above which a lone word in it is a slip


def as_numbers(column: pd.Series) -> pd.Series:
    """Return numbers, signs and words for low and high as floats; any other column unchanged."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    if column.dtype.kind in "iufb":
        return column.astype(float)

    def keeps_every_level(numbers: pd.Series) -> bool:
        return bool(numbers.notna().all() and numbers.nunique() == column.nunique())

    numbers = pd.to_numeric(column, errors="coerce")
    if keeps_every_level(numbers):
        return numbers.astype(float)

    signs = column.map(_SIGNS)
    words = column.astype(str).str.lower().map(_WORDS)
    for numbers in (signs, words):
        if keeps_every_level(numbers):
            return numbers.astype(float)
    return column


def as_categories(column: pd.Series) -> pd.Series:
    """Return a factor as categories, from low to high wherever its labels say which is which."""
    categories = column.astype("category")
    levels = categories.cat.categories
    if categories.cat.ordered or not levels.equals(levels.sort_values(key=_as_text)):
        return categories  # the user chose this order, or it is that of numbers

    for labels in (pd.Series(levels), _without_stem(list(_as_text(levels)))):
        ranks = as_numbers(labels)
        if ranks.dtype.kind == "f":
            return categories.cat.reorder_categories(levels[ranks.argsort()])
    return categories


def _as_text(levels: pd.Index) -> pd.Index:
    """Return levels of any type as text."""
    return levels.astype(str)


def _without_stem(labels: list[str]) -> pd.Series:
    """Return the signs or words in labels such as "T-" and "T+", or "low heat" and "high heat"."""
    marks = pd.Series(labels)
    while (marks.str.len() > 1).all() and marks.str[0].nunique() == 1:
        marks = marks.str[1:]
    while (marks.str.len() > 1).all() and marks.str[-1].nunique() == 1:
        marks = marks.str[:-1]

    # Other numbers are not taken, as the hyphen of "lot-1" and "lot2" is no minus sign.
    is_mark = marks.isin(list(_SIGNS)) | marks.str.lower().isin(list(_WORDS))
    return marks if is_mark.all() else pd.Series(labels)


def planned_levels(column: pd.Series) -> pd.Series | None:
    """Return measured settings as the few levels around which they scatter, or None."""
    if column.dtype.kind not in "iuf" or column.hasnans or column.nunique() < 3:
        return None
    levels = _strays_moved_to_levels(column)
    return _cluster_means(column) if levels is None else levels


def _strays_moved_to_levels(column: pd.Series) -> pd.Series | None:
    """Return the column with each stray at the nearest common level, if all lie close to one."""
    common = np.unique(column[~strays(column)])
    if not 1 < len(common) < column.nunique():
        return None

    distances = np.abs(column.to_numpy()[:, None] - common)
    nearest = common[distances.argmin(axis=1)]
    furthest_move = np.abs(column - nearest).max()
    if furthest_move * (1 + _APART) <= np.diff(common).min():
        return pd.Series(nearest, column.index)
    return None


def _cluster_means(column: pd.Series) -> pd.Series | None:
    """Return each setting as the mean of its cluster, if a few tight clusters hold them all."""
    values = np.unique(column)
    gaps = np.diff(values)
    separation = _APART if len(values) > MOST_LEVELS else _FAR_APART

    for n_clusters in range(2, min(MOST_LEVELS, len(values) - 2) + 1):
        widest_gaps = np.sort(np.argsort(gaps)[-(n_clusters - 1) :])
        clusters = column.groupby(np.searchsorted(values[widest_gaps], column))
        widths = clusters.max() - clusters.min()

        are_apart = gaps[widest_gaps].min() > separation * widths.max()
        several_scatter = (widths > 0).sum() > 1
        if are_apart and several_scatter:
            # Rounding to the digits that the scatter leaves gives back 140 for 139.8.
            digits = int(np.ceil(-np.log10(widths.max())))
            return clusters.transform("mean").round(digits)
    return None


def strays(column: pd.Series) -> Bools:
    """Return which runs have a setting of their own, in a column whose other levels are common."""
    counts = column.map(column.value_counts())
    lone = column[counts == 1]
    common = column[counts > 1]

    # A pair of axial points is lone too, but mirrored about the centre.
    are_axial = len(lone) == 2 and np.isclose(lone.mean(), common.mean())
    are_rare = len(lone) <= 2 and common.nunique() > 1 and counts[counts > 1].min() >= _OFTEN
    return np.asarray((counts == 1) & (are_rare and not are_axial))


def refuse_strays(column: pd.Series) -> None:
    """Raise for a word among numbers, or a lone number beyond two levels: it is usually a slip."""
    numbers = as_numbers(column)
    if numbers.dtype.kind == "f":
        is_stray = strays(numbers)
        others = numbers[~is_stray]
        is_outside = ~numbers.between(others.min(), others.max())
        is_slip = is_stray & is_outside & (others.nunique() == 2)
    else:
        text = column.astype(str)
        is_number = pd.to_numeric(text, errors="coerce").notna() | text.isin(list(_SIGNS))
        is_lone = text.map(text.value_counts()) == 1
        is_slip = ~is_number & is_lone & (is_number.mean() > _MOSTLY_NUMBERS)

    if is_slip.any():
        raise ValueError(
            f"row {examples(column.index[is_slip])}, column {column.name!r}: "
            f"{examples(column[is_slip])} is not like the factor's other levels, "
            f"{examples(column[~is_slip].unique())}"
        )
