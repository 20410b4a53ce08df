"""From the tests to the list: q-values, the resamples that may cut it, and the guarantee."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from simulated import PLAIN, normal, study, visits

import structtest as st
from structtest.genomics.selection.lists import select
from structtest.genomics.selection.rankings import Ranking
from structtest.scores.clades import Clades


def test_the_nominal_level_is_storeys_q_value_and_resampling_only_raises_it():
    table = st.compare(*study(signals=60, shift=0.5), "group").to_frame()
    q = st.storey(table["pvalue"]).adjusted[low := table["pvalue"] < 0.4]
    np.testing.assert_allclose(table["nominal"][low], q, rtol=1e-9)
    assert (table["adjusted"] >= table["nominal"]).all()
    assert (q < st.bh(table["pvalue"]).adjusted[low]).all()


def in_threes(extra, **options):
    """Every three of six samples have five features far up, and the first group `extra` more."""
    threes = [(0, 2, 4)] * extra + [*itertools.combinations(range(6), 3)] * 5
    values, sheet = normal(6, 2000)
    values.iloc[: len(threes)] += 100 * np.array([np.isin(range(6), x) - 0.5 for x in threes])
    return st.compare(values, sheet, "group", transform="none", **options)


@pytest.mark.parametrize("control", ["fdr", "fwer"])
def test_resampling_cuts_a_list_that_every_other_grouping_gives_too(control):
    result = in_threes(0, control=control)
    assert (result.to_frame()["nominal"] < 0.01).sum() == 10 and not result.rejected.any()
    assert "all 9 other permutations" in result.guarantee


def test_a_list_that_the_other_groupings_give_a_part_of_has_that_rate():
    """Ten features follow any grouping, and 40 more the real one."""
    assert in_threes(40).adjusted[:40].max() == pytest.approx(10 / 50, abs=0.02)
    assert in_threes(40, control="fwer").adjusted[:40].max() == 1


def test_the_resampler_gives_the_datas_own_z_on_the_datas_own_labels():
    own = st.compare(*study(n=14), "group", subject=None)._study
    moves = own.plan_resamples(1)._replace(columns=own.design.tested[None])
    z = next(own.resample(np.asarray, moves))
    np.testing.assert_allclose(2 * stats.norm.sf(np.abs(z)), own.tests.p.ravel(), rtol=1e-4)


def on_a_tree(values, sheet):
    edges = [("root", f"c{k}") for k in range(10)] + [(f"c{k // 20}", f"g{k}") for k in range(200)]
    return st.compare(values, sheet, "group", st.Tree.from_edges(edges), transform="none")


def test_on_a_tree_the_resampled_rate_is_added_to_the_models():
    values, sheet = normal(20, 200)
    values.iloc[:40, 1::2] += 1.3
    curve = on_a_tree(values, sheet).details["calibration"].query("30 < discoveries < 60")
    assert (curve["resampled"] > curve["nominal"] + 0.003).all()


def test_copies_of_a_feature_count_once_in_their_clade():
    residuals = np.eye(3)[[0, 0, 0, 1, 2]]
    graph = st.Tree.from_parents([-1, 0, 0, 0, 0, 0]).topology
    trust = Clades.of(graph, np.arange(1, 6), residuals).trust
    assert trust == pytest.approx([1 / 3, 1 / 3, 1 / 3, 1, 1])


def test_a_clades_chance_of_moving_is_that_of_enumerating_its_states():
    """Two tips under a root. The first hears only what the second's evidence says."""
    clades = Clades.of(st.Tree.from_parents([-1, 0, 0]).topology, np.array([1, 2]), np.eye(2))
    step, root = np.array([[0.99, 0.01], [0.09, 0.91]]), np.array([0.9, 0.1])
    joint = np.einsum("r,ra,rb,b->a", root, step, step, [1, 30])
    assert clades.moving(np.array([5.0, 30]))[0] == pytest.approx(joint[1] / joint.sum())


@pytest.mark.parametrize(
    ("n", "options", "holds"),
    [(4, {}, False), (6, {}, True), (8, PLAIN, False), (10, PLAIN, True)],
)
def test_too_few_samples_give_a_ranking_a_warning_and_no_guarantee(n, options, holds, recwarn):
    result = st.compare(*study(n, shift=3), "group", **options)
    assert (result.claim.basis != "none") == holds != any("too few" in str(x) for x in recwarn)
    assert ("not assured" in result.describe()) != holds and np.isfinite(result.adjusted).all()


def moved(values, sheet, **options):
    """The tested column, its resamples by unit, and the design."""
    study = st.compare(values, sheet, "group", **PLAIN, **options)._study
    return study.design.tested[:, 0], study.plan_resamples(50).columns[:, :, 0], study


def test_pairs_are_swapped_by_plain_signs():
    _, rows, study = moved(*visits(*["ab"] * 12), subject="subject")
    assert np.isin(rows, (-1, 1)).all()
    for person in range(12):
        assert not np.ptp(rows[:, study.design.people == person], axis=1).any()
    assert len(np.unique(rows, axis=0)) > 40


def test_a_permutation_stays_within_its_batch():
    values, sheet = visits(*"aaaaabbb", *"aaabbbbb")
    sheet["batch"] = np.repeat(["x", "y"], 8)
    tested, rows, _ = moved(values, sheet, adjust="batch")
    np.testing.assert_allclose(np.sort(rows), np.tile(np.sort(tested), (50, 1)), atol=1e-6)


def test_the_samples_of_a_subject_change_sign_together():
    _, rows, study = moved(*visits(*["ab"] * 6, *["a"] * 4, *["b"] * 4), subject="subject")
    assert study.plan_resamples(50).kind == "sign flips"
    for person in range(14):
        assert not np.ptp(rows[:, study.design.people == person], axis=1).any()


@pytest.mark.parametrize(
    ("design", "kind"),
    [(["a", "aaa", "b", "bbb"] * 3, "permutations"), (["b"] * 4 + ["aaa"] * 10, "sign flips")],
)
def test_units_change_places_unless_the_small_group_has_the_thin_ones(design, kind):
    assert moved(*visits(*design), subject="subject")[2].plan_resamples(50).kind == kind


def test_sign_flips_are_as_wide_as_the_data_when_each_subject_is_seen_twice():
    """Moving the columns would unbalance the design, and so weaken every resample."""
    values, sheet = visits(*["ab"] * 10, m=2000)
    sheet["arm"] = np.repeat(["p", "q"], 10)
    study = st.compare(values, sheet, "arm:group", subject="subject", **PLAIN)._study
    assert study.plan_resamples(100).kind == "sign flips"
    z = np.array(list(study.resample(np.asarray, study.plan_resamples(100))))
    assert np.mean(np.abs(z) > 2.576) == pytest.approx(0.01, abs=0.003)


def test_few_permutations_are_each_made_once_and_the_real_one_never():
    tested, rows, _ = moved(*normal(8))
    splits = [tuple((x > 0) == (x[0] > 0)) for x in (tested, *rows)]
    assert len(set(splits)) == len(splits) == 70 // 2


@pytest.mark.parametrize("design", [["a", "b"] * 3, ["aa", "b"] * 6, ["ab"] * 8 + ["a", "b"] * 4])
def test_resampled_z_are_standard_normal(design):
    study = st.compare(*visits(*design, m=400), "group", subject="subject", **PLAIN)._study
    z = study.permuted_z(0.01).z[1:].ravel()
    assert np.mean(np.abs(z) > stats.norm.isf(0.025)) == pytest.approx(0.05, abs=0.015)


def test_removing_factors_from_noise_leaves_the_pvalues_honest():
    options = PLAIN | {"latent": 3}
    p = np.array([st.compare(*normal(12, 80, k), "group", **options).pvalues for k in range(50)])
    assert np.mean(p < 0.05) < 0.06


def test_the_curves_error_is_that_of_a_mean_over_the_resamples():
    """The strongest of three tests is matched in one resample of four."""
    z, quiet = np.array([4.0, 0.1, 0.2]), np.array([0.1, 0.2, 0.3])
    ranking = Ranking(-z, lambda x: -np.abs(x), np.zeros(3), "")
    curve = select(z, ranking, lambda f: map(f, [z, quiet, quiet, quiet]), True).curve
    expected = np.sqrt(1 / 4 * 3 / 4 / 4)
    assert (curve["resampled"][0], curve["std_error"][0]) == pytest.approx((1 / 4, expected))


def test_the_signs_are_webbs_six_values():
    rows = moved(*visits(*["ab"] * 6, *["a"] * 4, *["b"] * 4), subject="subject")[1]
    assert np.unique((rows**2).round(9)).tolist() == [0.5, 1, 1.5] and abs(rows.mean()) < 0.1


def test_a_flipped_study_is_tested_as_new_data_would_be():
    values, sheet = visits(*["ab"] * 6, *["abc"] * 4, *["bc"] * 4)
    options = PLAIN | {"subject": "subject", "adjust": "subject_again", "contrast": "b - a"}
    sheet["subject_again"] = sheet["subject"]  # so that no ratio of variances is estimated
    study = st.compare(values, sheet, "group", **options)._study
    moves = study.plan_resamples(1)
    flipped = study.model.features.flipped(moves.columns[0, :, 0])[:, study.design.units]
    flipped = pd.DataFrame(flipped[:, study.samples.argsort()])
    again = st.compare(flipped, sheet, "group", **options)
    z = next(study.resample(np.asarray, moves))
    np.testing.assert_allclose(2 * stats.norm.sf(np.abs(z)), again.pvalues, rtol=1e-3)
