"""From edges between labels to edges between positions, for directed and undirected graphs."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from structures.arrays import Ints, examples
from structures.base import as_labels

Edges: TypeAlias = Iterable[Sequence[Hashable]] | pd.DataFrame


def number_edges(edges: Edges, nodes: Iterable[Hashable] | None) -> tuple[Ints, pd.Index]:
    """Return each edge as a row of two positions, and the labels that those refer to.

    Without `nodes`, labels are in order of first mention, unless they are 0, 1, 2 and so on.
    """
    ends = _edge_ends(edges)
    if ends.hasnans:
        raise ValueError(f"edge {ends.isna().argmax() // 2} has a missing parent or child")

    if nodes is not None:
        labels = as_labels(nodes, "nodes")
    elif ends.dtype.kind in "iu" and len(ends) and _counts_from_zero(ends.to_numpy()):
        labels = pd.RangeIndex(ends.max() + 1)
    else:
        labels = ends.unique()

    # A RangeIndex tells a structure that its labels are positions.
    if labels.dtype.kind in "iu" and labels.equals(pd.RangeIndex(len(labels))):
        labels = pd.RangeIndex(len(labels))

    positions = labels.get_indexer(ends)
    if (positions < 0).any():
        raise ValueError(f"edges mention {examples(ends[positions < 0].unique())}, not among nodes")
    return positions.reshape(-1, 2), labels


def nodes_of(g: Any) -> Iterable[Hashable]:
    """Return a NetworkX graph's nodes, in counting order if they are 0, 1, 2 and so on."""
    return range(len(g)) if set(g) == set(range(len(g))) else list(g)


def _counts_from_zero(values: Ints) -> bool:
    """Return whether the values are all the whole numbers from 0 to their greatest."""
    in_range = values.min() == 0 and values.max() < len(values)
    return bool(in_range and np.bincount(values.astype(np.intp)).all())


def _edge_ends(edges: Edges) -> pd.Index:
    """Return the labels at the ends of the edges: parent, child, parent, child and so on."""
    if isinstance(edges, pd.DataFrame):
        has_named_columns = {"parent", "child"} <= set(edges.columns)
        frame = edges[["parent", "child"]] if has_named_columns else edges
        edges = frame.to_numpy()
    if isinstance(edges, np.ndarray) and edges.ndim == 2 and edges.shape[1] == 2:
        return pd.Index(edges.ravel()).infer_objects()

    ends: list[Hashable] = []
    for edge in edges:
        if isinstance(edge, str) or not hasattr(edge, "__len__") or len(edge) != 2:
            raise ValueError(f"edges must be (parent, child) pairs; got {edge!r}")
        ends.extend(edge)
    return pd.Index(ends, tupleize_cols=False)
