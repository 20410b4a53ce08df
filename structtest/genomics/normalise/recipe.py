"""From counts, shares or intensities to values on which a linear model makes sense.

Arrays of values have a row per feature and a column per sample.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from structtest.core.doubts import guess, warn
from structtest.core.labels import listed
from structtest.core.wording import counted, option
from structtest.genomics.design.units import Design
from structtest.genomics.normalise import counts as reads
from structtest.genomics.normalise.kinds import in_log2, name_cells, one_read, recognise
from structtest.genomics.options import Names, Scaling
from structures.arrays import Bools, Floats, check_choice, examples

TRANSFORMS = ("auto", "logcpm", "clr", "log", "centre", "none")
NOTABLE = 1.1  # a smaller fold gets no note
_FEWEST_PRESENT = 3  # samples in which a feature must be seen, if no group is smaller


class Reference(NamedTuple):
    """What is taken to stay put. With none of the first three fields, the typical feature is."""

    absolute: bool = False  # the values are amounts as they stand
    load: Floats | None = None  # each sample's measured total
    features: Bools | None = None  # those that are known to stay put
    description: str = "against the typical feature"

    @classmethod
    def of(cls, scale: Names, features: pd.Index, loads: pd.DataFrame) -> "Reference":
        """Read the option `scale`. `loads` has the sheet's column that it names, if it does."""
        if len(loads.columns):
            name = loads.columns[0]
            column = loads.iloc[:, 0]
            if column.dtype.kind not in "iuf" or (column <= 0).any():
                raise ValueError(f"{option('scale', name)} needs a positive total for each sample")
            return cls(load=column.to_numpy(float), description=f"to each sample's {name}")

        if isinstance(scale, str) and scale in ("auto", "none"):
            return cls() if scale == "auto" else _ABSOLUTE

        names = features.astype(str)
        wanted = pd.Index(listed(scale)).astype(str)
        unknown = wanted[~wanted.isin(names)]
        if len(unknown) or not len(wanted):
            raise ValueError(
                f"{option('scale')} takes auto, none, a column of the sheet or features; "
                f"{examples(unknown)} is none of these"
            )
        return cls(features=names.isin(wanted), description=f"against {', '.join(wanted)}")

    @property
    def typical(self) -> bool:
        """Whether changes are relative to the typical feature."""
        return not self.absolute and self.load is None and self.features is None


_ABSOLUTE = Reference(absolute=True, description="as absolute amounts")


class Normalised(NamedTuple):
    """Values that are ready for a linear model, and what the model must know about them."""

    values: Floats  # NaN throughout for a feature that is seen too seldom
    transform: str
    description: list[str]  # sentences for a paper
    in_log2: bool  # or else in units of their own
    follows: Floats | None = None  # how far each feature follows its sample's depth, if relative
    sizes: Floats | None = None  # for counts, the divisor that makes each sample's comparable
    floor: Floats | float = 0.0  # the variance that counting alone gives each feature
    weights: Floats | None = None  # of each value

    def at(self, rows: Bools) -> "Normalised":
        """Return the same for some of the features."""
        return self._replace(
            values=self.values[rows],
            follows=None if self.follows is None else self.follows[rows],
            floor=self.floor[rows] if isinstance(self.floor, np.ndarray) else self.floor,
            weights=None if self.weights is None else self.weights[rows],
        )


def normalise(
    values: Floats,
    scaling: Scaling,
    reference: Reference,
    design: Design,
    taxa: bool,
    min_effect: float,
    notes: list[str],
    *,
    features: pd.Index,
    samples: pd.Index,
) -> Normalised:
    """Transform the values, leave out rare features, and put the samples on one scale.

    `taxa` is whether the features come with a tree or taxonomy, which sways the guess at the
    transform. With a `min_effect`, logarithms of an unknown base give a warning.
    """
    transform = _choose_transform(values, scaling, taxa, notes, features, samples)
    if transform not in ("none", "centre") and np.nanmin(values) < 0:
        values = np.where(values < 0, np.nan, values)  # a few odd cells, which a warning has named
    if len(values) == 1 and reference.typical and transform != "none":
        notes += warn("A lone feature has no others to be scaled by, so it was taken as absolute.")
        reference = _ABSOLUTE

    if transform in ("logcpm", "clr"):
        return _from_counts(values, transform, scaling.min_prevalence, reference, design, notes)

    to_log2 = None
    if transform == "log":
        values = _log2_of_positive(values, notes)
        to_log2 = 1.0
    elif transform == "centre" or scaling.log_base:
        to_log2 = in_log2(values, scaling.log_base, matters=bool(min_effect), notes=notes)

    values, filtering = _without_rare(values, scaling.min_prevalence)
    notes += filtering
    sentence = "Values were used as given"
    if to_log2:
        values = values * to_log2
        sentence = "Values were taken to log2"

    follows = None
    is_left_uncentred = reference.absolute or (reference.typical and transform == "none")
    if not is_left_uncentred:
        values = values - _sample_levels(values, reference, design, notes)
        sentence += (
            f", and each sample was centred by its median deviation, {reference.description}"
        )
        if reference.typical:
            follows = np.ones(len(values))

    return Normalised(
        values=values,
        transform=transform,
        description=[*filtering, f"{sentence}."],
        in_log2=bool(to_log2),
        follows=follows,
    )


def _choose_transform(
    values: Floats,
    scaling: Scaling,
    taxa: bool,
    notes: list[str],
    features: pd.Index,
    samples: pd.Index,
) -> str:
    """Return the user's transform, or else a guess, having checked that the values allow it."""
    transform: str = scaling.transform
    check_choice("transform", transform, TRANSFORMS)
    if transform == "auto" and scaling.log_base:
        transform = "centre"
    elif transform == "auto":
        kind = recognise(values, taxa)
        transform = kind.transform
        taken = f"These look like {kind.name}, so {option('transform', transform)} was used"
        if kind.odd is not None:
            taken += f". That overlooks {name_cells(values, kind.odd, features, samples)}"
            if transform != "centre" and np.nanmin(values) < 0:
                taken += ", and takes what is negative as not measured"
        elif kind.rival:
            taken += ". That is in doubt"
        notes += guess(taken, "", option("transform", kind.rival), doubt=bool(kind.rival))
    elif transform not in ("none", "centre") and np.nanmin(values) < 0:
        negative = name_cells(values, values < 0, features, samples)
        raise ValueError(
            f"{option('transform', transform)} takes logarithms, but some values are negative: "
            f"{negative}; if they are logarithms already, use {option('transform', 'none')}"
        )
    return transform


def _log2_of_positive(intensities: Floats, notes: list[str]) -> Floats:
    """Return the intensities' logarithms, with a zero taken as not measured."""
    zeros = int(np.sum(intensities == 0))
    if zeros:
        taken = f"{counted(zeros, 'zero')} taken as not measured"
        notes += guess(taken, "", option("transform", "logcpm"))
    return np.asarray(np.log2(np.where(intensities > 0, intensities, np.nan)))


def _sample_levels(logs: Floats, reference: Reference, design: Design, notes: list[str]) -> Floats:
    """Return each sample's median deviation from the features' means, less any log load."""
    steady = pd.DataFrame(logs if reference.features is None else logs[reference.features])
    deviations = steady.sub(steady.mean(axis=1), axis=0)
    levels: Floats = deviations.median().fillna(0).to_numpy()

    if reference.load is not None:
        log_load = np.log2(reference.load)
        levels = levels - log_load + log_load.mean()
    elif reference.typical:
        notes += _totals_differ(levels, design)
    return levels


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
    """Return the counts' logarithms at one depth. "logcpm" and "clr" differ only in their zero."""
    read_worth = one_read(values)
    counts = values / read_worth
    totals = np.nansum(counts, axis=0).clip(1e-9)
    is_common, filtering = _seen_enough(counts > 0, _fewest_present(design), min_prevalence)
    common = counts[is_common]

    if reference.typical:
        sizes = reads.size_factors(common)
        notes += _totals_differ(np.log2(totals * read_worth), design)
    elif reference.features is not None:
        sizes = np.nansum(counts[reference.features], axis=0)
        if not sizes.all():
            raise ValueError(f"the features in {option('scale')} have no reads in some samples")
    elif reference.load is not None:
        sizes = totals / reference.load
    else:
        sizes = 1 / read_worth

    # Zeros follow depth, and no scaling undoes that. So deeper groups are brought down to the rest.
    excess_depth = reads.along_comparison(np.log2(sizes), design)
    kept_share = 2**-excess_depth
    logs = reads.thinned_logs(common, kept_share)

    # A zero does not move with depth, so a feature follows it only as far as it is seen.
    depth = np.log2(sizes) - excess_depth
    prevalence = np.mean(common > 0, axis=1, where=~np.isnan(logs))
    logs -= np.outer(prevalence, depth - depth.mean())
    if reference.typical:
        logs = reads.centred(logs, design)
    zero = np.nanmean(logs) if transform == "clr" else np.log2(np.mean(totals * kept_share) / 1e6)

    size_fold = 2 ** excess_depth.max()
    total_fold = 2 ** reads.along_comparison(np.log2(totals), design).max()
    unevenness = _unevenness(total_fold, size_fold)
    if not is_common.all():
        notes.append(filtering)
    if size_fold >= NOTABLE:
        notes.append(
            f"{unevenness}. Rare features are missed more where that factor is small, so all "
            "samples were compared at the lower one."
        )

    thinning = unevenness if size_fold > 1 else None
    floor = reads.counting_variance(np.nanmean(common * kept_share, axis=1))
    return Normalised(
        values=_among_all(logs - zero, is_common),
        transform=transform,
        description=[filtering, *_describe_counts(transform, reference, read_worth, thinning)],
        in_log2=True,
        follows=_among_all(prevalence, is_common) if reference.typical else None,
        sizes=sizes * read_worth,
        floor=_among_all(floor, is_common),
    )


def _fewest_present(design: Design) -> int:
    """Return the number of samples in which a counted feature must be seen."""
    groups = design.asked.groups
    if groups is None:
        return _FEWEST_PRESENT
    return int(np.clip(np.bincount(groups.codes).min(), 2, _FEWEST_PRESENT))


def _among_all(rows: Floats, is_common: Bools) -> Floats:
    """Return the common features' rows in their places among all features, with NaN between."""
    whole = np.full((len(is_common), *rows.shape[1:]), np.nan)
    whole[is_common] = rows
    return whole


def _describe_counts(
    transform: str, reference: Reference, read_worth: Floats, unevenness: str | None
) -> list[str]:
    """Return sentences on how counts were scaled. `unevenness` is why any were rarefied."""
    scaling = reference.description
    if reference.typical:
        scaling = (
            "by size factors from a negative binomial fit of feature by sample, at dispersion "
            f"{reads.DISPERSION}"
        )
    pseudocount = "0.5"
    if (read_worth != 1).any():
        pseudocount += f" reads, a read being worth about {np.median(read_worth):.2g}"
    sentences = [
        f"Counts were scaled {scaling}, and taken to log2 with a pseudocount of {pseudocount}."
    ]

    if unevenness:
        sentences.append(
            f"{unevenness}, so the logarithms of the samples with larger factors were replaced "
            "by their expectation after rarefying to the level of the others."
        )

    centring = ", the samples were centred within groups," if reference.typical else ""
    unit = "centred log-ratios (clr)" if transform == "clr" else "log counts per million (logcpm)"
    sentences.append(
        "Each sample's remaining log size was taken off in proportion to the feature's prevalence"
        f"{centring} and the values were expressed as {unit}."
    )
    return sentences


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


def _totals_differ(log_totals: Floats, design: Design) -> list[str]:
    """Return a note if the totals differ by group so much that they may be absolute amounts."""
    fold = 2 ** reads.along_comparison(log_totals, design).max()
    if fold >= NOTABLE**2:
        return [
            f"The samples' totals differ {fold:.2g}-fold by group, and that was removed. If they "
            f"are absolute amounts, use {option('scale', 'none')}."
        ]
    return []
