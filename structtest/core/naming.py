"""Which nodes of a graph to show a reader, and by what names."""

import re

import numpy as np
from numpy.typing import NDArray
from scipy import special

from structures import DAG
from structures.arrays import Bools, Floats
from structures.topology import Topology


def short_name(label: object) -> str:
    """Return a taxon's own name in place of its whole lineage.

    If the last rank is unnamed, as in "f__Bacillaceae;g__", the last named one goes before it.
    """
    ranks = [part.strip() for part in re.split("[;|]", str(label)) if part.strip()]
    named_ranks = [rank for rank in ranks if not rank.endswith("__")]
    name = named_ranks[-1] if named_ranks else str(label)
    if ranks and ranks[-1] != name:
        return f"{name} ({ranks[-1]})"
    return name


def node_names(graph: DAG) -> NDArray[np.object_]:
    """Return each node's name in the graph, or else the short form of its label."""
    names = [graph.names.get(label) or short_name(label) for label in graph.labels]
    return np.array(names, object)


def richness(found: Floats, tested: Floats, overall: float) -> Floats:
    """Return each group's binomial log likelihood ratio for a share of discoveries above `overall`.

    `found` and `tested` are counts by group. A group below the overall share gets 0.
    """
    expected = overall * tested
    ratio = special.rel_entr(found, expected)
    ratio += special.rel_entr(tested - found, (1 - overall) * tested)
    return np.where(found >= expected, ratio, 0)


def apart(graph: Topology, eligible: Bools, merit: Floats) -> Bools:
    """Choose eligible nodes greedily by merit, so that none is above or below another."""
    # Distinct positive ranks leave no ties, and leave 0 for the nodes that are not eligible.
    ranks = np.argsort(np.argsort(np.nan_to_num(merit), kind="stable")) + 1.0

    chosen = np.zeros(graph.n, bool)
    while eligible.any():
        # A node that outranks all its eligible relatives would be chosen before any of them.
        live_ranks = np.where(eligible, ranks, 0.0)
        best_relative = np.maximum(graph.max_above(live_ranks), graph.max_below(live_ranks))
        chosen |= eligible & (live_ranks >= best_relative)

        is_at_or_above = graph.with_ancestors(chosen)
        is_at_or_below = graph.max_above(chosen.astype(float)) > 0
        eligible = eligible & ~is_at_or_above & ~is_at_or_below
    return chosen
