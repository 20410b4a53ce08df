"""From a ranking to the error rate of each list, which resampling can only raise.

The bar that ends a list is set for each resample too. What passes it there is false, and its share
of the list is the resampled error rate (Storey and Tibshirani 2003).
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from structtest.baselines.steps import least_from_here, unsorted
from structtest.genomics.selection.rankings import Ranking
from structures.arrays import Floats, Ints

_MIDDLE = 0.6745  # half of the null z are within this of 0
_POINTS = 200  # of the curve
Resampler = Callable[[Callable[[Floats], Floats]], Iterable[Floats]]


class Selection(NamedTuple):
    levels: Floats  # the least alpha at which each test is selected
    overall: float  # the p-value for "no feature differs"
    curve: pd.DataFrame  # the nominal and the final rate of some lists


def select(
    z: Floats, ranking: Ranking, resample: Resampler, any_error: bool, extra: int = 0
) -> Selection:
    """`resample` yields a measure of each resample's z. `extra` errors are added to theirs."""
    order = np.argsort(ranking.scores, kind="stable")
    bars, nominal = ranking.scores[order], ranking.nominal[order]
    lengths = np.searchsorted(bars, bars, "right")
    sums, done = np.zeros((2, len(bars) + 1)), 0
    for errors in resample(partial(_errors, ranking.score, bars, 1 if any_error else lengths, z)):
        sums, done = sums + np.array([errors, errors**2]), done + 1
    rate, square = sums[:, :-1] / max(done, 1)
    rate = (rate * done + extra / lengths) / max(done + extra, 1)
    # The greater rate always counts, and the lesser as far as the ranking borrows.
    borrowed = ranking.borrows * np.minimum(rate, nominal)
    levels = least_from_here(np.maximum(rate, nominal) + borrowed)
    error = np.sqrt((square - rate**2).clip(0) / max(done, 1))
    curve = {"nominal": nominal, "discoveries": lengths, "resampled": levels, "std_error": error}
    shown = np.unique(np.geomspace(1, len(bars), _POINTS).round().astype(np.intp)) - 1
    frame = pd.DataFrame(curve).iloc[shown].reset_index(drop=True)
    return Selection(unsorted(levels.clip(max=1), order), (1 + sums[0, -1]) / (1 + done), frame)


def _errors(
    score: Callable[[Floats], Floats], bars: Floats, lengths: Ints | int, own: Floats, z: Floats
) -> Floats:
    """A resample's error at each bar; and last, whether it has as much evidence as the data.

    The share of nulls is judged against the resample's own middle. One that is as wide as the data
    then counts in full, so chance width is not taken for many differences.
    """
    middle, ours = (1 + np.count_nonzero(np.abs(x) < _MIDDLE) for x in (z, own))
    passing = np.searchsorted(np.sort(score(z)), bars, "right")
    errors = np.minimum(passing * (min(ours / middle, 1) if np.ndim(lengths) else 1) / lengths, 1)
    return np.append(errors, (z * z) @ (z * z) >= (own * own) @ (own * own))
