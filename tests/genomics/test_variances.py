"""Groups, and single samples, that differ in their noise.

Studies of five features are too small to moderate, so that the textbook's tests apply.
"""

import numpy as np
import pytest
from scipy import stats
from simulated import normal, study, visits
from statsmodels.formula.api import ols

import structtest as st


def compare_table(values, sheet, group="group", **options):
    """Return the table of a quick comparison of untransformed values."""
    return st.compare(values, sheet, group, transform="none", permutations=9, **options).to_frame()


def unequal_noise(groups, m, noisy="a", times=3):
    """Return m null features and a sheet. `groups` has a letter for each sample.

    The standard deviation is `times` in the group `noisy`, and 1 elsewhere.
    """
    values, sheet = normal(len(groups), m)
    sheet["group"] = list(groups)
    deviations = np.where(sheet["group"] == noisy, times, 1)
    return values * deviations, sheet


@pytest.mark.parametrize(("noisy", "pooled"), [("a", False), ("b", True)])
def test_a_noisy_small_group_gets_welchs_error_and_a_quiet_one_the_pooled(noisy, pooled):
    values, sheet = unequal_noise("a" * 6 + "b" * 24, m=5, noisy=noisy, times=5)
    expected = stats.ttest_ind(values.iloc[:, 6:], values.iloc[:, :6], axis=1, equal_var=pooled)

    table = compare_table(values, sheet)

    np.testing.assert_allclose(table["statistic"], expected.statistic, rtol=1e-6)


def test_with_covariates_and_a_gap_the_error_is_hc2():
    values, sheet = unequal_noise("a" * 6 + "b" * 24, m=5, times=6)
    sheet["age"] = np.arange(30) % 7 + 0.5
    values.iloc[0, 9] = np.nan
    expected = ols("y ~ group + age", sheet.assign(y=values.iloc[0])).fit()

    table = compare_table(values, sheet, adjust="~ age")

    assert table["std_error"].iloc[0] == pytest.approx(expected.HC2_se["group[T.b]"])


@pytest.mark.parametrize(
    ("groups", "options"),
    [
        ("a" * 5 + "b" * 25, {}),
        ("a" * 4 + "b" * 12 + "c" * 12, {}),
        ("abcd" * 6, {"contrast": "b - a"}),
    ],
)
def test_null_pvalues_hold_though_one_group_is_noisier(groups, options):
    values, sheet = unequal_noise(groups, m=4000)

    p = compare_table(values, sheet, **options)["pvalue"]

    assert (p < 0.05).mean() < 0.065
    assert (p < 0.002).mean() < 0.005


def test_null_pvalues_hold_though_a_few_subjects_are_noisier():
    values, sheet = visits(*["xy"] * 24, m=4000)
    sheet["arm"] = np.where(np.arange(48) < 10, "p", "q")
    values = values * np.where(sheet["arm"] == "p", 3, 1)

    p = compare_table(values, sheet, "arm:group", subject="subject")["pvalue"]

    assert (p < 0.05).mean() < 0.065


@pytest.mark.parametrize("groups", ["a" * 4 + "b" * 12, "abc" * 2 + "c" * 6])
def test_a_printed_pvalue_follows_from_its_statistic(groups):
    counts, sheet = study(len(groups))
    sheet["group"] = list(groups)

    table = st.compare(counts, sheet, "group").to_frame()

    # Two groups give a t, whose square is an F. More groups give the F itself.
    n_groups = len(set(groups))
    f = table["statistic"] ** 2 if n_groups == 2 else table["statistic"]
    np.testing.assert_allclose(table["pvalue"], stats.f.sf(f, n_groups - 1, table["df"]))


def test_samples_of_equal_noise_give_no_warning(recwarn):
    values, sheet = unequal_noise("aaa" + "b" * 13, m=600, times=1)

    compare_table(values, sheet)

    assert not recwarn


def test_a_bad_sample_is_named_and_does_not_carry_its_small_group():
    values, sheet = unequal_noise("aaa" + "b" * 13, m=600, times=1)
    values["s1"] *= 4  # 16 times the variance

    with pytest.warns(st.AssumptionWarning, match="^'s1' varies about 1[0-9] times"):
        table = compare_table(values, sheet)

    assert (table["status"] == "rejected").sum() <= 1


def test_features_that_look_alike_keep_something_of_their_own_variance():
    values, sheet = normal(12, 300)
    values = values.div(values.std(axis=1), axis=0)

    table = compare_table(values, sheet)

    # The residuals have 10 df. The prior's spread, trigamma(df / 2), is at least 0.25 as in DESeq2,
    # which keeps the prior's df near 9.
    assert table["df"].max() < 10 + 9.1


def test_sets_own_up_to_a_noisier_small_group():
    values, sheet = unequal_noise("a" * 6 + "b" * 24, m=100)
    sets = {"half": values.index[:50]}
    message = "does not hold, as the smaller group varies"

    with pytest.warns(st.AssumptionWarning, match=message):
        result = st.compare_sets(values, sheet, "group", annotations=sets, permutations=39)

    assert result.claim.basis == "none"
    with pytest.warns(st.AssumptionWarning, match=message):
        st.at_least(result, values.index)
