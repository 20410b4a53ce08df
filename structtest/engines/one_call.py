"""STAR, i-FWER and AdaPT in one call."""

from structtest.core.hypotheses import Covariates, Hypotheses, PValues, join
from structtest.core.progress import Progress
from structtest.core.result import Result
from structtest.engines.autopilot import Autopilot
from structtest.engines.outcome import check_nested, conclude
from structtest.masking.defaults import default_mask
from structtest.masking.masks import AnyMask, Mask
from structtest.masking.peeling import Peeling
from structtest.masking.rules import make_rule
from structtest.scores.base import ScoreLike
from structtest.scores.choice import make_score
from structures import Structure


def star(
    pvalues: PValues,
    structure: Structure | None = None,
    *,
    alpha: float = 0.1,
    covariates: Covariates | None = None,
    mask: AnyMask | None = None,
    score: ScoreLike = "auto",
    unmatched: str = "error",
    progress: Progress | None = None,
) -> Result:
    """Control the FDR with a rejected set that the structure admits.

    pvalues: a Series or mapping joined by label, or an array in the order of `structure.labels`.
        NaN, or a node with no row, is untested.
    covariates: side information for the score, independent of the null p-values.
    mask: a `Mask` or an `Accumulation`.
    score: "auto", "canonical", the name of a paper's model, or a function of a `View`.
    unmatched: "drop" leaves out rows that are not in the structure, instead of raising.
    progress: called with the numbers of hypotheses peeled and in all.

    FDR <= alpha for any score, if the null p-values are independent of each other and of the rest
    and have non-decreasing densities (Lei, Ramdas and Fithian, STAR, Theorem 1). P-values that
    were computed from their children's are not independent.
    """
    data = join(pvalues, structure, unmatched)
    return _run("star", data, alpha, covariates, mask, score, progress)


def adapt(
    pvalues: PValues,
    structure: Structure | None = None,
    *,
    alpha: float = 0.1,
    covariates: Covariates | None = None,
    mask: Mask | None = None,
    score: ScoreLike = "auto",
    unmatched: str = "error",
    progress: Progress | None = None,
) -> Result:
    """Control the FDR, letting the structure and covariates inform the score but bind nothing.

    Arguments and assumptions are those of `star` (Lei and Fithian, AdaPT, Theorem 1).
    """
    data = join(pvalues, structure, unmatched)
    return _run("adapt", data, alpha, covariates, mask, score, progress)


def ifwer(
    pvalues: PValues,
    structure: Structure | None = None,
    *,
    alpha: float = 0.05,
    covariates: Covariates | None = None,
    mask: Mask | None = None,
    score: ScoreLike = "auto",
    k: int = 1,
    nested: bool = False,
    unmatched: str = "error",
    progress: Progress | None = None,
) -> Result:
    """Control the chance of `k` or more false discoveries.

    The candidate set obeys the structure, and its small p-values are rejected. `nested=True` adds
    their ancestors, which is free if every descendant of a true null is a true null. The default
    mask depends on alpha, so `adjusted` is given only with a mask of your own.

    Other arguments and the assumptions are those of `star` (Duan, Ramdas and Wasserman, i-FWER,
    Theorem 1 and Remark 2).
    """
    data = join(pvalues, structure, unmatched)
    every_level = mask is not None
    return _run("ifwer", data, alpha, covariates, mask, score, progress, k, nested, every_level)


def _run(
    method: str,
    data: Hypotheses,
    alpha: float,
    covariates: Covariates | None = None,
    mask: AnyMask | None = None,
    score: ScoreLike = "auto",
    progress: Progress | None = None,
    k: int = 1,
    nested: bool = False,
    every_level: bool = True,
) -> Result:
    if mask is None:
        mask = default_mask(method, data.structure, int(data.tested.sum()), alpha, k)
    rule = make_rule(method, mask, alpha, k)
    if nested:
        check_nested(data.structure, rule)
    side = None if covariates is None else data.align(covariates)
    peeling = Peeling(
        data.p, data.structure, rule, side, whole_path=every_level, blur=callable(score)
    )
    pilot = Autopilot(peeling, make_score(score))
    pilot.run(progress=progress)
    return conclude(data, peeling, pilot.score, every_level=every_level, nested=nested)
