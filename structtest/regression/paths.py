"""P-values along a regression path, for `forward_stop`, `strong_stop` and `tail_stop`."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from structtest.core.doubts import warn
from structtest.regression.lars import entries
from structures.arrays import Floats, check_count, examples


def spacing_test(
    X: ArrayLike | pd.DataFrame,
    y: ArrayLike,
    *,
    sigma: float | None = None,
    steps: int | None = None,
) -> pd.DataFrame:
    """Test each variable as it enters least-angle regression, by the spacing of the knots.

    Parameters
    ----------
    X : array or DataFrame
        A column per variable. The columns are centred and scaled to unit length.
    y : array
        The response.
    sigma : float, optional
        The noise's standard deviation; by default that of the full model's residuals.
    steps : int, optional
        How many variables to follow into the path; by default all.

    Returns
    -------
    DataFrame
        A row per variable, in order of entry, with the penalty at which it enters (`knot`) and
        its `pvalue`.

    See Also
    --------
    forward_stop, strong_stop : Decide where along the path to stop.
    covariance_test : An asymptotic test along the lasso path.

    Notes
    -----
    The errors must be independent and Gaussian, with one variance. The test allows for the
    variables having been chosen from the same data. It treats `sigma` as known, even when that is
    estimated.

    References
    ----------
    Tibshirani, Taylor, Lockhart and Tibshirani (2016). Exact post-selection inference for
    sequential regression procedures. JASA.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X = pd.DataFrame(rng.normal(size=(100, 5)), columns=list("abcde"))
    >>> y = 3 * X["c"] + rng.normal(size=100)
    >>> st.forward_stop(st.spacing_test(X, y)["pvalue"]).discoveries[0]
    'c'
    """
    path = _first_entries(X, y, sigma=sigma, steps=steps, lasso=False)

    # Under the null a scaled knot is normal, truncated to lie between its neighbours. With Q the
    # normal tail, p = (Q(knot) - Q(previous)) / (Q(next) - Q(previous)). Logarithms keep that
    # accurate when all three tails are tiny.
    log_previous = special.log_ndtr(-path["previous_knot"] * path["scale"])
    log_tail = special.log_ndtr(-path["knot"] * path["scale"])
    log_next = special.log_ndtr(-path["next_knot"] * path["scale"])
    with np.errstate(invalid="ignore"):
        numerator = np.exp(log_tail - log_next) * np.expm1(log_previous - log_tail)
        pvalues = numerator / np.expm1(log_previous - log_next)

    # Tied knots give 0 / 0, and no evidence.
    return path[["knot"]].assign(pvalue=pvalues.fillna(1).clip(0, 1))


def covariance_test(
    X: ArrayLike | pd.DataFrame,
    y: ArrayLike,
    *,
    sigma: float | None = None,
    steps: int | None = None,
) -> pd.DataFrame:
    """Test each variable as it first enters the lasso, by the covariance test.

    Parameters
    ----------
    X : array or DataFrame
        A column per variable. The columns are centred and scaled to unit length.
    y : array
        The response.
    sigma : float, optional
        The noise's standard deviation; by default that of the full model's residuals.
    steps : int, optional
        How many variables to follow into the path; by default all.

    Returns
    -------
    DataFrame
        A row per variable, in order of entry, with the penalty at which it enters (`knot`), its
        `statistic` and its `pvalue`, which is exp(-statistic).

    See Also
    --------
    tail_stop : Decides from the statistics where along the path to stop.
    spacing_test : A test along least-angle regression.

    Notes
    -----
    The errors must be independent and Gaussian, with one variance. The null distribution is
    asymptotic. Once all the true variables have entered, the next statistic is a standard
    exponential and later ones are smaller, so their p-values are conservative.

    References
    ----------
    Lockhart, Taylor, Tibshirani and Tibshirani (2014). A significance test for the lasso. Annals of
    Statistics 42.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X = pd.DataFrame(rng.normal(size=(100, 5)), columns=list("abcde"))
    >>> y = 3 * X["c"] + rng.normal(size=100)
    >>> st.covariance_test(X, y).index[0]
    'c'
    """
    path = _first_entries(X, y, sigma=sigma, steps=steps, lasso=True)

    # The statistic in its knot form (Lockhart and others 2014).
    statistic = path["scale"] ** 2 * path["knot"] * (path["knot"] - path["next_knot"])
    return path[["knot"]].assign(statistic=statistic, pvalue=np.exp(-statistic))


def _first_entries(
    X: ArrayLike | pd.DataFrame,
    y: ArrayLike,
    *,
    sigma: float | None,
    steps: int | None,
    lasso: bool,
) -> pd.DataFrame:
    """Return a row for each variable's first entry to the path, in order.

    The columns are its `knot`, the `previous_knot` at which a variable entered, the `next_knot`,
    and the `scale` omega / sigma, which turns a knot into standard deviations.
    """
    frame = pd.DataFrame(X)
    design, response = _standardised(frame, np.asarray(y, float))
    n_rows, n_variables = design.shape

    coefficients, _, rank, _ = np.linalg.lstsq(design, response)
    if sigma is None:
        sigma = _residual_deviation(response - design @ coefficients, int(rank))
    if not 0 < sigma < np.inf:
        raise ValueError(f"sigma must be positive; got {sigma}")
    n_wanted = n_variables if steps is None else check_count("steps", steps)

    rows: dict[int, dict[str, float]] = {}
    previous_knot = np.inf
    for entry in entries(design, response, lasso=lasso):
        if entry.variable not in rows:
            rows[entry.variable] = {
                "previous_knot": previous_knot,
                "knot": entry.knot,
                "next_knot": entry.next_knot,
                "scale": entry.omega / sigma,
            }
        previous_knot = entry.knot
        if len(rows) == n_wanted:
            break

    is_collinear = rank < min(n_variables, n_rows - 1)
    if len(rows) < n_wanted and is_collinear:
        absent = examples(frame.columns.delete(list(rows)))
        warn(f"{absent} are combinations of other columns of X, and never enter the path.")

    return pd.DataFrame(
        list(rows.values()),
        index=frame.columns[list(rows)],
        columns=["previous_knot", "knot", "next_knot", "scale"],
        dtype=float,
    )


def _standardised(frame: pd.DataFrame, response: Floats) -> tuple[Floats, Floats]:
    """Check the data. Return the columns centred and of unit length, and the response centred."""
    design = frame.to_numpy(float)
    if response.shape != (len(design),) or not design.size:
        raise ValueError(
            f"y must have one value per row of X; got {response.shape} and {design.shape}"
        )

    is_incomplete = ~np.isfinite(design).all(axis=1) | ~np.isfinite(response)
    if is_incomplete.any():
        rows = examples(frame.index[is_incomplete])
        raise ValueError(f"X or y is missing or infinite in the rows {rows}")

    is_constant = np.ptp(design, axis=0) == 0
    if is_constant.any():
        raise ValueError(f"the columns {examples(frame.columns[is_constant])} of X are constant")

    design = design - design.mean(axis=0)
    design /= np.linalg.norm(design, axis=0)
    return design, response - response.mean()


def _residual_deviation(residuals: Floats, rank: int) -> float:
    """Estimate sigma from the residuals of a model with this rank and an intercept."""
    degrees_of_freedom = len(residuals) - rank - 1
    if degrees_of_freedom <= 0:
        raise ValueError("give sigma: the full model leaves no residual degrees of freedom")
    return float(np.linalg.norm(residuals) / np.sqrt(degrees_of_freedom))
