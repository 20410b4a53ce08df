"""Split plots and their like, where each effect is tested against the error of its own stratum.

`units` is `Runs.strata`: a column of labels for each stratum above the runs, the largest first.
"""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from structtest.core.wording import option
from structtest.factorial.design.spans import independent, indicators, is_constant_within
from structtest.factorial.test.least_squares import fit_effects
from structtest.factorial.test.table import COLUMNS, Tests
from structures.arrays import Floats, Ints, examples, these_are


class _StratumFit(NamedTuple):
    tests: Tests
    fitted: Floats  # what the stratum's effects add to each run


def strata_of(effects: Mapping[str, Floats], units: pd.DataFrame) -> Ints:
    """Return for each effect the place of the largest unit in which it is constant.

    The runs themselves are the last stratum, one place past the columns of `units`.
    """

    def stratum_of(columns: Floats) -> int:
        for place, name in enumerate(units):
            if is_constant_within(columns, units[name]):
                return place
        return len(units.columns)

    return np.array([stratum_of(columns) for columns in effects.values()], np.intp)


def fit_strata(
    fixed: Floats, effects: Mapping[str, Floats], y: Floats, units: pd.DataFrame
) -> Tests:
    """Return each effect's test on the means of its own units, working up from the runs.

    For balanced designs that is the analysis of variance of Yates (1935) and Nelder (1965).
    """
    stratum_of = dict(zip(effects, strata_of(effects, units), strict=True))
    members = {name: indicators(units[name]) for name in units}
    names = [*units, None]  # None is the runs

    by_stratum = []
    for place in reversed(range(len(names))):
        tested = {label: effects[label] for label in effects if stratum_of[label] == place}
        if not tested:
            continue
        fit = _fit_stratum(fixed, tested, y, unit=names[place], units=units, members=members)
        by_stratum.append(fit.tests)
        # Where units differ in their runs, the effects within them must come off their means.
        y = y - fit.fitted

    tables = [tests.table for tests in by_stratum] or [pd.DataFrame(columns=COLUMNS)]
    return Tests(
        table=pd.concat(tables).reindex(list(effects)),
        max_correlation=max((tests.max_correlation for tests in by_stratum), default=0),
        error_note=" ".join(tests.error_note for tests in reversed(by_stratum)),
    )


def _fit_stratum(
    fixed: Floats,
    effects: Mapping[str, Floats],
    y: Floats,
    *,
    unit: Hashable | None,
    units: pd.DataFrame,
    members: Mapping[Hashable, Floats],
) -> _StratumFit:
    """Fit one stratum's effects to the means of its `unit`, or to the runs if that is None.

    `members` has the indicators of each column of `units`.
    """
    if unit is None:
        description = "runs"
        membership: Floats = np.eye(len(y))
        allowed_for = list(members.values())
    else:
        description = repr(unit)
        membership = members[unit]
        # Smaller units within these are part of their error. All others are allowed for.
        allowed_for = [
            members[other] for other in units if not is_constant_within(membership, units[other])
        ]

    averaging = (membership / membership.sum(axis=0)).T  # of shape (units, runs)
    n_units = len(averaging)
    mean_fixed = averaging @ np.hstack([fixed, *allowed_for])
    mean_effects = {label: averaging @ columns for label, columns in effects.items()}
    mean_y = averaging @ y

    if len(independent(mean_fixed, mean_effects)) < len(effects):
        raise ValueError(
            f"some of {examples(effects)} are partly aliased with the blocks or larger units; "
            f"name every unit that shares a setting in {option('whole_plots')}"
        )
    try:
        tests = fit_effects(mean_fixed, mean_effects, mean_y)
    except ValueError:
        raise ValueError(
            f"the {n_units} units of {description} leave no error to test {examples(effects)} "
            f"against. Name units within replicates, as in {option('whole_plots', 'rep:plot')}"
            f" with the replicates in {option('blocks')}, or run each setting in more than one"
        ) from None
    tests.table["squares"] *= len(y) / n_units  # an ANOVA counts squares by the run
    note = (
        f"{these_are(effects)} judged between {n_units} units ({description}). {tests.error_note}"
    )

    coefficients, *_ = np.linalg.lstsq(np.hstack([mean_fixed, *mean_effects.values()]), mean_y)
    fitted = np.hstack(list(effects.values())) @ coefficients[mean_fixed.shape[1] :]
    return _StratumFit(tests=tests._replace(error_note=note), fitted=fitted)
