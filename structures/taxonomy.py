"""A taxonomy as its reader knows it: names without prefixes, at named ranks."""

import itertools
import re
from collections import Counter
from collections.abc import Hashable, Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from structures.arrays import Bools, examples
from structures.graphs import DAG, Tree, rebuilt
from structures.readers.lineages import GROUP_MARK

_USUAL = ("kingdom", "phylum", "class", "order", "family", "genus", "species", "strain")
_BY_LETTER = {"d": "domain", "t": "strain", **{x[0]: x for x in _USUAL[:-1]}}
_PREFIX = re.compile(r"([a-z])__|D_\d+__|([^=]+)=")
_UNNAMED = re.compile("|NA|nan|other|unassigned|unclassified|unknown|uncultured.*", re.IGNORECASE)


class Taxonomy:
    """A tree with features at its tips, and for each node its taxon's name and rank."""

    def __init__(self, tree: DAG) -> None:
        self.tree, graph = tree, tree.topology
        labels, parent = [str(x) for x in tree.labels], graph.parent.tolist()
        self.names, self.ranks = np.array(labels, object), np.full(len(tree), "", object)
        self.named = np.zeros(len(tree), bool)
        by_depth = [x.lower() for x in tree.ranks] or list(_USUAL)
        for node in graph.order.tolist():
            above, depth = parent[node], graph.depth[node]
            nested = above >= 0 and _extends(labels[node], labels[above])
            if graph.is_leaf[node] and not nested:  # a feature, and not a taxon as well
                continue
            name = labels[node][len(labels[above]) :].lstrip(";| ") if nested else labels[node]
            rank = by_depth[depth] if depth < len(by_depth) else f"rank {depth + 1}"
            if prefix := _PREFIX.match(name):
                name, rank = name[prefix.end() :], prefix[2] or _BY_LETTER.get(prefix[1], rank)
            name = name.removesuffix(GROUP_MARK)
            self.named[node] = not _UNNAMED.fullmatch(name)
            if not self.named[node]:
                name = self.remainder(above)
            elif rank == "species" and name[0].islower() and above >= 0:
                name = f"{self.names[above]} {name}"
            self.names[node], self.ranks[node] = name, rank.lower()

    def remainder(self, node: int) -> str:
        """The name of what has no name below this node."""
        name = self.names[node] if node >= 0 else ""
        return f"unclassified {name.removeprefix('unclassified')}".strip().replace("  ", " ")

    def nodes_of(self, features: pd.Index) -> np.ndarray:
        nodes = self.tree.labels.get_indexer(features)
        as_text = self.tree.labels.get_indexer(features.astype(str))
        return np.asarray(np.where(nodes < 0, as_text, nodes))

    @cached_property
    def _lineages(self) -> list[dict[str, int]]:
        """For each node, the node at each rank above it; and last, none for an unknown feature."""
        graph = self.tree.topology
        lineages: list[dict[str, int]] = [{}] * (len(self.tree) + 1)
        for node in graph.order.tolist():
            own = {self.ranks[node]: node} if self.ranks[node] else {}
            lineages[node] = lineages[graph.parent[node]] | own
        return lineages

    @cached_property
    def rank_names(self) -> list[str]:
        return [x for x in dict.fromkeys(self.ranks[self.tree.topology.order]) if x]

    def columns(self, features: pd.Index) -> pd.DataFrame:
        rows = [
            {rank: self.names[x] for rank, x in self._lineages[node].items() if self.named[x]}
            for node in self.nodes_of(features)
        ]
        return pd.DataFrame(rows, features, self.rank_names).dropna(axis=1, how="all")

    def lowest(self, features: pd.Index) -> np.ndarray:
        """The name of each feature's lowest named taxon."""
        named = (
            [x for x in self._lineages[node].values() if self.named[x]]
            for node in self.nodes_of(features)
        )
        return np.array([self.names[own[-1]] if own else "unclassified" for own in named], object)

    def at_rank(self, rank: str, features: pd.Index) -> tuple[pd.Series, "Taxonomy"]:
        """Each feature's taxon at this rank, and the taxonomy above those."""
        if (rank := rank.lower()) not in self.rank_names:
            raise ValueError(f"the rank {rank!r} is not among {examples(self.rank_names, 9)}")
        higher, parent = self.rank_names[: self.rank_names.index(rank)], self.tree.topology.parent
        rows: list[tuple[int, str]] = []  # the node above each feature's taxon, and that one's name
        for node in self.nodes_of(features):
            lineage = {r: x for r, x in self._lineages[node].items() if self.named[x]}
            above = next((lineage[x] for x in reversed(higher) if x in lineage), -1)
            own = lineage.get(rank)
            rows.append((above, self.remainder(above) if own is None else self.names[own]))
        uses = Counter(name for _, name in set(rows))
        uses.update(str(x) for x in self.tree.labels[~self.tree.topology.is_leaf])
        label = {x: x[1] for x in rows}
        for told in (self.names, self.tree.labels):  # namesakes get their parent, then its lineage
            namesakes = [x for x in label if uses[label[x]] > 1 and x[0] >= 0]
            label |= {x: f"{x[1]} ({told[x[0]]})" for x in namesakes}
            uses = Counter(label.values())
        tops = np.isin(np.arange(len(parent)), [x for x, _ in rows])
        kept = np.flatnonzero(self.tree.topology.with_ancestors(tops))
        labels = self.tree.labels
        edges = [(labels[parent[x]], labels[x]) for x in kept if parent[x] >= 0]
        edges += [(labels[above], name) for (above, _), name in label.items() if above >= 0]
        taxa = self._like(edges, [*labels[kept], *dict.fromkeys(label.values())])
        return pd.Series([label[x] for x in rows], features), taxa

    def with_remainders(self) -> "Taxonomy":
        """Features that stop at a taxon with named taxa below it get a node of their own."""
        graph, labels = self.tree.topology, self.tree.labels
        is_taxon = self.ranks != ""
        divided = np.bincount(graph.tails, is_taxon[graph.heads], graph.n) > 0
        edges: list[tuple[Hashable, Hashable]] = []
        for above, node in zip(graph.tails.tolist(), graph.heads.tolist(), strict=True):
            rest = f"{labels[above]}; unclassified"
            loose = divided[above] and not is_taxon[node] and rest not in labels
            path = [labels[above], *[rest] * bool(loose), labels[node]]
            edges += itertools.pairwise(path)
        return self._like(edges, list(dict.fromkeys([*labels, *(x for _, x in edges)])))

    def _like(self, edges: list[tuple[Hashable, Hashable]], nodes: list[Hashable]) -> "Taxonomy":
        tree = Tree.from_edges(edges, nodes)
        return Taxonomy(rebuilt(tree, Tree, positional=False, ranks=self.tree.ranks))

    def distinct(self, sizes: np.ndarray) -> Bools:
        """The taxa with members, and of a chain with the same members only the lowest named one."""
        graph = self.tree.topology
        same = (sizes[graph.heads] == sizes[graph.tails]) & (self.ranks[graph.heads] != "")
        hidden = np.zeros(graph.n, bool)
        hidden[np.where(self.named[graph.heads], graph.tails, graph.heads)[same]] = True
        return np.asarray((self.ranks != "") & (sizes > 0) & ~hidden)

    def named_tree(self, features: Mapping[str, str] | None = None) -> Tree:
        """`features` gives names to the tips."""
        pairs = zip(self.tree.labels, self.names, strict=True)
        names = {label: (features or {}).get(str(label), name) for label, name in pairs}
        return rebuilt(self.tree, Tree, positional=False, names=names, aliases={}, notes=())


def _extends(label: str, above: str) -> bool:
    return label.startswith(above) and label[len(above) :].lstrip()[:1] in (";", "|")


def is_taxonomy(graph: DAG) -> bool:
    """Whether each clade is labelled by its whole lineage."""
    topology, labels = graph.topology, graph.labels
    inner = ~topology.is_leaf[topology.heads]
    pairs = zip(labels[topology.heads[inner]], labels[topology.tails[inner]], strict=True)
    nested = inner.any() and all(_extends(str(x), str(above)) for x, above in pairs)
    return topology.is_forest and bool(nested or graph.ranks)
