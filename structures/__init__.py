"""Constraint families: which hypotheses may be rejected together, and what may be peeled next."""

from structures.base import Structure as Structure
from structures.box import Box as Box
from structures.checking import check_structure as check_structure
from structures.cluster import Cluster as Cluster
from structures.convex import ConvexRegion as ConvexRegion
from structures.flat import Order as Order
from structures.flat import Unconstrained as Unconstrained
from structures.geometry import as_structure as as_structure
from structures.geometry import offer as offer
from structures.graphs import DAG as DAG
from structures.graphs import Tree as Tree
from structures.interactions import InteractionGraph as InteractionGraph
from structures.network import Graph as Graph
from structures.wavelets import WaveletQuadtree as WaveletQuadtree
