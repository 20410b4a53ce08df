"""The rule, extended down the search's ranking as far as simulating the design allows."""

import hashlib
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from structtest.baselines.steps import least_from_here
from structtest.core.parallel import parallel_map
from structtest.core.progress import Progress
from structtest.factorial.design.matrix import ModelMatrix
from structtest.factorial.select import rule
from structtest.factorial.select.search import Posterior, Space, make_space, posterior
from structtest.factorial.test.fitting import EXACT
from structures import InteractionGraph
from structures.arrays import Bools, Floats

MOST_EFFECTS = 330  # 25 factors with their pairs
NULL_DRAWS = 2000
# Active factors, active interactions among them, the range of their expected t statistics, and the
# draws. Those with the fewest effects come nearest to the level, and so need the most.
SCENARIOS = (
    (1, 0, 1, 3, 750),
    (1, 0, 4, 10, 500),
    (1, 0, 15, 40, 500),
    (2, 1, 2, 4, 250),
    (2, 1, 4, 10, 150),
    (3, 0, 2, 6, 400),
    (3, 2, 2, 5, 150),
    (4, 0, 15, 40, 100),
    (5, 3, 2, 8, 150),
)
_LEVELS = np.concatenate([np.arange(1, 10) / 1000, np.arange(2, 60) / 200, np.arange(6, 20) / 20])
_CUTOFFS = np.append(0, np.geomspace(1e-4, 0.8, 150))  # of a doubt
_RESOLVED = 0.8  # of an alias group's chance must lie with one member
_calibrations: dict[bytes, tuple["_Noise", Floats]] = {}


class Searched(NamedTuple):
    """By effect. Only one member of each alias group, its representative, has a level."""

    levels: Floats
    by_rule: Floats  # the levels that the p-values alone give
    chances: Floats  # of its group
    rivals: list[list[int]]  # the members of its group that the data leave open, likeliest first
    overall: float  # the p-value for "nothing is active"
    tested: bool  # whether least squares had a say


class _Evidence(NamedTuple):
    """A row per data set."""

    found: Posterior
    doubts: Floats  # NaN but for each group's representative
    p: Floats
    by_rule: Floats


def select(model: ModelMatrix, y: Floats, n_jobs: int, progress: Progress | None) -> Searched:
    fixed, graph = model.fixed, model.graph
    x = np.hstack([model.columns[label] for label in graph.labels])
    order = np.lexsort([y, *fixed.T, *x.T])  # so that the order of the runs decides no tie
    fixed, x, y = linalg.orth(fixed[order]), x[order], y[order]
    x, y = (values - fixed @ (fixed.T @ values) for values in (x, y))
    lengths = np.linalg.norm(x, axis=0)
    x /= np.where(lengths > 1e-8, lengths, np.inf)
    basis = linalg.orth(x, 1e-8)
    group = np.argmax((np.abs(x.T @ x) > 1 - 1e-9) | np.eye(len(graph), dtype=bool), axis=1)
    space = make_space(np.ascontiguousarray(x.T @ basis), len(y) - fixed.shape[1], group, graph)
    along = y @ basis
    data = along[None], np.array([max(y @ y - along @ along, EXACT * y @ y)])
    evidence = _weigh(space, graph, *data)
    noise, cutoffs = _calibration(space, graph, n_jobs, progress)
    found, doubts, overall = evidence.found, evidence.doubts[0], noise.pvalues(evidence)[0]
    ranked = np.append(_LEVELS, 1)[np.searchsorted(cutoffs, doubts)]
    # As in the rule, an effect needs a p-value within the level: its own, or a descendant's.
    least = -graph.topology.max_below(-np.nan_to_num(evidence.p[0], nan=space.testable))
    levels = np.maximum(np.minimum(np.maximum(ranked, least), evidence.by_rule[0]), overall)
    shares = found.effects[0] / np.maximum(found.groups[0, group], 1e-300)
    likely = [k for k in np.argsort(-shares, kind="stable").tolist() if shares[k] > 1 - _RESOLVED]
    rivals = [
        [effect, *(k for k in likely if k != effect and group[k] == own)]
        for effect, own in enumerate(group)
    ]
    levels[np.isnan(doubts)] = np.nan
    chances = found.groups[0, group]
    return Searched(levels, evidence.by_rule[0], chances, rivals, float(overall), space.testable)


def _weigh(space: Space, graph: InteractionGraph, along: Floats, outside: Floats) -> _Evidence:
    found = posterior(space, along, outside)
    doubts = _doubts(found, space, graph)
    p = np.where(np.isnan(doubts), np.nan, _t_tests(space, along, outside)[:, space.group])
    return _Evidence(found, doubts, p, np.nan_to_num(rule.levels(p, graph), nan=1, posinf=1))


def _t_tests(space: Space, along: Floats, outside: Floats) -> Floats:
    """Of the first member of each alias group, if all can be fitted together."""
    p, effects = np.full((len(along), len(space.x)), np.nan), space.named
    if space.testable:
        solver, df = np.linalg.inv(space.x[effects]), space.df - len(effects)
        errors = np.sqrt(outside[:, None] / df) * np.linalg.norm(solver, axis=0)
        p[:, effects] = 2 * special.stdtr(df, -np.abs(along @ solver) / errors)
    return p


def _doubts(found: Posterior, space: Space, graph: InteractionGraph) -> Floats:
    """What is thresholded: by data set, NaN but for each group's representative."""
    topology, chances = graph.topology, found.groups[:, space.group]
    chances[:, ~space.x.any(axis=1)] = found.effects[:, ~space.x.any(axis=1)]
    for effect in topology.order[topology.depth[topology.order] > 0]:
        parents = chances[:, topology.parents_of(effect)]
        support = parents.max(axis=1) if graph.heredity == "weak" else parents.min(axis=1)
        chances[:, effect] = np.minimum(chances[:, effect], support)
    doubts = np.full(chances.shape, np.nan)
    for first in space.named:
        members = np.flatnonzero(space.group == first)
        members = members[:1] if topology.depth[first] == 0 else members  # a main effect is first
        own = found.effects[:, members]  # of those that are about as likely, the first is named
        merit = chances[:, members].round(1) + (own >= own.max(axis=1, keepdims=True) / 2)
        rows, best = np.arange(len(chances)), members[merit.argmax(axis=1)]
        doubts[rows, best] = (1 - chances[rows, best]).clip(0).round(9)
    # Most of the doubt is the mean over all that would be selected, as an FDR would have it.
    ranked = np.sort(doubts, axis=1)
    means = np.cumsum(ranked, axis=1) / np.arange(1, len(graph) + 1)
    ends = [np.searchsorted(row, own, "right") for row, own in zip(ranked, doubts, strict=True)]
    return np.asarray((doubts + 2 * np.take_along_axis(means, np.array(ends) - 1, axis=1)) / 3)


class _Noise:
    """The test of "nothing is active": the better of the search's and the rule's, against noise."""

    def __init__(self, noise: _Evidence) -> None:
        self._odds = np.sort(noise.found.evidence)
        self._best = np.sort(self._better(noise))

    def _better(self, evidence: _Evidence) -> Floats:
        beyond = NULL_DRAWS - np.searchsorted(self._odds, evidence.found.evidence)
        return np.asarray(np.minimum((1 + beyond) / NULL_DRAWS, evidence.by_rule.min(axis=1)))

    def pvalues(self, evidence: _Evidence) -> Floats:
        """With a standard error of the simulation added, but no more than Bonferroni's."""
        count = np.searchsorted(self._best, better := self._better(evidence), "right")
        return np.asarray(np.minimum((1 + count + np.sqrt(count)) / NULL_DRAWS, 2 * better))


def _calibration(
    space: Space, graph: InteractionGraph, n_jobs: int, progress: Progress | None
) -> tuple[_Noise, Floats]:
    """The overall test, and at each level the largest doubt that is selected."""
    described = (space.x @ space.x.T).round(8) + 0.0, space.log_chance, np.array(space.df)
    key = hashlib.sha256(b"".join(x.tobytes() for x in described)).digest()
    if key not in _calibrations:
        rng = np.random.default_rng(0)
        truths = [np.array([_active(graph, *x[:2], rng) for _ in range(x[4])]) for x in SCENARIOS]
        sizes = [np.zeros((NULL_DRAWS, len(graph)))] + [
            active * rng.uniform(*x[2:4], active.shape) * rng.choice([-1, 1], active.shape)
            for active, x in zip(truths, SCENARIOS, strict=True)
        ]
        draws, weighed = [_simulate(space, x, rng) for x in sizes], []
        for own in parallel_map(lambda x: _weigh(space, graph, *x), draws, n_jobs, threads=True):
            weighed.append(own)
            if progress:
                progress(len(weighed), len(draws))
        noise, aliased = _Noise(weighed[0]), space.group[:, None] == space.group
        cases = zip(weighed[1:], truths, strict=True)
        worst = np.max([_rates(x, own @ aliased, noise) for x, own in cases], axis=0)
        # The rule alone may seem to fill the level. The search then adds what costs nothing.
        allowed = np.maximum(_LEVELS[:, None], worst[:, :1])
        cutoffs = _CUTOFFS[np.logical_and.accumulate(worst <= allowed, axis=1).sum(axis=1) - 1]
        # Beyond this, effects that are beyond doubt could carry more than alpha of hopeless ones.
        cutoffs = np.minimum(cutoffs, (1 + 2 * _LEVELS) / 3)
        if len(_calibrations) > 50:
            _calibrations.clear()
        _calibrations[key] = noise, least_from_here(cutoffs)
    return _calibrations[key]


def _simulate(space: Space, sizes: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    rank = space.x.shape[1]
    along = sizes @ space.x + rng.normal(size=(len(sizes), rank))
    return along, rng.gamma((space.df - rank) / 2, 2, len(sizes))


def _rates(evidence: _Evidence, true: Bools, noise: _Noise) -> Floats:
    """The FDR of all that is selected, by level and cutoff."""
    width, opens, rates = len(_CUTOFFS) + 1, noise.pvalues(evidence)[:, None], []
    first = np.searchsorted(_CUTOFFS, evidence.doubts)  # the cutoff from which each is selected
    offsets = width * np.arange(len(true))[:, None]
    plain = np.where(np.isnan(evidence.doubts), 2, evidence.by_rule)
    for level in _LEVELS:
        cells = np.where(opens <= level, np.where(plain <= level, 0, first), width - 1) + offsets
        false, found = (
            np.bincount(x, minlength=width * len(true)).reshape(-1, width).cumsum(axis=1)[:, :-1]
            for x in (cells[~true], cells.ravel())
        )
        rates.append(np.mean(false / found.clip(1), axis=0))
    return np.array(rates)


def _active(graph: InteractionGraph, factors: int, others: int, rng: np.random.Generator) -> Bools:
    topology, active = graph.topology, np.zeros(len(graph), bool)
    active[rng.permutation(len(graph.factors))[:factors]] = True
    parents_on = np.bincount(topology.heads, active[topology.tails], len(graph))
    needed = 1 if graph.heredity == "weak" else topology.n_parents.clip(1)
    active[rng.permutation(np.flatnonzero(parents_on >= needed))[:others]] = True
    return active
