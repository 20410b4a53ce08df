"""Counts and proportions, by quasi-likelihood, which allows for overdispersion."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, optimize, special

from structtest.factorial.read.runs import Runs
from structtest.factorial.test.fitting import COLUMNS, Fitted, no_error, pseudo_standard_error
from structures.arrays import Floats

UNBOUNDED = 30  # a standard error of a log or a logit that only counts at their limit give


def fit_counts(runs: Runs, x: Floats, weights: Floats | float = 1.0) -> Any:
    """A statsmodels result, on the log or the logit scale."""
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    family = families.Poisson() if runs.trials is None else families.Binomial()
    sizes = np.ones(len(runs.y)) if runs.trials is None else runs.trials
    with warnings.catch_warnings(action="ignore"):  # a cell of zeros has a deviance all the same
        return GLM(runs.y / sizes, x, family, var_weights=sizes * weights).fit()


def dispersion(fitted: Any) -> float:
    """Never below 1: counts that look steadier than chance allows are so by luck."""
    return float(max(fitted.pearson_chi2 / fitted.df_resid, 1)) if fitted.df_resid else 1.0


def count_tests(runs: Runs, fixed: Floats, effects: Mapping[str, Floats]) -> Fitted:
    """Each effect's deviance, against the dispersion.

    The extra variance may grow with the mean or with its square (Williams 1982; Breslow 1984). A
    few runs cannot tell which, so each effect gets the larger of the two p-values.
    """
    fixed = linalg.orth(fixed)
    whole = fit_counts(runs, np.hstack([fixed, *effects.values()]))
    table, excess = _tests(runs, fixed, effects, 1.0), dispersion(whole)
    if excess > 1:
        sizes = whole.mu if runs.trials is None else runs.trials - 1
        squares = whole.resid_pearson**2

        def surplus(k: float) -> float:
            return float(np.sum(squares / (1 + k * sizes)) - whole.df_resid)

        if surplus(1e6) < 0:
            weights = 1 / (1 + optimize.brentq(surplus, 0, 1e6) * sizes)
            other = _tests(runs, fixed, effects, weights)
            table.update(other.loc[other["pvalue"] > table["pvalue"], ["pvalue", "F"]])
    kind, scale = ("Poisson", "log") if runs.trials is None else ("binomial", "logit")
    if df := whole.df_resid:
        how = f"Their variance is {excess:.3g} times the {kind}, on {df:g} degrees of freedom."
    else:
        how = "No degrees of freedom are left, so Lenth's method gives their variance."
    return Fitted(table, 0.0, f"The counts were fitted on the {scale} scale. {how}")


def _tests(
    runs: Runs, fixed: Floats, effects: Mapping[str, Floats], weights: Floats | float
) -> pd.DataFrame:
    whole = fit_counts(runs, x := np.hstack([fixed, *effects.values()]), weights)
    widths = np.array([own.shape[1] for own in effects.values()], int)
    starts = fixed.shape[1] + np.cumsum(widths) - widths
    without = (np.delete(x, slice(a, a + k), axis=1) for a, k in zip(starts, widths, strict=True))
    drops = np.maximum([fit_counts(runs, x, weights).deviance - whole.deviance for x in without], 0)
    scale, df = dispersion(whole), float(whole.df_resid)
    if not df:
        if len(drops) < 3 or (widths > 1).any():
            raise no_error(effects)
        scale, df = max(pseudo_standard_error(np.sqrt(drops)) ** 2, 1), len(drops) / 3
    single = np.where(widths == 1, 2, np.nan)
    errors = np.sqrt(scale * np.diag(whole.normalized_cov_params))
    single[errors[starts] > UNBOUNDED] = np.nan
    p = special.fdtrc(widths, df, f := drops / widths / scale)
    columns = single * whole.params[starts], single * errors[starts], widths, df, p, drops, f
    return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)), list(effects))
