"""Power against the number of signals at the top of a tree, from 2 to 200, on the same draws.

`python benchmarks/few_signals.py [FIGURE.png]`. DRAWS sets the draws.
"""

import os
import sys

import numpy as np
import pandas as pd
from common import heading, row, simulate

import structtest as st
from structtest.reporting import style
from structtest.studies.settings import Draw, Generated

DRAWS = int(os.environ.get("DRAWS", 200))
NODES = 1000
ALPHA = 0.1
SIZES = (2, 3, 5, 10, 20, 50, 100, 200)
MEANS = (2.5, 4.0)
TREE = st.Tree.from_parents((np.arange(NODES) - 1) // 2)
METHODS = {
    "STAR": "star",
    "STAR, fixed mask": ("star", {"mask": st.Mask.railway(0.5)}),
    "Lynch-Guo": ("lynch_guo", {"dependence": "block_positive"}),
    "DAGGER": "dagger",
    "Yekutieli": "yekutieli",
    "Inheritance (FWER)": "inheritance",
    "Meinshausen (FWER)": "meinshausen",
}


def random_subtree(size: int, rng: np.random.Generator) -> list[int]:
    """Grow a subtree from the root, by one random child of it at a time."""
    inside = []
    frontier = [0]
    while len(inside) < size:
        node = frontier.pop(rng.integers(len(frontier)))
        inside.append(node)
        frontier += [child for child in (2 * node + 1, 2 * node + 2) if child < NODES]
    return inside


def setting(size: int, mean: float) -> Generated:
    """Return a setting whose signals are a new random subtree of this size in each draw."""

    def draw(rng: np.random.Generator) -> Draw:
        return st.Setting(TREE, dict.fromkeys(random_subtree(size, rng), mean)).draw(rng)

    return Generated(TREE, draw)


def draw_figure(table: pd.DataFrame, path: str) -> None:
    """Write a figure of power against the number of signals, with a panel for each mean."""
    figure = style.new_figure(9.5, 4.2)
    panels = figure.subplots(1, len(MEANS), sharey=True)
    for ax, (mean, panel) in zip(panels, table.groupby("mean"), strict=True):
        for k, (method, curve) in enumerate(panel.groupby("method", sort=False)):
            width = 2.6 if method == "STAR" else 1.2
            ax.plot(curve["signals"], curve["power"], label=method, lw=width, **style.series(k))
        ax.set(xscale="log", ylim=(-0.02, 1.02))
        ax.set_xticks(SIZES, map(str, SIZES))
        ax.minorticks_off()
        style.tidy(ax, xlabel="signals", title=f"Signals with a mean z of {mean:g}")
    panels[0].set_ylabel(f"power at alpha = {ALPHA:g}")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(path)


if __name__ == "__main__":
    settings = {f"{mean} {size}": setting(size, mean) for mean in MEANS for size in SIZES}
    table = simulate(settings, METHODS, DRAWS, ALPHA)
    table[["mean", "signals"]] = table["setting"].str.split(expand=True).astype(float)
    heading("Mean z", "Signals", "STAR's FDR", *METHODS)
    for (mean, size), cells in table.groupby(["mean", "signals"]):
        fdr = cells["fdr"].iloc[0]
        row(mean, int(size), f"{fdr:.3f}", *cells["power"].map("{:.2f}".format))
    if sys.argv[1:]:
        draw_figure(table, sys.argv[1])
