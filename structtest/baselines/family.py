"""What every baseline shares: work on the tested hypotheses alone, then report on all of them."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from structtest.core.distribution import check_table, thinning
from structtest.core.doubts import Doubts, Empty
from structtest.core.guarantee import Guarantee, tested_hypotheses
from structtest.core.guards import aggregated
from structtest.core.hypotheses import Hypotheses, PValues, join
from structtest.core.result import Result
from structtest.core.wording import counted
from structures import DAG, Structure, as_structure, offer
from structures.arrays import Bools, Floats, WrongType, check_fraction, examples

ANY_DEPENDENCE = "under any dependence"
POSITIVE = "the p-values are independent or positively dependent (PRDS)"
INDEPENDENT = "the p-values are independent"
NESTED = "every descendant of a true null is a true null"


class Family:
    """The tested hypotheses, numbered 0..n-1."""

    def __init__(self, data: Hypotheses, alpha: float, keep: Bools | None = None) -> None:
        self.data, self.alpha = data, check_fraction("alpha", alpha)
        self.keep = data.tested if keep is None else keep
        self.p = data.p if self.keep.all() else data.p[self.keep]
        self.n = len(self.p)
        self.doubts = Doubts()
        self.notes = self.doubts.notes  # one list, so that doubts and other notes stay in order

    @classmethod
    def of(cls, pvalues: PValues, alpha: float) -> "Family":
        return cls(join(pvalues, None), alpha)

    @property
    def is_guarded(self) -> bool:
        return self.data.origin.is_guarded

    def relies_on_large_pvalues(self) -> None:
        if self.is_guarded:
            self.doubts.warn_seriously(thinning(self.p))

    def warn_if_aggregated(self) -> None:
        if self.is_guarded:
            self.doubts.warn(aggregated(self.data))

    def promise(self, rate: str, *conditions: str) -> Guarantee:
        assumptions = tuple(x for x in conditions if x != ANY_DEPENDENCE)
        family = tested_hypotheses(self.n)
        return Guarantee(rate, self.alpha, family, assumptions, ANY_DEPENDENCE in conditions)

    def result(
        self,
        method: str,
        guarantee: Guarantee,
        verdict: Floats | Bools,
        *,
        columns: Mapping[str, Floats] | None = None,
    ) -> Result:
        """`verdict` is the adjusted p-values or, if there are none, the rejections."""
        adjusted = None if verdict.dtype == bool else np.minimum(verdict, 1.0)
        rejected = np.asarray(verdict if adjusted is None else adjusted <= self.alpha, bool)
        extra: dict[str, Any] = {k: self.spread(v, np.nan) for k, v in (columns or {}).items()}
        reached = self._reached(rejected, extra)
        if not rejected.any() and not any(isinstance(x, Empty) for x in self.notes):
            self.notes.append(Empty(self._why_empty(adjusted)))
        if self.is_guarded:
            check_table(self.data.ascending, self.doubts)
        return self.data.result(
            method,
            self.alpha,
            self.spread(rejected, False),
            self.doubts.applied_to(guarantee),
            adjusted=None if adjusted is None else self.spread(adjusted, np.nan),
            reached=None if reached is None else self.spread(reached, True),
            notes=self.notes,
            columns=extra,
        )

    def spread(self, values: Any, fill: Any) -> Any:
        """Back to one value per node of the structure."""
        if self.n == len(self.keep):
            return values
        full = np.full(len(self.keep), fill, values.dtype)
        full[self.keep] = values
        return full

    def _reached(self, rejected: Bools, columns: dict[str, Any]) -> Bools | None:
        return None

    def _why_empty(self, adjusted: Floats | None) -> str:
        if not self.n:
            return "Nothing was rejected because there are no p-values."
        if adjusted is None:
            return "Nothing was rejected: no p-value met its threshold."
        return f"Nothing was rejected: the smallest adjusted p-value is {adjusted.min():.3g}."


def graph_of(structure: object, *, forest: bool = False) -> DAG:
    """Return the hierarchy in which a structure's hypotheses lie, or raise."""
    given = as_structure(structure)
    structure = offer(given).hierarchy if isinstance(given, Structure) else None
    if structure is None:
        kind, got = "a Tree" if forest else "a Tree or DAG", type(given).__name__
        raise WrongType(f"this method needs {kind} as its structure; got {got}")
    if forest and not structure.topology.is_forest:
        several = structure.labels[structure.topology.n_parents > 1]
        raise ValueError(
            f"this method needs a tree, but {examples(several)} have more than one parent; "
            "dagger and dag_fwer take a DAG"
        )
    return structure


class GraphFamily(Family):
    """The tested nodes of a graph, joined where a path runs through untested ones.

    `needs` says how many parents must be rejected before a node is tested: "all", "any" or "none".
    """

    def __init__(
        self,
        pvalues: PValues,
        structure: DAG,
        alpha: float,
        unmatched: str,
        *,
        forest: bool = False,
        needs: str = "all",
        fill_inner: bool = False,
    ) -> None:
        self.whole = graph_of(structure, forest=forest).topology
        data = join(pvalues, structure, unmatched)
        keep = self.whole.with_ancestors(data.tested) if fill_inner else data.tested
        if keep.all():  # nothing stays untested
            data = replace(data, notes=tuple(x for x in data.notes if "no p-value" not in x))
        super().__init__(data, alpha, keep)
        self.graph, self._needs = self.whole.contract(self.keep), needs
        if self.n > 1 and len(self.whole.tails) and not len(self.graph.tails):
            self.notes.append(
                "No tested node lies above another, so the hierarchy plays no part: dagger and "
                "lynch_guo are then plain BH. To use it, aggregate the p-values, or run adapt."
            )

    def _reached(self, rejected: Bools, columns: dict[str, Any]) -> Bools | None:
        if self._needs == "none":
            return None
        graph, labels = self.graph, self.data.structure.labels
        opened = np.bincount(graph.heads, rejected[graph.tails], self.n)
        needed = graph.n_parents if self._needs == "all" else np.minimum(graph.n_parents, 1)
        reached: Bools = rejected | (opened >= needed)
        nodes = np.flatnonzero(self.keep).astype(float)
        blocker = graph.max_above(np.where(reached & ~rejected, nodes, -1)).astype(np.intp)
        blocker[reached] = -1
        columns["blocked_by"] = pd.Categorical.from_codes(self.spread(blocker, -1), labels)
        if not reached.all():
            self.notes.append(_blocked_note(blocker[~reached], labels))
        return reached


def _blocked_note(blockers: Iterable[int], labels: pd.Index) -> str:
    counts = np.bincount(np.asarray(blockers))
    return (
        f"{counted(counts.sum(), 'hypothesis was', 'hypotheses were')} not reached, as an ancestor "
        "was not rejected (see "
        f"blocked_by); {examples(labels[[counts.argmax()]])} blocked {counts.max():,} of them."
    )
