"""`restore` and `compress` on photographs, beside scikit-image and the usual codecs, in real bytes.

`python benchmarks/images.py [microscope] [noisy_photos] [clean_photos] [codecs] [level]`.
Tuned AVIF takes most of the time. `AVIF=0` leaves it out of the first three parts.
"""

import itertools
import os
import sys
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import DATA, JOBS, SEED, heading, row, verdict
from scipy import ndimage, stats
from skimage.restoration import cycle_spin, denoise_nl_means, denoise_wavelet, estimate_sigma

import structtest as st
from structtest.studies.codecs import CODECS, by_pillow, described, psnr, round_trips

RNG = np.random.default_rng(SEED)
DRAWS = int(os.environ.get("DRAWS", 50))
WITH_AVIF = os.environ.get("AVIF") != "0"
PHOTOS = [st.read_image(path) for path in sorted(DATA.glob("photos/kodim??.png"))] if DATA else []


class Target(NamedTuple):
    """What must be reached under white noise of one sigma, in dB."""

    sigma: int
    restored: float  # the PSNR of `restore`
    lead: float  # of `compress` over JPEG 2000


TARGETS = [
    Target(sigma=10, restored=32.9, lead=0.7),
    Target(sigma=25, restored=28.1, lead=1.4),
    Target(sigma=50, restored=24.9, lead=1.2),
]


def bayes_shrink(noisy):
    """Return scikit-image's wavelet denoising, averaged over shifts."""
    return cycle_spin(noisy, denoise_wavelet, 3, func_kw={"wavelet": "sym4"}, workers=1)


def non_local_means(noisy):
    """Return scikit-image's non-local means, with the settings of its own example."""
    sigma = estimate_sigma(noisy)
    return denoise_nl_means(noisy, patch_size=5, patch_distance=6, h=0.6 * sigma, sigma=sigma)


def rival_psnr(codec, image, data, clean):
    """Return a codec's PSNR at the size of `data`, between those of its files on either side.

    A codec with no file so small is given its smallest.
    """
    if codec == "AVIF" and not WITH_AVIF:
        return np.nan

    bpp = 8 * len(data) / clean.size
    rates = (bpp * 1.01**step for step in itertools.count())
    qualities = {}
    for _, outcome in round_trips(codec, image, rates, clean):
        qualities[outcome.size] = psnr(outcome.decoded, clean)
        if outcome.size >= len(data):
            break
    sizes = sorted(qualities)
    return np.interp(np.log(len(data)), np.log(sizes), [qualities[size] for size in sizes])


def to_8_bits(values):
    """Return values rounded and clipped to 0 to 255."""
    return np.rint(values).clip(0, 255).astype(np.uint8)


def measure_noisy_photo(clean, sigma):
    """Return the figures for one photograph with added noise, by their column's heading."""
    noisy = RNG.normal(clean, sigma)
    data = st.compress(noisy)
    restored = st.restore(noisy)
    return {
        "denoise": psnr(st.denoise(noisy).image, clean),
        "BayesShrink": psnr(bayes_shrink(noisy), clean),
        "Non-local means": psnr(non_local_means(noisy), clean),
        "restore": psnr(restored, clean),
        "compress: bpp": 8 * len(data) / clean.size,
        "PSNR": psnr(st.decompress(data), clean),
        "JPEG 2000, same size": rival_psnr("JPEG 2000", to_8_bits(noisy), data, clean),
        "restore + JPEG 2000": rival_psnr("JPEG 2000", to_8_bits(restored), data, clean),
        "restore + AVIF": rival_psnr("AVIF", to_8_bits(restored), data, clean),
    }


def noisy_photos():
    """Print the mean PSNR of each denoiser and codec, on photographs with white noise."""
    denoisers = ["denoise", "BayesShrink", "Non-local means", "restore"]
    rivals = ["JPEG 2000, same size", "restore + JPEG 2000", "restore + AVIF"]
    columns = [*denoisers, "compress: bpp", "PSNR", *rivals]
    heading("sigma", *columns, "Targets", "")
    for target in TARGETS:
        means = pd.DataFrame([measure_noisy_photo(clean, target.sigma) for clean in PHOTOS]).mean()
        lead = means["PSNR"] - means["JPEG 2000, same size"]
        row(
            target.sigma,
            *(f"{means[column]:.2f}" for column in columns),
            f"{target.restored}; +{target.lead}",
            verdict(means["restore"] >= target.restored and lead >= target.lead),
        )


def clean_photos():
    """Print the mean PSNR of `compress` and its rivals at equal sizes, with no noise added."""
    heading("Clean photos, bpp", "compress", "JPEG 2000, same size", "AVIF", "Against JPEG 2000")
    for bpp in (0.25, 0.5, 1):
        files = [(st.compress(clean, bpp=bpp), clean) for clean in PHOTOS]
        ours = np.mean([psnr(st.decompress(data), clean) for data, clean in files])
        theirs = np.mean([rival_psnr("JPEG 2000", clean, data, clean) for data, clean in files])

        avif = np.nan
        if bpp == 0.5:  # it is slow, and `codecs` covers the other rates
            avif = np.mean([rival_psnr("AVIF", clean, data, clean) for data, clean in files])
        row(bpp, f"{ours:.2f}", f"{theirs:.2f}", f"{avif:.2f}", verdict(ours >= theirs - 0.1))


def codecs():
    """Print every codec's BD figures against ours, on clean photographs of 256 x 256."""
    print(*map(described, CODECS), sep="\n")
    colour_paths = sorted(DATA.glob("photos/*_rgb256.png"))
    sets = {
        "grey": {str(number): photo[128:384, 128:384] for number, photo in enumerate(PHOTOS)},
        "colour": {path.name: st.read_image(path) for path in colour_paths},
    }
    for name, images in sets.items():
        study = st.compression_study(
            images, methods=["none"], anchor="none", noise=[0], rates=[0.25, 0.5, 1], n_jobs=JOBS
        )
        summary = study.summary.drop(columns="setting").round(2)
        heading(name, *summary.columns[1:])
        for cells in summary.itertuples(index=False):
            row(*cells)


def quality_and_rate(decoded, data, clean):
    """Return a table's cell with a file's PSNR and its bits per pixel."""
    return f"{psnr(decoded, clean):.2f}, {8 * len(data) / clean.size:.2f}"


def microscope():
    """Print the PSNR under real noise, against the mean of many frames."""
    denoisers = {
        "Noisy": lambda noisy: noisy,
        "restore": st.restore,
        "A blur of one pixel": lambda noisy: ndimage.gaussian_filter(noisy, 1),
        "Non-local means": non_local_means,
        "BayesShrink": bayes_shrink,
    }
    rivals = ["JPEG XL, same size", "JPEG 2000", "restore + JPEG 2000", "restore + AVIF"]
    heading("Confocal image", *denoisers, "compress: PSNR, bpp", *rivals)
    for name in ("fish", "BPAE_G", "mice"):
        noisy = st.read_image(DATA / f"microscopy/{name}_noisy.png")
        clean = st.read_image(DATA / f"microscopy/{name}_reference.png")
        pictures = [denoiser(noisy.astype(float)) for denoiser in denoisers.values()]
        ours = st.compress(noisy)
        restored = to_8_bits(st.restore(noisy))
        row(
            name,
            *(f"{psnr(picture.clip(0, 255), clean):.2f}" for picture in pictures),
            quality_and_rate(st.decompress(ours), ours, clean),
            f"{rival_psnr('JPEG XL', noisy, ours, clean):.2f}",
            f"{rival_psnr('JPEG 2000', noisy, ours, clean):.2f}",
            f"{rival_psnr('JPEG 2000', restored, ours, clean):.2f}",
            f"{rival_psnr('AVIF', restored, ours, clean):.2f}",
        )


def blurred(clean):
    """Add white noise that a lens has blurred."""
    return clean + ndimage.gaussian_filter(RNG.normal(0, 30, clean.shape), 0.8)


def smeared(clean):
    """Add white noise that is averaged over pairs along each row."""
    return clean + ndimage.uniform_filter1d(RNG.normal(0, 20, clean.shape), 2)


def blurred_photon_counts(clean):
    """Add noise that both grows with brightness and is blurred."""
    return clean + ndimage.gaussian_filter(8 * RNG.poisson(clean / 8) - clean, 0.6)


def after_jpeg(clean):
    """Add white noise, and then save the picture as JPEG."""
    return by_pillow(to_8_bits(RNG.normal(clean, 15)), "JPEG", quality=75).decoded.astype(float)


NOISES = {
    "white": lambda clean: RNG.normal(clean, 15),
    "photon counts": lambda clean: 4.0 * RNG.poisson(clean / 4),
    "few photons": lambda clean: 40.0 * RNG.poisson(clean / 40),
    "blurred": blurred,
    "smeared along rows": smeared,
    "blurred photon counts": blurred_photon_counts,
    "after JPEG": after_jpeg,
    "stronger on one side": lambda clean: RNG.normal(clean, np.linspace(6, 24, len(clean))),
}


def rectangles():
    """Return a scene with most Haar coefficients exactly 0, so a false discovery can be told."""
    clean = np.full((256, 256), 60.0)
    for top, left, height, width in RNG.integers([0, 0, 10, 10], [230, 230, 90, 90], (14, 4)):
        clean[top : top + height, left : left + width] = RNG.uniform(40, 200)
    return clean


def level():
    """Print the FDR under each kind of noise, and how often the claim is withdrawn."""
    heading("Noise, at alpha = 0.2", "FDR", "Claim withdrawn", "FDR where it stands", "")
    for name, add_noise in NOISES.items():
        fdp = np.empty(DRAWS)
        is_withdrawn = np.empty(DRAWS, bool)
        for draw in range(DRAWS):
            clean = rectangles()
            result = st.denoise(add_noise(clean), wavelet="haar").result
            _, true_details = result.structure.decompose(clean)
            is_null = np.abs(true_details) < 1e-9
            fdp[draw] = is_null[result.rejected].mean()
            is_withdrawn[draw] = result.claim.basis == "none"

        # A draw whose claim is withdrawn has promised nothing, so its errors do not count.
        claimed_fdp = np.where(is_withdrawn, 0, fdp)
        is_met = claimed_fdp.mean() <= 0.2 + 2 * stats.sem(claimed_fdp)
        standing = "" if is_withdrawn.all() else f"{fdp[~is_withdrawn].mean():.3f}"
        row(name, f"{fdp.mean():.3f}", f"{is_withdrawn.mean():.0%}", standing, verdict(is_met))


if __name__ == "__main__":
    for part in sys.argv[1:] or ("microscope", "noisy_photos", "clean_photos", "codecs", "level"):
        globals()[part]()
