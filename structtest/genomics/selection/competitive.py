"""Whether a set moves more than the other features, allowing for the correlation within it.

As in camera (Wu and Smyth 2012), but the correlation inflates only the part of the z that is noise.
The features' real differences vary independently, as if the set had been drawn at random.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse, special, stats

from structtest.genomics.design.units import Design
from structtest.genomics.model.testing import normal_scores
from structtest.genomics.study import RESAMPLES_FOR_FEATURES, Study
from structures.arrays import Bools, Floats

FEWEST_MEMBERS = 5  # smaller sets say little, and would cost the others their power
_MOST_SHARED = 0.5  # of its members: with more in stronger sets, a set is left off the short list
_TINY = 1e-30  # keeps a variance of 0 from dividing


class Competition(NamedTuple):
    """The test of each set against the other features, with a set's contrasts side by side."""

    gap: Floats  # the members' mean score less the others'
    error: Floats  # the standard error of the gap
    p: Floats

    @property
    def z(self) -> Floats:
        """The two-sided p-values as normal scores, with the signs of the gaps."""
        return np.asarray(np.sign(self.gap) * normal_scores(self.p))

    @property
    def one_sided_z(self) -> Floats:
        """The p-values as normal scores, for a test in which z has no sign."""
        return np.asarray(-special.ndtri(self.p.clip(1e-300, 1 - 1e-16)))


def compete(study: Study, members: sparse.csr_array) -> Competition:
    """Test each set against the other features. `members` is by set and feature."""
    n_features = members.shape[1]
    sizes = np.diff(members.indptr)[:, None]
    n_others = np.maximum(n_features - sizes, 1)

    z = np.nan_to_num(study.tests.z)
    if not study.signed:
        z = np.abs(z)

    # Normal scores keep one extreme member from carrying its set.
    quantiles = (stats.rankdata(z, axis=0) - 0.5) / n_features
    gap = _gaps(members, special.ndtri(quantiles) * z.std(axis=0))

    # A gap between independent features has their variance times this. Its noise is taken to be
    # no less than that, and the real differences add theirs on the same footing.
    if_independent = 1 / sizes + 1 / n_others
    noise_of_gap, noise_of_feature = _noise_variances(study, members)
    noise_of_gap = np.maximum(noise_of_gap, noise_of_feature * if_independent)
    real_variance = (z.var(axis=0) - noise_of_feature).clip(0)
    variance = noise_of_gap + real_variance * if_independent + _TINY
    error = np.sqrt(variance)

    # Only the noise is estimated from few samples (Satterthwaite 1946).
    df = _df_of_noise(study.design) * (variance / (noise_of_gap + _TINY)) ** 2
    if study.signed:
        pvalues = 2 * special.stdtr(df, -np.abs(gap) / error)
    else:
        pvalues = special.stdtr(df, -gap / error)
    return Competition(gap=gap.ravel(), error=error.ravel(), p=pvalues.ravel())


def _gaps(members: sparse.csr_array, z: Floats) -> Floats:
    """Return the members' mean less the others', by set and contrast; 0 if there are no others."""
    n_features = members.shape[1]
    sizes = np.diff(members.indptr)[:, None]
    n_others = np.maximum(n_features - sizes, 1)

    inside = members @ z
    outside = z.sum(axis=0) - inside
    return np.asarray((inside / sizes - outside / n_others) * (sizes < n_features))


def _noise_variances(study: Study, members: sparse.csr_array) -> tuple[Floats, Floats]:
    """Return the resampled variances of the sets' gaps, and of one feature's z.

    Their shapes are (sets, contrasts) and (1, contrasts).
    """
    model = study.model
    tested = study.design.tested

    # Resampled with their real differences, the features of a set would look correlated.
    effects = np.nan_to_num(model.fit(tested).coefficients) @ tested.T
    features = replace(model.features, values=model.features.values - effects)
    without_effects = replace(study, model=replace(model, features=features))

    resamples = study.plan_resamples(RESAMPLES_FOR_FEATURES, 1 / RESAMPLES_FOR_FEATURES)
    measure = partial(_second_moments, members, study.signed)
    moments = list(without_effects.resample(measure, resamples))
    means = np.sum(moments, axis=0) / len(resamples.columns)
    return means[:-1], means[-1:]


def _second_moments(members: sparse.csr_array, signed: bool, z: Floats) -> Floats:
    """Return a resample's squared gaps by set and contrast, over a last row of variances of z."""
    if not signed:
        z = np.abs(z)
    z = z.reshape(members.shape[1], -1)
    return np.vstack([_gaps(members, z) ** 2, z.var(axis=0)])


def _df_of_noise(design: Design) -> int:
    """Return the residual degrees of freedom, or what the subjects allow if they are random."""
    if design.random:
        return min(design.df, design.subjects - 1)
    return design.df


def short_list(
    members: sparse.csr_array, is_found: Bools, competition: Competition, is_named: Bools
) -> Bools:
    """Mark the strongest discoveries, none of which holds another or mostly repeats earlier ones.

    They are taken by the size of the gap that is beyond doubt, which favours specific sets, and
    named sets go before the others. Rising and falling sets do not stand in each other's way.
    `members` has a row for each test of a set, and a column for each test of a feature.
    """
    n_sets, n_features = members.shape
    sets_by_feature = members.tocsc()

    sure_gap = np.abs(competition.gap) - 2 * competition.error
    order = np.lexsort([-sure_gap, ~is_named])

    is_chosen = np.zeros(n_sets, bool)
    # These two have a row for the falling sets, and one for the rising.
    is_claimed = np.zeros((2, n_features), bool)
    holds_a_chosen_set = np.zeros((2, n_sets), bool)

    for row in order[is_found[order]]:
        side = int(competition.gap[row] > 0)
        features = members.indices[members.indptr[row] : members.indptr[row + 1]]
        if holds_a_chosen_set[side, row] or is_claimed[side, features].mean() > _MOST_SHARED:
            continue

        is_chosen[row] = True
        is_claimed[side, features] = True
        n_in_common = np.bincount(sets_by_feature[:, features].indices, minlength=n_sets)
        holds_a_chosen_set[side] |= n_in_common == len(features)
    return is_chosen
