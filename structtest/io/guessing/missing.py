"""Numbers and words that stand for "not measured", or for "no name"."""

from collections.abc import Collection, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from structtest.core.doubts import guess
from structtest.core.labels import listed
from structtest.core.placeholders import without_placeholders
from structtest.core.wording import counted, option
from structtest.io.parsing.limits import LOGGED_TOP
from structtest.io.parsing.oddities import are_few
from structures.arrays import Floats, examples
from structures.readers.placeholders import DASHES, PLACEHOLDERS

# One code or several; "none" if there are none; or None if they are to be guessed.
MissingCodes: TypeAlias = float | str | Sequence[float | str] | None

_NINES = (-9, -99, -999, -9999, -99999, 99, 999, 9999, 99999)
_SMALL_CODES = (0, -1)  # only among measurements, since in a sheet they name groups
_VOID_CODES = (-32768, -32767, -99999, -9999, -999)  # in images, such as maps of elevation
_GAP = 3  # between a code and the real values: in logarithms, or in ranges of a sheet's column
_FEWEST_TO_TRIM = 100  # values, among which the range hardly shrinks without its two ends


def has_signs(labels: pd.Series) -> bool:
    """Return whether a label such as "+" or "+dox" shows that a dash among them is a level."""
    return any(str(label).startswith("+") for label in labels.dropna().unique())


def without_placeholder_groups(groups: pd.Series, notes: list[str]) -> pd.Series:
    """Return a column of groups with NaN for its placeholders. Beside "+", a dash is a group."""
    is_level = groups.isin(DASHES) & has_signs(groups)
    named = without_placeholders(groups.mask(is_level), repr(groups.name), notes)
    return named.mask(is_level, groups)


def lacks_id(ids: pd.Series, known: Collection[object] = ()) -> pd.Series:
    """Mark the ids that are written as placeholders, unless they are among the `known` labels."""
    is_marked = ids.isin(PLACEHOLDERS - {""})
    if not is_marked.any():
        return is_marked

    # Once among ids, "NA" may be Namibia, or neuraminidase.
    is_na = ids.isin(["NA"])
    return is_marked & ~ids.isin(known) & ~(is_na & (is_na.sum() == 1))


def named_by_row(ids: pd.Series, is_nameless: pd.Series, place: str, notes: list[str]) -> pd.Series:
    """Return the ids with "row 7" and so on for the nameless, which are counted in `notes`."""
    if not is_nameless.any():
        return ids
    written = examples(ids[is_nameless].unique())
    rows = counted(is_nameless.sum(), "row")
    taken = f"In {place}, {written} means no id ({rows}, kept under numbers)"
    notes += guess(taken, overrule=option("id"))

    named = ids.astype(object)
    named[is_nameless] = [f"row {row + 1}" for row in np.flatnonzero(is_nameless)]
    return named


def without_codes(
    frame: pd.DataFrame, given: MissingCodes, notes: list[str], measured: bool = True
) -> pd.DataFrame:
    """Return a frame with NaN for the `given` codes, or else for usual ones that stand apart.

    The frame holds `measured` values, or else it is one column of a sample sheet.
    """
    codes = _guess_codes(frame, measured) if given is None else _given_codes(given, measured)
    if not codes:
        return frame
    is_code = frame.isin(codes)
    if not is_code.any(axis=None):
        return frame

    if given is None:
        cells = counted(is_code.to_numpy().sum(), "zero" if codes == [0] else "cell")
        place = "the values" if measured else repr(frame.columns[0])
        notes += guess(
            f"In {place}, {examples(codes)} means not measured ({cells})",
            why="it lies far from the rest",
            overrule=option("missing", "none"),
            doubt=True,
        )
    return frame.mask(is_code)


def _given_codes(given: MissingCodes, measured: bool) -> list[Any]:
    """Return the user's codes, and as numbers too, since the command gives them as text."""
    codes = [code for code in listed(given) if code != "none"]
    codes += pd.to_numeric(pd.Series(codes, dtype=object), errors="coerce").dropna().tolist()
    if measured:
        return codes
    group_names = [str(code) for code in _SMALL_CODES]
    return [code for code in codes if str(code).removesuffix(".0") not in group_names]


def _guess_codes(frame: pd.DataFrame, measured: bool) -> list[Any]:
    """Return the usual codes that occur among a frame's numbers, far from the rest of them."""
    numbers = frame.select_dtypes("number").to_numpy(float).ravel()
    numbers = numbers[np.isfinite(numbers)]
    usual = (*_NINES, *_SMALL_CODES) if measured else _NINES
    return [code for code in usual if _stands_apart(code, numbers, measured)]


def _stands_apart(code: int, numbers: Floats, measured: bool) -> bool:
    """Return whether a code occurs among the numbers, and is implausible as one of them."""
    is_code = numbers == code
    if not is_code.any():
        return False
    rest = numbers[~is_code]
    if len(np.unique(rest[:1000])) < 3:  # too few to show a range
        return False

    # One odd cell at either end must not hide a code.
    is_long = measured and len(rest) >= _FEWEST_TO_TRIM
    ends = [1, -2] if is_long else [0, -1]
    low, high = np.partition(rest, ends)[ends]

    gap = max(low - code, code - high)
    is_only_negative = bool(code < 0 <= low)
    if not measured:
        return is_only_negative or bool(gap > _GAP * (high - low))

    are_logarithms = high < LOGGED_TOP and not are_few(rest % 1 > 0)
    if are_logarithms:
        unit = 1 if code in _SMALL_CODES else high - low
        return bool(gap > _GAP * unit)

    # A count or an intensity may well be 0 or 9999.
    return is_only_negative


def is_void_code(least: float, image: NDArray[Any]) -> bool:
    """Return whether an image's least value is a usual code for no data, far below the rest."""
    limits = np.finfo(image.dtype) if image.dtype.kind == "f" else np.iinfo(image.dtype)
    if float(least) not in (float(limits.min), *_VOID_CODES):
        return False

    rest = image[image > least].astype(float)
    if not len(rest):
        return False
    return bool(rest.min() - float(least) > np.ptp(rest) / 2)
