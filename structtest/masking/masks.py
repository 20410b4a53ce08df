"""Masks: how a p-value splits into a visible part and one hidden bit.

A mask lays an interval of high p-values onto one of low p-values. The *masked value* says where in
its interval a p-value lies, and the hidden bit says which interval that is. For a null p-value the
odds of that bit are known, so the high p-values estimate how many of the low ones are null.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from structures.arrays import Bools, Floats, check_choice, check_fraction


def coarsened(values: Floats) -> Floats:
    """Round to 23 bits (7 digits), so that low bits do not betray a reflected value."""
    mantissa, exponent = np.frexp(values)
    return np.asarray(np.ldexp(np.rint(mantissa * 2**23), exponent - 23))


@dataclass(frozen=True)
class Mask:
    """A mask that hides which of `p < low` and `lam <= p <= nu` holds.

    Other p-values are visible.

    Parameters
    ----------
    low : float
        The end of the low interval.
    high : (float, float)
        The high interval, `(lam, nu)`.
    shape : {"tent", "railway"}
        The high interval is mapped linearly onto the low one, falling for "tent" and rising for
        "railway".

    See Also
    --------
    Accumulation : The masks of STAR's other accumulation functions.

    References
    ----------
    Duan, Ramdas and Wasserman (2020). Familywise error rate control by interactive
    unmasking. ICML, PMLR 119.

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

        # The record is frozen, so this is how its fields become plain floats.
        object.__setattr__(self, "low", low)
        object.__setattr__(self, "high", (float(self.high[0]), float(self.high[1])))

    @classmethod
    def tent(cls, p_star: float = 0.5) -> Self:
        """Return the papers' mask, under which p-values near 1 look like those near 0.

        Parameters
        ----------
        p_star : float
            The end of the low interval, and the start of the high one.

        Returns
        -------
        Mask
            It hides every p-value.

        Examples
        --------
        >>> print(st.Mask.tent(0.1))
        a tent that pairs p < 0.1 with 0.1 <= p <= 1
        """
        return cls(check_fraction("p_star", p_star), (p_star, 1.0))

    @classmethod
    def railway(cls, p_star: float = 0.5) -> Self:
        """Return a mask under which p-values near 1 look unpromising.

        That suits conservative nulls.

        Parameters
        ----------
        p_star : float
            The end of the low interval, and the start of the high one.

        Returns
        -------
        Mask
            It hides every p-value.

        Examples
        --------
        >>> st.Mask.railway(0.5).conceal(np.array([0.125, 0.875])).tolist()
        [0.125, 0.375]
        """
        return cls(check_fraction("p_star", p_star), (p_star, 1.0), "railway")

    @classmethod
    def gap(cls, p_l: float, p_u: float, shape: str = "tent") -> Self:
        """Return a mask that leaves the middling p-values visible.

        Parameters
        ----------
        p_l, p_u : float
            The end of the low interval, and the start of the high one.
        shape : {"tent", "railway"}
            How the high interval is mapped onto the low one.

        Returns
        -------
        Mask
            It shows the p-values between `p_l` and `p_u`.

        Examples
        --------
        >>> st.Mask.gap(0.1, 0.5).hides(np.array([0.05, 0.3, 0.8])).tolist()
        [True, False, True]
        """
        return cls(p_l, (p_u, 1.0), shape)

    @classmethod
    def capped(cls, p_star: float = 0.5, nu: float = 0.99) -> Self:
        """Return a tent that leaves the largest p-values visible, so a spike at 1 does no harm.

        Parameters
        ----------
        p_star : float
            The end of the low interval, and the start of the high one.
        nu : float
            The end of the high interval.

        Returns
        -------
        Mask
            It shows the p-values above `nu`.

        Examples
        --------
        >>> st.Mask.capped(0.5, 0.99).hides(np.array([0.8, 1.0])).tolist()
        [True, False]
        """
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
        """Whether h takes just two values. It does here, as a p-value is low or is not."""
        return True

    def h(self, p: Floats) -> Floats:
        """Return STAR's accumulation function, which is what each p-value adds to its estimate.

        A visible p-value pays in full; less would void the proof.

        Parameters
        ----------
        p : array
            P-values.

        Returns
        -------
        array
            0 for a low p-value, and `ceiling` for any other.

        Examples
        --------
        >>> st.Mask.tent(0.5).h(np.array([0.25, 0.75])).tolist()
        [0.0, 2.0]
        """
        return np.where(self.is_low(p), 0.0, self.ceiling)

    def is_low(self, p: Floats) -> Bools:
        """Return which p-values lie in the low interval.

        Parameters
        ----------
        p : array
            P-values.

        Returns
        -------
        array of bool
            True where `p < low`.

        Examples
        --------
        >>> st.Mask.tent(0.5).is_low(np.array([0.25, 0.75])).tolist()
        [True, False]
        """
        return p < self.low

    def is_high(self, p: Floats) -> Bools:
        """Return which p-values lie in the high interval.

        Parameters
        ----------
        p : array
            P-values.

        Returns
        -------
        array of bool
            True where `lam <= p <= nu`.

        Examples
        --------
        >>> st.Mask.tent(0.5).is_high(np.array([0.25, 0.75])).tolist()
        [False, True]
        """
        return (self.high[0] <= p) & (p <= self.high[1])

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
        >>> st.Mask.tent(0.5).hides(np.array([0.25, 0.75])).tolist()
        [True, True]
        """
        return self.is_low(p) | self.is_high(p)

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
        >>> st.Mask.tent(0.5).conceal(np.array([0.25, 0.75])).tolist()
        [0.25, 0.25]
        """
        offset = self.high[1] - p if self.shape == "tent" else p - self.high[0]
        folded = np.where(self.is_high(p), offset / self.z, p)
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
        >>> st.Mask.tent(0.5).mirror(np.array([0.25])).tolist()
        [0.75]
        """
        lam, nu = self.high
        offset = masked * self.z
        return np.clip(nu - offset if self.shape == "tent" else lam + offset, lam, nu)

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
        >>> st.Mask.tent(0.5).odds(np.array([0.25])).tolist()
        [1.0]
        """
        return np.full_like(masked, self.z)
