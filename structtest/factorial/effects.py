"""Effect selection in factorial experiments (STAR, appendix F)."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from structtest.core.doubts import unguarded, warn
from structtest.core.hypotheses import read_numbers
from structtest.core.result import Result
from structtest.factorial.designs import ModelMatrix, model_matrix
from structtest.methods import apply
from structures import InteractionGraph
from structures.arrays import Floats, check_choice, check_columns, examples


def select_effects(
    design: pd.DataFrame,
    response: Hashable,
    *,
    order: int = 2,
    heredity: str = "strong",
    alpha: float = 0.1,
    method: str = "star",
    factors: Sequence[Hashable] | None = None,
    blocks: Hashable | list[Hashable] | None = None,
    transform: str | None = None,
    **options: Any,
) -> Result:
    """Test main effects and interactions up to `order`, and select among them under heredity.

    design: one row per run. By default every column but `response` and `blocks` is a factor.
    transform: "log" or "reciprocal", applied to the response.
    options: passed to the method.

    `to_frame()` adds each effect's `estimate` (the mean at high less that at low, which is twice
    its regression coefficient), `std_error`, `df` and `aliases`. `details["refit"]` has the model
    of the selected effects alone; its p-values take no account of the selection.
    """
    blocking = [] if blocks is None else blocks if isinstance(blocks, list) else [blocks]
    if factors is None:
        factors = [name for name in design if name not in (response, *blocking)]
    check_columns(design, [response, *factors, *blocking])
    if not len(factors) or len({response, *factors, *blocking}) <= len(factors) + len(blocking):
        raise ValueError("name at least one factor, and no column in two roles")
    if (gaps := design[[*factors, *blocking]].isna()).any(axis=None):
        rows, columns = design.index[gaps.any(axis=1)], gaps.columns[gaps.any()]
        raise ValueError(f"{examples(columns)} is missing in the runs {examples(rows)}")
    y = _response(design[response], transform)
    runs, notes = design[~np.isnan(y)], []
    if len(runs) < len(design):
        notes.append(
            f"Runs {examples(design.index[np.isnan(y)])} have no response and were left out."
        )
    graph, y = InteractionGraph(factors, order, heredity), y[~np.isnan(y)]
    model = model_matrix(runs[list(factors)], graph, runs[blocking])
    table, correlation, how = _fit(model, model.effects, y)
    notes += [*model.notes, how, *_alias_notes(model.stands_for)]
    table = table.reindex(graph.labels).assign(aliases=_aliases(graph.labels, model.stands_for))
    with unguarded():  # these p-values are complete and raw, however small they all are
        result = apply(method, table["pvalue"], graph, alpha=alpha, **options)
    claim = result.claim
    if not claim.any_dependence:
        caveat = "The effects share one variance estimate, so independence is approximate."
        claim = claim.amend(caveat, basis="approximate")
        if correlation > 0.01:
            notes += warn(
                "The design is not orthogonal, so the p-values are dependent (estimates correlate "
                f"by up to {correlation:.2f}). dagger with reshape 'by', by and holm allow any "
                "dependence."
            )
    selected = {x: model.effects[x] for x in result.discoveries if x in model.effects}
    return result.amend(
        claim=claim,
        notes=notes,
        details={"refit": _fit(model, selected, y)[0], "effects": table},
        columns={name: table[name].to_numpy() for name in table},
    )


def _response(column: pd.Series, transform: str | None) -> Floats:
    check_choice("transform", transform, (None, "log", "reciprocal"))
    y = read_numbers(column.to_numpy(), f"the response {column.name!r}")[1]
    with np.errstate(all="ignore"):
        scaled = y if transform is None else np.log(y) if transform == "log" else 1 / y
    if (wrong := ~np.isfinite(scaled) & ~np.isnan(y)).any():
        raise ValueError(
            f"the {transform or 'value'} of the response is not finite in the runs "
            f"{examples(column.index[wrong])}, where it is {examples(y[wrong])}"
        )
    if np.isnan(y).all():
        raise ValueError(f"the response {column.name!r} has no values")
    return scaled


def _fit(
    model: ModelMatrix, effects: Mapping[str, Floats], y: Floats
) -> tuple[pd.DataFrame, float, str]:
    """Each effect's test, the largest correlation between effects, and the error's source."""
    fixed = np.hstack(list(model.nuisance.values()))
    both = np.column_stack([*effects.values(), y])
    solution, _, rank, _ = np.linalg.lstsq(fixed, both)
    both = both - fixed @ solution
    x, centred = both[:, :-1], both[:, -1]
    covariance = np.linalg.inv(x.T @ x)
    beta, spread = covariance @ x.T @ centred, np.sqrt(np.diag(covariance))
    widths = np.array([columns.shape[1] for columns in effects.values()], int)
    owner = np.repeat(np.arange(len(widths)), widths)
    df = float(len(y) - rank - len(beta))
    if df:
        sigma = float(np.linalg.norm(centred - x @ beta) / np.sqrt(df))
        how = f"The error variance has {df:g} residual degrees of freedom."
    elif len(beta) >= 3 and (widths == 1).all():
        sigma, df = _pseudo_standard_error(np.abs(beta / spread)), len(beta) / 3
        how = "No residual degrees of freedom are left, so Lenth's method gives the error."
    else:
        raise ValueError(
            "no residual degrees of freedom are left, and Lenth's method needs three or more "
            "two-level effects; lower the order or add replicates"
        )
    if sigma <= 1e-12 * np.abs(y).max():
        raise ValueError("the model fits the response exactly, so its error cannot be estimated")
    rows = []
    for own in (np.flatnonzero(owner == k) for k in range(len(widths))):
        squares = beta[own] @ np.linalg.solve(covariance[np.ix_(own, own)], beta[own])
        p = special.fdtrc(len(own), df, squares / len(own) / sigma**2)
        single = 2 if len(own) == 1 else np.nan
        rows.append((single * beta[own[0]], single * sigma * spread[own[0]], len(own), p))
    table = pd.DataFrame(rows, list(effects), ["estimate", "std_error", "df", "pvalue"])
    between = np.abs(covariance / np.outer(spread, spread))[owner[:, None] != owner]
    return table, float(between.max(initial=0)), how


def _pseudo_standard_error(sizes: Floats) -> float:
    """Lenth (1989)."""
    return float(1.5 * np.median(sizes[sizes <= 2.5 * 1.5 * np.median(sizes)]))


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
