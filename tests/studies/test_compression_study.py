import io
from pathlib import Path

import bjontegaard as published
import numpy as np
import pandas as pd
import pytest
import pywt.data
from PIL import Image, features
from skimage import metrics

import structtest as st
from structtest.reporting.comparisons import rate_distortion
from structtest.studies import codecs
from structtest.studies.checkpoints import Checkpoint
from structtest.studies.codecs import bjontegaard

CAMERA = pywt.data.camera()[100:196, 200:296]
QUICK = {"methods": ["bh", "hard"], "codecs": ["JPEG 2000"], "rates": [0.2, 0.4, 0.8]}


@pytest.mark.parametrize("seed", range(4))
def test_the_bd_figures_are_those_of_the_published_package(seed):
    rng = np.random.default_rng(seed)
    a, b = (
        np.c_[np.cumprod(rng.uniform(1.5, 2.5, 5)), 28 + np.cumsum(rng.uniform(1, 3, 5))]
        for _ in "ab"
    )
    expected = [
        f(*a.T, *b.T, "pchip", min_overlap=0) for f in (published.bd_rate, published.bd_psnr)
    ]
    assert bjontegaard(a, b[::-1]) == pytest.approx(expected)


def test_half_the_size_is_minus_fifty_percent_whatever_worse_points_there_are():
    curve = np.array([[1, 30], [2, 33], [4, 35], [8, 36.0]])
    assert bjontegaard(curve, [*(curve / [2, 1]), [9, 34]])[0] == pytest.approx(-50)
    assert np.isnan(bjontegaard(curve, curve + np.array([0, 10]))[0])


def test_the_gain_at_equal_size_counts_the_sizes_at_which_quality_falls():
    falling = np.array([[1, 30], [2, 29], [4, 28.0]])
    assert bjontegaard(falling, [[1, 30], [2, 30], [4, 30]])[1] == pytest.approx(1)


def test_a_row_has_a_real_files_size_and_quality():
    study = st.compression_study(
        {"a": CAMERA}, noise=[0], codecs=["JPEG"], methods=[], anchor="JPEG"
    )
    row = study.points.query("option == 'bpp 1'").iloc[0]
    step = int(row["encoder"].partition("flat tables, step ")[2])
    Image.fromarray(CAMERA).save(file := io.BytesIO(), "JPEG", qtables=[[step] * 64], optimize=True)
    assert row["bpp"] == 8 * file.tell() / CAMERA.size
    expected = metrics.peak_signal_noise_ratio(CAMERA, np.asarray(Image.open(file)))
    assert row["psnr"] == pytest.approx(expected)


@pytest.mark.parametrize("codec", codecs.CODECS)
def test_every_codec_fills_the_rates(codec):
    if codecs.version(codec) is None:
        pytest.skip("not installed")
    rates = [1.2, 2.2]
    study = st.compression_study(
        {"a": CAMERA}, noise=[0], rates=rates, codecs=[codec], methods=[], anchor=codec
    )
    shares = study.points["bpp"] / rates
    assert shares.between(0.9, 1).all()


def test_a_rate_out_of_reach_gets_the_smallest_file():
    ((_, outcome),) = codecs.round_trips("JPEG", CAMERA, [0.01], CAMERA)
    coarsest = codecs.by_pillow(CAMERA, "JPEG", qtables=[[255] * 64], optimize=True)
    assert outcome.size == coarsest.size


@pytest.mark.parametrize(
    ("codec", "options"), [("AVIF", {"speed": 3}), ("JPEG", {"optimize": True})]
)
def test_a_rival_beats_its_tuning_for_looks(codec, options):
    if codecs.version(codec) is None:
        pytest.skip("not installed")
    for_looks = [codecs.by_pillow(CAMERA, codec, quality=q, **options) for q in (40, 70)]
    rates = [8 * outcome.size / CAMERA.size for outcome in for_looks]
    tuned = [outcome for _, outcome in codecs.round_trips(codec, CAMERA, rates, CAMERA)]
    curves = [
        [(outcome.size, codecs.psnr(outcome.decoded, CAMERA)) for outcome in outcomes]
        for outcomes in (for_looks, tuned)
    ]
    assert bjontegaard(*curves)[0] < -1


def test_jpeg_2000_is_not_charged_for_its_comment():
    # With room for every bit, the two files differ only by the comment: a marker, a length, a
    # code for its kind, and the text.
    outcome = codecs.jpeg_2000(CAMERA, CAMERA.nbytes)
    usual = codecs.by_pillow(CAMERA, "JPEG2000", irreversible=True, no_jp2=True)
    text = f"Created by OpenJPEG version {features.version('jpg_2000')}"
    assert usual.size - outcome.size == 6 + len(text)
    np.testing.assert_array_equal(outcome.decoded, usual.decoded)


def test_the_ranges_are_where_the_curves_overlap():
    ranges = codecs.shared_ranges([[1, 30], [2, 33], [4, 35]], [[2, 31], [3, 34], [8, 32]])
    assert ranges.qualities == (31, 34) and ranges.sizes == pytest.approx((2, 4))


def test_each_bd_figure_has_its_own_count_of_images():
    # At these rates the quantiser keeps the noise, so it is never as good as the restored image.
    options = {"methods": ["none"], "codecs": ["JPEG 2000"], "rates": [2, 3], "noise": [25]}
    study = st.compression_study({"a": CAMERA}, anchor="restore + JPEG 2000", **options)
    ours = study.summary.iloc[0]
    assert (ours["images"], ours["bd_psnr_images"]) == (0, 1)
    assert np.isnan(ours["psnr_from"]) and ours["bd_psnr"] < -3
    assert [ours["bpp_from"], ours["bpp_to"]] == pytest.approx([2, 3], rel=0.04)


def test_each_selection_and_codec_has_its_own_colour():
    names = [f"{name} sym4" for name in ("star", "bh", "hard", "soft", "none")]
    names += codecs.CODECS
    methods = [*names, "star haar", "restore + AVIF"]
    points = pd.DataFrame({"method": methods}).assign(
        setting="s", option="o", bpp=1, psnr=1, ssim=1
    )
    lines = rate_distortion(points, "", codecs.CODECS).legends[0].legend_handles
    assert len({line.get_color() for line in lines[: len(names)]}) == len(names)
    assert len({(line.get_color(), line.get_linestyle()) for line in lines}) == len(methods)


@pytest.mark.parametrize("stamp", [{}, {"codec": "JPEG 2000 is OpenJPEG 1.0: other settings."}])
def test_a_checkpoint_keeps_our_curves_and_not_an_outdated_rivals(tmp_path, stamp):
    options = QUICK | {"noise": [15]}
    whole = st.compression_study({"a": CAMERA}, checkpoint=tmp_path / "new.jsonl", **options)

    # Rows once had no encoder. These are spoilt, to show which of them are used.
    _, header, records = Checkpoint.open(tmp_path / "new.jsonl")
    old = Checkpoint.create(tmp_path / "old.jsonl", {k: header[k] for k in ("entropy", "study")})
    for record in records[:3]:
        old.append({"rows": [[*row[:6], -1] for row in record["rows"]], **stamp})

    with pytest.warns(st.AssumptionWarning, match="JPEG 2000.* measured again"):
        resumed = st.compression_study({"a": CAMERA}, checkpoint=tmp_path / "old.jsonl", **options)
    is_ours = resumed.points["encoder"] == "structtest"
    assert is_ours.sum() == 6 and (resumed.points.loc[is_ours, "ssim"] == -1).all()
    pd.testing.assert_frame_equal(resumed.points[~is_ours], whole.points[~is_ours])


def test_deep_colour_with_references_and_a_biorthogonal_wavelet():
    clean = np.dstack([CAMERA, CAMERA[::-1], CAMERA.T]).astype("u2") * 14 + 300
    noisy = np.random.default_rng(0).normal(clean, 150).clip(0).astype("u2")
    options = QUICK | {"wavelets": ["bior4.4"], "anchor": "hard"}
    study = st.compression_study({"a": noisy}, references={"a": clean}, **options)
    ours = study.points[study.points["method"] == "bh bior4.4"]
    np.testing.assert_allclose(ours["bpp"], QUICK["rates"], rtol=0.03)
    assert list(study.summary["method"]) == ["bh bior4.4", "JPEG 2000", "restore + JPEG 2000"]
    assert 20 < ours["psnr"].min() < ours["psnr"].max() < 35  # with the peak of 12 bits


def test_an_interrupted_study_goes_on_and_gives_the_same(tmp_path):
    def stop(done, total):
        if done == 2:
            raise KeyboardInterrupt

    images, calls = {"a": CAMERA, "b": CAMERA.T}, []
    options = QUICK | {"noise": [15], "checkpoint": tmp_path / "c.jsonl"}
    with pytest.raises(KeyboardInterrupt):
        st.compression_study(images, progress=stop, **options)
    resumed = st.compression_study(images, progress=lambda done, _: calls.append(done), **options)
    whole = st.compression_study(images, noise=[15], n_jobs=2, **QUICK)
    pd.testing.assert_frame_equal(resumed.summary, whole.summary)
    own = whole.images.query("method == 'bh sym4'")["bd_rate"]
    assert calls == [3, 4, 5, 6, 7, 8] and whole.summary["bd_rate_sd"][0] == pytest.approx(
        own.std()
    )
    with pytest.raises(ValueError, match="belongs to other settings"):
        st.compression_study(images | {"b": CAMERA[::-1]}, **options)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"anchor": "PNG"}, "anchor must be one of"),
        ({"anchor": "restore + JPEG"}, "anchor must be one of"),  # the clean case has no such curve
        ({"wavelets": ["dmey"]}, "not orthogonal"),
        ({"rates": [0]}, "must be positive"),
        ({"references": {"b": CAMERA}}, "a has no reference"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(ValueError, match=cause):
        st.compression_study({"a": CAMERA}, **options)


def test_the_command_writes_points_images_and_a_summary(cli):
    Path("in").mkdir()
    Image.fromarray(CAMERA).save("in/a.png")
    flags = ["--wavelets", "haar,bior4.4", "--methods", "hard", "--codecs", "JPEG", "--noise", "10"]
    flags += ["--report", "r.html"]
    outcome = cli(
        "study", "compression", "in", *flags, "--anchor", "hard", "--jobs", 1, "-o", "s.csv"
    )
    assert outcome.status == 0 and "bd_rate" in outcome.out
    assert list(pd.read_csv("s-summary.csv")["method"]) == [
        "hard bior4.4",
        "JPEG",
        "restore + JPEG",
    ]
    assert "over dB" in outcome.out and "over bpp" in outcome.out
    assert f"{codecs.version('JPEG')}: optimised Huffman codes" in Path("r.html").read_text("utf-8")
    assert sorted(x.name for x in Path().glob("s*")) == [
        "s-images.csv",
        "s-summary.csv",
        "s.csv",
        "s.png",
    ]
