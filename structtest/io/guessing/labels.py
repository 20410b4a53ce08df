"""The labels in a column of a sheet: their slips and missing codes."""

from unicodedata import normalize

import pandas as pd

from structtest.core.doubts import guess
from structtest.core.wording import option
from structures.arrays import examples

_MISSING = ("na", "n/a", "#n/a", "<na>", "nan", "null", "missing", "?", ".")
_RARE = 10  # a spelling is a slip if another is this many times as common, or if it stands alone


def tidy_labels(
    column: pd.Series, notes: list[str], as_written: bool = False, ids: bool = False
) -> pd.Series:
    """Numbers if all are; otherwise words, with missing codes and slips mended.

    Among `ids`, 1.1 is not 1.10.
    """
    if column.dtype.kind in "iufb" or isinstance(column.dtype, pd.CategoricalDtype):
        return column
    text = column.astype(object).map(lambda x: " ".join(str(x).split()), na_action="ignore")
    text, name = text.astype(object).mask(text == ""), column.name
    folded = text.map(lambda x: normalize("NFKC", x).casefold(), na_action="ignore")
    if not as_written and (absent := folded.isin(_MISSING)).any():
        taken = f"In {name!r}, {examples(text[absent].unique())} is missing"
        notes += guess(taken, "that is a usual code", option("levels", name), doubt=True)
        text = text.mask(absent)
    spaced = column.groupby(text.to_numpy()).transform("nunique") > 1
    counts = text.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    usual: dict[str, str] = {}
    for _, own in counts.groupby(folded.groupby(text.to_numpy()).first()):
        if len(own) == 1 or as_written:
            continue
        rare = own[(own * _RARE <= own.iloc[0]) | ((own == 1) & (own.iloc[0] > 1))]
        if len(rare) == len(own) - 1:
            usual |= dict.fromkeys(rare.index, own.index[0])
        else:
            taken = f"In {name!r}, {examples(own.index)} are distinct"
            notes += guess(taken, "no spelling is rare", "one spelling", doubt=len(own) == 2)
    if (merged := spaced | text.isin(usual)).any():
        taken = f"In {name!r}, {examples(column[merged].unique())} joined a like label"
        why = "they differ only in spaces, or rarely in case"
        notes += guess(taken, why, option("levels", name), doubt=True)
    numbers = pd.to_numeric(text := text.replace(usual), errors="coerce")
    alike = text[text.groupby(numbers.to_numpy()).transform("nunique") > 1].unique()
    if numbers.count() < text.count() or (len(alike) and (ids or as_written)):
        return text
    if len(alike):
        taken = f"In {name!r}, {examples(alike)} are numbers, and so not all distinct"
        notes += guess(taken, "", option("levels", name), doubt=2 * numbers.nunique() <= len(text))
    return numbers
