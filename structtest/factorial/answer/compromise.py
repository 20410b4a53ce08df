"""The settings that serve several responses best."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from structtest.core.doubts import warn
from structtest.factorial.answer import optimum
from structtest.factorial.answer.results import Effects
from structures.arrays import Floats, examples


def compromise(
    effects: Mapping[Hashable, Effects], goals: Mapping[Hashable, Sequence[float]]
) -> pd.Series:
    """The settings with the best desirability (Derringer and Suich 1980).

    A response's desirability rises in a line from 0 at its worst to 1 at its best. The geometric
    mean of them is maximised inside the region that was run.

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
        response's prediction there, with its limits and its own desirability.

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
    ramps = {name: _ramps(name, goal) for name, goal in goals.items()}
    first, *others = surfaces = [effects[name]._model for name in goals]
    coding = [[(x.name, x.scale, [*x.levels]) for x in own.model.factors] for own in surfaces]
    if any(x != coding[0] for x in coding):
        raise ValueError("the responses must have the same factors, at the same levels")
    if curved := [name for name, x in zip(goals, surfaces, strict=True) if x.curved]:
        raise ValueError(f"{examples(curved)} is curved, and needs axial runs to be predicted")
    if not (used := sorted({k for x in (first, *others) for k in x.used})):
        raise ValueError("no effect is active, so no setting is better than another")

    def wishes(coded: optimum.Coded) -> Floats:
        """By response; below 0 where it is not acceptable."""
        values = (x.natural(x.rows(coded) @ x.beta)[:, None] for x in surfaces)
        lines = zip(values, ramps.values(), strict=True)
        return np.array([((y - worst) / (best - worst)).min(axis=1) for y, (worst, best) in lines])

    def overall(coded: optimum.Coded) -> Floats:
        own = wishes(coded).clip(-1e9, 1)  # shortfalls give the climb a slope where all is 0
        return np.asarray(own.clip(0).prod(axis=0) ** (1 / len(own)) + own.clip(max=0).sum(axis=0))

    point = optimum.highest(first, used, used, overall)
    best, own = pd.Series(optimum.settings(first, point)), wishes(point)[:, 0].clip(0, 1)
    if missed := [name for name, x in zip(goals, own, strict=True) if not x]:
        warn(f"No setting is acceptable for every response. The nearest fails {examples(missed)}.")
    table = pd.concat([x.predict(point, 0.95) for x in surfaces]).set_axis(list(goals))
    responses = table[["predicted", "lower", "upper"]].assign(desirability=own)
    best.attrs["desirability"] = max(overall(point).item(), 0)
    best.attrs["responses"] = responses.to_dict("index")
    return best


def _ramps(name: Hashable, goal: Sequence[float]) -> Floats:
    """The values at which each of the goal's lines is 0, and those at which it is 1."""
    x = np.asarray(pd.to_numeric(pd.Series(goal), errors="coerce"), float)
    if len(x) == 2 and np.isfinite(x).all() and x[0] != x[1]:
        return x[:, None]
    if len(x) == 3 and np.isfinite(x).all() and x[0] < x[1] < x[2]:
        return np.array([x[::2], x[[1, 1]]])
    raise ValueError(f"the goal for {name!r} is not worst, best or low, target, high: {goal!r}")
