"""The three error rules. With the masks, they are all that validity rests on.

A rule gives each p-value a cost and a gain. Its estimate depends on the candidate set only through
their two totals, and what it rejects is the members with a gain. Every rule has:

- `tallies(mask, p)`, each p-value's cost and gain;
- `estimate(cost, gain)`, the error estimate, from their totals;
- `fewest`, the size of the shortest list that it can reject, which is called its floor;
- `shows_estimate`, whether the running estimate may be seen.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from structtest.core.guarantee import Guarantee, tested_hypotheses
from structtest.masking.accumulation import Accumulation, AnyMask
from structtest.masking.masks import Mask
from structures.arrays import Floats, WrongType, check_choice, check_count, check_fraction

_ASSUMPTIONS = (
    "the null p-values are independent of each other and of the non-null ones, given the "
    "structure and covariates",
    "each is uniform or has a non-decreasing density",
)


@dataclass(frozen=True)
class Star:
    """STAR, equation (1) and Theorem 1."""

    mask: AnyMask
    alpha: float
    name: ClassVar[str] = "star"
    title: ClassVar[str] = "STAR"
    usual_alpha: ClassVar[float] = 0.1
    constrained: ClassVar[bool] = True  # whether the structure binds the candidate set
    rejects_all: ClassVar[bool] = True  # whether all of that set is rejected, visible values too

    @staticmethod
    def tallies(mask: AnyMask, p: Floats) -> tuple[Floats, Floats]:
        """Return each p-value's cost, h(p) / C, and its gain, 1. C is the ceiling of h."""
        return mask.h(p) / mask.ceiling, np.ones_like(p)

    def estimate(self, cost: Floats, gain: Floats) -> Floats:
        """Return the estimated FDP of a set R: (C + the sum of h(p) over R) / (1 + |R|)."""
        return self.mask.ceiling * (1 + cost) / (1 + gain)

    @property
    def shows_estimate(self) -> bool:
        """Whether the analyst may see the running estimate."""
        return self.mask.two_valued  # with more values, steering by it can exceed the level

    @property
    def fewest(self) -> int:
        """The least size of a set whose estimate can be at most alpha."""
        return math.ceil(self.mask.ceiling / self.alpha - 1 - 1e-9)

    def guarantee(self, n: int) -> Guarantee:
        """Return the promise for n tested hypotheses."""
        claim = Guarantee("FDR", self.alpha, tested_hypotheses(n), _ASSUMPTIONS)
        caveat = (
            "For an h of more than two values this is the STAR paper's claim, whose proof has a "
            "gap; the running estimate was hidden to narrow it."
        )
        return claim if self.mask.two_valued else claim.amend(caveat, basis="approximate")


@dataclass(frozen=True)
class SplitStar(Star):
    """STAR with its level split between the high and the low p-values; see docs/proofs.md.

    With a the split, L the number of low candidates and A that of the others, it stops when

        A <= alpha a (L + A)    and    alpha (a + (1 - a) z L / (1 + A)) >= 1.

    The split z / (1 + z) gives the paper's rule. A smaller one has a lower floor.
    """

    mask: Mask
    split: float

    def estimate(self, cost: Floats, gain: Floats) -> Floats:
        """Return the least alpha at which both conditions hold."""
        highs = cost
        lows = gain - cost
        of_highs = highs / (self.split * np.maximum(gain, 1))
        of_lows = 1 / (self.split + (1 - self.split) * self.mask.z * lows / (1 + highs))
        return np.maximum(of_highs, of_lows)

    @property
    def fewest(self) -> int:
        """The least L that meets the second condition, with A = 0."""
        return math.ceil((1 / self.alpha - self.split) / ((1 - self.split) * self.mask.z) - 1e-9)


@dataclass(frozen=True)
class _LowRejecting:
    """A rule that rejects the low p-values among the candidates, and counts the high ones."""

    mask: Mask
    alpha: float
    rejects_all: ClassVar[bool] = False

    @staticmethod
    def tallies(mask: AnyMask, p: Floats) -> tuple[Floats, Floats]:
        """Return each p-value's cost, 1 if it is high, and its gain, 1 if it is low."""
        assert isinstance(mask, Mask)
        return mask.is_high(p).astype(float), mask.is_low(p).astype(float)


@dataclass(frozen=True)
class Adapt(_LowRejecting):
    """AdaPT's Theorem 1, with the high count scaled by the width of its interval."""

    name: ClassVar[str] = "adapt"
    title: ClassVar[str] = "AdaPT"
    usual_alpha: ClassVar[float] = 0.1
    constrained: ClassVar[bool] = False
    shows_estimate: ClassVar[bool] = True

    def estimate(self, cost: Floats, gain: Floats) -> Floats:
        """Return the estimated FDP, (1 + highs) / (z lows)."""
        return (1 + cost) / (self.mask.z * np.maximum(gain, 1))

    @property
    def fewest(self) -> int:
        """The least number of low p-values whose estimate can be at most alpha."""
        return math.ceil(1 / (self.mask.z * self.alpha) - 1e-9)

    def guarantee(self, n: int) -> Guarantee:
        """Return the promise for n tested hypotheses."""
        return Guarantee("FDR", self.alpha, tested_hypotheses(n), _ASSUMPTIONS)


@dataclass(frozen=True)
class Ifwer(_LowRejecting):
    """i-FWER, equations (4) and (9) and Remark 2."""

    k: int = 1
    name: ClassVar[str] = "ifwer"
    title: ClassVar[str] = "i-FWER"
    usual_alpha: ClassVar[float] = 0.05
    constrained: ClassVar[bool] = True
    shows_estimate: ClassVar[bool] = False
    fewest: ClassVar[int] = 1

    def estimate(self, cost: Floats, gain: Floats) -> Floats:
        """Return the chance that k low nulls come before one more high null than is left."""
        chance_low = 1 / (1 + self.mask.z)
        if self.k == 1:
            return np.asarray(-np.expm1((cost + 1) * np.log1p(-chance_low)))
        # The negative binomial tail: k or more lows come before high number cost + 1.
        return np.asarray(special.betainc(self.k, cost + 1, chance_low))

    def guarantee(self, n: int) -> Guarantee:
        """Return the promise for n tested hypotheses."""
        rate = "FWER" if self.k == 1 else f"k-FWER, P({self.k} or more false discoveries),"
        return Guarantee(rate, self.alpha, tested_hypotheses(n), _ASSUMPTIONS)


Rule = Star | Adapt | Ifwer
RULES: dict[str, type[Rule]] = {Star.name: Star, Ifwer.name: Ifwer, Adapt.name: Adapt}


def rule_named(method: str) -> type[Rule]:
    """Return the class of a method's rule, or refuse an unknown name."""
    check_choice("method", method, RULES)
    return RULES[method]


def make_rule(
    method: str, mask: AnyMask, alpha: float, k: int = 1, split: float | None = None
) -> Rule:
    """Return a method's rule, or refuse options that do not go together."""
    kind, alpha, k = rule_named(method), check_fraction("alpha", alpha), check_count("k", k)
    if not isinstance(mask, Mask | Accumulation):
        raise WrongType(f"mask must be a Mask, such as Mask.tent(0.5); got {mask!r}")
    if k != 1 and kind is not Ifwer:
        raise ValueError(f"k is an option of ifwer, not of {method}")

    if kind is Star and split is not None and isinstance(mask, Mask):
        return SplitStar(mask, alpha, check_fraction("split", split))
    if kind is Star:
        return Star(mask, alpha)

    if isinstance(mask, Accumulation):
        raise ValueError(f"only star takes an Accumulation as its mask; give {method} a Mask")
    if kind is Adapt:
        return Adapt(mask, alpha)

    # i-FWER's estimate is lowest when no high p-value is left.
    rule = Ifwer(mask, alpha, k)
    if (floor := rule.estimate(np.zeros(1), np.zeros(1))[0]) > alpha + 1e-13:
        raise ValueError(
            f"mask={mask!r} can never reject at alpha={alpha:g}: its estimate is at least "
            f"{floor:.3g}. Lower its p_star (for k = 1, to alpha or less) or leave mask unset"
        )
    return rule
