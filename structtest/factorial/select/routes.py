"""From a model to its selected effects: by the rule and the search, or by a named procedure."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from structtest.core.doubts import warn
from structtest.core.hypotheses import Unguarded, join
from structtest.core.progress import Progress
from structtest.core.result import Result
from structtest.core.wording import option
from structtest.factorial.design.matrix import ModelMatrix
from structtest.factorial.read.runs import Runs
from structtest.factorial.select import notes as wording
from structtest.factorial.select import rule, selector
from structtest.factorial.test.counts import count_tests
from structtest.factorial.test.fitting import Fitted, fit_beside, fit_strata, strata_of
from structtest.methods import apply
from structures.arrays import Floats


def fit(runs: Runs, fixed: Floats, effects: Mapping[str, Floats]) -> Fitted:
    if runs.request.family != "normal":
        return count_tests(runs, fixed, effects)
    return fit_strata(fixed, effects, runs.y, runs.strata)


def searchable(model: ModelMatrix, runs: Runs) -> bool:
    plain = model.one_column_each and runs.strata.empty and runs.request.family == "normal"
    room = bool(model.effects) and len(runs.y) - model.fixed.shape[1] > 1
    return plain and room and len(model.graph) <= selector.MOST_EFFECTS


def by_default(
    runs: Runs, model: ModelMatrix, alpha: float, n_jobs: int, progress: Progress | None
) -> tuple[Result, ModelMatrix]:
    """Also returns the model, in which heredity has now chosen each alias group's name."""
    graph, labels, found = model.graph, model.graph.labels, None
    if searchable(model, runs):
        found = selector.select(model, runs.y, n_jobs, progress)
        model, levels = _renamed(model, labels[~np.isnan(found.levels)]), found.levels.clip(max=1)
    if found and model.tangle:
        table = fit_beside(model.fixed, model.effects, list(labels[levels <= alpha]), runs.y)
        error = "The effects outnumber the runs, so each is fitted with the selected ones alone."
    else:
        table, _, error = _fit_all(runs, model)
    if not found:
        named = _best_aliases(table["pvalue"], model)
        model, strata = _renamed(model, named), strata_of(model.columns, runs.strata)
        table = table if named == list(table.index) else _fit_all(runs, model).table
        levels = rule.levels(table["pvalue"].reindex(labels).to_numpy(float)[None], graph, strata)
        levels = levels[0].clip(max=1)
    table = _table(table, model).assign(aliases=wording.aliases(model, found, levels <= alpha))
    table["pvalue"] = table["pvalue"].fillna(1.0).where(~np.isnan(levels))
    if found:
        table["probability"] = np.where(np.isnan(levels), np.nan, found.chances)
    table["decided_by"] = wording.decided_by(levels, table["pvalue"].to_numpy(), graph, found)
    claim = wording.claim(runs, model, alpha, int(np.sum(~np.isnan(levels))), bool(found))
    notes = [error, *wording.reading(levels, table, alpha, model, found)]
    result = replace(join(table["pvalue"], graph), notes=()).result(
        "search" if found else "tests", alpha, levels <= alpha, claim, adjusted=levels, notes=notes
    )
    return _with_table(result, table), model


def by_method(
    runs: Runs, model: ModelMatrix, alpha: float, method: str, options: dict[str, Any]
) -> Result:
    tests, graph = _fit_all(runs, model), model.graph
    notes = [tests.error, *wording.alias_notes(model.stands_for)]
    table = _table(tests.table, model).assign(aliases=wording.aliases(model))
    # These p-values are complete and raw, however small they all are.
    result = apply(method, Unguarded(table["pvalue"]), graph, alpha=alpha, **options)
    if not (claim := result.claim).any_dependence:
        claim = claim.amend(wording.SHARED_ERROR, basis="approximate")
        if tests.correlation > 0.01:
            notes += warn(
                "The design is not orthogonal, so the p-values are dependent (estimates correlate "
                f"by up to {tests.correlation:.2f}). dagger with reshape 'by', by and holm allow "
                "any dependence."
            )
    missed = table["pvalue"][(table["pvalue"] <= alpha / 2) & ~result.rejected].sort_values()
    if told := ", ".join(f"{x} (p = {p:.2g})" for x, p in missed.head(6).items()):
        notes.append(f"Not selected: {told}.")
    return _with_table(result.amend(claim=claim, notes=notes, structure=graph), table)


def _fit_all(runs: Runs, model: ModelMatrix) -> Fitted:
    if model.tangle:
        remedy = f"lower the order, name fewer {option('terms')} or add runs"
        search = f"leave {option('method')} at auto, " * searchable(model, runs)
        raise ValueError(f"{model.tangle} To go on, {search}{remedy}")
    return fit(runs, model.fixed, model.effects)


def _best_aliases(p: pd.Series, model: ModelMatrix) -> list[str]:
    """Of each group, the first member of the lowest order whose parents are the most evident."""
    graph, groups = model.graph, [model.stands_for.get(x, x) for x in model.graph.labels]
    own, topology = p.reindex(groups).fillna(0).to_numpy(), graph.topology
    bars = [own[topology.parents_of(k)].max(initial=0) for k in range(len(graph))]
    order = np.lexsort((np.array(bars), topology.depth))
    return list(pd.Series(graph.labels[order]).groupby(np.array(groups)[order]).first()[p.index])


def _renamed(model: ModelMatrix, named: Any) -> ModelMatrix:
    name_of = {model.stands_for.get(x, x): x for x in named}
    first = {x: model.stands_for.get(x, x) for x in model.graph.labels if x not in named}
    return replace(model, stands_for={x: name_of.get(own, own) for x, own in first.items()})


def _table(tests: pd.DataFrame, model: ModelMatrix) -> pd.DataFrame:
    table = tests.infer_objects().reindex(model.graph.labels).drop(columns="squares")
    reach = special.stdtrit(table["error_df"].astype(float), 0.975) * table["std_error"]
    table = table.assign(lower=table["estimate"] - reach, upper=table["estimate"] + reach)
    squares = any(len(set(term)) < len(term) for term in model.graph.terms)
    return table.assign(coefficient=table["estimate"] / 2) if squares else table


def _with_table(result: Result, table: pd.DataFrame) -> Result:
    return result.amend(details={"effects": table}, columns={x: table[x].to_numpy() for x in table})
