"""The terms of a model formula, such as "(A + B) * C + A^2"."""

import re
from collections.abc import Hashable

import pandas as pd

from structtest.core.wording import option
from structures.arrays import examples, these_are

Term = list[Hashable]  # the factors of an effect; a square names its factor twice

_NAME = r"`[^`]+`|[^\W\d][\w.]*"
_PLACEHOLDER = "_column_"  # and a number; a plain x1 could be the user's slip for X1


def parse_terms(formula: str, design: pd.DataFrame) -> list[Term]:
    """Return the terms of a formula, which is as in R except that `A^2` is a square."""
    text, placeholders = _with_placeholders(formula.rpartition("~")[2], design)
    refusal = f"cannot use {option('terms', formula)}"

    # Names are sought in the text, as one that is only subtracted is in no term.
    names = (name.strip("`") for name in re.findall(_NAME, text))
    unknown = list(dict.fromkeys(name for name in names if name not in placeholders))
    if unknown:
        there_are = examples(design.columns, 20)
        raise ValueError(f"{refusal}: {these_are(unknown)} no column; there are {there_are}")

    expanded = _expand(text)
    if not expanded or any(name not in placeholders for term in expanded for name in term):
        raise ValueError(f"{refusal}: it is not like '(A + B) * C + A^2'")

    terms = [[factor for name in term for factor in placeholders[name]] for term in expanded]
    if any(repeats_a_factor(term) and len(term) > 2 for term in terms):
        raise ValueError(f"in {option('terms')}, a square cannot be part of an interaction")
    return terms


def repeats_a_factor(term: Term | tuple[int, ...]) -> bool:
    """Return whether a term names a factor more than once, as a square does."""
    return len(set(term)) < len(term)


def _with_placeholders(text: str, design: pd.DataFrame) -> tuple[str, dict[str, Term]]:
    """Return the text with placeholders for its columns and squares, and what each stands for.

    The parser then meets neither awkward names nor `A^2`, which it would read as A crossed with A.
    """
    columns = {str(name): name for name in design}
    placeholders: dict[str, Term] = {}

    def placeholder(match: re.Match[str]) -> str:
        column = columns[match["quoted"] or match["bare"]]
        term = [column, column] if match["square"] else [column]
        placeholders[f"{_PLACEHOLDER}{len(placeholders)}"] = term
        # A column that is named twice must get the same placeholder both times.
        return next(name for name, known in placeholders.items() if known == term)

    longest_first = sorted(columns, key=len, reverse=True)
    any_column = "|".join(map(re.escape, longest_first))
    quoted = rf"`(?P<quoted>{any_column})`"
    bare = rf"(?<![\w.^])(?P<bare>{any_column})(?![\w.])"
    square = r"(?P<square>\s*(?:\^|\*\*)\s*2\b)"

    text = re.sub(f"(?:{quoted}|{bare}){square}?", placeholder, text)
    text = re.sub(rf"\bI\(({_PLACEHOLDER}\d+)\)", r"\1", text)  # R writes a square as I(A^2)
    return text, placeholders


def _expand(text: str) -> list[list[str]]:
    """Return the names in each term but the intercept, or no terms if the text is no formula."""
    import formulaic

    try:
        terms = formulaic.Formula(text)
        return [[factor.expr for factor in term.factors] for term in terms if term.degree]
    except (formulaic.errors.FormulaicError, SyntaxError, TypeError):
        return []
