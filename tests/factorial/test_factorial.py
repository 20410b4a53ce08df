import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.formula.api import ols
from statsmodels.stats.anova import anova_lm

import structtest as st


def experiment(replicates=1):
    runs = pd.DataFrame([*itertools.product([-1, 1], repeat=4)] * replicates, columns=list("ABDE"))
    noise = np.random.default_rng(0).normal(size=len(runs))
    return runs.assign(y=20 + 3 * runs["A"] + 2 * runs["B"] + 2 * runs["A"] * runs["B"] + noise)


def assert_matches(table, fit):
    np.testing.assert_allclose(table["pvalue"], fit.pvalues[table.index], rtol=1e-6)
    np.testing.assert_allclose(table["estimate"], 2 * fit.params[table.index])
    np.testing.assert_allclose(table["std_error"], 2 * fit.bse[table.index])


def test_effects_and_the_refit_match_statsmodels():
    runs = experiment(2)
    result = st.select_effects(runs, "y", method="dagger", alpha=0.01)
    assert result.discoveries == ["A", "B", "A:B"]
    assert_matches(result.to_frame(), ols("y ~ (A + B + D + E) ** 2", runs).fit())
    assert_matches(result.details["refit"], ols("y ~ A * B", runs).fit())
    assert "approximate" in result.guarantee


@pytest.mark.parametrize("method", ["auto", "dagger"])
def test_degrees_of_freedom_are_whole_numbers(method):
    table = st.select_effects(experiment(), "y", method=method).to_frame()
    assert set(table["df"].astype(str)) == {"1"}


@pytest.mark.parametrize("levels", [(0, 1), ("-", "+"), ("low", "High"), (150, 180), ("a", "b")])
def test_any_coding_gives_the_same_effects(levels):
    runs = experiment()
    recoded = runs.assign(A=runs["A"].map(dict(zip((-1, 1), levels, strict=True))))
    assert_matches(st.select_effects(recoded, "y").to_frame(), ols("y ~ (A+B+D+E)**2", runs).fit())


def test_blocks_centre_points_and_a_log_response():
    runs = pd.concat(
        [experiment(2), pd.DataFrame(0, range(4), list("ABDE")).assign(y=[9, 8, 9, 7])]
    )
    runs = runs.reset_index(drop=True).assign(day=[0] * 16 + [1] * 16 + [0, 0, 1, 1])
    table = st.select_effects(runs, "y", blocks="day", transform="log").to_frame()
    assert_matches(table, ols("np.log(y) ~ (A+B+D+E)**2 + day + I(A**2)", runs).fit())


def test_multi_level_factors_get_f_tests():
    runs = pd.DataFrame([*itertools.product([1, 2, 3], "wxyz")] * 3, columns=["dose", "kind"])
    runs["y"] = np.random.default_rng(0).normal(runs["dose"])
    expected = anova_lm(ols("y ~ C(dose) * kind", runs).fit())["PR(>F)"][:3]
    result = st.select_effects(runs, "y", method="star", mask=st.Mask.railway(0.5))
    np.testing.assert_allclose(result.pvalues, expected)
    assert "cannot reject fewer than 19" in str(result.notes)


def test_a_saturated_design_uses_lenths_method():
    table = st.select_effects(experiment(), "y", order=4).to_frame()
    sizes = table["estimate"].abs()
    error = 1.5 * sizes[sizes < 2.5 * 1.5 * sizes.median()].median()
    np.testing.assert_allclose(table["pvalue"], 2 * stats.t.sf(sizes / error, 15 / 3))


def test_aliases_are_named_and_tested_once():
    half = experiment(2).query("A * B * D * E == 1")
    table = st.select_effects(half, "y").to_frame()
    assert table.loc["A:B", "aliases"] == table.loc["D:E", "aliases"] == "A:B = D:E"
    assert table["status"].eq("untested").sum() == 3


def test_a_non_orthogonal_design_warns_and_names_a_method():
    with pytest.warns(st.AssumptionWarning, match="not orthogonal.*dagger"):
        st.select_effects(experiment(2).iloc[3:], "y", method="star")


def test_variances_that_are_equal_but_for_rounding_pass_their_check():
    runs = pd.DataFrame({"t": [140, 160] * 4})
    for slope in (0.1, 0.3, 0.7, 1.0):
        runs["y"] = slope * runs["t"] + [0.1, 0.1, -0.1, -0.1] * 2
        checks = st.select_effects(runs, "y", method="bh").checks
        assert checks.loc["equal variances", "outcome"] == "passed"
