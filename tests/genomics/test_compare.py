import itertools
from pathlib import Path

import anndata
import biom
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from statsmodels.formula.api import ols

import structtest as st

PLAIN = {"method": "bh", "transform": "none", "latent": 0}


def study(n=12, m=200, signals=20, seed=0, shift=1.2):
    """Counts that are correlated through a hidden factor."""
    rng = np.random.default_rng(seed)
    sheet = pd.DataFrame({"group": ["control", "treated"] * (n // 2)}, [f"s{k}" for k in range(n)])
    logs = rng.normal(4, 1, (m, 1)) + rng.normal(0, 0.3, (m, 1)) * rng.normal(size=n)
    logs[:signals, 1::2] += shift
    counts = rng.poisson(np.exp(rng.normal(logs, 0.3)))
    return pd.DataFrame(counts, [f"g{k}" for k in range(m)], sheet.index), sheet


def normal(n=12, m=60, seed=0):
    counts, sheet = study(n, m)
    return counts * 0 + np.random.default_rng(seed).normal(size=(m, n)), sheet


def test_planted_features_are_found_and_the_claim_is_called_calibrated():
    result = st.compare(*study(), "group")
    assert result.rejected[:20].sum() >= 18 and result.rejected[20:].sum() <= 5
    assert result.claim.basis == "calibrated" and "nominal level" in result.guarantee
    assert result.to_frame()["estimate"][:20].mean() == pytest.approx(1.2 / np.log(2), abs=0.25)


def test_correlated_nulls_rarely_give_a_discovery():
    runs = [
        st.compare(*study(m=80, signals=0, seed=k), "group", permutations=39) for k in range(20)
    ]
    assert sum(run.rejected.any() for run in runs) <= stats.binom.isf(0.01, 20, 0.1)


def test_the_answer_ignores_order_orientation_and_workers():
    counts, sheet = study(m=100, shift=0.6)
    first = st.compare(counts, sheet, "group", permutations=39)
    other = st.compare(counts.iloc[::-1, ::-1].T, sheet, "group", permutations=39, n_jobs=2)
    assert sorted(first.discoveries) == sorted(other.discoveries) != []
    assert first.details["nominal_level"] == pytest.approx(other.details["nominal_level"])


@pytest.mark.parametrize(
    ("formula", "options"),
    [("group", {}), ("group + age", {"adjust": "age"}), ("group + pair", {"subject": "pair"})],
)
def test_estimates_are_those_of_least_squares_even_with_a_gap(formula, options):
    values, sheet = normal()
    sheet = sheet.assign(age=np.arange(12) ** 1.5, pair=[f"p{k // 2}" for k in range(12)])
    values.iloc[0, 3] = np.nan
    table = st.compare(values, sheet, "group", **PLAIN, **options).to_frame()
    for name in ("g0", "g1"):
        fit = ols(f"y ~ {formula}", sheet.assign(y=values.loc[name])).fit()
        assert table.loc[name, "estimate"] == pytest.approx(fit.params["group[T.treated]"])


def test_a_slope_and_three_groups():
    values, sheet = normal()
    sheet = sheet.assign(dose=np.arange(12.0), site=list("abc") * 4)
    values.iloc[0] += 2 * sheet["dose"]
    values.iloc[1] += 9 * (sheet["site"] == "c")
    slope = st.compare(values, sheet, "dose", **PLAIN).to_frame()["estimate"].iloc[0]
    assert slope == pytest.approx(stats.linregress(sheet["dose"], values.iloc[0]).slope)
    assert st.compare(values, sheet, "site", alpha=0.001, **PLAIN).discoveries == ["g1"]


def test_the_fwer_is_offered():
    result = st.compare(*study(shift=2), "group", control="fwer", alpha=0.05)
    assert result.claim.rate == "FWER" and result.rejected[:20].sum() >= 15
    assert not result.rejected[20:].any()


def test_abundant_features_that_change_do_not_drag_the_rest():
    counts, sheet = study(signals=0)
    counts.iloc[:3] *= np.tile([50, 400], 6)
    result = st.compare(counts, sheet, "group", method="bh")
    assert result.rejected[:3].all() and result.rejected[3:].sum() <= 2


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda sheet: sheet.assign(batch=sheet["group"] + "!"), {"adjust": "batch"}, "batch"),
        (lambda sheet: sheet.assign(group="one"), {}, "group"),
        (lambda sheet: sheet.iloc[:2], {}, "sample"),
        (lambda sheet: sheet, {"reference": "placebo"}, "placebo"),
        (lambda sheet: sheet, {"alpha": 0.001}, "permutations"),
    ],
)
def test_a_design_that_cannot_be_served_is_refused_with_the_reason(change, options, cause):
    counts, sheet = study()
    with pytest.raises(ValueError, match=cause):
        st.compare(counts, change(sheet), "group", **options)


def test_the_pvalues_are_limmas(data):
    values = st.read_values(data / "expression" / "golub_values.csv.gz")
    sheet = st.read_samples(next(data.glob("expression/golub_samples.*")))
    limma = pd.read_csv(data / "expression" / "golub_limma.csv.gz", index_col=0)
    result = st.compare(values, sheet, "group", **PLAIN)
    np.testing.assert_allclose(result.pvalues, limma.filter(regex="(?i)^p.?value").iloc[:, 0], 0.01)


def as_biom(counts):
    table = biom.Table(counts.to_numpy(), list(counts.index), list(counts.columns))
    Path("v.biom").write_text(table.to_json("a test"))
    return "v.biom"


def as_h5ad(counts):
    anndata.AnnData(counts.T.astype(float)).write_h5ad("v.h5ad")
    return "v.h5ad"


def as_text(text):
    Path("v.txt").write_text(text)
    return "v.txt"


def feature_counts(counts):
    about = pd.DataFrame(
        {"Chr": "1", "Start": 5, "End": 90, "Strand": "+", "Length": 86}, counts.index
    )
    table = about.join(counts.rename(columns="bam/{}.sorted.bam".format))
    return as_text("# Program:featureCounts\n" + table.to_csv(sep="\t", index_label="Geneid"))


def with_tallies(counts):
    return as_text(pd.concat([counts, counts.sum().to_frame("__no_feature").T]).to_csv(sep="\t"))


@pytest.mark.parametrize(
    "write",
    [as_biom, as_h5ad, feature_counts, with_tallies, lambda x: as_text(x.T.to_csv(sep=";"))],
)
def test_files_of_counts_give_the_answer_of_the_plain_table(cli, write):
    counts, sheet = study(m=40, signals=5)
    sheet.iloc[::-1].to_csv("s.csv", index_label="sample")
    arguments = ["--samples", "s.csv", "--group", "group", "--method", "bh", "-o", "o.csv"]
    assert cli("compare", write(counts), *arguments).status == 0
    expected = st.compare(counts, sheet, "group", method="bh").pvalues
    np.testing.assert_allclose(pd.read_csv("o.csv")["pvalue"].dropna(), expected)


def test_anndata_brings_its_own_sheet():
    counts, sheet = study(m=40)
    result = st.compare(anndata.AnnData(counts.T * 1.0, sheet), None, "group", method="bh")
    np.testing.assert_allclose(
        result.pvalues, st.compare(counts, sheet, "group", method="bh").pvalues
    )


SETS = {f"set{k}": [f"g{j}" for j in range(5 * k, 5 * k + 10)] for k in range(7)}


def smyths_prior(variances, df):
    """Its degrees of freedom and its variance, by the moments of Smyth (2004), section 6.2."""
    logs = np.log(variances) - special.digamma(df / 2) + np.log(df / 2)
    excess = logs.var() - special.polygamma(1, df / 2)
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


def test_the_scale_of_the_permuted_statistics_ignores_the_order_of_the_samples():
    values, sheet = normal(40, 300)
    rng = np.random.default_rng(1)
    values += rng.normal(size=(300, 12)) @ rng.standard_t(2, size=(12, 40)) / 2
    prepared = st.compare(values, sheet, "group", method="bh").details["study"].study
    x, groups = prepared.values.copy(), prepared.model.design.groups
    spreads = []
    for _ in range(8):
        x[:, groups == 0] = rng.permutation(x[:, groups == 0], axis=1)
        spreads.append(prepared.model.blind_z(x, x).std())
    np.testing.assert_allclose(spreads, spreads[0], rtol=0.005)


def test_sets_of_counts_say_what_scaling_assumes():
    result = st.compare_sets(*study(m=40, signals=4), "group", annotations=SETS, latent=0)
    assert "exact but for the scaling" in result.guarantee and "bulk" in result.guarantee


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
    result = st.compare_sets(*normal(6, 40), "group", annotations=SETS)
    assert "rotations" in result.guarantee and result.claim.basis == "approximate"


def test_bounds_are_rarely_too_high_and_name_unknown_features():
    results = [st.compare(*study(m=60, seed=k), "group", method="bh") for k in range(20)]
    nulls, signals = (results[0].labels[x] for x in (slice(20, None), slice(20)))
    assert sum(st.at_least(x, nulls) > 0 for x in results) <= stats.binom.isf(0.01, 20, 0.1)
    assert np.mean([st.at_least(x, signals) for x in results]) > 10
    with pytest.raises(ValueError, match="nobody"):
        st.at_least(results[0], ["nobody"])


def along_a_factor(distance):
    """A third of the features follow one hidden factor, on which the groups lie apart."""
    values, sheet = normal(n=60, m=300)
    factor = np.random.default_rng(1).normal(size=30).repeat(2) + distance * np.tile([0, 1], 30)
    values.iloc[:100] += np.linspace(0.4, 0.8, 100)[:, None] * factor
    return values, sheet


def test_a_real_difference_along_a_hidden_factor_is_kept_and_said():
    values, sheet = along_a_factor(1.5)
    plain = stats.ttest_ind(values.iloc[:, ::2], values.iloc[:, 1::2], axis=1).pvalue
    result = st.compare(values, sheet, "group", method="bh")
    assert result.rejected[:100].sum() >= 0.95 * st.bh(plain).rejected[:100].sum() > 60
    assert "latent=1" in str(result)
    assert st.compare(values, sheet, "group", method="bh", latent=1).rejected.sum() < 20


def test_a_chance_difference_along_a_hidden_factor_is_removed():
    result = st.compare(*along_a_factor(0.4), "group", method="bh")
    assert "1 hidden factor removed." in result.notes and result.rejected.sum() <= 2


@pytest.mark.parametrize("mark", ".,")
def test_counts_with_thousands_separators(tmp_path, mark):
    counts = pd.DataFrame({"a": [7, 1250, 0], "b": [12, 980, 31000]}, ["x", "y", "z"])
    counts.map(lambda n: f"{n:,}".replace(",", mark)).to_csv(tmp_path / "v.csv", sep=";")
    np.testing.assert_array_equal(st.read_values(tmp_path / "v.csv"), counts)
    (counts / 8).to_csv(tmp_path / "v.csv", sep=";")
    np.testing.assert_array_equal(st.read_values(tmp_path / "v.csv"), counts / 8)


@pytest.mark.parametrize("ids", [True, False])
def test_a_first_column_that_is_a_sample_is_not_taken_for_ids(tmp_path, ids):
    counts, sheet = study(m=30)
    (counts.assign(gene=counts.index) if ids else counts).to_csv(tmp_path / "v.csv", index=False)
    read = st.read_values(tmp_path / "v.csv", sheet)
    np.testing.assert_array_equal(read[counts.columns], counts)
    assert read.index[0] == ("g0" if ids else "row 1")


def test_empty_input_is_named():
    counts, sheet = study(m=30)
    with pytest.raises(ValueError, match="values has no rows"):
        st.compare(counts[:0], sheet, "group")
    with pytest.raises(ValueError, match="all the samples have no 'group'"):
        st.compare(counts, sheet.assign(group=None), "group")
