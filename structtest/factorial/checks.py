"""Checks of the fitted model, which speak only when something is wrong.

Their levels add up to under a tenth, so that a sound experiment seldom gets a warning.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from structtest.core.wording import option
from structtest.factorial.designs import ModelMatrix
from structtest.factorial.runs import TRANSFORMS, Runs
from structtest.factorial.surface import Surface, deviance, indicators

CURVATURE, _LACK_OF_FIT, _UNUSUAL, _TRANSFORM = 0.03, 0.01, 0.015, 0.01
_POWERS = np.arange(-300, 301) / 100
_FEWEST_DF = 3  # residual ones, for a check of the residuals
_MOST_UNUSUAL = 5


class Curvature(NamedTuple):
    rise: float  # of the centre points over the corners' mean
    f: float
    df: int
    pvalue: float

    def warning(self) -> str:
        return (
            f"The response is curved: the centre points lie {abs(self.rise):.3g} "
            f"{'above' if self.rise > 0 else 'below'} the corners' mean (F = {self.f:.4g} on 1 and "
            f"{self.df} degrees of freedom, p = {self.pvalue:.2g}). These runs cannot say which "
            "factor bends it, so no best setting is offered. Add axial runs to fit the curve."
        )


def curvature(runs: Runs, model: ModelMatrix, active: list[str]) -> Curvature | None:
    """Against the full model's error if it leaves any, and else against the active effects'."""
    if "curvature" not in model.nuisance:
        return None
    *others, centre = model.nuisance.values()
    others += [] if runs.plots is None else [indicators(runs.plots)]
    for effects in (list(model.columns), active):
        parts = [*others, *(model.columns[x] for x in effects)]
        (flat, flat_df), (left, df) = deviance(runs, parts), deviance(runs, [*parts, centre])
        if df and flat_df > df:
            error = max(left / df, 1e-300 if runs.request.family == "normal" else 1)
            f, at = max(flat - left, 0) / error, centre[:, 0] > 0
            y = runs.y / (1 if runs.trials is None else runs.trials)
            return Curvature(
                float(y[at].mean() - y[~at].mean()), f, df, float(special.fdtrc(1, df, f))
            )
    return None


def unusual_runs(surface: Surface) -> pd.DataFrame:
    """Those whose residual stands out from all the others', after Bonferroni's correction."""
    runs, x = surface.runs, np.hstack([surface.x, *surface.plots])
    y, kept, found = runs.y, np.arange(len(runs.y)), dict[int, tuple[float, float]]()
    if counts := surface.counts:  # the last step of its fit is least squares with these weights
        roots = np.sqrt(counts.model.weights)
        x, y = x * roots[:, None], np.asarray(counts.resid_deviance)
    while len(found) < _MOST_UNUSUAL:
        basis = linalg.orth(x[kept], 1e-10)
        left, df = y[kept] - basis @ (basis.T @ y[kept]), len(kept) - basis.shape[1] - 1
        if df < _FEWEST_DF:
            break
        own = left / np.sqrt((1 - np.sum(basis**2, axis=1)).clip(1e-8))
        t = own / np.sqrt(((left @ left - own**2) / df).clip(1 if counts else 1e-18 * np.var(y)))
        worst = int(np.abs(t).argmax())
        if (p := 2 * len(kept) * special.stdtr(df, -abs(t[worst]))) > _UNUSUAL:
            break
        found[kept[worst]], kept = (t[worst], p), np.delete(kept, worst)
    rows = list(found)
    table = runs.given.iloc[rows].assign(response=runs.y[rows], fitted=surface.fitted[rows])
    t, p = np.reshape(list(found.values()), (-1, 2)).T
    return table.assign(t=t, pvalue=p, run=[runs.names[k] for k in rows])


class BoxCox(NamedTuple):
    power: float
    lower: float
    upper: float
    pvalue: float  # for no transform


def box_cox(surface: Surface) -> BoxCox | None:
    """The power of the response that the model fits best, with 95% limits (Box and Cox 1964)."""
    runs, basis = surface.runs, linalg.orth(np.hstack([surface.x, *surface.plots]), 1e-10)
    df = len(basis) - basis.shape[1] - 1
    if surface.counts or runs.request.transform or runs.y.min() <= 0 or df < _FEWEST_DF:
        return None
    scaled = special.boxcox((runs.y / np.exp(np.log(runs.y).mean()))[:, None], _POWERS)
    squares = np.sum((scaled - basis @ (basis.T @ scaled)) ** 2, axis=0) + 1e-300
    likely = _POWERS[len(basis) * np.log(squares / squares.min()) <= special.chdtri(1, 0.05)]
    p = special.fdtrc(1, df, df * (squares[_POWERS == 1][0] / squares.min() - 1))
    return BoxCox(float(_POWERS[squares.argmin()]), float(likely[0]), float(likely[-1]), float(p))


def warnings(
    surface: Surface, unusual: pd.DataFrame, power: BoxCox | None, lowest: float
) -> list[str]:
    """`lowest` is the least response that the model predicts."""
    runs, told = surface.runs, []
    if len(unusual):
        each = (
            f"{x['run']} is {x['response']:.4g}, where {x['fitted']:.4g} is fitted"
            for x in unusual.to_dict("records")
        )
        told.append(
            f"Unusual: {'; '.join(each)}. Check the record, and see if the answer holds without it."
        )
    if power and power.pvalue < _TRANSFORM and power.power < 0.75:
        name = min(TRANSFORMS, key=lambda x: abs(TRANSFORMS[x][1] - power.power))
        told.append(
            f"The {name} of the response fits better (Box-Cox power {power.power:.2f}, with "
            f"95% limits {power.lower:.2f} and {power.upper:.2f}). It may even out the errors "
            f"and remove interactions: try {option('transform', name)}."
        )
    plain_counts = not surface.counts and not runs.request.transform and not (runs.y % 1).any()
    if plain_counts and runs.y.min() >= 0 > lowest:
        told.append(
            f"The response looks like counts, but {lowest:.2g} is predicted. Try "
            f"{option('family', 'poisson')}."
        )
    if (
        "lack of fit" in surface.anova.index
        and (p := surface.anova.loc["lack of fit", "pvalue"]) < _LACK_OF_FIT
    ):
        told.append(
            "The model misses the runs by more than replicates differ (lack of fit, p = "
            f"{p:.2g}). A weak effect, a higher {option('order')} or a transform may be needed."
        )
    return told
