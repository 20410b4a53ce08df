"""Identities for rows that have no ids.

A row's number will not do. Tables often come sorted by p-value, so a method that broke its ties by
row would be steered by the p-values that it must not see.
"""

import hashlib

import numpy as np
import pandas as pd

from structures.arrays import Floats, Ints


def is_sorted(p: Floats) -> bool:
    """Return whether the p-values that are not NaN stand in ascending order."""
    steps = np.diff(p[~np.isnan(p)])
    return bool((steps >= 0).all())


def anonymous_ranks(p: Floats, side: pd.DataFrame) -> Ints:
    """Return a number for each row, which is the same in whatever order the rows come.

    It follows from the side information. Rows that agree in all of that are shuffled, with a seed
    that is new for each set of p-values, so that their order says nothing about any of them.

    Parameters
    ----------
    p : ndarray of shape (n,)
        The p-values, which may be NaN.
    side : DataFrame of shape (n, k)
        The side information. It may have no columns.

    Returns
    -------
    ndarray of shape (n,)
        A permutation of 0 to n - 1.
    """
    if side.shape[1]:
        side_hashes = pd.util.hash_pandas_object(side, index=False).to_numpy()
    else:
        side_hashes = np.zeros(len(p), np.uint64)

    # Neither this order nor the seed depends on the order in which the rows came.
    canonical_order = np.lexsort((p, side_hashes))
    content = np.nan_to_num(p[canonical_order], nan=-1).astype("<f8").tobytes()
    seed = list(hashlib.sha256(content).digest())
    shuffled = np.random.default_rng(seed).permutation(canonical_order)

    # A stable sort leaves the shuffle to order only the rows with the same side information.
    order = shuffled[np.argsort(side_hashes[shuffled], kind="stable")]
    return np.argsort(order)
