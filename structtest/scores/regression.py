"""Spline bases for covariates, and the Newton step that the models' M-steps share."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from structtest.masking.view import View
from structures import offer
from structures.arrays import Floats, Ints, is_ordered

_QUANTILES = 500  # a covariate is fitted on at most this many distinct values
_MOST_LEVELS = 30  # rarer levels of a categorical covariate share one coefficient
_RIDGE = 0.05


def side_information(view: View) -> pd.DataFrame:
    """Return the covariates, with what the signs add to them.

    A covariate with a sign of its own, such as another study's z, is also given as turned by each
    node's sign. It is then positive where the two agree.
    """
    frame = pd.DataFrame(index=range(len(view.values)))
    if view.covariates is not None:
        frame = view.covariates.reset_index(drop=True)
    if view.signs is None:
        return frame

    added = {"sign": view.signs}
    for name, column in frame.items():
        if column.dtype.kind in "iuf" and (column < 0).any() and (column > 0).any():
            added[f"{name} times sign"] = view.signs * column.to_numpy(float, na_value=np.nan)
    return pd.concat([pd.DataFrame(added), frame], axis=1)


def features(view: View) -> pd.DataFrame:
    """Return the side information, and whatever columns the structure itself supplies."""
    parts = [side_information(view)]
    if (columns := offer(view.structure).columns) is not None:
        parts.append(columns.reset_index(drop=True))
    return pd.concat(parts, axis=1)


@dataclass(frozen=True)
class Basis:
    """A design matrix with one line per distinct row, and each node's line."""

    matrix: Floats
    row: Ints


def additive_design(frame: pd.DataFrame, df: int) -> Basis:
    """An intercept, a natural spline in the rank of each number, and indicators for the rest."""
    row, blocks = np.zeros(len(frame), np.intp), []
    for _, column in frame.items() if df else ():
        codes, basis = _column_basis(column, df)
        row = pd.factorize(row * len(basis) + codes, sort=True)[0]
        blocks.append((codes, basis))
    example = np.zeros(row.max(initial=0) + 1, np.intp)
    example[row] = np.arange(len(row))
    columns = [basis[codes[example]] for codes, basis in blocks]
    return Basis(np.hstack([np.ones((len(example), 1)), *columns]), row)


def surface_design(frame: pd.DataFrame, df: int) -> Basis:
    """The tensor product of two columns' splines; additive for any other number of columns."""
    if frame.shape[1] != 2:
        return additive_design(frame, df)
    first, second = (additive_design(frame.iloc[:, [k]], df) for k in (0, 1))
    product = first.matrix[first.row][:, :, None] * second.matrix[second.row][:, None, :]
    return Basis(product.reshape(len(frame), -1), np.arange(len(frame)))


def _column_basis(column: pd.Series, df: int) -> tuple[Ints, Floats]:
    """Each node's code, and centred orthonormal basis functions by code."""
    column = column.infer_objects()
    codes, levels = pd.factorize(column, sort=True)
    known, missing = codes >= 0, len(levels)
    counts = np.bincount(codes[known], minlength=missing)
    ordered = is_ordered(column)
    if ordered and len(levels) > 2:
        rank = (np.cumsum(counts) - counts / 2) / counts.sum()
        # The arcsine keeps fine steps in the tails, where the signal tends to sit.
        step = np.rint(np.arccos(1 - 2 * rank) / np.pi * _QUANTILES)
        groups = pd.factorize(step)[0]
        middles = np.bincount(groups, rank * counts) / np.bincount(groups, counts)
        basis = _natural_spline(middles, df)
    else:
        groups = np.minimum(np.argsort(np.argsort(-counts, kind="stable")), _MOST_LEVELS)
        basis = np.eye(groups.max(initial=-1) + 1)
    codes = np.append(groups, len(basis))[codes]
    basis = np.pad(basis, (0, 1))
    basis[-1, -1] = 1  # missing values are a level of their own
    share = np.bincount(codes, minlength=len(basis)) / len(codes)
    basis -= share @ basis
    _, scale, axes = np.linalg.svd(np.sqrt(share)[:, None] * basis, full_matrices=False)
    useful = scale > 1e-8
    return codes, basis @ axes[useful].T / scale[useful]


def _natural_spline(x: Floats, df: int) -> Floats:
    """Elements of Statistical Learning (5.4) and (5.5), less the constant."""
    knots = (1 - np.cos(np.linspace(0, np.pi, df + 1))) / 2
    cubes = np.maximum(x[:, None] - knots[:-1], 0) ** 3 / (1 - knots[:-1])
    return np.column_stack([x, cubes[:, :-1] - cubes[:, -1:]])


class Regression:
    """Coefficients for a design, with a light ridge towards the constant `start`."""

    def __init__(self, design: Basis, start: float, ridge: float = _RIDGE) -> None:
        self.design, self._ridge = design, ridge
        self._centre = np.zeros(design.matrix.shape[1])
        self._centre[0] = start
        self._coefficients = self._centre.copy()
        self.linear: Floats = design.matrix @ self._coefficients  # by line of the design

    def step(self, gradient: Floats, information: Floats) -> None:
        """One damped Newton step, from per-node derivatives in the linear predictor."""
        matrix, row = self.design.matrix, self.design.row
        slope = matrix.T @ np.bincount(row, gradient, len(matrix))
        slope -= self._ridge * (self._coefficients - self._centre)
        curvature = matrix.T * np.bincount(row, information, len(matrix)) @ matrix
        change = np.linalg.solve(curvature + self._ridge * np.eye(len(slope)), slope)
        largest = np.abs(matrix @ change).max()
        self._coefficients += change * (2 / max(largest, 2))
        self.linear = np.clip(matrix @ self._coefficients, -12, 12)
