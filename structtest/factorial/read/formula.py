"""The terms of a model formula, such as "(A + B) * C + A^2"."""

import re
from collections.abc import Hashable

import pandas as pd

from structtest.core.wording import option
from structures.arrays import these_are

Term = list[Hashable]  # the factors of an effect; a square names its factor twice


def parse_terms(formula: str, design: pd.DataFrame) -> list[Term]:
    """Return the terms of a formula, which is as in R except that `A^2` is a square."""
    text, placeholders = _with_placeholders(formula.rpartition("~")[2], design)
    expanded = _expand(text)

    unknown = {name for term in expanded for name in term} - set(placeholders)
    if unknown or not expanded:
        cause = (
            f"{these_are(unknown)} no column" if unknown else "it is not like '(A + B) * C + A^2'"
        )
        raise ValueError(f"cannot use {option('terms', formula)}: {cause}")

    terms = [[factor for name in term for factor in placeholders[name]] for term in expanded]
    if any(repeats_a_factor(term) and len(term) > 2 for term in terms):
        raise ValueError(f"in {option('terms')}, a square cannot be part of an interaction")
    return terms


def repeats_a_factor(term: Term | tuple[int, ...]) -> bool:
    """Return whether a term names a factor more than once, as a square does."""
    return len(set(term)) < len(term)


def _with_placeholders(text: str, design: pd.DataFrame) -> tuple[str, dict[str, Term]]:
    """Return the text with x0, x1, ... for its columns and squares, and what each stands for.

    The parser then meets neither awkward names nor `A^2`, which it would read as A crossed with A.
    """
    columns = {str(name): name for name in design}
    placeholders: dict[str, Term] = {}

    def placeholder(match: re.Match[str]) -> str:
        column = columns[match["quoted"] or match["bare"]]
        term = [column, column] if match["square"] else [column]
        placeholders[f"x{len(placeholders)}"] = term
        # A column that is named twice must get the same placeholder both times.
        return next(name for name, known in placeholders.items() if known == term)

    longest_first = sorted(columns, key=len, reverse=True)
    any_column = "|".join(map(re.escape, longest_first))
    quoted = rf"`(?P<quoted>{any_column})`"
    bare = rf"(?<![\w.^])(?P<bare>{any_column})(?![\w.])"
    square = r"(?P<square>\s*(?:\^|\*\*)\s*2\b)"

    text = re.sub(f"(?:{quoted}|{bare}){square}?", placeholder, text)
    text = re.sub(r"\bI\((x\d+)\)", r"\1", text)  # R writes a square as I(A^2)
    return text, placeholders


def _expand(text: str) -> list[list[str]]:
    """Return the names in each term but the intercept, or no terms if the text is no formula."""
    import formulaic

    try:
        terms = formulaic.Formula(text)
        return [[factor.expr for factor in term.factors] for term in terms if term.degree]
    except (formulaic.errors.FormulaicError, SyntaxError, TypeError):
        return []
