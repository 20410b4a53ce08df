"""Comparisons that the design might as well have had.

The values stay in place, and the tested columns move (Winkler and others 2014). A subject's samples
never change places, since people drift. There, and wherever else units cannot, the design stays and
each subject's residuals may change sign: the wild cluster bootstrap of Cameron, Gelbach and Miller
(2008).
"""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from structtest.genomics.design.units import Design, beyond
from structures.arrays import Floats

_DRAWS_EACH = 20  # after this many draws for each move that was seen, none is left unseen
# Signs of three sizes (Webb 2023) serve only where plain ones have too few patterns, since they
# narrow the null: with eight subjects, sets had a FWER of 0.2 at 0.1, against 0.1 with plain signs.
_WEBB_SIGNS = np.outer([-1, 1], np.sqrt([0.5, 1, 1.5])).ravel()
_PLAIN_SIGNS = np.array([-1.0, 1.0])

MoveKind = Literal["permutations", "sign flips", "rotations"]
_Draw = Callable[[int, np.random.Generator], Floats]  # gives that many random moves


class Moves(NamedTuple):
    """The resamples of a study, each of which changes the design and leaves the values."""

    kind: MoveKind
    columns: Floats  # for each move, those that stand in for the tested ones, or the units' signs
    complete: bool  # whether there are no others

    @property
    def has_sizes(self) -> bool:
        """Whether the subjects' residuals change size as well as sign."""
        return self.kind == "sign flips" and not np.isin(self.columns, _PLAIN_SIGNS).all()

    def __str__(self) -> str:
        count = f"{len(self.columns):,}"
        return f"all {count} other {self.kind}" if self.complete else f"{count} {self.kind}"


def plan(design: Design, count: int, seed: int, level: float = 0.5) -> Moves:
    """Return up to `count` distinct moves, none of which restates the real comparison.

    If they are too few for a p-value of `level`, the columns are rotated (Langsrud 2005).
    """
    rng = np.random.default_rng(seed)
    if design.blocks is not None:
        moves = _distinct("permutations", design.tested, partial(_permuted, design), count, rng)
    else:
        sign_patterns = 2.0 ** min(design.subjects - 1, 30)
        plain_signs_suffice = sign_patterns * level >= 1
        draw = partial(_signs, design, _PLAIN_SIGNS if plain_signs_suffice else _WEBB_SIGNS)
        unflipped = np.ones((len(design.tested), 1))
        moves = _distinct("sign flips", unflipped, draw, count, rng)

    # No rotation keeps the correlation between a subject's samples.
    are_too_few = (len(moves.columns) + 1) * level < 1
    if are_too_few and design.people is None:
        rotated = rng.normal(size=(count, *design.tested.shape))
        return Moves(kind="rotations", columns=_orthonormal(design, rotated), complete=False)
    return moves


def _distinct(
    kind: MoveKind, real: Floats, draw: _Draw, count: int, rng: np.random.Generator
) -> Moves:
    """Draw moves until there are `count` that differ from each other and from `real`."""
    # Moves with the same span give the same test. The length of a random vector's projection
    # tells spans apart.
    probe = rng.normal(size=len(real))

    def by_span(moved: Floats) -> dict[float, Floats]:
        keys = np.sum((probe @ moved) ** 2, axis=1).round(8)
        return dict(zip(keys.tolist(), moved, strict=True))

    found = by_span(real[None])
    drawn = 0
    while len(found) <= count and drawn < _DRAWS_EACH * len(found):
        for key, move in by_span(draw(count, rng)).items():
            found.setdefault(key, move)
        drawn += count

    without_real = np.array(list(found.values()))[1 : count + 1]
    return Moves(kind=kind, columns=without_real, complete=len(found) <= count)


def _signs(design: Design, signs: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Draw one of the signs for each subject, and give it to all of that subject's units."""
    people = np.arange(len(design.tested)) if design.people is None else design.people
    return rng.choice(signs, (count, design.subjects))[:, people, None]


def _permuted(design: Design, count: int, rng: np.random.Generator) -> Floats:
    """Draw orders of the tested columns' rows within the blocks."""
    blocks = design.blocks
    assert blocks is not None

    # Noise below 1 shuffles the units of a block, and keeps the blocks apart.
    orders = np.argsort(blocks + rng.random((count, len(blocks))))
    places = np.argsort(np.argsort(blocks, kind="stable"))
    return _orthonormal(design, design.tested[orders[:, places]])


def _orthonormal(design: Design, moved: Floats) -> Floats:
    """Make each move's columns orthonormal and clear of the nuisance, or drop it if none can."""
    basis, triangle = np.linalg.qr(beyond(design.nuisance, moved))
    sizes = np.diagonal(triangle, axis1=1, axis2=2)
    estimable = np.abs(sizes).min(axis=1) > 1e-6
    return np.asarray((basis * np.sign(sizes)[:, None])[estimable])
