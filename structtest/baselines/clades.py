"""Discoveries counted by clade."""

import numpy as np
import pandas as pd

from structtest.baselines.combine import gather
from structtest.baselines.family import graph_of
from structtest.core.naming import apart, node_names, richness
from structtest.core.result import Result
from structures import DAG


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
        The clades do not overlap, and those that stand out most from the rest come first.

    Notes
    -----
    The guarantee covers the tested nodes and says nothing of clades; `compare_sets` tests those.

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
    return clades.iloc[np.argsort(-merit[shown], kind="stable")]


def tested_at_leaves(result: Result) -> bool:
    """Whether the result is about features under a hierarchy, and not about its clades."""
    if not isinstance(result.structure, DAG):
        return False
    inner = ~result.structure.topology.is_leaf
    return bool(inner.any() and result.nodes()["pvalue"][inner].isna().all())
