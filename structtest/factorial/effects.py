"""Selecting the active effects of a designed experiment."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from structtest.core.wording import option
from structtest.factorial.designs import model_matrix
from structtest.factorial.results import Effects, conclude
from structtest.factorial.routes import by_search, by_tests, searchable
from structtest.factorial.runs import Columns, Request, tidy_runs
from structtest.methods import METHODS
from structures.arrays import check_fraction, these_are
from structures.readers.text import Guess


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
    levels: Columns = None,
    transform: str | None = None,
    family: str = "normal",
    trials: Hashable | None = None,
    n_jobs: int = 1,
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
        "auto" chooses from the design alone and says why; it is "star" if STAR's options are
        given. Any other procedure runs on the effects' t or F tests.
    factors : list, optional
        By default every other column that has levels.
    blocks : label or list, optional
        Fitted and not tested.
    whole_plots : label, optional
        In a split plot, the column that says which runs shared one setting of the hard factors.
    levels : label or list, optional
        Numeric factors that are categories.
    transform : {None, "log", "sqrt", "reciprocal"}
        Applied to the response.
    family : {"normal", "poisson", "binomial"}
        For counts and proportions, which may vary more than these distributions do.
    trials : label or int, optional
        For "binomial", each run's number of trials.
    n_jobs : int
        Cores for the simulation; -1 is all. They do not change the answer.
    **options
        Passed to the method.

    Returns
    -------
    Effects
        A row per effect, with the model of the active ones and its checks.

    Notes
    -----
    For small designs, "auto" averages over models (Box and Meyer 1993; Chipman, Hamada and Wu
    1997), and sets its thresholds by simulating on this design. The FDR is then calibrated, not
    proved, for independent normal errors. A factor counts as active if it acts by itself or through
    an interaction. What least squares finds at a slightly lower level is always found.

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
            f"{these_are(options)} for a method of testing; name one in {option('method')}"
        )
    request = Request(response, factors, blocks, whole_plots, levels, transform, family, trials)
    runs = tidy_runs(design, request, find_blocks=auto)
    if not np.ptp(runs.y):
        raise ValueError(f"the response {runs.response!r} is the same in every run")
    alpha, model = check_fraction("alpha", alpha), model_matrix(runs, order, heredity)
    notes = runs.notes
    while auto and model.tangle and not searchable(model, runs) and order > 1:
        notes.append(Guess(f"{model.tangle} The order was lowered to {(order := order - 1)}."))
        model = model_matrix(runs, order, heredity)
    if auto and searchable(model, runs):
        result, model = by_search(runs, model, alpha, n_jobs)
    else:
        result = by_tests(runs, model, alpha, method, options)
    return conclude(result.amend(notes=[*notes, *model.notes]), runs, model)
