"""The settings that serve several responses best."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from structtest.core.doubts import warn
from structtest.factorial.answer import next_runs, optimum
from structtest.factorial.answer.prose import beyond_the_runs
from structtest.factorial.answer.results import Effects
from structtest.factorial.answer.surface import Coded, Surface
from structures.arrays import Floats, examples

if TYPE_CHECKING:
    from structtest.reporting.plots import Kind


class _Ramps(NamedTuple):
    """The one or two lines of a goal. The desirability is the lower of them."""

    worst: Floats  # the response at which each line is 0
    best: Floats  # and that at which it is 1

    def desirability(self, responses: Floats) -> Floats:
        """Return each response's desirability, not yet held between 0 and 1."""
        lines = (responses[:, None] - self.worst) / (self.best - self.worst)
        return np.asarray(lines.min(axis=1))


def compromise(
    effects: Mapping[Hashable, Effects], goals: Mapping[Hashable, Sequence[float]]
) -> pd.Series:
    """Find the settings with the best overall desirability for several responses.

    A response's desirability rises in a line from 0 at its worst to 1 at its best. The geometric
    mean of them is maximised inside the region that was run (Derringer and Suich 1980).

    Parameters
    ----------
    effects : mapping
        For each response, the result of `select_effects` on the same design.
    goals : mapping
        For each, (worst, best) or (low, target, high), in its own units.

    Returns
    -------
    Series
        By factor. `attrs["desirability"]` is the overall one, and `attrs["responses"]` has each
        response's prediction there, with its limits and its own desirability. If the settings
        are on the edge of the region, `attrs["edge"]` says so, and where to run next.

    Warns
    -----
    UserWarning
        With that text.
    AssumptionWarning
        If no setting is acceptable for every response.

    See Also
    --------
    Effects.optimum : The best settings for one response.

    References
    ----------
    Derringer and Suich (1980). Simultaneous optimization of several response variables. Journal of
    Quality Technology 12.

    Examples
    --------
    >>> runs = pd.DataFrame({"t": [140, 160] * 4, "e": [0.1, 0.1, -0.1, -0.1] * 2})
    >>> runs = runs.assign(gain=runs["t"] - 100 + runs["e"], cost=runs["t"] / 10 + runs["e"])
    >>> effects = {x: st.select_effects(runs, x, factors=["t"]) for x in ("gain", "cost")}
    >>> st.compromise(effects, {"gain": (40, 60), "cost": (16, 14)}).round(1).to_dict()
    {'t': 150.0}
    """
    if not goals or effects.keys() != goals.keys():
        raise ValueError(f"give a goal for each of {examples(effects)}; got {examples(goals)}")
    ramps = {name: _read_goal(name, goal) for name, goal in goals.items()}
    surfaces = {name: effects[name]._model for name in goals}
    _check_surfaces(surfaces)

    factors = sorted({place for surface in surfaces.values() for place in surface.used_factors})
    if not factors:
        raise ValueError("no effect is active, so no setting is better than another")

    def desirabilities(coded: Coded) -> Floats:
        """Return an array of shape (responses, settings), below 0 where one is not acceptable."""
        return np.array(
            [
                ramps[name].desirability(surface.in_own_units(surface.height_at(coded)))
                for name, surface in surfaces.items()
            ]
        )

    def overall(coded: Coded) -> Floats:
        each = desirabilities(coded).clip(-1e9, 1)
        geometric_mean = each.clip(0).prod(axis=0) ** (1 / len(each))
        shortfall = each.clip(max=0).sum(axis=0)  # gives the climb a slope where that mean is 0
        return np.asarray(geometric_mean + shortfall)

    first = next(iter(surfaces.values()))  # all have the same factors and region
    point = optimum.maximise(first, overall, factors=factors, continuous=factors)

    achieved = desirabilities(point)[:, 0].clip(0, 1)
    failed = [name for name, value in zip(goals, achieved, strict=True) if value == 0]
    if failed:
        warn(f"No setting is acceptable for every response. The nearest fails {examples(failed)}.")

    predictions = pd.concat([surface.predict(point, 0.95) for surface in surfaces.values()])
    predictions = predictions.set_axis(list(goals))[["predicted", "lower", "upper"]]
    settings = pd.Series(optimum.natural_settings(first, point))
    settings.attrs["desirability"] = max(overall(point).item(), 0)
    settings.attrs["responses"] = predictions.assign(desirability=achieved).to_dict("index")
    settings.attrs["edge"] = next_runs.way_on(first, overall, point, "chosen")
    if settings.attrs["edge"]:
        warnings.warn(settings.attrs["edge"], UserWarning, stacklevel=2)
    return settings


def remarks_on_predictions(chosen: pd.Series, effects: Mapping[Hashable, Effects]) -> list[str]:
    """Return a remark for each response whose prediction at the chosen setting no run reached."""
    remarks = []
    for name, there in chosen.attrs["responses"].items():
        if remark := beyond_the_runs(effects[name]._model, there["predicted"]):
            remarks.append(f"For {name}: {there['predicted']:.4g} is predicted. {remark}")
    return remarks


def _read_goal(name: Hashable, goal: Sequence[float]) -> _Ramps:
    """Return the lines of a goal, which is (worst, best) or (low, target, high)."""
    values = np.asarray(pd.to_numeric(pd.Series(goal), errors="coerce"), float)
    are_numbers = np.isfinite(values).all()

    if are_numbers and len(values) == 2:
        worst, best = values
        if worst != best:
            return _Ramps(worst=np.array([worst]), best=np.array([best]))
    if are_numbers and len(values) == 3:
        low, target, high = values
        if low < target < high:
            return _Ramps(worst=np.array([low, high]), best=np.array([target, target]))
    raise ValueError(f"the goal for {name!r} is not worst, best or low, target, high: {goal!r}")


def _check_surfaces(surfaces: Mapping[Hashable, Surface]) -> None:
    """Raise unless the surfaces code the same factors alike, and can be predicted everywhere."""
    codings = [
        [(factor.name, factor.scale, list(factor.levels)) for factor in surface.model.factors]
        for surface in surfaces.values()
    ]
    if any(coding != codings[0] for coding in codings):
        raise ValueError("the responses must have the same factors, at the same levels")

    curved = [name for name, surface in surfaces.items() if surface.is_curved]
    if curved:
        raise ValueError(f"{examples(curved)} is curved, and needs axial runs to be predicted")


def figures_at(chosen: pd.Series, effects: Mapping[Hashable, Effects]) -> list["Kind"]:
    """Return the figures of every response, each with a star on the chosen setting."""
    # Matplotlib is slow to load, so it is loaded only when something is drawn.
    from structtest.factorial.answer.plots import compromise_kinds

    return compromise_kinds({name: each._model for name, each in effects.items()}, chosen)
