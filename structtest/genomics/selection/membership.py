"""Which features belong to each node of a hierarchy, as a sparse matrix."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from structtest.core.annotations import Annotations, as_pairs, locate, members_below
from structtest.core.hypotheses import join
from structtest.core.naming import node_names
from structtest.core.wording import counted
from structtest.genomics.study import Study
from structures import DAG
from structures.arrays import Bools
from structures.taxonomy import Taxonomy
from structures.topology import Topology


class Membership(NamedTuple):
    """The sets to test."""

    graph: DAG
    members: sparse.csr_array  # a row per node, and a column per feature of the study
    tested: Bools
    taxa: Taxonomy | None
    clades: bool  # whether a set's reads add up to something
    notes: list[str]

    def by_contrast(self, study: Study) -> DAG:
        """With several contrasts, a copy of the graph for each."""
        graph, copies = self.graph.topology, np.arange(k := study.design.tests)
        if k == 1:
            return self.graph
        ends = ((x[:, None] * k + copies).ravel() for x in (graph.tails, graph.heads))
        labels = study.test_labels(self.graph.labels)
        pairs = zip(labels, node_names(self.graph).repeat(k), strict=True)
        copied, names = Topology(graph.n * k, *ends), {x: f"{name}: {x[1]}" for x, name in pairs}
        return type(self.graph)(copied, labels, self.graph.heredity, False, names=names)


def family_of(
    study: Study, graph: DAG | None, annotations: Annotations | None, columns: Any, unmatched: str
) -> Membership:
    """Annotations come first, then a taxonomy's named taxa, then a tree's clades."""
    labels, taxa, notes = study.labels[study.rows], None, list[str]()
    if annotations is not None:
        pairs = as_pairs(annotations, labels, notes, columns)
        graph = graph or DAG.from_edges([], pairs["term"].unique())
        features, nodes = locate(pairs, labels, graph, notes)
    else:
        if study.taxonomy is not None:
            unmatched = unmatched if graph is study.taxonomy.tree else "drop"
            graph = (taxa := study.taxonomy.with_remainders()).named_tree()
        if graph is None:
            raise ValueError("give a tree with the features at its tips, or annotations")
        rows = join(pd.Series(0.5, labels), graph, unmatched, "values").rows
        features, nodes = np.flatnonzero(rows >= 0), rows[rows >= 0]
        if lost := len(labels) - len(features):
            notes.append(f"In no set, as not in the structure: {counted(lost, 'feature')}.")
    sizes = np.diff((members := members_below(graph.topology, nodes, features, len(labels))).indptr)
    tested = taxa.distinct(sizes) if taxa else sizes > 0
    return Membership(graph, members, tested, taxa, annotations is None, notes)
