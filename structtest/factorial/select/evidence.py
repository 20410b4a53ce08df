"""What the search and the rule make of a response. Real and simulated ones are treated alike."""

from typing import NamedTuple

import numpy as np
from scipy import special

from structtest.factorial.select import rule
from structtest.factorial.select.search import posterior
from structtest.factorial.select.space import Posterior, Responses, SearchSpace
from structures import InteractionGraph
from structures.arrays import Floats


class Evidence(NamedTuple):
    """The evidence for each effect, in arrays of shape (data sets, effects).

    Attributes
    ----------
    posterior : Posterior
        What the search found.
    scores : ndarray
        The search's ranking, from 0 for an effect that is surely active to 1. It is NaN but for
        one member of each alias group, its representative.
    pvalues : ndarray
        Of the representatives' t tests, or NaN if there are none.
    by_rule : ndarray
        The adjusted p-values of the rule, or 1 where there is no test.
    """

    posterior: Posterior
    scores: Floats
    pvalues: Floats
    by_rule: Floats


def weigh(space: SearchSpace, graph: InteractionGraph, responses: Responses) -> Evidence:
    """Return the evidence in each of these responses."""
    found = posterior(space, graph, responses)
    scores = _scores(found, space, graph)

    pvalues = _t_tests(space, responses)[:, space.group]
    pvalues = np.where(np.isnan(scores), np.nan, pvalues)
    by_rule = np.nan_to_num(rule.adjusted_pvalues(pvalues, graph), nan=1, posinf=1)
    return Evidence(posterior=found, scores=scores, pvalues=pvalues, by_rule=by_rule)


def _t_tests(space: SearchSpace, responses: Responses) -> Floats:
    """Return the p-value of the first member of each alias group, if all can be fitted together."""
    pvalues = np.full((len(responses.coordinates), len(space.directions)), np.nan)
    if not space.has_t_tests:
        return pvalues

    tested = space.first_members
    error_df = space.df - len(tested)
    solver = np.linalg.inv(space.directions[tested])
    estimates = responses.coordinates @ solver
    sigmas = np.sqrt(responses.residual_squares[:, None] / error_df)
    std_errors = sigmas * np.linalg.norm(solver, axis=0)
    pvalues[:, tested] = 2 * special.stdtr(error_df, -np.abs(estimates) / std_errors)
    return pvalues


def _scores(found: Posterior, space: SearchSpace, graph: InteractionGraph) -> Floats:
    """Return `Evidence.scores`.

    A third of a score is the probability that the effect is idle. Two thirds are the mean of that
    over all that would be selected with it, as an FDR would have it.
    """
    idle = _idle_probabilities(found, space, graph)
    in_order = np.sort(idle, axis=1)
    running_means = np.cumsum(in_order, axis=1) / np.arange(1, len(graph) + 1)

    list_lengths = np.array(
        [np.searchsorted(ranked, row, "right") for ranked, row in zip(in_order, idle, strict=True)]
    )
    list_means = np.take_along_axis(running_means, list_lengths - 1, axis=1)
    return np.asarray((idle + 2 * list_means) / 3)


def _idle_probabilities(found: Posterior, space: SearchSpace, graph: InteractionGraph) -> Floats:
    """Return the probability that each alias group is idle, at its representative; else NaN."""
    active = _hereditary_probabilities(found, space, graph)
    data_sets = np.arange(len(active))
    idle = np.full(active.shape, np.nan)

    for first in space.first_members:
        members = np.flatnonzero(space.group == first)
        if graph.topology.depth[first] == 0:  # a main effect always represents its group
            members = members[:1]

        # Of the members that are about as likely as the likeliest, the first is named.
        individually = found.effects[:, members]
        is_contender = individually >= individually.max(axis=1, keepdims=True) / 2
        merit = active[:, members].round(1) + is_contender
        named = members[merit.argmax(axis=1)]
        idle[data_sets, named] = (1 - active[data_sets, named]).clip(0).round(9)
    return idle


def _hereditary_probabilities(
    found: Posterior, space: SearchSpace, graph: InteractionGraph
) -> Floats:
    """Return the probability of each effect's group, but no more than of the parents it needs."""
    active = found.groups[:, space.group]
    active[:, space.is_confounded] = found.effects[:, space.is_confounded]

    for effect in rule.interactions_in_order(graph):
        of_parents = active[:, graph.topology.parents_of(effect)]
        support = of_parents.max(axis=1) if graph.heredity == "weak" else of_parents.min(axis=1)
        active[:, effect] = np.minimum(active[:, effect], support)
    return active
