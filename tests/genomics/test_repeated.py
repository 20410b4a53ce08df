"""Repeated samples: the subject is the unit, however its samples are correlated."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from simulated import study

import structtest as st

QUICK = {"subject": "person", "transform": "none", "permutations": 9}


def drifting(people, visits, m, seed=0):
    """Random walks, so that late visits differ more from early ones than from each other."""
    values = np.random.default_rng(seed).normal(size=(m, people, visits)).cumsum(axis=2)
    sheet = pd.DataFrame(
        {
            "person": np.arange(people).repeat(visits),
            "day": np.tile(np.arange(visits) * 7.0, people),
            "arm": np.repeat(["x", "y"], people * visits // 2),
        }
    )
    return pd.DataFrame(values.reshape(m, -1)), sheet


def test_a_trend_is_the_t_test_of_each_subjects_slope():
    values, sheet = drifting(8, 7, m=5)  # too few features to moderate
    slopes = values.to_numpy().reshape(5, 8, 7) @ (np.arange(7) - 3)
    result = st.compare(values, sheet, "day", slopes="day", **QUICK)
    np.testing.assert_allclose(result.pvalues, stats.ttest_1samp(slopes, 0, axis=1).pvalue, 1e-6)


def bell_and_mccaffrey(y, x, person, covariance):
    """The p-value of the last coefficient, from the definitions and with whole matrices."""
    whiten = linalg.inv(linalg.sqrtm(covariance)).real
    y, x = whiten @ y, whiten @ x
    influence = np.linalg.pinv(x)[-1]
    residual_maker = np.eye(len(x)) - x @ np.linalg.pinv(x)
    adjusted = np.zeros((len(x), person.max() + 1))
    for k in range(person.max() + 1):
        own = person == k
        root = linalg.sqrtm(residual_maker[np.ix_(own, own)]).real
        adjusted[own, k] = linalg.solve(root, influence[own])
    q = adjusted.T @ residual_maker @ adjusted
    error = np.linalg.norm(adjusted.T @ residual_maker @ y)
    return 2 * stats.t.sf(abs(influence @ y) / error, np.trace(q) ** 2 / np.sum(q**2))


def test_unbalanced_subjects_with_a_gap_get_cr2():
    values, sheet = drifting(9, 4, m=4)
    sheet["dose"] = np.random.default_rng(1).normal(sheet["person"], 1)
    sheet = sheet.drop([0, 1, 7, 20])
    values.iloc[0, 10] = np.nan
    result = st.compare(values[sheet.index], sheet, "dose", **QUICK)
    ratio = result._study.model.features.subjects.ratio
    assert ratio > 0
    for feature in (0, 1):
        seen = sheet[values.loc[feature, sheet.index].notna()]
        person = seen["person"].to_numpy()
        covariance = np.eye(len(seen)) + ratio * np.equal.outer(person, person)
        x = np.column_stack([np.ones(len(seen)), seen["dose"]])
        expected = bell_and_mccaffrey(values.loc[feature, seen.index], x, person, covariance)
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
    values, sheet = drifting(10, 5, m=4000)
    sheet = sheet.drop(lost)
    p = st.compare(values[sheet.index], sheet, group, **QUICK | options).pvalues
    assert np.mean(p < 0.05) < 0.065
    assert np.mean(p < 0.002) < 0.005


def test_a_visit_that_is_a_day_late_hardly_changes_the_answer():
    values, sheet = drifting(10, 6, m=200)
    late = sheet.assign(day=sheet["day"] + (sheet.index == 5))
    first, second = (st.compare(values, x, "day", slopes="day", **QUICK) for x in (sheet, late))
    np.testing.assert_allclose(first.pvalues, second.pvalues, atol=0.02)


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
    assert st.compare(counts + 1, sheet, group, **options).claim.basis == "calibrated"
    with pytest.warns(st.AssumptionWarning, match="counts of zero.*min_prevalence=1"):
        assert st.compare(counts // 30, sheet, group, **options).claim.basis == "none"
    assert st.compare(counts // 30, sheet, "group", permutations=9).claim.basis == "calibrated"


def test_two_a_side_have_no_guarantee_however_many_other_groups_there_are():
    counts, sheet = study(12)
    sheet["group"] = np.repeat(list("abcdef"), 2)
    with pytest.warns(st.AssumptionWarning, match="2 degrees of freedom"):
        assert st.compare(counts, sheet, "group", contrast="b - a").claim.basis == "none"


def test_features_with_no_reads_in_the_compared_groups_cost_the_others_no_df():
    counts, sheet = study(12, m=400)
    sheet["group"] = np.repeat(list("abcdef"), 2)
    silent = counts.copy()
    silent.iloc[-40:, :4] = 0
    tables = (st.compare(x, sheet, "group", contrast="b - a").to_frame() for x in (counts, silent))
    whole, with_silent = (table["df"].iloc[:-40].median() for table in tables)
    assert with_silent > 0.8 * whole


def test_a_noisy_small_group_has_welchs_degrees_of_freedom():
    rng = np.random.default_rng(0)
    deviations = np.repeat([3.0, 1.0], [6, 18])
    values = pd.DataFrame(rng.normal(size=(3000, 24)) * deviations)
    sheet = pd.DataFrame({"group": deviations.astype(str)})
    tested = st.compare(values, sheet, "group", transform="none", permutations=1)._study
    _, df = tested.model.fit(tested.design.tested).sandwich(tested.design.contrasts[0])
    welch = (9 / 6 + 1 / 18) ** 2 / ((9 / 6) ** 2 / 5 + (1 / 18) ** 2 / 17)
    assert df[0] == pytest.approx(welch, rel=0.1)
