"""Telling counts, shares, intensities and logarithms apart by their values.

Arrays of values have a row per feature and a column per sample.
"""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from structtest.core.doubts import guess
from structtest.core.wording import counted, option
from structtest.io.parsing.limits import LOGGED_TOP
from structtest.io.parsing.oddities import are_few
from structures.arrays import Bools, Floats, check_choice, examples

_SPARSE = 0.4  # the share of zeros from which counts are treated as taxa are
_INTENSITY_FLOOR = 50  # counts come near 0; intensities jump from 0 to at least this
# With no zero or blank to jump from, lower values than this may be common features' counts.
_HIGH_FLOOR = 1000
_APART = 2  # a low count is odd only if the other counts are this many times as large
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
    is_exact: bool = False  # whether the values obey an equation, so that none of them is odd
    odd: Bools | None = None  # the few cells that were overlooked, and would have made it `rival`


def recognise(values: Floats, has_tree: bool) -> Recognised:
    """Guess what kind of values these are, whatever a few odd cells say.

    Each kind has bounds. If only a few cells lie beyond one, the table is read again with an
    ordinary value in their place, and that reading stands.
    """
    whole = _first_fit(values, has_tree)
    is_positive = values > 0
    if whole.is_exact or not is_positive.any():
        return whole

    ordinary = np.quantile(values[is_positive], 0.5, method="lower")
    suspects = (
        values < 0,
        values >= LOGGED_TOP,
        values > 1,
        is_positive & (values < _INTENSITY_FLOOR),
        is_positive & (values < _HIGH_FLOOR),
        values == 0,
        np.isnan(values),
    )
    is_used = np.asarray((is_positive | (values < 0)).any(axis=1))

    kind = whole
    odd = np.zeros(values.shape, bool)
    for is_suspect in suspects:
        cells = is_suspect & is_used[:, None]
        if kind.is_exact or not cells.any() or not are_few(cells[is_used]):
            continue
        without = _first_fit(np.where(odd | cells, ordinary, values), has_tree)
        if without.transform == kind.transform:
            continue
        if without.transform == "log" and _are_least_counts(values, cells):
            return whole._replace(rival=without.transform)
        kind = without
        odd |= cells

    if kind.transform == whole.transform:
        return whole
    return kind._replace(rival=whole.transform, odd=odd)


def _are_least_counts(values: Floats, cells: Bools) -> bool:
    """Return whether the marked cells are only the low end of some counts, with others close by."""
    marked = values[cells]
    others = values[(values > 0) & ~cells]
    if not (marked > 0).all() or not _mostly_whole(values):
        return False
    return bool(marked.max() < others.min() < _APART * marked.max())


def name_cells(values: Floats, cells: Bools, features: pd.Index, samples: pd.Index) -> str:
    """Return the value and the place of the first marked cell, and a count of the others."""
    row, column = np.unravel_index(cells.argmax(), cells.shape)
    value = "a blank" if np.isnan(values[row, column]) else f"{values[row, column]:g}"
    place = f"feature {examples([features[row]])}, sample {examples([samples[column]])}"
    n_others = np.count_nonzero(cells) - 1
    others = f" and {counted(n_others, 'other cell')}" if n_others else ""
    return f"{value} ({place}){others}"


def _first_fit(values: Floats, has_tree: bool) -> Recognised:
    """Return the first kind that fits every one of the values."""
    is_used = np.nansum(np.abs(values), axis=1) > 0
    if is_used.any():
        values = values[is_used]  # a full annotation has many rows of zeros
    known = values[~np.isnan(values)]
    positive = known[known > 0]
    if not len(positive) or known.min() < 0:
        return Recognised("centre", "logarithms")
    if known.max() < LOGGED_TOP and _base_of(values):
        return Recognised("centre", "logarithms", is_exact=True)

    zero_share = np.mean(known == 0)
    blank_share = 1 - len(known) / values.size
    are_whole = _mostly_whole(positive)
    skew = positive.mean() / np.median(positive)
    for_counts: _Transform = "clr" if has_tree or zero_share > _SPARSE else "logcpm"

    if _are_shares(values) and (skew > _SKEWED or positive.max() < 1):
        return Recognised("clr", "shares, not counts", is_exact=True)
    if zero_share and _common_divisors(values) is not None:
        return Recognised(for_counts, "counts, each sample's times a factor", is_exact=True)

    if not are_whole and positive.max() < LOGGED_TOP:
        if skew > _VERY_SKEWED:
            return Recognised("clr", "relative abundances", rival="centre")
        return Recognised("centre", "logarithms", rival=for_counts if skew > _SKEWED else None)

    least = positive.min()
    has_jump = bool(zero_share or blank_share) and least >= _INTENSITY_FLOOR
    if least >= _HIGH_FLOOR or (has_jump and not are_whole):
        return Recognised("log", "intensities")

    # Deep counts jump from 0 too, once a profiler has dropped the faintest taxa.
    if has_jump and zero_share > _SPARSE:
        return Recognised(for_counts, "counts", rival="log")
    if has_jump:
        return Recognised("log", "intensities", rival=for_counts)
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

    are_small_fractions = are_few(values >= LOGGED_TOP) and _has_fractions(values)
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


def _has_fractions(values: Floats) -> bool:
    """Return whether more than a few of the positive values are not whole numbers."""
    return not are_few(values[values > 0] % 1 > 0)


def _least_positive(values: Floats) -> Floats:
    """Return each sample's least positive value."""
    return np.asarray(np.where(values > 0, values, np.inf).min(axis=0))


def _are_shares(values: Floats) -> bool:
    """Return whether the samples add up to 1 or to 100, less any part that is unclassified."""
    totals = np.sort(np.nansum(values, axis=0))

    # One odd cell spoils one total, which is overlooked if the others agree.
    others_agree = len(totals) > 3 and np.ptp(totals[:-1]) < 0.01 * totals[0]
    greatest = totals[-2] if others_agree else totals[-1]
    are_proportions = greatest < 1.01
    are_percentages = np.median(totals) > 50 and greatest < 101
    return bool((are_proportions or are_percentages) and _has_fractions(values))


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
    is_outside = (logs < 0) | (logs >= LOGGED_TOP)
    if not are_few(is_outside):
        return None
    logs = np.where(is_outside, np.nan, logs)
    if are_few(logs > 1):  # as among shares, whose powers also have equal totals
        return None

    has_fractions = _has_fractions(logs)
    for name, base in _BASES.items():
        amounts = base**logs - 1

        small = amounts[(amounts > 0) & (amounts < 50)]
        is_telling = has_fractions and len(small) > 9
        if is_telling and are_few(np.abs(small - small.round().clip(1)) >= 0.05):
            return name

        totals = np.nansum(amounts, axis=0)
        usual = np.median(totals)
        n_unequal = np.count_nonzero(np.abs(totals - usual) >= 1e-3 * usual)
        n_spared = 1 if len(totals) > 3 else 0  # one odd cell spoils one total
        if len(logs) > 9 and n_unequal <= n_spared:
            return name
    return None
