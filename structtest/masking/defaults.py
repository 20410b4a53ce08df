"""Default masks. They never depend on the p-values; docs/benchmarks.md has the measurements."""

import math

from scipy import special

from structtest.masking.masks import Mask
from structures import DAG, Box, Structure
from structures.arrays import check_count, check_fraction
from structures.points import PointCloud

# The edge that maps to 0 lies just off a round number. Otherwise rounded or discrete null p-values
# that sit on it would look like the strongest signals.
_CAP = 0.98999


def default_mask(method: str, structure: Structure, n: int, alpha: float, k: int) -> Mask:
    if method == "star":
        low, lam = (
            (0.69999, 0.70001) if isinstance(structure, PointCloud | Box) else (0.49999, 0.50001)
        )
        return Mask(low, (lam, 1.0), "railway")
    if method == "adapt":
        return Mask.capped(0.49995, 0.9999)
    # Remark 1: make the estimate equal alpha exactly when `highs - 1` high p-values remain.
    shaped = isinstance(structure, DAG | PointCloud | Box)
    highs = max(1, round(math.sqrt(n) / 40)) if shaped else max(2, round(math.sqrt(n) / 15))
    chance = float(special.betaincinv(check_count("k", k), highs, check_fraction("alpha", alpha)))
    chance *= 1 - 1e-10  # so that rounding cannot put that estimate above alpha
    if shaped and chance < 0.5:
        # With a gap, a weak signal is visible, and need not be peeled with all that hangs on it.
        return Mask((_CAP - 0.5) * chance / (1 - chance), (0.5, _CAP))
    return Mask.capped(_CAP * chance, _CAP)
