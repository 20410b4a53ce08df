"""What kind the values are, and what is taken to stay put.

In `normal` and `study`, the treated samples are every second column. Estimates are in log2.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from simulated import normal, said, study

import structtest as st
from structtest.genomics.normalise.counts import thinned_logs


def compare_by_bh(values, sheet, **options):
    return st.compare(values, sheet, "group", method="bh", **options)


def compare_table(values, sheet, **options):
    return compare_by_bh(values, sheet, **options).to_frame()


def taxa(folds, deeper=1.0, n=60):
    """Return the reads of taxa of which most are rare, and the sample sheet.

    In the treated samples each taxon is multiplied by its fold, and the depth by `deeper`.
    """
    rng = np.random.default_rng(0)
    _, sheet = study(n)

    means = rng.permutation(np.geomspace(0.03, 300, len(folds)))
    amounts = rng.gamma(1, means[:, None], (len(folds), n))
    amounts[:, 1::2] *= folds[:, None]

    shares = amounts / amounts.sum(axis=0)
    depths = np.tile([5000, int(5000 * deeper)], n // 2)
    reads = rng.multinomial(depths, shares.T).T
    return pd.DataFrame(reads, columns=sheet.index), sheet


def test_a_thinned_logarithm_is_its_mean_over_the_binomial():
    reads = [0, 1, 7, 400]
    expected = [stats.binom.expect(lambda kept: np.log2(kept + 0.5), (n, 0.3)) for n in reads]

    logs = thinned_logs(np.array(reads, float)[:, None], np.array([0.3]))

    np.testing.assert_allclose(logs[:, 0], expected, atol=1e-5)


@pytest.mark.parametrize("transform", ["clr", "logcpm"])
def test_a_deeper_group_gives_no_discoveries_among_rare_features(transform):
    layout, sheet = normal(80, 200)
    depths = np.tile([1, 10], 40)
    rates = np.outer(np.geomspace(0.03, 30, 200), depths)
    reads = np.random.default_rng(0).poisson(rates)
    counts = pd.DataFrame(reads, index=layout.index, columns=layout.columns, dtype=float)

    result = compare_by_bh(counts, sheet, transform=transform)

    assert result.rejected.sum() <= 2
    assert "Depth differed" in said(result)


@pytest.mark.parametrize("transform", ["clr", "logcpm"])
def test_abundant_features_that_change_do_not_drag_the_rest(transform):
    counts, sheet = study(signals=0)
    counts.iloc[:3] *= np.tile([50, 400], 6)

    is_rejected = compare_table(counts, sheet, transform=transform)["status"] == "rejected"

    assert is_rejected[:3].all()
    assert is_rejected[3:].sum() <= 2


def test_a_third_of_the_features_rising_does_not_lower_the_rest():
    counts, sheet = study(n=20, m=300, signals=100)

    estimates = compare_table(counts, sheet, transform="clr")["estimate"]

    assert estimates[100:].mean() == pytest.approx(0, abs=0.06)


@pytest.mark.parametrize("whole", [1, 100])
def test_shares_are_shares_whatever_is_left_unclassified(whole):
    counts, sheet = study(shift=np.log(8), signals=5)
    classified = np.linspace(0.7, 1, 12)
    shares = whole * counts / counts.sum() * classified

    estimates = compare_table(shares, sheet)["estimate"]

    assert estimates[:5].mean() == pytest.approx(np.log2(8), abs=0.3)


def test_a_nearly_empty_library_is_named_unless_the_amounts_are_absolute(recwarn):
    counts, sheet = study()
    counts["s2"] //= 200
    counts["s3"] //= 10  # shallow, but above the 2% that is warned of

    compare_table(counts, sheet, scale="none")
    assert not any("median total" in str(warning) for warning in recwarn)

    with pytest.warns(st.AssumptionWarning, match="samples 's2' have under 2% of the median"):
        compare_table(counts, sheet)


def test_one_blank_count_is_named_and_changes_nothing_else():
    counts, sheet = study()
    counts = (counts // 30).astype(float)
    complete = compare_table(counts, sheet)
    counts.iloc[50, 2] = np.nan

    with pytest.warns(st.AssumptionWarning, match="g50 in s2"):
        with_blank = compare_table(counts, sheet)

    assert (with_blank["status"] != complete["status"]).sum() <= 2


def test_absolute_amounts_keep_their_load():
    counts, sheet = study(signals=0)
    sheet["load"] = np.tile([4e6, 1e6], 6)
    amounts = counts / counts.sum() * sheet["load"]

    by_load = compare_table(counts, sheet, scale="load")
    unscaled = compare_table(amounts, sheet, scale="none")
    by_default = compare_by_bh(amounts, sheet)

    # The treated samples have a quarter of the load.
    assert by_load["estimate"].median() == pytest.approx(-2, abs=0.15)
    assert unscaled["estimate"].median() == pytest.approx(-2, abs=0.15)
    assert "totals differ 4-fold" in said(by_default)


def test_named_features_stay_put_though_all_others_rise():
    counts, sheet = study(signals=190, shift=np.log(2))
    unchanged = list(counts.index[190:])

    estimates = compare_table(counts, sheet, scale=unchanged)["estimate"]

    assert estimates[:190].median() == pytest.approx(np.log2(2), abs=0.2)


def test_an_unknown_feature_to_scale_by_is_named():
    counts, sheet = study(signals=190, shift=np.log(2))

    with pytest.raises(ValueError, match="'g999' is none"):
        compare_table(counts, sheet, scale=["g1", "g999"])


def test_logarithms_are_centred_unless_told_otherwise():
    noise, sheet = normal(m=200)
    abundance = np.linspace(18, 28, 200)[:, None]
    sample_offsets = np.tile([0, 0.4], 6)
    logs = noise / 10 + abundance + sample_offsets

    centred = compare_table(logs, sheet)
    as_given = compare_table(logs, sheet, transform="none")

    assert centred["status"].eq("rejected").sum() <= 2
    assert as_given["status"].eq("rejected").all()


def test_a_doubtful_kind_names_the_flag():
    counts, sheet = study()
    fractional = counts + np.random.default_rng(0).random(counts.shape) + 1

    with pytest.warns(st.AssumptionWarning, match="in doubt.*transform='log'"):
        compare_table(fractional, sheet)


def test_a_few_fractions_do_not_make_counts_multiples_of_their_least():
    counts, sheet = study(signals=0)
    counts = (counts // 20).astype(float)
    counts.iloc[:20, 1::2] /= 3
    true_multiples = (counts // 1) * np.linspace(0.37, 2.9, 12)

    assert "look like counts, so" in said(compare_by_bh(counts, sheet))
    assert "times a factor" in said(compare_by_bh(true_multiples, sheet))


def test_an_arrays_floor_is_not_thinned_like_reads():
    counts, sheet = study(n=40, signals=0)
    log_brightness = np.linspace(0, 1, 40) + np.tile([0, 0.2], 20)
    intensities = (counts * np.exp(log_brightness)).round()
    intensities.iloc[0] = 1  # at the floor on every array, however bright

    result = compare_by_bh(intensities, sheet)

    assert "Depth differed" in said(result)
    assert result.pvalues[0] > 0.005


# A deeper group can hide the change from the size factors.
@pytest.mark.parametrize(("fold", "deeper"), [(8, 1), (1 / 8, 1), (8, 1.33)])
def test_among_many_zeros_a_minority_moving_one_way_does_not_move_the_rest(fold, deeper):
    folds = np.where(np.arange(300) < 75, fold, 1.0)
    counts, sheet = taxa(folds, deeper)

    result = compare_by_bh(counts, sheet)

    null_estimates = result.to_frame()["estimate"][75:]
    is_common = counts.median(axis=1) > 10
    assert null_estimates[is_common].mean() == pytest.approx(0, abs=0.15)
    assert result.rejected[75:].sum() <= 0.15 * result.rejected.sum()
    assert "typical feature stays put" in said(result)


def test_three_samples_a_side_still_show_the_taxa_that_plainly_differ():
    counts, sheet = study(n=6, shift=3)  # in the first 20 features

    result = st.compare(counts, sheet, "group", transform="clr", alpha=0.01)

    assert result.rejected[:20].all()
    assert result.rejected[20:].sum() <= 1


@pytest.mark.parametrize("fold", [4, 12, 40, 200])
def test_a_bloom_of_any_size_leaves_the_other_taxa_put(fold):
    counts, sheet = taxa(np.ones(300))
    counts.iloc[0, 1::2] = 5000 * (fold - 1)  # a library of 5000 reads grows by about `fold`

    result = st.compare(counts, sheet, "group")

    assert result.rejected[0]
    assert result.rejected[1:].sum() <= 2


def test_where_most_taxa_differ_a_warning_names_the_scale():
    folds = 2 ** np.random.default_rng(1).uniform(-5, 2, 300)
    counts, sheet = taxa(folds)

    with pytest.warns(st.AssumptionWarning, match="too widely.*scale="):
        result = st.compare(counts, sheet, "group")

    assert "typical feature stays put" in result.guarantee


@pytest.mark.parametrize("types", [5, 12, 24, 25])
def test_a_few_cell_types_are_centred_as_many_are(types):
    rng = np.random.default_rng(types)
    _, sheet = study(16)
    is_changed = np.arange(types) < types // 4
    amounts = np.exp(rng.normal(0, 0.15, (types, 16)))
    amounts[is_changed, 1::2] *= 6
    shares = amounts / amounts.sum(axis=0)
    counts = pd.DataFrame(rng.multinomial(9000, shares.T).T, columns=sheet.index)

    estimates = st.compare(counts, sheet, "group").to_frame()["estimate"]

    np.testing.assert_allclose(estimates, np.where(is_changed, np.log2(6), 0), atol=0.4)


def test_a_lone_feature_is_absolute_and_says_so():
    values, sheet = normal(12, 1)
    expected = stats.ttest_ind(values.iloc[0, ::2], values.iloc[0, 1::2])

    with pytest.warns(st.AssumptionWarning, match="lone feature"):
        result = st.compare(values, sheet, "group")

    assert result.pvalues == pytest.approx(expected.pvalue)


def test_rows_of_zeros_change_nothing():
    counts, sheet = study(shift=0.6)
    zeros = pd.DataFrame(0, index=[f"none g{k}" for k in range(400)], columns=counts.columns)

    plain = st.compare(counts, sheet, "group")
    padded = st.compare(pd.concat([counts, zeros]), sheet, "group")

    assert plain.transform == padded.transform
    np.testing.assert_allclose(plain.adjusted, padded.adjusted[:200])


def test_no_count_is_steadier_than_counting_allows():
    # The other features are large and very steady, so the prior's variance is tiny.
    counts, sheet = study(n=6, signals=0)
    counts = (counts.mean(axis=1) * 500).to_numpy()[:, None] + counts
    counts.iloc[0] = [2, 4] * 3  # as Poisson counts of mean 3 well might be

    result = st.compare(counts.round(), sheet, "group")

    assert result.pvalues[0] > 0.1


def test_depth_that_varies_within_the_groups_is_no_noise():
    counts, sheet = study(signals=0)
    depths = np.repeat([1, 30, 2, 15, 5, 1], 2)

    uneven = st.compare(counts * 20 * depths, sheet, "group").to_frame()
    even = st.compare(counts * 20, sheet, "group").to_frame()

    np.testing.assert_allclose(uneven["std_error"], even["std_error"], rtol=0.1)
