"""Trying the promises of the structure protocol."""

from typing import NoReturn

import numpy as np
import pandas as pd

from structures.arrays import Bools, Ints, check_count, examples
from structures.base import Structure, as_labels, plan_by_candidates, plan_peels
from structures.geometry import as_structure, offer

# On a large structure, these bound the time of a check.
_MOST_STEPS = 1000
_MOST_CANDIDATES = 10  # that are tried at each step


def check_structure(
    structure: Structure, *, paths: int = 5, rng: int | np.random.Generator | None = 0
) -> None:
    """Peel a structure along random paths, and raise at the first promise that it breaks.

    Parameters
    ----------
    structure : Structure
        Usually a small instance of a class of your own.
    paths : int
        How many paths to follow, each for up to 1,000 steps.
    rng : int or Generator
        The source of all randomness.

    Raises
    ------
    ValueError
        It names the promise, and the set of labels that shows the fault.

    See Also
    --------
    Structure : The protocol.

    Notes
    -----
    The promises are these. `labels` is a pandas Index with no repeats, as long as the structure.
    Any `geometry` fits those labels. The set of all hypotheses is admitted. Each candidate is a
    non-empty array of distinct active positions, whose removal leaves an admitted set. Neither
    method changes `active`, or gives another answer when it is asked again.

    Examples
    --------
    >>> class Pairs(st.Order):
    ...     def admits(self, active):
    ...         return super().admits(active) and active.sum() % 2 == 0
    >>> st.check_structure(Pairs(4))
    Traceback (most recent call last):
    ValueError: Pairs breaks a promise: removing a candidate must leave an admitted set...
    """
    structure = as_structure(structure)
    _check_members(structure)
    generator = np.random.default_rng(rng)
    for _ in range(check_count("paths", paths)):
        _check_path(structure, generator)
    _check_fast_path(structure, generator)


def _broken(
    structure: Structure, promise: str, found: str, active: Bools | None = None
) -> NoReturn:
    """Raise the error for a broken promise, with what was found and in which set."""
    message = f"{type(structure).__name__} breaks a promise: {promise}. {found}"
    if active is not None:
        message += f", in the set {{{examples(structure.labels[active], 20)}}}"
    raise ValueError(message)


def _check_members(structure: Structure) -> None:
    """Check that the four members exist, and that the labels and any geometry fit."""
    members = ("labels", "__len__", "admits", "candidates")
    lacking = [name for name in members if not hasattr(structure, name)]
    if lacking:
        _broken(structure, f"it must have {examples(members)}", f"It lacks {examples(lacking)}")

    labels = structure.labels
    if not isinstance(labels, pd.Index):
        _broken(structure, "labels must be a pandas Index", f"It is a {type(labels).__name__}")
    if len(as_labels(labels, "structure.labels")) != len(structure):
        found = f"There are {len(labels):,} labels, and its length is {len(structure):,}"
        _broken(structure, "there must be one label for each hypothesis", found)
    offer(structure)  # which checks the geometry


def _check_path(structure: Structure, rng: np.random.Generator) -> None:
    """Peel along one random path, and check that the candidates leave admitted sets."""
    active = np.ones(len(structure), bool)
    if not _admits(structure, active):
        _broken(structure, "the set of all hypotheses must be admitted", "It is refused", active)

    for _ in range(_MOST_STEPS):
        options = _candidates(structure, active) if active.any() else []
        if not options:
            return
        for choice in rng.permutation(len(options))[:_MOST_CANDIDATES]:
            after = active.copy()
            after[options[choice]] = False
            if after.any() and not _admits(structure, after):
                found = f"Removing {examples(structure.labels[options[choice]])} does not"
                _broken(structure, "removing a candidate must leave an admitted set", found, active)
        active = after


def _admits(structure: Structure, active: Bools) -> bool:
    """Return the structure's answer to `admits`, once it is seen to be a steady boolean."""
    given = active.copy()
    answer = structure.admits(given)
    if not np.array_equal(given, active):
        _broken(structure, "admits must not change its argument", "It did", active)
    if not isinstance(answer, bool | np.bool_):
        found = f"It returned a {type(answer).__name__}"
        _broken(structure, "admits must return True or False", found, active)
    if structure.admits(active.copy()) != answer:
        _broken(structure, "admits must always give the same answer", "It gave two", active)
    return bool(answer)


def _candidates(structure: Structure, active: Bools) -> list[Ints]:
    """Return the structure's candidates, once they are seen to be well formed and steady."""
    given = active.copy()
    options = [np.asarray(option) for option in structure.candidates(given)]
    if not np.array_equal(given, active):
        _broken(structure, "candidates must not change its argument", "It did", active)

    promise = "each candidate must be a non-empty array of distinct active positions"
    positions = np.flatnonzero(active)
    for option in options:
        is_indices = option.ndim == 1 and len(option) > 0 and option.dtype.kind in "iu"
        if not is_indices or len(np.intersect1d(option, positions)) < len(option):
            _broken(structure, promise, f"One is {option!r}", active)

    again = [np.asarray(option).tolist() for option in structure.candidates(active.copy())]
    if again != [option.tolist() for option in options]:
        _broken(structure, "candidates must always give the same answer", "It gave two", active)
    return options


def _check_fast_path(structure: Structure, rng: np.random.Generator) -> None:
    """Check that a built-in structure's short cut peels as its candidates would."""
    everything = np.ones(len(structure), bool)
    scores = rng.random(len(structure))
    limit = min(len(structure), _MOST_STEPS)

    fast = plan_peels(structure, everything, scores, limit)
    slow = plan_by_candidates(structure, everything, scores, limit)
    if not np.array_equal(fast.nodes, slow.nodes):
        promise = "its fast path must peel as its candidates do"
        _broken(structure, promise, "They differ under random scores", everything)
