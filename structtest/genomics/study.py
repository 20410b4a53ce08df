"""A study ready for testing: its scaled values, its model and their tests."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from structtest.baselines.steps import bh_adjusted
from structtest.core.naming import short_name
from structtest.genomics.design import Design
from structtest.genomics.model import Tests
from structtest.genomics.options import Question, Resampling
from structtest.genomics.resampling import Moves, plan, unequal
from structtest.genomics.scaling import Scaled
from structtest.genomics.shuffling import Shuffler
from structtest.genomics.taxa import Taxonomy
from structtest.io import programs
from structtest.io.layout import key
from structures.arrays import Bools, Floats, Ints

REASON = "_reason"  # the column of `about` that says why a feature is untested
_EVIDENT = 0.1  # BH's level, for the features that plainly differ
# Resamples by default: at most, for a list that hardly depends on the seed; for sets, which keep
# them all; and where each needs a fit of its own.
FOR_FEATURES, FOR_SETS, WHEN_SLOW = 19_999, 999, 199


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Arrays have the testable features, and both their axes are in an order set by content."""

    labels: pd.Index  # of the user's features, in the user's order
    about: pd.DataFrame  # the words that came with them, and why any is untested
    taxonomy: Taxonomy | None
    summed: bool  # whether the features are sums at one of its ranks
    rows: Ints  # of the testable features, among those
    samples: pd.Index
    question: Question
    design: Design
    scaled: Scaled  # by sample
    present: Floats | None  # by sample, 1 where a feature was seen; None if all intensities were
    values: Floats  # by unit
    weights: Floats | None
    trend: Floats  # the basis of the prior variance
    factors: int  # removed
    optimism: float  # by which that makes the variances too small
    tests: Tests
    resampling: Resampling
    seed: int
    notes: list[str]
    _permuted: dict[str, Floats] = field(default_factory=dict)

    @property
    def signed(self) -> bool:
        """Whether a null feature's z is as likely to be up as down."""
        return not self.design.asked.joint and not self.question.min_effect

    @cached_property
    def evident(self) -> Bools:
        """By feature and test."""
        p, evident = self.tests.p, np.zeros(self.tests.p.shape, bool)
        evident[~np.isnan(p)] = bh_adjusted(p[~np.isnan(p)]) <= _EVIDENT
        return evident

    @cached_property
    def shuffler(self) -> Shuffler:
        model = self.design, self.trend, self.scaled.relative, self.factors, self.optimism
        return Shuffler.of(self.values, self.weights, *model, np.asarray(self.evident.any(1)))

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
        return np.array(
            [taxon if x.endswith(taxon) else f"{taxon} ({x})" for x, taxon in pairs], object
        )

    def test_labels(self, labels: pd.Index) -> pd.Index:
        """With several contrasts, a (label, contrast) pair for each."""
        if self.design.tests == 1:
            return labels
        return pd.MultiIndex.from_product(
            [labels, list(self.design.asked.contrasts)]
        ).to_flat_index()

    @property
    def places(self) -> Ints:
        """Of the tests that were made, among those of all the user's features."""
        return (self.rows[:, None] * self.design.tests + np.arange(self.design.tests)).ravel()

    def moves(self, usual: int, level: float = 0.0) -> Moves:
        count = self.resampling.permutations or (WHEN_SLOW if self.factors else usual)
        return plan(self.design, count, self.seed, level)

    def blurred_by(self, moves: Moves) -> bool:
        """Absences and floors often follow a grouping exactly, but never a rotated one.

        That raised the error rate for taxa and arrays, and not for counts of genes.
        """
        gaps = self.scaled.transform != "logcpm"
        return gaps and moves.name == "rotations" and not unequal(self.design)

    def permuted_z(self, level: float) -> tuple[Floats, Moves]:
        """Every test's z in the data (the first row), and in enough resamples to reach `level`."""
        moves = self.moves(FOR_SETS, level)
        if moves.name not in self._permuted:
            rows = self.shuffler.resample(self.shuffler.z, moves, self.resampling)
            observed, own = self.shuffler.observed(), np.nan_to_num(self.tests.z.ravel())
            if self.question.min_effect:
                observed = own.astype(np.float32)
            elif self.blurred_by(moves):  # the tests' own z allow for heavy tails
                observed = observed.clip(-np.abs(own), np.abs(own)).astype(np.float32)
            self._permuted[moves.name] = np.vstack([observed, *rows])
        return self._permuted[moves.name], moves

    def approximations(self) -> list[str]:
        """What makes resampling less than exact for a feature that does not differ."""
        repeated = unequal(self.design)
        reasons = {
            "repeated samples": repeated,
            "the other terms of the model": not self.design.exact and not repeated,
            "the other contrasts": self.design.tests > 1,
            "hidden factors": self.factors > 0,
            "the least effect": self.question.min_effect > 0,
        }
        return [reason for reason, applies in reasons.items() if applies]
