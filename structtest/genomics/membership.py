"""Which features belong to each node of a hierarchy, as a sparse matrix."""

import numpy as np
import pandas as pd
from scipy import sparse

from structtest.core.hypotheses import join
from structtest.genomics.enrichment import Annotations, as_pairs, locate
from structures import DAG
from structures.arrays import Ints

_MOST_PAIRS = 100_000_000  # of a node and one of its descendants


def membership(
    p: pd.Series, structure: DAG | None, annotations: Annotations | None, unmatched: str
) -> tuple[DAG, sparse.csr_array, list[str]]:
    """The graph, a row per node with a column per entry of `p`, and notes."""
    features: Ints
    if annotations is not None:
        pairs = as_pairs(annotations)
        structure = DAG.from_edges([], pairs["term"].unique()) if structure is None else structure
        features, nodes, notes = locate(pairs, p.index, p.to_numpy(), structure)
    elif structure is None:
        raise ValueError("give a tree with the features at its tips, or annotations")
    else:
        rows, notes = join(p, structure, unmatched, "values").rows, []
        features, nodes = np.flatnonzero(rows >= 0), rows[rows >= 0]
        if lost := len(p) - len(features):
            notes.append(f"{lost:,} features are not in the structure, and are in no set.")
    graph, n = structure.topology, len(structure)
    if graph.depth.sum() > _MOST_PAIRS:
        raise ValueError(f"the graph is too deep: over {_MOST_PAIRS:,} pairs of nested nodes")
    # Each pass adds the descendants that are as many steps further down as all passes before it.
    step, below = _links(graph.tails, graph.heads, n, n), _links(np.arange(n), np.arange(n), n, n)
    while step.nnz:
        below, step = below + step @ below, step @ step
    members = below @ _links(nodes, features, n, len(p))
    return structure, members.astype(np.float32), notes


def _links(rows: Ints, columns: Ints, *shape: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape)
