"""Accumulation functions: STAR's general form of a mask, in which a p-value has a graded cost."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from structtest.masking.masks import Mask, coarsened
from structures.arrays import Bools, Floats, WrongType, check_fraction, frozen

_CELLS = 2**13  # steps in the function that stands in for a smooth h
_TAIL = 0.01  # an unbounded h is cut off at h(1 - _TAIL), as in STAR's appendix B.3


class Accumulation:
    """An accumulation function for STAR, with the mask that its Theorem 2 derives.

    Parameters
    ----------
    h : callable
        Non-negative and non-decreasing, with integral 1 over [0, 1].

    See Also
    --------
    Mask : The two-valued masks, which every engine takes.

    Notes
    -----
    An unbounded `h` is truncated at h(0.99) and renormalised (Remark 2). STAR then uses a fine step
    function in its place, for which the mask, and so E[h | g] = 1, is exact.

    References
    ----------
    Lei, Ramdas and Fithian (2021). A general interactive framework for false discovery rate
    control under structural constraints. Biometrika 108.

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
        """Return a step function.

        Parameters
        ----------
        edges : array of shape (steps + 1,)
            The ends of the steps, from 0 to 1.
        heights : array of shape (steps,)
            The function is `heights[k]` between `edges[k]` and `edges[k + 1]`.

        Returns
        -------
        Accumulation
            It is scaled to integrate to 1.

        Examples
        --------
        >>> st.Accumulation.from_steps([0, 0.75, 1], [0, 1]).heights.tolist()
        [0.0, 4.0]
        """
        accumulation = cls.__new__(cls)
        accumulation._set_steps(np.array(edges, float), np.array(heights, float))
        return accumulation

    @classmethod
    def seqstep(cls, p_star: float = 0.5) -> Self:
        """Return SeqStep's function, which gives the same procedure as `Mask.tent(p_star)`.

        Parameters
        ----------
        p_star : float
            The function is 0 below this, and constant above it.

        Returns
        -------
        Accumulation
            It is scaled to integrate to 1.

        Examples
        --------
        >>> st.Accumulation.seqstep(0.5).ceiling
        2.0
        """
        return cls.from_steps(np.array([0, check_fraction("p_star", p_star), 1]), np.array([0, 1]))

    @classmethod
    def forwardstop(cls) -> Self:
        """Return ForwardStop's h(p) = -log(1 - p), truncated where 1% of its mass remains.

        Returns
        -------
        Accumulation
            It is scaled to integrate to 1.

        Examples
        --------
        >>> st.Accumulation.forwardstop().h(np.array([0.5])).round(1).tolist()
        [0.7]
        """
        return cls._hinge(0.0)

    @classmethod
    def hingeexp(cls, p_star: float = 0.5) -> Self:
        """Return ForwardStop's function squeezed into [p_star, 1], and truncated likewise.

        Parameters
        ----------
        p_star : float
            The function is 0 below this.

        Returns
        -------
        Accumulation
            It is scaled to integrate to 1.

        Examples
        --------
        >>> st.Accumulation.hingeexp(0.5).h(np.array([0.25, 0.75])).round(1).tolist()
        [0.0, 1.4]
        """
        return cls._hinge(check_fraction("p_star", p_star))

    @classmethod
    def _hinge(cls, p_star: float) -> Self:
        """Return the function that is 0 up to `p_star`, and has ForwardStop's shape after it."""
        grid = np.linspace(0, 1, _CELLS + 1)
        heights = -np.log(np.maximum(1 - (grid[1:] + grid[:-1]) / 2, _TAIL))
        edges = np.append(p_star + (1 - p_star) * grid[:-1], 1)
        if p_star:
            edges, heights = np.append(0, edges), np.append(0, heights)
        return cls.from_steps(edges, heights)

    def _set_steps(self, edges: Floats, heights: Floats) -> None:
        """Store a step function with integral 1, and derive its mask."""
        # Neighbouring steps of one height are merged.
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
        # `_left` tabulates (p, depth) from p = 0 up to where h reaches 1, and `_right` does so
        # from p = 1 down.
        below, above = (self.heights < 1).sum(), (self.heights > 1).sum()
        area = widths * np.abs(self.heights - 1)
        self._left = self.edges[: below + 1], np.append(0, np.cumsum(area[:below]))
        self._right = self.edges[::-1][: above + 1], np.append(0, np.cumsum(area[::-1][:above]))
        self.low = float(self._left[0][-1])
        self.high = (float(self._right[0][-1]), 1.0)

    def __repr__(self) -> str:
        return f"Accumulation(h(1)={self.ceiling:.4g}, low={self.low:.4g})"

    def h(self, p: Floats) -> Floats:
        """Return the accumulation function as STAR uses it: bounded, and in steps.

        Parameters
        ----------
        p : array
            P-values.

        Returns
        -------
        array
            What each p-value adds to the estimate.

        Examples
        --------
        >>> st.Accumulation.seqstep(0.5).h(np.array([0.25, 0.75])).tolist()
        [0.0, 2.0]
        """
        return self.heights[np.searchsorted(self.edges[1:-1], p, side="right")]

    def hides(self, p: Floats) -> Bools:
        """Return which p-values are masked.

        Parameters
        ----------
        p : array
            P-values.

        Returns
        -------
        array of bool
            True in the low interval and in the high one.

        Examples
        --------
        >>> st.Accumulation.seqstep(0.5).hides(np.array([0.25, 0.75])).tolist()
        [True, True]
        """
        return (p < self.low) | (p >= self.high[0])

    def conceal(self, p: Floats) -> Floats:
        """Return what may be seen of each p-value.

        Parameters
        ----------
        p : array
            P-values.

        Returns
        -------
        array
            The masked value of each hidden p-value. The others are unchanged.

        Examples
        --------
        >>> st.Accumulation.seqstep(0.5).conceal(np.array([0.25, 0.75])).tolist()
        [0.25, 0.25]
        """
        depth = np.interp(-p, -self._right[0], self._right[1])
        folded = np.where(p < self.low, p, np.interp(depth, self._left[1], self._left[0]))
        return np.where(self.hides(p), coarsened(folded), p)

    def mirror(self, masked: Floats) -> Floats:
        """Return the high p-value that has each masked value.

        Parameters
        ----------
        masked : array
            Masked values, from `conceal`.

        Returns
        -------
        array
            P-values in the high interval.

        Examples
        --------
        >>> st.Accumulation.seqstep(0.5).mirror(np.array([0.25])).tolist()
        [0.75]
        """
        return np.asarray(np.interp(np.interp(masked, *self._left), self._right[1], self._right[0]))

    def odds(self, masked: Floats) -> Floats:
        """Return the odds that a uniform p-value with this masked value is the high one.

        Parameters
        ----------
        masked : array
            Masked values, from `conceal`.

        Returns
        -------
        array
            The odds of high against low.

        Examples
        --------
        >>> st.Accumulation.seqstep(0.5).odds(np.array([0.25])).tolist()
        [1.0]
        """
        inside = np.minimum(masked, np.nextafter(self.low, 0))
        return (1 - self.h(inside)) / (self.h(self.mirror(inside)) - 1)


def _evaluate(h: Callable[[Any], Any], points: Floats) -> Floats:
    """Return a user's h at each point. If it fails at 1, it is taken to be infinite there."""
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
