"""From counts, shares or intensities to values on which a linear model makes sense."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from structtest.core.doubts import warn
from structtest.core.wording import counted, option
from structtest.genomics.design import Design, averaging
from structtest.genomics.kinds import one_read, recognise
from structtest.genomics.model import fit_features
from structures.arrays import Bools, Floats, check_choice

TRANSFORMS = ("auto", "logcpm", "clr", "log", "centre", "none")
_PSEUDOCOUNT = 0.5
_FEWEST_PRESENT = 3  # samples in which a feature must be seen, if no group is smaller
_FEWEST_TO_CENTRE = 25  # features; with fewer, centring would spread one's change over the rest
_STEADY_SHARE = 0.25  # of the features must have no zero for the median of ratios
_DEPTH_P = 0.1  # a difference in depth this clear is undone; LinDA draws the same line
_STEP = 0.5
_NODES = np.exp(np.arange(-25, 5, _STEP))  # of the integral in `thinned_logs`


class Anchor(NamedTuple):
    """What is taken to stay put. With neither field, the bulk of the features is."""

    absolute: bool = False  # the values as they are
    load: Floats | None = None  # or each sample's total
    features: Bools | None = None  # or these
    told: str = "against the bulk of the features"

    @property
    def bulk(self) -> bool:
        return not self.absolute and self.load is None and self.features is None


class Scaled(NamedTuple):
    values: Floats  # NaN throughout for a feature that is seen too seldom
    transform: str
    relative: bool  # whether a shift of all features is an artefact of scaling
    depth: Floats | None  # of each sample, in log2, if the values were counts
    told: str  # for a paper
    lost: Floats | None = None  # each value's variance under the thinning that was averaged out


def scale(
    values: Floats, transform: str, anchor: Anchor, design: Design, has_tree: bool, notes: list[str]
) -> Scaled:
    check_choice("transform", transform, TRANSFORMS)
    if transform == "auto":
        transform, kind, rival = recognise(values, has_tree)
        chosen = f"These look like {kind}, so {option('transform', transform)} was used."
        doubt = f"{chosen} That is in doubt; if it is wrong, use {option('transform', rival)}."
        notes += warn(doubt) if rival else [chosen]
    if transform not in ("none", "centre") and np.nanmin(values) < 0:
        raise ValueError(
            f"{option('transform', transform)} takes logarithms, but some values are negative; "
            f"if they are logarithms already, use {option('transform', 'none')}"
        )
    if transform in ("logcpm", "clr"):
        return _from_counts(values, transform, anchor, design, notes)
    told = "Values were used as given"
    if transform == "log":
        if zeros := int(np.sum(values == 0)):
            notes.append(f"{counted(zeros, 'zero')} taken as not measured.")
        values, told = np.log2(np.where(values > 0, values, np.nan)), "Values were taken to log2"
    if anchor.absolute or (
        anchor.bulk and (transform == "none" or len(values) < _FEWEST_TO_CENTRE)
    ):
        return Scaled(values, transform, False, None, f"{told}.")
    level = _median_deviation(values if anchor.features is None else values[anchor.features])
    if anchor.load is not None:
        level = level - np.log2(anchor.load) + np.log2(anchor.load).mean()
    elif anchor.bulk:
        _say_if_totals_differ(level, design, notes)
    return Scaled(
        values - level, transform, anchor.bulk, None, f"{told}, and centred {anchor.told}."
    )


def _from_counts(
    values: Floats, transform: str, anchor: Anchor, design: Design, notes: list[str]
) -> Scaled:
    counts = values / (read := one_read(values))
    if anchor.bulk:
        sizes = size_factors(counts)
        _say_if_totals_differ(np.log2(np.nansum(values, axis=0)), design, notes)
    elif anchor.features is not None:
        sizes = np.nansum(counts[anchor.features], axis=0)
        if not sizes.all():
            raise ValueError(f"the features in {option('scale')} have no reads in some samples")
    else:
        sizes = 1 / read if anchor.load is None else np.nansum(counts, axis=0) / anchor.load
    depth = np.log2(sizes) - np.log2(sizes).mean()
    # Zeros follow depth, and no scaling undoes that. So deeper groups are brought down to the rest.
    excess, evened = _along_comparison(depth, design), ""
    if excess.any():
        evened = (
            f" Depth differed {2 ** excess.max():.2g}-fold along the comparison, so each logarithm "
            "was replaced by its expectation at the lower depth."
        )
        notes.append(evened.strip())
    smallest = np.bincount(design.asked.groups.codes).min() if design.asked.groups else len(depth)
    rare = np.sum(counts > 0, axis=1) < (fewest := np.clip(smallest, 2, _FEWEST_PRESENT))
    if rare.all():
        raise ValueError(f"no feature is seen in {fewest} samples, so there is nothing to test")
    if rare.any():
        notes.append(
            f"Untested, as seen in fewer than {fewest} samples: {counted(rare.sum(), 'feature')}."
        )
    if transform == "clr" and anchor.bulk:
        added, told = np.full(len(depth), _PSEUDOCOUNT), "centred log2 ratios"
        logs = _evened_logs(counts, 2**-excess, added)
        logs -= np.nanmean(logs[~rare], axis=0)
    else:
        sizes, told = 2 ** (depth - excess + excess.mean()), "log2 counts per million"
        logs = _evened_logs(counts, 2**-excess, added := _PSEUDOCOUNT * sizes) - np.log2(sizes)
        logs += np.log2(1e6 / np.mean(np.nansum(counts, axis=0) * 2**-excess / sizes))
    logs[rare] = np.nan
    told = f"Abundances were taken to {told}, with a pseudocount of 0.5, and scaled {anchor.told}."
    lost = _thinning_variance(counts, 2**-excess, added) if excess.any() else None
    return Scaled(logs, transform, anchor.bulk, depth, told + evened, lost)


def _evened_logs(counts: Floats, kept: Floats, added: Floats) -> Floats:
    """What is far steadier than sampled reads can be, such as an array's floor, is only scaled."""
    steady = np.nanvar(counts, axis=1, keepdims=True) < np.nanmean(counts, 1, keepdims=True) / 2
    return np.where(steady, np.log2(counts * kept + added), thinned_logs(counts, kept, added))


def thinned_logs(counts: Floats, kept: Floats, added: Floats) -> Floats:
    """The mean of log2(x + added), where x keeps each read with a sample's chance `kept`.

    That is rarefying, averaged over every draw. Frullani's integral for the logarithm turns it into
    one over the binomial's generating function.
    """
    logs = np.log2(counts + added)
    for j in np.flatnonzero(kept < 1):
        distinct, which = np.unique(counts[:, j], return_inverse=True)
        nodes = _NODES / added[j]
        lost = -np.expm1(distinct[:, None] * np.log1p(kept[j] * np.expm1(-nodes)))
        logs[:, j] = (np.log2(added[j]) + lost @ np.exp(-_NODES) * _STEP / np.log(2))[which]
    return np.asarray(logs)


def _thinning_variance(counts: Floats, kept: Floats, added: Floats) -> Floats:
    """The binomial's, times the squared step that one more read makes in the logarithm."""
    return np.asarray(counts * kept * (1 - kept) * np.log2(1 + 1 / (counts * kept + added)) ** 2)


def _along_comparison(levels: Floats, design: Design) -> Floats:
    """How far each sample's group lies above the lowest, if that is beyond chance; else 0."""
    means = averaging(design.units) @ levels
    with np.errstate(all="ignore"):
        p = fit_features(means[None], None, design, design.nuisance, np.ones((1, 1))).p
    expected = (design.tested @ (design.tested.T @ means))[design.units].round(9)
    return np.asarray((expected - expected.min()) * (p.min() < _DEPTH_P))


def _say_if_totals_differ(totals: Floats, design: Design, notes: list[str]) -> None:
    if (fold := 2 ** _along_comparison(totals, design).max()) >= 1.1:
        notes.append(
            f"The samples' totals differ {fold:.2g}-fold by group, and that was removed. If "
            f"they are absolute amounts, use {option('scale', 'none')}."
        )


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
