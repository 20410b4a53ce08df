"""Masks that are fixed before any p-value is seen; docs/architecture.md has the reasons.

i-FWER's is its default. Those of STAR and AdaPT serve pictures and resamples, and the journals and
checkpoints that were begun with them. Their defaults are in `looks`.
"""

import math

from scipy import special

from structtest.masking.masks import Mask
from structtest.masking.rules import Adapt, Star, rule_named
from structures import Structure, offer
from structures.arrays import check_count, check_fraction

# The edge that maps to 0 lies just off a round number. Otherwise rounded or discrete null p-values
# that sit on it would look like the strongest signals.
_STAR = Mask(0.49999, (0.50001, 1.0), "railway")  # a railway withstands conservative nulls
_STAR_ON_REGIONS = Mask(0.69999, (0.70001, 1.0), "railway")  # they can afford its higher floor
_ADAPT = Mask.capped(0.49995, 0.9999)  # the cap leaves a spike at 1 visible, and so harmless
_IFWER_CAP = 0.98999  # likewise, and wider, as a single high p-value can stop i-FWER
_IFWER_GAP_END = 0.5
# i-FWER may stop with sqrt(n) over this many high p-values left. A structure finds them sooner.
_ROOT_N_PER_HIGH, _ROOT_N_PER_HIGH_IF_SHAPED = 15, 40


def fixed_mask(method: str, structure: Structure, n: int, alpha: float, k: int) -> Mask:
    """Return a method's mask for n tested hypotheses. Only i-FWER's depends on n, alpha and k."""
    kind = rule_named(method)
    offered = offer(structure)
    if kind is Star:
        return _STAR_ON_REGIONS if offered.is_region else _STAR
    if kind is Adapt:
        return _ADAPT
    return _spending_all(alpha, k, n, shaped=offered.is_region or offered.has_geometry)


def _spending_all(alpha: float, k: int, n: int, shaped: bool) -> Mask:
    """Return a mask with which i-FWER can spend all of alpha (its paper's Remark 1).

    The estimate equals alpha when `highs - 1` high p-values remain. `shaped` says whether the
    structure is a region or has a geometry.
    """
    if shaped:
        highs = max(1, round(math.sqrt(n) / _ROOT_N_PER_HIGH_IF_SHAPED))
    else:
        highs = max(2, round(math.sqrt(n) / _ROOT_N_PER_HIGH))

    # This is the chance that a hidden null is low, found by inverting i-FWER's estimate.
    chance = float(special.betaincinv(check_count("k", k), highs, check_fraction("alpha", alpha)))
    chance *= 1 - 1e-10  # so that rounding cannot put that estimate above alpha

    if shaped and chance < _IFWER_GAP_END:
        # With a gap, a weak signal is visible, and need not be peeled with all that hangs on it.
        low = (_IFWER_CAP - _IFWER_GAP_END) * chance / (1 - chance)
        return Mask(low, (_IFWER_GAP_END, _IFWER_CAP))
    return Mask.capped(_IFWER_CAP * chance, _IFWER_CAP)
