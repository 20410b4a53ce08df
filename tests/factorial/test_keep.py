"""Terms that stay in the equation, against plain fits by statsmodels."""

import itertools

import numpy as np
import pandas as pd
import pytest
from statsmodels.formula.api import ols

import structtest as st


def cube(mean, factors="ABC", copies=2):
    rows = list(itertools.product([-1, 1], repeat=len(factors))) * copies
    runs = pd.DataFrame(rows, columns=list(factors))
    return runs.assign(y=np.random.default_rng(0).normal(runs.eval(mean), size=len(runs)))


def select(runs, **options):
    return st.select_effects(runs, "y", method="holm", alpha=0.001, **options)


@pytest.mark.parametrize(
    "keep, kept",
    [
        ("B", ["B"]),
        ("C:B", ["B", "C", "B:C"]),
        ("B, C", ["B", "C"]),
        ("A * B", ["B", "A:B"]),
        (["C", "A:C"], ["C", "A:C"]),
        ("all", ["B", "C", "A:B", "A:C", "B:C"]),
        ([], []),
    ],
)
def test_kept_terms_are_fitted_and_not_discovered(keep, kept):
    runs = cube("5 * A")
    effects = select(runs, keep=keep)
    reference = ols("y ~ " + " + ".join(["A", *kept]), runs).fit()

    assert effects.discoveries == ["A"]
    assert effects.kept == kept
    assert effects.guarantee == select(runs).guarantee
    assert (f"Kept: {', '.join(kept)} (not shown" in str(effects)) == bool(kept)
    np.testing.assert_allclose(effects.predict(runs)["predicted"], reference.fittedvalues)
    np.testing.assert_allclose(effects.anova.loc[kept, "F"], reference.tvalues[kept] ** 2)


def test_a_kept_model_has_an_optimum_though_nothing_is_active():
    runs = cube("0 * A")
    effects = select(runs, keep="all")
    best_run = ols("y ~ (A + B + C) ** 2", runs).fit().fittedvalues.idxmax()

    assert effects.discoveries == []
    assert effects.optimum().to_dict() == runs.loc[best_run, ["A", "B", "C"]].to_dict()
    assert "Equation: y = " in str(effects)
    assert "also kept A, B, C, A:B" in effects.describe()


@pytest.mark.parametrize(
    "keep, cause",
    [
        ("A, Z", "'Z', which is neither a term"),
        ("y", "'y', which is neither a term"),
        ("A:B:C", "'A:B:C', which is not in the model"),
        ("A^2", "three or more numeric levels"),
        (True, "a formula or a list"),
    ],
)
def test_a_term_that_is_not_in_the_design_is_refused(keep, cause):
    with pytest.raises(ValueError, match=cause):
        select(cube("A"), keep=keep)


def test_aliased_terms_are_not_kept_together():
    half = cube("9 * A + 9 * B + 9 * A * B").eval("D = A * B * C")
    with pytest.raises(ValueError, match=r"cannot keep .*'C:D'"):
        select(half, keep="A:B, C:D")
    with pytest.warns(st.AssumptionWarning, match="Not kept.*C:D"):
        assert select(half, keep="C:D").kept == ["C", "D"]
    assert select(half, keep="B:C").kept == ["C", "B:C"]


def test_all_is_refused_if_the_runs_cannot_fit_it():
    with pytest.raises(ValueError, match="state a smaller model"):
        st.select_effects(cube("A", "ABCD", copies=1).iloc[3:12], "y", keep="all")


def test_a_model_that_uses_up_the_whole_plots_has_no_limits():
    runs = cube("5 * D", "ABCD")
    options = {"whole_plots": "A:B:C", "terms": "A * B * C + D"}
    assert select(runs, keep="A", **options).predict(runs)["lower"].notna().all()

    effects = select(runs, keep="all", **options)
    assert effects.anova.loc["whole-plot error", ["df", "sum_sq"]].tolist() == [0, 0]
    assert effects.predict(runs)["lower"].isna().all()


def test_the_command_keeps_terms(cli):
    cube("5 * A").to_csv("runs.csv", index=False)
    options = ["--response", "y", "--method", "holm", "--alpha", "0.001", "--keep", "B,C"]
    assert "Active: A\nKept: B, C " in cli("factorial", "runs.csv", *options).out


@pytest.mark.filterwarnings("ignore::structtest.AssumptionWarning")
def test_the_full_quadratic_has_its_published_summit(data):
    runs = st.read_design(data / "experiments/chemreact.csv")
    summit = st.select_effects(runs, "Yield", method="holm", keep="all").optimum()
    assert summit.to_dict() == pytest.approx({"Time": 86.86, "Temp": 176.67}, abs=0.005)
