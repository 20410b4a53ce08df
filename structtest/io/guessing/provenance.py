"""What a table's other columns tell about how its rows came to be there."""

import numpy as np
import pandas as pd

from structtest.core.guards import is_abundance
from structtest.io.guessing import programs
from structtest.io.parsing.tables import Table, key

_FEWEST_ROWS = 30
_N_SMALLEST = 20  # effects, whose spacing shows how near to 0 the first should lie
_HOLE = 15  # times the usual gap between the smallest effects; by chance, once in 100,000


def from_same_samples(table: Table) -> bool:
    """Return whether the rows look like features that were measured on the same samples.

    A column of abundances or fold changes shows it. Such p-values are seldom independent.
    """
    return any(
        is_abundance(name_key) or programs.FOLD_CHANGE.search(name_key)
        for name_key in table.keys.values()
    )


def filtered_by_effect(table: Table) -> str | None:
    """Return a doubt if the rows look chosen for their fold changes, and otherwise None.

    Null effects crowd around 0, so a hole there shows that rows were removed.
    """
    name = next((name for name in table.text if programs.FOLD_CHANGE.search(key(name))), None)
    if name is None:
        return None
    effects = table.lenient_numbers(name)
    if effects.count() < _FEWEST_ROWS:
        return None

    sizes = effects.dropna().abs()
    if hole := _hole(sizes):
        exception = ""
    elif hole := _hole(sizes.drop(sizes.idxmin()), start=sizes.min()):
        exception = f", but for row {sizes.idxmin()}"
    else:
        return None
    return (
        f"The table looks filtered: no {name!r} lies within {hole:.2g} of 0{exception}. No error "
        "rate holds for rows that were kept for their effect. Export every test made."
    )


def _hole(sizes: pd.Series, start: float = 0) -> float | None:
    """Return the least of the effects' sizes, if it is too far above `start` to be so by chance."""
    smallest = np.unique(sizes)[:_N_SMALLEST]
    if len(smallest) < _N_SMALLEST:
        return None
    widest_by_chance = _HOLE * (smallest[-1] - smallest[0]) / (_N_SMALLEST - 1)
    return float(smallest[0]) if smallest[0] - start > widest_by_chance else None
