"""Procedures that ignore structure. NaN is untested in all of them."""

import numpy as np

from structtest.baselines import steps
from structtest.baselines.family import ANY_DEPENDENCE, INDEPENDENT, POSITIVE, Family
from structtest.baselines.steps import bh_adjusted, holm_adjusted, least_from_here, unsorted
from structtest.core.hypotheses import PValues
from structtest.core.nulls import share_of_nulls
from structtest.core.result import Result
from structures.arrays import Floats, check_fraction


def bh(pvalues: PValues, *, alpha: float = 0.1) -> Result:
    """Benjamini and Hochberg (1995): FDR under independence or positive dependence.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    alpha : float
        The error rate to control.

    Returns
    -------
    Result
        The discoveries, their guarantee, and `adjusted` values where one run serves every level.

    Examples
    --------
    >>> st.bh([0.001, 0.012, 0.03, 0.8]).discoveries
    [0, 1, 2]
    """
    family = Family.of(pvalues, alpha)
    adjusted = bh_adjusted(family.p, family.data.ascending)
    return family.result("bh", family.promise("FDR", POSITIVE), adjusted)


def by(pvalues: PValues, *, alpha: float = 0.1) -> Result:
    """Benjamini and Yekutieli (2001): FDR under any dependence.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    alpha : float
        The error rate to control.

    Returns
    -------
    Result
        The discoveries, their guarantee, and `adjusted` values where one run serves every level.

    Examples
    --------
    >>> st.by([0.001, 0.012, 0.03, 0.8]).discoveries
    [0, 1, 2]
    """
    family = Family.of(pvalues, alpha)
    adjusted = steps.harmonic(family.n) * bh_adjusted(family.p)
    return family.result("by", family.promise("FDR", ANY_DEPENDENCE), adjusted)


def storey(pvalues: PValues, *, alpha: float = 0.1, lam: float = 0.5) -> Result:
    """BH with the share of nulls estimated from the p-values above `lam`: FDR under independence.

    This is the finite-sample form of Storey, Taylor and Siegmund (2004), Theorem 3.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    alpha : float
        The error rate to control.
    lam : float
        P-values above it are taken for nulls.

    Returns
    -------
    Result
        The discoveries, their guarantee, and `adjusted` values where one run serves every level.

    Examples
    --------
    >>> st.storey([0.001, 0.012, 0.03, 0.8]).discoveries
    [0, 1, 2]
    """
    family, lam = Family.of(pvalues, alpha), check_fraction("lam", lam)
    family.relies_on_large_pvalues()
    share = share_of_nulls(family.p, lam=lam, capped=False)
    family.notes.append(f"The share of nulls is estimated at {share:.3g}.")
    adjusted = share * bh_adjusted(np.where(family.p <= lam, family.p, np.inf))
    return family.result("storey", family.promise("FDR", INDEPENDENT), adjusted)


def bonferroni(pvalues: PValues, *, alpha: float = 0.05) -> Result:
    """FWER under any dependence.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    alpha : float
        The error rate to control.

    Returns
    -------
    Result
        The discoveries, their guarantee, and `adjusted` values where one run serves every level.

    Examples
    --------
    >>> st.bonferroni([0.001, 0.012, 0.03, 0.8]).discoveries
    [0, 1]
    """
    family = Family.of(pvalues, alpha)
    return family.result("bonferroni", family.promise("FWER", ANY_DEPENDENCE), family.p * family.n)


def sidak(pvalues: PValues, *, alpha: float = 0.05) -> Result:
    """Sidak (1967): FWER under independence.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    alpha : float
        The error rate to control.

    Returns
    -------
    Result
        The discoveries, their guarantee, and `adjusted` values where one run serves every level.

    Examples
    --------
    >>> st.sidak([0.001, 0.012, 0.03, 0.8]).discoveries
    [0, 1]
    """
    family = Family.of(pvalues, alpha)
    with np.errstate(divide="ignore"):
        adjusted = -np.expm1(family.n * np.log1p(-family.p))
    return family.result("sidak", family.promise("FWER", INDEPENDENT), adjusted)


def holm(pvalues: PValues, *, alpha: float = 0.05) -> Result:
    """Holm (1979): FWER under any dependence.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    alpha : float
        The error rate to control.

    Returns
    -------
    Result
        The discoveries, their guarantee, and `adjusted` values where one run serves every level.

    Examples
    --------
    >>> st.holm([0.001, 0.012, 0.03, 0.8]).discoveries
    [0, 1]
    """
    family = Family.of(pvalues, alpha)
    return family.result("holm", family.promise("FWER", ANY_DEPENDENCE), holm_adjusted(family.p))


def hochberg(pvalues: PValues, *, alpha: float = 0.05) -> Result:
    """Hochberg (1988): FWER under independence or positive dependence.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    alpha : float
        The error rate to control.

    Returns
    -------
    Result
        The discoveries, their guarantee, and `adjusted` values where one run serves every level.

    Examples
    --------
    >>> st.hochberg([0.001, 0.012, 0.03, 0.8]).discoveries
    [0, 1]
    """
    family = Family.of(pvalues, alpha)
    order = np.argsort(family.p)
    adjusted = least_from_here(family.p[order] * np.arange(family.n, 0, -1))
    return family.result("hochberg", family.promise("FWER", POSITIVE), unsorted(adjusted, order))


def hommel(pvalues: PValues, *, alpha: float = 0.05) -> Result:
    """Hommel (1988), in n log n time: FWER under independence or positive dependence.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    alpha : float
        The error rate to control.

    Returns
    -------
    Result
        The discoveries, their guarantee, and `adjusted` values where one run serves every level.

    Examples
    --------
    >>> st.hommel([0.001, 0.012, 0.03, 0.8]).discoveries
    [0, 1]
    """
    family = Family.of(pvalues, alpha)
    p, n = family.p, family.n
    # Below level[i], some i + 1 or more hypotheses survive Simes' test; p is rejected at the least
    # max(level[i], i p). The first term falls with i and the second rises, so find their crossing.
    level = np.append(-least_from_here(-_simes_of_largest(np.sort(p))), 0)
    size = 1 + np.searchsorted(-level[1:] / np.arange(1, n + 1), -p)
    adjusted = np.minimum(size * p, level[size - 1])
    return family.result("hommel", family.promise("FWER", POSITIVE), adjusted)


def _simes_of_largest(p: Floats) -> Floats:
    """Simes' p-value of the largest 1, 2, ... of the sorted `p`.

    Each is a least slope from a point on the axis to the points (j, p_j), so it touches their lower
    convex hull (Meijer, Krebs and Goeman 2019).
    """
    from scipy.optimize import isotonic_regression

    if not len(p):
        return p
    hull = isotonic_regression(np.diff(p, prepend=0))
    corners = hull.blocks[1:]
    intercepts = corners[:-1] - p[corners[:-1] - 1] / hull.x[corners[:-1]]
    skipped = np.arange(len(p))[::-1]
    touched = corners[np.searchsorted(intercepts, skipped, side="right")]
    return np.asarray((len(p) - skipped) * p[touched - 1] / (touched - skipped))
