"""Masking on knockoff statistics."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from structtest.core.hypotheses import PValues, Unguarded, read_numbers
from structtest.core.result import Result
from structtest.masking.masks import Mask
from structtest.methods import apply
from structures import Structure
from structures.arrays import check_choice
from structures.base import scrambled

_FAIR_SIGNS = (
    "the signs of the null W are independent fair coins given every |W|, the signs of the "
    "non-null W, and the structure and covariates"
)


def knockoffs(
    w: PValues,
    structure: Structure | None = None,
    *,
    method: str = "star",
    alpha: float = 0.1,
    **options: Any,
) -> Result:
    """Run "star" or "adapt" on knockoff statistics: |W| is visible, and its sign is hidden.

    Parameters
    ----------
    w : Series, mapping or array
        A statistic per variable; 0 is untested.
    structure : Structure, optional
        P-values with labels join it by label; an array follows `structure.labels`. A node with no
        row is untested.
    method : {"star", "adapt"}
        The engine.
    alpha : float
        The error rate to control.
    **options
        Passed to the engine.

    Returns
    -------
    Result
        Its p-values are stand-ins that encode the order of W.

    Notes
    -----
    The FDR holds if, given all |W|, the null signs are independent fair coins (Barber and Candes
    2015).

    Examples
    --------
    >>> len(st.knockoffs([3.0] * 30 + [-0.1] * 30, method="adapt").discoveries)
    30
    """
    check_choice("method", method, ("star", "adapt"))
    if "mask" in options:
        raise ValueError("knockoff statistics fix the mask: only their sign can be hidden")
    labels, values = read_numbers(w, "w")
    size = pd.Series(np.abs(values)).where(values != 0)
    tail = 2 * special.ndtr(-special.ndtri(0.75) * (size / size.median()).fillna(np.inf))
    # Equal sizes get different ranks, or the engine would take their ties for rounding.
    tie_order = scrambled(size.index if labels is None else labels)
    rank = size.iloc[tie_order].rank(ascending=False, method="first").sort_index()
    rank /= size.count() + 1
    # On this grid 1 - (1 - u) is exactly u, so rounding cannot give the sign away.
    masked = np.rint(np.asarray(0.49 * tail + 0.01 * rank) * 2**50) / 2**50
    p = np.where(values > 0, masked, 1 - masked)
    given = p if labels is None else pd.Series(p, labels)
    result = apply(method, Unguarded(given), structure, alpha=alpha, mask=Mask.tent(0.5), **options)
    return result.amend(claim=result.claim.amend(assumptions=(_FAIR_SIGNS,)))
