"""Discoveries counted by clade."""

import numpy as np
import pandas as pd

from structtest.baselines.combine import gather
from structtest.baselines.family import graph_of
from structtest.result import REJECTED, UNTESTED, Result


def summarize_clades(result: Result) -> pd.DataFrame:
    """The `tested` and `discovered` nodes at or below each inner node that has a discovery.

    Clades with many discoveries for their size come first. Of nested clades with the same
    discoveries, only the smallest is listed. This describes the result: the guarantee covers the
    tested nodes, and says nothing of the clades.
    """
    graph = graph_of(result.structure).topology
    tested, found = 1.0 * (result._status != UNTESTED), 1.0 * (result._status == REJECTED)
    if graph.is_forest:
        tested, found = graph.sum_below(tested), graph.sum_below(found)
    else:
        tested, found, _ = gather(graph, np.where(tested, 0.0, np.nan), found)
    repeats = (found[graph.tails] == found[graph.heads]) & ~graph.is_leaf[graph.heads]
    shown = ~graph.is_leaf & (found > 0) & (np.bincount(graph.tails, repeats, graph.n) == 0)
    clades = pd.DataFrame({"tested": tested, "discovered": found}, result.structure.labels)[shown]
    clades = clades.astype(int).assign(share=found[shown] / tested[shown]).rename_axis("clade")
    return clades.iloc[np.argsort(-(clades["discovered"] * clades["share"] ** 2), kind="stable")]
