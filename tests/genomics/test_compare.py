"""`compare` from end to end: what it finds, what it refuses, and what it says that it did.

In `normal` and `study`, the treated samples are every second column. In `study`, the first
20 features differ.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from simulated import PLAIN, normal, said, study
from statsmodels.formula.api import ols

import structtest as st


def test_planted_features_are_found_and_the_claim_is_called_calibrated():
    counts, sheet = study()
    planted_log2_ratio = 1.2 / np.log(2)  # `study` shifts the natural logarithm by 1.2

    result = st.compare(counts, sheet, "group")

    assert result.rejected[:20].sum() >= 18
    assert result.rejected[20:].sum() <= 5
    assert result.to_frame()["estimate"][:20].mean() == pytest.approx(planted_log2_ratio, abs=0.25)
    assert result.claim.basis == "calibrated"
    assert "not proved" in result.guarantee


def test_the_answer_ignores_order_orientation_and_workers():
    counts, sheet = study(m=100, shift=0.6)
    reversed_and_transposed = counts.iloc[::-1, ::-1].T

    plain = st.compare(counts, sheet, "group", permutations=39)
    rearranged = st.compare(reversed_and_transposed, sheet, "group", permutations=39, n_jobs=2)

    assert plain.discoveries
    assert sorted(plain.discoveries) == sorted(rearranged.discoveries)
    assert plain.details["nominal_level"] == pytest.approx(rearranged.details["nominal_level"])


@pytest.mark.parametrize(
    ("formula", "options"),
    [("group", {}), ("group + age", {"adjust": "age"}), ("group + pair", {"subject": "pair"})],
)
def test_estimates_are_those_of_least_squares_even_with_a_gap(formula, options):
    values, sheet = normal()
    sheet["age"] = np.arange(12) ** 1.5
    sheet["pair"] = [f"p{k // 2}" for k in range(12)]
    values.iloc[0, 3] = np.nan

    table = st.compare(values, sheet, "group", **PLAIN, **options).to_frame()

    for feature in ("g0", "g1"):  # with the gap, and without
        expected = ols(f"y ~ {formula}", sheet.assign(y=values.loc[feature])).fit()
        assert table.loc[feature, "estimate"] == pytest.approx(expected.params["group[T.treated]"])


def doses_and_sites():
    """Return values in which g0 rises with the dose and g1 is high at site c, and their sheet."""
    values, sheet = normal()
    sheet["dose"] = np.arange(12.0)
    sheet["site"] = list("abc") * 4
    values.iloc[0] += 2 * sheet["dose"]
    values.iloc[1] += 9 * (sheet["site"] == "c")
    return values, sheet


def test_a_numeric_column_gives_the_slope_of_least_squares():
    values, sheet = doses_and_sites()
    expected = stats.linregress(sheet["dose"], values.iloc[0])

    table = st.compare(values, sheet, "dose", **PLAIN).to_frame()

    assert table["estimate"].iloc[0] == pytest.approx(expected.slope)


def test_a_difference_among_three_groups_is_found():
    values, sheet = doses_and_sites()

    result = st.compare(values, sheet, "site", alpha=0.001, **PLAIN)

    assert result.discoveries == ["g1"]


def test_the_fwer_is_offered():
    counts, sheet = study(shift=2)

    result = st.compare(counts, sheet, "group", control="fwer", alpha=0.05)

    assert result.claim.rate == "FWER"
    assert result.rejected[:20].sum() >= 15
    assert not result.rejected[20:].any()


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda sheet: sheet.assign(batch=sheet["group"] + "!"), {"adjust": "batch"}, "batch"),
        (lambda sheet: sheet.assign(group="one"), {}, "group"),
        (lambda sheet: sheet.iloc[:2], {}, "sample"),
        (lambda sheet: sheet, {"reference": "placebo"}, "placebo"),
        (lambda sheet: sheet, {"alpha": 0.001, "method": "star"}, "permutations"),
    ],
)
def test_a_design_that_cannot_be_served_is_refused_with_the_reason(change, options, cause):
    counts, sheet = study()

    with pytest.raises(ValueError, match=cause):
        st.compare(counts, change(sheet), "group", **options)


def test_empty_input_is_named():
    counts, sheet = study(m=30)

    with pytest.raises(ValueError, match="values has no rows"):
        st.compare(counts[:0], sheet, "group")
    with pytest.raises(ValueError, match="all the samples have no 'group'"):
        st.compare(counts, sheet.assign(group=None), "group")


def test_a_real_difference_along_a_hidden_factor_is_kept_unless_asked():
    # A third of the features follow one hidden factor, on which the groups lie 1.5 apart.
    values, sheet = normal(n=60, m=300)
    factor = np.random.default_rng(1).normal(size=30).repeat(2) + 1.5 * np.tile([0, 1], 30)
    loadings = np.linspace(0.4, 0.8, 100)
    values.iloc[:100] += np.outer(loadings, factor)

    t_tests = stats.ttest_ind(values.iloc[:, ::2], values.iloc[:, 1::2], axis=1)
    found_by_t_tests = st.bh(t_tests.pvalue).rejected[:100].sum()

    kept = st.compare(values, sheet, "group", method="bh")
    removed = st.compare(values, sheet, "group", method="bh", latent="remove")

    assert kept.latent == 0
    assert kept.rejected[:100].sum() >= 0.95 * found_by_t_tests > 60
    assert removed.latent == 1
    assert removed.rejected.sum() < 20
    assert "not along the hidden factors" in removed.guarantee


def test_a_strong_factor_is_traced_to_its_column():
    values, sheet = normal(24, 100)
    sheet["run"] = np.repeat(["may", "june"], 12)
    sheet["sex"] = list("ffmm") * 6
    values += np.outer(np.linspace(-3, 3, 100), sheet["run"] == "may")

    unadjusted = st.compare(values, sheet, "group", method="bh")
    adjusted = st.compare(values, sheet, "group", method="bh", adjust="run")

    assert "It follows 'run'" in said(unadjusted)
    assert "together" not in said(adjusted)


def one_clade_rises(shift):
    """Return values, their sheet, and a tree of ten clades of 20 features. The first one rises."""
    values, sheet = normal(20, 200, seed=2)
    values.iloc[:20, 1::2] += shift
    clades = [("root", f"c{k}") for k in range(10)]
    tips = [(f"c{k // 20}", f"g{k}") for k in range(200)]
    return values, sheet, st.Tree.from_edges(clades + tips)


def test_a_tree_finds_a_clade_that_bh_misses_whatever_the_seed():
    values, sheet, tree = one_clade_rises(shift=1)

    result = st.compare(values, sheet, "group", tree, rng=0)
    reseeded = st.compare(values, sheet, "group", tree, rng=1)

    found_by_bh = st.bh(result.pvalues).rejected[:20].sum()
    assert result.rejected[:20].sum() >= found_by_bh + 6
    assert result.rejected[20:].sum() <= 3
    assert result.clades["name"].tolist() == ["c0"]
    assert (result.rejected != reseeded.rejected).sum() <= 1


def test_no_feature_rides_on_its_clade_alone():
    values, sheet, tree = one_clade_rises(shift=3)
    values.iloc[0] = np.tile([1.0, 1.1, -1, -0.9], 5)  # the groups differ by only 0.1

    result = st.compare(values, sheet, "group", tree)

    assert result.rejected[1:20].all()
    assert result.adjusted[0] >= result.pvalues[0] > 0.5


@pytest.mark.parametrize("method", ["star", "adapt"])
def test_a_masking_engine_is_calibrated_too(method):
    values, sheet, tree = one_clade_rises(shift=3)

    result = st.compare(values, sheet, "group", tree, method=method, permutations=29, alpha=0.2)

    assert result.claim.basis == "calibrated"
    assert result.gate == pytest.approx(1 / 30)  # the least p-value that 29 permutations allow
    assert result.rejected[:20].sum() >= 18
    assert result.rejected[20:].sum() <= 10


@pytest.mark.parametrize("control", ["fdr", "fwer"])
def test_one_run_serves_every_level(control):
    counts, sheet = study(shift=0.5, shared=0.1, seed=1)

    results = {
        alpha: st.compare(counts, sheet, "group", alpha=alpha, control=control)
        for alpha in (0.01, 0.1, 0.25)
    }

    for alpha, result in results.items():
        np.testing.assert_array_equal(result.rejected, results[0.1].adjusted <= alpha)
    assert results[0.25].rejected.sum() > results[0.01].rejected.sum()


def test_the_methods_paragraph_names_every_step_and_agrees_with_the_notes():
    counts, sheet = study()
    with_zeros = counts.mask(counts < 30, 0)
    expected_phrases = [
        "seen in fewer than 3",
        "size factors",
        "(clr)",
        "Smyth 2004",
        "HC2",
        "Storey 2002",
        "199 permutations",
        "seed 7",
        st.__version__,
    ]

    result = st.compare(with_zeros, sheet, "group", transform="clr", rng=7)

    paragraph = result.describe()
    for phrase in expected_phrases:
        assert phrase in paragraph
    assert "million" not in paragraph
    assert "199 permutations" in said(result)


def test_the_seed_of_a_generator_repeats_the_analysis():
    values, sheet, tree = one_clade_rises(shift=1)
    first = st.compare(values, sheet, "group", tree, rng=np.random.default_rng(3))
    _, _, after_seed = first.describe().partition("seed ")
    printed_seed, _, _ = after_seed.partition(")")

    repeated = st.compare(values, sheet, "group", tree, rng=int(printed_seed))

    np.testing.assert_array_equal(first.adjusted, repeated.adjusted)


def test_a_taxonomy_names_the_features_and_does_not_select_them():
    values, sheet, tree = one_clade_rises(shift=1)

    named = st.compare(values, sheet, "group", taxonomy=tree)
    plain = st.compare(values, sheet, "group", taxonomy=None)

    np.testing.assert_array_equal(named.adjusted, plain.adjusted)


def test_a_covariate_that_is_given_guides_the_list():
    values, sheet, _ = one_clade_rises(shift=1)
    covariates = pd.DataFrame({"expected": np.arange(200) < 25}, index=values.index)

    guided = st.compare(values, sheet, "group", covariates=covariates)
    plain = st.compare(values, sheet, "group", covariates=None)

    assert guided.rejected[:20].sum() > plain.rejected[:20].sum()
