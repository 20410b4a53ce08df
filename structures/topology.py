"""A directed acyclic graph as integer arrays, and the sweeps that procedures make over it."""

from functools import cached_property

import numpy as np

from structures.arrays import Bools, Floats, Ints, compiled, frozen


class Topology:
    """Nodes 0..n-1, with edges from `tails` (parents) to `heads` (children).

    The children of v are `heads[child_start[v]:child_start[v + 1]]`, and its parents are
    `parents[parent_start[v]:parent_start[v + 1]]`. `order` puts parents before their children;
    it is short of n exactly when there is a cycle. `depth` is the longest path from a root.
    """

    def __init__(self, n: int, tails: Ints, heads: Ints) -> None:
        self.n = n

        # As one number each, the edges are sorted by parent, and repeats are dropped.
        keys = np.sort(tails.astype(np.intp) * n + heads.astype(np.intp))
        tails, heads = np.divmod(keys[np.diff(keys, prepend=-1) != 0], max(n, 1))
        self.tails, self.heads = frozen(tails), frozen(heads)
        self.parents = frozen(np.sort(heads * n + tails) % max(n, 1))

        self.n_children = frozen(np.bincount(tails, minlength=n))
        self.n_parents = frozen(np.bincount(heads, minlength=n))
        self.child_start = frozen(np.concatenate([[0], np.cumsum(self.n_children)]))
        self.parent_start = frozen(np.concatenate([[0], np.cumsum(self.n_parents)]))

        order, depth = _sort_by_depth(self.child_start, self.heads, self.n_parents.copy())
        self.order, self.depth = frozen(order), frozen(depth)

    @classmethod
    def from_parents(cls, parent: Ints) -> "Topology":
        """Return the forest in which each node has this parent, or -1 if it is a root."""
        children = np.flatnonzero(parent >= 0)
        return cls(len(parent), parent[children], children)

    @cached_property
    def is_forest(self) -> bool:
        """Whether no node has two parents."""
        return bool((self.n_parents <= 1).all())

    @cached_property
    def is_leaf(self) -> Bools:
        """Whether each node has no children."""
        return frozen(np.asarray(self.n_children == 0))

    @cached_property
    def parent(self) -> Ints:
        """One parent of each node (the only one, in a forest), and -1 for a root."""
        parent = np.full(self.n, -1)
        parent[self.heads] = self.tails
        return frozen(parent)

    def parents_of(self, node: int) -> Ints:
        """Return all the parents of one node."""
        start, stop = self.parent_start[node : node + 2]
        return np.asarray(self.parents[start:stop])

    def cycle(self) -> list[int]:
        """Return one cycle, parent first, with its first node repeated at the end."""
        # Each node that `order` lacks has a parent that it lacks, so a walk upwards must loop.
        stuck = np.ones(self.n, bool)
        stuck[self.order] = False
        node = int(stuck.argmax())
        seen: dict[int, int] = {}
        while node not in seen:
            seen[node] = len(seen)
            node = next(int(parent) for parent in self.parents_of(node) if stuck[parent])
        return [node, *reversed(list(seen)[seen[node] :])]

    def max_above(self, values: Floats) -> Floats:
        """Return the largest value among each node and its ancestors."""
        return _spread_max(self.order.copy(), self.child_start, self.heads, values.astype(float))

    def max_below(self, values: Floats) -> Floats:
        """Return the largest value among each node and its descendants."""
        upwards = self.order[::-1].copy()
        return _spread_max(upwards, self.parent_start, self.parents, values.astype(float))

    def with_ancestors(self, marked: Bools) -> Bools:
        """Return the marked nodes and all their ancestors."""
        return self.max_below(marked.astype(float)) > 0

    def branches_to(self, marked: Bools) -> Ints:
        """Return how many of each node's children are marked, or lie above a marked node."""
        return np.bincount(self.tails[self.with_ancestors(marked)[self.heads]], minlength=self.n)

    def outermost(self, marked: Bools) -> Bools:
        """Return the marked nodes that have no marked descendant."""
        return np.asarray(marked & (self.branches_to(marked) == 0))

    def sum_below(self, values: Floats) -> Floats:
        """Return each subtree's total. In a DAG a node shares its own equally among its parents."""
        return _share_upwards(self.order, self.parent_start, self.parents, values.astype(float))

    def supported(self, active: Bools, weak: bool) -> Bools:
        """Return the largest subset of `active` that obeys strong or weak heredity."""
        return _supported(self.order, self.parent_start, self.parents, active.copy(), weak)

    def contract(self, keep: Bools) -> "Topology":
        """Return the graph on the kept nodes, renumbered, with paths through others made edges."""
        if keep.all():
            return self
        number = np.cumsum(keep) - 1
        if self.is_forest:
            above = _nearest_kept(self.order, self.parent, keep.copy())[keep]
            return Topology.from_parents(np.where(above >= 0, number[above], -1))

        # From the roots down, each node passes on the nearest kept nodes at or above it.
        nearest: dict[int, set[int]] = {}
        edges: list[tuple[int, int]] = []
        for node in self.order[self.with_ancestors(keep)[self.order]].tolist():
            found = set[int]().union(*(nearest[up] for up in self.parents_of(node).tolist()))
            nearest[node] = {node} if keep[node] else found
            if keep[node]:
                edges.extend((up, node) for up in found)
        tails, heads = number[np.array(edges, np.intp).reshape(-1, 2).T]
        return Topology(int(keep.sum()), tails, heads)


@compiled
def _sort_by_depth(start: Ints, children: Ints, waiting: Ints) -> tuple[Ints, Ints]:
    """Return the nodes with parents first, and each node's depth.

    `waiting` starts as each node's number of parents. A node joins the order when all those have.
    """
    order, depth = np.empty(len(waiting), np.intp), np.zeros(len(waiting), np.intp)
    filled = 0
    for node in range(len(waiting)):
        if waiting[node] == 0:
            order[filled] = node
            filled += 1
    done = 0
    while done < filled:
        node = order[done]
        done += 1
        for child in children[start[node] : start[node + 1]]:
            waiting[child] -= 1
            if waiting[child] == 0:
                depth[child] = depth[node] + 1
                order[filled] = child
                filled += 1
    return order[:filled], depth


@compiled
def _spread_max(order: Ints, start: Ints, neighbours: Ints, values: Floats) -> Floats:
    """Let each node in turn raise its neighbours' values to its own, in place."""
    for node in order:
        for other in neighbours[start[node] : start[node + 1]]:
            values[other] = max(values[other], values[node])
    return values


@compiled
def _share_upwards(order: Ints, start: Ints, parents: Ints, totals: Floats) -> Floats:
    """Add each node's total to its parents' in equal shares, from the leaves up and in place."""
    for node in order[::-1]:
        for parent in parents[start[node] : start[node + 1]]:
            totals[parent] += totals[node] / (start[node + 1] - start[node])
    return totals


@compiled
def _supported(order: Ints, start: Ints, parents: Ints, active: Bools, weak: bool) -> Bools:
    """Drop each active node that lacks the parents it needs, from the roots down and in place."""
    for node in order:
        needed = start[node + 1] - start[node]
        if weak:
            needed = min(needed, 1)
        for parent in parents[start[node] : start[node + 1]]:
            needed -= active[parent]
        active[node] = active[node] and needed <= 0
    return active


@compiled
def _nearest_kept(order: Ints, parent: Ints, keep: Bools) -> Ints:
    """Return each node's nearest kept ancestor in a forest, or -1 if it has none."""
    above = parent.copy()
    for node in order:
        if above[node] >= 0 and not keep[above[node]]:
            above[node] = above[above[node]]
    return above
