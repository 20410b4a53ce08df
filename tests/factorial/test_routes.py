"""What each way of selecting reports: the search, the rule alone, and a named procedure."""

import itertools
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import structtest as st
from structtest.factorial.select import aliases, calibration, evidence, selector
from structtest.factorial.select.space import Posterior

CUBE = pd.DataFrame([*itertools.product([-1, 1], repeat=3)] * 2, columns=list("ABC"))
NOISE = np.random.default_rng(0).normal(size=16)
RUNS = CUBE.assign(y=CUBE.eval("4 * A + 3 * B + 2 * A * B") + NOISE)
HALF = CUBE.eval("D = A * B * C")
ROUTES = {"search": {}, "tests": {"family": "poisson"}}


@pytest.mark.parametrize("route", ROUTES)
def test_the_default_says_how_it_selected_and_what_it_claims(route):
    runs = HALF.assign(y=(40 + HALF.eval("9 * C + 8 * D + 9 * C * D") + NOISE).round())
    result = st.select_effects(runs, "y", alpha=0.07, **ROUTES[route])
    table, claim = result.to_frame(), result.claim
    assert result.discoveries == ["C", "D", "C:D"] and result.method == route
    assert (result.alpha, claim.level, claim.family) == (0.07, 0.07, "the 7 effects")
    assert claim.basis == ("calibrated" if route == "search" else "approximate")
    assert np.array_equal(result.adjusted <= 0.07, result.rejected) and table["adjusted"].max() <= 1
    assert table.loc["A:B", "aliases"] == table.loc["C:D", "aliases"] == "C:D = A:B"
    untested = table.query("status == 'untested'").filter(["pvalue", "probability"])
    assert len(untested) == 3 and untested.isna().all(axis=None) and "coefficient" not in table
    assert not any("Untested" in x for x in result.notes)
    assert any("Heredity chose" in x for x in result.notes)


def test_an_effect_is_selected_at_its_own_adjusted_value():
    level = st.select_effects(RUNS, "y").to_frame().loc["A:B", "adjusted"]
    assert "A:B" in st.select_effects(RUNS, "y", alpha=level).discoveries


def test_the_limits_and_the_coefficients_are_those_of_least_squares():
    runs = pd.DataFrame([*itertools.product([-1, 0.2, 1], [-1, 1])] * 2, columns=["A", "B"])
    runs["y"] = runs.eval("A + A ** 2") + NOISE[:12]
    table = st.select_effects(runs, "y", method="bh").details["effects"]
    fit = smf.ols("y ~ A * B + I(A ** 2)", runs).fit()
    np.testing.assert_allclose(table["coefficient"], fit.params[1:])
    np.testing.assert_allclose(table[["lower", "upper"]], 2 * fit.conf_int()[1:])


def test_a_named_procedure_gets_the_level_and_its_options_and_names_near_misses():
    runs = RUNS.assign(y=RUNS["y"] + 3 * RUNS.eval("A * C"))
    result = st.select_effects(runs, "y", method="dagger", alpha=0.02, reshape="by")
    assert result.alpha == 0.02 and result.claim.any_dependence
    (missed,) = (x for x in result.notes if x.startswith("Not selected"))
    assert missed.startswith("Not selected: A:C (p = ") and missed.count("p =") == 1
    flat = st.select_effects(HALF.assign(y=RUNS["y"]), "y", method="bh")
    assert flat.claim.basis == "approximate" and isinstance(flat.structure, st.InteractionGraph)
    assert flat.to_frame().loc["A:B", "aliases"] == "A:B = C:D"


def test_the_search_ignores_blocks_units_and_the_mean():
    blocked, steps = RUNS.assign(day=np.repeat([0, 1], 8)), []
    plain = st.select_effects(blocked, "y", blocks="day", progress=lambda *x: steps.append(x))
    moved = blocked.assign(y=1e-3 * blocked["y"] + 50 * blocked["day"] + 7)
    again = st.select_effects(moved, "y", blocks="day")
    columns = ["adjusted", "probability", "pvalue"]
    np.testing.assert_allclose(again.to_frame()[columns], plain.to_frame()[columns], rtol=1e-5)
    assert plain.discoveries == ["A", "B", "A:B"] and steps


def test_aliases_that_heredity_cannot_tell_apart_are_both_named():
    runs = HALF.assign(y=HALF.eval("5 * (A + B + C + D + A * B)") + NOISE)
    table = st.select_effects(runs, "y").to_frame()
    assert table.loc["A:B", "aliases"] == "A:B or C:D" and not table.loc["A", "aliases"]


def test_a_whole_plot_parent_does_not_hold_back_an_interaction_within_plots():
    runs = pd.DataFrame(itertools.product(range(4), [-1, 1], [-1, 1]), columns=["rep", "A", "B"])
    runs["y"] = runs.eval("5 * B + 0.75 * A * B") + NOISE + np.repeat([9, -9, -9, 9] * 2, 2)
    row = st.select_effects(runs, "y", whole_plots="rep:A").to_frame().loc["A:B"]
    assert row["pvalue"] < row["adjusted"] < 1.2 * row["pvalue"]


@pytest.fixture
def permissive(monkeypatch):
    """A calibration that would allow anything. It keeps the designs that it was asked about."""
    spaces = []
    always_passed = SimpleNamespace(pvalues=lambda _: np.zeros(1))

    def calibration_for(space, *_):
        spaces.append(space)
        return calibration.Calibration(always_passed, cutoffs=np.ones(len(calibration.ALPHAS)))

    monkeypatch.setattr(selector, "calibration_for", calibration_for)
    return spaces


def test_the_search_sees_columns_of_length_one_and_the_runs_less_the_blocks(permissive):
    runs = RUNS.assign(day=CUBE.eval("A * C"), B=CUBE["B"].where(CUBE.index > 0, 1))
    st.select_effects(runs, "y", blocks="day", factors=list("ABC"))
    (space,) = permissive
    assert (
        np.linalg.norm(space.directions, axis=1) == pytest.approx([1, 1, 1, 1, 0, 1])
        and space.df == 14
    )


def test_the_search_selects_nothing_below_its_own_p_value_or_a_childs(permissive):
    table = st.select_effects(RUNS, "y").to_frame()
    p, adjusted = table["pvalue"], table["adjusted"]
    assert adjusted[["A:C", "B:C"]].tolist() == pytest.approx(p[["A:C", "B:C"]].tolist())
    assert adjusted["C"] == pytest.approx(p[["C", "A:C", "B:C"]].min())


def test_with_more_effects_than_runs_the_probabilities_decide(permissive):
    runs = pd.DataFrame(np.random.default_rng(0).choice([-1, 1], (8, 4)), columns=list("ABCD"))
    result = st.select_effects(runs.assign(y=NOISE[:8]), "y")
    table = result.to_frame().query("status != 'untested'")
    assert (table["adjusted"] < 0.01).all() and table["pvalue"].between(0, 1).all()
    assert "its probability" in set(table["decided_by"]) and "outnumber" in str(result)


def test_pure_noise_is_told_how_often_it_looks_so_striking():
    assert "noise looks as striking in" in str(st.select_effects(CUBE.assign(y=NOISE), "y"))


def test_all_members_of_an_alias_group_follow_its_new_name():
    runs = pd.DataFrame([*itertools.product([-1, 1], repeat=4)] * 2, columns=list("ABCE"))
    runs = runs.eval("D = A * B * C").eval("F = A * B * E").eval("day = A * C")
    runs["y"] = (60 + runs.eval("12 * (E + F + E * F)")).round()
    table = st.select_effects(runs, "y", family="poisson", blocks="day").to_frame()
    assert set(table.loc[["A:B", "C:D", "E:F"], "aliases"]) == {"E:F = A:B = C:D"}
    assert table.loc["A:C", "aliases"].startswith("blocks (day) = A:C")


def test_the_search_needs_two_runs_beyond_the_mean(permissive):
    runs = pd.DataFrame({"A": [-1, 1, 1], "y": [0, 5, 5.2]})
    assert st.select_effects(runs, "y").method == "search"
    with pytest.raises(ValueError, match="no degrees of freedom"):
        st.select_effects(runs[:2], "y")


def test_a_parent_that_cannot_be_tested_does_not_count_against_an_alias():
    graph = st.InteractionGraph(list("ABCD"), terms=["AB", "CD"])
    model = SimpleNamespace(graph=graph, alias_of={"C": "blocks", "C:D": "A:B"})
    p = pd.Series({"A": 0.5, "B": 0.001, "D": 0.01, "A:B": 0.001})
    assert aliases.best_representatives(p, model) == ["A", "B", "D", "C:D"]


def test_rival_aliases_are_judged_by_their_share_of_the_group(permissive, monkeypatch):
    """A weak group: of A:B = C:D, A:C = B:D and A:D = B:C, only the first is in doubt."""
    effects = np.array([[1, 1, 1, 1, 0.06, 0.09, 0.09, 0.01, 0.01, 0.04]])
    groups = np.array([[1, 1, 1, 1, 0.1, 0.1, 0.1, 0, 0, 0]])
    monkeypatch.setattr(evidence, "posterior", lambda *_: Posterior(effects, groups, np.ones(1)))
    model = st.select_effects(HALF.assign(y=NOISE), "y")._model.model
    assert selector.search_effects(model, NOISE, 1, None).rivals[4:7] == [[4, 9], [5], [6]]
