"""The fitted equation, in the factors' own units.

The fit is in coded columns. Each of them is linear in a few *variables* that a reader knows, such
as `temp` or `[oven=gas]`, so multiplying out the effects gives a polynomial in those.
"""

import itertools
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from structtest.factorial.answer.surface import Surface
from structtest.factorial.design.coding import Factor
from structtest.factorial.design.matrix import MEAN
from structtest.factorial.read.runs import Runs
from structures.arrays import Floats

_CLOSE = 1e-3  # of the residuals' spread: how far the printed equation may be from the fit
_SPREAD_OF_COUNTS = 0.1  # stands for that spread on the log or logit scale
_FEWEST_DIGITS = 5
_MOST_DIGITS = 17  # which give back any float


class _Variables(NamedTuple):
    """The variables in which one factor is written."""

    names: list[str]
    values: Floats  # of shape (runs, variables)
    to_coded: Floats  # of shape (1 + variables, columns): the columns from 1 and the variables


class _Variable(NamedTuple):
    """One of them."""

    factor: int  # its place in the model
    place: int  # among that factor's variables


_Monomial = tuple[_Variable, ...]  # their product; the empty one is the constant


def equation(surface: Surface) -> str:
    """Return the equation as text. Two words are -1 and 1, and [A=x] is 1 where A is x."""
    factors = {place: surface.model.factors[place] for place in surface.used_factors}
    variables = {place: _variables_of(factor, surface.runs) for place, factor in factors.items()}
    polynomial = _multiply_out(surface, variables)
    digits = _digits_needed(surface, polynomial, variables)

    text = f"{surface.runs.fitted_name} = "
    for monomial, coefficient in polynomial.items():
        size = f"{abs(coefficient):.{digits}g}"
        if monomial:
            sign = "-" if coefficient < 0 else "+"
            text += f" {sign} {size}*{_written(monomial, variables)}"
        else:
            text += f"-{size}" if coefficient < 0 else size

    legend = [
        f"{factor.name} = -1 for {factor.levels[0]} and 1 for {factor.levels[-1]}"
        for factor in factors.values()
        if factor.has_one_column and not factor.scale
    ]
    if legend:
        text += f", with {'; '.join(legend)}"
    return text


def _variables_of(factor: Factor, runs: Runs) -> _Variables:
    """Return the variables of a number, of two words, or of several categories."""
    name = str(factor.name)
    coded = factor.columns(runs.given[factor.name])

    if factor.scale:
        scale = factor.scale
        return _Variables(
            names=[f"log10({name})" if scale.log else name],
            values=np.asarray(scale.centre + scale.unit * coded),
            to_coded=np.array([[-scale.centre / scale.unit], [1 / scale.unit]]),
        )

    if factor.has_one_column:
        return _Variables(names=[name], values=coded, to_coded=np.array([[0.0], [1.0]]))

    # The first category is the baseline, and each of the others has an indicator.
    baseline = factor.coding[0]
    others = factor.coding[1:]
    levels = [f"{level:g}" if isinstance(level, float) else level for level in factor.levels[1:]]
    return _Variables(
        names=[f"[{name}={level}]" for level in levels],
        values=np.asarray(np.isclose(coded[:, None], others).all(axis=2), float),
        to_coded=np.vstack([baseline, others - baseline]),
    )


def _multiply_out(surface: Surface, variables: dict[int, _Variables]) -> dict[_Monomial, float]:
    """Return the constant, and then the coefficients that are not 0, by rising degree."""
    polynomial: defaultdict[_Monomial, float] = defaultdict(float)
    polynomial[()] = surface.coefficients[MEAN][0]

    for label in surface.effects:
        # The effect's coefficients have an axis for each of its factors. Each axis in turn
        # changes from that factor's coded columns to 1 and its variables, and moves to the end.
        term = surface.model.term(label)
        shape = [variables[factor].to_coded.shape[1] for factor in term]
        tensor = surface.coefficients[label].reshape(shape)
        for factor in term:
            tensor = np.tensordot(tensor, variables[factor].to_coded, axes=(0, 1))

        for entry in itertools.product(*map(range, tensor.shape)):
            monomial = tuple(
                _Variable(factor=factor, place=index - 1)
                for factor, index in zip(term, entry, strict=True)
                if index > 0  # 0 stands for the 1
            )
            polynomial[monomial] += tensor[entry]

    kept = [monomial for monomial in polynomial if polynomial[monomial] or not monomial]
    kept.sort(key=lambda monomial: (len(monomial), monomial))
    return {monomial: polynomial[monomial] for monomial in kept}


def _digits_needed(
    surface: Surface, polynomial: dict[_Monomial, float], variables: dict[int, _Variables]
) -> int:
    """Return the fewest significant digits with which the equation gives back the fit.

    Terms that are far from their origin cancel, and then need more.
    """
    runs = surface.runs
    if runs.are_counts:
        spread = _SPREAD_OF_COUNTS
    else:
        spread = float(np.std(surface.residuals) + 1e-9 * np.std(runs.y))

    def in_runs(monomial: _Monomial) -> Floats:
        columns = (variables[factor].values[:, place] for factor, place in monomial)
        return math.prod(columns, start=np.ones(len(runs.y)))

    values = np.array([in_runs(monomial) for monomial in polynomial])
    exact = np.array(list(polynomial.values()))
    for digits in range(_FEWEST_DIGITS, _MOST_DIGITS):
        rounded = np.array([f"{coefficient:.{digits}g}" for coefficient in exact], float)
        if np.abs((rounded - exact) @ values).max() < _CLOSE * spread:
            return digits
    return _MOST_DIGITS


def _written(monomial: _Monomial, variables: dict[int, _Variables]) -> str:
    """Return a product of variables as text, such as "temp*time" or "temp^2"."""
    names = [variables[factor].names[place] for factor, place in monomial]
    is_square = len(monomial) == 2 and monomial[0] == monomial[1]
    return f"{names[0]}^2" if is_square else "*".join(names)
