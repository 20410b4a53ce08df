"""`compare` on planted signals in real noise, beside t-tests with BH and uncalibrated `adapt`.

`python benchmarks/compare.py [planted] [level] [yeast] [speed]`. DRAWS sets the number of draws.
The yeast part runs PyDESeq2, which must be installed.
"""

import os
import sys
import time

import joblib
import numpy as np
import pandas as pd
from common import SEED, heading, quiet, row, verdict
from planted import draw, load
from scipy import stats

import structtest as st

DRAWS = int(os.environ.get("DRAWS", 200))
TARGETS = {"gevers": 0.68, "combo": 0.70, "golub": 0.65, "yeast": 0.72}
OTHERS = [
    ("gevers", "counts"),
    ("yeast", "counts"),
    ("gevers", "counts, 3 a side"),
    ("yeast", "counts, 3 a side"),
    ("gevers", "counts, thinned"),
    ("combo", "counts, thinned"),
    ("yeast", "counts, thinned"),
    ("gevers", "counts, abundant"),
    ("gevers", "aligned"),
    ("golub", "aligned"),
    ("combo", "dense"),
    ("yeast", "dense"),
    ("combo", "planted, paired"),
    ("golub", "planted, covariate"),
    ("gevers", "sparse"),
    ("yeast", "sparse"),
    ("throat", "planted"),
]


def t_tests(values, sheet):
    second = (sheet["group"] == sheet["group"].iloc[-1]).to_numpy()
    return pd.Series(
        stats.ttest_ind(values.loc[:, second], values.loc[:, ~second], axis=1).pvalue, values.index
    )


@quiet
def one(name, kind, number, with_adapt):
    """For each method, the share of false discoveries and the power."""
    data = draw(name, kind, np.random.default_rng([SEED, number, *f"{name} {kind}".encode()]))
    logs = (
        data.values
        if data.options
        else np.log(data.values + 0.5) - np.log(data.values + 0.5).mean()
    )
    p = t_tests(logs, data.sheet)
    runs = [st.compare(data.values, data.sheet, "group", data.tree, **data.options), st.bh(p)]
    if with_adapt:
        runs.append(st.adapt(p, data.tree, covariates=None if data.tree else logs.mean(axis=1)))
    found, truth = np.array([run.rejected for run in runs]), data.truth
    false_share = (found & ~truth).sum(axis=1) / found.sum(axis=1).clip(1)
    return np.column_stack([false_share, (found & truth).sum(axis=1) / max(truth.sum(), 1)])


def measure(name, kind, with_adapt=False):
    draws = joblib.Parallel(-1)(
        joblib.delayed(one)(name, kind, k, with_adapt) for k in range(DRAWS)
    )
    means, errors = np.mean(draws, axis=0), stats.sem(draws, axis=0)
    cells = [f"{m[0]:.3f} ± {e[0]:.3f} / {m[1]:.2f}" for m, e in zip(means, errors, strict=True)]
    return cells, means[:, 1], means[0, 0] <= 0.1 + 2 * errors[0, 0]


def planted():
    heading(
        f"FDR / power, {DRAWS} draws", "compare", "t-tests and BH", "adapt on t-tests", "Target", ""
    )
    for name, target in TARGETS.items():
        cells, power, holds = measure(name, "planted", with_adapt=True)
        row(name, *cells, target, verdict(holds and power[0] >= target))


def level():
    heading(f"FDR / power, {DRAWS} draws", "Setting", "compare", "t-tests and BH", "")
    for name, kind in OTHERS:
        cells, power, holds = measure(name, kind)
        row(name, kind, *cells, verdict(holds and (kind != "sparse" or power[0] >= 0.9 * power[1])))


def deseq2(counts, sheet):
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.ds import DeseqStats

    fit = DeseqDataSet(counts=counts.T, metadata=sheet, design="~group", quiet=True, n_cpus=1)
    fit.deseq2()
    tests = DeseqStats(
        fit, contrast=["group", *sheet["group"].unique()], alpha=0.1, quiet=True, n_cpus=1
    )
    tests.summary()
    return int((tests.results_df["padj"] <= 0.1).sum())


def timed(job):
    start = time.perf_counter()
    return job(), time.perf_counter() - start


@quiet
def yeast():
    counts, sheet, _ = load("yeast")
    heading("Yeast", "compare", "Seconds", "PyDESeq2", "Seconds", "limma-voom", "")

    def both(chosen):
        values = counts[chosen.index]
        ours = timed(lambda: len(st.compare(values, chosen, "group").discoveries))
        return [*ours, *timed(lambda: deseq2(values, chosen))]

    for n, voom in [(3, 1835), (6, 3382)]:
        found = both(sheet.groupby("group").head(n)[["group"]])
        row(
            f"first {n} of each strain",
            *(f"{x:,.0f}" for x in found),
            f"{voom:,}",
            verdict(found[0] >= voom),
        )
    rng, strain = np.random.default_rng(SEED), sheet.index[sheet["group"] == "WT"]
    splits = (
        pd.DataFrame({"group": ["a", "b"] * 6}, rng.choice(strain, 12, False)) for _ in range(10)
    )
    found = np.array([both(split) for split in splits])
    cells = [
        f"{x.sum():,.0f}, in {np.count_nonzero(x)} splits" if k % 2 == 0 else f"{x.mean():.0f}"
        for k, x in enumerate(found.T)
    ]
    row("false discoveries in 10 splits of one strain, 6 a side", *cells, "", "")


def simulated(features, samples):
    rng = np.random.default_rng(SEED)
    noise = rng.normal(size=(features, 3)) @ rng.normal(size=(3, samples)) / 5
    second = np.arange(samples) % 2
    shift = (np.arange(features) < features / 15)[:, None] * second * 2.5 / np.sqrt(samples)
    means = np.exp(
        rng.normal(3, 1.5, (features, 1)) + noise + shift + rng.normal(0, 0.3, noise.shape)
    )
    return pd.DataFrame(rng.poisson(means)), pd.DataFrame({"group": second})


@quiet
def speed():
    from speed import B

    def seconds(features, samples, tree):
        z = (
            st.Tree.from_parents(np.append(features + np.arange(2 * features - 2) // 2, -1))
            if tree
            else None
        )
        return timed(lambda: st.compare(*simulated(features, samples), "group", z))[1]

    seconds(100, 12, True)
    heading(
        f"Features x samples (B = {B:.2f} s)",
        "Seconds",
        "B",
        "Target (B)",
        "Growth from a tenth",
        "",
    )
    for size, tenth, target in [
        ((1000, 60, True), None, 40),
        ((20_000, 12, False), (2000, 12, False), 400),
        ((10_000, 60, True), (1000, 60, True), np.inf),
        ((1000, 600, True), (1000, 60, True), np.inf),
    ]:
        took = seconds(*size)
        growth = took / seconds(*tenth) if tenth else 0
        name = f"{size[0]:,} x {size[1]}{', with a tree' * size[2]}"
        row(
            name,
            f"{took:.1f}",
            f"{took / B:.0f}",
            target,
            f"{growth:.1f}" if tenth else "",
            verdict(took <= target * B and growth <= 15),
        )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("planted", "level", "yeast", "speed"):
        globals()[part]()
