"""From the tests to the list: q-values, the resamples that may cut it, and the guarantee."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from simulated import PLAIN, normal, study, visits

import structtest as st
from structtest.genomics.results import claims
from structtest.genomics.selection.lists import select
from structtest.genomics.selection.rankings import Ranking
from structtest.scores.clades import Clades

# For `visits`: six subjects are seen in both groups, and eight in only one.
PARTLY_PAIRED = ["ab"] * 6 + ["a"] * 4 + ["b"] * 4


def fit(values, sheet, group="group", **options):
    """Return the fitted study behind a plain comparison."""
    return st.compare(values, sheet, group, **PLAIN, **options)._study


def fifty_resamples(fitted):
    """Return up to 50 resamples as rows, of signs or of the permuted column, one for each unit."""
    return fitted.plan_resamples(50).columns[:, :, 0]


def two_sided(z):
    return 2 * stats.norm.sf(np.abs(z))


def assert_one_sign_for_each_subject(signs, fitted, n_subjects):
    for subject in range(n_subjects):
        signs_of_subject = signs[:, fitted.design.people == subject]
        assert not np.ptp(signs_of_subject, axis=1).any()


def test_the_nominal_level_is_storeys_q_value_and_resampling_only_raises_it():
    counts, sheet = study(signals=60, shift=0.5)

    table = st.compare(counts, sheet, "group").to_frame()

    is_small = table["pvalue"] < 0.4
    q_values = st.storey(table["pvalue"]).adjusted[is_small]
    np.testing.assert_allclose(table["nominal"][is_small], q_values, rtol=1e-9)
    assert (table["adjusted"] >= table["nominal"]).all()
    assert (q_values < st.bh(table["pvalue"]).adjusted[is_small]).all()


def compare_with_decoys(real_signals, **options):
    """Compare three samples with three, where any three have five features far up.

    So ten features follow each grouping. The real one has `real_signals` more, which come first.
    """
    triples = [(0, 2, 4)] * real_signals + list(itertools.combinations(range(6), 3)) * 5
    is_up = np.array([np.isin(range(6), triple) for triple in triples])
    values, sheet = normal(6, 2000)
    values.iloc[: len(triples)] += 100 * (is_up - 0.5)
    return st.compare(values, sheet, "group", transform="none", **options)


@pytest.mark.parametrize("control", ["fdr", "fwer"])
def test_resampling_cuts_a_list_that_every_other_grouping_gives_too(control):
    result = compare_with_decoys(real_signals=0, control=control)

    assert (result.to_frame()["nominal"] < 0.01).sum() == 10
    assert not result.rejected.any()
    assert "all 9 other permutations" in result.guarantee  # six samples split in ten ways


def test_a_list_that_the_other_groupings_give_a_part_of_has_that_rate():
    by_fdr = compare_with_decoys(real_signals=40)
    by_fwer = compare_with_decoys(real_signals=40, control="fwer")

    # The real grouping lists 50 features, and every other grouping lists 10.
    assert by_fdr.adjusted[:40].max() == pytest.approx(10 / 50, abs=0.02)
    assert by_fwer.adjusted[:40].max() == 1


def test_the_resampler_gives_the_datas_own_z_on_the_datas_own_labels():
    counts, sheet = study(n=14)
    fitted = st.compare(counts, sheet, "group", subject=None)._study
    identity = fitted.plan_resamples(1)._replace(columns=fitted.design.tested[None])

    z = next(fitted.resample(np.asarray, identity))

    np.testing.assert_allclose(two_sided(z), fitted.tests.p.ravel(), rtol=1e-4)


def test_on_a_tree_the_resampled_rate_is_added_to_the_models():
    values, sheet = normal(20, 200)
    values.iloc[:40, 1::2] += 1.3
    clades = [("root", f"c{k}") for k in range(10)]
    tips = [(f"c{k // 20}", f"g{k}") for k in range(200)]
    tree = st.Tree.from_edges(clades + tips)

    result = st.compare(values, sheet, "group", tree, transform="none")

    curve = result.details["calibration"].query("30 < discoveries < 60")
    assert (curve["resampled"] > curve["nominal"] + 0.003).all()


def test_copies_of_a_feature_count_once_in_their_clade():
    residuals = np.eye(3)[[0, 0, 0, 1, 2]]  # three copies, and two features orthogonal to all
    topology = st.Tree.from_parents([-1, 0, 0, 0, 0, 0]).topology

    clades = Clades.of(topology, np.arange(1, 6), residuals)

    assert clades.trust == pytest.approx([1 / 3, 1 / 3, 1 / 3, 1, 1])


def test_a_clades_chance_of_moving_is_that_of_enumerating_its_states():
    """Two tips under a root. The first hears only what the second's evidence says."""
    topology = st.Tree.from_parents([-1, 0, 0]).topology
    clades = Clades.of(topology, np.array([1, 2]), np.eye(2))

    # A node is still (0) or moving (1). Sum over the root's state r and the second tip's b.
    root_prior = np.array([0.9, 0.1])
    transition = np.array([[0.99, 0.01], [0.09, 0.91]])
    second_likelihood = [1, 30]
    first_tip = np.einsum("r,ra,rb,b->a", root_prior, transition, transition, second_likelihood)

    chances = clades.moving(np.array([5.0, 30]))

    assert chances[0] == pytest.approx(first_tip[1] / first_tip.sum())


@pytest.mark.parametrize(
    ("n", "options", "holds"),
    [(4, {}, False), (6, {}, True), (8, PLAIN, False), (10, PLAIN, True)],
)
def test_too_few_samples_give_a_ranking_a_warning_and_no_guarantee(n, options, holds, recwarn):
    counts, sheet = study(n, shift=3)

    result = st.compare(counts, sheet, "group", **options)

    warned = any("too few" in str(warning) for warning in recwarn)
    assert warned != holds
    assert (result.claim.basis != "none") == holds
    assert ("not assured" not in result.describe()) == holds
    assert np.isfinite(result.adjusted).all()


def test_pairs_are_swapped_by_plain_signs():
    fitted = fit(*visits(*["ab"] * 12), subject="subject")

    signs = fifty_resamples(fitted)

    assert np.isin(signs, (-1, 1)).all()
    assert_one_sign_for_each_subject(signs, fitted, n_subjects=12)
    assert len(np.unique(signs, axis=0)) > 40


def test_a_permutation_stays_within_its_batch():
    values, sheet = visits(*"aaaaabbb", *"aaabbbbb")
    sheet["batch"] = np.repeat(["x", "y"], 8)
    fitted = fit(values, sheet, adjust="batch")

    permuted = fifty_resamples(fitted)

    # Less its batch's mean, the column is -3/8 or 5/8 in one batch, and -5/8 or 3/8 in the other.
    real = fitted.design.tested[:, 0]
    distinct, rank = np.unique(real.round(6), return_inverse=True)
    assert len(distinct) == 4
    for in_batch in (rank % 2 == 0, rank % 2 == 1):
        expected = np.tile(np.sort(real[in_batch]), (50, 1))
        np.testing.assert_allclose(np.sort(permuted[:, in_batch]), expected, atol=1e-6)


def test_the_samples_of_a_subject_change_sign_together():
    fitted = fit(*visits(*PARTLY_PAIRED), subject="subject")

    signs = fifty_resamples(fitted)

    assert fitted.plan_resamples(50).kind == "sign flips"
    assert_one_sign_for_each_subject(signs, fitted, n_subjects=14)


def test_the_signs_are_plain_where_they_have_enough_patterns():
    fitted = fit(*visits(*PARTLY_PAIRED), subject="subject")

    assert np.unique(fifty_resamples(fitted)).tolist() == [-1, 1]


def test_signs_with_too_few_patterns_for_the_level_take_webbs_six_values():
    fitted = fit(*visits(*["ab"] * 4), subject="subject")  # 8 patterns, up to the sign of all

    signs = fitted.plan_resamples(200, level=0.05).columns

    # Webb (2023) takes both square roots of 1/2, 1 and 3/2.
    assert np.unique((signs**2).round(9)).tolist() == [0.5, 1, 1.5]
    assert abs(signs.mean()) < 0.1


@pytest.mark.parametrize(("per_arm", "holds"), [(5, False), (6, True)])
def test_sets_need_twelve_subjects_if_their_signs_only_imitate_the_null(per_arm, holds):
    values, sheet = visits(*["ab"] * 2 * per_arm)
    sheet["arm"] = np.repeat(["p", "q"], 2 * per_arm)
    fitted = fit(values, sheet, "arm:group", subject="subject")

    assert (claims.why_permuting_fails(fitted, 0.05) == "") == holds


@pytest.mark.parametrize(
    ("subjects", "kind"),
    [(["a", "aaa", "b", "bbb"] * 3, "permutations"), (["b"] * 4 + ["aaa"] * 10, "sign flips")],
)
def test_units_change_places_unless_the_small_group_has_the_thin_ones(subjects, kind):
    fitted = fit(*visits(*subjects), subject="subject")

    assert fitted.plan_resamples(50).kind == kind


def test_sign_flips_are_as_wide_as_the_data_when_each_subject_is_seen_twice():
    """Moving the columns would unbalance the design, and so weaken every resample."""
    values, sheet = visits(*["ab"] * 10, m=2000)
    sheet["arm"] = np.repeat(["p", "q"], 10)
    fitted = fit(values, sheet, "arm:group", subject="subject")

    resamples = fitted.plan_resamples(100)
    z = np.array(list(fitted.resample(np.asarray, resamples)))

    assert resamples.kind == "sign flips"
    # 2.576 is the normal distribution's two-sided 1% point.
    assert np.mean(np.abs(z) > 2.576) == pytest.approx(0.01, abs=0.003)


def test_few_permutations_are_each_made_once_and_the_real_one_never():
    fitted = fit(*normal(8))

    columns = [fitted.design.tested[:, 0], *fifty_resamples(fitted)]

    # A split is known by who is with the first sample. Of the 70 ways to choose four samples
    # from eight, each makes the same split as its complement.
    splits = [tuple((column > 0) == (column[0] > 0)) for column in columns]
    assert len(splits) == 70 // 2
    assert len(set(splits)) == len(splits)


@pytest.mark.parametrize("subjects", [["a", "b"] * 3, ["aa", "b"] * 6, ["ab"] * 8 + ["a", "b"] * 4])
def test_resampled_z_are_standard_normal(subjects):
    fitted = fit(*visits(*subjects, m=400), subject="subject")

    z = fitted.permuted_z(0.01).z[1:].ravel()  # row 0 is the real grouping

    assert np.mean(np.abs(z) > stats.norm.isf(0.025)) == pytest.approx(0.05, abs=0.015)


def test_removing_factors_from_noise_leaves_the_pvalues_honest():
    options = PLAIN | {"latent": 3}

    pvalues = []
    for seed in range(50):
        values, sheet = normal(12, 80, seed)
        pvalues.append(st.compare(values, sheet, "group", **options).pvalues)

    assert np.mean(np.array(pvalues) < 0.05) < 0.06


def test_the_curves_error_is_that_of_a_mean_over_the_resamples():
    observed = np.array([4.0, 0.1, 0.2])
    quiet = np.array([0.1, 0.2, 0.3])
    ranking = Ranking(-observed, lambda z: -np.abs(z), np.zeros(3), "")

    def resample(summarise):
        return map(summarise, [observed, quiet, quiet, quiet])

    curve = select(observed, ranking, resample, True).curve

    # The strongest test is matched in one resample of four: a binomial share and its error.
    assert curve["resampled"][0] == pytest.approx(1 / 4)
    assert curve["std_error"][0] == pytest.approx(np.sqrt(1 / 4 * 3 / 4 / 4))


def test_a_flipped_study_is_tested_as_new_data_would_be():
    subjects = ["ab"] * 6 + ["abc"] * 4 + ["bc"] * 4
    values, sheet = visits(*subjects)
    sheet["subject_again"] = sheet["subject"]  # so that no ratio of variances is estimated
    options = {"subject": "subject", "adjust": "subject_again", "contrast": "b - a"}
    fitted = fit(values, sheet, **options)
    one_flip = fitted.plan_resamples(1)

    # Write the flipped values out in the sheet's order, and analyse them from the start.
    by_unit = fitted.model.features.flipped(one_flip.columns[0, :, 0])
    by_sample = by_unit[:, fitted.design.units]
    flipped = pd.DataFrame(by_sample[:, fitted.samples.argsort()])
    afresh = st.compare(flipped, sheet, "group", **PLAIN, **options)

    z = next(fitted.resample(np.asarray, one_flip))

    np.testing.assert_allclose(two_sided(z), afresh.pvalues, rtol=1e-3)
