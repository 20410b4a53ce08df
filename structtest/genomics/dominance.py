"""A second look at the few taxa that hold most of the reads, once they have moved as a whole."""

import numpy as np

from structtest.baselines.steps import bh_adjusted
from structtest.genomics.depth import pvalues_of
from structtest.genomics.study import Study
from structures.arrays import Bools, Floats

_GATE_SHARE = 0.05  # of alpha; where nothing differs, it adds at most this to BH's false alarms


def by_share(study: Study, live: Bools) -> Floats:
    """The levels of the live tests under BH, weighted by each feature's share of the reads.

    They count only if the groups differ in how far the total exceeds what the bulk suggests.
    """
    assert study.scaled.dominance is not None
    amounts, p = 2**study.values, study.tests.p.ravel()[live]
    shares = np.nanmean(amounts / np.nansum(amounts, axis=0), axis=1)
    shares = shares.repeat(study.design.tests)[live]
    gates = np.tile(pvalues_of(study.scaled.dominance, study.design), len(amounts))
    least = np.maximum(p, gates[live] / _GATE_SHARE)
    return np.asarray(np.fmin(np.maximum(bh_adjusted(p * shares.mean() / shares), least), 1))
