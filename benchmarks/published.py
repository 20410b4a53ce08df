"""Our reruns of the papers' studies against the curves that their authors stored.

Run `structtest study NAME` for each study first, and give the folder that holds the CSV files.
The figure is written there, as papers.png.
"""

import re
import sys
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import DATA, heading, row


class Curve(NamedTuple):
    """A curve of the i-FWER paper, by our names and by its authors'."""

    study: str
    setting: str
    method: str
    their_study: str
    their_method: str


STAR_STUDIES = ("tree", "dag", "convex", "accumulation", "correlated")
STAR_NAMES = {  # of the methods: ours, and the authors'
    "STAR (paper)": "star_seqstep_0.5",
    "STAR (canonical)": "star_seqstep_0.5",
    "ForwardStop": "star_forwardstop",
    "Yekutieli (divisor 2)": "yekutieli",
    "Lynch-Guo (positive)": "lynch_guo_4.1",
    "Lynch-Guo (block positive)": "lynch_guo_4.3",
    "AdaPT (default)": "adapt",
    "BH": "bh",
    "Storey": "storey",
    "SCR-DAG": "scr_dag",
    "BH-DAG": "bh_dag",
    "DAGGER": "dagger",
    "SeqStep 0.5": "star_seqstep_0.5",
    "SeqStep 0.7": "star_seqstep_0.7",
    "SeqStep 0.9": "star_seqstep_0.9",
    "HingeExp 0.5": "star_hingeexp_0.5",
    "HingeExp 0.7": "star_hingeexp_0.7",
    "HingeExp 0.9": "star_hingeexp_0.9",
}
# The setting of each family in which the noise was varied.
EXAMPLES = {"convex": "centre", "dag": "shallow", "tree": "bfs1"}
IFWER_CURVES = [
    Curve("ifwer-grid", "10 x 10", "i-FWER (paper)", "tent-sidak-10", "i-fwer-tent"),
    Curve("ifwer-grid", "10 x 10", "Sidak", "tent-sidak-10", "sidak"),
    Curve("ifwer-grid", "30 x 30", "i-FWER (paper)", "tent-sidak-30", "i-fwer-tent"),
    Curve("ifwer-grid", "30 x 30", "Sidak", "tent-sidak-30", "sidak"),
    Curve("ifwer-masks", "30 x 30", "tent, canonical", "tent-railway", "i-fwer-tent"),
    Curve("ifwer-masks", "30 x 30", "railway, canonical", "tent-railway", "i-fwer-railway"),
    Curve("ifwer-masks", "30 x 30", "gap, paper's model", "tent-gap", "i-fwer-gap"),
]
PANELS = [["tree", "dag", "convex"], ["accumulation", "correlated", "ifwer"]]
MARKERS = "os^vDPX"


def report(study, method, points, their_draws):
    """Print a method's row, which counts the points that lie far from the published ones."""
    # Their standard errors are not stored, so ours are scaled to their number of draws.
    gap = points["power"] - points["power_published"]
    std_error = points["power_se"] * np.sqrt(1 + points["reps"] / their_draws)
    is_far = np.abs(gap) > np.maximum(3 * std_error, 0.01)
    row(
        study,
        method,
        len(points),
        f"{points['power'].mean():.3f}",
        f"{points['power_published'].mean():.3f}",
        (is_far & (gap > 0)).sum(),
        (is_far & (gap < 0)).sum(),
    )


def plot(ax, label, points):
    """Add a method's points to a panel, with the next marker."""
    marker = MARKERS[len(ax.collections) % len(MARKERS)]
    ax.scatter(
        points["power_published"], points["power"], s=16, marker=marker, label=label, alpha=0.8
    )


def save(figure, panels, path):
    """Label the figure, draw the lines of equal power, and write it."""
    for name, ax in panels.items():
        ax.axline((0, 0), slope=1, color="grey", linewidth=0.8, zorder=0)
        ax.set(title=name, xlim=(-0.03, 1.03), ylim=(-0.03, 1.03))
        ax.legend(fontsize=7, loc="lower right", frameon=False)
    figure.supxlabel("Published power")
    figure.supylabel("Our power")
    figure.savefig(path, dpi=85)


def published_key(setting, method, alpha):
    """Return the authors' setting, noise, method and alpha for one of our points.

    Our settings are named "family-setting", or "family, noise" where the noise is correlated.
    """
    family, rest = re.split("-|, ", setting, maxsplit=1)
    if "," in setting:
        their_setting = EXAMPLES[family]
        noise = rest
    else:
        their_setting = rest
        noise = "independent"

    their_method = STAR_NAMES.get(method, "")
    if family == "convex" and their_method.startswith("star") and "canonical" not in method:
        their_method += "_gam"
    return their_setting, noise, their_method, alpha


def compare_star(folder, panels):
    """Print and plot each method of the STAR paper's studies."""
    key_columns = ["setting", "noise", "method", "alpha"]
    published = pd.read_csv(DATA / "published_star.csv", index_col=key_columns)
    for study in STAR_STUDIES:
        ours = pd.read_csv(folder / f"study-{study}.csv")
        keys = list(map(published_key, ours["setting"], ours["method"], ours["alpha"]))
        ours["power_published"] = published["power"].reindex(keys).to_numpy()

        for method, points in ours.dropna().groupby("method", sort=False):
            report(study, method, points, their_draws=100)
            plot(panels[study], method, points)


def compare_ifwer(folder, ax):
    """Print and plot each curve of the i-FWER paper's studies."""
    published = pd.read_csv(DATA / "published_ifwer.csv")
    for curve in IFWER_CURVES:
        ours = pd.read_csv(folder / f"study-{curve.study}.csv")
        ours = ours[(ours["setting"] == curve.setting) & (ours["method"] == curve.method)]

        # A study varies either the signal or the nulls' mean, and has no column for the other.
        ours = ours.assign(null_mean=0) if "signal" in ours else ours.assign(signal=3)

        in_study = published["study"] == curve.their_study
        theirs = published[in_study & (published["method"] == curve.their_method)]
        points = ours.merge(theirs, on=["signal", "null_mean"], suffixes=("", "_published"))
        report(f"{curve.study}, {curve.setting}", curve.method, points, their_draws=500)
        plot(ax, f"{curve.method}, {curve.setting}", points)


def main(folder):
    """Print the table and write the figure, for the studies in this folder."""
    figure, panels = plt.subplot_mosaic(PANELS, figsize=(12, 8), layout="constrained")
    heading("Study", "Method", "Points", "Mean power", "Published", "Above", "Below")
    compare_star(folder, panels)
    compare_ifwer(folder, panels["ifwer"])
    save(figure, panels, folder / "papers.png")


if __name__ == "__main__":
    if DATA is None:
        sys.exit("STRUCTTEST_SHARED must name the folder that holds data/published_star.csv")
    main(Path(sys.argv[1] if sys.argv[1:] else "."))
