import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from simulated import SETS, normal, study, visits

import structtest as st


def smyths_prior(variances, df):
    """Its degrees of freedom and its variance, by the moments of Smyth (2004), section 6.2."""
    logs = np.log(variances) - special.digamma(df / 2) + np.log(df / 2)
    excess = max(logs.var() - special.polygamma(1, df / 2), 0.25)  # bounded as in DESeq2
    half = optimize.brentq(lambda x: special.polygamma(1, x) - excess, 0.01, 1000)
    return 2 * half, np.exp(logs.mean() + special.digamma(half) - np.log(half))


def test_a_tiny_design_equals_the_enumeration_of_every_permutation():
    values, sheet = normal(8, 40)
    values.iloc[:10, 1::2] += 1.5
    values = values.mul(np.tile([1, 2], 20), axis=0)
    options, rows = {"transform": "none", "latent": 0}, []
    prior_df, prior = smyths_prior(values.var(axis=1), 7)
    for treated in [
        (1, 3, 5, 7),
        *(x for x in itertools.combinations(range(8), 4) if x != (1, 3, 5, 7)),
    ]:
        one, other = (values.loc[:, np.isin(range(8), treated) == x] for x in (True, False))
        squares = 3 * (one.var(axis=1) + other.var(axis=1))
        variance = (prior_df * prior + squares) / (prior_df + 6)
        t = (one.mean(axis=1) - other.mean(axis=1)) / np.sqrt(variance / 2)
        z = pd.Series(stats.norm.ppf(stats.t.cdf(t, prior_df + 6)), values.index)
        rows.append([[z[x].sum(), np.cbrt(np.sum(z[x] ** 2))] for x in SETS.values()])
    sums, squares = np.transpose(rows, (2, 0, 1))
    scores = np.maximum(np.abs(sums) / np.sqrt(np.mean(sums**2, axis=0)), stats.zscore(squares))
    raw = [np.mean(scores[:, scores[0] <= x].max(axis=1) >= x - 1e-6) for x in scores[0]]
    expected = [max(np.array(raw)[scores[0] >= x]) for x in scores[0]]
    result = st.compare_sets(values, sheet, "group", annotations=SETS, **options)
    np.testing.assert_allclose(result.to_frame()["adjusted"][list(SETS)], expected)
    assert "exact" in result.guarantee


@pytest.mark.parametrize("latent", ["auto", 0])
def test_strong_differences_in_some_sets_do_not_spill_into_the_others(latent):
    sets, errors = {k: [f"g{j}" for j in range(k, k + 10)] for k in range(0, 120, 10)}, 0
    for seed in range(30):
        values, sheet = normal(10, 120, seed)
        values.iloc[:40, 1::2] += 4
        options = {"alpha": 0.1, "permutations": 39, "latent": latent, "rng": seed}
        found = st.compare_sets(values, sheet, "group", annotations=sets, **options).discoveries
        assert len(found) >= 4
        errors += max(found) >= 40
    assert errors <= stats.binom.isf(0.01, 30, 0.1)


def test_sets_of_counts_say_what_scaling_assumes():
    result = st.compare_sets(*study(m=40, signals=4), "group", annotations=SETS, latent=0)
    assert "exact but for the scaling" in result.guarantee and "typical" in result.guarantee


def test_members_that_move_apart_are_found_and_called_mixed():
    values, sheet = normal(16, 40)
    values.iloc[:4, 1::2] += np.array([[3], [-3], [3], [-3]])
    result = st.compare_sets(values, sheet, "group", annotations=SETS)
    row = result.to_frame().loc["set0"]
    assert (result.discoveries, row["direction"], row["size"]) == (["set0"], "mixed", 10)
    assert 2 <= row["at_least"] <= 4
    assert {"g0", "g1", "g2", "g3"} < set(row["leading"].split(", "))


@pytest.mark.parametrize("method", ["permutation", "meinshausen", "inheritance", "dagger"])
def test_only_the_lowest_rejected_clade_is_outermost(method):
    values, sheet = normal(16, 40)
    values.iloc[:10, 1::2] += 3
    edges = [("root", "a"), ("root", "b"), *(("ab"[k >= 10], f"g{k}") for k in range(40))]
    tree = st.Tree.from_edges(edges)
    table = st.compare_sets(values, sheet, "group", tree, method=method).to_frame()
    assert (
        table["status"][["root", "a"]].eq("rejected").all() and table["status"]["b"] != "rejected"
    )
    assert not table["outermost"]["root"]


def test_three_a_side_uses_rotations_and_says_so():
    counts, arrays = (
        st.compare_sets(*x(6, 40), "group", annotations=SETS) for x in (study, normal)
    )
    assert "rotations" in counts.guarantee and "rotations" in arrays.guarantee
    assert (counts.claim.basis, arrays.claim.basis) == ("approximate", "none")


def test_bounds_are_rarely_too_high_and_name_unknown_features():
    results = [st.compare(*study(m=60, seed=k), "group", method="bh") for k in range(20)]
    nulls, signals = (results[0].labels[x] for x in (slice(20, None), slice(20)))
    assert sum(st.at_least(x, nulls) > 0 for x in results) <= stats.binom.isf(0.01, 20, 0.1)
    assert np.mean([st.at_least(x, signals) for x in results]) > 10
    with pytest.raises(ValueError, match="nobody"):
        st.at_least(results[0], ["nobody"])


def test_in_a_strong_study_only_the_competitive_test_discriminates():
    values, sheet = normal(12, 600)
    rng = np.random.default_rng(1)
    values.iloc[:, 1::2] += rng.normal(0, 2, (600, 1)) + 4 * (np.arange(600) < 30)[:, None]
    sets = {k: values.index[k : k + 30] for k in range(0, 600, 30)}
    assert st.compare_sets(values, sheet, "group", annotations=sets).rejected.all()
    result = st.compare_sets(values, sheet, "group", annotations=sets, test="competitive")
    assert (result.discoveries, result.claim.rate) == ([0], "FDR")


def test_the_competitive_test_allows_for_correlation_within_a_set():
    values, sheet = normal(16, 1000)
    values += np.random.default_rng(1).normal(size=(40, 16)).repeat(25, axis=0)
    sets = {k: values.index[k : k + 25] for k in range(0, 1000, 25)}
    result = st.compare_sets(values, sheet, "group", annotations=sets, test="competitive")
    assert stats.kstest(result.pvalues, "uniform").pvalue > 0.01 and not result.discoveries


def test_the_short_list_has_the_specific_term_and_not_its_ancestors():
    values, sheet = normal(12, 400)
    values.iloc[:20, 1::2] += 4
    terms = {"leaf": values.index[:20], "parent": values.index[20:30], "far": values.index[50:90]}
    ontology = st.DAG.from_edges([("root", "parent"), ("parent", "leaf"), ("root", "far")])
    result = st.compare_sets(
        values, sheet, "group", ontology, annotations=terms, test="competitive"
    )
    assert {"leaf", "parent"} <= set(result.discoveries)
    assert result.short_list.index.tolist() == ["leaf"]


def test_features_that_rise_together_do_not_make_the_others_seem_to_fall():
    values, sheet = normal(12, 1000)
    values.iloc[:400, 1::2] += 1.2
    sets = {"risen": values.index[:400], "others": values.index[400:]}
    assert st.compare_sets(values, sheet, "group", annotations=sets).discoveries == ["risen"]


@pytest.mark.parametrize("groups", ["ab", "abc"])
def test_the_competitive_z_of_random_sets_of_any_size_is_standard_normal(groups):
    values, sheet = normal(24, 600)
    sheet["group"], rng = list(groups) * (24 // len(groups)), np.random.default_rng(0)
    for size in (10, 300):
        sets = {k: rng.choice(values.index, size, replace=False) for k in range(200)}
        options = {"annotations": sets, "transform": "none", "test": "competitive"}
        z = st.compare_sets(values, sheet, "group", **options).to_frame()["competitive"]
        assert abs(z.mean()) < 0.2 and z.std() == pytest.approx(1, abs=0.15)


def test_each_contrast_gets_its_own_copy_of_the_tree():
    values, sheet = normal(18, 8)
    sheet["group"] = list("abc") * 6
    values.iloc[:4, 2::3] += 5
    tree = st.Tree.from_newick("((g0,g1,g2,g3)left,(g4,g5,g6,g7)right,g9)root;")
    options = {"transform": "none", "contrast": "each", "method": "inheritance", "alpha": 0.001}
    found = st.compare_sets(values, sheet, "group", tree, **options).discoveries
    assert {x for x, _ in found} == {"root", "left", "g0", "g1", "g2", "g3"}
    assert all("c" in x for _, x in found)


def test_features_outside_the_tree_are_counted():
    tree, options = st.Tree.from_newick("((g0,g1),(g2,g3));"), {"transform": "none"}
    result = st.compare_sets(*normal(12, 7), "group", tree, unmatched="drop", **options)
    assert "In no set, as not in the structure: 3 features." in result.notes


def test_strong_differences_do_not_drag_the_centre_of_the_resamples():
    """Their null z are then off centre no more than the mean of so many is by chance."""
    values, sheet = normal(8, 400)
    values.iloc[:120, 1::2] += 4
    own = st.compare(values, sheet, "group", method="bh", transform="centre")._study
    nulls = own.permuted_z(0.1).z[1:, own.rows >= 120]
    assert np.abs(nulls.mean(axis=1)).mean() < 1 / np.sqrt(280)


def test_a_resample_does_not_take_the_real_differences_for_a_hidden_factor():
    values, sheet = normal(12, 300)
    rng = np.random.default_rng(1)
    values += np.outer(rng.normal(size=300), hidden := np.repeat(rng.normal(size=6), 2))
    values.iloc[:90, 1::2] += 8
    own = st.compare(values, sheet, "group", method="bh", transform="none", latent=1)._study
    hidden, other = pd.Series(hidden, sheet.index)[own.samples], own.plan_resamples(9).columns[0]
    factor = own.model.blind(own.changed_by_bh).fit(other).regressions.nuisance[:, -1]
    assert abs(np.corrcoef(factor, hidden)[0, 1]) > 0.9


def test_the_shift_that_the_mode_takes_off_is_no_noise_to_the_resamples():
    values, sheet = normal(12, 1000)
    values.iloc[:450, 1::2] += 9
    own = st.compare(values, sheet, "group", method="bh", transform="centre", permutations=49)
    z = own._study.permuted_z(0.1).z[:, own._study.rows >= 450]
    assert z[1:].var(axis=1).mean() == pytest.approx(z[0].var(), rel=0.15)


@pytest.mark.parametrize(("each", "holds"), [(5, False), (6, True)])
def test_sign_flips_of_few_subjects_promise_nothing_for_sets(each, holds):
    values, sheet = visits(*["bc"] * each, *["a"] * each)
    options = {"subject": "subject", "contrast": "b - a", "permutations": 19, "transform": "none"}
    sets = st.compare_sets(values, sheet, "group", annotations={"first": range(9)}, **options)
    assert ("only 10 subjects" in sets.guarantee) != holds == (sets.claim.basis != "none")
    assert ("not assured" in sets.describe()) != holds


def test_a_taxonomy_gives_each_distinct_taxon_once_with_its_summed_reads():
    counts, sheet = study(12, 9)
    lineages = ["k__K; p__A; c__Only"] * 4 + ["k__K; p__B; c__C"] * 2 + ["k__K; p__B"] * 2
    taxonomy, options = pd.Series(lineages, counts.index[:8]), {"permutations": 19}
    sets = st.compare_sets(counts, sheet, "group", taxonomy=taxonomy, **options)
    table = sets.to_frame()
    sizes = {"K": 8, "Only": 4, "B": 4, "C": 2, "unclassified B": 2}
    assert dict(zip(table["name"], table["size"], strict=True)) == sizes
    assert table["log2_ratio"].notna().all() and "class" in set(table["rank"])
    assert "not in the structure: 1 feature" in " ".join(sets.notes)
    with pytest.raises(ValueError, match="values: 1 of 9 rows"):
        st.compare_sets(counts, sheet, "group", st.Tree.from_taxonomy(taxonomy), **options)


def test_named_columns_of_annotations_are_used_and_terms_have_no_summed_reads():
    counts, sheet = study(12, 9)
    pairs = pd.DataFrame({"g": counts.index, "x": "all", "y": [*"aaaabbbbb"]})
    options = {"annotations": pairs, "permutations": 19}
    named = st.compare_sets(counts, sheet, "group", annotation_columns=["g", "x"], **options)
    assert named.to_frame()["size"].to_dict() == {"all": 9} and "log2_ratio" not in named.to_frame()
    guessed = st.compare_sets(
        counts, sheet, "group", **options | {"annotations": pairs[["y", "g"]]}
    )
    assert any("The genes are in 'g'" in x for x in guessed.guesses)


def test_a_feature_at_the_first_node_is_a_member_and_contrasts_are_named():
    values, sheet = normal(12, 3)
    sheet["group"], tree = [*"abc"] * 4, st.Tree.from_parents([3, 3, 3, -1], [*values.index, "top"])
    sets = st.compare_sets(values, sheet, "group", tree, contrast="each", permutations=19)
    assert sets.to_frame().loc["top", "size"].tolist() == [3, 3]
    assert sets.structure.names["top", "b - a"] == "top: b - a"


def test_each_level_gets_its_own_resamples_whatever_was_asked_before():
    # Five pairs have 15 other plain sign flips, which reach a level of 0.1 and not one of 0.05.
    sheet = pd.DataFrame({"group": list("ab") * 5, "person": np.arange(10) // 2})
    values = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 10)))
    options = {"subject": "person", "transform": "none", "permutations": 39}
    tested = st.compare(values, sheet, "group", **options)._study

    assert len(tested.permuted_z(0.1).z) == 1 + 15
    assert len(tested.permuted_z(0.05).z) == 1 + 39
