"""Discoveries counted by clade."""

import numpy as np
import pandas as pd

from structtest.baselines.combine import gather
from structtest.baselines.family import graph_of
from structtest.core.result import Result
from structures import DAG


def summarize_clades(result: Result) -> pd.DataFrame:
    """The `tested` and `discovered` nodes at or below each inner node that has a discovery.

    Clades with many discoveries for their size come first. Of nested clades with the same
    discoveries, only the smallest is listed. This describes the result: the guarantee covers the
    tested nodes, and says nothing of the clades.
    """
    graph = graph_of(result.structure).topology
    status = result.nodes()["status"]
    tested, found = (np.asarray(x, float) for x in (status != "untested", status == "rejected"))
    if graph.is_forest:
        tested, found = graph.sum_below(tested), graph.sum_below(found)
    else:
        tested, found, _ = gather(graph, np.where(tested, 0.0, np.nan), found)
    repeats = (found[graph.tails] == found[graph.heads]) & ~graph.is_leaf[graph.heads]
    shown = ~graph.is_leaf & (found > 0) & (np.bincount(graph.tails, repeats, graph.n) == 0)
    clades = pd.DataFrame({"tested": tested, "discovered": found}, result.structure.labels)[shown]
    clades = clades.astype(int).assign(share=found[shown] / tested[shown]).rename_axis("clade")
    return clades.iloc[np.argsort(-(clades["discovered"] * clades["share"] ** 2), kind="stable")]


def tested_at_leaves(result: Result) -> bool:
    """Whether the result is about features under a hierarchy, and not about its clades."""
    if not isinstance(result.structure, DAG):
        return False
    inner = ~result.structure.topology.is_leaf
    return bool(inner.any() and result.nodes()["pvalue"][inner].isna().all())
