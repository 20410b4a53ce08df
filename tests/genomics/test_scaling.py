"""What kind the values are, and what is taken to stay put."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from simulated import normal, said, study

import structtest as st
from structtest.genomics.depth import thinned_logs


def table(values, sheet, **options):
    return st.compare(values, sheet, "group", method="bh", **options).to_frame()


def test_a_thinned_logarithm_is_its_mean_over_the_binomial():
    counts = np.array([[0.0], [1], [7], [400]])
    expected = [stats.binom.expect(lambda x: np.log2(x + 0.5), (int(n), 0.3)) for (n,) in counts]
    found = thinned_logs(counts, np.array([0.3]), np.array([0.5]))
    np.testing.assert_allclose(found[:, 0], expected, atol=1e-5)


@pytest.mark.parametrize("transform", ["clr", "logcpm"])
def test_a_deeper_group_gives_no_discoveries_among_rare_features(transform):
    _, sheet = study(n=80)
    rates = np.outer(np.geomspace(0.03, 30, 200), np.tile([1, 10], 40))
    counts = normal(80, 200)[0] * 0 + np.random.default_rng(0).poisson(rates)
    result = st.compare(counts, sheet, "group", method="bh", transform=transform)
    assert result.rejected.sum() <= 2 and "Depth differed" in said(result)


@pytest.mark.parametrize("transform", ["clr", "logcpm"])
def test_abundant_features_that_change_do_not_drag_the_rest(transform):
    counts, sheet = study(signals=0)
    counts.iloc[:3] *= np.tile([50, 400], 6)
    found = table(counts, sheet, transform=transform)["status"] == "rejected"
    assert found[:3].all() and found[3:].sum() <= 2


def test_a_third_of_the_features_rising_does_not_lower_the_rest():
    estimates = table(*study(n=20, m=300, signals=100), transform="clr")["estimate"]
    assert estimates[100:].mean() == pytest.approx(0, abs=0.06)


@pytest.mark.parametrize("whole", [1, 100])
def test_shares_are_shares_whatever_is_left_unclassified(whole):
    counts, sheet = study(shift=np.log(8), signals=5)
    shares = whole * counts / counts.sum() * np.linspace(0.7, 1, 12)
    assert table(shares, sheet)["estimate"][:5].mean() == pytest.approx(3, abs=0.3)


def test_a_nearly_empty_library_is_named_unless_the_amounts_are_absolute(recwarn):
    counts, sheet = study()
    counts["s2"] //= 200
    counts["s3"] //= 10
    table(counts, sheet, scale="none")
    assert not recwarn
    with pytest.warns(st.AssumptionWarning, match="samples 's2' have under 2% of the median"):
        table(counts, sheet)


def test_one_blank_count_is_named_and_changes_nothing_else():
    counts, sheet = study()
    counts = (counts // 30).astype(float)
    clean = table(counts, sheet)
    counts.iloc[50, 2] = np.nan
    with pytest.warns(st.AssumptionWarning, match="g50 in s2"):
        assert (table(counts, sheet)["status"] != clean["status"]).sum() <= 2


def test_absolute_amounts_keep_their_load():
    counts, sheet = study(signals=0)
    sheet["load"] = np.tile([4e6, 1e6], 6)
    amounts = counts / counts.sum() * sheet["load"]
    for values, scale in ((counts, "load"), (amounts, "none")):
        assert table(values, sheet, scale=scale)["estimate"].median() == pytest.approx(-2, abs=0.15)
    assert "totals differ 4-fold" in said(st.compare(amounts, sheet, "group", method="bh"))


def test_named_features_stay_put_though_all_others_rise():
    counts, sheet = study(signals=190, shift=np.log(2))
    estimates = table(counts, sheet, scale=list(counts.index[190:]))["estimate"]
    assert estimates[:190].median() == pytest.approx(1, abs=0.2)
    with pytest.raises(ValueError, match="'g999' is none"):
        table(counts, sheet, scale=["g1", "g999"])


def test_logarithms_are_centred_unless_told_otherwise():
    values, sheet = normal(m=200)
    values = values / 10 + np.linspace(18, 28, 200)[:, None] + np.tile([0, 0.4], 6)
    assert table(values, sheet)["status"].eq("rejected").sum() <= 2
    assert table(values, sheet, transform="none")["status"].eq("rejected").all()


def test_a_doubtful_kind_names_the_flag():
    counts, sheet = study()
    with pytest.warns(st.AssumptionWarning, match="in doubt.*transform='log'"):
        table(counts + np.random.default_rng(0).random(counts.shape) + 1, sheet)


def test_a_few_fractions_do_not_make_counts_multiples_of_their_least():
    counts, sheet = study(signals=0)
    counts = (counts // 20).astype(float)
    counts.iloc[:20, 1::2] /= 3
    assert "look like counts, so" in said(st.compare(counts, sheet, "group", method="bh"))
    scaled = (counts // 1) * np.linspace(0.37, 2.9, 12)
    assert "times a factor" in said(st.compare(scaled, sheet, "group", method="bh"))


def test_an_arrays_floor_is_not_thinned_like_reads():
    counts, sheet = study(n=40, signals=0)
    counts = (counts * np.exp(np.linspace(0, 1, 40) + np.tile([0, 0.2], 20))).round()
    counts.iloc[0] = 1
    result = st.compare(counts, sheet, "group", method="bh")
    assert "Depth differed" in said(result) and result.pvalues[0] > 0.005


def test_a_rare_taxon_in_the_smaller_group_gets_about_its_chance_of_landing_there():
    counts = pd.DataFrame(np.random.default_rng(0).negative_binomial(1, 0.05, (100, 80)))
    counts.iloc[0] = 200 * (np.arange(80) < 6)
    sheet = pd.DataFrame({"group": np.where(np.arange(80) < 20, "b", "a")})
    row = st.compare(counts, sheet, "group", transform="clr", method="bh").to_frame().loc[0]
    exact = stats.hypergeom.pmf(6, 80, 20, 6)
    assert 2 * stats.t.sf(row["statistic"], row["df"]) < exact / 10
    assert exact / 3 < row["pvalue"] < exact * 3


def taxa(folds, deeper=1.0, n=60):
    """Reads of taxa of which most are rare, after multiplying them in every second sample."""
    rng, sheet = np.random.default_rng(0), study(n)[1]
    means = rng.permutation(np.geomspace(0.03, 300, len(folds)))
    amounts = rng.gamma(1, means[:, None], (len(folds), n)) * np.tile(
        np.c_[folds**0, folds], n // 2
    )
    reads = rng.multinomial(
        np.tile([5000, int(5000 * deeper)], n // 2), (amounts / amounts.sum(axis=0)).T
    ).T
    return pd.DataFrame(reads, columns=sheet.index), sheet


# A deeper group can hide the change from the size factors.
@pytest.mark.parametrize(("fold", "deeper"), [(8, 1), (1 / 8, 1), (8, 1.33)])
def test_among_many_zeros_a_minority_moving_one_way_does_not_move_the_rest(fold, deeper):
    counts, sheet = taxa(np.where(np.arange(300) < 75, fold, 1.0), deeper)
    result = st.compare(counts, sheet, "group", method="bh")
    common = result.to_frame()["estimate"][75:][counts.median(axis=1) > 10]
    assert common.mean() == pytest.approx(0, abs=0.15)
    assert result.rejected[75:].sum() <= 0.15 * result.rejected.sum()
    assert "bulk's share" in said(result) and "bulk of the features stays put" in said(result)


def test_where_most_taxa_differ_the_answer_is_about_shares_and_says_so():
    counts, sheet = taxa(2 ** np.random.default_rng(1).uniform(-5, 2, 300))
    result = st.compare(counts, sheet, "group", method="bh")
    logs = np.log2(counts + 0.5)
    shares = logs.iloc[:, 1::2].mean(axis=1) - logs.iloc[:, ::2].mean(axis=1)
    np.testing.assert_allclose(
        result.to_frame()["estimate"].dropna(), shares[result.pvalues >= 0], atol=1e-9
    )
    assert "about shares" in said(result) and "bulk of the features stays" not in said(result)


def test_among_few_samples_a_taxons_presence_is_as_surprising_as_it_is_rare():
    rng, sheet = np.random.default_rng(0), study(6)[1]
    present = rng.permuted(np.tile([0, 1], (400, 3)), axis=1)
    present[0] = [0, 1] * 3
    counts = pd.DataFrame(present * rng.poisson(100, (400, 6)), columns=sheet.index)
    result = st.compare(counts, sheet, "group", transform="clr")
    # Two of the twenty ways to place three samples fill one group, so one taxon in ten does.
    assert not result.rejected.any()
    assert np.median(result.pvalues[np.ptp(present[:, ::2], axis=1) == 0]) > 0.02


@pytest.mark.parametrize(("n", "other_groupings"), [(6, 9), (8, 34)])
def test_one_taxon_alone_is_no_surer_than_the_other_groupings_allow(n, other_groupings):
    found = table(*study(n=n, signals=1, shift=6), transform="clr")
    assert found["adjusted"].iloc[0] == pytest.approx(1 / other_groupings, rel=1e-3)


def test_with_two_samples_a_side_a_taxon_is_one_among_the_two_other_groupings():
    """Its adjusted value can lie below a half, as BH borrows from the larger p-values."""
    p = table(*study(n=4, signals=1, shift=6), transform="clr")["pvalue"]
    assert p.iloc[0] == pytest.approx(1 / (2 * p.count()), rel=1e-3)


@pytest.mark.parametrize(
    ("n", "transform", "power"), [(6, "log", 1 / 3), (10, "log", 1), (6, "none", 1)]
)
def test_the_far_tail_is_tempered_where_samples_are_too_few_to_permute(n, transform, power):
    values, sheet = normal(n, 200)
    values.iloc[0, 1::2] += 12
    found = table(2**values if transform == "log" else values, sheet, transform=transform)
    plain, start = 2 * stats.t.sf(found["statistic"].abs(), found["df"]), 0.5 / 200
    expected = np.where(plain < start, start * (plain / start) ** power, plain)
    np.testing.assert_allclose(found["pvalue"], expected)
    assert found["status"].iloc[0] == "rejected"


def test_among_a_handful_of_features_only_pvalues_below_a_hundredth_are_tempered():
    values, sheet = normal(6, 10)
    values.iloc[:, 1::2] += np.arange(10)[:, None] / 2
    found = table(2**values, sheet, transform="log")
    plain = 2 * stats.t.sf(found["statistic"].abs(), found["df"])
    assert ((plain > 0.01) & (plain < 0.5 / 10)).any()
    np.testing.assert_allclose(found["pvalue"][plain > 0.01], plain[plain > 0.01])


@pytest.mark.parametrize(("transform", "sizes"), [("logcpm", (4, 6)), ("none", (8, 10))])
def test_the_guarantee_owns_up_to_too_few_samples(transform, sizes):
    claims = (st.compare(*study(n), "group", transform=transform).guarantee for n in sizes)
    assert ["so few samples" in x for x in claims] == [True, False]


def test_taxa_beyond_every_other_grouping_keep_their_order():
    found = table(*study(n=6, signals=10, shift=3), transform="clr")[:10]
    assert (found.sort_values("pvalue")["statistic"].diff()[1:] < 0).all()


def test_three_samples_a_side_still_show_the_taxa_that_plainly_differ():
    result = st.compare(*study(n=6, shift=3), "group", transform="clr", alpha=0.01)
    assert result.rejected[:20].all() and result.rejected[20:].sum() <= 1


def test_abundant_taxa_that_rise_together_are_found_though_each_is_noisy():
    rng, sheet = np.random.default_rng(0), study(40)[1]
    noise = rng.normal(0, np.r_[[1.5] * 6, [0.5] * 994][:, None], (1000, 40))
    noise[:, 1::2] = rng.permuted(noise[:, ::2], axis=1)
    noise[:6, 1::2] += 1.3  # t is about 2.7, which among 1,000 tests is nothing
    counts = rng.poisson(np.r_[[1e4] * 6, [20] * 994][:, None] * np.exp(noise))
    values, options = pd.DataFrame(counts, columns=sheet.index), {"transform": "clr"}
    assert st.compare(values, sheet, "group", method="bh", **options).rejected.sum() <= 1
    assert set(range(6)) >= set(found := st.compare(values, sheet, "group", **options).discoveries)
    assert len(found) >= 4


def test_an_abundant_taxon_has_no_advantage_unless_the_abundant_have_moved_as_a_whole():
    rng, sheet = np.random.default_rng(0), study(40)[1]
    noise = rng.normal(0, 0.5, (1000, 40))
    noise[:, 1::2] = rng.permuted(noise[:, ::2], axis=1)
    noise[:2, 1::2] += [[0.45], [-0.45]]
    counts = rng.poisson(np.r_[[1e4] * 2, [20] * 998][:, None] * np.exp(noise))
    result = st.compare(pd.DataFrame(counts, columns=sheet.index), sheet, "group", transform="clr")
    assert result.pvalues[:2].max() < 0.02 and not result.rejected.any()


@pytest.mark.parametrize("fold", [4, 12, 40])
def test_a_bloom_leaves_the_other_taxa_put_until_it_has_all_but_replaced_them(fold):
    counts, sheet = taxa(np.ones(300))
    counts.iloc[0, 1::2] = 5000 * (fold - 1)
    result = st.compare(counts, sheet, "group", method="bh")
    assert ("about shares" in said(result)) == (result.rejected[1:].sum() > 2) == (fold > 16)
