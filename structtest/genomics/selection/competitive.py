"""Whether a set moves more than the other features, allowing for the correlation within it.

As in camera (Wu and Smyth 2012), but the correlation inflates only the part of the z that is noise.
The features' real differences vary independently, as if the set had been drawn at random.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from structtest.genomics.model.testing import normal_scores
from structtest.genomics.study import FOR_FEATURES, Study
from structures.arrays import Bools, Floats

FEWEST_MEMBERS = 5  # smaller sets say little, and would cost the others their power
_SHARED = 0.5  # of its members: with more in stronger sets, a set is left off the short list


class Competition(NamedTuple):
    """By set and contrast."""

    gap: Floats  # the members' mean score less the others'
    error: Floats
    p: Floats

    @property
    def z(self) -> Floats:
        return np.asarray(np.sign(self.gap) * normal_scores(self.p))


def compete(study: Study, members: Any) -> Competition:
    """`members` has a row per set and a column per feature."""
    m, sizes, model = members.shape[1], np.diff(members.indptr)[:, None], study.model
    others = np.maximum(m - sizes, 1)

    def gaps(z: Floats) -> Floats:
        inside = members @ z
        return np.asarray((inside / sizes - (z.sum(axis=0) - inside) / others) * (sizes < m))

    def moments(z: Floats) -> Floats:
        z = (z if study.signed else np.abs(z)).reshape(m, -1)
        return np.vstack([gaps(z) ** 2, z.var(axis=0)])

    # Resampled with their real differences, the features of a set would look correlated.
    effects = np.nan_to_num(model.fit(study.design.tested).coefficients) @ study.design.tested.T
    quiet = replace(model, features=replace(model.features, values=model.features.values - effects))
    moves = study.moves(FOR_FEATURES, 1 / FOR_FEATURES)
    means = np.sum(list(replace(study, model=quiet).resample(moments, moves)), axis=0)
    noise, single = np.split(means / len(moves.columns), [-1])
    z = np.nan_to_num(study.tests.z)
    z = z if study.signed else np.abs(z)
    # Normal scores keep one extreme member from carrying its set.
    scores = special.ndtri((stats.rankdata(z, axis=0) - 0.5) / m) * z.std(axis=0)
    independent = 1 / sizes + 1 / others
    noise = np.maximum(noise, single * independent)
    variance = noise + (z.var(axis=0) - single).clip(0) * independent + 1e-30
    people = study.design.people if study.design.random else None
    df = study.design.df if people is None else min(study.design.df, people.max())
    gap, error = gaps(scores), np.sqrt(variance)
    t = np.abs(gap) if study.signed else gap
    tail = special.stdtr(df * (variance / (noise + 1e-30)) ** 2, -t / error)
    return Competition(gap.ravel(), error.ravel(), (tail * (1 + study.signed)).ravel())


def short_list(members: Any, found: Bools, competition: Competition, named: Bools) -> Bools:
    """The most marked discoveries, none of which holds another or mostly repeats those before it.

    They are taken by the size of the gap that is beyond doubt, which favours specific sets; and
    those that are `named` before the others.
    """
    chosen, by_member = np.zeros(len(found), bool), members.tocsc()
    way = competition.gap > 0
    order = np.lexsort([2 * competition.error - np.abs(competition.gap), ~named])
    claimed, holding = np.zeros((2, members.shape[1]), bool), np.zeros((2, len(found)), bool)
    for row in order[found[order]]:
        own, side = members.indices[members.indptr[row] : members.indptr[row + 1]], int(way[row])
        if not holding[side, row] and claimed[side, own].mean() <= _SHARED:
            chosen[row] = claimed[side, own] = True
            shared = np.bincount(by_member[:, own].indices, minlength=len(found))
            holding[side] |= shared == len(own)
    return chosen
