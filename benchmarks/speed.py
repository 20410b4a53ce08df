"""Warm times. Targets are in B, the time of SciPy's BH on a million p-values in this process.

`python benchmarks/speed.py [common] [structures] [graphs] [start_up]`.
"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pywt.data
from common import DATA, SEED, heading, images, row, simulated_counts, verdict
from images import bayes_shrink, to_8_bits
from scipy import special, stats
from statsmodels.stats.multitest import fdrcorrection
from threadpoolctl import threadpool_limits

import structtest as st
from structtest.studies.codecs import jpeg_2000
from structtest.studies.settings import built_in
from structtest.wavelets.denoising import add_noise

RNG = np.random.default_rng(SEED)
TURNS = int(os.environ.get("TURNS", 5))
BASELINES = (st.yekutieli, st.lynch_guo, st.meinshausen, st.inheritance, st.treebh)
CHILDREN = {"binary": 2, "chain": 1, "wide": 1000}  # of a node, by the shape of the tree
COMMAND = [sys.executable, "-m", "structtest"]

canonical_star = partial(st.star, score="canonical")


# Measuring. A job is a function of no arguments.


def elapsed(job):
    """Return the seconds that one run takes."""
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def seconds(job):
    """Return the best time of five warm runs, or of three slow ones."""
    job()
    times = []
    while len(times) < (3 if sum(times) > 2 else 5):
        times.append(elapsed(job))
    return min(times)


def peak_bytes(job):
    """Return the most memory that a run holds at once."""
    tracemalloc.start()
    job()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


B = seconds(partial(stats.false_discovery_control, RNG.random(10**6)))


def report(name, job, target, tenth=None):
    """Print a job's time beside its target in B, and its growth from a job a tenth the size."""
    took = seconds(job)
    met = took <= target * B

    growth_cell = ""
    if tenth:
        growth = took / seconds(tenth)
        growth_cell = f"{growth:.1f}"
        met = met and growth <= 15
    row(name, f"{took:.3f}", f"{took / B:.2f}", target, growth_cell, verdict(met))


# Inputs.


def parents(shape, n):
    """Return the parent of each node of a tree, with -1 for the root."""
    return (np.arange(n) - 1) // CHILDREN[shape]


def signals(n):
    """Return p-values whose first twentieth are strong enough for a top-down method to pass."""
    means = np.where(np.arange(n) < n / 20, 6.0, 0)
    return special.ndtr(-RNG.normal(means))


def on_a_tree(n):
    """Return p-values, and a binary tree for them."""
    return signals(n), st.Tree.from_parents(parents("binary", n))


def layered_edges(layers, width):
    """Return the edges of a DAG in which a node draws two parents from the layer above."""
    children = np.repeat(np.arange(width, layers * width), 2)
    first_of_layer_above = (children // width - 1) * width
    drawn_parents = first_of_layer_above + RNG.integers(width, size=len(children))
    return np.column_stack([drawn_parents, children])


def lattice(n):
    """Return a square lattice of about `n` nodes."""
    side = round(n**0.5)
    cells = np.arange(side * side).reshape(side, side)
    down = np.column_stack([cells[:-1].ravel(), cells[1:].ravel()])
    across = np.column_stack([cells[:, :-1].ravel(), cells[:, 1:].ravel()])
    return st.Graph.from_edges(np.vstack([down, across]))


def sparse_random(n):
    """Return a graph whose nodes have four neighbours on average."""
    return st.Graph.from_edges(RNG.integers(n, size=(2 * n, 2)), range(n))


def picture(pixels):
    """Return a noisy square photograph, which is mirrored at its edges to reach this size."""
    side = round(pixels**0.5)
    clean = np.pad(pywt.data.camera(), (0, side - 512), "symmetric")
    return RNG.normal(clean, 25)


# The part `structures`.


def built_in_settings():
    """Time the engines on one draw each of the papers' settings."""
    tree = built_in("tree-bfs1")
    report("star, tree of 1,000", partial(st.star, tree.draw(RNG).p, tree.structure), target=0.2)

    dag = built_in("dag-deep")
    job = partial(canonical_star, dag.draw(RNG).p, dag.structure.with_heredity("weak"))
    report("star, canonical, weak DAG of 1,000", job, target=0.1)

    convex = built_in("convex-centre")
    job = partial(st.star, convex.draw(RNG).p, convex.structure)
    report("star, convex, 2,500 points", job, target=3)

    grid = built_in("grid")
    job = partial(st.ifwer, grid.draw(RNG).p, grid.structure, alpha=0.2)
    report("ifwer, grid", job, target=0.4)


def layered_dags(n=40_000):
    """Time DAGGER on a shallow DAG and on a deep one."""
    for layers in (5, 4000):
        dag = st.DAG.from_edges(layered_edges(layers, n // layers), range(n))
        job = partial(st.dagger, signals(n), dag)
        report(f"dagger, {n:,} nodes in {layers:,} layers", job, target=0.5)


def real_inputs():
    """Time the engines on an ontology, a table with a covariate, and an image."""
    ontology = st.DAG.from_edges(pd.read_csv(DATA / "go_bp_edges.csv.gz"))
    p = pd.read_csv(DATA / "go_bp_pvalues.csv.gz", index_col="term")["pvalue"]
    report("star, GO graph of 28,140", partial(st.star, p, ontology), target=10)

    estrogen = pd.read_csv(DATA / "estrogen.csv.gz")
    job = partial(st.adapt, estrogen["pvalue"], covariates=estrogen["ord_high"])
    report("adapt, estrogen", job, target=12)

    _, image = images()[0]
    report("denoise, 512 x 512", partial(st.denoise, add_noise(image, 0.5, RNG)), target=10)


def large_tree(shape):
    """Time the building of a tree of a million nodes, and each method on it."""
    large_parents = parents(shape, 10**6)
    small_parents = parents(shape, 10**5)
    report(
        f"build a tree of 10^6, {shape}",
        partial(st.Tree.from_parents, large_parents),
        target=10,
        tenth=partial(st.Tree.from_parents, small_parents),
    )

    large = signals(10**6), st.Tree.from_parents(large_parents)
    small = signals(10**5), st.Tree.from_parents(small_parents)
    methods = [("star, canonical", canonical_star, 8), ("star", st.star, 40)]
    methods += [(baseline.__name__, baseline, 20) for baseline in BASELINES]
    for name, method, target in methods:
        job = partial(method, *large)
        report(f"{name}, tree of 10^6, {shape}", job, target, tenth=partial(method, *small))


def structures():
    """Print the times on each kind of structure."""
    heading("Job", "Seconds", "B", "Target (B)", "Growth from a tenth", "")
    built_in_settings()
    layered_dags()
    if DATA:
        real_inputs()
    for shape in CHILDREN:
        large_tree(shape)

    build_large = partial(st.DAG.from_edges, layered_edges(10, 10**5))
    build_small = partial(st.DAG.from_edges, layered_edges(10, 10**4))
    report("build a DAG of 10^6", build_large, target=10, tenth=build_small)


# The part `graphs`.


def on_a_graph(graph):
    """Return p-values for a graph, and the graph."""
    return signals(len(graph)), graph


def graphs():
    """Print the times of STAR on undirected graphs."""
    heading("Job", "Seconds", "B", "Target (B)", "Growth from a tenth", "")
    for shape, build in (("lattice", lattice), ("sparse random graph", sparse_random)):
        large = on_a_graph(build(10**5))
        small = on_a_graph(build(10**4))
        for name, method in (("star, canonical", canonical_star), ("star", st.star)):
            job = partial(method, *large)
            report(f"{name}, {shape} of 10^5", job, target=30, tenth=partial(method, *small))


# The part `common`.


class Task(NamedTuple):
    """A common job, with its target and another program that does the like."""

    make_input: Callable  # of a size
    run: Callable  # on an input
    size: int  # to which the target applies
    other_size: int  # ten times as large or as small, to measure growth
    target: float  # in B
    peer_name: str = ""
    peer: Callable | None = None
    most_growth: float = 12  # of time and of memory, for ten times the input


def compare(study):
    """Compare the two groups of a table of counts."""
    counts, sheet = study
    st.compare(counts, sheet, "group")


def compare_usage(study):
    """Compare the two groups' usage, with four transcripts to a gene."""
    counts, sheet = study
    st.compare_usage(counts, sheet, "group", genes=counts.index.to_series() // 4)


def deseq2(study):
    """Compare the two groups with PyDESeq2, on one core."""
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.ds import DeseqStats

    counts, sheet = study
    options = {"quiet": True, "n_cpus": 1}
    data = DeseqDataSet(
        counts=counts.T.rename(index=str, columns=str),
        metadata=sheet.rename(index=str).astype(str),
        design="~group",
        **options,
    )
    data.deseq2()
    DeseqStats(data, contrast=["group", "1", "0"], **options).summary()


def screening():
    """Run the command on a screening experiment of 23 factors."""
    path = DATA / "experiments" / "williams_pb28.csv"
    command = [*COMMAND, "factorial", path, "--response", "y", "--jobs", "1"]
    subprocess.run(command, check=True, capture_output=True)


COMMON = {
    "compare, 10,000 x 10": Task(
        make_input=partial(simulated_counts, samples=10),
        run=compare,
        size=10_000,
        other_size=100_000,
        target=4,
        peer_name="PyDESeq2",
        peer=deseq2 if find_spec("pydeseq2") else None,
    ),
    "compare_usage, 20,000 x 12": Task(
        make_input=partial(simulated_counts, samples=12),
        run=compare_usage,
        size=20_000,
        other_size=200_000,
        target=10,
    ),
    "restore, 512 x 512": Task(
        make_input=picture,
        run=st.restore,
        size=2**18,
        other_size=10 * 2**18,
        target=3.5,
        peer_name="BayesShrink",
        peer=bayes_shrink,
    ),
    "compress, 512 x 512": Task(
        make_input=picture,
        run=st.compress,
        size=2**18,
        other_size=10 * 2**18,
        target=3.5,
        peer_name="JPEG 2000",
        peer=lambda image: jpeg_2000(to_8_bits(image), image.size / 32),
    ),
    "star, tree of 10^6": Task(
        make_input=on_a_tree,
        run=lambda problem: st.star(*problem),
        size=10**6,
        other_size=10**5,
        target=14,
        peer_name="its canonical score",
        peer=lambda problem: canonical_star(*problem),
    ),
    "bh, 10^6": Task(
        make_input=RNG.random,
        run=st.bh,
        size=10**6,
        other_size=10**5,
        target=0.7,
        peer_name="statsmodels",
        peer=fdrcorrection,
        most_growth=np.inf,  # it outgrows the caches
    ),
}


def report_task(name, task):
    """Print a task's row.

    The two sizes take TURNS turns, and the median counts, as a shared machine's speed drifts.
    """
    input_of_peer = task.make_input(task.size)
    small_size, large_size = sorted((task.size, task.other_size))
    small = partial(task.run, task.make_input(small_size))
    large = partial(task.run, task.make_input(large_size))

    turns = [(seconds(small), seconds(large)) for _ in range(TURNS)]
    small_times, large_times = np.transpose(turns)
    took = np.median(large_times if task.size == large_size else small_times)
    time_growth = np.median(large_times / small_times)

    small_peak = peak_bytes(small)
    memory_growth = peak_bytes(large) / small_peak

    peer_cell = ""
    if task.peer:
        peer_cell = f"{task.peer_name} {seconds(partial(task.peer, input_of_peer)):.3g}"

    met = took / B <= task.target and max(time_growth, memory_growth) <= task.most_growth
    row(
        name,
        f"{took:.2g}",
        f"{took / B:.2g}",
        task.target,
        peer_cell,
        f"{time_growth:.1f}",
        f"{memory_growth:.1f}",
        verdict(met),
    )


def common():
    """Print the times of the commonest jobs, on one core. Growth is for ten times the input."""
    heading("Job", "Seconds", "B", "Target", "Peer, seconds", "Growth of time", "Of memory", "")
    for name, task in COMMON.items():
        report_task(name, task)

    if DATA:
        name = "factorial, 23 factors, the command"
        target = 45
        took = seconds(screening)
        row(name, f"{took:.2g}", f"{took / B:.0f}", target, "", "", "", verdict(took / B <= target))


# The part `start_up`.


def start_up():
    """Print STAR's memory, and the command's time before and after Numba has filled its cache."""
    heading("Job", "Measured", "Target", "")
    per_node = peak_bytes(partial(st.star, *on_a_tree(10**6))) / 10**6
    row("star, tree of 10^6: peak bytes a node", f"{per_node:.0f}", 500, verdict(per_node <= 500))

    table = pd.DataFrame({"id": range(1000), "parent": parents("binary", 1000), "p": signals(1000)})
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "t.csv")
        table.replace({"parent": -1}, "").to_csv(path, index=False)
        command = [*COMMAND, "run", path, "--tree", path]
        empty_cache = os.environ | {"NUMBA_CACHE_DIR": folder}
        run = partial(subprocess.run, command, env=empty_cache, check=True, capture_output=True)
        first = elapsed(run)
        later = seconds(run)

    row("structtest run, tree of 1,000: first run (s)", f"{first:.1f}", 20, verdict(first <= 20))
    row("the same, later runs (s)", f"{later:.2f}", 2, verdict(later <= 2))


PARTS = {"common": common, "structures": structures, "graphs": graphs, "start_up": start_up}

if __name__ == "__main__":
    print(f"B = {B:.3f} s")
    with threadpool_limits(1):
        for part in sys.argv[1:] or PARTS:
            PARTS[part]()
