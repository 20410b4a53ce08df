"""Masks: how a p-value splits into a visible part and one hidden bit.

A mask lays an interval of high p-values onto one of low p-values. The *masked value* says where in
its interval a p-value lies, and the hidden bit says which interval that is. For a null p-value the
odds of that bit are known, so the high p-values estimate how many of the low ones are null.
"""

import numpy as np

from structures.arrays import Floats


def coarsened(values: Floats) -> Floats:
    """Round to 23 bits (7 digits), so that low bits do not betray a reflected value."""
    mantissa, exponent = np.frexp(values)
    return np.asarray(np.ldexp(np.rint(mantissa * 2**23), exponent - 23))
