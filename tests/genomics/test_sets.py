"""Tests of sets of features: self-contained, competitive, and on trees and taxonomies.

In `normal` and `study`, the treated samples are every second column.
"""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from simulated import SETS, normal, study, visits

import structtest as st

TREATED = slice(1, None, 2)


def smyths_prior(variances, df):
    """Return the prior's degrees of freedom and variance, by Smyth (2004), section 6.2."""
    logs = np.log(variances) - special.digamma(df / 2) + np.log(df / 2)
    excess = max(logs.var() - special.polygamma(1, df / 2), 0.25)  # bounded as in DESeq2
    half_df = optimize.brentq(lambda half: special.polygamma(1, half) - excess, 0.01, 1000)
    variance = np.exp(logs.mean() + special.digamma(half_df) - np.log(half_df))
    return 2 * half_df, variance


def moderated_z(values, treated, prior_df, prior_variance):
    """Return each feature's moderated t, of four samples against four, as a normal quantile."""
    is_treated = np.isin(range(8), treated)
    cases = values.loc[:, is_treated]
    controls = values.loc[:, ~is_treated]

    residual_squares = 3 * (cases.var(axis=1) + controls.var(axis=1))
    df = prior_df + 6
    variance = (prior_df * prior_variance + residual_squares) / df
    t = (cases.mean(axis=1) - controls.mean(axis=1)) / np.sqrt(variance / 2)
    return pd.Series(stats.norm.ppf(stats.t.cdf(t, df)), values.index)


def step_down_max_t(scores):
    """Return Westfall and Young's adjusted p-values. Rows are groupings, the real one first."""
    observed = scores[0]

    raw = []
    for score in observed:
        maxima = scores[:, observed <= score].max(axis=1)
        raw.append(np.mean(maxima >= score - 1e-6))

    return [max(np.array(raw)[observed >= score]) for score in observed]


def test_a_tiny_design_equals_the_enumeration_of_every_permutation():
    values, sheet = normal(8, 40)
    values.iloc[:10, TREATED] += 1.5
    values = values.mul(np.tile([1, 2], 20), axis=0)

    real = (1, 3, 5, 7)
    others = [treated for treated in itertools.combinations(range(8), 4) if treated != real]
    prior_df, prior_variance = smyths_prior(values.var(axis=1), df=7)
    sums = []
    squares = []
    for treated in [real, *others]:
        z = moderated_z(values, treated, prior_df, prior_variance)
        sums.append([z[members].sum() for members in SETS.values()])
        squares.append([np.cbrt(np.sum(z[members] ** 2)) for members in SETS.values()])

    # A set scores the larger of two statistics, each standardised over the groupings.
    one_way = np.abs(sums) / np.sqrt(np.mean(np.square(sums), axis=0))
    any_way = stats.zscore(squares)
    expected = step_down_max_t(np.maximum(one_way, any_way))

    result = st.compare_sets(values, sheet, "group", annotations=SETS, transform="none", latent=0)

    np.testing.assert_allclose(result.to_frame()["adjusted"][list(SETS)], expected)
    assert "exact" in result.guarantee


@pytest.mark.parametrize("latent", ["auto", 0])
def test_strong_differences_in_some_sets_do_not_spill_into_the_others(latent):
    # A set is named for its first feature, so those from 40 on are null.
    sets = {first: [f"g{k}" for k in range(first, first + 10)] for first in range(0, 120, 10)}
    options = {"annotations": sets, "alpha": 0.1, "permutations": 39, "latent": latent}

    runs_with_an_error = 0
    for seed in range(30):
        values, sheet = normal(10, 120, seed)
        values.iloc[:40, TREATED] += 4
        discoveries = st.compare_sets(values, sheet, "group", rng=seed, **options).discoveries
        assert len(discoveries) >= 4
        runs_with_an_error += max(discoveries) >= 40

    # At an FWER of 0.1, more would occur at most one time in a hundred.
    assert runs_with_an_error <= stats.binom.isf(0.01, 30, 0.1)


def test_sets_of_counts_say_what_scaling_assumes():
    counts, sheet = study(m=40, signals=4)

    result = st.compare_sets(counts, sheet, "group", annotations=SETS, latent=0)

    assert "exact but for the scaling" in result.guarantee
    assert "typical" in result.guarantee


def test_members_that_move_apart_are_found_and_called_mixed():
    values, sheet = normal(16, 40)
    values.iloc[:4, TREATED] += np.array([[3], [-3], [3], [-3]])

    result = st.compare_sets(values, sheet, "group", annotations=SETS)

    row = result.to_frame().loc["set0"]
    assert result.discoveries == ["set0"]
    assert row["direction"] == "mixed"
    assert row["size"] == 10
    assert 2 <= row["at_least"] <= 4
    assert {"g0", "g1", "g2", "g3"} < set(row["leading"].split(", "))


@pytest.mark.parametrize("method", ["permutation", "meinshausen", "inheritance", "dagger"])
def test_only_the_lowest_rejected_clade_is_outermost(method):
    values, sheet = normal(16, 40)
    values.iloc[:10, TREATED] += 3
    edges = [("root", "a"), ("root", "b")]
    edges += [("a", f"g{k}") for k in range(10)]
    edges += [("b", f"g{k}") for k in range(10, 40)]
    tree = st.Tree.from_edges(edges)

    table = st.compare_sets(values, sheet, "group", tree, method=method).to_frame()

    assert table["status"][["root", "a"]].eq("rejected").all()
    assert table["status"]["b"] != "rejected"
    assert not table["outermost"]["root"]


@pytest.mark.parametrize(("simulate", "basis"), [(study, "approximate"), (normal, "none")])
def test_three_a_side_uses_rotations_and_says_so(simulate, basis):
    values, sheet = simulate(6, 40)

    result = st.compare_sets(values, sheet, "group", annotations=SETS)

    assert "rotations" in result.guarantee
    assert result.claim.basis == basis


def test_bounds_are_rarely_too_high_and_name_unknown_features():
    results = [st.compare(*study(m=60, seed=seed), "group", method="bh") for seed in range(20)]
    signals = results[0].labels[:20]
    nulls = results[0].labels[20:]

    too_high = sum(st.at_least(result, nulls) > 0 for result in results)
    mean_bound = np.mean([st.at_least(result, signals) for result in results])

    # If a bound fails one time in ten, more would occur at most one time in a hundred.
    assert too_high <= stats.binom.isf(0.01, 20, 0.1)
    assert mean_bound > 10
    with pytest.raises(ValueError, match="nobody"):
        st.at_least(results[0], ["nobody"])


def test_in_a_strong_study_only_the_competitive_test_discriminates():
    values, sheet = normal(12, 600)
    effects = np.random.default_rng(1).normal(0, 2, (600, 1))
    effects[:30] += 4
    values.iloc[:, TREATED] += effects
    sets = {first: values.index[first : first + 30] for first in range(0, 600, 30)}

    self_contained = st.compare_sets(values, sheet, "group", annotations=sets)
    competitive = st.compare_sets(values, sheet, "group", annotations=sets, test="competitive")

    assert self_contained.rejected.all()
    assert competitive.discoveries == [0]
    assert competitive.claim.rate == "FDR"


def test_the_competitive_test_allows_for_correlation_within_a_set():
    values, sheet = normal(16, 1000)
    noise_of_sets = np.random.default_rng(1).normal(size=(40, 16))
    values += noise_of_sets.repeat(25, axis=0)
    sets = {first: values.index[first : first + 25] for first in range(0, 1000, 25)}

    result = st.compare_sets(values, sheet, "group", annotations=sets, test="competitive")

    assert stats.kstest(result.pvalues, "uniform").pvalue > 0.01
    assert not result.discoveries


def test_the_short_list_has_the_specific_term_and_not_its_ancestors():
    values, sheet = normal(12, 400)
    values.iloc[:20, TREATED] += 4
    terms = {"leaf": values.index[:20], "parent": values.index[20:30], "far": values.index[50:90]}
    ontology = st.DAG.from_edges([("root", "parent"), ("parent", "leaf"), ("root", "far")])

    result = st.compare_sets(
        values, sheet, "group", ontology, annotations=terms, test="competitive"
    )

    assert {"leaf", "parent"} <= set(result.discoveries)
    assert result.short_list.index.tolist() == ["leaf"]


def test_features_that_rise_together_do_not_make_the_others_seem_to_fall():
    values, sheet = normal(12, 1000)
    values.iloc[:400, TREATED] += 1.2
    sets = {"risen": values.index[:400], "others": values.index[400:]}

    result = st.compare_sets(values, sheet, "group", annotations=sets)

    assert result.discoveries == ["risen"]


@pytest.mark.parametrize("groups", ["ab", "abc"])
def test_the_competitive_z_of_random_sets_of_any_size_is_standard_normal(groups):
    values, sheet = normal(24, 600)
    sheet["group"] = list(groups) * (24 // len(groups))
    rng = np.random.default_rng(0)

    for size in (10, 300):
        sets = {k: rng.choice(values.index, size, replace=False) for k in range(200)}

        result = st.compare_sets(
            values, sheet, "group", annotations=sets, transform="none", test="competitive"
        )

        z = result.to_frame()["competitive"]
        assert abs(z.mean()) < 0.2
        assert z.std() == pytest.approx(1, abs=0.15)


def test_each_contrast_gets_its_own_copy_of_the_tree():
    values, sheet = normal(18, 8)
    sheet["group"] = list("abc") * 6
    values.iloc[:4, 2::3] += 5  # the left clade rises in group c
    tree = st.Tree.from_newick("((g0,g1,g2,g3)left,(g4,g5,g6,g7)right,g9)root;")
    options = {"transform": "none", "contrast": "each", "method": "inheritance", "alpha": 0.001}

    discoveries = st.compare_sets(values, sheet, "group", tree, **options).discoveries

    assert {node for node, _ in discoveries} == {"root", "left", "g0", "g1", "g2", "g3"}
    assert all("c" in contrast for _, contrast in discoveries)


def test_features_outside_the_tree_are_counted():
    values, sheet = normal(12, 7)
    tree = st.Tree.from_newick("((g0,g1),(g2,g3));")

    result = st.compare_sets(values, sheet, "group", tree, unmatched="drop", transform="none")

    assert "In no set, as not in the structure: 3 features." in result.notes


def test_strong_differences_do_not_drag_the_centre_of_the_resamples():
    values, sheet = normal(8, 400)
    values.iloc[:120, TREATED] += 4

    fitted = st.compare(values, sheet, "group", method="bh", transform="centre")._study
    null_z = fitted.permuted_z(0.1).z[1:, fitted.rows >= 120]  # row 0 is the real grouping

    # They are off centre by no more than the standard error of a mean of 280 null z.
    assert np.abs(null_z.mean(axis=1)).mean() < 1 / np.sqrt(280)


def test_a_resample_does_not_take_the_real_differences_for_a_hidden_factor():
    values, sheet = normal(12, 300)
    rng = np.random.default_rng(1)
    loadings = rng.normal(size=300)
    hidden = np.repeat(rng.normal(size=6), 2)  # the same in both groups
    values += np.outer(loadings, hidden)
    values.iloc[:90, TREATED] += 8

    fitted = st.compare(values, sheet, "group", method="bh", transform="none", latent=1)._study
    resampled_column = fitted.plan_resamples(9).columns[0]
    refitted = fitted.model.blind(fitted.changed_by_bh).fit(resampled_column)

    estimated = refitted.regressions.nuisance[:, -1]
    truth = pd.Series(hidden, sheet.index)[fitted.samples]
    assert abs(np.corrcoef(estimated, truth)[0, 1]) > 0.9


def test_the_shift_that_the_mode_takes_off_is_no_noise_to_the_resamples():
    values, sheet = normal(12, 1000)
    values.iloc[:450, TREATED] += 9

    result = st.compare(values, sheet, "group", method="bh", transform="centre", permutations=49)
    fitted = result._study
    null_z = fitted.permuted_z(0.1).z[:, fitted.rows >= 450]

    observed_variance = null_z[0].var()
    resampled_variance = null_z[1:].var(axis=1).mean()
    assert resampled_variance == pytest.approx(observed_variance, rel=0.15)


@pytest.mark.parametrize(("per_arm", "holds"), [(5, False), (6, True)])
def test_sign_flips_of_few_subjects_promise_nothing_for_sets(per_arm, holds):
    subjects = ["bc"] * per_arm + ["a"] * per_arm
    values, sheet = visits(*subjects)
    options = {"subject": "subject", "contrast": "b - a", "permutations": 19, "transform": "none"}

    result = st.compare_sets(values, sheet, "group", annotations={"first": range(9)}, **options)

    assert (result.claim.basis != "none") == holds
    assert ("only 10 subjects" not in result.guarantee) == holds
    assert ("not assured" not in result.describe()) == holds


def nine_taxa():
    """Return counts, their sample sheet, and a taxonomy that lacks the last feature."""
    counts, sheet = study(12, 9)
    lineages = ["k__K; p__A; c__Only"] * 4 + ["k__K; p__B; c__C"] * 2 + ["k__K; p__B"] * 2
    return counts, sheet, pd.Series(lineages, counts.index[:8])


def test_a_taxonomy_gives_each_distinct_taxon_once_with_its_summed_reads():
    counts, sheet, taxonomy = nine_taxa()

    result = st.compare_sets(counts, sheet, "group", taxonomy=taxonomy, permutations=19)

    # Phylum A has the same members as its only class, and so has no row.
    table = result.to_frame()
    sizes = dict(zip(table["name"], table["size"], strict=True))
    assert sizes == {"K": 8, "Only": 4, "B": 4, "C": 2, "unclassified B": 2}
    assert table["log2_ratio"].notna().all()
    assert "class" in set(table["rank"])
    assert "not in the structure: 1 feature" in " ".join(result.notes)


def test_a_taxonomy_given_as_a_tree_must_have_every_feature():
    counts, sheet, taxonomy = nine_taxa()

    with pytest.raises(ValueError, match="values: 1 of 9 rows"):
        st.compare_sets(counts, sheet, "group", st.Tree.from_taxonomy(taxonomy), permutations=19)


def test_named_columns_of_annotations_are_used_and_terms_have_no_summed_reads():
    counts, sheet = study(12, 9)
    pairs = pd.DataFrame({"g": counts.index, "x": "all", "y": list("aaaabbbbb")})

    result = st.compare_sets(
        counts, sheet, "group", annotations=pairs, annotation_columns=["g", "x"], permutations=19
    )

    table = result.to_frame()
    assert table["size"].to_dict() == {"all": 9}
    assert "log2_ratio" not in table


def test_a_guess_at_the_column_of_genes_is_reported():
    counts, sheet = study(12, 9)
    pairs = pd.DataFrame({"y": list("aaaabbbbb"), "g": counts.index})

    result = st.compare_sets(counts, sheet, "group", annotations=pairs, permutations=19)

    assert any("The genes are in 'g'" in guess for guess in result.guesses)


def test_a_feature_at_the_first_node_is_a_member_and_contrasts_are_named():
    values, sheet = normal(12, 3)
    sheet["group"] = list("abc") * 4
    tree = st.Tree.from_parents([3, 3, 3, -1], [*values.index, "top"])

    result = st.compare_sets(values, sheet, "group", tree, contrast="each", permutations=19)

    assert result.to_frame().loc["top", "size"].tolist() == [3, 3]
    assert result.structure.names["top", "b - a"] == "top: b - a"


def test_each_level_gets_its_own_resamples_whatever_was_asked_before():
    # Five pairs have 15 other plain sign flips, which reach a level of 0.1 and not one of 0.05.
    sheet = pd.DataFrame({"group": list("ab") * 5, "person": np.arange(10) // 2})
    values = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 10)))
    options = {"subject": "person", "transform": "none", "permutations": 39}

    fitted = st.compare(values, sheet, "group", **options)._study

    assert len(fitted.permuted_z(0.1).z) == 1 + 15
    assert len(fitted.permuted_z(0.05).z) == 1 + 39
