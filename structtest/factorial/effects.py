"""Selecting the active effects of a designed experiment, in five stages.

======  ===============  ========================================================================
Stage   Record           What it holds
======  ===============  ========================================================================
read    `Runs`           The response, factors, blocks and strata
design  `ModelMatrix`    The effects' columns, their aliases and the graph of heredity
test    `Tests`          Each effect's estimate and p-value, against the error of its own stratum
select  `Selection`      The least level at which each effect is selected, and the guarantee
answer  `Effects`        The `Surface` of the active effects, its checks and the best settings
======  ===============  ========================================================================

`plan_analysis` does the first two, which is all that a dry run needs, and `carry_out` the rest.
The select stage calls the test stage, as what is fitted depends on how aliases are resolved.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from structtest.core.doubts import guess, warn
from structtest.core.parallel import one_thread
from structtest.core.progress import Progress, part_of
from structtest.core.wording import option
from structtest.factorial.answer.conclusion import conclude
from structtest.factorial.answer.keep import Keep, Kept, read_keep
from structtest.factorial.answer.results import Effects
from structtest.factorial.design.matrix import Heredity, ModelMatrix, leaves_an_error, model_matrix
from structtest.factorial.read.request import Columns, Family, Request, TransformName
from structtest.factorial.read.runs import Runs, read_runs
from structtest.factorial.select.routes import by_default, by_method
from structtest.factorial.select.selector import is_searchable
from structtest.factorial.test.counts import voided_if_pass_fail
from structtest.methods import METHODS
from structures.arrays import check_fraction, these_are


def select_effects(
    design: pd.DataFrame,
    response: Hashable | Sequence[Hashable],
    *,
    order: int = 2,
    heredity: Heredity = "strong",
    alpha: float = 0.1,
    method: str = "auto",
    factors: Sequence[Hashable] | None = None,
    blocks: Columns = None,
    whole_plots: Columns = None,
    terms: str | None = None,
    keep: Keep = None,
    levels: Columns = None,
    transform: TransformName | None = None,
    family: Family = "normal",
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
    keep : str or list, optional
        Terms that stay in the equation, ANOVA and optimum, active or not: a list of effects, a
        formula, or "all" for the stated model. Parents come too. The selection is unchanged, and
        the guarantee is about the active effects alone.
    levels : label or list, optional
        Numeric factors that are categories.
    transform : {None, "log", "sqrt", "reciprocal"}
        Applied to the response.
    family : {"normal", "poisson", "binomial"}
        For counts and proportions, which may vary more than these distributions do.
    trials : label or int, optional
        For "binomial", each run's number of trials.
    n_jobs : int
        Cores for simulating the design; -1 is all. They do not change the answer.
    progress : callable, optional
        Called with the work done and the work in all.
    **options
        Passed to the method.

    Returns
    -------
    Effects
        A row per effect, with the model of the active ones and its checks.

    See Also
    --------
    read_design : Reads a table of runs from a file.
    compromise : The best settings for several responses.

    Notes
    -----
    An effect is selected if its parents are and its p-value is within its share of `alpha`. An
    interaction that is clear by itself is selected too, and brings its parents. Where each effect
    is one column, a search of models (Box and Meyer 1993; Chipman, Hamada and Wu 1997) ranks the
    rest, and the list grows as far as simulating this design allows. A factor counts as active if
    it acts by itself or through an interaction.

    References
    ----------
    Benjamini and Hochberg (1995). Controlling the false discovery rate: a practical and powerful
    approach to multiple testing. JRSS B 57.

    Box and Meyer (1993). Finding the active factors in fractionated screening experiments. Journal
    of Quality Technology 25.

    Chipman, Hamada and Wu (1997). A Bayesian variable-selection approach for analyzing designed
    experiments with complex aliasing. Technometrics 39.

    Lenth (1989). Quick and easy analysis of unreplicated factorials. Technometrics 31.

    Meijer and Goeman (2015). A multiple testing method for hypotheses structured in a directed
    acyclic graph. Biometrical Journal 57.

    Examples
    --------
    >>> import itertools
    >>> runs = pd.DataFrame(itertools.product([-1, 1], repeat=4), columns=list("ABCD"))
    >>> runs["y"] = np.random.default_rng(1).normal(runs.eval("3 * A + 2 * B + 2 * A * B"))
    >>> st.select_effects(runs, "y", alpha=0.05).discoveries
    ['A', 'B', 'A:B']
    """
    request = Request(
        response=response,
        factors=factors,
        blocks=blocks,
        whole_plots=whole_plots,
        levels=levels,
        terms=terms,
        transform=transform,
        family=family,
        trials=trials,
    )
    plan = plan_analysis(
        design,
        request,
        order=order,
        heredity=heredity,
        alpha=alpha,
        method=method,
        options=options,
        keep=keep,
    )
    return carry_out(plan, n_jobs, progress)


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """An experiment that has been read and modelled, and not yet tested.

    Attributes
    ----------
    runs : Runs
        The experiment.
    model : ModelMatrix
        Its effects.
    alpha : float
        The level.
    method : str
        "auto" for the rule and the search, or else the name of a procedure.
    options : mapping
        That procedure's keywords.
    kept : Kept
        The terms that stay in the equation, active or not.
    notes : list of str
        All that was inferred about the input. Any doubt among them has been raised.
    """

    runs: Runs
    model: ModelMatrix
    alpha: float
    method: str
    options: Mapping[str, Any]
    kept: Kept
    notes: list[str]


def plan_analysis(
    design: pd.DataFrame,
    request: Request,
    *,
    order: int,
    heredity: Heredity,
    alpha: float,
    method: str,
    options: Mapping[str, Any],
    keep: Keep = None,
) -> Plan:
    """Read the runs and build their model. The keywords are those of `select_effects`."""
    method = _method_for(method, options)
    runs = read_runs(design, request)
    alpha = check_fraction("alpha", alpha)
    if not np.ptp(runs.observed):
        raise ValueError(f"the response {runs.measured_name!r} is the same in every run")

    notes = list(runs.notes)
    with one_thread():
        if method == "auto" and not runs.terms:
            model = _model_of_highest_order(runs, order, heredity, notes)
        else:
            model = model_matrix(runs, order, heredity)
        kept = read_keep(keep, model)

    # Only now is it known which model's guesses stand.
    for assumed in model.guesses:
        if assumed.doubt:
            warn(assumed)
    notes += model.guesses
    return Plan(
        runs=runs, model=model, alpha=alpha, method=method, options=options, kept=kept, notes=notes
    )


def carry_out(plan: Plan, n_jobs: int, progress: Progress | None) -> Effects:
    """Test and select the effects, and then fit and check the model of the active ones."""
    with one_thread():
        if plan.method == "auto":
            first_half = part_of(progress, 0, 2)
            selection = by_default(plan.runs, plan.model, plan.alpha, n_jobs, first_half)
        else:
            selection = by_method(plan.runs, plan.model, plan.alpha, plan.method, plan.options)
        if progress:
            progress(1, 2)

        with_notes = voided_if_pass_fail(plan.runs, selection.result.amend(notes=plan.notes))
        return conclude(plan.runs, selection._replace(result=with_notes), plan.kept)


def _method_for(method: str, options: Mapping[str, Any]) -> str:
    """Return the method to use. "auto" takes no options, but STAR's options ask for STAR."""
    if method != "auto" or not options:
        return method
    if options.keys() & METHODS["star"].options.keys():
        return "star"
    remedy = f"name one in {option('method')}"
    raise ValueError(f"{these_are(options)} for a method of testing; {remedy}")


def _model_of_highest_order(
    runs: Runs, order: int, heredity: Heredity, notes: list[str]
) -> ModelMatrix:
    """Return the model of the highest order, up to this one, that can be fitted or searched."""
    model = model_matrix(runs, order, heredity)
    while order > 1 and model.partial_aliasing and not is_searchable(model, runs):
        order -= 1
        why = model.partial_aliasing.removesuffix(".")
        notes += guess(f"The order is {order}", why, option("terms"), doubt=True)
        # The squares stay if the runs allow, or a factor that peaks in the middle would be lost.
        model = model_matrix(runs, order, heredity, curves=True)
        if order == 1 and not leaves_an_error(model):
            model = model_matrix(runs, order, heredity)
    return model
