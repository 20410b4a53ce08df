"""The one place that asks a structure what it offers beyond its legal moves.

Scores, default masks, guards, plots, the web page and the journal read an `Offer`, and never ask
for a structure's class. So a user's class that has a `geometry` is served as a built-in one is.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from structures.arrays import Bools, Floats, WrongType, examples
from structures.base import BuiltIn, Particulars, Structure, has_own_moves
from structures.graphs import DAG, Tree, rebuilt
from structures.network import Graph
from structures.points import standardised
from structures.topology import Topology


@dataclass(frozen=True, eq=False)
class Offer:
    """Where a structure's hypotheses lie, and what else is known of it. Arrays follow its labels.

    Attributes
    ----------
    hierarchy : DAG or None
        The geometry, if that is a tree or a DAG.
    network : Graph or None
        The geometry, if that is an undirected graph.
    points : array of shape (n, d), or None
        The geometry, if that is points.
    particulars : Particulars
        What the built-in family adds. A wrapper has those of the structure that it wraps.
    constraint : str
        What to call the constraint in a sentence.
    binds : bool
        Whether some sets are not admitted.
    region : callable or None
        Gives the outline of a set of hypotheses.
    """

    hierarchy: DAG | None = None
    network: Graph | None = None
    points: Floats | None = None
    particulars: Particulars = field(default_factory=Particulars)
    constraint: str = "the structure"
    binds: bool = True
    region: Callable[[Bools], Any] | None = None

    @property
    def has_geometry(self) -> bool:
        """Whether the hypotheses lie on a hierarchy, on a network or at points."""
        return not (self.hierarchy is None and self.network is None and self.points is None)

    @property
    def is_region(self) -> bool:
        """Whether the discoveries fill a part of a space."""
        return self.points is not None or self.particulars.is_region

    @property
    def forest(self) -> Topology | None:
        """The hierarchy's edges, if no node has two parents."""
        if self.hierarchy is None or not self.hierarchy.topology.is_forest:
            return None
        return self.hierarchy.topology

    @property
    def names(self) -> Mapping[Hashable, str]:
        """Descriptions of the hypotheses, by label."""
        graph = self.network if self.hierarchy is None else self.hierarchy
        return {} if graph is None else graph.names

    @property
    def axes(self) -> tuple[str, ...]:
        """The names of the points' coordinates."""
        dimensions = 0 if self.points is None else self.points.shape[1]
        return self.particulars.axes or tuple(f"x{k}" for k in range(dimensions))

    @cached_property
    def standard_points(self) -> Floats | None:
        """The points centred and scaled, so that the units of the axes do not matter."""
        return None if self.points is None else standardised(self.points)

    @property
    def columns(self) -> pd.DataFrame | None:
        """What a regression may learn from: the family's own columns, or else the coordinates."""
        if self.particulars.columns is not None or self.points is None:
            return self.particulars.columns
        return pd.DataFrame(self.points, columns=list(self.axes))


def offer(structure: Structure) -> Offer:
    """Return what a structure offers. A `geometry` that does not fit it raises an error."""
    geometry = as_structure(getattr(structure, "geometry", None))
    wraps_a_built_in = geometry is not structure and isinstance(geometry, BuiltIn)
    if wraps_a_built_in:
        found = offer(_in_order(geometry, structure.labels))  # type: ignore[arg-type]
    else:
        found = _of_geometry(geometry, structure.labels)
        if isinstance(structure, BuiltIn):
            found = replace(found, particulars=structure._particulars())  # noqa: SLF001

    region = getattr(structure, "region", None)
    if callable(region):
        found = replace(found, region=region)

    # A user's moves may differ from those of the family, so its name for them is not used.
    if has_own_moves(structure):
        return replace(found, constraint="the structure", binds=True)
    return replace(found, constraint=found.particulars.constraint, binds=found.particulars.binds)


def as_structure(given: Any) -> Any:
    """Return a NetworkX graph as a `Tree`, `DAG` or `Graph`, and anything else unchanged."""
    if not hasattr(given, "is_directed"):
        return given
    if not given.is_directed():
        return Graph.from_networkx(given)
    graph = DAG.from_networkx(given)
    return rebuilt(graph, Tree) if graph.topology.is_forest else graph


def _of_geometry(geometry: Any, labels: pd.Index) -> Offer:
    """Return the offer of a bare geometry: a hierarchy, a network, points or none."""
    if geometry is None:
        return Offer()
    if isinstance(geometry, DAG):
        return Offer(hierarchy=geometry)
    if isinstance(geometry, Graph):
        return Offer(network=geometry)

    axes: tuple[str, ...] = ()
    if isinstance(geometry, pd.DataFrame):
        axes = tuple(map(str, geometry.columns))
        if labels.isin(geometry.index).all():
            geometry = geometry.loc[labels]
    return Offer(points=_as_points(geometry, labels), particulars=Particulars(axes=axes))


def _as_points(geometry: Any, labels: pd.Index) -> Floats:
    """Return a geometry as finite coordinates of shape (n, d), with a row for each label."""
    try:
        points = np.asarray(geometry, float)
    except (TypeError, ValueError):
        raise WrongType(
            "structure.geometry must be a Tree, DAG or Graph, or an (n, d) array of points; got "
            f"{type(geometry).__name__}"
        ) from None

    if points.ndim == 1:
        points = points[:, None]
    if points.ndim != 2 or len(points) != len(labels):
        raise ValueError(
            f"structure.geometry needs a row for each of the {len(labels):,} labels; got an array "
            f"of shape {points.shape}"
        )

    is_missing = ~np.isfinite(points).all(axis=1)
    if is_missing.any():
        raise ValueError(f"structure.geometry is missing at {examples(labels[is_missing])}")
    return points


def _in_order(geometry: BuiltIn, labels: pd.Index) -> BuiltIn:
    """Return a wrapped structure with its nodes in the order of the wrapper's labels."""
    if geometry.labels.equals(labels):
        return geometry
    differing = geometry.labels.symmetric_difference(labels, sort=False)
    if len(differing):
        raise ValueError(
            f"structure.geometry must have the structure's labels, but only one of the two has "
            f"{examples(differing)}"
        )

    place = labels.get_indexer(geometry.labels)
    if isinstance(geometry, Graph):
        return Graph(place[geometry.edges], labels, names=geometry.names)
    if isinstance(geometry, DAG):
        edges = geometry.topology
        topology = Topology(len(labels), place[edges.tails], place[edges.heads])
        return DAG(topology, labels, geometry.heredity, names=geometry.names)
    raise ValueError("structure.geometry must have its labels in the structure's order")
