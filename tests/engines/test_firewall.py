"""Swap a hidden p-value for its mirror: nothing that steers may notice until it is revealed."""

import gc

import numpy as np
import pandas as pd
import pytest
from cases import signals_first, structures
from sklearn.linear_model import LogisticRegression
from sklearn.tree import DecisionTreeRegressor

import structtest as st
from structtest.scores.choice import SCORE_NAMES

SCORES = {name: name for name in SCORE_NAMES} | {
    "regressor": st.estimator_score(DecisionTreeRegressor(max_depth=2, random_state=0)),
    "classifier": st.estimator_score(LogisticRegression()),
    "function": lambda view: np.sin(np.nan_to_num(view.values) * 1e3),
}
CASES = [
    *((name, "auto", side) for name in structures() for side in (False, True)),
    *((name, score, True) for name in ("tree", "convex") for score in SCORES if score != "auto"),
]


def assert_same_until_revealed(structure, method, score, covariates=None, mask=None):
    rng, n = np.random.default_rng(4), len(structure)
    p = signals_first(rng, n, mean=2)
    p[rng.choice(np.arange(10, n), 5)] = np.nan
    options = {
        "method": method,
        "alpha": 0.1,
        "score": score,
        "covariates": covariates,
        "mask": mask,
    }
    mask, target = st.Analysis(p, structure, **options).view.mask, 2
    p[target] = 2.0**-12
    swapped = np.where(np.arange(n) == target, mask.mirror(p), p)
    first, second = (st.Analysis(x, structure, **options) for x in (p, swapped))
    compared = 0
    while not (first.done or second.done) and first.view.hidden[target]:
        for name in ("values", "hidden", "active"):
            np.testing.assert_array_equal(getattr(first.view, name), getattr(second.view, name))
        np.testing.assert_array_equal(first.scores(), second.scores())
        assert first.suggest() == second.suggest()
        first.run(steps=3)
        second.run(steps=3)
        compared += 1
    assert compared >= 2
    assert "fell back" not in str(first.run().result().notes)


@pytest.mark.parametrize("method", ["star", "ifwer", "adapt"])
@pytest.mark.parametrize(("name", "score", "side"), CASES)
def test_views_scores_and_moves_ignore_a_hidden_bit(method, name, score, side):
    structure = structures()[name]
    covariates = pd.DataFrame({"x": np.sqrt(np.arange(len(structure)))}) if side else None
    assert_same_until_revealed(structure, method, SCORES[score], covariates)


@pytest.mark.parametrize("method", ["star", "ifwer", "adapt"])
@pytest.mark.parametrize("side", [False, True])
def test_the_score_of_an_undirected_graph_ignores_a_hidden_bit(method, side):
    edges = [(node - step, node) for step in (1, 6) for node in range(step, 120)]
    covariates = pd.DataFrame({"x": np.sqrt(np.arange(120))}) if side else None
    assert_same_until_revealed(st.Graph.from_edges(edges, range(120)), method, "auto", covariates)


@pytest.mark.parametrize("mask", [st.Accumulation.hingeexp(), st.Mask.gap(0.2, 0.6, "railway")])
def test_other_masks(mask):
    assert_same_until_revealed(structures()["tree"], "star", "auto", mask=mask)


def test_the_comparison_catches_a_score_that_reads_the_estimate():
    with pytest.raises(AssertionError):
        assert_same_until_revealed(structures()["tree"], "star", lambda v: v.values * v.estimate)


def test_the_estimate_is_withheld_where_it_would_break_the_proof():
    p = np.linspace(0.01, 0.99, 50)
    assert st.Analysis(p, method="ifwer").view.estimate is None
    assert st.Analysis(p, mask=st.Accumulation.forwardstop()).view.estimate is None
    assert st.Analysis(p, mask=st.Mask.railway()).view.estimate == pytest.approx(2 * 26 / 51)


def test_a_view_holds_no_reference_to_a_hidden_value():
    p = np.linspace(0.011, 0.99, 50)
    seen, stack = {}, [st.Analysis(p, covariates=np.arange(50)).view]
    while stack:
        item = stack.pop()
        if id(item) not in seen and not isinstance(item, type) and not callable(item):
            seen[id(item)] = item
            stack += [item.base] if isinstance(item, np.ndarray) else gc.get_referents(item)
    arrays = [x for x in seen.values() if isinstance(x, np.ndarray) and x.dtype.kind == "f"]
    assert arrays
    assert not any(np.isin(p[p > 0.5], array).any() for array in arrays)
