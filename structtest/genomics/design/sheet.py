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
from structtest.genomics.options import Names, Question
from structtest.io.guessing.labels import tidy_labels
from structtest.io.guessing.missing import without_codes
from structures.arrays import Floats, check_columns, examples

_FEW = 5  # a numeric column with no more values than this, which repeat, names groups
_LONE = 0.2  # among codes for batches or times, a smaller share of the values stands alone
_MEASURES = re.compile(r"(?i)(?<![a-z])(age|bmi|years?|weight|height|score)(?![a-z])")


class Roles(NamedTuple):
    factors: list[Hashable]  # whose groups or slope are tested
    crossed: bool  # whether it is their interaction
    adjusted: list[Hashable]
    formula: Formula | None
    subject: Hashable | None  # a column, or several as "a:b"
    ids: list[Hashable]  # those columns
    levels: list[Hashable]  # categories, whatever they look like
    slopes: list[Hashable]  # likewise

    @classmethod
    def of(cls, question: Question, sheet: pd.DataFrame) -> "Roles":
        factors, adjusted = named(question.group, sheet), named(question.adjust, sheet)
        crossed = len(factors) == 1 and len(factors := columns_of(factors[0], sheet)) > 1
        formula, subject = None, question.subject
        if len(adjusted) == 1 and adjusted[0] not in sheet and "~" in str(adjusted[0]):
            adjusted = (formula := Formula(str(adjusted[0]), sheet)).columns
        levels, slopes = named(question.levels, sheet), named(question.slopes, sheet)
        ids, used = columns_of(subject, sheet), [*factors, *adjusted, *[subject] * bool(subject)]
        check_columns(sheet, [*factors, *adjusted, *ids, *levels, *slopes])
        if not factors or len(set(used)) < len(used):
            raise ValueError(f"name a group, and no column in two roles; got {examples(used)}")
        crossed = crossed and not question.contrast
        return cls(factors, crossed, adjusted, formula, subject, ids, levels, slopes)


def usable_samples(
    values: pd.DataFrame,
    sheet: pd.DataFrame,
    roles: Roles,
    loads: list[Hashable],
    missing: Names,
    notes: list[str],
) -> pd.DataFrame:
    """A row for each sample that has values and every needed column."""
    needed = dict.fromkeys([*roles.factors, *roles.adjusted, *roles.ids, *loads])
    tidy = pd.DataFrame({x: _tidied(sheet[x], roles, missing, notes) for x in needed})
    if sheet.index.has_duplicates:
        for name, column in tidy.items():
            kinds = column.dropna().groupby(level=0).unique()
            for sample, own in kinds[kinds.map(len) > 1].items():
                fault = f"has rows that disagree on {name!r}: {examples(own)}"
                raise ValueError(f"sample {sample!r} {fault}")
        repeated = examples(sheet.index[sheet.index.duplicated()].unique())
        notes += guess(f"Repeated rows of the sheet are one sample: {repeated}")
        tidy = tidy.groupby(level=0, sort=False).first()
    faults = {
        f"have no {examples(tidy.columns[tidy.isna().any()])}": tidy.isna().any(axis=1),
        "have no reads or values": (values[tidy.index].fillna(0) == 0).all() & (len(values) > 5),
    }
    for fault, chosen in faults.items():
        if chosen.all():
            raise ValueError(f"all the samples {fault}")
        if chosen.any():
            notes += warn(f"The samples {examples(tidy.index[chosen])} {fault}, and were left out.")
    tidy = tidy[~np.logical_or(*faults.values())]
    return tidy.join(units(roles.subject, tidy)) if roles.ids[1:] else tidy


def _tidied(column: pd.Series, roles: Roles, missing: Names, notes: list[str]) -> pd.Series:
    name, is_id = column.name, column.name in roles.ids
    column = tidy_labels(column, notes, name in roles.levels, is_id)
    if is_id or name in roles.levels:
        return column
    column = without_codes(column.to_frame(), missing, notes, measured=False).iloc[:, 0]
    numbers = pd.to_numeric(column.astype(object), errors="coerce").astype(float)
    stray = column[np.isinf(numbers) | numbers.isna()].dropna()
    numeric = numbers.nunique() > max(_FEW, 2 * stray.nunique()) or np.isinf(numbers).any()
    if len(stray) and (numeric or name in roles.slopes):
        where = f"in the samples {examples(stray.index)}"
        raise ValueError(f"{name!r} is numeric, but for {examples(stray)} {where}")
    return numbers if name in roles.slopes else column


def is_slope(column: pd.Series, roles: Roles, notes: list[str], in_formula: bool = False) -> bool:
    name, counts = column.name, column.value_counts()
    if column.dtype.kind not in "iuf" or name in (*roles.levels, *roles.slopes) or len(counts) <= 2:
        return name in roles.slopes
    repeats, whole = 2 * len(counts) <= len(column), not (column % 1).any()
    numbered = whole and column.min() in (0, 1) and np.ptp(column) == len(counts) - 1
    batches = numbered and name in roles.adjusted
    if repeats and not in_formula and (len(counts) <= _FEW or batches):
        why = "its numbers repeat"
        notes += guess(f"{name!r} has {len(counts)} levels", why, option("slopes", name))
        return False
    codes = whole and repeats and (counts == 1).mean() < _LONE and not _MEASURES.search(str(name))
    though = f", though its {len(counts)} whole numbers repeat" * bool(codes)
    notes += guess(f"{name!r} is a slope{though}", "", option("levels", name), doubt=codes)
    return True


class Covariate(NamedTuple):
    name: Hashable
    columns: Floats
    slope: bool

    def __str__(self) -> str:
        return f"{self.name} ({'a slope' if self.slope else counted(len(self.columns.T), 'level')})"


def covariates(sheet: pd.DataFrame, roles: Roles, notes: list[str]) -> list[Covariate]:
    if roles.formula is None:
        terms = {
            x: sheet[[x]] if is_slope(sheet[x], roles, notes) else pd.get_dummies(sheet[x])
            for x in roles.adjusted
        }
    else:
        words = [x for x in roles.adjusted if x in roles.levels or sheet[x].dtype.kind == "O"]
        terms = roles.formula.terms(sheet.astype(dict.fromkeys(words, "category")))
        for name in (x for x in roles.adjusted if str(x) in terms):
            is_slope(sheet[name], roles, notes, in_formula=True)
    return [_covariate(name, np.asarray(x, float)) for name, x in terms.items()]


def _covariate(name: Hashable, x: Floats) -> Covariate:
    if not np.isin(x, (0, 1)).all():
        return Covariate(name, (x - x.mean(axis=0)) / x.std(axis=0).clip(1e-300), True)
    x = np.column_stack([x, 1 - x.sum(axis=1)])  # with any level that a formula left out
    return Covariate(name, x[:, x.any(axis=0)], False)
