"""Our reruns of the papers' studies against the curves that their authors stored.

Run `structtest study NAME` for each study first, and give the folder that holds the CSV files.
The figure is written there, as papers.png.
"""

import re
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import DATA, heading, row

STAR_NAMES = {
    "STAR (paper)": "star_seqstep_0.5",
    "STAR (canonical)": "star_seqstep_0.5",
    "ForwardStop": "star_forwardstop",
    "Yekutieli (divisor 2)": "yekutieli",
    "Lynch-Guo (positive)": "lynch_guo_4.1",
    "Lynch-Guo (block positive)": "lynch_guo_4.3",
    "AdaPT (default)": "adapt",
    **{x: x.lower().replace("-", "_") for x in ("BH", "Storey", "SCR-DAG", "BH-DAG", "DAGGER")},
    **{
        f"{h} {x}": f"star_{h.lower()}_{x}"
        for h in ("SeqStep", "HingeExp")
        for x in (0.5, 0.7, 0.9)
    },
}
EXAMPLES = {"convex": "centre", "dag": "shallow", "tree": "bfs1"}
IFWER_NAMES = {  # our study, setting and method; their study and method
    **{
        ("ifwer-grid", f"{side} x {side}", ours): (f"tent-sidak-{side}", theirs)
        for side in (10, 30)
        for ours, theirs in (("i-FWER (paper)", "i-fwer-tent"), ("Sidak", "sidak"))
    },
    ("ifwer-masks", "30 x 30", "tent, canonical"): ("tent-railway", "i-fwer-tent"),
    ("ifwer-masks", "30 x 30", "railway, canonical"): ("tent-railway", "i-fwer-railway"),
    ("ifwer-masks", "30 x 30", "gap, paper's model"): ("tent-gap", "i-fwer-gap"),
}
FIGURE, PANELS = plt.subplot_mosaic(
    [["tree", "dag", "convex"], ["accumulation", "correlated", "ifwer"]],
    figsize=(12, 8),
    layout="constrained",
)


def report(study: str, method: str, pairs: pd.DataFrame, their_draws: int) -> None:
    """Their standard errors are not stored, so ours are scaled to their number of draws."""
    gap = pairs["power"] - pairs["power_published"]
    error = pairs["power_se"] * np.sqrt(1 + pairs["reps"] / their_draws)
    far = np.abs(gap) > np.maximum(3 * error, 0.01)
    means = (f"{pairs[x].mean():.3f}" for x in ("power", "power_published"))
    row(study, method, len(pairs), *means, (far & (gap > 0)).sum(), (far & (gap < 0)).sum())
    label = f"{method}, {study.partition(', ')[2]}".removesuffix(", ")
    ax = PANELS[study.partition("-")[0]]
    marker = "os^vDPX"[len(ax.collections) % 7]
    ax.scatter(pairs["power_published"], pairs["power"], 16, marker=marker, label=label, alpha=0.8)


def save(path: Path) -> None:
    for name, ax in PANELS.items():
        ax.axline((0, 0), slope=1, color="grey", linewidth=0.8, zorder=0)
        ax.set(title=name, xlim=(-0.03, 1.03), ylim=(-0.03, 1.03))
        ax.legend(fontsize=7, loc="lower right", frameon=False)
    FIGURE.supxlabel("Published power")
    FIGURE.supylabel("Our power")
    FIGURE.savefig(path, dpi=85)


def star_key(setting: str, method: str) -> tuple[str, str, str]:
    family, rest = re.split("-|, ", setting, maxsplit=1)
    where = (EXAMPLES[family], rest) if "," in setting else (rest, "independent")
    name = STAR_NAMES.get(method, "")
    fitted = family == "convex" and name.startswith("star") and "canonical" not in method
    return *where, name + "_gam" * fitted


if __name__ == "__main__":
    if DATA is None:
        sys.exit("STRUCTTEST_SHARED must name the folder that holds data/published_star.csv")
    folder = Path(sys.argv[1] if sys.argv[1:] else ".")
    heading("Study", "Method", "Points", "Mean power", "Published", "Above", "Below")
    theirs = pd.read_csv(
        DATA / "published_star.csv", index_col=["setting", "noise", "method", "alpha"]
    )
    for study in ("tree", "dag", "convex", "accumulation", "correlated"):
        ours = pd.read_csv(folder / f"study-{study}.csv")
        keys = [(*star_key(x.setting, x.method), x.alpha) for x in ours.itertuples()]
        ours["power_published"] = theirs["power"].reindex(keys).to_numpy()
        for method, pairs in ours.dropna().groupby("method", sort=False):
            report(study, method, pairs, 100)
    theirs = pd.read_csv(DATA / "published_ifwer.csv")
    for (study, setting, method), (their_study, their_method) in IFWER_NAMES.items():
        ours = pd.read_csv(folder / f"study-{study}.csv").query(
            "setting == @setting and method == @method"
        )
        ours = ours.assign(**({"null_mean": 0} if "signal" in ours else {"signal": 3}))
        own = theirs[(theirs["study"] == their_study) & (theirs["method"] == their_method)]
        pairs = ours.merge(own, on=["signal", "null_mean"], suffixes=("", "_published"))
        report(f"{study}, {setting}", method, pairs, 500)
    save(folder / "papers.png")
