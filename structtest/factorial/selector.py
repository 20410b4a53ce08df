"""Selecting effects by their posterior chances, at thresholds set by simulating the design."""

import hashlib
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from structtest.core.parallel import one_thread, parallel_map
from structtest.factorial.designs import ModelMatrix
from structtest.factorial.plain import hereditary_levels, main_levels
from structtest.factorial.search import Posterior, Space, make_space, posterior
from structures import InteractionGraph
from structures.arrays import Bools, Floats, Ints

MOST_EFFECTS = 330  # 25 factors with their pairs
NULL_DRAWS, _PLAIN_DRAWS = 2000, 20_000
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
_LEVELS = np.concatenate(
    [
        np.arange(1, 10) / 1000,
        np.arange(2, 20) / 200,
        np.arange(10, 30) / 100,
        np.arange(6, 20) / 20,
    ]
)
_CUTOFFS = np.append(0, np.geomspace(1e-4, 0.8, 150))  # of a doubt
_USUAL = 0.1
_RESOLVED = 0.8  # of an alias group's chance must lie with one member
_FEWEST_DF = 2  # residual ones, from which least squares has a say
# BH on the main effects opens the gate by itself at a share of alpha, and leaves the rest to the
# search and to any F test, which then needs more. With the gate open, least squares selects at
# _PLAIN times alpha. These shares keep the loss against least squares under 0.05 in power.
_MAINS, _MAINS_BESIDE_F, _PLAIN = 0.85, 0.7, 0.95
_calibrations: dict[bytes, tuple["_Gate", Floats]] = {}


class Selection(NamedTuple):
    """By effect. Only one member of each alias group, its representative, has a level."""

    levels: Floats
    chances: Floats  # of its group
    rivals: list[list[int]]  # the members of its group that the data leave open, likeliest first
    gate: float  # the p-value for "nothing is active"


class _Evidence(NamedTuple):
    """A row per data set."""

    found: Posterior
    doubts: Floats  # NaN but for each group's representative
    mains: Floats  # the levels at which least squares selects each effect
    full: Floats
    f_test: Floats


def select(model: ModelMatrix, y: Floats, n_jobs: int) -> Selection:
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
    data = along[None], np.array([max(y @ y - along @ along, 0)])
    with one_thread():
        evidence, (gate, cutoffs) = _weigh(space, graph, *data), _calibration(space, graph, n_jobs)
    found, doubts, opens = evidence.found, evidence.doubts[0], gate.levels(evidence)[0]
    needed = np.append(_LEVELS, 1)[np.searchsorted(cutoffs, doubts)]
    levels = np.maximum(np.minimum(needed, gate.plain(evidence)[0]), opens)
    shares = found.effects[0] / np.maximum(found.groups[0, group], 1e-300)
    rivals = []
    for effect in range(len(graph)):
        members = np.flatnonzero(group == group[effect])
        likely = [
            k
            for k in members[np.argsort(-shares[members], kind="stable")]
            if shares[k] > 1 - _RESOLVED
        ]
        rivals.append([effect, *(int(k) for k in likely if k != effect)])
    return Selection(
        np.where(np.isnan(doubts), np.nan, levels), found.groups[0, group], rivals, float(opens)
    )


def _weigh(space: Space, graph: InteractionGraph, along: Floats, outside: Floats) -> _Evidence:
    found = posterior(space, along, outside)
    doubts, named = _doubts(found, space, graph), np.unique(space.group[space.x.any(axis=1)])
    # An alias group is tested under its first member's name, and selected under its likeliest's.
    full = hereditary_levels(_t_tests(space, named, along, outside), graph)[:, space.group]
    mains = _by_mains(space, graph, along, outside)
    mains, full = (np.where(np.isnan(doubts), np.inf, x) for x in (mains, full))
    for effect in (
        np.flatnonzero(space.group != np.arange(len(graph))) if graph.heredity == "strong" else ()
    ):
        parents = space.group[graph.topology.parents_of(int(effect))]
        full[:, effect] = np.maximum(full[:, effect], full[:, parents].max(axis=1, initial=0))
    return _Evidence(found, doubts, mains, full, _f_test(space, along, outside))


def _by_mains(space: Space, graph: InteractionGraph, along: Floats, outside: Floats) -> Floats:
    named = np.unique(space.group[space.x.any(axis=1) & (graph.topology.depth == 0)])
    p, shared = _t_tests(space, named, along, outside), (space.x @ space.x.T) ** 2
    # Such a test cannot tell a main effect from an interaction that makes up over half of it.
    mimicked = ((shared > 0.5) & (space.group[:, None] != space.group))[:, graph.topology.depth > 0]
    return main_levels(np.where(mimicked.any(axis=1) & ~np.isnan(p), 1, p), graph)


def _t_tests(space: Space, effects: Ints, along: Floats, outside: Floats) -> Floats:
    """Of these effects, fitted together; NaN if they cannot be, and for the others."""
    p, x, df = (
        np.full((len(along), len(space.x)), np.nan),
        space.x[effects],
        space.df - len(effects),
    )
    if len(effects) and df >= _FEWEST_DF and np.linalg.matrix_rank(x, 1e-8) == len(effects):
        solver = np.linalg.pinv(x)
        left = outside + np.sum((along - along @ solver @ x) ** 2, axis=1)
        errors = np.sqrt(left[:, None] / df + 1e-300) * np.linalg.norm(solver, axis=0)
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
    for first in np.unique(space.group[space.x.any(axis=1)]):
        members = np.flatnonzero(space.group == first)
        members = (
            members[topology.depth[members] == 0][:1] if topology.depth[first] == 0 else members
        )
        own = found.effects[
            :, members
        ]  # among members that are about as likely, the first is named
        merit = chances[:, members].round(1) + (own >= own.max(axis=1, keepdims=True) / 2)
        rows, best = np.arange(len(chances)), members[merit.argmax(axis=1)]
        doubts[rows, best] = (1 - chances[rows, best]).clip(0).round(9)
    # Most of the doubt is the mean over all that would be selected, as an FDR would have it.
    ranked = np.sort(doubts, axis=1)
    means = np.cumsum(ranked, axis=1) / np.arange(1, len(graph) + 1)
    places = np.array(
        [np.searchsorted(row, own, "right") - 1 for row, own in zip(ranked, doubts, strict=True)]
    )
    return np.asarray((doubts + 2 * np.take_along_axis(means, places, axis=1)) / 3)


def _f_test(space: Space, along: Floats, outside: Floats) -> Floats:
    rank = space.x.shape[1]
    if (df := space.df - rank) < _FEWEST_DF:
        return np.full(len(along), np.inf)
    return np.asarray(special.betainc(df / 2, rank / 2, outside / (outside + np.sum(along**2, 1))))


class _Gate:
    """The test of "nothing is active", with what BH on the main effects leaves of each level."""

    def __init__(self, noise: _Evidence, mains: Floats, price: float, f_test: bool) -> None:
        """The main effects' levels are multiplied by `price`."""
        self.price, self._opening = price, price / (_MAINS_BESIDE_F if f_test else _MAINS)
        mains = self._opening * mains
        self._evidence = np.sort(noise.found.evidence)
        lesser, own = self._lesser(noise), self._opening * noise.mains.min(axis=1)
        spent = np.mean(mains.min(axis=1) <= _LEVELS[:, None], axis=1)
        room = (_LEVELS - spent).clip(0) * NULL_DRAWS
        allowed = (room - np.sqrt(room)).clip(0).astype(np.intp)  # less a standard error
        bars = [
            np.append(np.sort(lesser[own > x]), 2)[min(k, np.sum(own > x))]
            for x, k in zip(_LEVELS, allowed, strict=True)
        ]
        self._bars = np.minimum.accumulate(bars[::-1])[::-1]

    def _lesser(self, evidence: _Evidence) -> Floats:
        rank = 1 - np.searchsorted(self._evidence, evidence.found.evidence) / NULL_DRAWS
        # Many effects show in the F test, and several in the t tests. Halving their geometric mean
        # gives it most of the level, which keeps the loss against scr_dag under 0.05 in power.
        both = np.sqrt(evidence.f_test * evidence.full.min(axis=1).clip(max=1))
        return np.asarray(np.minimum(rank, both / 2))

    def plain(self, evidence: _Evidence) -> Floats:
        """The levels at which least squares selects, once the gate is open."""
        return np.asarray(np.minimum(self.price * evidence.mains, evidence.full) / _PLAIN)

    def levels(self, evidence: _Evidence) -> Floats:
        own = np.append(_LEVELS, 1)[np.searchsorted(self._bars, self._lesser(evidence), "right")]
        return np.asarray(np.minimum(own, self._opening * evidence.mains.min(axis=1)))


def _calibration(space: Space, graph: InteractionGraph, n_jobs: int) -> tuple[_Gate, Floats]:
    """The gate, and at each level the largest doubt that is selected."""
    described = (space.x @ space.x.T).round(8) + 0.0, space.log_chance, np.array(space.df)
    key = hashlib.sha256(b"".join(x.tobytes() for x in described)).digest()
    if key not in _calibrations:
        rng = np.random.default_rng(0)
        truths = [np.array([_active(graph, *x[:2], rng) for _ in range(x[4])]) for x in SCENARIOS]
        sizes = [np.zeros((NULL_DRAWS, len(graph)))] + [
            active * rng.uniform(*x[2:4], active.shape) * rng.choice([-1, 1], active.shape)
            for active, x in zip(truths, SCENARIOS, strict=True)
        ]
        draws = [_simulate(space, x, rng) for x in sizes]
        noise, *others = parallel_map(
            lambda x: _weigh(space, graph, *x), draws, n_jobs, threads=True
        )
        more = (_simulate(space, sizes[0], rng) for _ in range(_PLAIN_DRAWS // NULL_DRAWS))
        mains = np.vstack([_by_mains(space, graph, *x) for x in more])
        aliased = space.group[:, None] == space.group
        cases = [(x, own @ aliased) for x, own in zip(others, truths, strict=True)]
        # Where interactions lie along main effects, least squares errs, and must be held back.
        price = next((k for k in (1, 3, 10) if all(_mains_hold(*x, k) for x in cases)), 1000)
        gate = _Gate(noise, mains, price, space.df - space.x.shape[1] >= _FEWEST_DF)
        worst = np.max([_rates(*x, gate) for x in cases], axis=0)
        # Least squares alone may seem to fill the level. The search then adds what costs nothing.
        allowed = np.maximum(_LEVELS[:, None], worst[:, :1])
        cutoffs = _CUTOFFS[np.logical_and.accumulate(worst <= allowed, axis=1).sum(axis=1) - 1]
        # Beyond this, effects that are beyond doubt could carry more than alpha of hopeless ones.
        cutoffs = np.minimum(cutoffs, (1 + 2 * _LEVELS) / 3)
        if len(_calibrations) > 50:
            _calibrations.clear()
        _calibrations[key] = gate, np.minimum.accumulate(cutoffs[::-1])[::-1]
    return _calibrations[key]


def _simulate(space: Space, sizes: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    rank = space.x.shape[1]
    along = sizes @ space.x + rng.normal(size=(len(sizes), rank))
    return along, rng.gamma((space.df - rank) / 2, 2, len(sizes))


def _mains_hold(evidence: _Evidence, true: Bools, price: float) -> bool:
    """Unless their FDR alone is clearly above a usual level."""
    chosen = price * evidence.mains <= _USUAL
    shares = (chosen & ~true).sum(axis=1) / chosen.sum(axis=1).clip(1)
    return bool(shares.mean() - shares.std() / np.sqrt(len(shares)) <= _USUAL)


def _rates(evidence: _Evidence, true: Bools, gate: _Gate) -> Floats:
    """The FDR of all that is selected, by level and cutoff."""
    width, opens, rates = len(_CUTOFFS) + 1, gate.levels(evidence)[:, None], []
    first = np.searchsorted(_CUTOFFS, evidence.doubts)  # the cutoff from which each is selected
    offsets, plain = width * np.arange(len(true))[:, None], gate.plain(evidence)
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
