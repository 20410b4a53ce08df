"""The table of tests that every family gives, and the error of a design with no residuals."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from structtest.core.wording import option
from structures.arrays import Floats, examples

COLUMNS = ["estimate", "std_error", "df", "error_df", "pvalue", "squares", "F"]
FEWEST_FOR_LENTH = 3  # effects


class Tests(NamedTuple):
    """The F test of each effect, adjusted for all the others.

    Attributes
    ----------
    table : DataFrame
        A row per effect, with `COLUMNS`. `estimate` is high less low, which is twice the
        coefficient; it and `std_error` are NaN for an effect with several columns. `squares` is
        the effect's sum of squares, or its deviance.
    max_correlation : float
        The largest absolute correlation between the estimates of two effects.
    error_note : str
        Sentences that say where the error variance came from.
    """

    table: pd.DataFrame
    max_correlation: float
    error_note: str


class Error(NamedTuple):
    """An estimate of the error variance, and its degrees of freedom."""

    variance: float
    df: float


def lenth_error(sizes: Floats) -> Error:
    """Return the square of the pseudo standard error of Lenth (1989), from absolute effects.

    Most effects are taken to be noise. A first median sets aside the large ones, and a second
    measures the rest. Lenth gives it a third as many degrees of freedom as there are effects.
    """
    small = sizes[sizes <= 2.5 * 1.5 * np.median(sizes)]
    pseudo_standard_error = float(1.5 * np.median(small))
    return Error(variance=pseudo_standard_error**2, df=len(sizes) / 3)


def no_error_left(effects: Iterable[str]) -> ValueError:
    """Return the exception for effects that leave nothing to be tested against."""
    return ValueError(
        f"{examples(effects)} leave no degrees of freedom for the error. If a column names "
        f"replicates, give it in {option('blocks')}; or else lower {option('order')}, leave a "
        f"factor out of {option('factors')}, or add runs"
    )
