"""Draw the manual's pictures again, from the files of `structtest demo --files`."""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image
from skimage.restoration import cycle_spin, denoise_wavelet

import structtest as st
from structtest.studies.compression import jpeg_2000, psnr
from structtest.studies.examples import write_examples

IMAGES = Path(__file__).parent / "images"


def save(figure, name, dpi=90):
    figure.savefig(IMAGES / name, dpi=dpi)
    Image.open(IMAGES / name).convert("RGB").quantize(128).save(IMAGES / name, optimize=True)


def show(axes, pictures, clean):
    for ax, (title, picture) in zip(axes, pictures.items(), strict=True):
        ax.imshow(picture, "gray", vmin=0, vmax=255, interpolation="nearest")
        ax.set_title(f"{title}\n{psnr(picture, clean):.1f} dB", fontsize=10)
        ax.set_axis_off()


with tempfile.TemporaryDirectory() as name:
    write_examples(folder := Path(name), 1)
    samples, tree = st.read_samples(folder / "samples.csv"), st.read_structure(folder / "tree.nwk")
    tree = tree.named_from(st.read_structure(folder / "taxonomy.tsv"))
    taxa = st.compare(st.read_values(folder / "taxa.csv"), samples, "group", tree)
    effects = st.select_effects(st.read_design(folder / "runs.csv"), "yield")
    clean = st.read_image(folder / "truth.png")

noisy = np.random.default_rng(0).normal(clean, 25)
data = st.compress(noisy)
size, rival = jpeg_2000(noisy.round().clip(0, 255).astype(np.uint8), len(data))
pictures = {
    "noisy": noisy,
    "scikit-image": cycle_spin(noisy, denoise_wavelet, 3, func_kw={"wavelet": "sym4"}, workers=1),
    "restore": st.restore(noisy),
    f"JPEG 2000, {size:,} bytes": rival,
    f"compress, {len(data):,} bytes": st.decompress(data),
}
save(taxa.plot().figure, "clades.png")
save(effects.plot("effects").figure, "effects.png")
figure, axes = plt.subplots(1, 5, figsize=(14, 3.5), layout="constrained")
show(axes, pictures, clean)
save(figure, "wavelets.png")

figure = plt.figure(figsize=(14, 4.6), layout="constrained")
left, middle, right = figure.subfigures(1, 3, width_ratios=(5, 4, 2))
taxa.plot(ax=left.add_subplot())
effects.plot("effects", ax=middle.add_subplot())
show(right.subplots(2), {x: pictures[x] for x in ("noisy", "restore")}, clean)
save(figure, "overview.png")
