"""No option and no spelling changes the model unasked."""

import itertools

import numpy as np
import pandas as pd
import pytest

import structtest as st


def crossed(**levels):
    """Return every combination of the levels, with pure noise as the response."""
    runs = pd.DataFrame(itertools.product(*levels.values()), columns=list(levels))
    return runs.assign(y=np.random.default_rng(0).normal(size=len(runs)))


@pytest.mark.parametrize("replicates", ["rep", "field"])
@pytest.mark.parametrize("options", [{}, {"factors": ["a", "b"]}, {"terms": "a * b"}])
def test_a_split_plot_keeps_its_replicates_however_the_factors_are_named(replicates, options):
    runs = crossed(**{replicates: range(5)}, a="pqr", b="uv")
    effects = st.select_effects(runs, "y", whole_plots=f"{replicates}:a", **options)
    assert effects.to_frame()["error_df"]["a"] == (5 - 1) * (3 - 1)


def test_naming_the_factors_keeps_the_blocks():
    runs = crossed(block=range(4), a="pqr")
    assert st.select_effects(runs, "y", factors=["a"]).to_frame()["error_df"]["a"] == 3 * 2


@pytest.mark.parametrize(
    ("first", "others"),
    [((-1, 1), (-1, 1)), ((0, 1), (0, 1)), ((150, 180), "pq"), (("low", "high"), "pq")],
)
def test_a_hard_to_change_factor_is_not_taken_for_blocks(first, others):
    runs = crossed(A=first, B=others, C=others, P=(-1, 1))
    table = st.select_effects(runs, "y", whole_plots="A:B:C", order=1).to_frame()
    assert table["error_df"]["A"] == 8 - 1 - 3


def test_a_hard_to_change_factor_is_not_taken_for_the_plots_label():
    runs = crossed(**dict.fromkeys("ABCP", (-1, 1)))
    runs.insert(3, "D", runs.eval("A * B * C"))
    assert list(st.select_effects(runs, "y", whole_plots="A:B:C", order=1).labels) == list("ABCDP")


def test_gear_has_lawsons_f_values(data):
    runs = st.read_design(data / "experiments/gear.csv")
    assert "A" in st.select_effects(runs, "y", whole_plots="A:B:C").discoveries

    table = st.select_effects(runs, "y", whole_plots="A:B:C", terms="A*C+Q").to_frame()
    expected = [116.8, 76.4, 41.0, 9.74]
    assert list(table["F"][["A", "C", "A:C", "Q"]]) == pytest.approx(expected, rel=0.001)


@pytest.mark.parametrize("levels", [None, "T"])
@pytest.mark.parametrize(
    ("low", "high"),
    [("T-", "T+"), ("-T", "+T"), ("(-)", "(+)"), ("low heat", "high heat"), ("-", "+"), (9, 10)],
)
def test_the_estimate_is_high_less_low(low, high, levels):
    runs = crossed(T=(high, low), rep=range(4))
    means = runs.groupby("T")["y"].mean()
    table = st.select_effects(runs, "y", levels=levels, method="bh").to_frame()
    assert table["estimate"]["T"] == pytest.approx(means[high] - means[low])


def test_the_users_own_order_of_categories_stands():
    runs = crossed(T=("T-", "T+"), rep=range(4))
    runs["T"] = pd.Categorical(runs["T"], ["T+", "T-"], ordered=True)
    assert "'T+' is low" in str(st.select_effects(runs, "y", method="bh"))


@pytest.mark.parametrize("others", [{"A": (-1, 1)}, {}])
def test_a_column_for_each_level_is_refused_by_name(others):
    runs = pd.get_dummies(crossed(**others, tool="pqr", rep=range(4)), columns=["tool"])
    with pytest.raises(ValueError, match=r"^'tool_p', 'tool_q', 'tool_r' cannot be set separately"):
        st.select_effects(runs, "y", factors=[*others, "tool_p", "tool_q", "tool_r"])


def test_a_factor_that_is_the_sum_of_others_is_refused():
    runs = crossed(A=(-1, 1), B=(-2, 2), C="pq", rep=range(2)).eval("S = A + B")
    with pytest.raises(ValueError, match="'A', 'B', 'S' cannot be set separately"):
        st.select_effects(runs, "y", factors=list("ABCS"))


def test_columns_for_all_levels_but_one_draw_a_warning():
    runs = pd.get_dummies(crossed(tool="pqr", rep=range(8)), columns=["tool"], drop_first=True)
    with pytest.warns(st.AssumptionWarning, match="'tool_q', 'tool_r' are never high together"):
        st.select_effects(runs, "y", factors=["tool_q", "tool_r"], order=1, method="holm")


@pytest.mark.parametrize(
    "codes",
    [
        [(0, 0), (1, 0), (0, 1)],
        [(-1, -1), (1, 0), (0, 1)],
        [(-1, -1), (1, -1), (-1, 1)],
        [("no", "no"), ("yes", "no"), ("no", "yes")],
    ],
)
def test_so_do_such_columns_in_any_coding_and_in_few_runs(codes):
    runs = pd.DataFrame(codes * 2, columns=["q", "r"]).assign(y=[1, 5, 9, 2, 6, 8])
    with pytest.warns(st.AssumptionWarning, match="'q', 'r' are never high together"):
        st.select_effects(runs, "y", order=1, method="holm")


def test_factors_that_are_moved_one_at_a_time_are_not_taken_for_levels():
    runs = pd.DataFrame([(0, 0)] * 4 + [(1, 0), (0, 1)], columns=["q", "r"])
    effects = st.select_effects(runs.assign(y=[1, 2, 3, 2, 6, 8]), "y", order=1, method="holm")
    assert "never high" not in str(effects)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terms": "X1 + X2 + x1"}, "'x1' is no column; there are 'X1'"),
        ({"terms": "X1 * X2 - X3"}, "'X3' is no column"),
        ({"terms": "X1 + log(X2)"}, "'log' is no column"),
        ({"terms": "X1 + y"}, "'y' is named twice"),
        ({"factors": ["X1", "X3"]}, "no column 'X3'"),
        ({"whole_plots": "X1:X3"}, "no column 'X3'"),
    ],
)
def test_a_term_that_is_not_in_the_design_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        st.select_effects(crossed(X1=(1, 2), X2=(1, 2), rep=range(2)), "y", **options)
