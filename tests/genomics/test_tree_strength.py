"""A tree weights the p-values only as far as relatives predict one another."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import structtest as st
from structtest.genomics.selection import rankings
from structtest.genomics.selection.lists import select
from structtest.scores import clades as clade_model
from structtest.scores.clades import CladeModel, Clades

TIPS = 256
TREE = st.Tree.from_parents((np.arange(2 * TIPS - 1) - 1) // 2)
LEAVES = np.arange(TIPS - 1, 2 * TIPS - 1)
CLADES = Clades.of(TREE.topology, LEAVES, np.eye(TIPS))
ONE_CLADE = slice(0, 32)
SCATTERED = slice(0, TIPS, 8)  # as many, each as far from the next as can be


def planted(where, contrasts=1):
    z = np.random.default_rng(0).normal(size=(TIPS, contrasts))
    z[where] += 3
    return z


def ranked(z, signed=True, familywise=False):
    return rankings.by_clades(z, np.full(z.shape, True), CLADES, None, signed, familywise)


@pytest.mark.parametrize("signed", [True, False])
def test_the_strength_is_high_for_a_clade_and_nil_for_scattered_signals(signed):
    assert ranked(planted(ONE_CLADE), signed).borrows > 0.9
    assert ranked(planted(SCATTERED), signed).borrows < 0.1


def test_a_lean_of_all_the_features_is_no_credit_to_the_tree():
    z = np.random.default_rng(0).normal(size=TIPS)
    z[::2] += 3
    assert CladeModel.fitted(z, CLADES, None, True).strength < 0.1


@pytest.mark.parametrize("familywise", [False, True])
@pytest.mark.parametrize("contrasts", [1, 2])
def test_at_no_strength_the_list_is_that_with_no_tree(familywise, contrasts, monkeypatch):
    monkeypatch.setattr(clade_model, "_STRENGTHS", np.zeros(1))
    z = planted(ONE_CLADE, contrasts)
    plain = rankings.by_pvalue(z.ravel(), 2 * stats.norm.sf(np.abs(z.ravel())), familywise)
    resamples = np.random.default_rng(1).normal(size=(5, z.size))

    def levels(ranking):
        return select(z.ravel(), ranking, lambda f: map(f, resamples), familywise).levels

    assert levels(ranked(z, familywise=familywise)) == pytest.approx(levels(plain))


def test_the_weights_average_one_and_favour_the_clades_direction():
    z = planted(ONE_CLADE)
    weighting = rankings.CladeWeights.fitted(z, np.full(z.shape, True), CLADES, None, True)
    up, down = weighting.by_direction(z.ravel())
    assert np.mean([up, down]) == pytest.approx(1)
    assert up[ONE_CLADE].min() > 1 > down[ONE_CLADE].max()


def test_the_share_of_nulls_is_that_of_the_weight_and_not_of_the_features():
    p = np.array([0.9] + [0.01] * 9)
    weights = np.array([1.9] + [0.9] * 9)
    assert rankings.share_of_nulls(p, weights) == pytest.approx(2 * (1.9 + 1.9) / 10)


def test_weighted_holm_shares_the_level_among_the_weight_that_remains():
    p = np.array([0.03, 0.02, 0.1])
    weights = np.array([2, 0.5, 0.5])
    adjusted = rankings._weighted_holm(np.log(p / weights), weights)
    assert adjusted == pytest.approx([0.045, 0.045, 0.1])


def test_a_list_pays_in_proportion_to_what_it_borrows():
    """The resample has one error in the list of two, and the nominal rate is 0.1."""
    z = np.array([5.0, 4, 0.5, 0.3, 0.1])
    resample = np.array([4.5, 1, 0.2, 0.2, 0.2])
    ranking = rankings.Ranking(-z, lambda x: -np.abs(x), np.full(5, 0.1), "", borrows=0.3)
    levels = select(z, ranking, lambda f: [f(resample)], False).levels
    assert levels[1] == pytest.approx(0.5 + 0.3 * 0.1)


@pytest.mark.parametrize(("where", "strength"), [(ONE_CLADE, "1.00"), (SCATTERED, "0.00")])
def test_the_summary_and_the_methods_paragraph_give_the_strength(where, strength):
    sheet = pd.DataFrame({"group": ["control", "treated"] * 10})
    values = np.random.default_rng(0).normal(size=(TIPS, 20))
    values[where, 1::2] += 1.5
    frame = pd.DataFrame(values, LEAVES).rename(columns="s{}".format)
    sheet.index = frame.columns

    result = st.compare(frame, sheet, "group", TREE, transform="none", permutations=19)
    assert f"The tree's strength is {strength}" in " ".join(str(result).split())
    assert f"was estimated at {strength}" in result.describe()
