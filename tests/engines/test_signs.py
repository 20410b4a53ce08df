"""Signs beside two-sided p-values: what reaches a score, and what comes out."""

import numpy as np
import pandas as pd
import pytest
from cases import assert_controlled, binary_tree
from scipy import stats

import structtest as st

RNG = np.random.default_rng(0)
Z = pd.Series(RNG.normal(np.repeat([5, -5, 0], [25, 15, 260])), [f"g{k}" for k in range(300)])
P = pd.Series(2 * stats.norm.sf(Z.abs()), Z.index)


@pytest.mark.parametrize("method", ["star", "adapt", "ifwer", "bh"])
def test_each_discovery_has_its_direction(method):
    result = st.run(P, method=method, signs=Z.sort_values())
    table = result.to_frame().loc[result.discoveries]
    assert len(table) > 25
    assert table["direction"].tolist() == np.where(Z[table.index] > 0, "up", "down").tolist()
    assert ("wrong direction counts as false" in result.guarantee) == (method != "bh")
    assert f"{(Z[table.index] > 0).sum()} up and" in str(result)
    legend = [text.get_text() for text in result.plot().get_legend().texts]
    assert {"up", "down"} <= set(legend)


def test_only_the_sign_reaches_a_score_and_a_zero_does_not_show():
    estimates = (Z * np.arange(1, 301)).where(P < 0.9, 0)
    view = st.Analysis(P, signs=estimates).view
    assert set(view.signs) == {-1, 1}
    assert np.array_equal(view.signs[P < 0.9], np.sign(Z[P < 0.9]))
    assert view.covariates is None
    assert st.adapt(P, signs=estimates).claim.basis == "approximate"
    assert st.adapt(P, signs=Z).claim.basis == "proved"


def test_a_covariate_with_a_sign_is_learned_as_agreement():
    rng = np.random.default_rng(1)
    means = rng.choice([-3, 3], 1500) * (np.arange(1500) < 300)
    z, earlier = rng.normal(means), rng.normal(means)
    z[-2:], earlier[-2:] = (2.5, -2.5), 3
    p = 2 * stats.norm.sf(np.abs(z)) * np.append(np.ones(1499), 0.999)
    agreeing, opposing = st.Analysis(p, method="adapt", covariates=earlier, signs=z).scores()[-2:]
    assert agreeing > opposing


def test_the_directional_fdr_holds_for_a_score_that_prefers_wrong_signs():
    rng, means, errors = np.random.default_rng(2), np.where(np.arange(80) < 25, 6, 0.05), []
    for z in rng.normal(means, size=(150, 80)):

        def wrong_first(view):
            return 2 * (means > 1) + (view.signs < 0) - view.values

        p = 2 * stats.norm.sf(np.abs(z))
        found = st.adapt(p, alpha=0.2, signs=z, mask=st.Mask.tent(), score=wrong_first).rejected
        errors.append(np.sum(found & (z < 0)) / max(found.sum(), 1))
    assert_controlled(errors, 0.2)


def test_an_ancestor_that_nesting_adds_has_no_direction():
    p, signs = {3: 1e-9, 1: 0.999, 2: 0.5}, {3: -1, 1: -1, 2: 1}
    table = st.ifwer(p, binary_tree(7), nested=True, signs=signs).to_frame()
    assert table.loc[3, "direction"] == "down"
    assert table.loc[[0, 1], "direction"].isna().all()


@pytest.mark.parametrize(
    ("pvalues", "signs", "message"),
    [
        (pd.Series(stats.norm.sf(Z), Z.index), np.sign(Z), "one-sided"),
        (
            pd.Series(stats.norm.sf(Z), Z.index),
            np.sign(Z).where(Z.index != "g99", -np.sign(Z)),
            "one-sided",
        ),
        (stats.norm.cdf([1.0, -2.0, 0.3]), [1.0, -2.0, 0.3], "one-sided"),
        (P, Z.where(Z.index != "g7"), "missing for the tested 'g7'"),
        (P, Z.iloc[1:], "no row for 'g0'"),
        (P, Z > 0, "must be numbers"),
    ],
)
def test_bad_signs_are_named(pvalues, signs, message):
    with pytest.raises(ValueError, match=message):
        st.adapt(pvalues, signs=signs)


def test_a_journal_keeps_the_signs_through_a_change_of_constraint(tmp_path):
    journal = tmp_path / "j.jsonl"
    analysis = st.Analysis(P, signs=Z, journal=journal)
    analysis.restructure(st.Unconstrained(P.index[::-1]))
    table = analysis.run().result().to_frame()
    again = st.Analysis.resume(journal, P).result().to_frame()
    assert table["direction"].tolist() == again["direction"].tolist()
    assert (table["direction"] == "up").tolist() == (Z > 0).tolist()
    with pytest.raises(ValueError, match="with signs"):
        st.Analysis.resume(journal, P, expect={})


@pytest.mark.parametrize(
    ("flags", "df"),
    [
        ("--z z", np.inf),
        ("--estimate beta --se se", np.inf),
        ("--estimate beta --se se --df n", 12),
        ("--z z --df 12", 12),
    ],
)
def test_the_command_starts_from_estimates(cli, flags, df):
    se = np.linspace(0.1, 2, 300)
    pd.DataFrame({"z": Z, "beta": Z * se, "se": se, "n": 12}).to_csv("t.csv", index_label="id")
    outcome = cli("run", "t.csv", "--method", "adapt", *flags.split(), "-o", "o.csv")
    table = pd.read_csv("o.csv", index_col="id")
    np.testing.assert_allclose(table["pvalue"], 2 * stats.t.sf(Z.abs(), df), rtol=1e-6)
    assert (table["direction"] == "up").tolist() == (Z > 0).tolist()
    assert "two-sided p-values from" in outcome.said


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--estimate beta --se bad", "row 5, column 'bad': '0.0' is no standard error"),
        ("--estimate beta --se se --covariates se", "cannot also steer"),
        ("--estimate beta --se se --order beta", "cannot also steer"),
        ("--se se", "goes with --estimate"),
        ("--estimate beta", "--estimate with --se"),
    ],
)
def test_the_command_names_what_is_wrong_with_estimates(cli, flags, message):
    se = np.linspace(0.1, 2, 300)
    frame = pd.DataFrame({"beta": Z * se, "se": se, "bad": np.where(np.arange(300) == 3, 0, se)})
    frame.to_csv("t.csv", index_label="id")
    outcome = cli("run", "t.csv", *flags.split())
    assert outcome.status == 2
    assert message in outcome.said
