"""The models among which the search moves, and their prior.

The prior follows Box and Meyer (1993) and Chipman, Hamada and Wu (1997): each effect is active
with a probability that depends on how many of its parents are.
"""

from typing import NamedTuple

import numpy as np

from structures import InteractionGraph
from structures.arrays import Bools, Floats, Ints

# The prior probability that an effect is active.
_MAIN_EFFECT = 0.5
_EXPECTED_FACTORS = 4  # which lowers that in a large screen
_PAIR = 0.35  # or a square, given that all its parents are active
_HIGHER_ORDER = 0.1  # likewise

# The same where the factors were chosen because they are known to matter.
_DENSE_MAIN_EFFECT = 0.75
_DENSE_SQUARE = 0.6  # given that its parent is active

# What multiplies that probability when parents are idle.
_WEAK_SOME_PARENTS = 0.25
_WEAK_NO_PARENT = 0.005
_STRONG_NOT_ALL_PARENTS = 1e-12  # as good as 0, with a finite logarithm

# The size of the search. The beam is as wide as the operations allowed for a data set permit.
_MOST_TERMS = 24
_OPERATIONS = 400_000
_NARROWEST_BEAM = 6
_WIDEST_BEAM = 12
_DENSE_BEAM = 4  # main effects are nearly orthogonal, so the best of them are plain to see

_FEWEST_ERROR_DF = 2  # for t tests to have a say


class Responses(NamedTuple):
    """Responses with the nuisance terms taken out, reduced to their sufficient statistics."""

    coordinates: Floats  # of shape (data sets, rank), in the basis of `SearchSpace.directions`
    residual_squares: Floats  # of shape (data sets,): what no effect can explain


class Posterior(NamedTuple):
    """What a search finds, with a row per data set.

    Attributes
    ----------
    effects : ndarray of shape (data sets, effects)
        The probability that each effect is active, by itself or through an interaction.
    groups : ndarray of shape (data sets, effects)
        At the first member of each alias group, the probability that some member is active.
    log_odds : ndarray of shape (data sets,)
        The log odds that anything is active.
    """

    effects: Floats
    groups: Floats
    log_odds: Floats


class SearchSpace(NamedTuple):
    """All that the search knows before it sees a response. Numba reads it, so it is a tuple.

    Attributes
    ----------
    directions : ndarray of shape (effects, rank)
        Each effect's column, scaled to length 1, in an orthonormal basis of their span. It is 0
        for an effect that is confounded with the nuisance terms.
    df : int
        The number of runs less that of nuisance parameters.
    group : ndarray of shape (effects,)
        The first effect with the same column, which names the alias group.
    log_prior : ndarray of shape (effects, most parents + 1, 2)
        The log probability that an effect is idle (0) or active (1), by its active parents.
    needed_start, needed : ndarray
        `needed[needed_start[k]:needed_start[k + 1]]` become active when effect k is fitted: itself
        and, under strong heredity, its ancestors.
    child_start, children : ndarray
        Each effect's children, laid out in the same way.
    beam_width : int
        How many models of each size are kept.
    most_terms : int
        The size of the largest model.
    is_dense : bool
        Whether the prior expects many large effects.
    """

    directions: Floats
    df: int
    group: Ints
    log_prior: Floats
    needed_start: Ints
    needed: Ints
    child_start: Ints
    children: Ints
    beam_width: int
    most_terms: int
    is_dense: bool = False

    @property
    def rank(self) -> int:
        """The dimension of the effects' span."""
        return int(self.directions.shape[1])

    @property
    def log_prior_of_empty(self) -> float:
        """The log prior probability that nothing is active."""
        return float(self.log_prior[:, 0, 0].sum())

    @property
    def is_confounded(self) -> Bools:
        """Whether each effect is confounded with the nuisance terms."""
        return np.asarray(~self.directions.any(axis=1))

    @property
    def first_members(self) -> Ints:
        """The first member of each alias group that is not confounded."""
        return np.unique(self.group[~self.is_confounded])

    @property
    def has_t_tests(self) -> bool:
        """Whether least squares can fit all alias groups at once, and leave an error."""
        return len(self.first_members) == self.rank <= self.df - _FEWEST_ERROR_DF


def make_space(directions: Floats, df: int, group: Ints, graph: InteractionGraph) -> SearchSpace:
    """Return the search space of a design. `SearchSpace` describes the first three arguments."""
    n_effects = len(graph)
    rank = directions.shape[1]
    most_terms = min(rank, df - 1, max(3 * df // 4, 3), _MOST_TERMS)
    operations_per_model = most_terms * n_effects * (rank + 20)
    beam_width = np.clip(_OPERATIONS // operations_per_model, _NARROWEST_BEAM, _WIDEST_BEAM)

    needs = np.eye(n_effects, dtype=bool)
    if graph.heredity == "strong":
        for effect in graph.topology.order:
            needs[effect] |= needs[graph.topology.parents_of(effect)].any(axis=0)
    needing, needed = np.nonzero(needs)

    # The copies are contiguous and writable, so that Numba compiles for one type of array only.
    return SearchSpace(
        directions=directions,
        df=df,
        group=group,
        log_prior=_log_prior(graph),
        needed_start=np.searchsorted(needing, np.arange(n_effects + 1)),
        needed=needed.copy(),
        child_start=graph.topology.child_start.copy(),
        children=graph.topology.heads.copy(),
        beam_width=int(beam_width),
        most_terms=most_terms,
    )


def _log_prior(graph: InteractionGraph) -> Floats:
    """Return `SearchSpace.log_prior`."""
    orders = np.array([len(term) for term in graph.terms])
    main_effect = min(_MAIN_EFFECT, _EXPECTED_FACTORS / len(graph.factors))
    with_all_parents = np.select([orders == 1, orders == 2], [main_effect, _PAIR], _HIGHER_ORDER)

    n_active_parents = np.arange(orders.max() + 1)
    if graph.heredity == "weak":
        penalty = np.where(n_active_parents > 0, _WEAK_SOME_PARENTS, _WEAK_NO_PARENT)
    else:
        penalty = np.full(len(n_active_parents), _STRONG_NOT_ALL_PARENTS)

    has_all_parents = n_active_parents >= graph.topology.n_parents[:, None]
    probability = with_all_parents[:, None] * np.where(has_all_parents, 1, penalty)
    return np.asarray(np.log(np.stack([1 - probability, probability], axis=2)))


def additive_effects(graph: InteractionGraph) -> Ints:
    """Return the places of the effects that have one factor: the main effects, then the squares."""
    return np.flatnonzero([len(set(term)) == 1 for term in graph.terms])


def without_interactions(space: SearchSpace, graph: InteractionGraph) -> SearchSpace:
    """Return the space of `additive_effects`, numbered in their order."""
    places = additive_effects(graph)
    new_place = np.full(len(graph), -1)
    new_place[places] = np.arange(len(places))

    def restricted(start: Ints, members: Ints) -> tuple[Ints, Ints]:
        owners = np.repeat(new_place, np.diff(start))
        stays = (owners >= 0) & (new_place[members] >= 0)
        new_start = np.searchsorted(owners[stays], np.arange(len(places) + 1))
        return new_start.astype(start.dtype), new_place[members[stays]].astype(members.dtype)

    needed_start, needed = restricted(space.needed_start, space.needed)
    child_start, children = restricted(space.child_start, space.children)
    group = space.group[places]
    return space._replace(
        directions=space.directions[places],
        group=np.argmax(group[:, None] == group, axis=1),
        log_prior=space.log_prior[places],
        needed_start=needed_start,
        needed=needed,
        child_start=child_start,
        children=children,
        most_terms=min(space.df - 1, len(places)),
    )


def with_most_factors_active(additive: SearchSpace, n_factors: int) -> SearchSpace:
    """Return a space without interactions, under a prior that expects most factors to act."""
    log_prior = additive.log_prior.copy()
    log_prior[:n_factors] = np.log([1 - _DENSE_MAIN_EFFECT, _DENSE_MAIN_EFFECT])
    log_prior[n_factors:, 1:] = np.log([1 - _DENSE_SQUARE, _DENSE_SQUARE])
    return additive._replace(log_prior=log_prior, beam_width=_DENSE_BEAM, is_dense=True)
