"""A working model of which features differ, and which way, from a tree and covariates.

A clade may be rising, and if so its subclades usually are; likewise it may be falling. A feature's
odds of being up or down are those of its clade, times a smooth function of its covariates.
How far a tree's clades are to be believed is learnt from the data, as its `strength`.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from structtest.scores.graph_prior import propagate
from structtest.scores.regression import Basis, Regression
from structures.arrays import Floats, Ints
from structures.topology import Topology

# The expected z of a feature that differs. One nearer to 0 could not be told from a null.
_SHIFTS = np.array([1.5, 2.5, 4.0, 7.0])
_REACH = 12  # a z beyond this says no more, and would overflow
# EM stops early, and the covariates have a ridge. A closer fit follows chance in correlated noise,
# which the resamples cannot show.
_STEPS, _RIDGE = 3, 5.0
_NEAR = 10  # relatives, whose correlation with a feature discounts what it says of their clade
_MOVING, _CHANGE = 0.1, 0.1  # the share of clades that move each way, and that draw a state anew
# Where EM starts, and what it shrinks towards with the weight of a few features.
_CHANCES, _BELIEF = np.array([0.02, 0.5]), 4.0  # of differing, in a quiet and in a moving clade
_STRENGTHS = np.linspace(0, 1, 101)  # those that are tried, to the two decimals that are printed


class Clades(NamedTuple):
    """A forest with parents before their children."""

    graph: Topology
    node: Ints  # of each feature
    trust: Floats  # the power to which each feature's evidence is raised

    @classmethod
    def of(cls, graph: Topology, nodes: Ints, residuals: Floats) -> "Clades":
        """In a DAG, each node follows one of its parents. `residuals` have rows of length 1."""
        forest = Topology.from_parents(graph.parent)
        held = np.bincount(nodes, minlength=graph.n) > 0
        forest = forest.contract(kept := held | (forest.branches_to(held) > 1))
        place = np.append(np.argsort(forest.order), -1)
        parent, node = place[forest.parent[forest.order]], place[(np.cumsum(kept) - 1)[nodes]]
        return cls(Topology.from_parents(parent), node, 1 / _redundancy(parent, node, residuals))

    def moving(self, ratio: Floats) -> Floats:
        """For each feature, the chance that its clade moves, by the other features' evidence."""
        graph, said = self.graph, self.trust * np.log(ratio)
        below = np.exp(np.bincount(self.node, said, graph.n).clip(-150, 150))
        inherit = np.array([_MOVING, 1 - _CHANGE + _CHANGE * _MOVING])
        model = np.minimum(graph.depth, 1), inherit, _CHANGE * _MOVING, False
        work = np.ones(len(graph.parents)), np.zeros((2, 4))
        belief = propagate(graph.parent_start, graph.parents, below, *model, *work)[self.node]
        return np.asarray(belief / (belief + (1 - belief).clip(0) * np.exp(said)))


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


@dataclass(frozen=True, eq=False)
class CladeModel:
    clades: Clades | None
    signed: bool
    chances: Floats  # by direction and by the clade's state
    shifts: Floats  # the share of each
    tilt: Floats | float = 1.0
    strength: float = 0.0  # the chance that a feature follows its clade, and not all the features
    # The data's mean chance of differing each way. It is kept, or a resample with no signals would
    # lower every feature's odds, and show too few errors even where the tree has no strength.
    mean_chance: float = 0.0

    @classmethod
    def fitted(
        cls, z: Floats, clades: Clades | None, side: Basis | None, signed: bool
    ) -> "CladeModel":
        even = np.full(len(_SHIFTS), 1 / len(_SHIFTS))
        model = cls(clades, signed, np.tile(_CHANCES, (1 + signed, 1)), even)
        regression = None if side is None else Regression(side, 0.0, _RIDGE)
        for _ in range(_STEPS if clades else 2 * _STEPS):
            model = model._learnt(z, regression)
        if clades is None:
            return model
        return model.with_strength(z, clades.trust)

    def prior_odds(self, z: Floats) -> Floats:
        """Return each feature's odds of differing, by direction and feature, from the others' z.

        A feature follows its clade with the chance `strength`. Otherwise it is as likely to differ
        as the average feature, and as likely to be up as down.
        """
        by_clade = self._chances_by_clade(self.shifts @ self._by_shift(z))
        chance = self.strength * by_clade + (1 - self.strength) * self.mean_chance
        return np.asarray(self.tilt * chance / (1 - chance.sum(axis=0)))

    def _chances_by_clade(self, ratio: Floats) -> Floats:
        """Return the chance of differing that its relatives give a feature, by direction."""
        chance = np.einsum("ds,dsm->dm", self.chances, self._states(ratio))
        odds = chance / (1 - chance)
        return np.asarray(odds / (1 + odds.sum(axis=0)))

    def with_strength(self, z: Floats, trust: Floats) -> "CladeModel":
        """Return the model at the strength under which the other features best predict each z.

        This is stacking, by leave-one-out likelihood, of the tree and of a model with no tree.
        """
        ratio = self.shifts @ self._by_shift(z)
        by_clade = self._chances_by_clade(ratio)
        # Each direction has its own mean, or any tree would be credited with a lean of all
        # the features one way.
        overall = by_clade.mean(axis=1, keepdims=True)

        with_tree = self._density(by_clade, ratio)
        without_tree = self._density(overall, ratio)
        log_likelihoods = [
            trust @ np.log(strength * with_tree + (1 - strength) * without_tree)
            for strength in _STRENGTHS
        ]
        # Rounding makes a tree that changes nothing tie with no tree, and the first of ties wins.
        strength = _STRENGTHS[np.argmax(np.round(log_likelihoods, 6))]
        return replace(self, strength=float(strength), mean_chance=float(by_clade.mean()))

    def _density(self, chance: Floats, ratio: Floats) -> Floats:
        """Return the density of each z over its null density, at these chances of differing."""
        odds = self.tilt * chance / (1 - chance.sum(axis=0))
        return np.asarray((1 + np.sum(odds * ratio, axis=0)) / (1 + odds.sum(axis=0)))

    def local_fdr(self, z: Floats) -> Floats:
        ratio = self.shifts @ self._by_shift(z)
        return np.asarray(1 / (1 + np.sum(self._odds(self._states(ratio)) * ratio, axis=0)))

    def _by_shift(self, z: Floats) -> Floats:
        """Likelihood ratios by direction, shift and feature."""
        up = np.exp(_SHIFTS[:, None] * z.clip(-_REACH, _REACH))
        both = np.array([up, 1 / up]) * np.exp(-(_SHIFTS[:, None] ** 2) / 2)
        return np.asarray(both if self.signed else both.mean(axis=0, keepdims=True))

    def _states(self, ratio: Floats) -> Floats:
        """By direction, state and feature."""
        quiet, moving = 1 + self.chances.T[:, :, None] * (ratio - 1)
        own = np.array([self.clades.moving(x) if self.clades else 0 * x for x in moving / quiet])
        return np.stack([1 - own, own], axis=1)

    def _odds(self, states: Floats) -> Floats:
        chance = np.einsum("ds,dsm->dm", self.chances, states)
        return np.asarray(self.tilt * chance / (1 - chance))

    def _learnt(self, z: Floats, regression: Regression | None) -> "CladeModel":
        by_shift = self._by_shift(z)
        states = self._states(ratio := self.shifts @ by_shift)
        odds = self._odds(states)
        found = odds * ratio / (1 + np.sum(odds * ratio, axis=0))
        differing, same = (states * x[:, :, None] for x in (self.chances, 1 - self.chances))
        hits = np.einsum("dsm,dm->ds", differing, found / differing.sum(axis=1))
        misses = np.einsum("dsm,dm->ds", same, (1 - found) / same.sum(axis=1))
        chances = (hits + _BELIEF * _CHANCES) / (hits + misses + _BELIEF)
        chances[:, 0] = chances[:, 0].mean()  # a lean of all features one way is often chance
        shifts = self.shifts * np.einsum("dkm,dm->k", by_shift, found / ratio) + 1
        model = replace(self, chances=chances, shifts=shifts / shifts.sum())
        if regression is None:
            return model
        expected = 1 - 1 / (1 + odds.sum(axis=0))
        regression.step(found.sum(axis=0) - expected, expected * (1 - expected))
        return replace(model, tilt=np.exp(regression.linear)[regression.design.row])
