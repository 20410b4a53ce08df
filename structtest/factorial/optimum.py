"""The settings with the best fitted response, inside the region that was run."""

import itertools
import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from structtest.factorial.surface import Surface
from structures.arrays import Floats

_MOST_SETTINGS = 100_000  # beyond this many combinations, only the runs themselves are compared
_STARTS = 5  # of the climb between levels, as a saddle has several tops


def coded_runs(surface: Surface) -> dict[int, Floats]:
    return {k: surface.model.columns[surface.model.graph.factors[k]] for k in surface.used}


def inside(surface: Surface, coded: dict[int, Floats]) -> np.ndarray:
    """Within each number's range, and no further from the centre than a run."""
    runs = {k: x for k, x in coded_runs(surface).items() if x.shape[1] == 1}
    within = np.ones(len(next(iter(coded.values()))) if coded else 1, bool)
    for k, x in runs.items():
        within &= (x.min() - 1e-6 <= coded[k][:, 0]) & (coded[k][:, 0] <= x.max() + 1e-6)
    distance, reach = (sum(own[k][:, 0] ** 2 for k in runs) for own in (coded, runs))
    return within & (distance <= np.max(reach) + 1e-6)


def best_settings(surface: Surface, sign: int) -> tuple[dict[Hashable, Any], float]:
    """And the fitted value there. Only a factor with a fitted square is set between its levels."""
    factors, used = surface.model.factors, surface.used
    coded = coded_runs(surface)
    if math.prod(len(factors[k].levels) for k in used) <= _MOST_SETTINGS:
        places = np.array(list(itertools.product(*(range(len(factors[k].levels)) for k in used))))
        coded = {k: factors[k].rows[own] for k, own in zip(used, places.T, strict=True)}
    heights = np.where(inside(surface, coded), sign * surface.rows(coded) @ surface.beta, -np.inf)
    starts = [
        {k: x[[row]] for k, x in coded.items()}
        for row in np.argsort(-heights, kind="stable")[:_STARTS]
    ]
    squared = {term[0] for term in surface.model.graph.terms if len(term) > len(set(term))}
    if free := [k for k in used if k in squared and factors[k].scale]:
        starts = [starts[0], *(_climb(surface, x, free, sign) for x in starts)]
    heights = np.array(
        [
            sign * surface.rows(x)[0] @ surface.beta if inside(surface, x)[0] else -np.inf
            for x in starts
        ]
    )
    best, settings = starts[int(np.argmax(heights.round(12)))], {}
    for k in used:
        at_level, scale = np.abs(factors[k].rows - best[k]).max(axis=1), factors[k].scale
        between = scale and at_level.min() > 1e-6
        settings[factors[k].name] = (
            scale[0] + scale[1] * best[k].item()
            if scale and between
            else factors[k].levels[at_level.argmin()]
        )
    return settings, float(sign * heights.max())


def _climb(
    surface: Surface, start: dict[int, Floats], free: list[int], sign: int
) -> dict[int, Floats]:
    runs = coded_runs(surface)
    numbers = [k for k, x in runs.items() if x.shape[1] == 1]
    reach, unit = np.max(sum(runs[k] ** 2 for k in numbers)), np.abs(surface.beta[1:]).max()

    def at(point: Floats) -> dict[int, Floats]:
        return start | {k: np.array([[x]]) for k, x in zip(free, point, strict=True)}

    def room(point: Floats) -> float:
        return float(reach - sum(x.item() ** 2 for k, x in at(point).items() if k in numbers))

    level = surface.beta[0]
    found = optimize.minimize(
        lambda point: -sign * (surface.rows(at(point))[0] @ surface.beta - level) / unit,
        [start[k].item() for k in free],
        method="SLSQP",
        bounds=[(runs[k].min(), runs[k].max()) for k in free],
        constraints={"type": "ineq", "fun": room},
        tol=1e-12,
    )
    return at(found.x)


def extremes(surface: Surface) -> pd.DataFrame:
    """The settings with the highest and the lowest fitted response."""
    found = [best_settings(surface, sign) for sign in (1, -1)]
    return pd.DataFrame(
        [{**settings, "predicted": value} for settings, value in found], ["highest", "lowest"]
    )
