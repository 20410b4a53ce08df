"""The signs of estimates, which may be shown beside masked two-sided p-values."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from structures.arrays import Bools, Floats, examples
from structures.base import label_hashes

# A two-sided p-value that is large has either sign. So it is no chance if this many of them, or
# more, nearly all share one sign, while nearly all the small ones have the other.
_FEWEST_LARGE = 8
_NEARLY_ALL = 0.9
_MARGIN = 0.1  # around 0.5, where a one-sided p-value from permutations may fall on the wrong side


def checked_signs(signs: pd.DataFrame, p: Floats) -> Floats:
    """Return 1, -1 or 0 for each tested node, and NaN for the rest. The sizes go no further."""
    if signs.shape[1] != 1:
        raise ValueError(f"signs must be one column, such as z; got {signs.shape[1]} columns")
    column = signs.iloc[:, 0].infer_objects()
    if column.dtype.kind not in "iuf" and column.notna().any():
        got = examples(column.dropna().unique())
        raise ValueError(f"signs must be numbers, such as z or the estimates; got {got}")

    values = column.to_numpy(float, na_value=np.nan)
    is_tested = ~np.isnan(p)
    is_missing = is_tested & np.isnan(values)
    if is_missing.any():
        raise ValueError(f"signs is missing for the tested {examples(signs.index[is_missing])}")
    if _look_one_sided(values[is_tested], p[is_tested]):
        raise ValueError(
            "the p-values look one-sided: the sign of each tells whether it is under 0.5, which "
            "would show what a mask must hide. Give two-sided p-values, or leave the signs out"
        )
    return np.where(is_tested, np.sign(values), np.nan)


def _look_one_sided(values: Floats, p: Floats) -> bool:
    """Return whether the sign of each value says on which side of 0.5 its p-value lies."""
    of_large = values[(p > 0.5 + _MARGIN) & (values != 0)]
    of_small = values[(p < 0.5 - _MARGIN) & (values != 0)]

    for side in (1, -1):
        one_sided_p = special.ndtr(-side * values)
        if len(p) > 1 and np.allclose(p, one_sided_p, rtol=0.02, atol=0):
            return True  # they are the tails of these very z
        if len(of_large) < _FEWEST_LARGE or not len(of_small):
            continue

        large_against = np.mean(side * of_large < 0)
        small_in_favour = np.mean(side * of_small > 0)
        if min(large_against, small_in_favour) >= _NEARLY_ALL:
            return True
    return False


def shown_signs(signs: Floats, labels: pd.Index) -> Floats:
    """Return the signs for a view. A zero would show that p is large, so it gets a coin's sign."""
    is_zero = signs == 0
    shown = signs.copy()
    shown[is_zero] = np.where(label_hashes(labels[is_zero]) % 2, 1, -1)
    return shown


def directions(signs: Floats, withheld: Bools | None = None) -> NDArray[np.object_]:
    """Return "up" or "down" for each node, and None where it has no sign or that is withheld."""
    words = np.full(len(signs), None, object)
    words[signs > 0] = "up"
    words[signs < 0] = "down"
    if withheld is not None:
        words[withheld] = None
    return words
