"""Inputs that several test files share."""

import numpy as np
import pandas as pd
from hypothesis import strategies as hs
from scipy import special

import structtest as st

seeds = hs.integers(0, 2**32 - 1).map(np.random.default_rng)


@hs.composite
def edge_lists(draw, forest=False, most=12):
    """(n, edges) of a chain, a star, a ladder of diamonds or a random graph, numbered at random."""
    n, rng = draw(hs.integers(1, most)), draw(seeds)
    kinds = ["chain", "star", "forest", "forest"] + ([] if forest else ["diamonds", "dag", "dag"])
    kind = draw(hs.sampled_from(kinds))
    parents = {
        "chain": lambda v: [v - 1],
        "star": lambda v: [0],
        "forest": lambda v: [u for u in [rng.integers(-1, v)] if u >= 0],
        "diamonds": lambda v: [v - 1, v - 2] if v % 3 == 0 else [v - v % 3],
        "dag": lambda v: np.flatnonzero(rng.random(v) < 0.35),
    }[kind]
    name = rng.permutation(n).tolist()
    return n, [(name[u], name[v]) for v in range(1, n) for u in parents(v)]


def mixed_pvalues(rng, n):
    """Tiny, middling and null p-values."""
    return rng.random(n) ** rng.choice([1, 3, 12], n)


def one_sided(rng, means):
    return special.ndtr(-rng.normal(means))


def binary_tree(n):
    return st.Tree.from_parents((np.arange(n) - 1) // 2)


class Interval:
    """A user's structure with only the four members: any run of neighbours."""

    def __init__(self, n):
        self.labels = pd.RangeIndex(n)

    def __len__(self):
        return len(self.labels)

    def admits(self, active):
        return bool((np.diff(np.flatnonzero(active)) == 1).all())

    def candidates(self, active):
        inside = np.flatnonzero(active)
        return [inside[:1], inside[-1:]]


def structures(n=120):
    """One of each kind, with n nodes or nearly so, the first of them the natural signals."""
    rng = np.random.default_rng(0)
    points = rng.normal(size=(n, 2))
    points = points[np.argsort(np.hypot(*(points - 0.5).T))]
    edges = [(u, v) for v in range(3, n) for u in {(v - 1) // 3, (v - 2) // 2}]
    mixed = pd.DataFrame({"x": points[:, 0], "kind": rng.choice(list("abc"), n)})
    return {
        "unconstrained": st.Unconstrained(n),
        "order": st.Order(n),
        "tree": binary_tree(n),
        "strong": st.DAG.from_edges(edges, range(n)),
        "weak": st.DAG.from_edges(edges, range(n), "weak"),
        "convex": st.ConvexRegion(points),
        "cluster": st.Cluster(points),
        "graph": st.Graph.from_edges(edges, range(n)),
        "box": st.Box(points),
        "mixed box": st.Box(mixed),
        "interactions": st.InteractionGraph("ABCDEFGHIJKLMNO"),
        "wavelets": st.WaveletQuadtree((8, 16), "haar"),
        "custom": Interval(n),
    }


def signals_first(rng, n, share=0.3, mean=2.5):
    return one_sided(rng, mean * (np.arange(n) < share * n))


def assert_controlled(errors, alpha):
    """The mean may pass alpha by three standard errors, of at most what a rate of alpha allows."""
    errors = np.asarray(errors, float)
    spread = min(errors.std(ddof=1), np.sqrt(alpha * (1 - alpha)))
    assert errors.mean() <= alpha + 3 * spread / np.sqrt(len(errors))


def false_share(rejected, non_null):
    return (rejected & ~non_null).sum() / max(rejected.sum(), 1)
