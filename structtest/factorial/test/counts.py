"""Tests for counts and proportions, by quasi-likelihood, which allows for overdispersion."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, optimize, special

from structtest.core.doubts import warn
from structtest.core.result import Result
from structtest.core.wording import option
from structtest.factorial.read.runs import Runs
from structtest.factorial.test.table import FEWEST_FOR_LENTH, Tests, lenth_error, no_error_left
from structures.arrays import Floats

GLMResults = Any  # the class of statsmodels, which has no type annotations

UNBOUNDED = 30  # a standard error of a log or a logit that only counts at their limit give
_AMPLE = 5  # the least expected count at which chi-squared is trusted (Cochran 1954)
_MOST_OVERDISPERSION = 1e6  # the end of the interval in which it is sought


def fit_glm(runs: Runs, x: Floats, weights: Floats | float = 1.0) -> GLMResults:
    """Return the Poisson or binomial regression on the columns `x`, on the log or logit scale."""
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    if runs.trials is None:
        family = families.Poisson()
        trials: Floats = np.ones(len(runs.y))
    else:
        family = families.Binomial()
        trials = runs.trials

    with warnings.catch_warnings(action="ignore"):  # a cell of zeros has a deviance all the same
        return GLM(runs.y / trials, x, family, var_weights=trials * weights).fit()


def dispersion(glm: GLMResults) -> float:
    """Return Pearson's estimate of the dispersion, but at least 1.

    Counts that look steadier than chance allows are so by luck.
    """
    if not glm.df_resid:
        return 1.0
    return float(max(glm.pearson_chi2 / glm.df_resid, 1))


def fit_counts(runs: Runs, fixed: Floats, effects: Mapping[str, Floats]) -> Tests:
    """Return the F test of each effect's deviance, against the dispersion.

    The extra variance may grow with the mean or with its square (Williams 1982; Breslow 1984). A
    few runs cannot tell which, so each effect gets the larger of the two p-values.

    Small counts are tested with pseudo-counts added. The estimates are those of the counts alone.
    """
    fixed = linalg.orth(fixed)
    x = np.hstack([fixed, *effects.values()])
    plain = fit_glm(runs, x)

    are_small = _least_expected(runs, plain) < _AMPLE
    tested = _with_pseudo_counts(runs, x.shape[1]) if are_small else runs
    full = fit_glm(tested, x) if are_small else plain
    table = _deviance_tests(tested, fixed, effects, full, weights=1.0, estimated=plain)

    weights = _overdispersion_weights(tested, full)
    if weights is not None:
        refit = fit_glm(tested, x, weights)
        weighted = _deviance_tests(tested, fixed, effects, refit, weights=weights, estimated=plain)
        table.update(weighted.loc[weighted["pvalue"] > table["pvalue"], ["pvalue", "F"]])

    note = _error_note(runs, full)
    if are_small:
        note += (
            f" Some runs expect fewer than {_AMPLE} of an outcome, so the tests add half a count "
            "for each coefficient."
        )
    return Tests(table=table, max_correlation=0.0, error_note=note)


def _least_expected(runs: Runs, glm: GLMResults) -> float:
    """Return the smallest fitted count of any run, be it of successes or of failures."""
    if runs.trials is None:
        return float(glm.mu.min())
    return float(np.min(runs.trials * np.minimum(glm.mu, 1 - glm.mu)))


def _with_pseudo_counts(runs: Runs, n_coefficients: int) -> Runs:
    """Return the runs with half a count for each coefficient, spread evenly over them.

    A model with many terms can fit small counts exactly by chance, and its deviances are then far
    larger than chi-squared. The amount is that by which Firth (1993) removes the fit's bias.
    """
    added = n_coefficients / (2 * len(runs.y))
    if runs.trials is None:
        return replace(runs, y=runs.y + added)

    # The rarer outcome gets that amount. The new trials succeed at the overall rate (Clogg and
    # others 1991), as any other rate would set runs with few trials apart from those with many.
    rate = runs.y.sum() / runs.trials.sum()
    added_trials = added / min(rate, 1 - rate)
    return replace(runs, y=runs.y + rate * added_trials, trials=runs.trials + added_trials)


def _overdispersion_weights(runs: Runs, full: GLMResults) -> Floats | None:
    """Return the runs' weights if the variance is 1 + k * size times the family's, or None.

    The size is the mean of a count, or one less than the trials of a proportion. k is such that
    Pearson's statistic equals its degrees of freedom. None means that no positive k does that.
    """
    if dispersion(full) <= 1:
        return None
    sizes = full.mu if runs.trials is None else runs.trials - 1
    pearson_squares = full.resid_pearson**2

    def excess(k: float) -> float:
        return float(np.sum(pearson_squares / (1 + k * sizes)) - full.df_resid)

    if excess(_MOST_OVERDISPERSION) < 0:
        k = optimize.brentq(excess, 0, _MOST_OVERDISPERSION)
        return np.asarray(1 / (1 + k * sizes))
    return None


def _deviance_tests(
    runs: Runs,
    fixed: Floats,
    effects: Mapping[str, Floats],
    full: GLMResults,
    *,
    weights: Floats | float,
    estimated: GLMResults,
) -> pd.DataFrame:
    """Return the table of tests, from the rise in deviance as each effect is left out.

    `full` is the fit of all effects to these runs and weights. `estimated` gives the estimates.
    """
    x = np.hstack([fixed, *effects.values()])
    widths = np.array([columns.shape[1] for columns in effects.values()], int)
    starts = fixed.shape[1] + np.cumsum(widths) - widths

    deviances = np.zeros(len(effects))
    for effect, (start, width) in enumerate(zip(starts, widths, strict=True)):
        without = np.delete(x, slice(start, start + width), axis=1)
        deviances[effect] = fit_glm(runs, without, weights).deviance - full.deviance
    deviances = np.maximum(deviances, 0)

    if full.df_resid:
        scale = dispersion(full)
        error_df = float(full.df_resid)
    elif len(effects) >= FEWEST_FOR_LENTH and (widths == 1).all():
        error = lenth_error(np.sqrt(deviances))
        scale = max(error.variance, 1)
        error_df = error.df
    else:
        raise no_error_left(effects)

    std_errors = np.sqrt(scale * np.diag(estimated.normalized_cov_params))[starts]
    low_to_high = np.where(widths == 1, 2, np.nan)  # in coded units
    low_to_high[std_errors > UNBOUNDED] = np.nan
    f = deviances / widths / scale
    columns = {
        "estimate": low_to_high * estimated.params[starts],
        "std_error": low_to_high * std_errors,
        "df": widths,
        "error_df": error_df,
        "pvalue": special.fdtrc(widths, error_df, f),
        "squares": deviances,
        "F": f,
    }
    return pd.DataFrame(columns, index=list(effects))


def _error_note(runs: Runs, full: GLMResults) -> str:
    """Return the sentences that give the scale of the fit and the dispersion."""
    family = "Poisson" if runs.trials is None else "binomial"
    link = "log" if runs.trials is None else "logit"
    if full.df_resid:
        variance = (
            f"Their variance is {dispersion(full):.3g} times the {family}, on {full.df_resid:g} "
            "degrees of freedom."
        )
    else:
        variance = "No degrees of freedom are left, so Lenth's method gives their variance."
    return f"The counts were fitted on the {link} scale. {variance}"


def voided_if_pass_fail(runs: Runs, result: Result) -> Result:
    """Return the result, without its guarantee if zeros and ones were fitted as measurements."""
    if not runs.is_pass_fail_as_numbers:
        return result
    notes = warn(
        "The response is 0 or 1 in every run, so its errors are not normal with one variance. "
        f"Use {option('family', 'binomial')} with {option('trials', 1)}."
    )
    claim = result.claim.voided("passes and fails were fitted as measurements (see the warning)")
    return result.amend(claim=claim, notes=notes)
