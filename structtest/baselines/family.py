"""What every baseline shares: work on the tested hypotheses alone, then report on all of them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from structtest.core.distribution import check_table, thinning
from structtest.core.doubts import Doubts, Empty
from structtest.core.guarantee import Guarantee, tested_hypotheses
from structtest.core.guards import aggregated
from structtest.core.hypotheses import Hypotheses, PValues, Unmatched, join
from structtest.core.result import Result
from structtest.core.wording import counted
from structures import DAG, Structure, as_structure, offer
from structures.arrays import Bools, Floats, Ints, WrongType, check_fraction, examples

# The conditions of a guarantee, as they are printed.
ANY_DEPENDENCE = "under any dependence"
POSITIVE = "the p-values are independent or positively dependent (PRDS)"
INDEPENDENT = "the p-values are independent"
NESTED = "every descendant of a true null is a true null"


class _Reach(NamedTuple):
    """How far a top-down procedure got, for each node of the structure."""

    is_reached: Bools
    blocked_by: pd.Categorical  # the label of an ancestor that was tested and not rejected


class Family:
    """The hypotheses that a procedure tests, numbered 0..n-1.

    Attributes
    ----------
    hypotheses : Hypotheses
        The checked input, with the untested nodes too.
    alpha : float
        The level.
    is_member : array of bool
        For each node of the structure, whether it is in the family. By default the members are
        those with a p-value.
    pvalues : array of shape (n,)
        The members' p-values.
    n : int
        The number of members.
    doubts : Doubts
        The warnings raised so far. A serious one voids the guarantee.
    notes : list of str
        What the result will tell the user. A procedure adds to it.
    """

    def __init__(
        self, hypotheses: Hypotheses, alpha: float, is_member: Bools | None = None
    ) -> None:
        self.hypotheses = hypotheses
        self.alpha = check_fraction("alpha", alpha)
        self.is_member = hypotheses.tested if is_member is None else is_member
        self.pvalues = hypotheses.p if self.is_member.all() else hypotheses.p[self.is_member]
        self.n = len(self.pvalues)
        self.doubts = Doubts()
        self.notes = self.doubts.notes  # one list, so that doubts and other notes stay in order

    @classmethod
    def of(cls, pvalues: PValues, alpha: float) -> "Family":
        """Return the family of p-values that have no structure."""
        return cls(join(pvalues, None), alpha)

    @property
    def is_guarded(self) -> bool:
        """Whether to check the p-values, which is not done for those that the package made."""
        return self.hypotheses.origin.is_guarded

    def check_large_pvalues(self) -> None:
        """Raise a serious doubt if large p-values are scarce, for a procedure that counts them."""
        if self.is_guarded:
            self.doubts.warn_seriously(thinning(self.pvalues))

    def warn_if_aggregated(self) -> None:
        """Warn if parents look computed from their children, and so not independent of them."""
        if self.is_guarded:
            self.doubts.warn(aggregated(self.hypotheses))

    def guarantee(self, rate: str, *conditions: str) -> Guarantee:
        """Return the guarantee that `rate` is at most alpha, under these conditions."""
        return Guarantee(
            rate=rate,
            level=self.alpha,
            family=tested_hypotheses(self.n),
            assumptions=tuple(text for text in conditions if text != ANY_DEPENDENCE),
            any_dependence=ANY_DEPENDENCE in conditions,
        )

    def result(
        self,
        method: str,
        guarantee: Guarantee,
        *,
        adjusted: Floats | None = None,
        rejected: Bools | None = None,
        columns: Mapping[str, Floats] | None = None,
    ) -> Result:
        """Return a procedure's result, from arrays with one value for each member.

        Give the `adjusted` p-values, which are cut at 1 here, or else the `rejected` members.
        `columns` are further columns of the table.
        """
        if adjusted is not None:
            adjusted = np.minimum(adjusted, 1.0)
            rejected = adjusted <= self.alpha
        assert rejected is not None

        node_columns: dict[str, Any] = {
            name: self.spread(values, np.nan) for name, values in (columns or {}).items()
        }
        reach = self._trace_reach(rejected)
        if reach is not None:
            node_columns["blocked_by"] = reach.blocked_by

        is_explained = any(isinstance(note, Empty) for note in self.notes)
        if not rejected.any() and not is_explained:
            self.notes.append(Empty(self._why_empty(adjusted)))
        if self.is_guarded:
            check_table(self.hypotheses.ascending, self.doubts)

        return self.hypotheses.result(
            method,
            self.alpha,
            self.spread(rejected, False),
            self.doubts.applied_to(guarantee),
            adjusted=None if adjusted is None else self.spread(adjusted, np.nan),
            reached=None if reach is None else reach.is_reached,
            notes=self.notes,
            columns=node_columns,
        )

    def spread(self, values: NDArray[Any], fill: float) -> NDArray[Any]:
        """Return the members' values at their nodes of the structure, and `fill` at the others."""
        n_nodes = len(self.is_member)
        if self.n == n_nodes:
            return values

        by_node = np.full(n_nodes, fill, values.dtype)
        by_node[self.is_member] = values
        return by_node

    def _trace_reach(self, rejected: Bools) -> _Reach | None:
        """Return which nodes the procedure came to test, or None if it tests them all."""
        return None

    def _why_empty(self, adjusted: Floats | None) -> str:
        """Return the sentence that says why nothing was rejected."""
        if not self.n:
            return "Nothing was rejected because there are no p-values."
        if adjusted is None:
            return "Nothing was rejected: no p-value met its threshold."
        return f"Nothing was rejected: the smallest adjusted p-value is {adjusted.min():.3g}."


def graph_of(structure: object, *, forest: bool = False) -> DAG:
    """Return the hierarchy in which a structure's hypotheses lie, or raise if there is none.

    With `forest`, a hierarchy in which a node has several parents is refused too.
    """
    given = as_structure(structure)
    hierarchy = offer(given).hierarchy if isinstance(given, Structure) else None
    if hierarchy is None:
        wanted = "a Tree" if forest else "a Tree or DAG"
        raise WrongType(f"this method needs {wanted} as its structure; got {type(given).__name__}")

    if forest and not hierarchy.topology.is_forest:
        with_several_parents = hierarchy.labels[hierarchy.topology.n_parents > 1]
        raise ValueError(
            f"this method needs a tree, but {examples(with_several_parents)} have more than one "
            "parent; dagger and dag_fwer take a DAG"
        )
    return hierarchy


class GraphFamily(Family):
    """The tested nodes of a tree or DAG.

    Parameters
    ----------
    pvalues, structure, alpha, unmatched
        As the user gave them to the procedure.
    forest : bool
        Whether to refuse a graph in which a node has several parents.
    parents_needed : {"all", "any", "none"}
        How many of its parents must be rejected before the procedure tests a node.
    with_ancestors : bool
        Whether the ancestors of tested nodes are members too, for a procedure that computes their
        p-values itself.

    Attributes
    ----------
    whole_graph : Topology
        The graph on all nodes of the structure.
    graph : Topology
        The graph on the members, in which a path through other nodes has become an edge.
    """

    def __init__(
        self,
        pvalues: PValues,
        structure: DAG,
        alpha: float,
        unmatched: Unmatched,
        *,
        forest: bool = False,
        parents_needed: Literal["all", "any", "none"] = "all",
        with_ancestors: bool = False,
    ) -> None:
        self.whole_graph = graph_of(structure, forest=forest).topology
        hypotheses = join(pvalues, structure, unmatched)

        is_member = hypotheses.tested
        if with_ancestors:
            is_member = self.whole_graph.with_ancestors(is_member)
        if is_member.all():
            # No node stays untested, so a note on those without a p-value would mislead.
            notes = tuple(note for note in hypotheses.notes if "no p-value" not in note)
            hypotheses = replace(hypotheses, notes=notes)

        super().__init__(hypotheses, alpha, is_member)
        self.graph = self.whole_graph.contract(is_member)
        self._parents_needed = parents_needed

        lost_all_edges = len(self.whole_graph.tails) > 0 and len(self.graph.tails) == 0
        if self.n > 1 and lost_all_edges:
            self.notes.append(
                "No tested node lies above another, so the hierarchy plays no part: dagger and "
                "lynch_guo are then plain BH. To use it, aggregate the p-values, or run adapt."
            )

    def _trace_reach(self, rejected: Bools) -> _Reach | None:
        """Return which nodes the procedure came to test, and add a note if it missed any."""
        if self._parents_needed == "none":
            return None

        graph = self.graph
        n_rejected_parents = np.bincount(graph.heads, rejected[graph.tails], self.n)
        if self._parents_needed == "all":
            n_needed = graph.n_parents
        else:
            n_needed = np.minimum(graph.n_parents, 1)
        is_reached = rejected | (n_rejected_parents >= n_needed)

        # Hand down the number of each node that was tested in vain. Of several, the largest wins.
        nodes = np.flatnonzero(self.is_member).astype(float)
        blockers = graph.max_above(np.where(is_reached & ~rejected, nodes, -1)).astype(np.intp)
        blockers[is_reached] = -1

        labels = self.hypotheses.structure.labels
        if not is_reached.all():
            self.notes.append(_blocked_note(blockers[~is_reached], labels))
        return _Reach(
            is_reached=self.spread(is_reached, True),
            blocked_by=pd.Categorical.from_codes(self.spread(blockers, -1), labels),
        )


def _blocked_note(blockers: Ints, labels: pd.Index) -> str:
    """Return a note on the nodes that were not reached, given the node that blocked each."""
    n_blocked = np.bincount(blockers)
    subject = counted(n_blocked.sum(), "hypothesis was", "hypotheses were")
    worst = examples(labels[[n_blocked.argmax()]])
    return (
        f"{subject} not reached, as an ancestor was not rejected (see blocked_by); "
        f"{worst} blocked {n_blocked.max():,} of them."
    )
