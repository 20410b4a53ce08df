"""`restore` and `compress` on photographs, beside scikit-image and Pillow, in real bytes."""

import time
import tracemalloc

import numpy as np
from common import DATA, SEED, heading, row, verdict
from skimage.restoration import cycle_spin, denoise_wavelet

import structtest as st
from structtest.studies.compression import jpeg_2000, psnr

RNG = np.random.default_rng(SEED)
PHOTOS = [st.read_image(path) for path in sorted((DATA / "photos").glob("kodim??.png"))]


def bayes_shrink(noisy):
    return cycle_spin(noisy, denoise_wavelet, 3, func_kw={"wavelet": "sym4"}, workers=1)


def as_bytes(values):
    return np.rint(values).clip(0, 255).astype(np.uint8)


def same_size(image, size):
    """JPEG 2000 in no fewer bytes than ours."""
    wanted = size
    while (found := jpeg_2000(image, wanted))[0] < size:
        wanted *= 1.005
    return found[1]


def noisy_photos():
    heading(
        "sigma",
        "denoise",
        "scikit-image",
        "restore",
        "compress: bpp",
        "PSNR",
        "JPEG 2000, same size",
        "Targets",
        "",
    )
    for sigma, restored, lead in [(10, 32.9, 0.7), (25, 28.1, 1.4), (50, 24.9, 1.2)]:
        figures = []
        for clean in PHOTOS:
            noisy = RNG.normal(clean, sigma)
            data = st.compress(noisy)
            pictures = (
                st.denoise(noisy).image,
                bayes_shrink(noisy),
                st.restore(noisy),
                st.decompress(data),
                same_size(as_bytes(noisy), len(data)),
            )
            figures.append([*(psnr(x, clean) for x in pictures), 8 * len(data) / clean.size])
        x = np.mean(figures, axis=0)
        row(
            sigma,
            *(f"{x[k]:.2f}" for k in (0, 1, 2, 5, 3, 4)),
            f"{restored}; +{lead}",
            verdict(x[2] >= restored and x[3] - x[4] >= lead),
        )


def clean_photos():
    heading("Clean photos, bpp", "compress", "JPEG 2000, same size", "")
    for bpp in (0.25, 0.5, 1):
        files = [st.compress(clean, bpp=bpp) for clean in PHOTOS]
        pairs = list(zip(files, PHOTOS, strict=True))
        ours = np.mean([psnr(st.decompress(data), clean) for data, clean in pairs])
        theirs = np.mean([psnr(same_size(clean, len(data)), clean) for data, clean in pairs])
        row(bpp, f"{ours:.2f}", f"{theirs:.2f}", verdict(ours >= theirs - 0.1))


def speed():
    from speed import B, seconds

    noisy = RNG.normal(PHOTOS[0], 25)
    large = RNG.normal(np.pad(PHOTOS[0], (0, 1619 - 512), "symmetric"), 25)  # ten times the pixels
    files = {id(x): st.compress(x) for x in (noisy, large)}
    heading(
        f"512 x 512 (B = {B:.2f} s)",
        "Seconds",
        "B",
        "Target (B)",
        "Growth to ten times the pixels",
        "",
    )
    for name, job, target in [
        ("denoise", st.denoise, 10),
        ("compress", st.compress, 12),
        ("decompress", lambda x: st.decompress(files[id(x)]), 3),
        ("restore", st.restore, 15),
        ("scikit-image", bayes_shrink, None),
        ("JPEG 2000, both ways", lambda x: jpeg_2000(as_bytes(x), x.size / 32), None),
    ]:
        took, start = seconds(lambda job=job: job(noisy)), time.perf_counter()
        job(large)
        growth = (time.perf_counter() - start) / took
        row(
            name,
            f"{took:.2f}",
            f"{took / B:.1f}",
            target or "",
            f"{growth:.1f}",
            verdict(took <= target * B and growth <= 15) if target else "",
        )
    for side in (512, 1024, 1619):
        tracemalloc.start()
        st.denoise(large[:side, :side])
        print(
            f"denoise peaks at {tracemalloc.get_traced_memory()[1] / side**2:.0f} bytes a pixel at "
            f"{side} x {side}."
        )
        tracemalloc.stop()


if __name__ == "__main__":
    noisy_photos()
    clean_photos()
    speed()
