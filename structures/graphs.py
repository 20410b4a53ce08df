"""Trees and DAGs under strong or weak heredity."""

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from structures.arrays import Bools, Ints, WrongType, check_choice, examples
from structures.base import Particulars, Plan, Ranked, as_labels
from structures.heredity import peel_forest, peel_strong, peel_weak
from structures.topology import Topology

_G = TypeVar("_G", bound="DAG")
_KNOWN = ("heredity", "positional", "names", "aliases", "notes", "ranks")
Edges: TypeAlias = Iterable[Sequence[Hashable]] | pd.DataFrame


class DAG(Ranked):
    """A directed acyclic graph in which a discovery needs discovered parents.

    Build it with one of the `from_` methods.

    Attributes
    ----------
    heredity : {"strong", "weak"}
        Whether a discovery needs all its parents, or one.
    names : mapping
        Descriptions of nodes, where the source gave them.
    aliases : mapping
        Former labels, with their current ones.
    notes : tuple of str
        What a reader left out or changed.
    ranks : tuple of str
        Of a taxonomy that came with a column for each, by depth.

    Examples
    --------
    >>> dag = st.DAG.from_edges([("a", "c"), ("b", "c")], heredity="weak")
    >>> bool(dag.admits(dag.labels.isin(["a", "c"])))
    True
    """

    def __init__(
        self,
        topology: Topology,
        labels: pd.Index,
        heredity: str = "strong",
        positional: bool = True,
        *,
        names: Mapping[Hashable, str] | None = None,
        aliases: Mapping[Hashable, Hashable] | None = None,
        notes: Sequence[str] = (),
        ranks: Sequence[str] = (),
        source: Any = None,
    ) -> None:
        check_choice("heredity", heredity, ("strong", "weak"))
        super().__init__(labels, positional or isinstance(labels, pd.RangeIndex))
        if len(topology.order) < topology.n:
            cycle = [str(label) for label in labels[topology.cycle()]]
            shown = cycle if len(cycle) <= 20 else [*cycle[:10], "...", *cycle[-5:]]
            raise ValueError(f"the graph has a cycle: {' -> '.join(shown)}")
        if isinstance(self, Tree) and not topology.is_forest:
            node = int(topology.n_parents.argmax())
            raise ValueError(
                f"{examples(labels[[node]])} has more than one parent "
                f"({examples(labels[topology.parents_of(node)])}); a tree allows one, so use a DAG"
            )
        self.topology, self.heredity = topology, heredity
        self.names, self.aliases, self.notes = dict(names or {}), dict(aliases or {}), tuple(notes)
        self.ranks = tuple(ranks)
        self._source = source  # the NetworkX graph that it came from, with its attributes

    @classmethod
    def from_edges(
        cls, edges: Edges, nodes: Iterable[Hashable] | None = None, heredity: str = "strong"
    ) -> Self:
        """Build from (parent, child) pairs. `nodes` fixes the order and may add isolated nodes."""
        return cls(*_number_edges(edges, nodes), heredity, positional=nodes is not None)

    @classmethod
    def from_networkx(cls, g: Any, heredity: str = "strong") -> Self:
        """Build from a directed NetworkX graph whose edges point from parent to child."""
        if not hasattr(g, "is_directed"):
            raise WrongType(f"g must be a NetworkX graph; got {type(g).__name__}")
        if not g.is_directed():
            raise ValueError(
                "the graph is undirected, and edges must point from parent to child; root a tree "
                "with networkx.bfs_tree(graph, root), or use Graph"
            )
        numbered = _number_edges(list(g.edges()), nodes_of(g))
        return cls(*numbered, heredity, positional=False, source=g.copy())

    @classmethod
    def from_obo(
        cls,
        path: str | os.PathLike[str],
        relations: Sequence[str] = ("is_a", "part_of"),
        namespace: str | None = None,
        heredity: str = "strong",
    ) -> Self:
        """Read an ontology. Obsolete terms are left out; former ids become `aliases`."""
        from structures.readers.obo import read_obo

        edges, names, aliases, notes = read_obo(path, relations, namespace)
        numbered = _number_edges(edges, names)
        return cls(*numbered, heredity, False, names=names, aliases=aliases, notes=notes)

    def with_heredity(self, heredity: str) -> "DAG":
        """The same graph under strong or weak heredity."""
        return rebuilt(self, DAG, heredity=heredity)

    def named_from(self, taxonomy: "DAG") -> Self:
        """A copy in which each node is named by the lowest taxon that holds most of its tips.

        Examples
        --------
        >>> taxonomy = st.Tree.from_taxonomy({"a": "Bacteria; Blautia", "b": "Bacteria; Blautia"})
        >>> st.Tree.from_newick("(a,b);").named_from(taxonomy).names["mrca(a,b)"]
        'Blautia'
        """
        from structures.readers.lineages import consensus_names

        return rebuilt(self, type(self), names=self.names | consensus_names(self, taxonomy))

    def to_networkx(self) -> Any:
        """The graph, with an edge from each parent to its child, and any attributes that it had."""
        import networkx as nx

        if self._source is not None:
            return self._source.copy()
        graph = nx.DiGraph()
        graph.add_nodes_from(self.labels)
        ends = self.labels[self.topology.tails], self.labels[self.topology.heads]
        graph.add_edges_from(zip(*ends, strict=True))
        return graph

    @cached_property
    def geometry(self) -> Self:
        """Where the hypotheses lie: on the graph itself."""
        return self

    def _particulars(self) -> Particulars:
        is_forest = self.topology.is_forest
        return Particulars(constraint="the tree" if is_forest else f"{self.heredity} heredity")

    def largest_admitted(self, active: Bools) -> Bools:
        """The largest part of `active` that may be rejected."""
        return self.topology.supported(self._checked(active), self.heredity == "weak")

    def _removable(self, active: Bools) -> Ints:
        tails, heads = self.topology.tails, self.topology.heads
        binding = active[tails] & active[heads]
        if self.heredity == "weak":
            binding &= np.bincount(heads[binding], minlength=len(self))[heads] == 1
        return np.flatnonzero(active & (np.bincount(tails[binding], minlength=len(self)) == 0))

    def peel(self, active: Bools, ranking: Ints, untested: Bools, limit: int) -> Plan:
        graph, rank = self.topology, np.full(len(self), -1)
        rank[ranking] = np.arange(len(ranking))
        if graph.is_forest:
            return Plan.singly(peel_forest(graph, rank, untested, limit))
        task = (ranking, rank, untested, limit)
        # With no tested node to remove, only childless untested ones may go, under either rule.
        if self.heredity == "weak" and limit:
            return Plan(*peel_weak(graph.child_start, graph.heads, *task))
        return Plan.singly(peel_strong(graph.parent_start, graph.parents, *task))


class Tree(DAG):
    """A tree or forest in which a discovery needs a discovered parent.

    Examples
    --------
    >>> sorted(st.Tree.from_edges([("root", "a"), ("root", "b")]).labels)
    ['a', 'b', 'root']
    """

    @classmethod
    def from_parents(cls, parents: ArrayLike, labels: Iterable[Hashable] | None = None) -> Self:
        """Build from the position of each node's parent; -1 marks a root."""
        parent = np.asarray(parents)
        if parent.ndim != 1 or (parent.size and parent.dtype.kind not in "iu"):
            raise WrongType(
                f"parents must be a flat array of integer positions; got {parent.dtype} "
                f"of shape {parent.shape} (for labelled parents use Tree.from_edges)"
            )
        n = len(parent)
        if len(wrong := np.flatnonzero((parent < -1) | (parent >= n))):
            raise ValueError(
                f"parents[{wrong[0]}] is {parent[wrong[0]]}; it must be -1 or lie in 0..{n - 1}"
            )
        index = as_labels(n if labels is None else labels)
        if len(index) != n:
            raise ValueError(f"labels has {len(index)} entries but parents has {n}")
        return cls(Topology.from_parents(parent.astype(np.intp)), index)

    @classmethod
    def from_newick(cls, path_or_text: str | os.PathLike[str]) -> Self:
        """Read a Newick or NEXUS tree. Unnamed nodes are named after the tips they span."""
        from structures.readers.newick import read_newick

        parents, labels, notes = read_newick(path_or_text)
        topology = Topology.from_parents(np.array(parents))
        return cls(topology, as_labels(labels), positional=False, notes=notes)

    @classmethod
    def from_lineages(cls, strings: Iterable[str] | Mapping[Hashable, str] | pd.Series) -> Self:
        """Build a taxonomy from strings such as "k__Bacteria; p__Firmicutes".

        Given a list, each string is a taxon and labels its node. Given a mapping, or a Series
        indexed by feature, each feature is a leaf under its taxon.
        """
        from structures.readers.lineages import from_lineages

        notes: list[str] = []
        return cls(*_number_edges(*from_lineages(strings, notes)), positional=False, notes=notes)

    @classmethod
    def from_taxonomy(cls, taxonomy: Mapping[Hashable, str] | pd.Series | pd.DataFrame) -> Self:
        """Hang each feature on its lineage: a string, or a row with a column for each rank.

        Examples
        --------
        >>> tree = st.Tree.from_taxonomy({1: "Bacteria; Firmicutes", 2: "Bacteria"})
        >>> tree.labels.tolist()
        ['Bacteria', 'Bacteria; Firmicutes', 1, 2]
        """
        from structures.readers.lineages import from_taxonomy, rank_columns

        notes: list[str] = []
        numbered, ranks = _number_edges(*from_taxonomy(taxonomy, notes)), rank_columns(taxonomy)
        return cls(*numbered, positional=False, notes=notes, ranks=list(map(str, ranks)))

    @classmethod
    def from_linkage(cls, z: ArrayLike, labels: Iterable[Hashable] | None = None) -> Self:
        """Build from SciPy's linkage matrix. The observations come first, then each merger.

        Mergers keep SciPy's numbers; beside `labels` they are called "cluster 4" and so on.

        Examples
        --------
        >>> from scipy.cluster.hierarchy import linkage
        >>> st.Tree.from_linkage(linkage([[0], [1], [5]]), ["a", "b", "c"]).labels.tolist()
        ['a', 'b', 'c', 'cluster 3', 'cluster 4']
        """
        from scipy.cluster.hierarchy import is_valid_linkage

        merges = np.asarray(z, float)
        is_valid_linkage(merges, throw=True, name="z")
        n = len(merges) + 1
        parents, mergers = np.full(2 * n - 1, -1), np.arange(n, 2 * n - 1)
        parents[merges[:, :2].astype(np.intp)] = mergers[:, None]
        if labels is None:
            return cls.from_parents(parents)
        if len(tips := as_labels(labels)) != n:
            raise ValueError(f"labels has {len(tips)} entries but z joins {n} observations")
        return cls.from_parents(parents, [*tips, *(f"cluster {k}" for k in mergers)])

    @classmethod
    def from_columns(cls, frame: pd.DataFrame, columns: Sequence[Hashable]) -> Self:
        """Hang each row, labelled by the frame's index, under its groups; coarsest column first."""
        from structures.readers.lineages import from_columns

        return cls(*_number_edges(*from_columns(frame, columns)), positional=False)


def rebuilt(graph: DAG, kind: type[_G], **changes: Any) -> _G:
    """The same nodes and edges, with all that is known of them."""
    known = {x: getattr(graph, x) for x in _KNOWN}
    source = graph._source  # noqa: SLF001
    return kind(graph.topology, graph.labels, source=source, **known | changes)


def looks_reversed(graph: DAG) -> str | None:
    """Return the evidence that the edges point from child to parent, if there is any."""
    roots = np.count_nonzero(graph.topology.n_parents == 0)
    leaves = np.count_nonzero(graph.topology.is_leaf)
    if not roots >= 2 * leaves > 0:
        return None
    return f"The edges look reversed: {roots:,} roots and {leaves:,} leaves."


def is_from_networkx(graph: DAG) -> bool:
    return graph._source is not None  # noqa: SLF001


def nodes_of(g: Any) -> Iterable[Hashable]:
    """Return a NetworkX graph's nodes, in counting order if they are 0, 1, 2 and so on."""
    return range(len(g)) if set(g) == set(range(len(g))) else list(g)


def _number_edges(edges: Edges, nodes: Iterable[Hashable] | None) -> tuple[Topology, pd.Index]:
    pairs, labels = number_edges(edges, nodes)
    return Topology(len(labels), pairs[:, 0], pairs[:, 1]), labels


def number_edges(edges: Edges, nodes: Iterable[Hashable] | None) -> tuple[Ints, pd.Index]:
    """Return each edge as a row of two positions, and the labels that those refer to."""
    ends = _edge_ends(edges)
    if ends.hasnans:
        raise ValueError(f"edge {ends.isna().argmax() // 2} has a missing parent or child")
    if nodes is not None:
        labels = as_labels(nodes, "nodes")
    elif ends.dtype.kind in "iu" and len(ends) and _counts_from_zero(ends.to_numpy()):
        labels = pd.RangeIndex(ends.max() + 1)
    else:
        labels = ends.unique()
    if labels.dtype.kind in "iu" and labels.equals(pd.RangeIndex(len(labels))):
        labels = pd.RangeIndex(len(labels))
    codes = labels.get_indexer(ends)
    if (codes < 0).any():
        raise ValueError(f"edges mention {examples(ends[codes < 0].unique())}, not among nodes")
    return codes.reshape(-1, 2), labels


def _counts_from_zero(values: Ints) -> bool:
    in_range = values.min() == 0 and values.max() < len(values)
    return bool(in_range and np.bincount(values.astype(np.intp)).all())


def _edge_ends(edges: Edges) -> pd.Index:
    """Parent, child, parent, child and so on."""
    if isinstance(edges, pd.DataFrame):
        named = {"parent", "child"} <= set(edges.columns)
        edges = (edges[["parent", "child"]] if named else edges).to_numpy()
    if isinstance(edges, np.ndarray) and edges.ndim == 2 and edges.shape[1] == 2:
        return pd.Index(edges.ravel()).infer_objects()
    ends: list[Hashable] = []
    for edge in edges:
        if isinstance(edge, str) or not hasattr(edge, "__len__") or len(edge) != 2:
            raise ValueError(f"edges must be (parent, child) pairs; got {edge!r}")
        ends.extend(edge)
    return pd.Index(ends, tupleize_cols=False)
