"""Comparisons that the design might as well have had.

The values stay in place, and the tested columns move (Winkler and others 2014). Where units cannot
change places, the design stays and each subject's residuals may change sign: the wild cluster
bootstrap of Cameron, Gelbach and Miller (2008).
"""

from typing import NamedTuple

import numpy as np

from structtest.genomics.design.units import Design, beyond
from structures.arrays import Floats

_DRAWS_EACH = 20  # after this many draws for each move that was seen, none is left unseen
# Of three sizes (Webb 2023): with signs alone, a feature with one wild subject has two outcomes.
_SIGNS = np.outer([-1, 1], np.sqrt([0.5, 1, 1.5])).ravel()


class Moves(NamedTuple):
    kind: str  # "permutations", "sign flips" or "rotations"
    columns: Floats  # for each move, those that stand in for the tested ones, or the units' signs
    complete: bool  # whether there are no others

    def __str__(self) -> str:
        count = f"{len(self.columns):,}"
        return f"all {count} other {self.kind}" if self.complete else f"{count} {self.kind}"


def plan(design: Design, count: int, seed: int, level: float = 0.5) -> Moves:
    """Distinct moves, none of which restates the real comparison.

    If they are too few for a p-value of `level`, the columns are rotated (Langsrud 2005).
    """
    rng, tested = np.random.default_rng(seed), design.tested
    probe, flips = rng.normal(size=len(tested)), design.blocks is None
    kind, real = ("sign flips", np.ones((len(tested), 1))) if flips else ("permutations", tested)

    def by_span(moved: Floats) -> dict[float, Floats]:
        keys = np.sum((probe @ moved) ** 2, axis=1).round(8)
        return dict(zip(keys.tolist(), moved, strict=True))

    found, drawn = by_span(real[None]), 0
    while len(found) <= count and drawn < _DRAWS_EACH * len(found):
        for key, x in by_span(_draw(design, kind, count, rng)).items():
            found.setdefault(key, x)
        drawn += count
    # No rotation keeps the correlation between a subject's samples.
    if min(len(found), count + 1) * level < 1 and not design.random:
        return Moves("rotations", _draw(design, "rotations", count, rng), False)
    return Moves(kind, np.array(list(found.values()))[1 : count + 1], len(found) <= count)


def _draw(design: Design, kind: str, count: int, rng: np.random.Generator) -> Floats:
    """Signs, or orthonormal columns that are clear of the nuisance."""
    tested, blocks = design.tested, design.blocks
    moved: Floats
    if kind == "rotations":
        moved = rng.normal(size=(count, *tested.shape))
    elif blocks is None:
        people = np.arange(len(tested)) if design.people is None else design.people
        return rng.choice(_SIGNS, (count, people.max() + 1))[:, people, None]
    else:
        orders = np.argsort(blocks + rng.random((count, len(blocks))))
        moved = tested[orders[:, np.argsort(np.argsort(blocks, kind="stable"))]]
    basis, triangle = np.linalg.qr(beyond(design.nuisance, moved))
    sizes = np.diagonal(triangle, axis1=1, axis2=2)
    estimable = np.abs(sizes).min(axis=1) > 1e-6
    return np.asarray((basis * np.sign(sizes)[:, None])[estimable])
