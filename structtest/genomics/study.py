"""A tested study, and its resamples.

A feature has one test, or one for each of several contrasts. An array "by test" is flat, and has a
feature's tests next to each other.
"""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from structtest.baselines.steps import bh_adjusted
from structtest.core.naming import short_name
from structtest.core.parallel import one_thread, parallel_map
from structtest.genomics.design.contrasts import Groups
from structtest.genomics.design.moves import Moves, plan
from structtest.genomics.design.units import Design
from structtest.genomics.model.testing import Model, Statistics
from structtest.genomics.normalise.recipe import Normalised
from structtest.genomics.options import Question, Resampling
from structtest.io.guessing import programs
from structtest.io.parsing.tables import key
from structures.arrays import Bools, Floats, Ints
from structures.taxonomy import Taxonomy

REASON = "_reason"  # the column of `about` that says why a feature is untested

# Resamples by default. Features pool theirs, while a set's p-value rests on their number alone.
RESAMPLES_FOR_FEATURES = 199
RESAMPLES_FOR_SETS = 999

_BATCH = 10  # resamples that a worker takes at a time
_LARGE = 50_000  # values, from which NumPy lets go of Python's lock for long enough to share work
_CHANGED_FDR = 0.1  # the default level of `compare`

Measure = Callable[[Floats], Floats]  # from one resample's z, by test, to what is kept of it
_T = TypeVar("_T")


class Permuted(NamedTuple):
    """Every test's z in the data and in the resamples."""

    z: Floats  # of shape (1 + resamples, tests), with the data in the first row
    resamples: Moves


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The testable features with their model and their tests, ready to be resampled.

    Both axes of the arrays are in an order set by content, and not in the user's.

    Attributes
    ----------
    about : DataFrame
        For each of the user's features, the words that came with it and any `REASON`.
    taxonomy : Taxonomy or None
        The features' lineages.
    summed : bool
        Whether the features are sums at one of its ranks.
    rows : array of shape (features,)
        The place of each testable feature among the user's.
    samples : Index
        The labels of the samples that are used.
    question : Question
        What the user asked.
    raw : array of shape (features, samples)
        The values as they were given.
    reads : array of shape (samples,)
        Each sample's total, with the features that are not tested.
    scaled : Normalised
        The values on the scale that is tested, by sample.
    model : Model
        What tests the data and each resample.
    tests : Statistics
        The tests of the data.
    variances : array of shape (units,)
        Each unit's variance, over the typical one's.
    resampling : Resampling
        How many resamples are drawn, and where.
    notes : list of str
        What was done or doubted on the way here.
    """

    about: pd.DataFrame
    taxonomy: Taxonomy | None
    summed: bool
    rows: Ints
    samples: pd.Index
    question: Question
    raw: Floats
    reads: Floats
    scaled: Normalised
    model: Model
    tests: Statistics
    variances: Floats
    resampling: Resampling
    notes: list[str]

    # Caches. They are fields so that a copy made by `replace` shares them.
    _planned: dict[tuple[int, float], Moves] = field(default_factory=dict)
    _permuted: dict[tuple[str, bool], Floats] = field(default_factory=dict)

    @property
    def labels(self) -> pd.Index:
        """The labels of all the user's features, tested or not."""
        return self.about.index

    @property
    def design(self) -> Design:
        """The units, the tested columns and the nuisance."""
        return self.model.design

    @property
    def places(self) -> Ints:
        """The place of each test among the tests of all the user's features."""
        per_feature = self.design.tests
        return (self.rows[:, None] * per_feature + np.arange(per_feature)).ravel()

    @property
    def signed(self) -> bool:
        """Whether a null feature's z is as likely to be up as down."""
        return not self.design.asked.joint and not self.question.min_effect

    @cached_property
    def values(self) -> Floats:
        """The scaled values by feature and unit, less the mode that the test took off."""
        values = self.model.features.values
        if self.model.follows is None:
            return values
        shift = self.design.tested @ self.tests.mode
        return values - np.outer(self.model.follows, shift)

    @cached_property
    def amounts(self) -> Floats | None:
        """The counts by feature and sample, on the test's reference; None if they are no counts."""
        if self.scaled.sizes is None:
            return None
        log2_shift = (self.design.tested @ self.tests.mode)[self.design.units]
        return np.asarray(self.raw / (self.scaled.sizes * 2**log2_shift))

    @property
    def shares(self) -> Floats:
        """Each feature's share of each sample's reads."""
        return np.asarray(self.raw / self.reads.clip(1e-300))

    @property
    def changed_by_bh(self) -> Bools:
        """Whether each test counts as changed, for steps that have no list of discoveries."""
        pvalues = np.nan_to_num(self.tests.p.ravel(), nan=1)
        return bh_adjusted(pvalues) <= _CHANGED_FDR

    @cached_property
    def names(self) -> NDArray[np.object_]:
        """The user's features as a reader knows them: by symbol, or by any taxon and label."""
        names = np.array([short_name(label) for label in self.labels], object)

        symbols = self._symbols()
        if symbols is not None:
            return np.where(pd.isna(symbols), names, symbols.astype(str))
        if self.taxonomy is None or self.summed:
            return names

        taxa = self.taxonomy.lowest(self.labels)
        with_taxa = [
            taxon if name.endswith(taxon) else f"{taxon} ({name})"
            for name, taxon in zip(names, taxa, strict=True)
        ]
        return np.array(with_taxa, object)

    def _symbols(self) -> NDArray[np.object_] | None:
        """Return the first column of `about` that is headed as names are, and is not constant."""
        for heading in programs.NAMES:
            for column in self.about:
                if key(str(column)) == heading and self.about[column].nunique() > 1:
                    return np.asarray(self.about[column].to_numpy(object))
        return None

    @property
    def sample_groups(self) -> Groups:
        """The group of each sample, for a plot. For a slope, they are the thirds of its number."""
        design = self.design
        if design.asked.groups:
            return design.asked.groups

        number = design.tested[design.units] @ design.contrasts[0]
        quantiles = pd.Series(number).rank(pct=True)
        thirds = np.digitize(quantiles, [1 / 3, 2 / 3], right=True)
        return Groups(codes=thirds, names=["low", "middle", "high"])

    def test_labels(self, labels: pd.Index) -> pd.Index:
        """Return a label for each test. With several contrasts, it is a (label, contrast) pair."""
        if self.design.tests == 1:
            return labels
        contrasts = list(self.design.asked.contrasts)
        return pd.MultiIndex.from_product([labels, contrasts]).to_flat_index()

    def plan_resamples(self, default: int, level: float = 0.5) -> Moves:
        """Return resamples of a kind that can give a p-value of `level`.

        Their number is the user's, or else `default`.
        """
        if self.model.factors:  # they are found anew in each resample, which is slow
            default = RESAMPLES_FOR_FEATURES
        count = self.resampling.permutations or default

        if (count, level) not in self._planned:
            self._planned[count, level] = plan(self.design, count, self.resampling.seed, level)
        return self._planned[count, level]

    def resample(
        self, measure: Measure, resamples: Moves, quick: bool = True, among: Bools | None = None
    ) -> Iterator[Floats]:
        """Test each resample as the data were tested, and yield a measure of its z.

        Parameters
        ----------
        measure : callable
            It takes the z by test, with 0 where there is no answer.
        resamples : Moves
            From `plan_resamples`.
        quick : bool
            Whether the measure is light. Light work is shared between threads, and other work
            between processes.
        among : array of bool, optional
            The tests that the measure is given; by default all.
        """
        # At the edge of a least effect, its p-values are as plain ones are under no effect.
        # A rotation has no groups, and the sandwich would only weaken it more than the data.
        model = replace(self.model, min_effect=0, pooled=resamples.kind == "rotations")
        work = partial(_measure_batch, measure, model, among, resamples.kind)

        total = len(resamples.columns)
        batches = [resamples.columns[start : start + _BATCH] for start in range(0, total, _BATCH)]

        use_threads = quick and not model.factors
        n_jobs = 1 if use_threads and self.raw.size < _LARGE else self.resampling.n_jobs
        results = parallel_map(
            work, batches, n_jobs, self.resampling.scheduler, threads=use_threads
        )
        with one_thread(), contextlib.closing(results):
            for n_batches, measures in enumerate(results, start=1):
                if self.resampling.progress:
                    self.resampling.progress(min(n_batches * _BATCH, total), total)
                yield from measures

    def permuted_z(self, level: float) -> Permuted:
        """Return every test's z in the data, and in enough resamples to reach `level`."""
        resamples = self.plan_resamples(RESAMPLES_FOR_SETS, level)

        # Levels that call for the same scheme share the work. Sign flips are of two schemes.
        scheme = (resamples.kind, resamples.has_sizes)
        if scheme not in self._permuted:
            self._permuted[scheme] = self._blind_z(resamples)
        return Permuted(z=self._permuted[scheme], resamples=resamples)

    def _blind_z(self, resamples: Moves) -> Floats:
        """Return the z of the data and of each resample, by a model blind to real differences."""
        # Left in, the mode would be noise to a resample, and so shrink its null z.
        centred = replace(self.model.features, values=self.values)
        has_changed = np.asarray(self.changed_by_bh.reshape(len(self.rows), -1).any(axis=1))
        model = replace(self.model, features=centred).blind(has_changed)

        observed = np.nan_to_num(model.test(self.design.tested).z.ravel())
        in_single_precision = partial(np.asarray, dtype=np.float32)
        resampled = replace(self, model=model).resample(in_single_precision, resamples)
        return np.array([observed, *resampled], np.float32)


def resample_again(study: Study, work: Callable[[Study], _T]) -> _T:
    """Return `work(study)`, done on this machine if a result's study has outlived its cluster."""
    try:
        return work(study)
    except OSError:
        if not study.resampling.scheduler:
            raise

    # The seed is kept, so the answer is the one that the cluster would have given.
    local = replace(study.resampling, scheduler=None, rng=study.resampling.seed)
    return work(replace(study, resampling=local))


def _measure_batch(
    measure: Measure, model: Model, among: Bools | None, kind: str, batch: Floats
) -> list[Floats]:
    """Return the measure of each resample in a batch. This is what a worker runs."""
    measures = []
    with one_thread() if model.factors else contextlib.nullcontext():
        for columns in batch:
            z = _test_resample(model, kind, columns).z.ravel()
            if among is not None:
                z = z[among]
            measures.append(measure(np.nan_to_num(z)))
    return measures


def _test_resample(model: Model, kind: str, columns: Floats) -> Statistics:
    """Test one resample, whose `columns` stand in for the tested ones or hold the units' signs."""
    if kind != "sign flips":
        return model.test(columns)

    signs = columns[:, 0]
    flipped = replace(model.features, values=model.features.flipped(signs))
    return replace(model, features=flipped).test(model.design.tested)
