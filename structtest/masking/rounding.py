"""Keeping the digits of a rounded p-value from showing its hidden bit.

A mask leaves a low p-value on the grid that it was rounded to, and moves a high one off it. So each
is first spread over the interval that it stands for. That changes the view alone, never the bit.
"""

import numpy as np
import pandas as pd

from structtest.masking.masks import AnyMask
from structures.arrays import Floats

_MOST_DIGITS = 8  # a masked value keeps about seven, so finer grids do not show in it
_MOST_PERMUTATIONS = 200_000
_BY_CHANCE = 1e-8  # that unrounded values all lie on a given grid


def blurred(p: Floats, mask: AnyMask, labels: pd.Index) -> Floats:
    """Each hidden p-value, moved down by part of its grid's step and no further than its side."""
    step = rounding_steps(p)
    if not step.any():
        return p
    keys = labels.map("blur {}".format).to_numpy(object)
    share = (pd.util.hash_array(keys, categorize=False) % 2**40 + 0.5) / 2**40
    bottom = np.maximum(p - step, np.where(p < mask.low, 0, mask.high[0]))
    top = np.where(p == 0, np.minimum(step, mask.low), p)
    return np.where(mask.hides(p), top - share * (top - bottom), p)


def rounding_steps(p: Floats) -> Floats:
    """For a number of decimals or of significant digits, a mix of both, or counts over a total."""
    values, steps = np.unique(p[(p > 0) & (p < 1)]), np.zeros(len(p))
    decades, step = np.floor(np.log10(values)), 1.0
    for decade in np.unique(decades)[::-1]:  # smaller values are never printed more coarsely
        own = values[decades == decade]
        if not (step := min(step, _decimal_step(own, decade))):
            steps[p < 10 ** (decade + 1)] = 0
            break
        steps[(p < 10 ** (decade + 1)) | (decade == decades[-1])] = step
    return np.maximum(steps, _count_step(values, steps))


def _decimal_step(values: Floats, decade: float) -> float:
    """The coarsest grid that holds most of these values, or 0."""
    for digits in range(_MOST_DIGITS if decade > -290 else 0):
        multiples = values / 10 ** (decade - digits)
        if np.mean(np.abs(multiples - multiples.round()) < 1e-6) > 0.5:
            return float(10 ** (decade - digits))
    return 0.0


def _count_step(values: Floats, printed: Floats) -> float:
    """1 / m if the values are counts out of m, as from permutations, and otherwise 0."""
    sample, slack = values[:: len(values) // 30 + 1], max(printed.max(initial=0) / 2, 1e-12)
    totals = np.arange(2, _MOST_PERMUTATIONS)
    totals = totals[2 * totals * slack < _BY_CHANCE ** (1 / max(len(sample), 1))]
    for value in sample:
        totals = totals[np.abs(value * totals - np.rint(value * totals)) <= totals * slack * 1.001]
    return 1 / totals[0] if len(totals) and len(sample) else 0.0
