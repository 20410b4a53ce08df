"""A square matrix of p-values that was made long, in which not every row is a test."""

import itertools

import numpy as np
import pandas as pd

from structtest.core.doubts import guess
from structtest.core.wording import counted
from structtest.io.parsing.tables import Table

_MOST_COLUMNS = 8  # at the left of the table, among which the two ends of a pair are sought
_SAMPLED_ROWS = 20_000  # in which each end's names must recur
_FEWEST_PAIRS = 3
_NEARLY_ALL = 0.9


def without_fillers(table: Table, pvalues: pd.Series, p_column: str) -> pd.Series:
    """Return the p-values with NaN in the rows that only fill a matrix of pairs.

    These are its diagonal, and a triangle that mirrors the other or holds zeros. If the two orders
    of a pair have p-values of their own, both are tests.
    """
    ends = _find_ends(table, p_column)
    if ends is None:
        return pvalues
    first = table.text[ends[0]].to_numpy()
    second = table.text[ends[1]].to_numpy()

    own = pvalues.to_numpy()
    by_pair = pd.Series(own, index=pd.MultiIndex.from_arrays([first, second]))
    opposite = by_pair.reindex(pd.MultiIndex.from_arrays([second, first])).to_numpy()
    is_diagonal = (first == second) & ~np.isnan(own)
    has_opposite = (first != second) & ~np.isnan(own) & ~np.isnan(opposite)

    # The names settle which of two equal rows stays, since the rows' order may follow the p-values.
    is_equal = np.isclose(own, opposite, rtol=1e-6, atol=0)
    is_copy = has_opposite & is_equal & (first > second)

    # Tests of few counts often give 1 in both orders, so that shows no symmetry.
    is_telling = has_opposite & ((own < 1) | (opposite < 1))
    fillers = {}
    if _nearly_all(is_equal[is_telling]):
        fillers["that mirror another"] = is_copy
    elif _nearly_all(((own == 0) | (opposite == 0))[has_opposite]):
        fillers["of a triangle of zeros"] = is_copy | (has_opposite & (own == 0) & ~is_equal)
    if fillers or _nearly_all(own[is_diagonal] == 0):
        fillers["on the diagonal"] = is_diagonal
    if not fillers:
        return pvalues

    tally = " and ".join(
        f"{counted(rows.sum(), 'row')} {kind}" for kind, rows in fillers.items() if rows.any()
    )
    why = f"{ends[0]!r} and {ends[1]!r} make a matrix of pairs, each of which is one test"
    table.notes += guess(f"Untested: {tally}", why=why, doubt=True)
    return pvalues.mask(np.any(list(fillers.values()), axis=0))


def _nearly_all(holds: np.ndarray) -> bool:
    """Return whether something holds of enough pairs, and of nearly all."""
    return len(holds) >= _FEWEST_PAIRS and bool(holds.mean() >= _NEARLY_ALL)


def _find_ends(table: Table, p_column: str) -> tuple[str, str] | None:
    """Return two columns that draw on the same names and together identify a row, if any do."""
    names = {
        column: set(cells.unique())
        for column, cells in table.text.iloc[:, :_MOST_COLUMNS].items()
        if column != p_column and not cells.head(_SAMPLED_ROWS).is_unique
    }
    for first, second in itertools.combinations(names, 2):
        n_shared = len(names[first] & names[second])
        are_alike = n_shared >= _NEARLY_ALL * len(names[first] | names[second])
        if are_alike and not table.text.duplicated([first, second]).any():
            return first, second
    return None
