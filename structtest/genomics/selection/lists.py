"""From a ranking to the error rate of each list, which resampling can only raise.

The threshold that ends a list is applied to each resample too. What passes it there is false, and
its share of the list is the resampled error rate (Storey and Tibshirani 2003).
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from structtest.baselines.steps import least_from_here, unsorted
from structtest.genomics.selection.rankings import Ranking
from structtest.genomics.study import Measure
from structures.arrays import Floats, Ints

_MIDDLE = 0.6745  # half of the null z are within this of 0
_CURVE_POINTS = 200

Resampler = Callable[[Measure], Iterable[Floats]]  # yields a measure of each resample's z


class Selection(NamedTuple):
    """What resampling made of a ranking."""

    levels: Floats  # the least alpha at which each test is selected
    overall: float  # the p-value for "no feature differs"
    curve: pd.DataFrame  # the nominal and the final rate of some lists


def select(
    z: Floats, ranking: Ranking, resample: Resampler, familywise: bool, extra_errors: int = 0
) -> Selection:
    """Return the least level at which each test is selected.

    Parameters
    ----------
    z : array of shape (tests,)
        The normal scores of the data.
    ranking : Ranking
        The order of the tests, and the nominal error rate of the list that ends at each.
    resample : callable
        Given a function of z, it yields that function's value for each resample.
    familywise : bool
        Whether the rate is the FWER, and not the FDR.
    extra_errors : int
        Resamples with one error each that are added to the real ones, as for a permutation p-value.
    """
    order = np.argsort(ranking.scores, kind="stable")
    thresholds = ranking.scores[order]
    nominal = ranking.nominal[order]
    lengths = np.searchsorted(thresholds, thresholds, side="right")  # ties enter a list together

    measure = partial(
        _errors_of_resample,
        observed=z,
        score=ranking.score,
        thresholds=thresholds,
        lengths=lengths,
        familywise=familywise,
    )
    n_resamples = 0
    n_as_strong = 0
    sums = np.zeros(len(thresholds))
    sums_of_squares = np.zeros(len(thresholds))
    for measured in resample(measure):
        errors = measured[:-1]
        n_resamples += 1
        n_as_strong += measured[-1]
        sums += errors
        sums_of_squares += errors**2

    mean = sums / max(n_resamples, 1)
    mean_square = sums_of_squares / max(n_resamples, 1)
    resampled = (mean * n_resamples + extra_errors / lengths) / max(n_resamples + extra_errors, 1)
    std_error = np.sqrt((mean_square - resampled**2).clip(0) / max(n_resamples, 1))

    # The greater rate always counts, and the lesser as far as the ranking borrows.
    borrowed = ranking.borrows * np.minimum(resampled, nominal)
    levels = least_from_here(np.maximum(resampled, nominal) + borrowed)

    curve = pd.DataFrame(
        {"nominal": nominal, "discoveries": lengths, "resampled": levels, "std_error": std_error}
    )
    return Selection(
        levels=unsorted(levels.clip(max=1), order),
        overall=(1 + n_as_strong) / (1 + n_resamples),
        curve=_thinned(curve),
    )


def _errors_of_resample(
    z: Floats,
    *,
    observed: Floats,
    score: Callable[[Floats], Floats],
    thresholds: Floats,
    lengths: Ints,
    familywise: bool,
) -> Floats:
    """Return a resample's error at each threshold; and last, 1 if it is as strong as the data.

    For the FWER the error is whether any test passes. For the FDR it is the nulls that pass, as a
    share of the data's list. `z` is the resample's, and `observed` is the data's.
    """
    n_passing = np.searchsorted(np.sort(score(z)), thresholds, side="right")
    if familywise:
        errors = np.minimum(n_passing, 1.0)
    else:
        # The share of nulls is judged against the resample's own middle. One that is as wide as
        # the data then counts in full, so chance width is not taken for many differences.
        null_share = min(_count_in_middle(observed) / _count_in_middle(z), 1)
        errors = np.minimum(n_passing * null_share / lengths, 1)

    return np.append(errors, _evidence(z) >= _evidence(observed))


def _count_in_middle(z: Floats) -> int:
    """Return the number of z near 0, and one more so that it can divide."""
    return 1 + int(np.count_nonzero(np.abs(z) < _MIDDLE))


def _evidence(z: Floats) -> float:
    """Return the statistic for "no feature differs": the sum of the fourth powers of z."""
    squares = z * z
    return float(squares @ squares)


def _thinned(curve: pd.DataFrame) -> pd.DataFrame:
    """Return rows that are evenly spread on the logarithmic axis of the calibration plot."""
    positions = np.geomspace(1, len(curve), _CURVE_POINTS).round().astype(np.intp)
    return curve.iloc[np.unique(positions) - 1].reset_index(drop=True)
