"""A tested study, and its resamples."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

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
FOR_FEATURES, FOR_SETS = 199, 999
_BATCH = 10
Measure = Callable[[Floats], Floats]
_LARGE = 50_000  # values, from which NumPy lets go of Python's lock for long enough to share work


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Arrays have the testable features, and both their axes are in an order set by content."""

    about: pd.DataFrame  # by the user's features: the words that came with them, and any `REASON`
    taxonomy: Taxonomy | None
    summed: bool  # whether the features are sums at one of its ranks
    rows: Ints  # of the testable features, among the user's
    samples: pd.Index
    question: Question
    raw: Floats
    reads: Floats  # each sample's total, with the features that are not tested
    scaled: Normalised  # by sample
    model: Model
    tests: Statistics
    variances: Floats  # of each unit, over the typical one's
    resampling: Resampling
    notes: list[str]
    _planned: dict[tuple[int, float], Moves] = field(default_factory=dict)
    _permuted: dict[str, Floats] = field(default_factory=dict)

    @property
    def labels(self) -> pd.Index:
        return self.about.index

    @property
    def design(self) -> Design:
        return self.model.design

    @cached_property
    def values(self) -> Floats:
        """By unit, less the mode that the test took off."""
        values, follows = self.model.features.values, self.model.follows
        shift = self.design.tested @ self.tests.mode
        return values if follows is None else values - np.outer(follows, shift)

    @cached_property
    def amounts(self) -> Floats | None:
        """Counts by sample, on the reference of the test."""
        if self.scaled.sizes is None:
            return None
        shift = (self.design.tested @ self.tests.mode)[self.design.units]
        return np.asarray(self.raw / (self.scaled.sizes * 2**shift))

    @property
    def by_bh(self) -> Bools:
        """The tests that count as changed, where no list was asked for."""
        return bh_adjusted(np.nan_to_num(self.tests.p.ravel(), nan=1)) <= 0.1

    @property
    def shares(self) -> Floats:
        return np.asarray(self.raw / self.reads.clip(1e-300))

    @property
    def signed(self) -> bool:
        """Whether a null feature's z is as likely to be up as down."""
        return not self.design.asked.joint and not self.question.min_effect

    @cached_property
    def names(self) -> NDArray[np.object_]:
        """Of the user's features, for a reader: a symbol if the file has one, and any taxon."""
        names = np.array([short_name(x) for x in self.labels], object)
        columns = [x for k in programs.NAMES for x in self.about if key(str(x)) == k]
        for own in (self.about[x].to_numpy(object) for x in columns if self.about[x].nunique() > 1):
            return np.where(pd.isna(own), names, own.astype(str))
        if self.taxonomy is None or self.summed:
            return names
        pairs = zip(names, self.taxonomy.lowest(self.labels), strict=True)
        return np.array([own if x.endswith(own) else f"{own} ({x})" for x, own in pairs], object)

    @property
    def sample_groups(self) -> Groups:
        """For a slope, its thirds."""
        design = self.design
        ranks = pd.Series(design.tested[design.units] @ design.contrasts[0]).rank(pct=True)
        thirds = Groups(np.digitize(ranks, [1 / 3, 2 / 3], True), ["low", "middle", "high"])
        return design.asked.groups or thirds

    def test_labels(self, labels: pd.Index) -> pd.Index:
        """With several contrasts, a (label, contrast) pair for each."""
        if self.design.tests == 1:
            return labels
        return pd.MultiIndex.from_product([labels, [*self.design.asked.contrasts]]).to_flat_index()

    @property
    def places(self) -> Ints:
        """Of the tests that were made, among those of all the user's features."""
        return (self.rows[:, None] * self.design.tests + np.arange(self.design.tests)).ravel()

    def moves(self, usual: int, level: float = 0.5) -> Moves:
        count = self.resampling.permutations or (FOR_FEATURES if self.model.factors else usual)
        if (count, level) not in self._planned:
            self._planned[count, level] = plan(self.design, count, self.resampling.seed, level)
        return self._planned[count, level]

    def resample(
        self, measure: Measure, moves: Moves, quick: bool = True, among: Any = slice(None)
    ) -> Iterator[Floats]:
        """The measure of every test's z under each move. One that is not `quick` gets processes."""
        # At the edge of a least effect, its p-values are as plain ones are under no effect.
        # A rotation has no groups, and the sandwich would only weaken it more than the data.
        model = replace(self.model, min_effect=0, pooled=moves.kind == "rotations")
        work = partial(_measured, measure, model, among, moves.kind)
        options, total, quick = self.resampling, len(moves.columns), quick and not model.factors
        jobs = 1 if quick and self.raw.size < _LARGE else options.n_jobs
        batches = [moves.columns[k : k + _BATCH] for k in range(0, total, _BATCH)]
        results = parallel_map(work, batches, jobs, options.scheduler, threads=quick)
        with one_thread(), contextlib.closing(results):
            for k, batch in enumerate(results, 1):
                if options.progress:
                    options.progress(min(k * _BATCH, total), total)
                yield from batch

    def permuted_z(self, level: float) -> tuple[Floats, Moves]:
        """Every test's z in the data (the first row), and in enough resamples to reach `level`."""
        moves = self.moves(FOR_SETS, level)
        if moves.kind not in self._permuted:
            # Left in, the mode would be noise to a resample, and so shrink its null z.
            centred = replace(self.model.features, values=self.values)
            changed = np.asarray(self.by_bh.reshape(len(self.rows), -1).any(axis=1))
            blind = replace(self, model=replace(self.model, features=centred).blind(changed))
            rows = blind.resample(partial(np.asarray, dtype=np.float32), moves)
            own = np.nan_to_num(blind.model.test(self.design.tested).z.ravel())
            self._permuted[moves.kind] = np.array([own, *rows], np.float32)
        return self._permuted[moves.kind], moves


def _measured(measure: Measure, model: Model, among: Any, kind: str, moved: Floats) -> list[Floats]:
    def test(x: Floats) -> Statistics:
        if kind != "sign flips":
            return model.test(x)
        flipped = replace(model.features, values=model.features.flipped(x[:, 0]))
        return replace(model, features=flipped).test(model.design.tested)

    with one_thread() if model.factors else contextlib.nullcontext():
        return [measure(np.nan_to_num(test(x).z.ravel()[among])) for x in moved]
