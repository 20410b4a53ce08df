"""Joining the user's p-values and covariates to a structure, and verdicts back to their rows."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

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
Unmatched: TypeAlias = Literal["error", "drop"]  # what to do with rows outside the structure


@dataclass(frozen=True)
class Origin:
    """What is known of how p-values were made. A Series carries these fields in its `attrs`."""

    assumptions: tuple[str, ...] = ()  # without which they are not valid
    same_samples: bool = False  # whether they test features measured on the same samples
    aggregated: bool = False  # whether those of inner nodes were combined from the leaves'
    is_guarded: bool = True  # false for `Unguarded` ones

    @classmethod
    def of(cls, pvalues: PValues) -> "Origin":
        """Return what these p-values say of their own origin."""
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
    """Checked p-values, joined to a structure. `join` makes one, and every procedure starts there.

    A *row* is an entry of the user's input, and a *node* is one of the structure.

    Attributes
    ----------
    structure : Structure
        The user's, or an unconstrained one if there was none.
    p : array of shape (nodes,)
        Each node's p-value, or NaN if it is untested.
    labels : Index of shape (rows,)
        Each row's label. Rows of a plain array take those of their nodes.
    given : array of shape (rows,)
        Each row's p-value.
    rows : array of shape (rows,)
        Each row's node, or -1 if it was dropped.
    labelled : bool
        Whether the input had labels of its own.
    notes : tuple of str
        What there is to say of the join.
    origin : Origin
        What is known of how the p-values were made.
    signs : array of shape (nodes,), or None
        The sign of each node's estimate.
    """

    structure: Structure
    p: Floats
    labels: pd.Index
    given: Floats
    rows: Ints
    labelled: bool
    notes: tuple[str, ...]
    origin: Origin = field(default_factory=Origin)
    signs: Floats | None = None

    @property
    def tested(self) -> Bools:
        """Whether each node has a p-value."""
        return ~np.isnan(self.p)

    @property
    def at_tips(self) -> bool:
        """Whether the structure is a graph with tests at its leaves alone."""
        graph = offer(self.structure).hierarchy
        return graph is not None and bool(graph.topology.is_leaf[self.tested].all())

    @cached_property
    def ascending(self) -> Floats:
        """The rows' p-values from smallest to largest, without the missing ones."""
        return frozen(distribution.ascending(self.given))

    def align(self, covariates: Covariates, name: str = "covariates") -> pd.DataFrame:
        """Return side information with a row for each node.

        Pandas input is joined by label, and an array follows the p-values. Errors call it `name`.
        """
        # A mapping of scalars goes by label. One of arrays is a set of columns.
        if isinstance(covariates, Mapping) and not any(map(np.ndim, covariates.values())):
            covariates = pd.Series(covariates)
        frame = pd.DataFrame(covariates)
        as_labels(frame.columns, f"the columns of {name}")  # refuses repeated names

        has_labels = isinstance(covariates, pd.Series | pd.DataFrame)
        if has_labels and (self.labelled or self.labels.isin(frame.index).all()):
            frame = self._joined_by_label(frame, name)
        elif len(frame) != len(self.labels):
            raise ValueError(f"{name} has {len(frame)} rows but pvalues has {len(self.labels)}")

        # The frame now follows the rows. Move each row to its node.
        is_kept = self.rows >= 0
        by_node = frame.iloc[is_kept].set_axis(self.rows[is_kept]).reindex(range(len(self.p)))
        return by_node.set_axis(self.structure.labels)

    def _joined_by_label(self, frame: pd.DataFrame, name: str) -> pd.DataFrame:
        """Return a frame in the order of the rows. It must cover each one that is tested."""
        frame.index = as_labels(frame.index, name)
        is_tested = ~np.isnan(self.given) & (self.rows >= 0)
        is_absent = is_tested & ~self.labels.isin(frame.index)
        if is_absent.any():
            raise ValueError(
                f"{name} has no row for {examples(self.labels[is_absent])}; pandas input is "
                "joined by label, so index it like the p-values or pass an array"
            )
        return frame.reindex(self.labels)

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
        """Return a procedure's verdicts as a `Result`. Every array has an entry for each node.

        Nodes outside `reached` are those that the procedure never got to test. A column named
        "pvalue" takes the place of the input's, and marks the p-values as aggregated.
        """
        columns = columns or {}
        all_columns: dict[str, Any] = {"pvalue": self.p}
        if adjusted is not None:
            all_columns["adjusted"] = adjusted
        all_columns.update(columns)

        # Each assignment overrules those before it.
        status = np.full(len(rejected), NOT_REJECTED, np.int8)
        if reached is not None:
            status[~reached] = NOT_REACHED
        status[np.isnan(all_columns["pvalue"])] = UNTESTED
        status[rejected] = REJECTED

        in_order = _in_order(self.rows, len(rejected))

        def by_row(values: NDArray[Any], if_dropped: float) -> NDArray[Any]:
            if in_order:
                return frozen(np.asarray(values))
            return frozen(
                np.append(values, if_dropped)[self.rows]
            )  # node -1 reads what is appended

        return Result(
            method=method,
            alpha=alpha,
            labels=self.labels,
            pvalues=self.given,
            rejected=by_row(rejected, if_dropped=False),
            adjusted=None if adjusted is None else by_row(adjusted, if_dropped=np.nan),
            claim=guarantee.assuming(*self.origin.assumptions),
            notes=(*self.notes, *notes),
            structure=self.structure,
            details=details or {},
            _rows=self.rows,
            _status=frozen(status),
            _columns=all_columns,
            _is_aggregated=self.origin.aggregated or "pvalue" in columns,
        )


def join(
    pvalues: PValues, structure: Structure | None, unmatched: str = "error", name: str = "pvalues"
) -> Hypotheses:
    """Check the p-values, and give each its node: by label, or by position for a plain array.

    `unmatched` is "error" or "drop", for rows that are not in the structure. The error about
    them calls the input `name`.
    """
    check_choice("unmatched", unmatched, ("error", "drop"))
    labels, given = read_numbers(pvalues, "pvalues")
    labelled = labels is not None
    origin = Origin.of(pvalues)

    structure = as_structure(structure)
    if structure is None:
        structure = Unconstrained(len(given) if labels is None else labels)
    nodes = _labels_of(structure)

    notes: list[str] = []
    hierarchy = offer(structure).hierarchy
    if hierarchy is not None:
        notes += hierarchy.notes
        if origin.is_guarded:
            notes += _direction_doubts(hierarchy)

    rows: Ints
    if labels is None:
        _check_positional(structure, len(given))
        labels = nodes
        rows = np.arange(len(given))
    else:
        rows = _match(labels, structure)
        notes += _match_aliases(rows, labels, structure)
        notes += _check_unmatched(rows, labels, structure, unmatched, name)
        rows = frozen(rows)
    _check_range(given, labels)

    p = _by_node(given, rows, len(nodes))
    notes += _untested_notes(p, hierarchy if labelled else None)
    return Hypotheses(
        structure=structure,
        p=frozen(p),
        labels=labels,
        given=frozen(given),
        rows=rows,
        labelled=labelled,
        notes=tuple(notes),
        origin=origin,
    )


def _check_range(p: Floats, labels: pd.Index) -> None:
    """Raise if any p-value lies outside [0, 1]."""
    is_wrong = (p < 0) | (p > 1)
    if is_wrong.any():
        got = f"{examples(p[is_wrong])} at {examples(labels[is_wrong])}"
        raise ValueError(f"pvalues must lie in [0, 1]; got {got}")


def _by_node(given: Floats, rows: Ints, n_nodes: int) -> Floats:
    """Return each node's p-value, or NaN if it has no row."""
    if _in_order(rows, n_nodes):
        return given
    is_kept = rows >= 0
    p = np.full(n_nodes, np.nan)
    p[rows[is_kept]] = given[is_kept]
    return p


def _untested_notes(p: Floats, hierarchy: DAG | None) -> list[str]:
    """Count the nodes without a p-value. If they are just the inner ones, that is no surprise."""
    is_untested = np.isnan(p)
    n_untested = np.count_nonzero(is_untested)
    if not n_untested:
        return []
    if hierarchy is not None and np.array_equal(is_untested, ~hierarchy.topology.is_leaf):
        return [Technical(f"No p-value was given for {counted(n_untested, 'inner node')}.")]
    return [f"Untested, with no p-value: {n_untested:,} of {counted(len(p), 'node')}."]


def _direction_doubts(hierarchy: DAG) -> list[str]:
    """Warn of a NetworkX graph that seems to point upwards. A file's reader warns for itself."""
    if not is_from_networkx(hierarchy):
        return []
    evidence = looks_reversed(hierarchy)
    if not evidence:
        return []
    return warn(f"{evidence} If each points from child to parent, pass graph.reverse().")


def _in_order(rows: Ints, n_nodes: int) -> bool:
    """Return whether row k is node k throughout, so that nothing needs to be copied."""
    if len(rows) != n_nodes:
        return False
    return bool((rows[:1] == 0).all() and (rows[1:] > rows[:-1]).all())


def read_numbers(values: PValues, name: str) -> tuple[pd.Index | None, Floats]:
    """Return the input's labels, or None if it has none, and a fresh array of its numbers."""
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
    is_unreadable = numbers.isna() & series.notna()
    # Pandas would also turn booleans, complex numbers, durations and dates into numbers.
    is_wrong = is_unreadable | (series.dtype.kind in "bcmM")
    if is_wrong.any():
        got = f"{examples(series[is_wrong])} at {examples(series.index[is_wrong])}"
        raise WrongType(f"{name} must be numbers; got {got}")
    return labels, numbers.to_numpy(float, na_value=np.nan, copy=True)


def _labels_of(structure: Structure) -> pd.Index:
    """Return a structure's labels. A user's own class is first checked against the protocol."""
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
    """Refuse a plain array of `count` values, unless it can follow the nodes' order."""
    if isinstance(structure, BuiltIn) and not structure.positional:
        raise ValueError(
            "pvalues is a plain array, but you did not fix the order of this structure's nodes; "
            "pass a Series or mapping by label, or build the structure with nodes="
        )
    if count != len(structure):
        raise ValueError(f"pvalues has {count} values but the structure has {len(structure)} nodes")


def _match(labels: pd.Index, structure: Structure) -> Ints:
    """Return the node that has each label, or -1."""
    nodes = structure.labels
    rows: Ints = np.arange(len(nodes)) if labels.equals(nodes) else nodes.get_indexer(labels)
    if labels.dtype.kind in "iu" and (rows < 0).all():  # a tree file has numeric tips as text
        rows = nodes.get_indexer(labels.astype(str))
    return rows


def _match_aliases(rows: Ints, labels: pd.Index, structure: Structure) -> list[str]:
    """Fill in `rows` where a label is another name of a node, and return a note if any is."""
    aliases: Mapping[Hashable, Hashable] = getattr(structure, "aliases", {})
    renamed = [row for row in np.flatnonzero(rows < 0) if labels[row] in aliases]
    if not renamed:
        return []

    nodes = structure.labels
    rows[renamed] = nodes.get_indexer([aliases[labels[row]] for row in renamed])
    shares_a_node = pd.Index(rows).duplicated(keep=False) & (rows >= 0)
    if shares_a_node.any():
        both = examples(labels[shares_a_node])
        raise ValueError(f"pvalues has rows for a node and for an alias of it: {both}")

    pairs = examples(f"{labels[row]} -> {nodes[rows[row]]}" for row in renamed)
    subject = counted(len(renamed), "label was", "labels were")
    return [f"{subject} matched through an alias: {pairs}."]


def _check_unmatched(
    rows: Ints, labels: pd.Index, structure: Structure, unmatched: str, name: str
) -> list[str]:
    """Refuse rows that have no node; or, if they may be dropped, return a note on them."""
    is_lost = rows < 0
    n_lost = is_lost.sum()
    if not n_lost:
        return []

    verb = "is" if n_lost == 1 else "are"
    problem = (
        f"{n_lost:,} of {counted(len(rows), 'row')} {verb} not in the structure "
        f"({examples(labels[is_lost])})"
    )
    error = f"{name}: {problem}, whose labels are like {examples(structure.labels[:3])}"
    if not is_lost.all():
        if unmatched == "drop":
            return [f"{problem} and were left untested."]
        error += f"; to leave them out, use {option('unmatched', 'drop')}"

    # The file may hold those names, on nodes that its reader renamed or left out.
    hierarchy = offer(structure).hierarchy
    if hierarchy is not None and hierarchy.notes:
        error += f". On reading the structure: {' '.join(hierarchy.notes)}"
    raise ValueError(error)
