"""The statistics by which the fitted model is checked. `checks.py` puts them into words."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from structtest.factorial.answer.outliers import FEWEST_DF, find_outliers
from structtest.factorial.answer.surface import Surface, deviance
from structtest.factorial.design.matrix import CURVATURE, ModelMatrix
from structtest.factorial.design.spans import indicators, leverages, residuals_from
from structtest.factorial.read.runs import Runs
from structtest.factorial.test.least_squares import EXACT

_POWERS = np.arange(-300, 301) / 100  # that Box-Cox tries


class Curvature(NamedTuple):
    """The F test of the centre points against the corners."""

    rise: float  # of the centre points over the corners' mean
    f: float
    df: int  # of the error
    pvalue: float

    def warning(self) -> str:
        """Return what to tell the experimenter, if the test has found curvature."""
        return (
            f"The response is curved: the centre points lie {abs(self.rise):.3g} "
            f"{'above' if self.rise > 0 else 'below'} the corners' mean (F = {self.f:.4g} on 1 and "
            f"{self.df} degrees of freedom, p = {self.pvalue:.2g}). These runs cannot say which "
            "factor bends it, so no best setting is offered. Add axial runs to fit the curve."
        )


class BoxCox(NamedTuple):
    """The power of the response that the model fits best, with 95% limits."""

    power: float
    lower: float
    upper: float
    pvalue: float  # for the power 1, which is no transform


class Variances(NamedTuple):
    """The residual variances at the levels of one factor, and the test that they are equal."""

    factor: Hashable
    by_level: pd.Series
    pvalue: float


def has_residuals(surface: Surface) -> bool:
    """Return whether the fit leaves enough residuals to check."""
    error = surface.run_error
    return bool(error.df > FEWEST_DF and error.squares > EXACT * np.var(surface.runs.y))


def curvature(runs: Runs, model: ModelMatrix, active: list[str]) -> Curvature | None:
    """Return the test of the centre points, or None if there are none, or no error to test them.

    The error is the full model's if that leaves any, and else that of the `active` effects.
    """
    if CURVATURE not in model.nuisance:
        return None
    centre = model.nuisance[CURVATURE]
    fixed = [columns for name, columns in model.nuisance.items() if name != CURVATURE]
    fixed += [indicators(labels) for _, labels in runs.strata.items()]

    for effects in (list(model.columns), active):
        parts = [*fixed, *(model.columns[label] for label in effects)]
        flat = deviance(runs, parts)
        curved = deviance(runs, [*parts, centre])
        if not curved.df or flat.df <= curved.df:
            continue

        least_variance = 1 if runs.are_counts else EXACT * np.var(runs.y)
        variance = max(curved.squares / curved.df, least_variance)
        f = float(max(flat.squares - curved.squares, 0) / variance)
        is_centre = centre[:, 0] > 0
        rise = float(runs.observed[is_centre].mean() - runs.observed[~is_centre].mean())
        return Curvature(rise=rise, f=f, df=curved.df, pvalue=float(special.fdtrc(1, curved.df, f)))
    return None


def unusual_runs(surface: Surface, level: float) -> pd.DataFrame:
    """Return the settings, fit and test of each run whose residual stands out at this level."""
    runs = surface.runs
    # A model that leaves few residuals may have been swollen by a wild run, so it is tried too.
    error = surface.run_error
    fits_exactly = error.df > 0 and error.squares <= EXACT * np.var(runs.y)
    outliers = [] if fits_exactly else find_outliers(surface, level)
    places = [outlier.run for outlier in outliers]
    return runs.given.iloc[places].assign(
        response=runs.y[places],
        fitted=surface.fitted[places],
        t=np.array([outlier.t for outlier in outliers], float),
        pvalue=np.array([outlier.pvalue for outlier in outliers], float),
        run=[runs.run_names[place] for place in places],
    )


def box_cox(surface: Surface) -> BoxCox | None:
    """Return the best power of a positive, untransformed response (Box and Cox 1964), or None."""
    runs = surface.runs
    if runs.are_counts or runs.transform or runs.y.min() <= 0 or not has_residuals(surface):
        return None

    # In units of the geometric mean, the residual squares of different powers can be compared.
    geometric_mean = np.exp(np.log(runs.y).mean())
    transformed = special.boxcox((runs.y / geometric_mean)[:, None], _POWERS)
    squares = np.sum(residuals_from(surface.basis, transformed) ** 2, axis=0) + 1e-300

    likelihood_ratio_statistics = len(runs.y) * np.log(squares / squares.min())
    plausible = _POWERS[likelihood_ratio_statistics <= special.chdtri(1, 0.05)]

    df = surface.run_error.df - 1  # the power takes one
    f = df * (squares[_POWERS == 1].item() / squares.min() - 1)
    return BoxCox(
        power=float(_POWERS[squares.argmin()]),
        lower=float(plausible[0]),
        upper=float(plausible[-1]),
        pvalue=float(special.fdtrc(1, df, f)),
    )


def variances_by_factor(surface: Surface) -> list[Variances]:
    """Return Bartlett's (1937) test for each factor that has residuals at two or more levels."""
    if not has_residuals(surface):
        return []
    # Each run has as many degrees of freedom as its leverage leaves it.
    by_run = pd.DataFrame(
        {
            "squares": residuals_from(surface.basis, surface.runs.y) ** 2,
            "df": 1 - leverages(surface.basis),
        }
    )

    tests = []
    for factor, settings in surface.runs.given.items():
        by_level = by_run.groupby(settings.to_numpy()).sum().query("df >= 1 and squares > 0")
        if len(by_level) < 2:
            continue
        df = by_level["df"]
        variances = by_level["squares"] / df
        pooled = by_level["squares"].sum() / df.sum()

        test_df = len(by_level) - 1
        correction = 1 + ((1 / df).sum() - 1 / df.sum()) / (3 * test_df)
        statistic = df @ np.log(pooled / variances) / correction
        # For equal variances rounding can take it below 0, where the p-value would be NaN.
        pvalue = special.chdtrc(test_df, max(statistic, 0))
        tests.append(Variances(factor=factor, by_level=variances, pvalue=pvalue))
    return tests


def hidden_whole_plots(surface: Surface) -> dict[str, float]:
    """Return for each unit "block:factor" the p-value that its runs are no more alike than others.

    Each is an F test of that unit's means, beside all effects and the other such units.
    """
    runs = surface.runs
    block = runs.blocks.columns[0]
    parts = [surface.model.fixed, *surface.unit_indicators, *surface.model.effects.values()]
    candidates = {
        f"{block}:{factor}": indicators(
            pd.DataFrame({"block": runs.blocks[block], "setting": settings.to_numpy()})
        )
        for factor, settings in runs.factors.items()
    }

    full = deviance(runs, [*parts, *candidates.values()])
    if full.df < FEWEST_DF or full.squares <= EXACT * np.var(runs.y):
        return {}

    pvalues = {}
    for unit in candidates:
        others = [columns for other, columns in candidates.items() if other != unit]
        without = deviance(runs, [*parts, *others])
        df = without.df - full.df
        if df > 0:
            f = max(without.squares - full.squares, 0) / df / (full.squares / full.df)
            pvalues[unit] = special.fdtrc(df, full.df, f)
    return pvalues
