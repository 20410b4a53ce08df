"""Joining the user's p-values and covariates to a structure, and verdicts back to their rows."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from structtest.core import distribution
from structtest.core.doubts import Technical, warn
from structtest.core.guarantee import Guarantee
from structtest.core.result import NOT_REACHED, NOT_REJECTED, REJECTED, UNTESTED, Result
from structtest.core.signs import checked_signs
from structtest.core.wording import counted, option
from structures import DAG, Structure, Unconstrained, as_structure, offer
from structures.arrays import Bools, Floats, Ints, WrongType, check_choice, examples, frozen
from structures.base import BuiltIn, as_labels
from structures.graphs import is_from_networkx, looks_reversed


@dataclass(frozen=True)
class Unguarded:
    """P-values that the package made itself, on their way to a procedure.

    The guards look for faults in a user's table, such as rows that were filtered out. Here the
    origin is known, so they do not run.
    """

    values: ArrayLike | pd.Series


PValues: TypeAlias = ArrayLike | pd.Series | Mapping[Any, float] | Unguarded
Covariates: TypeAlias = ArrayLike | pd.Series | pd.DataFrame | Mapping[Any, Any]


@dataclass(frozen=True)
class Origin:
    """What is known of how p-values were made. A Series carries these fields in its `attrs`."""

    assumptions: tuple[str, ...] = ()  # without which they are not valid
    same_samples: bool = False  # whether they test features measured on the same samples
    aggregated: bool = False  # whether those of inner nodes were combined from the leaves'
    is_guarded: bool = True  # false for `Unguarded` ones

    @classmethod
    def of(cls, pvalues: PValues) -> "Origin":
        if isinstance(pvalues, Unguarded):
            return replace(cls.of(pvalues.values), is_guarded=False)
        attrs = pvalues.attrs if isinstance(pvalues, pd.Series) else {}
        return cls(
            assumptions=tuple(attrs.get("assumptions", ())),
            same_samples=bool(attrs.get("same_samples")),
            aggregated=bool(attrs.get("aggregated")),
        )


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """Checked input. `p` follows the structure; `labels`, `given` and `rows` follow the input."""

    structure: Structure
    p: Floats
    labels: pd.Index
    given: Floats
    rows: Ints  # each input row's node, or -1 if it was dropped
    labelled: bool
    notes: tuple[str, ...]
    origin: Origin = field(default_factory=Origin)
    signs: Floats | None = None  # like `p`

    @property
    def tested(self) -> Bools:
        return ~np.isnan(self.p)

    @property
    def at_tips(self) -> bool:
        """Whether the structure is a graph with tests at its leaves alone."""
        graph = offer(self.structure).hierarchy
        return graph is not None and bool(graph.topology.is_leaf[self.tested].all())

    @cached_property
    def ascending(self) -> Floats:
        return frozen(distribution.ascending(self.given))

    def align(self, covariates: Covariates, name: str = "covariates") -> pd.DataFrame:
        """One row per node. Pandas input joins by label; an array follows the p-values."""
        if isinstance(covariates, Mapping) and not any(map(np.ndim, covariates.values())):
            covariates = pd.Series(covariates)
        by_label = isinstance(covariates, pd.Series | pd.DataFrame)
        frame = pd.DataFrame(covariates)
        as_labels(frame.columns, f"the columns of {name}")
        if by_label and (self.labelled or self.labels.isin(frame.index).all()):
            frame.index = as_labels(frame.index, name)
            absent = ~self.labels.isin(frame.index) & ~np.isnan(self.given) & (self.rows >= 0)
            if absent.any():
                raise ValueError(
                    f"{name} has no row for {examples(self.labels[absent])}; pandas input is "
                    "joined by label, so index it like the p-values or pass an array"
                )
            frame = frame.reindex(self.labels)
        elif len(frame) != len(self.labels):
            raise ValueError(f"{name} has {len(frame)} rows but pvalues has {len(self.labels)}")
        kept = self.rows >= 0
        frame = frame.iloc[kept].set_axis(self.rows[kept]).reindex(range(len(self.p)))
        return frame.set_axis(self.structure.labels)

    def with_signs(self, signs: Covariates | None) -> "Hypotheses":
        """Return a copy with the signs of these numbers, which are joined as covariates are."""
        if signs is None:
            return self
        return replace(self, signs=frozen(checked_signs(self.align(signs, "signs"), self.p)))

    def result(
        self,
        method: str,
        alpha: float,
        rejected: Bools,
        guarantee: Guarantee,
        *,
        adjusted: Floats | None = None,
        reached: Bools | None = None,
        notes: Iterable[str] = (),
        columns: Mapping[str, Any] | None = None,
        details: Mapping[str, Any] | None = None,
    ) -> Result:
        """Package per-node verdicts. A "pvalue" column takes the place of the input's."""
        in_order = _in_order(self.rows, len(rejected))

        def by_row(values: Any, fill: Any) -> Any:
            return frozen(np.asarray(values) if in_order else np.append(values, fill)[self.rows])

        shown = {"pvalue": self.p, **({} if adjusted is None else {"adjusted": adjusted})}
        shown |= columns or {}
        status = np.full(len(rejected), NOT_REJECTED, np.int8)
        if reached is not None:
            status[~reached] = NOT_REACHED
        status[np.isnan(shown["pvalue"])] = UNTESTED
        status[rejected] = REJECTED
        return Result(
            method,
            alpha,
            self.labels,
            self.given,
            by_row(rejected, False),
            None if adjusted is None else by_row(adjusted, np.nan),
            guarantee.assuming(*self.origin.assumptions),
            (*self.notes, *notes),
            self.structure,
            details or {},
            _rows=self.rows,
            _status=frozen(status),
            _columns=shown,
            _is_aggregated=self.origin.aggregated or "pvalue" in (columns or {}),
        )


def join(
    pvalues: PValues, structure: Structure | None, unmatched: str = "error", name: str = "pvalues"
) -> Hypotheses:
    check_choice("unmatched", unmatched, ("error", "drop"))
    labels, given = read_numbers(pvalues, "pvalues")
    labelled = labels is not None
    if (structure := as_structure(structure)) is None:
        structure = Unconstrained(len(given) if labels is None else labels)
    nodes = _labels_of(structure)
    hierarchy = offer(structure).hierarchy
    origin = Origin.of(pvalues)
    notes = [] if hierarchy is None else [*hierarchy.notes]
    if hierarchy is not None and origin.is_guarded:
        notes += _direction_doubts(hierarchy)
    rows: Ints
    if labels is None:
        _check_positional(structure, len(given))
        labels, rows = nodes, np.arange(len(given))
    else:
        rows = _match(labels, structure, unmatched, notes, name)
    if (wrong := (given < 0) | (given > 1)).any():
        got = f"{examples(given[wrong])} at {examples(labels[wrong])}"
        raise ValueError(f"pvalues must lie in [0, 1]; got {got}")
    p = given
    if not _in_order(rows, len(nodes)):
        p = np.full(len(nodes), np.nan)
        p[rows[rows >= 0]] = given[rows >= 0]
    if untested := np.count_nonzero(np.isnan(p)):
        inner = ~hierarchy.topology.is_leaf if hierarchy is not None and labelled else None
        if inner is not None and np.array_equal(np.isnan(p), inner):
            notes.append(Technical(f"No p-value was given for {counted(untested, 'inner node')}."))
        else:
            notes.append(f"Untested, with no p-value: {untested:,} of {counted(len(p), 'node')}.")
    p, given = frozen(p), frozen(given)
    return Hypotheses(structure, p, labels, given, rows, labelled, tuple(notes), origin)


def _direction_doubts(hierarchy: DAG) -> list[str]:
    """Warn of a NetworkX graph that seems to point upwards. A file's reader warns for itself."""
    if not is_from_networkx(hierarchy) or not (evidence := looks_reversed(hierarchy)):
        return []
    return warn(f"{evidence} If each points from child to parent, pass graph.reverse().")


def _in_order(rows: Ints, nodes: int) -> bool:
    """Whether each row is its own node, so that nothing needs to be copied."""
    return len(rows) == nodes and bool((rows[:1] == 0).all() and (rows[1:] > rows[:-1]).all())


def read_numbers(values: PValues, name: str) -> tuple[pd.Index | None, Floats]:
    """The labels, if the input has any, and a fresh array of its numbers."""
    if isinstance(values, Unguarded):
        values = values.values
    if isinstance(values, Mapping):
        values = pd.Series(list(values.values()), as_labels(values.keys(), name))
    labels = as_labels(values.index, name) if isinstance(values, pd.Series) else None
    if np.ndim(values) != 1:
        got = f"{type(values).__name__} of shape {np.shape(values)}"
        raise ValueError(f"{name} must be a Series, a mapping or a flat array; got {got}")
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    if isinstance(values, np.ndarray) and values.dtype.kind in "fiu":
        return labels, values.astype(float)
    series = pd.Series(values)
    numbers = pd.to_numeric(series, errors="coerce")
    if (wrong := (numbers.isna() & series.notna()) | (series.dtype.kind in "bcmM")).any():
        got = f"{examples(series[wrong])} at {examples(series.index[wrong])}"
        raise WrongType(f"{name} must be numbers; got {got}")
    return labels, numbers.to_numpy(float, na_value=np.nan, copy=True)


def _labels_of(structure: Structure) -> pd.Index:
    if isinstance(structure, BuiltIn):
        return structure.labels
    if not isinstance(structure, Structure) or not isinstance(structure.labels, pd.Index):
        raise WrongType(
            "structure needs labels (a pandas Index), len(), admits and candidates; got "
            f"{type(structure).__name__}. Build one with, for example, Tree.from_edges"
        )
    if len(structure.labels) != len(structure):
        raise ValueError(f"structure has {len(structure.labels)} labels but len {len(structure)}")
    return as_labels(structure.labels, "structure.labels")


def _check_positional(structure: Structure, count: int) -> None:
    if isinstance(structure, BuiltIn) and not structure.positional:
        raise ValueError(
            "pvalues is a plain array, but you did not fix the order of this structure's nodes; "
            "pass a Series or mapping by label, or build the structure with nodes="
        )
    if count != len(structure):
        raise ValueError(f"pvalues has {count} values but the structure has {len(structure)} nodes")


def _match(
    labels: pd.Index, structure: Structure, unmatched: str, notes: list[str], name: str
) -> Ints:
    nodes = structure.labels
    rows: Ints = np.arange(len(nodes)) if labels.equals(nodes) else nodes.get_indexer(labels)
    if labels.dtype.kind in "iu" and (rows < 0).all():  # a tree file has numeric tips as text
        rows = nodes.get_indexer(labels.astype(str))
    aliases: Mapping[Hashable, Hashable] = getattr(structure, "aliases", {})
    if renamed := [i for i in np.flatnonzero(rows < 0) if labels[i] in aliases]:
        rows[renamed] = nodes.get_indexer([aliases[labels[i]] for i in renamed])
        if (clash := pd.Index(rows).duplicated(keep=False) & (rows >= 0)).any():
            both = examples(labels[clash])
            raise ValueError(f"pvalues has rows for a node and for an alias of it: {both}")
        pairs = examples(f"{labels[i]} -> {nodes[rows[i]]}" for i in renamed)
        some = counted(len(renamed), "label was", "labels were")
        notes.append(f"{some} matched through an alias: {pairs}.")
    if (lost := rows < 0).any():
        some = f"{lost.sum():,} of {counted(len(rows), 'row')} {'is' if lost.sum() == 1 else 'are'}"
        problem = f"{some} not in the structure ({examples(labels[lost])})"
        if unmatched == "error" or lost.all():
            remedy = "" if lost.all() else f"; to leave them out, use {option('unmatched', 'drop')}"
            like = examples(nodes[:3])
            raise ValueError(f"{name}: {problem}, whose labels are like {like}{remedy}")
        notes.append(f"{problem} and were left untested.")
    return frozen(rows)
