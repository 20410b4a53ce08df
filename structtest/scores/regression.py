"""Spline bases for covariates, and the Newton step that the models' M-steps share."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from structtest.masking.view import View
from structures import offer
from structures.arrays import Floats, Ints, is_ordered

_QUANTILES = 500  # a covariate is fitted on at most this many distinct values
_MOST_LEVELS = 30  # rarer levels of a categorical covariate share one coefficient
_RIDGE = 0.05

# Bounds on the linear predictor, which is a log or a logit: on its change in a step, and on itself.
_LONGEST_STEP = 2
_LARGEST_PREDICTOR = 12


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
    """A design matrix that holds each distinct row once, as a "line".

    The full design, with a row per node, is `matrix[row]`.
    """

    matrix: Floats  # of shape (lines, coefficients)
    row: Ints  # each node's line


def additive_design(frame: pd.DataFrame, df: int) -> Basis:
    """Return an intercept, a natural spline in the rank of each number, and indicators of the rest.

    Each spline has `df` degrees of freedom. With `df=0` there is only the intercept.
    """
    blocks = [_column_basis(column, df) for _, column in frame.items()] if df else []

    # Nodes share a line if they share one in every block.
    line = np.zeros(len(frame), np.intp)
    for block in blocks:
        line, _ = pd.factorize(line * len(block.matrix) + block.row, sort=True)
    node_of_line = np.zeros(line.max(initial=0) + 1, np.intp)
    node_of_line[line] = np.arange(len(line))

    intercept = np.ones((len(node_of_line), 1))
    columns = [block.matrix[block.row[node_of_line]] for block in blocks]
    return Basis(matrix=np.hstack([intercept, *columns]), row=line)


def surface_design(frame: pd.DataFrame, df: int) -> Basis:
    """Return the tensor product of two columns' splines, or else the additive design."""
    if frame.shape[1] != 2:
        return additive_design(frame, df)

    first = additive_design(frame.iloc[:, [0]], df)
    second = additive_design(frame.iloc[:, [1]], df)
    product = first.matrix[first.row][:, :, None] * second.matrix[second.row][:, None, :]
    return Basis(matrix=product.reshape(len(frame), -1), row=np.arange(len(frame)))


def _column_basis(column: pd.Series, df: int) -> Basis:
    """Return the basis functions of one covariate, centred and orthonormal over the nodes."""
    column = column.infer_objects()
    codes, levels = pd.factorize(column, sort=True)
    counts = np.bincount(codes[codes >= 0], minlength=len(levels))

    if is_ordered(column) and len(levels) > 2:
        by_level = _spline_in_rank(counts, df)
    else:
        by_level = _indicators(counts)

    # Missing values, whose code is -1, get a last line and an indicator of their own.
    line = np.append(by_level.row, len(by_level.matrix))[codes]
    matrix = np.pad(by_level.matrix, (0, 1))
    matrix[-1, -1] = 1

    # With orthonormal columns, the ridge holds every direction alike.
    share = np.bincount(line, minlength=len(matrix)) / len(line)
    matrix -= share @ matrix
    _, scale, axes = np.linalg.svd(np.sqrt(share)[:, None] * matrix, full_matrices=False)
    is_kept = scale > 1e-8
    return Basis(matrix=matrix @ axes[is_kept].T / scale[is_kept], row=line)


def _spline_in_rank(counts: Ints, df: int) -> Basis:
    """Return a spline basis for ordered levels with these counts. `row` goes by level."""
    rank = (np.cumsum(counts) - counts / 2) / counts.sum()

    # The arcsine keeps fine steps in the tails, where the signal tends to sit.
    step = np.rint(np.arccos(1 - 2 * rank) / np.pi * _QUANTILES)
    line, _ = pd.factorize(step)
    mean_rank = np.bincount(line, rank * counts) / np.bincount(line, counts)
    return Basis(matrix=_natural_spline(mean_rank, df), row=line)


def _indicators(counts: Ints) -> Basis:
    """Return indicators of unordered levels with these counts. `row` goes by level."""
    commonest_first = np.argsort(-counts, kind="stable")
    line = np.minimum(np.argsort(commonest_first), _MOST_LEVELS)
    return Basis(matrix=np.eye(line.max(initial=-1) + 1), row=line)


def _natural_spline(x: Floats, df: int) -> Floats:
    """Return a natural cubic spline basis at x in [0, 1], of shape (len(x), df).

    These are (5.4) and (5.5) of Hastie, Tibshirani and Friedman (2001), less the constant. The
    knots are closer together near the ends.
    """
    knots = (1 - np.cos(np.linspace(0, np.pi, df + 1))) / 2
    cubes = np.maximum(x[:, None] - knots[:-1], 0) ** 3 / (1 - knots[:-1])
    return np.column_stack([x, cubes[:, :-1] - cubes[:, -1:]])


class Derivatives(NamedTuple):
    """The derivatives of each node's log likelihood in its linear predictor."""

    gradient: Floats
    information: Floats  # minus the expected second derivative


class Regression:
    """Coefficients for a design, with a light ridge towards the constant `start`.

    The caller knows the likelihood, and gives its derivatives to `step`. `linear` is the linear
    predictor, for each line of the design.
    """

    def __init__(self, design: Basis, start: float, ridge: float = _RIDGE) -> None:
        self.design = design
        self._ridge = ridge
        self._centre = np.zeros(design.matrix.shape[1])
        self._centre[0] = start
        self._coefficients = self._centre.copy()
        self.linear: Floats = design.matrix @ self._coefficients

    def step(self, gradient: Floats, information: Floats) -> None:
        """Take one damped Newton step, from each node's derivatives in the linear predictor."""
        matrix = self.design.matrix
        gradient_by_line = np.bincount(self.design.row, gradient, len(matrix))
        information_by_line = np.bincount(self.design.row, information, len(matrix))

        # Solve (X' W X + ridge I) change = X' gradient - ridge (coefficients - centre).
        slope = matrix.T @ gradient_by_line
        slope -= self._ridge * (self._coefficients - self._centre)
        curvature = matrix.T * information_by_line @ matrix
        change = np.linalg.solve(curvature + self._ridge * np.eye(len(slope)), slope)

        longest = np.abs(matrix @ change).max()
        self._coefficients += change * (_LONGEST_STEP / max(longest, _LONGEST_STEP))
        self.linear = np.clip(matrix @ self._coefficients, -_LARGEST_PREDICTOR, _LARGEST_PREDICTOR)
