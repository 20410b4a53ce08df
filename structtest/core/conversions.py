"""Ways into the masking engines for evidence that is not a set of independent, smooth p-values."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from structtest.core.hypotheses import PValues, join, read_numbers
from structures.arrays import Floats, examples

Rng = int | np.random.Generator | None


def _like(values: Floats, labels: pd.Index | None) -> Floats | pd.Series:
    return values if labels is None else pd.Series(values, labels, name="pvalue")


def decorrelate(
    z: PValues, covariance: ArrayLike | pd.DataFrame, *, two_sided: bool = False, rng: Rng = None
) -> Floats | pd.Series:
    """Independent p-values from jointly normal z-values with a known covariance.

    Noise is added that tops the covariance up to a diagonal matrix. Every signal shrinks by the
    square root of the correlation matrix's largest eigenvalue. Draw it once.

    Parameters
    ----------
    z : Series or array
        The z-values.
    covariance : array
        Their covariance matrix.
    two_sided : bool
        Whether negative z are evidence too.
    rng : int or Generator, optional
        The source of all randomness.

    Returns
    -------
    Series or array
        The p-values.

    Examples
    --------
    >>> st.decorrelate([0.0, 1.96], np.eye(2), rng=0).round(3).tolist()
    [0.5, 0.025]
    """
    labels, values = read_numbers(z, "z")
    if isinstance(covariance, pd.DataFrame) and labels is not None:
        covariance = covariance.reindex(index=labels, columns=labels)
    matrix = np.asarray(covariance, float)
    if matrix.shape != (len(values),) * 2:
        raise ValueError(f"covariance has shape {matrix.shape}, but z has {len(values)} values")
    if not (np.allclose(matrix, matrix.T) and (np.diag(matrix) > 0).all()):
        raise ValueError("covariance must be complete and symmetric, with a positive diagonal")
    spread = np.sqrt(np.diag(matrix))
    sizes, axes = np.linalg.eigh(matrix / np.outer(spread, spread))
    if sizes.min(initial=0) < -1e-8:
        raise ValueError(f"covariance is not positive semidefinite: eigenvalue {sizes[0]:.3g}")
    largest = sizes.max(initial=1)
    noise = axes @ (np.sqrt(largest - sizes) * np.random.default_rng(rng).normal(size=len(values)))
    standard = (values / spread + noise) / np.sqrt(largest)
    p = 2 * special.ndtr(-np.abs(standard)) if two_sided else special.ndtr(-standard)
    return _like(p, labels)


def randomize(
    pvalues: PValues,
    *,
    lower: PValues | None = None,
    support: ArrayLike | None = None,
    rng: Rng = None,
) -> Floats | pd.Series:
    """Spread each discrete p-value evenly down to the next smaller value that its test can give.

    That makes exact null p-values uniform. Draw it once.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    lower : array, optional
        That next value, for each test.
    support : array, optional
        Instead, all the values that every test can give.
    rng : int or Generator, optional
        The source of all randomness.

    Returns
    -------
    Series or array
        Smooth p-values.

    Examples
    --------
    >>> p = st.randomize([0.25, 1.0], support=[0.25, 0.75, 1.0], rng=0)
    >>> bool(p[0] <= 0.25 and p[1] >= 0.75)
    True
    """
    if (lower is None) == (support is None):
        raise ValueError("give either lower or support; the observed values alone do not tell them")
    data = join(pvalues, None)
    p = data.given
    if lower is not None:
        floor = data.align(lower, "lower").to_numpy(float)[:, 0]
        if (wrong := data.tested & ~((floor >= 0) & (floor <= p))).any():
            raise ValueError(f"lower must lie in [0, p], unlike at {examples(data.labels[wrong])}")
    else:
        steps = np.unique(np.append(np.asarray(support, float), 0))
        place = np.searchsorted(steps, p * (1 - 1e-6)).clip(max=len(steps) - 1)
        if (wrong := data.tested & ~np.isclose(steps[place], p, rtol=1e-6, atol=0)).any():
            raise ValueError(f"support lacks the p-values {examples(np.unique(p[wrong]))}")
        floor = steps[np.maximum(place - 1, 0)]
    drawn = p - np.random.default_rng(rng).random(len(p)) * (p - floor)
    return _like(drawn, data.labels if data.labelled else None)
