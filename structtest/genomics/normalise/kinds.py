"""Telling counts, shares, intensities and logarithms apart by their values."""

from typing import NamedTuple

import numpy as np

from structtest.core.doubts import guess
from structtest.core.wording import option
from structtest.io.parsing.limits import LOGGED_TOP
from structures.arrays import Floats, check_choice

_SPARSE = 0.4  # the share of zeros from which counts are treated as taxa are
_INTENSITY_FLOOR = 50  # counts come near 0; intensities jump from 0 to at least this
_SKEWED, _VERY_SKEWED = 1.5, 3  # the mean over the median; logarithms are nearly symmetric
_BASES = {"2": 2.0, "e": np.e, "10": 10.0}


class Recognised(NamedTuple):
    transform: str
    name: str
    rival: str | None = None  # the transform that would suit if the guess is wrong


def recognise(values: Floats, has_tree: bool) -> Recognised:
    if (used := np.nansum(np.abs(values), axis=1) > 0).any():
        values = values[used]  # a full annotation has many rows of zeros
    known = values[~np.isnan(values)]
    positive, logs = known[known > 0], "logarithms"
    if not len(positive) or known.min() < 0 or _base_of(values):
        return Recognised("centre", logs)
    zeros, gaps = np.mean(known == 0), 1 - len(known) / values.size
    whole, skew = np.mean(positive % 1 == 0) > 0.5, positive.mean() / np.median(positive)
    counts = "clr" if has_tree or zeros > _SPARSE else "logcpm"
    if _are_shares(values) and (skew > _SKEWED or positive.max() < 1):
        return Recognised("clr", "shares, not counts")
    if zeros and _multiples(values) is not None:
        return Recognised(counts, "counts, each sample's times a factor")
    if not whole and positive.max() < LOGGED_TOP:
        if skew > _VERY_SKEWED:
            return Recognised("clr", "relative abundances", "centre")
        return Recognised("centre", logs, counts if skew > _SKEWED else None)
    if positive.min() >= _INTENSITY_FLOOR * (1 if zeros or gaps else 20):
        return Recognised("log", "intensities")
    if gaps > max(zeros, 0.01):  # blanks stand where counts would have zeros
        return Recognised("log", "intensities", counts if whole else None)
    if _read_by_scatter(values) < 1:
        return Recognised(counts, "scaled abundances such as FPKM or TPM, and not counts")
    return Recognised(counts, "counts", None if whole or zeros else "log")


def _are_shares(values: Floats) -> bool:
    """Of 1 or 100, whatever part is left unclassified."""
    top, usual = (totals := np.nansum(values, axis=0)).max(), np.median(totals)
    return bool(np.nanmax(values % 1) > 0 and (top < 1.01 or 50 < usual <= top < 101))


def _least(values: Floats) -> Floats:
    return np.asarray(np.where(values > 0, values, np.inf).min(axis=0))


def _multiples(values: Floats) -> Floats | None:
    """Each sample's least value, if that is not 1 and its small values are multiples of it."""
    ratios = values / (least := _least(values))
    small = ratios[(ratios > 1.05) & (ratios < 20)]
    counted = np.median(least) < _INTENSITY_FLOOR and np.mean(values[values > 0] % 1 == 0) > 0.5
    regular = len(small) >= len(least) and np.mean(np.abs(small - small.round()) < 0.03) > 0.9
    return least if regular and not counted else None


def _read_by_scatter(values: Floats) -> float:
    """A count's variance is at least its mean, so fractions that vary less have a smaller unit."""
    rows = values[np.nansum(values, axis=1) > 0]
    if not len(rows) or np.mean(rows[rows > 0] % 1 == 0) > 0.5:
        return 1.0
    low = rows[(means := np.nanmean(rows, axis=1)) <= np.quantile(means, 1 / 3)]
    ratio = np.median(np.nanvar(low, axis=1) / np.nanmean(low, axis=1))
    return float(np.clip(3 * ratio, 1e-6, 1))  # a few Poisson counts can give a third


def one_read(values: Floats) -> Floats:
    """What one read is worth in each sample. Among shares, the least of all stands for one."""
    if (least := _multiples(values)) is not None:
        return least
    small = (np.nanmax(values) < LOGGED_TOP and np.nanmax(values % 1) > 0) or _are_shares(values)
    return np.full(values.shape[1], _least(values).min() if small else _read_by_scatter(values))


def _base_of(logs: Floats) -> str | None:
    """That in which the values are log(x + 1) of counts, or of amounts with one total."""
    if np.nanmin(logs) < 0 or not 1 < np.nanmax(logs) < LOGGED_TOP:
        return None
    for name, base in _BASES.items():
        amounts = base**logs - 1
        totals, small = np.nansum(amounts, axis=0), amounts[(amounts > 0) & (amounts < 50)]
        telling = (logs % 1 > 0).any() and len(small) > 9
        whole = telling and np.abs(small - small.round().clip(1)).max() < 0.05
        if whole or (len(logs) > 9 and np.ptp(totals) < 1e-3 * totals.mean()):
            return name
    return None


def in_log2(
    logs: Floats, base: float | str | None, matters: bool, notes: list[str]
) -> float | None:
    """What they must be multiplied by; None if the base is neither given nor evident."""
    if base is None and (base := _base_of(logs)):
        taken = f"The logarithms have base {base}"
        notes += guess(taken, "that gives back counts or equal totals", option("log_base"))
    if base is None:
        taken = "Differences stay in the values' own units"
        notes += guess(taken, "the logarithms' base is not known", option("log_base"), matters)
        return None
    check_choice(option("log_base"), base := _BASES.get(str(base), base), _BASES.values())
    return float(np.log2(base))
