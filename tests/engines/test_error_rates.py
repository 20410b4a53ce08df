"""Seeded simulations of the masking engines' guarantees."""

import itertools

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
        result = engine(one_sided(rng, means), structure, alpha=ALPHA, **options)
        assert "fell back" not in str(result.notes)
        rejected = result.rejected
        if engine is st.ifwer:
            yield (rejected & ~non_null).sum() >= options.get("k", 1)
        else:
            yield false_share(rejected, non_null)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("signals", "null_mean"), [(0, 0), (20, 0), (20, -1)])
def test_canonical_score(engine, signals, null_mean):
    means = np.where(np.arange(N) < signals, 3.0, null_mean)
    assert_controlled(list(errors(engine, binary_tree(N), means, 1500, score="canonical")), ALPHA)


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


@pytest.mark.parametrize(("name", "score"), MODELS)
def test_model_scores_by_exact_enumeration(name, score):
    """Given the masked values, the nulls' bits are independent coins: sum over all their values.

    The signals are of very unequal size and scattered without pattern, so every model is wrong.
    """
    n, nulls = 20, 5
    structure, rng = structures(n)[name], np.random.default_rng(6)
    null = rng.permutation(n) < nulls
    masked = np.minimum(one_sided(rng, rng.choice([2.5, 4, 8], n)), 0.2)
    masked[null] = rng.random(nulls) * 0.01  # nulls that look as good as signals
    for engine, mask in zip(ENGINES, map(st.Mask.tent, (0.5, ALPHA, 0.5)), strict=True):
        rate = found = 0.0
        for high in map(np.array, itertools.product([False, True], repeat=nulls)):
            p = masked.copy()
            p[null] = np.where(high, mask.mirror(p[null]), p[null])
            result = engine(p, structure, alpha=ALPHA, mask=mask, score=score)
            assert "fell back" not in str(result.notes)
            chance, share = (
                np.where(high, 1 - mask.low, mask.low).prod(),
                false_share(result.rejected, ~null),
            )
            rate += chance * (share > 0 if engine is st.ifwer else share)
            found += chance * result.rejected.sum()
        assert rate <= ALPHA + 1e-12
        assert found > 0
