"""The guard for neighbours that move together, and what else a claim may follow from."""

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, special

import structtest as st

SIDE = 24
POINTS = np.indices((SIDE, SIDE)).reshape(2, -1).T


def smooth_noise(rng, shape):
    field = ndimage.gaussian_filter(rng.normal(size=shape), 1.5, mode="wrap")
    return (field / field.std()).ravel()


def families(rng):
    """Two-level groups whose six members share most of their noise."""
    tree = st.Tree.from_parents(np.append(np.full(96, -1), np.arange(576) // 6))
    z = 0.93 * rng.normal(size=96).repeat(6) + 0.37 * rng.normal(size=576)
    return np.append(np.full(96, np.nan), z), tree


DEPENDENT = {
    "region": lambda rng: (smooth_noise(rng, (SIDE, SIDE)), st.ConvexRegion(POINTS)),
    "box": lambda rng: (smooth_noise(rng, (SIDE, SIDE)), st.Box(POINTS)),
    "order": lambda rng: (smooth_noise(rng, SIDE**2), st.Order(SIDE**2)),
    "siblings": families,
}


@pytest.mark.parametrize("name", DEPENDENT)
def test_dependent_neighbours_void_the_claim_and_shuffled_ones_do_not(name):
    rng = np.random.default_rng(0)
    z, structure = DEPENDENT[name](rng)
    p = 2 * special.ndtr(-np.abs(z))
    with pytest.warns(st.AssumptionWarning, match="Neighbours look dependent.*'bh'") as caught:
        assert st.star(p, structure, score="canonical").claim.basis == "none"
    assert not any(issubclass(warning.category, st.SeriousDoubt) for warning in caught)

    tested = ~np.isnan(p)
    p[tested] = rng.permutation(p[tested])
    assert st.star(p, structure, score="canonical").claim.basis == "proved"


def test_a_patch_of_signals_is_not_taken_for_dependence():
    rng = np.random.default_rng(1)
    region = st.ConvexRegion(POINTS)
    for mean in (1, 2, 4):
        p = special.ndtr(-rng.normal(mean * (POINTS[:, 0] < SIDE / 2)))
        assert st.adapt(p, region, score="canonical").claim.basis == "proved"


def test_siblings_in_a_table_sorted_by_pvalue_are_not_dependent():
    rng = np.random.default_rng(2)
    tree = st.Tree.from_parents(np.append(np.full(10, -1), rng.integers(10, size=900)))
    p = np.append(np.full(10, np.nan), np.sort(rng.random(900)))
    assert st.adapt(p, tree, score="canonical").claim.basis == "proved"


def test_the_command_goes_on_after_the_warning(cli):
    z = smooth_noise(np.random.default_rng(0), (SIDE, SIDE))
    pd.DataFrame(POINTS, columns=["x", "y"]).assign(p=special.ndtr(z)).to_csv("t.csv")
    outcome = cli("run", "t.csv", "--convex", "x,y")
    assert outcome.status == 0
    assert "--method bh" in outcome.said
    assert "Guarantee: None" in outcome.said


def test_a_name_prompts_a_note_and_never_changes_the_claim():
    p, x = np.random.default_rng(0).random((2, 100))
    plain, named = (st.adapt(p, covariates={name: x}) for name in ("size", "baseMean"))
    assert plain.claim == named.claim
    assert "structtest.compare" in str(named.notes)
    assert "structtest.compare" not in str(plain.notes)


@pytest.mark.parametrize("step", [1, -1])
def test_steering_on_sorted_rows_draws_a_warning(step):
    p = np.sort(np.random.default_rng(0).random(100))[::step]
    with pytest.warns(st.AssumptionWarning, match="sorted by p-value"):
        st.star(p, score=lambda view: -step * np.arange(100))

    analysis = st.Analysis(p)
    analysis.peel(5)
    with pytest.warns(st.AssumptionWarning, match="sorted by p-value"):
        analysis.run().result()
    assert "sorted by p-value" not in str(st.Analysis(p).run().result().notes)


def test_candidates_come_in_the_same_order_whatever_the_rows():
    p = pd.Series(np.random.default_rng(0).random(50)).rename("g{}".format)
    assert st.Analysis(p).candidates() == st.Analysis(p.sort_values()).candidates()
