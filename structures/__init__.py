"""Constraint families: which hypotheses may be rejected together, and what may be peeled next."""

from structures.base import Structure
from structures.box import Box
from structures.cluster import Cluster
from structures.convex import ConvexRegion
from structures.flat import Order, Unconstrained
from structures.graphs import DAG, Tree, as_structure
from structures.interactions import InteractionGraph
from structures.wavelets import WaveletQuadtree

__all__ = [
    "DAG",
    "Box",
    "Cluster",
    "ConvexRegion",
    "InteractionGraph",
    "Order",
    "Structure",
    "Tree",
    "Unconstrained",
    "WaveletQuadtree",
    "as_structure",
]
