"""From a table of runs, as programs export it or people type it, to factors and a response."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple, get_args

import numpy as np
import pandas as pd

from structtest.core.doubts import warn
from structtest.core.labels import named, units
from structtest.core.wording import option
from structtest.factorial.read import response
from structtest.factorial.read.dependence import refuse_dependent, warn_of_dummies
from structtest.factorial.read.formula import Term
from structtest.factorial.read.levels import as_categories, as_numbers, refuse_strays
from structtest.factorial.read.request import TRANSFORMS, Family, Request, TransformName
from structtest.factorial.read.roles import Roles, assign_roles
from structtest.io.guessing.labels import tidy_labels
from structures.arrays import Floats, check_choice, check_columns, examples, these_are

_LINKS = {"normal": "{}", "poisson": "log({})", "binomial": "logit({})"}
_CONSTANT_TOTAL = 0.04  # of the widest factor's range: a total that varies less is a mixture's


@dataclass(frozen=True, eq=False, kw_only=True)
class Runs:
    """An experiment as it was read. Every table and array has a row per run with a response.

    Attributes
    ----------
    given : DataFrame
        The factors' settings, as the user wrote them.
    factors : DataFrame
        The same, as floats wherever the levels lie on a scale, and otherwise as categories.
    blocks : DataFrame
        Each run's block, with a column for each kind of block.
    strata : DataFrame
        Each run's unit in every error stratum above the runs, the largest units first.
    terms : list of list, or None
        The effects that a formula asks for.
    y : ndarray
        The response after any transform, or the counts.
    trials : ndarray or None
        The numbers of trials, for the binomial family.
    family, transform : str
        As in `select_effects`.
    run_names : list of str
        What a message calls each run.
    measured_name : str
        The name of the response in its own units.
    notes : list of str
        What was inferred or left out in reading.
    """

    given: pd.DataFrame
    factors: pd.DataFrame
    blocks: pd.DataFrame
    strata: pd.DataFrame
    terms: list[Term] | None
    y: Floats
    trials: Floats | None
    family: Family
    transform: TransformName | None
    run_names: list[str]
    measured_name: str
    notes: list[str]

    @property
    def fitted_name(self) -> str:
        """The name of the response on the scale on which it is fitted, such as "log(yield)"."""
        template = TRANSFORMS[self.transform].template if self.transform else _LINKS[self.family]
        return template.format(self.measured_name)

    @property
    def observed(self) -> Floats:
        """The response, as proportions where there are trials."""
        return self.y if self.trials is None else self.y / self.trials

    @property
    def are_counts(self) -> bool:
        """Whether the family is Poisson or binomial."""
        return self.family != "normal"

    @property
    def is_pass_fail_as_numbers(self) -> bool:
        """Whether a response of zeros and ones is fitted as if it were a measurement."""
        return not self.are_counts and not self.transform and set(self.y) == {0, 1}

    @property
    def has_strata(self) -> bool:
        """Whether there is an error stratum above the runs, as in a split plot."""
        return not self.strata.empty


class _Stacked(NamedTuple):
    """The runs that have a response, once for each column of replicates."""

    rows: pd.DataFrame
    y: Floats
    names: list[str]


def read_runs(design: pd.DataFrame, request: Request) -> Runs:
    """Return the experiment in a table, with each column in its role and its slips refused."""
    check_choice("transform", request.transform, (None, *TRANSFORMS))
    check_choice("family", request.family, get_args(Family))
    check_columns(design, [])

    notes = list(design.attrs.get("notes", ()))
    responses = named(request.response, design)
    categorical = named(request.levels, design)
    design = design.dropna(how="all")
    if design.empty or not responses:
        raise ValueError("the design has no runs, or no response")

    outcomes = list(responses)
    if request.trials in list(design) or isinstance(request.trials, str):
        outcomes.append(request.trials)
    roles = assign_roles(design, request, outcomes, notes)
    design = _with_tidy_labels(roles, categorical, notes)

    stacked = _stack_responses(design, responses, request.transform, notes)
    response.check_family(request)
    trials = response.read_trials(request.trials, stacked.rows)
    y = stacked.y
    if request.family != "normal":
        y = response.as_counts(y, trials, stacked.names)

    given = stacked.rows[roles.factors]
    factors = _typed_factors(given, categorical)
    _refuse_mixture(factors)
    refuse_dependent(factors)
    notes += warn_of_dummies(factors)

    if roles.strata and request.family != "normal":
        raise ValueError(
            f"a split plot cannot be fitted with {option('family', request.family)}; for counts, "
            f"use {option('transform', 'sqrt')}"
        )
    strata = _unit_labels(roles.strata, stacked.rows)
    largest_first = strata.nunique().sort_values(kind="stable").index

    measured_name = ", ".join(map(str, responses))
    if trials is not None:
        measured_name += f" / {request.trials}"

    return Runs(
        given=given,
        factors=factors,
        blocks=_unit_labels(roles.blocks, stacked.rows),
        strata=strata[largest_first],
        terms=roles.terms,
        y=y,
        trials=trials,
        family=request.family,
        transform=request.transform,
        run_names=stacked.names,
        measured_name=measured_name,
        notes=notes,
    )


def _with_tidy_labels(roles: Roles, categorical: list[Hashable], notes: list[str]) -> pd.DataFrame:
    """Return the design with slips of spelling mended. Raise for a missing or stray setting."""
    design = roles.design.copy()
    used = roles.used_columns
    for name in used:
        design[name] = tidy_labels(
            design[name], notes, as_written=name in categorical, ids=name not in roles.factors
        )

    is_missing = design[used].isna()
    if is_missing.any(axis=None):
        rows = design.index[is_missing.any(axis=1)]
        columns = is_missing.columns[is_missing.any()].unique()
        raise ValueError(f"{these_are(columns)} missing in the runs {examples(rows)}")

    for name in roles.factors:
        if name not in categorical:
            refuse_strays(design[name])
    return design


def _stack_responses(
    design: pd.DataFrame,
    responses: list[Hashable],
    transform: TransformName | None,
    notes: list[str],
) -> _Stacked:
    """Return the columns of the response one below another, without their empty cells."""
    replicates = np.array([response.transformed(design[name], transform) for name in responses])
    suffixes = [""]
    if len(responses) > 1:
        notes += response.explain_replicates(replicates, responses)
        suffixes = [f", {name}" for name in responses]

    y = replicates.ravel()
    names = np.array(
        [
            f"run {number} (row {label}{suffix})"
            for suffix in suffixes
            for number, label in enumerate(design.index, start=1)
        ],
        dtype=object,
    )

    is_lost = np.isnan(y)
    if is_lost.any():
        notes += warn(f"Left out, with no response: {examples(names[is_lost], 10)}.")
    kept = np.flatnonzero(~is_lost)
    return _Stacked(rows=design.iloc[kept % len(design)], y=y[kept], names=list(names[kept]))


def _typed_factors(given: pd.DataFrame, categorical: list[Hashable]) -> pd.DataFrame:
    """Return the settings as floats where they can be, unless the user called them categories."""
    columns = {}
    for name, column in given.items():
        numbers = as_numbers(column)
        is_number = numbers.dtype.kind == "f" and name not in categorical
        columns[name] = numbers if is_number else as_categories(column)
    return pd.DataFrame(columns)


def _unit_labels(unit_names: list[Hashable], rows: pd.DataFrame) -> pd.DataFrame:
    """Return each run's label in each of these units, such as "R1:B2" in "rep:block"."""
    labels = {unit: units(unit, rows).to_numpy() for unit in unit_names}
    return pd.DataFrame(labels, index=range(len(rows)))


def _refuse_mixture(factors: pd.DataFrame) -> None:
    """Raise if the factors are the components of a mixture, whose total is fixed."""
    numbers = factors.select_dtypes("number")
    amounts = numbers.loc[:, (numbers >= 0).all()]
    # Factors with two levels may be process variables, which stand outside the mixture.
    many_levelled = amounts.loc[:, amounts.nunique() > 2]

    for components in (amounts, many_levelled):
        if components.shape[1] < 2 or not (components.nunique() > 2).any():
            continue
        totals = components.sum(axis=1)
        widest_range = np.ptp(components.to_numpy(), axis=0).max()
        if np.ptp(totals) < _CONSTANT_TOTAL * widest_range:
            raise ValueError(
                f"this is a mixture experiment: {examples(components.columns, 10)} add up to "
                f"{totals.median():.4g} in every run, so none can change alone and heredity has no "
                "meaning. Fit a Scheffe model, with no intercept, instead: statsmodels' "
                "ols('y ~ (A + B + C) ** 2 - 1') does, as does R's mixexp"
            )
