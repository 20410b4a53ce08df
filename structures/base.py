"""The structure protocol, and peeling any structure by fixed scores.

A set of hypotheses is an array of booleans in the order of the labels. The "active" set is what
may still be rejected. To "peel" is to remove one of the structure's candidates from it.
"""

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

    def __len__(self) -> int:
        """Return the number of hypotheses."""

    def admits(self, active: Bools) -> bool:
        """Return whether a set of hypotheses may be rejected.

        Parameters
        ----------
        active : array of bool, shape (n,)
            The set, in the order of `labels`. It must not be changed.

        Returns
        -------
        bool
            It must be True for the set of all hypotheses.

        Examples
        --------
        >>> st.Order(3).admits(np.array([True, True, False]))
        True
        """

    def candidates(self, active: Bools) -> Sequence[Ints]:
        """Return the groups of hypotheses that may be peeled next.

        Parameters
        ----------
        active : array of bool, shape (n,)
            The hypotheses that remain, in the order of `labels`. It must not be changed.

        Returns
        -------
        sequence of arrays of int
            Each holds distinct active positions, and its removal leaves an admitted set.

        Examples
        --------
        >>> st.Order(3).candidates(np.array([True, True, False]))
        [array([1])]
        """


class Plan(NamedTuple):
    """Peels in order: step t removes `nodes[ends[t - 1]:ends[t]]`."""

    nodes: Ints
    ends: Ints

    @classmethod
    def singly(cls, nodes: Ints) -> "Plan":
        """Return the plan that removes these nodes one at a time."""
        return cls(nodes=nodes, ends=np.arange(1, len(nodes) + 1))

    @classmethod
    def at_once(cls, nodes: Ints) -> "Plan":
        """Return the plan that removes these nodes in a single step."""
        return cls(nodes=nodes, ends=np.array([len(nodes)]))

    def first(self, steps: int) -> "Plan":
        """Return the plan cut short after this many steps."""
        ends = self.ends[:steps]
        count = ends[-1] if len(ends) else 0
        return Plan(nodes=self.nodes[:count], ends=ends)


def as_labels(labels: int | Iterable[Hashable], name: str = "labels") -> pd.Index:
    """Return unique labels from a count or a collection. Errors call the argument `name`."""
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
    """Return the positions in an order that depends on the labels alone.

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
        """Return what this family of structures knows beyond its geometry."""
        return Particulars()

    def _checked(self, active: Bools) -> Bools:
        """Return a copy of `active`, which must have a boolean for each label."""
        array = np.asarray(active)
        if array.shape != (len(self),) or (array.size and array.dtype != bool):
            raise ValueError(
                f"active must be {len(self)} booleans; got {array.dtype} of shape {array.shape}"
            )
        return array.astype(bool)


class Ranked(BuiltIn):
    """A structure that loses one node at a time, and so can be peeled from a ranking."""

    def peel(self, active: Bools, ranking: Ints, untested: Bools, limit: int) -> Plan:
        """Return the peels that a ranking leads to: the fast path of `plan_peels`."""
        raise NotImplementedError

    def largest_admitted(self, active: Bools) -> Bools:
        """Return the largest part of `active` that may be rejected."""
        raise NotImplementedError

    def admits(self, active: Bools) -> bool:
        """Return whether a set of hypotheses may be rejected.

        Parameters
        ----------
        active : array of bool, shape (n,)
            The set, in the order of `labels`.

        Returns
        -------
        bool
            Whether the set meets the structure's constraint.

        Examples
        --------
        >>> tree = st.Tree.from_parents([-1, 0, 0])
        >>> tree.admits(np.array([True, False, True])), tree.admits(np.array([False, True, True]))
        (True, False)
        """
        return bool(np.array_equal(self.largest_admitted(active), active))

    def candidates(self, active: Bools) -> list[Ints]:
        """Return the groups of hypotheses that may be peeled next.

        Parameters
        ----------
        active : array of bool, shape (n,)
            The hypotheses that remain, in the order of `labels`.

        Returns
        -------
        list of arrays of int
            The position of each hypothesis that may go, alone in its array. If `active` is not
            admitted, there is one group, of all that must go for it to be so.

        Examples
        --------
        >>> st.Tree.from_parents([-1, 0, 0]).candidates(np.ones(3, bool))
        [array([1]), array([2])]
        """
        active = self._checked(active)
        stranded = np.flatnonzero(active & ~self.largest_admitted(active))
        if len(stranded):
            return [stranded]
        return list(self._removable(active)[:, None])

    def _removable(self, active: Bools) -> Ints:
        """Return the nodes of an admitted set that can each leave it admitted."""
        raise NotImplementedError


class Sliced(BuiltIn):
    """A structure that loses a slice at a time, and lists all its slices in one array."""

    def slices(self, active: Bools) -> Plan:
        """Return the candidates of a set that is not empty, laid end to end."""
        raise NotImplementedError

    def candidates(self, active: Bools) -> list[Ints]:
        """Return the groups of points that may be peeled next.

        Parameters
        ----------
        active : array of bool, shape (n,)
            The points that remain, in the order of `labels`.

        Returns
        -------
        list of arrays of int
            The positions of the points in each outer slice.

        Examples
        --------
        >>> st.ConvexRegion([[0], [1], [2]]).candidates(np.ones(3, bool))
        [array([2]), array([0])]
        """
        active = self._checked(active)
        if not active.any():
            return []
        members, ends = self.slices(active)
        return np.split(members, ends[:-1])


def _is_overridden(structure: object, member: str) -> bool:
    """Return whether the structure's class has this member from outside this package."""
    definition = getattr(type(structure), member, None)
    if definition is None:
        return False
    module = getattr(definition, "__module__", None) or ""  # code from `exec` may have none
    return not module.startswith("structures.")


def has_own_moves(structure: object) -> bool:
    """Return whether a user's code decides the legal moves, in a new class or in a subclass."""
    if not isinstance(structure, BuiltIn):
        return True
    members = ("admits", "candidates", "largest_admitted")
    return any(_is_overridden(structure, member) for member in members)


def outruns_candidates(structure: object) -> bool:
    """Return whether a subclass narrows `admits` alone, so a candidate may leave a refused set."""
    inherits_candidates = not _is_overridden(structure, "candidates")
    return isinstance(structure, BuiltIn) and inherits_candidates and has_own_moves(structure)


def is_ranked(structure: object) -> TypeGuard[Ranked]:
    """Return whether the structure may be peeled from a ranking, without its candidates."""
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
    ranking = nodes[arrays.sorting_order(keys)]
    return structure.peel(active, ranking, untested, limit)


def plan_by_candidates(structure: Structure, active: Bools, scores: Floats, limit: int) -> Plan:
    """Return what `plan_peels` does, through the four members of the protocol alone."""
    active = active.copy()
    scores = np.array(scores, float)
    may_repeat_nodes = has_own_moves(structure)

    ties = structure.tie_order if isinstance(structure, BuiltIn) else scrambled(structure.labels)
    tie_rank = np.empty(len(ties), np.intp)
    tie_rank[ties] = np.arange(len(ties))

    steps: list[Ints] = []
    while active.any():
        options = _options(structure, active)
        if not len(options.ends):
            break
        step, scored_count = _lowest(options.nodes, options.ends, scores, tie_rank)
        if limit <= 0 and scored_count:
            break
        steps.append(np.unique(step) if may_repeat_nodes else step.copy())
        active[step] = False
        limit -= scored_count

    nodes = np.concatenate([np.empty(0, np.intp), *steps])
    return Plan(nodes=nodes, ends=np.cumsum([len(step) for step in steps], dtype=np.intp))


def _options(structure: Structure, active: Bools) -> Plan:
    """Return the structure's candidates laid end to end, and check any that a user's code made."""
    # A subclass that redefines `candidates` must be asked through it.
    if isinstance(structure, Sliced) and not _is_overridden(structure, "candidates"):
        return structure.slices(active)

    options = list(structure.candidates(active.copy()))
    try:
        sizes = np.array([len(option) for option in options], np.intp)
        members = np.concatenate(options) if options else np.empty(0, np.intp)
        are_positions = members.dtype.kind in "iu" and (members >= 0).all()
        is_valid = are_positions and sizes.all() and active[members].all()
    except (TypeError, ValueError, IndexError):
        is_valid = False
    if not is_valid:
        raise ValueError("structure.candidates must return non-empty arrays of active indices")
    return Plan(nodes=members.astype(np.intp), ends=np.cumsum(sizes))


@compiled
def _lowest(members: Ints, ends: Ints, scores: Floats, tie_rank: Ints) -> tuple[Ints, int]:
    """Return the candidate with the lowest mean score, and how many of its nodes have a score.

    A candidate with no score is lowest of all. A tie goes to the least `tie_rank` of any member.
    """
    best_key = (np.inf, len(tie_rank))
    best_members = members[: ends[0]]
    best_count = 0

    start = 0
    for end in ends:
        total = 0.0
        count = 0
        least_rank = len(tie_rank)
        for node in members[start:end]:
            least_rank = min(least_rank, tie_rank[node])
            if not np.isnan(scores[node]):
                total += scores[node]
                count += 1

        mean = total / count if count else -np.inf
        if (mean, least_rank) < best_key:
            best_key = (mean, least_rank)
            best_members = members[start:end]
            best_count = count
        start = end
    return best_members, best_count
