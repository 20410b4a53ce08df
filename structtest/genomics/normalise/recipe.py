"""From counts, shares or intensities to values on which a linear model makes sense."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from structtest.core.doubts import guess, warn
from structtest.core.labels import listed
from structtest.core.wording import counted, option
from structtest.genomics.design.units import Design
from structtest.genomics.normalise import counts as reads
from structtest.genomics.normalise.kinds import in_log2, one_read, recognise
from structtest.genomics.options import Scaling
from structures.arrays import Bools, Floats, check_choice, examples

TRANSFORMS = ("auto", "logcpm", "clr", "log", "centre", "none")
_FEWEST_PRESENT = 3  # samples in which a feature must be seen, if no group is smaller
NOTABLE = 1.1  # a smaller fold gets no note


class Reference(NamedTuple):
    """What is taken to stay put. With none of the first three, the typical feature is."""

    absolute: bool = False  # the values as they are
    load: Floats | None = None  # or each sample's total
    features: Bools | None = None  # or these
    told: str = "against the typical feature"

    @classmethod
    def of(cls, scale: Any, features: pd.Index, loads: pd.DataFrame) -> "Reference":
        for name, column in loads.items():
            if column.dtype.kind not in "iuf" or (column <= 0).any():
                raise ValueError(f"{option('scale', name)} needs a positive total for each sample")
            return cls(load=column.to_numpy(float), told=f"to each sample's {name}")
        if isinstance(scale, str) and scale in ("auto", "none"):
            return cls() if scale == "auto" else cls(absolute=True, told="as absolute amounts")
        wanted = pd.Index(listed(scale)).astype(str)
        if len(unknown := wanted[~wanted.isin(features.astype(str))]) or not len(wanted):
            raise ValueError(
                f"{option('scale')} takes auto, none, a column of the sheet or features; "
                f"{examples(unknown)} is none of these"
            )
        return cls(features=features.astype(str).isin(wanted), told=f"against {', '.join(wanted)}")

    @property
    def typical(self) -> bool:
        return not self.absolute and self.load is None and self.features is None


class Normalised(NamedTuple):
    values: Floats  # NaN throughout for a feature that is seen too seldom
    transform: str
    told: list[str]  # sentences for a paper
    in_log2: bool  # or in units of their own
    follows: Floats | None = None  # how far each follows its sample's depth, if they are relative
    sizes: Floats | None = None  # of the samples, by which the raw values compare, if counts
    floor: Floats | float = 0.0  # the variance that counting alone gives each feature
    weights: Floats | None = None  # of each value

    def at(self, rows: Bools) -> "Normalised":
        by_feature = {x: getattr(self, x) for x in ("values", "follows", "floor", "weights")}
        return self._replace(**{k: x[rows] for k, x in by_feature.items() if np.ndim(x)})


def normalise(
    values: Floats,
    scaling: Scaling,
    reference: Reference,
    design: Design,
    taxa: bool,
    min_effect: float,
    notes: list[str],
) -> Normalised:
    check_choice("transform", transform := scaling.transform, TRANSFORMS)
    if transform == "auto" and scaling.log_base:
        transform = "centre"
    elif transform == "auto":
        transform, kind, rival = recognise(values, taxa)
        taken = f"These look like {kind}, so {option('transform', transform)} was used"
        taken += ". That is in doubt" * bool(rival)
        notes += guess(taken, "", option("transform", rival), doubt=rival)
    if transform not in ("none", "centre") and np.nanmin(values) < 0:
        raise ValueError(
            f"{option('transform', transform)} takes logarithms, but some values are negative; "
            f"if they are logarithms already, use {option('transform', 'none')}"
        )
    if len(values) == 1 and reference.typical and transform != "none":
        notes += warn("A lone feature has no others to be scaled by, so it was taken as absolute.")
        reference = Reference(absolute=True, told="as absolute amounts")
    if transform in ("logcpm", "clr"):
        return _from_counts(values, transform, scaling.min_prevalence, reference, design, notes)
    told, unit = "Values were used as given", None
    if transform == "log":
        if zeros := int(np.sum(values == 0)):
            taken = f"{counted(zeros, 'zero')} taken as not measured"
            notes += guess(taken, "", option("transform", "logcpm"))
        values, unit = np.log2(np.where(values > 0, values, np.nan)), 1.0
    elif transform == "centre" or scaling.log_base:
        unit = in_log2(values, scaling.log_base, bool(min_effect), notes)
    values, filtered = _without_rare(values, scaling.min_prevalence)
    notes += filtered
    if unit:
        values, told = values * unit, "Values were taken to log2"
    if reference.absolute or (reference.typical and transform == "none"):
        return Normalised(values, transform, [*filtered, f"{told}."], bool(unit))
    steady = pd.DataFrame(values if reference.features is None else values[reference.features])
    level = steady.sub(steady.mean(axis=1), axis=0).median().fillna(0).to_numpy()
    if reference.load is not None:
        level = level - np.log2(reference.load) + np.log2(reference.load).mean()
    elif reference.typical:
        notes += _totals_differ(level, design)
    told = f"{told}, and each sample was centred by its median deviation, {reference.told}."
    follows = np.ones(len(values)) if reference.typical else None
    return Normalised(values - level, transform, [*filtered, told], bool(unit), follows)


def _samples_needed(min_prevalence: float, samples: int) -> int:
    """Return the fewest samples that make up this share of them."""
    # Without the rounding, 0.07 of 100 would be a little over 7, and so 8.
    return math.ceil(round(min_prevalence * samples, 9))


def _seen_enough(is_seen: Bools, fewest: int, min_prevalence: float) -> tuple[Bools, str]:
    """Return which features are seen in enough samples, and a sentence that counts the others.

    `is_seen` is by feature and sample. Enough is `fewest`, or the share if it is more.
    """
    samples = is_seen.shape[1]
    needed = _samples_needed(min_prevalence, samples)
    threshold = counted(max(needed, fewest), "sample")
    if needed > fewest:
        threshold = f"{needed:,} of the {samples:,} samples"
        threshold += f" ({option('min_prevalence', min_prevalence)})"

    is_common = is_seen.sum(axis=1) >= max(needed, fewest)
    if not is_common.any():
        raise ValueError(f"no feature is seen in {threshold}, so there is nothing to test")
    rare = np.count_nonzero(~is_common)
    return is_common, f"Features seen in fewer than {threshold} were not tested ({rare:,})."


def _without_rare(values: Floats, min_prevalence: float) -> tuple[Floats, list[str]]:
    """Return measurements with the rare features blanked, and a sentence if there are any."""
    is_common, sentence = _seen_enough(~np.isnan(values), 0, min_prevalence)
    if is_common.all():
        return values, []
    return np.where(is_common[:, None], values, np.nan), [sentence]


def _from_counts(
    values: Floats,
    transform: str,
    min_prevalence: float,
    reference: Reference,
    design: Design,
    notes: list[str],
) -> Normalised:
    """The two transforms differ only in what they call 0."""
    counts, groups = values / (read := one_read(values)), design.asked.groups
    fewest = np.clip(np.bincount(groups.codes).min() if groups else np.inf, 2, _FEWEST_PRESENT)
    common, rare = _seen_enough(counts > 0, int(fewest), min_prevalence)
    totals, how = np.nansum(counts, axis=0).clip(1e-9), reference.told
    if reference.typical:
        sizes = reads.size_factors(counts[common])
        how = "by size factors from a negative binomial fit of feature by sample"
        how += f", at dispersion {reads.DISPERSION}"
        notes += _totals_differ(np.log2(totals * read), design)
    elif reference.features is not None:
        if not (sizes := np.nansum(counts[reference.features], axis=0)).all():
            raise ValueError(f"the features in {option('scale')} have no reads in some samples")
    else:
        sizes = 1 / read if reference.load is None else totals / reference.load
    # Zeros follow depth, and no scaling undoes that. So deeper groups are brought down to the rest.
    excess = reads.along_comparison(depth := np.log2(sizes), design)
    logs, depth = reads.thinned_logs(counts[common], kept := 2**-excess), depth - excess
    prevalence = np.mean(counts[common] > 0, axis=1, where=~np.isnan(logs))
    logs -= np.outer(prevalence, depth - depth.mean())
    logs = reads.centred(logs, design) if reference.typical else logs
    zero = np.nanmean(logs) if transform == "clr" else np.log2(np.mean(totals * kept) / 1e6)
    size_fold = 2 ** excess.max()
    total_fold = 2 ** reads.along_comparison(np.log2(totals), design).max()
    unevenness = _unevenness(total_fold, size_fold)
    thinned = []
    if size_fold > 1:
        thinned.append(
            f"{unevenness}, so the logarithms of the samples with larger factors were replaced "
            "by their expectation after rarefying to the level of the others."
        )
    if not common.all():
        notes.append(rare)
    if size_fold >= NOTABLE:
        notes.append(
            f"{unevenness}. Rare features are missed more where that factor is small, so all "
            "samples were compared at the lower one."
        )
    unit = "centred log-ratios (clr)" if transform == "clr" else "log counts per million (logcpm)"
    told = [
        rare,
        f"Counts were scaled {how}, and taken to log2 with a pseudocount of 0.5"
        f"{f' reads, a read being worth about {np.median(read):.2g}' * bool((read != 1).any())}.",
        *thinned,
        "Each sample's remaining log size was taken off in proportion to the feature's prevalence"
        f"{', the samples were centred within groups,' * reference.typical} and the values were "
        f"expressed as {unit}.",
    ]
    whole = np.full((len(counts), logs.shape[1] + 2), np.nan)
    floor = reads.counting_variance(np.nanmean(counts[common] * kept, axis=1))
    whole[common] = np.column_stack([logs - zero, prevalence, floor])
    follows = whole[:, -2] if reference.typical else None
    return Normalised(whole[:, :-2], transform, told, True, follows, sizes * read, whole[:, -1])


def _unevenness(total_fold: float, size_fold: float) -> str:
    """Return a clause on how the total reads and the scaling factors differ along the comparison.

    They are not the same: a rarefied table has equal totals, and yet its factors differ.
    """
    if round(total_fold, 2) == 1:
        return (
            "Total reads were even along the comparison, and the scaling factors differed "
            f"{size_fold:.3g}-fold"
        )
    return (
        f"Depth differed {total_fold:.3g}-fold along the comparison, and the scaling factors "
        f"{size_fold:.3g}-fold"
    )


def _totals_differ(totals: Floats, design: Design) -> list[str]:
    fold = 2 ** reads.along_comparison(totals, design).max()
    told = (
        f"The samples' totals differ {fold:.2g}-fold by group, and that was removed. If they are "
        f"absolute amounts, use {option('scale', 'none')}."
    )
    return [told] * bool(fold >= NOTABLE**2)
