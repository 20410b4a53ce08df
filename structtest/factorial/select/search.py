"""The probability that each effect is active, by a bounded search that prefers heredity.

`space.py` has the prior, and `beam.py` the search. It is approximate, and is calibrated as it is.
"""

import numpy as np
from scipy import special

from structtest.factorial.select.space import Posterior, Responses, SearchSpace, main_effects_only

_ADDITIVE = 0.25  # the probability that there is no interaction at all, as screening designs assume
_MOST_ERROR_DF = 60  # with more, the search's grid of precisions would be too coarse


def posterior(space: SearchSpace, responses: Responses) -> Posterior:
    """Return the mixture of two searches: among all effects, and among main effects alone."""
    from structtest.factorial.select.beam import beam_search

    residual_squares = responses.residual_squares
    error_df = space.df - space.rank
    if error_df > _MOST_ERROR_DF:  # keep the mean square, on fewer degrees of freedom
        space = space._replace(df=space.rank + _MOST_ERROR_DF)
        residual_squares = residual_squares * _MOST_ERROR_DF / error_df

    lengths = np.sqrt(np.sum(responses.coordinates**2, axis=1) + residual_squares)
    scaled = responses.coordinates / lengths[:, None]
    full = beam_search(space, scaled)
    additive = beam_search(main_effects_only(space), scaled)

    # Each search weighs as much as its prior times all its models, of which the empty one has 1.
    log_priors = np.log([[1 - _ADDITIVE], [_ADDITIVE]])
    log_odds = np.array([full.log_odds, additive.log_odds])
    weights = special.softmax(log_priors + np.logaddexp(log_odds, 0), axis=0)
    full_weight, additive_weight = weights[:, :, None]

    n_factors = additive.effects.shape[1]
    effects = full_weight * full.effects
    effects[:, :n_factors] += additive_weight * additive.effects
    groups = full_weight * full.groups
    groups[:, :n_factors] += additive_weight * additive.groups
    return Posterior(
        effects=effects, groups=groups, log_odds=np.logaddexp.reduce(log_priors + log_odds)
    )
