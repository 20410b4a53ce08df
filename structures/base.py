"""The structure protocol, and peeling any structure by fixed scores."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, Protocol, TypeGuard, runtime_checkable

import numpy as np
import pandas as pd

from structures import arrays
from structures.arrays import Bools, Floats, Ints, WrongType, compiled, examples, frozen


@runtime_checkable
class Structure(Protocol):
    """A family of allowed sets of hypotheses. Any class with these four members will do.

    It may also have a `geometry`, which says where the hypotheses lie: a `Tree`, `DAG` or `Graph`
    with the same labels, an (n, d) array of points, or a built-in structure that has one of those.
    The automatic score, the default mask, plots and the web page go by that.

    See Also
    --------
    check_structure : Tries a class's promises.

    Examples
    --------
    >>> structure = st.Order(3)
    >>> [x.tolist() for x in structure.candidates(np.ones(3, bool))]
    [[2]]
    """

    @property
    def labels(self) -> pd.Index:
        """One unique label per hypothesis."""

    def __len__(self) -> int: ...

    def admits(self, active: Bools) -> bool:
        """Whether the set marked by `active` is allowed."""

    def candidates(self, active: Bools) -> Sequence[Ints]:
        """Index arrays, each of which may be removed from `active` next."""


class Plan(NamedTuple):
    """Peels in order: step t removes `nodes[ends[t - 1]:ends[t]]`."""

    nodes: Ints
    ends: Ints

    @classmethod
    def singly(cls, nodes: Ints) -> "Plan":
        return cls(nodes, np.arange(1, len(nodes) + 1))

    @classmethod
    def at_once(cls, nodes: Ints) -> "Plan":
        return cls(nodes, np.array([len(nodes)]))

    def first(self, steps: int) -> "Plan":
        ends = self.ends[:steps]
        return Plan(self.nodes[: ends[-1] if len(ends) else 0], ends)


def as_labels(labels: int | Iterable[Hashable], name: str = "labels") -> pd.Index:
    """Unique labels from a count or a collection."""
    if isinstance(labels, int | np.integer):
        return pd.RangeIndex(arrays.check_count("n", labels, least=0))
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        raise WrongType(f"{name} must be a count or a collection of labels; got {labels!r}")
    values = labels if isinstance(labels, pd.Index | pd.Series | np.ndarray) else list(labels)
    index = pd.Index(values, tupleize_cols=False).to_flat_index()
    if index.hasnans:
        raise ValueError(f"{name} has a missing label at position {index.isna().argmax()}")
    if not index.is_unique:
        raise ValueError(f"{name} repeats {examples(index[index.duplicated()].unique())}")
    return index


def label_hashes(labels: pd.Index) -> Ints:
    """Return 64 bits for each label, which are the same in every process."""
    keys = labels if labels.dtype.kind in "iu" else labels.map(str).astype(object)
    return np.asarray(pd.util.hash_array(keys.to_numpy(), categorize=False))


def scrambled(labels: pd.Index) -> Ints:
    """Positions in an order that depends on the labels alone.

    Ties are broken this way and never by row, because tables often arrive sorted by p-value.
    """
    return np.argsort(label_hashes(labels))


@dataclass(frozen=True, eq=False)
class Particulars:
    """What a built-in family knows beyond its geometry. `geometry.offer` hands it on."""

    constraint: str = "the structure"  # as a sentence calls it
    binds: bool = True  # whether some sets are not admitted
    is_order: bool = False  # whether the labels run from most to least promising
    is_region: bool = False  # whether it cuts a space, even one with no distances
    axes: tuple[str, ...] = ()  # the names of the points' coordinates
    columns: pd.DataFrame | None = None  # for a regression to learn from
    figure: Literal["", "interactions", "wavelets", "rule"] = ""  # one of the family's own
    drawn: Any = None  # the structure that such a figure takes


class BuiltIn:
    """What the built-in structures share: labels, immutability and the order of ties."""

    def __init__(self, labels: pd.Index, positional: bool = True) -> None:
        self.labels = labels
        self.positional = positional  # whether the caller fixed the order of the labels

    def __len__(self) -> int:
        return len(self.labels)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.__dict__:
            raise AttributeError(f"{type(self).__name__} is immutable; build a new one")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self):,} hypotheses>"

    @cached_property
    def tie_order(self) -> Ints:
        """An order that depends on the labels alone, for breaking ties."""
        return frozen(scrambled(self.labels))

    def _particulars(self) -> Particulars:
        return Particulars()

    def _checked(self, active: Bools) -> Bools:
        array = np.asarray(active)
        if array.shape != (len(self),) or (array.size and array.dtype != bool):
            raise ValueError(
                f"active must be {len(self)} booleans; got {array.dtype} of shape {array.shape}"
            )
        return array.astype(bool)


class Ranked(BuiltIn):
    """A structure that loses one node at a time, and so can be peeled from a ranking."""

    def peel(self, active: Bools, ranking: Ints, untested: Bools, limit: int) -> Plan:
        """The fast path of `plan_peels`; `ranking` lists the active nodes, worst first."""
        raise NotImplementedError

    def largest_admitted(self, active: Bools) -> Bools:
        raise NotImplementedError

    def admits(self, active: Bools) -> bool:
        """Whether this set, a boolean per label, may be rejected."""
        return bool(np.array_equal(self.largest_admitted(active), active))

    def candidates(self, active: Bools) -> list[Ints]:
        """The groups of hypotheses that may be peeled next."""
        active = self._checked(active)
        stranded = np.flatnonzero(active & ~self.largest_admitted(active))
        return [stranded] if len(stranded) else list(self._removable(active)[:, None])

    def _removable(self, active: Bools) -> Ints:
        raise NotImplementedError


class Sliced(BuiltIn):
    """A structure that loses a slice at a time, and lists all its slices in one array."""

    def slices(self, active: Bools) -> Plan:
        """The candidates of a set that is not empty, laid end to end."""
        raise NotImplementedError

    def candidates(self, active: Bools) -> list[Ints]:
        """The groups of hypotheses that may be peeled next."""
        active = self._checked(active)
        if not active.any():
            return []
        members, ends = self.slices(active)
        return np.split(members, ends[:-1])


def _is_overridden(structure: object, member: str) -> bool:
    definition = getattr(type(structure), member, None)
    return definition is not None and not definition.__module__.startswith("structures.")


def has_own_moves(structure: object) -> bool:
    """Whether a user's code decides the legal moves, in a class of their own or in a subclass."""
    members = ("admits", "candidates", "largest_admitted")
    return not isinstance(structure, BuiltIn) or any(_is_overridden(structure, x) for x in members)


def outruns_candidates(structure: object) -> bool:
    """Whether a subclass narrows `admits` alone, so that a candidate may lead to a refused set."""
    inherits_candidates = not _is_overridden(structure, "candidates")
    return isinstance(structure, BuiltIn) and inherits_candidates and has_own_moves(structure)


def is_ranked(structure: object) -> TypeGuard[Ranked]:
    """Whether the structure may be peeled from a ranking, without asking for its candidates."""
    return isinstance(structure, Ranked) and not has_own_moves(structure)


def plan_peels(structure: Structure, active: Bools, scores: Floats, limit: int) -> Plan:
    """Peel an admitted set, lowest mean score first, until `limit` scored nodes have gone.

    A NaN score marks an untested node: it counts in no mean, and leaves as soon as it is free to.
    """
    if not is_ranked(structure):
        return plan_by_candidates(structure, active, scores, limit)
    untested = np.isnan(scores)
    nodes = structure.tie_order[active[structure.tie_order]]
    keys = np.where(untested, -np.inf, scores)[nodes]
    return structure.peel(active, nodes[arrays.sorting_order(keys)], untested, limit)


def plan_by_candidates(structure: Structure, active: Bools, scores: Floats, limit: int) -> Plan:
    """`plan_peels` through the four members of the protocol alone."""
    active, scores = active.copy(), np.array(scores, float)
    ties = structure.tie_order if isinstance(structure, BuiltIn) else scrambled(structure.labels)
    priority = np.empty(len(ties), np.intp)
    priority[ties] = np.arange(len(ties))
    is_users = has_own_moves(structure)
    steps: list[Ints] = []
    while active.any() and len((options := _options(structure, active)).ends):
        step, count = _lowest(*options, scores, priority)
        if limit <= 0 and count:
            break
        steps.append(np.unique(step) if is_users else step.copy())
        active[step] = False
        limit -= count
    nodes = np.concatenate([np.empty(0, np.intp), *steps])
    return Plan(nodes, np.cumsum([len(step) for step in steps], dtype=np.intp))


def _options(structure: Structure, active: Bools) -> Plan:
    # A subclass that redefines `candidates` must be asked through it.
    if isinstance(structure, Sliced) and not _is_overridden(structure, "candidates"):
        return structure.slices(active)
    options = list(structure.candidates(active.copy()))
    try:
        sizes = np.array([len(option) for option in options], np.intp)
        members = np.concatenate(options or [sizes])
        valid = members.dtype.kind in "iu" and sizes.all() and (members >= 0).all()
        valid = valid and active[members].all()
    except (TypeError, ValueError, IndexError):
        valid = False
    if not valid:
        raise ValueError("structure.candidates must return non-empty arrays of active indices")
    return Plan(members.astype(np.intp), np.cumsum(sizes))


@compiled
def _lowest(members: Ints, ends: Ints, scores: Floats, priority: Ints) -> tuple[Ints, int]:
    """The candidate with the lowest mean score, and how many of its nodes have a score."""
    best, chosen, counted, start = (np.inf, len(priority)), members[: ends[0]], 0, 0
    for end in ends:
        total, count, first = 0.0, 0, len(priority)
        for node in members[start:end]:
            first = min(first, priority[node])
            if not np.isnan(scores[node]):
                total, count = total + scores[node], count + 1
        mean = total / count if count else -np.inf
        if (mean, first) < best:
            best, chosen, counted = (mean, first), members[start:end], count
        start = end
    return chosen, counted
