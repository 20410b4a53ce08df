"""The first three stages, from the user's values and sample sheet to a tested `Study`.

They are `design_study`, `normalise_study` and `fit_and_test`, in that order. Each adds what it did
to the one list of notes that the first begins.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from structtest.core.doubts import guess, warn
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
from structtest.genomics.options import Latent, Question, Resampling, Scaling
from structtest.genomics.study import REASON, Study
from structtest.io.hierarchies import taxonomy_of
from structtest.io.study_tables import Matched
from structures import DAG, Structure
from structures.arrays import Floats, Ints, examples
from structures.taxonomy import Taxonomy

MOST_FEATURES = 500_000
MOST_SAMPLES = 3000
MOST_VALUES = 50_000_000


@dataclass(frozen=True, eq=False)
class Designed:
    """The values as they were given, and the design of the samples that can be used.

    Attributes
    ----------
    raw : array of shape (features, samples)
        The features that have any value. Both axes are in an order set by content.
    rows : array of shape (features,)
        The place of each among the user's features.
    about : DataFrame
        The words that came with each of the user's features.
    log_base : float, "e" or None
        The base of the values, if their file says that they are logarithms.
    taxonomy : Taxonomy or None
        The features' lineages.
    summed : bool
        Whether the features are sums at one of its ranks.
    are_taxa : bool
        Whether a tree or a taxonomy came with the features.
    question : Question
        What the user asked.
    design : Design
        The units, the tested columns and the nuisance.
    sheet : DataFrame
        The columns of the sample sheet that have a role, in the order of the samples.
    load_columns : list
        The column that `scale` names, if it names one.
    other_columns : DataFrame
        The columns that have no role, which may explain a hidden factor.
    notes : list of str
        What has been done or doubted so far.
    """

    raw: Floats
    rows: Ints
    about: pd.DataFrame
    log_base: float | str | None
    taxonomy: Taxonomy | None
    summed: bool
    are_taxa: bool
    question: Question
    design: Design
    sheet: pd.DataFrame
    load_columns: list[Hashable]
    other_columns: pd.DataFrame
    notes: list[str]

    @property
    def features(self) -> pd.Index:
        """The labels of the rows of `raw`."""
        return self.about.index[self.rows]

    @property
    def samples(self) -> pd.Index:
        """The labels of the columns of `raw`."""
        return self.sheet.index


# Stage 1: design.


def design_study(
    matched: Matched, tree: Structure | None, question: Question, scaling: Scaling
) -> Designed:
    """Settle which features and samples take part, and build the design for the question.

    `tree` is any structure with the features at its tips.
    """
    values = matched.values
    about = matched.about
    notes = matched.notes

    _check_size(values)
    values.index = _unique_labels(values.index, notes)
    about.index = values.index

    taxonomy = taxonomy_of(scaling.taxonomy, tree, about)
    if scaling.rank is not None:
        if matched.log_base or scaling.log_base:
            raise ValueError(f"{option('rank')} adds up counts or shares, but these are logarithms")
        values, about, taxonomy = _summed_to_rank(values, taxonomy, scaling.rank, notes)

    roles = Roles.of(question, matched.sheet)
    load_columns = _load_columns(matched.sheet, scaling)
    sheet = usable_samples(values, matched.sheet, roles, load_columns, scaling.missing, notes)

    raw = values[sheet.index].to_numpy()
    rows, columns = _order_by_content(raw, values.index, sheet.index)
    sheet = sheet.iloc[columns]
    design = build_design(sheet, roles, question, notes)

    # The user's sheet may have several rows for a sample.
    other_columns = matched.sheet.drop(columns=sheet.columns, errors="ignore")
    other_columns = other_columns.groupby(level=0).first().loc[sheet.index]

    return Designed(
        raw=raw[np.ix_(rows, columns)],
        rows=rows,
        about=about,
        log_base=matched.log_base,
        taxonomy=taxonomy,
        summed=scaling.rank is not None,
        are_taxa=isinstance(tree, DAG) or bool(taxonomy),
        question=question,
        design=design,
        sheet=sheet,
        load_columns=load_columns,
        other_columns=other_columns,
        notes=notes,
    )


def _check_size(values: pd.DataFrame) -> None:
    """Refuse a table that is over any of the limits."""
    n_features, n_samples = values.shape
    if n_features > MOST_FEATURES or n_samples > MOST_SAMPLES or values.size > MOST_VALUES:
        raise ValueError(
            f"{n_features:,} features by {n_samples:,} samples is over the limit of "
            f"{MOST_FEATURES:,} features, {MOST_SAMPLES:,} samples or {MOST_VALUES:,} values"
        )


def _unique_labels(labels: pd.Index, notes: list[str]) -> pd.Index:
    """Return the labels with any repeats numbered, as in "TP53" and "TP53 (2)"."""
    if labels.is_unique and not labels.hasnans:
        return labels

    text = pd.Index([str(label) for label in labels])
    repeated = examples(text[text.duplicated()].unique())
    notes += guess(f"{repeated} name several rows, which were numbered", "", option("id"))

    times_seen = text.to_series().groupby(level=0).cumcount()
    numbered = [f"{label} ({seen + 1})" if seen else label for label, seen in times_seen.items()]
    return pd.Index(numbered, name=labels.name)


def _summed_to_rank(
    values: pd.DataFrame, taxonomy: Taxonomy | None, rank: str, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame, Taxonomy]:
    """Return the sums at a rank, the number of features in each, and the taxonomy above them."""
    if taxonomy is None:
        raise ValueError(f"{option('rank')} needs lineages; give {option('taxonomy')}")
    if (values < 0).any(axis=None):
        raise ValueError(f"{option('rank')} adds up counts or shares, but some values are negative")

    values = values.dropna(how="all")
    unknown = values.index[taxonomy.nodes_of(values.index) < 0]
    if len(unknown):
        notes += warn(f"Not in the taxonomy, and counted as unclassified: {examples(unknown)}.")

    taxa, taxonomy_above = taxonomy.at_rank(rank, values.index)
    by_taxon = values.groupby(taxa.rename(rank.lower()))
    notes.append(f"The features were summed by {rank}: {len(values):,} became {len(by_taxon):,}.")
    return by_taxon.sum(min_count=1), by_taxon.size().to_frame("features"), taxonomy_above


def _load_columns(sheet: pd.DataFrame, scaling: Scaling) -> list[Hashable]:
    """Return, in a list, the column of total loads that `scale` names, if it names one."""
    named = listed(scaling.scale)[:1]
    return [column for column in sheet if column in named and column not in ("auto", "none")]


def _order_by_content(raw: Floats, features: pd.Index, samples: pd.Index) -> tuple[Ints, Ints]:
    """Return an order of the rows that have any value, and an order of the columns.

    Both depend on the values alone, which makes every later step blind to the files' layout.
    """
    # A sample is known by its sorted values, as the rows have no order yet. Empty rows are left
    # out, so that adding or dropping them changes nothing.
    is_used = np.nan_to_num(raw).any(axis=1)
    used = raw[is_used] if is_used.any() else raw
    columns = _order_by_hash(np.sort(used, axis=0).T, samples)

    rows = _order_by_hash(raw[:, columns], features)
    is_measured = np.asarray(~np.isnan(raw).all(axis=1))
    return rows[is_measured[rows]], columns


def _order_by_hash(rows: Floats, labels: pd.Index) -> Ints:
    """Return the order of the rows by a hash of their bytes. Labels break the ties."""
    # Adding 0 turns -0.0 into 0.0, whose bytes differ.
    contiguous = np.ascontiguousarray(rows + 0.0)
    as_bytes = contiguous.view(f"S{8 * rows.shape[1]}").ravel()
    hashes = pd.util.hash_array(as_bytes.astype(object), categorize=False)

    label_ranks, _ = pd.factorize(labels.astype(str), sort=True)
    return np.lexsort((label_ranks, hashes))


# Stage 2: normalise.


def normalise_study(designed: Designed, scaling: Scaling) -> Normalised:
    """Return the values on the scale that is tested, and note what looks wrong with them."""
    notes = designed.notes
    loads = designed.sheet[designed.load_columns]
    reference = Reference.of(scaling.scale, designed.features, loads)

    # A file may state the base of its logarithms, but the user's word comes first.
    log_base = scaling.log_base or designed.log_base

    with one_thread():
        normalised = normalise(
            designed.raw,
            replace(scaling, log_base=log_base),
            reference,
            designed.design,
            designed.are_taxa,
            designed.question.min_effect,
            notes,
            features=designed.features,
            samples=designed.samples,
        )
        if normalised.sizes is not None:
            notes += diagnostics.of_counts(
                designed.raw, designed.features, designed.samples, reference.absolute
            )
        note_nested_subjects(designed, normalised)
    return normalised


def note_nested_subjects(designed: Designed, normalised: Normalised) -> None:
    """Add a note if the values suggest that the subjects are not named as they should be."""
    subject = designed.question.subject
    designed.notes.extend(
        diagnostics.nested_subjects(normalised.values, designed.sheet, subject, designed.design)
    )


# Stage 3: test.


def fit_and_test(
    designed: Designed, normalised: Normalised, resampling: Resampling, *, limma: bool = False
) -> Study:
    """Fit a linear model to each feature that varies, and return the study with their tests.

    With `limma` the tests are those of Smyth (2004): pooled variances, and a prior with no trend.
    """
    design = designed.design
    notes = designed.notes

    # The spread is NaN for a feature that normalising has blanked, as seen too seldom.
    spread = np.fmax.reduce(normalised.values, axis=1) - np.fmin.reduce(normalised.values, axis=1)
    varies = spread > 0
    if not varies.any():
        raise ValueError("no feature varies between the samples, so there is nothing to test")

    reasons = np.full(len(designed.about), "no values, or not a feature", object)
    reasons[designed.rows] = np.select([varies, spread == 0], ["", "constant"], "seen too seldom")

    with one_thread():
        scaled = normalised.at(varies)
        model = _model(designed, scaled, limma)
        tests = with_absences(model.test(design.tested), model.features.values, design)
        if np.isnan(tests.p).all():
            raise ValueError("no feature has enough values to be tested")

        variances = diagnostics.unit_variances(model.fit(design.tested), design)
        notes += diagnostics.bad_sample(variances, len(scaled.values), design, designed.samples)
        if scaled.follows is not None and design.groups is not None:
            notes += diagnostics.no_reference(tests, scaled.follows > 0.5)

    unit = ", in log2 units" if scaled.in_log2 else ""
    comparison = f"The comparison is {design.asked.description}{unit}. {design.description}"
    return Study(
        about=designed.about.assign(**{REASON: reasons}),
        taxonomy=designed.taxonomy,
        summed=designed.summed,
        rows=designed.rows[varies],
        samples=designed.samples,
        question=designed.question,
        raw=designed.raw[varies],
        reads=np.nansum(designed.raw, axis=0),
        scaled=scaled,
        model=model,
        tests=tests,
        variances=variances,
        resampling=resampling,
        notes=[comparison, *notes],
    )


def _model(designed: Designed, scaled: Normalised, limma: bool) -> Model:
    """Return the model that tests the data, and later each resample."""
    design = designed.design
    features = by_unit(scaled.values, design, scaled.weights)
    trend = np.ones((len(scaled.values), 1)) if limma else trend_basis(features.values)

    # A unit is the mean of its replicates, so it has that much less counting noise.
    floor = scaled.floor * np.mean(1 / design.replicates)

    model = Model(
        design=design,
        features=features,
        trend=trend,
        follows=scaled.follows,
        floor=floor,
        min_effect=designed.question.min_effect,
        limma=limma,
    )
    if design.people is not None:
        model = replace(model, clusters=ClusterSandwich.of(features.fit(design.tested)))
    return _with_hidden_factors(model, designed.question.latent, designed)


def _with_hidden_factors(model: Model, latent: Latent, designed: Designed) -> Model:
    """Return the model with the hidden factors that are to be removed.

    By default none is removed, and strong ones are only named in the notes.
    """
    design = model.design
    n_wanted = None if isinstance(latent, str) else latent
    if n_wanted and n_wanted > design.df - 2:
        raise ValueError(f"latent is {latent}, but these samples allow at most {design.df - 2}")

    hidden = find_factors(
        model.features.values, design.tested, design.nuisance, model.trend, n_wanted, model.follows
    )
    n_found = hidden.scores.shape[1]
    if n_wanted and n_found < n_wanted:
        raise ValueError(f"{option('latent', latent)} needs 25 or more features with no gaps")

    if latent == "auto":
        designed.notes.extend(diagnostics.strong_factors(hidden, design, designed.other_columns))
        return model

    if latent:
        designed.notes.append(f"{counted(n_found, 'hidden factor')} removed.")
    return replace(model, factors=n_found, optimism=hidden.optimism)
