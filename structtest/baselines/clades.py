"""Discoveries counted by clade."""

import numpy as np
import pandas as pd

from structtest.baselines.combine import gather
from structtest.baselines.family import graph_of
from structtest.core.bounds import SimesBounds, least_below, own_pvalues, why_no_bound
from structtest.core.naming import apart, node_names, richness
from structtest.core.result import Result
from structures import DAG, offer
from structures.arrays import Ints
from structures.topology import Topology


def summarize_clades(result: Result, taxonomy: DAG | None = None) -> pd.DataFrame:
    """Describe where in a tree the discoveries gather.

    Parameters
    ----------
    result : Result
        Of any procedure on a tree or DAG.
    taxonomy : Tree, optional
        With the same features at its tips. It names the clades of a phylogeny.

    Returns
    -------
    DataFrame
        The `tested` and `discovered` nodes at or below each clade, their `share`, and its `name`.
        With 90% confidence for all clades at once, each holds `at_least` so many true signals.
        The clades do not overlap, and those that stand out most from the rest come first.

    Notes
    -----
    The guarantee covers the tested nodes and says nothing of clades; `compare_sets` tests those.
    The column `at_least` is by closed testing with Simes's test, which needs independent or
    positively dependent p-values (see `at_least`). It counts the p-values that you gave, discovered
    or not, and none that was aggregated. It is missing if they are in serious doubt.

    Examples
    --------
    >>> tree = st.Tree.from_newick("((a,b)left,(c,d)right)root;")
    >>> result = st.run({"a": 1e-5, "b": 1e-4, "c": 0.5, "d": 0.9}, tree, method="bh_dag")
    >>> st.summarize_clades(result)["discovered"].to_dict()
    {'left': 2}
    """
    structure = graph_of(result.structure)
    graph, status = structure.topology, result.nodes()["status"]
    tested, found = (np.asarray(x, float) for x in (status != "untested", status == "rejected"))
    overall = found.sum() / max(tested.sum(), 1)
    if graph.is_forest:
        tested, found = graph.sum_below(tested), graph.sum_below(found)
    else:
        tested, found, _ = gather(graph, np.where(tested, 0.0, np.nan), found)
    merit = richness(found, tested, overall) + 1e-9 * graph.depth
    shown = apart(graph, ~graph.is_leaf & (found > 0) & (found >= overall * tested), merit)
    names = node_names(structure if taxonomy is None else structure.named_from(taxonomy))
    counts = {"tested": tested.astype(int), "discovered": found.astype(int)}
    columns = counts | {"share": found / tested.clip(1), "name": names}
    clades = pd.DataFrame(columns, structure.labels).rename_axis("clade")[shown]

    p = own_pvalues(result)
    bounds = SimesBounds.of(p)
    at_least = bounds.in_groups(*_members(graph, np.flatnonzero(shown)), len(clades))
    clades["at_least"] = pd.NA if why_no_bound(result) else at_least
    return clades.iloc[np.lexsort([least_below(graph, p)[shown], -at_least, -merit[shown]])]


def _members(graph: Topology, clades: Ints) -> tuple[Ints, Ints]:
    """Return the nodes at or below each of some clades, and the position of the clade of each."""
    if graph.is_forest or not len(clades):  # no clade is below another, so a node has at most one
        positions = np.full(graph.n, -1.0)
        positions[clades] = np.arange(len(clades))
        clade_of = graph.max_above(positions).astype(np.intp)
        members = np.flatnonzero(clade_of >= 0)
        return members, clade_of[members]

    from scipy import sparse
    from scipy.sparse.csgraph import breadth_first_order

    edges = np.ones(len(graph.heads)), (graph.tails, graph.heads)
    links = sparse.csr_matrix(edges, shape=(graph.n, graph.n))
    below = [breadth_first_order(links, clade, return_predecessors=False) for clade in clades]
    sizes = [len(nodes) for nodes in below]
    return np.concatenate(below), np.repeat(np.arange(len(clades)), sizes)


def tested_at_leaves(result: Result) -> bool:
    """Whether the result is about features under a hierarchy, and not about its clades."""
    if (hierarchy := offer(result.structure).hierarchy) is None:
        return False
    inner = ~hierarchy.topology.is_leaf
    return bool(inner.any() and result.nodes()["pvalue"][inner].isna().all())
