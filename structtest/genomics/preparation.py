"""From the user's values and sample sheet to a `Study`."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from structtest.core.doubts import warn
from structtest.core.parallel import one_thread
from structtest.core.wording import counted, option
from structtest.genomics.design import Design, build_design, tidy_labels
from structtest.genomics.scaling import scale
from structtest.genomics.study import Model, Study, Workers
from structtest.io.samples import match_samples
from structtest.scores.regression import additive_design
from structures.arrays import Floats, Ints, check_columns, check_count, examples
from structures.readers.text import Guess

MOST_FEATURES, MOST_SAMPLES, MOST_VALUES, MOST_PERMUTATIONS = 500_000, 3000, 50_000_000, 100_000
_FEATURES_FOR_A_TREND, _TREND_DF = 200, 4


class Question(NamedTuple):
    group: Hashable
    reference: Hashable | None
    adjust: Hashable | Sequence[Hashable] | None
    subject: Hashable | None

    @property
    def adjusted(self) -> list[Hashable]:
        if isinstance(self.adjust, list | tuple | pd.Index):
            return list(self.adjust)
        return [] if self.adjust is None else [self.adjust]

    @property
    def columns(self) -> list[Hashable]:
        return [self.group, *self.adjusted, *([] if self.subject is None else [self.subject])]


@dataclass(frozen=True, eq=False, repr=False)
class Prepared:
    study: Study
    labels: pd.Index  # of the user's features, in the user's order
    rows: Ints  # of the study's features, among those
    transform: str
    factors: int  # removed or kept; either is a choice made from the data
    notes: list[str]

    def by_label(self, values: Floats) -> pd.Series:
        return pd.Series(values, self.labels[self.rows]).reindex(self.labels)

    def approximations(self) -> list[str]:
        """What makes permuting the samples less than exact for a feature that does not differ."""
        reasons = {
            "adjusting for covariates": not self.study.model.design.exact,
            "allowing for hidden factors": self.factors > 0,
        }
        return [reason for reason, applies in reasons.items() if applies]


def prepare(
    values: Any,
    samples: pd.DataFrame | None,
    question: Question,
    *,
    transform: str,
    latent: int | str,
    has_tree: bool,
    permutations: int,
    rng: int | np.random.Generator | None,
    workers: Workers,
) -> Prepared:
    if check_count("permutations", permutations) > MOST_PERMUTATIONS:
        raise ValueError(f"permutations is over the limit of {MOST_PERMUTATIONS:,}")
    frame, sheet, _, notes = match_samples(values, samples)
    if len(frame) > MOST_FEATURES or frame.shape[1] > MOST_SAMPLES or frame.size > MOST_VALUES:
        raise ValueError(
            f"{len(frame):,} features by {frame.shape[1]:,} samples is over the limit of "
            f"{MOST_FEATURES:,} features, {MOST_SAMPLES:,} samples or {MOST_VALUES:,} values"
        )
    sheet = _usable_samples(frame, sheet, question, notes)
    labels, raw = _unique_labels(frame.index, notes), frame[sheet.index].to_numpy()
    # Ordering both axes by their content makes every later step blind to the files' layout.
    names = (pd.factorize(x.astype(str), sort=True)[0] for x in (sheet.index, labels))
    measured = ~np.isnan(raw).all(axis=1)
    order = _by_content(np.sort(raw[measured], axis=0).T, next(names))
    rows = _by_content(raw[:, order], next(names))
    rows = rows[measured[rows]]
    raw, sheet, generator = raw[np.ix_(rows, order)], sheet.iloc[order], np.random.default_rng(rng)
    repeated = _repeats(sheet, question)
    subject = None if repeated is not None else question.subject
    design = build_design(sheet, question.group, question.reference, question.adjusted, subject)
    scaled, transform, how = scale(raw, transform, design, has_tree, generator)
    if repeated is not None:
        scaled, design = _by_subject(scaled, sheet, question, repeated, notes)
    varying = np.fmax.reduce(scaled, axis=1) > np.fmin.reduce(scaled, axis=1)
    if not varying.any():
        raise ValueError("no feature varies between the samples, so there is nothing to test")
    scaled, rows = np.ascontiguousarray(scaled[varying]), rows[varying]
    model = Model(design, _trend(scaled, transform), _latent(latent, design), transform != "none")
    with one_thread():
        fitted = model.fit(scaled)
    factors, kept = fitted.removed, fitted.kept
    if isinstance(latent, int) and factors < latent:
        raise ValueError(
            f"{option('latent', latent)} needs 25 or more features with no missing value"
        )
    unit = "" if transform == "none" else ", in log2 units"
    told = [f"The comparison is {design.question}{unit}.", *notes, *how]
    told += [f"{counted(factors, 'hidden factor')} removed."] if factors else []
    if kept:
        told.append(
            Guess(
                "The groups differ, by more than chance, in ways that move many features together. "
                f"That was taken as real. If a batch may be the cause, name it in "
                f"{option('adjust')}, or remove the hidden factors with {option('latent', kept)}."
            )
        )
    seed = int(generator.integers(2**62))
    study = Study(scaled, model, fitted, permutations, seed, workers)
    return Prepared(study, labels, rows, transform, factors + kept, told)


def _by_content(rows: Floats, names: Ints) -> Ints:
    digests = pd.util.hash_array(
        np.ascontiguousarray(rows + 0.0).view(f"S{8 * rows.shape[1]}").ravel().astype(object)
    )
    return np.lexsort((names, digests))


def _usable_samples(
    frame: pd.DataFrame, sheet: pd.DataFrame, question: Question, notes: list[str]
) -> pd.DataFrame:
    check_columns(sheet, question.columns)
    if len(set(question.columns)) < len(question.columns):
        raise ValueError(f"no column can have two roles; got {examples(question.columns)}")
    sheet = pd.DataFrame(
        {
            name: tidy_labels(sheet[name], notes, name != question.subject)
            for name in question.columns
        }
    )
    for name, column in sheet.items() if sheet.index.has_duplicates else ():
        kinds = column.dropna().groupby(level=0).unique()
        for sample, own in kinds[kinds.map(len) > 1].items():
            raise ValueError(
                f"sample {sample!r} has rows that disagree on {name!r}: {examples(own)}"
            )
    if sheet.index.has_duplicates:
        repeated = examples(sheet.index[sheet.index.duplicated()].unique())
        notes.append(f"Repeated rows of the sheet are one sample: {repeated}.")
        sheet = sheet.groupby(level=0, sort=False).first()
    faults = {
        f"have no {examples(sheet.columns[sheet.isna().any()])}": sheet.isna().any(axis=1),
        "have no reads or values": (frame[sheet.index].fillna(0) == 0).all() & (len(frame) > 5),
    }
    for fault, chosen in faults.items():
        if chosen.all():
            raise ValueError(f"all the samples {fault}")
        if chosen.any():
            notes += warn(
                f"The samples {examples(sheet.index[chosen])} {fault}, and were left out."
            )
    return sheet[~np.logical_or(*faults.values())]


def _unique_labels(labels: pd.Index, notes: list[str]) -> pd.Index:
    if labels.is_unique and not labels.hasnans:
        return labels
    text = labels.astype(str)
    notes.append(
        f"{examples(text[text.duplicated()].unique())} name several rows, which were numbered."
    )
    seen = text.to_series().groupby(level=0).cumcount()
    return pd.Index([f"{x} ({k + 1})" if k else x for x, k in seen.items()], name=labels.name)


def _repeats(sheet: pd.DataFrame, question: Question) -> Ints | None:
    """Each sample's subject, if no subject is seen in two groups: they are then replicates."""
    if (
        question.subject is None
        or sheet.groupby(question.subject)[question.group].nunique().max() > 1
    ):
        return None
    return np.asarray(pd.factorize(sheet[question.subject])[0])


def _by_subject(
    values: Floats, sheet: pd.DataFrame, question: Question, subjects: Ints, notes: list[str]
) -> tuple[Floats, Design]:
    notes.append(f"Each {question.subject!r} is in one group, so their samples were averaged.")
    grouped = sheet.groupby(subjects)
    for name in question.adjusted:
        if sheet[name].dtype.kind == "O" and grouped[name].nunique().max() > 1:
            raise ValueError(f"{name!r} varies within a subject, whose samples are averaged")
    means = grouped.agg(lambda x: x.iloc[0] if x.nunique() == 1 else x.mean())
    design = build_design(means, question.group, question.reference, question.adjusted, None)
    return pd.DataFrame(values.T).groupby(subjects).mean().to_numpy().T, design


def _trend(values: Floats, transform: str) -> Floats:
    df = 0 if transform == "none" else _TREND_DF if len(values) >= _FEATURES_FOR_A_TREND else 1
    splines = additive_design(
        pd.DataFrame(np.nanmean(values, axis=1)), df if len(values) >= 40 else 0
    )
    return splines.matrix[splines.row]


def _latent(latent: int | str, design: Design) -> int | None:
    if latent == "auto":
        return None
    if check_count("latent", latent, least=0) > design.df - 2:
        raise ValueError(f"latent is {latent}, but these samples allow at most {design.df - 2}")
    return int(latent)
