"""Identities for rows that have no ids. A row's number will not do: tables come sorted by p."""

import hashlib

import numpy as np
import pandas as pd

from structures.arrays import Floats, Ints


def is_sorted(p: Floats) -> bool:
    rises = np.diff(p[~np.isnan(p)])
    return bool((rises >= 0).all())


def anonymous_ranks(p: Floats, side: pd.DataFrame) -> Ints:
    """A number for each row that is the same in whatever order the rows come.

    It follows from the side information. Rows that agree in all of that are shuffled, with a seed
    that is new for each set of p-values, so that their order says nothing about any of them.
    """
    by_side = np.zeros(len(p), np.uint64)
    if side.shape[1]:
        by_side = pd.util.hash_pandas_object(side, index=False).to_numpy()
    canonical = np.lexsort((p, by_side))
    seed = hashlib.sha256(np.nan_to_num(p[canonical], nan=-1).astype("<f8").tobytes()).digest()
    shuffled = np.random.default_rng(list(seed)).permutation(canonical)
    return np.argsort(shuffled[np.argsort(by_side[shuffled], kind="stable")])
