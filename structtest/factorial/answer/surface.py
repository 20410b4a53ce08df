"""The model of the active effects: its fit, its errors and its predictions."""

import functools
import itertools
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from structtest.factorial.design.matrix import CURVATURE, MEAN, ModelMatrix
from structtest.factorial.design.spans import (
    basis_of,
    centred_within,
    indicators,
    is_constant_within,
    leverages,
    products,
    residuals_from,
)
from structtest.factorial.read.request import TRANSFORMS
from structtest.factorial.read.runs import Runs
from structtest.factorial.test.counts import UNBOUNDED, GLMResults, dispersion, fit_glm
from structures.arrays import Floats, Ints, check_columns

# Settings in coded units. For a factor's place in the model, its columns, with a row per setting.
Coded = dict[int, Floats]


class Deviance(NamedTuple):
    """What a model leaves unexplained. For normal errors it is the residual sum of squares."""

    squares: float
    df: int


class RSquared(NamedTuple):
    """The share of the variation, or of the deviance, that a model explains."""

    plain: float
    adjusted: float  # for degrees of freedom
    predicted: float  # with each run predicted by the others; NaN for counts


class _Uncertainty(NamedTuple):
    covariance: Floats  # of the coefficients
    run_variance: float  # of one new run
    df: float  # of both


def deviance(runs: Runs, parts: Iterable[Floats], cells: Ints | None = None) -> Deviance:
    """Return the deviance of a model with these columns, and a mean for each of any `cells`."""
    x = np.hstack(list(parts))
    y = runs.y

    if runs.are_counts:
        if cells is not None:
            x = np.hstack([x, indicators(pd.Series(cells))])
        basis = basis_of(x)
        return Deviance(squares=float(fit_glm(runs, basis).deviance), df=len(y) - basis.shape[1])

    n_cells = 0
    if cells is not None:  # centring does what a column for each cell would, and is far quicker
        x = centred_within(x, cells)
        y = centred_within(y, cells)
        n_cells = int(cells.max()) + 1
    basis = basis_of(x)
    squares = float(np.sum(residuals_from(basis, y) ** 2))
    return Deviance(squares=squares, df=len(y) - basis.shape[1] - n_cells)


def n_settings(coded: Coded) -> int:
    """Return the number of rows in coded settings. With no factor there is one setting."""
    return len(next(iter(coded.values()))) if coded else 1


@dataclass(frozen=True, eq=False, kw_only=True)
class Surface:
    """The response surface: the fit of the active effects, the mean and any blocks.

    Attributes
    ----------
    runs : Runs
        The experiment.
    model : ModelMatrix
        All its effects, active or not.
    effects : list of str
        The active ones, with the parents that they need and any that the user keeps.
    is_curved : bool
        Whether the centre points have a level of their own.
    kept : tuple of str
        Those of `effects` that are there only because the user keeps them.
    """

    runs: Runs
    model: ModelMatrix
    effects: list[str]
    is_curved: bool
    kept: tuple[str, ...] = ()

    # The columns.

    @cached_property
    def terms(self) -> dict[str, Floats]:
        """The columns of each term: the mean, the blocks, the effects and last any curvature."""
        terms = {
            name: columns for name, columns in self.model.nuisance.items() if name != CURVATURE
        }
        terms |= {label: self.model.columns[label] for label in self.effects}
        if self.is_curved:
            terms[CURVATURE] = self.model.nuisance[CURVATURE]
        return terms

    @cached_property
    def x(self) -> Floats:
        """The columns of all terms, side by side."""
        return np.hstack(list(self.terms.values()))

    @cached_property
    def unit_indicators(self) -> list[Floats]:
        """For each stratum above the runs, a column for each of its units."""
        return [indicators(labels) for _, labels in self.runs.strata.items()]

    @cached_property
    def basis(self) -> Floats:
        """An orthonormal basis for the terms together with every stratum's units."""
        return np.asarray(linalg.orth(np.hstack([self.x, *self.unit_indicators]), 1e-10))

    @cached_property
    def used_factors(self) -> list[int]:
        """The places of the factors that are part of an effect here."""
        return sorted({place for label in self.effects for place in self.model.term(label)})

    # The fit.

    @cached_property
    def glm(self) -> GLMResults:
        """The quasi-likelihood fit, which is for counts only."""
        return fit_glm(self.runs, self.x)

    @cached_property
    def beta(self) -> Floats:
        """The coefficient of each column of `x`."""
        if self.runs.are_counts:
            return np.asarray(self.glm.params)
        solution, *_ = np.linalg.lstsq(self.x, self.runs.y)
        return np.asarray(solution)

    @cached_property
    def coefficients(self) -> dict[str, Floats]:
        """The same coefficients, by term."""
        ends = np.cumsum([columns.shape[1] for columns in self.terms.values()])
        return dict(zip(self.terms, np.split(self.beta, ends[:-1]), strict=True))

    @cached_property
    def fitted(self) -> Floats:
        """The fitted value of each run, on the scale of `runs.y`."""
        if not self.runs.are_counts:
            return self.x @ self.beta
        trials = 1 if self.runs.trials is None else self.runs.trials
        return np.asarray(self.glm.mu * trials)

    @cached_property
    def residuals(self) -> Floats:
        """The response less the fitted values."""
        return self.runs.y - self.fitted

    @cached_property
    def r_squared(self) -> RSquared:
        """The share that the effects and blocks explain. Curvature is no effect."""
        x = self.x[:, :-1] if self.is_curved else self.x
        left = deviance(self.runs, [x])
        total = deviance(self.runs, [x[:, :1]])

        adjusted = np.nan
        if left.df:
            adjusted = 1 - left.squares / left.df / (total.squares / total.df)

        # A run's error of prediction from the others is its residual over 1 less its leverage.
        predicted = np.nan
        basis = linalg.orth(x)
        free_share = 1 - leverages(basis)
        if not self.runs.are_counts and free_share.min() > 1e-8:
            prediction_errors = residuals_from(basis, self.runs.y) / free_share
            predicted = float(1 - np.sum(prediction_errors**2) / total.squares)

        plain = 1 - left.squares / total.squares
        return RSquared(plain=plain, adjusted=adjusted, predicted=predicted)

    # The errors.

    @cached_property
    def _nested_deviances(self) -> list[Deviance]:
        """The deviance of the terms alone, and then as each stratum's units are added."""
        units = self.unit_indicators
        return [deviance(self.runs, [self.x, *units[:count]]) for count in range(len(units) + 1)]

    @property
    def run_error(self) -> Deviance:
        """The error between runs, within the smallest units."""
        return self._nested_deviances[-1]

    @property
    def stratum_errors(self) -> list[Deviance]:
        """The error of each stratum above the runs, the largest units first."""
        return [
            Deviance(squares=max(before.squares - after.squares, 0), df=before.df - after.df)
            for before, after in itertools.pairwise(self._nested_deviances)
        ]

    @cached_property
    def _uncertainty(self) -> _Uncertainty:
        """What the limits of a prediction need, with a variance component for each stratum."""
        df = self.run_error.df
        if self.runs.are_counts:
            scale = dispersion(self.glm)
            covariance = scale * self.glm.normalized_cov_params
            return _Uncertainty(covariance=covariance, run_variance=scale, df=df or np.inf)

        within_units = self.run_error.squares / df if df else np.nan
        solver = np.linalg.pinv(self.x)
        covariance = within_units * solver @ solver.T
        run_variance = within_units

        added_by: dict[Hashable, float] = {}  # what each stratum adds to a mean square
        strata = zip(self.runs.strata, self.unit_indicators, self.stratum_errors, strict=True)
        for name, members, error in reversed(list(strata)):
            if not error.df:
                # If effects use up a stratum, and not blocks, its variance is needed and unknown.
                units = self.runs.strata[name]
                if any(is_constant_within(self.terms[label], units) for label in self.effects):
                    covariance *= np.nan
                continue
            # A stratum's mean square also holds those of the smaller units within it.
            of_smaller = sum(
                added
                for smaller, added in added_by.items()
                if is_constant_within(members, self.runs.strata[smaller])
            )
            added_by[name] = max(error.squares / error.df - within_units - of_smaller, 0)

            runs_per_unit = members.sum(axis=0).mean()
            component = added_by[name] / runs_per_unit
            covariance += component * (solver @ members) @ (solver @ members).T
            run_variance += component
            df = min(df, error.df)
        return _Uncertainty(covariance=covariance, run_variance=run_variance, df=df)

    # Predictions.

    def coded(self, settings: pd.DataFrame) -> Coded:
        """Return the settings of the used factors, which are columns of the table, coded."""
        factors = {place: self.model.factors[place] for place in self.used_factors}
        check_columns(settings, [factor.name for factor in factors.values()])
        return {place: factor.columns(settings[factor.name]) for place, factor in factors.items()}

    def rows_at(self, coded: Coded) -> Floats:
        """Return the model matrix's rows for these coded settings, in an average block."""
        n_rows = n_settings(coded)
        terms: dict[str, Floats] = {
            name: np.zeros((n_rows, columns.shape[1])) for name, columns in self.terms.items()
        }
        terms[MEAN] += 1
        for label in self.effects:
            main_effects = (coded[place] for place in self.model.term(label))
            terms[label] = functools.reduce(products, main_effects)

        if self.is_curved:  # right at the centre and at the corners, and a guess between them
            factors = self.model.factors
            with_centre = [place for place in coded if factors[place].coding.shape == (3, 1)]
            if with_centre:
                terms[CURVATURE] += 1 - np.mean(
                    [coded[place] ** 2 for place in with_centre], axis=0
                )
        return np.hstack(list(terms.values()))

    def height_at(self, coded: Coded) -> Floats:
        """Return the fitted response at these settings, on the scale of the fit."""
        return self.rows_at(coded) @ self.beta

    def in_own_units(self, values: Floats) -> Floats:
        """Return values on the scale of the fit in the response's own units, or as proportions."""
        if self.runs.are_counts:
            return np.asarray(self.glm.family.link.inverse(values))
        if self.runs.transform is None:
            return values

        power = TRANSFORMS[self.runs.transform].power
        with np.errstate(divide="ignore"):
            return np.exp(values) if power == 0 else values.clip(0) ** (1 / power)

    def margins(self, rows: Floats, confidence: float, of_a_run: bool = False) -> Floats:
        """Return how far the limits lie from the fit at these rows: of the mean, or of one run."""
        uncertainty = self._uncertainty
        variances = np.sum(rows @ uncertainty.covariance * rows, axis=1).clip(0)
        if self.runs.are_counts:
            variances[variances > UNBOUNDED**2] = np.nan
        if of_a_run:
            variances += uncertainty.run_variance
        quantile = special.stdtrit(uncertainty.df, (1 + confidence) / 2)
        return np.asarray(quantile * np.sqrt(variances))

    def predict(self, coded: Coded, confidence: float) -> pd.DataFrame:
        """Return the table of `Effects.predict` for these settings."""
        rows = self.rows_at(coded)
        means = rows @ self.beta

        def limits(of_a_run: bool) -> Floats:
            margins = self.margins(rows, confidence, of_a_run)
            ends = [self.in_own_units(means - margins), self.in_own_units(means + margins)]
            return np.sort(ends, axis=0)  # the reciprocal swaps them

        table = {"predicted": self.in_own_units(means)}
        table["lower"], table["upper"] = limits(of_a_run=False)
        if not self.runs.are_counts:
            table["run_lower"], table["run_upper"] = limits(of_a_run=True)
        return pd.DataFrame(table)
