"""Linear algebra on the columns of a model. Every matrix has a row per run."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from structures.arrays import Floats, Ints

_ROUNDING = 1e-8  # a length or a difference under this is taken for 0


def residuals_from(basis: Floats, values: Floats) -> Floats:
    """Return what is left of a vector, or of each column, beyond an orthonormal `basis`."""
    return np.asarray(values - basis @ (basis.T @ values))


def leverages(basis: Floats) -> Floats:
    """Return the diagonal of the hat matrix of a model, from an orthonormal `basis` for it."""
    return np.asarray(np.sum(basis**2, axis=1))


def basis_beyond(basis: Floats, columns: Floats) -> Floats:
    """Return an orthonormal basis for what the columns add to an orthonormal `basis`."""
    vectors, singular_values, _ = np.linalg.svd(residuals_from(basis, columns), full_matrices=False)
    magnitude = max(np.abs(columns).max(initial=0), 1)
    return np.asarray(vectors[:, singular_values > _ROUNDING * magnitude])


def basis_of(columns: Floats) -> Floats:
    """Return an orthonormal basis for the columns."""
    return basis_beyond(columns[:, :0], columns)


def independent(fixed: Floats, effects: Mapping[str, Floats]) -> dict[str, Floats]:
    """Return the effects, less any that `fixed` and the earlier ones span, even in part."""
    basis = basis_of(fixed)

    # Usually all are independent, which one decomposition shows far more quickly than the loop.
    whole = np.hstack([basis, *effects.values()])
    n_runs, n_columns = whole.shape
    if n_columns <= n_runs:
        eigenvalues = np.linalg.eigvalsh(whole.T @ whole)
        if eigenvalues[0] > 1e-9 * eigenvalues[-1]:
            return dict(effects)

    kept = {}
    for label, columns in effects.items():
        added = basis_beyond(basis, columns)
        if added.shape == columns.shape:
            basis = np.hstack([basis, added])
            kept[label] = columns
    return kept


def cell_codes(frame: pd.DataFrame | pd.Series) -> Ints:
    """Return a code from 0 upwards for each row, which equal rows share."""
    rows = pd.MultiIndex.from_frame(pd.DataFrame(frame).astype(object))
    codes, _ = pd.factorize(rows)
    return np.asarray(codes)


def indicators(frame: pd.DataFrame | pd.Series) -> Floats:
    """Return a column of zeros and ones for each distinct row."""
    codes = cell_codes(frame)
    return np.asarray(codes[:, None] == np.arange(codes.max() + 1), float)


def centred_within(columns: Floats, groups: pd.Series | Ints) -> Floats:
    """Return a vector, or each column, less its mean in each group of runs."""
    means = pd.DataFrame(columns).groupby(np.asarray(groups)).transform("mean")
    return np.asarray(columns - means.to_numpy().reshape(columns.shape))


def is_constant_within(columns: Floats, groups: pd.Series) -> bool:
    """Return whether every column has one value in each group of runs."""
    return bool(np.abs(centred_within(columns, groups)).max() < _ROUNDING)


def products(left: Floats, right: Floats) -> Floats:
    """Return the columns of an interaction: each column of `left` times each of `right`."""
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
