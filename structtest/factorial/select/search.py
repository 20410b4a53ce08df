"""The probability that each effect is active, by a bounded search that prefers heredity.

`space.py` has the prior, and `beam.py` the search. It is approximate, and is calibrated as it is.
"""

import numpy as np
from scipy import special

from structtest.factorial.select.space import (
    Posterior,
    Responses,
    SearchSpace,
    additive_effects,
    with_most_factors_active,
    without_interactions,
)
from structures import InteractionGraph

# The prior probability of each kind of experiment.
_INTERACTING = 0.65  # few factors act, and they may interact
_SPARSE_ADDITIVE = 0.2  # few act, and none interact, as screening designs assume
_DENSE_ADDITIVE = 0.15  # most act, and none interact, as orthogonal arrays assume

_MOST_ERROR_DF = 60  # with more, the search's grid of precisions would be too coarse


def posterior(space: SearchSpace, graph: InteractionGraph, responses: Responses) -> Posterior:
    """Return the mixture of three searches, one for each kind of experiment.

    Without the dense kind, many large effects would be taken for a large error, or for a few
    interactions that happen to fit.
    """
    from structtest.factorial.select.beam import beam_search

    residual_squares = responses.residual_squares
    error_df = space.df - space.rank
    if error_df > _MOST_ERROR_DF:  # keep the mean square, on fewer degrees of freedom
        space = space._replace(df=space.rank + _MOST_ERROR_DF)
        residual_squares = residual_squares * _MOST_ERROR_DF / error_df

    lengths = np.sqrt(np.sum(responses.coordinates**2, axis=1) + residual_squares)
    scaled = responses.coordinates / lengths[:, None]

    sparse = without_interactions(space, graph)
    dense = with_most_factors_active(sparse, len(graph.factors))
    searches = [
        beam_search(space, scaled),
        _among_all_effects(beam_search(sparse, scaled), space, graph),
        _among_all_effects(beam_search(dense, scaled), space, graph),
    ]

    # Each search gives odds against its own empty model, so that model's prior sets its scale.
    log_empty = np.log([_INTERACTING, _SPARSE_ADDITIVE, _DENSE_ADDITIVE])
    log_empty += [kind.log_prior_of_empty for kind in (space, sparse, dense)]
    log_scales = special.log_softmax(log_empty)[:, None]

    # A search weighs as much as all its models, of which the empty one has odds of 1.
    log_odds = np.array([search.log_odds for search in searches])
    weights = special.softmax(log_scales + np.logaddexp(log_odds, 0), axis=0)[:, :, None]
    return Posterior(
        effects=np.sum(weights * [search.effects for search in searches], axis=0),
        groups=np.sum(weights * [search.groups for search in searches], axis=0),
        log_odds=np.logaddexp.reduce(log_scales + log_odds),
    )


def _among_all_effects(
    additive: Posterior, space: SearchSpace, graph: InteractionGraph
) -> Posterior:
    """Return the posterior of a search without interactions, with a column for every effect."""
    places = additive_effects(graph)
    effects = np.zeros((len(additive.effects), len(graph)))
    effects[:, places] = additive.effects

    # A square's group may be named by an interaction.
    groups = np.zeros_like(effects)
    np.add.at(groups.T, space.group[places], additive.groups.T)
    return additive._replace(effects=effects, groups=groups)
