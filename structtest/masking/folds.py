"""Masks that fold [0, 1] cell upon cell, so that a wider one shows all that a narrower one does."""

from dataclasses import dataclass

import numpy as np

from structtest.masking.masks import Mask, coarsened
from structures.arrays import Bools, Floats

_ON_A_CREASE = 1e-14  # as near as floating point brings a p-value that is meant to be exact


@dataclass(frozen=True)
class Fold(Mask):
    """A mask whose high interval is a whole number of copies of the low one, all laid onto it.

    A railway shows `p mod low`. A tent zigzags: it shows the distance to the nearest even multiple
    of `low`. Each end of an interval is a multiple of `1 / cells`. A p-value that is exactly such a
    multiple, such as 1, stays visible, or it could pass for the strongest of signals.
    """

    cells: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        multiples = (self.low * self.cells, self.high[0] / self.low, self.high[1] / self.low)
        if not all(float(multiple).is_integer() for multiple in multiples):
            raise ValueError(f"{self!r} does not fold whole cells onto each other")

    def __str__(self) -> str:
        lam, nu = self.high
        return f"a {self.shape} that folds {lam:g} < p < {nu:g} onto p < {self.low:g}"

    def is_low(self, p: Floats) -> Bools:
        """Return which p-values lie in the low interval, other than on a crease."""
        return super().is_low(p) & ~self._on_a_crease(p)

    def is_high(self, p: Floats) -> Bools:
        """Return which p-values lie in the high interval, other than on a crease."""
        return super().is_high(p) & ~self._on_a_crease(p)

    def conceal(self, p: Floats) -> Floats:
        """Return the masked value of each hidden p-value, and the others as they are."""
        if self.shape == "railway":
            folded = p - self.low * np.floor(p / self.low)
        else:
            folded = np.abs(p - 2 * self.low * np.rint(p / (2 * self.low)))
        return np.where(self.hides(p), coarsened(folded), p)

    def mirror(self, masked: Floats) -> Floats:
        """Return the middle one of the high p-values that have each masked value."""
        # The copies of the low interval are numbered from 0. In a tent, the odd ones fall.
        copy = round(self.high[0] / self.low) + int(self.z) // 2
        is_falling = self.shape == "tent" and copy % 2 == 1
        return (copy + 1) * self.low - masked if is_falling else copy * self.low + masked

    def _on_a_crease(self, p: Floats) -> Bools:
        """Return which p-values are multiples of `1 / cells`, and so stay visible."""
        position = p * self.cells
        return np.asarray(np.abs(position - np.rint(position)) < _ON_A_CREASE * position)
