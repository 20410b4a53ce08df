"""P-values for the inner nodes of a graph, from those below them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import pandas as pd
from scipy import special

from structtest.baselines.family import NESTED, graph_of
from structtest.core.distribution import check_table
from structtest.core.doubts import Doubts, warn
from structtest.core.hypotheses import PValues, Unmatched, join
from structtest.core.wording import counted
from structures import DAG
from structures.arrays import Floats, Ints, check_choice, compiled
from structures.topology import Topology

Combination = Literal["simes", "bonferroni", "fisher", "stouffer"]
Smoothing = Literal[Combination, "conservative_stouffer"]

# What the p-values must be for each combination to be valid, as a guarantee prints it.
REQUIREMENTS = {
    "simes": "independent or positively dependent",
    "bonferroni": None,
    "fisher": "independent",
    "stouffer": "independent",
    "conservative_stouffer": "from normal statistics with no negative correlation",
}

# The floats next to 0 and 1. A p-value of 1 has an infinite z, and would silence every signal.
_LEAST_PVALUE = 5e-324
_GREATEST_PVALUE = 1 - 1e-16


def aggregate(
    pvalues: PValues, structure: DAG, how: Combination = "simes", *, unmatched: Unmatched = "error"
) -> pd.Series:
    """Give each node a p-value for the null that no leaf under it has a signal.

    A leaf counts once, however many paths lead to it.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per leaf, joined by label; an array follows `structure.labels`. A p-value at a node
        with tested descendants is replaced, with a warning.
    structure : Tree or DAG
        The hierarchy of the hypotheses. It may have several roots.
    how : {"simes", "bonferroni", "fisher", "stouffer"}
        How the leaves' p-values are combined.
    unmatched : {"error", "drop"}
        What to do with rows that are not in the structure.

    Returns
    -------
    Series
        A p-value per node; NaN where no leaf is tested. A procedure that is given this Series adds
        its assumption to the guarantee.

    See Also
    --------
    run : Aggregates and tests in one call.
    smooth : Combines p-values that the inner nodes have of their own.
    treebh : Combines and tests one depth at a time.

    Notes
    -----
    "bonferroni" allows any dependence between the leaves, "simes" positive dependence, and "fisher"
    and "stouffer" none. The results depend on each other, so they suit `dagger` with reshaping and
    the FWER methods, and not the masking engines.

    References
    ----------
    Simes (1986). An improved Bonferroni procedure for multiple tests of significance. Biometrika
    73.

    Examples
    --------
    >>> tree = st.Tree.from_edges([("all", "a"), ("all", "b"), ("a", "a1"), ("a", "a2")])
    >>> p = {"a1": 0.001, "a2": 0.6, "b": 0.7}
    >>> float(st.aggregate(p, tree)["a"])
    0.002
    """
    check_choice("how", how, get_args(Combination))
    structure = graph_of(structure)
    graph = structure.topology
    hypotheses = join(pvalues, structure, unmatched)

    # Warn now, as what is wrong with the table cannot be seen once it is combined.
    if hypotheses.origin.is_guarded:
        check_table(hypotheses.ascending, Doubts())

    has_tested_descendant = graph.branches_to(hypotheses.tested) > 0
    n_replaced = np.count_nonzero(has_tested_descendant & hypotheses.tested)
    if n_replaced and hypotheses.origin.is_guarded:
        nodes = counted(n_replaced, "inner node")
        warn(f"The p-values given for {nodes} are replaced by aggregated ones.")

    at_leaves = np.where(has_tested_descendant, np.nan, hypotheses.p)
    combined = combine_below(graph, at_leaves, how)

    series = _as_series(combined, structure, _assumptions(how, "the leaves' p-values"))
    series.attrs["aggregated"] = True
    return series


def smooth(
    pvalues: PValues, structure: DAG, how: Smoothing = "fisher", *, unmatched: Unmatched = "error"
) -> pd.Series:
    """Combine each node's p-value with those of its descendants, so that it borrows their evidence.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per node, each from data of its own. They are joined by label, and an array follows
        `structure.labels`.
    structure : Tree or DAG
        The hierarchy of the hypotheses. It may have several roots.
    how : {"fisher", "stouffer", "conservative_stouffer", "simes", "bonferroni"}
        How the p-values are combined.
    unmatched : {"error", "drop"}
        What to do with rows that are not in the structure.

    Returns
    -------
    Series
        A p-value per node; NaN where the node had none. A procedure that is given this Series adds
        its assumptions to the guarantee.

    See Also
    --------
    dagger, dag_fwer : Test the smoothed p-values.
    aggregate : For p-values at the leaves alone.

    Notes
    -----
    Every descendant of a true null must be a true null. "fisher" and "stouffer" need independent
    null p-values, and "conservative_stouffer" normal statistics with no negative correlation.
    "simes" allows positive dependence, and "bonferroni" any.

    References
    ----------
    Loper, Lei, Fithian and Tansey (2022). Smoothed nested testing on directed acyclic graphs.
    Biometrika 109.

    Examples
    --------
    >>> tree = st.Tree.from_edges([("all", "a"), ("all", "b"), ("a", "a1"), ("a", "a2")])
    >>> p = {"all": 0.001, "a": 0.002, "b": 0.7, "a1": 0.003, "a2": 0.6}
    >>> bool(st.smooth(p, tree)["all"] < p["all"])
    True
    """
    check_choice("how", how, get_args(Smoothing))
    structure = graph_of(structure)
    hypotheses = join(pvalues, structure, unmatched)

    combined = combine_below(structure.topology, hypotheses.p, how)
    smoothed = np.where(hypotheses.tested, combined, np.nan)

    assumptions = [*_assumptions(how, "the smoothed p-values' inputs"), NESTED]
    return _as_series(smoothed, structure, assumptions)


def _assumptions(how: Smoothing, inputs: str) -> list[str]:
    """Return what a combination assumes, if anything, of the p-values described by `inputs`."""
    requirement = REQUIREMENTS[how]
    return [] if requirement is None else [f"{inputs} are {requirement}"]


def _as_series(pvalues: Floats, structure: DAG, assumptions: Sequence[str]) -> pd.Series:
    """Return labelled p-values that carry their assumptions into any guarantee made of them."""
    series = pd.Series(pvalues, structure.labels, name="pvalue")
    series.attrs["assumptions"] = list(assumptions)
    return series


def combine_below(graph: Topology, pvalues: Floats, how: Smoothing) -> Floats:
    """Return for each node a combination of the p-values at or below it, or NaN if all are NaN."""
    is_tested = ~np.isnan(pvalues)
    smallest = -graph.max_below(np.where(is_tested, -pvalues, -np.inf))

    # Fisher's method sums logarithms, and Stouffer's sums normal scores.
    inside = np.where(is_tested, np.clip(pvalues, _LEAST_PVALUE, _GREATEST_PVALUE), 0.5)
    transformed = np.log(inside) if how == "fisher" else special.ndtri(inside)
    terms = np.where(is_tested, transformed, 0.0)

    if graph.is_forest and how != "simes":
        # One pass suffices, as no node is reached by two paths and no ranks are needed.
        count = graph.sum_below(is_tested.astype(float))
        total = graph.sum_below(terms)
    else:
        gathered = gather(graph, pvalues, terms)
        count = gathered.count
        total = gathered.total

    n_combined = np.maximum(count, 1)
    if how == "simes":
        combined = n_combined * gathered.least_per_rank
    elif how == "bonferroni":
        combined = n_combined * smallest
    elif how == "fisher":
        # For k p-values, the tail of a chi-square with 2k degrees of freedom at -2 total.
        combined = special.gammaincc(n_combined, -total)
    elif how == "stouffer":
        combined = special.ndtr(total / np.sqrt(n_combined))
    else:
        # The mean of standard normals has a variance of at most 1, whatever their correlation.
        combined = np.where(total <= 0, special.ndtr(total / n_combined), 1)

    # A lone p-value, and one of 0, come through exactly, untouched by the clipping above.
    is_alone = (count == 1) & (how != "conservative_stouffer")
    combined = np.where(is_alone | (smallest == 0), smallest, np.minimum(combined, 1))
    return np.where(count > 0, combined, np.nan)


@dataclass(frozen=True)
class Gathered:
    """For each node, summaries of the tested nodes at or below it, each of which counts once."""

    count: Floats
    total: Floats  # of their terms
    least_per_rank: Floats  # the least p_(j) / j, which times the count is Simes' p-value


def gather(graph: Topology, pvalues: Floats, terms: Floats) -> Gathered:
    """Summarise the nodes at or below each node, leaving out those whose p-value is NaN."""
    n_tested = np.count_nonzero(~np.isnan(pvalues))
    sources = np.argsort(pvalues)[:n_tested]  # NaN sorts last
    count, total, least_per_rank = _gather(
        graph.parent_start, graph.parents, sources, pvalues.copy(), terms
    )
    return Gathered(count=count, total=total, least_per_rank=least_per_rank)


@compiled
def _gather(
    parent_start: Ints, parents: Ints, sources: Ints, pvalues: Floats, terms: Floats
) -> tuple[Floats, Floats, Floats]:
    """Carry each source to all its ancestors, and return the fields of `Gathered`.

    The sources come in order of p-value, so a node's count so far is the source's rank there.
    """
    n = len(pvalues)
    count = np.zeros(n)
    total = np.zeros(n)
    least_per_rank = np.ones(n)

    last_visitor = np.full(n, -1)  # so that a source which has two paths to a node counts once
    stack = np.empty(n, np.intp)

    for source in sources:
        stack[0] = source
        height = 1
        while height:
            height -= 1
            node = stack[height]
            count[node] += 1
            total[node] += terms[source]
            least_per_rank[node] = min(least_per_rank[node], pvalues[source] / count[node])

            for edge in range(parent_start[node], parent_start[node + 1]):
                parent = parents[edge]
                if last_visitor[parent] != source:
                    last_visitor[parent] = source
                    stack[height] = parent
                    height += 1
    return count, total, least_per_rank
