"""What `compare` and `compare_sets` promise, what that assumes, and where it is known to fail."""

import numpy as np

from structtest.core.doubts import warn
from structtest.core.result import Result
from structtest.core.wording import counted, option
from structtest.genomics.design.moves import Moves
from structtest.genomics.design.units import lopsided
from structtest.genomics.study import Study
from structures.arrays import Bools

# Degrees of freedom for the error, below which real noise has broken the level. Arrays have heavier
# tails than counts, a tree needs over nine other permutations, and limma trusts its prior more.
_FEWEST_DF_FOR_COUNTS = 4
_FEWEST_DF_FOR_OTHERS = 5
_FEWEST_DF_FOR_LIMMA = 7

# With nine subjects the wild bootstrap has given sets a FWER of 0.15 at 0.1.
_FEWEST_FLIPPED = 12

# The share of the tests or discoveries that may break an assumption, as a part of the level.
_TOLERATED = 0.25


# What is promised.


def family(study: Study, count: int, noun: str, noun_in_pair: str) -> str:
    """Return words such as "the 200 tested features", for what the error rate covers."""
    if study.design.tests == 1:
        return f"the {counted(count, noun)}"
    return f"the {count:,} pairs of a {noun_in_pair} and a contrast"


def assumptions(study: Study) -> tuple[str, ...]:
    """Return what a resampled error rate assumes, as clauses that follow "if"."""
    subject = study.question.subject
    units = "samples" if subject is None else f"values of {subject!r}"
    exchangeable = (
        f"the {units} are independent, and exchangeable apart from the effects in the model"
    )
    return (exchangeable, *assumptions_of_factors(study))


def assumptions_of_factors(study: Study) -> tuple[str, ...]:
    """Return what the removal of hidden factors assumes, if any were removed."""
    if not study.model.factors:
        return ()
    return ("few features differ, and not along the hidden factors that were removed",)


def remarks(study: Study) -> list[str]:
    """Return the sentences that say what counts as no difference."""
    sentences = []
    if min_effect := study.question.min_effect:
        sentences.append(f"A difference of {min_effect:g} or less counts as none.")
    if study.model.follows is not None:
        sentences.append(
            "Scaling assumes that the typical feature stays put; if most move one way, the others "
            "seem to move the other way."
        )
    return sentences


def approximations(study: Study, resamples: Moves, method: str) -> list[str]:
    """Return what keeps the permutation test of a set from being exact, if anything does."""
    design = study.design
    causes = []
    if design.random or np.ptp(design.replicates):
        causes.append("repeated samples")
    elif not design.exact:
        causes.append("the other terms of the model")

    if design.tests > 1:
        causes.append("the other contrasts")
    if study.model.factors > 0:
        causes.append("hidden factors")
    if study.question.min_effect > 0:
        causes.append("the least effect")
    if resamples.kind == "rotations":
        causes.append("rotations, which assume normal errors, as permutations are too few")
    if method != "permutation":
        causes.append("far tails that are extrapolated from the resamples")
    return causes


# Where it fails. Each function returns a clause that follows "as", or "" if all is well.


def why_too_few(study: Study, has_tree: bool = False) -> str:
    """Return why the samples are too few for the error rate to hold, if they are."""
    if study.model.limma:
        fewest = _FEWEST_DF_FOR_LIMMA
    elif has_tree or study.scaled.sizes is None:
        fewest = _FEWEST_DF_FOR_OTHERS
    else:
        fewest = _FEWEST_DF_FOR_COUNTS

    pools_every_group = study.model.limma and study.design.people is None
    df = study.design.df if pools_every_group else study.design.compared_df
    if df >= fewest:
        return ""
    return (
        f"the samples are too few (those that are compared leave {df} degrees of freedom for the "
        "error), and with so few the tails of real noise exceed the test's"
    )


def why_permuting_fails(study: Study, level: float) -> str:
    """Return why resamples cannot judge a sum or a count over many features, if they cannot."""
    if ratio := lopsided(study.variances, study.design.tested):
        return (
            f"the smaller group varies {ratio:.2g} times as much as the average sample, so "
            "permuted labels understate the noise of a large set"
        )

    resamples = study.permuted_z(level).resamples
    n_subjects = study.design.subjects
    # Where each subject has an estimate of its own, plain signs are exact, as for pairs.
    are_exact = study.design.symmetric and not resamples.has_sizes
    if resamples.kind == "sign flips" and not are_exact and n_subjects < _FEWEST_FLIPPED:
        return (
            f"the samples cannot change places, and flipping the signs of only {n_subjects} "
            "subjects understates the noise of a set"
        )
    if resamples.kind == "rotations" and study.scaled.transform != "logcpm":
        return (
            "the permutations are too few, and rotations assume normal errors, which taxa and "
            "arrays are far from having"
        )
    return why_too_few(study) or why_zeros_mislead(study, level)


def why_zeros_mislead(study: Study, alpha: float, rejected: Bools | None = None) -> str:
    """Return why a difference of differences cannot be trusted on these counts, if it cannot.

    Near zero, log(count + 0.5) shrinks a fold change. Two groups that are alike stay alike, but two
    fold changes that are equal do not. `rejected` marks the discoveries among the tests.
    """
    asked = study.design.asked
    most_terms = max(np.count_nonzero(weights) for weights in asked.contrasts.values())
    is_interaction = not asked.by_group and asked.columns.shape[1] > 2
    if study.scaled.sizes is None or not (is_interaction or most_terms > 2):
        return ""

    has_zeros = (study.raw == 0).any(axis=1).repeat(study.design.tests)
    share_of_discoveries = 0
    if rejected is not None:
        share_of_discoveries = has_zeros[rejected].sum() / max(rejected.sum(), 1)
    if max(has_zeros.mean(), share_of_discoveries) <= _TOLERATED * alpha:
        return ""

    n_features = has_zeros.sum() // study.design.tests
    return (
        f"{counted(n_features, 'tested feature has', 'tested features have')} counts of zero, near "
        "which the logarithm shrinks a fold change, so that main effects alone can look like an "
        f"interaction ({option('min_prevalence', 1)} leaves such features out)"
    )


def voided_if(result: Result, cause: str) -> Result:
    """Return the result with a warning and no guarantee, if a cause is given."""
    if not cause:
        return result
    notes = warn(f"The error rate does not hold, as {cause}. Read the list as a ranking.")
    return result.amend(claim=result.claim.voided(cause), notes=notes)


def why_empty(overall: float, alpha: float, least: float, suggest_sets: bool = True) -> str:
    """Return the note for an empty list.

    `overall` is the p-value for "no feature differs", and `least` is the level of the strongest.
    """
    if overall > alpha:
        return (
            "Nothing was rejected: shuffled labels give as much evidence as the real ones (p = "
            f"{overall:.2g})."
        )

    note = (
        f"Nothing was rejected: the features differ as a whole (p = {overall:.2g}), but the first "
        f"to stand out needs alpha = {least:.2g}."
    )
    if suggest_sets:
        note += " Sets of them, or a higher rank, may show more."
    return note
