"""Storey's estimate of the share of true null hypotheses."""

import numpy as np

from structures.arrays import Floats


def share_of_nulls(
    pvalues: Floats, weights: Floats | None = None, *, lam: float = 0.5, capped: bool = True
) -> float:
    """Estimate the share of true nulls from the p-values above `lam`.

    A null p-value exceeds `lam` with probability 1 - `lam`, and a non-null one seldom does. One is
    added to their count, as in the finite-sample form of Storey, Taylor and Siegmund (2004).

    Parameters
    ----------
    pvalues : array of shape (n,)
        The p-values of the tested hypotheses.
    weights : array of shape (n,), optional
        Weights that average 1. The estimate is then the share of the weight that lies on nulls,
        and the largest weight takes the place of the added one.
    lam : float
        P-values above it are taken for nulls.
    capped : bool
        Whether to cut the estimate at 1. The finite-sample procedure uses it uncut.
    """
    is_large = pvalues > lam
    if weights is None:
        n_large = 1.0 + np.count_nonzero(is_large)
    else:
        n_large = weights.max() + weights[is_large].sum()

    share = float(n_large / (max(len(pvalues), 1) * (1 - lam)))
    return min(share, 1.0) if capped else share
