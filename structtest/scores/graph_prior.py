"""Hidden null and non-null states on a tree or DAG, by belief propagation."""

import numpy as np

from structures.arrays import Floats, Ints, compiled
from structures.topology import Topology

_DEPTH_GROUPS = 16
_DEPTH_COUNT = 2.0  # nodes' worth of belief that a depth is like the rest
_FIRST_THETA, _FIRST_LEAK = 0.5, 1e-3  # EM starts from heredity that is nearly strict
_LEAK_COUNT = 10  # nodes' worth of belief in _FIRST_LEAK
_MOST_LEAK = 0.5  # above it, a null parent would be a sign of a signal


def depth_groups(graph: Topology) -> Ints:
    """0 for roots, then up to `_DEPTH_GROUPS` bands of depth."""
    deepest = max(int(graph.depth.max(initial=0)), 1)
    return -(-graph.depth * min(_DEPTH_GROUPS, deepest) // deepest)


class GraphPrior:
    """A node is non-null with chance `theta[depth]` if heredity allows it, and `leak` if not.

    One pass up and down is exact on a forest. On a DAG the messages carry over between passes.
    """

    def __init__(self, graph: Topology, weak: bool) -> None:
        # Renumbering in topological order makes both sweeps run through memory in sequence.
        self._order = graph.order
        self._place = np.empty(graph.n, np.intp)
        self._place[graph.order] = np.arange(graph.n)
        ordered = Topology(graph.n, self._place[graph.tails], self._place[graph.heads])
        self._start, self._parents, self._weak = ordered.parent_start, ordered.parents, weak
        self._group = depth_groups(graph)[graph.order]
        self._down = np.ones(len(self._parents))
        self.theta, self.leak = np.full(self._group.max() + 1, _FIRST_THETA), _FIRST_LEAK

    def posterior(self, ratio: Floats) -> Floats:
        self._counts = np.zeros((len(self.theta), 4))
        model = (self._group, self.theta, self.leak, self._weak)
        below = ratio.take(self._order)
        belief = propagate(self._start, self._parents, below, *model, self._down, self._counts)
        return belief.take(self._place)

    def learn(self, posterior: Floats) -> None:
        allowed, inherited, barred, leaked = self._counts.T
        pooled = (inherited[1:].sum() + 1) / (allowed[1:].sum() + 2)
        self.theta = (inherited + _DEPTH_COUNT * pooled) / (allowed + _DEPTH_COUNT)
        leak = (leaked.sum() + _LEAK_COUNT * _FIRST_LEAK) / (barred.sum() + _LEAK_COUNT)
        self.leak = min(leak, _MOST_LEAK)


@compiled
def propagate(
    start: Ints,
    parents: Ints,
    below: Floats,
    group: Ints,
    theta: Floats,
    leak: float,
    weak: bool,
    down: Floats,
    counts: Floats,
) -> Floats:
    """Pearl's messages, as odds. Fills `counts` with the expected transitions that EM needs.

    `below` starts as each node's likelihood ratio and gathers that of its descendants. Along each
    edge, `down` is the parent's odds without the child, and `up` the child's likelihood ratio.
    """
    n = len(below)
    up, overflow, odds = np.empty(len(parents)), np.zeros(n), np.empty(n)
    for node in range(n - 1, -1, -1):
        if overflow[node]:
            below[node] = np.exp(min(max(overflow[node] + np.log(below[node]), -200), 200))
        inherit = theta[group[node]]
        if_allowed = 1 - inherit + inherit * below[node]
        if_barred = 1 - leak + leak * below[node]
        agreeing = 1.0  # the chance that all parents are non-null (strong) or all null (weak)
        for edge in range(start[node], start[node + 1]):
            agreeing *= (1 if weak else down[edge]) / (1 + down[edge])
        for edge in range(start[node], start[node + 1]):
            others = min(agreeing * (1 + down[edge]) / (1 if weak else down[edge]), 1)
            if weak:
                up[edge] = if_allowed / (others * if_barred + (1 - others) * if_allowed)
            else:
                up[edge] = others * if_allowed / if_barred + (1 - others)
            parent = parents[edge]
            below[parent] *= up[edge]
            if not 1e-80 < below[parent] < 1e80:
                overflow[parent] += np.log(below[parent])
                below[parent] = 1
    for node in range(n):
        agreeing = 1.0
        for edge in range(start[node], start[node + 1]):
            down[edge] = odds[parents[edge]] / up[edge]
            agreeing *= (1 if weak else down[edge]) / (1 + down[edge])
        allowed = 1 - agreeing if weak and start[node] < start[node + 1] else agreeing
        inherited, leaked = allowed * theta[group[node]], (1 - allowed) * leak
        prior = inherited + leaked
        odds[node] = prior * below[node] / (1 - prior)
        scale = 1 / (1 - prior + prior * below[node])
        opened = (allowed - inherited + inherited * below[node]) * scale
        counts[group[node], 0] += opened
        counts[group[node], 1] += inherited * below[node] * scale
        counts[group[node], 2] += 1 - opened
        counts[group[node], 3] += leaked * below[node] * scale
        below[node] *= prior * scale
    return below
