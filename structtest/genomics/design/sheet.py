"""The sample sheet's columns: which the question names, and whether each is levels or a slope."""

import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from structtest.core.doubts import guess, warn
from structtest.core.labels import columns_of, named, units
from structtest.core.wording import counted, option
from structtest.genomics.design.formulas import Formula
from structtest.genomics.options import Question
from structtest.io.guessing.labels import tidy_labels
from structtest.io.guessing.missing import MissingCodes, without_codes
from structures.arrays import Floats, check_columns, examples

_FEW_VALUES = 5  # a numeric column with no more values than this, which repeat, names groups
_LONE_SHARE = 0.2  # among codes for batches or times, a smaller share of the values stands alone
_FEW_FEATURES = 5  # with no more than these, a sample of zeros alone is not taken to be empty
# Names of columns whose whole numbers are measurements, and not codes.
_MEASURES = re.compile(r"(?i)(?<![a-z])(age|bmi|years?|weight|height|score)(?![a-z])")


class Roles(NamedTuple):
    """The part that each named column of the sheet plays in the model."""

    factors: list[Hashable]  # whose groups or slope are tested
    crossed: bool  # whether it is their interaction that is tested
    adjusted: list[Hashable]  # the covariates
    formula: Formula | None  # for the covariates, if they were given as one
    subject: Hashable | None  # a column, or several as "a:b"
    ids: list[Hashable]  # the columns that `subject` names
    levels: list[Hashable]  # categories, whatever they look like
    slopes: list[Hashable]  # numbers, whatever they look like

    @classmethod
    def of(cls, question: Question, sheet: pd.DataFrame) -> "Roles":
        """Find the question's columns in the sheet, and check that none has two roles."""
        factors = named(question.group, sheet)
        adjusted = named(question.adjust, sheet)

        crossed = False
        if len(factors) == 1:
            factors = columns_of(factors[0], sheet)  # "a:b" names an interaction
            crossed = len(factors) > 1 and not question.contrast

        formula = None
        if len(adjusted) == 1 and adjusted[0] not in sheet and "~" in str(adjusted[0]):
            formula = Formula(str(adjusted[0]), sheet)
            adjusted = formula.columns

        levels = named(question.levels, sheet)
        slopes = named(question.slopes, sheet)
        ids = columns_of(question.subject, sheet)
        check_columns(sheet, [*factors, *adjusted, *ids, *levels, *slopes])

        used = [*factors, *adjusted]
        if question.subject:
            used.append(question.subject)
        if not factors or len(set(used)) < len(used):
            raise ValueError(f"name a group, and no column in two roles; got {examples(used)}")

        return cls(
            factors=factors,
            crossed=crossed,
            adjusted=adjusted,
            formula=formula,
            subject=question.subject,
            ids=ids,
            levels=levels,
            slopes=slopes,
        )


def usable_samples(
    values: pd.DataFrame,
    sheet: pd.DataFrame,
    roles: Roles,
    loads: list[Hashable],
    missing: MissingCodes,
    notes: list[str],
) -> pd.DataFrame:
    """Return the sheet's needed columns, with a row for each sample that has them and has values.

    `loads` names any column of the samples' total amounts, and `missing` the codes for a blank.
    """
    needed = dict.fromkeys([*roles.factors, *roles.adjusted, *roles.ids, *loads])
    tidy = pd.DataFrame({name: _tidied(sheet[name], roles, missing, notes) for name in needed})
    if sheet.index.has_duplicates:
        tidy = _merge_repeated_rows(tidy, notes)

    is_incomplete = tidy.isna().any(axis=1)
    is_empty = (values[tidy.index].fillna(0) == 0).all() & (len(values) > _FEW_FEATURES)
    blank_columns = examples(tidy.columns[tidy.isna().any()])
    faults = {f"have no {blank_columns}": is_incomplete, "have no reads or values": is_empty}
    for fault, has_fault in faults.items():
        if has_fault.all():
            raise ValueError(f"all the samples {fault}")
        if has_fault.any():
            samples = examples(tidy.index[has_fault])
            notes += warn(f"The samples {samples} {fault}, and were left out.")
    tidy = tidy[~np.logical_or(is_incomplete, is_empty)]

    if len(roles.ids) > 1:
        return tidy.join(units(roles.subject, tidy))
    return tidy


def _merge_repeated_rows(sheet: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Return one row for each sample, provided that its rows agree."""
    for name, column in sheet.items():
        by_sample = column.dropna().groupby(level=0).unique()
        for sample, entries in by_sample.items():
            if len(entries) > 1:
                raise ValueError(
                    f"sample {sample!r} has rows that disagree on {name!r}: {examples(entries)}"
                )

    repeated = examples(sheet.index[sheet.index.duplicated()].unique())
    notes += guess(f"Repeated rows of the sheet are one sample: {repeated}")
    return sheet.groupby(level=0, sort=False).first()


def _tidied(column: pd.Series, roles: Roles, missing: MissingCodes, notes: list[str]) -> pd.Series:
    """Return a column with its labels tidied and blanks as NaN. Refuse words among numbers."""
    name = column.name
    is_id = name in roles.ids
    column = tidy_labels(column, notes, name in roles.levels, is_id, dashes_are_levels=False)
    if is_id or name in roles.levels:
        return column
    column = without_codes(column.to_frame(), missing, notes, measured=False).iloc[:, 0]

    # One stray word would otherwise turn a measurement into as many groups as it has values.
    numbers = pd.to_numeric(column.astype(object), errors="coerce").astype(float)
    strays = column[np.isinf(numbers) | numbers.isna()].dropna()
    is_mostly_numbers = numbers.nunique() > max(_FEW_VALUES, 2 * strays.nunique())
    is_numeric = is_mostly_numbers or np.isinf(numbers).any() or name in roles.slopes
    if len(strays) and is_numeric:
        raise ValueError(
            f"{name!r} is numeric, but for {examples(strays)} in the samples "
            f"{examples(strays.index)}"
        )
    return numbers if name in roles.slopes else column


def is_slope(column: pd.Series, roles: Roles, notes: list[str], in_formula: bool = False) -> bool:
    """Return whether a column enters the model as a number, and note it if that is a guess.

    In a formula a number is always a slope, so there only the note is of use.
    """
    name = column.name
    counts = column.value_counts()
    if name in roles.slopes:
        return True
    if name in roles.levels or column.dtype.kind not in "iuf" or len(counts) <= 2:
        return False

    repeats = 2 * len(counts) <= len(column)
    is_whole = not (column % 1).any()
    is_numbering = is_whole and column.min() in (0, 1) and np.ptp(column) == len(counts) - 1
    numbers_batches = is_numbering and name in roles.adjusted
    if repeats and not in_formula and (len(counts) <= _FEW_VALUES or numbers_batches):
        taken = f"{name!r} has {len(counts)} levels"
        notes += guess(taken, "its numbers repeat", option("slopes", name))
        return False

    few_stand_alone = (counts == 1).mean() < _LONE_SHARE
    may_be_codes = is_whole and repeats and few_stand_alone and not _MEASURES.search(str(name))
    taken = f"{name!r} is a slope"
    if may_be_codes:
        taken += f", though its {len(counts)} whole numbers repeat"
    notes += guess(taken, "", option("levels", name), doubt=may_be_codes)
    return True


class Covariate(NamedTuple):
    """One term that the model allows for."""

    name: Hashable
    columns: Floats  # a row per sample
    slope: bool  # or else the columns are the indicators of its levels

    def __str__(self) -> str:
        kind = "a slope" if self.slope else counted(self.columns.shape[1], "level")
        return f"{self.name} ({kind})"


def covariates(sheet: pd.DataFrame, roles: Roles, notes: list[str]) -> list[Covariate]:
    """Return the terms that the model allows for, from the named columns or the formula."""
    if roles.formula is None:
        terms = {}
        for name in roles.adjusted:
            if is_slope(sheet[name], roles, notes):
                terms[name] = sheet[[name]]
            else:
                terms[name] = pd.get_dummies(sheet[name])
        return [_covariate(name, np.asarray(term, float)) for name, term in terms.items()]

    categories = {
        name: "category"
        for name in roles.adjusted
        if name in roles.levels or sheet[name].dtype.kind == "O"
    }
    formula_terms = roles.formula.terms(sheet.astype(categories))
    for name in roles.adjusted:
        if str(name) in formula_terms:
            is_slope(sheet[name], roles, notes, in_formula=True)
    return [_covariate(name, np.asarray(term, float)) for name, term in formula_terms.items()]


def _covariate(name: Hashable, columns: Floats) -> Covariate:
    """Return a term with its numbers standardised, or with an indicator for each of its levels."""
    if not np.isin(columns, (0, 1)).all():
        standardised = (columns - columns.mean(axis=0)) / columns.std(axis=0).clip(1e-300)
        return Covariate(name=name, columns=standardised, slope=True)

    # A formula leaves one level out.
    indicators = np.column_stack([columns, 1 - columns.sum(axis=1)])
    return Covariate(name=name, columns=indicators[:, indicators.any(axis=0)], slope=False)
