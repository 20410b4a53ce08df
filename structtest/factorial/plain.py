"""What least squares finds, for many data sets at once. The default never falls far behind it."""

import numpy as np

from structures import InteractionGraph
from structures.arrays import Bools, Floats
from structures.topology import Topology

_LAMBDA = 0.2  # scr_dag's own at alpha = 0.1; fixed, so that one run serves every level


def bh_levels(p: Floats) -> Floats:
    """By row. NaN is no test, and never selected."""
    order = np.argsort(p, axis=1)
    tested = np.sum(~np.isnan(p), axis=1, keepdims=True)
    scaled = np.take_along_axis(p, order, axis=1) * tested / np.arange(1, p.shape[1] + 1)
    least = np.minimum.accumulate(np.where(np.isnan(scaled), np.inf, scaled)[:, ::-1], axis=1)[
        :, ::-1
    ]
    return np.take_along_axis(least, np.argsort(order, axis=1), axis=1)


def main_levels(p: Floats, graph: InteractionGraph) -> Floats:
    """BH among the main effects."""
    levels, mains = np.full(p.shape, np.inf), graph.topology.depth == 0
    levels[:, mains] = bh_levels(p[:, mains])
    return levels


def staged_levels(p: Floats, graph: InteractionGraph, whole: Bools) -> Floats:
    """Both procedures, the second only if BH finds something, so that noise has one chance."""
    mains = main_levels(p, graph)
    others = np.maximum(hereditary_levels(p, graph, whole), mains.min(axis=1, keepdims=True))
    return np.asarray(np.minimum(mains, others))


def hereditary_levels(p: Floats, graph: InteractionGraph, whole: Bools | None = None) -> Floats:
    """The self-consistent procedure of Lynch (2014).

    Effects set by `whole` plot are poorly measured, so they bar only their own kind.
    """
    topology, tested = graph.topology, np.asarray(~np.isnan(p).all(axis=0))
    if whole is not None and graph.heredity == "strong":
        binding = ~whole[topology.tails] | whole[topology.heads]
        topology = Topology(len(graph), topology.tails[binding], topology.heads[binding])
    if not tested.any():
        return np.full(p.shape, np.inf)
    if graph.heredity == "weak":
        needed = p.copy()
    else:
        kept = topology.contract(tested)
        leaves = np.ones(len(graph))
        leaves[tested] = kept.sum_below(1.0 * kept.is_leaf)
        scaled = p * (1 + leaves * _LAMBDA) / leaves
        needed = np.where(scaled > _LAMBDA, np.inf, scaled * kept.is_leaf.sum() / tested.sum())
    for effect in topology.order[topology.depth[topology.order] > 0]:
        parents = topology.parents_of(effect)
        bars = np.where(tested[parents], needed[:, parents], 0)
        bar = bars.min(axis=1) if graph.heredity == "weak" else bars.max(axis=1)
        needed[:, effect] = np.maximum(needed[:, effect], bar)
    return bh_levels(needed)
