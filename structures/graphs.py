"""Trees and DAGs under strong or weak heredity."""

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Literal, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from structures.arrays import Bools, Ints, WrongType, check_choice, examples
from structures.base import Particulars, Plan, Ranked, as_labels
from structures.edges import Edges, nodes_of, number_edges
from structures.heredity import peel_forest, peel_strong, peel_weak
from structures.topology import Topology

_G = TypeVar("_G", bound="DAG")
Heredity = Literal["strong", "weak"]

_CARRIED_OVER = ("heredity", "positional", "names", "aliases", "notes", "ranks")  # by `rebuilt`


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

    See Also
    --------
    Tree : A graph in which each node has at most one parent.
    read_structure : Reads a graph from a file of any known format.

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
        heredity: Heredity = "strong",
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
        _check_acyclic(topology, labels)
        if isinstance(self, Tree):
            _check_forest(topology, labels)

        self.topology = topology
        self.heredity = heredity
        self.names = dict(names or {})
        self.aliases = dict(aliases or {})
        self.notes = tuple(notes)
        self.ranks = tuple(ranks)
        self._source = source  # the NetworkX graph that it came from, with its attributes

    @classmethod
    def from_edges(
        cls, edges: Edges, nodes: Iterable[Hashable] | None = None, heredity: Heredity = "strong"
    ) -> Self:
        """Build the graph from (parent, child) pairs.

        Parameters
        ----------
        edges : iterable of pairs, or DataFrame
            A frame has two columns, or has two called "parent" and "child".
        nodes : iterable, optional
            All the labels. It fixes their order, and may add isolated nodes.
        heredity : {"strong", "weak"}
            Whether a discovery needs all its parents, or one.

        Returns
        -------
        DAG or Tree
            Of the class on which this is called.

        Examples
        --------
        >>> st.DAG.from_edges([("a", "c"), ("b", "c")], nodes=["a", "b", "c", "d"])
        <DAG of 4 hypotheses>
        """
        topology, labels = _topology_of(edges, nodes)
        return cls(topology, labels, heredity, positional=nodes is not None)

    @classmethod
    def from_networkx(cls, g: Any, heredity: Heredity = "strong") -> Self:
        """Build the graph from a directed NetworkX graph.

        Parameters
        ----------
        g : networkx.DiGraph
            Its edges point from parent to child. `to_networkx` gives its attributes back.
        heredity : {"strong", "weak"}
            Whether a discovery needs all its parents, or one.

        Returns
        -------
        DAG or Tree
            Of the class on which this is called, with the nodes of `g` as its labels.

        Examples
        --------
        >>> import networkx as nx
        >>> st.DAG.from_networkx(nx.DiGraph([("a", "c"), ("b", "c")]))
        <DAG of 3 hypotheses>
        """
        if not hasattr(g, "is_directed"):
            raise WrongType(f"g must be a NetworkX graph; got {type(g).__name__}")
        if not g.is_directed():
            raise ValueError(
                "the graph is undirected, and edges must point from parent to child; root a tree "
                "with networkx.bfs_tree(graph, root), or use Graph"
            )
        topology, labels = _topology_of(list(g.edges()), nodes_of(g))
        return cls(topology, labels, heredity, positional=False, source=g.copy())

    @classmethod
    def from_obo(
        cls,
        path: str | os.PathLike[str],
        relations: Sequence[str] = ("is_a", "part_of"),
        namespace: str | None = None,
        heredity: Heredity = "strong",
    ) -> Self:
        r"""Read an ontology, such as the Gene Ontology.

        Parameters
        ----------
        path : str or path
            An OBO or OBO Graphs JSON file, which may be compressed.
        relations : sequence of str
            The kinds of edge to keep.
        namespace : str, optional
            The one namespace to keep, such as "biological_process".
        heredity : {"strong", "weak"}
            Whether a discovery needs all its parents, or one.

        Returns
        -------
        DAG
            Its labels are the terms' ids. Obsolete terms are left out, former ids become
            `aliases`, and `notes` counts both.

        Examples
        --------
        >>> _ = Path("go.obo").write_text("[Term]\nid: GO:1\n[Term]\nid: GO:2\nis_a: GO:1\n")
        >>> st.DAG.from_obo("go.obo").labels.tolist()
        ['GO:1', 'GO:2']
        """
        from structures.readers.obo import read_obo

        ontology = read_obo(path, relations, namespace)
        topology, labels = _topology_of(ontology.edges, nodes=ontology.names)
        return cls(
            topology,
            labels,
            heredity,
            positional=False,
            names=ontology.names,
            aliases=ontology.aliases,
            notes=ontology.notes,
        )

    def with_heredity(self, heredity: Heredity) -> "DAG":
        """Return the same graph under strong or weak heredity.

        Parameters
        ----------
        heredity : {"strong", "weak"}
            Whether a discovery needs all its parents, or one.

        Returns
        -------
        DAG
            A new structure, with the same labels, names and notes.

        Examples
        --------
        >>> dag = st.DAG.from_edges([("a", "c"), ("b", "c")])
        >>> chosen = dag.labels.isin(["a", "c"])
        >>> dag.admits(chosen), dag.with_heredity("weak").admits(chosen)
        (False, True)
        """
        return rebuilt(self, DAG, heredity=heredity)

    def named_from(self, taxonomy: "DAG") -> Self:
        """Name each node by the lowest taxon that holds most of its tips.

        Parameters
        ----------
        taxonomy : Tree
            It has this graph's tips as its own, as from `Tree.from_taxonomy`.

        Returns
        -------
        DAG or Tree
            A copy whose `names` has each node for which 80% of the known tips agree.

        Examples
        --------
        >>> taxonomy = st.Tree.from_taxonomy({"a": "Bacteria; Blautia", "b": "Bacteria; Blautia"})
        >>> st.Tree.from_newick("(a,b);").named_from(taxonomy).names["mrca(a,b)"]
        'Blautia'
        """
        from structures.readers.lineages import consensus_names

        return rebuilt(self, type(self), names=self.names | consensus_names(self, taxonomy))

    def to_networkx(self) -> Any:
        """Return the graph for NetworkX.

        Returns
        -------
        networkx.DiGraph
            It has an edge from each parent to its child, and the attributes of any NetworkX graph
            that this one came from.

        Examples
        --------
        >>> list(st.Tree.from_edges([("root", "a")]).to_networkx().edges)
        [('root', 'a')]
        """
        import networkx as nx

        if self._source is not None:
            return self._source.copy()

        parents = self.labels[self.topology.tails]
        children = self.labels[self.topology.heads]
        graph = nx.DiGraph()
        graph.add_nodes_from(self.labels)
        graph.add_edges_from(zip(parents, children, strict=True))
        return graph

    @cached_property
    def geometry(self) -> Self:
        """Where the hypotheses lie: on the graph itself."""
        return self

    def _particulars(self) -> Particulars:
        """Return what scores, plots and claims need to know of this family."""
        is_forest = self.topology.is_forest
        return Particulars(constraint="the tree" if is_forest else f"{self.heredity} heredity")

    def largest_admitted(self, active: Bools) -> Bools:
        """Return the largest part of a set that may be rejected.

        Parameters
        ----------
        active : array of bool, shape (n,)
            The set, in the order of `labels`.

        Returns
        -------
        array of bool, shape (n,)
            What is left once every node that lacks the parents it needs has gone.

        Examples
        --------
        >>> st.Tree.from_parents([-1, 0, 1]).largest_admitted(np.array([True, False, True]))
        array([ True, False, False])
        """
        return self.topology.supported(self._checked(active), self.heredity == "weak")

    def _removable(self, active: Bools) -> Ints:
        """Return the active nodes on which no active child depends."""
        parents, children = self.topology.tails, self.topology.heads
        is_needed = active[parents] & active[children]  # by edge
        if self.heredity == "weak":
            active_parents = np.bincount(children[is_needed], minlength=len(self))
            is_needed &= active_parents[children] == 1

        dependants = np.bincount(parents[is_needed], minlength=len(self))
        return np.flatnonzero(active & (dependants == 0))

    def peel(self, active: Bools, ranking: Ints, untested: Bools, limit: int) -> Plan:
        """Plan to remove, again and again, the worst node on which no other depends.

        Parameters
        ----------
        active : array of bool, shape (n,)
            The hypotheses that remain, which must be an admitted set.
        ranking : array of int
            Their positions, worst first.
        untested : array of bool, shape (n,)
            The hypotheses with no p-value, which do not count towards `limit`.
        limit : int
            How many tested hypotheses to remove.

        Returns
        -------
        Plan
            `nodes` lists positions in the order of removal, and `ends` says where each step stops.

        Examples
        --------
        >>> everything, ranking = np.ones(3, bool), np.array([0, 2, 1])
        >>> st.Tree.from_parents([-1, 0, 0]).peel(everything, ranking, ~everything, limit=3).nodes
        array([2, 1, 0])
        """
        graph = self.topology
        rank = np.full(len(self), -1)
        rank[ranking] = np.arange(len(ranking))
        if graph.is_forest:
            return Plan.singly(peel_forest(graph, rank, untested, limit))

        # With no tested node to remove, only childless untested ones may go, under either rule.
        if self.heredity == "weak" and limit:
            nodes, ends = peel_weak(graph.child_start, graph.heads, ranking, rank, untested, limit)
            return Plan(nodes=nodes, ends=ends)
        nodes = peel_strong(graph.parent_start, graph.parents, ranking, rank, untested, limit)
        return Plan.singly(nodes)


class Tree(DAG):
    """A tree or forest in which a discovery needs a discovered parent.

    Build it with one of the `from_` methods. It has the attributes of a `DAG`.

    See Also
    --------
    DAG : A graph in which a node may have several parents.
    read_structure : Reads a tree from a file of any known format.

    Examples
    --------
    >>> sorted(st.Tree.from_edges([("root", "a"), ("root", "b")]).labels)
    ['a', 'b', 'root']
    """

    @classmethod
    def from_parents(cls, parents: ArrayLike, labels: Iterable[Hashable] | None = None) -> Self:
        """Build the tree from the position of each node's parent.

        Parameters
        ----------
        parents : array of int, shape (n,)
            -1 marks a root.
        labels : iterable, optional
            The nodes' names. By default they are the positions.

        Returns
        -------
        Tree
            Its nodes are in the order given.

        Examples
        --------
        >>> st.Tree.from_parents([-1, 0, 0], labels=["root", "a", "b"])
        <Tree of 3 hypotheses>
        """
        parent = np.asarray(parents)
        if parent.ndim != 1 or (parent.size and parent.dtype.kind not in "iu"):
            raise WrongType(
                f"parents must be a flat array of integer positions; got {parent.dtype} "
                f"of shape {parent.shape} (for labelled parents use Tree.from_edges)"
            )

        n = len(parent)
        wrong = np.flatnonzero((parent < -1) | (parent >= n))
        if len(wrong):
            raise ValueError(
                f"parents[{wrong[0]}] is {parent[wrong[0]]}; it must be -1 or lie in 0..{n - 1}"
            )

        index = as_labels(n if labels is None else labels)
        if len(index) != n:
            raise ValueError(f"labels has {len(index)} entries but parents has {n}")
        return cls(Topology.from_parents(parent.astype(np.intp)), index)

    @classmethod
    def from_newick(cls, path_or_text: str | os.PathLike[str]) -> Self:
        """Read a Newick or NEXUS tree.

        Parameters
        ----------
        path_or_text : str or path
            A file, which may be compressed, or the text of a tree. Of several trees the first is
            used. Branch lengths are ignored.

        Returns
        -------
        Tree
            A node with no name, or only a support value, is named after the tips that it spans.

        Examples
        --------
        >>> st.Tree.from_newick("((a,b),c)root;").labels.tolist()
        ['root', 'mrca(a,b)', 'a', 'b', 'c']
        """
        from structures.readers.newick import read_newick

        tree = read_newick(path_or_text)
        topology = Topology.from_parents(np.array(tree.parents))
        return cls(topology, as_labels(tree.labels), positional=False, notes=tree.notes)

    @classmethod
    def from_lineages(cls, strings: Iterable[str] | Mapping[Hashable, str] | pd.Series) -> Self:
        """Build a taxonomy from strings such as "k__Bacteria; p__Firmicutes".

        Parameters
        ----------
        strings : iterable of str, mapping or Series
            In a list, each string is a taxon and labels its node. In a mapping, or a Series
            indexed by feature, each feature is a leaf under its taxon.

        Returns
        -------
        Tree
            It has a node for every taxon along each lineage, labelled by its whole path.

        Examples
        --------
        >>> st.Tree.from_lineages(["Bacteria; Firmicutes"]).labels.tolist()
        ['Bacteria', 'Bacteria; Firmicutes']
        """
        from structures.readers.lineages import from_lineages

        notes: list[str] = []
        graph = from_lineages(strings, notes)
        topology, labels = _topology_of(graph.edges, graph.nodes)
        return cls(topology, labels, positional=False, notes=notes)

    @classmethod
    def from_taxonomy(cls, taxonomy: Mapping[Hashable, str] | pd.Series | pd.DataFrame) -> Self:
        """Hang each feature on its lineage.

        Parameters
        ----------
        taxonomy : mapping, Series or DataFrame
            By feature, a lineage string, or a row with a column for each rank.

        Returns
        -------
        Tree
            The taxa come first, and then the features as their leaves.

        Examples
        --------
        >>> tree = st.Tree.from_taxonomy({1: "Bacteria; Firmicutes", 2: "Bacteria"})
        >>> tree.labels.tolist()
        ['Bacteria', 'Bacteria; Firmicutes', 1, 2]
        """
        from structures.readers.lineages import from_taxonomy, rank_columns

        notes: list[str] = []
        graph = from_taxonomy(taxonomy, notes)
        topology, labels = _topology_of(graph.edges, graph.nodes)
        ranks = [str(column) for column in rank_columns(taxonomy)]
        return cls(topology, labels, positional=False, notes=notes, ranks=ranks)

    @classmethod
    def from_linkage(cls, z: ArrayLike, labels: Iterable[Hashable] | None = None) -> Self:
        """Build the tree of a hierarchical clustering.

        Parameters
        ----------
        z : array of shape (n - 1, 4)
            SciPy's linkage matrix.
        labels : iterable, optional
            The names of the n observations.

        Returns
        -------
        Tree
            The observations come first, and then each merger. Mergers keep SciPy's numbers;
            beside `labels` they are called "cluster 4" and so on.

        Examples
        --------
        >>> from scipy.cluster.hierarchy import linkage
        >>> st.Tree.from_linkage(linkage([[0], [1], [5]]), ["a", "b", "c"]).labels.tolist()
        ['a', 'b', 'c', 'cluster 3', 'cluster 4']
        """
        from scipy.cluster.hierarchy import is_valid_linkage

        linkage = np.asarray(z, float)
        is_valid_linkage(linkage, throw=True, name="z")

        # Row i joins the two nodes in its first two columns, to make node n + i.
        n = len(linkage) + 1
        mergers = np.arange(n, 2 * n - 1)
        parents = np.full(2 * n - 1, -1)
        parents[linkage[:, :2].astype(np.intp)] = mergers[:, None]
        if labels is None:
            return cls.from_parents(parents)

        tips = as_labels(labels)
        if len(tips) != n:
            raise ValueError(f"labels has {len(tips)} entries but z joins {n} observations")
        return cls.from_parents(parents, [*tips, *(f"cluster {merger}" for merger in mergers)])

    @classmethod
    def from_columns(cls, frame: pd.DataFrame, columns: Sequence[Hashable]) -> Self:
        """Hang each row of a table under its nested groups.

        Parameters
        ----------
        frame : DataFrame
            Its index labels the leaves.
        columns : sequence
            The columns that group the rows, coarsest first.

        Returns
        -------
        Tree
            The groups come first, each labelled by its whole path, and then the rows.

        Examples
        --------
        >>> frame = pd.DataFrame({"gene": ["A", "A", "B"]}, index=["a1", "a2", "b1"])
        >>> st.Tree.from_columns(frame, ["gene"]).labels.tolist()
        ['gene=A', 'gene=B', 'a1', 'a2', 'b1']
        """
        from structures.readers.lineages import from_columns

        graph = from_columns(frame, columns)
        topology, labels = _topology_of(graph.edges, graph.nodes)
        return cls(topology, labels, positional=False)


def rebuilt(graph: DAG, kind: type[_G], **changes: Any) -> _G:
    """Return the same nodes and edges as a `kind`, with all that is known of them but `changes`."""
    known = {name: getattr(graph, name) for name in _CARRIED_OVER}
    source = graph._source  # noqa: SLF001
    return kind(graph.topology, graph.labels, source=source, **known | changes)


def looks_reversed(graph: DAG) -> str | None:
    """Return the evidence that the edges point from child to parent, if there is any."""
    roots = np.count_nonzero(graph.topology.n_parents == 0)
    leaves = np.count_nonzero(graph.topology.is_leaf)
    if leaves == 0 or roots < 2 * leaves:
        return None
    return f"The edges look reversed: {roots:,} roots and {leaves:,} leaves."


def is_from_networkx(graph: DAG) -> bool:
    """Return whether the graph was built from a NetworkX graph."""
    return graph._source is not None  # noqa: SLF001


def _topology_of(edges: Edges, nodes: Iterable[Hashable] | None) -> tuple[Topology, pd.Index]:
    """Return labelled edges as a topology, and the label of each of its nodes."""
    pairs, labels = number_edges(edges, nodes)
    return Topology(len(labels), tails=pairs[:, 0], heads=pairs[:, 1]), labels


def _check_acyclic(topology: Topology, labels: pd.Index) -> None:
    """Raise an error that shows a cycle, if there is one."""
    if len(topology.order) == topology.n:
        return
    cycle = [str(label) for label in labels[topology.cycle()]]
    shown = cycle if len(cycle) <= 20 else [*cycle[:10], "...", *cycle[-5:]]
    raise ValueError(f"the graph has a cycle: {' -> '.join(shown)}")


def _check_forest(topology: Topology, labels: pd.Index) -> None:
    """Raise an error that names a node with several parents, if there is one."""
    if topology.is_forest:
        return
    node = int(topology.n_parents.argmax())
    raise ValueError(
        f"{examples(labels[[node]])} has more than one parent "
        f"({examples(labels[topology.parents_of(node)])}); a tree allows one, so use a DAG"
    )
