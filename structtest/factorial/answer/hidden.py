"""What the error may hide: effects beyond the stated model, and many effects that pass for noise.

A selection is only as good as its error. These looks at the error never change the selection.
"""

import functools
from dataclasses import replace

import numpy as np
from scipy import special

from structtest.core.doubts import warn
from structtest.core.wording import option
from structtest.factorial.answer.surface import Deviance, Surface
from structtest.factorial.design.matrix import CURVATURE, ModelMatrix
from structtest.factorial.design.spans import basis_beyond, products, residuals_from
from structtest.factorial.test.least_squares import EXACT

_FEWEST_SPARE_DF = 2  # with one, even a t of 10 has a p-value of 0.06
_OVERDISPERSED = 0.01  # the level at which counts are taken to vary more than by chance
_MOST_NAMED = 3  # interactions


def warn_of_omitted(surface: Surface, level: float) -> list[str]:
    """Return a warning if an interaction of the next order is overwhelming beside the whole model.

    Such an interaction is part of the error, so it is lost and may hide others. `level` is shared
    among the candidates by Bonferroni's correction. Counts are not checked, as a nearly saturated
    fit of small ones gives large deviances by chance.
    """
    if surface.runs.are_counts:
        return []
    model = surface.model
    whole = _with_effects(surface, list(model.effects))
    error = whole.run_error
    least_squares = EXACT * np.var(surface.runs.y)
    if error.df < _FEWEST_SPARE_DF or error.squares <= least_squares:
        return []

    residuals = residuals_from(whole.basis, surface.runs.y)
    pvalues = {}
    for term in _next_interactions(model):
        labels = [model.graph.factors[place] for place in term]
        columns = functools.reduce(products, (model.columns[label] for label in labels))
        added = basis_beyond(whole.basis, columns)
        df = added.shape[1]
        if 0 < df < error.df:
            squares = np.sum((residuals @ added) ** 2)
            variance = max(error.squares - squares, least_squares) / (error.df - df)
            pvalues[":".join(labels)] = special.fdtrc(df, error.df - df, squares / df / variance)

    clearest = sorted(pvalues, key=pvalues.__getitem__)[:_MOST_NAMED]
    evidence = [
        f"{label} (p = {pvalues[label]:.2g})"
        for label in clearest
        if pvalues[label] < level / len(pvalues)
    ]
    if not evidence:
        return []
    return warn(
        f"Not in the model, though overwhelming when added to it: {' or '.join(evidence)}. It is "
        f"counted as error, and may hide other effects. Raise {option('order')}, or add it to "
        f"{option('terms')}."
    )


def _next_interactions(model: ModelMatrix) -> list[tuple[int, ...]]:
    """Return the interactions that the model lacks, and that add one factor to an effect of it."""
    stated = {frozenset(term) for term in model.graph.terms}
    wider = {term | {place} for term in stated for place in range(len(model.factors))}
    return sorted(tuple(sorted(term)) for term in wider - stated)


def explain_unmeasured_error(surface: Surface, active: list[str]) -> list[str]:
    """Return a remark on each stratum whose error can come only from effects that seem idle.

    There, many large effects and no effects give the same data, and only the experimenter knows
    how large the noise should be. The remark is a warning if the `active` effects leave more
    variation than they explain on average, as an effect of their size may then have been lost.
    """
    runs = surface.runs
    spare = _errors(_with_effects(surface, list(surface.model.effects)))
    if all(error.df >= _FEWEST_SPARE_DF for error in spare):
        return []
    totals = _errors(_with_effects(surface, []))
    remainders = _errors(_with_effects(surface, active))
    names = [*(f"units of {name!r}" for name in runs.strata), "runs"]
    counts = [*(members.shape[1] for members in surface.unit_indicators), len(runs.y)]

    notes = []
    for name, n_units, beyond_model, total, left in zip(
        names, counts, spare, totals, remainders, strict=True
    ):
        if beyond_model.df >= _FEWEST_SPARE_DF or left.df == beyond_model.df:
            continue

        mean_square = left.squares / left.df
        if not runs.are_counts:
            deviation = np.sqrt(mean_square * n_units / len(runs.y))
            scatter = f"a standard deviation of {deviation:.3g} in {runs.fitted_name}"
        elif special.chdtrc(left.df, left.squares) < _OVERDISPERSED:
            scatter = f"{mean_square:.3g} times the variance that chance gives such counts"
        else:
            continue

        remark = (
            f"The {n_units} {name} have too few to spare for measuring the noise, so many large "
            f"effects together would pass for it, and be lost. What was not selected leaves "
            f"{scatter}. If repeated {name} would scatter much less, more effects are active: "
            "repeat some to find them."
        )
        n_found = total.df - left.df
        mean_found = (total.squares - left.squares) / max(n_found, 1)
        notes += warn(remark) if left.squares > mean_found else [remark]
    return notes


def _with_effects(surface: Surface, effects: list[str]) -> Surface:
    """Return the fit of these effects and all nuisance terms, any centre points among them."""
    return replace(surface, effects=effects, is_curved=CURVATURE in surface.model.nuisance, kept=())


def _errors(surface: Surface) -> list[Deviance]:
    """Return the error of each stratum, the largest units first and the runs last."""
    return [*surface.stratum_errors, surface.run_error]
