"""P-values for the inner nodes of a graph, from those below them."""

import numpy as np
import pandas as pd
from scipy import special

from structtest.baselines.family import NESTED, graph_of
from structtest.core.distribution import check_table
from structtest.core.doubts import Doubts, warn
from structtest.core.hypotheses import PValues, join
from structtest.core.wording import counted
from structures import DAG
from structures.arrays import Floats, Ints, check_choice, compiled
from structures.topology import Topology

COMBINATIONS = ("simes", "bonferroni", "fisher", "stouffer")
NEEDS = {
    "simes": "independent or positively dependent",
    "bonferroni": None,
    "fisher": "independent",
    "stouffer": "independent",
    "conservative_stouffer": "from normal statistics with no negative correlation",
}


def aggregate(
    pvalues: PValues, structure: DAG, how: str = "simes", *, unmatched: str = "error"
) -> pd.Series:
    """For each node, test that no leaf under it has a signal; a leaf counts once.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    structure : Tree or DAG
        P-values with labels join it by label; an array follows `structure.labels`. A node with no
        row is untested.
    how : str
        "bonferroni" allows any dependence between leaves, "simes" positive dependence, and "fisher"
        and "stouffer" none.
    unmatched : {"error", "drop"}
        What to do with rows that are not in the structure.

    Returns
    -------
    Series
        A p-value per node; NaN where no leaf is tested.

    Notes
    -----
    The results depend on each other, so they suit `dagger` with reshaping and the FWER methods, and
    not the masking engines.

    Examples
    --------
    >>> tree = st.Tree.from_edges([("all", "a"), ("all", "b"), ("a", "a1"), ("a", "a2")])
    >>> p = {"a1": 0.001, "a2": 0.6, "b": 0.7}
    >>> float(st.aggregate(p, tree)["a"])
    0.002
    """
    check_choice("how", how, COMBINATIONS)
    structure = graph_of(structure)
    graph, data = structure.topology, join(pvalues, structure, unmatched)
    if data.origin.is_guarded:
        check_table(data.ascending, Doubts())
    inner = graph.branches_to(data.tested) > 0
    replaced = np.count_nonzero(inner & data.tested)
    if replaced and data.origin.is_guarded:
        nodes = counted(replaced, "inner node")
        warn(f"The p-values given for {nodes} are replaced by aggregated ones.")
    combined = combine_below(graph, np.where(inner, np.nan, data.p), how)
    series = _with_assumption(combined, structure, how, "the leaves' p-values")
    series.attrs["aggregated"] = True
    return series


def smooth(
    pvalues: PValues, structure: DAG, how: str = "fisher", *, unmatched: str = "error"
) -> pd.Series:
    """Combine each p-value with its descendants' (Loper, Lei, Fithian and Tansey 2022).

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    structure : Tree or DAG
        P-values with labels join it by label; an array follows `structure.labels`. A node with no
        row is untested.
    how : str
        "fisher" and "stouffer" need independent null p-values, and "conservative_stouffer" normal
        statistics with no negative correlation.
    unmatched : {"error", "drop"}
        What to do with rows that are not in the structure.

    Returns
    -------
    Series
        A p-value per node.

    Notes
    -----
    Every descendant of a true null must be a true null. Follow it with `dagger` or `dag_fwer`.

    Examples
    --------
    >>> tree = st.Tree.from_edges([("all", "a"), ("all", "b"), ("a", "a1"), ("a", "a2")])
    >>> p = {"all": 0.001, "a": 0.002, "b": 0.7, "a1": 0.003, "a2": 0.6}
    >>> bool(st.smooth(p, tree)["all"] < p["all"])
    True
    """
    check_choice("how", how, (*COMBINATIONS, "conservative_stouffer"))
    structure = graph_of(structure)
    graph, data = structure.topology, join(pvalues, structure, unmatched)
    combined = np.where(data.tested, combine_below(graph, data.p, how), np.nan)
    return _with_assumption(combined, structure, how, "the smoothed p-values' inputs", NESTED)


def _with_assumption(p: Floats, structure: DAG, how: str, inputs: str, *others: str) -> pd.Series:
    """The assumption travels with the p-values, into the guarantee of whatever tests them."""
    series = pd.Series(p, structure.labels, name="pvalue")
    own = [] if NEEDS[how] is None else [f"{inputs} are {NEEDS[how]}"]
    series.attrs["assumptions"] = [*own, *others]
    return series


def combine_below(graph: Topology, p: Floats, how: str) -> Floats:
    """Combine the p-values that are not NaN among each node and its descendants."""
    known = ~np.isnan(p)
    smallest = -graph.max_below(np.where(known, -p, -np.inf))
    # A p-value of 1 would have an infinite z and silence every signal beside it.
    inside = np.where(known, np.clip(p, 5e-324, 1 - 1e-16), 0.5)
    terms = known * (np.log(inside) if how == "fisher" else special.ndtri(inside))
    if graph.is_forest and how != "simes":
        count, total = graph.sum_below(known.astype(float)), graph.sum_below(terms)
    else:
        count, total, least = gather(graph, p, terms)
    k = np.maximum(count, 1)
    if how in ("simes", "bonferroni"):
        combined = k * (least if how == "simes" else smallest)
    elif how == "fisher":
        combined = special.gammaincc(k, -total)
    elif how == "stouffer":
        combined = special.ndtr(total / np.sqrt(k))
    else:
        combined = np.where(total <= 0, special.ndtr(total / k), 1)
    alone = (count == 1) & (how != "conservative_stouffer")
    combined = np.where(alone | (smallest == 0), smallest, np.minimum(combined, 1))
    return np.where(count > 0, combined, np.nan)


def gather(graph: Topology, p: Floats, terms: Floats) -> tuple[Floats, Floats, Floats]:
    """Over the tested nodes at or below each node: their count, total term and least p / rank."""
    sources = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    return _gather(graph.parent_start, graph.parents, sources, p.copy(), terms)


@compiled
def _gather(
    start: Ints, parents: Ints, sources: Ints, p: Floats, terms: Floats
) -> tuple[Floats, Floats, Floats]:
    count, total, least = np.zeros(len(p)), np.zeros(len(p)), np.ones(len(p))
    visitor, stack = np.full(len(p), -1), np.empty(len(p), np.intp)
    for source in sources:
        stack[0], height = source, 1
        while height:
            height -= 1
            node = stack[height]
            count[node] += 1
            total[node] += terms[source]
            least[node] = min(least[node], p[source] / count[node])
            for edge in range(start[node], start[node + 1]):
                if visitor[parents[edge]] != source:
                    visitor[parents[edge]], stack[height] = source, parents[edge]
                    height += 1
    return count, total, least
