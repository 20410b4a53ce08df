"""P-values along a regression path, for `forward_stop`, `strong_stop` and `tail_stop`.

Both tests centre the columns and scale them to unit length, and assume Gaussian errors. `sigma`
defaults to the residual standard deviation of the full model. Each returns a frame indexed by
variable in order of entry, with its `knot` and `pvalue`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from structtest.core.doubts import warn
from structures.arrays import Floats, check_count, examples

_SAME_KNOT = 1e-9  # the relative distance below which two knots are one
_COLLINEAR = 1e-8  # a column with less than this outside the active span never enters
_KNOTS_PER_VARIABLE = 8  # a lasso path is rarely longer; this only guards against cycling


def spacing_test(
    X: ArrayLike | pd.DataFrame,
    y: ArrayLike,
    *,
    sigma: float | None = None,
    steps: int | None = None,
) -> pd.DataFrame:
    """The spacing test at each step of least-angle regression (Tibshirani and others 2016).

    Parameters
    ----------
    X : array or DataFrame
        A column per variable.
    y : array
        The response.
    sigma : float, optional
        The noise's standard deviation; by default from the full model's residuals.
    steps : int, optional
        How far to follow the path.

    Returns
    -------
    DataFrame
        A row per variable, in order of entry, with a `pvalue`.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X = pd.DataFrame(rng.normal(size=(100, 5)), columns=list("abcde"))
    >>> y = 3 * X["c"] + rng.normal(size=100)
    >>> st.forward_stop(st.spacing_test(X, y)["pvalue"]).discoveries[0]
    'c'
    """
    path = _path(X, y, sigma, steps, lasso=False)
    after, at, before = (
        special.log_ndtr(-path[name] * path["omega"]) for name in ("after", "knot", "before")
    )
    with np.errstate(invalid="ignore"):
        p = np.exp(at - after) * np.expm1(before - at) / np.expm1(before - after)
    return path[["knot"]].assign(pvalue=p.fillna(1).clip(0, 1))


def covariance_test(
    X: ArrayLike | pd.DataFrame,
    y: ArrayLike,
    *,
    sigma: float | None = None,
    steps: int | None = None,
) -> pd.DataFrame:
    """The covariance test at each variable's first entry to the lasso (Lockhart and others 2014).

    The `statistic` column is for `tail_stop`. Its null distribution is asymptotic.

    Parameters
    ----------
    X : array or DataFrame
        A column per variable.
    y : array
        The response.
    sigma : float, optional
        The noise's standard deviation; by default from the full model's residuals.
    steps : int, optional
        How far to follow the path.

    Returns
    -------
    DataFrame
        A row per variable, in order of entry, with a `pvalue`.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X = pd.DataFrame(rng.normal(size=(100, 5)), columns=list("abcde"))
    >>> y = 3 * X["c"] + rng.normal(size=100)
    >>> st.covariance_test(X, y).index[0]
    'c'
    """
    path = _path(X, y, sigma, steps, lasso=True)
    statistic = path["omega"] ** 2 * path["knot"] * (path["knot"] - path["after"])
    return path[["knot"]].assign(statistic=statistic, pvalue=np.exp(-statistic))


def _path(
    X: ArrayLike | pd.DataFrame, y: ArrayLike, sigma: float | None, steps: int | None, lasso: bool
) -> pd.DataFrame:
    frame, response = pd.DataFrame(X), np.asarray(y, float)
    x = frame.to_numpy(float)
    if response.shape != (len(x),) or not x.size:
        raise ValueError(f"y must have one value per row of X; got {response.shape} and {x.shape}")
    if (gaps := ~np.isfinite(x).all(axis=1) | ~np.isfinite(response)).any():
        raise ValueError(f"X or y is missing or infinite in the rows {examples(frame.index[gaps])}")
    if (constant := np.ptp(x, axis=0) == 0).any():
        raise ValueError(f"the columns {examples(frame.columns[constant])} of X are constant")
    x, response = x - x.mean(axis=0), response - response.mean()
    x /= np.linalg.norm(x, axis=0)
    solution, _, rank, _ = np.linalg.lstsq(x, response)
    if sigma is None:
        if len(x) <= rank + 1:
            raise ValueError("give sigma: the full model leaves no residual degrees of freedom")
        sigma = float(np.linalg.norm(response - x @ solution) / np.sqrt(len(x) - rank - 1))
    if not 0 < sigma < np.inf:
        raise ValueError(f"sigma must be positive; got {sigma}")
    wanted = x.shape[1] if steps is None else check_count("steps", steps)
    rows, before = dict[int, list[float]](), np.inf
    for variable, knot, after, omega in _entries(x, response, lasso):
        rows.setdefault(variable, [before, knot, after, omega / sigma])
        before = knot
        if len(rows) == wanted:
            break
    else:
        if rank < min(x.shape[1], len(x) - 1):
            absent = examples(frame.columns.delete(list(rows)))
            warn(f"{absent} are combinations of other columns of X, and never enter the path.")
    names = ["before", "knot", "after", "omega"]
    return pd.DataFrame(list(rows.values()), frame.columns[list(rows)], names, float)


class _Segment(NamedTuple):
    """The path between two knots, for one active set (Efron and others 2004)."""

    joins: Floats  # by variable, the penalty at which it would enter; 0 for never
    entry_signs: Floats
    leaves: Floats  # by active variable, the penalty at which its coefficient reaches 0
    squared_length: float  # of the equiangular direction; omega squared is its growth


def _segment(scores: Floats, overlaps: Floats, signs: dict[int, float], knot: float) -> _Segment:
    """`overlaps` has the inner products of all variables with the active ones, keys of `signs`."""
    active, sign = list(signs), np.array(list(signs.values()))
    inverse = np.linalg.inv(overlaps[active])
    fit, direction = inverse @ scores[active], inverse @ sign
    # At penalty t the coefficients are fit - t direction, and the correlations rest + t drift.
    rest, drift = scores - overlaps @ fit, overlaps @ direction
    independent = np.einsum("ij,ij->i", overlaps @ inverse, overlaps) < 1 - _COLLINEAR
    with np.errstate(divide="ignore", invalid="ignore"):
        joins = np.where(independent, np.abs(rest) / (1 - np.sign(rest) * drift), 0)
        leaves = fit / direction
    joins[~(joins <= knot * (1 + _SAME_KNOT))] = 0
    leaves[~(leaves < knot * (1 - _SAME_KNOT))] = 0
    return _Segment(joins, np.sign(rest), leaves, float(sign @ direction))


def _entries(x: Floats, y: Floats, lasso: bool) -> Iterator[tuple[int, float, float, float]]:
    """For each entry: the variable, its knot, the next knot, and omega."""
    scores, overlaps = x.T @ y, np.empty((x.shape[1], 0))
    signs: dict[int, float] = {}  # of the active variables, in order of entry
    knot, squared_length = np.inf, 0.0
    entered = left = None  # what happened at the last knot
    for _ in range(_KNOTS_PER_VARIABLE * min(x.shape) + 1):
        segment = _segment(scores, overlaps, signs, knot)
        if left is not None and segment.joins[left] > knot * (1 - _SAME_KNOT):
            segment.joins[left] = 0  # it cannot return at the knot where it left
        next_join, next_leave = segment.joins.max(), lasso * segment.leaves.max(initial=0)
        following = min(max(next_join, next_leave, 0), knot)
        if entered is not None:
            yield entered, knot, following, np.sqrt(max(segment.squared_length - squared_length, 0))
        if following <= 1e-12 * np.abs(scores).max():
            return
        knot, squared_length = following, segment.squared_length
        if next_join >= next_leave:
            entered, left = int(segment.joins.argmax()), None
            signs[entered] = segment.entry_signs[entered]
            overlaps = np.column_stack([overlaps, x.T @ x[:, entered]])
        else:
            place = int(segment.leaves.argmax())
            entered, left = None, list(signs)[place]
            del signs[left]
            overlaps = np.delete(overlaps, place, axis=1)
