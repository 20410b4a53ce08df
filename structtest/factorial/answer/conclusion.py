"""The way into this stage: fit the selected effects, check that fit, and find its extremes."""

import pandas as pd

from structtest.core.doubts import warn
from structtest.factorial.answer import checks, diagnostics
from structtest.factorial.answer.anova import LACK_OF_FIT, anova_table
from structtest.factorial.answer.equation import equation
from structtest.factorial.answer.hidden import explain_unmeasured_error, warn_of_omitted
from structtest.factorial.answer.keep import Kept, with_kept
from structtest.factorial.answer.optimum import Extremes, find_extremes
from structtest.factorial.answer.overlooked import overwhelming_level, warn_of_overlooked
from structtest.factorial.answer.results import Effects
from structtest.factorial.answer.surface import Surface
from structtest.factorial.design.matrix import ModelMatrix
from structtest.factorial.design.spans import independent
from structtest.factorial.read.runs import Runs
from structtest.factorial.select.routes import Selection
from structtest.factorial.test.fitting import fit
from structures.arrays import Bools, Floats


def conclude(runs: Runs, selection: Selection, kept: Kept) -> Effects:
    """Return the selection with the model of its effects. A check that fails is a warning."""
    model = selection.model
    is_selected = selection.result.nodes()["status"].to_numpy() == "rejected"
    selected = _estimable(model, is_selected)

    effects = list(selected)
    if runs.has_strata and model.graph.heredity == "strong":
        # The rule excused parents in a coarser stratum, but the equation needs them.
        effects = list(_estimable(model, model.graph.topology.with_ancestors(is_selected)))

    needed = set(effects)
    effects, notes = with_kept(model, effects, kept)
    only_kept = tuple(label for label in effects if label not in needed)

    curvature = diagnostics.curvature(runs, model, effects)
    is_curved = curvature is not None and curvature.pvalue < checks.CURVATURE_LEVEL
    surface = Surface(runs=runs, model=model, effects=effects, is_curved=is_curved, kept=only_kept)

    anova = anova_table(surface)
    unusual = diagnostics.unusual_runs(surface, checks.UNUSUAL_RUN_LEVEL)
    box_cox = diagnostics.box_cox(surface)
    verdicts = checks.verdicts(
        surface, anova=anova, curvature=curvature, unusual=unusual, box_cox=box_cox
    )
    has_failed = verdicts["outcome"] == checks.FAILED

    extremes = None
    if effects and not is_curved:
        # A curve that misses the runs is not trusted between them.
        extremes = find_extremes(surface, between_levels=not has_failed[LACK_OF_FIT])

    details = _details(surface, selected, extremes)
    notes += [note for advice in verdicts["detail"][has_failed] for note in warn(advice)]

    # What may have been lost is said first.
    notes = [
        *warn_of_overlooked(runs, model, selection.result),
        *warn_of_omitted(surface, overwhelming_level(selection.result.alpha)),
        *explain_unmeasured_error(surface, active=list(selected)),
        *notes,
    ]
    return Effects._extending(
        selection.result.amend(notes=notes, details=details),
        checks=verdicts,
        unusual=unusual,
        curvature=curvature,
        box_cox=box_cox,
        _model=surface,
        _anova=anova,
        _ends=extremes,
    )


def _estimable(model: ModelMatrix, is_wanted: Bools) -> dict[str, Floats]:
    """Return the columns of the wanted effects, less any that cannot be fitted with the others."""
    labels = [label for label in model.graph.labels[is_wanted] if label not in model.alias_of]
    return independent(model.fixed, {label: model.columns[label] for label in labels})


def _details(
    surface: Surface, selected: dict[str, Floats], extremes: Extremes | None
) -> dict[str, object]:
    """Return the entries of `Effects.details`. They are for the user, and no module reads them."""
    runs = surface.runs
    refit = fit(runs, surface.model.fixed, selected).table
    by_run = runs.given.assign(response=runs.y, fitted=surface.fitted, residual=surface.residuals)
    details = {
        "refit": refit.drop(columns=["error_df", "squares", "F"]),
        "runs": by_run,
        "factors": runs.given,
        "response": runs.fitted_name,
        "r_squared": surface.r_squared.plain,
    }
    if surface.effects:
        details["equation"] = equation(surface)
    if extremes:
        ends = [extremes.highest, extremes.lowest]
        rows = [{**end.settings, "predicted": end.height} for end in ends]
        details["best"] = pd.DataFrame(rows, index=["highest", "lowest"])
    return details
