"""Masking on knockoff statistics."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from structtest.core.hypotheses import PValues, Unguarded, read_numbers
from structtest.core.result import Result
from structtest.masking.masks import Mask
from structtest.methods import apply
from structures import Structure
from structures.arrays import Floats, check_choice
from structures.base import scrambled

_FAIR_SIGNS = (
    "the signs of the null W are independent fair coins given every |W|, the signs of the "
    "non-null W, and the structure and covariates"
)

# On multiples of 1 / _GRID, 1 - (1 - u) is exactly u, so rounding cannot give a sign away.
_GRID = 2**50


def knockoffs(
    w: PValues,
    structure: Structure | None = None,
    *,
    method: Literal["star", "adapt"] = "star",
    alpha: float = 0.1,
    **options: Any,
) -> Result:
    """Select variables by masking their knockoff statistics: |W| is visible and its sign hidden.

    Parameters
    ----------
    w : Series, mapping or array
        A statistic per variable, large and positive for a signal. 0 is untested.
    structure : Structure, optional
        Over the variables. Statistics with labels join it by label; an array follows
        `structure.labels`.
    method : {"star", "adapt"}
        The engine. With "star" the discoveries obey the structure, and "adapt" takes it as a hint.
    alpha : float
        The false discovery rate to control.
    **options
        Passed to the engine, which takes all its usual ones but `mask`.

    Returns
    -------
    Result
        Its p-values are stand-ins that encode the order of W.

    See Also
    --------
    star, adapt : The same engines on p-values.
    spacing_test : Tests the variables in their order of entry to a regression path.

    Notes
    -----
    The FDR is at most alpha if the signs of the null W are independent fair coins, given every |W|,
    the signs of the other W, and the structure and covariates.

    References
    ----------
    Barber and Candès (2015). Controlling the false discovery rate via knockoffs. Annals of
    Statistics 43.

    Lei, Ramdas and Fithian (2021). A general interactive framework for false discovery rate control
    under structural constraints. Biometrika 108.

    Examples
    --------
    >>> len(st.knockoffs([3.0] * 30 + [-0.1] * 30, method="adapt").discoveries)
    30
    """
    check_choice("method", method, ("star", "adapt"))
    if "mask" in options:
        raise ValueError("knockoff statistics fix the mask: only their sign can be hidden")

    labels, statistics = read_numbers(w, "w")
    stand_ins = _stand_in_pvalues(statistics, labels)
    pvalues = Unguarded(stand_ins if labels is None else pd.Series(stand_ins, labels))

    # The tent shows min(p, 1 - p), which is a function of |W|, and hides the sign.
    result = apply(method, pvalues, structure, alpha=alpha, mask=Mask.tent(0.5), **options)
    return result.amend(claim=result.claim.amend(assumptions=(_FAIR_SIGNS,)))


def _stand_in_pvalues(statistics: Floats, labels: pd.Index | None) -> Floats:
    """Return u for a positive W, 1 - u for a negative one and NaN for 0.

    The value u lies below 1/2, falls as |W| grows, and does not depend on any sign.
    """
    magnitudes = pd.Series(np.abs(statistics)).where(statistics != 0)

    # Read |W| as a normal |z|, scaled so that the median has a two-sided tail of 1/2.
    relative = (magnitudes / magnitudes.median()).fillna(np.inf)
    tail = 2 * special.ndtr(-special.ndtri(0.75) * relative)

    # Equal magnitudes get different ranks, or the engine would take their ties for rounding.
    tie_order = scrambled(magnitudes.index if labels is None else labels)
    ranks = magnitudes.iloc[tie_order].rank(ascending=False, method="first").sort_index()
    quantile = ranks / (magnitudes.count() + 1)

    # The two weights add up to 1/2. The tail gives the scale, and the rank only keeps values apart.
    masked = np.rint(np.asarray(0.49 * tail + 0.01 * quantile) * _GRID) / _GRID
    return np.asarray(np.where(statistics > 0, masked, 1 - masked))
