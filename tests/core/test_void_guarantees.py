"""Inputs on which a guarantee could be printed and be false."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import assert_controlled, binary_tree, signals_first
from scipy import special, stats

import structtest as st


def with_effects(n=6000):
    rng = np.random.default_rng(3)
    error = rng.uniform(0.1, 0.4, n)
    effect = rng.normal(0, error) + (np.arange(n) < 60)
    frame = pd.DataFrame({"logFC": effect, "p": 2 * special.ndtr(-np.abs(effect / error))})
    return frame.rename(index="g{}".format).rename_axis("gene")


@pytest.mark.parametrize("method", ["bh", "adapt", "holm"])
@pytest.mark.parametrize("columns", [["p"], ["logFC", "p"]])
def test_a_table_filtered_by_effect_is_stopped_and_the_whole_one_is_not(cli, method, columns):
    frame = with_effects()
    frame[columns].to_csv("all.csv")
    frame.loc[frame["logFC"].abs() > 0.15, columns].to_csv("some.csv")
    assert "looks filtered" in cli("run", "some.csv", "--method", method).err
    assert "Guarantee: None" in cli("run", "some.csv", "--method", method, "--force").out
    assert "Warning" not in cli("run", "all.csv", "--method", method).said


def test_a_filter_that_leaves_large_pvalues_shows_in_the_effects(cli):
    frame = with_effects().query("abs(logFC) > 0.2")
    frame.assign(p=np.random.default_rng(0).random(len(frame))).to_csv("t.csv")
    assert "no 'logFC' lies within 0.2 of 0" in cli("run", "t.csv", "--method", "bh").err


@pytest.mark.parametrize("method", ["adapt", "star", "ifwer", "storey"])
@pytest.mark.parametrize("kind", ["heap", "coarse"])
def test_pvalues_that_thin_out_stop_the_methods_that_count_large_ones(cli, kind, method):
    rng = np.random.default_rng(0)
    averaged, one_sided = (
        rng.random((400, 6)).mean(axis=1),
        stats.binom.sf(rng.poisson(0.7, 400), 9, 0.07),
    )
    pd.DataFrame({"p": averaged if kind == "heap" else one_sided}).to_csv("t.csv", index=False)
    stopped = cli("run", "t.csv", "--method", method)
    assert stopped.status == 2
    assert kind != "heap" or cli("run", "t.csv", "--method", "bh").status == 0


@pytest.mark.parametrize("n", [4, 9, 40])
def test_an_order_by_pvalue_is_noticed_at_any_size(n):
    with pytest.warns(st.AssumptionWarning, match="sorted by it"):
        st.selective_seqstep(np.linspace(0.1, 0.9, n))


@pytest.mark.parametrize("method", ["ihw --option bins=4", "star --score canonical", "adapt"])
def test_a_table_without_ids_gives_one_answer_in_any_order(cli, method):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"p": signals_first(rng, 900).round(3), "x": np.arange(900) // 100})
    found = []
    for rows in (frame, frame.sort_values("p")):
        rows.to_csv("t.csv", index=False)
        said = cli(
            "run",
            "t.csv",
            "--covariates",
            "x",
            "--method",
            *method.split(),
            "--details",
            "-o",
            "o.csv",
        ).said
        output = pd.read_csv("o.csv").round(9)
        found.append(output.sort_values(list(output), ignore_index=True))
        assert "'row " in said
    pd.testing.assert_frame_equal(*found)


ROUNDINGS = {
    "decimals": lambda p: np.ceil(p * 1e4) / 1e4,
    "digits": lambda p: np.array([float(f"{x:.3g}") for x in p]),
    "permutations": lambda p: np.ceil(p * 5001) / 5001,
    "printed permutations": lambda p: (np.ceil(p * 1001) / 1001).round(6),
}


@pytest.mark.parametrize("engine", [st.star, st.ifwer, st.adapt])
@pytest.mark.parametrize("name", ROUNDINGS)
def test_the_digits_of_a_rounded_pvalue_do_not_show_its_bit(engine, name):
    def on_the_grid(view):
        nearby = ROUNDINGS[name](view.values * (1 - 1e-6))
        return view.hidden * (np.abs(nearby / view.values - 1) < 3e-7)

    draws = np.random.default_rng(0).random((25, 200))
    runs = [engine(ROUNDINGS[name](p), alpha=0.1, score=on_the_grid) for p in draws]
    assert_controlled([run.rejected.any() for run in runs], 0.1)


def test_a_box_holds_few_rows_below_the_median():
    rng, shares = np.random.default_rng(1), []
    for _ in range(8):
        x = rng.normal(size=600)
        frame = pd.DataFrame({"x": x, "y": np.exp(x + rng.normal(0, 0.1, 600))})
        found = st.hunt_bump(frame, "y", rng=rng, repeats=1).rejected
        shares.append((found & (x < 0)).sum() / found.sum())
    assert np.mean(shares) < 0.1


@pytest.mark.parametrize(
    ("how", "free"), [("fisher", False), ("simes", False), ("bonferroni", True)]
)
def test_aggregation_puts_its_assumption_in_the_guarantee(how, free):
    tree, p = st.Tree.from_parents([-1, 0, 0]), [np.nan, 0.01, 0.3]
    by_hand, in_one = (
        st.inheritance(st.aggregate(p, tree, how), tree),
        st.run(p, tree, method="inheritance", aggregate=how),
    )
    assert by_hand.claim == in_one.claim
    assert ("under any dependence" in by_hand.guarantee) == free
    assert ("leaves' p-values are independent" in by_hand.guarantee) != free


def test_a_changed_constraint_is_named():
    analysis = st.Analysis(signals_first(np.random.default_rng(0), 255), binary_tree(255))
    analysis.restructure(st.Unconstrained(255))
    result = analysis.run().result()
    assert "obey" not in result.guarantee
    assert "from the tree to no constraint" in str(result.notes)


def test_knockoffs_state_the_whole_condition():
    assert "the signs of the non-null W" in st.knockoffs([1.0, -2.0, 3.0]).guarantee


def test_features_of_the_same_samples_are_told_so(cli):
    with_effects(500).to_csv("t.csv")
    assert "same samples" in cli("run", "t.csv", "--method", "adapt").said
    tree = st.Tree.from_newick("((a,b),c);")
    assert st.adapt({"a": 0.1, "b": 0.2, "c": 0.9}, tree).claim.basis == "proved"
    Path("t.csv").write_text("id,p\na,0.1\n")
    assert "same samples" not in cli("run", "t.csv", "--method", "adapt").said
