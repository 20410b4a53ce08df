"""STAR either keeps fine detail, or says why it did not."""

import warnings

import numpy as np
import pytest
import skimage.data
from scipy import ndimage

import structtest as st
from structtest.wavelets.orphans import Orphans, find_orphans, orphan_doubt

TIME = np.arange(2000)
DOWN, ACROSS = np.indices((64, 72))
GRATING = np.sin(2.4 * ACROSS + 1.5 * DOWN)
FINE_DETAIL = {
    "tone": 10 * np.sin(2.2 * TIME),
    "faint tone": 2.5 * np.sin(2.7 * TIME),
    "chirp": 6 * np.sin(TIME + TIME**2 / 2500),
    "short tone": 5 * np.sin(2.8 * TIME) * np.exp(-(((TIME - 700) / 15) ** 2)),
    "grating": 5 * GRATING,
    "grating of colours": 5 * np.dstack([GRATING, 0 * GRATING, -GRATING]),
}
CLEANERS = {
    "denoise": lambda noisy, **options: st.denoise(noisy, **options).image,
    "compress": lambda noisy, **options: st.decompress(st.compress(noisy, **options)),
}


def with_warnings(function, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        outcome = function(*arguments, **options)
    return outcome, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("cleaner", CLEANERS)
@pytest.mark.parametrize("name", FINE_DETAIL)
def test_erased_detail_is_blamed_on_parents_and_the_remedy_works(name, cleaner):
    clean = FINE_DETAIL[name]
    noisy = np.random.default_rng(0).normal(clean)

    def kept_share(method):
        cleaned, said = with_warnings(CLEANERS[cleaner], noisy, sigma=1, method=method)
        assert "noise may be kept" not in said
        return np.sum(cleaned * clean) / np.sum(clean**2), said

    share, said = kept_share("star")
    assert share > 0.8 or ("parents" in said and "method='bh'" in said)
    share, said = kept_share("bh")
    assert share > 0.7
    assert "parents" not in said


@pytest.mark.parametrize("sigma", [5, 40])
@pytest.mark.parametrize("name", ["camera", "gravel", "astronaut"])
def test_a_photograph_draws_no_such_warning(name, sigma):
    noisy = np.random.default_rng(0).normal(getattr(skimage.data, name)()[100:196, 200:296], sigma)
    assert "parents" not in with_warnings(st.denoise, noisy, sigma=sigma)[1]


def test_orphans_are_plain_and_lie_below_an_ancestor_that_is_neither_plain_nor_kept():
    rng = np.random.default_rng(0)
    tree = st.WaveletQuadtree((20, 27), "haar")
    is_plain = rng.random(len(tree)) < 0.6
    parent = tree.topology.parent
    is_kept = (parent < 0) & (np.arange(len(tree)) % 2 == 0)

    def is_reached(node):
        return node < 0 or ((is_plain[node] or is_kept[node]) and is_reached(parent[node]))

    expected = sum(not is_reached(node) for node in np.flatnonzero(is_plain))
    found = find_orphans(9.0 * is_plain, np.where(is_plain, 1e-19, 1), is_kept, tree, alpha=0.2)
    assert found == (expected, 81 * expected, 81 * is_plain.sum(), len(tree))


@pytest.mark.parametrize(
    ("n_orphans", "energy", "plain_energy", "is_doubted"),
    [(50, 5000, 1e6, True), (9, 200, 250, True), (9, 200, 1e6, False), (2, 40, 40, False)],
)
def test_orphans_matter_beside_the_noise_or_the_detail(n_orphans, energy, plain_energy, is_doubted):
    plane = Orphans(n_orphans, energy, plain_energy, n_coefficients=10_000)
    assert bool(orphan_doubt([plane])) == is_doubted


def test_each_level_says_whether_it_erases_a_tone_but_a_curve_does_not():
    rng = np.random.default_rng(0)
    scene = 100 * ndimage.gaussian_filter(rng.normal(size=len(TIME)), 5)
    tone = 4 * np.sin(2.6 * TIME)
    loose, said = with_warnings(st.denoise, rng.normal(scene + tone), sigma=1, alpha=0.5)
    assert "erased" not in said + with_warnings(loose.curve)[1]

    strict, said = with_warnings(loose.at, 0.01)
    assert (strict.image - scene) @ tone < 0.5 * tone @ tone
    assert "erased" in said and "erased" in " ".join(strict.notes)
    assert strict.at(0.5).notes == loose.notes


def test_a_budget_that_saves_a_tone_is_not_called_waste():
    noisy = np.random.default_rng(0).normal(FINE_DETAIL["tone"])
    data, said = with_warnings(st.compress, noisy, sigma=1, bpp=4)
    assert np.std(st.decompress(data) - FINE_DETAIL["tone"]) < 2
    assert "closer to the scene" not in said
    assert "erased" not in said


@pytest.mark.parametrize(("command", "out"), [("wavelet", "b.npy"), ("compress", "b.stw")])
def test_the_commands_name_the_flag_once(cli, command, out):
    np.save("a.npy", np.random.default_rng(0).normal(FINE_DETAIL["tone"]))
    said = cli(command, "a.npy", "-o", out, "--sigma", "1").said
    assert " ".join(said.split()).count("--method bh") == 1
