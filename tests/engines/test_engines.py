import numpy as np
import pandas as pd
import pytest
from cases import Interval, binary_tree, edge_lists, mixed_pvalues, seeds, signals_first, structures
from hypothesis import given
from hypothesis import strategies as hs

import structtest as st

ENGINES = [st.star, st.ifwer, st.adapt]
MASKS = [st.Mask.tent(0.2), st.Mask.railway(0.1), st.Mask.gap(0.1, 0.6), st.Mask.capped(0.15, 0.9)]


def by_the_book(method, p, structure, mask, alpha):
    """The design's table of rules, checked after every single peel."""
    (lam, nu), active = mask.high, np.ones(len(p), bool)
    low, high, z = p < mask.low, (lam <= p) & (p <= nu), (nu - lam) / mask.low
    masked = np.where(high, (nu - p if mask.shape == "tent" else p - lam) / z, p)
    structure = st.Unconstrained(len(p)) if method == "adapt" else structure
    while active.any():
        a, r, size = (active & high).sum(), (active & low).sum(), active.sum()
        estimate = {
            "star": (1 + z) / z * (1 + size - r) / (1 + size),
            "ifwer": 1 - (z / (1 + z)) ** (a + 1),
            "adapt": (1 + a) / (z * max(r, 1)),
        }[method]
        if estimate <= alpha:
            break
        active[max(structure.candidates(active), key=lambda nodes: masked[nodes].mean())] = False
    return active if method == "star" else active & low


@pytest.mark.parametrize("engine", ENGINES)
@given(edge_lists(most=30), hs.sampled_from(["strong", "weak"]), hs.sampled_from(MASKS), seeds)
def test_engines_follow_their_rules_at_every_level(engine, graph, heredity, mask, rng):
    n, edges = graph
    dag, p = st.DAG.from_edges(edges, range(n), heredity), mixed_pvalues(rng, n)
    result = engine(p, dag, alpha=0.31, mask=mask, score="canonical")
    assert np.array_equal(result.rejected, by_the_book(engine.__name__, p, dag, mask, 0.31))
    for alpha in rng.uniform(0.21, 0.9, 3):
        expected = by_the_book(engine.__name__, p, dag, mask, alpha)
        assert np.array_equal(result.adjusted <= alpha, expected)


def test_an_estimate_equal_to_alpha_stops_the_run():
    options = {"alpha": 0.1, "mask": st.Mask.railway()}
    assert st.star(np.full(19, 0.01), **options).rejected.all()  # 2 / (1 + 19)
    assert not st.star(np.full(18, 0.01), **options).rejected.any()


@pytest.mark.parametrize("engine", [st.star, st.adapt])
@pytest.mark.parametrize("name", structures())
def test_the_path_under_a_given_mask_does_not_depend_on_alpha(engine, name):
    structure = structures()[name]
    p = signals_first(np.random.default_rng(2), len(structure))
    strict, lax = (
        engine(p, structure, alpha=alpha, mask=st.Mask.railway()) for alpha in (0.1, 0.3)
    )
    assert np.array_equal(strict.adjusted <= 0.3, lax.rejected)
    for result in (lax, engine(p, structure, alpha=0.3)):
        assert result.rejected.any()
        assert engine is st.adapt or structure.admits(result.rejected)
        assert not any("failed" in note for note in result.notes)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_structure_with_only_the_four_members_works(engine):
    p = np.r_[np.full(30, 0.8), np.full(40, 1e-5), np.full(30, 0.8)]
    assert set(range(30, 70)) <= set(engine(p, Interval(100)).discoveries) <= set(range(25, 75))


@pytest.mark.parametrize("engine", ENGINES)
def test_the_order_of_the_rows_changes_nothing(engine):
    rng = np.random.default_rng(3)
    p = pd.Series(signals_first(rng, 200).round(2), [f"g{k}" for k in range(200)])
    edges = [(f"g{(k - 1) // 2}", f"g{k}") for k in range(1, 200)]
    for first, second in (
        (None, None),
        (st.Tree.from_edges(edges), st.Tree.from_edges(edges[::-1])),
    ):
        given, by_p = engine(p, first, alpha=0.2), engine(p.sort_values(), second, alpha=0.2)
        assert set(given.discoveries) == set(by_p.discoveries) != set()
        assert by_p.labels.equals(p.sort_values().index)


def test_untested_nodes_are_neither_counted_nor_rejected():
    leaves = dict.fromkeys(range(31, 50), 0.001)
    result = st.star({**leaves, 0: np.nan}, binary_tree(63))
    assert result.discoveries == list(leaves)
    assert result.to_frame()["status"].value_counts().to_dict() == {"rejected": 19, "untested": 1}
    del leaves[31]
    assert not st.star(leaves, binary_tree(63), mask=st.Mask.railway()).discoveries


def test_rows_outside_the_structure_are_an_error_unless_dropped():
    tree, p = st.Tree.from_edges([("a", "b")]), {"b": 1e-9, "x": 0.5, "a": 1e-9}
    with pytest.raises(ValueError, match=r"not in the structure \('x'\)"):
        st.ifwer(p, tree)
    assert st.ifwer(p, tree, unmatched="drop").rejected.tolist() == [True, False, True]
    with pytest.raises(ValueError, match="did not fix the order"):
        st.ifwer([0.1, 0.2], tree)


@pytest.mark.parametrize("engine", ENGINES)
def test_nulls_on_round_numbers_do_not_pass_for_signals(engine):
    p = np.r_[np.full(60, 1e-7), np.repeat([0.5, 0.7, 0.99, 1.0], 30)]
    assert engine(p, score="canonical").rejected[:60].all()


def test_an_empty_result_says_why():
    by_the_paper = st.star([1e-9] * 30, alpha=0.05, mask=st.Mask.tent())
    assert "cannot reject fewer than 39" in str(by_the_paper.notes)

    nulls = np.linspace(0.3, 0.99, 255)
    assert "evidence is too weak" in str(st.star(nulls, binary_tree(255)).notes)
    at_the_tips = np.where(np.arange(255) > 250, 1e-9, nulls)
    assert "to obey the tree" in str(st.star(at_the_tips, binary_tree(255)).notes)


def test_nested_adds_the_ancestors_of_discoveries():
    p = {3: 1e-9, 1: 0.999, 2: 0.5}
    plain, nested = (st.ifwer(p, binary_tree(7), nested=flag) for flag in (False, True))
    assert (plain.discoveries, sorted(nested.discoveries)) == ([3], [0, 1, 3])
    with pytest.raises(ValueError, match="k = 1"):
        st.ifwer(p, binary_tree(7), nested=True, k=2)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("p", [[], [0.5], [np.nan], [1.0] * 40, [0.0] * 40])
def test_extreme_inputs(engine, p):
    result = engine(p)
    assert result.rejected.tolist() == [x == 0 for x in p]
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
    with pytest.raises(error, match=message):
        st.star(**{"pvalues": [0.1, 0.2], **arguments})


def test_nested_is_refused_under_weak_heredity():
    """A discovery's null ancestor need not make it null, so adding ancestors is not free."""
    graph = st.DAG.from_edges([("a", "c"), ("b", "c")], heredity="weak")
    with pytest.raises(ValueError, match="strong heredity"):
        st.ifwer({"a": 0.001, "b": 0.7, "c": 0.002}, graph, nested=True)


def test_ties_in_a_users_structure_never_follow_the_rows():
    class AnySubset:
        def __init__(self, labels):
            self.labels = labels

        def __len__(self):
            return len(self.labels)

        def admits(self, active):
            return True

        def candidates(self, active):
            return list(np.flatnonzero(active)[:, None])

    def indifferent(view):
        return np.zeros(len(view.values))

    p = pd.Series(np.random.default_rng(0).random(60)).rename("g{}".format)
    moves = [
        st.Analysis(rows, AnySubset(rows.index), mask=st.Mask.tent()).suggest(indifferent)
        for rows in (p, p.sort_values(), p.sort_values(ascending=False))
    ]
    assert moves[0] == moves[1] == moves[2]
