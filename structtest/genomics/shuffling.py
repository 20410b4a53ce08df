"""Every feature's z under comparisons that the design might as well have had.

The values stay in place and the tested columns move (Winkler and others 2014), so that a batch of
resamples is one matrix product. The prior of the variances ignores the comparison, as it must be
the same for the data and for the resamples.
"""

import contextlib
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import linalg, special

from structtest.core.parallel import one_thread, parallel_map
from structtest.genomics.design import Design, beyond
from structtest.genomics.factors import find_factors
from structtest.genomics.linear import prior, totals
from structtest.genomics.model import modes, normal_scores
from structtest.genomics.options import Resampling
from structtest.genomics.resampling import Moves, all_moves, unequal
from structures.arrays import Bools, Floats, compiled

_CELLS_AT_ONCE = 500_000  # a batch of z then stays in the cache
_PER_UNIT, _REACH = 64, 40  # of the table that turns a nearly normal score into an exact one
_FILLS = 20  # rounds of filling gaps with what the nuisance predicts


@dataclass(frozen=True, eq=False)
class Shuffler:
    design: Design
    values: Floats  # less the nuisance, and 0 where missing
    tested: Floats
    nuisance: Floats
    trend: Floats
    relative: bool
    factors: int  # to remove from each resample
    optimism: float  # by which that makes the variances too small
    evident: Bools  # the features that plainly differ

    @classmethod
    def of(
        cls,
        values: Floats,
        weights: Floats | None,
        design: Design,
        trend: Floats,
        relative: bool,
        factors: int,
        optimism: float,
        evident: Bools,
    ) -> "Shuffler":
        tested, nuisance, gaps = design.tested, design.nuisance, np.isnan(values)
        if unequal(design) and weights is not None:
            roots = np.sqrt(np.nanmean(weights, axis=0))
            values, nuisance = values * roots, linalg.orth(nuisance * roots[:, None])
            basis, triangle = np.linalg.qr(beyond(nuisance, tested * roots[:, None]))
            tested = basis * np.sign(np.diag(triangle))
        filled = np.where(gaps, np.nanmean(values, axis=1, keepdims=True), values)
        for _ in range(_FILLS if gaps.any() else 0):
            filled = np.where(gaps, filled @ nuisance @ nuisance.T, values)
        left = beyond(nuisance, filled.T).T
        return cls(design, left, tested, nuisance, trend, relative, factors, optimism, evident)

    def without_evident(self, seed: int) -> "Shuffler":
        """With noise for the plain differences, which shuffling would take for wide noise."""
        along = self.values @ self.tested
        spread = np.sqrt((np.sum(self.values**2, 1) - np.sum(along**2, 1)).clip(0) / self.design.df)
        noise = spread[:, None] * np.random.default_rng(seed).choice([-1, 1], along.shape)
        values = self.values + (self.evident[:, None] * (noise - along)) @ self.tested.T
        return replace(self, values=values, evident=np.zeros_like(self.evident))

    def unit_residuals(self, blind: bool) -> Floats:
        """Their products are the features' correlations: within groups, or `blind` to them."""
        residuals = self.values if blind else beyond(self.tested, self.values.T).T
        return np.asarray(residuals / np.linalg.norm(residuals, axis=1, keepdims=True).clip(1e-30))

    @cached_property
    def axes(self) -> Floats:
        """Each contrast's direction among the tested columns."""
        contrasts = self.design.contrasts
        return np.asarray(contrasts / np.linalg.norm(contrasts, axis=1, keepdims=True), np.float32)

    def all_directions(self) -> Floats:
        """Of every permutation but the data's own."""
        moves = all_moves(self.design)
        return moves.make(self.design, self.tested, self.nuisance, range(moves.total))

    def observed(self) -> Floats:
        """The data's own z, made exactly as the resamples' are."""
        with one_thread():
            return np.asarray(self.z(self.tested[None])[0])

    def z(self, directions: Floats) -> Floats:
        """A row for each resample. A feature's tests lie side by side."""
        if self.factors:
            return np.vstack([x.z(x.tested[None]) for x in map(self._without_factors, directions)])
        count, n, k = directions.shape
        along = np.asarray(directions.mT, np.float32).reshape(-1, n) @ self._by_unit
        squares, weight, df, table = self._moderation
        left = np.maximum(squares - (along**2).reshape(count, k, -1).sum(axis=1), 1e-7 * squares)
        if self.relative:
            along -= modes(along)[:, None]
        along = along.reshape(count, k, -1)
        if self.design.asked.joint:
            along = np.sqrt(np.sum(along**2, axis=1, keepdims=True))
        else:
            along = self.axes @ along if k > 1 else self.axes * along
        scores = np.sqrt(
            np.log1p(along**2 * np.float32(weight / df) / left[:, None]) * np.float32(df)
        )
        return _exact(scores.mT.ravel(), along.mT.ravel(), table).reshape(count, -1)

    @cached_property
    def _by_unit(self) -> Floats:
        return np.ascontiguousarray(self.values.T / self._size, np.float32)

    @cached_property
    def _size(self) -> float:
        return float(np.abs(self.values).max()) or 1.0

    @cached_property
    def _moderation(self) -> tuple[Floats, float, float, Floats]:
        """The squares with the prior's, their weight, the degrees of freedom, and the table."""
        (n, k), m, values = self.tested.shape, len(self.values), self.values / self._size
        squares, free = np.sum(values**2, axis=1), n - len(self.nuisance.T)
        if self.design.subjects is not None:  # each subject gives one score, whose sign is flipped
            people = self.design.subjects
            scores = np.array([totals(values * x, people) for x in self.tested.T])
            free = k * len(set(people[self.tested.round(9).any(axis=1)]))
            squares = np.sum(scores**2, axis=(0, 2)) * free / k
        centre, weight = prior(squares / free, np.full(m, float(free)), self.trend)
        df = min(weight + free - k, m * (free - k))
        ratio = df * np.expm1(
            np.minimum((np.arange(_REACH * _PER_UNIT + 2) / _PER_UNIT) ** 2 / df, 600)
        )
        k_tested = k if self.design.asked.joint else 1
        table = normal_scores(special.fdtrc(k_tested, df, ratio / k_tested))
        squares = np.asarray(squares + weight * centre + 1e-25, np.float32)
        return squares, (weight + free - k) / self.optimism, df, table.astype(np.float32)

    def _without_factors(self, direction: Floats) -> "Shuffler":
        """Shuffling would make a factor of the plain differences, so they follow the labels."""
        effects = self.evident[:, None] * (self.values @ self.tested)
        guide = self.values + effects @ (direction - self.tested).T
        hidden = find_factors(
            guide, direction, self.nuisance, self.trend, self.factors, self.relative, self.optimism
        )
        nuisance = np.hstack([self.nuisance, np.linalg.qr(hidden.scores)[0]])
        values = beyond(nuisance, (self.values - hidden.shift).T).T
        basis, triangle = np.linalg.qr(beyond(nuisance, direction))
        tested = basis * np.sign(np.diag(triangle))
        return replace(
            self, values=values, tested=tested, nuisance=nuisance, relative=False, factors=0
        )

    def resample(
        self,
        measure: Callable[[Floats], Any],
        moves: Moves,
        options: Resampling,
        quick: bool = True,
    ) -> Generator[Any, None, None]:
        """The measure of each batch of directions. A `quick` one lets go of Python's lock."""
        quick &= not self.factors
        size = int(
            np.clip(
                _CELLS_AT_ONCE // (len(self.values) * len(self.tested.T)), 10, 250 if quick else 10
            )
        )
        batches = [range(moves.total)[k : k + size] for k in range(0, moves.total, size)]
        work = partial(
            _batch, measure, partial(moves.make, self.design, self.tested, self.nuisance), quick
        )
        results = parallel_map(work, batches, options.n_jobs, options.scheduler, threads=quick)
        with one_thread(), contextlib.closing(results):
            for numbers, result in zip(batches, results, strict=True):
                if options.progress:
                    options.progress(numbers.stop, moves.total)
                yield result


def _batch(
    measure: Callable[[Floats], Any], make: Callable[[range], Floats], quick: bool, numbers: range
) -> Any:
    with contextlib.nullcontext() if quick else one_thread():
        return measure(make(numbers))


@compiled
def _exact(scores: Floats, signs: Floats, table: Floats) -> Floats:
    for i in range(len(scores)):
        place = min(scores[i], np.float32(_REACH)) * np.float32(_PER_UNIT)
        k = np.int32(place)
        scores[i] = np.copysign(
            table[k] + (place - np.float32(k)) * (table[k + 1] - table[k]), signs[i]
        )
    return scores
