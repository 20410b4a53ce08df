"""The two routes to a selection: a search of models, or a procedure on each effect's test."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from structtest.core.doubts import unguarded, warn
from structtest.core.hypotheses import join
from structtest.core.result import Result
from structtest.core.wording import option
from structtest.factorial import notes as wording
from structtest.factorial import selector
from structtest.factorial.counts import count_tests
from structtest.factorial.designs import ModelMatrix
from structtest.factorial.fitting import Tests, fit_beside, fit_effects, fit_split_plot, is_whole
from structtest.factorial.plain import staged_levels
from structtest.factorial.runs import Runs
from structtest.methods import apply
from structures.arrays import Floats

_AMPLE_DF = 100  # with this much to estimate the error from, plain tests lose little


def fit(runs: Runs, model: ModelMatrix, effects: Mapping[str, Floats]) -> Tests:
    if runs.request.family != "normal":
        return count_tests(runs, model.fixed, effects)
    if runs.plots is None:
        return fit_effects(model.fixed, effects, runs.y)
    return fit_split_plot(model.fixed, effects, runs.y, runs.plots)


def searchable(model: ModelMatrix, runs: Runs) -> bool:
    small = bool(model.tangle) or len(runs.y) - len(model.effects) < _AMPLE_DF
    plain = model.one_column_each and runs.plots is None and runs.request.family == "normal"
    room = bool(model.effects) and len(runs.y) - model.fixed.shape[1] > 1
    return small and plain and room and len(model.graph) <= selector.MOST_EFFECTS


def by_tests(
    runs: Runs, model: ModelMatrix, alpha: float, method: str, options: dict[str, Any]
) -> Result:
    if model.tangle:
        search = f"leave {option('method')} at auto, " * (
            method != "auto" and searchable(model, runs)
        )
        raise ValueError(
            f"{model.tangle} To go on, {search}lower the order, use fewer factors or add runs"
        )
    tests, graph = fit(runs, model, model.effects), model.graph
    notes = [tests.error, *wording.alias_notes(model.stands_for)]
    table = _table(tests.table, model, wording.aliases(graph.labels, model.stands_for))
    if method == "auto":
        result = _in_stages(runs, model, table["pvalue"], alpha)
    else:
        with unguarded():  # these p-values are complete and raw, however small they all are
            result = apply(method, table["pvalue"], graph, alpha=alpha, **options)
    claim = result.claim
    if not claim.any_dependence:
        caveat = "The effects share one variance estimate, so independence is approximate."
        claim = claim.amend(caveat, basis="approximate")
        if tests.correlation > 0.01 and method != "auto":
            notes += warn(
                "The design is not orthogonal, so the p-values are dependent (estimates correlate "
                f"by up to {tests.correlation:.2f}). dagger with reshape 'by', by and holm allow "
                "any dependence."
            )
    missed = table["pvalue"][(table["pvalue"] <= alpha / 2) & ~result.rejected].sort_values()
    if len(missed):
        notes.append(
            f"Just missed: {', '.join(f'{x} (p = {p:.2g})' for x, p in missed.head(6).items())}."
        )
    return _with_table(result.amend(claim=claim, notes=notes, structure=graph), table)


def _in_stages(runs: Runs, model: ModelMatrix, pvalues: pd.Series, alpha: float) -> Result:
    """BH among the main effects, and Lynch's procedure for all."""
    graph, p = model.graph, pvalues.to_numpy(float)[None]
    whole = np.array(
        [runs.plots is not None and is_whole(x, runs.plots) for x in model.columns.values()]
    )
    levels = staged_levels(p, graph, whole)[0]
    levels = np.where(np.isnan(p[0]), np.nan, levels.clip(max=1))
    claim, notes = wording.of_tests(runs, model, levels, alpha)
    return replace(join(pvalues, graph), notes=()).result(
        "tests", alpha, levels <= alpha, claim, adjusted=levels, notes=notes
    )


def by_search(
    runs: Runs, model: ModelMatrix, alpha: float, n_jobs: int
) -> tuple[Result, ModelMatrix]:
    """Also returns the model, in which heredity has now chosen each alias group's name."""
    graph, labels = model.graph, model.graph.labels
    found = selector.select(model, runs.y, n_jobs)
    rejected, named = found.levels <= alpha, labels[~np.isnan(found.levels)]
    name_of = {model.stands_for.get(x, x): x for x in named}
    first = {x: model.stands_for.get(x, x) for x in labels if x not in named}
    model = replace(model, stands_for={x: name_of.get(own, own) for x, own in first.items()})
    aliases = wording.aliases(labels, model.stands_for)
    open_questions = [" or ".join(labels[rivals]) for rivals in found.rivals]
    aliases = [
        x if " or " in x and own else y
        for x, y, own in zip(open_questions, aliases, rejected, strict=True)
    ]
    if model.tangle:
        table = fit_beside(model.fixed, model.effects, list(labels[rejected]), runs.y)
        error = (
            "The effects outnumber the runs, so each estimate is fitted with the selected ones "
            "alone."
        )
    else:
        table, _, error = fit(runs, model, model.effects)
    table = _table(table, model, aliases).assign(
        probability=np.where(np.isnan(found.levels), np.nan, found.chances)
    )
    table.loc[named, "pvalue"] = table.loc[named, "pvalue"].fillna(1.0)
    how = (
        f"Chose a search of models under {graph.heredity} heredity, as the design is small: "
        f"{len(runs.y)} runs for {len(named)} effects."
    )
    notes = [how, error, *wording.reading(found, table, alpha, open_questions, model)]
    data = replace(join(table["pvalue"], graph), notes=())
    result = data.result(
        "search",
        alpha,
        rejected,
        wording.search_claim(alpha, len(named), model),
        adjusted=found.levels,
        notes=notes,
    )
    return _with_table(result, table), model


def _table(tests: pd.DataFrame, model: ModelMatrix, aliases: list[str]) -> pd.DataFrame:
    table = tests.infer_objects().reindex(model.graph.labels).assign(aliases=aliases)
    reach = special.stdtrit(table.pop("error_df").astype(float), 0.975) * table["std_error"]
    table = table.assign(lower=table["estimate"] - reach, upper=table["estimate"] + reach)
    squares = any(len(set(term)) < len(term) for term in model.graph.terms)
    return table.assign(coefficient=table["estimate"] / 2) if squares else table


def _with_table(result: Result, table: pd.DataFrame) -> Result:
    return result.amend(details={"effects": table}, columns={x: table[x].to_numpy() for x in table})
