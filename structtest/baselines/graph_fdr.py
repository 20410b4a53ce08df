"""FDR over the nodes of a tree or DAG, by thresholds that follow the graph."""

import numpy as np
from scipy import special

from structtest.baselines.family import ANY_DEPENDENCE, INDEPENDENT, POSITIVE, GraphFamily
from structtest.baselines.steps import SLACK, bh_adjusted, harmonic, layered_step_up
from structtest.core.hypotheses import PValues
from structtest.core.result import Result
from structtest.core.wording import counted
from structures import DAG
from structures.arrays import Floats, check_choice
from structures.topology import Topology

_BLOCKS = "different depths are independent of each other"
_DEPENDENCE = {
    "positive": POSITIVE,
    "arbitrary": ANY_DEPENDENCE,
    "block_positive": f"{_BLOCKS}, with independence or positive dependence inside a depth",
    "block_arbitrary": f"{_BLOCKS}, with any dependence inside a depth",
}


class _Counts:
    """Per node, the quantities that the thresholds are written in."""

    def __init__(self, graph: Topology) -> None:
        self.leaves = graph.sum_below(graph.is_leaf.astype(float))
        self.nodes = graph.sum_below(np.ones(graph.n))
        self.all_leaves = max(int(graph.is_leaf.sum()), 1)
        self.depth = graph.depth + 1
        widths = np.bincount(graph.depth)
        self.at_depth, self.down_to_depth = widths[graph.depth], np.cumsum(widths)[graph.depth]
        self.share = self.leaves / self.all_leaves


def _reciprocals(first: Floats, stop: Floats) -> Floats:
    """1 / first + 1 / (first + 1) + ... + 1 / (stop - 1)."""
    return np.asarray(special.digamma(stop) - special.digamma(first))


def lynch_guo(
    pvalues: PValues,
    structure: DAG,
    *,
    alpha: float = 0.1,
    dependence: str = "positive",
    unmatched: str = "error",
) -> Result:
    """Top-down FDR on a tree (Lynch and Guo 2016).

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    structure : Tree or DAG
        P-values with labels join it by label; an array follows `structure.labels`. A node with no
        row is untested.
    alpha : float
        The error rate to control.
    dependence : str
        "positive" or "arbitrary"; or, when depths are independent of each other, "block_positive"
        or "block_arbitrary".
    unmatched : {"error", "drop"}
        What to do with rows that are not in the structure.

    Returns
    -------
    Result
        The discoveries, their guarantee, and `adjusted` values where one run serves every level.

    Examples
    --------
    >>> tree = st.Tree.from_edges([("all", "a"), ("all", "b"), ("a", "a1"), ("a", "a2")])
    >>> p = {"all": 0.001, "a": 0.002, "b": 0.7, "a1": 0.003, "a2": 0.6}
    >>> st.lynch_guo(p, tree).discoveries
    ['all', 'a', 'a1']
    """
    check_choice("dependence", dependence, _DEPENDENCE)
    family = GraphFamily(pvalues, structure, alpha, unmatched, forest=True)
    x, leaf, zero = _Counts(family.graph), family.graph.is_leaf, np.zeros(family.n)
    level = family.alpha * x.share
    if not dependence.startswith("block"):
        if dependence == "arbitrary":
            level /= 1 + _reciprocals(x.nodes + x.depth, x.nodes + x.down_to_depth)
        a, b, c = level * (x.nodes - 1) / x.nodes, level / x.nodes, zero
    else:
        family.warn_if_aggregated()
        a, c = zero, np.where(leaf, 0, level / (1 - level))
        b = np.where(leaf, level, c)
        if dependence == "block_arbitrary":
            first, stop = x.depth + 1.0, x.depth + x.at_depth + 0.0
            terms = _reciprocals(first, stop)
            terms[~leaf] = _inner_terms(first[~leaf], stop[~leaf], 1 / level[~leaf] - 2)
            b /= 1 + terms
    rejected = layered_step_up(family.graph, family.p, a, b, c)
    return family.result("lynch_guo", family.promise("FDR", _DEPENDENCE[dependence]), rejected)


def _inner_terms(first: Floats, stop: Floats, a: Floats) -> Floats:
    """The sum of (a + 1) / (u (u + a)) for u from `first` up to `stop`, by partial fractions."""
    tiny = np.abs(a) < 1e-5
    sums = (_reciprocals(first, stop) - _reciprocals(first + a, stop + a)) / np.where(tiny, 1, a)
    sums[tiny] = special.zeta(2, (first + a / 2)[tiny]) - special.zeta(2, (stop + a / 2)[tiny])
    return (a + 1) * sums


def _reshaped(reshape: str | bool) -> bool:
    check_choice("reshape", reshape, ("none", "by", False, True))
    return reshape in ("by", True)


def dagger(
    pvalues: PValues,
    structure: DAG,
    *,
    alpha: float = 0.1,
    reshape: str | bool = "none",
    unmatched: str = "error",
) -> Result:
    """Top-down FDR on a DAG (Ramdas, Chen, Wainwright and Jordan 2019).

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    structure : Tree or DAG
        P-values with labels join it by label; an array follows `structure.labels`. A node with no
        row is untested.
    alpha : float
        The error rate to control.
    reshape : {"none", "by"}
        "none" for independent or positively dependent p-values, or "by" for any dependence.
    unmatched : {"error", "drop"}
        What to do with rows that are not in the structure.

    Returns
    -------
    Result
        The discoveries, their guarantee, and `adjusted` values where one run serves every level.

    Examples
    --------
    >>> tree = st.Tree.from_edges([("all", "a"), ("all", "b"), ("a", "a1"), ("a", "a2")])
    >>> p = {"all": 0.001, "a": 0.002, "b": 0.7, "a1": 0.003, "a2": 0.6}
    >>> st.dagger(p, tree).discoveries
    ['all', 'a', 'a1']
    """
    family = GraphFamily(pvalues, structure, alpha, unmatched)
    x = _Counts(family.graph)
    slope, offset = family.alpha * x.share / x.nodes, x.nodes - 1
    if _reshaped(reshape):
        slope /= _reciprocals(x.nodes + x.depth - 1, x.nodes + x.down_to_depth)
        offset = 1.0 - x.depth
    rejected = layered_step_up(family.graph, family.p, slope * offset, slope, np.zeros(family.n))
    condition = ANY_DEPENDENCE if _reshaped(reshape) else POSITIVE
    return family.result("dagger", family.promise("FDR", condition), rejected)


def scr_dag(
    pvalues: PValues,
    structure: DAG,
    *,
    alpha: float = 0.1,
    lambda_factor: float = 2.0,
    unmatched: str = "error",
) -> Result:
    """Lynch's (2014) self-consistent procedure, as the STAR and DAGGER papers ran it.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    structure : Tree or DAG
        P-values with labels join it by label; an array follows `structure.labels`. A node with no
        row is untested.
    alpha : float
        The error rate to control.
    lambda_factor : float
        The procedure's lambda, as a multiple of alpha.
    unmatched : {"error", "drop"}
        What to do with rows that are not in the structure.

    Returns
    -------
    Result
        The discoveries, their guarantee, and `adjusted` values where one run serves every level.

    Notes
    -----
    Its FDR under independence is confirmed by simulation.

    Examples
    --------
    >>> tree = st.Tree.from_edges([("all", "a"), ("all", "b"), ("a", "a1"), ("a", "a2")])
    >>> p = {"all": 0.001, "a": 0.002, "b": 0.7, "a1": 0.003, "a2": 0.6}
    >>> st.scr_dag(p, tree).discoveries
    ['all', 'a', 'a1']
    """
    if not 0 < lambda_factor < np.inf:
        raise ValueError(f"lambda_factor must be positive; got {lambda_factor}")
    family = GraphFamily(pvalues, structure, alpha, unmatched)
    family.warn_if_aggregated()
    x, lam = _Counts(family.graph), lambda_factor * family.alpha
    scaled = SLACK * family.p * (1 + x.leaves * lam) / x.leaves
    needed = np.where(scaled <= lam, scaled * x.all_leaves / max(family.n, 1), np.inf)
    rejected = bh_adjusted(family.graph.max_above(needed)) <= alpha
    guarantee = family.promise("FDR", INDEPENDENT).amend(
        "This is confirmed by simulation; the proof was not available.", basis="approximate"
    )
    return family.result("scr_dag", guarantee, rejected)


def bh_dag(
    pvalues: PValues, structure: DAG, *, alpha: float = 0.1, unmatched: str = "error"
) -> Result:
    """BH on the largest p-value among each node and its ancestors (Lynch 2014).

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    structure : Tree or DAG
        P-values with labels join it by label; an array follows `structure.labels`. A node with no
        row is untested.
    alpha : float
        The error rate to control.
    unmatched : {"error", "drop"}
        What to do with rows that are not in the structure.

    Returns
    -------
    Result
        The discoveries, their guarantee, and `adjusted` values where one run serves every level.

    Notes
    -----
    It controls the FDR under independence or positive dependence.

    Examples
    --------
    >>> tree = st.Tree.from_edges([("all", "a"), ("all", "b"), ("a", "a1"), ("a", "a2")])
    >>> p = {"all": 0.001, "a": 0.002, "b": 0.7, "a1": 0.003, "a2": 0.6}
    >>> st.bh_dag(p, tree).discoveries
    ['all', 'a', 'a1']
    """
    family = GraphFamily(pvalues, structure, alpha, unmatched)
    adjusted = bh_adjusted(family.graph.max_above(family.p))
    return family.result("bh_dag", family.promise("FDR", POSITIVE), adjusted)


def focused_bh(
    pvalues: PValues,
    structure: DAG,
    *,
    alpha: float = 0.1,
    reshape: str | bool | None = None,
    unmatched: str = "error",
) -> Result:
    """FDR among the outermost significant nodes: those with no significant descendant.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    structure : Tree or DAG
        P-values with labels join it by label; an array follows `structure.labels`. A node with no
        row is untested.
    alpha : float
        The error rate to control.
    reshape : {"none", "by"}, optional
        By default "none" on a tree and "by" on other graphs, where the proof needs it.
    unmatched : {"error", "drop"}
        What to do with rows that are not in the structure.

    Returns
    -------
    Result
        The discoveries, their guarantee, and `adjusted` values where one run serves every level.

    Notes
    -----
    The nulls need not be nested (Katsevich, Sabatti and Bogomolov 2023).

    Examples
    --------
    >>> tree = st.Tree.from_edges([("all", "a"), ("all", "b"), ("a", "a1"), ("a", "a2")])
    >>> p = {"all": 0.001, "a": 0.002, "b": 0.7, "a1": 0.003, "a2": 0.6}
    >>> st.focused_bh(p, tree).discoveries
    ['a1']
    """
    family = GraphFamily(pvalues, structure, alpha, unmatched, needs="none")
    graph, p = family.graph, family.p
    reshaped = not graph.is_forest if reshape is None else _reshaped(reshape)
    below = np.full(family.n, np.inf)
    np.minimum.at(below, graph.tails, -graph.max_below(-p)[graph.heads])
    cutoffs, covered = np.sort(p), np.sort(np.maximum(p, below))
    outer = np.searchsorted(cutoffs, cutoffs, "right") - np.searchsorted(covered, cutoffs, "right")
    estimates = family.n * cutoffs / np.maximum(outer, 1) * (harmonic(family.n) if reshaped else 1)
    t = cutoffs[SLACK * estimates <= family.alpha].max(initial=-1)
    condition = ANY_DEPENDENCE if reshaped else POSITIVE
    guarantee = family.promise("Among the reported outermost nodes, FDR", condition)
    if not reshaped and not graph.is_forest:
        guarantee = guarantee.voided("on a DAG the proof needs reshape='by'")
    if hidden := np.count_nonzero((p <= t) & (below <= t)):
        more = counted(hidden, "more node has", "more nodes have")
        family.notes.append(f"{more} p <= {t:.3g} but a descendant does too.")
    return family.result("focused_bh", guarantee, (p <= t) & (t < below))
