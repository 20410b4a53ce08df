"""The rule that selects effects by their p-values."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import structtest as st
from structtest.factorial.select import rule


def levels(graph, strata=None, **p):
    given = pd.Series(p).rename(":".join).reindex(graph.labels, fill_value=0.95)
    return pd.Series(rule.adjusted_pvalues(given.to_numpy()[None], graph, strata)[0], graph.labels)


def test_main_effects_alone_get_bh():
    p = np.random.default_rng(0).random((5, 7)) ** 3
    found = rule.adjusted_pvalues(p, st.InteractionGraph(list("ABCDEFG"), 1))
    np.testing.assert_allclose(found, stats.false_discovery_control(p, axis=1))


def test_an_interaction_has_the_shares_of_its_parents():
    """Each of 5 factors passes a quarter of its fifth, and three effects are then selected."""
    graph = st.InteractionGraph(list("ABCDE"))
    assert levels(graph, A=1e-9, B=1e-9, AB=0.027)["A:B"] == pytest.approx(0.1)
    weak = st.InteractionGraph(list("ABCDE"), heredity="weak")
    assert levels(weak, A=1e-9, AB=0.009)["A:B"] == pytest.approx(0.1)


def test_a_clear_interaction_brings_its_parents_at_a_tenth_of_bonferronis_level():
    found = levels(st.InteractionGraph(list("ABCDE")), AB=0.0005)
    assert found[found < 0.5].to_dict() == pytest.approx(dict.fromkeys(["A", "B", "A:B"], 0.05))
    found = levels(st.InteractionGraph(list("ABCDE"), heredity="weak"), B=0.6, AB=1e-9)
    assert list(found.index[found < 0.1]) == ["B", "A:B"]


def test_many_clear_effects_do_not_carry_one_with_a_large_p_value():
    found = levels(st.InteractionGraph(list("AB")), A=1e-9, B=1e-9, AB=0.18)
    assert found["A:B"] == pytest.approx(0.2)


def test_a_whole_plot_parent_bars_only_whole_plot_effects():
    graph = st.InteractionGraph(list("ABC"))
    found = levels(graph, 1 * ~graph.labels.isin(["A", "B", "A:B"]), C=0.01, AB=0.01, AC=0.01)
    assert list(found.index[found <= 0.1]) == ["C", "A:C"]


@pytest.mark.parametrize("heredity", ["strong", "weak"])
@pytest.mark.parametrize("active", ["", "A", "A B", "A B A:B", "A B C D", "A B C A:B A:C B:C"])
@pytest.mark.parametrize("terms", [None, [("A", "B")], ["ABC", "AD"]])
@pytest.mark.parametrize("split", [False, True])
def test_the_rule_holds_its_level(heredity, active, terms, split):
    graph = st.InteractionGraph(list("ABCDE"), 3, heredity, terms=terms)
    true, whole = graph.labels.isin(active.split()), graph.labels.isin(["A", "B", "A:B"])
    p = np.random.default_rng(0).random((8000, len(graph))) * ~true
    found = rule.adjusted_pvalues(p, graph, 1 * ~whole if split else None) <= 0.1
    assert np.mean((found & ~true).sum(axis=1) / found.sum(axis=1).clip(1)) < 0.108


@pytest.mark.parametrize("copies", [2, 5, 40])
@pytest.mark.parametrize("kind", ["plain", "counts", "levels", "split"])
def test_a_large_interaction_with_idle_parents_is_found_at_any_size(copies, kind):
    cells = itertools.product(
        range(copies + 1), [-1, 1], [-1, 1], [-1, 0, 1][:: 1 + (kind != "levels")]
    )
    runs, rng = pd.DataFrame(cells, columns=["rep", "A", "B", "C"]), np.random.default_rng(copies)
    mean = runs.eval("A * C")
    runs["y"] = rng.poisson(50 * np.exp(mean)) if kind == "counts" else rng.normal(5 * mean)
    options = {
        "counts": {"family": "poisson"},
        "levels": {"levels": "C"},
        "split": {"whole_plots": "rep:A"},
    }
    effects = st.select_effects(runs, "y", alpha=0.01, **options.get(kind, {}))
    assert effects.discoveries == ["A", "C", "A:C"]
    assert effects.to_frame()["decided_by"]["A"] == "its child A:C"


def test_an_alias_is_named_after_its_active_parents():
    runs = pd.DataFrame([*itertools.product([-1, 1], repeat=3)] * 3, columns=list("ABC"))
    runs = runs.eval("D = A * B * C")
    runs["y"] = np.random.default_rng(0).poisson(60 * np.exp(runs.eval("(C + D + C * D) / 2")))
    assert st.select_effects(runs, "y", family="poisson", alpha=0.01).discoveries == [
        "C",
        "D",
        "C:D",
    ]


def test_the_table_says_which_parent_holds_an_interaction_back():
    runs = pd.DataFrame([*itertools.product([-1, 1], "xyz")] * 4, columns=["A", "B"])
    noise = np.repeat([1, -1, 1, -1], 6)
    runs["y"] = noise + runs["A"] * (5 + 0.6 * runs["B"].map({"x": -1, "y": 0, "z": 1}))
    row = st.select_effects(runs, "y").to_frame().loc["A:B"]
    assert row["pvalue"] < 0.2 and (row["status"], row["decided_by"]) == (
        "not_rejected",
        "its parent B",
    )


@pytest.mark.parametrize("heredity", ["strong", "weak"])
def test_each_data_set_is_judged_by_itself(heredity):
    graph = st.InteractionGraph(list("ABCD"), 3, heredity)
    p = np.random.default_rng(0).random((12, len(graph))) ** 6
    alone = [rule.adjusted_pvalues(x[None], graph)[0] for x in p]
    np.testing.assert_allclose(rule.adjusted_pvalues(p, graph), alone)


def test_a_clear_triple_brings_all_seven_effects_at_a_tenth_of_bonferronis_level():
    found = levels(st.InteractionGraph(list("ABC"), 3), ABC=0.001)
    assert found.to_numpy() == pytest.approx(0.001 * 4 / 0.1)


def test_under_weak_heredity_a_parent_in_any_stratum_will_do():
    graph = st.InteractionGraph(list("AB"), heredity="weak")
    assert levels(graph, np.array([0, 1, 1]), A=0.001, AB=0.02)["A:B"] < 0.1
