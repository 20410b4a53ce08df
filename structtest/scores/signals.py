"""What non-null p-values look like: the part of a working model that meets the evidence."""

import functools
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy import special

from structtest.scores.evidence import UNTESTED_CELL, Cells, Evidence, log_p, z_value
from structtest.scores.regression import Basis, Derivatives, Regression
from structures.arrays import Floats, Ints

# The means that a signal's z may have, and the share of each from which EM starts.
_SHIFTS = np.array([1.25, 2.0, 3.0, 4.5, 7.0])
_PRIOR = np.array([0.2, 0.35, 0.25, 0.13, 0.07])
_PRIOR_COUNT = 4.0  # signals' worth of belief in _PRIOR
_GROUP_COUNT = 20.0  # signals' worth of belief that a group is like the rest


class Signal(Protocol):
    """The half of a two-group model that gives the density of a non-null p-value.

    `ratio` must be called first, as the other two methods use its work.
    """

    def ratio(self, evidence: Evidence) -> Floats:
        """Return each node's likelihood ratio, non-null against null."""

    def chance_high(self, evidence: Evidence) -> Floats:
        """Return the chance that each node's p-value is the high one, if the node is non-null."""

    def learn(self, evidence: Evidence, posterior: Floats) -> None:
        """Take one M-step, given each node's chance of being non-null."""


@functools.lru_cache(maxsize=32)
def _shift_densities(cells: Cells, shifts: tuple[float, ...]) -> Floats:
    """Return the density of p under each normal shift, times the null chance of that p.

    The axes are: low or high, one- or two-sided, the shift, and the cell.
    """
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
    """Normal test statistics with a mixture of means, one- or two-sided; weights vary by group.

    A component of the mixture is a mean and a sidedness. All the work is done on a table with a
    row for each group and a column for each cell, which is far smaller than the data.
    """

    def __init__(self, group: Ints, shifts: Sequence[float] = tuple(_SHIFTS)) -> None:
        self._shifts = tuple(shifts)
        self._row_start = group * (UNTESTED_CELL + 1)  # in the flattened table
        self._evidence: Evidence | None = None

        self._prior = np.tile(np.interp(shifts, _SHIFTS, _PRIOR), 2)
        self._prior /= self._prior.sum()
        groups = int(group.max()) + 1
        self._weights = np.tile(self._prior, (groups, 1))

    def ratio(self, evidence: Evidence) -> Floats:
        """Return each node's likelihood ratio, under its group's mixture."""
        if evidence is not self._evidence:
            self._tabulate(evidence)
        self._table_weights = self._weights  # `learn` replaces those, and leaves the table
        self._table = self._weights @ self._component_ratios
        return np.asarray(self._table.take(self._entry))

    def _tabulate(self, evidence: Evidence) -> None:
        """Find each component's likelihood ratio in each cell, and each node's table entry."""
        densities = _shift_densities(evidence.cells, self._shifts)
        low, high = densities.reshape(2, len(self._prior), -1)
        self._component_ratios = low + high
        self._high_parts = high
        self._entry = self._row_start + evidence.cell
        self._evidence = evidence

    def chance_high(self, evidence: Evidence) -> Floats:
        """Return the share of each node's likelihood ratio that its high p-value gives."""
        share = self._table_weights @ self._high_parts / self._table
        return np.asarray(share.take(self._entry))

    def learn(self, evidence: Evidence, posterior: Floats) -> None:
        """Take an M-step for each group's weights."""
        # The expected number of signals, by group and cell, and then by group and component.
        signals = np.bincount(self._entry, posterior, self._table.size).reshape(self._table.shape)
        signals[:, UNTESTED_CELL] = 0
        counts = self._table_weights * ((signals / self._table) @ self._component_ratios.T)

        # Each group is shrunk towards all the groups, and those towards the prior.
        pooled = counts.sum(axis=0) + _PRIOR_COUNT * self._prior
        counts += pooled * (_GROUP_COUNT / pooled.sum())
        self._weights = counts / counts.sum(axis=1, keepdims=True)


class SignalRegression:
    """A one-parameter density whose strength is smooth in the covariates.

    Subclasses name a statistic of p in which the log density is linear. So the M-step needs only
    the expectation of that statistic. `weights` is 1 for a tested node, and otherwise 0.
    """

    name: str
    _start: float  # the linear predictor from which EM starts

    def __init__(self, design: Basis, weights: Floats) -> None:
        self.strength = Regression(design, self._start)
        self._weights = weights

    def ratio(self, evidence: Evidence) -> Floats:
        """Return each node's likelihood ratio: the sum of its low and its high part."""
        parameter_by_line = self.link(self.strength.linear)
        line = self.strength.design.row
        self._parameter = parameter_by_line[line]
        self._low_statistic, self._high_statistic = evidence.by_node(self.statistic)

        high_points = evidence.cells.high_points
        if high_points is None:
            high_density = self.density(self._parameter, self._high_statistic)
        else:
            # The high value may lie anywhere in an interval, so both are averaged over that.
            statistics = self.statistic(high_points)
            densities = self.density(parameter_by_line[:, None], statistics) + 1e-300
            high_density = densities.mean(axis=1)[line]
            self._high_statistic = (densities @ statistics / densities.sum(axis=1))[line]

        null_low, null_high = evidence.chance
        low = null_low * self.density(self._parameter, self._low_statistic)
        high = null_high * high_density
        self._chance_high = high / (low + high)
        return np.where(evidence.tested, low + high, 1.0)

    def chance_high(self, evidence: Evidence) -> Floats:
        """Return the share of each node's likelihood ratio that its high p-value gives."""
        return np.asarray(self._chance_high)

    def learn(self, evidence: Evidence, posterior: Floats) -> None:
        """Take one Newton step, in which each node counts by its chance of being a signal."""
        gap = self._high_statistic - self._low_statistic
        expected_statistic = self._low_statistic + self._chance_high * gap
        gradient, information = self._derivatives(self._parameter, expected_statistic)

        weights = posterior * self._weights
        self.strength.step(weights * gradient, weights * information)

    @staticmethod
    def statistic(p: Floats) -> Floats:
        """Return the function of p in which the log density is linear."""
        raise NotImplementedError

    def link(self, linear: Floats) -> Floats:
        """Return the density's parameter at a linear predictor."""
        raise NotImplementedError

    def density(self, parameter: Floats, statistic: Floats) -> Floats:
        """Return the density of a signal's p-value, at the p that has this statistic."""
        raise NotImplementedError

    def _derivatives(self, parameter: Floats, statistic: Floats) -> Derivatives:
        """Return the derivatives of the log density in the linear predictor."""
        raise NotImplementedError


class BetaRegression(SignalRegression):
    """AdaPT's model: density a p^(a - 1), where a = 1 / mu < 1. It suits heavy tails."""

    name = "Beta"
    _start = -1.0
    statistic = staticmethod(log_p)

    def link(self, linear: Floats) -> Floats:
        """Return a, whose logit is the linear predictor."""
        return np.asarray(special.expit(linear))

    def density(self, parameter: Floats, statistic: Floats) -> Floats:
        """Return a p^(a - 1), from a and log p."""
        return parameter * np.exp((parameter - 1) * statistic)

    def _derivatives(self, parameter: Floats, statistic: Floats) -> Derivatives:
        """Return the log likelihood's gradient and Fisher information in the linear predictor."""
        return Derivatives(
            gradient=(1 - parameter) * (1 + parameter * statistic),
            information=(1 - parameter) ** 2,
        )


class NormalRegression(SignalRegression):
    """One-sided tests of z ~ N(mu, 1), whose p-values are almost never near 1."""

    name = "normal"
    _start = 0.5
    statistic = staticmethod(z_value)

    def link(self, linear: Floats) -> Floats:
        """Return mu, whose log is the linear predictor. It is capped at about 9."""
        return np.exp(np.minimum(linear, 2.2))

    def density(self, parameter: Floats, statistic: Floats) -> Floats:
        """Return exp(mu z - mu^2 / 2), from mu and z."""
        return np.exp(parameter * (statistic - parameter / 2))

    def _derivatives(self, parameter: Floats, statistic: Floats) -> Derivatives:
        """Return the log likelihood's gradient and Fisher information in the linear predictor."""
        return Derivatives(gradient=parameter * (statistic - parameter), information=parameter**2)
