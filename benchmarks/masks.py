"""The power of each engine under several masks: the evidence for the defaults."""

import dataclasses

import numpy as np
import pandas as pd
from common import DATA, heading, row, simulate

import structtest as st
from structtest.studies import settings

DRAWS = 100


def with_conservative_nulls(name, setting):
    """Return, by name, a setting and two variants whose null p-values are larger than uniform."""
    means = np.asarray(setting.means)
    return {
        name: setting,
        "same, 30% of nulls at 1": dataclasses.replace(setting, spike=0.3),
        "same, null mean -1": st.Setting(setting.structure, np.where(means > 0, means, -1)),
    }


def report_airway(method, alpha, masks):
    """Print the discoveries among real p-values, under the default mask and each of the others."""
    airway = pd.read_csv(DATA / "airway.csv.gz")
    engine = getattr(st, method)
    cells = []
    for mask in (None, *masks.values()):
        result = engine(airway["pvalue"], mask=mask, covariates=airway["baseMean"], alpha=alpha)
        cells.append(f"{result.rejected.sum():,}")
    row("airway, discoveries", *cells)


def compare_masks(method, alpha, masks, cases):
    """Print an engine's power, with a row for each setting and a column for each mask."""
    methods = {"default": method}
    for name, mask in masks.items():
        methods[name] = (method, {"mask": mask})

    heading(f"{method} at {alpha}, {DRAWS} draws", *methods)
    for name, setting in cases.items():
        powers = simulate(setting, methods, DRAWS, alpha)["power"]
        row(name, *(f"{power:.2f}" for power in powers))
    if DATA and method != "star":
        report_airway(method, alpha, masks)


if __name__ == "__main__":
    trees = with_conservative_nulls("tree-bfs1", settings.tree("bfs", 1))
    grids = with_conservative_nulls("grid", settings.grid())
    compare_masks(
        "star",
        alpha=0.1,
        masks={
            "tent 0.5": st.Mask.tent(0.5),
            "railway 0.5": st.Mask.railway(0.5),
            "railway 0.7": st.Mask.railway(0.7),
        },
        cases=trees | {"dag-deep-mu2": "dag-deep-mu2", "convex-corner": "convex-corner"},
    )
    compare_masks(
        "adapt",
        alpha=0.1,
        masks={"tent 0.5": st.Mask.tent(0.5), "railway 0.5": st.Mask.railway(0.5)},
        cases=trees | {"clades": "clades"},
    )
    compare_masks(
        "ifwer",
        alpha=0.2,
        masks={
            "tent 0.1": st.Mask.tent(0.1),
            "railway 0.1": st.Mask.railway(0.1),
            "gap 0.1, 0.5": st.Mask.gap(0.1, 0.5),
        },
        cases=grids | {"fwer-tree": "fwer-tree", "dag-deep": "dag-deep"},
    )
