"""From rankings and resamples to levels, on numbers that can be checked by hand."""

import numpy as np
import pytest
from scipy import stats

import structtest as st
from structtest.engines.repeated import Engine
from structtest.engines.start import Procedure
from structtest.genomics.selection import rankings, stages
from structtest.genomics.selection.lists import select

Z = np.array([5.0, 4, 0.5, 0.3, 0.1])


def selected(resamples, nominal=0.0, borrows=False, familywise=False, extra=0):
    ranking = rankings.Ranking(-Z, lambda x: -np.abs(x), np.full(5, nominal), "", borrows)
    return select(Z, ranking, lambda f: map(f, np.array(resamples, float)), familywise, extra)


def test_a_lists_rate_is_the_mean_share_of_it_that_the_resamples_reach():
    resamples = [[4.5, 1, 0.2, 0.2, 0.2], [1, 1, 0.2, 0.2, 0.2]]
    assert selected(resamples).levels[:2] == pytest.approx([0, 1 / 4])
    assert selected(resamples, familywise=True).levels[:2] == pytest.approx([0, 1 / 2])
    assert selected(resamples[:1]).levels[1] == pytest.approx(1 / 2)
    assert selected(resamples, extra=1).levels[1] == pytest.approx(1 / 3)


def test_the_nominal_rate_is_a_floor_or_is_added_where_nulls_borrow():
    resamples = [[4.5, 1, 0.2, 0.2, 0.2]]
    assert selected(resamples, 0.1).levels[:2] == pytest.approx([0.1, 0.5])
    assert selected(resamples, 0.1, True).levels[:2] == pytest.approx([0.1, 0.6])
    assert selected(resamples, 0.9, True).levels.max() == 1


def test_a_resample_with_more_small_z_than_the_data_counts_for_less_but_never_for_more():
    """The data have three z in the middle. One is added to each count."""
    narrow, wide = [[4.5, 0.6, 0.6, 0.6, 0.6]], [[4.5, 1, 1, 1, 1]]
    assert selected(narrow).levels[1] == pytest.approx(1 / 2 * 4 / 5)
    assert selected(wide).levels[1] == pytest.approx(1 / 2)
    assert selected(narrow, familywise=True).levels[1] == 1


def test_no_resample_makes_more_than_a_whole_list_false():
    resamples = [[6, 6, 6, 6, 6], [0.9, 0.9, 0.9, 0.9, 0.9]]
    assert selected(resamples, familywise=True).levels[0] == pytest.approx(1 / 2)


def test_the_overall_p_value_counts_the_data_and_each_resample_with_as_large_fourth_powers():
    assert selected([Z, [5.5, 0, 0, 0, 0], [3.5] * 5, [0] * 5]).overall == pytest.approx(3 / 5)


def test_the_curve_has_each_lists_length_and_rates():
    curve = selected([[4.5, 1, 0.2, 0.2, 0.2], [1, 1, 0.2, 0.2, 0.2]], 0.1).curve
    expected = {"nominal": 0.1, "discoveries": 2, "resampled": 0.25, "std_error": 0.25 / 2**0.5}
    assert curve.loc[1].to_dict() == pytest.approx(expected)


def test_no_share_of_nulls_or_level_exceeds_one():
    assert rankings.share_of_nulls(np.full(9, 0.9)) == 1
    assert rankings.share_of_nulls(np.full(8, 0.5)) == 1 / 4
    holm = rankings.by_pvalue(Z, 2 * stats.norm.sf(Z), True)
    assert holm.nominal.max() == 1 and "Holm" in holm.description


def test_local_fdrs_add_up_to_the_errors_that_a_list_should_have():
    z = np.append(np.linspace(2, 6, 20), np.random.default_rng(0).normal(size=80))[:, None]
    fdr, fwer = (rankings.by_local_fdr(z, z < 9, None, True, x) for x in (False, True))
    errors = np.array([fdr.scores[fdr.scores <= x].sum() for x in fdr.scores])
    assert fdr.nominal == pytest.approx(errors / stats.rankdata(fdr.scores))
    assert fwer.nominal == pytest.approx(stats.poisson.sf(0, errors))
    assert (
        fdr.description.startswith("local false")
        and "tree" not in fdr.description
        and not fdr.borrows
    )


@pytest.mark.parametrize(
    ("name", "title", "added"), [("adapt", "AdaPT", True), ("ifwer", "i-FWER", False)]
)
def test_an_engine_is_named_and_its_fdr_is_added_to_the_resampled_one(name, title, added):
    engine = Engine(Procedure(name, 0.2, st.Mask.tent(0.1)), st.Order(5), np.arange(5), None)
    ranking = rankings.by_engine(Z, engine)
    assert (ranking.description, ranking.borrows, ranking.quick) == (title, added, False)


def test_a_gene_has_simes_p_value():
    z = stats.norm.isf(np.array([0.5, 0.02, 0.03, 0.4]) / 2)
    ranking = stages.by_gene(z, np.array([0, 0, 0, 1]))
    assert ranking.scores == pytest.approx([0.045, 0.4]) and "Simes" in ranking.description


@pytest.mark.parametrize("seed", range(5))
def test_a_transcripts_level_is_the_least_at_which_stage_two_confirms_it(seed):
    rng, genes = np.random.default_rng(seed), np.repeat(np.arange(6), 5)
    z, levels = rng.normal(2.3, 0.3, 30), rng.random(6) / 5
    found, p = stages.confirmed(z, genes, levels), 2 * stats.norm.sf(z).reshape(6, 5)
    for alpha in np.linspace(0.01, 0.4, 60):
        bars = alpha * np.mean(levels <= alpha) / np.array([3, 3, 3, 2, 1])
        passed = np.logical_and.accumulate(np.sort(p) <= bars, axis=1).sum(axis=1)
        assert np.array_equal(
            (found <= alpha).reshape(6, 5).sum(axis=1), passed * (levels <= alpha)
        )
