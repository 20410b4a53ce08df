"""Peeling an undirected graph so that no component falls apart.

The rule is to remove the worst node that is no articulation point, again and again. To find all
articulation points after each removal would take quadratic time. Instead `peel_connected` walks
the ranking once, and asks of each node whether its neighbours can reach each other without it.
Three facts make that quick.

1. Searches from two neighbours take turns, and stop when they meet or one runs out. So to find an
   articulation point costs about as much as its smaller side (Even and Shiloach 1981).
2. Removals never join two sides. So an articulation point is split into a copy for each side, and
   no later search passes through it. An edge is then on the smaller side O(log m) times. The node
   need not be asked again until only one of its copies has edges.
3. The nodes that the walk has not reached are all still there, so their clusters are known in
   advance. Two searches have met as soon as they touch the same cluster.

No such bound covers the searches that meet, but they are long only where a long cycle is cut.

A graph is held as `start` and `neighbours`: those of node v are `neighbours[start[v]:start[v+1]]`.
This module imports Numba, so that its loops can call each other. Import it only when it is needed.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar, cast

import numpy as np
from numba.extending import register_jitable

from structures.arrays import Bools, Ints, compiled

_F = TypeVar("_F", bound=Callable[..., object])
_MET = -1


def _step(function: _F) -> _F:
    """Let compiled loops call this function."""
    return cast(_F, register_jitable(function))


class Adjacency(NamedTuple):
    """Each edge has a slot at both its ends, and `twin` leads from either slot to the other."""

    start: Ints
    neighbours: Ints
    twin: Ints


class _Copies(NamedTuple):
    """The graph as it is peeled. Edges join copies of nodes, and a node is its own first copy."""

    begin: Ints  # a copy owns the slots begin:end
    end: Ints
    neighbours: Ints
    twin: Ints
    node_of: Ints
    live_count: Ints  # how many of a node's copies have edges; at least 1
    live_sum: Ints  # the sum of those copies' numbers, which names the last one left


class _Searches(NamedTuple):
    """Breadth-first searches. They are numbered through the run, so old marks need no clearing."""

    leader: Ints  # see `_cluster_history`
    joined_by: Ints
    seen_by: Ints  # the search that last came to each copy
    cluster_seen_by: Ints
    queue: Ints  # row 0 is for the earlier searches that have met, and row 1 for the newest
    head: Ints
    tail: Ints
    side: Ints  # the side of each neighbour of the copy in question


class _Question(NamedTuple):
    """Whether a copy is an articulation point. Its k-th neighbour starts `first_search + k`."""

    centre: int
    first_search: int
    reached: int  # the nodes after this one are all still there


@compiled
def _adjacency(edges: Ints, place: Ints, n: int) -> tuple[Ints, Ints, Ints]:
    """Return the fields of an `Adjacency` on the n nodes whose `place` is not -1."""
    degree = np.zeros(n + 1, np.intp)
    for edge in range(len(edges)):
        first, second = place[edges[edge, 0]], place[edges[edge, 1]]
        if first >= 0 and second >= 0:
            degree[first + 1] += 1
            degree[second + 1] += 1

    start = np.cumsum(degree)
    free = start.copy()
    neighbours = np.empty(start[n], np.intp)
    twin = np.empty(start[n], np.intp)
    for edge in range(len(edges)):
        first, second = place[edges[edge, 0]], place[edges[edge, 1]]
        if first >= 0 and second >= 0:
            neighbours[free[first]], neighbours[free[second]] = second, first
            twin[free[first]], twin[free[second]] = free[second], free[first]
            free[first] += 1
            free[second] += 1
    return start, neighbours, twin


def subgraph(edges: Ints, n: int, nodes: Ints) -> Adjacency:
    """Return the graph on these of the n nodes, which are numbered anew in the order given."""
    place = np.full(n, -1)
    place[nodes] = np.arange(len(nodes))
    start, neighbours, twin = _adjacency(edges, place, len(nodes))
    return Adjacency(start=start, neighbours=neighbours, twin=twin)


@compiled
def articulation_points(start: Ints, neighbours: Ints) -> Bools:
    """Mark the nodes whose removal would divide a component (Hopcroft and Tarjan 1973)."""
    n = len(start) - 1
    depth = np.full(n, -1)
    low = np.zeros(n, np.intp)  # the least depth that one edge from the node's subtree leads to
    sides = np.ones(n, np.intp)  # of the node, were it removed; the first is its parent's
    next_slot = start.copy()
    path = np.empty(n, np.intp)

    for root in range(n):
        if depth[root] >= 0:
            continue
        path[0] = root
        depth[root] = 0
        sides[root] = 0
        top = 0
        while top >= 0:
            node = path[top]
            if next_slot[node] < start[node + 1]:
                other = neighbours[next_slot[node]]
                next_slot[node] += 1
                if depth[other] < 0:
                    top += 1
                    path[top] = other
                    depth[other] = top
                    low[other] = top
                low[node] = min(low[node], depth[other])
            else:
                top -= 1
                if top >= 0:
                    parent = path[top]
                    sides[parent] += low[node] >= top
                    low[parent] = min(low[parent], low[node])
    return sides > 1


def peel_connected(edges: Ints, ranking: Ints, untested: Bools, limit: int) -> Ints:
    """Return the nodes in the order of removal, until `limit` tested ones have gone.

    `ranking` lists the active nodes, worst first.
    """
    graph = subgraph(edges, len(untested), ranking)
    n = len(ranking)
    room = n + len(graph.neighbours) // 2  # each split parts some edges from the rest for good
    copies = _Copies(
        begin=np.resize(graph.start[:-1], room),
        end=np.resize(graph.start[1:], room),
        neighbours=graph.neighbours,
        twin=graph.twin,
        node_of=np.arange(room),
        live_count=np.ones(n, np.intp),
        live_sum=np.arange(n),
    )
    leader, joined_by = _cluster_history(graph.start, graph.neighbours)
    searches = _Searches(
        leader=leader,
        joined_by=joined_by,
        seen_by=np.full(room, -1),
        cluster_seen_by=np.full(room, -1),
        queue=np.empty((2, room), np.intp),
        head=np.zeros(2, np.intp),
        tail=np.zeros(2, np.intp),
        side=np.empty(n, np.intp),
    )
    peeled: Ints = ranking[_peel(copies, searches, untested[ranking], limit)]
    return peeled


@compiled
def _cluster_history(start: Ints, neighbours: Ints) -> tuple[Ints, Ints]:
    """Add the nodes from last to first to a union-find forest, and date each link by its node.

    Among the nodes after t, a cluster's root is found by following `leader` while `joined_by > t`.
    Paths are not compressed, as that would lose the history. Union by size keeps them short.
    """
    n = len(start) - 1
    leader = np.arange(n)
    joined_by = np.full(n, -1)
    size = np.ones(n, np.intp)
    for node in range(n - 1, -1, -1):
        root = node
        for slot in range(start[node], start[node + 1]):
            other = neighbours[slot]
            if other < node:
                continue
            while leader[other] != other:
                other = leader[other]
            if other != root:
                if size[other] > size[root]:
                    root, other = other, root
                leader[other] = root
                joined_by[other] = node
                size[root] += size[other]
    return leader, joined_by


@compiled
def _peel(copies: _Copies, searches: _Searches, untested: Bools, limit: int) -> Ints:
    """Peel a graph whose nodes are numbered from worst to best."""
    n = len(untested)
    peeled = np.empty(n, np.intp)
    count = 0
    next_search = 0
    next_copy = n
    for reached in range(n):
        # A removal frees at most one node that was passed over, which is then the worst of all.
        node = reached
        while node >= 0:
            centre = copies.live_sum[node]
            question = _Question(centre=centre, first_search=next_search, reached=reached)
            sides = _find_sides(copies, searches, question)
            next_search += copies.end[centre] - copies.begin[centre]
            if sides > 1:
                _split(copies, centre, searches.side, sides, next_copy)
                next_copy += sides - 1
                break

            limit -= not untested[node]
            if limit < 0:
                return peeled[:count]
            peeled[count] = node
            count += 1
            node = _remove(copies, centre)
    return peeled[:count]


@_step
def _find_sides(copies: _Copies, searches: _Searches, question: _Question) -> int:
    """Count the sides of a copy, and number that of each neighbour in `searches.side`."""
    head, tail, side = searches.head, searches.tail, searches.side
    offset = copies.begin[question.centre]
    sides = 1
    open_side = 0  # the one whose search has not run out
    head[0] = tail[0] = 0
    for k in range(copies.end[question.centre] - offset):
        search = question.first_search + k
        head[1] = tail[1] = 0
        finder = _visit(searches, question, copies.neighbours[offset + k], 1, search)
        if tail[1] == 0:  # an earlier search has been here
            side[k] = side[finder - question.first_search]
            continue

        spent_row = _MET
        if k > 0 and finder == search:
            spent_row = _race(copies, searches, question, search)
        if spent_row == 0:
            open_side = sides
        side[k] = sides if spent_row == 1 else open_side
        sides += spent_row != _MET

        for position in range(head[1], tail[1]):
            searches.queue[0, tail[0]] = searches.queue[1, position]
            tail[0] += 1
    return sides


@_step
def _race(copies: _Copies, searches: _Searches, question: _Question, newest: int) -> int:
    """Let the two rows search by turns. Return the row that runs out, unless they meet."""
    head, tail = searches.head, searches.tail
    begin, end = copies.begin, copies.end
    lead = 0  # how many more edges the newest search has followed than the earlier ones
    while head[0] < tail[0] and head[1] < tail[1]:
        old, new = searches.queue[0, head[0]], searches.queue[1, head[1]]
        if lead + end[new] - begin[new] <= end[old] - begin[old]:
            row, copy, search = 1, new, newest
            lead += end[new] - begin[new]
        else:
            row, copy, search = 0, old, searches.seen_by[old]
            lead -= end[old] - begin[old]

        for slot in range(begin[copy], end[copy]):
            if copies.neighbours[slot] != question.centre:
                finder = _visit(searches, question, copies.neighbours[slot], row, search)
                if (finder == newest) != (search == newest):
                    return _MET
        head[row] += 1
    return 1 if head[1] == tail[1] else 0


@_step
def _visit(searches: _Searches, question: _Question, copy: int, row: int, search: int) -> int:
    """Queue a copy if it is new. Return the search that first came to it, or to its cluster."""
    if searches.seen_by[copy] >= question.first_search:
        return int(searches.seen_by[copy])
    searches.seen_by[copy] = search
    searches.queue[row, searches.tail[row]] = copy
    searches.tail[row] += 1

    root = copy
    while root < len(searches.leader) and searches.joined_by[root] > question.reached:
        root = searches.leader[root]
    if searches.cluster_seen_by[root] < question.first_search:
        searches.cluster_seen_by[root] = search
    return int(searches.cluster_seen_by[root])


@_step
def _split(copies: _Copies, centre: int, side: Ints, sides: int, next_copy: int) -> None:
    """Hand the slots of each side to a copy of its own. Side 0 stays with `centre`."""
    node = copies.node_of[centre]
    begin, end = copies.begin[centre], copies.end[centre]
    neighbours, twin = copies.neighbours[begin:end].copy(), copies.twin[begin:end].copy()
    sizes = np.zeros(sides, np.intp)
    for k in range(end - begin):
        sizes[side[k]] += 1

    copies.end[centre] = begin
    offset = begin + sizes[0]
    for copy in range(next_copy, next_copy + sides - 1):
        copies.begin[copy] = copies.end[copy] = offset
        offset += sizes[copy - next_copy + 1]
        copies.node_of[copy] = node
        copies.live_count[node] += 1
        copies.live_sum[node] += copy

    for k in range(end - begin):
        copy = next_copy + side[k] - 1 if side[k] else centre
        slot = copies.end[copy]
        copies.end[copy] += 1
        copies.neighbours[slot], copies.twin[slot] = neighbours[k], twin[k]
        copies.neighbours[twin[k]], copies.twin[twin[k]] = copy, slot


@_step
def _remove(copies: _Copies, centre: int) -> int:
    """Delete a copy's edges. Return the node that this leaves with one live copy, or -1."""
    neighbours, twin = copies.neighbours, copies.twin
    freed = -1
    for slot in range(copies.begin[centre], copies.end[centre]):
        # The neighbour's last slot fills the gap.
        copy, gap = neighbours[slot], twin[slot]
        copies.end[copy] -= 1
        last = copies.end[copy]
        neighbours[gap], twin[gap] = neighbours[last], twin[last]
        twin[twin[gap]] = gap

        node = copies.node_of[copy]
        if copies.begin[copy] == last and copies.live_count[node] > 1:
            copies.live_count[node] -= 1
            copies.live_sum[node] -= copy
            if copies.live_count[node] == 1:
                freed = node
    return freed
