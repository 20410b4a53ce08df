"""Bounds on the signals in a set, and what the summary says of where the discoveries lie."""

import itertools

import numpy as np
import pandas as pd
import pytest

import structtest as st

GUIDES = {"a1": 1e-6, "a2": 1e-5, "a3": 0.6, "b1": 0.018, "b2": 0.02, "c1": 0.4, "c2": 0.9}
GENES = st.Tree.from_edges([*[("all", x) for x in "abc"], *[(x[0], x) for x in GUIDES]])


def subsets(items):
    return [set(x) for k in range(len(items) + 1) for x in itertools.combinations(items, k)]


def closed_testing(p, alpha=0.1):
    """By the definition, a set's nulls are at most its overlap with a set that Simes accepts."""

    def is_accepted(chosen):
        ascending = sorted(p[x] for x in chosen)
        return all(len(chosen) * x > alpha * k for k, x in enumerate(ascending, 1))

    accepted = [chosen for chosen in subsets(list(p)) if is_accepted(chosen)]
    return lambda chosen: len(chosen) - max(len(set(chosen) & nulls) for nulls in accepted)


def said(result):
    return " ".join(repr(result).split())


@pytest.mark.filterwarnings("ignore::structtest.AssumptionWarning")
@pytest.mark.parametrize("seed", range(24))
def test_the_bounds_are_those_of_closed_testing(seed):
    rng = np.random.default_rng(seed)
    # Sixty-fourths are exact as floats, and give ties, zeros and p-values on Simes's line.
    values = rng.integers(0, 24, 6) / 64 if seed % 2 else rng.random(6) ** (1 + seed / 4)
    p = dict(enumerate(values))
    result, expected = st.bh(p), closed_testing(p, 0.25)
    for chosen in subsets(list(p)):
        assert st.at_least(result, chosen, 0.75) == expected(chosen)


def test_a_pvalue_at_the_level_counts_and_a_missing_one_does_not():
    result = st.bh({"a": 0.1, "b": np.nan})
    assert [st.at_least(result, x) for x in (["a", "b"], ["b"], ["a", "a"], [])] == [1, 0, 1, 0]


def test_bad_sets_are_refused_and_doubtful_pvalues_warn():
    result = st.bh(GUIDES)
    with pytest.raises(ValueError, match="'z', which are not among"):
        st.at_least(result, ["a1", "z"])
    with pytest.raises(TypeError, match="not booleans"):
        st.at_least(result, result.rejected)
    with pytest.warns(st.SeriousDoubt):
        cut_off = st.bh([0.001 * k for k in range(1, 41)])
    with pytest.warns(st.AssumptionWarning, match="confidence does not hold"):
        st.at_least(cut_off, [0])


@pytest.mark.parametrize(
    "procedure",
    [
        lambda: st.run(GUIDES, GENES, method="bh"),
        lambda: st.run(GUIDES, GENES, aggregate="fisher"),
        lambda: st.dagger(st.aggregate(GUIDES, GENES), GENES, reshape="by"),
        lambda: st.treebh(GUIDES, GENES),
    ],
)
def test_the_family_is_the_pvalues_that_were_given(procedure):
    result, expected = procedure(), closed_testing(GUIDES)
    for chosen in subsets(list(GUIDES))[::3]:
        assert st.at_least(result, chosen) == expected(chosen)
    assert st.at_least(result, GENES.labels) == expected(GUIDES)
    with pytest.warns(st.AssumptionWarning, match="counts for nothing"):
        assert st.at_least(result, "a") == 0


def test_the_rows_given_come_first_after_aggregation():
    result = st.run(GUIDES, GENES, aggregate="simes")
    assert list(result.labels[: len(GUIDES)]) == list(GUIDES)
    assert list(result.labels[result.rejected]) == result.discoveries
    assert "a true signal lies in each of 2 groups ('a', 'b')" in said(result)


@pytest.mark.parametrize("shared", [[], [("b", "a2")]])
def test_clades_have_bounds(shared):
    edges = [*[(x[0], x) for x in GUIDES], *shared]
    result = st.run(GUIDES, st.DAG.from_edges(edges), method="bh")
    members = {gene: [x for parent, x in edges if parent == gene] for gene in "ab"}
    expected = {gene: closed_testing(GUIDES)(guides) for gene, guides in members.items()}
    assert st.summarize_clades(result)["at_least"].to_dict() == expected
    assert "in 2 of 3 groups" in said(result)


def test_a_flat_method_keeps_its_verdicts_on_a_structure():
    placed = st.run(GUIDES, GENES, method="bh").to_frame()
    pd.testing.assert_frame_equal(placed.iloc[:, :-2], st.bh(GUIDES).to_frame())
    assert placed.loc["b2", ["parent", "depth"]].tolist() == ["b", 2]
    assert "z" in st.run(GUIDES | {"z": 1e-9}, GENES, method="bh").discoveries


def test_the_table_names_every_parent():
    diamond = st.DAG.from_edges([(0, 1), (0, 2), (1, 3), (2, 3)])
    table = st.dagger({0: 0.001, 1: 0.5, 2: 0.01, 3: 0.7}, diamond).table()
    assert table["parent"].tolist()[1:] == [0, 0, "1 | 2"]
    assert table["depth"].tolist() == [0, 1, 1, 2]


def test_the_clusters_of_a_graph_are_listed_with_their_bounds():
    p = dict(enumerate([1e-5, 1e-6, 0.03, 0.8, 0.035, 0.7, 0.9]))
    result = st.run(p, st.Graph.from_edges(itertools.pairwise(p)), method="bh")
    bound = closed_testing(p)
    text = said(result)
    assert f"1: 3 discoveries, at least {bound([0, 1, 2])} true: 1, 0, 2" in text
    assert result.to_frame()["cluster"].fillna(0).tolist() == [1, 1, 1, 0, 2, 0, 0]
    assert f"2: 1 discovery, at least {bound([4])} true" in text
    assert "<h2>Clusters</h2>" in result.to_html()


def test_signals_that_are_left_out_are_counted():
    p = dict(enumerate([1e-9, 0.8, 0.004, 0.7, 0.003]))
    result = st.run(p, st.Graph.from_edges(itertools.pairwise(p)), method="holm", alpha=0.001)
    assert f"At least {closed_testing(p)([1, 2, 3, 4])} true signals lie elsewhere" in said(result)


def test_clusters_on_a_lattice_are_those_of_an_image_in_any_units():
    from scipy import ndimage

    rng = np.random.default_rng(0)
    is_signal = rng.random((40, 8)) < 0.25
    p = np.where(is_signal, 1e-9, rng.uniform(0.2, 1, is_signal.shape)).ravel()
    points = np.argwhere(np.ones_like(is_signal)) * [0.1, 500]
    result = st.run(p, st.Cluster(points), method="bh")

    pieces, _ = ndimage.label(is_signal, np.ones((3, 3)))
    sizes = sorted(np.bincount(pieces[is_signal])[1:], reverse=True)
    assert result._clusters.table["discoveries"].tolist() == sizes
    assert result._clusters.table["at_least"].tolist() == sizes


def test_the_summary_counts_those_that_the_constraint_needs():
    p = np.r_[np.full(40, 1e-6) * np.arange(1, 41), np.random.default_rng(0).random(215)]
    p[1] = 0.4
    result = st.star(p, st.Tree.from_parents((np.arange(255) - 1) // 2), alpha=0.2)
    large = np.count_nonzero(p[result.rejected] > 0.2)
    assert result.rejected[1]
    assert f"; {large} of the {result.rejected.sum()} ha" in said(result)
    assert "lie at or below 0, at depths 0 to" in said(result)


@pytest.mark.parametrize(("count", "words"), [(1, "single point (0, 0)"), (2, "the line from")])
def test_a_region_with_no_area_is_called_what_it_is(count, words):
    p = [1e-9] * count + [0.5, 0.7, 0.9, 0.3][count:]
    square = st.ConvexRegion([[0, 0], [0, 1], [1, 0], [1, 1]])
    result = st.ifwer(p, square)
    assert words in said(result) and "area" not in said(result)
    assert st.run(p, square, method="bh").region is None
