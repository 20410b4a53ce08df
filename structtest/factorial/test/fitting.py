"""Least-squares tests of effects, each against the error of its own stratum."""

import contextlib
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from structtest.core.wording import option
from structtest.factorial.design.spans import independent, indicators, is_constant
from structures.arrays import Floats, Ints, examples, these_are

COLUMNS = ["estimate", "std_error", "df", "error_df", "pvalue", "squares", "F"]
EXACT = 1e-12  # of the response's squares; a residual under this is only rounding


class Fitted(NamedTuple):
    table: pd.DataFrame
    correlation: float  # the largest between two effects' estimates
    error: str  # where it came from


def fit_effects(fixed: Floats, effects: Mapping[str, Floats], y: Floats) -> Fitted:
    both, fixed = np.column_stack([*effects.values(), y]), linalg.orth(fixed, 1e-10)
    both = both - fixed @ (fixed.T @ both)
    x, centred = both[:, :-1], both[:, -1]
    covariance = np.linalg.inv(x.T @ x)
    beta, spread = covariance @ (centred @ x), np.sqrt(np.diag(covariance))
    widths = np.array([columns.shape[1] for columns in effects.values()], int)
    owner = np.repeat(np.arange(len(widths)), widths)
    if df := float(len(y) - fixed.shape[1] - len(beta)):
        variance = float(np.sum((centred - x @ beta) ** 2) / df)
        how = f"The error variance has {df:g} residual degrees of freedom."
    elif len(beta) >= 3 and (widths == 1).all():
        variance, df = pseudo_standard_error(np.abs(beta / spread)) ** 2, len(beta) / 3
        how = "No residual degrees of freedom are left, so Lenth's method gives the error."
    else:
        raise no_error(effects)
    variance, rows = max(variance, EXACT * np.var(y) + 1e-300), []
    for own in (np.flatnonzero(owner == k) for k in range(len(widths))):
        squares = beta[own] @ np.linalg.solve(covariance[np.ix_(own, own)], beta[own])
        f, single = squares / len(own) / variance, 2 if len(own) == 1 else np.nan
        size = single * beta[own[0]], single * np.sqrt(variance) * spread[own[0]]
        rows.append((*size, len(own), df, special.fdtrc(len(own), df, f), squares, f))
    between = np.abs(covariance / np.outer(spread, spread))[owner[:, None] != owner]
    return Fitted(pd.DataFrame(rows, list(effects), COLUMNS), float(between.max(initial=0)), how)


def no_error(effects: Mapping[str, Floats]) -> ValueError:
    return ValueError(
        f"{examples(effects)} leave no degrees of freedom for the error. If a column names "
        f"replicates, give it in {option('blocks')}; or else lower {option('order')}, or add runs"
    )


def pseudo_standard_error(sizes: Floats) -> float:
    """Lenth (1989)."""
    return float(1.5 * np.median(sizes[sizes <= 2.5 * 1.5 * np.median(sizes)]))


def strata_of(effects: Mapping[str, Floats], units: pd.DataFrame) -> Ints:
    """For each effect, the largest of the units in which it is constant; or else one past them."""
    own = [[*(is_constant(x, units[name]) for name in units), True] for x in effects.values()]
    return np.array([x.index(True) for x in own], np.intp)


def fit_strata(
    fixed: Floats, effects: Mapping[str, Floats], y: Floats, units: pd.DataFrame
) -> Fitted:
    """From the runs up to the largest units, each effect is tested on the means of its own.

    For balanced designs that is the analysis of variance of Yates (1935) and Nelder (1965).
    """
    if units.empty:
        return fit_effects(fixed, effects, y)
    places, members = strata_of(effects, units), [indicators(units[x]) for x in units]
    parts, told = [], []
    for k, name in reversed(list(enumerate([*units, None]))):
        if not (own := {x: effects[x] for x, at in zip(effects, places, strict=True) if at == k}):
            continue
        mine = np.eye(len(y)) if name is None else members[k]
        means, where = (mine / mine.sum(axis=0)).T, "runs" if name is None else repr(name)
        # Smaller units within these are part of their error. All others are allowed for.
        others = [
            x
            for x, other in zip(members, units, strict=True)
            if name is None or not is_constant(mine, units[other])
        ]
        base, columns = means @ np.hstack([fixed, *others]), {x: means @ own[x] for x in own}
        if len(independent(base, columns)) < len(own):
            raise ValueError(
                f"some of {examples(own)} are partly aliased with the blocks or larger units; "
                f"name every unit that shares a setting in {option('whole_plots')}"
            )
        try:
            parts.append(fitted := fit_effects(base, columns, means @ y))
        except ValueError:
            raise ValueError(
                f"the {len(means)} units of {where} leave no error to test {examples(own)} "
                f"against. Name units within replicates, as in {option('whole_plots', 'rep:plot')}"
                ", or run each setting in more than one"
            ) from None
        fitted.table["squares"] *= len(y) / len(means)
        told.append(f"{these_are(own)} judged between {len(means)} units ({where}). {fitted.error}")
        # Where units differ in their runs, the effects within them must come off their means.
        beta = np.linalg.lstsq(np.hstack([base, *columns.values()]), means @ y)[0]
        y = y - np.hstack(list(own.values())) @ beta[base.shape[1] :]
    table = pd.concat([x.table for x in parts] or [pd.DataFrame(columns=COLUMNS)])
    correlation = max((x.correlation for x in parts), default=0)
    return Fitted(table.reindex(list(effects)), correlation, " ".join(told[::-1]))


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
