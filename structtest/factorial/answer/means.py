"""The mean response at each level of a categorical factor, and Tukey's comparisons of them.

Both come from the fit of the stated model, so neither depends on which effects were selected.
A level's *fitted mean* is its least-squares mean: the fit there, averaged over all else.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from structtest.factorial.answer.surface import Surface
from structtest.factorial.design.coding import Factor
from structtest.factorial.design.matrix import CURVATURE, is_block
from structtest.factorial.design.spans import cell_codes, products
from structtest.factorial.read.formula import repeats_a_factor
from structtest.factorial.test.fitting import fit
from structures.arrays import Floats, Ints

CONFIDENCE = 0.95

_MEANS = ["factor", "level", "mean", "runs", "fitted_mean", "lower", "upper"]
_PAIRS = ["factor", "level", "versus", "difference", "std_error", "error_df"]
_COMPARISONS = [*_PAIRS, "lower", "upper", "pvalue"]


class _Pair(NamedTuple):
    """The fitted mean at one level less that at another. The fields are `_PAIRS`."""

    factor: object
    level: object
    versus: object
    difference: float
    std_error: float
    error_df: float


def with_several_levels(surface: Surface) -> list[int]:
    """Return the places of the factors that have three or more categories."""
    factors = surface.model.factors
    return [place for place, factor in enumerate(factors) if not factor.has_one_column]


def level_means(stated: Surface, places: list[int]) -> pd.DataFrame:
    """Return the table of `Effects.level_means` for the factors at these places."""
    runs = stated.runs
    tables = []
    for place in places:
        factor = stated.model.factors[place]
        by_level = pd.Series(runs.observed).groupby(_level_of_runs(stated, factor))
        table = by_level.agg(mean="mean", runs="size")
        table = table.assign(factor=factor.name, level=factor.levels)

        if _is_fitted(stated, place):
            rows = np.hstack(list(_rows_by_term(stated, place).values()))
            fitted = rows @ stated.beta
            margins = stated.margins(rows, CONFIDENCE)
            ends = {"fitted_mean": fitted, "lower": fitted - margins, "upper": fitted + margins}
            for name, values in ends.items():  # on the scale of `runs.observed`
                table[name] = stated.in_own_units(values) if runs.are_counts else values
        tables.append(table.reindex(columns=_MEANS))

    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=_MEANS)


def comparisons(stated: Surface, places: list[int]) -> pd.DataFrame:
    """Return the table of `Effects.comparisons` for the factors at these places."""
    tables = [_tukey(stated, place) for place in places if _is_fitted(stated, place)]
    tables = [table for table in tables if len(table)]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=_COMPARISONS)


def _tukey(stated: Surface, place: int) -> pd.DataFrame:
    """Return one factor's pairs, with the limits and p-values of the Tukey-Kramer method."""
    from scipy.stats import studentized_range  # slow to import

    if not stated.run_error.df:  # Lenth's error is for single effects, and not for a range
        return pd.DataFrame(columns=_COMPARISONS)

    table = pd.DataFrame(_pairs(stated, place))
    n_levels = len(stated.model.factors[place].levels)
    error_df = table["error_df"].min()  # all pairs are in the factor's stratum

    # The studentized range counts in standard errors of one mean, and not of a difference.
    unit = table["std_error"] / np.sqrt(2)
    margin = studentized_range.ppf(CONFIDENCE, n_levels, error_df) * unit
    return table.assign(
        lower=table["difference"] - margin,
        upper=table["difference"] + margin,
        pvalue=studentized_range.sf(table["difference"].abs() / unit, n_levels, error_df),
    )


def _pairs(stated: Surface, place: int) -> Iterator[_Pair]:
    """Yield each difference between two levels, with the error of the factor's own stratum.

    The model is rewritten so that each difference from one level is an effect. The stage that
    tests effects then finds its stratum and its error, as it does for the factor's F test.
    """
    model = stated.model
    factor = model.factors[place]
    main_effect = model.graph.labels[model.graph.terms.index((place,))]
    level_of_run = _level_of_runs(stated, factor)

    # Less its part in the fitted means, no other effect adds to their differences.
    rows = _rows_by_term(stated, place)
    others = {
        label: stated.terms[label] - rows[label][level_of_run]
        for label in stated.effects
        if label != main_effect
    }

    n_levels = len(factor.levels)
    names = {level: f"{main_effect} [{level}]" for level in range(n_levels)}
    for baseline in range(n_levels - 1):
        differences = {
            name: (level_of_run == level)[:, None].astype(float)
            for level, name in names.items()
            if level != baseline
        }
        tests = fit(stated.runs, model.fixed, others | differences).table

        for level in range(baseline + 1, n_levels):
            test = tests.loc[names[level]]
            yield _Pair(
                factor=factor.name,
                level=factor.levels[level],
                versus=factor.levels[baseline],
                difference=test["estimate"] / 2,  # an estimate is twice the coefficient
                std_error=test["std_error"] / 2,
                error_df=test["error_df"],
            )


def _rows_by_term(stated: Surface, place: int) -> dict[str, Floats]:
    """Return each term's columns in the fitted means, with a row for each level of a factor.

    Blocks and the categories of other factors weigh equally. Numbers are averaged over the runs.
    """
    model = stated.model
    runs = stated.runs
    coding = model.factors[place].coding

    def averaged(columns: Floats) -> Floats:
        return np.tile(columns.mean(axis=0), (len(coding), 1))

    def at_each_level(other: int) -> Floats:
        factor = model.factors[other]
        if other == place:
            return coding
        return averaged(factor.columns(runs.given[factor.name]) if factor.scale else factor.coding)

    rows = {}
    for label, columns in stated.terms.items():
        term = model.term(label) if label in stated.effects else ()
        is_another_square = repeats_a_factor(term) and place not in term
        if term and not is_another_square:
            rows[label] = functools.reduce(products, map(at_each_level, term))
        elif label == CURVATURE and coding.shape == (3, 1):  # words such as low, middle and high
            rows[label] = 1 - coding**2
        elif is_block(label):
            _, first_runs = np.unique(cell_codes(runs.blocks), return_index=True)
            rows[label] = averaged(columns[first_runs])
        else:
            rows[label] = averaged(columns)
    return rows


def _is_fitted(stated: Surface, place: int) -> bool:
    """Return whether the factor's main effect is in the fit. It is not if it is aliased."""
    return any(stated.model.term(label) == (place,) for label in stated.effects)


def _level_of_runs(stated: Surface, factor: Factor) -> Ints:
    """Return the place of each run's level among the factor's levels."""
    codes, _ = pd.factorize(stated.runs.factors[factor.name], sort=True)
    return np.asarray(codes)
