"""The settings with the best fitted response, inside the region that was run."""

import itertools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from scipy import optimize, special

from structtest.factorial.answer.surface import Surface
from structtest.factorial.design.matrix import Factor
from structtest.factorial.design.spans import independent
from structures.arrays import Bools, Floats

_MOST_SETTINGS = 20_000  # beyond this many combinations, only the runs themselves are compared
_STARTS = 5  # of the climb between levels, as a saddle has several tops
_MATTERS = 0.05  # the chance that a factor is set for nothing
Coded = dict[int, Floats]  # by factor, its columns with a row per setting


def _runs(surface: Surface, used: Sequence[int]) -> Coded:
    return {k: surface.model.columns[surface.model.graph.factors[k]] for k in used}


def inside(surface: Surface, coded: Coded) -> Bools:
    """Within each number's range, and no further from the centre than a run."""
    runs = {k: x for k, x in _runs(surface, list(coded)).items() if x.shape[1] == 1}
    within = np.ones(len(next(iter(coded.values()))) if coded else 1, bool)
    for k, x in runs.items():
        within &= (x.min() - 1e-6 <= coded[k][:, 0]) & (coded[k][:, 0] <= x.max() + 1e-6)
    distance, reach = (sum(own[k][:, 0] ** 2 for k in runs) for own in (coded, runs))
    return np.asarray(within & (distance <= np.max(reach) + 1e-6))


def extreme(surface: Surface, sign: int, between: bool) -> tuple[dict[Hashable, Any], float]:
    """And the fitted value there. Only a factor with a square is set `between` its levels."""
    squared = {x[0] for x in surface.model.graph.terms if len(x) > len(set(x))} if between else ()
    level, unit = surface.beta[0], np.abs(surface.beta[1:]).max()

    def height(coded: Coded) -> Floats:
        return np.asarray(sign * (surface.rows(coded) @ surface.beta - level) / unit)

    point = highest(surface, surface.used, squared, height)
    point |= _also_matter(surface, point, sign)
    return settings(surface, point), float(surface.rows(point)[0] @ surface.beta)


def highest(
    surface: Surface, used: Sequence[int], free: Any, height: Callable[[Coded], Floats]
) -> Coded:
    """The best of all levels, from which the numbers among `free` then climb."""
    factors, coded = surface.model.factors, _runs(surface, used)
    if math.prod(len(factors[k].levels) for k in used) <= _MOST_SETTINGS:
        places = np.array(list(itertools.product(*(range(len(factors[k].levels)) for k in used))))
        coded = {k: factors[k].rows[own] for k, own in zip(used, places.T, strict=True)}
    heights = np.where(inside(surface, coded), height(coded), -np.inf)
    best = np.argsort(-heights.round(12), kind="stable")[:_STARTS]
    starts = [{k: x[[row]] for k, x in coded.items()} for row in best]
    if free := [k for k in used if k in free and factors[k].scale]:
        starts = [starts[0], *(_climb(_runs(surface, used), x, free, height) for x in starts)]
    return max(starts, key=lambda x: (inside(surface, x)[0], height(x)[0].round(9)))


def _climb(runs: Coded, start: Coded, free: list[int], height: Callable[[Coded], Floats]) -> Coded:
    numbers = [k for k, x in runs.items() if x.shape[1] == 1]
    reach = np.max(sum(runs[k] ** 2 for k in numbers))

    def at(point: Floats) -> Coded:
        return start | {k: np.array([[x]]) for k, x in zip(free, point, strict=True)}

    def room(point: Floats) -> float:
        return float(reach - sum(x.item() ** 2 for k, x in at(point).items() if k in numbers))

    found = optimize.minimize(
        lambda point: -height(at(point))[0],
        [start[k].item() for k in free],
        method="SLSQP",
        bounds=[(runs[k].min(), runs[k].max()) for k in free],
        constraints={"type": "ineq", "fun": room},
        tol=1e-12,
    )
    return at(found.x)


def _also_matter(surface: Surface, point: Coded, sign: int) -> Coded:
    """The better level of each other factor whose effects, each too small alone, add up there."""
    model, (squares, df), found = surface.model, surface.errors[-1], {}
    others = [k for k, x in enumerate(model.factors) if k not in point and x.rows.shape[1] == 1]
    for k in others if surface.runs.strata.empty and not surface.counts else ():
        terms = {x: own for x in model.effects if (own := model.term(x)).count(k) == 1}
        terms = {x: own for x, own in terms.items() if set(own) <= {k, *point}}
        added = independent(surface.x, {x: model.columns[x] for x in terms})
        if not added or not model.one_column_each or df - len(added) < 2:
            continue
        x = np.hstack(list(added.values()))
        x = x - surface.basis @ (surface.basis.T @ x)
        beta = (covariance := np.linalg.inv(x.T @ x)) @ (along := surface.runs.y @ x)
        weights = np.array([math.prod(point[j].item() for j in terms[x] if j != k) for x in added])
        error = max(squares - beta @ along, 1e-9 * np.var(surface.runs.y)) / (df - len(added))
        t = weights @ beta / np.sqrt(error * weights @ covariance @ weights)
        if 2 * len(others) * special.stdtr(df - len(added), -abs(t)) < _MATTERS:
            found[k] = model.factors[k].rows[[-1 if sign * t > 0 else 0]]
    return found


def settings(surface: Surface, point: Coded) -> dict[Hashable, Any]:
    def own(factor: Factor, coded: Floats) -> Any:
        misses = np.abs(factor.rows - coded).max(axis=1)
        if factor.scale and misses.min() > 1e-6:
            return factor.scale.natural(coded).item()
        return factor.levels[misses.argmin()]

    factors = surface.model.factors
    return {factors[k].name: own(factors[k], point[k]) for k in sorted(point)}
