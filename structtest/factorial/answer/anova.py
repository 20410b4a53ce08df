"""The analysis of variance, or of deviance, of the equation or of the stated model."""

import contextlib
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from structtest.factorial.answer.surface import Deviance, Surface, deviance
from structtest.factorial.design.matrix import CURVATURE, MEAN, is_block
from structtest.factorial.design.spans import cell_codes, independent
from structtest.factorial.test.fitting import fit
from structures.arrays import Floats

LACK_OF_FIT = "lack of fit"  # the name of its row


class _Row(NamedTuple):
    """A source of variation. The fields are the table's columns, in order."""

    df: int
    sequential_squares: float  # after the terms above it
    adjusted_squares: float = np.nan  # after all other terms
    mean_square: float = np.nan
    f: float = np.nan
    error_df: float = np.nan
    pvalue: float = np.nan


def stated_surface(surface: Surface) -> Surface:
    """Return the fit of every effect of the stated model, one from each alias group.

    If the runs cannot separate them all, it is the fit of this surface's effects and of the main
    effects that can be fitted beside those.
    """
    model = surface.model
    effects = list(model.effects)
    if model.partial_aliasing:
        main_effects = [label for label in effects if len(model.term(label)) == 1]
        wanted = {label: model.columns[label] for label in surface.effects + main_effects}
        estimable = independent(model.fixed, wanted)
        effects = [label for label in model.columns if label in estimable]

    # Centre points have a level of their own, as in the effects' tests, unless they are a block.
    is_curved = CURVATURE in independent(model.fixed[:, :0], model.nuisance)
    return Surface(runs=surface.runs, model=model, effects=effects, is_curved=is_curved)


def anova_table(surface: Surface) -> pd.DataFrame:
    """Return a row for each term, for each error and for the total."""
    runs = surface.runs
    squares_left = _squares_left_by_term(surface)
    rows = _term_rows(surface, sequential_squares=-np.diff(squares_left))

    errors = surface.stratum_errors
    for unit, error in zip(runs.strata, errors, strict=True):
        name = "whole-plot error" if len(errors) == 1 else f"error ({unit})"
        rows[name] = _error_row(error)
    rows["residual"] = _error_row(surface.run_error)
    rows |= _lack_of_fit_rows(surface)
    rows["total"] = _Row(df=len(runs.y) - 1, sequential_squares=squares_left[0])

    squares = "deviance" if runs.are_counts else "sum_sq"
    columns = ["df", squares, f"adjusted_{squares}", "mean_sq", "F", "error_df", "pvalue"]
    sources = pd.Index(list(rows), name="source")
    return pd.DataFrame(list(rows.values()), index=sources, columns=columns)


def _squares_left_by_term(surface: Surface) -> Floats:
    """Return the deviance as each term is added in turn, starting with the mean alone."""
    runs = surface.runs
    ends = np.cumsum([columns.shape[1] for columns in surface.terms.values()])
    if runs.are_counts:
        return np.array([deviance(runs, [surface.x[:, :end]]).squares for end in ends])

    # The columns of Q are those of x, each made orthogonal to the ones before it.
    orthogonal = np.linalg.qr(surface.x).Q
    explained = np.cumsum(((runs.y - runs.y.mean()) @ orthogonal) ** 2)
    return np.asarray(len(runs.y) * np.var(runs.y) - explained[ends - 1])


def _term_rows(surface: Surface, sequential_squares: Floats) -> dict[str, _Row]:
    """Return the row of each term but the mean."""
    runs = surface.runs
    terms = surface.terms
    # Blocks are tested only where there is one error to test them against.
    untested = [name for name in terms if name == MEAN or (runs.has_strata and is_block(name))]
    tested = {name: columns for name, columns in terms.items() if name not in untested}

    tests = pd.DataFrame(columns=["squares", "F", "error_df", "pvalue"], dtype=float)
    with contextlib.suppress(ValueError):  # no error is left
        fixed = np.hstack([terms[name] for name in untested])
        tests = fit(runs, fixed, tested).table
    tests = tests.reindex(list(terms)[1:])

    rows = {}
    for test, squares in zip(tests.itertuples(), sequential_squares, strict=True):
        df = terms[test.Index].shape[1]
        rows[test.Index] = _Row(
            df=df,
            sequential_squares=squares,
            adjusted_squares=test.squares,
            mean_square=test.squares / df,
            f=test.F,
            error_df=test.error_df,
            pvalue=test.pvalue,
        )
    return rows


def _error_row(error: Deviance) -> _Row:
    """Return the row of an error, which has no test."""
    squares = error.squares if error.df else 0.0  # and not what rounding leaves
    return _Row(
        df=error.df,
        sequential_squares=squares,
        adjusted_squares=squares,
        mean_square=error.squares / error.df if error.df else np.nan,
    )


def _lack_of_fit_rows(surface: Surface) -> dict[str, _Row]:
    """Return the residual split into lack of fit and pure error, or no rows if it cannot be."""
    residual = surface.run_error
    pure = _pure_error(surface)
    if not 0 < pure.df < residual.df:
        return {}

    variance = pure.squares / pure.df
    if surface.runs.are_counts:
        variance = max(variance, 1.0)  # as in `dispersion`

    excess = Deviance(squares=max(residual.squares - pure.squares, 0), df=residual.df - pure.df)
    row = _error_row(excess)
    f = row.mean_square / variance if variance > 0 else np.nan
    row = row._replace(f=f, error_df=pure.df, pvalue=special.fdtrc(excess.df, pure.df, f))
    return {LACK_OF_FIT: row, "pure error": _error_row(pure)}


def _pure_error(surface: Surface) -> Deviance:
    """Return the error between runs with the same settings, allowing for blocks and whole plots."""
    cells = cell_codes(surface.runs.factors)
    if cells.max() + 1 == len(cells):  # no setting was repeated
        return Deviance(squares=0.0, df=0)

    blocks = [columns for name, columns in surface.model.nuisance.items() if name != CURVATURE]
    return deviance(surface.runs, [*blocks, *surface.unit_indicators], cells)
