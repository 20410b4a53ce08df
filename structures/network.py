"""Undirected graphs, in which the discoveries are connected."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from structures.arrays import Bools, Ints, WrongType, frozen
from structures.base import Particulars, Plan, Ranked
from structures.edges import Edges, nodes_of, number_edges


class Graph(Ranked):
    """An undirected graph, such as of counties that touch. Build it with a `from_` method.

    A set is admitted if, within each component of the graph, it is connected. STAR peels the
    least promising node that is no articulation point of what remains. Loops and repeated edges
    change nothing, and an isolated node is a component of its own.

    Attributes
    ----------
    edges : array of shape (m, 2)
        The positions of each edge's ends, smaller first, without loops or repeats.
    names : mapping
        Descriptions of nodes, where the source gave them.
    notes : sequence of str
        What `read_structure` guessed, if the graph came from a file.

    Examples
    --------
    >>> path = st.Graph.from_edges([("a", "b"), ("b", "c")])
    >>> bool(path.admits(path.labels.isin(["a", "c"])))
    False
    """

    notes: Sequence[str] = ()

    def __init__(
        self,
        edges: Ints,
        labels: pd.Index,
        positional: bool = True,
        *,
        names: Mapping[Hashable, str] | None = None,
        source: Any = None,
    ) -> None:
        super().__init__(labels, positional or isinstance(labels, pd.RangeIndex))

        # Loops are dropped. Each other edge becomes one number, so that repeats are found quickly.
        ends = np.sort(np.asarray(edges, np.intp).reshape(-1, 2), axis=1)
        ends = ends[ends[:, 0] != ends[:, 1]]
        keys = np.unique(ends[:, 0] * len(labels) + ends[:, 1])
        self.edges: Ints = frozen(np.column_stack(np.divmod(keys, max(len(labels), 1))))
        self.names = dict(names or {})
        self._source = source  # the NetworkX graph that it came from, with its attributes

    @classmethod
    def from_edges(cls, edges: Edges, nodes: Iterable[Hashable] | None = None) -> Self:
        """Build the graph from pairs of neighbours.

        Parameters
        ----------
        edges : iterable of pairs, or DataFrame
            A frame has two columns. The order within a pair does not matter.
        nodes : iterable, optional
            All the labels. It fixes their order, and may add isolated nodes.

        Returns
        -------
        Graph
            Without any loops or repeated edges.

        Examples
        --------
        >>> st.Graph.from_edges([("a", "b"), ("b", "a")], nodes=["a", "b", "island"]).edges
        array([[0, 1]])
        """
        pairs, labels = number_edges(edges, nodes)
        return cls(pairs, labels, positional=nodes is not None)

    @classmethod
    def from_networkx(cls, g: Any) -> Self:
        """Build the graph from a NetworkX graph.

        Parameters
        ----------
        g : networkx.Graph
            The directions of any edges are ignored.

        Returns
        -------
        Graph
            Its labels are the nodes of `g`.

        Examples
        --------
        >>> import networkx as nx
        >>> st.Graph.from_networkx(nx.cycle_graph(5))
        <Graph of 5 hypotheses>
        """
        if not hasattr(g, "is_directed"):
            raise WrongType(f"g must be a NetworkX graph; got {type(g).__name__}")
        pairs, labels = number_edges(list(g.edges()), nodes_of(g))
        return cls(pairs, labels, positional=False, source=g.copy())

    def to_networkx(self) -> Any:
        """Return the graph for NetworkX.

        Returns
        -------
        networkx.Graph
            It has the attributes of any NetworkX graph that this one came from.

        Examples
        --------
        >>> list(st.Graph.from_edges([("a", "b")]).to_networkx().edges)
        [('a', 'b')]
        """
        import networkx as nx

        if self._source is not None:
            return self._source.copy()
        graph = nx.Graph()
        graph.add_nodes_from(self.labels)
        first, second = self.edges.T
        graph.add_edges_from(zip(self.labels[first], self.labels[second], strict=True))
        return graph

    @cached_property
    def geometry(self) -> Self:
        """Where the hypotheses lie: on the graph itself."""
        return self

    def _particulars(self) -> Particulars:
        """Return what scores, plots and claims need to know of this family."""
        return Particulars(constraint="connectedness in the graph")

    @cached_property
    def _component(self) -> Ints:
        """The number of each node's component in the whole graph."""
        return frozen(components(self, np.ones(len(self), bool)))

    def largest_admitted(self, active: Bools) -> Bools:
        """Return the largest part of a set that may be rejected.

        Parameters
        ----------
        active : array of bool, shape (n,)
            The set, in the order of `labels`.

        Returns
        -------
        array of bool, shape (n,)
            The set's largest connected piece in each component of the graph.

        Examples
        --------
        >>> path = st.Graph.from_edges([(0, 1), (1, 2), (2, 3)])
        >>> path.largest_admitted(np.array([True, False, True, True]))
        array([False, False,  True,  True])
        """
        active = self._checked(active)
        nodes = self.tie_order[active[self.tie_order]]  # so that labels decide between equals
        piece = components(self, active)
        sizes = np.bincount(piece[nodes], minlength=len(self))

        largest_first = nodes[np.argsort(-sizes[piece[nodes]], kind="stable")]
        _, firsts = np.unique(self._component[largest_first], return_index=True)
        return np.isin(piece, piece[largest_first[firsts]])

    def _removable(self, active: Bools) -> Ints:
        """Return the active nodes that are no articulation point of the active subgraph."""
        from structures.connectivity import articulation_points, subgraph

        nodes = np.flatnonzero(active)
        inside = subgraph(self.edges, len(self), nodes)
        return nodes[~articulation_points(inside.start, inside.neighbours)]

    def peel(self, active: Bools, ranking: Ints, untested: Bools, limit: int) -> Plan:
        """Plan to remove, again and again, the worst node that is no articulation point.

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
        >>> everything, ranking = np.ones(3, bool), np.array([1, 0, 2])
        >>> st.Graph.from_edges([(0, 1), (1, 2)]).peel(everything, ranking, ~everything, 3).nodes
        array([0, 1, 2])
        """
        from structures.connectivity import peel_connected

        return Plan.singly(peel_connected(self.edges, ranking, untested, limit))


def components(graph: Graph, among: Bools) -> Ints:
    """Return each node's component in the subgraph on `among`. Each other node is alone in one."""
    from scipy import sparse
    from scipy.sparse import csgraph

    inside = graph.edges[among[graph.edges].all(axis=1)]
    links = sparse.coo_array((np.ones(len(inside)), tuple(inside.T)), (len(graph), len(graph)))
    _, component = csgraph.connected_components(links, directed=False)
    return np.asarray(component)
