"""Numbers and words that stand for "not measured"."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from structtest.core.doubts import guess
from structtest.core.labels import listed
from structtest.core.wording import counted, option
from structtest.io.parsing.limits import LOGGED_TOP
from structures.arrays import Floats, examples

_NINES = (-9, -99, -999, -9999, -99999, 99, 999, 9999, 99999)
_GAP = 3  # between a code and the real values: in logarithms, or in ranges of a sheet's column


def without_codes(
    frame: pd.DataFrame, given: Any, notes: list[str], measured: bool = True
) -> pd.DataFrame:
    """With NaN for the `given` codes, or else for those found. "none" gives none.

    In a sheet, which is not `measured`, 0 and -1 name groups, and so are never codes.
    """
    codes = [x for x in listed(given) if x != "none"]
    codes += pd.to_numeric(pd.Series(codes, dtype=object), errors="coerce").dropna().tolist()
    if given is None and len(numbers := frame.select_dtypes("number").to_numpy(float).ravel()):
        numbers = numbers[np.isfinite(numbers)]
        codes = [x for x in (*_NINES, *(0, -1) * measured) if _stands_apart(x, numbers, measured)]
    codes = [x for x in codes if measured or str(x).removesuffix(".0") not in ("0", "-1")]
    if not codes or not (found := frame.isin(codes)).any(axis=None):
        return frame
    if given is None:
        cells = counted(found.to_numpy().sum(), "zero" if codes == [0] else "cell")
        where = "the values" if measured else repr(frame.columns[0])
        taken = f"In {where}, {examples(codes)} means not measured ({cells})"
        notes += guess(taken, "it lies far from the rest", option("missing", "none"), doubt=True)
    return frame.mask(found)


def _stands_apart(code: int, numbers: Floats, measured: bool) -> bool:
    if not (coded := numbers == code).any() or len(np.unique(numbers[~coded][:1000])) < 3:
        return False
    low, high = (rest := numbers[~coded]).min(), rest.max()
    gap = max(low - code, code - high)
    if not measured:
        return bool(code < 0 <= low or gap > _GAP * (high - low))
    if high < LOGGED_TOP and (rest % 1).any():
        return bool(gap > _GAP * (1 if code in (0, -1) else high - low))
    return bool(code < 0 <= low)


def is_void_code(least: float, image: NDArray[Any]) -> bool:
    """Whether an image's least value is a usual code for no data, and lies far below the rest."""
    lowest = (np.finfo if image.dtype.kind == "f" else np.iinfo)(image.dtype).min
    if least not in (lowest, -32768, -32767, -99999, -9999, -999):
        return False
    rest = image[image > least].astype(float)
    return bool(len(rest) and rest.min() - float(least) > np.ptp(rest) / 2)
