"""Seeded simulations of the masking engines' guarantees."""

import numpy as np
import pytest
from cases import assert_controlled, binary_tree, false_share, one_sided, structures
from sklearn.linear_model import LinearRegression

import structtest as st

ALPHA, N = 0.25, 60
ENGINES = [st.star, st.ifwer, st.adapt]


def errors(engine, structure, means, reps, **options):
    rng, non_null = np.random.default_rng(5), means > 0
    for _ in range(reps):
        rejected = engine(one_sided(rng, means), structure, alpha=ALPHA, **options).rejected
        if engine is st.ifwer:
            yield (rejected & ~non_null).sum() >= options.get("k", 1)
        else:
            yield false_share(rejected, non_null)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("signals", "null_mean"), [(0, 0), (20, 0), (20, -1)])
def test_canonical_score(engine, signals, null_mean):
    means = np.where(np.arange(N) < signals, 3.0, null_mean)
    assert_controlled(list(errors(engine, binary_tree(N), means, 600, score="canonical")), ALPHA)


@pytest.mark.parametrize(
    ("engine", "options"),
    [
        (st.star, {"mask": st.Mask.tent(0.5)}),
        (st.star, {"mask": st.Mask.gap(0.3, 0.7)}),
        (st.star, {"mask": st.Accumulation.forwardstop()}),
        (st.adapt, {"mask": st.Mask.gap(0.1, 0.5, "railway")}),
        (st.ifwer, {"mask": st.Mask.tent(0.1)}),
        (st.ifwer, {"k": 3}),
    ],
)
def test_a_score_that_cheats_with_all_it_is_shown(engine, options):
    means = np.where(np.arange(N) < 40, 9.0, 0)

    def cheat(view):
        """Knows the nulls, and picks among them by their low bits and the estimate."""
        bits = np.frexp(view.values)[0] * 2**30 % 1
        lucky = view.estimate is not None and view.estimate < 2 * ALPHA
        return np.where(
            means > 0, 10, view.hidden + bits + (view.values if lucky else -view.values)
        )

    assert_controlled(list(errors(engine, None, means, 300, score=cheat, **options)), ALPHA)


def test_the_margin_catches_a_score_that_sees_hidden_values():
    rng, found = np.random.default_rng(5), []
    for p in rng.random((100, N)):
        found.append(st.star(p, alpha=ALPHA, score=lambda view, p=p: -p).rejected.any())
    with pytest.raises(AssertionError):
        assert_controlled(found, ALPHA)


MODELS = [
    *((name, "auto") for name in ("tree", "weak", "convex", "order", "mixed box")),
    *(("tree", score) for score in ("one_group_beta", "one_group_gaussian", "gaussian_mixture")),
    ("order", st.estimator_score(LinearRegression())),
]


@pytest.mark.parametrize("wrong", [False, True], ids=["global null", "wrong model"])
@pytest.mark.parametrize(("name", "score"), MODELS)
def test_model_scores(name, score, wrong):
    """Where the model is wrong, signals of very unequal size are scattered without pattern."""
    structure, rng = structures(N)[name], np.random.default_rng(6)
    means = wrong * rng.choice([0, 0, 0, 0.5, 3, 8], N)
    for engine in ENGINES:
        reps = 30 if name in ("order", "mixed box") else 60
        assert_controlled(list(errors(engine, structure, means, reps, score=score)), ALPHA)
