"""The labels in a column of a sheet: their missing codes, their slips, and their numbers."""

from unicodedata import normalize

import pandas as pd

from structtest.core.doubts import guess
from structtest.core.wording import counted, option
from structtest.io.guessing.missing import has_signs
from structures.arrays import examples
from structures.readers.placeholders import DASHES

_MISSING_CODES = ("na", "n/a", "#n/a", "<na>", "nan", "null", "missing", "?", ".")
_RARE = 10  # a spelling is a slip if another is this many times as common, or if it stands alone


def tidy_labels(
    column: pd.Series,
    notes: list[str],
    as_written: bool = False,
    ids: bool = False,
    *,
    dashes_are_levels: bool = True,
) -> pd.Series:
    """Return a column as numbers if all its labels are, and otherwise as mended words.

    Parameters
    ----------
    column : Series
        The labels. A numeric or categorical column is returned as it is.
    notes : list of str
        Gets a guess for each change.
    as_written : bool
        Whether the user vouches for the labels, so that only their spaces are mended.
    ids : bool
        Whether the labels are ids, among which 1.1 is not 1.10.
    dashes_are_levels : bool
        Whether "-" is always a level, as in an experiment's design. Otherwise it is missing, unless
        it stands beside "+" or is one of only two labels.
    """
    if column.dtype.kind in "iufb" or isinstance(column.dtype, pd.CategoricalDtype):
        return column
    name = column.name
    overrule = option("levels", name)

    text = column.astype(object).map(lambda label: " ".join(str(label).split()), na_action="ignore")
    text = text.astype(object).mask(text == "")
    folded = text.map(lambda label: normalize("NFKC", label).casefold(), na_action="ignore")

    is_code = folded.isin(_MISSING_CODES)
    if not dashes_are_levels and not has_signs(text) and text[~is_code].nunique() > 2:
        is_code |= text.isin(DASHES)
    if is_code.any() and not as_written:
        cells = counted(is_code.sum(), "cell")
        taken = f"In {name!r}, {examples(text[is_code].unique())} is missing ({cells})"
        notes += guess(taken, why="that is a usual code", overrule=overrule, doubt=True)
        text = text.mask(is_code)

    differs_in_spaces = column.groupby(text.to_numpy()).transform("nunique") > 1
    corrections = {} if as_written else _slips_of_case(text, folded, notes)
    is_merged = differs_in_spaces | text.isin(corrections)
    if is_merged.any():
        taken = f"In {name!r}, {examples(column[is_merged].unique())} joined a like label"
        why = "they differ only in spaces, or rarely in case"
        notes += guess(taken, why=why, overrule=overrule, doubt=True)

    return _numbers_if_all(text.replace(corrections), notes, keep_distinct=ids or as_written)


def _slips_of_case(text: pd.Series, folded: pd.Series, notes: list[str]) -> dict[str, str]:
    """Return the usual spelling of each rare one that differs from it only in case.

    `folded` is the text without its case. Spellings that are all common are kept apart.
    """
    counts = text.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    folded_by_spelling = folded.groupby(text.to_numpy()).first()

    corrections: dict[str, str] = {}
    for _, spellings in counts.groupby(folded_by_spelling):
        if len(spellings) == 1:
            continue
        n_usual = spellings.iloc[0]
        stands_alone = (spellings == 1) & (n_usual > 1)
        rare = spellings[(spellings * _RARE <= n_usual) | stands_alone]

        if len(rare) == len(spellings) - 1:
            corrections |= dict.fromkeys(rare.index, spellings.index[0])
        else:
            notes += guess(
                f"In {text.name!r}, {examples(spellings.index)} are distinct",
                why="no spelling is rare",
                overrule="one spelling",
                doubt=len(spellings) == 2,
            )
    return corrections


def _numbers_if_all(text: pd.Series, notes: list[str], keep_distinct: bool) -> pd.Series:
    """Return labels as numbers if all are, unless that merges some that must be kept distinct."""
    numbers = pd.to_numeric(text, errors="coerce")
    if numbers.count() < text.count():
        return text

    shares_its_number = text.groupby(numbers.to_numpy()).transform("nunique") > 1
    merged = text[shares_its_number].unique()
    if not len(merged):
        return numbers
    if keep_distinct:
        return text

    # Among measurements the merging is right. Numbers that often repeat may be labels.
    notes += guess(
        f"In {text.name!r}, {examples(merged)} are numbers, and so not all distinct",
        overrule=option("levels", text.name),
        doubt=2 * numbers.nunique() <= len(text),
    )
    return numbers
