"""From the user's values and sample sheet to a `Study`."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from structtest.core.doubts import warn
from structtest.core.parallel import one_thread
from structtest.core.wording import counted, option
from structtest.genomics.absence import with_absences
from structtest.genomics.design import Design, averaging, beyond, build_design
from structtest.genomics.factors import Hidden, find_factors
from structtest.genomics.model import (
    bulk_shift,
    by_unit,
    count_weights,
    fit_features,
)
from structtest.genomics.options import Question, Resampling, Scaling, listed
from structtest.genomics.scaling import Anchor, scale
from structtest.genomics.sheet import Roles, usable_samples
from structtest.genomics.study import REASON, Study
from structtest.genomics.tails import with_heavy_tails
from structtest.genomics.taxa import Taxonomy
from structtest.io.study_tables import match_samples
from structtest.scores.regression import additive_design
from structures import DAG, Tree
from structures.arrays import Floats, Ints, examples
from structures.readers.text import Guess

MOST_FEATURES, MOST_SAMPLES, MOST_VALUES = 500_000, 3000, 50_000_000
_FEATURES_FOR_A_TREND, _TREND_DF = 200, 4
_STRONG, _FOLLOWS = 0.15, 0.01  # a factor's share of the variance; the p-value of its column
_FAILED = 0.02  # of the median reads; one such library in ten has cost a third of the discoveries


def prepare(
    values: Any,
    samples: pd.DataFrame | None,
    tree: object,
    taxonomy: Any,
    question: Question,
    scaling: Scaling,
    resampling: Resampling,
) -> Study:
    """`tree` is any structure with the features at its tips."""
    frame, whole_sheet, about, notes = match_samples(values, samples)
    if len(frame) > MOST_FEATURES or frame.shape[1] > MOST_SAMPLES or frame.size > MOST_VALUES:
        raise ValueError(
            f"{len(frame):,} features by {frame.shape[1]:,} samples is over the limit of "
            f"{MOST_FEATURES:,} features, {MOST_SAMPLES:,} samples or {MOST_VALUES:,} values"
        )
    frame.index = about.index = _unique_labels(frame.index, notes)
    taxa = Taxonomy.find(tree, about)
    if taxonomy is not None:
        taxa = Taxonomy(taxonomy if isinstance(taxonomy, DAG) else Tree.from_taxonomy(taxonomy))
        if (taxa.nodes_of(frame.index) < 0).all():
            raise ValueError(
                f"the taxonomy has none of the features, like {examples(frame.index[:3])}"
            )
    if scaling.rank is not None:
        frame, about, taxa = _at_rank(frame, taxa, scaling.rank, notes)
    roles = Roles.of(question, whole_sheet)
    load = (
        [scaling.scale]
        * (scaling.scale not in ("auto", "none") and scaling.scale in list(whole_sheet))
        if isinstance(scaling.scale, Hashable)
        else []
    )
    sheet = usable_samples(frame, whole_sheet, [*roles.columns, *load], roles.subject, notes)
    raw, rows, sheet = _by_content(frame, sheet)
    design = build_design(sheet, roles, question, notes)
    anchor = _anchor(scaling.scale, frame.index[rows], sheet[load])
    has_tree = isinstance(tree, DAG) or taxonomy is not None or scaling.rank is not None
    scaled = scale(raw, scaling.transform, anchor, design, has_tree, notes)
    if scaled.depth is not None:
        notes += _count_doubts(raw, frame.index[rows], sheet.index, anchor)
    top, bottom = (x.reduce(scaled.values, axis=1) for x in (np.fmax, np.fmin))
    if not (varying := top > bottom).any():
        raise ValueError("no feature varies between the samples, so there is nothing to test")
    reason = np.full(len(frame), "no values, or not a feature", object)
    reason[rows] = np.select([varying, top == bottom], ["", "constant"], "seen too seldom")
    present = 1.0 * (
        raw[varying] > 0 if scaled.depth is not None else ~np.isnan(scaled.values[varying])
    )
    scaled = scaled._replace(values=np.ascontiguousarray(scaled.values[varying]))
    with one_thread():
        means, weights = by_unit(scaled.values, design)
        means = means - (bulk_shift(means, design) if scaled.relative else 0)
        trend = _trend(means, scaled.transform)
        if scaled.transform == "logcpm" and roles.subject is None and trend.shape[1] > _TREND_DF:
            assert scaled.depth is not None
            weights = count_weights(means, scaled.depth, design, trend)
        others = (
            whole_sheet.drop(columns=[*roles.columns, *load])
            .groupby(level=0)
            .first()
            .loc[sheet.index]
        )
        hidden = _hidden(means, design, trend, question.latent, scaled.relative, others, notes)
        nuisance = np.hstack([design.nuisance, hidden.scores])
        # A shallow group may show a rare feature no read at all, and so no variance, by chance.
        shares = 1 / design.replicates[design.units] ** 2 / len(design.replicates)
        floor = 0.0 if scaled.lost is None else np.nan_to_num(scaled.lost[varying]) @ shares
        model = weights, design, nuisance, trend, question.min_effect, hidden.optimism, floor
        tests = with_absences(fit_features(means - hidden.shift, *model), means, design)
    if np.isnan(tests.p).all():
        raise ValueError("no feature has enough values to be tested")
    unit = "" if scaled.transform in ("none", "centre") else ", in log2 units"
    study = Study(
        frame.index,
        about.assign(**{REASON: reason}),
        taxa,
        scaling.rank is not None,
        rows[varying],
        sheet.index,
        question,
        design,
        scaled._replace(lost=None),
        None if present.all() and scaled.depth is None else present,
        means,
        weights,
        trend,
        hidden.scores.shape[1],
        hidden.optimism,
        tests,
        resampling,
        int(np.random.default_rng(resampling.rng).integers(2**62)),
        [f"The comparison is {design.asked.told}{unit}. {design.told}", *notes],
    )
    return with_heavy_tails(study)


def _count_doubts(
    counts: Floats, features: pd.Index, samples: pd.Index, anchor: Anchor
) -> list[str]:
    notes, totals = [], np.nansum(counts, axis=0)
    if len(blank := np.argwhere(np.isnan(counts))):
        cells = examples((f"{features[i]} in {samples[j]}" for i, j in blank), 3)
        notes += warn(f"Blank counts were left out, and not taken for zeros: {cells}.")
    if not anchor.absolute and (failed := totals < _FAILED * np.median(totals)).any():
        notes += warn(
            f"The samples {examples(samples[failed])} have under {_FAILED:.0%} of the median "
            "total. They were kept, but a failed library hides real differences; consider "
            "taking them out of the sheet."
        )
    return notes


def _at_rank(
    frame: pd.DataFrame, taxa: Taxonomy | None, rank: str, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame, Taxonomy]:
    if taxa is None:
        raise ValueError(
            f"{option('rank')} needs the features' lineages; give {option('taxonomy')}"
        )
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
    order = ordered(np.sort(raw[measured], axis=0).T, sheet.index)
    rows = ordered(raw[:, order], frame.index)
    rows = rows[measured[rows]]
    return raw[np.ix_(rows, order)], rows, sheet.iloc[order]


def _unique_labels(labels: pd.Index, notes: list[str]) -> pd.Index:
    if labels.is_unique and not labels.hasnans:
        return labels
    text = pd.Index([str(x) for x in labels])
    notes.append(
        f"{examples(text[text.duplicated()].unique())} name several rows, which were numbered."
    )
    seen = text.to_series().groupby(level=0).cumcount()
    return pd.Index([f"{x} ({k + 1})" if k else x for x, k in seen.items()], name=labels.name)


def _anchor(scale: Any, features: pd.Index, loads: pd.DataFrame) -> Anchor:
    for name, column in loads.items():
        if column.dtype.kind not in "iuf" or (column <= 0).any():
            raise ValueError(f"{option('scale', name)} needs a positive total for each sample")
        return Anchor(load=column.to_numpy(float), told=f"to each sample's {name}")
    if isinstance(scale, str) and scale in ("auto", "none"):
        return Anchor() if scale == "auto" else Anchor(absolute=True, told="as absolute amounts")
    wanted = pd.Index(listed(scale)).astype(str)
    if len(unknown := wanted[~wanted.isin(features.astype(str))]) or not len(wanted):
        raise ValueError(
            f"{option('scale')} takes auto, none, a column of the sheet or features; "
            f"{examples(unknown)} is none of these"
        )
    return Anchor(features=features.astype(str).isin(wanted), told=f"against {', '.join(wanted)}")


def _trend(values: Floats, transform: str) -> Floats:
    df = _TREND_DF if len(values) >= _FEATURES_FOR_A_TREND else int(len(values) >= 40)
    means = pd.DataFrame(np.nanmean(values, axis=1))
    splines = additive_design(means, 0 if transform in ("none", "centre") else df)
    return splines.matrix[splines.row]


def _hidden(
    values: Floats,
    design: Design,
    trend: Floats,
    latent: int | str,
    relative: bool,
    others: pd.DataFrame,
    notes: list[str],
) -> Hidden:
    """The factors to remove. By default there are none, and strong ones are only named."""
    if not isinstance(latent, str) and latent > design.df - 2 and latent:
        raise ValueError(f"latent is {latent}, but these samples allow at most {design.df - 2}")
    wanted = None if isinstance(latent, str) else latent
    hidden = find_factors(values, design.tested, design.nuisance, trend, wanted, relative)
    if (count := hidden.scores.shape[1]) < (wanted or 0):
        raise ValueError(
            f"{option('latent', latent)} needs 25 or more features with no missing value"
        )
    if latent != "auto":
        notes += [f"{counted(count, 'hidden factor')} removed."] if latent else []
        return hidden
    if (strong := hidden.shares >= _STRONG).any():
        scores = beyond(design.tested, hidden.scores[:, strong])
        column = _followed(scores, design, others)
        found = (
            f"Many features move together: {hidden.shares[strong].sum():.0%} of the "
            f"variance within groups lies in {counted(strong.sum(), 'hidden factor')}. That was "
            "left in."
        )
        notes.append(
            f"{found} It follows no other column of the sheet."
            if column is None
            else Guess(f"{found} It follows {column!r}; consider {option('adjust', column)}.")
        )
    return Hidden(hidden.scores[:, :0], 0 * hidden.shift, 1.0, np.empty(0))


def _followed(scores: Floats, design: Design, columns: pd.DataFrame) -> Hashable | None:
    """The column that best explains one of the factors, if that is beyond chance."""
    model, best = np.hstack([design.nuisance, design.tested]), {}
    for name, column in columns.dropna(axis=1).items():
        slope = column.dtype.kind in "iuf" and 2 * column.nunique() > len(column)
        x = np.asarray(column.rank().to_frame() if slope else pd.get_dummies(column), float)
        left = beyond(model, averaging(design.units) @ x)
        basis = linalg.orth(left, 1e-8) if np.abs(left).max() > 1e-8 else left[:, :0]
        if 0 < (k := basis.shape[1]) < design.df:
            explained = np.max(np.sum((basis.T @ scores) ** 2, axis=0) / np.sum(scores**2, axis=0))
            best[name] = special.betaincc(k / 2, (design.df - k) / 2, min(explained, 1))
    name = min(best, key=best.__getitem__, default=None)
    return name if best and best[name] * len(best) * len(scores.T) < _FOLLOWS else None
