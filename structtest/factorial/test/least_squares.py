"""Least-squares tests of effects, against one error.

Here and in the rest of this folder, `fixed` has the columns that are fitted and not tested,
`effects` has each effect's columns by its label, and `y` is the response.
"""

import contextlib
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import linalg, special

from structtest.factorial.design.spans import independent, residuals_from
from structtest.factorial.test.table import (
    COLUMNS,
    FEWEST_FOR_LENTH,
    Tests,
    lenth_error,
    no_error_left,
)
from structures.arrays import Floats

EXACT = 1e-12  # of the response's squares; a residual under this is only rounding


def fit_effects(fixed: Floats, effects: Mapping[str, Floats], y: Floats) -> Tests:
    """Return the F test of each effect, from one fit of them all."""
    # Taking the fixed terms out of both sides leaves the effects' coefficients as they were.
    fixed_basis = linalg.orth(fixed, 1e-10)
    both_sides = residuals_from(fixed_basis, np.column_stack([*effects.values(), y]))
    x = both_sides[:, :-1]
    y_left = both_sides[:, -1]

    covariance = np.linalg.inv(x.T @ x)  # of the coefficients, for an error variance of 1
    coefficients = covariance @ (y_left @ x)
    unit_errors = np.sqrt(np.diag(covariance))
    widths = np.array([columns.shape[1] for columns in effects.values()], int)
    effect_of_column = np.repeat(np.arange(len(widths)), widths)

    error_df = float(len(y) - fixed_basis.shape[1] - len(coefficients))
    if error_df:
        variance = float(np.sum((y_left - x @ coefficients) ** 2) / error_df)
        note = f"The error variance has {error_df:g} residual degrees of freedom."
    elif len(coefficients) >= FEWEST_FOR_LENTH and (widths == 1).all():
        variance, error_df = lenth_error(np.abs(coefficients / unit_errors))
        note = "No residual degrees of freedom are left, so Lenth's method gives the error."
    else:
        raise no_error_left(effects)
    variance = max(variance, EXACT * np.var(y) + 1e-300)  # an exact fit must not divide by 0

    rows = []
    for effect in range(len(widths)):
        places = np.flatnonzero(effect_of_column == effect)
        df = len(places)
        block = covariance[np.ix_(places, places)]
        squares = coefficients[places] @ np.linalg.solve(block, coefficients[places])
        f = squares / df / variance
        low_to_high = 2 if df == 1 else np.nan  # in coded units
        rows.append(
            {
                "estimate": low_to_high * coefficients[places[0]],
                "std_error": low_to_high * np.sqrt(variance) * unit_errors[places[0]],
                "df": df,
                "error_df": error_df,
                "pvalue": special.fdtrc(df, error_df, f),
                "squares": squares,
                "F": f,
            }
        )

    correlations = np.abs(covariance / np.outer(unit_errors, unit_errors))
    between_effects = correlations[effect_of_column[:, None] != effect_of_column]
    return Tests(
        table=pd.DataFrame(rows, index=list(effects), columns=COLUMNS),
        max_correlation=float(between_effects.max(initial=0)),
        error_note=note,
    )


def fit_beside_selected(
    fixed: Floats, effects: Mapping[str, Floats], selected: list[str], y: Floats
) -> pd.DataFrame:
    """Return a table of tests for more effects than runs: each is fitted with the selected alone.

    The row of an effect that cannot be fitted beside them is NaN.
    """
    base = independent(fixed, {label: effects[label] for label in selected})
    tables = [fit_effects(fixed, base, y).table]

    for label, columns in effects.items():
        if label in base:
            continue
        extended = independent(fixed, {**base, label: columns})
        if len(extended) > len(base):
            with contextlib.suppress(ValueError):  # it would leave no error
                tables.append(fit_effects(fixed, extended, y).table.loc[[label]])

    return pd.concat([table for table in tables if len(table)]).reindex(list(effects))
