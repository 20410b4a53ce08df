"""The rule that selects effects by their p-values, for many data sets at once.

The main effects share the level equally, and each effect passes its share on to its children
(Meijer and Goeman 2015). The shares of the idle effects whose parents are active then add up to 1
at most. With r selected, an effect needs its parents, and p <= alpha r share (Benjamini and
Hochberg 1995; Lynch 2014).

An effect's *threshold* is the least value of alpha r at which it is selected. P-values and
thresholds have shape (data sets, effects).
"""

import numpy as np

from structtest.baselines.steps import least_from_here
from structures import InteractionGraph
from structures.arrays import Floats, Ints

CLEAR = 0.1  # of the level is kept for interactions that are clear by themselves


def adjusted_pvalues(
    pvalues: Floats, graph: InteractionGraph, strata: Ints | None = None
) -> Floats:
    """Return the least alpha that selects each effect, which may exceed 1.

    A p-value of NaN is no test, and gives NaN. `strata` has each effect's error stratum.
    """
    required = _required_parents(graph, strata)
    is_tested = ~np.isnan(pvalues)

    def if_tested(values: Floats) -> Floats:
        return np.where(is_tested, values, np.inf)

    reserved = CLEAR if is_tested[:, list(required)].any() else 0.0
    # A parent that is not tested gets the p-value 0, so that it holds back no child.
    inflated = np.nan_to_num(pvalues) / (1 - reserved)
    when_clear = _thresholds_when_clear(if_tested(inflated * (1 - reserved)), graph)

    weighted = inflated / _shares(graph, required)
    thresholds = _under_heredity(weighted, when_clear, required, graph)
    adjusted = _step_up(if_tested(thresholds))

    # However many others are selected, none is at a level below its own p-value.
    floors = _under_heredity(inflated, _step_up(if_tested(when_clear)), required, graph)
    return np.where(is_tested, np.maximum(adjusted, floors), np.nan)


def interactions_in_order(graph: InteractionGraph) -> Ints:
    """Return the places of the interactions and squares, each after its parents."""
    topology = graph.topology
    return np.asarray(topology.order[topology.depth[topology.order] > 0])


def _required_parents(graph: InteractionGraph, strata: Ints | None) -> dict[int, Ints]:
    """Return the parents that each interaction needs, with each interaction after its parents.

    Those in a coarser stratum are poorly measured, so any in its own stratum stand for them.
    """
    required = {}
    for effect in interactions_in_order(graph).tolist():
        parents = graph.topology.parents_of(effect)
        if strata is not None and graph.heredity == "strong":
            in_its_stratum = parents[strata[parents] == strata[effect]]
            if len(in_its_stratum):
                parents = in_its_stratum
        required[effect] = parents
    return required


def _shares(graph: InteractionGraph, required: dict[int, Ints]) -> Floats:
    """Return each effect's share of the level. A parent gives equal parts to its children."""
    n_children = np.zeros(len(graph), int)
    for parents in required.values():
        np.add.at(n_children, parents, 1)

    shares = np.full(len(graph), 1 / len(graph.factors))
    for effect, parents in required.items():
        inherited = shares[parents] / n_children[parents]
        # Under weak heredity any one parent may be the only active one.
        shares[effect] = inherited.min() if graph.heredity == "weak" else inherited.sum()
    return shares


def _thresholds_when_clear(pvalues: Floats, graph: InteractionGraph) -> Floats:
    """Return the threshold at which each effect is clear by itself, or is brought by one that is.

    Each interaction has an equal part of `CLEAR`, which it divides with all that it would bring.
    """
    interactions = interactions_in_order(graph)
    data_sets = np.arange(len(pvalues))
    thresholds = np.full(pvalues.shape, np.inf)

    for effect in interactions[::-1]:
        n_brought = 2 ** len(graph.terms[effect]) - 1  # itself and its ancestors
        by_itself = pvalues[:, effect] * len(interactions) * n_brought / CLEAR
        threshold = np.minimum(thresholds[:, effect], by_itself)
        thresholds[:, effect] = threshold

        parents = graph.topology.parents_of(effect)
        if graph.heredity == "weak":
            best = parents[pvalues[:, parents].argmin(axis=1)]  # one for each data set
            thresholds[data_sets, best] = np.minimum(thresholds[data_sets, best], threshold)
        else:
            thresholds[:, parents] = np.minimum(thresholds[:, parents], threshold[:, None])
    return thresholds


def _under_heredity(
    alone: Floats, when_clear: Floats, required: dict[int, Ints], graph: InteractionGraph
) -> Floats:
    """Return each effect's threshold, raised to its parents' unless it is clear before that."""
    thresholds = np.minimum(alone, when_clear)
    for effect, parents in required.items():
        if graph.heredity == "weak":
            of_parents = thresholds[:, parents].min(axis=1)
        else:
            of_parents = thresholds[:, parents].max(axis=1)
        with_parents = np.maximum(alone[:, effect], of_parents)
        thresholds[:, effect] = np.minimum(with_parents, when_clear[:, effect])
    return thresholds


def _step_up(thresholds: Floats) -> Floats:
    """Return the least alpha at which r effects, this among them, have thresholds of alpha r."""
    order = np.argsort(thresholds, axis=1)
    ranks = np.arange(1, thresholds.shape[1] + 1)
    in_order = least_from_here(np.take_along_axis(thresholds, order, axis=1) / ranks)
    return np.take_along_axis(in_order, np.argsort(order, axis=1), axis=1)
