"""Draw the manual's pictures again, from the files of `structtest demo --files`."""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

import structtest as st
from structtest.studies.examples import write_examples

IMAGES = Path(__file__).parent / "images"


def save(figure, name, dpi=90):
    figure.savefig(IMAGES / name, dpi=dpi)
    Image.open(IMAGES / name).convert("RGB").quantize(128).save(IMAGES / name, optimize=True)


def show(axes, pictures):
    for ax, (title, planes) in zip(axes, pictures.items(), strict=False):
        ax.imshow(planes[1], "gray", vmin=0, vmax=pictures["restored"].max(), interpolation="none")
        ax.set_title(title, fontsize=10)
        ax.set_axis_off()


with tempfile.TemporaryDirectory() as name:
    write_examples(folder := Path(name), 1)
    samples, counts = st.read_samples(folder / "samples.csv"), st.read_values(folder / "taxa.csv")
    taxa = st.compare(counts, samples, "group", taxonomy=st.read_structure(folder / "taxonomy.tsv"))
    first, last = (
        st.select_effects(st.read_design(folder / x), "yield") for x in ("runs.csv", "surface.csv")
    )
    stack = st.read_image(folder / "cells.tif")
cells = {
    "noisy": stack,
    "restored": st.restore(stack),
    "compressed": st.decompress(st.compress(stack)),
}

save(taxa.plot().figure, "clades.png")
figure, axes = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
first.plot("effects", ax=axes[0])
last.plot("contour", ax=axes[1])
save(figure, "effects.png")
figure, axes = plt.subplots(1, 3, figsize=(10, 3.6), layout="constrained")
show(axes, cells)
save(figure, "wavelets.png")

figure = plt.figure(figsize=(14, 4.6), layout="constrained")
left, middle, right = figure.subfigures(1, 3, width_ratios=(5, 4, 2))
taxa.plot("volcano", ax=left.add_subplot())
last.plot("contour", ax=middle.add_subplot())
show(right.subplots(2), cells)
save(figure, "overview.png")
