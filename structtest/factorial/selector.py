"""Selecting effects by their posterior chances, at thresholds set by simulating the design."""

import hashlib
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from structtest.baselines.steps import bh_adjusted
from structtest.factorial.designs import ModelMatrix
from structtest.factorial.search import Posterior, Space, make_space, posterior
from structures import InteractionGraph
from structures.arrays import Bools, Floats

MOST_EFFECTS = 330  # 25 factors with their pairs
NULL_DRAWS, DRAWS = 2000, 250
# Active factors, active interactions among them, and the range of their expected t statistics.
SCENARIOS = (
    (1, 0, 1, 3),
    (1, 0, 4, 10),
    (2, 1, 2, 4),
    (2, 1, 4, 10),
    (3, 0, 2, 6),
    (3, 2, 2, 5),
    (3, 2, 4, 10),
    (5, 3, 2, 8),
)
_LEVELS = np.arange(1, 1000) / 1000
_CUTOFFS = np.append(0, np.geomspace(1e-4, 0.8, 150))  # of a doubt
_RESOLVED = 0.8  # of an alias group's chance must lie with one member
_FEWEST_DF = 4  # residual ones, from which the full model's t and F tests have a say
_PRICE = (
    3  # their p-values are multiplied by this, as the search is the better judge of few effects
)
_calibrations: dict[bytes, tuple["_Gate", Floats]] = {}


class Selection(NamedTuple):
    """By effect. Only one member of each alias group, its representative, has a level."""

    levels: Floats
    chances: Floats  # of its group
    rivals: list[list[int]]  # the members of its group that the data leave open, likeliest first


def select(model: ModelMatrix, graph: InteractionGraph, y: Floats) -> Selection:
    fixed = np.hstack(list(model.nuisance.values()))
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
    found = posterior(space, *data)
    gate, cutoffs = _calibration(space, graph)
    doubts = _doubts(found, _by_tests(space, *data), space, graph)[0]
    needed = np.append(_LEVELS, 1)[np.searchsorted(cutoffs, doubts)]
    levels = np.maximum(needed, gate.pvalues(found.evidence, _f_test(space, *data)))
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
    return Selection(np.where(np.isnan(doubts), np.nan, levels), found.groups[0, group], rivals)


def _by_tests(space: Space, along: Floats, outside: Floats) -> Floats:
    """A floor for each effect's chance, from the full model's t tests if the design allows them.

    The search expects few effects. Where most are active, it takes the smaller ones for noise.
    """
    named, df = np.unique(space.group[space.x.any(axis=1)]), space.df - space.x.shape[1]
    floor = np.zeros((len(along), len(space.x)))
    if len(named) == space.x.shape[1] and df >= _FEWEST_DF:
        solver = np.linalg.inv(space.x[named])
        errors = np.sqrt(outside[:, None] / df + 1e-300) * np.linalg.norm(solver, axis=0)
        p = 2 * special.stdtr(df, -np.abs(along @ solver) / errors)
        floor[:, named] = 1 - _PRICE * np.array([bh_adjusted(row) for row in p])
    return floor[:, space.group]


def _doubts(found: Posterior, floor: Floats, space: Space, graph: InteractionGraph) -> Floats:
    """What is thresholded: by data set, NaN but for each group's representative."""
    topology, chances = graph.topology, np.maximum(found.groups[:, space.group], floor)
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
        return np.ones(len(along))
    return np.asarray(special.betainc(df / 2, rank / 2, outside / (outside + np.sum(along**2, 1))))


class _Gate:
    """The test of "nothing is active", from the search's evidence and F test on pure noise."""

    def __init__(self, evidence: Floats, f_test: Floats) -> None:
        self._evidence = np.sort(evidence)
        self._least = np.sort(self._lesser(evidence, f_test))

    def _lesser(self, evidence: Floats, f_test: Floats) -> Floats:
        rank = 1 - np.searchsorted(self._evidence, evidence) / NULL_DRAWS
        return np.minimum(rank, _PRICE * f_test)

    def pvalues(self, evidence: Floats, f_test: Floats) -> Floats:
        """Raised by a standard error of the simulation."""
        beyond = 1 + np.searchsorted(self._least, self._lesser(evidence, f_test), "right")
        return np.minimum((beyond + np.sqrt(beyond)) / (NULL_DRAWS + 1), 1)


def _calibration(space: Space, graph: InteractionGraph) -> tuple[_Gate, Floats]:
    """The gate, and at each level the largest doubt that is selected."""
    described = (space.x @ space.x.T).round(8) + 0.0, space.log_chance, np.array(space.df)
    key = hashlib.sha256(b"".join(x.tobytes() for x in described)).digest()
    if key not in _calibrations:
        rng = np.random.default_rng(0)
        noise = _simulate(space, np.zeros((NULL_DRAWS, len(graph))), rng)
        gate = _Gate(posterior(space, *noise).evidence, _f_test(space, *noise))
        worst = np.max([_rates(space, graph, x, gate, rng) for x in SCENARIOS], axis=0)
        passing = np.logical_and.accumulate(worst <= _LEVELS[:, None], axis=1).sum(axis=1)
        cutoffs = np.append(-1, _CUTOFFS)[passing]
        if len(_calibrations) > 50:
            _calibrations.clear()
        _calibrations[key] = gate, np.minimum.accumulate(cutoffs[::-1])[::-1]
    return _calibrations[key]


def _simulate(space: Space, sizes: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    rank = space.x.shape[1]
    along = sizes @ space.x + rng.normal(size=(len(sizes), rank))
    return along, rng.gamma((space.df - rank) / 2, 2, len(sizes))


def _rates(
    space: Space,
    graph: InteractionGraph,
    scenario: tuple[int, int, int, int],
    gate: _Gate,
    rng: np.random.Generator,
) -> Floats:
    """The FDR by the gate's level and the cutoff, plus a standard error."""
    active = np.array([_active(graph, *scenario[:2], rng) for _ in range(DRAWS)])
    sizes = active * rng.uniform(*scenario[2:], active.shape) * rng.choice([-1, 1], active.shape)
    data = _simulate(space, sizes, rng)
    found = posterior(space, *data)
    true = active @ (space.group[:, None] == space.group)
    chosen = _doubts(found, _by_tests(space, *data), space, graph)[:, :, None] <= _CUTOFFS
    shares = (chosen & ~true[:, :, None]).sum(axis=1) / chosen.sum(axis=1).clip(1)
    passes = 1.0 * (gate.pvalues(found.evidence, _f_test(space, *data)) <= _LEVELS[:, None])
    mean, square = passes @ shares / DRAWS, passes @ shares**2 / DRAWS
    return np.asarray(mean + np.sqrt((square - mean**2).clip(0) / DRAWS))


def _active(graph: InteractionGraph, factors: int, others: int, rng: np.random.Generator) -> Bools:
    topology, active = graph.topology, np.zeros(len(graph), bool)
    active[rng.permutation(len(graph.factors))[:factors]] = True
    parents_on = np.bincount(topology.heads, active[topology.tails], len(graph))
    needed = 1 if graph.heredity == "weak" else topology.n_parents.clip(1)
    active[rng.permutation(np.flatnonzero(parents_on >= needed))[:others]] = True
    return active
