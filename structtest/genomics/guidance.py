"""A working model of which features differ, and which way, from the tree and the covariates.

Each clade is quiet, rising or falling, and usually like its parent. A feature's odds of being up or
down are those of its clade, times a smooth function of its covariates. The model only ranks the
features and proposes a level, which `calibration` then checks against shuffled samples.
"""

from typing import NamedTuple

import numpy as np

from structtest.scores.regression import Basis, Regression
from structures.arrays import Floats, Ints, compiled
from structures.topology import Topology

# The expected z of a feature that differs. One nearer to 0 could not be told from a null.
_SHIFTS = np.array([1.5, 2.5, 4.0, 7.0])
_REACH, _PER_UNIT = 12, 200  # likelihoods are tabulated for z up to this, this finely
_GRID = np.linspace(-_REACH, _REACH, 2 * _REACH * _PER_UNIT + 1)
_BY_SHIFT = np.exp(_SHIFTS[:, None] * _GRID - _SHIFTS[:, None] ** 2 / 2)
# EM stops early, and the covariates have a ridge. A closer fit follows chance in correlated noise,
# which the resamples cannot show; these are the most that kept the level on planted signals.
_STEPS, _STEPS_ON_A_TREE, _STEPS_IF_INDEPENDENT, _RIDGE = 6, 3, 20, 5.0
_NEAR = 10  # relatives, whose correlation with a feature discounts what it says of their clade
# Where EM starts, and what it shrinks towards with the weight of a few features or clades.
_ODDS = np.array([[0.02, 0.02], [1.0, 0.02], [0.02, 1.0]])  # up and down, by a clade's state
_STATES, _CHANGE, _BELIEF = np.array([0.8, 0.1, 0.1]), 0.1, 4.0
_MOST_ODDS = 4.0  # a clade never vouches for more than four in five of its members


class Clades(NamedTuple):
    """A forest with parents before their children."""

    parent: Ints
    node: Ints  # of each feature
    trust: Floats  # the power to which each feature's evidence is raised

    @classmethod
    def of(cls, graph: Topology, nodes: Ints, residuals: Floats) -> "Clades":
        """In a DAG, each node follows one of its parents. `residuals` have rows of length 1."""
        forest = Topology.from_parents(graph.parent)
        held = np.bincount(nodes, minlength=graph.n) > 0
        forks = np.bincount(forest.tails, forest.with_ancestors(held)[forest.heads], graph.n) > 1
        forest = forest.contract(kept := held | forks)
        place = np.append(np.argsort(forest.order), -1)
        parent, node = place[forest.parent[forest.order]], place[(np.cumsum(kept) - 1)[nodes]]
        return cls(parent, node, 1 / _redundancy(parent, node, residuals))


def _redundancy(parent: Ints, node: Ints, residuals: Floats) -> Floats:
    """How many times over each feature's noise appears among its near relatives."""
    sums = np.zeros((len(parent) + 1, residuals.shape[1] + 1))
    np.add.at(sums, node, np.column_stack([residuals, np.ones(len(node))]))
    for child in range(len(parent) - 1, -1, -1):
        sums[parent[child]] += sums[child] * (parent[child] >= 0)
    most, clade = np.ones(len(node)), node
    for _ in range(_NEAR + 1):
        others = sums[clade, -1] - 1
        shared = np.einsum("ij,ij->i", residuals, sums[clade, :-1] - residuals)
        most = np.maximum(most, 1 + (others > 0) * shared / np.maximum(others / _NEAR, 1))
        clade = np.where((others < _NEAR) & (parent[clade] >= 0), parent[clade], clade)
    return most


class Guide:
    """It gives the local fdr of any vector of z: at first by the prior alone, then as fitted."""

    def __init__(self, size: int, clades: Clades | None, signed: bool) -> None:
        self.clades, self._signed = clades, signed
        self._odds = _ODDS if clades else _ODDS[:1]
        self._states: Floats = _STATES if clades else np.ones(1)
        self._change, self._shifts = _CHANGE, np.full(len(_SHIFTS), 1 / len(_SHIFTS))
        self._tilt = np.ones(size)

    def fitted(self, z: Floats, side: Basis | None, independent: bool) -> "Guide":
        """`independent` says that what the features share has been removed."""
        guide = Guide(len(z), self.clades, self._signed)
        regression = None if side is None else Regression(side, 0.0, _RIDGE)
        for _ in range(
            _STEPS_IF_INDEPENDENT if independent else _STEPS_ON_A_TREE if self.clades else _STEPS
        ):
            guide._learn(z, regression)
        return guide

    def local_fdr(self, z: Floats) -> Floats:
        """`z` has a row for each data set."""
        return self._infer(z)[0]

    def _ratios(self, by_shift: Floats) -> Floats:
        """The likelihood ratios of up and of down, along the grid."""
        both = np.stack([by_shift, by_shift[..., ::-1]], axis=-1)
        return both if self._signed else (both + both[..., ::-1]) / 2

    def _feature_odds(self) -> Floats:
        odds = self._tilt[:, None, None] * self._odds
        return np.asarray(odds / np.maximum(odds.sum(axis=2, keepdims=True) / _MOST_ODDS, 1))

    def _infer(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        nothing = np.empty(0, np.intp)
        clades = self.clades or Clades(nothing, nothing, np.empty(0))
        ratios = self._ratios(self._shifts @ _BY_SHIFT)
        z = np.ascontiguousarray(z, np.float32)
        return _infer(z, ratios, self._feature_odds(), clades, self._states, self._change)

    def _learn(self, z: Floats, regression: Regression | None) -> None:
        _, state, redrawn = self._infer(z[None])
        odds, cell = self._feature_odds(), _cells(z)
        by_shift = self._shifts[:, None, None] * self._ratios(_BY_SHIFT)[:, cell]
        ratio = by_shift.sum(axis=0)
        weight = odds * ratio[:, None]
        found = state[:, :, None] * weight / (1 + weight.sum(axis=2, keepdims=True))
        expected = state[:, :, None] * odds / (1 + odds.sum(axis=2, keepdims=True))
        start = _ODDS[: len(self._odds)]
        prior = _BELIEF * start / (1 + start)
        self._odds = (found.sum(axis=0) + prior) / (
            expected.sum(axis=0) / self._odds + prior / start
        )
        self._odds[0] = self._odds[0].mean()  # a lean of all features one way is often chance
        shifts = (by_shift * (found.sum(axis=1) / ratio)).sum(axis=(1, 2)) + _BELIEF / len(_SHIFTS)
        self._shifts = shifts / shifts.sum()
        if self.clades:
            self._states = (redrawn + _BELIEF * _STATES) / (redrawn.sum() + _BELIEF)
            self._change = (redrawn.sum() + _BELIEF * _CHANGE) / (len(self.clades.parent) + _BELIEF)
        if regression:
            chance = expected.sum(axis=(1, 2))
            regression.step(found.sum(axis=(1, 2)) - chance, chance * (1 - chance))
            self._tilt = np.exp(regression.linear)[regression.design.row]


def _cells(z: Floats) -> Ints:
    return np.asarray(np.rint((z.clip(-_REACH, _REACH) + _REACH) * _PER_UNIT), np.intp)


@compiled
def _infer(
    z: Floats, ratios: Floats, odds: Floats, clades: Clades, states: Floats, change: float
) -> tuple[Floats, Floats, Floats]:
    """Local fdrs; and for the last row, each feature's state and the clades' fresh draws."""
    (rows, m), k, (parent, node, trust) = z.shape, len(states), clades
    local, state, redrawn = np.empty((rows, m), np.float32), np.ones((m, k)), np.zeros(k)
    null = 1 / (1 + odds[:, :, 0] + odds[:, :, 1])
    own = np.empty((m, k))  # one over the local fdr, given the clade's state
    said = np.ones((m, k))  # to the clade, for each state against the quiet one
    below, sent = np.empty((len(parent), k)), np.empty((len(parent), k))
    for row in range(rows):
        for i in range(m):
            cell = int((min(max(z[row, i], -_REACH), _REACH) + _REACH) * _PER_UNIT + 0.5)
            for s in range(k):
                own[i, s] = 1 + odds[i, s, 0] * ratios[cell, 0] + odds[i, s, 1] * ratios[cell, 1]
            local[row, i] = 1 / own[i, 0]
        if not len(parent):
            continue
        below.fill(1.0)
        redrawn.fill(0.0)
        for i in range(m):
            for s in range(1, 3):
                said[i, s] = (own[i, s] * null[i, s] / (own[i, 0] * null[i, 0])) ** trust[i]
                below[node[i], s] *= said[i, s]
            below[node[i], 1] = min(max(below[node[i], 1], 1e-100), 1e100)
            below[node[i], 2] = min(max(below[node[i], 2], 1e-100), 1e100)
        for v in range(len(parent) - 1, -1, -1):
            scale = 1 / (
                below[v, 0] * states[0] + below[v, 1] * states[1] + below[v, 2] * states[2]
            )
            for s in range(3):
                below[v, s] *= scale
                sent[v, s] = change + (1 - change) * below[v, s]
            up = parent[v]
            if up >= 0:
                scale = 1 / (below[up, 0] + below[up, 1] + below[up, 2])
                for s in range(3):
                    below[up, s] *= sent[v, s] * scale
        for v in range(len(parent)):  # `below` becomes the posterior
            up, anew = parent[v], 1.0
            if up >= 0:
                anew = 0.0
                for s in range(3):
                    sent[v, s] = below[up, s] / sent[v, s]
                    anew += change * sent[v, s]
            stay = 1 - change if up >= 0 else 0.0
            for s in range(3):
                redrawn[s] += anew * states[s] * below[v, s]
                below[v, s] *= anew * states[s] + stay * sent[v, s]
        for i in range(m):
            nulls = total = 0.0
            for s in range(3):
                state[i, s] = below[node[i], s]
                nulls += state[i, s] / said[i, s] * null[i, s]
                total += state[i, s] / said[i, s] * null[i, s] * own[i, s]
            local[row, i] = nulls / total
    return local, state, redrawn
