import numpy as np
import pytest
import pywt
from PIL import Image
from scipy import stats

import structtest as st


def picture(shape=(64, 64)):
    rows, columns = np.indices(shape)
    clean = 60 + 120.0 * (np.hypot(rows - 20, columns - 25) < 12)
    return clean, clean + np.random.default_rng(0).normal(0, 20, shape)


@pytest.mark.parametrize("method", ["star", "bh", "hard"])
@pytest.mark.parametrize("shape", [(64, 64), (33, 47)])
def test_noise_is_estimated_and_reduced(method, shape):
    clean, noisy = picture(shape)
    outcome = st.denoise(noisy, method=method)
    assert outcome.image.shape == shape
    assert outcome.sigma == pytest.approx(20, rel=0.2)
    assert np.mean((outcome.image - clean) ** 2) < 0.8 * 20**2
    assert outcome.psnr(clean) == pytest.approx(
        10 * np.log10(255**2 / np.mean((outcome.image - clean) ** 2))
    )


@pytest.mark.parametrize("mode", ["hard", "soft"])
def test_thresholding_matches_pywavelets(mode):
    noisy = picture()[1]
    first, *levels = pywt.wavedec2(noisy, "sym4", "periodization")
    cutoff = 20 * np.sqrt(2 * np.log(noisy.size))
    levels = [tuple(pywt.threshold(band, cutoff, mode) for band in level) for level in levels]
    outcome = st.denoise(noisy, method=mode, sigma=20)
    np.testing.assert_allclose(
        outcome.image, pywt.waverec2([first, *levels], "sym4", "periodization")
    )
    assert outcome.kept == first.size + sum(np.count_nonzero(level) for level in levels)


def test_one_pass_gives_the_whole_curve():
    clean, noisy = picture()
    row, rerun = st.denoise(noisy).curve(clean, [0.4]).iloc[0], st.denoise(noisy, alpha=0.4)
    assert (row["kept"], row["snr"]) == (rerun.kept, rerun.snr(clean))
    assert rerun.result.structure.admits(rerun.result.rejected)


@pytest.mark.parametrize("shape", [(100,), (16, 20), (16, 20, 3)])
@pytest.mark.parametrize("value", [0, 7])
def test_a_constant_comes_back(shape, value):
    np.testing.assert_allclose(st.denoise(np.full(shape, value)).image, value, atol=1e-9)


def test_a_palette_is_looked_up():
    grey = np.clip(picture()[1], 0, 255).astype(np.uint8)
    image = Image.fromarray(255 - grey).convert("P")
    image.putpalette([255 - k for k in range(256) for _ in range(3)])
    np.testing.assert_array_equal(st.denoise(image).image, st.denoise(grey).image)


@pytest.mark.parametrize(("dtype", "channels"), [(np.uint8, 1), (np.uint16, 1), (np.uint8, 3)])
def test_the_command_rounds_clips_and_keeps_the_depth(cli, dtype, channels):
    top = np.iinfo(dtype).max
    noisy = np.clip((picture((33, 47))[1] - 60) / 120 * top, 0, top).astype(dtype)
    noisy = np.dstack([noisy, noisy[::-1], noisy]) if channels == 3 else noisy
    Image.fromarray(noisy).save("in.png")
    assert cli("wavelet", "in.png", "-o", "out.png").status == 0
    expected = np.clip(np.rint(st.denoise(noisy).image), 0, top).astype(dtype)
    with Image.open("out.png") as written:
        np.testing.assert_array_equal(np.asarray(written), expected, strict=True)


def test_a_padded_coefficient_is_tested_against_its_own_variance():
    noisy, tree = picture((13, 11))[1], st.WaveletQuadtree((13, 11), "db2")
    pixels = np.eye(noisy.size).reshape(-1, *noisy.shape)
    spread = 20 * np.linalg.norm([tree.decompose(x)[1] for x in pixels], axis=0)
    p = st.denoise(noisy, method="bh", wavelet="db2", sigma=20).result.pvalues
    assert np.ptp(spread) > 1
    np.testing.assert_allclose(p, 2 * stats.norm.sf(np.abs(tree.decompose(noisy)[1]) / spread))


def test_a_sigma_from_few_pixels_gives_heavier_tails():
    noisy = picture((16, 16))[1]
    details = st.WaveletQuadtree(noisy.shape, "haar").decompose(noisy)[1]
    sigma = np.median(np.abs(details[-64:])) / stats.norm.ppf(0.75)
    p = st.denoise(noisy, method="bh", wavelet="haar").result.pvalues
    # The median of 64 is worth 37% as many squares.
    np.testing.assert_allclose(p, 2 * stats.t.sf(np.abs(details) / sigma, 0.3675 * 64))
