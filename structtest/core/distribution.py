"""Guards on the shape of a set of p-values. Like all guards, they only ever warn or refuse.

Null p-values are uniform, and signals only add to the small ones. So the histogram should level
off towards 1, and most of these guards compare the densities in two of its intervals. Each returns
the text of a warning, or None.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from structtest.core.doubts import Doubts
from structtest.core.wording import option
from structures.arrays import Floats


class _Interval(NamedTuple):
    """The p-values with start < p <= end."""

    start: float
    end: float

    @property
    def width(self) -> float:
        return self.end - self.start


NULL_LOOKING = 0.05  # a p-value above this is taken for a null one
_FEWEST = 20  # fewer p-values have no shape to judge
_CHANCE = 1e-4  # of a false alarm, for each comparison of two counts
_SAMPLE = 50_000  # the most p-values that are searched for ties

# Signals alone seldom bring the density near 1 under this share of that in the middle...
_THIN = 0.27
_EMPTY = 0.12  # ...and under this share only if almost no hypothesis is null.
_THIN_WITH_CAUSE = 0.5  # where the p-values are also coarse or heaped, which signals never cause
_HEAP = 0.6  # a density just above 0.05 under this share of the middle's marks conservative tests

_UPPER_HALF = _Interval(0.5, 1.0)
_TOP_QUARTER = _Interval(0.75, 1.0)
# Each is a reference interval, and the one whose density must keep up with it.
_UPPER_ENDS = [
    (_Interval(0.25, 0.5), _TOP_QUARTER),
    (_Interval(0.5, 0.75), _TOP_QUARTER),
    (_Interval(0.5, 0.9), _Interval(0.9, 1.0)),
]

_MOSTLY_ONES = 2 / 3  # exact tests on sparse counts stay below this share
# By these two limits, p-values with two decimals are coarse, and those with three are not.
_COARSE_DISTINCT = 0.6  # the most distinct values, as a share of all
_COARSE_TIE_CHANCE = 1 / 200  # the least chance that two p-values are equal


def ascending(p: Floats) -> Floats:
    """Return the p-values that are not missing, from smallest to largest."""
    ordered = np.sort(p)  # NaN sorts last
    return ordered[: np.searchsorted(ordered, np.nan)]


def check_table(p: Floats, doubts: Doubts) -> None:
    """Raise the doubts that concern every method. `p` must come from `ascending`."""
    if len(p) >= _FEWEST:
        doubts.warn_seriously(_cut_off(p) or _adjusted(p) or _filtered(p))
        doubts.warn(_rounded_to_zero(p))


def thinning(p: Floats, counts_ones: bool = True) -> str | None:
    """Warn if large p-values are scarce, for methods that estimate their errors from them.

    `counts_ones` says whether the method counts p-values of exactly 1 among the large ones.
    """
    p = ascending(p)
    if len(p) < _FEWEST or _cut_off(p):
        return None

    if coarse(p):
        cause = "are coarse, and "
    elif _is_heaped(p):
        cause = "heap in the middle, and "
    else:
        cause = ""

    counted = p if counts_ones else p[p < 1]
    reference = _Interval(0.2, 0.5)
    if _falls(counted, reference, _UPPER_HALF, _THIN_WITH_CAUSE if cause else _THIN):
        return _thinning_warning(counted, reference, _UPPER_HALF, cause)
    for reference, top in _UPPER_ENDS:
        if _falls(p, reference, top, _THIN):
            return _thinning_warning(p, reference, top, cause)
    return None


def _thinning_warning(p: Floats, reference: _Interval, top: _Interval, cause: str) -> str:
    """Return the warning that `top` holds too few p-values beside `reference`."""
    return (
        f"The p-values {cause}thin out towards 1: {_count(p, reference):,} lie between "
        f"{reference.start} and {reference.end}, and only {_count(p, top):,} above {top.start}. "
        "This method counts large p-values to estimate its errors, so it would reject "
        f"far too many. Use {option('method', 'bh')} or holm, which do not."
    )


def coarse(p: Floats) -> str | None:
    """Warn if the null-looking p-values take few distinct values, as discrete tests give."""
    sample = p[:: len(p) // _SAMPLE + 1]
    null_looking = sample[(sample > NULL_LOOKING) & (sample < 1)]
    _, counts = np.unique(null_looking, return_counts=True)
    n = counts.sum()
    if n < _FEWEST or len(counts) > _COARSE_DISTINCT * n:
        return None

    tied_pairs = (counts * (counts - 1)).sum()
    if tied_pairs < _COARSE_TIE_CHANCE * n * (n - 1):
        return None
    return (
        f"The p-values are coarse: {n:,} of them take only {len(counts):,} values. Masking needs "
        "smooth null p-values, so the true error rate can be far above alpha. Make them "
        "continuous with structtest.randomize, or use bh or holm, which allow discrete tests."
    )


# From here on, `p` is in ascending order and has no NaN.


def _count(p: Floats, interval: _Interval) -> int:
    """Return how many of the ascending p-values lie in the interval, open at its start."""
    up_to_start, up_to_end = np.searchsorted(p, interval, "right")
    return int(up_to_end - up_to_start)


def _falls(p: Floats, dense: _Interval, sparse: _Interval, share: float) -> bool:
    """Return whether the density in `sparse` is under this share of `dense`'s, beyond chance."""
    many = _count(p, dense)
    few = _count(p, sparse)
    if few / sparse.width >= share * many / dense.width:
        return False

    # With equal densities, the count in `sparse` would be binomial, given the total of the two.
    chance_of_sparse = sparse.width / (dense.width + sparse.width)
    return bool(special.bdtr(few, many + few, chance_of_sparse) < _CHANCE)


def _is_heaped(p: Floats) -> bool:
    """Return whether the p-values heap in the middle, as those of conservative tests do."""
    return _falls(p, dense=_Interval(0.3, 0.7), sparse=_Interval(NULL_LOOKING, 0.2), share=_HEAP)


def _cut_off(p: Floats) -> str | None:
    """Warn if even the largest p-value is small."""
    # A short table of real signals can lack large p-values; a long one hardly can.
    if len(p) < 100:
        limit = 0.1
    elif len(p) < 300:
        limit = 0.25
    else:
        limit = 0.5

    largest = p[-1]
    if largest > limit:
        return None
    return (
        f"The table looks cut off: the largest of {len(p):,} p-values is {largest:.3g}. No error "
        "rate holds for rows that were kept because they are significant. Export every test made "
        "(for example, with the p-value cutoff set to 1)."
    )


def _filtered(p: Floats) -> str | None:
    """Warn if the top quarter is almost empty, as it is once small effects have been dropped."""
    middle = _Interval(0.1, 0.5)
    if not _falls(p, middle, _TOP_QUARTER, _EMPTY) or _is_heaped(p):
        return None
    if coarse(p) and not _has_decimals(p, 4):  # a discrete test may have no large values to give
        return None
    return (
        f"The table looks filtered: only {_count(p, _TOP_QUARTER):,} of {len(p):,} p-values exceed "
        f"{_TOP_QUARTER.start}, while {_count(p, middle):,} lie between 0.1 and 0.5. No error rate "
        "holds for rows that were kept for their effect or their significance. Export every test "
        "made (for example, with the fold-change and p-value filters off)."
    )


def _has_decimals(p: Floats, most: int) -> bool:
    """Return whether no p-value has more than this many decimal places."""
    return np.allclose(p, p.round(most), rtol=0, atol=1e-12)


def _rounded_to_zero(p: Floats) -> str | None:
    """Warn of zeros in a table with few decimals. Zeros from underflow are harmless."""
    n_zeros = int(np.searchsorted(p, 0, "right"))
    if not 0 < n_zeros < len(p):
        return None

    least_positive = p[n_zeros]
    if least_positive < 1e-4 or not _has_decimals(p, 4):
        return None
    return (
        f"{n_zeros:,} p-values are exactly 0 and the next is {least_positive:g}, as if they were "
        "rounded or counted from permutations. A false 0 is always rejected. Export more digits, "
        "or add 1 to both counts of a permutation test."
    )


def _adjusted(p: Floats) -> str | None:
    """Warn if the p-values look like the output of Bonferroni's, Holm's or BH's adjustment."""
    n_ones = np.count_nonzero(p == 1)
    if n_ones > _MOSTLY_ONES * len(p):
        evidence = f"{n_ones:,} of {len(p):,} equal 1"
    elif _has_plateaus(p):
        evidence = "they form the plateaus that the Benjamini-Hochberg adjustment leaves"
    else:
        return None
    return f"The p-values look already adjusted: {evidence}. Use the raw p-values."


def _has_plateaus(p: Floats) -> bool:
    """Return whether there are ties at every level, which neither rounding nor a test explains."""
    # BH's adjustment leaves the largest p-value as it was, and its running minimum makes ties.
    is_tied = p[1:] == p[:-1]
    ends_at_largest_raw_value = 0.98 < p[-1] < 1
    is_tied_throughout = (
        is_tied.sum() >= 0.4 * len(is_tied) and is_tied[: len(p) // 2].mean() >= 0.25
    )
    if not (ends_at_largest_raw_value and is_tied_throughout):
        return False

    # Enrichment tests tie too, but most of all among small terms, in the middle of the range.
    values, counts = np.unique(p, return_counts=True)
    longest = counts.max()
    if values[counts.argmax()] < 0.85 and longest < len(p) / 4:
        return False

    # Rounded values lie on a grid, so each gap is a whole multiple of the smallest.
    gaps = np.diff(p)[~is_tied & (p[:-1] > 0.1)]
    multiples = gaps / gaps.min(initial=1)
    is_rounded = np.allclose(multiples, multiples.round(), rtol=0, atol=0.01)
    return bool(longest >= math.sqrt(len(p)) / 2 and not is_rounded)
