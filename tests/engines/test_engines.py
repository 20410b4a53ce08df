"""STAR, i-FWER and AdaPT: their rules, their labels, and what they say of bad input."""

import numpy as np
import pandas as pd
import pytest
from cases import Interval, binary_tree, edge_lists, mixed_pvalues, seeds, signals_first, structures
from hypothesis import given
from hypothesis import strategies as hs

import structtest as st

ENGINES = [st.star, st.ifwer, st.adapt]
MASKS = [st.Mask.tent(0.2), st.Mask.railway(0.1), st.Mask.gap(0.1, 0.6), st.Mask.capped(0.15, 0.9)]


def estimated_error(method, z, size, n_low, n_high):
    """Return the error rate that a method estimates for an active set of `size` hypotheses.

    z is the width of the mask's high interval over that of its low one.
    """
    if method == "star":  # Lei, Ramdas and Fithian (2021)
        return (1 + z) / z * (1 + size - n_low) / (1 + size)
    if method == "ifwer":  # Duan, Ramdas and Wasserman (2020)
        return 1 - (z / (1 + z)) ** (n_high + 1)
    return (1 + n_high) / (z * max(n_low, 1))  # AdaPT: Lei and Fithian (2018)


def by_the_book(method, p, structure, mask, alpha):
    """Return what is rejected by peeling the worst candidate, and checking after every peel."""
    high_start, high_end = mask.high
    z = (high_end - high_start) / mask.low
    is_low = p < mask.low
    is_high = (high_start <= p) & (p <= high_end)

    # A tent folds the high interval onto the low one, and a railway shifts it there.
    distance = high_end - p if mask.shape == "tent" else p - high_start
    masked = np.where(is_high, distance / z, p)

    if method == "adapt":
        structure = st.Unconstrained(len(p))

    active = np.ones(len(p), bool)
    while active.any():
        n_low = (active & is_low).sum()
        n_high = (active & is_high).sum()
        if estimated_error(method, z, active.sum(), n_low, n_high) <= alpha:
            break
        worst = max(structure.candidates(active), key=lambda nodes: masked[nodes].mean())
        active[worst] = False

    return active if method == "star" else active & is_low


@pytest.mark.parametrize("engine", ENGINES)
@given(edge_lists(most=30), hs.sampled_from(["strong", "weak"]), hs.sampled_from(MASKS), seeds)
def test_engines_follow_their_rules_at_every_level(engine, edge_list, heredity, mask, rng):
    n, edges = edge_list
    dag = st.DAG.from_edges(edges, range(n), heredity)
    p = mixed_pvalues(rng, n)

    result = engine(p, dag, alpha=0.31, mask=mask, score="canonical")

    assert np.array_equal(result.rejected, by_the_book(engine.__name__, p, dag, mask, 0.31))
    for alpha in rng.uniform(0.21, 0.9, 3):
        expected = by_the_book(engine.__name__, p, dag, mask, alpha)
        assert np.array_equal(result.adjusted <= alpha, expected)


def test_an_estimate_equal_to_alpha_stops_the_run():
    options = {"alpha": 0.1, "mask": st.Mask.railway()}

    # With n p-values that are all low, the estimate is 2 / (1 + n), which is 0.1 at n = 19.
    assert st.star(np.full(19, 0.01), **options).rejected.all()
    assert not st.star(np.full(18, 0.01), **options).rejected.any()


@pytest.mark.parametrize("engine", [st.star, st.adapt])
@pytest.mark.parametrize("name", structures())
def test_the_path_under_a_given_mask_does_not_depend_on_alpha(engine, name):
    structure = structures()[name]
    p = signals_first(np.random.default_rng(2), len(structure))

    strict = engine(p, structure, alpha=0.1, mask=st.Mask.railway())
    lax = engine(p, structure, alpha=0.3, mask=st.Mask.railway())
    with_default_mask = engine(p, structure, alpha=0.3)

    assert np.array_equal(strict.adjusted <= 0.3, lax.rejected)
    for result in (lax, with_default_mask):
        assert result.rejected.any()
        assert not any("failed" in note for note in result.notes)
        if engine is st.star:  # AdaPT's discoveries need not obey the structure
            assert structure.admits(result.rejected)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_structure_with_only_the_four_members_works(engine):
    p = np.full(100, 0.8)
    p[30:70] = 1e-5

    discoveries = set(engine(p, Interval(100)).discoveries)

    assert set(range(30, 70)) <= discoveries <= set(range(25, 75))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("on_a_tree", [False, True])
def test_the_order_of_the_rows_changes_nothing(engine, on_a_tree):
    tied_values = signals_first(np.random.default_rng(3), 200).round(2)
    p = pd.Series(tied_values, index=[f"g{k}" for k in range(200)])
    sorted_p = p.sort_values()
    edges = [(f"g{(k - 1) // 2}", f"g{k}") for k in range(1, 200)]
    tree = st.Tree.from_edges(edges) if on_a_tree else None
    reordered_tree = st.Tree.from_edges(edges[::-1]) if on_a_tree else None

    original = engine(p, tree, alpha=0.2)
    reordered = engine(sorted_p, reordered_tree, alpha=0.2)

    assert original.discoveries
    assert set(original.discoveries) == set(reordered.discoveries)
    assert reordered.labels.equals(sorted_p.index)


def test_untested_nodes_are_never_rejected():
    leaves = dict.fromkeys(range(31, 50), 0.001)

    result = st.star({**leaves, 0: np.nan}, binary_tree(63))

    assert result.discoveries == list(leaves)
    assert result.to_frame()["status"].value_counts().to_dict() == {"rejected": 19, "untested": 1}


def test_untested_nodes_are_not_counted():
    # Eighteen leaves are one too few for this mask, unless their ancestors were counted too.
    leaves = dict.fromkeys(range(32, 50), 0.001)

    result = st.star(leaves, binary_tree(63), mask=st.Mask.railway())

    assert not result.discoveries


def test_rows_outside_the_structure_are_an_error_unless_dropped():
    tree = st.Tree.from_edges([("a", "b")])
    p = {"b": 1e-9, "x": 0.5, "a": 1e-9}

    with pytest.raises(ValueError, match=r"not in the structure \('x'\)"):
        st.ifwer(p, tree)
    assert st.ifwer(p, tree, unmatched="drop").rejected.tolist() == [True, False, True]


def test_unlabelled_rows_need_a_structure_with_a_fixed_order():
    tree = st.Tree.from_edges([("a", "b")])

    with pytest.raises(ValueError, match="did not fix the order"):
        st.ifwer([0.1, 0.2], tree)


@pytest.mark.parametrize("engine", ENGINES)
def test_nulls_on_round_numbers_do_not_pass_for_signals(engine):
    signals = np.full(60, 1e-7)
    nulls = np.repeat([0.5, 0.7, 0.99, 1.0], 30)

    result = engine(np.concatenate([signals, nulls]), score="canonical")

    assert result.rejected[:60].all()


def test_an_empty_result_says_that_the_mask_needs_more_discoveries():
    result = st.star([1e-9] * 30, alpha=0.05, mask=st.Mask.tent())

    assert "cannot reject fewer than 39" in str(result.notes)  # 2 / (1 + 39) = 0.05


def test_an_empty_result_says_that_the_evidence_is_weak():
    result = st.star(np.linspace(0.3, 0.99, 255), binary_tree(255))

    assert "evidence is too weak" in str(result.notes)


def test_an_empty_result_says_that_the_tree_stood_in_the_way():
    p = np.linspace(0.3, 0.99, 255)
    p[251:] = 1e-9  # four tips, under null ancestors

    result = st.star(p, binary_tree(255))

    assert "to obey the tree" in str(result.notes)


def test_nested_adds_the_ancestors_of_discoveries():
    p = {3: 1e-9, 1: 0.999, 2: 0.5}

    plain = st.ifwer(p, binary_tree(7), nested=False)
    nested = st.ifwer(p, binary_tree(7), nested=True)

    assert plain.discoveries == [3]
    assert sorted(nested.discoveries) == [0, 1, 3]


def test_nested_is_refused_for_k_above_one():
    with pytest.raises(ValueError, match="k = 1"):
        st.ifwer({3: 1e-9, 1: 0.999, 2: 0.5}, binary_tree(7), nested=True, k=2)


def test_nested_is_refused_under_weak_heredity():
    """A discovery's null ancestor need not make it null, so adding ancestors is not free."""
    graph = st.DAG.from_edges([("a", "c"), ("b", "c")], heredity="weak")

    with pytest.raises(ValueError, match="strong heredity"):
        st.ifwer({"a": 0.001, "b": 0.7, "c": 0.002}, graph, nested=True)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("p", [[], [0.5], [np.nan], [1.0] * 40, [0.0] * 40])
def test_extreme_inputs(engine, p):
    result = engine(p)

    assert result.rejected.tolist() == [value == 0 for value in p]
    assert len(result.to_frame()) == len(p)
    assert engine.__name__ in repr(result)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"pvalues": {"a": 1.5}}, ValueError, "1.5 at 'a'"),
        ({"pvalues": ["x"]}, TypeError, "'x'"),
        ({"pvalues": pd.Series([0.1, 0.2], ["a", "a"])}, ValueError, "repeats 'a'"),
        ({"alpha": 5}, ValueError, "alpha"),
        ({"score": "best"}, ValueError, "'best'"),
        ({"score": lambda view: [1.0]}, ValueError, "one number per node"),
        ({"covariates": [1, 2, 3]}, ValueError, "3 rows"),
        ({"structure": "tree"}, TypeError, "structure needs"),
    ],
)
def test_bad_input_is_named(arguments, error, message):
    arguments = {"pvalues": [0.1, 0.2]} | arguments

    with pytest.raises(error, match=message):
        st.star(**arguments)


class AnySubset:
    """A user's structure that admits every set, and offers its nodes in the order of its labels."""

    def __init__(self, labels):
        self.labels = labels

    def __len__(self):
        return len(self.labels)

    def admits(self, active):
        return True

    def candidates(self, active):
        return list(np.flatnonzero(active)[:, None])


def test_ties_in_a_users_structure_never_follow_the_rows():
    """Rows that are sorted by p-value would otherwise give the hidden values away."""
    p = pd.Series(np.random.default_rng(0).random(60), index=[f"g{k}" for k in range(60)])

    def indifferent(view):
        return np.zeros(len(view.values))

    def first_suggestion(rows):
        analysis = st.Analysis(rows, AnySubset(rows.index), mask=st.Mask.tent())
        return analysis.suggest(indifferent)

    as_given = first_suggestion(p)

    assert first_suggestion(p.sort_values()) == as_given
    assert first_suggestion(p.sort_values(ascending=False)) == as_given
