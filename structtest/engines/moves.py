"""Which moves by hand are legal, and whom to blame for one that is not.

Nothing here reads a p-value. Nor may an answer depend on the order of the rows, since a table may
be sorted by p-value, and a position would then show the hidden bit.
"""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from structtest.masking.peeling import Peeling
from structures import DAG, Order, Structure, offer
from structures.arrays import Bools, Ints, WrongType, examples
from structures.base import Ranked, has_own_moves, is_ranked, plan_peels, scrambled

Labels = Hashable | Iterable[Hashable]  # one label, or several

# The search for the nodes at fault in a refused move may put this many nodes to `admits`, summed
# over its calls. It is a count and not a time, so that the message is the same on every machine.
_BLAME_BUDGET = 2_000_000


class RefusedMove(ValueError):
    """A peel would leave the constraint. `culprits` are the chosen labels that are at fault."""

    def __init__(self, message: str, culprits: Iterable[Hashable] = ()) -> None:
        super().__init__(message)
        self.culprits = list(culprits)


def nodes_named(index: pd.Index, labels: Labels) -> Ints:
    """Return the distinct positions in `index` of one label or of several."""
    is_tuple_label = isinstance(labels, tuple) and index.dtype == object and labels in index
    if isinstance(labels, Iterable) and not isinstance(labels, str) and not is_tuple_label:
        listed: list[object] = list(labels)
    else:
        listed = [labels]

    wanted = pd.Index(listed, tupleize_cols=False).unique()
    if wanted.dtype == bool:
        raise WrongType("peel takes labels, not booleans; use view.structure.labels[chosen]")

    nodes: Ints = index.get_indexer(wanted)
    if (nodes < 0).any():
        raise ValueError(f"unknown labels: {examples(wanted[nodes < 0])}")
    return nodes


def suggested_moves(peeling: Peeling) -> list[list[int]]:
    """Return the nodes of each move that the constraint suggests, if any of them is tested."""
    constraint = peeling.constraint
    suggestions = list(constraint.candidates(_without_free_untested(peeling)))
    if not has_own_moves(constraint) and all(len(nodes) == 1 for nodes in suggestions):
        # The built-in structures list single nodes by row, and rows may be sorted by p-value.
        place = np.argsort(scrambled(constraint.labels))
        suggestions.sort(key=lambda nodes: place[nodes[0]])

    is_tested = peeling.tested.tolist()
    moves = (np.asarray(nodes).tolist() for nodes in suggestions)
    return [nodes for nodes in moves if any(is_tested[node] for node in nodes)]


def legal_move(peeling: Peeling, nodes: Ints) -> Ints:
    """Return `nodes` and the untested nodes that must go with them, or refuse the move."""
    constraint = peeling.constraint
    labels = peeling.scene.structure.labels
    if not len(nodes):
        raise ValueError("name at least one label to peel")
    is_gone = ~peeling.active[nodes]
    if is_gone.any():
        raise ValueError(f"already peeled: {examples(labels[nodes[is_gone]])}")

    chosen = np.zeros(len(labels), bool)
    chosen[nodes] = True
    # A new region or box takes several moves to meet, and until then any move is allowed.
    is_on_the_way = not peeling.admitted and not is_ranked(constraint)

    # An untested node may be all that is in the way, so the second try goes without those.
    for before in (peeling.active, _without_free_untested(peeling)):
        after = without_loose_ends(constraint, before & ~chosen, peeling.tested)
        if is_on_the_way or constraint.admits(after.copy()):
            return np.flatnonzero(peeling.active & ~after)
    raise _refusal(peeling, chosen, after)


def without_loose_ends(structure: Structure, active: Bools, tested: Bools) -> Bools:
    """Return the active set less the untested nodes that the structure no longer supports."""
    if is_ranked(structure):
        return active & (tested | structure.largest_admitted(active))
    return active


def _without_free_untested(peeling: Peeling) -> Bools:
    """Return the active set less the untested nodes that are free to go."""
    active = peeling.active.copy()
    if peeling.admitted and not peeling.tested.all():
        # A plan for no tested node takes just those, which are marked by a score of NaN.
        scores = np.where(peeling.tested, 0.0, np.nan)
        active[plan_peels(peeling.constraint, active, scores, 0).nodes] = False
    return active


def with_branches(structure: Structure) -> Ranked | None:
    """Return the hierarchy or the order in which a structure's hypotheses lie, if there is one."""
    offered = offer(structure)
    return Order(structure.labels) if offered.particulars.is_order else offered.hierarchy


def branch_of(graph: Ranked, in_play: pd.Index, chosen: pd.Index) -> list[Hashable]:
    """Return the chosen labels, and all those in play that hang on them in the graph."""
    is_active = graph.labels.isin(in_play)
    stays = ~graph.labels.isin(chosen)
    if getattr(graph, "heredity", "") == "weak":  # then only a parent in play holds a node
        stays &= is_active
    branch = graph.labels[is_active & ~graph.largest_admitted(stays)]

    # A refusal quotes these, so they must not follow the rows.
    return list(branch[scrambled(branch)])


def _refusal(peeling: Peeling, chosen: Bools, after: Bools) -> RefusedMove:
    """Return the error for peeling `chosen`, which would leave `after`, a set not admitted."""
    constraint = peeling.constraint
    offered = offer(constraint)

    def sorted_labels(nodes: Bools) -> list[Hashable]:
        return sorted(constraint.labels[nodes], key=str)

    if is_ranked(constraint):
        stranded = after & ~constraint.largest_admitted(after) & peeling.tested
        overdue = stranded & ~constraint.largest_admitted(peeling.active)
        if overdue.any():
            return RefusedMove(
                "cannot peel yet: the new constraint is not met, so the next move must also take "
                f"{examples(sorted_labels(overdue))}"
            )
        excluded = examples(sorted_labels(stranded))
        reason = f"the constraint would then exclude {excluded}, still in play"
        at_fault = _stranding(peeling, chosen, stranded)
    else:
        reason = f"what remains would not be an allowed set under {offered.constraint}"
        at_fault = _unable_to_leave(peeling, chosen)

    if not at_fault.any():
        return RefusedMove(f"cannot peel these {chosen.sum():,} nodes together: {reason}")
    culprits = sorted_labels(at_fault)
    return RefusedMove(f"cannot peel {examples(culprits)}: {reason}", culprits)


def _stranding(peeling: Peeling, chosen: Bools, stranded: Bools) -> Bools:
    """Return the chosen nodes on which the stranded ones hang."""
    offered = offer(peeling.constraint)
    if offered.hierarchy is not None:
        return chosen & _with_ancestors(offered.hierarchy, peeling.active, stranded)
    if offered.particulars.is_order:
        last_stranded = np.flatnonzero(stranded).max()
        return np.asarray(chosen & (np.arange(len(chosen)) < last_stranded))
    return _unable_to_leave(peeling, chosen)


def _with_ancestors(hierarchy: DAG, active: Bools, nodes: Bools) -> Bools:
    """Return `nodes` and all that they hang on through nodes in play."""
    from scipy import sparse
    from scipy.sparse import csgraph

    parents = hierarchy.topology.tails
    children = hierarchy.topology.heads
    in_play = active[parents] & active[children]
    upwards = sparse.csr_matrix(
        (np.ones(in_play.sum()), (children[in_play], parents[in_play])),
        shape=(len(active), len(active)),
    )
    distances = csgraph.dijkstra(upwards, indices=np.flatnonzero(nodes), min_only=True)
    return np.asarray(np.isfinite(distances))


def _unable_to_leave(peeling: Peeling, chosen: Bools) -> Bools:
    """Return the chosen nodes that remain once all that can go, one at a time, have gone.

    The others may thus be peeled without them. None is marked if the search would take too long.
    """
    if chosen.sum() == 1:
        return chosen

    constraint = peeling.constraint
    active = peeling.active.copy()
    order = scrambled(constraint.labels)
    calls_left = _BLAME_BUDGET // max(len(active), 1000)

    has_progressed = True
    while has_progressed:
        waiting = order[(chosen & active)[order]]
        calls_left -= len(waiting)
        if calls_left < 0:
            return np.zeros_like(chosen)

        has_progressed = False
        for node in waiting:
            active[node] = False
            if constraint.admits(without_loose_ends(constraint, active.copy(), peeling.tested)):
                has_progressed = True
            else:
                active[node] = True
    return chosen & active
