"""Selecting the active effects of a designed experiment."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from structtest.core.doubts import guess, understood, warn
from structtest.core.parallel import one_thread
from structtest.core.progress import Progress, part_of
from structtest.core.wording import option
from structtest.factorial.answer.results import Effects, conclude
from structtest.factorial.design.matrix import ModelMatrix, model_matrix
from structtest.factorial.read.roles import Request
from structtest.factorial.read.runs import Runs, tidy_runs
from structtest.factorial.select.routes import by_default, by_method, searchable
from structtest.methods import METHODS
from structures.arrays import check_fraction, these_are

Columns = Hashable | list[Any] | None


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
    whole_plots: Columns = None,
    terms: str | None = None,
    levels: Columns = None,
    transform: str | None = None,
    family: str = "normal",
    trials: Hashable | None = None,
    n_jobs: int = 1,
    progress: Progress | None = None,
    **options: Any,
) -> Effects:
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
        "auto" is the rule in the notes below, or "star" if STAR's options are
        given. Any other procedure runs on the effects' t or F tests.
    factors : list, optional
        By default every other column that has levels.
    blocks : label or list, optional
        Fitted and not tested. "rep:block" names blocks that are numbered within replicates.
    whole_plots : label or list, optional
        The units whose runs shared one setting of some factors, one for each error stratum.
        ["rep:nitro", "rep:gen"] is a strip plot.
    terms : str, optional
        In place of `order`, a formula such as "(A + B) * (C + D) + A^2". Parents come too.
    levels : label or list, optional
        Numeric factors that are categories.
    transform : {None, "log", "sqrt", "reciprocal"}
        Applied to the response.
    family : {"normal", "poisson", "binomial"}
        For counts and proportions, which may vary more than these distributions do.
    trials : label or int, optional
        For "binomial", each run's number of trials.
    n_jobs : int
        Cores to use; -1 is all. They do not change the answer.
    progress : callable, optional
        Called with the work done and the work in all.
    **options
        Passed to the method.

    Returns
    -------
    Effects
        A row per effect, with the model of the active ones and its checks.

    Notes
    -----
    An effect is selected if its parents are and its p-value is within its share of `alpha`. An
    interaction that is clear by itself is selected too, and brings its parents. Where each effect
    is one column, a search of models (Box and Meyer 1993; Chipman, Hamada and Wu 1997) ranks the
    rest, and the list grows as far as simulating this design allows. A factor counts as active if
    it acts by itself or through an interaction.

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
    if method == "auto" and options:
        remedy = f"name one in {option('method')}"
        raise ValueError(f"{these_are(options)} for a method of testing; {remedy}")
    asked = response, factors, blocks, whole_plots, levels, transform, family, trials, terms
    runs, alpha = tidy_runs(design, Request(*asked)), check_fraction("alpha", alpha)
    if not np.ptp(runs.observed):
        raise ValueError(f"the response {runs.measured!r} is the same in every run")
    with one_thread():
        model, notes = _model_for(runs, order, heredity, lower=method == "auto")
        if method == "auto":
            result, model = by_default(runs, model, alpha, n_jobs, part_of(progress, 0, 2))
        else:
            result = by_method(runs, model, alpha, method, options)
        if progress:
            progress(1, 2)
        return conclude(result.amend(notes=notes), runs, model)


def _model_for(runs: Runs, order: int, heredity: str, lower: bool) -> tuple[ModelMatrix, list[str]]:
    """With `lower`, of the highest order that can be analysed. Only its own doubts are raised."""
    model, notes = model_matrix(runs, order, heredity), runs.notes
    while lower and model.tangle and not searchable(model, runs) and order > 1 and not runs.terms:
        why = model.tangle.removesuffix(".")
        notes += guess(f"The order is {(order := order - 1)}", why, option("terms"), doubt=True)
        model = model_matrix(runs, order, heredity)
    for own in model.notes:
        warn(own if getattr(own, "doubt", False) else None)
    understood(notes := [*notes, *model.notes])
    return model, notes
