"""The competitive test, where it must agree with a textbook one, and its short list."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize, sparse, stats
from simulated import PLAIN, normal, visits

import structtest as st
from structtest.genomics.selection.competitive import compete, short_list


def fit(values, sheet, permutations=60, **options):
    """Return the fitted study behind a plain comparison."""
    return st.compare(values, sheet, "group", permutations=permutations, **PLAIN, **options)._study


def membership(fitted, sets):
    """Return whether each set (row) holds each of the study's features (column)."""
    return np.array([np.isin(fitted.rows, features) for features in sets])


def competitive_test(fitted, members):
    """Return each set's gap from the other features, its standard error and its p-value.

    Each has a row for a set and a column for a contrast.
    """
    outcome = compete(fitted, sparse.csr_array(1.0 * members))
    return [field.reshape(len(members), -1) for field in outcome]


def degrees_of_freedom(t, p):
    """Return the degrees of freedom on which t has the two-sided p-value p."""
    return optimize.brentq(lambda df: 2 * stats.t.sf(abs(t), df) - p, 1, 1000)


@pytest.mark.parametrize(
    ("groups", "contrast", "sides"),
    [("ab", None, 2), ("abc", "each", 2), ("abc", None, 1)],  # an F test has one side
)
def test_among_independent_features_it_is_van_der_waerdens_test(groups, contrast, sides):
    """Even where half of the set differs strongly in b."""
    values, sheet = normal(120, 300)
    sheet["group"] = list(groups) * (120 // len(groups))
    values.iloc[:20, 1 :: len(groups)] += 1.5
    fitted = fit(values, sheet, contrast=contrast)
    members = membership(fitted, [range(40), range(100, 300), range(300)])
    half_changed, unchanged, everything = range(3)

    gap, error, p = competitive_test(fitted, members)

    # The gap is the difference in mean normal score, on the scale of the features' z.
    z = np.abs(fitted.tests.z) if sides == 1 else fitted.tests.z
    spread = z.std(axis=0)
    scores = stats.norm.ppf((stats.rankdata(z, axis=0) - 0.5) / 300) * spread
    for row in (half_changed, unchanged):
        inside = scores[members[row]]
        outside = scores[~members[row]]
        two_sample_error = spread * np.sqrt(1 / len(inside) + 1 / len(outside))
        assert gap[row] == pytest.approx(inside.mean(axis=0) - outside.mean(axis=0))
        assert error[row] == pytest.approx(two_sample_error, rel=0.2)
    assert not gap[everything].any()

    # The p-value lies between the normal one and that of a t on 120 - 3 degrees of freedom.
    t = gap[unchanged] / error[unchanged]
    if sides == 2:
        t = np.abs(t)
    normal_tail = stats.norm.sf(t)
    larger_tail = np.maximum(stats.t.sf(t, 117), normal_tail)
    assert (sides * normal_tail <= 1.01 * p[unchanged] + 0.01).all()
    assert (p[unchanged] <= 1.01 * sides * larger_tail).all()


@pytest.mark.parametrize(
    ("subjects", "df"), [(["a", "b"] * 5, 8), (["ab"] * 6 + ["a", "b"] * 2, 9), (["ab"] * 7, 6)]
)
def test_copies_of_one_feature_count_once_on_the_degrees_of_freedom_of_the_subjects(subjects, df):
    values, sheet = visits(*subjects, m=500)
    values.iloc[:10] = values.iloc[0].to_numpy()
    fitted = fit(values, sheet, subject="subject")

    gap, error, p = competitive_test(fitted, membership(fitted, [range(10)]))

    assert error.item() == pytest.approx(1, rel=0.3)  # that of one z, and not of a mean of ten
    implied_df = degrees_of_freedom(gap.item() / error.item(), p.item())
    assert df - 1e-6 <= implied_df < 1.2 * df


def test_beyond_a_least_effect_members_count_whichever_way_they_move():
    values, sheet = normal(12, 200)
    values.iloc[:10, 1::2] += 4
    values.iloc[10:20, 1::2] -= 4
    fitted = fit(values, sheet, min_effect=0.2)

    gap, error, p = competitive_test(fitted, membership(fitted, [range(20)]))

    two_sample_error = np.abs(fitted.tests.z).std() * np.sqrt(1 / 20 + 1 / 180)
    assert gap.item() > 1
    assert p.item() < 1e-4
    assert error.item() == pytest.approx(two_sample_error, rel=0.1)


def test_real_differences_add_degrees_of_freedom_as_satterthwaite_has_it():
    """Their variance is known, so the df grow with the square of the whole variance."""
    fitted = fit(*normal(8, 200), permutations=30)
    members = np.array([np.arange(200) < 20])

    def df_per_squared_variance(times):
        wider_tests = replace(fitted.tests, z=times * fitted.tests.z)
        gap, error, p = competitive_test(replace(fitted, tests=wider_tests), members)
        df = degrees_of_freedom(gap.item() / error.item(), p.item())
        return df / error.item() ** 4

    assert df_per_squared_variance(1.5) == pytest.approx(df_per_squared_variance(2), rel=1e-4)


def short_listed(sets, gaps, errors=0, named=True):
    """Return the positions of the short list, when every set is rejected.

    A set is written with a digit for each feature, which is 1 for a member.
    """
    n_sets = len(gaps)
    members = sparse.csr_array(np.array([[int(digit) for digit in row] for row in sets]))
    outcome = SimpleNamespace(gap=np.array(gaps), error=np.broadcast_to(errors, n_sets))
    rejected = np.ones(n_sets, bool)

    is_listed = short_list(members, rejected, outcome, np.broadcast_to(named, n_sets))
    return np.flatnonzero(is_listed).tolist()


def test_the_short_list_drops_a_parent_of_any_earlier_choice():
    assert short_listed(["10000", "01000", "10111"], gaps=[3, 2, 1]) == [0, 1]


def test_the_short_list_keeps_a_set_of_which_half_is_new():
    assert short_listed(["111000", "001100", "011010"], gaps=[3, 2, 1]) == [0, 1]


def test_the_short_list_keeps_a_set_that_moves_the_other_way():
    assert short_listed(["110", "110"], gaps=[3, -2]) == [0, 1]


def test_the_short_list_takes_named_sets_first():
    assert short_listed(["11", "11"], gaps=[3, 2], named=[False, True]) == [1]


def test_the_short_list_ranks_by_the_gap_less_two_errors():
    # The first set's lead of 1 is used up at an error of 0.5.
    assert short_listed(["11", "11"], gaps=[3, 2], errors=[0.45, 0]) == [0]
    assert short_listed(["11", "11"], gaps=[3, 2], errors=[0.55, 0]) == [1]
