"""Units of replication, questions, and how each column is fitted.

Studies of five features are too small to moderate, so that the textbook's tests apply.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from simulated import PLAIN, normal, said, visits
from statsmodels.formula.api import ols

import structtest as st
from structtest.genomics.model.moderation import prior


def compare_table(values, sheet, group="group", **options):
    """Return the table of a comparison by BH, with no transform and no hidden factors."""
    return st.compare(values, sheet, group, **PLAIN | options).to_frame()


@pytest.mark.parametrize("subjects", [["aabb"] * 4, ["aaa", "bbb"] * 4])
def test_replicates_are_averaged_and_the_units_counted(subjects):
    values, sheet = visits(*subjects)
    means = values.T.groupby([sheet["subject"], sheet["group"]]).mean()
    unit_sheet = means.index.to_frame(index=False)
    unit_values = means.reset_index(drop=True).T
    expected = compare_table(unit_values, unit_sheet, subject="subject")

    result = st.compare(values, sheet, "group", subject="subject", **PLAIN)

    np.testing.assert_allclose(result.pvalues, expected["pvalue"], rtol=1e-6)
    assert "a (n = 4), b (n = 4)" in said(result)


def test_pairs_give_the_paired_t_test():
    values, sheet = visits(*["ab"] * 6, m=5)
    expected = stats.ttest_rel(values.iloc[:, ::2], values.iloc[:, 1::2], axis=1)

    table = compare_table(values, sheet, subject="subject")

    np.testing.assert_allclose(table["pvalue"], expected.pvalue, rtol=1e-6)


@pytest.mark.parametrize(
    ("subjects", "options"),
    [
        (["b"] * 5 + ["aaaaaa"] * 14, {}),
        (["aabb"] + ["aa", "bb"] * 6, {}),
        (["bc"] * 6 + ["a"] * 6, {"contrast": "b - a"}),
        (["bc"] * 6 + ["a"] * 6, {"contrast": "b - c"}),
        (["ab"] * 6 + ["a", "b"] * 3, {}),
        (["aaa", "bbb"] * 6, {"adjust": "dose"}),
    ],
)
@pytest.mark.parametrize("noise", [0, 4])  # more noise makes a subject's samples less alike
def test_null_pvalues_are_uniform_whatever_the_subjects(subjects, options, noise):
    values, sheet = visits(*subjects, m=3000)
    rng = np.random.default_rng(1)
    values = values + rng.normal(0, noise, values.shape)
    sheet["dose"] = rng.normal(size=len(sheet))

    p = compare_table(values, sheet, subject="subject", **options)["pvalue"]

    assert 0.025 < (p < 0.05).mean() < 0.065
    assert (p < 0.002).mean() < 0.005


@pytest.mark.parametrize(
    ("subjects", "is_exact"), [(["aa", "bb"] * 6, True), (["aaa", "b"] * 6, False)]
)
def test_exact_is_said_only_of_equal_units(subjects, is_exact):
    values, sheet = visits(*subjects)

    result = st.compare_sets(
        values, sheet, "group", annotations={"all": range(9)}, subject="subject", transform="none"
    )

    assert ("exact" in result.guarantee) == is_exact


def test_a_lone_subject_in_both_groups_is_named():
    values, sheet = visits("ab", *["a", "b"] * 5)

    with pytest.warns(st.AssumptionWarning, match="only 'p0' is"):
        compare_table(values, sheet, subject="subject")


def test_a_cage_for_each_group_is_refused():
    values, sheet = visits("aaaa", "bbbb")

    with pytest.raises(ValueError, match="too few samples"):
        compare_table(values, sheet, subject="subject")
    with pytest.raises(ValueError, match="subject="):
        compare_table(values, sheet, adjust="subject")


def test_one_reference_sample_borrows_its_variance():
    values, sheet = visits(*"abbb")

    with pytest.warns(st.AssumptionWarning, match="variance comes from the other"):
        table = compare_table(values, sheet)

    assert table["pvalue"].notna().all()


def test_an_interaction_within_subjects_is_the_t_test_of_their_changes():
    values, sheet = visits(*["xy"] * 10, m=5)
    sheet["arm"] = np.repeat(["p", "q"], 10)
    changes = values.to_numpy()[:, 1::2] - values.to_numpy()[:, ::2]
    expected = stats.ttest_ind(changes[:, 5:], changes[:, :5], axis=1)

    table = compare_table(values, sheet, "arm:group", subject="subject")

    np.testing.assert_allclose(table["statistic"], expected.statistic, rtol=1e-6)


@pytest.mark.parametrize(
    ("contrast", "weights"), [("(b + c) / 2 - a", [-1, 0.5, 0.5]), ("2 * `c` - 2 * b", [0, -2, 2])]
)
def test_a_contrast_is_tested_in_the_whole_model(contrast, weights):
    values, sheet = visits(*"abc" * 4, m=5)
    group_means = ols("y ~ 0 + group", sheet.assign(y=values.loc[0])).fit()
    expected = group_means.t_test(weights)
    lower, upper = expected.conf_int()[0]

    row = compare_table(values, sheet, contrast=contrast).loc[0]

    assert row["pvalue"] == pytest.approx(float(expected.pvalue))
    assert row["lower"] == pytest.approx(lower)
    assert row["upper"] == pytest.approx(upper)


@pytest.mark.parametrize("text", ["a + b", "a * b", "d - a", "__import__('os')", "a - b + 1"])
def test_a_contrast_that_is_none_is_refused(text):
    values, sheet = visits(*"abc" * 3)

    with pytest.raises(ValueError, match="contrast="):
        compare_table(values, sheet, contrast=text)


def three_groups():
    """Return 60 features, of which the first is far up in group c, and their sample sheet."""
    values, sheet = visits(*"abc" * 6)
    values.loc[0] += 20 * (sheet["group"] == "c")
    return values, sheet


def test_several_contrasts_share_one_error_rate():
    values, sheet = three_groups()

    result = st.compare(values, sheet, "group", contrast="pairs", alpha=0.01)

    assert result.discoveries == [(0, "c - a"), (0, "c - b")]
    assert "180 pairs" in result.guarantee  # 60 features by 3 contrasts


def test_an_f_test_gives_each_estimate():
    values, sheet = three_groups()
    means = values.loc[0].groupby(sheet["group"]).mean()

    row = compare_table(values, sheet).loc[0]

    assert row["estimate_b"] == pytest.approx(means["b"] - means["a"])
    assert row["estimate_c"] == pytest.approx(means["c"] - means["a"])


def test_a_least_effect_is_the_test_of_mccarthy_and_smyth():
    values, sheet = visits(*"ab" * 5, m=5)

    # TREAT adds the tails beyond the nearer and the farther end of [-1, 1], here on 8 df.
    plain = compare_table(values, sheet)
    t_near = (plain["estimate"].abs() - 1) / plain["std_error"]
    t_far = (plain["estimate"].abs() + 1) / plain["std_error"]
    expected = stats.t.sf(t_near, 8) + stats.t.sf(t_far, 8)

    table = compare_table(values, sheet, min_effect=1)

    np.testing.assert_allclose(table["pvalue"], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("batch", "options"),
    [
        (np.arange(24) // 3 + 1, {"adjust": "batch"}),
        (pd.Categorical(np.arange(24) // 3 * 7), {"adjust": "batch"}),
        (np.arange(24) // 3 * 7, {"adjust": "batch", "levels": "batch"}),
        (np.arange(24) // 3 * 7, {"adjust": "~ C(batch)"}),
    ],
)
def test_numbered_batches_are_levels(batch, options):
    values, sheet = normal(24, 5)
    sheet["batch"] = batch
    expected = ols("y ~ group + C(batch)", sheet.assign(y=values.iloc[0])).fit()

    result = st.compare(values, sheet, "group", **PLAIN, **options)

    assert result.pvalues[0] == pytest.approx(expected.pvalues["group[T.treated]"])
    assert "(8 levels)" in said(result)


@pytest.mark.parametrize("adjust", ["day.no", "~ day.no"])
def test_a_slope_on_repeated_whole_numbers_is_doubted(adjust):
    values, sheet = normal(24, 5)
    sheet["day.no"] = np.arange(24) // 3 * 7.0

    with pytest.warns(st.AssumptionWarning, match="slope.*levels='day.no'"):
        compare_table(values, sheet, adjust=adjust)


def test_an_infinite_covariate_is_named():
    values, sheet = normal(24, 5)
    sheet["day.no"] = np.arange(24) // 3 * 7.0
    sheet.loc["s3", "day.no"] = np.inf

    with pytest.raises(ValueError, match=r"'day\.no' is numeric, but for inf in the samples 's3'"):
        compare_table(values, sheet, adjust="day.no")


def test_a_feature_absent_in_one_group_is_the_finding_unless_it_is_faint():
    # Log intensities from 26 down to 18, of which half are missed at 19.
    noise, sheet = normal(6, 400)
    logs = noise / 4 + np.linspace(26, 18, 400)[:, None]
    is_seen = np.random.default_rng(1).random(logs.shape) < special.ndtr(logs - 19)
    logs = logs.where(is_seen)

    # The brightest and the faintest feature are both missing in every control.
    logs.iloc[0] = [np.nan, 26] * 3
    logs.iloc[-1] = [np.nan, 18] * 3

    result = st.compare(2**logs, sheet, "group")

    assert result.rejected[0]
    assert not result.rejected[-1]
    assert result.to_frame()["absent_in"]["g0"] == "control"
    assert "Absent:" in said(result)


def test_variances_with_one_degree_of_freedom_do_not_unsettle_the_prior():
    rng = np.random.default_rng(0)
    df = np.repeat([1.0, 8], 200)

    # Under a prior on d degrees of freedom, the true log variances vary by trigamma(d / 2).
    spreads = []
    for _ in range(100):
        true_variances = 8 / rng.chisquare(8, 400)
        variances = true_variances * rng.chisquare(df) / df
        prior_df = prior(variances, df, np.ones((400, 1)), 0)[1]
        spreads.append(special.polygamma(1, prior_df / 2))

    assert np.mean(spreads) == pytest.approx(special.polygamma(1, 8 / 2), rel=0.1)
    assert np.std(spreads) < 0.1


def test_features_that_are_hard_to_see_are_not_absent_beyond_chance():
    values, sheet = normal(6, 6000)
    rng = np.random.default_rng(1)
    uniform = rng.random(values.shape)
    chance_of_seeing = special.expit(rng.normal(2.5, 1.5, (6000, 1)))  # the same in both groups

    table = compare_table(values.where(uniform < chance_of_seeing), sheet)

    p_of_absent = table["pvalue"][table["absent_in"].notna()]
    assert np.sum(p_of_absent < 0.005) <= 6000 * 0.005 / 2
