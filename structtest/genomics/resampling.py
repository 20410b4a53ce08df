"""Rearranging the samples in every way that the design allows when nothing differs."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from structtest.genomics.design import Design
from structures.arrays import Floats, Ints

_ENOUGH_PERMUTATIONS = 200


class Moves(NamedTuple):
    """Resamples by number, so that any worker can make any of them."""

    total: int
    seed: int = 0
    rotate: bool = False
    orders: tuple[Ints, ...] = ()  # every permutation but the data's own, if they are few

    @property
    def name(self) -> str:
        return "rotations" if self.rotate else "all permutations" if self.orders else "permutations"

    def make(self, design: Design, number: int) -> Ints | Floats:
        if self.orders:
            return self.orders[number]
        draw = random_rotation if self.rotate else random_permutation
        return draw(design, np.random.default_rng([self.seed, number]))


def plan(design: Design, count: int, seed: int, level: float = 0.0) -> Moves:
    """Random permutations if there are many; all, if they can reach `level`; else rotations."""
    distinct = distinct_permutations(design)
    if distinct > max(_ENOUGH_PERMUTATIONS, count + 1):
        return Moves(count, seed)
    if least_pvalue(design) <= level:
        return Moves(distinct - 1, orders=tuple(every_permutation(design)[1:]))
    return Moves(count, seed, rotate=distinct <= _ENOUGH_PERMUTATIONS)


def _kinds(design: Design) -> Ints:
    """Samples of one kind have the same row in the tested columns."""
    return np.asarray(np.unique(design.tested, axis=0, return_inverse=True)[1]).ravel()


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


def random_permutation(design: Design, rng: np.random.Generator) -> Ints:
    order = np.empty(len(design.blocks), np.intp)
    order[np.argsort(design.blocks, kind="stable")] = np.lexsort(
        (rng.random(len(order)), design.blocks)
    )
    return order


def random_rotation(design: Design, rng: np.random.Generator) -> Floats:
    """Of the space that the nuisance leaves free (Langsrud 2005)."""
    free = design.free
    turn, triangle = np.linalg.qr(rng.normal(size=(free.shape[1],) * 2))
    return np.asarray(free @ (turn * np.sign(np.diag(triangle))) @ free.T)


def without_nuisance(values: Floats, design: Design) -> Floats:
    """What is permuted (Freedman and Lane 1983). Missing values stay missing."""
    gaps, basis = np.isnan(values), design.nuisance
    known = np.where(gaps, 0, values)
    means = known.sum(axis=1, keepdims=True) / (~gaps).sum(axis=1, keepdims=True).clip(1)
    fitted = np.where(gaps, means, values) @ basis @ basis.T
    rows = np.flatnonzero(gaps.any(axis=1)) if basis.shape[1] > 1 else ()
    for row in rows:
        fitted[row] = basis @ np.linalg.lstsq(basis[~gaps[row]], values[row, ~gaps[row]])[0]
    return np.asarray(values - fitted)


def rearranged(residuals: Floats, move: Ints | Floats) -> Floats:
    """By an order of the samples, or by a rotation."""
    if move.ndim == 1:
        return residuals.take(move.astype(np.intp), axis=1)
    gaps = np.isnan(residuals)
    return np.where(gaps, np.nan, np.nan_to_num(residuals) @ move)
