"""Power with default options, beside the published figures and the targets.

`python benchmarks/power.py [rivals] [simulated] [without_signal] [robustness] [on_data] ...`.
"""

import dataclasses
import sys

import numpy as np
import pandas as pd
from common import CONVEX, DAGS, DATA, SEED, TREES, heading, images, mean, row, simulate, verdict

import structtest as st
from structtest.studies import settings
from structtest.studies.on_data import wavelet_study

SIMULATED = [  # name, settings, method, alpha, draws, published, target
    ("tree, mean of six", TREES, "star", 0.1, 300, "0.10; best rival 0.24", 0.60),
    ("tree, mean of six", TREES, "star", 0.2, 300, "0.31", 0.84),
    ("dag, mu = 3, mean of three", DAGS, "star", 0.1, 300, "0.76", 0.95),
    ("dag, mu = 2, mean of three", [f"{x}-mu2" for x in DAGS], "star", 0.1, 300, "0.22", 0.66),
    ("convex, mean of three", CONVEX, "star", 0.1, 100, "0.86; best variant 0.91", 0.92),
    ("grid", "grid", "ifwer", 0.2, 1000, "0.64; gap mask 0.69", 0.72),
    ("fwer tree", "fwer-tree", "ifwer", 0.2, 5000, "Sidak 0.32", 0.74),
    ("clades", "clades", "adapt", 0.1, 500, "BH 0.12", 0.70),
]
ON_DATA = [  # file, covariate, method, alpha, published, target
    ("estrogen", "ord_high", st.adapt, 0.05, "adaptMT 895", 870),
    ("estrogen", "ord_high", st.adapt, 0.1, "adaptMT 1,533", 1500),
    ("estrogen", "ord_mod", st.adapt, 0.05, "adaptMT 269", 260),
    ("estrogen", "ord_mod", st.adapt, 0.1, "adaptMT 742", 720),
    ("airway", "baseMean", st.adapt, 0.1, "BH 4,099; IHW 4,876", 5600),
    ("airway", "baseMean", st.ifwer, 0.1, "1,681", 1720),
    ("airway", "baseMean", st.ifwer, 0.2, "1,849", 1870),
    ("airway", "baseMean", st.ifwer, 0.3, "1,925", 1960),
    ("airway", "baseMean", st.ihw, 0.1, "IHW 4,876", 4800),
]


def rivals() -> None:
    """Every method sees the same draws."""
    strongest = "lynch_guo", {"dependence": "block_positive"}
    methods = ("star", "adapt", "yekutieli", strongest, "dagger", "bh")
    methods += ("ifwer", "meinshausen", "inheritance")
    heading("Six trees, alpha = 0.1", "FDR", "FWER", "Power", "Least", "Most")
    for method, own in simulate(TREES, methods, 200, 0.1).groupby("method", sort=False):
        rates = (mean(own, x) for x in ("fdr", "fwer", "power"))
        row(method, *rates, f"{own['power'].min():.2f}", f"{own['power'].max():.2f}")


def simulated() -> None:
    heading("Setting", "Method", "alpha", "Error rate", "Power", "Published", "Target", "")
    for name, where, method, alpha, reps, published, target in SIMULATED:
        table = simulate(where, method, reps, alpha)
        error = mean(table, "fwer" if method == "ifwer" else "fdr")
        met = verdict(table["power"].mean() >= target)
        row(name, method, alpha, error, mean(table, "power"), published, f"{target:.2f}", met)


def without_signal() -> None:
    methods = ("star", "adapt", "ifwer")
    heading("No signal; alpha = 0.2", "Draws", *methods)
    for name, structure, reps in [
        ("tree", settings.tree("bfs", 1).structure, 1000),
        ("dag", settings.dag("deep").structure, 500),
        ("grid of 10 x 10", settings.grid(side=10).structure, 500),
        ("order of 100", st.Order(100), 200),
    ]:
        table = simulate(st.Setting(structure, {}), methods, reps, 0.2)
        row(name, reps, *(mean(table.iloc[[k]], "fwer") for k in range(len(methods))))


def each_tree() -> None:
    published = pd.read_csv(DATA / "published_star.csv")
    published = published.query("noise == 'independent' and alpha == 0.1")
    heading("Setting", "Power of star at 0.1", "Best published method", "")
    for name, own in simulate(TREES, "star", 300, 0.1).groupby("setting"):
        best = published[published["setting"] == name[5:]].nlargest(1, "power").iloc[0]
        met = verdict(own["power"].item() >= best["power"])
        row(name, mean(own, "power"), f"{best['power']} ({best['method']})", met)


def on_data() -> None:
    heading("Data, covariate", "Method", "alpha", "Discoveries", "Published", "Target", "")
    for name, covariate, method, alpha, published, target in ON_DATA:
        table = pd.read_csv(DATA / f"{name}.csv.gz")
        found = method(table["pvalue"], covariates=table[covariate], alpha=alpha).rejected.sum()
        cells = f"{found:,}", published, f"{target:,}", verdict(found >= target)
        row(f"{name}, {covariate}", method.__name__, alpha, *cells)
    runs = [wavelet_study(dict(images()), SEED + k) for k in range(3)]
    snr = pd.DataFrame([run.groupby("method", sort=False)["snr"].mean() for run in runs])
    ratio = pd.concat(runs).groupby("method")["compression_ratio"].median()
    heading("Denoiser", "Mean SNR (dB)", "Median compression", "Lead of the default", "Target", "")
    for method, own in snr.items():
        lead = (snr["STAR (default)"] - own).mean()
        target = {"BH at 0.05": 0.6, "hard threshold": 1.25}.get(method)
        cells = f"{own.mean():.2f} ± {own.sem():.2f}", f"{ratio[method]:.0f}", f"{lead:.2f}"
        row(method, *cells, target or "", verdict(lead >= target) if target else "")


def scattered(setting: st.Setting, share: float, mu: float) -> settings.Generated:
    """Signals that take no notice of the structure."""

    def draw(rng: np.random.Generator) -> settings.Draw:
        means = mu * (rng.random(len(setting.structure)) < share)
        return st.Setting(setting.structure, means).draw(rng)

    return settings.Generated(setting.structure, draw)


def robustness() -> None:
    heading("Change", "Setting", "Method", "Power before", "After", "Kept", "Target", "")

    def compare(change: str, name: str, method: str, tables: list, target: float) -> None:
        kept = tables[1]["power"].mean() / tables[0]["power"].mean()
        cells = f"{kept:.0%}", f"{target:.0%}", verdict(kept >= target)
        row(change, name, method, *(mean(table, "power") for table in tables), *cells)

    tree, grid, convex = settings.tree("bfs", 1), settings.grid(), settings.convex("centre")
    cases = [("tree-bfs1", tree, "star"), ("tree-bfs1", tree, "adapt"), ("grid", grid, "ifwer")]
    for name, setting, method in [*cases, ("convex-centre", convex, "star")]:
        alpha, reps = (0.2 if method == "ifwer" else 0.1), 100 if setting is convex else 200
        before = simulate(setting, method, reps, alpha)
        spiked = simulate(dataclasses.replace(setting, spike=0.3), method, reps, alpha)
        compare("30% of nulls at 1", name, method, [before, spiked], 0.9)
        if method == "star":
            shifted = st.Setting(setting.structure, np.where(setting.means > 0, setting.means, -1))
            compare(
                "null mean -1", name, method, [before, simulate(shifted, method, reps, alpha)], 0.8
            )
    for name, setting, method, share in [
        ("tree", tree, "star", 0.5),
        ("tree", tree, "adapt", 0.1),
        ("tree", tree, "ifwer", 0.1),
        ("dag", settings.dag("shallow"), "star", 0.5),
        ("grid", grid, "adapt", 0.1),
        ("grid", grid, "ifwer", 0.1),
        ("convex", convex, "star", 0.8),
    ]:
        scores = {x: (method, {"score": x}) for x in ("canonical", "auto")}
        table = simulate(scattered(setting, share, 2.5), scores, 100, 0.2)
        change = f"{share:.0%} signals at random: canonical, then auto"
        compare(change, name, method, [table.iloc[:1], table.iloc[1:]], 0.9)


if __name__ == "__main__":
    parts = "rivals", "simulated", "without_signal", "robustness"
    for part in sys.argv[1:] or parts + ("each_tree", "on_data") * bool(DATA):
        globals()[part]()
