"""Hidden null and non-null states on a tree or DAG, by belief propagation.

Heredity "allows" a node to be non-null if all its parents are (strong), or if one is (weak).
Otherwise it "bars" the node. A root is always allowed.
"""

import numpy as np

from structures.arrays import Floats, Ints, compiled
from structures.topology import Topology

_DEPTH_GROUPS = 16
_DEPTH_COUNT = 2.0  # nodes' worth of belief that a depth is like the rest

# EM starts from heredity that is nearly strict.
_FIRST_THETA = 0.5
_FIRST_LEAK = 1e-3
_LEAK_COUNT = 10  # nodes' worth of belief in _FIRST_LEAK
_MOST_LEAK = 0.5  # above it, a null parent would be a sign of a signal

# The columns of the expected counts: nodes allowed, and the non-nulls among them; nodes barred,
# and the non-nulls among those.
_ALLOWED, _INHERITED, _BARRED, _LEAKED = range(4)


def depth_groups(graph: Topology) -> Ints:
    """Return each node's group: 0 for a root, and then up to `_DEPTH_GROUPS` bands of depth."""
    deepest = max(int(graph.depth.max(initial=0)), 1)
    bands = min(_DEPTH_GROUPS, deepest)
    return -(-graph.depth * bands // deepest)  # rounded up, so that only roots get 0


class GraphPrior:
    """A node is non-null with chance `theta[group]` if heredity allows it, and `leak` if not.

    One pass up and down is exact on a forest. On a DAG the messages carry over between passes.
    """

    def __init__(self, graph: Topology, weak: bool) -> None:
        # Renumbering in topological order makes both sweeps run through memory in sequence.
        self._order = graph.order
        self._place = np.empty(graph.n, np.intp)
        self._place[graph.order] = np.arange(graph.n)
        ordered = Topology(graph.n, self._place[graph.tails], self._place[graph.heads])

        self._start = ordered.parent_start
        self._parents = ordered.parents
        self._weak = weak
        self._group = depth_groups(graph)[graph.order]
        self._down = np.ones(len(self._parents))

        self.theta = np.full(self._group.max() + 1, _FIRST_THETA)
        self.leak = _FIRST_LEAK

    def posterior(self, ratio: Floats) -> Floats:
        """Return each node's chance of being non-null, given every node's likelihood ratio."""
        self._counts = np.zeros((len(self.theta), 4))
        posterior = propagate(
            start=self._start,
            parents=self._parents,
            below=ratio.take(self._order),
            group=self._group,
            theta=self.theta,
            leak=self.leak,
            weak=self._weak,
            down=self._down,
            counts=self._counts,
        )
        return posterior.take(self._place)

    def learn(self, posterior: Floats) -> None:
        """Take an M-step for `theta` and `leak`, from the last E-step's expected counts."""
        allowed, inherited, barred, leaked = self._counts.T

        # Each depth is shrunk towards the rate of all the nodes below the roots.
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
    """Return each node's chance of being non-null, after one pass of Pearl's messages each way.

    Parameters
    ----------
    start, parents : arrays
        The parents of node v are `parents[start[v]:start[v + 1]]`, and all come before v.
    below : array of shape (n,)
        Each node's likelihood ratio. It gathers those of the node's descendants, and at last is
        overwritten with the answer.
    group : array of shape (n,)
        Each node's place in `theta` and in `counts`.
    theta, leak : array and float
        The chance of being non-null if heredity allows it, and if not.
    weak : bool
        Whether one non-null parent is enough.
    down : array of shape (edges,)
        The message down each edge: the parent's odds without that child. It is updated in place.
    counts : array of shape (groups, 4)
        The expected counts that the M-step needs are added to it.
    """
    n = len(below)
    up = np.empty(len(parents))  # what the child's side says: a likelihood ratio for the parent
    log_overflow = np.zeros(n)  # the part of `below` that a float could not hold
    odds = np.empty(n)

    # From the leaves up, each node tells its parents what it and its descendants have seen.
    for node in range(n - 1, -1, -1):
        if log_overflow[node]:
            log_below = log_overflow[node] + np.log(below[node])
            below[node] = np.exp(min(max(log_below, -200), 200))

        # The likelihood of that evidence, with the node's own state summed out.
        inherit = theta[group[node]]
        if_allowed = 1 - inherit + inherit * below[node]
        if_barred = 1 - leak + leak * below[node]

        unanimous = 1.0  # the chance that all parents are non-null (strong) or all null (weak)
        for edge in range(start[node], start[node + 1]):
            unanimous *= (1 if weak else down[edge]) / (1 + down[edge])

        for edge in range(start[node], start[node + 1]):
            # One parent's state matters only if the other parents are unanimous.
            decisive = min(unanimous * (1 + down[edge]) / (1 if weak else down[edge]), 1)
            if weak:
                up[edge] = if_allowed / (decisive * if_barred + (1 - decisive) * if_allowed)
            else:
                up[edge] = decisive * if_allowed / if_barred + (1 - decisive)

            parent = parents[edge]
            below[parent] *= up[edge]
            if not 1e-80 < below[parent] < 1e80:
                log_overflow[parent] += np.log(below[parent])
                below[parent] = 1

    # From the roots down, each node gets a prior from its parents, less what it told them itself.
    for node in range(n):
        unanimous = 1.0
        for edge in range(start[node], start[node + 1]):
            down[edge] = odds[parents[edge]] / up[edge]
            unanimous *= (1 if weak else down[edge]) / (1 + down[edge])
        has_parents = start[node] < start[node + 1]
        allowed = 1 - unanimous if weak and has_parents else unanimous

        inherited = allowed * theta[group[node]]
        leaked = (1 - allowed) * leak
        prior = inherited + leaked

        # Bayes' rule joins that prior to the evidence from below.
        odds[node] = prior * below[node] / (1 - prior)
        normaliser = 1 / (1 - prior + prior * below[node])
        was_allowed = (allowed - inherited + inherited * below[node]) * normaliser
        counts[group[node], _ALLOWED] += was_allowed
        counts[group[node], _INHERITED] += inherited * below[node] * normaliser
        counts[group[node], _BARRED] += 1 - was_allowed
        counts[group[node], _LEAKED] += leaked * below[node] * normaliser
        below[node] *= prior * normaliser
    return below
