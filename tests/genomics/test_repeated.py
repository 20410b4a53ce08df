"""Repeated samples: the subject is the unit, however its samples are correlated."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from simulated import study

import structtest as st

QUICK = {"subject": "person", "transform": "none", "permutations": 9}


def drifting(people, visits, m, seed=0):
    """Return m null features, seen weekly in each person, and the sample sheet.

    They are random walks, so that late visits differ more from early ones than from each other.
    """
    steps = np.random.default_rng(seed).normal(size=(m, people, visits))
    values = pd.DataFrame(steps.cumsum(axis=2).reshape(m, -1))
    sheet = pd.DataFrame(
        {
            "person": np.arange(people).repeat(visits),
            "day": np.tile(np.arange(visits) * 7.0, people),
            "arm": np.repeat(["x", "y"], people * visits // 2),
        }
    )
    return values, sheet


def test_a_trend_is_the_t_test_of_each_subjects_slope():
    values, sheet = drifting(people=8, visits=7, m=5)  # too few features to moderate
    centred_weeks = np.arange(7) - 3
    slopes = values.to_numpy().reshape(5, 8, 7) @ centred_weeks  # up to a factor, which t ignores
    expected = stats.ttest_1samp(slopes, 0, axis=1)

    result = st.compare(values, sheet, "day", slopes="day", **QUICK)

    np.testing.assert_allclose(result.pvalues, expected.pvalue, rtol=1e-6)


def bell_and_mccaffrey(response, design, person, covariance):
    """Return the last coefficient's p-value by Bell and McCaffrey (2002), with whole matrices."""
    # Generalised least squares is ordinary least squares on whitened data.
    whiten = linalg.inv(linalg.sqrtm(covariance)).real
    response = whiten @ response
    design = whiten @ design
    influence = np.linalg.pinv(design)[-1]
    residual_maker = np.eye(len(design)) - design @ np.linalg.pinv(design)
    estimate = influence @ response

    # CR2 scales each person's residuals by the inverse root of their block of I - H.
    n_people = person.max() + 1
    adjusted = np.zeros((len(design), n_people))
    for k in range(n_people):
        rows = person == k
        root = linalg.sqrtm(residual_maker[np.ix_(rows, rows)]).real
        adjusted[rows, k] = linalg.solve(root, influence[rows])
    std_error = np.linalg.norm(adjusted.T @ residual_maker @ response)

    # The squared error is a quadratic form in the noise, which gives Satterthwaite's df.
    form = adjusted.T @ residual_maker @ adjusted
    df = np.trace(form) ** 2 / np.sum(form**2)
    return 2 * stats.t.sf(abs(estimate) / std_error, df)


def test_unbalanced_subjects_with_a_gap_get_cr2():
    values, sheet = drifting(people=9, visits=4, m=4)
    sheet["dose"] = np.random.default_rng(1).normal(sheet["person"], 1)
    sheet = sheet.drop([0, 1, 7, 20])
    values.iloc[0, 10] = np.nan

    result = st.compare(values[sheet.index], sheet, "dose", **QUICK)

    # The working covariance takes the fit's own ratio of variance between and within people.
    ratio = result._study.model.features.subjects.ratio
    assert ratio > 0

    for feature in (0, 1):  # with the gap, and without
        seen = sheet[values.loc[feature, sheet.index].notna()]
        person = seen["person"].to_numpy()
        expected = bell_and_mccaffrey(
            response=values.loc[feature, seen.index],
            design=np.column_stack([np.ones(len(seen)), seen["dose"]]),
            person=person,
            covariance=np.eye(len(seen)) + ratio * np.equal.outer(person, person),
        )
        assert result.pvalues[feature] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("group", "options"),
    [
        ("day", {"slopes": "day"}),
        ("day", {}),
        ("arm:day", {"slopes": "day"}),
        ("day", {"contrast": "28 - 0", "method": "bh"}),
    ],
)
@pytest.mark.parametrize("lost", [[], [3, 14, 15, 40]])
def test_null_pvalues_hold_though_people_drift(group, options, lost):
    values, sheet = drifting(people=10, visits=5, m=4000)
    sheet = sheet.drop(lost)

    p = st.compare(values[sheet.index], sheet, group, **QUICK | options).pvalues

    assert np.mean(p < 0.05) < 0.065
    assert np.mean(p < 0.002) < 0.005


def test_a_visit_that_is_a_day_late_hardly_changes_the_answer():
    values, sheet = drifting(people=10, visits=6, m=200)
    late_sheet = sheet.copy()
    late_sheet.loc[5, "day"] += 1

    on_time = st.compare(values, sheet, "day", slopes="day", **QUICK)
    late = st.compare(values, late_sheet, "day", slopes="day", **QUICK)

    np.testing.assert_allclose(on_time.pvalues, late.pvalues, atol=0.02)


@pytest.mark.parametrize(
    ("group", "contrast"),
    [
        ("group:diet", None),
        (["group", "diet"], "(treated.b - control.b) - (treated.a - control.a)"),
    ],
)
def test_an_interaction_on_counts_with_zeros_has_no_guarantee(group, contrast):
    counts, sheet = study(24, signals=0)
    sheet["diet"] = np.repeat(["a", "b"], 12)
    options = {"contrast": contrast, "permutations": 9}

    without_zeros = st.compare(counts + 1, sheet, group, **options)
    with pytest.warns(st.AssumptionWarning, match="counts of zero.*min_prevalence=1"):
        with_zeros = st.compare(counts // 30, sheet, group, **options)
    main_effect_with_zeros = st.compare(counts // 30, sheet, "group", permutations=9)

    assert without_zeros.claim.basis == "calibrated"
    assert with_zeros.claim.basis == "none"
    assert main_effect_with_zeros.claim.basis == "calibrated"


def test_two_a_side_have_no_guarantee_however_many_other_groups_there_are():
    counts, sheet = study(12)
    sheet["group"] = np.repeat(list("abcdef"), 2)

    with pytest.warns(st.AssumptionWarning, match="2 degrees of freedom"):
        result = st.compare(counts, sheet, "group", contrast="b - a")

    assert result.claim.basis == "none"


def test_features_with_no_reads_in_the_compared_groups_cost_the_others_no_df():
    counts, sheet = study(12, m=400)
    sheet["group"] = np.repeat(list("abcdef"), 2)
    partly_silent = counts.copy()
    partly_silent.iloc[-40:, :4] = 0

    def median_df_of_the_others(values):
        table = st.compare(values, sheet, "group", contrast="b - a").to_frame()
        return table["df"].iloc[:-40].median()

    assert median_df_of_the_others(partly_silent) > 0.8 * median_df_of_the_others(counts)


def test_a_noisy_small_group_has_welchs_degrees_of_freedom():
    deviations = np.repeat([3.0, 1.0], [6, 18])
    values = pd.DataFrame(np.random.default_rng(0).normal(size=(3000, 24)) * deviations)
    sheet = pd.DataFrame({"group": deviations.astype(str)})

    # Welch's formula, from the true variance of each group's mean.
    noisy = 9 / 6
    quiet = 1 / 18
    welch_df = (noisy + quiet) ** 2 / (noisy**2 / 5 + quiet**2 / 17)

    fitted = st.compare(values, sheet, "group", transform="none", permutations=1)._study
    _, df = fitted.model.fit(fitted.design.tested).sandwich(fitted.design.contrasts[0])

    assert df[0] == pytest.approx(welch_df, rel=0.1)
