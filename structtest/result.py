"""The one result type of every procedure."""

import textwrap
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from structures import Structure
from structures.arrays import Bools, Floats, Ints, examples

STATUSES = ("rejected", "not_rejected", "not_reached", "untested")
REJECTED, NOT_REJECTED, NOT_REACHED, UNTESTED = range(4)


class AssumptionWarning(UserWarning):
    """The data cast doubt on an assumption behind the guarantee."""


class Doubt(str):
    """A note that was also raised as an `AssumptionWarning`."""


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What a procedure found. Arrays follow the order of the input.

    rejected: one boolean per input row.
    adjusted: values with `rejected == (adjusted <= alpha)` at every level (NaN where untested),
        or None where one run serves one level only.
    guarantee: the error rate, the family that it covers and its assumptions.
    notes: what was fitted, any fallback or doubt, and why an empty result is empty.
    details: further outputs by name, such as "path" and "refit".
    """

    method: str
    alpha: float
    labels: pd.Index
    pvalues: Floats
    rejected: Bools
    adjusted: Floats | None
    guarantee: str
    notes: tuple[str, ...]
    structure: Structure
    details: Mapping[str, Any]
    _rows: Ints = field(kw_only=True)  # each input row's node, or -1
    _status: Ints = field(kw_only=True)  # per node, as are the columns
    _columns: Mapping[str, Any] = field(kw_only=True)

    @cached_property
    def _others(self) -> Ints:
        """Nodes that have a verdict but no input row."""
        judged = self._status != UNTESTED
        judged[self._rows[self._rows >= 0]] = False
        return np.flatnonzero(judged)

    @property
    def discoveries(self) -> list[Hashable]:
        """The rejected labels, in the order of `to_frame()`."""
        others = self._others[self._status[self._others] == REJECTED]
        return [*self.labels[self.rejected].tolist(), *self.structure.labels[others].tolist()]

    @cached_property
    def region(self) -> Any:
        """The hull or rule around the discoveries, for a geometric structure; otherwise None."""
        outline = getattr(self.structure, "region", None)
        return outline(self._status == REJECTED) if callable(outline) else None

    def to_frame(self) -> pd.DataFrame:
        """One row per input row, then any other node with a verdict."""
        frame = self._by_node().reset_index(drop=True)
        frame = frame.reindex(np.append(self._rows, self._others))
        frame.index = self.labels.append(self.structure.labels[self._others])
        if not len(self._others):
            frame.index = self.labels
        frame["status"] = frame["status"].fillna("untested")
        dropped = np.flatnonzero(self._rows < 0)
        frame.iloc[dropped, 0] = self.pvalues[dropped]
        return frame

    def _by_node(self) -> pd.DataFrame:
        """Every node of the structure, in its order."""
        columns = dict(self._columns)
        first = {"pvalue": columns.pop("pvalue"), "status": np.array(STATUSES)[self._status]}
        return pd.DataFrame(first | columns, index=self.structure.labels)

    def plot(self, kind: str = "structure", *, ax: Any = None) -> Any:
        """Draw the discoveries on their "structure", the estimate's "path", or count by "alpha".

        "effects" is the half-normal plot of a factorial experiment. Returns the Matplotlib axes.
        """
        from structtest.reporting.plots import plot_result

        return plot_result(self, kind, ax)

    def _headline(self) -> str:
        found, tested = (self._status == REJECTED).sum(), (self._status != UNTESTED).sum()
        discoveries = f"{found:,} {'discovery' if found == 1 else 'discoveries'}"
        hypotheses = f"{tested:,} {'hypothesis' if tested == 1 else 'hypotheses'}"
        return f"{self.method}: {discoveries} among {hypotheses} at alpha = {self.alpha:g}"

    def _facts(self) -> list[tuple[str, str]]:
        facts = [("Discoveries", examples(found, 10))] if (found := self.discoveries) else []
        if found and self.region is not None:
            facts.append(("Region", _describe(self.region)))
        facts.append(("Guarantee", self.guarantee))
        facts += [("Warning", note) for note in self.notes if isinstance(note, Doubt)]
        return facts + [("Note", note) for note in self.notes if not isinstance(note, Doubt)]

    def __repr__(self) -> str:
        lines = (
            textwrap.fill(f"{name}: {text}", 100, subsequent_indent="  ", break_on_hyphens=False)
            for name, text in self._facts()
        )
        return "\n".join([self._headline(), *lines])

    def _repr_html_(self) -> str:
        facts = "".join(f"<p><b>{name}:</b> {escape(text)}</p>" for name, text in self._facts())
        table = self.to_frame().query("status == 'rejected'").to_html(max_rows=10)
        return f"<h4>{escape(self._headline())}</h4>{facts}{table if self.discoveries else ''}"


def _describe(region: Any) -> str:
    if not hasattr(region, "geom_type"):
        return str(region)
    left, bottom, right, top = region.bounds
    span = f"[{left:g}, {right:g}] x [{bottom:g}, {top:g}]"
    return f"{region.geom_type.lower()} of area {region.area:.4g} within {span}"
