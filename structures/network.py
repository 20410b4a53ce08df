"""Undirected graphs, in which the discoveries are connected."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from structures.arrays import Bools, Ints, WrongType, frozen
from structures.base import Particulars, Plan, Ranked
from structures.graphs import Edges, nodes_of, number_edges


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
        ends = np.sort(np.asarray(edges, np.intp).reshape(-1, 2), axis=1)
        ends = ends[ends[:, 0] != ends[:, 1]]
        keys = np.unique(ends[:, 0] * len(labels) + ends[:, 1])
        self.edges: Ints = frozen(np.column_stack(np.divmod(keys, max(len(labels), 1))))
        self.names = dict(names or {})
        self._source = source  # the NetworkX graph that it came from, with its attributes

    @classmethod
    def from_edges(cls, edges: Edges, nodes: Iterable[Hashable] | None = None) -> Self:
        """Build from pairs of neighbours. `nodes` fixes the order and may add isolated nodes."""
        return cls(*number_edges(edges, nodes), positional=nodes is not None)

    @classmethod
    def from_networkx(cls, g: Any) -> Self:
        """Build from a NetworkX graph. The directions of any edges are ignored."""
        if not hasattr(g, "is_directed"):
            raise WrongType(f"g must be a NetworkX graph; got {type(g).__name__}")
        return cls(*number_edges(list(g.edges()), nodes_of(g)), positional=False, source=g.copy())

    def to_networkx(self) -> Any:
        """Return the graph, with the attributes of any NetworkX graph that it came from."""
        import networkx as nx

        if self._source is not None:
            return self._source.copy()
        graph = nx.Graph()
        graph.add_nodes_from(self.labels)
        graph.add_edges_from(zip(*(self.labels[end] for end in self.edges.T), strict=True))
        return graph

    @cached_property
    def geometry(self) -> Self:
        """Where the hypotheses lie: on the graph itself."""
        return self

    def _particulars(self) -> Particulars:
        return Particulars(constraint="connectedness in the graph")

    @cached_property
    def _component(self) -> Ints:
        return frozen(components(self, np.ones(len(self), bool)))

    def largest_admitted(self, active: Bools) -> Bools:
        """Return the largest connected piece of `active` in each component of the graph."""
        active = self._checked(active)
        nodes = self.tie_order[active[self.tie_order]]  # so that labels decide between equals
        piece = components(self, active)
        sizes = np.bincount(piece[nodes], minlength=len(self))

        largest_first = nodes[np.argsort(-sizes[piece[nodes]], kind="stable")]
        firsts = np.unique(self._component[largest_first], return_index=True)[1]
        return np.isin(piece, piece[largest_first[firsts]])

    def _removable(self, active: Bools) -> Ints:
        from structures.connectivity import articulation_points, subgraph

        nodes = np.flatnonzero(active)
        inside = subgraph(self.edges, len(self), nodes)
        return nodes[~articulation_points(inside.start, inside.neighbours)]

    def peel(self, active: Bools, ranking: Ints, untested: Bools, limit: int) -> Plan:
        from structures.connectivity import peel_connected

        return Plan.singly(peel_connected(self.edges, ranking, untested, limit))


def components(graph: Graph, among: Bools) -> Ints:
    """Number the connected components of the subgraph on these nodes. Each other node is alone."""
    from scipy import sparse
    from scipy.sparse import csgraph

    inside = graph.edges[among[graph.edges].all(axis=1)]
    links = sparse.coo_array((np.ones(len(inside)), tuple(inside.T)), (len(graph), len(graph)))
    return np.asarray(csgraph.connected_components(links, directed=False)[1])
