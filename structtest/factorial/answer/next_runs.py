"""Where to run next: the way on from a best setting at the edge, and the shape of the surface."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import optimize

from structtest.core.sections import Facts
from structtest.factorial.answer import optimum
from structtest.factorial.answer.optimum import Objective
from structtest.factorial.answer.surface import Coded, Surface
from structtest.factorial.design.coding import Factor
from structtest.factorial.read.formula import repeats_a_factor
from structures.arrays import Floats

_STEP = 0.5  # in coded units: far enough to show a gain, and near enough to trust the fit
_LEAST_MOVE = 0.01  # in coded units; a factor that moves less is not mentioned
_FLAT = 1e-9  # of the largest coefficient, a slope or a bend that is only rounding
_RIDGE = 0.05  # of the largest eigenvalue; beside it, the surface is almost level along a smaller


def advice(surface: Surface, highest: pd.Series, lowest: pd.Series) -> Facts:
    """Return what to say of the surface's shape, and of best settings that lie on the edge."""
    top = optimum.point_at(surface, highest)
    bottom = optimum.point_at(surface, lowest)

    # A summit's lowest point is on the edge as a matter of course, and so is a trough's highest.
    numbers = _numbers(surface, top)
    if numbers and _is_stationary(surface, top, numbers):
        return [("Shape", "The highest setting is a summit, inside the region that was run.")]
    if numbers and _is_stationary(surface, bottom, numbers):
        return [("Shape", "The lowest setting is a trough, inside the region that was run.")]

    facts = [
        ("Shape", saddle(surface, top)),
        ("To go higher", way_on_from_extreme(surface, top, is_highest=True)),
        ("To go lower", way_on_from_extreme(surface, bottom, is_highest=False)),
    ]
    return [(heading, text) for heading, text in facts if text]


def way_on_from_extreme(surface: Surface, point: Coded, is_highest: bool) -> str:
    """Return `way_on` for the point with the highest or the lowest response, in its own units."""
    sign = 1 if is_highest else -1
    if surface.runs.transform == "reciprocal":
        sign = -sign
    name = "highest" if is_highest else "lowest"
    return way_on(surface, optimum.scaled_height(surface, sign), point, name)


def way_on(surface: Surface, objective: Objective, point: Coded, name: str) -> str:
    """Return where to run next if the point, called the `name` setting, is on the edge; else ""."""
    numbers = _numbers(surface, point)
    if not optimum.is_on_edge(surface, point, numbers):
        return ""
    finding = f"The {name} setting is on the edge of the region that was run"

    onward = _best_step(surface, objective, point, numbers)
    moves = []
    for place, setting in zip(numbers, onward, strict=True):
        change = setting - point[place].item()
        factor = surface.model.factors[place]
        if factor.scale and abs(change) >= _LEAST_MOVE:
            verb = "raise" if change > 0 else "lower"
            natural = factor.scale.natural(np.array(setting)).round(12) + 0.0  # never -0
            moves.append(f"{verb} {factor.name} to {natural:.5g}")

    if not moves:
        return f"{finding}."
    return f"{finding}, and the fit goes further beyond it. To run next: {', '.join(moves)}."


def _numbers(surface: Surface, point: Coded) -> list[int]:
    """Return the places of the point's factors that can be set to other values than were run."""
    factors = surface.model.factors
    # Levels of 0 and 1 alone stand for off and on.
    return [
        place for place in point if factors[place].scale and set(factors[place].levels) != {0, 1}
    ]


def _moved(point: Coded, numbers: Sequence[int], values: Floats) -> Coded:
    """Return the point with these factors at other coded values."""
    return point | {place: np.array([[x]]) for place, x in zip(numbers, values, strict=True)}


def _values(point: Coded, numbers: Sequence[int]) -> Floats:
    """Return the point's coded value of each of these factors."""
    return np.array([point[place].item() for place in numbers])


def _best_step(surface: Surface, objective: Objective, point: Coded, numbers: list[int]) -> Floats:
    """Return the best coded values within a step of the point. On a plane, that is steepest ascent.

    On a curve it is ridge analysis, about the point.
    """
    start = _values(point, numbers)
    found = optimize.minimize(
        lambda values: -objective(_moved(point, numbers, values))[0],
        x0=start,
        method="SLSQP",
        bounds=[(_floor(surface.model.factors[place]), None) for place in numbers],
        constraints={"type": "ineq", "fun": lambda x: _STEP**2 - np.sum((x - start) ** 2)},
        tol=1e-12,
    )
    is_better = -found.fun > objective(point)[0] + _FLAT
    return np.asarray(found.x) if is_better else start


def _floor(factor: Factor) -> float | None:
    """Return the coded value of 0 if no level is negative, as an amount cannot go below it."""
    if factor.scale is None or factor.scale.log or min(factor.levels) < 0:
        return None
    return float(factor.scale.coded(np.zeros(1))[0])


def _derivatives(surface: Surface, point: Coded, numbers: list[int]) -> tuple[Floats, Floats]:
    """Return the fit's gradient and Hessian in these factors, at the point.

    Central differences are exact, as the fit is at most quadratic in each factor.
    """
    start = _values(point, numbers)
    steps = np.eye(len(numbers))

    def gradient_at(centre: Floats) -> Floats:
        settings = np.vstack([centre + steps, centre - steps])
        coded = {place: columns.repeat(len(settings), axis=0) for place, columns in point.items()}
        coded |= {place: settings[:, [column]] for column, place in enumerate(numbers)}
        ahead, behind = np.split(surface.height_at(coded), 2)
        return np.asarray((ahead - behind) / 2)

    hessian = [(gradient_at(start + step) - gradient_at(start - step)) / 2 for step in steps]
    return gradient_at(start), np.array(hessian)


def _is_stationary(surface: Surface, point: Coded, numbers: list[int]) -> bool:
    """Return whether an extreme is inside the region, with the fit bending away on all sides."""
    if optimum.is_on_edge(surface, point, numbers):
        return False
    _, hessian = _derivatives(surface, point, numbers)
    eigenvalues = np.linalg.eigvalsh(hessian)
    return bool((eigenvalues < 0).all() or (eigenvalues > 0).all())


def saddle(surface: Surface, point: Coded) -> str:
    """Return the canonical analysis of a saddle in words, or "" if the surface is none.

    Only factors that were run at enough levels to show a bend take part.
    """
    can_bend = {term[0] for term in surface.model.graph.terms if repeats_a_factor(term)}
    numbers = [place for place in _numbers(surface, point) if place in can_bend]
    if len(numbers) < 2:
        return ""

    # The fit is b0 + x'b + x'Bx, and its shape is in the eigenvalues of B, which is half of this.
    gradient, hessian = _derivatives(surface, point, numbers)
    eigenvalues = np.linalg.eigvalsh(hessian / 2)[::-1]
    eigenvalues[np.abs(eigenvalues) < _FLAT * np.abs(surface.beta).max()] = 0
    if not eigenvalues[0] > 0 > eigenvalues[-1]:
        return ""

    listed = ", ".join(f"{value:.3g}" for value in eigenvalues)
    text = (
        "The fitted surface is a saddle: it bends up one way and down another, and has no summit "
        f"(eigenvalues {listed}, in coded units)."
    )
    sizes = np.abs(eigenvalues)
    if sizes.min() < _RIDGE * sizes.max():
        return f"{text} One is near 0, so it is almost a ridge."

    centre = _moved(point, numbers, _values(point, numbers) - np.linalg.solve(hessian, gradient))
    if optimum.is_inside(surface, centre).item():
        settings = pd.Series(optimum.natural_settings(surface, centre))
        text += f" It is level at {optimum.in_words(settings)}, which is no optimum."
    return text
