"""What non-null p-values look like: the part of a working model that meets the evidence."""

import functools
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy import special

from structtest.scores.evidence import UNTESTED_CELL, Cells, Evidence, log_p, z_value
from structtest.scores.regression import Basis, Regression
from structures.arrays import Floats, Ints

_SHIFTS = np.array([1.25, 2.0, 3.0, 4.5, 7.0])
_PRIOR = np.array([0.2, 0.35, 0.25, 0.13, 0.07])
_PRIOR_COUNT = 4.0  # signals' worth of belief in _PRIOR
_GROUP_COUNT = 20.0  # signals' worth of belief that a group is like the rest


class Signal(Protocol):
    def ratio(self, evidence: Evidence) -> Floats:
        """Each node's likelihood ratio, non-null against null."""

    def chance_high(self, evidence: Evidence) -> Floats:
        """The chance that a non-null node is high, as of the last `ratio`."""

    def learn(self, evidence: Evidence, posterior: Floats) -> None:
        """One M-step, as of the last `ratio`."""


@functools.lru_cache(maxsize=32)
def _shift_densities(cells: Cells, shifts: tuple[float, ...]) -> Floats:
    """By possibility, sidedness, shift and cell: the density times the null chance."""
    mu = np.array(shifts)[:, None]

    def by_sidedness(p: Floats) -> Floats:
        one_sided = np.exp(-special.ndtri(p) * mu - mu**2 / 2)
        two_sided = np.cosh(special.ndtri(p / 2) * mu) * np.exp(-(mu**2) / 2)
        return np.array([one_sided, two_sided])

    densities = np.array([by_sidedness(p) for p in cells.p])
    if cells.high_points is not None:
        densities[1] = by_sidedness(cells.high_points).mean(axis=2, keepdims=True)
    densities[..., UNTESTED_CELL] = 1
    return np.asarray(densities * cells.chance[:, None, None])


class NormalShifts:
    """Normal test statistics with a mixture of means, one- or two-sided; weights vary by group."""

    def __init__(self, group: Ints, shifts: Sequence[float] = tuple(_SHIFTS)) -> None:
        self._groups, self._shifts = int(group.max()) + 1, tuple(shifts)
        self._offset = group * (UNTESTED_CELL + 1)
        self._prior = np.tile(np.interp(shifts, _SHIFTS, _PRIOR), 2)
        self._prior /= self._prior.sum()
        self._weights = np.tile(self._prior, (self._groups, 1))
        self._seen: Evidence | None = None

    def ratio(self, evidence: Evidence) -> Floats:
        if evidence is not self._seen:
            densities = _shift_densities(evidence.cells, self._shifts)
            low, high = densities.reshape(2, len(self._prior), -1)
            self._either, self._high = low + high, high
            self._seen, self._index = evidence, self._offset + evidence.cell
        self._used, self._table = self._weights, self._weights @ self._either
        return np.asarray(self._table.take(self._index))

    def chance_high(self, evidence: Evidence) -> Floats:
        return np.asarray((self._used @ self._high / self._table).take(self._index))

    def learn(self, evidence: Evidence, posterior: Floats) -> None:
        mass = np.bincount(self._index, posterior, self._table.size).reshape(self._table.shape)
        mass[:, UNTESTED_CELL] = 0
        counts = self._used * ((mass / self._table) @ self._either.T)
        pooled = counts.sum(axis=0) + _PRIOR_COUNT * self._prior
        counts += pooled * (_GROUP_COUNT / pooled.sum())
        self._weights = counts / counts.sum(axis=1, keepdims=True)


class SignalRegression:
    """A one-parameter density whose strength is smooth in the covariates.

    Subclasses name a statistic of p in which the log density is linear.
    """

    name: str
    _start: float

    def __init__(self, design: Basis, weights: Floats) -> None:
        self.strength, self._weights = Regression(design, self._start), weights

    def ratio(self, evidence: Evidence) -> Floats:
        by_line = self.link(self.strength.linear)
        row = self.strength.design.row
        self._parameter = by_line[row]
        self._values = evidence.by_node(self.statistic)
        if (points := evidence.cells.high_points) is None:
            low, high = evidence.chance * self.density(self._parameter, self._values)
        else:
            statistics = self.statistic(points)
            densities = self.density(by_line[:, None], statistics) + 1e-300
            expected = densities @ statistics / densities.sum(axis=1)
            low = evidence.chance[0] * self.density(self._parameter, self._values[0])
            high = evidence.chance[1] * densities.mean(axis=1)[row]
            self._values = np.array([self._values[0], expected[row]])
        self._high = high / (low + high)
        return np.where(evidence.tested, low + high, 1.0)

    def chance_high(self, evidence: Evidence) -> Floats:
        return np.asarray(self._high)

    def learn(self, evidence: Evidence, posterior: Floats) -> None:
        expected = self._values[0] + self._high * (self._values[1] - self._values[0])
        gradient, information = self._derivatives(self._parameter, expected)
        weights = posterior * self._weights
        self.strength.step(weights * gradient, weights * information)

    @staticmethod
    def statistic(p: Floats) -> Floats:
        raise NotImplementedError

    def link(self, linear: Floats) -> Floats:
        raise NotImplementedError

    def density(self, parameter: Floats, statistic: Floats) -> Floats:
        raise NotImplementedError

    def _derivatives(self, parameter: Floats, statistic: Floats) -> tuple[Floats, Floats]:
        """The slope of the log density in the linear predictor, and the information."""
        raise NotImplementedError


class BetaRegression(SignalRegression):
    """AdaPT's model: density a p^(a - 1), where a = 1 / mu < 1. It suits heavy tails."""

    name, _start = "Beta", -1.0
    statistic = staticmethod(log_p)

    def link(self, linear: Floats) -> Floats:
        return np.asarray(special.expit(linear))

    def density(self, parameter: Floats, statistic: Floats) -> Floats:
        return parameter * np.exp((parameter - 1) * statistic)

    def _derivatives(self, parameter: Floats, statistic: Floats) -> tuple[Floats, Floats]:
        return (1 - parameter) * (1 + parameter * statistic), (1 - parameter) ** 2


class NormalRegression(SignalRegression):
    """One-sided tests of z ~ N(mu, 1), whose p-values are almost never near 1."""

    name, _start = "normal", 0.5
    statistic = staticmethod(z_value)

    def link(self, linear: Floats) -> Floats:
        return np.exp(np.minimum(linear, 2.2))

    def density(self, parameter: Floats, statistic: Floats) -> Floats:
        return np.exp(parameter * (statistic - parameter / 2))

    def _derivatives(self, parameter: Floats, statistic: Floats) -> tuple[Floats, Floats]:
        return parameter * (statistic - parameter), parameter**2
