"""Telling counts, shares, intensities and logarithms apart by their values.

Arrays of values have a row per feature and a column per sample.
"""

from typing import Literal, NamedTuple

import numpy as np

from structtest.core.doubts import guess
from structtest.core.wording import option
from structtest.io.parsing.limits import LOGGED_TOP
from structures.arrays import Floats, check_choice

_SPARSE = 0.4  # the share of zeros from which counts are treated as taxa are
_INTENSITY_FLOOR = 50  # counts come near 0; intensities jump from 0 to at least this
# The mean over the median. Logarithms are nearly symmetric.
_SKEWED = 1.5
_VERY_SKEWED = 3
_BASES = {"2": 2.0, "e": np.e, "10": 10.0}

_Transform = Literal["logcpm", "clr", "log", "centre"]


class Recognised(NamedTuple):
    """A guess at what a table holds."""

    transform: _Transform  # that suits it
    name: str  # for a message, such as "intensities"
    rival: _Transform | None = None  # the transform that would suit if the guess is wrong


def recognise(values: Floats, has_tree: bool) -> Recognised:
    """Guess what kind of values these are. The first kind that fits is taken."""
    is_used = np.nansum(np.abs(values), axis=1) > 0
    if is_used.any():
        values = values[is_used]  # a full annotation has many rows of zeros
    known = values[~np.isnan(values)]
    positive = known[known > 0]
    if not len(positive) or known.min() < 0 or _base_of(values):
        return Recognised("centre", "logarithms")

    zero_share = np.mean(known == 0)
    blank_share = 1 - len(known) / values.size
    are_whole = _mostly_whole(positive)
    skew = positive.mean() / np.median(positive)
    for_counts: _Transform = "clr" if has_tree or zero_share > _SPARSE else "logcpm"

    if _are_shares(values) and (skew > _SKEWED or positive.max() < 1):
        return Recognised("clr", "shares, not counts")
    if zero_share and _common_divisors(values) is not None:
        return Recognised(for_counts, "counts, each sample's times a factor")

    if not are_whole and positive.max() < LOGGED_TOP:
        if skew > _VERY_SKEWED:
            return Recognised("clr", "relative abundances", rival="centre")
        return Recognised("centre", "logarithms", rival=for_counts if skew > _SKEWED else None)

    # With no zero or blank to jump from, high values may just be the counts of common features.
    floor = _INTENSITY_FLOOR if zero_share or blank_share else 20 * _INTENSITY_FLOOR
    if positive.min() >= floor:
        return Recognised("log", "intensities")
    if blank_share > max(zero_share, 0.01):  # blanks stand where counts would have zeros
        return Recognised("log", "intensities", rival=for_counts if are_whole else None)

    if _read_by_scatter(values) < 1:
        return Recognised(for_counts, "scaled abundances such as FPKM or TPM, and not counts")
    return Recognised(for_counts, "counts", rival=None if are_whole or zero_share else "log")


def one_read(values: Floats) -> Floats:
    """Return what one read is worth in each sample, which is 1 for plain counts."""
    divisors = _common_divisors(values)
    if divisors is not None:
        return divisors

    are_small_fractions = np.nanmax(values) < LOGGED_TOP and np.nanmax(values % 1) > 0
    if are_small_fractions or _are_shares(values):
        worth = _least_positive(values).min()  # the least of all stands for one read
    else:
        worth = _read_by_scatter(values)
    return np.full(values.shape[1], worth)


def in_log2(
    logs: Floats, base: float | str | None, matters: bool, notes: list[str]
) -> float | None:
    """Return the factor that takes logarithms to base 2, or None if their base is not known.

    Without a `base`, it is inferred if it can be. If it `matters`, not knowing it is a warning.
    """
    if base is None:
        base = _base_of(logs)
        if base is None:
            taken = "Differences stay in the values' own units"
            why = "the logarithms' base is not known"
            notes += guess(taken, why, option("log_base"), doubt=matters)
            return None
        taken = f"The logarithms have base {base}"
        notes += guess(taken, "that gives back counts or equal totals", option("log_base"))

    number = _BASES.get(str(base), base)
    check_choice(option("log_base"), number, _BASES.values())
    return float(np.log2(number))


def _mostly_whole(values: Floats) -> bool:
    """Return whether over half of the positive values are whole numbers."""
    return bool(np.mean(values[values > 0] % 1 == 0) > 0.5)


def _least_positive(values: Floats) -> Floats:
    """Return each sample's least positive value."""
    return np.asarray(np.where(values > 0, values, np.inf).min(axis=0))


def _are_shares(values: Floats) -> bool:
    """Return whether the samples add up to 1 or to 100, less any part that is unclassified."""
    totals = np.nansum(values, axis=0)
    are_proportions = totals.max() < 1.01
    are_percentages = np.median(totals) > 50 and totals.max() < 101
    has_fractions = np.nanmax(values % 1) > 0
    return bool(has_fractions and (are_proportions or are_percentages))


def _common_divisors(values: Floats) -> Floats | None:
    """Return each sample's least value, if the values are counts that were multiplied by it."""
    least = _least_positive(values)
    if np.median(least) < _INTENSITY_FLOOR and _mostly_whole(values):
        return None  # plain counts

    # Only small multiples are telling, since a large one magnifies the rounding of the least.
    ratios = values / least
    small = ratios[(ratios > 1.05) & (ratios < 20)]
    if len(small) < len(least):
        return None
    is_multiple = np.abs(small - small.round()) < 0.03
    return least if is_multiple.mean() > 0.9 else None


def _read_by_scatter(values: Floats) -> float:
    """Return what one read is worth, at most 1, from the scatter of the rarest third of features.

    A count's variance is at least its mean, so fractions that vary less have a smaller unit.
    """
    rows = values[np.nansum(values, axis=1) > 0]
    if not len(rows) or _mostly_whole(rows):
        return 1.0

    means = np.nanmean(rows, axis=1)
    rare = rows[means <= np.quantile(means, 1 / 3)]
    variance_to_mean = np.median(np.nanvar(rare, axis=1) / np.nanmean(rare, axis=1))
    return float(np.clip(3 * variance_to_mean, 1e-6, 1))  # a few Poisson counts can give a third


def _base_of(logs: Floats) -> str | None:
    """Return the base in which the values are log(x + 1) of counts, or of amounts of one total."""
    if np.nanmin(logs) < 0 or not 1 < np.nanmax(logs) < LOGGED_TOP:
        return None

    has_fractions = (logs % 1 > 0).any()
    for name, base in _BASES.items():
        amounts = base**logs - 1

        small = amounts[(amounts > 0) & (amounts < 50)]
        is_telling = has_fractions and len(small) > 9
        if is_telling and np.abs(small - small.round().clip(1)).max() < 0.05:
            return name

        totals = np.nansum(amounts, axis=0)
        if len(logs) > 9 and np.ptp(totals) < 1e-3 * totals.mean():
            return name
    return None
