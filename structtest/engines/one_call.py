"""STAR, i-FWER and AdaPT in one call."""

from structtest.core.doubts import warn
from structtest.core.guards import sorted_rows
from structtest.core.hypotheses import Covariates, Hypotheses, PValues, Unmatched, join
from structtest.core.progress import Progress
from structtest.core.result import Result
from structtest.engines.autopilot import Autopilot
from structtest.engines.outcome import check_nested, conclude
from structtest.engines.start import Procedure, begin
from structtest.masking.accumulation import AnyMask
from structtest.masking.masks import Mask
from structtest.scores.base import ScoreLike, Supplied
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
    unmatched: Unmatched = "error",
    progress: Progress | None = None,
    signs: Covariates | None = None,
) -> Result:
    """Control the FDR with a rejected set that the structure admits.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    structure : Structure, optional
        P-values with labels join it by label; an array follows `structure.labels`. A node with no
        row is untested.
    alpha : float
        The error rate to control.
    covariates : array, Series or DataFrame, optional
        Side information, independent of the null p-values.
    mask : Mask or Accumulation, optional
        How p-values are hidden. One of your own runs the paper's procedure exactly. By default a
        first look at coarser masked values chooses it, so that a few signals are enough.
    score : str or callable
        "auto", "canonical", a paper's model ("one_group_beta", "one_group_gaussian" or
        "gaussian_mixture"), or a function of a `View`.
    unmatched : {"error", "drop"}
        What to do with rows that are not in the structure.
    progress : callable, optional
        Called with the number of hypotheses peeled and the number in all.
    signs : array or Series, optional
        Numbers such as z or the estimates, beside two-sided p-values. Only their signs are used.
        The table gains a `direction`, and the guarantee counts a wrong one as an error.

    Returns
    -------
    Result
        The discoveries, their guarantee, and `adjusted` values where one run serves every level.

    See Also
    --------
    adapt : Takes the structure as a hint only.
    ifwer : Controls the chance of any false discovery.
    Analysis : The same procedure, step by step.

    Notes
    -----
    FDR <= alpha for any score, if the null p-values are independent of each other and of the rest
    and have non-decreasing densities (Lei, Ramdas and Fithian, STAR, Theorem 1). P-values that were
    computed from their children's are not independent.

    References
    ----------
    Lei, Ramdas and Fithian (2021). A general interactive framework for false discovery rate
    control under structural constraints. Biometrika 108.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> tree = st.Tree.from_parents((np.arange(300) - 1) // 2)
    >>> p = np.append(rng.random(40) / 1e5, rng.random(260))
    >>> bool(st.star(p, tree).rejected[:40].all())
    True
    """
    data = join(pvalues, structure, unmatched).with_signs(signs)
    procedure = Procedure(method="star", alpha=alpha, mask=mask)
    return _run(data, procedure, covariates=covariates, score=score, progress=progress)


def adapt(
    pvalues: PValues,
    structure: Structure | None = None,
    *,
    alpha: float = 0.1,
    covariates: Covariates | None = None,
    mask: Mask | None = None,
    score: ScoreLike = "auto",
    unmatched: Unmatched = "error",
    progress: Progress | None = None,
    signs: Covariates | None = None,
) -> Result:
    """Control the FDR, letting the structure and covariates inform the score but bind nothing.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    structure : Structure, optional
        P-values with labels join it by label; an array follows `structure.labels`. A node with no
        row is untested.
    alpha : float
        The error rate to control.
    covariates : array, Series or DataFrame, optional
        Side information, independent of the null p-values.
    mask : Mask, optional
        How p-values are hidden. One of your own runs the paper's procedure exactly. By default a
        first look at coarser masked values chooses it, so that a few signals are enough.
    score : str or callable
        "auto", "canonical", a paper's model ("one_group_beta", "one_group_gaussian" or
        "gaussian_mixture"), or a function of a `View`.
    unmatched : {"error", "drop"}
        What to do with rows that are not in the structure.
    progress : callable, optional
        Called with the number of hypotheses peeled and the number in all.
    signs : array or Series, optional
        Numbers such as z or the estimates, beside two-sided p-values. Only their signs are used.
        The table gains a `direction`, and the guarantee counts a wrong one as an error.

    Returns
    -------
    Result
        The discoveries, their guarantee, and `adjusted` values where one run serves every level.

    See Also
    --------
    star : Makes the discoveries obey the structure.
    compare : Starts from the samples, and allows for their dependence.
    Analysis : The same procedure, step by step.

    Notes
    -----
    The assumptions are those of `star` (Lei and Fithian, AdaPT, Theorem 1). For features that were
    measured on the same samples, use `compare`.

    References
    ----------
    Lei and Fithian (2018). AdaPT: an interactive procedure for multiple testing with side
    information. JRSS B.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> tree = st.Tree.from_parents((np.arange(300) - 1) // 2)
    >>> p = np.append(rng.random(40) / 1e5, rng.random(260))
    >>> bool(st.adapt(p, tree).rejected[:40].all())
    True
    """
    data = join(pvalues, structure, unmatched).with_signs(signs)
    procedure = Procedure(method="adapt", alpha=alpha, mask=mask)
    return _run(data, procedure, covariates=covariates, score=score, progress=progress)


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
    unmatched: Unmatched = "error",
    progress: Progress | None = None,
    signs: Covariates | None = None,
) -> Result:
    """Control the chance of `k` or more false discoveries.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    structure : Structure, optional
        P-values with labels join it by label; an array follows `structure.labels`. A node with no
        row is untested.
    alpha : float
        The error rate to control.
    covariates : array, Series or DataFrame, optional
        Side information, independent of the null p-values.
    mask : Mask, optional
        How p-values are hidden. One of your own runs the paper's procedure exactly. By default it
        is chosen from alpha, `k`, the kind of structure and the number of tests.
    score : str or callable
        "auto", "canonical", a paper's model ("one_group_beta", "one_group_gaussian" or
        "gaussian_mixture"), or a function of a `View`.
    k : int
        The number of false discoveries that counts as an error.
    nested : bool
        Also reject the ancestors of discoveries, which is free if every descendant of a true null
        is a true null.
    unmatched : {"error", "drop"}
        What to do with rows that are not in the structure.
    progress : callable, optional
        Called with the number of hypotheses peeled and the number in all.
    signs : array or Series, optional
        Numbers such as z or the estimates, beside two-sided p-values. Only their signs are used.
        The table gains a `direction`, and the guarantee counts a wrong one as an error.

    Returns
    -------
    Result
        The default mask depends on alpha, so `adjusted` is given only with a mask of your own.

    See Also
    --------
    star : Controls the false discovery rate.
    holm : Controls the same rate under any dependence.
    Analysis : The same procedure, step by step.

    Notes
    -----
    The candidate set obeys the structure, and its small p-values are rejected. The assumptions are
    those of `star` (Duan, Ramdas and Wasserman, i-FWER, Theorem 1 and Remark 2).

    References
    ----------
    Duan, Ramdas and Wasserman (2020). Familywise error rate control by interactive
    unmasking. ICML, PMLR 119.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> tree = st.Tree.from_parents((np.arange(300) - 1) // 2)
    >>> p = np.append(rng.random(40) / 1e5, rng.random(260))
    >>> bool(st.ifwer(p, tree).rejected[:40].all())
    True
    """
    data = join(pvalues, structure, unmatched).with_signs(signs)
    return _run(
        data,
        Procedure(method="ifwer", alpha=alpha, mask=mask, k=k),
        covariates=covariates,
        score=score,
        progress=progress,
        nested=nested,
        every_level=mask is not None,
    )


def _run(
    data: Hypotheses,
    procedure: Procedure,
    *,
    covariates: Covariates | None,
    score: ScoreLike,
    progress: Progress | None,
    nested: bool = False,
    every_level: bool = True,
) -> Result:
    """Mask the p-values, let the score peel them, and return the result.

    With `every_level` the peeling goes on past the stop, which gives adjusted values.
    """
    aligned = None if covariates is None else data.align(covariates)
    peeling = begin(procedure, data.p, data.structure, aligned, data.signs, whole_path=every_level)
    if nested:
        check_nested(data.structure, peeling.rule)

    autopilot = Autopilot(peeling, make_score(score))
    autopilot.run(progress=progress)
    result = conclude(data, peeling, autopilot.score, every_level=every_level, nested=nested)

    # A user's own score may have used the order of the rows, which a built-in one never does.
    if isinstance(autopilot.score, Supplied) and data.origin.is_guarded:
        return result.amend(notes=warn(sorted_rows(data.p)))
    return result
