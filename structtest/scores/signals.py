"""What non-null p-values look like: the part of a working model that meets the evidence."""

import functools
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy import special

from structtest.scores.evidence import UNTESTED_CELL, Cells, Evidence
from structtest.scores.regression import Design, Regression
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
    one = np.exp(-special.ndtri(cells.p)[:, None] * mu - mu**2 / 2)
    two = np.cosh(special.ndtri(cells.p / 2)[:, None] * mu) * np.exp(-(mu**2) / 2)
    densities = np.stack([one, two], axis=1)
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
            low, high = _shift_densities(evidence.cells, self._shifts).reshape(2, len(self._prior), -1)
            self._either, self._high = low + high, high
            self._seen, self._index = evidence, self._offset + evidence.cell
        self._used, self._table = self._weights, self._weights @ self._either
        return self._table.take(self._index)

    def chance_high(self, evidence: Evidence) -> Floats:
        return (self._used @ self._high / self._table).take(self._index)

    def learn(self, evidence: Evidence, posterior: Floats) -> None:
        mass = np.bincount(self._index, posterior, self._table.size).reshape(self._table.shape)
        mass[:, UNTESTED_CELL] = 0
        counts = self._used * ((mass / self._table) @ self._either.T)
        pooled = counts.sum(axis=0) + _PRIOR_COUNT * self._prior
        counts += pooled * (_GROUP_COUNT / pooled.sum())
        self._weights = counts / counts.sum(axis=1, keepdims=True)


class BetaRegression:
    """AdaPT's model: density a p^(a - 1), where a = 1 / mu < 1 is smooth in the covariates."""

    def __init__(self, design: Design) -> None:
        self.shape = Regression(design, start=-1.0)

    def ratio(self, evidence: Evidence) -> Floats:
        self._a = special.expit(self.shape.linear)[self.shape.design.row]
        low, high = evidence.chance * self._a * np.exp((self._a - 1) * evidence.log_p)
        self._high = high / (low + high)
        return np.where(evidence.tested, low + high, 1.0)

    def chance_high(self, evidence: Evidence) -> Floats:
        return np.asarray(self._high)

    def learn(self, evidence: Evidence, posterior: Floats) -> None:
        log_p = evidence.log_p[0] + self._high * (evidence.log_p[1] - evidence.log_p[0])
        weight = posterior * evidence.tested * (1 - self._a)
        self.shape.step(weight * (1 + self._a * log_p), weight * (1 - self._a))
