"""A taxonomy as its reader knows it: names without prefixes, at named ranks."""

import re
from collections import Counter
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from structures.arrays import Bools, Ints, examples
from structures.graphs import DAG, Tree, rebuilt
from structures.readers.lineages import GROUP_MARK

_USUAL_RANKS = ("kingdom", "phylum", "class", "order", "family", "genus", "species", "strain")
_RANK_BY_LETTER = {"d": "domain", "t": "strain", **{rank[0]: rank for rank in _USUAL_RANKS[:-1]}}
# As in "g__Blautia", "D_5__Blautia" and "genus=Blautia".
_PREFIX = re.compile(r"(?P<letter>[a-z])__|D_\d+__|(?P<rank>[^=]+)=")
_UNNAMED = re.compile("|NA|nan|other|unassigned|unclassified|unknown|uncultured.*", re.IGNORECASE)


class _Taxon(NamedTuple):
    """A taxon at a chosen rank, which the tree may have no node for."""

    above: int  # the nearest named node at a higher rank, or -1
    name: str


class Taxonomy:
    """A tree with features at its tips, and for each node its taxon's name and rank.

    Attributes
    ----------
    tree : DAG
        Its taxa are labelled by their whole lineages.
    names : array of str
        Each node's short name, such as "Blautia" or "unclassified Clostridia". A feature has its
        label.
    ranks : array of str
        Each node's rank in lower case, and "" for a feature.
    named : array of bool
        Whether a node is a taxon with a name of its own.
    """

    def __init__(self, tree: DAG) -> None:
        self.tree = tree
        labels = [str(label) for label in tree.labels]
        self.names = np.array(labels, object)
        self.ranks = np.full(len(tree), "", object)
        self.named = np.zeros(len(tree), bool)

        graph = tree.topology
        parents = graph.parent.tolist()
        rank_by_depth = [rank.lower() for rank in tree.ranks] or list(_USUAL_RANKS)
        for node in graph.order.tolist():
            parent = parents[node]
            if parent >= 0 and _extends(labels[node], labels[parent]):
                last_part = labels[node][len(labels[parent]) :].lstrip(";| ")
            elif graph.is_leaf[node]:
                continue  # a feature, and not a taxon as well
            else:
                last_part = labels[node]

            depth = graph.depth[node]
            rank = rank_by_depth[depth] if depth < len(rank_by_depth) else f"rank {depth + 1}"
            self._describe(node, parent, last_part, rank)

    def _describe(self, node: int, parent: int, name: str, rank: str) -> None:
        """Record a taxon, from the last part of its lineage. A prefix there overrules `rank`."""
        prefix = _PREFIX.match(name)
        if prefix:
            name = name[prefix.end() :]
            rank = prefix["rank"] or _RANK_BY_LETTER.get(prefix["letter"], rank)
        name = name.removesuffix(GROUP_MARK)

        self.named[node] = not _UNNAMED.fullmatch(name)
        if not self.named[node]:
            name = self.remainder(parent)
        elif rank == "species" and name[0].islower() and parent >= 0:
            name = f"{self.names[parent]} {name}"  # an epithet needs its genus
        self.names[node] = name
        self.ranks[node] = rank.lower()

    def remainder(self, node: int) -> str:
        """Return the name of what has no name below this node, such as "unclassified Blautia"."""
        name = self.names[node] if node >= 0 else ""
        return f"unclassified {name.removeprefix('unclassified')}".strip().replace("  ", " ")

    def nodes_of(self, features: pd.Index) -> Ints:
        """Return each feature's node, found by its label or by that as text, and otherwise -1."""
        nodes = self.tree.labels.get_indexer(features)
        as_text = self.tree.labels.get_indexer(features.astype(str))
        return np.asarray(np.where(nodes < 0, as_text, nodes))

    @cached_property
    def _lineages(self) -> list[dict[str, int]]:
        """For each node, the taxon at each rank at or above it. A last, empty entry serves -1."""
        graph = self.tree.topology
        lineages: list[dict[str, int]] = [{}] * (len(self.tree) + 1)
        for node in graph.order.tolist():
            itself = {self.ranks[node]: node} if self.ranks[node] else {}
            lineages[node] = lineages[graph.parent[node]] | itself
        return lineages

    def _named_lineage(self, node: int) -> dict[str, int]:
        """Return the named taxa at or above a node, by rank and highest first."""
        return {rank: taxon for rank, taxon in self._lineages[node].items() if self.named[taxon]}

    @cached_property
    def rank_names(self) -> list[str]:
        """The ranks that occur, highest first."""
        return [rank for rank in dict.fromkeys(self.ranks[self.tree.topology.order]) if rank]

    def columns(self, features: pd.Index) -> pd.DataFrame:
        """Return a table of each feature's named taxa, with a column for each rank that has any."""
        rows = [
            {rank: self.names[taxon] for rank, taxon in self._named_lineage(node).items()}
            for node in self.nodes_of(features)
        ]
        return pd.DataFrame(rows, features, self.rank_names).dropna(axis=1, how="all")

    def lowest(self, features: pd.Index) -> NDArray[np.object_]:
        """Return the name of each feature's lowest named taxon."""
        names = []
        for node in self.nodes_of(features):
            taxa = list(self._named_lineage(node).values())
            names.append(self.names[taxa[-1]] if taxa else "unclassified")
        return np.array(names, object)

    def at_rank(self, rank: str, features: pd.Index) -> tuple[pd.Series, "Taxonomy"]:
        """Return each feature's taxon at this rank, and the taxonomy that has those as its tips."""
        rank = rank.lower()
        if rank not in self.rank_names:
            raise ValueError(f"the rank {rank!r} is not among {examples(self.rank_names, 9)}")

        taxa = [self._taxon_at(rank, node) for node in self.nodes_of(features)]
        label_of = self._unique_labels(taxa)
        by_feature = pd.Series([label_of[taxon] for taxon in taxa], features)
        return by_feature, self._ending_at(label_of)

    def _taxon_at(self, rank: str, node: int) -> _Taxon:
        """Return a feature's taxon at this rank, or else the remainder of the one above."""
        lineage = self._named_lineage(node)
        higher_ranks = self.rank_names[: self.rank_names.index(rank)]
        above = next((lineage[other] for other in reversed(higher_ranks) if other in lineage), -1)
        name = self.names[lineage[rank]] if rank in lineage else self.remainder(above)
        return _Taxon(above=above, name=name)

    def _unique_labels(self, taxa: list[_Taxon]) -> dict[_Taxon, str]:
        """Return a label for each distinct taxon: its name, with more if it has a namesake."""
        label_of = {taxon: taxon.name for taxon in taxa}
        uses = Counter(label_of.values())
        uses.update(str(label) for label in self.tree.labels[~self.tree.topology.is_leaf])

        # Namesakes get their parent's name, and if that is not enough, its whole lineage.
        for qualifiers in (self.names, self.tree.labels):
            for taxon, label in label_of.items():
                if uses[label] > 1 and taxon.above >= 0:
                    label_of[taxon] = f"{taxon.name} ({qualifiers[taxon.above]})"
            uses = Counter(label_of.values())
        return label_of

    def _ending_at(self, label_of: dict[_Taxon, str]) -> "Taxonomy":
        """Return the part of the taxonomy above these taxa, with them as its tips."""
        graph = self.tree.topology
        labels = self.tree.labels
        holds_a_tip = np.isin(np.arange(graph.n), [taxon.above for taxon in label_of])
        kept = np.flatnonzero(graph.with_ancestors(holds_a_tip))

        parent = graph.parent
        edges = [(labels[parent[node]], labels[node]) for node in kept if parent[node] >= 0]
        for taxon, label in label_of.items():
            if taxon.above >= 0:
                edges.append((labels[taxon.above], label))
        return self._with_edges(edges, nodes=[*labels[kept], *dict.fromkeys(label_of.values())])

    def with_remainders(self) -> "Taxonomy":
        """Return the taxonomy with an "unclassified" node for features that stop short.

        Those are the features that hang directly on a taxon that also has taxa below it.
        """
        graph = self.tree.topology
        labels = self.tree.labels
        is_taxon = self.ranks != ""
        is_divided = np.bincount(graph.tails, is_taxon[graph.heads], graph.n) > 0

        edges: list[tuple[Hashable, Hashable]] = []
        for parent, child in zip(graph.tails.tolist(), graph.heads.tolist(), strict=True):
            remainder = f"{labels[parent]}; unclassified"
            if is_divided[parent] and not is_taxon[child] and remainder not in labels:
                edges.append((labels[parent], remainder))
                edges.append((remainder, labels[child]))
            else:
                edges.append((labels[parent], labels[child]))

        children = [child for _, child in edges]
        return self._with_edges(edges, nodes=list(dict.fromkeys([*labels, *children])))

    def _with_edges(
        self, edges: list[tuple[Hashable, Hashable]], nodes: list[Hashable]
    ) -> "Taxonomy":
        """Return the taxonomy of another tree, which has the same ranks by depth."""
        tree = Tree.from_edges(edges, nodes)
        return Taxonomy(rebuilt(tree, Tree, positional=False, ranks=self.tree.ranks))

    def distinct(self, sizes: Ints) -> Bools:
        """Mark the taxa with members, but of a chain with the same ones only the lowest named.

        `sizes` is each node's number of members.
        """
        graph = self.tree.topology
        parents, children = graph.tails, graph.heads
        is_taxon = self.ranks != ""

        # Where an edge joins equals, the parent gives way to a named child. Any other child does.
        joins_equals = (sizes[children] == sizes[parents]) & is_taxon[children]
        gives_way = np.where(self.named[children], parents, children)
        is_repeat = np.zeros(graph.n, bool)
        is_repeat[gives_way[joins_equals]] = True
        return np.asarray(is_taxon & (sizes > 0) & ~is_repeat)

    def named_tree(self, features: Mapping[str, str] | None = None) -> Tree:
        """Return the tree with each taxon's short name in `names`. `features` names the tips."""
        features = features or {}
        names = {
            label: features.get(str(label), name)
            for label, name in zip(self.tree.labels, self.names, strict=True)
        }
        return rebuilt(self.tree, Tree, positional=False, names=names, aliases={}, notes=())


def _extends(label: str, above: str) -> bool:
    """Return whether a label is the lineage `above`, followed by a separator and more."""
    return label.startswith(above) and label[len(above) :].lstrip()[:1] in (";", "|")


def is_taxonomy(graph: DAG) -> bool:
    """Return whether the graph is a tree that has ranks, or labels each clade by its lineage."""
    topology = graph.topology
    is_inner_edge = ~topology.is_leaf[topology.heads]
    parents = graph.labels[topology.tails[is_inner_edge]]
    children = graph.labels[topology.heads[is_inner_edge]]
    has_lineages = is_inner_edge.any() and all(
        _extends(str(child), str(parent)) for child, parent in zip(children, parents, strict=True)
    )
    return topology.is_forest and bool(has_lineages or graph.ranks)
