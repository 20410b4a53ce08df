import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as hs
from PIL import Image
from skimage import metrics, restoration

import structtest as st
from structtest.studies import compression as study
from structtest.wavelets import coder

HERE = Path(__file__).parent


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


@given(hs.lists(hs.integers(-(2**30), 2**30) | hs.integers(-3, 3), min_size=32, max_size=32))
def test_the_decoder_reads_what_the_coder_wrote(numbers):
    grids = [(1, 1), *[(1, 1)] * 3, *[(2, 2)] * 3]
    data, symbols = coder.encode(np.reshape(numbers, (2, 16)) * 1.0, grids, 3)
    assert np.abs(symbols.ravel() - numbers).max() <= 1
    np.testing.assert_array_equal(coder.decode(data, 2, grids, 3), symbols)


def sealed(body):
    return bytes(body) + struct.pack("<I", zlib.crc32(body))


def test_every_cut_and_every_flipped_byte_is_refused():
    data = (HERE / "version1.stw").read_bytes()
    for k in range(len(data)):
        for damaged in (data[:k], data[:k] + bytes([data[k] ^ 16]) + data[k + 1 :]):
            with pytest.raises(ValueError, match=r"not a readable \.stw file"):
                st.decompress(damaged)


def test_fuzzing_behind_a_true_checksum_gives_an_image_or_a_refusal():
    rng, refused = np.random.default_rng(0), 0
    for _ in range(600):
        body = bytearray((HERE / "version1.stw").read_bytes()[:-4])
        body[rng.integers(4, rng.choice([50, len(body)]))] = rng.integers(256)
        try:
            assert st.decompress(sealed(body)).size < 100_000
        except ValueError:
            refused += 1
    assert refused > 300


def test_a_header_that_claims_a_huge_image_is_refused():
    body = bytearray((HERE / "version1.stw").read_bytes()[:-4])
    for side, cause in [(2**31, "limit"), (7000, "too short")]:
        body[8:16] = struct.pack("<2I", side, side)
        with pytest.raises(ValueError, match=cause):
            st.decompress(sealed(body))


def test_a_file_of_version_1_opens_as_it_did():
    image = st.decompress((HERE / "version1.stw").read_bytes())
    assert np.abs(1.0 * image - np.asarray(Image.open(HERE / "version1.png"))).max() <= 1
    assert psnr(image, scene()) > 35


def test_restore_beats_denoise_and_bayes_shrink_in_grey_and_colour():
    rivals = st.denoise(NOISY).image, restoration.denoise_wavelet(NOISY, wavelet="sym4")
    assert psnr(st.restore(NOISY), scene()) > max(psnr(x, scene()) for x in rivals) + 1
    clean = np.dstack([scene(), scene().T, 255 - scene()])
    noisy = np.random.default_rng(0).normal(clean, 20)
    assert psnr(st.restore(noisy), clean) > psnr(noisy, clean) + 9


def test_the_studys_ssim_is_scikit_images():
    expected = metrics.structural_similarity(NOISY, scene(), data_range=255)
    assert study.ssim(NOISY, scene()) == pytest.approx(expected, abs=1e-6)


def test_deep_files_are_read_whole(tmp_path):
    deep = np.random.default_rng(0).integers(300, 60000, (8, 12, 3), dtype="u2")
    tifffile.imwrite(
        tmp_path / "a.tif", deep.transpose(2, 0, 1), photometric="rgb", planarconfig="separate"
    )
    np.testing.assert_array_equal(st.read_image(tmp_path / "a.tif"), deep)
    tifffile.imwrite(tmp_path / "b.tif", wide := deep[..., 0].astype("u4") << 16)
    np.testing.assert_array_equal(st.read_image(tmp_path / "b.tif"), wide)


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


@pytest.mark.parametrize(
    "text",
    ["Run 7 report\nvolts\n(V)\n3\n1\n4\n2\n", "volts,remark\n3,\n1,ok\n4,\n2,\n", "3\n1\n4\n2\n"],
)
def test_a_signal_as_people_save_it(tmp_path, text):
    (tmp_path / "s.csv").write_text(text)
    assert st.read_image(tmp_path / "s.csv").tolist() == [3, 1, 4, 2]


@pytest.mark.parametrize(
    ("text", "cause"), [("v\n", "no rows"), ("v\n3\n1\n\n4\n", "row 4 is blank")]
)
def test_a_signal_with_a_gap_is_refused(tmp_path, text, cause):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(ValueError, match=cause):
        st.read_image(tmp_path / "s.csv")


def test_a_forest_scored_in_pieces_keeps_its_tree_its_level_and_its_power(monkeypatch):
    clean = 90.0 * (scene(128, 128) > 170)
    noisy = np.random.default_rng(1).normal(clean, 20)
    whole = st.denoise(noisy, wavelet="haar", levels=4, sigma=20).result
    monkeypatch.setattr("structtest.wavelets.testing._WHOLE", 0)
    monkeypatch.setattr("structtest.wavelets.testing._PIECE", 4096)
    parts = st.denoise(noisy, wavelet="haar", levels=4, sigma=20).result
    null = np.abs(parts.structure.decompose(clean)[1]) < 1e-9
    assert "piece" in parts.notes[-1] and parts.structure.admits(parts.rejected)
    assert null[parts.rejected].mean() < 0.3
    assert parts.rejected.sum() > 0.8 * whole.rejected.sum()
