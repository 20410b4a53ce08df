"""The chance that a feature has no value in a whole group, given its level of abundance.

Arrays of values have a row per feature and a column per unit, with NaN at a gap.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from structtest.genomics.design.units import Design
from structtest.genomics.model.linear import totals
from structtest.genomics.model.testing import Statistics, normal_scores
from structtest.scores.regression import Regression, additive_design
from structures.arrays import Bools, Floats, Ints

# Features of one abundance differ in how easily they are seen, so gaps come together. This is
# their spread in log odds, set so that the level holds under a sharp limit of detection.
_SPREAD = 1.5
_STEPS = 30  # of fitting the model of gaps
_FEWEST_FEATURES = 40  # to fit it to
_FEWEST_SEEN = 2  # units, for a feature to count as present in a group


def absent_groups(values: Floats, design: Design) -> Bools:
    """Return, by feature and group, whether the group is compared and has no value at all."""
    if design.groups is None:
        return np.zeros((len(values), 0), bool)

    is_absent = totals(1.0 * ~np.isnan(values), design.groups.codes) == 0
    if design.asked.by_group:
        is_absent &= design.asked.weights.any(axis=0)
    return np.asarray(is_absent)


def with_absences(tests: Statistics, values: Floats, design: Design) -> Statistics:
    """Return the tests, with a test of the absence wherever one side of a contrast has no value."""
    is_absent = absent_groups(values, design)
    if not is_absent.any() or not design.asked.by_group or len(values) < _FEWEST_FEATURES:
        return tests
    assert design.groups is not None

    codes = design.groups.codes
    seen = totals(1.0 * ~np.isnan(values), codes)
    is_present = (seen >= _FEWEST_SEEN) & (2 * seen > np.bincount(codes))
    chances = _chances_of_absence(values, codes, is_absent)

    weights_by_test = design.asked.weights
    if design.asked.joint:
        weights_by_test = np.abs(weights_by_test).sum(axis=0)[None]

    p = tests.p.copy()
    z = tests.z.copy()
    for test, weights in enumerate(weights_by_test):
        if design.asked.joint:
            rises = np.asarray(is_absent.any(axis=1) & is_present.any(axis=1))
            falls = np.asarray(False)  # an F test has no direction
        else:
            rises = _appears(is_absent[:, weights < 0], is_present[:, weights > 0])
            falls = _appears(is_absent[:, weights > 0], is_present[:, weights < 0])

        # Any of the compared groups might have been absent, so Bonferroni's factor applies.
        least_chance = np.where(is_absent & (weights != 0), chances, 1).min(axis=1)
        absence_p = least_chance * np.count_nonzero(weights)
        # An F test of the other groups may stand beside it, and then the two share the level.
        combined = np.where(np.isnan(p[:, test]), absence_p, 2 * np.minimum(absence_p, p[:, test]))

        rows = rises | falls
        p[rows, test] = combined[rows].clip(max=1)
        z[rows, test] = np.where(rises, 1, -1)[rows] * normal_scores(p[rows, test])

    statistic = np.where(p == tests.p, tests.statistic, np.nan)
    return replace(tests, statistic=statistic, z=z, exact=p)


def _appears(is_absent: Bools, is_present: Bools) -> Bools:
    """Return which features are absent in a group of one side, and present in all of the other."""
    return np.asarray(is_absent.any(axis=1) & is_present.all(axis=1))


def _chances_of_absence(values: Floats, groups: Ints, is_absent: Bools) -> Floats:
    """Return, by feature and group, the chance that the whole group is missed by accident.

    The log odds of a gap are a smooth curve in the feature's mean, plus an offset for the unit.
    The chance is 1 for features that are absent nowhere.
    """
    is_gap = np.isnan(values)
    has_absence = is_absent.any(axis=1)
    basis = additive_design(pd.DataFrame(np.nanmean(values, axis=1)), 3)
    curve = Regression(basis, float(special.logit(is_gap.mean())))
    offsets = np.zeros(len(groups))

    # Real absences must not teach the model that gaps are common. So each feature is weighted by
    # the belief that its gaps are accidents, which starts at 0 for those with an absence.
    belief = np.asarray(1.0 - has_absence)
    chances = np.ones(is_absent.shape)
    for step in range(_STEPS):
        log_odds = curve.linear[basis.row, None] + offsets
        score, information = _logistic_derivatives(is_gap, log_odds, belief)
        curve.step(score.sum(axis=1), information.sum(axis=1))

        # The offsets take a Newton step too, under a standard normal prior.
        log_odds = curve.linear[basis.row, None] + offsets
        score, information = _logistic_derivatives(is_gap, log_odds, belief)
        offsets += ((score.sum(axis=0) - offsets) / (information.sum(axis=0) + 1)).clip(-1, 1)

        chances[has_absence] = _chance_of_all_gaps(log_odds[has_absence], groups)
        if 2 * step > _STEPS:  # once the model has settled on the others
            accident = np.where(is_absent, chances, 1).min(axis=1)
            real_share = max(1 - belief.mean(), has_absence.mean() / _STEPS)
            belief = np.where(has_absence, accident / (accident + real_share), 1)
    return chances


def _logistic_derivatives(
    is_gap: Bools, log_odds: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """Return each cell's score and information for its log odds, times its feature's weight."""
    expected = special.expit(log_odds)
    score = weights[:, None] * (is_gap - expected)
    information = weights[:, None] * (expected * (1 - expected))
    return score, information


def _chance_of_all_gaps(log_odds: Floats, groups: Ints) -> Floats:
    """Return the chance that all of a group's units are gaps, by feature and group.

    The feature's normal random effect is integrated out by Gauss-Hermite quadrature.
    """
    nodes, masses = special.roots_hermitenorm(15)
    log_chances = [totals(special.log_expit(log_odds + _SPREAD * node), groups) for node in nodes]
    return np.tensordot(masses / masses.sum(), np.exp(log_chances), 1)
