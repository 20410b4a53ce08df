"""What the default score gains from a graph, and what a useless hint costs, beside BH.

`python benchmarks/graphs.py [lattice] [ring] [hints] [speed]`. DRAWS sets the draws.
"""

import os
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from common import SEED, heading, row, verdict
from scipy import special, stats

import structtest as st

DRAWS = int(os.environ.get("DRAWS", 100))
ALPHA = 0.1
SIDE = 40  # of the lattice

Method = Callable[..., st.Result]
Signals = Callable[[np.random.Generator], np.ndarray]  # draws the mean of each z


def lattice(side: int) -> tuple[st.Graph, np.ndarray]:
    """Return a square lattice with four neighbours a node, and its points in [-1, 1]^2."""
    nodes = np.arange(side * side).reshape(side, side)
    across = np.column_stack([nodes[:, :-1].ravel(), nodes[:, 1:].ravel()])
    down = np.column_stack([nodes[:-1].ravel(), nodes[1:].ravel()])
    graph = st.Graph.from_edges(np.vstack([across, down]).tolist(), range(nodes.size))
    points = np.column_stack(np.divmod(nodes.ravel(), side)) * 2 / (side - 1) - 1
    return graph, points


def shapes(points: np.ndarray) -> dict[str, np.ndarray]:
    """Return where the signals lie, by the name of their shape."""
    radius = np.hypot(*points.T)
    return {
        "disc": radius < 0.4,
        "ring": (radius > 0.5) & (radius < 0.7),
        "four patches": np.hypot(*(np.abs(points) - 0.5).T) < 0.2,
        "stripe": np.abs(points[:, 0] - points[:, 1]) < 0.12,
    }


def fixed(means: np.ndarray) -> Signals:
    """Return signals that are the same in every draw."""
    return lambda rng: means


def scattered(n: int, share: float, mean: float) -> Signals:
    """Return signals that fall on a random share of the nodes."""
    return lambda rng: mean * (rng.random(n) < share)


def measure(name: str, signals: Signals, methods: dict[str, Method]) -> dict[str, float]:
    """Print each method's FDR and power on the same draws, and return the powers."""
    proportions = {method: [] for method in methods}
    powers = {method: [] for method in methods}
    for draw in range(DRAWS):
        rng = np.random.default_rng([SEED, draw])
        means = signals(rng)
        p = special.ndtr(-rng.normal(means))
        for method, run in methods.items():
            rejected = np.asarray(run(p, alpha=ALPHA).rejected)
            proportions[method].append((means[rejected] == 0).sum() / max(rejected.sum(), 1))
            powers[method].append(rejected[means > 0].mean())

    for method in methods:
        columns = proportions[method], powers[method]
        row(name, method, *(f"{np.mean(x):.3f} ± {stats.sem(x):.3f}" for x in columns))
    return {method: float(np.mean(powers[method])) for method in methods}


def on_a_lattice() -> None:
    """AdaPT should have nine tenths of the power that the coordinates give it."""
    graph, points = lattice(SIDE)
    methods = {
        "AdaPT, graph": partial(st.adapt, structure=graph),
        "AdaPT, coordinates": partial(st.adapt, structure=st.ConvexRegion(points)),
        "BH": st.bh,
    }
    heading("Signals of mean 2", "Method", "FDR", "Power")
    ratios = []
    for name, is_signal in shapes(points).items():
        power = measure(name, fixed(2.0 * is_signal), methods)
        ratios.append(power["AdaPT, graph"] / power["AdaPT, coordinates"])
    print(
        f"\nLeast ratio of graph to coordinates: {min(ratios):.2f}, {verdict(min(ratios) >= 0.9)}"
    )


def on_a_ring() -> None:
    """STAR should be 0.3 above BH on a ring, which is connected but far from convex."""
    graph, points = lattice(SIDE)
    methods = {
        "STAR, graph": partial(st.star, structure=graph),
        "STAR, graph, canonical score": partial(st.star, structure=graph, score="canonical"),
        "BH": st.bh,
    }
    heading("Signals of mean 2", "Method", "FDR", "Power")
    power = measure("ring", fixed(2.0 * shapes(points)["ring"]), methods)
    lead = power["STAR, graph"] - power["BH"]
    print(f"\nSTAR's lead over BH: {lead:.2f}, {verdict(lead >= 0.3)}")


def with_poor_hints() -> None:
    """AdaPT should stay near BH where a structure says nothing, or is hard to model."""
    n = 2500
    width = 20  # of a layer of the DAG
    tree = st.Tree.from_parents((np.arange(n) - 1) // 2)
    small_tree = st.Tree.from_parents((np.arange(300) - 1) // 2)
    edges = [
        (parent, child)
        for child in range(width, n)
        for parent in range((child // width - 1) * width, child // width * width)
    ]
    layers = st.DAG.from_edges(edges, range(n))
    anywhere = scattered(n, share=0.1, mean=2.8)
    cases = {
        "binary tree, scattered": (tree, anywhere),
        "binary tree, half are signals": (tree, scattered(n, share=0.5, mean=2.0)),
        "binary tree of 300, scattered": (small_tree, scattered(300, share=0.1, mean=2.8)),
        "lattice, scattered": (lattice(50)[0], anywhere),
        "20 parents a node, scattered": (layers, anywhere),
        "20 parents a node, top quarter": (layers, fixed(3.5 * (np.arange(n) < n / 4))),
    }

    heading("Structure and signals", "Method", "FDR", "Power")
    for name, (structure, signals) in cases.items():
        methods = {
            "AdaPT": partial(st.adapt, structure=structure),
            "AdaPT, no structure": st.adapt,
            "BH": st.bh,
        }
        measure(name, signals, methods)


def speed() -> None:
    """Time the first fit of the score, and a whole run with all its refits."""
    heading("Nodes", "First scores (CPU s)", "AdaPT (CPU s)")
    for side in (100, 317):
        graph, points = lattice(side)
        p = special.ndtr(-np.random.default_rng(SEED).normal(2.0 * shapes(points)["ring"]))
        st.adapt(p[:400], lattice(20)[0])  # so that compiling is not timed

        start = time.process_time()
        st.Analysis(p, graph, method="adapt").scores()
        scored = time.process_time()
        st.adapt(p, graph)
        row(f"{len(p):,}", f"{scored - start:.2f}", f"{time.process_time() - scored:.2f}")


PARTS = {"lattice": on_a_lattice, "ring": on_a_ring, "hints": with_poor_hints, "speed": speed}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
