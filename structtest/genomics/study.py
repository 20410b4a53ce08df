"""A study ready for testing, and the same tests repeated on its rearranged samples."""

import contextlib
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from structtest.baselines.steps import bh_adjusted
from structtest.core.parallel import one_thread, parallel_map
from structtest.core.progress import Progress
from structtest.genomics import resampling
from structtest.genomics.design import Design
from structtest.genomics.factors import Hidden, find_factors
from structtest.genomics.linear import Fit, fit, moderated
from structures.arrays import Floats

_BATCH = 10  # resamples in a task; the evidence is looked at between tasks, whoever does them
_BEYOND_CHANCE = 0.001  # the p-value for a real difference along the factors; it adds to errors
_EVIDENT = 0.1  # BH's level, in counting what a fit shows


class Fitted(NamedTuple):
    fit: Fit
    removed: int  # hidden factors
    kept: int  # hidden factors that were left in, as the groups differ along them


@dataclass(frozen=True, eq=False)
class Model:
    """All that turns a matrix of values into p-values."""

    design: Design
    trend: Floats  # the basis of the prior variance, by feature
    latent: int | None  # None chooses the number of hidden factors anew for each matrix
    relative: bool  # whether a shift of all features is an artefact of scaling

    def fit(self, values: Floats) -> Fitted:
        """The moderated fit.

        Removing factors undoes chance imbalance. Imbalance beyond chance is a real difference, so
        the factors are then removed only if that shows more than it hides.
        """
        hidden = find_factors(values, self.design, self.trend, self.latent, self.relative)
        removed, count = self._without(hidden, values), hidden.scores.shape[1]
        if self.latent is None and hidden.balance < _BEYOND_CHANCE:
            none = find_factors(values, self.design, self.trend, 0, self.relative)
            if _evident(kept := self._without(none, values)) > _evident(removed):
                return Fitted(kept, 0, count)
        return Fitted(removed, count, 0)

    def _without(self, hidden: Hidden, values: Floats) -> Fit:
        nuisance = np.hstack([self.design.nuisance, hidden.scores])
        plain = fit(values - hidden.shift, self.design.tested, nuisance)
        variance, df = moderated(plain.variance, plain.df, self.trend)
        return plain._replace(variance=hidden.optimism * variance, df=df)


def _evident(fitted: Fit) -> int:
    p = fitted.pvalues()
    return int(np.sum(bh_adjusted(p[~np.isnan(p)]) <= _EVIDENT))


class Workers(NamedTuple):
    n_jobs: int = 1
    scheduler: str | None = None
    progress: Progress | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """`values` has the testable features, and both its axes are in an order set by its content."""

    values: Floats
    model: Model
    fit: Fit
    permutations: int
    seed: int
    workers: Workers
    _null_z: dict[str, Floats] = field(default_factory=dict)

    @cached_property
    def pvalues(self) -> Floats:
        return self.fit.pvalues()

    def resample(
        self,
        measure: Callable[[Fit], Floats],
        moves: resampling.Moves,
        effects: Floats | None = None,
    ) -> Generator[Floats, None, None]:
        """After each batch, the measures of all resamples so far. `effects` stay in place."""
        design, (n_jobs, scheduler, progress) = self.model.design, self.workers
        noise, planted = resampling.without_nuisance(self.values, design), np.zeros(1)
        if effects is not None:
            planted = effects @ (design.free @ (design.free.T @ design.tested)).T
        work = partial(_batch, self.model, noise - planted, planted, moves, measure)
        batches = [range(moves.total)[k : k + _BATCH] for k in range(0, moves.total, _BATCH)]
        rows = None
        with contextlib.closing(parallel_map(work, batches, n_jobs, scheduler)) as results:
            for numbers, result in zip(batches, results, strict=True):
                rows = (
                    np.empty((moves.total, *result.shape[1:]), result.dtype)
                    if rows is None
                    else rows
                )
                rows[numbers] = result
                if progress:
                    progress(numbers.stop, moves.total)
                yield rows[: numbers.stop]

    def null_z(self, level: float) -> tuple[Floats, resampling.Moves]:
        """Every feature's z in resamples where nothing differs, enough of them to reach `level`."""
        moves = resampling.plan(self.model.design, self.permutations, self.seed, level)
        if moves.name not in self._null_z:
            *_, self._null_z[moves.name] = self.resample(Fit.z, moves)
        return self._null_z[moves.name], moves


def _batch(
    model: Model,
    noise: Floats,
    planted: Floats,
    moves: resampling.Moves,
    measure: Callable[[Fit], Floats],
    numbers: range,
) -> Floats:
    with one_thread():
        moved = (resampling.rearranged(noise, moves.make(model.design, k)) for k in numbers)
        return np.array([measure(model.fit(values + planted).fit) for values in moved])
