"""Comparisons that the design might as well have had: the tested columns, rearranged."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from structtest.genomics.design import Design, beyond
from structures.arrays import Floats, Ints

_ENOUGH = 200  # distinct arrangements; with fewer, rotations are used (Langsrud 2005)
MOST_TO_LIST = 1000


class Moves(NamedTuple):
    """Resamples by number, so that any worker can make any of them."""

    name: str
    total: int
    seed: int = 0
    orders: tuple[Ints, ...] = ()  # every permutation but the data's own, if they are few

    def make(self, design: Design, tested: Floats, nuisance: Floats, numbers: range) -> Floats:
        """For each, an orthonormal basis of the moved columns, clear of the nuisance."""
        rng, count = np.random.default_rng([self.seed, numbers.start]), len(numbers)
        moved: Floats
        if self.name == "rotations":
            moved = rng.normal(size=(count, *tested.shape))
        elif self.name == "sign flips":
            people = _people(design)
            moved = tested * rng.choice([-1, 1], (count, people.max() + 1))[:, people, None]
        elif self.orders:
            moved = tested[np.argsort(self.orders[numbers.start : numbers.stop])]
        else:
            moved = tested[random_permutations(design.blocks, count, rng)]
        # A move that lands in the nuisance keeps a direction outside it.
        basis, triangle = np.linalg.qr(beyond(nuisance, moved + 1e-9 * tested))
        return np.asarray(basis * np.sign(np.diagonal(triangle, axis1=1, axis2=2))[:, None])


def unequal(design: Design) -> bool:
    """Whether units differ in variance or are correlated, so that they cannot change places."""
    return design.subjects is not None or bool(np.ptp(design.replicates))


def _people(design: Design) -> Ints:
    return np.arange(len(design.tested)) if design.people is None else design.people


def plan(design: Design, count: int, seed: int, level: float = 0.0) -> Moves:
    """Random moves if there are many; all, if they are few yet reach `level`; else rotations."""
    if unequal(design):
        people = len(set(_people(design)[design.tested.round(9).any(axis=1)]))
        flips = design.random or 2 ** (people - 1) > _ENOUGH  # no rotation keeps a correlation
        return Moves("sign flips" if flips else "rotations", count, seed)
    distinct = distinct_permutations(design)
    many, reaches = distinct > _ENOUGH, least_pvalue(design) <= level
    if distinct <= max(_ENOUGH, min(count + 1, MOST_TO_LIST)) and (many or reaches):
        return all_moves(design)
    return Moves("permutations" if many else "rotations", count, seed)


def all_moves(design: Design) -> Moves:
    orders = tuple(every_permutation(design)[1:])
    return Moves("all permutations", len(orders), orders=orders)


def _kinds(design: Design) -> Ints:
    """Units of one kind have the same row in the question's columns."""
    first = np.unique(design.units, return_index=True)[1]
    return np.asarray(
        np.unique(design.asked.columns[first], axis=0, return_inverse=True)[1]
    ).ravel()


def distinct_permutations(design: Design) -> int:
    kinds, total = _kinds(design), 1
    for block in np.unique(design.blocks):
        sizes = np.bincount(kinds[design.blocks == block]).tolist()
        total *= math.factorial(sum(sizes)) // math.prod(map(math.factorial, sizes))
    return total


def least_pvalue(design: Design) -> float:
    """Relabelling groups of equal size changes no two-sided test, so those permutations tie."""
    kinds = _kinds(design)
    tables = np.zeros((kinds.max() + 1, design.blocks.max() + 1), np.intp)
    np.add.at(tables, (kinds, design.blocks), 1)
    alike = np.unique(tables[:, (tables > 0).sum(axis=0) > 1], axis=0, return_counts=True)[1]
    ties = 2 if design.groups is None else math.prod(map(math.factorial, alike.tolist()))
    return min(ties / distinct_permutations(design), 1)


def every_permutation(design: Design) -> list[Ints]:
    """One order of the samples for each distinct assignment. The first changes nothing."""
    kinds = _kinds(design)
    orders: list[Ints] = [np.arange(len(kinds))]
    for block in np.unique(design.blocks):
        places = np.flatnonzero(design.blocks == block)
        places = places[np.argsort(kinds[places], kind="stable")]
        deals = list(_deals(places.tolist(), [x for x in np.bincount(kinds[places]).tolist() if x]))
        orders = [_with(order, places, deal) for order in orders for deal in deals]
    return orders


def _deals(samples: list[int], sizes: list[int]) -> Iterator[list[int]]:
    if not sizes:
        yield []
        return
    for hand in itertools.combinations(samples, sizes[0]):
        for rest in _deals([x for x in samples if x not in hand], sizes[1:]):
            yield [*hand, *rest]


def _with(order: Ints, places: Ints, samples: list[int]) -> Ints:
    changed = order.copy()
    changed[places] = samples
    return changed


def random_permutations(blocks: Ints, count: int, rng: np.random.Generator) -> Ints:
    orders = np.empty((count, len(blocks)), np.intp)
    orders[:, np.argsort(blocks, kind="stable")] = np.argsort(blocks + rng.random(orders.shape))
    return orders
