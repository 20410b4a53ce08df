"""Which nodes of a graph to show a reader, and by what names."""

import re

import numpy as np
from numpy.typing import NDArray
from scipy import special

from structures import DAG
from structures.arrays import Bools, Floats
from structures.topology import Topology


def short_name(label: object) -> str:
    """A taxon's own name in place of its whole lineage."""
    ranks = [x.strip() for x in re.split("[;|]", str(label)) if x.strip()]
    named = [x for x in ranks if not x.endswith("__")] or [str(label)]
    return named[-1] + (f" ({ranks[-1]})" if ranks and ranks[-1] != named[-1] else "")


def node_names(graph: DAG) -> NDArray[np.object_]:
    return np.array([graph.names.get(x) or short_name(x) for x in graph.labels], object)


def richness(found: Floats, tested: Floats, overall: float) -> Floats:
    """The log likelihood ratio for a share of discoveries above the overall one."""
    ratio = special.rel_entr(found, overall * tested)
    ratio += special.rel_entr(tested - found, (1 - overall) * tested)
    return np.where(found >= overall * tested, ratio, 0)


def apart(graph: Topology, eligible: Bools, merit: Floats) -> Bools:
    """The best eligible node, then the best that is neither above nor below a chosen one, etc."""
    rank = np.argsort(np.argsort(np.nan_to_num(merit), kind="stable")) + 1.0
    chosen = np.zeros(graph.n, bool)
    while eligible.any():
        own = rank * eligible
        chosen |= eligible & (own >= np.maximum(graph.max_above(own), graph.max_below(own)))
        eligible = eligible & ~graph.with_ancestors(chosen) & (graph.max_above(1.0 * chosen) == 0)
    return chosen
