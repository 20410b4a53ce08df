"""BH and Bonferroni with weights learned from the data: SABHA and IHW."""

from typing import Literal, NamedTuple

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

_Control = Literal["fdr", "fwer"]

_SEARCH_STEPS = 100  # for SABHA's multiplier; about 53 halvings exhaust a float's digits

# IHW's default bins. Each must hold enough p-values to estimate their distribution.
_TESTS_PER_BIN = 1500
_MOST_BINS = 40


def sabha(
    pvalues: PValues,
    *,
    alpha: float = 0.1,
    weights: Literal["ordered", "step", "grouped"] = "ordered",
    tau: float = 0.5,
    eps: float = 0.1,
    groups: Covariates | None = None,
) -> Result:
    """Run structure-adaptive BH, in which the share of nulls varies along an order or by group.

    Each p-value is multiplied by an estimate of the chance that its hypothesis is null.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    alpha : float
        The nominal false discovery rate. The bound that holds is above it; see Notes.
    weights : {"ordered", "step", "grouped"}
        How the share of nulls may vary. It rises along the rows, or steps once from `eps` to 1, or
        is constant in each group. The first two are for p-values given most promising first.
    tau : float
        P-values above it estimate the share of nulls, and are never rejected.
    eps : float
        The least share of nulls that may be estimated.
    groups : sequence, optional
        Each hypothesis's group, for "grouped".

    Returns
    -------
    Result
        The discoveries, their guarantee and the `adjusted` p-values.
        The table has a `weight` column, which is 1 over the estimated share of nulls.

    See Also
    --------
    storey : Estimates one share of nulls for all.
    ihw : Learns weights from a covariate.
    adapt : Uses an order or groups with an FDR of at most alpha.

    Notes
    -----
    For n independent p-values, the FDR is at most alpha (1 + 1 / (eps (1 - tau) sqrt(n))). With
    groups of sizes n_g it is at most alpha (1 + sum of sqrt(n_g) / (2 eps (1 - tau) n)). The
    result's guarantee states this bound.

    References
    ----------
    Li and Barber (2019). Multiple testing with the structure-adaptive Benjamini-Hochberg algorithm.
    JRSS B.

    Examples
    --------
    >>> len(st.sabha([0.001] * 20 + [0.9] * 20).discoveries)
    20
    """
    check_choice("weights", weights, ("step", "ordered", "grouped"))
    if (groups is None) == (weights == "grouped"):
        raise ValueError("groups and weights='grouped' go together; give both or neither")

    family = OrderedFamily(pvalues, alpha) if groups is None else Family.of(pvalues, alpha)
    tail = 1 - check_fraction("tau", tau)
    eps = check_fraction("eps", eps)
    family.check_large_pvalues()

    # The more freely the shares can follow the data, the further the bound lies above alpha.
    n = max(family.n, 1)
    if groups is None:
        group_codes = None
        complexity = np.sqrt(n)
    else:
        column = _one_column(family, groups, "groups")
        group_codes, _ = pd.factorize(column, use_na_sentinel=False)
        complexity = np.sqrt(np.bincount(group_codes)).sum() / 2
    bound = min(alpha * (1 + complexity / (eps * tail * n)), 1)
    guarantee = family.guarantee("FDR", INDEPENDENT).amend("That is above alpha.", level=bound)

    is_large = (family.pvalues > tau).astype(float)
    null_shares = _null_shares(is_large, group_codes, as_step=weights == "step", tail=tail, eps=eps)
    candidates = np.where(family.pvalues <= tau, null_shares * family.pvalues, np.inf)
    return family.result(
        "sabha", guarantee, adjusted=bh_adjusted(candidates), columns={"weight": 1 / null_shares}
    )


def _null_shares(
    is_large: Floats, group_codes: Ints | None, *, as_step: bool, tail: float, eps: float
) -> Floats:
    """Return SABHA's estimate q of the chance that each hypothesis is null.

    `is_large` is 1 for a p-value above tau and else 0, and `tail` is 1 - tau. The estimates lie
    between `eps` and 1, and keep to the budget sum(is_large / q) <= n tail (Li and Barber 2019).
    """
    n = len(is_large)
    budget = n * tail
    if not n or is_large.sum() > budget:
        return np.ones(n)

    if as_step:
        # What is spent if q is eps up to each hypothesis, and 1 after it.
        spent = is_large.sum() + np.cumsum(is_large) * (1 / eps - 1)
        return np.where(SLACK * spent <= budget, eps, 1.0)

    if group_codes is None:
        from scipy.optimize import isotonic_regression

        fitted = isotonic_regression(is_large).x
    else:
        group_means = np.bincount(group_codes, is_large) / np.bincount(group_codes)
        fitted = group_means[group_codes]
    return _likeliest_shares(is_large, fitted, tail=tail, eps=eps)


def _likeliest_shares(is_large: Floats, fitted: Floats, *, tail: float, eps: float) -> Floats:
    """Return the q within SABHA's budget under which is_large ~ Bernoulli(tail q) is likeliest.

    `fitted` is the least-squares fit to `is_large` that has the shape wanted. The shares grow with
    the budget's Lagrange multiplier, so the least multiplier that keeps to it is searched for.
    """

    def shares_at(multiplier: float) -> Floats:
        # Setting the Lagrangian's derivative to 0 gives a quadratic in q. This is its upper root.
        linear = fitted * (1 - multiplier * tail)
        root = (linear + np.sqrt(linear**2 + 4 * tail * fitted * multiplier)) / (2 * tail)
        return np.asarray(np.clip(root, eps, 1))

    def overspends(multiplier: float) -> bool:
        return bool(SLACK * (is_large / shares_at(multiplier)).sum() > len(is_large) * tail)

    # Double the interval until it holds the multiplier, and then bisect it.
    low, high = 0.0, 1.0
    for _ in range(_SEARCH_STEPS):
        middle = (low + high) / 2
        if overspends(high):
            low, high = high, 2 * high
        elif overspends(middle):
            low = middle
        else:
            high = middle
    return shares_at(high)


def ihw(
    pvalues: PValues,
    covariates: Covariates,
    *,
    alpha: float = 0.1,
    control: _Control = "fdr",
    bins: int | None = None,
    folds: int = 5,
    rng: int | np.random.Generator | None = None,
) -> Result:
    """Run BH or Bonferroni with weights learned from a covariate: independent hypothesis weighting.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    covariates : array or Series
        One covariate, independent of the null p-values. Numbers are cut into bins of equal size,
        and each value of anything else is a bin.
    alpha : float
        The error rate to control.
    control : {"fdr", "fwer"}
        Which error rate.
    bins : int, optional
        The number of bins for a numeric covariate. By default about 1,500 hypotheses go into each,
        and there are at most 40.
    folds : int
        The weights of each fold are learned from the other folds.
    rng : int or Generator, optional
        Draws the folds, which otherwise follow from the labels.

    Returns
    -------
    Result
        The discoveries and their guarantee. There are no adjusted p-values.
        The table has a `weight` column.

    See Also
    --------
    adapt : Takes several covariates, and its FDR holds for any number of hypotheses.
    sabha : Learns weights from an order or from groups.

    Notes
    -----
    The p-values must be independent, and the null ones independent of the covariate. The FWER is
    then at most alpha. The FDR is so in the limit of many hypotheses per bin.

    References
    ----------
    Ignatiadis and Huber (2021). Covariate powered cross-weighted multiple testing. JRSS B 83.

    Examples
    --------
    >>> p = np.append(np.full(50, 1e-6), np.linspace(0.2, 1, 950))
    >>> len(st.ihw(p, covariates=np.arange(1000) % 7).discoveries)
    50
    """
    check_choice("control", control, ("fdr", "fwer"))
    family = Family.of(pvalues, alpha)
    folds = check_count("folds", folds, least=2)
    covariate = _one_column(family, covariates, "covariates")

    bin_codes = _bin_codes(family, covariate, bins)
    n_bins = int(bin_codes.max(initial=-1)) + 1
    order = _dealing_order(family, covariate, rng)

    if n_bins > 1:
        fold_members = [order[fold::folds] for fold in range(folds)]
        weights = _cross_weights(family, bin_codes, fold_members, control)
        family.notes.append(f"Weights were learned in {n_bins} bins and {folds} folds.")
    else:
        weights = np.ones(family.n)
        unweighted = "BH" if control == "fdr" else "Bonferroni"
        family.notes.append(
            f"All tests share one bin, so no weights were learned and this is plain {unweighted}. "
            f"By default a bin needs {_TESTS_PER_BIN:,} tests."
        )

    # With a weight of 0, only a p-value of 0 can be rejected.
    if_weightless = np.where(family.pvalues > 0, np.inf, 0)
    weighted = np.divide(family.pvalues, weights, out=if_weightless, where=weights > 0)

    condition = f"{INDEPENDENT} and the null ones are independent of the covariate"
    if control == "fwer":
        rejected = weighted * family.n <= alpha
        guarantee = family.guarantee("FWER", condition)
    else:
        rejected = bh_adjusted(weighted) <= alpha
        guarantee = family.guarantee("FDR", condition).amend(
            "This holds in the limit of many hypotheses per bin.", basis="approximate"
        )
    return family.result("ihw", guarantee, rejected=rejected, columns={"weight": weights})


def _bin_codes(family: Family, covariate: pd.Series, n_bins: int | None) -> Ints:
    """Return each member's bin, from 0 and without gaps. Missing values have a bin of their own.

    A numeric covariate is also checked for signs that it was computed from the p-values.
    """
    if covariate.dtype.kind in "iuf":
        if n_bins is None:
            n_bins = min(max(family.n // _TESTS_PER_BIN, 1), _MOST_BINS)
        else:
            n_bins = check_count("bins", n_bins)

        if family.is_guarded:
            values = covariate.to_numpy(float, na_value=np.nan)
            family.doubts.warn(leaking(family.pvalues, values, "The covariate"))

        # Equal values share their lowest rank, and so their bin.
        ranks = covariate.rank(method="min") - 1
        covariate = ranks * n_bins // max(covariate.count(), 1)

    codes, _ = pd.factorize(covariate, use_na_sentinel=False)
    return np.asarray(codes)


def _dealing_order(
    family: Family, covariate: pd.Series, rng: int | np.random.Generator | None
) -> Ints:
    """Return the order in which the members are dealt into folds, blind to their p-values."""
    order: Ints
    are_row_numbers = isinstance(family.hypotheses.labels, pd.RangeIndex)
    if is_sorted(family.pvalues) and are_row_numbers:
        # The labels are then the ranks of the p-values, so they must not decide the folds.
        order = np.argsort(anonymous_ranks(family.pvalues, covariate.to_frame()))
    else:
        order = scrambled(family.hypotheses.structure.labels[family.is_member])

    if rng is None:
        return order
    return np.random.default_rng(rng).permutation(order)


def _cross_weights(
    family: Family, bin_codes: Ints, fold_members: list[Ints], control: _Control
) -> Floats:
    """Return each member's weight, learned from the other folds. Each fold's weights average 1."""
    n_bins = int(bin_codes.max()) + 1
    weights = np.ones(family.n)

    for held_out in fold_members:
        training = np.delete(np.arange(family.n), held_out)

        # The FWER is a budget for all the tests, of which the training folds get their part.
        level = family.alpha if control == "fdr" else family.alpha * len(training) / family.n
        by_bin = _best_thresholds(
            family.pvalues[training], bin_codes[training], n_bins, level, control
        )

        thresholds = by_bin[bin_codes[held_out]]
        if thresholds.any():
            weights[held_out] = thresholds / thresholds.mean()
    return weights


class _Pieces(NamedTuple):
    """The straight pieces of the bins' estimated distribution functions, one entry for each."""

    bin_code: Ints
    n_false: Floats  # the p-values expected along the piece, if the whole bin were null
    n_found: Ints  # the p-values that lie along it


def _grenander_pieces(pvalues: Floats, bin_codes: Ints) -> _Pieces:
    """Return the pieces of each bin's least concave majorant, which is Grenander's estimate."""
    from scipy.optimize import isotonic_regression

    # Each list starts with an empty array, so that it can be joined if there are no p-values.
    codes = [np.empty(0, np.intp)]
    n_false = [np.empty(0)]
    n_found = [np.empty(0, np.intp)]

    for code in np.unique(bin_codes):
        ascending = np.sort(pvalues[bin_codes == code])
        corners = isotonic_regression(np.diff(ascending, prepend=0)).blocks
        widths = np.diff(ascending[corners[1:] - 1], prepend=0)

        codes.append(np.full(len(widths), code))
        n_false.append(widths * len(ascending))
        n_found.append(np.diff(corners))

    return _Pieces(
        bin_code=np.concatenate(codes),
        n_false=np.concatenate(n_false),
        n_found=np.concatenate(n_found),
    )


def _best_thresholds(
    pvalues: Floats, bin_codes: Ints, n_bins: int, alpha: float, control: _Control
) -> Floats:
    """Return a threshold for each bin, such that the most discoveries are expected in all.

    The estimated distributions are concave, so the best thresholds take the steepest pieces until
    the error is spent.
    """
    pieces = _grenander_pieces(pvalues, bin_codes)
    steepest_first = np.argsort(pieces.n_false / pieces.n_found, kind="stable")
    n_false = pieces.n_false[steepest_first]

    if control == "fdr":
        # The FDR holds while false - alpha found <= 0 in all. A steep piece has a negative cost.
        budget = 0.0
        costs = n_false - alpha * pieces.n_found[steepest_first]
    else:
        budget = alpha
        costs = n_false

    left_before = budget - (np.cumsum(costs) - costs)
    affordable = np.divide(left_before, costs, out=np.ones(len(costs)), where=costs > 0)
    part_taken = np.clip(affordable, 0, 1)

    false_by_bin = np.bincount(pieces.bin_code[steepest_first], part_taken * n_false, n_bins)
    bin_sizes = np.bincount(bin_codes, minlength=n_bins)
    return false_by_bin / np.maximum(bin_sizes, 1)


def _one_column(family: Family, values: Covariates, name: str) -> pd.Series:
    """Return the members' values of the argument `name`, which must be a single column."""
    frame = family.hypotheses.align(values, name)
    if frame.shape[1] != 1:
        raise ValueError(f"{name} must be one column; got {examples(frame.columns)}")
    return frame.iloc[family.is_member, 0].infer_objects()
