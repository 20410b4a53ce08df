"""The rule that selects effects by their p-values, for many data sets at once.

The main effects share the level equally, and each effect passes its share on to its children
(Meijer and Goeman 2015). The shares of the idle effects whose parents are active then add up to 1
at most. With r selected, an effect needs its parents, and p <= alpha r share (Benjamini and
Hochberg 1995; Lynch 2014).
"""

import numpy as np

from structtest.baselines.steps import least_from_here
from structures import InteractionGraph
from structures.arrays import Floats, Ints

CLEAR = 0.1  # of the level is kept for interactions that are clear by themselves


def levels(p: Floats, graph: InteractionGraph, strata: Ints | None = None) -> Floats:
    """The least alpha that selects each effect, with a row per data set. NaN is no test."""
    bars, tested = _bars(graph, strata), ~np.isnan(p)
    kept = CLEAR * tested[:, list(bars)].any()
    p = np.nan_to_num(p) / (1 - kept)  # what is not tested bars nothing
    clear = _clear(np.where(tested, p * (1 - kept), np.inf), graph)
    weak = graph.heredity == "weak"
    needed = _after_parents(p / _shares(graph, bars), clear, bars, weak)
    # However many others are selected, none is at a level below its own p-value.
    least = _after_parents(p, _step_up(np.where(tested, clear, np.inf)), bars, weak)
    return np.where(tested, np.maximum(_step_up(np.where(tested, needed, np.inf)), least), np.nan)


def _bars(graph: InteractionGraph, strata: Ints | None) -> dict[int, Ints]:
    """The parents that each interaction needs, parents first.

    Those in a coarser stratum are poorly measured, so any in its own stratum stand for them.
    """
    topology, bars = graph.topology, {}
    for effect in topology.order[topology.depth[topology.order] > 0].tolist():
        parents = topology.parents_of(effect)
        alike = parents if strata is None else parents[strata[parents] == strata[effect]]
        bars[effect] = alike if len(alike) and graph.heredity == "strong" else parents
    return bars


def _shares(graph: InteractionGraph, bars: dict[int, Ints]) -> Floats:
    shares = np.full(len(graph), 1 / len(graph.factors))
    children = np.bincount(np.concatenate([np.zeros(0, int), *bars.values()]))
    for effect, parents in bars.items():
        given = shares[parents] / children[parents]
        shares[effect] = given.min() if graph.heredity == "weak" else given.sum()
    return shares


def _clear(p: Floats, graph: InteractionGraph) -> Floats:
    """What alpha r must be for an effect to be clear by itself, or be brought by one that is.

    Each interaction has an equal part of `CLEAR`, which it divides with all that it would bring.
    """
    topology, rows = graph.topology, np.arange(len(p))
    inner = topology.order[topology.depth[topology.order] > 0]
    needed = np.full(p.shape, np.inf)
    for effect in inner[::-1]:
        own = p[:, effect] * len(inner) * (2 ** len(graph.terms[effect]) - 1) / CLEAR
        needed[:, effect] = own = np.minimum(needed[:, effect], own)
        parents = topology.parents_of(effect)
        for x in [parents[p[:, parents].argmin(axis=1)]] if graph.heredity == "weak" else parents:
            needed[rows, x] = np.minimum(needed[rows, x], own)
    return needed


def _after_parents(own: Floats, clear: Floats, bars: dict[int, Ints], weak: bool) -> Floats:
    needed = np.minimum(own, clear)
    for effect, parents in bars.items():
        bar = needed[:, parents].min(axis=1) if weak else needed[:, parents].max(axis=1)
        needed[:, effect] = np.minimum(np.maximum(own[:, effect], bar), clear[:, effect])
    return needed


def _step_up(needed: Floats) -> Floats:
    """The least alpha at which r effects, this among them, need no more than alpha r."""
    order = np.argsort(needed, axis=1)
    least = least_from_here(np.take_along_axis(needed, order, 1) / np.arange(1, len(order.T) + 1))
    return np.take_along_axis(least, np.argsort(order, axis=1), axis=1)
