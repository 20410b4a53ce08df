"""Ways into the masking engines for evidence that is not a set of independent, smooth p-values."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from structtest.core.hypotheses import Hypotheses, PValues, join, read_numbers
from structures.arrays import Floats, examples

Rng = int | np.random.Generator | None


def _labelled(p: Floats, labels: pd.Index | None) -> Floats | pd.Series:
    """Return the p-values as a Series if the input had labels, and otherwise as they are."""
    return p if labels is None else pd.Series(p, labels, name="pvalue")


def decorrelate(
    z: PValues, covariance: ArrayLike | pd.DataFrame, *, two_sided: bool = False, rng: Rng = None
) -> Floats | pd.Series:
    """Make independent p-values from jointly normal z-values with a known covariance.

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

    See Also
    --------
    randomize : Smooth p-values from discrete ones.
    compare : Allows for dependence by resampling, given the samples.

    Examples
    --------
    >>> st.decorrelate([0.0, 1.96], np.eye(2), rng=0).round(3).tolist()
    [0.5, 0.025]
    """
    labels, values = read_numbers(z, "z")
    if isinstance(covariance, pd.DataFrame) and labels is not None:
        covariance = covariance.reindex(index=labels, columns=labels)
    matrix = np.asarray(covariance, float)
    if matrix.shape != (len(values), len(values)):
        raise ValueError(f"covariance has shape {matrix.shape}, but z has {len(values)} values")
    if not (np.allclose(matrix, matrix.T) and (np.diag(matrix) > 0).all()):
        raise ValueError("covariance must be complete and symmetric, with a positive diagonal")

    deviations = np.sqrt(np.diag(matrix))
    correlation = matrix / np.outer(deviations, deviations)
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    if eigenvalues.min(initial=0) < -1e-8:
        raise ValueError(
            f"covariance is not positive semidefinite: eigenvalue {eigenvalues[0]:.3g}"
        )

    # The noise has covariance largest * I - correlation, so the sum has covariance largest * I.
    largest = eigenvalues.max(initial=1)
    draws = np.random.default_rng(rng).normal(size=len(values))
    noise = eigenvectors @ (np.sqrt(largest - eigenvalues) * draws)
    independent_z = (values / deviations + noise) / np.sqrt(largest)

    if two_sided:
        return _labelled(2 * special.ndtr(-np.abs(independent_z)), labels)
    return _labelled(special.ndtr(-independent_z), labels)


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

    See Also
    --------
    decorrelate : Independent p-values from correlated z-values.

    Examples
    --------
    >>> p = st.randomize([0.25, 1.0], support=[0.25, 0.75, 1.0], rng=0)
    >>> bool(p[0] <= 0.25 and p[1] >= 0.75)
    True
    """
    if (lower is None) == (support is None):
        raise ValueError("give either lower or support; the observed values alone do not tell them")
    data = join(pvalues, None)
    floor = _floor_in_support(data, support) if lower is None else _given_floor(data, lower)

    p = data.given
    uniform = np.random.default_rng(rng).random(len(p))
    return _labelled(p - uniform * (p - floor), data.labels if data.labelled else None)


def _given_floor(data: Hypotheses, lower: PValues) -> Floats:
    """Return the user's lower end for each p-value, once it is checked."""
    floor = np.asarray(data.align(lower, "lower").to_numpy(float)[:, 0])
    is_wrong = data.tested & ~((floor >= 0) & (floor <= data.given))
    if is_wrong.any():
        raise ValueError(f"lower must lie in [0, p], unlike at {examples(data.labels[is_wrong])}")
    return floor


def _floor_in_support(data: Hypotheses, support: ArrayLike | None) -> Floats:
    """Return the value of the support that lies next below each p-value, or 0."""
    p = data.given
    steps = np.unique(np.append(np.asarray(support, float), 0))

    # A p-value need match its step only to six digits, as it may have been printed.
    place = np.searchsorted(steps, p * (1 - 1e-6)).clip(max=len(steps) - 1)
    is_absent = data.tested & ~np.isclose(steps[place], p, rtol=1e-6, atol=0)
    if is_absent.any():
        raise ValueError(f"support lacks the p-values {examples(np.unique(p[is_absent]))}")
    return np.asarray(steps[np.maximum(place - 1, 0)])
