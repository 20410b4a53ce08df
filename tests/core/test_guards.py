import warnings

import numpy as np
import pytest
from cases import binary_tree, one_sided, signals_first
from scipy import stats

import structtest as st
from structtest.core.guards import repeated_tests
from structtest.studies.settings import BUILT_IN, built_in

pytestmark = pytest.mark.filterwarnings("error::structtest.AssumptionWarning")
TREE = binary_tree(1000)


def aggregated(rng, how, mean=0.0):
    p = signals_first(rng, 1000, 0.55, mean)
    return st.aggregate(np.where(TREE.topology.is_leaf, p, np.nan), TREE, how)


@pytest.mark.parametrize("how", ["simes", "stouffer", "fisher", "bonferroni"])
@pytest.mark.parametrize("mean", [0, 3])
def test_aggregated_trees_are_noticed(how, mean):
    rng = np.random.default_rng(0)
    for _ in range(10):
        with pytest.warns(st.AssumptionWarning, match="aggregated.*leaves") as caught:
            warnings.simplefilter("always")
            result = st.star(aggregated(rng, how, mean), TREE, score="canonical")
        assert str(caught[0].message) in result.notes
        assert caught[0].filename == __file__


@pytest.mark.parametrize("name", [x for x in BUILT_IN if "ordered" not in x])
def test_sound_input_raises_no_doubt(name):
    setting, rng = built_in(name), np.random.default_rng(0)
    for _ in range(5):
        notes = st.adapt(setting.draw(rng).p, setting.structure, score="canonical").notes
        assert not any("look" in note for note in notes)


@pytest.mark.parametrize("method", [st.star, st.bh, st.holm, st.forward_stop])
def test_cut_off_and_adjusted_tables_are_noticed_by_every_kind_of_method(method):
    p = np.random.default_rng(0).permutation(signals_first(np.random.default_rng(0), 2000, 0.1))
    warnings.simplefilter("ignore")
    assert "cut off" in str(method(p[p < 0.05]).notes)
    assert "already adjusted" in str(method(stats.false_discovery_control(p)).notes)
    assert "already adjusted" in str(method(np.minimum(p * 2000, 1)).notes)
    assert "look" not in str(method(p.round(3)).notes)
    assert "exactly 0" in str(method(p.round(3)).notes)


def test_coarse_pvalues_are_noticed_and_randomising_makes_them_uniform():
    rng = np.random.default_rng(0)
    counts = rng.binomial(8, 0.5, 3000)
    p, lower = stats.binom.sf(counts - 1, 8, 0.5), stats.binom.sf(counts, 8, 0.5)
    with pytest.warns(st.AssumptionWarning, match="coarse.*randomize"):
        st.star(p)
    smooth = st.randomize(p, lower=lower, rng=1)
    assert stats.kstest(smooth, "uniform").pvalue > 0.01
    support = stats.binom.sf(np.arange(-1, 8), 8, 0.5)
    np.testing.assert_allclose(st.randomize(p, support=support, rng=1), smooth)
    st.star(smooth)


def test_a_covariate_that_is_a_function_of_the_pvalue_is_noticed():
    z = np.random.default_rng(0).normal(size=500)
    p = 2 * stats.norm.sf(abs(z))
    with pytest.warns(st.AssumptionWarning, match="'z' looks like a function"):
        st.adapt(p, covariates={"z": z}, score="canonical")
    with pytest.warns(st.AssumptionWarning, match="order looks like a function"):
        st.star(np.sort(p), st.Order(500), score="canonical")
    st.adapt(one_sided(np.random.default_rng(1), abs(z)), covariates=z, score="canonical")


def test_an_analysis_hears_of_a_doubt_only_with_its_result():
    analysis = st.Analysis(aggregated(np.random.default_rng(0), "stouffer"), TREE).run()
    with pytest.warns(st.AssumptionWarning, match="aggregated"):
        analysis.result()


@pytest.mark.parametrize(
    ("first_p", "ending"),
    [(0.5, "5 distinct hypotheses."), (1e-9, "and the 2 discoveries are 1 finding.")],
)
def test_repeated_tests_are_counted_as_findings_only_if_some_were_found(first_p, ending):
    chains = st.Tree.from_parents([-1, 0, -1, 2, -1, 4, -1, 6, -1, 8])
    result = st.dagger(np.repeat([first_p, 0.6, 0.7, 0.8, 0.9], 2), chains)
    assert repeated_tests(result).endswith(ending)
