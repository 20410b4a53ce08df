"""From counts, shares or intensities to values on which a linear model makes sense."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from structtest.core.wording import option
from structtest.genomics.design import Design
from structtest.genomics.linear import fit
from structures.arrays import Floats, check_choice

TRANSFORMS = ("auto", "logcpm", "clr", "log", "none")
_PSEUDOCOUNT = 0.5
_SPARSE = 0.4  # the share of zeros from which counts are treated as taxa are
_FEWEST_PRESENT = 3  # samples in which a feature must be seen, if no group is smaller
_LOGGED_TOP = 40  # no logarithm of a measurement exceeds this
_INTENSITY_FLOOR = 50  # counts come near 0; intensities jump from 0 to at least this
_STEADY_SHARE = 0.25  # of the features must have no zero for the median of ratios
_DEPTH_RATIO, _DEPTH_P = 1.1, 0.2  # a difference in depth both this large and this clear is undone


class Scaled(NamedTuple):
    values: Floats  # NaN throughout for a feature that cannot be tested
    transform: str
    notes: list[str]


def choose_transform(values: Floats, has_tree: bool) -> tuple[str, str]:
    """The transform, and what the values look like."""
    known = values[~np.isnan(values)]
    positive = known[known > 0]
    if not len(positive) or known.min() < 0:
        return "none", "values that are already on a log scale"
    if _are_shares(values):
        return "clr", "shares, not counts"
    zeros, whole = np.mean(known == 0), np.mean(positive % 1 == 0) > 0.5
    skewed = positive.mean() > 1.5 * np.median(positive)
    if not whole and not skewed and positive.max() < _LOGGED_TOP:
        return "none", "values that are already on a log scale"
    jumps = zeros > 0 and positive.min() >= _INTENSITY_FLOOR
    if jumps or np.isnan(values).any() or positive.min() >= 20 * _INTENSITY_FLOOR:
        return "log", "intensities"
    return "clr" if has_tree or zeros > _SPARSE else "logcpm", "counts"


def _are_shares(values: Floats) -> bool:
    totals = np.nansum(values, axis=0)
    fractional = np.nanmax(values % 1) > 0
    return bool(
        fractional and any(((totals > 0.9 * x) & (totals < 1.001 * x)).all() for x in (1, 100))
    )


def scale(
    values: Floats, transform: str, design: Design, has_tree: bool, rng: np.random.Generator
) -> Scaled:
    check_choice("transform", transform, TRANSFORMS)
    notes = []
    if transform == "auto":
        transform, kind = choose_transform(values, has_tree)
        notes.append(f"These look like {kind}, so {option('transform', transform)} was used.")
    if transform == "none":
        return Scaled(values, transform, notes)
    if np.nanmin(values) < 0:
        raise ValueError(
            f"{option('transform', transform)} takes logarithms, but some values are negative; "
            f"if they are logarithms already, use {option('transform', 'none')}"
        )
    if transform == "log":
        if zeros := np.count_nonzero(values == 0):
            notes.append(f"{zeros:,} zeros were taken as not measured.")
        logs = np.log2(np.where(values > 0, values, np.nan))
        return Scaled(logs - _median_deviation(logs), transform, notes)
    if _are_shares(values):  # the least share stands for one read
        values = values / np.nanmin(np.where(values > 0, values, np.nan), axis=0).max()
    counts = _at_equal_depth(values, design, rng, notes)
    smallest = len(design.tested) if design.groups is None else np.bincount(design.groups).min()
    fewest = min(_FEWEST_PRESENT, smallest)
    if rare := np.count_nonzero(absent := np.sum(counts > 0, axis=1) < fewest):
        notes.append(
            f"{rare:,} features are seen in fewer than {fewest} samples, and are untested."
        )
    if transform == "clr":
        logs = np.log2(counts + _PSEUDOCOUNT)
        logs -= np.nanmean(logs[~absent], axis=0)
    else:
        sizes = size_factors(counts)
        per_million = 1e6 / np.mean(np.nansum(counts, axis=0) / sizes)
        logs = np.log2((counts / sizes + _PSEUDOCOUNT) * per_million)
    logs[absent] = np.nan
    return Scaled(logs, transform, notes)


def _median_deviation(logs: Floats) -> Floats:
    frame = pd.DataFrame(logs)
    return np.asarray(frame.sub(frame.mean(axis=1), axis=0).median().fillna(0))


def size_factors(counts: Floats) -> Floats:
    """Each sample's depth, in a way that a few abundant features cannot sway."""
    steady = (counts > 0).all(axis=1)
    if steady.mean() >= _STEADY_SHARE:
        logs = _median_deviation(np.log(counts[steady]))
    else:
        # A weighted total, as a median of ratios is biased by zeros. Common features count alike.
        known = np.nan_to_num(counts)
        means = (known / known.sum(axis=0).clip(1e-9)).mean(axis=1)
        weights = 1 / np.maximum(means, np.median(means[means > 0]))
        logs = np.log((weights @ known).clip(1e-9))
    return np.asarray(np.exp(logs - logs.mean()))


def _at_equal_depth(
    counts: Floats, design: Design, rng: np.random.Generator, notes: list[str]
) -> Floats:
    """Zeros follow depth, and no scaling undoes that. So deeper groups lose reads at random."""
    depth = np.log(size_factors(counts))
    model = fit(depth[None], design.tested, design.nuisance)
    expected = design.tested @ model.estimates[0]
    with np.errstate(all="ignore"):
        if np.ptp(expected) < np.log(_DEPTH_RATIO) or not model.pvalues()[0] < _DEPTH_P:
            return counts
    notes.append(
        f"Depth differs {np.exp(np.ptp(expected)):.2g}-fold along the comparison, so reads of the "
        "deeper samples were dropped at random to even it out."
    )
    kept, known = np.exp(expected.min() - expected), np.nan_to_num(counts)
    return np.asarray(rng.binomial(known.astype(np.int64), kept) + counts % 1 * kept)
