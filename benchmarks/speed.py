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

import numpy as np
import pandas as pd
import pywt.data
from common import DATA, SEED, heading, images, row, simulated_counts, verdict
from images import as_bytes, bayes_shrink
from scipy import special, stats
from statsmodels.stats.multitest import fdrcorrection
from threadpoolctl import threadpool_limits

import structtest as st
from structtest.studies.codecs import jpeg_2000
from structtest.studies.settings import built_in
from structtest.wavelets.denoising import add_noise

RNG, TURNS = np.random.default_rng(SEED), int(os.environ.get("TURNS", 5))
BASELINES = (st.yekutieli, st.lynch_guo, st.meinshausen, st.inheritance, st.treebh)


def seconds(job: Callable[[], object]) -> float:
    """The best of five warm runs, or of three slow ones."""
    job()
    times: list[float] = []
    while len(times) < (3 if sum(times) > 2 else 5):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


B = seconds(partial(stats.false_discovery_control, RNG.random(10**6)))


def report(
    name: str, job: Callable[[], object], target: float, small: Callable | None = None
) -> None:
    took = seconds(job)
    growth = took / seconds(small) if small else 0
    met = verdict(took <= target * B and growth <= 15)
    row(name, f"{took:.3f}", f"{took / B:.2f}", target, f"{growth:.1f}" if small else "", met)


def parents(shape: str, n: int) -> np.ndarray:
    return (np.arange(n) - 1) // {"binary": 2, "chain": 1, "wide": 1000}[shape]


def signals(n: int) -> np.ndarray:
    """A twentieth of the nodes, at the top, are strong enough for a top-down method to pass."""
    return special.ndtr(-RNG.normal(np.where(np.arange(n) < n / 20, 6.0, 0)))


def layered_edges(layers: int, width: int) -> np.ndarray:
    children = np.repeat(np.arange(width, layers * width), 2)
    above = (children // width - 1) * width + RNG.integers(width, size=len(children))
    return np.column_stack([above, children])


def large_trees() -> None:
    for shape in ("binary", "chain", "wide"):
        arrays = [parents(shape, n) for n in (10**6, 10**5)]
        big, small = (partial(st.Tree.from_parents, x) for x in arrays)
        report(f"build a tree of 10^6, {shape}", big, 10, small)
        problems = [(signals(len(x)), st.Tree.from_parents(x)) for x in arrays]
        methods = [
            ("star, canonical", partial(st.star, score="canonical"), 8),
            ("star", st.star, 40),
        ]
        for name, method, target in methods + [(x.__name__, x, 20) for x in BASELINES]:
            big, small = (partial(method, *problem) for problem in problems)
            report(f"{name}, tree of 10^6, {shape}", big, target, small)
    big, small = (partial(st.DAG.from_edges, layered_edges(10, n)) for n in (10**5, 10**4))
    report("build a DAG of 10^6", big, 10, small)


def lattice(n: int) -> st.Graph:
    side = round(n**0.5)
    cells = np.arange(side * side).reshape(side, side)
    down = np.column_stack([cells[:-1].ravel(), cells[1:].ravel()])
    across = np.column_stack([cells[:, :-1].ravel(), cells[:, 1:].ravel()])
    return st.Graph.from_edges(np.vstack([down, across]))


def sparse_random(n: int) -> st.Graph:
    """Return a graph whose nodes have four neighbours on average."""
    return st.Graph.from_edges(RNG.integers(n, size=(2 * n, 2)), range(n))


def graphs() -> None:
    heading("Job", "Seconds", "B", "Target (B)", "Growth from a tenth", "")
    methods = {"star, canonical": partial(st.star, score="canonical"), "star": st.star}
    for shape, build in (("lattice", lattice), ("sparse random graph", sparse_random)):
        problems = [(signals(len(graph)), graph) for graph in map(build, (10**5, 10**4))]
        for name, method in methods.items():
            big, small = (partial(method, *problem) for problem in problems)
            report(f"{name}, {shape} of 10^5", big, 30, small)


def the_rest() -> None:
    def on(name: str, method: Callable, **options: object) -> Callable[[], object]:
        setting = built_in(name)
        graph = setting.structure.with_heredity("weak") if "dag" in name else setting.structure
        return partial(method, setting.draw(RNG).p, graph, **options)

    report("star, tree of 1,000", on("tree-bfs1", st.star), 0.2)
    report("star, canonical, weak DAG of 1,000", on("dag-deep", st.star, score="canonical"), 0.1)
    report("star, convex, 2,500 points", on("convex-centre", st.star), 3)
    report("ifwer, grid", on("grid", st.ifwer, alpha=0.2), 0.4)
    for layers in (5, 4000):
        dag = st.DAG.from_edges(layered_edges(layers, 40_000 // layers), range(40_000))
        report(
            f"dagger, 40,000 nodes in {layers:,} layers",
            partial(st.dagger, signals(40_000), dag),
            0.5,
        )
    if DATA:
        go = st.DAG.from_edges(pd.read_csv(DATA / "go_bp_edges.csv.gz"))
        p = pd.read_csv(DATA / "go_bp_pvalues.csv.gz", index_col="term")["pvalue"]
        report("star, GO graph of 28,140", partial(st.star, p, go), 10)
        table = pd.read_csv(DATA / "estrogen.csv.gz")
        report(
            "adapt, estrogen", partial(st.adapt, table["pvalue"], covariates=table["ord_high"]), 12
        )
        report("denoise, 512 x 512", partial(st.denoise, add_noise(images()[0][1], 0.5, RNG)), 10)


def peak(job: Callable[[], object]) -> int:
    tracemalloc.start()
    job()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


def picture(pixels: int) -> np.ndarray:
    side = round(pixels**0.5)
    return RNG.normal(np.pad(pywt.data.camera(), (0, side - 512), "symmetric"), 25)


def on_a_tree(n: int) -> tuple[np.ndarray, st.Tree]:
    return signals(n), st.Tree.from_parents(parents("binary", n))


def deseq2(study: tuple[pd.DataFrame, pd.DataFrame]) -> None:
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.ds import DeseqStats

    counts, sheet = study[0].T.rename(index=str, columns=str), study[1].rename(index=str)
    options = {"quiet": True, "n_cpus": 1}
    data = DeseqDataSet(counts=counts, metadata=sheet.astype(str), design="~group", **options)
    data.deseq2()
    DeseqStats(data, contrast=["group", "1", "0"], **options).summary()


def screening() -> None:
    path = DATA / "experiments" / "williams_pb28.csv"
    command = [sys.executable, "-m", "structtest", "factorial", path, "--response", "y"]
    subprocess.run([*command, "--jobs", "1"], check=True, capture_output=True)


COMMON = {  # the input of a size; the job; its size and the other to grow from or to; target; peer
    "compare, 10,000 x 10": (
        lambda n: simulated_counts(n, 10),
        lambda x: st.compare(*x, "group"),
        (10_000, 100_000, 4),
        ("PyDESeq2", deseq2 if find_spec("pydeseq2") else None),
    ),
    "compare_usage, 20,000 x 12": (
        lambda n: simulated_counts(n, 12),
        lambda x: st.compare_usage(*x, "group", genes=x[0].index.to_series() // 4),
        (20_000, 200_000, 10),
        ("", None),
    ),
    "restore, 512 x 512": (
        picture,
        st.restore,
        (2**18, 10 * 2**18, 3.5),
        ("BayesShrink", bayes_shrink),
    ),
    "compress, 512 x 512": (
        picture,
        st.compress,
        (2**18, 10 * 2**18, 3.5),
        ("JPEG 2000", lambda x: jpeg_2000(as_bytes(x), x.size / 32)),
    ),
    "star, tree of 10^6": (
        on_a_tree,
        lambda x: st.star(*x),
        (10**6, 10**5, 14),
        ("its canonical score", lambda x: st.star(*x, score="canonical")),
    ),
    "bh, 10^6": (RNG.random, st.bh, (10**6, 10**5, 0.7), ("statsmodels", fdrcorrection)),
}


def common() -> None:
    """On one core. Growth is for ten times the input.

    The sizes take TURNS turns, and the median counts, as a shared machine's speed drifts.
    """
    heading("Job", "Seconds", "B", "Target", "Peer, seconds", "Growth of time", "Of memory", "")
    for name, (make, job, (size, other, target), (rival, peer)) in COMMON.items():
        own, jobs = make(size), [partial(job, make(n)) for n in sorted((size, other))]
        times, memory = (
            np.array([list(map(seconds, jobs)) for _ in range(TURNS)]),
            list(map(peak, jobs)),
        )
        took = np.median(times[:, int(size > other)]) / B
        growth = np.median(times[:, 1] / times[:, 0]), memory[1] / memory[0]
        theirs = f"{rival} {seconds(partial(peer, own)):.3g}" if peer else ""
        met = verdict(took <= target and (max(growth) <= 12 or job is st.bh))  # it outgrows caches
        row(
            name,
            f"{took * B:.2g}",
            f"{took:.2g}",
            target,
            theirs,
            *(f"{x:.1f}" for x in growth),
            met,
        )
    if DATA:
        took = seconds(screening) / B
        cells = f"{took * B:.2g}", f"{took:.0f}", 45, "", "", "", verdict(took <= 45)
        row("factorial, 23 factors, the command", *cells)


def start_up() -> None:
    heading("Job", "Measured", "Target", "")
    most = peak(partial(st.star, *on_a_tree(10**6))) / 10**6
    row("star, tree of 10^6: peak bytes a node", f"{most:.0f}", 500, verdict(most <= 500))
    with tempfile.TemporaryDirectory() as folder:
        table = pd.DataFrame(
            {"id": range(1000), "parent": parents("binary", 1000), "p": signals(1000)}
        )
        table.replace({"parent": -1}, "").to_csv(path := Path(folder, "t.csv"), index=False)
        command = [sys.executable, "-m", "structtest", "run", path, "--tree", path]
        fresh = os.environ | {"NUMBA_CACHE_DIR": folder}
        run = partial(subprocess.run, command, env=fresh, check=True, capture_output=True)
        start = time.perf_counter()
        run()
        first, later = time.perf_counter() - start, seconds(run)
    row("structtest run, tree of 1,000: first run (s)", f"{first:.1f}", 20, verdict(first <= 20))
    row("the same, later runs (s)", f"{later:.2f}", 2, verdict(later <= 2))


def structures() -> None:
    heading("Job", "Seconds", "B", "Target (B)", "Growth from a tenth", "")
    the_rest()
    large_trees()


if __name__ == "__main__":
    print(f"B = {B:.3f} s")
    with threadpool_limits(1):
        for part in sys.argv[1:] or ("common", "structures", "graphs", "start_up"):
            globals()[part]()
