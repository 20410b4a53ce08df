"""Procedures that ignore structure.

In the formulas, n is the number of tested hypotheses and p_(r) is the r-th smallest p-value.
"""

import numpy as np

from structtest.baselines.family import ANY_DEPENDENCE, INDEPENDENT, POSITIVE, Family
from structtest.baselines.steps import (
    bh_adjusted,
    harmonic,
    holm_adjusted,
    least_from_here,
    unsorted,
)
from structtest.core.hypotheses import PValues
from structtest.core.nulls import share_of_nulls
from structtest.core.result import Result
from structures.arrays import Floats, check_fraction


def bh(pvalues: PValues, *, alpha: float = 0.1) -> Result:
    """Control the FDR by the Benjamini-Hochberg procedure.

    It rejects the r smallest of n p-values, for the largest r with p_(r) <= alpha r / n.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    alpha : float
        The false discovery rate to control.

    Returns
    -------
    Result
        The discoveries, their guarantee and the `adjusted` p-values.

    See Also
    --------
    by : The same under any dependence.
    storey : The same with the share of nulls estimated.
    adapt : Learns from covariates or a structure where the signals are.

    Notes
    -----
    The FDR is at most alpha if the p-values are independent, or positively dependent in the sense
    of PRDS (Benjamini and Yekutieli 2001).

    References
    ----------
    Benjamini and Hochberg (1995). Controlling the false discovery rate: a practical and powerful
    approach to multiple testing. JRSS B 57.

    Benjamini and Yekutieli (2001). The control of the false discovery rate in multiple testing
    under dependency. Annals of Statistics 29.

    Examples
    --------
    >>> st.bh([0.001, 0.012, 0.03, 0.8]).discoveries
    [0, 1, 2]
    """
    family = Family.of(pvalues, alpha)
    adjusted = bh_adjusted(family.pvalues, family.hypotheses.ascending)
    return family.result("bh", family.guarantee("FDR", POSITIVE), adjusted=adjusted)


def by(pvalues: PValues, *, alpha: float = 0.1) -> Result:
    """Control the FDR under any dependence, by the Benjamini-Yekutieli procedure.

    It is BH at the level alpha / (1 + 1/2 + ... + 1/n), for n tests.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    alpha : float
        The false discovery rate to control.

    Returns
    -------
    Result
        The discoveries, their guarantee and the `adjusted` p-values.

    See Also
    --------
    bh : Finds more, but needs independence or positive dependence.

    Notes
    -----
    The FDR is at most alpha however the p-values depend on each other.

    References
    ----------
    Benjamini and Yekutieli (2001). The control of the false discovery rate in multiple testing
    under dependency. Annals of Statistics 29.

    Examples
    --------
    >>> st.by([0.001, 0.012, 0.03, 0.8]).discoveries
    [0, 1, 2]
    """
    family = Family.of(pvalues, alpha)
    adjusted = harmonic(family.n) * bh_adjusted(family.pvalues)
    return family.result("by", family.guarantee("FDR", ANY_DEPENDENCE), adjusted=adjusted)


def storey(pvalues: PValues, *, alpha: float = 0.1, lam: float = 0.5) -> Result:
    """Control the FDR by BH, at alpha over an estimate of the share of nulls.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    alpha : float
        The false discovery rate to control.
    lam : float
        P-values above it are taken for nulls, and are never rejected.

    Returns
    -------
    Result
        The discoveries, their guarantee and the `adjusted` p-values.

    See Also
    --------
    bh : Takes the share of nulls to be 1, and allows positive dependence.
    sabha : Lets the share of nulls vary along an order or between groups.

    Notes
    -----
    The FDR is at most alpha if the p-values are independent. This is the finite-sample form of
    Storey, Taylor and Siegmund (2004), Theorem 3. The share is estimated from the large p-values,
    so a table from which those were removed voids the guarantee.

    References
    ----------
    Storey, Taylor and Siegmund (2004). Strong control, conservative point estimation and
    simultaneous conservative consistency of false discovery rates. JRSS B.

    Examples
    --------
    >>> st.storey([0.001, 0.012, 0.03, 0.8]).discoveries
    [0, 1, 2]
    """
    family = Family.of(pvalues, alpha)
    lam = check_fraction("lam", lam)
    family.check_large_pvalues()

    null_share = share_of_nulls(family.pvalues, lam=lam, capped=False)
    family.notes.append(f"The share of nulls is estimated at {null_share:.3g}.")

    candidates = np.where(family.pvalues <= lam, family.pvalues, np.inf)
    adjusted = null_share * bh_adjusted(candidates)
    return family.result("storey", family.guarantee("FDR", INDEPENDENT), adjusted=adjusted)


def bonferroni(pvalues: PValues, *, alpha: float = 0.05) -> Result:
    """Control the FWER by testing each of n hypotheses at alpha / n.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    alpha : float
        The familywise error rate to control.

    Returns
    -------
    Result
        The discoveries, their guarantee and the `adjusted` p-values.

    See Also
    --------
    holm : Rejects at least as much, with the same guarantee.

    Notes
    -----
    The FWER is at most alpha however the p-values depend on each other.

    References
    ----------
    Bonferroni (1936). Teoria statistica delle classi e calcolo delle probabilità. Monograph.

    Examples
    --------
    >>> st.bonferroni([0.001, 0.012, 0.03, 0.8]).discoveries
    [0, 1]
    """
    family = Family.of(pvalues, alpha)
    adjusted = family.pvalues * family.n
    return family.result("bonferroni", family.guarantee("FWER", ANY_DEPENDENCE), adjusted=adjusted)


def sidak(pvalues: PValues, *, alpha: float = 0.05) -> Result:
    """Control the FWER by testing each of n hypotheses at 1 - (1 - alpha)^(1/n).

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    alpha : float
        The familywise error rate to control.

    Returns
    -------
    Result
        The discoveries, their guarantee and the `adjusted` p-values.

    See Also
    --------
    bonferroni : A shade stricter, and valid under any dependence.

    Notes
    -----
    The FWER is at most alpha if the p-values are independent.

    References
    ----------
    Šidák (1967). Rectangular confidence regions for the means of multivariate normal distributions.
    JASA.

    Examples
    --------
    >>> st.sidak([0.001, 0.012, 0.03, 0.8]).discoveries
    [0, 1]
    """
    family = Family.of(pvalues, alpha)

    # This is 1 - (1 - p)^n, written so that tiny p-values stay accurate.
    with np.errstate(divide="ignore"):
        adjusted = -np.expm1(family.n * np.log1p(-family.pvalues))
    return family.result("sidak", family.guarantee("FWER", INDEPENDENT), adjusted=adjusted)


def holm(pvalues: PValues, *, alpha: float = 0.05) -> Result:
    """Control the FWER by Holm's step-down procedure.

    It rejects from the smallest of n p-values upwards, while p_(r) <= alpha / (n - r + 1).

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    alpha : float
        The familywise error rate to control.

    Returns
    -------
    Result
        The discoveries, their guarantee and the `adjusted` p-values.

    See Also
    --------
    hochberg, hommel : Reject at least as much, under independence or positive dependence.
    ifwer : Learns from a structure where the signals are.

    Notes
    -----
    The FWER is at most alpha however the p-values depend on each other.

    References
    ----------
    Holm (1979). A simple sequentially rejective multiple test procedure. Scandinavian Journal of
    Statistics 6.

    Examples
    --------
    >>> st.holm([0.001, 0.012, 0.03, 0.8]).discoveries
    [0, 1]
    """
    family = Family.of(pvalues, alpha)
    adjusted = holm_adjusted(family.pvalues)
    return family.result("holm", family.guarantee("FWER", ANY_DEPENDENCE), adjusted=adjusted)


def hochberg(pvalues: PValues, *, alpha: float = 0.05) -> Result:
    """Control the FWER by Hochberg's step-up procedure.

    It rejects the r smallest of n p-values, for the largest r with p_(r) <= alpha / (n - r + 1).

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    alpha : float
        The familywise error rate to control.

    Returns
    -------
    Result
        The discoveries, their guarantee and the `adjusted` p-values.

    See Also
    --------
    holm : The same thresholds stepping down, under any dependence.
    hommel : Rejects at least as much, with the same guarantee.

    Notes
    -----
    The FWER is at most alpha if the p-values are independent or positively dependent (PRDS).

    References
    ----------
    Hochberg (1988). A sharper Bonferroni procedure for multiple tests of significance. Biometrika
    75.

    Examples
    --------
    >>> st.hochberg([0.001, 0.012, 0.03, 0.8]).discoveries
    [0, 1]
    """
    family = Family.of(pvalues, alpha)

    order = np.argsort(family.pvalues)
    n_remaining = np.arange(family.n, 0, -1)
    adjusted = unsorted(least_from_here(family.pvalues[order] * n_remaining), order)
    return family.result("hochberg", family.guarantee("FWER", POSITIVE), adjusted=adjusted)


def hommel(pvalues: PValues, *, alpha: float = 0.05) -> Result:
    """Control the FWER by Hommel's procedure, which is closed testing with Simes' test.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    alpha : float
        The familywise error rate to control.

    Returns
    -------
    Result
        The discoveries, their guarantee and the `adjusted` p-values.

    See Also
    --------
    hochberg : A simpler shortcut, which may reject less.
    holm : Valid under any dependence.

    Notes
    -----
    The FWER is at most alpha if the p-values are independent or positively dependent (PRDS). The
    time taken grows as n log n (Meijer, Krebs and Goeman 2019).

    References
    ----------
    Hommel (1988). A stagewise rejective multiple test procedure based on a modified Bonferroni
    test. Biometrika 75.

    Meijer, Krebs and Goeman (2019). Hommel's procedure in linear time. Biometrical Journal 61.

    Examples
    --------
    >>> st.hommel([0.001, 0.012, 0.03, 0.8]).discoveries
    [0, 1]
    """
    family = Family.of(pvalues, alpha)
    adjusted = _hommel_adjusted(family.pvalues)
    return family.result("hommel", family.guarantee("FWER", POSITIVE), adjusted=adjusted)


def _hommel_adjusted(pvalues: Floats) -> Floats:
    """Return Hommel's adjusted p-values (Meijer, Krebs and Goeman 2019)."""
    # At a level below survival[i], some i + 1 or more hypotheses together survive Simes' test.
    simes = _simes_of_largest(np.sort(pvalues))
    survival = np.append(-least_from_here(-simes), 0)

    # A p-value is rejected at the least max(survival[i], i p) over i. The first term falls with i
    # and the second rises, so the least is on one side of where they cross.
    sizes = np.arange(1, len(pvalues) + 1)
    crossing = 1 + np.searchsorted(-survival[1:] / sizes, -pvalues)
    return np.asarray(np.minimum(crossing * pvalues, survival[crossing - 1]))


def _simes_of_largest(ascending: Floats) -> Floats:
    """Return Simes' p-value of the largest 1, 2, ..., n of some sorted p-values.

    With the s smallest left out, it is n - s times the least slope from the point (s, 0) to a point
    (j, p_(j)). That line touches their lower convex hull (Meijer, Krebs and Goeman 2019).
    """
    from scipy.optimize import isotonic_regression

    n = len(ascending)
    if not n:
        return ascending

    # The slopes of the hull are the isotonic fit to the gaps between the p-values.
    hull = isotonic_regression(np.diff(ascending, prepend=0))
    corners = hull.blocks[1:]

    # Each side of the hull, extended, meets the axis. Between two such points, one corner is seen.
    side_starts = corners[:-1]
    axis_crossings = side_starts - ascending[side_starts - 1] / hull.x[side_starts]
    n_left_out = np.arange(n)[::-1]
    touched = corners[np.searchsorted(axis_crossings, n_left_out, side="right")]
    return np.asarray((n - n_left_out) * ascending[touched - 1] / (touched - n_left_out))
