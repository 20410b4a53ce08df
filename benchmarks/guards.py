"""How often the guards fire, on aggregated trees and on sound input."""

import itertools
import warnings

import numpy as np
import pandas as pd
from common import DATA, SEED, heading, images, row, verdict
from scipy import special

import structtest as st
from structtest.studies.settings import BUILT_IN
from structtest.wavelets.denoising import add_noise

RNG = np.random.default_rng(SEED)
NODES = 1000


def fires(p, structure=None, kind=st.AssumptionWarning):
    """Return whether AdaPT gives a warning of this kind on these p-values."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        st.adapt(p, structure, score="canonical")
    return any(issubclass(warning.category, kind) for warning in caught)


def aggregated(tree, how, share):
    """Return p-values combined from those of the leaves, of which a share are signals."""
    is_signal = RNG.random(len(tree)) < share
    p = special.ndtr(-RNG.normal(3.0 * is_signal))
    return st.aggregate(np.where(tree.topology.is_leaf, p, np.nan), tree, how)


def on_aggregated_trees(draws=200):
    """Print how often a guard stops p-values that are far from independent, as it should."""
    shapes = {f"{children}-ary": (np.arange(NODES) - 1) // children for children in (2, 4, 10, 30)}
    shapes["random"] = np.append(-1, RNG.integers(np.arange(1, NODES)))

    for shape, parents in shapes.items():
        tree = st.Tree.from_parents(parents)
        rates = []
        for how, share in itertools.product(("stouffer", "simes"), (0, 0.05)):
            fired = [
                fires(aggregated(tree, how, share), tree, st.SeriousDoubt) for _ in range(draws)
            ]
            rates.append(np.mean(fired))

        name = f"aggregated {shape} tree, worst of four"
        worst = min(rates)
        row(name, draws, f"{worst:.1%}", "95% or more", verdict(worst >= 0.95))


def on_sound_input(draws=300):
    """Print how often any guard warns in the built-in settings, where none should."""
    rates = []
    for build in BUILT_IN.values():
        setting = build()
        fired = [fires(setting.draw(RNG).p, setting.structure) for _ in range(draws)]
        rates.append(np.mean(fired))

    name = f"sound input, worst of {len(rates)} settings"
    worst = max(rates)
    row(name, draws, f"{worst:.1%}", "2% or less", verdict(worst <= 0.02))


def on_real_input():
    """Print how many real tables and noisy images a guard stops. It should stop none."""
    fired = []
    for table in ("airway", "estrogen", "bottomly", "pasilla"):
        p = pd.read_csv(DATA / f"{table}.csv.gz")["pvalue"]
        fired.append(fires(p, kind=st.SeriousDoubt))

    for _, clean in images():
        for noise in (20, 0.5):
            result = st.denoise(add_noise(clean, noise, RNG), method="bh").result
            fired.append(fires(result.pvalues, result.structure, st.SeriousDoubt))

    name = "real tables and wavelet coefficients, stopping guards"
    row(name, len(fired), sum(fired), 0, verdict(not any(fired)))


if __name__ == "__main__":
    heading("Input", "Draws", "Fired", "Target", "")
    on_aggregated_trees()
    on_sound_input()
    if DATA:
        on_real_input()
