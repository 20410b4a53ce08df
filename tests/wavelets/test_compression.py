from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from skimage import metrics, restoration

import structtest as st
from structtest.studies import codecs


def scene(rows=64, columns=64):
    i, j = np.indices((rows, columns))
    return 60.0 + i + 90 * (np.hypot(i - 30, j - 25) < 16)


def psnr(image, clean):
    return metrics.peak_signal_noise_ratio(clean, 1.0 * image, data_range=255)


NOISY = np.random.default_rng(0).normal(scene(), 20)


@pytest.mark.parametrize("dtype", ["u1", "u2", ">u2", "i4", "f4"])
@pytest.mark.parametrize("shape", [(70,), (1, 9), (33, 47), (16, 17, 3), (9, 8, 4), (8, 8, 2)])
def test_any_shape_and_dtype_comes_back(shape, dtype):
    image = (3 * np.indices(shape).sum(axis=0)).astype(dtype)
    back = st.decompress(st.compress(image, sigma=0.3, method="bh"))
    assert (back.shape, back.dtype.str[1:]) == (shape, image.dtype.str[1:])
    assert np.abs(1.0 * back - image).max() <= 2
    if shape[2:] in ((2,), (4,)):
        np.testing.assert_array_equal(back[..., -1], image[..., -1])


@pytest.mark.parametrize("method", ["star", "bh", "hard"])
def test_noise_costs_no_bits_and_is_left_out(method):
    data = st.compress(NOISY, method=method)
    assert 8 * len(data) < NOISY.size
    assert psnr(st.decompress(data), scene()) > psnr(NOISY, scene()) + 5


@pytest.mark.parametrize("bpp", [0.2, 0.5, 3])
def test_the_budget_is_used_and_never_exceeded(bpp):
    assert 0.85 * bpp <= 8 * len(st.compress(NOISY, bpp=bpp)) / NOISY.size <= bpp


def test_an_impossible_budget_names_the_least():
    with pytest.raises(ValueError, match="needs at least"):
        st.compress(NOISY, bpp=0.01)


def test_restore_beats_denoise_and_bayes_shrink_in_grey_and_colour():
    rivals = st.denoise(NOISY).image, restoration.denoise_wavelet(NOISY, wavelet="sym4")
    assert psnr(st.restore(NOISY), scene()) > max(psnr(x, scene()) for x in rivals) + 1
    clean = np.dstack([scene(), scene().T, 255 - scene()])
    noisy = np.random.default_rng(0).normal(clean, 20)
    assert psnr(st.restore(noisy), clean) > psnr(noisy, clean) + 9


def test_the_studys_ssim_is_scikit_images():
    expected = metrics.structural_similarity(NOISY, scene(), data_range=255)
    assert codecs.ssim(NOISY, scene()) == pytest.approx(expected, abs=1e-6)


def test_the_commands_keep_depth_and_resolution_or_refuse(cli):
    Image.fromarray((200 * NOISY.clip(0)).astype("u2")).save("a.png", dpi=(300, 300))
    assert "16" in cli("restore", "a.png", "-o", "b.webp").err and not Path("b.webp").exists()
    assert cli("restore", "a.png", "-o", "b.png").status == 0
    assert Image.open("b.png").info["dpi"] == pytest.approx((300, 300), abs=0.1)
    assert cli("compress", "a.png", "-o", "a.stw").status == 0
    assert cli("decompress", "a.stw", "-o", "c.tif").status == 0
    assert psnr(tifffile.imread("c.tif") / 200, scene()) > 28


def test_a_signal_goes_in_and_out_as_a_column(cli):
    clean = np.repeat([0.0, 9], 128)
    np.savetxt("s.csv", np.random.default_rng(0).normal(clean), header="volts", comments="")
    assert cli("wavelet", "s.csv", "-o", "o.csv").status == 0
    assert np.std(np.loadtxt("o.csv", skiprows=1) - clean) < 0.6


def test_a_forest_scored_in_pieces_keeps_its_tree_its_level_and_its_power(monkeypatch):
    clean = 90.0 * (scene(128, 128) > 170)
    noisy = np.random.default_rng(1).normal(clean, 20)
    whole = st.denoise(noisy, wavelet="haar", levels=4, sigma=20).result
    monkeypatch.setattr("structtest.wavelets.testing._LARGEST_WHOLE", 0)
    monkeypatch.setattr("structtest.wavelets.testing._PIECE_SIZE", 4096)
    parts = st.denoise(noisy, wavelet="haar", levels=4, sigma=20).result
    null = np.abs(parts.structure.decompose(clean)[1]) < 1e-9
    assert "piece" in parts.notes[-1] and parts.structure.admits(parts.rejected)
    assert null[parts.rejected].mean() < 0.3
    assert parts.rejected.sum() > 0.8 * whole.rejected.sum()


@pytest.mark.parametrize("shape", [(300,), (70, 530), (3, 40, 40)])
def test_restoring_ignores_the_number_of_cores(shape):
    clean = 50.0 * (np.indices(shape)[-1] // 20 % 2)
    noisy = np.random.default_rng(0).normal(clean, 10)
    np.testing.assert_array_equal(restored := st.restore(noisy), st.restore(noisy, n_jobs=2))
    assert np.std(restored - clean) < 6


def test_fluorescence_channels_are_restored_each_by_itself():
    noisy = np.random.default_rng(0).normal(scene()[..., None], [2, 10, 30, 20], (64, 64, 4))
    each = np.dstack([st.restore(noisy[..., k]) for k in range(4)])
    np.testing.assert_array_equal(st.restore(noisy), each)


def test_a_larger_output_is_said(cli):
    Image.fromarray(NOISY.clip(0, 255).astype("u1")).save("a.jpg", quality=10)
    assert "no smaller" in cli("compress", "a.jpg", "-o", "a.stw", "--bpp", 6).said
    assert "no smaller" not in cli("compress", "a.jpg", "-o", "a.stw", "--bpp", 0.4).said


def test_a_biorthogonal_wavelet_serves_wherever_nothing_is_claimed():
    for options in ({"bpp": 0.3}, {"method": "hard"}):
        own, usual = (st.compress(NOISY, wavelet=x, **options) for x in ("bior4.4", "sym4"))
        assert psnr(st.decompress(own), scene()) > psnr(NOISY, scene()) + 4
        assert (own[4], usual[4]) == (3, 2)
    for call in (st.compress, st.denoise):
        with pytest.raises(ValueError, match="not orthogonal"):
            call(NOISY, wavelet="bior4.4")


def test_biorthogonal_coefficients_have_wavelets_of_norm_one_and_their_own_noise():
    tree = st.WaveletQuadtree((32, 32), "bior2.2", 2, orthogonal=False)
    rows = [tree.decompose(x.reshape(32, 32))[1] for x in np.eye(1024)]
    np.testing.assert_allclose(tree.noise_scale(), np.linalg.norm(rows, axis=0))
    norms = [np.linalg.norm(tree.reconstruct(np.zeros((8, 8)), x)) for x in np.eye(len(tree))[::50]]
    np.testing.assert_allclose(norms, 1)


def test_a_budget_beyond_the_need_is_doubted(recwarn):
    st.compress(NOISY, bpp=0.2)
    assert not recwarn
    with pytest.warns(st.AssumptionWarning, match="default would be smaller"):
        large = st.compress(NOISY, bpp=3)
    assert psnr(st.decompress(large), scene()) < psnr(st.decompress(st.compress(NOISY)), scene())
