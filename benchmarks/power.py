"""Power with default options, beside the published figures and the targets.

`python benchmarks/power.py [rivals] [simulated] [without_signal] [robustness] [on_data] ...`.
"""

import dataclasses
import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import CONVEX, DAGS, DATA, SEED, TREES, heading, images, mean, row, simulate, verdict

import structtest as st
from structtest.studies import settings
from structtest.studies.on_data import wavelet_study


class Simulation(NamedTuple):
    """A method in built-in settings, with the power that was published and the one we aim at."""

    name: str
    settings: str | list[str]
    method: str
    alpha: float
    draws: int
    published: str
    target: float


class RealTable(NamedTuple):
    """A method on real p-values, with the discoveries that were published and those we aim at."""

    file: str
    covariate: str
    method: Callable
    alpha: float
    published: str
    target: int


WEAKER_DAGS = [f"{name}-mu2" for name in DAGS]
SIMULATED = [
    Simulation(
        "tree, mean of six",
        TREES,
        "star",
        alpha=0.1,
        draws=300,
        published="0.10; best rival 0.24",
        target=0.60,
    ),
    Simulation(
        "tree, mean of six", TREES, "star", alpha=0.2, draws=300, published="0.31", target=0.84
    ),
    Simulation(
        "dag, mu = 3, mean of three",
        DAGS,
        "star",
        alpha=0.1,
        draws=300,
        published="0.76",
        target=0.95,
    ),
    Simulation(
        "dag, mu = 2, mean of three",
        WEAKER_DAGS,
        "star",
        alpha=0.1,
        draws=300,
        published="0.22",
        target=0.66,
    ),
    Simulation(
        "convex, mean of three",
        CONVEX,
        "star",
        alpha=0.1,
        draws=100,
        published="0.86; best variant 0.91",
        target=0.92,
    ),
    Simulation(
        "grid", "grid", "ifwer", alpha=0.2, draws=1000, published="0.64; gap mask 0.69", target=0.72
    ),
    Simulation(
        "fwer tree",
        "fwer-tree",
        "ifwer",
        alpha=0.2,
        draws=5000,
        published="Sidak 0.32",
        target=0.74,
    ),
    Simulation("clades", "clades", "adapt", alpha=0.1, draws=500, published="BH 0.12", target=0.70),
]
ON_DATA = [
    RealTable("estrogen", "ord_high", st.adapt, alpha=0.05, published="adaptMT 895", target=870),
    RealTable("estrogen", "ord_high", st.adapt, alpha=0.1, published="adaptMT 1,533", target=1500),
    RealTable("estrogen", "ord_mod", st.adapt, alpha=0.05, published="adaptMT 269", target=260),
    RealTable("estrogen", "ord_mod", st.adapt, alpha=0.1, published="adaptMT 742", target=720),
    RealTable(
        "airway", "baseMean", st.adapt, alpha=0.1, published="BH 4,099; IHW 4,876", target=5600
    ),
    RealTable("airway", "baseMean", st.ifwer, alpha=0.1, published="1,681", target=1720),
    RealTable("airway", "baseMean", st.ifwer, alpha=0.2, published="1,849", target=1870),
    RealTable("airway", "baseMean", st.ifwer, alpha=0.3, published="1,925", target=1960),
    RealTable("airway", "baseMean", st.ihw, alpha=0.1, published="IHW 4,876", target=4800),
]
RIVALS = (
    "star",
    "adapt",
    "yekutieli",
    ("lynch_guo", {"dependence": "block_positive"}),  # its most powerful form
    "dagger",
    "bh",
    "ifwer",
    "meinshausen",
    "inheritance",
)
TARGET_LEADS = {"BH at 0.05": 0.6, "hard threshold": 1.25}  # of the default denoiser, in dB


def rivals():
    """Print each method's error rates and power on the same draws of six trees."""
    heading("Six trees, alpha = 0.1", "FDR", "FWER", "Power", "Least", "Most")
    for method, table in simulate(TREES, RIVALS, 200, 0.1).groupby("method", sort=False):
        row(
            method,
            mean(table, "fdr"),
            mean(table, "fwer"),
            mean(table, "power"),
            f"{table['power'].min():.2f}",
            f"{table['power'].max():.2f}",
        )


def simulated():
    """Print the power in the papers' settings."""
    heading("Setting", "Method", "alpha", "Error rate", "Power", "Published", "Target", "")
    for case in SIMULATED:
        table = simulate(case.settings, case.method, case.draws, case.alpha)
        error_rate = "fwer" if case.method == "ifwer" else "fdr"
        row(
            case.name,
            case.method,
            case.alpha,
            mean(table, error_rate),
            mean(table, "power"),
            case.published,
            f"{case.target:.2f}",
            verdict(table["power"].mean() >= case.target),
        )


def without_signal():
    """Print how often each engine rejects anything when every hypothesis is null."""
    methods = ("star", "adapt", "ifwer")
    heading("No signal; alpha = 0.2", "Draws", *methods)
    for name, structure, draws in [
        ("tree", settings.tree("bfs", 1).structure, 1000),
        ("dag", settings.dag("deep").structure, 500),
        ("grid of 10 x 10", settings.grid(side=10).structure, 500),
        ("order of 100", st.Order(100), 200),
    ]:
        table = simulate(st.Setting(structure, {}), methods, draws, 0.2)
        rates = [mean(of_method, "fwer") for _, of_method in table.groupby("method", sort=False)]
        row(name, draws, *rates)


def each_tree():
    """Print STAR's power on each tree, beside that of the best published method there."""
    published = pd.read_csv(DATA / "published_star.csv")
    published = published.query("noise == 'independent' and alpha == 0.1")

    heading("Setting", "Power of star at 0.1", "Best published method", "")
    for name, table in simulate(TREES, "star", 300, 0.1).groupby("setting"):
        on_this_tree = published[published["setting"] == name.removeprefix("tree-")]
        best = on_this_tree.nlargest(1, "power").iloc[0]
        met = table["power"].item() >= best["power"]
        row(name, mean(table, "power"), f"{best['power']} ({best['method']})", verdict(met))


def real_tables():
    """Print the discoveries among real p-values with a covariate."""
    heading("Data, covariate", "Method", "alpha", "Discoveries", "Published", "Target", "")
    for case in ON_DATA:
        table = pd.read_csv(DATA / f"{case.file}.csv.gz")
        result = case.method(table["pvalue"], covariates=table[case.covariate], alpha=case.alpha)
        n_found = result.rejected.sum()
        row(
            f"{case.file}, {case.covariate}",
            case.method.__name__,
            case.alpha,
            f"{n_found:,}",
            case.published,
            f"{case.target:,}",
            verdict(n_found >= case.target),
        )


def denoisers():
    """Print each denoiser's signal-to-noise ratio on real images, over three draws of the noise."""
    runs = [wavelet_study(dict(images()), SEED + number) for number in range(3)]
    snr_by_run = pd.DataFrame([run.groupby("method", sort=False)["snr"].mean() for run in runs])
    compression = pd.concat(runs).groupby("method")["compression_ratio"].median()

    heading("Denoiser", "Mean SNR (dB)", "Median compression", "Lead of the default", "Target", "")
    for method, snr in snr_by_run.items():
        lead = (snr_by_run["STAR (default)"] - snr).mean()
        target = TARGET_LEADS.get(method)
        row(
            method,
            f"{snr.mean():.2f} ± {snr.sem():.2f}",
            f"{compression[method]:.0f}",
            f"{lead:.2f}",
            target or "",
            verdict(lead >= target) if target else "",
        )


def on_data():
    """Print the two tables of results on real data."""
    real_tables()
    denoisers()


def report_kept(change, name, method, *, before, after, target):
    """Print the share of its power that a method keeps, given its simulations before and after."""
    kept = after["power"].mean() / before["power"].mean()
    row(
        change,
        name,
        method,
        mean(before, "power"),
        mean(after, "power"),
        f"{kept:.0%}",
        f"{target:.0%}",
        verdict(kept >= target),
    )


def with_conservative_nulls(name, setting, method, alpha=0.1, draws=200):
    """Print what a method loses when the null p-values are larger than uniform ones."""
    before = simulate(setting, method, draws, alpha)
    after = simulate(dataclasses.replace(setting, spike=0.3), method, draws, alpha)
    report_kept("30% of nulls at 1", name, method, before=before, after=after, target=0.9)

    if method == "star":
        shifted = st.Setting(setting.structure, np.where(setting.means > 0, setting.means, -1))
        after = simulate(shifted, method, draws, alpha)
        report_kept("null mean -1", name, method, before=before, after=after, target=0.8)


def with_scattered_signals(name, structure, method, share):
    """Print what the learnt score loses to the canonical one when signals ignore the structure."""

    def draw(rng):
        means = 2.5 * (rng.random(len(structure)) < share)
        return st.Setting(structure, means).draw(rng)

    methods = {score: (method, {"score": score}) for score in ("canonical", "auto")}
    table = simulate(settings.Generated(structure, draw), methods, 100, 0.2)
    canonical = table[table["method"] == "canonical"]
    auto = table[table["method"] == "auto"]

    change = f"{share:.0%} signals at random: canonical, then auto"
    report_kept(change, name, method, before=canonical, after=auto, target=0.9)


def robustness():
    """Print how much power the engines keep on data that their defaults were not made for."""
    heading("Change", "Setting", "Method", "Power before", "After", "Kept", "Target", "")
    tree = settings.tree("bfs", 1)
    dag = settings.dag("shallow")
    grid = settings.grid()
    convex = settings.convex("centre")

    with_conservative_nulls("tree-bfs1", tree, "star")
    with_conservative_nulls("tree-bfs1", tree, "adapt")
    with_conservative_nulls("grid", grid, "ifwer", alpha=0.2)
    with_conservative_nulls("convex-centre", convex, "star", draws=100)

    with_scattered_signals("tree", tree.structure, "star", share=0.5)
    with_scattered_signals("tree", tree.structure, "adapt", share=0.1)
    with_scattered_signals("tree", tree.structure, "ifwer", share=0.1)
    with_scattered_signals("dag", dag.structure, "star", share=0.5)
    with_scattered_signals("grid", grid.structure, "adapt", share=0.1)
    with_scattered_signals("grid", grid.structure, "ifwer", share=0.1)
    with_scattered_signals("convex", convex.structure, "star", share=0.8)


SIMULATED_PARTS = {
    "rivals": rivals,
    "simulated": simulated,
    "without_signal": without_signal,
    "robustness": robustness,
}
PARTS = SIMULATED_PARTS | {"each_tree": each_tree, "on_data": on_data}

if __name__ == "__main__":
    available = PARTS if DATA else SIMULATED_PARTS
    for part in sys.argv[1:] or available:
        PARTS[part]()
