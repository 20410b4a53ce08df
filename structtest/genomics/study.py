"""A study ready for testing, and the same tests repeated on its rearranged samples."""

import contextlib
from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace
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
from structures.arrays import Bools, Floats, Ints

_BATCH = 10  # resamples in a task; the evidence is looked at between tasks, whoever does them
_BEYOND_CHANCE = 0.001  # the p-value for a real difference along the factors; it adds to errors
_EVIDENT = 0.1  # BH's level, in counting what a fit shows


class Fitted(NamedTuple):
    fit: Fit
    removed: int  # hidden factors
    kept: int  # hidden factors that were left in, as the groups differ along them
    shift: Floats  # of each sample, taken off all features


@dataclass(frozen=True, eq=False)
class Model:
    """All that turns a matrix of values into p-values."""

    design: Design
    trend: Floats  # the basis of the prior variance, by feature
    latent: int | None  # None chooses the number of hidden factors anew for each matrix
    relative: bool  # whether a shift of all features is an artefact of scaling

    def fit(self, values: Floats) -> Fitted:
        """The moderated fit."""
        hidden, kept = self._hidden(values)
        return Fitted(self._without(hidden, values), hidden.scores.shape[1], kept, hidden.shift)

    def blind_z(self, values: Floats, guide: Floats) -> Floats:
        """With the factors of `guide`, and a prior variance that ignores the comparison."""
        # The optimism varies with the samples' order, so it would scale data and resamples apart.
        hidden = self._hidden(guide)[0]._replace(optimism=1.0)
        return self._without(hidden, values, blind=True).z()

    def _hidden(self, values: Floats) -> tuple[Hidden, int]:
        """What to remove, and how many factors are left in.

        Removing factors undoes chance imbalance. Imbalance beyond chance is a real difference, so
        the factors are then removed only if that shows more than it hides.
        """
        hidden = find_factors(values, self.design, self.trend, self.latent, self.relative)
        if self.latent is None and hidden.balance < _BEYOND_CHANCE:
            none = find_factors(values, self.design, self.trend, 0, self.relative)
            shown = [_evident(self._without(x, values)).sum() for x in (none, hidden)]
            if shown[0] > shown[1]:
                return none, hidden.scores.shape[1]
        return hidden, 0

    def _without(self, hidden: Hidden, values: Floats, blind: bool = False) -> Fit:
        nuisance = np.hstack([self.design.nuisance, hidden.scores])
        plain = fit(values - hidden.shift, self.design.tested, nuisance)
        like = plain.without_comparison() if blind else None
        variance, df = moderated(plain.variance, plain.df, self.trend, like)
        return plain._replace(variance=hidden.optimism * variance, df=df)


def _evident(fitted: Fit) -> Bools:
    p = fitted.pvalues()
    evident = ~np.isnan(p)
    evident[evident] = bh_adjusted(p[evident]) <= _EVIDENT
    return evident


class Workers(NamedTuple):
    n_jobs: int = 1
    scheduler: str | None = None
    progress: Progress | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """`values` has the testable features, and both its axes are in an order set by its content."""

    values: Floats
    model: Model
    fitted: Fitted
    permutations: int
    seed: int
    workers: Workers
    _permuted_z: dict[str, Floats] = field(default_factory=dict)

    @property
    def fit(self) -> Fit:
        return self.fitted.fit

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
        parts = _split(self.values, self.model.design, effects)
        return self._in_batches(partial(_refit, self.model, measure, *parts), moves)

    def permuted_z(self, level: float) -> tuple[Floats, resampling.Moves]:
        """Every feature's z in the data (the first row), and in enough resamples to reach `level`.

        A null feature's z must have one distribution in both, whatever the other features do. But
        shuffling turns their differences into variance, and into a hidden factor. So the prior
        counts them as variance in the data too, and factors are sought with the evident
        differences held in place. Factors that stay in the data stay in the resamples.
        """
        moves = resampling.plan(self.model.design, self.permutations, self.seed, level)
        if moves.name not in self._permuted_z:
            model = replace(self.model, latent=0) if self.fitted.kept else self.model
            effects = np.where(_evident(self.fit)[:, None], self.fit.estimates, 0)
            parts = _split(self.values - self.fitted.shift, model.design, effects)
            *_, rows = self._in_batches(partial(_shuffled_z, model, *parts), moves)
            with one_thread():
                observed = model.blind_z(self.values, self.values)
            self._permuted_z[moves.name] = np.vstack([observed, rows])
        return self._permuted_z[moves.name], moves

    def _in_batches(
        self, job: Callable[[Ints | Floats], Floats], moves: resampling.Moves
    ) -> Generator[Floats, None, None]:
        n_jobs, scheduler, progress = self.workers
        work = partial(_batch, job, self.model.design, moves)
        batches = [range(moves.total)[k : k + _BATCH] for k in range(0, moves.total, _BATCH)]
        rows = None
        with contextlib.closing(parallel_map(work, batches, n_jobs, scheduler)) as results:
            for numbers, result in zip(batches, results, strict=True):
                if rows is None:
                    rows = np.empty((moves.total, *result.shape[1:]), result.dtype)
                rows[numbers] = result
                if progress:
                    progress(numbers.stop, moves.total)
                yield rows[: numbers.stop]


def _split(values: Floats, design: Design, effects: Floats | None) -> tuple[Floats, Floats]:
    """The noise, and what `effects` add to it."""
    planted = np.zeros(1)
    if effects is not None:
        planted = effects @ (design.free @ (design.free.T @ design.tested)).T
    return resampling.without_nuisance(values, design) - planted, planted


def _refit(
    model: Model,
    measure: Callable[[Fit], Floats],
    noise: Floats,
    planted: Floats,
    move: Ints | Floats,
) -> Floats:
    return measure(model.fit(resampling.rearranged(noise, move) + planted).fit)


def _shuffled_z(model: Model, noise: Floats, planted: Floats, move: Ints | Floats) -> Floats:
    moved = resampling.rearranged(noise, move)
    return model.blind_z(moved + resampling.rearranged(planted, move), moved + planted)


def _batch(
    job: Callable[[Ints | Floats], Floats], design: Design, moves: resampling.Moves, numbers: range
) -> Floats:
    with one_thread():
        return np.array([job(moves.make(design, k)) for k in numbers])
