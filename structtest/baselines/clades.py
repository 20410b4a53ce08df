"""Discoveries counted by clade."""

import numpy as np
import pandas as pd

from structtest.baselines.combine import gather
from structtest.baselines.family import graph_of
from structtest.core.bounds import SimesBounds, least_below, own_pvalues, why_no_bound
from structtest.core.naming import apart, node_names, richness
from structtest.core.result import Result
from structures import DAG, offer
from structures.arrays import Bools, Floats, Ints
from structures.topology import Topology

_DEPTH_BONUS = 1e-9  # of two nested clades with the same counts, the inner one is shown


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

    See Also
    --------
    compare_sets, treebh : Test the clades themselves.
    at_least : Bounds the true signals in any set.

    Notes
    -----
    The guarantee covers the tested nodes and says nothing of clades; `compare_sets` tests those.
    The column `at_least` is by closed testing with Simes's test, which needs independent or
    positively dependent p-values (see `at_least`). It counts the p-values that you gave, discovered
    or not, and none that was aggregated. It is missing if they are in serious doubt.

    References
    ----------
    Goeman and Solari (2011). Multiple testing for exploratory research. Statistical Science 26.

    Goeman, Meijer, Krebs and Solari (2019). Simultaneous control of all false discovery proportions
    in large-scale multiple hypothesis testing. Biometrika 106.

    Examples
    --------
    >>> tree = st.Tree.from_newick("((a,b)left,(c,d)right)root;")
    >>> result = st.run({"a": 1e-5, "b": 1e-4, "c": 0.5, "d": 0.9}, tree, method="bh_dag")
    >>> st.summarize_clades(result)["discovered"].to_dict()
    {'left': 2}
    """
    structure = graph_of(result.structure)
    graph = structure.topology

    status = result.nodes()["status"]
    is_tested = np.asarray(status != "untested")
    is_discovery = np.asarray(status == "rejected")
    overall_share = is_discovery.sum() / max(is_tested.sum(), 1)
    n_tested, n_discovered = _counts_below(graph, is_tested, is_discovery)

    # Choose clades that do not overlap, from those at least as rich as the whole.
    merit = richness(n_discovered, n_tested, overall_share) + _DEPTH_BONUS * graph.depth
    is_rich = (n_discovered > 0) & (n_discovered >= overall_share * n_tested)
    is_shown = apart(graph, ~graph.is_leaf & is_rich, merit)

    named = structure if taxonomy is None else structure.named_from(taxonomy)
    columns = {
        "tested": n_tested.astype(int),
        "discovered": n_discovered.astype(int),
        "share": n_discovered / n_tested.clip(1),
        "name": node_names(named),
    }
    clades = pd.DataFrame(columns, structure.labels).rename_axis("clade")[is_shown]

    pvalues = own_pvalues(result)
    members, clade_of_member = _members(graph, np.flatnonzero(is_shown))
    at_least = SimesBounds.of(pvalues).in_groups(members, clade_of_member, len(clades))
    clades["at_least"] = pd.NA if why_no_bound(result) else at_least

    # The last key leads: by merit, then by the bound, then by the least p-value.
    least_pvalue = least_below(graph, pvalues)[is_shown]
    return clades.iloc[np.lexsort([least_pvalue, -at_least, -merit[is_shown]])]


def _counts_below(graph: Topology, is_tested: Bools, is_discovery: Bools) -> tuple[Floats, Floats]:
    """Return the number of tested nodes at or below each node, and the number of discoveries."""
    if graph.is_forest:
        return graph.sum_below(is_tested.astype(float)), graph.sum_below(is_discovery.astype(float))

    # In a DAG a node can be reached by several paths, and must count once. Only whether a p-value
    # is NaN matters here.
    below = gather(graph, np.where(is_tested, 0.0, np.nan), is_discovery.astype(float))
    return below.count, below.total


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

    ones = np.ones(len(graph.heads))
    links = sparse.csr_matrix((ones, (graph.tails, graph.heads)), shape=(graph.n, graph.n))
    below = [breadth_first_order(links, clade, return_predecessors=False) for clade in clades]
    sizes = [len(nodes) for nodes in below]
    return np.concatenate(below), np.repeat(np.arange(len(clades)), sizes)


def tested_at_leaves(result: Result) -> bool:
    """Return whether a result is about features under a hierarchy, and not about its clades."""
    hierarchy = offer(result.structure).hierarchy
    if hierarchy is None:
        return False

    is_inner = ~hierarchy.topology.is_leaf
    return bool(is_inner.any() and result.nodes()["pvalue"][is_inner].isna().all())
