"""Masks: how a p-value splits into a visible part and one hidden bit."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from structures.arrays import Bools, Floats, WrongType, check_choice, check_fraction, frozen

_CELLS = 2**13
_TAIL = 0.01  # an unbounded h is cut off at h(1 - _TAIL), as in STAR's appendix B.3


def coarsened(values: Floats) -> Floats:
    """Round to 23 bits (7 digits), so that low bits do not betray a reflected value."""
    mantissa, exponent = np.frexp(values)
    return np.asarray(np.ldexp(np.rint(mantissa * 2**23), exponent - 23))


@dataclass(frozen=True)
class Mask:
    """Hides which of `p < low` and `lam <= p <= nu` holds. Other p-values are visible.

    Parameters
    ----------
    low : float
        The end of the low interval.
    high : (float, float)
        The high interval, `(lam, nu)`.
    shape : {"tent", "railway"}
        The high interval is mapped linearly onto the low one, falling for "tent" and rising for
        "railway".

    Examples
    --------
    >>> st.Mask.tent(0.5).conceal(np.array([0.25, 0.75])).tolist()
    [0.25, 0.25]
    """

    low: float
    high: tuple[float, float]
    shape: str = "tent"

    def __post_init__(self) -> None:
        check_choice("shape", self.shape, ("tent", "railway"))
        low = check_fraction("low", self.low)
        if np.shape(self.high) != (2,) or not low <= self.high[0] < self.high[1] <= 1:
            raise ValueError(
                f"high must be (lam, nu) with low <= lam < nu <= 1; got low={low}, high={self.high}"
            )
        object.__setattr__(self, "low", low)
        object.__setattr__(self, "high", (float(self.high[0]), float(self.high[1])))

    @classmethod
    def tent(cls, p_star: float = 0.5) -> Self:
        """The papers' mask: p-values near 1 look like those near 0."""
        return cls(check_fraction("p_star", p_star), (p_star, 1.0))

    @classmethod
    def railway(cls, p_star: float = 0.5) -> Self:
        """P-values near 1 look unpromising, which suits conservative nulls."""
        return cls(check_fraction("p_star", p_star), (p_star, 1.0), "railway")

    @classmethod
    def gap(cls, p_l: float, p_u: float, shape: str = "tent") -> Self:
        """P-values between `p_l` and `p_u` are visible."""
        return cls(p_l, (p_u, 1.0), shape)

    @classmethod
    def capped(cls, p_star: float = 0.5, nu: float = 0.99) -> Self:
        """A tent that leaves p-values above `nu` visible, so a spike at 1 does no harm."""
        return cls(p_star, (p_star, nu))

    def __str__(self) -> str:
        lam, nu = self.high
        return f"a {self.shape} that pairs p < {self.low:.5g} with {lam:.5g} <= p <= {nu:.5g}"

    @property
    def z(self) -> float:
        """How many times wider the high interval is than the low one."""
        return (self.high[1] - self.high[0]) / self.low

    @property
    def ceiling(self) -> float:
        """STAR's constant C, the largest value of h."""
        return (1 + self.z) / self.z

    @property
    def two_valued(self) -> bool:
        """True: a masked p-value counts only as low or high."""
        return True

    def h(self, p: Floats) -> Floats:
        """STAR's charge. A visible p-value pays in full; less would void the proof."""
        return np.where(self.is_low(p), 0.0, self.ceiling)

    def is_low(self, p: Floats) -> Bools:
        """Which p-values lie in the low interval."""
        return p < self.low

    def is_high(self, p: Floats) -> Bools:
        """Which p-values lie in the high interval."""
        return (self.high[0] <= p) & (p <= self.high[1])

    def hides(self, p: Floats) -> Bools:
        """Which p-values are masked."""
        return self.is_low(p) | self.is_high(p)

    def conceal(self, p: Floats) -> Floats:
        """The masked value of each hidden p-value; the others are unchanged."""
        offset = self.high[1] - p if self.shape == "tent" else p - self.high[0]
        folded = np.where(self.is_high(p), offset / self.z, p)
        return np.where(self.hides(p), coarsened(folded), p)

    def mirror(self, masked: Floats) -> Floats:
        """The high p-value that has this masked value."""
        lam, nu = self.high
        offset = masked * self.z
        return np.clip(nu - offset if self.shape == "tent" else lam + offset, lam, nu)

    def odds(self, masked: Floats) -> Floats:
        """The odds that a uniform p-value with this masked value is the high one."""
        return np.full_like(masked, self.z)


class Accumulation:
    """An accumulation function for STAR, with the mask that its Theorem 2 derives.

    Parameters
    ----------
    h : callable
        Non-negative and non-decreasing, with integral 1 over [0, 1].

    Notes
    -----
    An unbounded `h` is truncated at h(0.99) and renormalised (Remark 2). STAR then uses a fine step
    function in its place, for which the mask, and so E[h | g] = 1, is exact.

    Examples
    --------
    >>> st.Accumulation.seqstep(0.5).h(np.array([0.2, 0.8])).tolist()
    [0.0, 2.0]
    """

    def __init__(self, h: Callable[[Any], Any]) -> None:
        edges = np.linspace(0, 1, _CELLS + 1)
        middles = (edges[1:] + edges[:-1]) / 2
        values = _evaluate(h, np.append(middles, [1 - _TAIL, 1.0]))
        heights, (cutoff, top) = values[:-2], values[-2:]
        if not np.isfinite(heights).all() or heights[0] < 0 or (np.diff(heights) < -1e-12).any():
            raise ValueError("h must be finite, non-negative and non-decreasing on (0, 1)")
        if not np.isfinite(top):
            heights = np.minimum(heights, cutoff)
        elif abs(heights.mean() - 1) > 0.02:
            raise ValueError(f"h must integrate to 1; divide it by {heights.mean():.4g}")
        self._set_steps(edges, heights)

    @classmethod
    def from_steps(cls, edges: Floats, heights: Floats) -> Self:
        """The step function with `heights[k]` between `edges[k]` and `edges[k + 1]`, normalised."""
        accumulation = cls.__new__(cls)
        accumulation._set_steps(np.array(edges, float), np.array(heights, float))
        return accumulation

    @classmethod
    def seqstep(cls, p_star: float = 0.5) -> Self:
        """The same procedure as `Mask.tent(p_star)`."""
        return cls.from_steps(np.array([0, check_fraction("p_star", p_star), 1]), np.array([0, 1]))

    @classmethod
    def forwardstop(cls) -> Self:
        """h(p) = -log(1 - p), truncated where 1% of its mass remains."""
        return cls._hinge(0.0)

    @classmethod
    def hingeexp(cls, p_star: float = 0.5) -> Self:
        """ForwardStop squeezed into [p_star, 1], truncated likewise."""
        return cls._hinge(check_fraction("p_star", p_star))

    @classmethod
    def _hinge(cls, p_star: float) -> Self:
        grid = np.linspace(0, 1, _CELLS + 1)
        heights = -np.log(np.maximum(1 - (grid[1:] + grid[:-1]) / 2, _TAIL))
        edges = np.append(p_star + (1 - p_star) * grid[:-1], 1)
        if p_star:
            edges, heights = np.append(0, edges), np.append(0, heights)
        return cls.from_steps(edges, heights)

    def _set_steps(self, edges: Floats, heights: Floats) -> None:
        changes = np.flatnonzero(np.diff(heights, prepend=-1) > 0)
        if len(changes) < 2:
            raise ValueError("h must not be constant: STAR could never reject")
        self.edges = frozen(np.append(edges[changes], 1))
        widths = np.diff(self.edges)
        total = widths @ heights[changes]
        self.heights = frozen(heights[changes] / (1 if abs(total - 1) < 1e-13 else total))
        self.ceiling = float(self.heights[-1])
        self.two_valued = len(changes) == 2
        # Theorem 2 pairs the two points at which H(p), the integral of h - 1, has the same depth.
        below, above = (self.heights < 1).sum(), (self.heights > 1).sum()
        area = widths * np.abs(self.heights - 1)
        self._left = self.edges[: below + 1], np.append(0, np.cumsum(area[:below]))
        self._right = self.edges[::-1][: above + 1], np.append(0, np.cumsum(area[::-1][:above]))
        self.low = float(self._left[0][-1])
        self.high = (float(self._right[0][-1]), 1.0)

    def __repr__(self) -> str:
        return f"Accumulation(h(1)={self.ceiling:.4g}, low={self.low:.4g})"

    def h(self, p: Floats) -> Floats:
        """The accumulation function, as STAR uses it."""
        return self.heights[np.searchsorted(self.edges[1:-1], p, side="right")]

    def hides(self, p: Floats) -> Bools:
        """Which p-values are masked."""
        return (p < self.low) | (p >= self.high[0])

    def conceal(self, p: Floats) -> Floats:
        """The masked values."""
        depth = np.interp(-p, -self._right[0], self._right[1])
        folded = np.where(p < self.low, p, np.interp(depth, self._left[1], self._left[0]))
        return np.where(self.hides(p), coarsened(folded), p)

    def mirror(self, masked: Floats) -> Floats:
        """The large p-value that has each masked value."""
        return np.asarray(np.interp(np.interp(masked, *self._left), self._right[1], self._right[0]))

    def odds(self, masked: Floats) -> Floats:
        """For a uniform null, the odds of that large p-value against the small one."""
        inside = np.minimum(masked, np.nextafter(self.low, 0))
        return (1 - self.h(inside)) / (self.h(self.mirror(inside)) - 1)


def _evaluate(h: Callable[[Any], Any], points: Floats) -> Floats:
    if not callable(h):
        raise WrongType(f"h must be a function of p; got {h!r}")

    def at(p: np.floating[Any]) -> float:
        try:
            return float(h(p))
        except (ValueError, ArithmeticError):
            if p < 1:
                raise
            return np.inf  # math.log(1 - p) and the like

    with np.errstate(all="ignore"):
        return np.array([at(p) for p in points])


AnyMask = Mask | Accumulation
