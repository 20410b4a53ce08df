"""The verdict of each check of the fitted model, with its advice."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from structtest.core.wording import option
from structtest.factorial.answer import diagnostics
from structtest.factorial.answer.anova import LACK_OF_FIT
from structtest.factorial.answer.diagnostics import BoxCox, Curvature, has_residuals
from structtest.factorial.answer.outliers import FEWEST_DF
from structtest.factorial.answer.surface import Surface
from structtest.factorial.read.request import TRANSFORMS
from structtest.factorial.test.counts import UNBOUNDED
from structtest.factorial.test.least_squares import EXACT

# The levels add up to about a tenth, so the checks seldom speak when all is well.
CURVATURE_LEVEL = 0.03
UNUSUAL_RUN_LEVEL = 0.015
_LACK_OF_FIT_LEVEL = 0.01
_SCALE_LEVEL = 0.01
_VARIANCES_LEVEL = 0.02
_WHOLE_PLOTS_LEVEL = 0.02

_NEARER_A_TRANSFORM = 0.75  # a power below this is nearer to the square root than to 1

PASSED = "passed"
FAILED = "failed"
UNCLEAR = "unclear"  # there is a sign of trouble, but too little for a warning
NOT_MADE = "not made"


class Verdict(NamedTuple):
    """The result of one check."""

    outcome: str  # PASSED, FAILED, UNCLEAR or NOT_MADE
    detail: str  # the evidence, the advice or the reason


_TOO_FEW_RESIDUALS = Verdict(NOT_MADE, f"under {FEWEST_DF} degrees of freedom are left")


def verdicts(
    surface: Surface,
    *,
    anova: pd.DataFrame,
    curvature: Curvature | None,
    unusual: pd.DataFrame,
    box_cox: BoxCox | None,
) -> pd.DataFrame:
    """Return the `outcome` and `detail` of each check. The keywords are as in `Effects`."""
    by_check = {
        "curvature": _curvature(surface, curvature),
        LACK_OF_FIT: _lack_of_fit(anova),
        "unusual runs": _unusual_runs(surface, unusual),
        "scale": _scale(surface, box_cox),
        "equal variances": _equal_variances(surface),
        "whole plots": _whole_plots(surface),
    }
    return pd.DataFrame(list(by_check.values()), index=pd.Index(list(by_check), name="check"))


def _curvature(surface: Surface, curvature: Curvature | None) -> Verdict:
    """Check that the centre points lie on the plane through the corners."""
    if curvature is None:
        reason = "there are no centre points, or squares were fitted in their place"
        return Verdict(NOT_MADE, reason)
    if surface.is_curved:
        return Verdict(FAILED, curvature.warning())
    return Verdict(PASSED, f"p = {curvature.pvalue:.2g}")


def _lack_of_fit(anova: pd.DataFrame) -> Verdict:
    """Check that the model misses the runs by no more than replicates differ."""
    if LACK_OF_FIT not in anova.index:
        return Verdict(NOT_MADE, "no setting was repeated, or the model fits every setting's mean")

    pvalue = anova.loc[LACK_OF_FIT, "pvalue"]
    if np.isnan(pvalue):
        return Verdict(NOT_MADE, "the replicates are identical")
    if pvalue >= _LACK_OF_FIT_LEVEL:
        return Verdict(PASSED, f"p = {pvalue:.2g}")
    return Verdict(
        FAILED,
        f"The model misses the runs by more than replicates differ (lack of fit, p = {pvalue:.2g})."
        f" A weak effect, a higher {option('order')} or a transform may be needed.",
    )


def _unusual_runs(surface: Surface, unusual: pd.DataFrame) -> Verdict:
    """Check that there are residuals, and that none stands out."""
    runs = surface.runs
    error = surface.run_error
    if error.df and not runs.are_counts and error.squares <= EXACT * np.var(runs.y):
        detail = "The model fits every run exactly, so the p-values and limits mean nothing."
        return Verdict(FAILED, detail)
    if unusual.empty:
        return Verdict(PASSED, "none stands out") if has_residuals(surface) else _TOO_FEW_RESIDUALS

    listed = "; ".join(
        f"{run['run']} is {run['response']:.4g}, where {run['fitted']:.4g} is fitted"
        for run in unusual.to_dict("records")
    )
    scale = f", as {runs.fitted_name}" if runs.transform else ""
    advice = (
        "A wild run can hide real effects, make false ones and fail the other checks. Check the "
        "record, and see if the answer holds without it."
    )
    return Verdict(FAILED, f"Unusual{scale}: {listed}. {advice}")


def _scale(surface: Surface, box_cox: BoxCox | None) -> Verdict:
    """Check that no transform, and no other family, would suit the response much better."""
    runs = surface.runs
    if runs.are_counts:
        return _scale_of_counts(surface)

    if box_cox and box_cox.pvalue < _SCALE_LEVEL and box_cox.power < _NEARER_A_TRANSFORM:
        nearest = min(TRANSFORMS, key=lambda name: abs(TRANSFORMS[name].power - box_cox.power))
        return Verdict(
            FAILED,
            f"The {nearest} of the response fits better (Box-Cox power {box_cox.power:.2f}, with "
            f"95% limits {box_cox.lower:.2f} and {box_cox.upper:.2f}). It may even out the errors "
            f"and remove interactions: try {option('transform', nearest)}.",
        )

    lowest = surface.fitted.min()
    looks_like_counts = not runs.transform and not (runs.y % 1).any() and runs.y.min() >= 0
    if looks_like_counts and not runs.is_pass_fail_as_numbers and lowest < -1e-6:
        finding = f"The response looks like counts, but {lowest:.2g} is fitted."
        return Verdict(FAILED, f"{finding} Try {option('family', 'poisson')}.")

    if box_cox:
        return _power_without_advice(box_cox)
    if has_residuals(surface):
        return Verdict(NOT_MADE, "it needs a positive, untransformed response")
    return _TOO_FEW_RESIDUALS


def _power_without_advice(box_cox: BoxCox) -> Verdict:
    """Judge a Box-Cox power that calls for no transform. It passes only if its limits hold 1."""
    evidence = f"the Box-Cox power lies between {box_cox.lower:.2f} and {box_cox.upper:.2f}"
    if box_cox.lower <= 1 <= box_cox.upper:
        return Verdict(PASSED, evidence)

    if box_cox.pvalue >= _SCALE_LEVEL:
        reason = f"the evidence for a transform is weak (p = {box_cox.pvalue:.2g})"
    else:
        reason = f"the log, the square root and the reciprocal are further from {box_cox.power:.2f}"
    return Verdict(UNCLEAR, f"{evidence}, which leaves out 1 (no transform), but {reason}")


def _scale_of_counts(surface: Surface) -> Verdict:
    """Check that every coefficient is finite on the log or the logit scale."""
    if np.diag(surface.glm.normalized_cov_params).max() < UNBOUNDED**2:
        return Verdict(NOT_MADE, "counts have their own scale")
    return Verdict(
        FAILED,
        "At some settings every count is 0, or as high as can be. The tests hold, but "
        f"{surface.runs.fitted_name} is unbounded there, so it has no estimate or limits.",
    )


def _equal_variances(surface: Surface) -> Verdict:
    """Check that the runs scatter alike at all levels of each factor."""
    if surface.runs.are_counts:
        return Verdict(NOT_MADE, "counts have their own variance")
    tests = diagnostics.variances_by_factor(surface)
    if not tests:
        return Verdict(NOT_MADE, "no factor has residuals at two of its levels")

    worst = min(tests, key=lambda test: test.pvalue)
    pvalue = min(worst.pvalue * len(tests), 1)  # Bonferroni's correction
    variances = worst.by_level
    evidence = (
        f"the runs scatter {np.sqrt(variances.max() / variances.min()):.2g} times as widely at "
        f"{worst.factor} = {variances.idxmax()} as at {variances.idxmin()} (p = {pvalue:.2g})"
    )
    if pvalue >= _VARIANCES_LEVEL:
        return Verdict(PASSED, f"at most, {evidence}")
    return Verdict(
        FAILED,
        f"The variances are not equal: {evidence}. The error rate may not hold, above all if runs "
        "were lost there. Try a transform, or analyse each level by itself.",
    )


def _whole_plots(surface: Surface) -> Verdict:
    """Check that runs which share a block and a setting are no more alike than the others."""
    runs = surface.runs
    if runs.blocks.empty and runs.has_strata:
        return Verdict(NOT_MADE, "the whole plots were given, and no blocks could hide others")
    if runs.blocks.empty or len(runs.factors.columns) < 2 or runs.are_counts:
        return Verdict(NOT_MADE, "it needs blocks, two factors and normal errors")
    pvalues = diagnostics.hidden_whole_plots(surface)
    if not pvalues:
        return _TOO_FEW_RESIDUALS

    pvalue = min(min(pvalues.values()) * len(pvalues), 1)  # Bonferroni's correction
    if pvalue >= _WHOLE_PLOTS_LEVEL:
        further = "further " if runs.has_strata else ""
        return Verdict(PASSED, f"no sign of {further}whole plots (p = {pvalue:.2g})")

    suspects = [unit for unit in pvalues if pvalues[unit] < _WHOLE_PLOTS_LEVEL]
    units = [*runs.strata, *suspects]
    return Verdict(
        FAILED,
        f"This looks like a split plot: runs are too alike within {' and '.join(map(str, units))} "
        f"(p = {pvalue:.2g}). If they shared one setting, its p-value is far too small here; use "
        f"{option('whole_plots', units)}.",
    )
