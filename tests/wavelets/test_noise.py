import numpy as np
import pytest
import skimage.data
from cases import assert_controlled
from scipy import ndimage

import structtest as st
from structtest.studies.codecs import by_pillow
from structtest.wavelets.fitting import has_unequal_channels

RNG = np.random.default_rng(0)
SCENE = 100 + 40 * np.sin(np.indices((96, 96)).sum(axis=0) / 14)
NOISE = RNG.normal(0, 6, SCENE.shape)


@pytest.mark.parametrize(
    ("shape", "wavelet"), [((9, 13), "haar"), ((17, 18), "db2"), ((75,), "sym4")]
)
def test_noise_scales_are_the_norms_of_the_transforms_rows(shape, wavelet):
    tree = st.WaveletQuadtree(shape, wavelet)
    columns = [tree.decompose(x.reshape(shape))[1] for x in np.eye(np.prod(shape))]
    np.testing.assert_allclose(tree.noise_scale(), np.linalg.norm(columns, axis=0), atol=1e-6)


@pytest.mark.parametrize(
    ("shape", "options"),
    [((33, 33), {"sigma": 1, "wavelet": "haar"}), ((65, 33), {"sigma": 1}), ((48,), {})],
)
def test_pure_noise_is_not_kept(shape, options):
    rng = np.random.default_rng(1)
    runs = (
        st.denoise(rng.normal(size=shape), method="bh", alpha=0.05, **options) for _ in range(400)
    )
    assert_controlled([run.result.rejected.any() for run in runs], 0.05)


def test_a_wavelet_that_is_only_nearly_orthogonal_is_refused():
    with pytest.raises(ValueError, match="not orthogonal"):
        st.denoise(SCENE, wavelet="dmey")


def test_sigma_comes_from_where_the_image_is_not_constant():
    inside = np.hypot(*(np.indices(SCENE.shape) - 48)) < 33
    assert st.denoise((SCENE + NOISE) * inside).sigma == pytest.approx(6, rel=0.15)


def test_identical_channels_are_grey():
    grey, colour = st.denoise(SCENE + NOISE), st.denoise(np.dstack([SCENE + NOISE] * 3))
    np.testing.assert_array_equal(colour.image, np.dstack([grey.image] * 3))


BLOCKS = np.kron(RNG.permutation(np.linspace(20, 240, 16)).reshape(4, 4), np.ones((64, 64)))
WHITE = RNG.normal(size=BLOCKS.shape)
OTHER_NOISE = {
    "in the dark": np.sqrt(BLOCKS) * WHITE,
    "not white": 15 * ndimage.gaussian_filter(WHITE, 0.7),
}


@pytest.mark.parametrize("phrase", OTHER_NOISE)
def test_each_coefficient_is_tested_against_its_own_noise(phrase):
    result = st.denoise(BLOCKS + OTHER_NOISE[phrase], wavelet="haar", levels=4, method="bh").result
    assert result.claim.basis == "approximate" and phrase in " ".join(result.notes)
    for band in result.structure.blocks(result.pvalues)[3:]:
        assert 0.01 < np.mean(band < 0.05) < 0.05 + 3 * np.sqrt(0.05 / band.size) + 0.01
    finest = result.structure.blocks(result.pvalues)[-1]
    assert np.mean(finest[BLOCKS[::2, ::2] > 200] < 0.05) < 0.075


@pytest.mark.parametrize("phrase", OTHER_NOISE)
def test_a_given_sigma_means_white_noise_and_is_checked(phrase):
    noisy = BLOCKS + (noise := OTHER_NOISE[phrase])
    with pytest.warns(st.AssumptionWarning, match=phrase):
        assert st.denoise(noisy, sigma=noise.std() / 1.1, method="bh").result.claim.basis == "none"
    fitted, white = (np.std(st.restore(noisy, sigma=x) - BLOCKS) for x in (None, noise.std()))
    assert fitted < 0.9 * white


def test_noise_that_changes_with_the_place_alone_voids_the_guarantee():
    with pytest.warns(st.AssumptionWarning, match="not the same everywhere"):
        assert st.denoise(SCENE + NOISE * np.linspace(0.4, 1.6, 96)).result.claim.basis == "none"


@pytest.mark.parametrize("name", ["grass", "gravel"])
def test_a_clean_texture_is_not_taken_for_noise(name):
    clean = getattr(skimage.data, name)()[:256, :256]
    assert "not white, at" not in " ".join(st.denoise(clean, method="hard").notes)


def test_a_photograph_with_quiet_places_loses_no_more_than_their_grain():
    clean = skimage.data.brick()[:256, :256]
    assert np.std(st.restore(clean) - clean) < 0.1 * clean.std()


def field(width, shape=(128, 128)):
    smooth = ndimage.gaussian_filter(np.random.default_rng(width).normal(size=shape), width)
    return 8000 + 1300 * smooth / smooth.std()


@pytest.mark.parametrize("width", [2, 4, 9])
def test_each_smooth_plane_of_a_stack_loses_its_noise_and_no_more(width):
    sigmas = np.array([20, 60, 150, 400])
    noisy = np.random.default_rng(0).normal(field(width), sigmas[:, None, None])
    assert (np.std(st.restore(noisy) - field(width), axis=(1, 2)) < 0.7 * sigmas).all()


@pytest.mark.filterwarnings("ignore:The grain")
@pytest.mark.parametrize(("side", "dtype"), [(58, "f4"), (64, "u2"), (80, "f8")])
def test_the_few_patches_of_a_small_plane_do_not_pass_for_noise_by_chance(side, dtype):
    rng = np.random.default_rng(side)
    sigmas = rng.permutation(np.geomspace(20, 400, 20))
    smooth = ndimage.gaussian_filter(rng.normal(size=(20, side, side)), (0, 1.25, 1.25))
    clean = 8000 + 1300 * smooth / smooth.std()
    noisy = rng.normal(clean, sigmas[:, None, None]).astype(dtype)
    assert (np.std(st.restore(noisy) - clean, axis=(1, 2)) < sigmas).all()


def unequal_channels(width, sigmas):
    rng = np.random.default_rng(5)
    smooth = ndimage.gaussian_filter(rng.normal(size=(64, 64, 3)), (width, width, 1))
    clean = 8000 + 1300 * smooth / smooth.std()
    return clean, rng.normal(clean, sigmas)


@pytest.mark.filterwarnings("ignore:The grain")
@pytest.mark.parametrize("width", [1.25, 4])
@pytest.mark.parametrize("sigmas", [(20, 100, 400), (300, 40, 300), (40, 50, 80)])
def test_no_colour_is_swamped_by_the_noise_of_another(width, sigmas):
    clean, noisy = unequal_channels(width, sigmas)
    assert (np.std(st.restore(noisy) - clean, axis=(0, 1)) < sigmas).all()


@pytest.mark.parametrize("function", [st.denoise, st.compress])
def test_testing_colours_of_unequal_noise_names_the_remedy(function):
    with pytest.warns(st.AssumptionWarning, match="axes='YXC'"):
        function(unequal_channels(4, (20, 100, 400))[1], method="bh")


def test_a_channel_whose_noise_is_only_blurred_more_is_not_unequal():
    channels = np.random.default_rng(6).normal(SCENE, 6, (3, *SCENE.shape))
    channels[2] = ndimage.gaussian_filter(channels[2], 0.6)
    assert not has_unequal_channels(np.dstack(channels))


def test_grain_that_may_be_the_scene_is_kept_and_every_command_says_so(cli):
    np.save("a.npy", np.random.default_rng(0).normal(field(2), 5))
    for command, out in (("restore", "b.npy"), ("compress", "b.stw"), ("wavelet", "b.npy")):
        said = cli(command, "a.npy", "-o", out).said
        assert said.index("Warning: The grain") < said.index("--sigma")
    assert st.denoise(np.load("a.npy"), method="bh").result.claim.basis == "none"


def test_a_cameras_uneven_grain_is_noise_where_some_places_hold_nothing_else():
    strength = np.exp(0.5 * (field(9, BLOCKS.shape) - 8000) / 1300)
    noise = 15 * strength * ndimage.gaussian_filter(WHITE, 0.8)
    assert np.std(st.restore(BLOCKS + noise) - BLOCKS) < 0.8 * noise.std()  # white would leave 0.99


def test_heavy_tails_void_the_claim():
    uneven = by_pillow((BLOCKS + 10 * WHITE).clip(0, 255).astype("u1"), "JPEG", quality=50).decoded
    with pytest.warns(st.AssumptionWarning, match="not white and Gaussian"):
        assert st.denoise(uneven, method="bh").result.claim.basis == "none"


def test_only_white_noise_of_a_given_sigma_is_proved():
    noisy = BLOCKS + 9 * WHITE
    given, found = (st.denoise(noisy, sigma=x, method="bh").result for x in (9, None))
    assert (given.claim.basis, found.claim.basis) == ("proved", "approximate")
    assert "Sigma was estimated" in found.guarantee
    fitted = st.denoise(BLOCKS + OTHER_NOISE["not white"], method="bh").result
    assert "fitted to the same picture" in fitted.guarantee
