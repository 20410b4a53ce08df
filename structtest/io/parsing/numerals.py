"""Numbers as people and programs write them: decimal commas, thousands separators and the like."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from structtest.io.parsing.oddities import are_few
from structures.readers.placeholders import MISSING

GROUPED_BY_COMMAS = r"[-+]?[1-9]\d{0,2}(?:,\d{3})+"  # such as 1,234, which may also mean 1.234

# These are missing among numbers, but may be labels among words.
_NO_NUMBER = ("na", "none", "-", ".", "--", "\N{EN DASH}", "\N{EM DASH}")

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_COMMA_NUMBER = r"[-+]?\d*,\d+(?:[eE][-+]?\d+)?"
_TIMES_TEN = r" ?[x*\u00d7] ?10(?:\^|(?=-))\(?([-+]?\d+)\)?$"  # as papers print 2e-5
_TYPESET_MINUS = "[\N{MINUS SIGN}\N{EN DASH}]"
_LESS_THAN = "[<\N{LESS-THAN OR EQUAL TO}]"

# Patterns for a thousands separator, each with the decimal marks that go with it.
_CONVENTIONS = ((",", r"\."), (r"\.", ","), ("[ '\u2019]", "[.,]"))


class Parsed(NamedTuple):
    """A column of text that was read as numbers."""

    values: pd.Series  # NaN where a cell is missing, or no number
    is_wrong: pd.Series  # where a cell is neither missing nor a number
    n_bounds: int = 0  # cells like "< 1e-30" that were read as their bound


def parse_numbers(text: pd.Series, bounds: bool = False) -> Parsed:
    """Read a column of text, with NaN in its missing cells, as numbers.

    With `bounds`, a cell like "< 1e-30" is read as its bound.
    """
    try:
        return Parsed(values=text.astype(float), is_wrong=pd.Series(False, text.index))
    except ValueError:
        text = text.mask(text.str.lower().isin(_NO_NUMBER))

    text = text.str.normalize("NFKC")
    text = text.str.replace(_TYPESET_MINUS, "-", regex=True)
    text = text.str.replace(_TIMES_TEN, r"e\1", regex=True)
    text = text.str.replace("^'", "", regex=True)  # a spreadsheet's mark for text
    text = _without_thousands_separators(text)

    n_bounds = int(text.str.match(_LESS_THAN, na=False).sum()) if bounds else 0
    if n_bounds:
        text = text.str.replace(rf"^{_LESS_THAN}=?\s*", "", regex=True)
    if _has_decimal_commas(text):
        text = text.str.replace(",", ".")

    is_number = text.str.fullmatch(_NUMBER, na=False)
    return Parsed(
        values=text.where(is_number).astype(float),
        is_wrong=text.notna() & ~is_number,
        n_bounds=n_bounds,
    )


def _without_thousands_separators(text: pd.Series) -> pd.Series:
    """Drop thousands separators, if some cell shows that they are not decimal marks."""
    for separator, point in _CONVENTIONS:
        pattern = rf"[-+]?[1-9]\d{{0,2}}({separator}\d{{3}})+({point}\d+)?"
        is_grouped = text.str.fullmatch(pattern, na=False)
        others = text[~is_grouped].dropna()
        if not is_grouped.any() or others.str.contains(separator).any():
            continue

        # A mark is no decimal mark if another follows it, if it recurs, or if it never is one.
        telling = rf"{point}|{separator}.*{separator}|[ '\u2019]"

        # Among decimals to three places, one cell with a decimal comma is a slip.
        is_slip = separator == r"\." and are_few(~is_grouped[text.notna()])
        is_shown_by_others = others.str.contains(rf"\d{point}\d").any() and not is_slip
        if text[is_grouped].str.contains(telling).any() or is_shown_by_others:
            return text.str.replace(separator, "", regex=True).str.replace(",", ".")
    return text


def odd_among_counts(text: pd.DataFrame, separator: str) -> pd.DataFrame | None:
    """Mark the few numbers that are no counts, in a table with this separator between thousands.

    Return None if it is no such table. One of decimals to three places would not also hold many
    bare numbers under 1,000.
    """
    cells = pd.Series(text.to_numpy().ravel(), dtype=object)
    nonzero = cells[cells.str.fullmatch(r"[-+\d.,]*[1-9][\d.,]*")]
    is_small = nonzero.str.fullmatch(r"\d{1,3}")
    is_grouped = nonzero.str.fullmatch(rf"[1-9]\d{{0,2}}(\{separator}\d{{3}})+")
    is_odd = ~(is_small | is_grouped)
    if not (is_grouped.sum() > 10 * is_odd.sum() and is_small.mean() > 0.1 and are_few(is_odd)):
        return None

    marks = is_odd.reindex(cells.index, fill_value=False).to_numpy(bool).reshape(text.shape)
    return pd.DataFrame(marks, index=text.index, columns=text.columns)


def _has_decimal_commas(text: pd.Series) -> bool:
    """Return whether some cell has a comma that cannot be a thousands separator."""
    with_comma = text[text.str.fullmatch(_COMMA_NUMBER, na=False)]
    return not with_comma.str.fullmatch(GROUPED_BY_COMMAS).all()


def to_decimal_points(cells: NDArray[np.object_]) -> tuple[int, int] | None:
    """Turn decimal commas into points, in place, if the whole file uses them.

    `cells` has shape (rows, columns). The other columns then settle what a cell like 1,234 means.
    If that rests on a few odd cells, return the row and the column of the first.
    """
    sample = pd.Series(cells[:200].ravel()[:20_000], dtype=object)
    if not _has_decimal_commas(sample):
        return None
    with_comma = sample[sample.str.fullmatch(_COMMA_NUMBER)]
    is_telling = ~with_comma.str.fullmatch(GROUPED_BY_COMMAS)
    has_point = sample.str.fullmatch(r"-?0\.\d+")
    if not are_few(has_point[has_point | is_telling.reindex(sample.index, fill_value=False)]):
        return None

    number = re.compile(rf"(?:< ?)?(?:{_COMMA_NUMBER}|[-+]?\d+(?:[eE][-+]?\d+)?)")
    for column in cells.T:
        if all(cell in MISSING or number.fullmatch(cell) for cell in column):
            column[:] = [cell.replace(",", ".") for cell in column]

    return divmod(int(is_telling.idxmax()), cells.shape[1]) if are_few(is_telling) else None
