"""Each step between a ranking and its error rates, by itself."""

import dataclasses
import itertools
from unittest import mock

import numpy as np
import pytest
from scipy import stats
from simulated import PLAIN, normal, visits

import structtest as st
from structtest.genomics import calibration, comparison, resampling
from structtest.genomics.guidance import Clades, Guide

SIZE, ONE_CLADE = 100, st.Tree.from_edges([("root", k) for k in range(60)])


class Shuffled:
    """Stands for a study, with resampled z of the test's choice."""

    evident = np.zeros(SIZE, bool)

    def __init__(self, observed, rows):
        self.observed, self.rows = lambda: observed, rows

    def without_evident(self, seed):
        return self

    def z(self, rows):
        return rows

    def resample(self, measure, moves, options, quick):
        yield measure(self.rows)


def calibrated(observed, rows, nominal=0.0, borrows=False, any_error=False):
    ranking = calibration.Ranking(
        -np.abs(observed), lambda z: -np.abs(z), np.full(SIZE, nominal), borrows, True
    )
    live, guide, plain = np.ones(SIZE, bool), Guide(SIZE, None, True), np.ones(SIZE)
    study = mock.Mock(shuffler=Shuffled(observed, rows), **{"blurred_by.return_value": False})
    study.tests.z, moves = observed, resampling.Moves("permutations", len(rows))
    return calibration.calibrate(study, live, ranking, guide, plain, any_error, moves)


def rows_with(count, size, rows=99):
    """Each has `count` values of this size, 70 at 0, and the rest at 1."""
    return np.tile(np.r_[[size] * count, np.ones(30 - count), np.zeros(70)], (rows, 1))


@pytest.mark.parametrize(
    ("options", "level"),
    [
        ({}, 0.208),  # (1 + 99 * 2 / 10) / 100: the data count as a resample that is all false
        ({"nominal": 0.3}, 0.3),
        ({"nominal": 0.3, "borrows": True}, 0.508),
        ({"any_error": True}, 1),
    ],
)
def test_a_lists_level_is_the_share_of_it_that_shuffled_labels_give(options, level):
    found = calibrated(rows_with(10, 5.0)[0], rows_with(2, 6.0), **options)
    assert found.gate == 0.01 and found.levels[:10] == pytest.approx(level)


def test_the_gate_holds_back_a_list_that_no_resample_reaches():
    """A fifth of the resamples have more evidence in all, though none of it passes the bar."""
    rows = np.vstack([rows_with(30, 4.0, 19), rows_with(0, 0, 80)])
    found = calibrated(rows_with(3, 5.0)[0], rows)
    assert found.gate == 0.2 and found.levels[:3] == pytest.approx(0.2 * 3 / 2)


def test_fewer_nulls_in_the_data_discount_the_resamples_errors():
    observed = np.r_[np.full(50, 5.0), np.ones(15), np.zeros(35)]
    found = calibrated(observed, rows_with(10, 6.0))
    assert found.levels[0] == pytest.approx((1 + 99 * 10 * 36 / 71 / 50) / 100)


def test_what_bh_adds_is_charged_to_the_guided_list():
    guided, plain, local = np.array([[0.05, 0.05, 1], [1, 1, 0.02], [0.1, 0.1, 0.8]])
    levels = calibration.beside_plain(guided, plain, local, False)
    whole = (2 * 0.05 + 0.8 + (1 / 2) ** 2) / 3  # the last is the reserve
    assert levels == pytest.approx([whole, whole, 0.02])


def test_a_list_is_charged_for_what_bh_finds_at_alpha_and_not_at_its_own_level():
    guided, local = np.r_[np.full(10, 0.01), 1, 1], np.r_[np.zeros(10), 1, 1]
    plain = np.r_[np.full(9, 0.001), 1, 0.05, 0.05]
    whole = (10 * 0.01 + 2 + 1) / 12  # before BH's last two, it would be (0.1 + 0.81) / 10
    assert calibration.beside_plain(guided, plain, local, False)[9] == pytest.approx(whole)


def test_features_that_move_together_by_chance_do_not_get_their_nominal_level():
    values, sheet = normal(20, 200)
    factor = np.random.default_rng(1).normal(size=10).repeat(2) + np.tile([0, 0.55], 10)
    values = values / 3 + np.outer(np.linspace(-1, 1, 200), factor) * (np.arange(200) % 2)[:, None]
    result = st.compare(values, sheet, "group", transform="none")
    least = np.minimum(st.bh(result.pvalues).adjusted, result.gate)
    assert (result.to_frame()["nominal"] < least).any() and (result.adjusted >= least).all()


def moved(values, sheet, **options):
    """The tested column, its resamples by unit, and the design."""
    study = st.compare(values, sheet, "group", **PLAIN, **options)._study
    moves, design = study.moves(50), study.design
    made = moves.make(design, design.tested, design.nuisance, range(50))
    return design.tested[:, 0], made[:, :, 0], study


def test_a_permutation_keeps_its_pairs():
    tested, rows, study = moved(*visits(*["ab"] * 12), subject="subject")
    np.testing.assert_allclose(np.abs(rows), np.abs(tested[0]), atol=1e-6)
    for person in range(12):
        np.testing.assert_allclose(rows[:, study.design.people == person].sum(axis=1), 0, atol=1e-6)
    assert len(np.unique(rows.round(3), axis=0)) > 40


def test_a_permutation_stays_within_its_batch():
    values, sheet = visits(*"aaaaabbb", *"aaabbbbb")
    sheet["batch"] = np.repeat(["x", "y"], 8)
    tested, rows, _ = moved(values, sheet, adjust="batch")
    np.testing.assert_allclose(np.sort(rows), np.tile(np.sort(tested), (50, 1)), atol=1e-6)


def test_the_samples_of_a_subject_change_sign_together():
    data = visits(*["ab"] * 6, *["a"] * 4, *["b"] * 4)
    tested, rows, study = moved(*data, subject="subject")
    assert study.moves(50).name == "sign flips"
    for person in np.flatnonzero(np.bincount(study.design.people) == 2):
        own = study.design.people == person
        assert (np.prod(rows[:, own] / tested[own], axis=1) > 0).all()


def test_few_permutations_are_each_made_once():
    study = st.compare(*normal(8), "group", **PLAIN)._study
    kinds = study.design.groups.codes
    dealt = [tuple(kinds[np.argsort(x)]) for x in resampling.every_permutation(study.design)]
    assert dealt[0] == tuple(kinds) and sorted(dealt) == sorted(set(itertools.permutations(kinds)))
    assert resampling.least_pvalue(study.design) == pytest.approx(2 / 70)


def test_shuffling_does_not_take_plain_differences_for_noise():
    values, sheet = normal(12, 100)
    values.iloc[:10, 1::2] += 30
    shuffler = st.compare(values, sheet, "group", **PLAIN)._study.shuffler
    assert shuffler.values[shuffler.evident].std() > 10
    assert shuffler.without_evident(0).values[shuffler.evident].std() == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("design", [["a", "b"] * 3, ["aa", "b"] * 6, ["ab"] * 8 + ["a", "b"] * 4])
def test_resampled_z_are_standard_normal(design):
    study = st.compare(*visits(*design, m=400), "group", subject="subject", **PLAIN)._study
    z = study.permuted_z(0)[0][1:].ravel()
    assert np.mean(np.abs(z) > stats.norm.isf(0.025)) == pytest.approx(0.05, abs=0.015)


@pytest.mark.parametrize(
    ("options", "borrows"),
    [({}, False), ({"contrast": "each"}, True), ({"structure": ONE_CLADE}, True)],
)
def test_compare_charges_what_is_borrowed_and_what_bh_adds(options, borrows):
    with (
        mock.patch.object(comparison, "calibrate", wraps=calibration.calibrate) as calibrate,
        mock.patch.object(comparison, "beside_plain", return_value=0.123),
    ):
        result = st.compare(*visits(*"abc" * 4), "group", permutations=20, **options)
    assert calibrate.call_args.args[2].borrows is borrows and (result.adjusted == 0.123).all()


def test_the_gates_prior_is_the_same_under_every_grouping():
    values, sheet = normal(12)
    values, trusts = values + np.arange(12) % 2, []
    for groups in ("ab" * 6, "aaaaaabbbbbb"):
        with mock.patch.object(comparison, "calibrate", wraps=calibration.calibrate) as calibrate:
            named = values.reset_index(drop=True), sheet.assign(group=list(groups))
            st.compare(*named, "group", ONE_CLADE, transform="none", permutations=20)
        trusts.append(calibrate.call_args.args[3].clades.trust)
    np.testing.assert_allclose(*trusts)


def taxa_in_threes(extra):
    """Every three of six samples have five taxa to themselves, and the first group `extra` more."""
    threes = [*itertools.combinations(range(6), 3)] * 5 + [(0, 2, 4)] * extra
    present = np.array([np.isin(range(6), x) for x in threes] + [[True] * 6] * 100)
    values, sheet = normal(6, len(present))
    return 0 * values + np.random.default_rng(0).poisson(100 * present), sheet


def test_taxa_that_follow_every_grouping_alike_do_not_stand_out_from_rotations():
    values, sheet = taxa_in_threes(0)
    assert st.compare(values, sheet, "group", transform="clr").gate >= 0.1
    sets = {x: [x] for x in values.index}
    found = st.compare_sets(values, sheet, "group", annotations=sets, transform="clr")
    assert not found.rejected.any()


def test_an_arrays_weak_evidence_is_no_surer_than_its_ten_groupings_allow():
    values, sheet = normal(6, 2000, seed=1)
    values.iloc[:, 1::2] += np.resize([0.35, -0.35], (2000, 1))
    result = st.compare(values, sheet, "group", transform="centre")
    assert st.bh(result.pvalues).adjusted.min() > 0.15 and result.gate == pytest.approx(1 / 10)


def test_three_samples_of_taxa_pass_the_gate_once_bh_finds_something():
    result = st.compare(*taxa_in_threes(200), "group", transform="clr")
    assert result.gate < 1 / 10  # the least that the ten groupings alone could give


def test_a_resample_is_scaled_against_its_own_bulk():
    shuffler = st.compare(*normal(12, 400), "group", method="bh")._study.shuffler
    shifted = dataclasses.replace(shuffler, values=shuffler.values + 3 * shuffler.tested.T)
    assert np.median(shifted.observed()) == pytest.approx(0, abs=0.2)


def test_copies_of_a_feature_count_once_in_their_clade():
    residuals = np.eye(3)[[0, 0, 0, 1, 2]]
    graph = st.Tree.from_parents([-1, 0, 0, 0, 0, 0]).topology
    trust = Clades.of(graph, np.arange(1, 6), residuals).trust
    assert trust == pytest.approx([1 / 3, 1 / 3, 1 / 3, 1, 1])


def test_removing_factors_from_noise_leaves_the_pvalues_honest():
    options = PLAIN | {"latent": 3}
    p = np.array([st.compare(*normal(12, 80, k), "group", **options).pvalues for k in range(50)])
    assert np.mean(p < 0.05) < 0.06
