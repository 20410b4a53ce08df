"""Procedures for hypotheses given in order, most promising first.

A prefix is the first k hypotheses. V counts the false rejections, and R all of them.
"""

from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from structtest.baselines.family import ANY_DEPENDENCE, Family
from structtest.baselines.steps import least_from_here
from structtest.core.guards import check_order
from structtest.core.hypotheses import Origin, PValues, Unguarded, join, read_numbers
from structtest.core.result import Result
from structures import Order
from structures.arrays import Floats, check_choice, check_fraction, examples

_INDEPENDENT_NULLS = "the null p-values are independent of each other and of the rest"
_NULLS_LAST = f"{_INDEPENDENT_NULLS}, and all the false nulls come first"
_HARMONIC_NULLS = (
    "all the false nulls come first and the statistics of the true ones are independent "
    "exponentials with means 1, 1/2, 1/3 and so on"
)


class OrderedFamily(Family):
    """The tested hypotheses in the order given. `positions` numbers them from 1 to n."""

    def __init__(self, pvalues: PValues, alpha: float) -> None:
        labels, values = read_numbers(pvalues, "pvalues")
        if labels is None:
            hypotheses = join(values, Order(len(values)))
        else:
            hypotheses = join(pd.Series(values, labels), Order(labels))

        # The bare numbers have lost what the input said of where it came from.
        super().__init__(replace(hypotheses, origin=Origin.of(pvalues)), alpha)
        self.positions = np.arange(1, self.n + 1)
        if self.is_guarded:
            check_order(self.pvalues, self.doubts)


def forward_stop(pvalues: PValues, *, alpha: float = 0.1) -> Result:
    """Control the FDR along an order by ForwardStop.

    It rejects the longest prefix in which the mean of -log(1 - p) is at most alpha.

    Parameters
    ----------
    pvalues : Series, mapping or array
        In order, most promising first. The order must be fixed without looking at the null
        p-values. NaN is skipped as untested.
    alpha : float
        The false discovery rate to control.

    Returns
    -------
    Result
        The discoveries, their guarantee and the `adjusted` p-values.

    See Also
    --------
    strong_stop : Controls the FWER in the same setting.
    selective_seqstep : Lets nulls come between the false nulls.
    spacing_test : Gives p-values along a regression path.

    Notes
    -----
    The FDR is at most alpha if the null p-values are independent of each other and of the rest,
    and all the false nulls come first (G'Sell and others 2016, Theorem 1).

    References
    ----------
    G'Sell, Wager, Chouldechova and Tibshirani (2016). Sequential selection procedures and false
    discovery rate control. JRSS B 78.

    Examples
    --------
    >>> st.forward_stop([0.001, 0.012, 0.03, 0.8]).discoveries
    [0, 1, 2]
    """
    family = OrderedFamily(pvalues, alpha)

    fdp_estimates = np.cumsum(_hinge_exp(family.pvalues, 1)) / family.positions
    guarantee = family.guarantee("FDR", _NULLS_LAST)
    return family.result("forward_stop", guarantee, adjusted=least_from_here(fdp_estimates))


def strong_stop(pvalues: PValues, *, alpha: float = 0.05) -> Result:
    """Control the FWER along an order by StrongStop.

    It rejects the first k of n, for the largest k at which exp(sum of log(p_j) / j over j >= k) is
    at most alpha k / n.

    Parameters
    ----------
    pvalues : Series, mapping or array
        In order, most promising first. The order must be fixed without looking at the null
        p-values. NaN is skipped as untested.
    alpha : float
        The familywise error rate to control.

    Returns
    -------
    Result
        The discoveries, their guarantee and the `adjusted` p-values.

    See Also
    --------
    forward_stop : Controls the FDR in the same setting.
    alpha_thresholding : Controls the FWER in any order and under any dependence.

    Notes
    -----
    The FWER is at most alpha if the null p-values are independent of each other and of the rest,
    and all the false nulls come first.

    References
    ----------
    G'Sell, Wager, Chouldechova and Tibshirani (2016). Sequential selection procedures and false
    discovery rate control. JRSS B 78.

    Examples
    --------
    >>> st.strong_stop([1e-6, 1e-5, 0.6, 0.8]).discoveries
    [0, 1]
    """
    family = OrderedFamily(pvalues, alpha)

    with np.errstate(divide="ignore"):
        spacings = -np.log(family.pvalues) / family.positions
        adjusted = _renyi_adjusted(spacings)
    return family.result("strong_stop", family.guarantee("FWER", _NULLS_LAST), adjusted=adjusted)


def tail_stop(statistics: PValues, *, alpha: float = 0.1) -> Result:
    """Control the FDR by TailStop, for statistics such as the covariance test's.

    It rejects the first k of n, for the largest k at which exp(-sum of the statistics from the
    k-th on) is at most alpha k / n.

    Parameters
    ----------
    statistics : Series or array
        In order of entry, and not negative. NaN is skipped as untested.
    alpha : float
        The false discovery rate to control.

    Returns
    -------
    Result
        The discoveries, their guarantee and the `adjusted` p-values.
        Each p-value shown is exp(-statistic).

    See Also
    --------
    covariance_test : Gives such statistics.
    forward_stop : Takes p-values that are uniform under the null.

    Notes
    -----
    The FDR is at most alpha if all the false nulls come first, and the statistics of the true ones
    are independent exponentials with means 1, 1/2, 1/3 and so on.

    References
    ----------
    G'Sell, Wager, Chouldechova and Tibshirani (2016). Sequential selection procedures and false
    discovery rate control. JRSS B 78.

    Examples
    --------
    >>> st.tail_stop([20, 12, 0.3, 0.1]).discoveries
    [0, 1]
    """
    labels, values = read_numbers(statistics, "statistics")
    if (values < 0).any():
        raise ValueError(f"statistics must not be negative; got {examples(values[values < 0])}")

    # These p-values are not uniform under the null, so the usual checks do not apply to them.
    pvalues = Unguarded(pd.Series(np.exp(-values), labels))
    order = Order(len(values) if labels is None else labels)
    family = Family(join(pvalues, order), alpha)

    adjusted = _renyi_adjusted(values[family.is_member])
    guarantee = family.guarantee("FDR", _HARMONIC_NULLS)
    return family.result("tail_stop", guarantee, adjusted=adjusted)


def _renyi_adjusted(spacings: Floats) -> Floats:
    """Return BH's adjusted values for the sorted uniforms that exponential spacings stand for.

    By Renyi's representation, if the j-th spacing has mean 1 / j, then exp(-sum of those from the
    k-th on) is distributed as the k-th smallest of n uniforms.
    """
    n = len(spacings)
    tail_sums = np.cumsum(spacings[::-1])[::-1]
    return least_from_here(np.exp(-tail_sums) * n / np.arange(1, n + 1))


def alpha_thresholding(pvalues: PValues, *, alpha: float = 0.05) -> Result:
    """Control the FWER by rejecting in order until the first p-value above alpha.

    This is also called fixed-sequence testing.

    Parameters
    ----------
    pvalues : Series, mapping or array
        In order, most promising first. The order must be fixed without looking at the null
        p-values. NaN is skipped as untested.
    alpha : float
        The familywise error rate to control.

    Returns
    -------
    Result
        The discoveries, their guarantee and the `adjusted` p-values.

    See Also
    --------
    alpha_investing : Raises the threshold with each discovery.
    strong_stop : Can go on past a large p-value.

    Notes
    -----
    The FWER is at most alpha however the p-values depend on each other, as no error can be made
    without rejecting the first true null.

    References
    ----------
    G'Sell, Wager, Chouldechova and Tibshirani (2016). Sequential selection procedures and false
    discovery rate control. JRSS B 78.

    Examples
    --------
    >>> st.alpha_thresholding([0.001, 0.012, 0.03, 0.8]).discoveries
    [0, 1, 2]
    """
    family = OrderedFamily(pvalues, alpha)

    adjusted = np.maximum.accumulate(family.pvalues)
    guarantee = family.guarantee("FWER", ANY_DEPENDENCE)
    return family.result("alpha_thresholding", guarantee, adjusted=adjusted)


def alpha_investing(pvalues: PValues, *, alpha: float = 0.1) -> Result:
    """Control the marginal FDR by rejecting in order, at a threshold that rises.

    It stops at the first k with p_k above k alpha / (1 + k alpha).

    Parameters
    ----------
    pvalues : Series, mapping or array
        In order, most promising first. The order must be fixed without looking at the null
        p-values. NaN is skipped as untested.
    alpha : float
        The marginal false discovery rate to control.

    Returns
    -------
    Result
        The discoveries, their guarantee and the `adjusted` p-values.

    See Also
    --------
    alpha_thresholding : Keeps the threshold at alpha, and controls the FWER.
    forward_stop : Controls the FDR itself.

    Notes
    -----
    With V false rejections among R, E[V] / (E[R] + 1) is at most alpha if the null p-values are
    independent of each other and of the rest. The rule follows Foster and Stine (2008).

    References
    ----------
    Foster and Stine (2008). Alpha-investing: a procedure for sequential control of expected false
    discoveries. JRSS B 70.

    Examples
    --------
    >>> st.alpha_investing([0.001, 0.012, 0.03, 0.8]).discoveries
    [0, 1, 2]
    """
    family = OrderedFamily(pvalues, alpha)

    # Solved for alpha, the rule is that the odds of p_k, over k, are at most alpha.
    with np.errstate(divide="ignore"):
        odds = family.pvalues / (1 - family.pvalues)
    adjusted = np.maximum.accumulate(odds / family.positions)

    guarantee = family.guarantee("The marginal FDR, E[V] / (E[R] + 1),", _INDEPENDENT_NULLS)
    return family.result("alpha_investing", guarantee, adjusted=adjusted)


def accumulation_test(
    pvalues: PValues,
    *,
    alpha: float = 0.1,
    h: Literal["seqstep", "hingeexp", "forwardstop"] = "seqstep",
    C: float = 2.0,
    plus: bool | None = None,
) -> Result:
    """Reject the longest prefix in which the mean of h(p) is at most alpha.

    Parameters
    ----------
    pvalues : Series, mapping or array
        In order, most promising first. The order must be fixed without looking at the null
        p-values. NaN is skipped as untested.
    alpha : float
        The false discovery rate, or the modified one, to control.
    h : {"seqstep", "hingeexp", "forwardstop"}
        The accumulation function. It has mean 1 for a uniform p-value, so its sum estimates the
        number of nulls.
    C : float
        SeqStep and HingeExp are 0 up to p = 1 - 1 / C. It must exceed 1.
    plus : bool, optional
        SeqStep's correction, which counts one more large p-value. It is on by default.

    Returns
    -------
    Result
        The discoveries, their guarantee and the `adjusted` p-values.

    See Also
    --------
    selective_seqstep : Rejects only the small p-values in the prefix.
    forward_stop : The same as ``h="forwardstop"``.

    Notes
    -----
    The null p-values must be independent of each other and of the rest. With V false rejections
    among R, these are then at most alpha:

    - for SeqStep with `plus`, the FDR;
    - for SeqStep without it, the modified FDR E[V / (R + C / alpha)];
    - for HingeExp, E[V / (R + 2 C / alpha)];
    - for ForwardStop, the FDR, if all the false nulls come first.

    References
    ----------
    Li and Barber (2017). Accumulation tests for FDR control in ordered hypothesis testing. JASA.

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

    family = OrderedFamily(pvalues, alpha)
    family.check_large_pvalues()
    is_corrected = h == "seqstep" and plus in (None, True)

    if h == "seqstep":
        terms = C * (family.pvalues > 1 - 1 / C)
        rate = "FDR" if is_corrected else _modified_fdr(C / alpha)
        guarantee = family.guarantee(rate, _INDEPENDENT_NULLS)
    elif h == "hingeexp":
        terms = _hinge_exp(family.pvalues, C)
        guarantee = family.guarantee(_modified_fdr(2 * C / alpha), _INDEPENDENT_NULLS)
    else:
        terms = _hinge_exp(family.pvalues, 1)
        guarantee = family.guarantee("FDR", _NULLS_LAST)

    if is_corrected:
        fdp_estimates = (C + np.cumsum(terms)) / (1 + family.positions)
    else:
        fdp_estimates = np.cumsum(terms) / family.positions
    return family.result("accumulation_test", guarantee, adjusted=least_from_here(fdp_estimates))


def _hinge_exp(pvalues: Floats, C: float) -> Floats:
    """Return C log(1 / (C (1 - p))) where that is positive, else 0. C = 1 gives ForwardStop."""
    with np.errstate(divide="ignore"):
        return np.asarray(C * np.maximum(-np.log1p(-pvalues) - np.log(C), 0))


def _modified_fdr(padding: float) -> str:
    """Return the name, in a guarantee, of the FDR with `padding` added to its denominator."""
    return f"The modified FDR, E[V / (R + {padding:.3g})],"


def selective_seqstep(
    pvalues: PValues, *, alpha: float = 0.1, c: float = 0.5, plus: bool = True
) -> Result:
    """Control the FDR by rejecting the p-values of at most `c` in a prefix.

    The prefix is the longest in which the p-values above `c` put the share of false discoveries at
    no more than alpha.

    Parameters
    ----------
    pvalues : Series, mapping or array
        In order, most promising first. The order must be fixed without looking at the null
        p-values. NaN is skipped as untested.
    alpha : float
        The false discovery rate to control.
    c : float
        The largest p-value that can be rejected.
    plus : bool
        Whether to count one more large p-value. Without that only a modified FDR is controlled.

    Returns
    -------
    Result
        The discoveries, their guarantee and the `adjusted` p-values.

    See Also
    --------
    adaptive_seqstep : Rejects below one threshold and counts nulls above another.
    accumulation_test : Rejects the whole prefix.

    Notes
    -----
    The null p-values must be independent of each other and of the rest, and may stand anywhere in
    the order. With `plus`, the FDR is at most alpha. Without it, E[V / (R + c / ((1 - c) alpha))]
    is, for V false rejections among R.

    References
    ----------
    Barber and Candès (2015). Controlling the false discovery rate via knockoffs. Annals of
    Statistics 43.

    Examples
    --------
    >>> len(st.selective_seqstep([0.001] * 20 + [0.9] * 20).discoveries)
    20
    """
    family = OrderedFamily(pvalues, alpha)
    c = check_fraction("c", c)
    family.check_large_pvalues()

    adjusted = _seqstep_adjusted(family.pvalues, threshold=c, lam=c, plus=bool(plus))
    rate = "FDR" if plus else _modified_fdr(c / (1 - c) / alpha)
    guarantee = family.guarantee(rate, _INDEPENDENT_NULLS)
    return family.result("selective_seqstep", guarantee, adjusted=adjusted)


def adaptive_seqstep(
    pvalues: PValues, *, alpha: float = 0.1, s: float | None = None, lam: float = 0.5
) -> Result:
    """Control the FDR by rejecting the p-values of at most `s` in a prefix.

    The prefix is the longest in which the p-values above `lam` put the share of false discoveries
    at no more than alpha.

    Parameters
    ----------
    pvalues : Series, mapping or array
        In order, most promising first. The order must be fixed without looking at the null
        p-values. NaN is skipped as untested.
    alpha : float
        The false discovery rate to control.
    s : float, optional
        The largest p-value that can be rejected, at most `lam`. By default it is the smaller of
        alpha and `lam`.
    lam : float
        P-values above it are taken for nulls.

    Returns
    -------
    Result
        The discoveries and their guarantee. There are `adjusted` p-values only if `s` is given, as
        its default changes with alpha.

    See Also
    --------
    selective_seqstep : The case in which `s` equals `lam`.
    adapt : Learns a threshold that varies along the order.

    Notes
    -----
    The FDR is at most alpha if the null p-values are independent of each other and of the rest.

    References
    ----------
    Lei and Fithian (2016). Power of ordered hypothesis testing. ICML.

    Examples
    --------
    >>> len(st.adaptive_seqstep([0.001] * 20 + [0.9] * 20).discoveries)
    20
    """
    family = OrderedFamily(pvalues, alpha)
    lam = check_fraction("lam", lam)
    if s is not None and check_fraction("s", s) > lam:
        raise ValueError(f"s must be at most lam; got s={s}, lam={lam}")
    family.check_large_pvalues()

    threshold = min(alpha, lam) if s is None else s
    adjusted = _seqstep_adjusted(family.pvalues, threshold=threshold, lam=lam, plus=True)

    guarantee = family.guarantee("FDR", _INDEPENDENT_NULLS)
    if s is None:
        # The threshold was set from alpha, so these values say nothing of other levels.
        return family.result("adaptive_seqstep", guarantee, rejected=adjusted <= alpha)
    return family.result("adaptive_seqstep", guarantee, adjusted=adjusted)


def _seqstep_adjusted(pvalues: Floats, *, threshold: float, lam: float, plus: bool) -> Floats:
    """Return the least level at which Adaptive SeqStep rejects each hypothesis."""
    is_small = pvalues <= threshold
    n_small = np.cumsum(is_small)
    n_large = np.cumsum(pvalues > lam, dtype=np.intp)
    if plus:
        n_large += 1

    # For each null above `lam`, threshold / (1 - lam) of them are expected below the threshold.
    fdp_estimates = threshold / (1 - lam) * n_large / np.maximum(n_small, 1)

    # Rounding lets an estimate that equals alpha on paper pass.
    return np.where(is_small, least_from_here(fdp_estimates.round(14)), 1.0)
