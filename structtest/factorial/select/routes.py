"""The ways into this stage: by the rule and the search, or by a procedure that the user names."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from structtest.core.doubts import warn
from structtest.core.hypotheses import Unguarded, join
from structtest.core.progress import Progress
from structtest.core.result import Result
from structtest.core.wording import option
from structtest.factorial.design.matrix import ModelMatrix
from structtest.factorial.design.overlaps import overlaps
from structtest.factorial.read.formula import repeats_a_factor
from structtest.factorial.read.runs import Runs
from structtest.factorial.select import aliases, rule
from structtest.factorial.select.notes import (
    MOST_MISSES,
    SHARED_ERROR,
    decided_by,
    explain_selection,
    guarantee,
)
from structtest.factorial.select.selector import Searched, is_searchable, search_effects
from structtest.factorial.test.fitting import fit
from structtest.factorial.test.least_squares import fit_beside_selected
from structtest.factorial.test.strata import strata_of
from structtest.factorial.test.table import Tests
from structtest.methods import apply
from structures.arrays import Bools, Floats

_ORTHOGONAL = 0.01  # the largest correlation between estimates that raises no warning


class Selection(NamedTuple):
    """What this stage gives the next."""

    result: Result  # the verdicts, with the table of effects as its columns
    model: ModelMatrix  # in which each alias group has its final representative


class _Adjusted(NamedTuple):
    """The default method's numbers, before they are put into words."""

    model: ModelMatrix  # as in `Selection`
    adjusted: Floats  # the least alpha that selects each effect, or NaN if it is not tested
    tests: pd.DataFrame  # as `Tests.table`
    error_note: str
    searched: Searched | None  # None if the rule alone was used


def by_default(
    runs: Runs, model: ModelMatrix, alpha: float, n_jobs: int, progress: Progress | None
) -> Selection:
    """Select by the rule, extended by the search where that applies."""
    if is_searchable(model, runs):
        found = _adjust_by_search(runs, model, alpha, n_jobs, progress)
    else:
        found = _adjust_by_rule(runs, model)
    model = found.model
    adjusted = found.adjusted
    searched = found.searched
    is_tested = ~np.isnan(adjusted)
    is_selected = adjusted <= alpha

    table = _effects_table(found.tests, model)
    table["pvalue"] = table["pvalue"].fillna(1.0).where(is_tested)
    if searched:
        rivals = [searched.rivals[effect] for effect in np.flatnonzero(is_selected)]
        table["aliases"] = aliases.alias_column(model, rivals)
        table["probability"] = np.where(is_tested, searched.probabilities, np.nan)
    else:
        table["aliases"] = aliases.alias_column(model)
    table["decided_by"] = decided_by(adjusted, table["pvalue"].to_numpy(), model.graph, searched)

    claim = guarantee(runs, model, alpha, int(is_tested.sum()), searched)
    notes = [found.error_note, *explain_selection(table, adjusted, alpha, model.graph, searched)]
    # The note on untested hypotheses is dropped: they are aliases, as the table shows.
    hypotheses = replace(join(table["pvalue"], model.graph), notes=())
    method = "search" if searched else "tests"
    result = hypotheses.result(method, alpha, is_selected, claim, adjusted=adjusted, notes=notes)
    return Selection(result=_with_tables(result, table, model), model=model)


def _adjust_by_search(
    runs: Runs, model: ModelMatrix, alpha: float, n_jobs: int, progress: Progress | None
) -> _Adjusted:
    """Run the search, which names the alias groups, and then fit the effects for the table."""
    labels = model.graph.labels
    searched = search_effects(model, runs.y, n_jobs, progress)
    model = aliases.with_representatives(model, labels[~np.isnan(searched.adjusted)])
    adjusted = searched.adjusted.clip(max=1)

    if model.partial_aliasing:
        selected = list(labels[adjusted <= alpha])
        table = fit_beside_selected(model.fixed, model.effects, selected, runs.y)
        note = "The effects outnumber the runs, so each is fitted with the selected ones alone."
    else:
        tests = _fit_all(runs, model)
        table = tests.table
        note = tests.error_note
    return _Adjusted(
        model=model, adjusted=adjusted, tests=table, error_note=note, searched=searched
    )


def _adjust_by_rule(runs: Runs, model: ModelMatrix) -> _Adjusted:
    """Test the effects, name each alias group by heredity, and apply the rule."""
    tests = _fit_all(runs, model)
    table = tests.table

    representatives = aliases.best_representatives(table["pvalue"], model)
    model = aliases.with_representatives(model, representatives)
    if representatives != list(table.index):
        table = _fit_all(runs, model).table

    pvalues = table["pvalue"].reindex(model.graph.labels).to_numpy(float)
    strata = strata_of(model.columns, runs.strata)
    adjusted = rule.adjusted_pvalues(pvalues[None], model.graph, strata)[0].clip(max=1)
    return _Adjusted(
        model=model, adjusted=adjusted, tests=table, error_note=tests.error_note, searched=None
    )


def by_method(
    runs: Runs, model: ModelMatrix, alpha: float, method: str, options: Mapping[str, Any]
) -> Selection:
    """Select by running a named procedure, with its `options`, on the effects' p-values."""
    tests = _fit_all(runs, model)
    table = _effects_table(tests.table, model)
    table["aliases"] = aliases.alias_column(model)
    notes = [tests.error_note, *aliases.alias_notes(model.alias_of)]

    # These p-values are complete and raw, however small they all are.
    result = apply(method, Unguarded(table["pvalue"]), model.graph, alpha=alpha, **options)

    claim = result.claim
    if not claim.any_dependence:
        claim = claim.amend(SHARED_ERROR, basis="approximate")
        if tests.max_correlation > _ORTHOGONAL:
            notes += warn(
                "The design is not orthogonal, so the p-values are dependent (estimates correlate "
                f"by up to {tests.max_correlation:.2f}). dagger with reshape 'by', by and holm "
                "allow any dependence."
            )
    notes += _explain_misses(table["pvalue"], result.rejected, alpha)

    result = result.amend(claim=claim, notes=notes, structure=model.graph)
    return Selection(result=_with_tables(result, table, model), model=model)


def _explain_misses(pvalues: pd.Series, is_selected: Bools, alpha: float) -> list[str]:
    """Return a note on the effects that were passed over despite small p-values, if any were."""
    missed = pvalues[(pvalues <= alpha / 2) & ~is_selected].sort_values().head(MOST_MISSES)
    if missed.empty:
        return []
    listed = ", ".join(f"{label} (p = {pvalue:.2g})" for label, pvalue in missed.items())
    return [f"Not selected: {listed}."]


def _fit_all(runs: Runs, model: ModelMatrix) -> Tests:
    """Return the tests of all effects from one fit, or raise if the runs do not allow one."""
    if model.partial_aliasing:
        remedy = f"lower the order, name fewer {option('terms')} or add runs"
        if is_searchable(model, runs):
            remedy = f"leave {option('method')} at auto, {remedy}"
        raise ValueError(f"{model.partial_aliasing} To go on, {remedy}")
    return fit(runs, model.fixed, model.effects)


def _effects_table(tests: pd.DataFrame, model: ModelMatrix) -> pd.DataFrame:
    """Return the tests with a row for every effect, aliases too, and with 95% limits."""
    table = tests.infer_objects().reindex(model.graph.labels).drop(columns="squares")
    margin = special.stdtrit(table["error_df"].astype(float), 0.975) * table["std_error"]
    table["lower"] = table["estimate"] - margin
    table["upper"] = table["estimate"] + margin

    # "High less low" says little of a square, so a response surface also gets coefficients.
    if any(repeats_a_factor(term) for term in model.graph.terms):
        table["coefficient"] = table["estimate"] / 2
    return table


def _with_tables(result: Result, table: pd.DataFrame, model: ModelMatrix) -> Result:
    """Return the result with the table as its columns, and with its discoveries' other aliases."""
    columns = {name: table[name].to_numpy() for name in table}
    overlapping = overlaps(model, [str(label) for label in result.discoveries])
    return result.amend(
        columns=columns,
        notes=aliases.overlap_notes(overlapping),
        details={"effects": table, "aliases": overlapping},
    )
