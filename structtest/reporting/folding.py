"""Which nodes of a large subtree of discoveries get a row, and where the others are counted."""

from bisect import bisect_right

import numpy as np

from structures.arrays import Bools, Floats, Ints
from structures.topology import Topology

MOST_ROWS = 48  # as many names as a page holds in type that can be read
_RANKS = 8  # a taxonomy's levels, from domain to species, of which a reader wants every name


def is_subtree(tree: Topology, found: Bools, tested: Bools) -> bool:
    """Return whether the discoveries hang from the roots, and are more than a list of tips."""
    is_gap = tree.with_ancestors(found) & tested & ~found
    return bool((found & ~tree.is_leaf).any() and not is_gap.any())


def shown_nodes(tree: Topology, found: Bools, pvalues: Floats) -> Bools:
    """Return the discoveries and their ancestors; or, if they are too many, the main branches."""
    subtree = tree.with_ancestors(found)
    if subtree.sum() <= MOST_ROWS:
        return subtree

    # A parent comes before its children in this order, so each prefix hangs from the roots.
    order = np.lexsort((pvalues, tree.depth, -tree.sum_below(1.0 * found)))
    place = np.argsort(order)

    def shown_among(count: int) -> Bools:
        """Leave out deep nodes that only lead on to one other: a long chain would fill the page."""
        top = place < count
        leads_on = np.bincount(tree.tails[top[tree.heads]], minlength=tree.n) == 1
        return np.asarray(top & ~(leads_on & (tree.depth >= _RANKS)))

    counts = range(1, int(subtree.sum()) + 1)
    return shown_among(bisect_right(counts, MOST_ROWS, key=lambda k: int(shown_among(k).sum())))


def outline(tree: Topology, shown: Bools, weights: Floats) -> Ints:
    """Return the shown nodes with each just before its descendants, heavier siblings first."""
    nodes = np.flatnonzero(shown)
    parent = tree.contract(shown).parent
    lightest_first = np.argsort(-weights[nodes], kind="stable")[::-1]

    rows = []
    waiting = lightest_first[parent[lightest_first] < 0].tolist()
    while waiting:
        rows.append(waiting.pop())
        waiting += lightest_first[parent[lightest_first] == rows[-1]].tolist()
    return np.asarray(nodes[rows])


def nearest_rows(tree: Topology, rows: Ints) -> Ints:
    """Return the row of each node, or of its nearest ancestor that has one; or else -1."""
    # In an outline, the nearest of a node's ancestors is the last.
    row = np.full(tree.n, -1.0)
    row[rows] = np.arange(len(rows))
    return tree.max_above(row).astype(np.intp)
