"""The runs that stand out from the model, even where they have hidden its effects.

A wild run swells the error, so that real effects are missed. Those then swell the residuals, among
which the run no longer stands out. Or false interactions are selected, and fit it. So the most
suspect runs are also judged beside effects that are chosen without them, and the test pays for that
choice.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from structtest.factorial.answer.surface import Surface
from structtest.factorial.design.spans import leverages, residuals_from
from structtest.factorial.test.least_squares import EXACT
from structures.arrays import Floats

FEWEST_DF = 3  # residual ones, for a check of the residuals

_MOST_UNUSUAL = 5  # runs
_MOST_SUSPECTS = 4  # runs; a wild one has one of the largest residuals, whatever it hides
_MOST_HIDDEN = 8  # columns; beyond this, their price is more than a wild run can pay
_ROUNDING = 1e-8  # a squared length under this is taken for 0


class Outlier(NamedTuple):
    """A run, and the test of its studentised residual."""

    run: int  # its place
    t: float
    pvalue: float  # with Bonferroni's correction, for the runs and for the choice of model


class _Problem(NamedTuple):
    """The fit as one of least squares. For counts, that is the last step of the fit."""

    y: Floats
    basis: Floats  # orthonormal, for the fitted model
    least_variance: float
    spare: Floats  # the columns of the effects that are not in that model
    prices: Floats  # for each of them, the factor by which it multiplies a p-value


class _Model(NamedTuple):
    """A model against which the runs can be judged."""

    basis: Floats  # orthonormal
    price: float


def find_outliers(surface: Surface, level: float) -> list[Outlier]:
    """Return the runs that fail Bonferroni's test of studentised residuals, removed one by one."""
    problem = _as_least_squares(surface, surface.effects)
    outliers = _peel(problem, _Model(basis=problem.basis, price=1.0), level)
    if outliers:
        return outliers

    findings = [_peel(problem, model, level) for model in _other_models(problem)]

    main_effects = [label for label in surface.effects if len(surface.model.term(label)) == 1]
    if main_effects != surface.effects:
        additive = _as_least_squares(surface, main_effects)
        findings += [_peel(additive, model, level) for model in _other_models(additive)]
    return min(filter(None, findings), key=lambda found: found[0].pvalue, default=[])


def _as_least_squares(surface: Surface, effects: list[str]) -> _Problem:
    """Return the response, the model of these effects and the columns that could be added to it."""
    surface = surface if effects == surface.effects else replace(surface, effects=effects)
    model = surface.model
    n_runs = len(surface.runs.y)
    labels = [label for label in model.effects if label not in surface.effects]
    spare = np.hstack([np.zeros((n_runs, 0)), *(model.columns[label] for label in labels)])

    # The prices are Bonferroni's correction for choosing a column among those of its kind. Main
    # effects are the likelier, and so cost less.
    is_main = np.array(
        [len(model.term(label)) == 1 for label in labels for _ in model.columns[label].T], bool
    )
    prices = np.where(is_main, 2.0 * is_main.sum(), 4.0 * (~is_main).sum())

    if not surface.runs.are_counts:
        y = surface.runs.y
        least_variance = float(EXACT * np.var(y))
        return _Problem(
            y=y, basis=surface.basis, least_variance=least_variance, spare=spare, prices=prices
        )

    root_weights = np.sqrt(surface.glm.model.weights)[:, None]
    return _Problem(
        y=np.asarray(surface.glm.resid_deviance),
        basis=linalg.orth(surface.basis * root_weights, 1e-10),
        least_variance=1.0,
        spare=spare * root_weights,
        prices=prices,
    )


def _peel(problem: _Problem, model: _Model, level: float) -> list[Outlier]:
    """Return the runs that stand out from one model, the worst first."""
    n_runs = len(problem.y)
    basis = model.basis

    outliers: list[Outlier] = []
    while len(outliers) < _MOST_UNUSUAL and _df_of_others(basis) >= FEWEST_DF:
        t = _studentised(problem, basis)
        worst = int(np.abs(t).argmax())
        two_sided = 2 * special.stdtr(_df_of_others(basis), -abs(t[worst]))
        pvalue = model.price * (n_runs - len(outliers)) * two_sided
        if pvalue > level:
            break
        outliers.append(Outlier(run=worst, t=t[worst], pvalue=pvalue))
        basis = _without_run(basis, worst)
    return outliers


def _other_models(problem: _Problem) -> Iterator[_Model]:
    """Yield the problem's own model, and those that widen it without one of the suspect runs."""
    if _df_of_others(problem.basis) < FEWEST_DF:
        return
    yield _Model(basis=problem.basis, price=2.0)  # as one of two starts

    sizes = np.abs(_studentised(problem, problem.basis))
    for run in np.argsort(-sizes, kind="stable")[:_MOST_SUSPECTS]:
        yield from _wider_models(problem, run)


def _wider_models(problem: _Problem, run: int) -> Iterator[_Model]:
    """Yield the models of a forward selection of further columns, made without this run."""
    if 1 - leverages(problem.basis)[run] < _ROUNDING:  # the model fits it, whatever its value
        return
    model = _Model(basis=problem.basis, price=1.0)

    most_added = min(_MOST_HIDDEN, _df_of_others(problem.basis) - FEWEST_DF)
    for n_added in range(1, most_added + 1):
        others = _without_run(model.basis, run)
        residuals = residuals_from(others, problem.y)
        columns = residuals_from(others, problem.spare)
        squared_lengths = np.sum(columns**2, axis=0)
        is_new = squared_lengths > _ROUNDING
        if not is_new.any():
            return

        # The run's p-value goes as the residual squares to the power of half their df.
        gains = (residuals @ columns) ** 2 / squared_lengths.clip(_ROUNDING)
        squares_left = (residuals @ residuals - gains).clip(problem.least_variance)
        costs = _df_of_others(others) / 2 * np.log(squares_left) + np.log(problem.prices)
        best = np.where(is_new, costs, np.inf).argmin()

        model = _Model(
            basis=_extended(model.basis, problem.spare[:, best]),
            price=model.price * problem.prices[best] / n_added,  # their order is no choice
        )
        yield model


def _studentised(problem: _Problem, basis: Floats) -> Floats:
    """Return each run's residual, in standard errors that come from the other runs."""
    residuals = residuals_from(basis, problem.y)
    standardised = residuals / np.sqrt((1 - leverages(basis)).clip(_ROUNDING))
    variance_of_others = (residuals @ residuals - standardised**2) / _df_of_others(basis)
    return np.asarray(standardised / np.sqrt(variance_of_others.clip(problem.least_variance)))


def _df_of_others(basis: Floats) -> int:
    """Return a model's residual degrees of freedom without the run that is being judged."""
    n_runs, n_columns = basis.shape
    return int(n_runs - n_columns - 1)


def _without_run(basis: Floats, run: int) -> Floats:
    """Return the basis with a column for one run alone, which is the same as leaving it out."""
    return _extended(basis, np.asarray(np.arange(len(basis)) == run, float))


def _extended(basis: Floats, column: Floats) -> Floats:
    """Return an orthonormal basis with one more column, which it must not yet span."""
    added = residuals_from(basis, column)
    return np.column_stack([basis, added / np.linalg.norm(added)])
