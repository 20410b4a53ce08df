"""Features with no value in a whole group: how likely is that at their level of abundance?"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from structtest.genomics.design.units import Design
from structtest.genomics.model.linear import totals
from structtest.genomics.model.testing import Statistics, normal_scores
from structtest.scores.regression import Regression, additive_design
from structures.arrays import Bools, Floats

# Features of one abundance differ in how easily they are seen, so gaps come together. This is
# their spread in log odds, set so that the level holds under a sharp limit of detection.
_SPREAD = 1.5
_STEPS, _FEWEST_SEEN, _FEWEST_FEATURES = 30, 2, 40


def absent_groups(values: Floats, design: Design) -> Bools:
    """By feature and group, among the groups that are compared."""
    if design.groups is None:
        return np.zeros((len(values), 0), bool)
    asked = design.asked
    involved = np.any(list(asked.contrasts.values()), axis=0) if asked.by_group else True
    return np.asarray((totals(1.0 * ~np.isnan(values), design.groups.codes) == 0) & involved)


def with_absences(tests: Statistics, values: Floats, design: Design) -> Statistics:
    """Where a contrast has no estimate as one side is absent, the absence is tested instead."""
    absent = absent_groups(values, design)
    if not absent.any() or not design.asked.by_group or len(values) < _FEWEST_FEATURES:
        return tests
    assert design.groups is not None
    seen = totals(1.0 * ~np.isnan(values), design.groups.codes)
    solid = (seen >= _FEWEST_SEEN) & (2 * seen > np.bincount(design.groups.codes))
    chance, p, z = _chances(values, design, absent), tests.p.copy(), tests.z.copy()
    weights = np.array(list(design.asked.contrasts.values()))
    for k, own in enumerate(np.abs(weights).sum(axis=0)[None] if design.asked.joint else weights):
        rises, falls = (
            absent[:, side].any(axis=1) & solid[:, other].all(axis=1)
            for side, other in ((own < 0, own > 0), (own > 0, own < 0))
        )
        if design.asked.joint:
            rises, falls = absent.any(axis=1) & solid.any(axis=1), np.zeros(len(values), bool)
        least = np.where(absent & (own != 0), chance, 1).min(axis=1) * np.count_nonzero(own)
        rows = rises | falls
        # An F test of the other groups may stand beside it, and then the two share the level.
        both = np.where(np.isnan(p[:, k]), least, 2 * np.minimum(least, p[:, k]))
        p[rows, k] = both[rows].clip(max=1)
        z[rows, k] = np.where(rises, 1, -1)[rows] * normal_scores(p[rows, k])
    statistic = np.where(p == tests.p, tests.statistic, np.nan)
    return replace(tests, statistic=statistic, z=z, exact=p)


def _chances(values: Floats, design: Design, absent: Bools) -> Floats:
    """That a group is absent by accident, by a logistic model of gaps on abundance and unit."""
    assert design.groups is not None
    gaps, codes = np.isnan(values), design.groups.codes
    basis = additive_design(pd.DataFrame(np.nanmean(values, axis=1)), 3)
    curve = Regression(basis, float(special.logit(gaps.mean())))
    offsets, belief = np.zeros(len(codes)), np.asarray(1.0 - (rows := absent.any(axis=1)))
    nodes, masses = special.roots_hermitenorm(15)
    chance = np.ones(absent.shape)
    for step in range(_STEPS):
        for by_unit in (False, True):
            odds = curve.linear[basis.row, None] + offsets
            expected = special.expit(odds)
            slope, weight = belief[:, None] * np.array([gaps - expected, expected * (1 - expected)])
            if by_unit:
                offsets += ((slope.sum(axis=0) - offsets) / (weight.sum(axis=0) + 1)).clip(-1, 1)
            else:
                curve.step(slope.sum(axis=1), weight.sum(axis=1))
        logs = [totals(special.log_expit(odds[rows] + _SPREAD * x), codes) for x in nodes]
        chance[rows] = np.tensordot(masses / masses.sum(), np.exp(logs), 1)
        # Real absences must not teach the model that gaps are common.
        accident = np.where(absent, chance, 1).min(axis=1)
        real = max(1 - belief.mean(), rows.mean() / _STEPS)
        if 2 * step > _STEPS:  # once the model has settled on the others
            belief = np.where(rows, accident / (accident + real), 1)
    return chance
