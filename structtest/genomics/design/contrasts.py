"""From the question to the model's columns for it, and the combinations of them to test."""

import itertools
import re
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from structtest.core.doubts import guess
from structtest.core.labels import listed
from structtest.core.wording import option
from structtest.genomics.design.arithmetic import contrast_weights
from structtest.genomics.design.sheet import Roles, is_slope
from structtest.genomics.options import Question
from structures.arrays import Floats, Ints, examples, has_ordered_levels

_MOST_CONTRASTS = 200
# Names that make a group the reference, if the user has not chosen one.
_BASELINES = re.compile(
    "control|ctrl|untreated|wt|wildtype|healthy|normal|placebo|before|pre|baseline", re.IGNORECASE
)


class Groups(NamedTuple):
    """A division of the samples, or of the units, into groups."""

    codes: Ints  # each sample's place in `names`
    names: list[str]  # the reference first


class Hypothesis(NamedTuple):
    """What is tested for each feature, as columns of a linear model and contrasts on them."""

    columns: Floats  # a row per sample
    contrasts: Mapping[str, Floats]  # weights on the columns, by name
    joint: bool  # whether the contrasts make one F test, or a test each
    groups: Groups | None  # None for a slope
    by_group: bool  # whether the columns are the groups' indicators
    description: str  # such as "treated against control"

    @property
    def weights(self) -> Floats:
        """The contrasts as a matrix of shape (contrasts, columns)."""
        return np.array(list(self.contrasts.values()))


def hypothesis(
    sheet: pd.DataFrame, roles: Roles, question: Question, notes: list[str]
) -> Hypothesis:
    """Return the interaction, slope or comparison of groups that the question asks for."""
    needs_groups = len(roles.factors) > 1 or question.contrast or question.reference is not None
    slope_names = []
    if roles.crossed or not needs_groups:
        slope_names = [name for name in roles.factors if is_slope(sheet[name], roles, notes)]
    slopes = [sheet[name] for name in slope_names]
    factors = [sheet[name] for name in roles.factors if name not in slope_names]

    uses_reference = set(listed(question.contrast)) <= {"each", "pairs"}
    if question.reference is None and factors and uses_reference:
        references = examples(_groups(factor).names[0] for factor in factors)
        notes += guess(f"The reference is {references}", "", option("reference"))

    if roles.crossed:
        return _interaction(factors, slopes, question.reference)
    if slopes:
        return _slope(slopes[0])
    return _group_comparison(factors, question)


def _slope(column: pd.Series) -> Hypothesis:
    """Return the hypothesis that a feature has no linear trend in a numeric column."""
    numbers = column.to_numpy(float)
    return Hypothesis(
        columns=np.column_stack([np.ones(len(numbers)), numbers - numbers.mean()]),
        contrasts={str(column.name): np.array([0, 1.0])},
        joint=False,
        groups=None,
        by_group=False,
        description=f"the slope on {column.name}",
    )


def _group_comparison(factors: list[pd.Series], question: Question) -> Hypothesis:
    """Return contrasts between the groups that the factors' combinations form."""
    groups = _combined([_groups(factor) for factor in factors])
    if question.reference is not None:
        groups = _with_first(groups, _find_reference(question.reference, groups.names))
    names = groups.names
    indicators = np.eye(len(names))

    contrasts: dict[str, Floats] = {}
    for text in listed(question.contrast) or ["each"]:
        if text not in ("each", "pairs"):
            contrasts[str(text).strip()] = contrast_weights(str(text), names)
            continue
        for base, other in itertools.combinations(range(len(names)), 2):
            if text == "pairs" or base == 0:
                contrasts[f"{names[other]} - {names[base]}"] = indicators[other] - indicators[base]
    if question.contrast and len(contrasts) > _MOST_CONTRASTS:
        raise ValueError(f"{len(contrasts):,} contrasts are over the limit of {_MOST_CONTRASTS}")

    joint = not question.contrast and len(names) > 2
    if question.contrast:
        description = "; ".join(contrasts)
    elif joint:
        description = f"an F test of {', '.join(names)}"
    else:
        description = f"{names[1]} against {names[0]}"

    return Hypothesis(
        columns=indicators[groups.codes],
        contrasts=contrasts,
        joint=joint,
        groups=groups,
        by_group=True,
        description=description,
    )


def _interaction(
    factors: list[pd.Series], slopes: list[pd.Series], reference: Hashable | None
) -> Hypothesis:
    """Return the full factorial model, with the terms that involve every variable to be tested."""
    factor_groups = [_groups(factor) for factor in factors]
    if reference is not None:
        factor_groups = _with_reference(factor_groups, reference)
    variables = [*factors, *slopes]

    main_effects = [_treatment_columns(groups) for groups in factor_groups]
    for slope in slopes:
        main_effects.append({str(slope.name): (slope - slope.mean()).to_numpy(float)})

    # A term takes one column from each variable, or else a nameless column of ones.
    left_out = ("", np.ones(len(variables[0])))
    choices = [[left_out, *effect.items()] for effect in main_effects]
    terms = list(itertools.product(*choices))
    products = [np.prod([column for _, column in term], axis=0) for term in terms]
    columns = np.column_stack(products)

    contrasts = {}
    for term, weights in zip(terms, np.eye(len(terms)), strict=True):
        names = [name for name, _ in term]
        if all(names):
            contrasts[":".join(names)] = weights

    cells = _combined(factor_groups) if factor_groups else None
    crossed = " and ".join(str(variable.name) for variable in variables)
    if np.linalg.matrix_rank(columns) < len(terms):
        raise ValueError(
            f"the interaction of {crossed} needs every combination of them, and the sheet has "
            f"{examples(cells.names if cells else (), 20)}; mend it, or use {option('contrast')}"
        )

    joint = len(contrasts) > 1
    test = "by an F test" if joint else next(iter(contrasts))
    return Hypothesis(
        columns=columns,
        contrasts=contrasts,
        joint=joint,
        groups=cells,
        by_group=False,
        description=f"the interaction of {crossed}, {test}",
    )


def _treatment_columns(groups: Groups) -> dict[str, Floats]:
    """Return the indicator of each group but the reference, named for its difference from it."""
    reference, *others = groups.names
    return {
        f"({name} - {reference})": 1.0 * (groups.codes == code)
        for code, name in enumerate(others, start=1)
    }


def _level_name(level: Hashable) -> str:
    """Return a level as text, in which 2.0 is "2"."""
    return f"{level:.12g}" if isinstance(level, float) else str(level)


def _groups(column: pd.Series) -> Groups:
    """Return a column's groups in sorted order, but with any that sounds like a control first."""
    codes, levels = pd.factorize(column, sort=True)
    groups = Groups(codes=codes, names=[_level_name(level) for level in levels])
    if len(levels) < 2:
        raise ValueError(
            f"{column.name!r} has one value, {examples(groups.names)}: nothing to compare"
        )

    # An order that is not the alphabet's was chosen by the user, and stands.
    spellings = [str(level) for level in levels]
    if has_ordered_levels(column) or spellings != sorted(spellings):
        return groups

    baselines = (code for code, name in enumerate(groups.names) if _BASELINES.fullmatch(name))
    return _with_first(groups, next(baselines, 0))


def _with_first(groups: Groups, first: int) -> Groups:
    """Return the same groups, renumbered so that the one with the code `first` leads."""
    order = [first] + [code for code in range(len(groups.names)) if code != first]
    return Groups(
        codes=np.argsort(order)[groups.codes], names=[groups.names[code] for code in order]
    )


def _with_reference(factors: list[Groups], reference: Hashable) -> list[Groups]:
    """Put the reference first in each factor that has such a level."""
    all_names = [name for groups in factors for name in groups.names]
    name = all_names[_find_reference(reference, all_names)]
    return [
        _with_first(groups, groups.names.index(name)) if name in groups.names else groups
        for groups in factors
    ]


def _find_reference(reference: Hashable, names: list[str]) -> int:
    """Return the reference's place among the names, ignoring case if there is no exact match."""
    wanted = _level_name(reference)
    if wanted in names:
        return names.index(wanted)

    caseless = [name.casefold() for name in names]
    if wanted.casefold() in caseless:
        return caseless.index(wanted.casefold())
    raise ValueError(f"{option('reference', reference)} is not among {examples(names, 12)}")


def _combined(factors: list[Groups]) -> Groups:
    """Return a group for each combination of levels that occurs, named as in "drug.day1"."""
    cells, codes = np.unique([factor.codes for factor in factors], axis=1, return_inverse=True)
    names = [
        ".".join(factor.names[code] for factor, code in zip(factors, cell, strict=True))
        for cell in cells.T
    ]
    return Groups(codes=codes.ravel(), names=names)
