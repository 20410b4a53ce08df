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
    "grade <9",
    "grades 9-11",
    "high school graduate",
    "college (1-3 years)",
    "college graduate",
    "graduate study",
]


def survey():
    """Print the box of high incomes in a survey, and how many of its people are rich."""
    people = pd.read_csv(DATA / "income.csv.gz").dropna().reset_index(drop=True)
    result = st.hunt_bump(people, "income", rng=0, levels={"education": EDUCATION})

    is_rich = people["income"].isin(["[50,75)", "75+"])
    in_box = is_rich[result.rejected].mean()
    print(result, f"\nRich: {in_box:.0%} in the box, {is_rich.mean():.0%} of all")


def cell_types():
    """Print the types of blood cell whose shares change with age."""
    sheet = st.read_samples(DATA / "studies" / "pbmc_samples.csv.xz")
    counts = st.read_values(DATA / "studies" / "pbmc_cells.csv.xz")
    print(st.compare(counts, sheet, "age", reference="young", adjust="sex"))


def micrographs(kind):
    """Return the "noisy" or the "reference" image of each specimen, by its name."""
    paths = DATA.glob(f"microscopy/*_{kind}.png")
    return {path.name.removesuffix(f"_{kind}.png"): st.read_image(path) for path in paths}


def report_leads(setting, rival, points):
    """Print STAR's mean lead over a rival, given the rate-distortion points of one setting."""
    curves = dict(list(points.groupby(["method", "image"])[["bpp", "psnr"]]))
    over_all_rates = []
    at_best_rate = []
    at_highest_rate = []
    for image in points["image"].unique():
        ours = curves["star sym4", image]
        theirs = curves[rival, image]
        _, bd_psnr = bjontegaard(theirs, ours)
        over_all_rates.append(bd_psnr)
        at_best_rate.append(ours["psnr"].max() - theirs["psnr"].max())
        at_highest_rate.append(ours["psnr"].iloc[-1] - theirs["psnr"].iloc[-1])

    row(
        setting,
        rival,
        f"{np.mean(over_all_rates):.2f} ± {np.std(over_all_rates, ddof=1):.2f}",
        f"{np.mean(at_best_rate):.2f}",
        f"{np.mean(at_highest_rate):.2f}",
    )


def gains():
    """Print STAR's lead over each other selection of coefficients, in dB."""
    photos = {path.name: st.read_image(path) for path in sorted(DATA.glob("photos/kodim??.png"))}
    options = {"codecs": [], "anchor": "star", "n_jobs": JOBS}
    of_photos = st.compression_study(photos, noise=[0, 25], **options)
    of_micrographs = st.compression_study(
        micrographs("noisy"), references=micrographs("reference"), **options
    )

    heading("Setting", "Over", "BD-PSNR", "At each one's best rate", "At the highest rate")
    all_points = pd.concat([of_photos.points, of_micrographs.points])
    for setting, points in all_points.groupby("setting", sort=False):
        for rival in points["method"].unique()[1:]:  # STAR comes first
            report_leads(setting, rival, points)


PARTS = {"survey": survey, "cell_types": cell_types, "gains": gains}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
