"""Guards on the shape of a set of p-values. Like all guards, they only ever warn or refuse."""

import math

import numpy as np
from scipy import special

from structtest.core.doubts import Doubts
from structtest.core.wording import option
from structures.arrays import Floats

NULL_LOOKING = 0.05
_FEWEST = 20  # fewer p-values have no shape to judge
_CHANCE = 1e-4  # of a false alarm, for each comparison of two counts
# Signals alone seldom bring the density near 1 under this share of that in the middle...
_THIN = 0.27
_EMPTY = 0.12  # ...and under this share only if almost no hypothesis is null.
_THIN_WITH_CAUSE = 0.5  # where the p-values are also coarse or heaped, which signals never cause
_HEAP = 0.6  # a density just above 0.05 under this share of the middle's marks conservative tests
_UPPER_HALF = (0.2, 0.5), (0.5, 1.0)  # a reference interval, and the one that must keep up with it
_UPPER_ENDS = [((0.25, 0.5), (0.75, 1.0)), ((0.5, 0.75), (0.75, 1.0)), ((0.5, 0.9), (0.9, 1.0))]
_MOSTLY_ONES = 2 / 3  # exact tests on sparse counts stay below this share
_COARSE_DISTINCT, _COARSE_TIE_CHANCE = 0.6, 1 / 200  # two decimals are coarse, three are not
Interval = tuple[float, float]


def ascending(p: Floats) -> Floats:
    """Those that are not missing."""
    return (p := np.sort(p))[: np.searchsorted(p, np.nan)]


def check_table(p: Floats, doubts: Doubts) -> None:
    """Raise the doubts that concern every method. `p` is `ascending`."""
    if len(p) >= _FEWEST:
        doubts.warn_seriously(_cut_off(p) or _adjusted(p) or _filtered(p))
        doubts.warn(_rounded_to_zero(p))


def thinning(p: Floats, counts_ones: bool = True) -> str | None:
    """For methods that estimate the number of false discoveries from the large p-values."""
    if len(p := ascending(p)) < _FEWEST or _cut_off(p):
        return None
    cause = "are coarse, and " if coarse(p) else "heap in the middle, and " * _heaped(p)
    counted = p if counts_ones else p[p < 1]
    checks = [(counted, *_UPPER_HALF, _THIN_WITH_CAUSE if cause else _THIN)]
    for values, middle, top, share in checks + [(p, *x, _THIN) for x in _UPPER_ENDS]:
        if _falls(values, middle, top, share):
            return (
                f"The p-values {cause}thin out towards 1: {_count(values, middle):,} lie between "
                f"{middle[0]} and {middle[1]}, and only {_count(values, top):,} above {top[0]}. "
                "This method counts large p-values to estimate its errors, so it would reject "
                f"far too many. Use {option('method', 'bh')} or holm, which do not."
            )
    return None


def coarse(p: Floats) -> str | None:
    p = p[:: len(p) // 50_000 + 1]
    counts = np.unique(p[(p > NULL_LOOKING) & (p < 1)], return_counts=True)[1]
    n, tied_pairs = counts.sum(), (counts * (counts - 1)).sum()
    if n < _FEWEST or len(counts) > _COARSE_DISTINCT * n:
        return None
    if tied_pairs < _COARSE_TIE_CHANCE * n * (n - 1):
        return None
    return (
        f"The p-values are coarse: {n:,} of them take only {len(counts):,} values. Masking needs "
        "smooth null p-values, so the true error rate can be far above alpha. Make them "
        "continuous with structtest.randomize, or use bh or holm, which allow discrete tests."
    )


def _count(p: Floats, interval: Interval) -> int:
    return int(np.diff(np.searchsorted(p, interval, "right"))[0])


def _falls(p: Floats, dense: Interval, sparse: Interval, share: float) -> bool:
    """Whether the density in `sparse` is under this share of that in `dense`, beyond chance."""
    many, few = _count(p, dense), _count(p, sparse)
    widths = dense[1] - dense[0], sparse[1] - sparse[0]
    if few / widths[1] >= share * many / widths[0]:
        return False
    return bool(special.bdtr(few, many + few, widths[1] / sum(widths)) < _CHANCE)


def _heaped(p: Floats) -> bool:
    return _falls(p, (0.3, 0.7), (NULL_LOOKING, 0.2), _HEAP)


def _cut_off(p: Floats) -> str | None:
    # A short table of real signals can lack large p-values; a long one hardly can.
    if p[-1] > (0.1 if len(p) < 100 else 0.25 if len(p) < 300 else 0.5):
        return None
    return (
        f"The table looks cut off: the largest of {len(p):,} p-values is {p[-1]:.3g}. No error "
        "rate holds for rows that were kept because they are significant. Export every test made "
        "(for example, with the p-value cutoff set to 1)."
    )


def _filtered(p: Floats) -> str | None:
    top = _UPPER_ENDS[0][1]
    if not _falls(p, (0.1, 0.5), top, _EMPTY) or _heaped(p):
        return None
    if coarse(p) and not _has_decimals(p, 4):  # a discrete test may have no large values to give
        return None
    return (
        f"The table looks filtered: only {_count(p, top):,} of {len(p):,} p-values exceed "
        f"{top[0]}, while {_count(p, (0.1, 0.5)):,} lie between 0.1 and 0.5. No error rate holds "
        "for rows that were kept for their effect or their significance. Export every test made "
        "(for example, with the fold-change and p-value filters off)."
    )


def _has_decimals(p: Floats, most: int) -> bool:
    return np.allclose(p, p.round(most), 0, 1e-12)


def _rounded_to_zero(p: Floats) -> str | None:
    zeros = int(np.searchsorted(p, 0, "right"))
    if not 0 < zeros < len(p) or p[zeros] < 1e-4 or not _has_decimals(p, 4):
        return None
    return (
        f"{zeros:,} p-values are exactly 0 and the next is {p[zeros]:g}, as if they were rounded "
        "or counted from permutations. A false 0 is always rejected. Export more digits, or add 1 "
        "to both counts of a permutation test."
    )


def _adjusted(p: Floats) -> str | None:
    ones = np.count_nonzero(p == 1)
    if ones > _MOSTLY_ONES * len(p):
        sign = f"{ones:,} of {len(p):,} equal 1"
    elif _has_plateaus(p):
        sign = "they form the plateaus that the Benjamini-Hochberg adjustment leaves"
    else:
        return None
    return f"The p-values look already adjusted: {sign}. Use the raw p-values."


def _has_plateaus(p: Floats) -> bool:
    """Ties at every level, in values that are neither rounded nor from an exact discrete test."""
    tied = p[1:] == p[:-1]
    ends_at_largest_raw_value = 0.98 < p[-1] < 1
    tied_throughout = tied.sum() >= 0.4 * len(tied) and tied[: len(p) // 2].mean() >= 0.25
    if not (ends_at_largest_raw_value and tied_throughout):
        return False
    values, counts = np.unique(p, return_counts=True)
    longest = counts.max()
    # Enrichment tests tie too, but most of all among small terms, in the middle of the range.
    if values[counts.argmax()] < 0.85 and longest < len(p) / 4:
        return False
    gaps = np.diff(p)[~tied & (p[:-1] > 0.1)]
    multiples = gaps / gaps.min(initial=1)
    rounded = np.allclose(multiples, multiples.round(), rtol=0, atol=0.01)
    return bool(longest >= math.sqrt(len(p)) / 2 and not rounded)
