"""BH and Bonferroni with weights learned from the data: SABHA and IHW."""

import numpy as np
import pandas as pd

from structtest.baselines.family import INDEPENDENT, Family
from structtest.baselines.ordered import OrderedFamily
from structtest.baselines.steps import SLACK, bh_adjusted
from structtest.core.anonymity import anonymous_ranks, is_sorted
from structtest.core.guards import leaking
from structtest.core.hypotheses import Covariates, PValues
from structtest.core.result import Result
from structures.arrays import Floats, Ints, check_choice, check_count, check_fraction, examples
from structures.base import scrambled


def sabha(
    pvalues: PValues,
    *,
    alpha: float = 0.1,
    weights: str = "ordered",
    tau: float = 0.5,
    eps: float = 0.1,
    groups: Covariates | None = None,
) -> Result:
    """Structure-adaptive BH (Li and Barber 2019). Its FDR bound is slightly above alpha.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    alpha : float
        The error rate to control.
    weights : {"ordered", "step", "grouped"}
        The first two are for p-values given most promising first.
    tau : float
        P-values above it estimate the share of nulls, and are never rejected.
    eps : float
        The least share of nulls that may be estimated.
    groups : sequence, optional
        Each hypothesis's group, for "grouped".

    Returns
    -------
    Result
        The discoveries, their guarantee, and `adjusted` values where one run serves every level.

    Examples
    --------
    >>> len(st.sabha([0.001] * 20 + [0.9] * 20).discoveries)
    20
    """
    check_choice("weights", weights, ("step", "ordered", "grouped"))
    if (groups is None) == (weights == "grouped"):
        raise ValueError("groups and weights='grouped' go together; give both or neither")
    family = OrderedFamily(pvalues, alpha) if groups is None else Family.of(pvalues, alpha)
    t, eps, n = 1 - check_fraction("tau", tau), check_fraction("eps", eps), max(family.n, 1)
    family.relies_on_large_pvalues()
    large, complexity = (family.p > tau).astype(float), np.sqrt(n)
    if groups is not None:
        group = pd.factorize(_one_column(family, groups, "groups"), use_na_sentinel=False)[0]
        complexity = np.sqrt(np.bincount(group)).sum() / 2
    if large.sum() > family.n * t or not family.n:
        q: Floats = np.ones(family.n)
    elif weights == "step":
        spent = large.sum() + np.cumsum(large) * (1 / eps - 1)
        q = np.where(SLACK * spent <= n * t, eps, 1.0)
    elif weights == "ordered":
        from scipy.optimize import isotonic_regression

        q = _within_budget(large, isotonic_regression(large).x, t, eps)
    else:
        q = _within_budget(large, (np.bincount(group, large) / np.bincount(group))[group], t, eps)
    bound = min(alpha * (1 + complexity / (eps * t * n)), 1)
    guarantee = family.promise("FDR", INDEPENDENT).amend("That is above alpha.", level=bound)
    adjusted = bh_adjusted(np.where(family.p <= tau, q * family.p, np.inf))
    return family.result("sabha", guarantee, adjusted, columns={"weight": 1 / q})


def _within_budget(large: Floats, fitted: Floats, t: float, eps: float) -> Floats:
    """The most likely null shares q with sum(large / q) <= n t, by a Lagrange multiplier."""

    def shares(mu: float) -> Floats:
        b = fitted * (1 - mu * t)
        return np.asarray(np.clip((b + np.sqrt(b**2 + 4 * t * fitted * mu)) / (2 * t), eps, 1))

    low, high = 0.0, 1.0
    for _ in range(100):
        if SLACK * (large / shares(high)).sum() > len(large) * t:
            low, high = high, 2 * high
        elif SLACK * (large / shares(middle := (low + high) / 2)).sum() > len(large) * t:
            low = middle
        else:
            high = middle
    return shares(high)


def ihw(
    pvalues: PValues,
    covariates: Covariates,
    *,
    alpha: float = 0.1,
    control: str = "fdr",
    bins: int | None = None,
    folds: int = 5,
    rng: int | np.random.Generator | None = None,
) -> Result:
    """Independent hypothesis weighting (Ignatiadis and Huber 2021), for "fdr" or "fwer".

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    covariates : array or Series
        One covariate, independent of the null p-values.
    alpha : float
        The error rate to control.
    control : {"fdr", "fwer"}
        Which error rate. The FDR holds in the limit of many hypotheses per bin.
    bins : int, optional
        By default about 1,500 hypotheses go into each.
    folds : int
        The weights of each fold are learned from the other folds.
    rng : int or Generator, optional
        Draws the folds, which otherwise follow from the labels.

    Returns
    -------
    Result
        The discoveries, their guarantee, and `adjusted` values where one run serves every level.

    Examples
    --------
    >>> p = np.append(np.full(50, 1e-6), np.linspace(0.2, 1, 950))
    >>> len(st.ihw(p, covariates=np.arange(1000) % 7).discoveries)
    50
    """
    check_choice("control", control, ("fdr", "fwer"))
    family, folds = Family.of(pvalues, alpha), check_count("folds", folds, least=2)
    p, n, column = family.p, family.n, _one_column(family, covariates, "covariates")
    order = scrambled(family.data.structure.labels[family.keep])
    if is_sorted(p) and isinstance(family.data.labels, pd.RangeIndex):
        order = np.argsort(anonymous_ranks(p, column.to_frame()))
    if column.dtype.kind in "iuf":
        count = min(max(n // 1500, 1), 40) if bins is None else check_count("bins", bins)
        if family.is_guarded:
            family.doubts.warn(leaking(p, column.to_numpy(float, na_value=np.nan), "The covariate"))
        column = (column.rank(method="min") - 1) * count // max(column.count(), 1)
    stratum, strata = pd.factorize(column, use_na_sentinel=False)
    order = order if rng is None else np.random.default_rng(rng).permutation(order)
    weight = np.ones(n)
    for held in (order[k::folds] for k in range(folds if len(strata) > 1 else 0)):
        rest = np.delete(np.arange(n), held)
        level = alpha if control == "fdr" else alpha * len(rest) / n
        best = _thresholds(p[rest], stratum[rest], len(strata), level, control)[stratum[held]]
        if best.any():
            weight[held] = best / best.mean()
    if len(strata) > 1:
        family.notes.append(f"Weights were learned in {len(strata)} bins and {folds} folds.")
    else:
        family.notes.append(
            "All tests share one bin, so no weights were learned and this is plain "
            f"{'BH' if control == 'fdr' else 'Bonferroni'}. By default a bin needs 1,500 tests."
        )
    weighted = np.divide(p, weight, out=np.where(p > 0, np.inf, 0), where=weight > 0)
    independent = f"{INDEPENDENT} and the null ones are independent of the covariate"
    if control == "fwer":
        guarantee, adjusted = family.promise("FWER", independent), weighted * n
    else:
        guarantee = family.promise("FDR", independent).amend(
            "This holds in the limit of many hypotheses per bin.", basis="approximate"
        )
        adjusted = bh_adjusted(weighted)
    return family.result("ihw", guarantee, adjusted <= alpha, columns={"weight": weight})


def _thresholds(p: Floats, stratum: Ints, strata: int, alpha: float, control: str) -> Floats:
    """Per stratum, the cutoffs that give the most discoveries under Grenander's estimates.

    Those are concave, so the best cutoffs take the steepest pieces until the error is spent.
    """
    from scipy.optimize import isotonic_regression

    pieces = [np.empty((3, 0))]
    for k in np.unique(stratum):
        own = np.sort(p[stratum == k])
        corners = isotonic_regression(np.diff(own, prepend=0)).blocks
        widths = np.diff(own[corners[1:] - 1], prepend=0)
        pieces.append(np.array([np.full(len(widths), k), widths * len(own), np.diff(corners)]))
    table = np.hstack(pieces)
    owner, false, found = table[:, np.argsort(table[1] / table[2], kind="stable")]
    cost = false - alpha * found if control == "fdr" else false
    left = (0 if control == "fdr" else alpha) - (np.cumsum(cost) - cost)
    taken = np.clip(np.divide(left, cost, out=np.ones(len(cost)), where=cost > 0), 0, 1)
    spent = np.bincount(owner.astype(np.intp), taken * false, strata)
    return spent / np.maximum(np.bincount(stratum, minlength=strata), 1)


def _one_column(family: Family, values: Covariates, name: str) -> pd.Series:
    frame = family.data.align(values, name)
    if frame.shape[1] != 1:
        raise ValueError(f"{name} must be one column; got {examples(frame.columns)}")
    return frame.iloc[family.keep, 0].infer_objects()
