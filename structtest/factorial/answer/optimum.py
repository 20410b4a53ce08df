"""The settings with the best fitted response, inside the region that was run.

A *point* is `Coded` settings with one row.
"""

import itertools
import math
import warnings
from collections.abc import Callable, Collection, Hashable, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from structtest.factorial.answer.surface import Coded, Surface, n_settings
from structtest.factorial.design.spans import independent, residuals_from
from structtest.factorial.read.formula import repeats_a_factor
from structures.arrays import Bools, Floats

Objective = Callable[[Coded], Floats]  # what is maximised, with a value for each setting

_MOST_SETTINGS = 20_000  # beyond this many combinations, only the runs themselves are compared
_STARTS = 5  # of the climb between levels, as a saddle has several tops
_SET_FOR_NOTHING = 0.05  # the chance allowed that any idle factor is given a setting
_SLACK = 1e-6  # in coded units, a distance that is only rounding
_NUDGE = 1e-3  # and one that is more than that, but of no account in practice


class Extreme(NamedTuple):
    """The highest or the lowest point of a surface."""

    settings: dict[Hashable, object]  # by factor, in its own units
    height: float  # on the scale of the fit


class Extremes(NamedTuple):
    """Both of them."""

    highest: Extreme
    lowest: Extreme


def find_extremes(surface: Surface, between_levels: bool) -> Extremes:
    """Return the highest and the lowest fit. Only a factor with a square goes `between_levels`."""
    squared = {term[0] for term in surface.model.graph.terms if repeats_a_factor(term)}
    continuous = squared if between_levels else set()
    return Extremes(
        highest=_extreme(surface, sign=1, continuous=continuous),
        lowest=_extreme(surface, sign=-1, continuous=continuous),
    )


def scaled_height(surface: Surface, sign: int) -> Objective:
    """Return `sign` times the fit, free of the response's units as a climb's tolerances need."""
    intercept = surface.beta[0]
    largest_coefficient = np.abs(surface.beta[1:]).max()

    def objective(coded: Coded) -> Floats:
        return np.asarray(sign * (surface.height_at(coded) - intercept) / largest_coefficient)

    return objective


def _extreme(surface: Surface, sign: Literal[1, -1], continuous: Collection[int]) -> Extreme:
    """Return where `sign` times the fit is highest."""
    objective = scaled_height(surface, sign)
    point = maximise(surface, objective, factors=surface.used_factors, continuous=continuous)
    point |= _settings_of_minor_factors(surface, point, sign)
    height = float(surface.rows_at(point)[0] @ surface.beta)
    return Extreme(settings=natural_settings(surface, point), height=height)


def is_inside(surface: Surface, coded: Coded) -> Bools:
    """Return which settings are within each number's range, and no further out than a run."""
    numbers = [place for place in coded if surface.model.factors[place].has_one_column]
    runs = _coded_runs(surface, numbers)

    is_in_range = np.ones(n_settings(coded), bool)
    for place in numbers:
        settings = coded[place][:, 0]
        is_in_range &= runs[place].min() - _SLACK <= settings
        is_in_range &= settings <= runs[place].max() + _SLACK

    return np.asarray(is_in_range & (room_to_rim(surface, coded) >= -_SLACK))


def room_to_rim(surface: Surface, coded: Coded) -> Floats:
    """Return the furthest run's squared distance from the centre, less that of each setting."""
    numbers = [place for place in coded if surface.model.factors[place].has_one_column]
    squared_radius = np.max(_squared_distances(_coded_runs(surface, numbers), numbers))
    return np.asarray(squared_radius - _squared_distances(coded, numbers))


def is_on_edge(surface: Surface, point: Coded, numbers: Sequence[int]) -> bool:
    """Return whether a slight move of one of these numeric factors takes the point outside."""
    return any(
        not is_inside(surface, point | {place: point[place] + nudge}).item()
        for place in numbers
        for nudge in (-_NUDGE, _NUDGE)
    )


def maximise(
    surface: Surface, objective: Objective, factors: Sequence[int], continuous: Collection[int]
) -> Coded:
    """Return the best point: that of all levels, from which `continuous` numbers then climb."""
    candidates = _all_levels(surface, factors)
    values = np.where(is_inside(surface, candidates), objective(candidates), -np.inf)
    best_rows = np.argsort(-values.round(12), kind="stable")[:_STARTS]
    points = [{place: columns[[row]] for place, columns in candidates.items()} for row in best_rows]

    movable = [
        place for place in factors if place in continuous and surface.model.factors[place].scale
    ]
    if movable:
        runs = _coded_runs(surface, factors)
        summits = [_climb(objective, start, movable, runs) for start in points]
        points = [points[0], *summits]  # the best levels come first, and so win a tie

    def merit(point: Coded) -> tuple[bool, float]:
        return is_inside(surface, point).item(), objective(point).round(9).item()

    return max(points, key=merit)


def natural_settings(surface: Surface, point: Coded) -> dict[Hashable, object]:
    """Return a point by factor name, with each level as the user wrote it."""
    settings: dict[Hashable, object] = {}
    for place in sorted(point):
        factor = surface.model.factors[place]
        distances = np.abs(factor.coding - point[place]).max(axis=1)
        if factor.scale and distances.min() > _SLACK:
            settings[factor.name] = factor.scale.natural(point[place]).item()
        else:
            settings[factor.name] = factor.levels[distances.argmin()]
    return settings


def point_at(surface: Surface, settings: pd.Series) -> Coded:
    """Return the point with these settings, less those of the factors that the fit does not use."""
    return surface.coded(pd.DataFrame([dict(settings)]))


def in_words(settings: pd.Series) -> str:
    """Return settings as text, such as "temp = 183.54, catalyst = 3"."""
    return ", ".join(
        f"{name} = {value:.5g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in settings.items()
    )


def _coded_runs(surface: Surface, factors: Sequence[int]) -> Coded:
    """Return the settings of these factors in the runs."""
    model = surface.model
    return {place: model.columns[model.graph.factors[place]] for place in factors}


def _squared_distances(coded: Coded, numbers: Sequence[int]) -> Floats:
    """Return each setting's squared distance from the centre, in these one-column factors."""
    return np.asarray(sum(coded[place][:, 0] ** 2 for place in numbers))


def _all_levels(surface: Surface, factors: Sequence[int]) -> Coded:
    """Return every combination of these factors' levels; or the runs, if those are too many."""
    codings = [surface.model.factors[place].coding for place in factors]
    if math.prod(len(coding) for coding in codings) > _MOST_SETTINGS:
        return _coded_runs(surface, factors)

    combinations = np.array(list(itertools.product(*(range(len(coding)) for coding in codings))))
    return {
        place: coding[levels]
        for place, coding, levels in zip(factors, codings, combinations.T, strict=True)
    }


def _climb(objective: Objective, start: Coded, movable: list[int], runs: Coded) -> Coded:
    """Return the local maximum that the `movable` factors reach, within the region of the runs."""
    numbers = [place for place, columns in runs.items() if columns.shape[1] == 1]
    squared_radius = np.max(_squared_distances(runs, numbers))

    def moved_to(values: Floats) -> Coded:
        moved = {place: np.array([[value]]) for place, value in zip(movable, values, strict=True)}
        return start | moved

    def room_left(values: Floats) -> float:
        point = moved_to(values)
        return float(squared_radius - sum(point[place].item() ** 2 for place in numbers))

    with warnings.catch_warnings():
        # Older SciPy warns when it clips a step to the bounds, which is what they are there for.
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        found = optimize.minimize(
            lambda values: -objective(moved_to(values))[0],
            x0=[start[place].item() for place in movable],
            method="SLSQP",
            bounds=[(runs[place].min(), runs[place].max()) for place in movable],
            constraints={"type": "ineq", "fun": room_left},
            tol=1e-12,
        )
    return moved_to(found.x)


class _Slope(NamedTuple):
    """The t test of a factor's slope at a point."""

    t: float
    df: int


def _settings_of_minor_factors(surface: Surface, point: Coded, sign: int) -> Coded:
    """Return the better level of each other factor whose small effects add up at this point."""
    model = surface.model
    if surface.runs.has_strata or surface.runs.are_counts or not model.one_column_each:
        return {}

    others = [place for place in range(len(model.factors)) if place not in point]
    settings = {}
    for place in others:
        slope = _slope_at(surface, point, place)
        if slope is None:
            continue
        bonferroni_pvalue = 2 * len(others) * special.stdtr(slope.df, -abs(slope.t))
        if bonferroni_pvalue < _SET_FOR_NOTHING:
            better_level = -1 if sign * slope.t > 0 else 0  # the last, or the first
            settings[place] = model.factors[place].coding[[better_level]]
    return settings


def _slope_at(surface: Surface, point: Coded, factor: int) -> _Slope | None:
    """Return the test of a further factor's slope at the point, or None if it cannot be made.

    The slope is its main effect, plus its interactions with the factors that the point sets.
    """
    model = surface.model
    y = surface.runs.y
    candidates = {}
    for label, columns in model.effects.items():
        term = model.term(label)
        if term.count(factor) == 1 and set(term) <= {factor, *point}:
            candidates[label] = columns

    added = independent(surface.x, candidates)
    df = surface.run_error.df - len(added)
    if not added or df < 2:
        return None

    x = residuals_from(surface.basis, np.hstack(list(added.values())))
    covariance = np.linalg.inv(x.T @ x)
    x_times_y = y @ x
    coefficients = covariance @ x_times_y
    squares_left = surface.run_error.squares - coefficients @ x_times_y
    variance = max(squares_left, 1e-9 * np.var(y)) / df

    # Each coefficient counts as much as the product of its other factors' settings.
    contrast = np.array(
        [
            math.prod(point[place].item() for place in model.term(label) if place != factor)
            for label in added
        ]
    )
    t = contrast @ coefficients / np.sqrt(variance * contrast @ covariance @ contrast)
    return _Slope(t=t, df=df)
