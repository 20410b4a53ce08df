"""The fitted equation, in the factors' own units."""

import itertools
import math
from collections import defaultdict

import numpy as np

from structtest.factorial.answer.surface import Surface
from structtest.factorial.design.matrix import Factor
from structures.arrays import Floats

_CLOSE = 1e-3  # of the residuals' spread: how far the printed equation may be from the fit


def equation(surface: Surface) -> str:
    """Numbers are in their own units. Two words are -1 and 1, and [A=x] is 1 where A is x."""
    factors, runs = surface.model.factors, surface.runs
    bases = {k: _own_terms(factors[k], surface) for k in surface.used}
    sums = defaultdict[tuple[tuple[int, int], ...], float](float)
    sums[()] = surface.coefficients["the mean"][0]
    for label in surface.effects:
        term = surface.model.term(label)
        tensor = surface.coefficients[label].reshape([bases[k][2].shape[1] for k in term])
        for k in term:
            tensor = np.tensordot(tensor, bases[k][2], (0, 1))
        for places in itertools.product(*map(range, tensor.shape)):
            parts = tuple((k, j - 1) for k, j in zip(term, places, strict=True) if j)
            sums[parts] += tensor[places]
    terms = sorted((x for x in sums if sums[x] or not x), key=lambda x: (len(x), x))
    ones = np.ones(len(runs.y))
    rows = np.array([math.prod((bases[k][1][:, j] for k, j in x), start=ones) for x in terms])
    exact = np.array([sums[x] for x in terms])
    spread = 0.1 if surface.counts else np.std(runs.y - surface.fitted) + 1e-9 * np.std(runs.y)
    for digits in range(5, 18):  # terms far from their origin cancel, and then need more
        shown = [f"{abs(x):.{digits}g}" for x in exact]
        if np.abs((np.sign(exact) * np.array(shown, float) - exact) @ rows).max() < _CLOSE * spread:
            break
    text = "-" * bool(exact[0] < 0) + shown[0]
    for parts, value, number in zip(terms[1:], exact[1:], shown[1:], strict=True):
        names = [bases[k][0][j] for k, j in parts]
        product = f"{names[0]}^2" if len(parts) == 2 and parts[0] == parts[1] else "*".join(names)
        text += f" {'-' if value < 0 else '+'} {number}*{product}"
    words = [
        f"{x.name} = -1 for {x.levels[0]} and 1 for {x.levels[-1]}"
        for x in (factors[k] for k in surface.used)
        if not x.scale and x.rows.shape[1] == 1
    ]
    return f"{runs.response} = {text}" + f", with {'; '.join(words)}" * bool(words)


def _own_terms(factor: Factor, surface: Surface) -> tuple[list[str], Floats, Floats]:
    """Their names; their values in the runs; and the factor's columns in terms of 1 and them."""
    name, coded = str(factor.name), factor.columns(surface.runs.given[factor.name])
    if factor.scale:
        middle, unit, log = factor.scale
        names = [f"log10({name})" if log else name]
        return names, np.asarray(middle + unit * coded), np.array([[-middle / unit], [1 / unit]])
    if factor.rows.shape[1] == 1:
        return [name], coded, np.array([[0.0], [1.0]])
    at_level = np.asarray(np.isclose(coded[:, None], factor.rows[1:]).all(axis=2), float)
    names = [f"[{name}={f'{x:g}' if isinstance(x, float) else x}]" for x in factor.levels[1:]]
    return names, at_level, np.vstack([factor.rows[0], factor.rows[1:] - factor.rows[0]])
