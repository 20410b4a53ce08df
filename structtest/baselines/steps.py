"""Step-up and step-down rules on plain arrays."""

from typing import NamedTuple

import numpy as np

from structures.arrays import Bools, Floats, Ints, compiled, sorting_order
from structures.topology import Topology

SLACK = 1 - 1e-12  # lets a p-value that equals its threshold on paper pass despite rounding


def harmonic(n: int) -> float:
    """Return 1 + 1/2 + ... + 1/n, the price of any dependence (Benjamini and Yekutieli 2001)."""
    return float((1 / np.arange(1, n + 1)).sum())


def least_from_here(values: Floats) -> Floats:
    """Return the minimum of each value and all later ones, along the last axis.

    This turns the estimated error rates of nested lists into adjusted p-values: a hypothesis is
    rejected at any level at which some list that holds it passes.
    """
    return np.minimum.accumulate(values[..., ::-1], axis=-1)[..., ::-1]


def unsorted(values: Floats, order: Ints) -> Floats:
    """Return values that were sorted by `order` to their first places."""
    restored = np.empty_like(values)
    restored[order] = values
    return restored


def bh_adjusted(values: Floats, ascending: Floats | None = None) -> Floats:
    """Return Benjamini-Hochberg adjusted values, in the order given and not cut at 1.

    The `values` may exceed 1, as weighted p-values do. `ascending` is the same values sorted, if
    those are at hand.
    """
    n = len(values)
    order = sorting_order(values)
    if ascending is None:
        ascending = values[order]

    # The r-th smallest becomes the least n p_(j) / j over j >= r. This is done in place, as fresh
    # memory costs more than the arithmetic.
    adjusted = ascending * float(n)
    adjusted /= np.arange(1.0, n + 1)
    np.minimum.accumulate(adjusted[::-1], out=adjusted[::-1])
    return unsorted(adjusted, order)


def holm_adjusted(pvalues: Floats) -> Floats:
    """Return Holm's adjusted p-values, in the order given and not cut at 1."""
    order = sorting_order(pvalues)
    n_remaining = np.arange(len(pvalues), 0, -1)
    return unsorted(np.maximum.accumulate(pvalues[order] * n_remaining), order)


def bh_within(family: Ints, pvalues: Floats) -> Floats:
    """Return Benjamini-Hochberg adjusted p-values, with each family adjusted on its own.

    `family` gives each p-value's family as an integer. It may be negative, so that an array of
    parents, with -1 for the roots, serves as it is.
    """
    from_zero = family - family.min(initial=0)
    return _bh_within(from_zero, pvalues.astype(float), np.argsort(pvalues))


@compiled
def _bh_within(family: Ints, pvalues: Floats, order: Ints) -> Floats:
    """Overwrite the p-values with adjusted ones, in one pass from the largest to the smallest."""
    sizes = np.bincount(family)
    rank = sizes.copy()  # by family, that of its next p-value
    least = np.ones(len(sizes))  # by family, its least adjusted value so far

    for node in order[::-1]:
        group = family[node]
        least[group] = min(least[group], pvalues[node] * sizes[group] / rank[group])
        pvalues[node] = least[group]
        rank[group] -= 1
    return pvalues


class Thresholds(NamedTuple):
    """Each node's threshold at s rejections in all: (intercept + slope s) / (1 + damping s)."""

    intercept: Floats
    slope: Floats
    damping: Floats | float = 0.0


def layered_step_up(graph: Topology, pvalues: Floats, thresholds: Thresholds) -> Bools:
    """Return the rejections of a step-up test at each depth in turn (Lynch and Guo 2016).

    A node is tested only if all its parents are rejected. The rejections at smaller depths count
    towards its threshold.
    """
    # Solve p <= threshold(s) for the least whole s. There is none if p is above their limit.
    gain = thresholds.slope - SLACK * pvalues * thresholds.damping
    with np.errstate(divide="ignore", invalid="ignore"):
        needed = np.where(
            gain > 0, np.ceil((SLACK * pvalues - thresholds.intercept) / gain), np.inf
        )

    layer_ends = np.cumsum(np.bincount(graph.depth))
    return _step_up(graph.order, layer_ends, graph.parent_start, graph.parents, needed)


@compiled
def _step_up(
    order: Ints, layer_ends: Ints, parent_start: Ints, parents: Ints, needed: Floats
) -> Bools:
    """Return the rejections, given how many in all each node needs to meet its threshold.

    `order` lists the nodes by depth, and `layer_ends` says where each depth ends in it. `needed`
    is overwritten.
    """
    rejected = np.zeros(len(order), np.bool_)
    n_needing = np.zeros(len(order) + 1, np.intp)  # [r]: nodes that need r rejections in the layer
    n_above = 0
    layer_start = 0

    for layer_end in layer_ends:
        layer = order[layer_start:layer_end]
        size = len(layer)

        # Count each node's need from this layer alone.
        n_needing[: size + 1] = 0
        for node in layer:
            for parent in parents[parent_start[node] : parent_start[node + 1]]:
                if not rejected[parent]:
                    needed[node] = np.inf
            needed[node] = max(needed[node] - n_above, 1)
            if needed[node] <= size:
                n_needing[int(needed[node])] += 1

        # Find the largest r such that, given r rejections, at least r nodes pass.
        n_passing = 0
        n_rejected = 0
        for r in range(1, size + 1):
            n_passing += n_needing[r]
            if n_passing >= r:
                n_rejected = r

        for node in layer:
            rejected[node] = needed[node] <= n_rejected
        n_above += n_rejected
        layer_start = layer_end
    return rejected
