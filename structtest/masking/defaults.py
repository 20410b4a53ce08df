"""Default masks. They never depend on the p-values; docs/benchmarks.md has the measurements."""

import math

from scipy import special

from structtest.masking.masks import Mask
from structures import Box, Structure
from structures.arrays import check_count, check_fraction
from structures.points import PointCloud


def default_mask(method: str, structure: Structure, n: int, alpha: float, k: int) -> Mask:
    if method == "star":
        return Mask.railway(0.7 if isinstance(structure, PointCloud | Box) else 0.5)
    if method == "adapt":
        return Mask.capped(0.49995, 0.9999)
    # Remark 1: make the estimate equal alpha exactly when `highs - 1` high p-values remain.
    highs = max(2, round(math.sqrt(n) / 15))
    chance_low = special.betaincinv(check_count("k", k), highs, check_fraction("alpha", alpha))
    chance_low *= 1 - 1e-10  # so that rounding cannot put that estimate above alpha
    return Mask.capped(0.99 * float(chance_low), 0.99)
