"""The full ANOVA, the level means and Tukey's comparisons, against statsmodels, SciPy and R."""

import itertools
import subprocess
import sys

import numpy as np
import pandas as pd
import patsy
import pytest
from scipy import stats
from statsmodels.formula.api import glm, ols
from statsmodels.genmod.families import Poisson
from statsmodels.stats.anova import anova_lm

import structtest as st

pytestmark = pytest.mark.filterwarnings("ignore::structtest.AssumptionWarning")


def noise(**levels):
    runs = pd.DataFrame(itertools.product(*levels.values()), columns=list(levels))
    return runs.assign(y=np.random.default_rng(0).normal(size=len(runs)))


def test_the_full_anova_is_given_when_nothing_is_active():
    runs = noise(block="uvw", a="pqr", b="st").drop([0, 7])
    effects = st.select_effects(runs, "y", alpha=0.001)
    fit = ols("y ~ block + C(a, Sum) * C(b, Sum)", runs).fit()
    table = effects.full_anova.loc[["blocks (block)", "a", "b", "a:b", "residual"]]

    assert effects.discoveries == []
    assert "a" not in effects.anova.index
    assert "ANOVA of the stated model" in effects.sections().printed
    np.testing.assert_allclose(table[["df", "sum_sq"]], anova_lm(fit)[["df", "sum_sq"]])
    np.testing.assert_allclose(table[["F", "pvalue"]], anova_lm(fit, typ=3)[["F", "PR(>F)"]][1:])


def test_runs_that_cannot_fit_the_model_give_the_anova_of_the_main_effects():
    runs = noise(A=(-1, 1), B=(-1, 1), E=(-1, 1), F=(-1, 1)).iloc[3:12]
    effects = st.select_effects(runs, "y", alpha=0.01)
    reference = anova_lm(ols("y ~ A + B + E + F", runs).fit(), typ=2)

    np.testing.assert_allclose(effects.full_anova.loc[list("ABEF"), "F"], reference["F"][:4])
    assert any("cannot fit the whole" in heading for heading in effects.sections().tables)


def test_one_factor_has_scipys_comparisons():
    runs = noise(a="pqrs", copy=range(4)).drop(index=[0, 1, 6], columns="copy")
    pairs = st.select_effects(runs, "y").comparisons
    reference = stats.tukey_hsd(*(group for _, group in runs.groupby("a")["y"]))
    limits = reference.confidence_interval()
    places = tuple(pairs[column].map("pqrs".index) for column in ("level", "versus"))

    assert len(pairs) == 6
    np.testing.assert_allclose(pairs["difference"], reference.statistic[places])
    np.testing.assert_allclose(pairs["pvalue"], reference.pvalue[places])
    np.testing.assert_allclose(pairs["lower"], limits.low[places])
    np.testing.assert_allclose(pairs["upper"], limits.high[places])


def test_unbalanced_runs_have_least_squares_means():
    grid = noise(block="uvw", a="pqr", b="st", x=(10, 14, 20))
    runs = grid.drop([0, 1, 2, 7, 30])
    effects = st.select_effects(runs, "y", terms="a * b + a * x + x^2")
    fit = ols("y ~ block + a * b + a * x + I(x**2)", runs).fit()

    # Every block and category counts once, and x is as it was in the runs.
    grid = grid[["block", "a", "b"]].drop_duplicates().merge(runs[["x"]], how="cross")
    rows = patsy.dmatrix("block + a * b + a * x + I(x**2)", grid, return_type="dataframe")
    rows = rows.groupby(grid["a"]).mean()[fit.params.index].to_numpy()

    means = effects.level_means.query("factor == 'a'")
    np.testing.assert_allclose(means["mean"], runs.groupby("a")["y"].mean())
    np.testing.assert_allclose(means[["lower", "upper"]], fit.t_test(rows).conf_int())
    differences = fit.t_test(rows[[1, 2, 2]] - rows[[0, 0, 1]])
    np.testing.assert_allclose(effects.comparisons["difference"], differences.effect)
    np.testing.assert_allclose(effects.comparisons["std_error"], differences.sd)


def test_each_factor_of_a_split_plot_is_compared_in_its_own_stratum():
    runs = noise(block="uvwx", a="pqr", b="stu")
    runs["y"] += np.random.default_rng(1).normal(0, 3, 12).repeat(3)
    effects = st.select_effects(runs, "y", whole_plots="block:a")
    anova = anova_lm(ols("y ~ block * a + a * b", runs).fit())

    for factor, error in {"a": "block:a", "b": "Residual"}.items():
        pairs = effects.comparisons.query("factor == @factor")
        df, mean_square = anova.loc[error, ["df", "mean_sq"]]
        honest_difference = stats.studentized_range.ppf(0.95, 3, df) * np.sqrt(mean_square / 12)
        np.testing.assert_allclose(pairs["upper"] - pairs["difference"], honest_difference)
        f = anova.loc[factor, "mean_sq"] / mean_square
        assert effects.full_anova.loc[factor, ["F", "error_df"]].tolist() == pytest.approx([f, df])

    means = effects.level_means.query("factor == 'a'")
    margin = stats.t.ppf(0.975, 6) * np.sqrt(anova.loc["block:a", "mean_sq"] / 12)
    np.testing.assert_allclose(means["upper"] - means["mean"], margin)


def test_counts_are_compared_on_the_log_scale():
    runs = noise(a="pqr", copy=range(5)).drop(columns="copy")
    runs["y"] = np.round(20 * np.exp(runs["y"]))
    effects = st.select_effects(runs, "y", family="poisson")
    fit = glm("y ~ a", runs, family=Poisson()).fit(scale="X2")

    np.testing.assert_allclose(effects.comparisons["difference"][:2], fit.params[1:], rtol=1e-5)
    np.testing.assert_allclose(effects.comparisons["std_error"][:2], fit.bse[1:], rtol=1e-4)
    np.testing.assert_allclose(effects.level_means["fitted_mean"], runs.groupby("a")["y"].mean())


@pytest.mark.parametrize(
    "name, response, options, published",
    [
        (
            "yates_oats",
            "yield",
            {"whole_plots": "block:gen", "levels": "nitro"},
            {"gen": (1.49, 2, 10), "nitro": (37.7, 3, 45), "gen:nitro": (0.303, 6, 45)},
        ),
        (
            "gomez_stripplot",
            "yield",
            {"whole_plots": ["rep:nitro", "rep:gen"], "levels": "nitro"},
            {"nitro": (34.1, 2, 4), "gen": (7.65, 5, 10), "nitro:gen": (5.80, 10, 20)},
        ),
        (
            "gomez_splitsplit",
            "yield",
            {"whole_plots": ["rep:nitro", "rep:nitro:management"], "levels": "nitro"},
            {"nitro": (27.7, 4, 8)},
        ),
        (
            "corrosion",
            "resistance",
            {"whole_plots": "run"},
            {"heats": (2.755, 2, 3), "coating": (11.48, 3, 9), "heats:coating": (4.376, 6, 9)},
        ),
        (
            "taguchi_connector",
            "Pof",
            {"terms": "(A+B+C+D)*(E+F+G)", "levels": list("ABCD")},
            {"A": (6.18, 2, 36), "C": (8.39, 2, 36), "A:G": (3.25, 2, 36)},
        ),
    ],
)
def test_the_full_anova_is_that_of_r(data, name, response, options, published):
    runs = st.read_design(data / f"experiments/{name}.csv")
    table = st.select_effects(runs, response, **options).full_anova
    found = table.loc[list(published), ["F", "df", "error_df"]]
    np.testing.assert_allclose(found, list(published.values()), rtol=0.004)


def test_printing_does_not_import_matplotlib():
    script = (
        "import sys, pandas, structtest\n"
        "runs = pandas.DataFrame({'a': list('pqr') * 2, 'y': [1, 20, 40, 2, 21, 39]})\n"
        "str(structtest.select_effects(runs, 'y'))\n"
        "sys.exit('matplotlib' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_a_report_says_when_it_leaves_out_the_pairs():
    runs = noise(block="uv", variety="abcdefghijklm")
    tables = st.select_effects(runs, "y").sections().tables
    assert any("pairs are shown only" in heading for heading in tables)
