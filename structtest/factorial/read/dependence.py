"""Columns that are given as separate factors, and cannot be set separately."""

import itertools
from collections.abc import Hashable

import numpy as np
import pandas as pd

from structtest.core.doubts import warn
from structtest.core.wording import option
from structures.arrays import examples

_ROUNDING = 1e-8  # of a standardised column
_AS_ONE_COLUMN = "If they code one factor, give it as one column with a word for each level"


def refuse_dependent(factors: pd.DataFrame) -> None:
    """Raise if a factor follows exactly from two or more others, as a level's 0/1 column does.

    A copy of one other factor is an alias, and the factors of a screen with fewer settings than
    factors are dependent by design. Later stages deal with both.
    """
    numbers = _one_column_factors(factors)
    is_supersaturated = numbers.shape[1] >= len(factors.drop_duplicates())

    for names in _dependent_sets(numbers):
        columns = numbers[names]
        one_is_high = ((columns == columns.max()).sum(axis=1) == 1).all()
        if len(names) > 2 and (one_is_high or not is_supersaturated):
            raise ValueError(
                f"{examples(names, 12)} cannot be set separately: in every run, each follows from "
                f"the others. {_AS_ONE_COLUMN}; or else leave one out of {option('factors')}"
            )


def warn_of_dummies(factors: pd.DataFrame) -> list[str]:
    """Return a warning about columns that are never high together, as a factor's levels are not.

    Such columns may hold 0 and 1, two other values, or the -1, 0 and 1 of effect coding.
    """
    numbers = _one_column_factors(factors)
    is_high = numbers == numbers.max()
    # A design that moves one factor at a time has each of them high in a single run.
    dummies = [name for name in numbers if numbers[name].nunique() <= 3 and is_high[name].sum() > 1]

    exclusive: list[Hashable] = []
    for first, second in itertools.combinations(dummies, 2):
        # If one or the other is high in every run, they are aliases, which later stages name.
        n_high = is_high[first].astype(int) + is_high[second]
        if set(n_high) == {0, 1}:
            exclusive += [first, second]

    if not exclusive:
        return []
    return warn(
        f"Some of {examples(dict.fromkeys(exclusive), 12)} are never high together, but they are "
        f"fitted as separate factors, so the best setting may be impossible. {_AS_ONE_COLUMN}."
    )


def _one_column_factors(factors: pd.DataFrame) -> pd.DataFrame:
    """Return the factors that vary and are numbers, or have two categories, as floats."""
    columns = {}
    for name, column in factors.items():
        if column.dtype.kind == "f" and column.nunique() > 1:
            columns[name] = column.to_numpy()
        elif column.nunique() == 2:
            columns[name] = column.cat.codes.to_numpy(float)
    return pd.DataFrame(columns)


def _dependent_sets(numbers: pd.DataFrame) -> list[list[Hashable]]:
    """Return each column that the earlier ones determine, after those that it needs."""
    standardised = ((numbers - numbers.mean()) / numbers.std()).to_numpy()

    free: list[int] = []
    sets = []
    for place, column in enumerate(standardised.T):
        earlier = standardised[:, free]
        weights, *_ = np.linalg.lstsq(earlier, column)
        if np.abs(column - earlier @ weights).max() > _ROUNDING:
            free.append(place)
        else:
            needed = np.array(free)[np.abs(weights) > _ROUNDING]
            sets.append(list(numbers.columns[[*needed, place]]))
    return sets
