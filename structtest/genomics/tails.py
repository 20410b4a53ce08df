"""The tails of t are too thin in tiny studies, and for taxa that are absent or abundant."""

from dataclasses import replace

import numpy as np
from scipy import special

from structtest.core.parallel import one_thread
from structtest.genomics.design import Design, beyond
from structtest.genomics.model import Tests, normal_scores
from structtest.genomics.resampling import MOST_TO_LIST, distinct_permutations, unequal
from structtest.genomics.study import Study
from structures.arrays import Floats

_TRUSTED = 0.01  # t is believed down to here, however few the features


def with_heavy_tails(study: Study) -> Study:
    tests = study.tests
    if study.scaled.transform == "clr":
        tests = _allowing_for_skew(tests, study.values, study.design)
    if pools(study):
        with one_thread():
            tests = _no_less(tests, _pooled_tail(study).reshape(tests.p.shape))
    elif tempers(study):
        tests = _no_less(tests, _tempered(tests.p))
    return replace(study, tests=tests)


def pools(study: Study) -> bool:
    """Whether these are taxa, in few enough samples to try every grouping."""
    taxa, design = study.scaled.transform == "clr", study.design
    return taxa and not unequal(design) and distinct_permutations(design) <= MOST_TO_LIST


def tempers(study: Study) -> bool:
    """Whether the study is too small to permute. For genes, pooling would hide many real ones."""
    return study.scaled.transform not in ("clr", "none") and study.moves(1).name == "rotations"


def _no_less(tests: Tests, least: Floats) -> Tests:
    z = np.where(least > tests.p, np.sign(tests.z) * normal_scores(least), tests.z)
    return tests._replace(p=np.maximum(tests.p, least), z=z)


def _tempered(p: Floats) -> Floats:
    """The far tail holds genes that vary widely, but seem steady in a few samples by chance.

    Past the point that half a null test is expected to reach, a third of the evidence counts. That
    touches only lists of under five at 0.1, which real noise gave in up to a fifth of the draws.
    """
    start = min(0.5 / p.size, _TRUSTED)
    return np.asarray(start * np.cbrt(p / start) * (p < start))


def _pooled_tail(study: Study) -> Floats:
    """The share of all features' z, under every other grouping, that lies beyond each one's own.

    Among a few samples, a taxon's presence easily follows the groups by chance. Its own z counts
    too, or the most extreme of all would escape whenever the real grouping happened to hold it.
    """
    shuffler = study.shuffler
    own, tested = np.abs(shuffler.observed()), shuffler.tested
    directions = shuffler.all_directions()
    # The same groups under other names would show the real differences again.
    others = directions[np.sum((directions.mT @ tested) ** 2, axis=(1, 2)) < len(tested.T) - 1e-6]
    beyond_own = np.zeros(len(own))
    for direction in others:
        beyond_own += len(own) - np.searchsorted(
            np.sort(np.abs(shuffler.z(direction[None])[0])), own
        )
    # Each grouping comes under so many names. Adding the p-value breaks ties in the right order.
    names = len(directions) + 1 - len(others)
    counted = beyond_own + names * (1 + study.tests.p.ravel())
    return np.minimum(counted / (len(others) * len(own)), 1) if len(others) else beyond_own


def _allowing_for_skew(tests: Tests, values: Floats, design: Design) -> Tests:
    """A rare feature lands wholly in the smaller group more often than a t test allows.

    The estimate's skewness under permutation is known, and Hall's (1992) cubic takes it out of z
    where that weakens the evidence. With groups of equal size there is none.
    """
    if design.asked.joint:
        return tests
    filled = np.where(np.isnan(values), np.nanmean(values, axis=1, keepdims=True), values)
    own, compared = (
        np.sum(x**3, axis=0) / (np.sum(x**2, axis=0) ** 1.5 + 1e-300)
        for x in (beyond(design.nuisance, filled.T), design.tested @ design.contrasts.T)
    )
    skew = (np.sqrt(len(design.tested)) * np.outer(own, compared) * np.sign(tests.z)).round(9)
    size, bend = np.abs(tests.z), skew.clip(0) / 6
    size = np.minimum(size, size - bend * (size**2 - 1) + bend**2 * size**3 / 3)
    p = np.where(bend > 0, 2 * special.ndtr(-size), tests.p)
    return tests._replace(p=p, z=np.sign(tests.z) * size)
