"""From counts, shares or intensities to values on which a linear model makes sense."""

from typing import NamedTuple

import numpy as np

from structtest.core.doubts import warn
from structtest.core.wording import counted, option
from structtest.genomics.depth import (
    PSEUDOCOUNT,
    along_comparison,
    beyond_chance,
    evened_logs,
    find_bulk,
    is_sparse,
    median_deviation,
    per_depth,
    size_factors,
    thinning_variance,
)
from structtest.genomics.design import Design
from structtest.genomics.kinds import one_read, recognise
from structtest.genomics.model import FEWEST_FOR_A_BULK
from structures.arrays import Bools, Floats, check_choice
from structures.readers.text import Guess

TRANSFORMS = ("auto", "logcpm", "clr", "log", "centre", "none")
BULK, TOTALS = "bulk", "totals"
_FEWEST_PRESENT = 3  # samples in which a feature must be seen, if no group is smaller
_NOTABLE = 1.1  # a smaller fold gets no note
_BULK_MOVED = (
    "The bulk's share of the reads differs {:.2g}-fold by group, so depth was measured by the bulk."
)
_NO_BULK = (
    "The groups differ too widely to tell which features stay put, so the answer is about shares "
    "of the total. For amounts, give {} each sample's load, or features that are known to stay put."
)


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
    relative: bool  # whether the mode of the estimates is still to be taken off
    against: str  # BULK or TOTALS, if the user did not say what stays put
    depth: Floats | None  # of each sample, in log2, if the values were counts
    told: str  # for a paper
    lost: Floats | None = None  # each value's variance under the thinning that was averaged out
    dominance: Floats | None = None  # of each sample: its total over its size factor, in log2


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
        anchor.bulk and (transform == "none" or len(values) < FEWEST_FOR_A_BULK)
    ):
        return Scaled(values, transform, False, "", None, f"{told}.")
    level = median_deviation(values if anchor.features is None else values[anchor.features])
    if anchor.load is not None:
        level = level - np.log2(anchor.load) + np.log2(anchor.load).mean()
    elif anchor.bulk:
        _say_if_totals_differ(level, design, notes)
    told = f"{told}, and centred {anchor.told}."
    return Scaled(values - level, transform, anchor.bulk, BULK * anchor.bulk, None, told)


def _from_counts(
    values: Floats, transform: str, anchor: Anchor, design: Design, notes: list[str]
) -> Scaled:
    counts = values / (read := one_read(values))
    rare = _too_rare(counts, design, notes)
    totals = np.log2(np.nansum(counts, axis=0).clip(1e-9))
    if anchor.bulk:
        sizes = size_factors(counts)
        _say_if_totals_differ(totals + np.log2(read), design, notes)
    elif anchor.features is not None:
        sizes = np.nansum(counts[anchor.features], axis=0)
        if not sizes.all():
            raise ValueError(f"the features in {option('scale')} have no reads in some samples")
    else:
        sizes = 1 / read if anchor.load is None else np.nansum(counts, axis=0) / anchor.load
    # Zeros follow depth, and no scaling undoes that. So deeper groups are brought down to the rest.
    excess = beyond_chance(depth := np.log2(sizes), design)
    by_mode, against = anchor.bulk, BULK * anchor.bulk
    if (
        transform == "clr"
        and anchor.bulk
        and is_sparse(counts)
        and (~rare).sum() >= FEWEST_FOR_A_BULK
    ):
        shift = find_bulk(counts[~rare], totals, depth, design)
        if shift is None:
            notes.append(Guess(_NO_BULK.format(option("scale"))))
            against = TOTALS
        if shift is None or shift.any() or excess.any():
            depth, by_mode = totals + (0 if shift is None else shift), False
            shifted = ", shifted to where the most features stay put" * bool(np.any(depth - totals))
            anchor = anchor._replace(told=f"to each sample's total{shifted}")
            excess = along_comparison(depth, design)
            if (fold := 2 ** np.ptp(depth - totals)) >= _NOTABLE:
                notes.append(_BULK_MOVED.format(fold))
    if transform == "clr" and by_mode:
        added, told = np.full(len(depth), PSEUDOCOUNT), "centred log2 ratios"
        logs = evened_logs(counts, 2**-excess, added)
        logs -= np.nanmean(logs[~rare], axis=0)
    else:
        (logs, added), told = per_depth(counts, depth, excess), "log2 counts per million"
    logs[rare] = np.nan
    told = f"Abundances were taken to {told}, with a pseudocount of 0.5, and scaled {anchor.told}."
    if excess.any():
        evened = (
            f"Depth differed {2 ** excess.max():.3g}-fold along the comparison, so each logarithm "
            "was replaced by its expectation at the lower depth."
        )
        told += f" {evened}"
        notes += [evened] * bool(2 ** excess.max() >= _NOTABLE)
    lost = thinning_variance(counts, 2**-excess, added) if excess.any() else None
    return Scaled(logs, transform, by_mode, against, depth, told, lost, totals - np.log2(sizes))


def _too_rare(counts: Floats, design: Design, notes: list[str]) -> Bools:
    groups = design.asked.groups
    smallest = np.bincount(groups.codes).min() if groups else counts.shape[1]
    rare = np.sum(counts > 0, axis=1) < (fewest := np.clip(smallest, 2, _FEWEST_PRESENT))
    if rare.all():
        raise ValueError(f"no feature is seen in {fewest} samples, so there is nothing to test")
    if rare.any():
        notes.append(
            f"Untested, as seen in fewer than {fewest} samples: {counted(rare.sum(), 'feature')}."
        )
    return np.asarray(rare)


def _say_if_totals_differ(totals: Floats, design: Design, notes: list[str]) -> None:
    if (fold := 2 ** beyond_chance(totals, design).max()) >= _NOTABLE:
        notes.append(
            f"The samples' totals differ {fold:.2g}-fold by group, and that was removed. If "
            f"they are absolute amounts, use {option('scale', 'none')}."
        )
