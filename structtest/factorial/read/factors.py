"""Which columns are factors, when the user has not said."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from structtest.core.doubts import guess
from structtest.core.wording import option
from structtest.factorial.read.levels import MOST_LEVELS, as_numbers, planned_levels
from structtest.io.guessing import programs
from structtest.io.parsing.tables import key
from structures.arrays import examples, these_are

_UNPLANNED = 0.1  # a correlation with factors that are orthogonal to each other
_ORTHOGONAL = 1e-9  # a correlation that is only rounding


class GuessedFactors(NamedTuple):
    """The columns that have levels, as factors do."""

    factors: list[Hashable]
    other_responses: list[Hashable]  # these have levels too, but look like outcomes


def with_planned_levels(
    design: pd.DataFrame, columns: list[Hashable], notes: list[str]
) -> pd.DataFrame:
    """Return a copy of the design, with the measured settings in these columns as their levels."""
    design = design.copy()
    for name in columns:
        levels = planned_levels(design[name])
        if levels is None:
            continue

        # A second response can fall into clusters too, but then they are another column's.
        clusters = pd.factorize(levels)[0]
        groupings = (pd.factorize(design[other])[0] for other in columns if other != name)
        if any(np.array_equal(clusters, grouping) for grouping in groupings):
            continue

        moved = design[name][design[name] != levels].unique()
        taken = f"{name!r} has the levels {examples(np.unique(levels))}"
        why = f"settings such as {examples(moved[:2])} lie close"
        notes += guess(taken, why, option("levels", name), doubt=True)
        design[name] = levels
    return design


def guess_factors(
    design: pd.DataFrame, candidates: list[Hashable], outcomes: list[Hashable], notes: list[str]
) -> GuessedFactors:
    """Return the candidates that have levels, less any that look like a further response."""
    factors = [name for name in candidates if _has_levels(design[name])]

    # Responses usually stand after the factors. If every factor stands late, place says nothing.
    columns = list(design)
    first_outcome = min(columns.index(name) for name in outcomes)
    late = columns[first_outcome:]
    suspect_by_place = late if set(factors) - set(late) else []

    other_responses = []
    why = "it follows the factors as a response would"
    for name in _unplanned(design[factors], suspect_by_place):
        if name in late:
            factors.remove(name)
            other_responses.append(name)
            notes += guess(f"{name!r} is no factor", why, option("factors"), doubt=True)
        else:
            notes += guess(f"{name!r} is a factor, though {why}", "", option("factors"), doubt=True)
    return GuessedFactors(factors=factors, other_responses=other_responses)


def explain_factors(factors: list[Hashable], unused: pd.DataFrame) -> list[str]:
    """Return notes that list the guessed factors, and say why the `unused` columns are none."""
    overrule = option("factors")
    notes = guess(f"The factors are {examples(factors, 12)}", "they have levels", overrule)

    labels = [name for name in unused if _is_label(unused[name])]
    if labels:
        why = "they are constant or label the runs"
        if len(labels) == 1:
            why = "it is constant or labels the runs"
        notes += guess(f"{these_are(labels)} left out", why, overrule)

    others = [name for name in unused if name not in labels]
    if others:
        why = "it lacks levels" if len(others) == 1 else "they lack levels"
        notes += guess(f"{these_are(others)} left out", why, overrule, doubt=True)
    return notes


def _is_label(column: pd.Series) -> bool:
    """Return whether a column is constant, or is named like a program's run order or point type."""
    name = key(str(column.name))
    return column.nunique() < 2 or bool(programs.BOOKKEEPING.fullmatch(name))


def _has_levels(column: pd.Series) -> bool:
    """Return whether a column is mostly filled, with few enough values to be a factor."""
    n_runs = len(column)
    most_levels = max(n_runs / 2, MOST_LEVELS)
    most_levels = min(most_levels, max(n_runs - 1, 2))  # some level must be repeated

    if _is_label(column):
        return False
    return bool(column.nunique() <= most_levels and column.count() >= n_runs / 2)


def _unplanned(frame: pd.DataFrame, late: list[Hashable]) -> list[Hashable]:
    """Return the unbalanced or `late` columns that correlate with an otherwise orthogonal plan."""
    if frame.columns.empty:
        return []
    numbers = pd.DataFrame({name: as_numbers(frame[name].dropna()) for name in frame})
    correlations = pd.get_dummies(numbers, drop_first=True).corr().abs()

    suspects = []
    for name in correlations:
        is_unbalanced = name in frame and frame[name].value_counts().nunique() > 1
        is_correlated = (correlations[name].drop(name) > _ORTHOGONAL).any()
        if (is_unbalanced or name in late) and is_correlated:
            suspects.append(name)

    # In an orthogonal plan, the typical column correlates with itself alone.
    with_planned = correlations.drop(index=suspects)
    among_planned = with_planned.drop(columns=suspects)
    if len(among_planned) < 2 or (among_planned > _ORTHOGONAL).sum().median() > 1:
        return []
    return [name for name in suspects if with_planned[name].max() > _UNPLANNED]
