"""Selecting the active effects of a designed experiment."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from structtest.core.doubts import Empty, unguarded, warn
from structtest.core.guarantee import Guarantee
from structtest.core.hypotheses import join
from structtest.core.result import Result
from structtest.core.wording import option
from structtest.factorial import selector
from structtest.factorial.designs import ModelMatrix, model_matrix
from structtest.factorial.equation import describe_fit
from structtest.factorial.fitting import Tests, fit_beside, fit_effects, fit_split_plot, independent
from structtest.factorial.runs import Columns, Runs, tidy_runs
from structtest.methods import METHODS, apply
from structures.arrays import Floats, check_fraction, examples

_AMPLE_DF = 100  # with this much to estimate the error from, plain tests lose little
_NEAR_MISS = 3  # times alpha
_WEAK_ALONE = 0.2  # a selected parent with a larger p-value owes its place to its interaction


def select_effects(
    design: pd.DataFrame,
    response: Hashable | list[Any],
    *,
    order: int = 2,
    heredity: str = "strong",
    alpha: float = 0.1,
    method: str = "auto",
    factors: Sequence[Hashable] | None = None,
    blocks: Columns = None,
    whole_plots: Hashable | None = None,
    transform: str | None = None,
    **options: Any,
) -> Result:
    """Select main effects, interactions and squares under heredity.

    Parameters
    ----------
    design : DataFrame
        A row per run.
    response : label or list
        The measured outcome, or several columns of replicates.
    order : int
        The highest order of interaction.
    heredity : {"strong", "weak"}
        Whether an interaction needs all of its parents, or one.
    alpha : float
        The false discovery rate to control.
    method : str
        "auto" chooses from the design alone and says why; it is "star" if STAR's options are
        given. Any other procedure runs on the effects' t or F tests.
    factors : list, optional
        By default every other column that has levels.
    blocks : label or list, optional
        Fitted and not tested.
    whole_plots : label, optional
        In a split plot, the column that says which runs shared one setting of the hard factors.
    transform : {None, "log", "reciprocal"}
        Applied to the response.
    **options
        Passed to the method.

    Returns
    -------
    Result
        A row per effect, with its `estimate` (the mean at high less that at low: twice its
        coefficient), `std_error`, `df` and `aliases`. `details` has the "refit" of the selected
        effects, whose p-values ignore the selection, and its "equation", "r_squared", "best"
        settings and "runs" with residuals.

    Notes
    -----
    For small designs, "auto" averages over models (Box and Meyer 1993; Chipman, Hamada and Wu
    1997), and sets its thresholds by simulating on this design. The FDR is then calibrated, not
    proved, for independent normal errors. A factor counts as active if it acts by itself or through
    an interaction.

    Examples
    --------
    >>> import itertools
    >>> runs = pd.DataFrame(itertools.product([-1, 1], repeat=4), columns=list("ABCD"))
    >>> runs["y"] = np.random.default_rng(1).normal(runs.eval("3 * A + 2 * B + 2 * A * B"))
    >>> st.select_effects(runs, "y", alpha=0.05).discoveries
    ['A', 'B', 'A:B']
    """
    if method == "auto" and options.keys() & METHODS["star"].options.keys():
        method = "star"
    if (auto := method == "auto") and options:
        raise ValueError(
            f"{examples(options)} is an option of a method; name one in {option('method')}"
        )
    runs = tidy_runs(design, response, factors, blocks, whole_plots, transform, find_blocks=auto)
    if not np.ptp(runs.y):
        raise ValueError(f"the response {runs.response!r} is the same in every run")
    alpha, model = check_fraction("alpha", alpha), model_matrix(runs, order, heredity)
    notes = runs.notes
    while auto and model.tangle and not _searchable(model, runs) and order > 1:
        notes.append(f"{model.tangle} The order was lowered to {(order := order - 1)}.")
        model = model_matrix(runs, order, heredity)
    if auto and _searchable(model, runs):
        result, model = _by_search(runs, model, alpha)
    else:
        result = _by_tests(runs, model, alpha, method, options)
    selected = independent(
        _fixed(model),
        {x: model.columns[x] for x in map(str, result.discoveries) if x not in model.stands_for},
    )
    details = {
        "refit": _fit(runs, model, selected).table,
        **describe_fit(runs, model, list(selected)),
    }
    return result.amend(notes=[*notes, *model.notes], details=details)


def _fixed(model: ModelMatrix) -> Floats:
    return np.hstack(list(model.nuisance.values()))


def _fit(runs: Runs, model: ModelMatrix, effects: Mapping[str, Floats]) -> Tests:
    if runs.plots is None:
        return fit_effects(_fixed(model), effects, runs.y)
    return fit_split_plot(_fixed(model), effects, runs.y, runs.plots)


def _searchable(model: ModelMatrix, runs: Runs) -> bool:
    small = bool(model.tangle) or len(runs.y) - len(model.effects) < _AMPLE_DF
    fits = (
        model.one_column_each and runs.plots is None and len(model.graph) <= selector.MOST_EFFECTS
    )
    return small and fits and bool(model.effects) and len(runs.y) - _fixed(model).shape[1] > 1


def _by_tests(
    runs: Runs, model: ModelMatrix, alpha: float, method: str, options: dict[str, Any]
) -> Result:
    if model.tangle:
        search = f"leave {option('method')} at auto, " * (
            method != "auto" and _searchable(model, runs)
        )
        raise ValueError(
            f"{model.tangle} To go on, {search}lower the order, use fewer factors or add runs"
        )
    tests = _fit(runs, model, model.effects)
    notes, graph, orthogonal = (
        [tests.error, *_alias_notes(model.stands_for)],
        model.graph,
        tests.correlation <= 0.01,
    )
    if method == "auto":
        method, options = ("scr_dag", {}) if orthogonal else ("dagger", {"reshape": "by"})
        if graph.heredity == "weak":
            method, options = ("bh" if orthogonal else "by"), {}
        why = (
            "a split plot"
            if runs.plots is not None
            else "large"
            if model.one_column_each
            else "one with F tests"
        )
        notes.insert(
            0,
            f"Chose {method}, as the design is {why} and {'' if orthogonal else 'not '}orthogonal.",
        )
    table = _table(tests.table, model, _aliases(graph.labels, model.stands_for))
    with unguarded():  # these p-values are complete and raw, however small they all are
        result = apply(method, table["pvalue"], graph, alpha=alpha, **options)
    claim = result.claim
    if not claim.any_dependence:
        caveat = "The effects share one variance estimate, so independence is approximate."
        claim = claim.amend(caveat, basis="approximate")
        if not orthogonal:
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


def _by_search(runs: Runs, model: ModelMatrix, alpha: float) -> tuple[Result, ModelMatrix]:
    """Also returns the model, in which heredity has now chosen each alias group's name."""
    graph, labels = model.graph, model.graph.labels
    found = selector.select(model, graph, runs.y)
    rejected, named = found.levels <= alpha, labels[~np.isnan(found.levels)]
    name_of = {model.stands_for.get(x, x): x for x in named}
    first = {x: model.stands_for.get(x, x) for x in labels if x not in named}
    model = replace(model, stands_for={x: name_of.get(own, own) for x, own in first.items()})
    aliases = _aliases(labels, model.stands_for)
    open_questions = [" or ".join(labels[rivals]) for rivals in found.rivals]
    aliases = [
        x if " or " in x and own else y
        for x, y, own in zip(open_questions, aliases, rejected, strict=True)
    ]
    if model.tangle:
        table = fit_beside(_fixed(model), model.effects, list(labels[rejected]), runs.y)
        error = (
            "The effects outnumber the runs, so each estimate is fitted with the selected ones "
            "alone."
        )
    else:
        table, _, error, _ = _fit(runs, model, model.effects)
    table = _table(table, model, aliases).assign(
        probability=np.where(np.isnan(found.levels), np.nan, found.chances)
    )
    table.loc[named, "pvalue"] = table.loc[named, "pvalue"].fillna(1.0)
    how = (
        f"Chose a search of models under {graph.heredity} heredity, as the design is small: "
        f"{len(runs.y)} runs for {len(named)} effects."
    )
    notes = [how, error, *_reading(found, table, alpha, open_questions, model)]
    data = replace(join(table["pvalue"], graph), notes=())
    result = data.result(
        "search",
        alpha,
        rejected,
        _claim(alpha, len(named), model),
        adjusted=found.levels,
        notes=notes,
    )
    return _with_table(result, table), model


def _claim(alpha: float, n: int, model: ModelMatrix) -> Guarantee:
    claim = Guarantee(
        "FDR",
        alpha,
        f"the {n} effects",
        (
            "the errors are independent and normal with one variance",
            "no effect outside the model is active",
        ),
        basis="calibrated",
        obeys=f"{model.graph.heredity} heredity",
    )
    return claim.amend(
        f"It is calibrated, not proved, by simulating this design with nothing active and with "
        f"{len(selector.SCENARIOS)} "
        "patterns of up to five active factors.",
        *["A factor counts as active if it acts by itself or through an interaction."]
        * (model.graph.heredity == "strong"),
        *["An effect counts as active if any of its aliases is."] * bool(model.stands_for),
    )


def _reading(
    found: selector.Selection,
    table: pd.DataFrame,
    alpha: float,
    names: list[str],
    model: ModelMatrix,
) -> list[str]:
    rejected, topology, notes = found.levels <= alpha, model.graph.topology, []
    if unresolved := [x for x, own in zip(names, rejected, strict=True) if own and " or " in x]:
        notes += warn(f"These runs cannot tell apart: {'; '.join(unresolved)}. Further runs would.")
    if resolved := [
        x for x in table["aliases"][rejected] if " = " in x and ":" in x.partition(" = ")[0]
    ]:
        notes.append(f"Heredity chose the first of the aliases {examples(resolved)}.")
    parent = np.bincount(topology.tails, rejected[topology.heads], len(table)) > 0
    if len(carried := table.index[rejected & parent & (table["pvalue"] > _WEAK_ALONE)]):
        notes.append(
            f"{examples(carried)} is selected for its interaction or square, and is small by "
            f"itself."
        )
    ranked = [k for k in np.argsort(found.levels, kind="stable") if alpha < found.levels[k] < 1]
    told = {
        k: f"{names[k]} (at alpha = {found.levels[k]:.2g})"
        for k in sorted(ranked, key=lambda k: (found.levels[k], -found.chances[k]))
    }
    if near := [
        x
        for k, x in told.items()
        if found.levels[k] <= _NEAR_MISS * alpha and (rejected.any() or found.chances[k] > 0.5)
    ]:
        notes.append(f"Just missed: {', '.join(near[:6])}.")
    if not rejected.any():
        best = f" The likeliest effect is {next(iter(told.values()))}." if told else ""
        notes.append(Empty(f"Nothing was rejected: noise alone often looks like this.{best}"))
    return notes


def _table(tests: pd.DataFrame, model: ModelMatrix, aliases: list[str]) -> pd.DataFrame:
    table = tests.infer_objects().reindex(model.graph.labels).assign(aliases=aliases)
    squares = any(len(set(term)) < len(term) for term in model.graph.terms)
    return table.assign(coefficient=table["estimate"] / 2) if squares else table


def _with_table(result: Result, table: pd.DataFrame) -> Result:
    return result.amend(details={"effects": table}, columns={x: table[x].to_numpy() for x in table})


def _groups(stands_for: Mapping[str, str]) -> list[list[str]]:
    groups: dict[str, list[str]] = {}
    for alias, first in stands_for.items():
        groups.setdefault(first, [first]).append(alias)
    return list(groups.values())


def _aliases(labels: pd.Index, stands_for: Mapping[str, str]) -> list[str]:
    joined = {label: " = ".join(group) for group in _groups(stands_for) for label in group}
    return [joined.get(label, "") for label in labels]


def _alias_notes(stands_for: Mapping[str, str]) -> list[str]:
    groups = examples((" = ".join(group) for group in _groups(stands_for)), 20)
    note = (
        f"Aliased effects: {groups}. Each group is tested once, under the name and the heredity of "
        "its first member, and a discovery may be due to any member."
    )
    return [note] if stands_for else []
