"""Least-squares tests of effects, against one error or the two of a split plot."""

import contextlib
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from structtest.factorial.designs import beyond
from structures.arrays import Floats, examples, these_are

COLUMNS = ["estimate", "std_error", "df", "error_df", "pvalue"]


class Tests(NamedTuple):
    table: pd.DataFrame
    correlation: float  # the largest between two effects' estimates
    error: str  # where it came from


def fit_effects(fixed: Floats, effects: Mapping[str, Floats], y: Floats) -> Tests:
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
        sigma, df = pseudo_standard_error(np.abs(beta / spread)), len(beta) / 3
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
        rows.append((single * beta[own[0]], single * sigma * spread[own[0]], len(own), df, p))
    table = pd.DataFrame(rows, list(effects), COLUMNS)
    between = np.abs(covariance / np.outer(spread, spread))[owner[:, None] != owner]
    return Tests(table, float(between.max(initial=0)), how)


def pseudo_standard_error(sizes: Floats) -> float:
    """Lenth (1989)."""
    return float(1.5 * np.median(sizes[sizes <= 2.5 * 1.5 * np.median(sizes)]))


def is_whole(columns: Floats, plots: pd.Series) -> bool:
    """Whether an effect is constant in each whole plot."""
    return bool(
        np.allclose(pd.DataFrame(columns).groupby(plots.to_numpy()).transform("mean"), columns)
    )


def fit_split_plot(
    fixed: Floats, effects: Mapping[str, Floats], y: Floats, plots: pd.Series
) -> Tests:
    """Effects that are constant in each whole plot are tested on the plots' means."""
    members = pd.get_dummies(plots, dtype=float).to_numpy()
    means = members.T / members.sum(axis=0)[:, None]
    whole = {x: means @ own for x, own in effects.items() if is_whole(own, plots)}
    within = {x: own for x, own in effects.items() if x not in whole}
    base = linalg.orth(np.hstack([fixed, members]))
    if (
        within
        and beyond(base, columns := np.hstack(list(within.values()))).shape[1] < columns.shape[1]
    ):
        raise ValueError(f"some of {examples(within)} are partly aliased with the whole plots")
    inner = fit_effects(base, within, y)
    # Where plots differ in their runs, the effects within them must come off their means first.
    x = np.hstack([base, *within.values()])
    adjusted = y - x[:, base.shape[1] :] @ np.linalg.lstsq(x, y)[0][base.shape[1] :]
    try:
        outer = fit_effects(means @ fixed, whole, means @ adjusted)
    except ValueError:
        raise ValueError(
            f"the {len(means)} whole plots leave no error to test {examples(whole)} against; run "
            "each of their settings in more than one whole plot"
        ) from None
    error = (
        f"This is a split plot. {these_are(whole) if whole else 'Nothing is'} judged between the "
        f"{len(means)} whole plots of {plots.name!r}. {outer.error} The rest are judged within "
        f"them. {inner.error}"
    )
    table = pd.concat([x.table for x in (outer, inner) if len(x.table)] or [inner.table]).reindex(
        list(effects)
    )
    return Tests(table, max(outer.correlation, inner.correlation), error)


def fit_beside(
    fixed: Floats, effects: Mapping[str, Floats], chosen: list[str], y: Floats
) -> pd.DataFrame:
    """For more effects than runs: each is fitted with the chosen ones alone."""
    kept = independent(fixed, {label: effects[label] for label in chosen})
    rows = [fit_effects(fixed, kept, y).table]
    for label in effects.keys() - kept.keys():
        if len(both := independent(fixed, {**kept, label: effects[label]})) > len(kept):
            with contextlib.suppress(ValueError):  # it would leave no error
                rows.append(fit_effects(fixed, both, y).table.loc[[label]])
    return pd.concat([x for x in rows if len(x)]).reindex(list(effects))


def independent(fixed: Floats, effects: Mapping[str, Floats]) -> dict[str, Floats]:
    """Less any effect that the earlier ones already span."""
    basis, kept = linalg.orth(fixed), {}
    for label, columns in effects.items():
        if (new := beyond(basis, columns)).shape[1] == columns.shape[1]:
            basis, kept[label] = np.hstack([basis, new]), columns
    return kept
