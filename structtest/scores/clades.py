"""A working model of which features differ, and which way, from a tree and covariates.

A clade may be rising, and if so its subclades usually are; likewise it may be falling. A feature's
odds of being up or down are those of its clade, times a smooth function of its covariates.
How far a tree's clades are to be believed is learnt from the data, as its `strength`.

In shapes and in `einsum`, m counts the features, d the directions (up and down, or one for both),
s the states of a clade (quiet, then moving) and k the shifts.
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
_LARGEST_Z = 12  # a z beyond this says no more, and would overflow
_LARGEST_LOG_RATIO = 150  # of a node, so that it can be exponentiated

# EM stops early, and the covariates have a ridge. A closer fit follows chance in correlated noise,
# which the resamples cannot show.
_EM_STEPS = 3
_RIDGE = 5.0

_RELATIVES = 10  # whose correlation with a feature discounts what it says of their clade
_MOVING_SHARE = 0.1  # of the clades, in each direction
_REDRAW_CHANCE = 0.1  # that a clade draws its state anew, and does not inherit it

# The chance of differing in a quiet and in a moving clade. EM starts here, and shrinks towards it
# with the weight of a few features.
_PRIOR_CHANCES = np.array([0.02, 0.5])
_PRIOR_COUNT = 4.0

_STRENGTHS = np.linspace(0, 1, 101)  # those that are tried, to the two decimals that are printed


class Clades(NamedTuple):
    """A forest with parents before their children, and the features' places in it."""

    graph: Topology
    node: Ints  # of each feature
    trust: Floats  # the power to which each feature's evidence is raised

    @classmethod
    def of(cls, graph: Topology, nodes: Ints, residuals: Floats) -> "Clades":
        """Return the clades of the features at `nodes`. In a DAG, each node follows one parent.

        `residuals` has a row of length 1 for each feature, so a dot product is a correlation.
        """
        # A node matters only if it holds a feature, or if lines of descent to features part there.
        forest = Topology.from_parents(graph.parent)
        has_feature = np.bincount(nodes, minlength=graph.n) > 0
        is_kept = has_feature | (forest.branches_to(has_feature) > 1)
        forest = forest.contract(is_kept)
        contracted_nodes = (np.cumsum(is_kept) - 1)[nodes]

        # Belief propagation needs parents first. The last entry keeps a root's parent at -1.
        place = np.append(np.argsort(forest.order), -1)
        parent = place[forest.parent[forest.order]]
        node = place[contracted_nodes]
        trust = 1 / _redundancy(parent, node, residuals)
        return cls(graph=Topology.from_parents(parent), node=node, trust=trust)

    def moving(self, ratio: Floats) -> Floats:
        """Return the chance that each feature's clade moves, by the other features' evidence.

        `ratio` is each feature's likelihood ratio for a moving clade against a quiet one.
        """
        graph = self.graph
        log_ratio = self.trust * np.log(ratio)
        node_log_ratio = np.bincount(self.node, log_ratio, graph.n)

        # A root draws its state. Any other clade keeps its parent's, unless it draws anew.
        if_parent_moves = 1 - _REDRAW_CHANCE + _REDRAW_CHANCE * _MOVING_SHARE
        if_parent_is_quiet = _REDRAW_CHANCE * _MOVING_SHARE
        posterior = propagate(
            start=graph.parent_start,
            parents=graph.parents,
            below=np.exp(node_log_ratio.clip(-_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)),
            group=np.minimum(graph.depth, 1),
            theta=np.array([_MOVING_SHARE, if_parent_moves]),
            leak=if_parent_is_quiet,
            weak=False,
            down=np.ones(len(graph.parents)),
            counts=np.zeros((2, 4)),
        )[self.node]

        # Dividing a feature's own ratio out of the odds leaves what the others say.
        return np.asarray(posterior / (posterior + (1 - posterior).clip(0) * np.exp(log_ratio)))


def _redundancy(parent: Ints, node: Ints, residuals: Floats) -> Floats:
    """Return how many times over each feature's noise appears among its near relatives.

    In one clade, that is 1 plus the sum of the feature's correlations with the other members,
    scaled down to `_RELATIVES` of them. The largest value on the way up the tree is taken.
    """
    # A row per clade holds the sum of its members' residuals, and last their number.
    sums = np.zeros((len(parent) + 1, residuals.shape[1] + 1))
    np.add.at(sums, node, np.column_stack([residuals, np.ones(len(node))]))
    for child in range(len(parent) - 1, -1, -1):
        if parent[child] >= 0:
            sums[parent[child]] += sums[child]
    residual_sums = sums[:, :-1]
    sizes = sums[:, -1]

    redundancy = np.ones(len(node))
    clade = node
    for _ in range(_RELATIVES + 1):
        relatives = sizes[clade] - 1
        correlation_sum = np.einsum("ij,ij->i", residuals, residual_sums[clade] - residuals)
        shared = (relatives > 0) * correlation_sum / np.maximum(relatives / _RELATIVES, 1)
        redundancy = np.maximum(redundancy, 1 + shared)

        climbs = (relatives < _RELATIVES) & (parent[clade] >= 0)
        clade = np.where(climbs, parent[clade], clade)
    return redundancy


@dataclass(frozen=True, eq=False)
class CladeModel:
    """A mixture for z: N(0, 1) for a null, and N(shift, 1) up or down for a feature that differs.

    Attributes
    ----------
    clades : Clades or None
        Without a tree, every feature is in a quiet clade.
    signed : bool
        Whether up and down are modelled apart.
    chances : array of shape (d, s)
        The chance of differing, by direction and by the clade's state.
    shifts : array of shape (k,)
        The share of each of `_SHIFTS` among the features that differ.
    tilt : array of shape (m,), or 1
        The factor by which its covariates multiply each feature's odds.
    strength : float
        The chance that a feature follows its clade, and not all the features.
    mean_chance : float
        The data's mean chance of differing each way. It is kept, or a resample with no signals
        would lower every feature's odds, and show too few errors even where the tree has no
        strength.
    """

    clades: Clades | None
    signed: bool
    chances: Floats
    shifts: Floats
    tilt: Floats | float = 1.0
    strength: float = 0.0
    mean_chance: float = 0.0

    @classmethod
    def fitted(
        cls, z: Floats, clades: Clades | None, side: Basis | None, signed: bool
    ) -> "CladeModel":
        """Return the model fitted by EM to each feature's z. `side` is the covariates' design."""
        directions = 2 if signed else 1
        model = cls(
            clades=clades,
            signed=signed,
            chances=np.tile(_PRIOR_CHANCES, (directions, 1)),
            shifts=np.full(len(_SHIFTS), 1 / len(_SHIFTS)),
        )
        regression = None if side is None else Regression(side, start=0.0, ridge=_RIDGE)
        for _ in range(_EM_STEPS if clades else 2 * _EM_STEPS):
            model = model.after_em_step(z, regression)

        if clades is None:
            return model
        return model.with_strength(z, clades.trust)

    def after_em_step(self, z: Floats, regression: Regression | None) -> "CladeModel":
        """Return the model after one step of EM. `regression`, for the tilt, is moved in place."""
        # E-step: the posterior chance that each feature differs, by direction.
        by_shift = self._ratios_by_shift(z)
        ratio = self.shifts @ by_shift
        states = self._state_chances(ratio)
        odds = self._odds(states)
        posterior = odds * ratio / (1 + np.sum(odds * ratio, axis=0))

        # M-step. Each shift has one feature added to its expected count.
        shift_counts = self.shifts * np.einsum("dkm,dm->k", by_shift, posterior / ratio) + 1
        model = replace(
            self,
            chances=self._updated_chances(states, posterior),
            shifts=shift_counts / shift_counts.sum(),
        )
        if regression is None:
            return model

        # The tilt is a logistic regression of differing either way, offset by the clades' odds.
        prior = 1 - 1 / (1 + odds.sum(axis=0))
        regression.step(gradient=posterior.sum(axis=0) - prior, information=prior * (1 - prior))
        return replace(model, tilt=np.exp(regression.linear)[regression.design.row])

    def _updated_chances(self, states: Floats, posterior: Floats) -> Floats:
        """Return the expected share of the features that differ, by direction and state."""
        # The joint prior chances of a state and of differing, and of a state and of not differing.
        differs = states * self.chances[:, :, None]
        is_null = states * (1 - self.chances)[:, :, None]

        differing_count = np.einsum("dsm,dm->ds", differs, posterior / differs.sum(axis=1))
        null_count = np.einsum("dsm,dm->ds", is_null, (1 - posterior) / is_null.sum(axis=1))
        total = differing_count + null_count + _PRIOR_COUNT
        chances = (differing_count + _PRIOR_COUNT * _PRIOR_CHANCES) / total

        # Quiet clades have one chance for both directions: a lean of all features is often noise.
        chances[:, 0] = chances[:, 0].mean()
        return np.asarray(chances)

    def with_strength(self, z: Floats, trust: Floats) -> "CladeModel":
        """Return the model at the strength under which the other features best predict each z.

        This is stacking, by leave-one-out likelihood, of the tree and of a model with no tree.
        """
        ratio = self._ratios(z)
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

    def prior_odds(self, z: Floats) -> Floats:
        """Return each feature's odds of differing, of shape (d, m), from the others' z.

        A feature follows its clade with the chance `strength`. Otherwise it is as likely to differ
        as the average feature, and as likely to be up as down.
        """
        by_clade = self._chances_by_clade(self._ratios(z))
        chance = self.strength * by_clade + (1 - self.strength) * self.mean_chance
        return np.asarray(self.tilt * chance / (1 - chance.sum(axis=0)))

    def local_fdr(self, z: Floats) -> Floats:
        """Return each feature's posterior chance of being null."""
        ratio = self._ratios(z)
        odds = self._odds(self._state_chances(ratio))
        return np.asarray(1 / (1 + np.sum(odds * ratio, axis=0)))

    def _ratios_by_shift(self, z: Floats) -> Floats:
        """Return the likelihood ratios exp(shift z - shift^2 / 2), of shape (d, k, m)."""
        up = np.exp(_SHIFTS[:, None] * z.clip(-_LARGEST_Z, _LARGEST_Z))
        both = np.array([up, 1 / up]) * np.exp(-(_SHIFTS[:, None] ** 2) / 2)
        return np.asarray(both if self.signed else both.mean(axis=0, keepdims=True))

    def _ratios(self, z: Floats) -> Floats:
        """Return the likelihood ratios of differing against null, of shape (d, m)."""
        return self.shifts @ self._ratios_by_shift(z)

    def _state_chances(self, ratio: Floats) -> Floats:
        """Return the chance of each state of a feature's clade, by the others: shape (d, s, m)."""
        if_quiet, if_moving = 1 + self.chances.T[:, :, None] * (ratio - 1)
        state_ratio = if_moving / if_quiet
        if self.clades is None:
            moving = 0 * state_ratio
        else:
            moving = np.array([self.clades.moving(one_way) for one_way in state_ratio])
        return np.stack([1 - moving, moving], axis=1)

    def _odds(self, states: Floats) -> Floats:
        """Return the prior odds of differing, of shape (d, m), with the covariates' tilt."""
        chance = np.einsum("ds,dsm->dm", self.chances, states)
        return np.asarray(self.tilt * chance / (1 - chance))

    def _chances_by_clade(self, ratio: Floats) -> Floats:
        """Return the chance of differing that its relatives give a feature, of shape (d, m)."""
        chance = np.einsum("ds,dsm->dm", self.chances, self._state_chances(ratio))
        # The directions were modelled apart, but a feature can go only one way.
        odds = chance / (1 - chance)
        return np.asarray(odds / (1 + odds.sum(axis=0)))

    def _density(self, chance: Floats, ratio: Floats) -> Floats:
        """Return the density of each z over its null density, at these chances of differing."""
        odds = self.tilt * chance / (1 - chance.sum(axis=0))
        return np.asarray((1 + np.sum(odds * ratio, axis=0)) / (1 + odds.sum(axis=0)))
