"""Where in a tree the discoveries among its tips gather. This is a summary, and no test."""

import numpy as np
import pandas as pd

from structtest.core.annotations import members_below
from structtest.core.naming import apart, node_names, richness
from structtest.genomics.model.ratios import RATIO_COLUMNS, ratios, with_quotable_ratios
from structtest.genomics.study import Study
from structures import DAG
from structures.arrays import Floats

_RICH = 1.5  # the log likelihood ratio from which discoveries gather in a clade
_TIE_BREAK = 1e-9  # for each level of depth: of two clades that are as rich, the lower is named


def by_node(table: pd.DataFrame, tree: DAG) -> pd.DataFrame:
    """Return the features' rows in the order of the tree's nodes, with the others untested."""
    if not table.index.isin(tree.labels).any():  # a tree's labels may be the numbers as text
        table = table.rename(index=str)
    return table.reindex(tree.labels).fillna({"status": "untested"})


def gatherings(study: Study, table: pd.DataFrame, tree: DAG) -> pd.DataFrame:
    """Return the clades in which discoveries of one direction stand out most from the rest.

    `table` has a row for each of the user's features. No two clades of one direction are nested.
    """
    topology = tree.topology
    n_features = len(study.rows)
    nodes = by_node(table.iloc[study.rows].assign(place=range(n_features)), tree)

    is_tested = np.asarray(nodes["status"] != "untested")
    features = nodes["place"][is_tested].astype(int)
    members = members_below(topology, np.flatnonzero(is_tested), features, n_features)
    sizes = np.diff(members.indptr)
    estimates = members @ np.nan_to_num(study.tests.estimate[:, 0]) / sizes.clip(1)

    found_as = nodes["direction"].where(nodes["status"] == "rejected")
    n_below = {
        direction: topology.sum_below(np.asarray(found_as == direction)).astype(int)
        for direction in ("up", "down")
    }

    every_clade = pd.DataFrame({"name": node_names(tree), "estimate": estimates})
    chosen = []
    for direction, n_found in n_below.items():
        overall_share = np.sum(found_as == direction) / is_tested.sum()
        merit = richness(n_found.astype(float), sizes.astype(float), overall_share)
        merit = merit + _TIE_BREAK * topology.depth

        mean_agrees = (estimates > 0) == (direction == "up")
        is_chosen = apart(topology, (n_found > 1) & (merit > _RICH) & mean_agrees, merit)

        rows = every_clade.assign(direction=direction, discovered=n_found, size=sizes, **n_below)
        best_first = np.argsort(-merit[is_chosen], kind="stable")
        chosen.append(rows[is_chosen].iloc[best_first])

    clades = pd.concat(chosen)
    if study.amounts is not None:
        clades = _with_ratios(study, clades, members[clades.index] @ study.amounts)
    return clades.reset_index(drop=True)


def _with_ratios(study: Study, clades: pd.DataFrame, summed_reads: Floats) -> pd.DataFrame:
    """Add the ratio of each clade's summed reads after its name, where it can be quoted."""
    of_first_contrast = ratios(summed_reads, study.design)[:, :, 0]
    for position, name in enumerate(RATIO_COLUMNS):
        clades.insert(1 + position, name, of_first_contrast[position])

    # The limits serve only to judge the ratio.
    return with_quotable_ratios(clades, study.design).drop(columns=["ratio_lower", "ratio_upper"])
