"""Fine detail is not taken for noise, and noise is not taken for fine detail."""

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, signal

import structtest as st
from structtest.wavelets.fitting import estimate_noise
from structtest.wavelets.gaps import Sample
from structtest.wavelets.noise import Noise
from structtest.wavelets.planes import to_planes

SIDE = 128
DOWN, ACROSS = np.indices((SIDE, SIDE))
SCENE = 120 + 60 * np.sin(DOWN / 25) * np.cos(ACROSS / 30)
TIME = np.arange(4096)
SIGMA = 4


def small_print():
    rng = np.random.default_rng(0)
    page = Image.new("L", (SIDE, SIDE), 240)
    for top in range(0, SIDE, 9):
        line = "".join(rng.choice(list("abcdeghkmnorstuw  "), 50))
        ImageDraw.Draw(page).text((0, top), line, fill=10, font=ImageFont.load_default(8))
    return np.asarray(page, float)


PRINT = small_print()
DETAIL = {
    "print": PRINT,
    "red print": np.dstack([np.full(PRINT.shape, 240), PRINT, PRINT]),
    "dither": 255.0 * np.asarray(Image.fromarray(SCENE.astype("u1")).convert("1")),
    "weave": 128 + 40 * np.sin(2.1 * ACROSS + 0.3 * DOWN) * np.sin(1.9 * DOWN),
    "mosaic": SCENE * np.tile([[0.5, 1], [1, 0.3]], (SIDE // 2, SIDE // 2)),
    "tone": 80 * np.sin(2.4 * TIME),
    "chirp": 80 * signal.chirp(TIME, 0.1, len(TIME), 0.48),
}


def noisy(clean):
    return np.random.default_rng(1).normal(clean, SIGMA)


def is_contradicted(values, noise, is_colour=False):
    sample = Sample(values, values, np.ones(values.shape, bool))
    return sample.contradicts(noise, is_colour=is_colour)


@pytest.mark.parametrize("name", DETAIL)
def test_restore_spares_fine_detail_and_names_sigma(name):
    with pytest.warns(st.AssumptionWarning, match="give its size in sigma"):
        restored = st.restore(noisy(DETAIL[name]))
    assert np.std(restored - DETAIL[name]) < SIGMA * 10 ** (1 / 20)


@pytest.mark.parametrize("name", ["print", "dither"])
def test_a_clean_drawing_comes_back_to_within_a_grey_level(name):
    with pytest.warns(st.AssumptionWarning, match="too regular"):
        assert np.std(st.restore(DETAIL[name]) - DETAIL[name]) < 1


def harder_detail(name):
    """Return detail that leaves gaps in one view only, and the sigma of its noise."""
    rng = np.random.default_rng(8)
    match name:
        case "code under strong noise":
            return 120.0 * rng.integers(0, 2, SCENE.shape), 32
        case "blurred code":
            code = np.kron(rng.integers(0, 2, (SIDE, SIDE)), np.ones((2, 2)))
            return 60 * ndimage.gaussian_filter(code, 0.4), 20
        case "quick chirp":
            return 80 * signal.chirp(TIME[:512] % 170, 0.05, 170, 0.45), 2
        case "close tones":
            frequencies = rng.uniform(0.3, 3.1, 40)
            return 10 * np.sin(np.outer(TIME, frequencies) + rng.uniform(0, 6, 40)).sum(axis=1), 10
        case "sawtooth":
            return 30 * signal.sawtooth(TIME[:1024]), 0.5
        case "clean code":
            return 200.0 * np.kron(rng.integers(0, 2, (32, 32)), np.ones((3, 3))), 0


@pytest.mark.parametrize(
    "name",
    [
        "code under strong noise",
        "blurred code",
        "quick chirp",
        "close tones",
        "sawtooth",
        "clean code",
    ],
)
def test_detail_that_fills_most_gaps_is_spared_too(name):
    clean, sigma = harder_detail(name)
    with pytest.warns(st.AssumptionWarning, match="too regular"):
        restored = st.restore(np.random.default_rng(9).normal(clean, sigma))
    assert np.std(restored - clean) < max(sigma, 0.3) * 10 ** (1 / 20)


def test_grain_that_rises_towards_the_finest_scale_is_doubted():
    blocks = np.kron([[50, 200], [120, 80]], np.ones((SIDE // 2, SIDE // 2)))
    white = np.random.default_rng(10).normal(0, 8, blocks.shape)
    [noise] = estimate_noise([blocks + white - 0.8 * ndimage.gaussian_filter(white, 0.8)], None)
    assert "strongest at the finest scale" in noise.doubt


def test_the_claim_is_void_and_compressed_print_stays_legible():
    with pytest.warns(st.AssumptionWarning, match="give its size in sigma"):
        assert st.denoise(noisy(PRINT), method="bh").result.claim.basis == "none"
    with pytest.warns(st.AssumptionWarning, match="give its size in sigma"):
        decoded = st.decompress(st.compress(noisy(PRINT)))
    assert np.std(decoded - PRINT) < 2 * SIGMA


@pytest.mark.parametrize("name", ["print", "mosaic", "tone"])
def test_the_true_sigma_is_not_doubted(name):
    [noise] = estimate_noise([noisy(DETAIL[name])], SIGMA)
    assert noise.doubt is None


def ordinary_noise(name):
    rng = np.random.default_rng(2)
    match name:
        case "uniform":
            return SCENE + rng.uniform(-20, 20, SCENE.shape)
        case "clipped":
            return rng.normal(SCENE + 90, 30).clip(0, 255)
        case "sparse photons":
            return rng.normal(rng.gamma(rng.poisson(SCENE / 600) + 1e-9, 20), 1)
        case "rounded":
            return rng.normal(SCENE / 8, 0.5).round()
        case "subsampled colours":
            colours = np.kron(rng.normal(0, 8, (SIDE // 2, SIDE // 2)), np.ones((2, 2)))
            blocks = np.kron(rng.uniform(50, 200, (2, 2)), np.ones((64, 64)))
            grey = blocks + 20 * ndimage.gaussian_filter(rng.normal(size=SCENE.shape), 0.6)
            return grey[..., None] + (colours + SCENE)[..., None] * [1, 0, -1]


@pytest.mark.parametrize(
    "name", ["uniform", "clipped", "sparse photons", "rounded", "subsampled colours"]
)
def test_ordinary_noise_is_not_taken_for_detail(name):
    noise = estimate_noise(to_planes(ordinary_noise(name)), None)[:2]
    assert not any("too regular" in (plane.doubt or "") for plane in noise)


@pytest.mark.parametrize("shape", [(128,), (600,), (16, 16), (40, 40)])
def test_small_samples_of_white_noise_are_seldom_doubted(shape):
    rng = np.random.default_rng(3)
    models = [estimate_noise([rng.normal(size=shape)], None)[0] for _ in range(100)]
    assert sum(model.doubt is not None for model in models) <= 2


def test_detail_in_the_colours_spares_the_brightness_too():
    code = np.random.default_rng(0).integers(0, 2, SCENE.shape)
    tinted = noisy(SCENE[..., None] + code[..., None] * [50, 0, -50])
    assert all("too regular" in plane.doubt for plane in estimate_noise(to_planes(tinted), None))


def test_blurred_noise_in_the_brightness_leaves_the_colours_their_model():
    rng = np.random.default_rng(4)
    blurred = SCENE + 20 * ndimage.gaussian_filter(rng.normal(size=SCENE.shape), 1.2)
    colours = rng.normal(0, SIGMA, (2, SIDE, SIDE))
    brightness, colour, _ = estimate_noise([blurred, *colours], None)
    assert "The grain" in brightness.doubt
    assert colour.doubt is None and colour.sigma == pytest.approx(SIGMA, rel=0.1)


def test_the_gaps_beside_a_tone_show_the_noise():
    values = noisy(DETAIL["tone"])
    assert not is_contradicted(values, Noise(SIGMA, np.inf))
    assert is_contradicted(values, Noise(2 * SIGMA, np.inf))


def test_equal_neighbours_are_no_gap_in_subsampled_colours():
    halved = np.random.default_rng(5).uniform(-1, 1, (SIDE // 2, SIDE // 2))
    doubled = np.kron(halved, np.ones((2, 2)))
    response = 2 * np.cos(np.pi * np.arange(16) / 32) ** 2  # of repeating each value
    noise = Noise(halved.std(), np.inf, spectrum=np.outer(response, response))
    assert is_contradicted(doubled, noise)
    assert not is_contradicted(doubled, noise, is_colour=True)


def test_ties_at_the_extremes_are_gaps_only_if_they_make_up_the_signal():
    rng = np.random.default_rng(6)
    clipped = rng.uniform(-1, 1, len(TIME)).clip(0)
    bits = 1.0 * rng.integers(0, 2, len(TIME))
    assert not is_contradicted(clipped, Noise(clipped.std(), np.inf))
    assert is_contradicted(bits, Noise(bits.std(), np.inf))


def test_two_values_under_noise_have_room_for_that_noise_and_little_more():
    rng = np.random.default_rng(11)
    values = rng.normal(rng.choice([-2.0, 2.0], SCENE.shape))
    assert not is_contradicted(values, Noise(1, np.inf))
    assert is_contradicted(values, Noise(1.5, np.inf))
    assert not is_contradicted(values, Noise(1.5, np.inf), is_colour=True)


@pytest.mark.parametrize("shape", [(4096,), (SIDE, SIDE)])
def test_flat_or_coarsely_rounded_noise_is_not_two_valued_detail(shape):
    rng = np.random.default_rng(12)
    assert not is_contradicted(rng.uniform(-1, 1, shape), Noise(3**-0.5, np.inf))

    # Each part lies midway between two whole numbers, and is rounded to one or the other.
    levels = np.repeat(np.linspace(0, 30, 4) + 0.5, shape[0] // 4)
    rounded = rng.normal(levels, 0.2, shape[::-1]).round()
    assert not is_contradicted(rounded, Noise(0.5, np.inf))


def test_a_quiet_place_is_no_gap():
    uneven = np.random.default_rng(7).normal(0, np.where(ACROSS < SIDE // 2, 1, 10))
    assert not is_contradicted(uneven, Noise(10, np.inf))
