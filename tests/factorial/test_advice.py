"""Advice that an engineer acts on: where to run next, which run is wild, and what is drawn."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest

import structtest as st
from structtest.factorial.answer import checks, prose
from structtest.factorial.answer.diagnostics import BoxCox
from structtest.factorial.answer.plots import compromise_kinds
from structtest.reporting.report import draw_figure, figure_of, page

pytestmark = pytest.mark.filterwarnings("ignore::structtest.AssumptionWarning")


def cube(names):
    return pd.DataFrame(itertools.product([-1.0, 1.0], repeat=len(names)), columns=[*names])


def composite(names):
    """Return a central composite design whose axial runs are as far out as its corners."""
    axial = np.sqrt(len(names)) * np.eye(len(names))
    rows = np.vstack([cube(names), axial, -axial, np.zeros((5, len(names)))])
    return pd.DataFrame(rows, columns=[*names])


def analyse(design, mean, sigma=0.001, **options):
    y = np.random.default_rng(3).normal(design.eval(mean), sigma)
    return st.select_effects(design.assign(y=y), "y", method="bh", alpha=0.001, **options)


def facts(effects):
    return dict(effects.sections().findings)


def next_run(text):
    """Return the verb and the setting of each factor that the advice moves."""
    moves = (move.split() for move in text.partition("To run next: ")[2][:-1].split(", "))
    return {name: (verb, pytest.approx(float(value), abs=0.01)) for verb, name, _, value in moves}


def test_a_plane_is_left_by_steepest_ascent_in_the_factors_own_units():
    design = pd.DataFrame([(150, 4), (150, 8), (170, 4), (170, 8)] * 3, columns=["t", "p"])
    said = facts(analyse(design, "50 + 3 * (t - 160) / 10 - 4 * (p - 6) / 2"))

    # Half a coded unit along (3, -4) / 5 is 0.3 and -0.4, and the units are 10 and 2.
    assert next_run(said["To go higher"]) == {"t": ("raise", 173), "p": ("lower", 3.2)}
    assert next_run(said["To go lower"]) == {"t": ("lower", 147), "p": ("raise", 8.8)}


def test_the_way_up_is_that_of_the_response_and_not_of_its_reciprocal():
    design = pd.DataFrame({"t": [10, 20] * 5})
    said = facts(analyse(design, "t", transform="reciprocal"))
    assert next_run(said["To go higher"]) == {"t": ("raise", 22.5)}


def test_an_amount_is_not_taken_below_nothing_and_categories_have_no_edge():
    design = pd.DataFrame([(0, 10), (0, 20), (5, 10), (5, 20)] * 3, columns=["salt", "t"])
    said = facts(analyse(design, "50 - salt + t"))
    assert next_run(said["To go higher"]) == {"t": ("raise", 22.5)}

    words = pd.DataFrame({"k": ["wet", "dry"] * 5})
    assert "edge" not in str(analyse(words, "10 + 2 * (k == 'wet')"))


def test_the_next_run_stops_at_a_summit_just_outside():
    said = facts(analyse(composite("AB"), "80 - (A - 1.2)**2 - (B - 1.1)**2"))
    assert next_run(said["To go higher"]) == {"A": ("raise", 1.2), "B": ("raise", 1.1)}


@pytest.mark.parametrize(("sign", "shape"), [("-", "summit"), ("+", "trough")])
def test_an_optimum_inside_is_not_said_to_be_on_the_edge(sign, shape):
    effects = analyse(composite("AB"), f"80 {sign} ((A - 0.3)**2 + (B + 0.2)**2)")
    assert shape in facts(effects)["Shape"]
    assert "edge" not in str(effects)


def test_a_saddle_has_its_eigenvalues_and_a_way_on():
    # The matrix [[1, 2], [2, -2]] has the eigenvalues 2 and -3.
    said = facts(analyse(composite("AB"), "80 + A + B + A**2 + 4 * A * B - 2 * B**2"))
    assert "saddle" in said["Shape"]
    assert "eigenvalues 2, -3," in said["Shape"]
    assert "edge" in said["To go higher"]


def test_two_levels_cannot_show_a_saddle():
    assert "Shape" not in facts(analyse(cube("ABCD"), "80 + A + B + 3 * A * B"))


@pytest.mark.parametrize("mean", ["4 * A + 1.5 * B - 1.5 * D", "5 * A + 2 * B + 1.5 * A * B"])
def test_a_wild_run_is_named_though_it_hides_effects(mean):
    design = cube("ABCD")
    rng = np.random.default_rng(2)
    for wild in range(0, 16, 3):
        y = rng.normal(30 + design.eval(mean), 0.3) - 8 * (design.index == wild)
        effects = st.select_effects(design.assign(y=y), "y", method="bh")
        assert effects.unusual.index.tolist() == [wild]


def test_a_wild_run_is_named_though_interactions_fit_it():
    design = cube("ABCD")
    y = np.random.default_rng(2).normal(30 + 4 * design["A"], 0.3) + 3 * (design.index == 5)
    effects = st.select_effects(design.assign(y=y), "y", method="bh", keep="all")
    assert effects.unusual.index.tolist() == [5]


def test_a_wild_run_is_named_though_the_equation_leaves_few_residuals():
    design = cube("ABC")
    y = np.random.default_rng(2).normal(30 + 4 * design["A"], 0.05) + 3 * (design.index == 5)
    effects = st.select_effects(design.assign(y=y), "y", method="bh", keep="all")
    assert effects.unusual.index.tolist() == [5]


def test_the_search_for_hidden_effects_seldom_convicts_a_sound_run():
    design = cube("ABCD")
    rng = np.random.default_rng(2)
    draws = (design.assign(y=rng.normal(30 + 4 * design["A"])) for _ in range(40))
    alarms = sum(len(st.select_effects(runs, "y", method="bh").unusual) > 0 for runs in draws)
    assert alarms <= 4  # at a rate of 0.03, more has a chance under 0.01


@pytest.mark.parametrize(
    ("box_cox", "outcome"),
    [
        (BoxCox(power=0.8, lower=0.4, upper=1.2, pvalue=0.4), "passed"),
        (BoxCox(power=0.5, lower=0.1, upper=0.9, pvalue=0.04), "unclear"),
        (BoxCox(power=2.0, lower=1.8, upper=2.2, pvalue=1e-9), "unclear"),
        (BoxCox(power=0.0, lower=-0.2, upper=0.2, pvalue=1e-9), "failed"),
    ],
)
def test_the_scale_passes_only_if_its_limits_hold_one(box_cox, outcome):
    surface = analyse(cube("ABC"), "10 + A")._model
    assert checks._scale(surface, box_cox).outcome == outcome


def test_a_report_has_the_whole_of_a_checks_advice():
    advice = "Try this. " * 40 + "And last of all, that."
    assert advice in page("A title", [], {}, {"Checks": pd.DataFrame({"detail": [advice]})}, "")


def stars(figure):
    return [line.get_xydata()[0] for line in figure.axes[0].lines if line.get_marker() == "*"]


def test_every_figure_of_a_compromise_stars_the_chosen_setting():
    design = composite("AB")
    means = {"gain": "50 + 5 * A + B", "cost": "20 + 4 * A - 2 * B", "idle": "7 + 0 * A"}
    effects = {name: analyse(design, mean) for name, mean in means.items()}
    chosen = st.compromise(effects, {"gain": (45, 60), "cost": (24, 10), "idle": (0, 7)})
    assert "edge" in chosen.attrs["edge"]
    assert next_run(chosen.attrs["edge"])["B"][0] == "raise"

    kinds = compromise_kinds({name: each._model for name, each in effects.items()}, chosen)
    figures = {kind.caption: draw_figure(kind) for kind in kinds}
    for name, there in chosen.attrs["responses"].items():
        heights = [y for _, y in stars(figures[f"Effects on {name}"])]
        assert heights == pytest.approx([there["predicted"]] * 2)
    assert stars(figures["The surface of cost"])[0] == pytest.approx(chosen.to_numpy())


def test_a_slice_through_three_factors_shows_the_region():
    effects = analyse(composite("ABC"), "50 + 2 * A + 2 * B + C")
    ax = figure_of(effects, "contour").axes[0]

    # The best setting has C squared = 1 / 3, which leaves that much less than 3 for A and B.
    rim = ax.collections[-1].get_paths()[0].vertices
    assert np.sum(rim**2, axis=1) == pytest.approx(3 - effects.optimum()["C"] ** 2, abs=0.01)


def test_lines_that_end_together_have_labels_apart_and_a_named_axis():
    cells = itertools.product(["a", "b", "c", "d"], ["x", "y", "z"], range(2))
    design = pd.DataFrame(cells, columns=["tool", "alloy", "copy"]).drop(columns="copy")
    effects = analyse(design, "10 + 5 * (tool == 'a') * (alloy == 'x')")
    figure = figure_of(effects, "interactions")
    figure.draw_without_rendering()

    ax = figure.axes[0]
    assert ax.get_xlabel() == "tool"
    assert {text.get_text() for text in ax.texts} == {"alloy", "x", "y", "z"}
    boxes = [text.get_window_extent() for text in ax.texts]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


def test_the_pareto_chart_names_an_active_effect_that_it_cannot_show():
    cells = itertools.product(["a", "b", "c"], [1, 2], range(3))
    design = pd.DataFrame(cells, columns=["tool", "t", "copy"]).drop(columns="copy")
    effects = analyse(design, "t + 9 * (tool == 'a')")
    assert "not shown: tool" in figure_of(effects, "pareto").axes[0].get_title()


def test_the_optimum_warns_that_it_is_on_the_edge_of_a_saddle():
    effects = analyse(composite("AB"), "80 + A + B + A**2 + 4 * A * B - 2 * B**2")
    with pytest.warns(UserWarning, match="is a saddle.*lowest setting is on the edge"):
        lowest = effects.optimum("min")
    assert lowest.attrs == {
        "saddle": facts(effects)["Shape"],
        "edge": facts(effects)["To go lower"],
    }


def test_a_summit_draws_no_warning_but_the_foot_of_its_hill_does():
    effects = analyse(composite("AB"), "80 - (A - 0.3)**2 - (B + 0.2)**2")
    with warnings.catch_warnings(action="error"):
        assert effects.optimum().attrs == {"saddle": "", "edge": ""}
        str(effects)  # the summary has the lowest setting too
    with pytest.warns(UserWarning, match="lowest setting is on the edge"):
        effects.optimum("min")


def test_a_compromise_on_the_edge_warns():
    effects = {"gain": analyse(composite("AB"), "50 + 5 * A")}
    with pytest.warns(UserWarning, match="chosen setting is on the edge"):
        st.compromise(effects, {"gain": (40, 90)})


@pytest.mark.parametrize(("transform", "scale"), [(None, "{}"), ("log", "exp({})")])
def test_a_prediction_beyond_every_run_is_said_to_be_so(transform, scale):
    # The half fraction has the highest corner of the plane, and lacks the lowest.
    design = pd.concat([cube("AB").eval("C = A * B")] * 3, ignore_index=True)
    mean = scale.format("2 + A + B + C")
    effects = analyse(design, mean, order=1, transform=transform)

    lowest_run = np.random.default_rng(3).normal(design.eval(mean), 0.001).min()
    assert f"below every run (the lowest was {lowest_run:.4g})" in facts(effects)["Lowest"]
    assert "every run" not in facts(effects)["Highest"]


def test_several_goals_keep_each_responses_caveats(cli, tmp_path):
    runs = pd.concat([cube("AB").eval("C = A * B")] * 3, ignore_index=True)
    runs["cost"] = np.random.default_rng(3).normal(runs.eval("2 + A + B + C"), 0.001)
    runs["sound"] = [0, 1, 1, 1] + [1] * 8
    runs.to_csv(tmp_path / "runs.csv", index=False)

    goals = ["--goal", "cost=5,-2", "--goal", "sound=0,1"]
    outcome = cli("factorial", tmp_path / "runs.csv", "--order", "1", *goals)
    output = " ".join(outcome.out.split())
    assert "is predicted. That is below every run" in output
    assert "For cost: Aliased" in output
    assert "Guarantee: For sound:" in output
    assert output.count("on the edge") == 1


def test_a_prediction_that_equals_a_run_as_printed_is_not_beyond_it():
    surface = analyse(cube("ABC"), "10 + A", sigma=1e-6)._model
    assert not prose.beyond_the_runs(surface, 11.001)
    assert "above every run (the highest was 11)" in prose.beyond_the_runs(surface, 11.01)
