"""From the question to the model's columns for it, and the combinations of them to test."""

import ast
import itertools
import re
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from structtest.core.doubts import guess
from structtest.core.labels import listed
from structtest.core.wording import option
from structtest.genomics.design.sheet import Roles, is_slope
from structtest.genomics.options import Question
from structures.arrays import Floats, Ints, examples, has_ordered_levels

_MOST_CONTRASTS = 200
_BASELINES = re.compile(
    "control|ctrl|untreated|wt|wildtype|healthy|normal|placebo|before|pre|baseline", re.IGNORECASE
)


class Groups(NamedTuple):
    codes: Ints  # of each sample
    names: list[str]  # the reference first


class Hypothesis(NamedTuple):
    columns: Floats  # a row per sample
    contrasts: Mapping[str, Floats]  # weights on the columns, by name
    joint: bool  # whether they make one F test, or a test each
    groups: Groups | None  # None for a slope; if they are the columns, `by_group` is true
    by_group: bool
    told: str


def hypothesis(
    sheet: pd.DataFrame, roles: Roles, question: Question, notes: list[str]
) -> Hypothesis:
    grouped = roles.factors[1:] or question.contrast or question.reference is not None
    free = roles.factors if roles.crossed or not grouped else []
    slopes = [x for x in free if is_slope(sheet[x], roles, notes)]
    factors = [sheet[x] for x in roles.factors if x not in slopes]
    if question.reference is None and factors and {*listed(question.contrast)} <= {"each", "pairs"}:
        firsts = examples(_groups(x).names[0] for x in factors)
        notes += guess(f"The reference is {firsts}", "", option("reference"))
    if roles.crossed:
        return _interaction(factors, [sheet[x] for x in slopes], question.reference)
    if slopes:
        x, told = sheet[slopes[0]].to_numpy(float), f"the slope on {slopes[0]}"
        columns = np.column_stack([np.ones(len(x)), x - x.mean()])
        return Hypothesis(columns, {str(slopes[0]): np.array([0, 1.0])}, False, None, False, told)
    groups = _combined([_groups(x) for x in factors])
    if question.reference is not None:
        groups = _with_first(groups, _place(question.reference, groups.names))
    names, unit = groups.names, np.eye(len(groups.names))
    contrasts: dict[str, Floats] = {}
    for text in listed(question.contrast) or ["each"]:
        if text in ("each", "pairs"):
            pairs = itertools.combinations(range(len(names)), 2)
            chosen = [(a, b) for a, b in pairs if text == "pairs" or a == 0]
            contrasts |= {f"{names[b]} - {names[a]}": unit[b] - unit[a] for a, b in chosen}
        else:
            contrasts[str(text).strip()] = _weights(str(text), names)
    if question.contrast and len(contrasts) > _MOST_CONTRASTS:
        raise ValueError(f"{len(contrasts):,} contrasts are over the limit of {_MOST_CONTRASTS}")
    joint = not question.contrast and len(names) > 2
    told = f"an F test of {', '.join(names)}" if joint else "; ".join(contrasts)
    if len(names) == 2 and not question.contrast:
        told = f"{names[1]} against {names[0]}"
    return Hypothesis(unit[groups.codes], contrasts, joint, groups, True, told)


def _groups(column: pd.Series) -> Groups:
    codes, levels = pd.factorize(column, sort=True)
    names = [f"{x:.12g}" if isinstance(x, float) else str(x) for x in levels]
    if len(names) < 2:
        raise ValueError(f"{column.name!r} has one value, {examples(names)}: nothing to compare")
    spelt = [str(x) for x in levels]
    chosen = has_ordered_levels(column) or spelt != sorted(spelt)
    usual = (k for k, x in enumerate(names) if _BASELINES.fullmatch(x) and not chosen)
    return _with_first(Groups(codes, names), next(usual, 0))


def _with_first(groups: Groups, first: int) -> Groups:
    order = [first, *(k for k in range(len(groups.names)) if k != first)]
    return Groups(np.argsort(order)[groups.codes], [groups.names[k] for k in order])


def _place(reference: Hashable, names: list[str]) -> int:
    wanted = f"{reference:.12g}" if isinstance(reference, float) else str(reference)
    for spell in (str, str.casefold):
        if spell(wanted) in (spelt := list(map(spell, names))):
            return spelt.index(spell(wanted))
    raise ValueError(f"{option('reference', reference)} is not among {examples(names, 12)}")


def _combined(factors: list[Groups]) -> Groups:
    cells, codes = np.unique([x.codes for x in factors], axis=1, return_inverse=True)
    names = [".".join(x.names[k] for x, k in zip(factors, cell, strict=True)) for cell in cells.T]
    return Groups(codes.ravel(), names)


def _interaction(
    factors: list[pd.Series], slopes: list[pd.Series], reference: Hashable | None
) -> Hypothesis:
    """Every product of the factors' columns, of which those with all factors in them are tested."""
    groups = [_groups(x) for x in factors]
    if reference is not None:
        known = [x for own in groups for x in own.names]
        first = known[_place(reference, known)]
        groups = [_with_first(x, x.names.index(first)) if first in x.names else x for x in groups]
    parts = [
        {f"({x} - {own.names[0]})": 1.0 * (own.codes == k) for k, x in enumerate(own.names) if k}
        for own in groups
    ] + [{str(x.name): (x - x.mean()).to_numpy(float)} for x in slopes]
    n = len([*factors, *slopes][0])
    terms = list(itertools.product(*([("", np.ones(n)), *part.items()] for part in parts)))
    columns = np.column_stack([np.prod([x for _, x in term], axis=0) for term in terms])
    contrasts = {
        ":".join(name for name, _ in term): weights
        for term, weights in zip(terms, np.eye(len(terms)), strict=True)
        if all(name for name, _ in term)
    }
    cells = _combined(groups) if groups else None
    named = " and ".join(str(x.name) for x in (*factors, *slopes))
    if np.linalg.matrix_rank(columns) < len(terms):
        raise ValueError(
            f"the interaction of {named} needs every combination of them, and the sheet has "
            f"{examples(cells.names if cells else (), 20)}; mend it, or use {option('contrast')}"
        )
    joint = len(contrasts) > 1
    told = f"the interaction of {named}, {'by an F test' if joint else next(iter(contrasts))}"
    return Hypothesis(columns, contrasts, joint, cells, False, told)


def _weights(text: str, names: list[str]) -> Floats:
    """Arithmetic on group names. A name that is a number is one beside * or after /."""
    unit = np.eye(len(names))
    known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))

    def as_variable(found: re.Match[str]) -> str:
        name, before, after = found[1] or found[2], text[: found.start()], text[found.end() :]
        factor = before.rstrip().endswith("/") or after.lstrip().startswith("*")
        if found[2] and factor and re.fullmatch(r"[\d.]+", name):
            return name
        if name not in names:
            raise ValueError
        return f" _{names.index(name)} "

    def value(node: ast.expr) -> Any:
        match node:
            case ast.Name(name) if re.fullmatch(r"_\d+", name):
                return unit[int(name[1:])]
            case ast.Constant(int() | float() as number):
                return float(number)
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return -value(operand) if isinstance(sign, ast.USub) else value(operand)
            case ast.BinOp(left, how, right):
                a, b = value(left), value(right)
                if isinstance(how, ast.Add | ast.Sub) and np.ndim(a) == np.ndim(b):
                    return a + b if isinstance(how, ast.Add) else a - b
                if isinstance(how, ast.Mult) and np.ndim(a) + np.ndim(b) < 2:
                    return a * b
                if isinstance(how, ast.Div) and not np.ndim(b) and b:
                    return a / b
        raise ValueError

    try:
        source = re.sub(rf"`([^`]+)`|(?<![\w.])({known})(?![\w.])", as_variable, text)
        weights = np.asarray(value(ast.parse(source.strip(), mode="eval").body))
    except (ValueError, SyntaxError, IndexError, RecursionError):
        raise ValueError(
            f"{option('contrast', text)} is not arithmetic on the groups {examples(names, 20)}, "
            f"such as '{names[1]} - {names[0]}'. Put awkward names in backticks"
        ) from None
    if not weights.ndim or not weights.any() or abs(weights.sum()) > 1e-9:
        fault = "is no difference between groups: its weights must add up to 0"
        raise ValueError(f"{option('contrast', text)} {fault}")
    return weights
