"""Procedures for hypotheses given in order, most promising first. NaN is skipped as untested.

The order must be fixed without looking at the null p-values.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from structtest.baselines.family import ANY_DEPENDENCE, Family
from structtest.baselines.steps import least_from_here
from structtest.core.guards import check_order
from structtest.core.hypotheses import Origin, PValues, Unguarded, join, read_numbers
from structtest.core.result import Result
from structures import Order
from structures.arrays import Floats, check_choice, check_fraction, examples

_INDEPENDENT = "the null p-values are independent of each other and of the rest"
_NULLS_LAST = f"{_INDEPENDENT}, and all the false nulls come first"


class OrderedFamily(Family):
    def __init__(self, pvalues: PValues, alpha: float) -> None:
        labels, p = read_numbers(pvalues, "pvalues")
        given = p if labels is None else pd.Series(p, labels)
        data = join(given, Order(len(p) if labels is None else labels))
        super().__init__(replace(data, origin=Origin.of(pvalues)), alpha)
        self.k = np.arange(1, self.n + 1)
        if self.is_guarded:
            check_order(self.p, self.doubts)


def forward_stop(pvalues: PValues, *, alpha: float = 0.1) -> Result:
    """ForwardStop (G'Sell, Wager, Chouldechova and Tibshirani 2016, Theorem 1): FDR.

    Parameters
    ----------
    pvalues : Series, mapping or array
        In order, most promising first.
    alpha : float
        The error rate to control.

    Returns
    -------
    Result
        The discoveries, their guarantee, and `adjusted` values where one run serves every level.

    Notes
    -----
    The null p-values must be independent, and the false nulls must come first.

    Examples
    --------
    >>> st.forward_stop([0.001, 0.012, 0.03, 0.8]).discoveries
    [0, 1, 2]
    """
    family = OrderedFamily(pvalues, alpha)
    adjusted = least_from_here(np.cumsum(_hinge(family.p, 1)) / family.k)
    return family.result("forward_stop", family.promise("FDR", _NULLS_LAST), adjusted)


def strong_stop(pvalues: PValues, *, alpha: float = 0.05) -> Result:
    """StrongStop (G'Sell and others 2016): FWER, if all the false nulls come first.

    Parameters
    ----------
    pvalues : Series, mapping or array
        In order, most promising first.
    alpha : float
        The error rate to control.

    Returns
    -------
    Result
        The discoveries, their guarantee, and `adjusted` values where one run serves every level.

    Examples
    --------
    >>> st.strong_stop([1e-6, 1e-5, 0.6, 0.8]).discoveries
    [0, 1]
    """
    family = OrderedFamily(pvalues, alpha)
    with np.errstate(divide="ignore"):
        adjusted = _renyi(-np.log(family.p) / family.k)
    return family.result("strong_stop", family.promise("FWER", _NULLS_LAST), adjusted)


def tail_stop(statistics: PValues, *, alpha: float = 0.1) -> Result:
    """TailStop (G'Sell and others 2016): FDR for statistics such as the covariance test's.

    The result shows exp(-statistic) as each p-value.

    Parameters
    ----------
    statistics : Series or array
        In order of entry.
    alpha : float
        The error rate to control.

    Returns
    -------
    Result
        The discoveries, their guarantee, and `adjusted` values where one run serves every level.

    Examples
    --------
    >>> st.tail_stop([20, 12, 0.3, 0.1]).discoveries
    [0, 1]
    """
    labels, values = read_numbers(statistics, "statistics")
    if (values < 0).any():
        raise ValueError(f"statistics must not be negative; got {examples(values[values < 0])}")
    p = np.exp(-values)
    family = Family(
        join(Unguarded(pd.Series(p, labels)), Order(len(p) if labels is None else labels)), alpha
    )
    condition = (
        "all the false nulls come first and the statistics of the true ones are independent "
        "exponentials with means 1, 1/2, 1/3 and so on"
    )
    adjusted = _renyi(values[family.keep])
    return family.result("tail_stop", family.promise("FDR", condition), adjusted)


def _renyi(spacings: Floats) -> Floats:
    """BH on the ordered uniforms that Renyi's representation makes of exponential spacings."""
    n, tails = len(spacings), np.cumsum(spacings[::-1])[::-1]
    return least_from_here(np.exp(-tails) * n / np.arange(1, n + 1))


def alpha_thresholding(pvalues: PValues, *, alpha: float = 0.05) -> Result:
    """Reject until the first p-value above alpha: FWER under any dependence.

    Parameters
    ----------
    pvalues : Series, mapping or array
        In order, most promising first.
    alpha : float
        The error rate to control.

    Returns
    -------
    Result
        The discoveries, their guarantee, and `adjusted` values where one run serves every level.

    Examples
    --------
    >>> st.alpha_thresholding([0.001, 0.012, 0.03, 0.8]).discoveries
    [0, 1, 2]
    """
    family = OrderedFamily(pvalues, alpha)
    guarantee = family.promise("FWER", ANY_DEPENDENCE)
    return family.result("alpha_thresholding", guarantee, np.maximum.accumulate(family.p))


def alpha_investing(pvalues: PValues, *, alpha: float = 0.1) -> Result:
    """Reject until the first p_k above k alpha / (1 + k alpha) (after Foster and Stine 2008).

    Parameters
    ----------
    pvalues : Series, mapping or array
        In order, most promising first.
    alpha : float
        The error rate to control.

    Returns
    -------
    Result
        The discoveries, their guarantee, and `adjusted` values where one run serves every level.

    Notes
    -----
    It controls the marginal FDR, E[V] / (E[R] + 1), for independent null p-values.

    Examples
    --------
    >>> st.alpha_investing([0.001, 0.012, 0.03, 0.8]).discoveries
    [0, 1, 2]
    """
    family = OrderedFamily(pvalues, alpha)
    with np.errstate(divide="ignore"):
        adjusted = np.maximum.accumulate(family.p / (1 - family.p) / family.k)
    guarantee = family.promise("The marginal FDR, E[V] / (E[R] + 1),", _INDEPENDENT)
    return family.result("alpha_investing", guarantee, adjusted)


def accumulation_test(
    pvalues: PValues,
    *,
    alpha: float = 0.1,
    h: str = "seqstep",
    C: float = 2.0,
    plus: bool | None = None,
) -> Result:
    """Reject the longest prefix whose mean h(p) is at most alpha (Li and Barber 2017).

    Parameters
    ----------
    pvalues : Series, mapping or array
        In order, most promising first.
    alpha : float
        The error rate to control.
    h : {"seqstep", "hingeexp", "forwardstop"}
        The accumulation function.
    C : float
        SeqStep and HingeExp are 0 up to p = 1 - 1 / C.
    plus : bool, optional
        SeqStep's correction, on by default. Without it only a modified FDR is controlled.

    Returns
    -------
    Result
        The discoveries, their guarantee, and `adjusted` values where one run serves every level.

    Examples
    --------
    >>> len(st.accumulation_test([0.001] * 20 + [0.9] * 20).discoveries)
    20
    """
    check_choice("h", h, ("seqstep", "hingeexp", "forwardstop"))
    if not 1 < C < np.inf:
        raise ValueError(f"C must exceed 1; got {C}")
    if plus and h != "seqstep":
        raise ValueError(f"plus is defined for h='seqstep' only; got h={h!r}")
    family, extra = OrderedFamily(pvalues, alpha), int(h == "seqstep" and plus in (None, True))
    family.relies_on_large_pvalues()
    if h == "forwardstop":
        charge, guarantee = _hinge(family.p, 1), family.promise("FDR", _NULLS_LAST)
    else:
        charge = C * (family.p > 1 - 1 / C) if h == "seqstep" else _hinge(family.p, C)
        rate = "FDR" if extra else _modified((1 if h == "seqstep" else 2) * C / alpha)
        guarantee = family.promise(rate, _INDEPENDENT)
    estimates = (extra * C + np.cumsum(charge)) / (extra + family.k)
    return family.result("accumulation_test", guarantee, least_from_here(estimates))


def _hinge(p: Floats, c: float) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(c * np.maximum(-np.log1p(-p) - np.log(c), 0))


def _modified(padding: float) -> str:
    return f"The modified FDR, E[V / (R + {padding:.3g})],"


def selective_seqstep(
    pvalues: PValues, *, alpha: float = 0.1, c: float = 0.5, plus: bool = True
) -> Result:
    """Reject the p-values of at most `c` in a prefix (Barber and Candes 2015): FDR with `plus`.

    Parameters
    ----------
    pvalues : Series, mapping or array
        In order, most promising first.
    alpha : float
        The error rate to control.
    c : float
        The largest p-value that can be rejected.
    plus : bool
        Without this correction only a modified FDR is controlled.

    Returns
    -------
    Result
        The discoveries, their guarantee, and `adjusted` values where one run serves every level.

    Examples
    --------
    >>> len(st.selective_seqstep([0.001] * 20 + [0.9] * 20).discoveries)
    20
    """
    family, c = OrderedFamily(pvalues, alpha), check_fraction("c", c)
    family.relies_on_large_pvalues()
    guarantee = family.promise("FDR" if plus else _modified(c / (1 - c) / alpha), _INDEPENDENT)
    return family.result("selective_seqstep", guarantee, _seqstep(family.p, c, c, bool(plus)))


def adaptive_seqstep(
    pvalues: PValues, *, alpha: float = 0.1, s: float | None = None, lam: float = 0.5
) -> Result:
    """Reject the p-values of at most `s` in a prefix (Lei and Fithian 2016): FDR.

    Parameters
    ----------
    pvalues : Series, mapping or array
        In order, most promising first.
    alpha : float
        The error rate to control.
    s : float, optional
        By default alpha (at most `lam`), and the result then has no adjusted values.
    lam : float
        P-values above it are taken for nulls.

    Returns
    -------
    Result
        The discoveries, their guarantee, and `adjusted` values where one run serves every level.

    Examples
    --------
    >>> len(st.adaptive_seqstep([0.001] * 20 + [0.9] * 20).discoveries)
    20
    """
    family, lam = OrderedFamily(pvalues, alpha), check_fraction("lam", lam)
    if s is not None and check_fraction("s", s) > lam:
        raise ValueError(f"s must be at most lam; got s={s}, lam={lam}")
    family.relies_on_large_pvalues()
    adjusted = _seqstep(family.p, min(alpha, lam) if s is None else s, lam, True)
    verdict = adjusted <= alpha if s is None else adjusted
    return family.result("adaptive_seqstep", family.promise("FDR", _INDEPENDENT), verdict)


def _seqstep(p: Floats, s: float, lam: float, plus: bool) -> Floats:
    estimates = s / (1 - lam) * (plus + np.cumsum(p > lam)) / np.maximum(np.cumsum(p <= s), 1)
    return np.where(p <= s, least_from_here(estimates.round(14)), 1.0)
