"""The figures that the guides quote.

`python benchmarks/guides.py [survey] [cell_types] [gains]`.
"""

import sys

import numpy as np
import pandas as pd
from common import DATA, JOBS, heading, row

import structtest as st
from structtest.studies.codecs import bjontegaard

EDUCATION = [
    *("grade <9", "grades 9-11", "high school graduate"),
    *("college (1-3 years)", "college graduate", "graduate study"),
]


def survey():
    people = pd.read_csv(DATA / "income.csv.gz").dropna().reset_index(drop=True)
    result = st.hunt_bump(people, "income", rng=0, levels={"education": EDUCATION})
    rich = people["income"].isin(["[50,75)", "75+"])
    print(
        result, f"\nRich: {rich[result.rejected].mean():.0%} in the box, {rich.mean():.0%} of all"
    )


def cell_types():
    sheet = st.read_samples(DATA / "studies" / "pbmc_samples.csv.xz")
    counts = st.read_values(DATA / "studies" / "pbmc_cells.csv.xz")
    print(st.compare(counts, sheet, "age", reference="young", adjust="sex"))


def gains():
    """STAR's lead over each other selection of coefficients, in dB."""
    photos = {x.name: st.read_image(x) for x in sorted(DATA.glob("photos/kodim??.png"))}
    noisy, clean = (
        {x.name.rpartition("_")[0]: st.read_image(x) for x in DATA.glob(f"microscopy/*_{kind}.png")}
        for kind in ("noisy", "reference")
    )
    options = {"codecs": [], "anchor": "star", "n_jobs": JOBS}
    studies = (
        st.compression_study(photos, noise=[0, 25], **options),
        st.compression_study(noisy, references=clean, **options),
    )
    heading("Setting", "Over", "BD-PSNR", "At each one's best rate", "At the highest rate")
    for setting, points in pd.concat(x.points for x in studies).groupby("setting", sort=False):
        curves = dict(list(points.groupby(["method", "image"])[["bpp", "psnr"]]))
        for other in points["method"].unique()[1:]:
            pairs = [(curves[other, x], curves["star sym4", x]) for x in points["image"].unique()]
            leads = [bjontegaard(*pair)[1] for pair in pairs]
            best, last = (
                np.mean([pick(ours["psnr"]) - pick(theirs["psnr"]) for theirs, ours in pairs])
                for pick in (np.max, lambda x: x.iloc[-1])
            )
            spread = f"{np.mean(leads):.2f} ± {np.std(leads, ddof=1):.2f}"
            row(setting, other, spread, f"{best:.2f}", f"{last:.2f}")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("survey", "cell_types", "gains"):
        globals()[part]()
