"""The stages from the user's values and sample sheet to a tested `Study`, in their order."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from structtest.core.doubts import guess, understood, warn
from structtest.core.labels import listed
from structtest.core.parallel import one_thread
from structtest.core.wording import counted, option
from structtest.genomics.design.sheet import Roles, usable_samples
from structtest.genomics.design.units import Design, build_design
from structtest.genomics.model import diagnostics
from structtest.genomics.model.absence import with_absences
from structtest.genomics.model.clusters import ClusterSandwich
from structtest.genomics.model.factors import find_factors
from structtest.genomics.model.moderation import trend_basis
from structtest.genomics.model.testing import Model
from structtest.genomics.model.units import by_unit
from structtest.genomics.normalise.recipe import Normalised, Reference, normalise
from structtest.genomics.options import Question, Resampling, Scaling
from structtest.genomics.study import REASON, Study
from structtest.io.hierarchies import taxonomy_of
from structtest.io.study_tables import Matched, match_samples
from structures import DAG
from structures.arrays import Floats, Ints, examples
from structures.taxonomy import Taxonomy

MOST_FEATURES, MOST_SAMPLES, MOST_VALUES = 500_000, 3000, 50_000_000


def prepare(
    values: Any,
    samples: pd.DataFrame | None,
    tree: object,
    question: Question,
    scaling: Scaling,
    resampling: Resampling,
    limma: bool = False,
) -> Study:
    """`tree` is any structure with the features at its tips."""
    matched = match_samples(values, samples, scaling.layer, scaling.missing)
    data = designed(matched, tree, question, scaling)
    features, notes = data.about.index[data.rows], data.notes
    reference = Reference.of(scaling.scale, features, data.sheet[data.load])
    taxa, base = isinstance(tree, DAG) or bool(data.taxonomy), data.about.attrs.get("log_base")
    scaling = replace(scaling, log_base=scaling.log_base or base)
    with one_thread():
        least = question.min_effect
        logs = normalise(data.raw, scaling, reference, data.design, taxa, least, notes)
        if logs.sizes is not None:
            notes += diagnostics.of_counts(data.raw, features, data.sheet.index, reference.absolute)
        return tested(data, logs, question, resampling, limma)


class Designed(NamedTuple):
    raw: Floats  # both axes are in an order set by content
    rows: Ints  # among the user's features
    about: pd.DataFrame
    taxonomy: Taxonomy | None
    summed: bool
    design: Design
    sheet: pd.DataFrame  # the columns with a role
    load: list[Hashable]  # the one that `scale` names, if it does
    others: pd.DataFrame  # the columns that have no role
    notes: list[str]


def designed(matched: Matched, tree: object, question: Question, scaling: Scaling) -> Designed:
    frame, whole_sheet, about, notes = matched
    if len(frame) > MOST_FEATURES or frame.shape[1] > MOST_SAMPLES or frame.size > MOST_VALUES:
        raise ValueError(
            f"{len(frame):,} features by {frame.shape[1]:,} samples is over the limit of "
            f"{MOST_FEATURES:,} features, {MOST_SAMPLES:,} samples or {MOST_VALUES:,} values"
        )
    frame.index = about.index = _unique_labels(frame.index, notes)
    taxa = taxonomy_of(scaling.taxonomy, tree, about)
    if scaling.rank is not None:
        frame, about, taxa = _at_rank(frame, taxa, scaling.rank, notes)
    roles, scale = Roles.of(question, whole_sheet), scaling.scale
    load = [x for x in whole_sheet if x in listed(scale)[:1] and x not in ("auto", "none")]
    sheet = usable_samples(frame, whole_sheet, roles, load, scaling.missing, notes)
    raw, rows, sheet = _by_content(frame, sheet)
    design, summed = build_design(sheet, roles, question, notes), scaling.rank is not None
    rest = whole_sheet.drop(columns=sheet.columns, errors="ignore")
    rest = rest.groupby(level=0).first().loc[sheet.index]
    return Designed(raw, rows, about, taxa, summed, design, sheet, load, rest, notes)


def tested(
    data: Designed, logs: Normalised, question: Question, resampling: Resampling, limma: bool
) -> Study:
    design, notes, samples = data.design, data.notes, data.sheet.index
    notes += diagnostics.nested_subjects(logs.values, data.sheet, question.subject, design)
    understood(notes)
    spread = np.fmax.reduce(logs.values, axis=1) - np.fmin.reduce(logs.values, axis=1)
    if not (varying := spread > 0).any():
        raise ValueError("no feature varies between the samples, so there is nothing to test")
    reason = np.full(len(data.about), "no values, or not a feature", object)
    reason[data.rows] = np.select([varying, spread == 0], ["", "constant"], "seen too seldom")
    logs = logs.at(varying)
    features = by_unit(logs.values, design, logs.weights)
    trend = np.ones((varying.sum(), 1)) if limma else trend_basis(features.values)
    floor = logs.floor * np.mean(1 / design.replicates)
    model = Model(design, features, trend, logs.follows, floor, question.min_effect, limma=limma)
    if design.people is not None:
        model = replace(model, clusters=ClusterSandwich.of(features.fit(design.tested)))
    model = _with_factors(model, question.latent, data.others, notes)
    tests = with_absences(model.test(design.tested), features.values, design)
    if np.isnan(tests.p).all():
        raise ValueError("no feature has enough values to be tested")
    variances = diagnostics.unit_variances(model.fit(design.tested), design)
    notes += diagnostics.bad_sample(variances, len(trend), design, samples)
    if logs.follows is not None and design.groups is not None:
        notes += diagnostics.no_reference(tests, logs.follows > 0.5)
    unit = ", in log2 units" * logs.in_log2
    notes = [f"The comparison is {design.asked.told}{unit}. {design.told}", *notes]
    about = data.about.assign(**{REASON: reason}), data.taxonomy, data.summed, data.rows[varying]
    values = data.raw[varying], np.nansum(data.raw, axis=0), logs
    return Study(*about, samples, question, *values, model, tests, variances, resampling, notes)


def _with_factors(model: Model, latent: int | str, others: pd.DataFrame, notes: list[str]) -> Model:
    """By default none is removed, and strong ones are only named."""
    design, wanted = model.design, None if isinstance(latent, str) else latent
    if wanted and wanted > design.df - 2:
        raise ValueError(f"latent is {latent}, but these samples allow at most {design.df - 2}")
    values, trend = model.features.values, model.trend
    hidden = find_factors(values, design.tested, design.nuisance, trend, wanted, model.follows)
    if (count := hidden.scores.shape[1]) < (wanted or 0):
        raise ValueError(f"{option('latent', latent)} needs 25 or more features with no gaps")
    if latent == "auto":
        notes += diagnostics.strong_factors(hidden, design, others)
        return model
    notes += [f"{counted(count, 'hidden factor')} removed."] if latent else []
    return replace(model, factors=count, optimism=hidden.optimism)


def _at_rank(
    frame: pd.DataFrame, taxa: Taxonomy | None, rank: str, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame, Taxonomy]:
    if taxa is None:
        raise ValueError(f"{option('rank')} needs lineages; give {option('taxonomy')}")
    if (frame < 0).any(axis=None):
        raise ValueError(f"{option('rank')} adds up counts or shares, but some values are negative")
    frame = frame.dropna(how="all")
    if len(unknown := frame.index[taxa.nodes_of(frame.index) < 0]):
        notes += warn(f"Not in the taxonomy, and counted as unclassified: {examples(unknown)}.")
    names, above = taxa.at_rank(rank, frame.index)
    grouped = frame.groupby(names.rename(rank.lower()))
    notes.append(f"The features were summed by {rank}: {len(frame):,} became {len(grouped):,}.")
    return grouped.sum(min_count=1), grouped.size().to_frame("features"), above


def _by_content(frame: pd.DataFrame, sheet: pd.DataFrame) -> tuple[Floats, Ints, pd.DataFrame]:
    """Ordering both axes by their content makes every later step blind to the files' layout."""

    def ordered(rows: Floats, names: pd.Index) -> Ints:
        raw = np.ascontiguousarray(rows + 0.0).view(f"S{8 * rows.shape[1]}").ravel()
        digests = pd.util.hash_array(raw.astype(object), categorize=False)
        return np.lexsort((pd.factorize(names.astype(str), sort=True)[0], digests))

    raw = frame[sheet.index].to_numpy()
    measured = ~np.isnan(raw).all(axis=1)
    used = np.nan_to_num(raw).any(axis=1)
    order = ordered(np.sort(raw[used] if used.any() else raw, axis=0).T, sheet.index)
    rows = ordered(raw[:, order], frame.index)
    rows = rows[measured[rows]]
    return raw[np.ix_(rows, order)], rows, sheet.iloc[order]


def _unique_labels(labels: pd.Index, notes: list[str]) -> pd.Index:
    if labels.is_unique and not labels.hasnans:
        return labels
    text = pd.Index([str(x) for x in labels])
    repeated = examples(text[text.duplicated()].unique())
    notes += guess(f"{repeated} name several rows, which were numbered", "", option("id"))
    seen = text.to_series().groupby(level=0).cumcount()
    return pd.Index([f"{x} ({k + 1})" if k else x for x, k in seen.items()], name=labels.name)
