"""Checks of the fitted model. With levels that add up to about a tenth, they seldom speak."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from structtest.core.wording import option
from structtest.factorial.answer.surface import Surface, deviance
from structtest.factorial.design.matrix import ModelMatrix
from structtest.factorial.design.spans import indicators
from structtest.factorial.read.runs import TRANSFORMS, Runs
from structtest.factorial.test.counts import UNBOUNDED
from structtest.factorial.test.fitting import EXACT

CURVATURE, _UNUSUAL, _VARIANCES, _UNITS, _OTHERS = 0.03, 0.015, 0.02, 0.02, 0.01
_POWERS = np.arange(-300, 301) / 100
_FEWEST_DF = 3  # residual ones, for a check of the residuals
_MOST_UNUSUAL = 5
_FEW = f"under {_FEWEST_DF} degrees of freedom are left"
PASSED, FAILED, NOT_MADE = "passed", "failed", "not made"
Verdict = tuple[str, str]  # one of those, and the evidence, the advice or the reason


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
    others += [indicators(x) for _, x in runs.strata.items()]
    for effects in (list(model.columns), active):
        parts = [*others, *(model.columns[x] for x in effects)]
        (flat, flat_df), (left, df) = deviance(runs, parts), deviance(runs, [*parts, centre])
        if df and flat_df > df:
            error = max(left / df, EXACT * np.var(runs.y) if runs.request.family == "normal" else 1)
            f, at, y = max(flat - left, 0) / error, centre[:, 0] > 0, runs.observed
            rise = float(y[at].mean() - y[~at].mean())
            return Curvature(rise, f, df, float(special.fdtrc(1, df, f)))
    return None


def _spare(surface: Surface) -> bool:
    """Whether there are residuals to check."""
    squares, df = surface.errors[-1]
    return df > _FEWEST_DF and squares > EXACT * np.var(surface.runs.y)


def unusual_runs(surface: Surface) -> pd.DataFrame:
    """Those whose residual stands out from all the others', after Bonferroni's correction."""
    runs, basis = surface.runs, surface.basis
    y, kept, found = runs.y, np.arange(len(runs.y)), dict[int, tuple[float, float]]()
    if counts := surface.counts:  # the last step of its fit is least squares with these weights
        basis = linalg.orth(basis * np.sqrt(counts.model.weights)[:, None], 1e-10)
        y = np.asarray(counts.resid_deviance)
    left, free = y - basis @ (basis.T @ y), 1 - np.sum(basis**2, axis=1)
    df, dropped = len(y) - basis.shape[1] - 1, np.zeros((len(y), 0))
    while _spare(surface) and len(found) < _MOST_UNUSUAL and df >= _FEWEST_DF:
        own = left / np.sqrt(free.clip(1e-8))
        t = own / np.sqrt(((left @ left - own**2) / df).clip(1 if counts else EXACT * np.var(y)))
        worst = int(np.abs(t).argmax())
        if (p := 2 * (len(y) - len(found)) * special.stdtr(df, -abs(t[worst]))) > _UNUSUAL:
            break
        # Leaving a run out is fitting a column for it alone.
        alone = (kept == worst) - basis @ basis[worst] - dropped @ dropped[worst]
        dropped = np.column_stack([dropped, alone := alone / np.linalg.norm(alone)])
        left, free, df = left - alone * (alone @ left), free - alone**2, df - 1
        found[worst] = t[worst], p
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
    runs, basis, df = surface.runs, surface.basis, surface.errors[-1][1] - 1
    if surface.counts or runs.request.transform or runs.y.min() <= 0 or not _spare(surface):
        return None
    scaled = special.boxcox((runs.y / np.exp(np.log(runs.y).mean()))[:, None], _POWERS)
    squares = np.sum((scaled - basis @ (basis.T @ scaled)) ** 2, axis=0) + 1e-300
    likely = _POWERS[len(basis) * np.log(squares / squares.min()) <= special.chdtri(1, 0.05)]
    p = special.fdtrc(1, df, df * (squares[_POWERS == 1][0] / squares.min() - 1))
    return BoxCox(float(_POWERS[squares.argmin()]), float(likely[0]), float(likely[-1]), float(p))


def verdicts(
    surface: Surface, bend: Curvature | None, unusual: pd.DataFrame, power: BoxCox | None
) -> pd.DataFrame:
    bent = NOT_MADE, "there are no centre points, or squares were fitted in their place"
    if bend:
        bent = (FAILED, bend.warning()) if surface.curved else (PASSED, f"p = {bend.pvalue:.2g}")
    rows = {
        "curvature": bent,
        "lack of fit": _lack_of_fit(surface),
        "unusual runs": _unusual(surface, unusual),
        "scale": _scale(surface, power),
        "equal variances": _variances(surface),
        "whole plots": _whole_plots(surface),
    }
    return pd.DataFrame(rows.values(), pd.Index(rows, name="check"), ["outcome", "detail"])


def _lack_of_fit(surface: Surface) -> Verdict:
    if "lack of fit" not in surface.anova.index:
        return NOT_MADE, "no setting was repeated, or the model fits every setting's mean"
    if np.isnan(p := surface.anova.loc["lack of fit", "pvalue"]):
        return NOT_MADE, "the replicates are identical"
    if p >= _OTHERS:
        return PASSED, f"p = {p:.2g}"
    return FAILED, (
        f"The model misses the runs by more than replicates differ (lack of fit, p = {p:.2g}). A "
        f"weak effect, a higher {option('order')} or a transform may be needed."
    )


def _unusual(surface: Surface, unusual: pd.DataFrame) -> Verdict:
    squares, df = surface.errors[-1]
    if df and not surface.counts and squares <= EXACT * np.var(surface.runs.y):
        return FAILED, "The model fits every run exactly, so the p-values and limits mean nothing."
    if unusual.empty:
        return (PASSED, "none stands out") if _spare(surface) else (NOT_MADE, _FEW)
    each = (
        f"{x['run']} is {x['response']:.4g}, where {x['fitted']:.4g} is fitted"
        for x in unusual.to_dict("records")
    )
    scale = f", as {surface.runs.response}" * bool(surface.runs.request.transform)
    advice = "Check the record, and see if the answer holds without it."
    return FAILED, f"Unusual{scale}: {'; '.join(each)}. {advice}"


def _scale(surface: Surface, power: BoxCox | None) -> Verdict:
    runs, lowest = surface.runs, surface.fitted.min()
    if surface.counts:
        if np.diag(surface.counts.normalized_cov_params).max() < UNBOUNDED**2:
            return NOT_MADE, "counts have their own scale"
        return FAILED, (
            "At some settings every count is 0, or as high as can be. The tests hold, but "
            f"{runs.response} is unbounded there, so it has no estimate or limits."
        )
    if power and power.pvalue < _OTHERS and power.power < 0.75:
        name = min(TRANSFORMS, key=lambda x: abs(TRANSFORMS[x][1] - power.power))
        return FAILED, (
            f"The {name} of the response fits better (Box-Cox power {power.power:.2f}, with "
            f"95% limits {power.lower:.2f} and {power.upper:.2f}). It may even out the errors "
            f"and remove interactions: try {option('transform', name)}."
        )
    if not runs.request.transform and not (runs.y % 1).any() and runs.y.min() >= 0 > lowest + 1e-6:
        advice = f"Try {option('family', 'poisson')}."
        return FAILED, f"The response looks like counts, but {lowest:.2g} is fitted. {advice}"
    if power:
        return PASSED, f"the Box-Cox power lies between {power.lower:.2f} and {power.upper:.2f}"
    return NOT_MADE, "it needs a positive, untransformed response" if _spare(surface) else _FEW


def _variances(surface: Surface) -> Verdict:
    """Bartlett's (1937) test on each factor's levels, with the residuals' own df."""
    if surface.counts:
        return NOT_MADE, "counts have their own variance"
    basis, y, found = surface.basis, surface.runs.y, {}
    parts = {"squares": (y - basis @ (basis.T @ y)) ** 2, "df": 1 - np.sum(basis**2, axis=1)}
    for name, column in surface.runs.given.items() if _spare(surface) else ():
        own = pd.DataFrame(parts).groupby(column.to_numpy()).sum().query("df >= 1 and squares > 0")
        if (k := len(own) - 1) > 0:
            df, variances = own["df"], own["squares"] / own["df"]
            statistic = df @ np.log(own["squares"].sum() / df.sum() / variances)
            statistic /= 1 + ((1 / df).sum() - 1 / df.sum()) / (3 * k)
            found[name] = special.chdtrc(k, statistic), variances
    if not found:
        return NOT_MADE, "no factor has residuals at two of its levels"
    p, variances = found[name := min(found, key=lambda x: found[x][0])]
    p = min(p * len(found), 1)
    evidence = (
        f"the runs scatter {np.sqrt(variances.max() / variances.min()):.2g} times as widely at "
        f"{name} = {variances.idxmax()} as at {variances.idxmin()} (p = {p:.2g})"
    )
    if p >= _VARIANCES:
        return PASSED, f"at most, {evidence}"
    return FAILED, (
        f"The variances are not equal: {evidence}. The error rate may not hold, above all if runs "
        "were lost there. Try a transform, or analyse each level by itself."
    )


def _whole_plots(surface: Surface) -> Verdict:
    """Runs that shared a setting within a block are more alike than the others."""
    runs, model = surface.runs, surface.model
    if runs.blocks.empty or len(runs.factors.T) < 2 or surface.counts:
        return NOT_MADE, "it needs blocks, two factors and normal errors"
    parts = [model.fixed, *surface.plots, *model.effects.values()]
    block, found = runs.blocks.columns[0], {}
    cells = {
        f"{block}:{name}": indicators(runs.blocks[[block]].assign(own=column.to_numpy()))
        for name, column in runs.factors.items()
    }
    left, df = deviance(runs, [*parts, *cells.values()])
    for name in cells if df >= _FEWEST_DF and left > EXACT * np.var(runs.y) else ():
        more, more_df = deviance(runs, [*parts, *(x for k, x in cells.items() if k != name)])
        if more_df > df:
            f = max(more - left, 0) / (more_df - df) / (left / df)
            found[name] = special.fdtrc(more_df - df, df, f)
    if not found:
        return NOT_MADE, _FEW
    p = min(min(found.values()) * len(found), 1)
    if p >= _UNITS:
        return PASSED, f"no sign of {'further ' * bool(surface.plots)}whole plots (p = {p:.2g})"
    units = [*runs.strata, *(x for x in found if found[x] < _UNITS)]
    return FAILED, (
        f"This looks like a split plot: runs are too alike within {' and '.join(map(str, units))} "
        f"(p = {p:.2g}). If they shared one setting, its p-value is far too small here; use "
        f"{option('whole_plots', units)}."
    )
