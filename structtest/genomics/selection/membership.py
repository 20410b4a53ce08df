"""Which features belong to each node of a hierarchy, as a sparse matrix."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from structtest.core.annotations import Annotations, as_pairs, locate, members_below
from structtest.core.hypotheses import Unmatched, join
from structtest.core.naming import node_names
from structtest.core.wording import counted
from structtest.genomics.study import Study
from structures import DAG
from structures.arrays import Bools, Ints
from structures.taxonomy import Taxonomy
from structures.topology import Topology


class Membership(NamedTuple):
    """A family of sets, which are the nodes of a graph."""

    graph: DAG
    members: sparse.csr_array  # a row per node, and a column per feature of the study
    is_testable: Bools  # by node: whether it has members, and is no repeat of a lower taxon
    taxonomy: Taxonomy | None  # if the nodes are its taxa
    are_clades: bool  # whether a set's reads add up to something
    notes: list[str]

    @property
    def sizes(self) -> Ints:
        """The number of members of each node."""
        return np.asarray(np.diff(self.members.indptr))

    def graph_of_tests(self, study: Study) -> DAG:
        """Return a graph with a node for each test: a copy of the graph for each contrast."""
        n_copies = study.design.tests
        if n_copies == 1:
            return self.graph

        def in_each_copy(nodes: Ints) -> Ints:
            return (nodes[:, None] * n_copies + np.arange(n_copies)).ravel()

        original = self.graph.topology
        topology = Topology(
            original.n * n_copies, in_each_copy(original.tails), in_each_copy(original.heads)
        )

        labels = study.test_labels(self.graph.labels)
        set_names = node_names(self.graph).repeat(n_copies)
        names: dict[Hashable, str] = {
            (node, contrast): f"{name}: {contrast}"
            for (node, contrast), name in zip(labels, set_names, strict=True)
        }
        return type(self.graph)(topology, labels, self.graph.heredity, False, names=names)


def family_of(
    study: Study,
    graph: DAG | None,
    annotations: Annotations | None,
    annotation_columns: Sequence[str],
    unmatched: Unmatched,
) -> Membership:
    """Return the sets: annotated terms, or else a taxonomy's taxa, or else a tree's clades."""
    if annotations is not None:
        return _terms(study, graph, annotations, annotation_columns)

    if study.taxonomy is not None:
        if graph is not study.taxonomy.tree:  # `unmatched` is about the structure that was given
            unmatched = "drop"
        taxonomy = study.taxonomy.with_remainders()
        return _clades(study, taxonomy.named_tree(), taxonomy, unmatched)

    if graph is None:
        raise ValueError("give a tree with the features at its tips, or annotations")
    return _clades(study, graph, None, unmatched)


def _terms(
    study: Study, ontology: DAG | None, annotations: Annotations, columns: Sequence[str]
) -> Membership:
    """Return the terms, each with the features that are annotated to it or to one below it."""
    labels = study.labels[study.rows]
    notes: list[str] = []

    pairs = as_pairs(annotations, labels, notes, columns)
    graph = ontology or DAG.from_edges([], pairs["term"].unique())
    features, nodes = locate(pairs, labels, graph, notes)
    members = members_below(graph.topology, nodes, features, len(labels))

    return Membership(
        graph=graph,
        members=members,
        is_testable=np.diff(members.indptr) > 0,
        taxonomy=None,
        are_clades=False,
        notes=notes,
    )


def _clades(study: Study, tree: DAG, taxonomy: Taxonomy | None, unmatched: Unmatched) -> Membership:
    """Return the clades of a tree that has the features at its tips."""
    labels = study.labels[study.rows]

    # Features are matched to nodes as p-values are, so each is given a placeholder.
    nodes = join(pd.Series(0.5, labels), tree, unmatched, "values").rows
    features = np.flatnonzero(nodes >= 0)
    members = members_below(tree.topology, nodes[features], features, len(labels))
    sizes = np.diff(members.indptr)

    notes = []
    if n_unplaced := len(labels) - len(features):
        notes.append(f"In no set, as not in the structure: {counted(n_unplaced, 'feature')}.")

    return Membership(
        graph=tree,
        members=members,
        is_testable=taxonomy.distinct(sizes) if taxonomy else sizes > 0,
        taxonomy=taxonomy,
        are_clades=True,
        notes=notes,
    )
