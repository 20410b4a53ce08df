"""The power of each engine under several masks: the evidence for the defaults."""

import dataclasses

import numpy as np
import pandas as pd
from common import DATA, heading, row, simulate

import structtest as st
from structtest.studies import settings

Mask = st.Mask


def variants(name: str, setting: st.Setting) -> dict[str, st.Setting]:
    means = np.asarray(setting.means)
    return {
        name: setting,
        "same, 30% of nulls at 1": dataclasses.replace(setting, spike=0.3),
        "same, null mean -1": st.Setting(setting.structure, np.where(means > 0, means, -1)),
    }


def compare(method: str, alpha: float, reps: int, masks: dict, cases: dict) -> None:
    methods = {"default": method} | {name: (method, {"mask": mask}) for name, mask in masks.items()}
    heading(f"{method} at {alpha}, {reps} draws", *methods)
    for name, setting in cases.items():
        row(name, *simulate(setting, methods, reps, alpha)["power"].map("{:.2f}".format))
    if DATA and method != "star":
        table = pd.read_csv(DATA / "airway.csv.gz")
        options = {"covariates": table["baseMean"], "alpha": alpha}
        runs = (
            getattr(st, method)(table["pvalue"], mask=x, **options) for x in (None, *masks.values())
        )
        row("airway, discoveries", *(f"{run.rejected.sum():,}" for run in runs))


if __name__ == "__main__":
    tree = variants("tree-bfs1", settings.tree("bfs", 1))
    compare(
        "star",
        0.1,
        100,
        {"tent 0.5": Mask.tent(0.5)} | {f"railway {x}": Mask.railway(x) for x in (0.5, 0.7)},
        tree | {name: name for name in ("dag-deep-mu2", "convex-corner")},
    )
    compare(
        "adapt",
        0.1,
        100,
        {"tent 0.5": Mask.tent(0.5), "railway 0.5": Mask.railway(0.5)},
        tree | {"clades": "clades"},
    )
    compare(
        "ifwer",
        0.2,
        100,
        {"tent 0.1": Mask.tent(0.1)}
        | {"railway 0.1": Mask.railway(0.1), "gap 0.1, 0.5": Mask.gap(0.1, 0.5)},
        variants("grid", settings.grid()) | {name: name for name in ("fwer-tree", "dag-deep")},
    )
