"""What `compare` and `compare_sets` promise, what that assumes, and where it is known to fail."""

import numpy as np

from structtest.core.doubts import warn
from structtest.core.result import Result
from structtest.core.wording import counted, option
from structtest.genomics.design.units import lopsided
from structtest.genomics.study import Study
from structures.arrays import Bools

# Degrees of freedom for the error, below which real noise has broken the level. Arrays have heavier
# tails than counts, a tree needs over nine other permutations, and limma trusts its prior more.
_FEWEST_DF, _FEWEST_FOR_OTHERS, _FEWEST_FOR_LIMMA = 4, 5, 7
# With six or ten subjects the wild bootstrap has given sets a FWER of 0.16 at 0.1.
_FEWEST_FLIPPED = 12
_TOLERATED = (
    0.25  # of the level: the share of the tests or discoveries that may break an assumption
)


def family(study: Study, count: int, one: str, of_pair: str) -> str:
    pairs = f"{count:,} pairs of a {of_pair} and a contrast"
    return f"the {counted(count, one) if study.design.tests == 1 else pairs}"


def assumptions(study: Study) -> tuple[str, ...]:
    units = "samples" if study.question.subject is None else f"values of {study.question.subject!r}"
    told = [f"the {units} are independent, and exchangeable apart from the effects in the model"]
    if study.model.factors:
        told.append("few features differ, and not along the hidden factors that were removed")
    return tuple(told)


def remarks(study: Study) -> list[str]:
    least = study.question.min_effect
    relative = (
        "Scaling assumes that the typical feature stays put; if most move one way, the others seem "
        "to move the other way."
    )
    told = [f"A difference of {least:g} or less counts as none."] * bool(least)
    return told + [relative] * (study.model.follows is not None)


def too_few(study: Study, tree: bool = False) -> str:
    fewest = _FEWEST_FOR_OTHERS if tree or study.scaled.sizes is None else _FEWEST_DF
    if study.model.limma and study.design.people is None:
        df, fewest = study.design.df, _FEWEST_FOR_LIMMA  # limma pools every group
    else:
        df = study.design.compared_df
        fewest = _FEWEST_FOR_LIMMA if study.model.limma else fewest
    if df >= fewest:
        return ""
    return (
        f"the samples are too few (those that are compared leave {df} degrees of freedom for the "
        "error), and with so few the tails of real noise exceed the test's"
    )


def of_permuting(study: Study, level: float) -> str:
    """Why a sum or a count over many features cannot be judged by the resamples, if it cannot."""
    if ratio := lopsided(study.variances, study.design.tested):
        return (
            f"the smaller group varies {ratio:.2g} times as much as the average sample, so "
            "permuted labels understate the noise of a large set"
        )
    moves = study.permuted_z(level)[1]
    subjects = study.design.subjects
    if moves.is_bootstrap and subjects < _FEWEST_FLIPPED:
        return (
            f"the samples cannot change places, and flipping the signs of only {subjects} "
            "subjects understates the noise of a set"
        )
    if moves.kind == "rotations" and study.scaled.transform != "logcpm":
        return (
            "the permutations are too few, and rotations assume normal errors, which taxa and "
            "arrays are far from having"
        )
    return too_few(study) or zeros_bend_the_scale(study, level)


def zeros_bend_the_scale(study: Study, alpha: float, rejected: Bools | None = None) -> str:
    """Return why a difference of differences cannot be trusted on these counts, if it cannot.

    Near zero, log(count + 0.5) shrinks a fold change. Two groups that are alike stay alike, but two
    fold changes that are equal do not. `rejected` marks the discoveries among the tests.
    """
    asked = study.design.asked
    terms = max(np.count_nonzero(weights) for weights in asked.contrasts.values())
    is_interaction = not asked.by_group and len(asked.columns.T) > 2
    if study.scaled.sizes is None or not (is_interaction or terms > 2):
        return ""

    has_zeros = (study.raw == 0).any(axis=1).repeat(study.design.tests)
    among_discoveries = (
        0 if rejected is None else has_zeros[rejected].sum() / max(rejected.sum(), 1)
    )
    if max(has_zeros.mean(), among_discoveries) <= _TOLERATED * alpha:
        return ""
    count = counted(
        has_zeros.sum() // study.design.tests, "tested feature has", "tested features have"
    )
    return (
        f"{count} counts of zero, near which the logarithm shrinks a fold change, so that main "
        f"effects alone can look like an interaction ({option('min_prevalence', 1)} leaves such "
        "features out)"
    )


def unless(result: Result, cause: str) -> Result:
    """The result with a warning and no guarantee, if a cause is given."""
    if not cause:
        return result
    notes = warn(f"The error rate does not hold, as {cause}. Read the list as a ranking.")
    return result.amend(claim=result.claim.voided(cause), notes=notes)


def why_empty(overall: float, alpha: float, least: float, sets: bool = True) -> str:
    if overall > alpha:
        return (
            "Nothing was rejected: shuffled labels give as much evidence as the real ones (p = "
            f"{overall:.2g})."
        )
    return (
        f"Nothing was rejected: the features differ as a whole (p = {overall:.2g}), but the first "
        f"to stand out needs alpha = {least:.2g}."
    ) + " Sets of them, or a higher rank, may show more." * sets
