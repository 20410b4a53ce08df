import numpy as np
import pytest
from cases import assert_controlled
from scipy import ndimage

import structtest as st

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


@pytest.mark.parametrize(
    ("noise", "fault"),
    [
        (ndimage.gaussian_filter(NOISE, 0.6), "not white"),
        (ndimage.uniform_filter1d(NOISE, 2), "not white"),
        (NOISE * np.linspace(0.4, 1.6, 96), "not the same everywhere"),
        (ndimage.gaussian_filter(NOISE.ravel(), 1), "not white"),
    ],
)
def test_other_noise_voids_the_guarantee_until_sigma_is_generous(noise, fault):
    image = noise + (SCENE if noise.ndim == 2 else 0)
    with pytest.warns(st.AssumptionWarning, match=fault) as caught:
        assert st.denoise(image).result.claim.basis == "none"
    safe = st.denoise(image, sigma=float(str(caught[0].message).split()[-3]))
    assert not safe.notes
    assert safe.kept < 1.5 * st.denoise(image - noise + NOISE.reshape(noise.shape) / 4).kept + 20
