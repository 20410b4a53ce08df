"""The competitive test, where it must agree with a textbook one, and its short list."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize, sparse, stats
from simulated import PLAIN, normal, visits

import structtest as st
from structtest.genomics.selection.competitive import compete, short_list


def competed(values, sheet, sets, **options):
    """The outcome with a row per set, each set's members, and the features' z."""
    study = st.compare(values, sheet, "group", permutations=60, **PLAIN, **options)._study
    members = np.array([np.isin(study.rows, x) for x in sets])
    outcome = compete(study, sparse.csr_array(1.0 * members))
    return [x.reshape(len(sets), -1) for x in outcome], members, study.tests.z


def degrees_of_freedom(t, p):
    return optimize.brentq(lambda k: 2 * stats.t.sf(abs(t), k) - p, 1, 1000)


@pytest.mark.parametrize(("groups", "contrast"), [("ab", None), ("abc", "each"), ("abc", None)])
def test_among_independent_features_it_is_van_der_waerdens_test(groups, contrast):
    """Even where half of the set differs strongly in b. An F test has one side."""
    values, sheet = normal(120, 300)
    sheet["group"] = list(groups) * (120 // len(groups))
    values.iloc[:20, 1 :: len(groups)] += 1.5
    sets = range(40), range(100, 300), range(300)
    (gap, error, p), members, z = competed(values, sheet, sets, contrast=contrast)
    sides = 1 if groups == "abc" and not contrast else 2
    z = np.abs(z) if sides == 1 else z
    scores = stats.norm.ppf((stats.rankdata(z, axis=0) - 0.5) / 300) * z.std(axis=0)
    for k, own in enumerate(members[:2]):
        assert gap[k] == pytest.approx(scores[own].mean(axis=0) - scores[~own].mean(axis=0))
        plain = z.std(axis=0) * np.sqrt(1 / own.sum() + 1 / (~own).sum())
        assert error[k] == pytest.approx(plain, rel=0.2)
    assert not gap[2].any()
    t = gap[1] / error[1] if sides == 1 else np.abs(gap[1] / error[1])
    assert (sides * stats.norm.sf(t) <= 1.01 * p[1] + 0.01).all()
    assert (p[1] <= 1.01 * sides * np.maximum(stats.t.sf(t, 117), stats.norm.sf(t))).all()


@pytest.mark.parametrize(
    ("design", "df"), [([*"ab"] * 5, 8), (["ab"] * 6 + ["a", "b"] * 2, 9), (["ab"] * 7, 6)]
)
def test_copies_of_one_feature_count_once_on_the_degrees_of_freedom_of_the_subjects(design, df):
    values, sheet = visits(*design, m=500)
    values.iloc[:10] = values.iloc[0].to_numpy()
    gap, error, p = competed(values, sheet, [range(10)], subject="subject")[0]
    assert error.item() == pytest.approx(1, rel=0.3)
    assert df - 1e-6 <= degrees_of_freedom(gap.item() / error.item(), p.item()) < 1.2 * df


def listed(rows, gap, error=0, named=True):
    outcome = SimpleNamespace(gap=np.array(gap), error=np.broadcast_to(error, len(gap)))
    every, named = np.ones(len(gap), bool), np.broadcast_to(named, len(gap))
    members = sparse.csr_array(np.array([[int(x) for x in row] for row in rows]))
    return np.flatnonzero(short_list(members, every, outcome, named)).tolist()


def test_the_short_list_drops_a_parent_of_any_earlier_choice():
    assert listed(["10000", "01000", "10111"], [3, 2, 1]) == [0, 1]


def test_the_short_list_keeps_a_set_of_which_half_is_new_or_that_moves_the_other_way():
    assert listed(["111000", "001100", "011010"], [3, 2, 1]) == [0, 1]
    assert listed(["110", "110"], [3, -2]) == [0, 1]


def test_the_short_list_takes_named_sets_first_and_then_the_gap_less_two_errors():
    assert listed(["11", "11"], [3, 2], named=[False, True]) == [1]
    assert [listed(["11", "11"], [3, 2], [x, 0]) for x in (0.45, 0.55)] == [[0], [1]]


def test_beyond_a_least_effect_members_count_whichever_way_they_move():
    values, sheet = normal(12, 200)
    values.iloc[:20, 1::2] += np.repeat([[4], [-4]], 10, axis=0)
    (gap, error, p), _, z = competed(values, sheet, [range(20)], min_effect=0.2)
    assert gap.item() > 1 and p.item() < 1e-4
    assert error.item() == pytest.approx(np.abs(z).std() * np.sqrt(1 / 20 + 1 / 180), rel=0.1)


def test_real_differences_add_degrees_of_freedom_as_satterthwaite_has_it():
    """Their variance is known, so the df grow with the square of the whole variance."""
    study = st.compare(*normal(8, 200), "group", permutations=30, **PLAIN)._study
    members, found = sparse.csr_array(1.0 * (np.arange(200) < 20)[None]), []
    for times in (1.5, 2):
        wider = replace(study, tests=replace(study.tests, z=times * study.tests.z))
        gap, error, p = (x.item() for x in compete(wider, members))
        found.append(degrees_of_freedom(gap / error, p) / error**4)
    assert found[0] == pytest.approx(found[1], rel=1e-4)
