"""From a contrast as the user wrote it, such as "(a + b) / 2 - c", to weights on the groups."""

import ast
import re

import numpy as np

from structtest.core.wording import option
from structures.arrays import Floats, examples


def contrast_weights(text: str, names: list[str]) -> Floats:
    """Return the weight that a linear expression in the groups' names gives to each group."""
    try:
        expression = ast.parse(_with_variables(text, names).strip(), mode="eval").body
        weights = np.asarray(_evaluate(expression, np.eye(len(names))))
    except (ValueError, SyntaxError, IndexError, RecursionError):
        raise ValueError(
            f"{option('contrast', text)} is not arithmetic on the groups {examples(names, 20)}, "
            f"such as '{names[1]} - {names[0]}'. Put awkward names in backticks"
        ) from None

    if not weights.ndim or not weights.any() or abs(weights.sum()) > 1e-9:
        raise ValueError(
            f"{option('contrast', text)} is no difference between groups: its weights must add up "
            "to 0"
        )
    return weights


def _with_variables(text: str, names: list[str]) -> str:
    """Replace the groups' names by the variables _0, _1 and so on, which Python can parse.

    A bare name that is a number, such as a dose, stays a number before * and after /.
    """

    def variable(match: re.Match[str]) -> str:
        name = match["quoted"] or match["bare"]
        is_divisor = text[: match.start()].rstrip().endswith("/")
        is_multiplier = text[match.end() :].lstrip().startswith("*")
        if match["bare"] and (is_divisor or is_multiplier) and re.fullmatch(r"[\d.]+", name):
            return name
        if name not in names:
            raise ValueError
        return f" _{names.index(name)} "

    # The longest come first, so that "a-b" is not read as "a" where both are groups.
    any_name = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    pattern = rf"`(?P<quoted>[^`]+)`|(?<![\w.])(?P<bare>{any_name})(?![\w.])"
    return re.sub(pattern, variable, text)


def _evaluate(node: ast.expr, indicators: Floats) -> Floats | float:
    """Return an expression's value: a number, or weights. Raise ValueError unless it is linear."""
    match node:
        case ast.Name(name) if re.fullmatch(r"_\d+", name):
            return np.asarray(indicators[int(name[1:])])
        case ast.Constant(int() | float() as number):
            return float(number)
        case ast.UnaryOp(ast.UAdd(), operand):
            return _evaluate(operand, indicators)
        case ast.UnaryOp(ast.USub(), operand):
            return -_evaluate(operand, indicators)
        case ast.BinOp(left, operator, right):
            return _apply(operator, _evaluate(left, indicators), _evaluate(right, indicators))
    raise ValueError


def _apply(operator: ast.operator, left: Floats | float, right: Floats | float) -> Floats | float:
    """Add or subtract like values, or multiply or divide by a number."""
    match operator:
        case ast.Add() if np.ndim(left) == np.ndim(right):
            return left + right
        case ast.Sub() if np.ndim(left) == np.ndim(right):
            return left - right
        case ast.Mult() if np.ndim(left) == 0 or np.ndim(right) == 0:
            return left * right
        case ast.Div() if np.ndim(right) == 0 and right != 0:
            return left / right
    raise ValueError
