"""From values and a sample sheet to the features that differ."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from structtest import methods
from structtest.core.doubts import Empty, Technical
from structtest.core.guarantee import Guarantee
from structtest.core.hypotheses import Covariates, Hypotheses, Unguarded, join
from structtest.core.parallel import one_thread
from structtest.core.progress import Progress
from structtest.core.result import Result
from structtest.core.wording import counted, option
from structtest.engines.repeated import Engine
from structtest.engines.start import Procedure
from structtest.genomics.options import MIN_PREVALENCE, Names, Question, Resampling, Scaling
from structtest.genomics.preparation import prepare
from structtest.genomics.results import claims
from structtest.genomics.results.table import feature_columns
from structtest.genomics.results.types import Comparison
from structtest.genomics.selection.lists import select
from structtest.genomics.selection.rankings import (
    Ranking,
    by_clades,
    by_engine,
    by_local_fdr,
    by_pvalue,
)
from structtest.genomics.study import FOR_FEATURES, Study
from structtest.masking.defaults import fixed_mask
from structtest.scores.clades import Clades
from structtest.scores.regression import additive_design
from structures import DAG, Structure, Tree, Unconstrained, as_structure
from structures.arrays import Bools, Floats, check_choice, check_fraction, examples

_FWER_STEPS = 3  # i-FWER's mask is set for this part of alpha, so that it can serve lower levels


def compare(
    values: Any,
    samples: pd.DataFrame | None,
    group: Names,
    structure: Structure | None = None,
    *,
    alpha: float = 0.1,
    control: str = "fdr",
    method: str = "auto",
    reference: Hashable | None = None,
    adjust: Names = None,
    subject: Hashable | None = None,
    contrast: str | Sequence[str] | None = None,
    levels: Names = None,
    min_effect: float = 0,
    transform: str = "auto",
    scale: Names = "auto",
    taxonomy: Tree | pd.Series | pd.DataFrame | None = None,
    rank: str | None = None,
    latent: int | str = "auto",
    covariates: Covariates | str | None = "auto",
    permutations: int | None = None,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int = 1,
    scheduler: str | None = None,
    unmatched: str = "error",
    progress: Progress | None = None,
    slopes: Names = None,
    layer: str | None = None,
    missing: Names = None,
    log_base: float | str | None = None,
    min_prevalence: float = MIN_PREVALENCE,
) -> Comparison:
    """Find the features that differ between groups of samples.

    Each feature gets a moderated t or F test that allows for unequal variances. The list is that of
    Storey's q-values, and resampling may cut it. A tree weights the p-values, as far as relatives
    are found to predict one another; a note gives that strength.

    Parameters
    ----------
    values : DataFrame or AnnData
        Counts or measurements, by feature and sample, either way round.
    samples : DataFrame
        Indexed by sample. For an AnnData, None takes its `obs`.
    group : label or list
        The column of `samples` to test: two groups, several, or a number for a slope. "a:b" tests
        an interaction. A list makes the columns' combinations the groups, such as "wt.15".
    structure : Tree, optional
        With the features at its tips. It tells the procedure where to look.
    alpha : float
        The error rate to control.
    control : {"fdr", "fwer"}
        Which error rate `method="auto"` controls. For the FWER, Holm replaces the q-values.
    method : str
        "auto" and the masking engines are resampled. Any other runs plainly on the p-values,
        which with `transform="none"` are limma's.
    reference : label, optional
        The group against which the estimates are taken.
    adjust : label, list or formula, optional
        Columns of `samples` to adjust for, or a formula such as "~ age + C(run)".
    subject : label, optional
        The unit of replication, such as a person or a cage, if it gave several samples.
        "arm:mouse" names mice that are numbered within arms.
    contrast : str or list, optional
        Arithmetic on the groups, such as "(a + b) / 2 - c", with backticks around awkward names;
        "each", against the reference; or "pairs". Several give a row per feature and contrast.
    levels, slopes : label or list, optional
        Columns that are categories as they are written, and ones that are numbers.
    min_effect : float
        Test whether the difference exceeds this, in log2 (McCarthy and Smyth 2009).
    transform : {"auto", "logcpm", "clr", "log", "centre", "none"}
        How to take logarithms. "centre" is for values that have them. The notes say what was done.
    scale : "auto", "none", label or list
        What stays put: the typical feature; nothing, as the values are absolute; a column of
        `samples` with each one's total load; or these features.
    taxonomy : Tree, Series or DataFrame, optional
        The features' lineages, to name them.
    rank : str, optional
        Sum the counts to this rank, such as "genus", and test there.
    latent : "auto", "remove" or int
        "auto" removes no hidden factor, and names strong ones. Removing them, or this many, gains
        power if few features differ and not along the factors. Otherwise it loses real differences,
        and can invent others.
    covariates : "auto", None or DataFrame
        Side information by feature. "auto" gives the mean abundance to a `method` that takes
        covariates, and none to the default, whose ranking it would make worse.
    permutations : int, optional
        The most resamples: by default 199.
    rng : int or Generator
        The source of all randomness.
    n_jobs, scheduler
        Cores to use (-1 for all), or the address of a Dask cluster. They do not change the answer.
    unmatched : {"error", "drop"}
        What to do with features that are not in the structure.
    progress : callable, optional
        Called with the resamples done and their number.
    layer : str, optional
        Of an AnnData, in place of its `X`; or "raw".
    missing : value, list or "none", optional
        What stands for "not measured", such as 0 or "ND". By default such codes are looked for.
    log_base : {2, "e", 10}, optional
        Of values that are logarithms. Differences are then in log2.
    min_prevalence : float
        The least share of all samples in which a feature must be seen, whatever their groups.
        Counts also need three samples, or two if a group has no more. The rest are `untested`.
        A count or an intensity is seen if it is above 0, and any other value if it is not missing.

    Returns
    -------
    Comparison
        A row per feature, or per feature and contrast.

    Notes
    -----
    The error rate is calibrated, not proved. `describe()` gives each step and its source.
    Where the samples are too few for it to hold, a warning and the guarantee say so.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> samples = pd.DataFrame({"diet": ["control", "rich"] * 6}, index=list("abcdefghijkl"))
    >>> means = np.full((200, 12), 50)
    >>> means[:3, 1::2] = 200
    >>> counts = pd.DataFrame(rng.poisson(means), columns=samples.index)
    >>> st.compare(counts, samples, "diet", alpha=0.01).discoveries
    [0, 1, 2]
    """
    alpha, structure = check_fraction("alpha", alpha), as_structure(structure)
    check_choice("control", control, ("fdr", "fwer"))
    chosen = None if method == "auto" else methods.method_named(method)
    if chosen and control == "fwer" and chosen.rate != "FWER":
        raise ValueError(f"{chosen.name} does not control the FWER")
    if chosen and chosen.masks and ((permutations or FOR_FEATURES) + 1) * alpha < 1:
        raise ValueError(f"alpha = {alpha:g} needs {option('permutations', int(2 / alpha))} or so")
    if isinstance(covariates, str):
        check_choice("covariates", covariates, ("auto",))
    roles = group, reference, adjust, subject, contrast, levels, slopes
    question = Question(*roles, min_effect, latent)
    scaling = Scaling(
        transform, scale, taxonomy, rank, layer, missing, log_base, min_prevalence=min_prevalence
    )
    resampling = Resampling(permutations, rng, n_jobs, scheduler, progress)
    limma = transform == "none" and chosen is not None and not chosen.masks
    study = prepare(values, samples, structure, question, scaling, resampling, limma)
    guided = isinstance(structure, DAG) and not rank
    if study.taxonomy and (rank or (structure is None and taxonomy is not None)):
        structure = study.taxonomy.named_tree()
    table, tests = feature_columns(study), study.design.tests
    # Only the features that are tested need a place in the structure.
    least = pd.Series(np.fmin.reduce(study.tests.p, axis=1), study.labels[study.rows])
    join(least.dropna(), structure, unmatched, "values")
    features = join(least.reindex(study.labels), structure, "drop", "values")
    p, notes = pd.Series(np.nan, table.index), list(study.notes)
    p.iloc[study.places] = study.tests.p.ravel()
    if (lost := p.notna().to_numpy() & (features.rows < 0).repeat(tests)).any():
        p[lost], table.loc[lost, "reason"] = np.nan, "not in the structure"
        left = counted(lost.sum() // tests, "feature")
        notes.append(f"Untested, as not in the structure: {left}.")
    side = None
    if not isinstance(covariates, str | None):
        side = features.align(covariates).iloc[features.rows[study.rows]].set_axis(study.rows)
    elif covariates and chosen and "covariates" in chosen.options:
        side = pd.DataFrame({"mean": np.nanmean(study.values, axis=1)}, study.rows)
    data = replace(join(p, structure if tests == 1 else None, "drop"), notes=())
    if chosen and not chosen.masks:
        result = _plain(study, p, data, side, chosen, alpha)
    else:
        rate, live = chosen.rate if chosen else control.upper(), ~np.isnan(data.given[study.places])
        with one_thread():
            if chosen:
                ranking = _by_engine(study, data, live, side, chosen, alpha)
            else:
                ranking = _ranking(study, features if guided else None, live, side, rate == "FWER")
            if side is not None:
                ranking = ranking._replace(told=f"{ranking.told}, with splines in {examples(side)}")
            result = _selected(study, data, live, ranking, chosen, rate, alpha)
    if "share_opposes" in table:
        table["share_opposes"] = table["share_opposes"].eq(True) & result.rejected
    columns = {k: x.values for k, x in join(p, result.structure, "drop").align(table).items()}
    claim = result.claim.amend(*claims.remarks(study))
    result = result.amend(claim=claim, notes=notes, columns=columns, details={"study": study})
    is_found = result.rejected[study.places]
    cause = claims.too_few(study, guided) or claims.zeros_bend_the_scale(study, alpha, is_found)
    result = claims.unless(result, cause)
    return Comparison._extending(result, _study=study, _table=table)


def _ranking(
    study: Study, tree: Hypotheses | None, live: Bools, side: pd.DataFrame | None, any_error: bool
) -> Ranking:
    z = np.nan_to_num(study.tests.z)
    if tree is None and side is None:
        return by_pvalue(z.ravel()[live], study.tests.p.ravel()[live], any_error)
    used = (live := live.reshape(z.shape)).any(axis=1)
    splines = None if side is None else additive_design(side[used], 3)
    if tree is not None and isinstance(tree.structure, DAG):
        left = (fit := study.model.fit(study.design.tested)).residuals * (fit.of.weights > 0)
        left = left[used] / np.linalg.norm(left[used], axis=1, keepdims=True).clip(1e-30)
        clades = Clades.of(tree.structure.topology, tree.rows[study.rows][used], left)
        return by_clades(z[used], live[used], clades, splines, study.signed, any_error)
    return by_local_fdr(z[used], live[used], splines, study.signed, any_error)


def _by_engine(
    study: Study,
    data: Hypotheses,
    live: Bools,
    side: pd.DataFrame | None,
    engine: methods.Method,
    alpha: float,
) -> Ranking:
    nodes, splines = data.rows[study.places[live]], None
    mask = fixed_mask(engine.name, data.structure, len(nodes), alpha / _FWER_STEPS, 1)
    if side is not None:
        by_test = side.loc[study.rows.repeat(study.design.tests)[live]]
        splines = additive_design(by_test.set_axis(nodes).reindex(range(len(data.p))), 3)
    repeated = Engine(Procedure(engine.name, alpha, mask), data.structure, nodes, splines)
    return by_engine(study.tests.z.ravel()[live], repeated)


def _selected(
    study: Study,
    data: Hypotheses,
    live: Bools,
    ranking: Ranking,
    engine: methods.Method | None,
    rate: str,
    alpha: float,
) -> Result:
    moves, nodes = study.moves(FOR_FEATURES), data.rows[study.places[live]]
    resample = partial(study.resample, moves=moves, quick=ranking.quick, among=live)
    found = select(study.tests.z.ravel()[live], ranking, resample, rate == "FWER")
    adjusted, nominal = np.full((2, len(data.p)), np.nan)
    adjusted[nodes] = found.levels if engine else _bounded(found.levels, data.p[nodes])
    nominal[nodes], rejected = ranking.nominal, adjusted <= alpha
    notes: list[str] = [Technical(f"Selected by {ranking.told}, and checked against {moves}.")]
    notes += ranking.notes
    if not rejected.any():
        notes.append(Empty(claims.why_empty(found.overall, alpha, float(np.nanmin(adjusted)))))
    family = claims.family(study, len(nodes), "tested feature", "feature")
    claim = Guarantee(rate, alpha, family, claims.assumptions(study), basis="calibrated").amend(
        f"The features may be correlated. The level is calibrated, not proved, by {moves}."
    )
    details = {
        "calibration": found.curve,
        "nominal_level": float(nominal[rejected].max(initial=0)),
        "gate": found.overall,
        "resamples": str(moves),
        "selection": ranking.told,
        "added": ranking.borrows == 1,
        "bounded": engine is None,
    }
    levels = None if engine and rate == "FWER" else adjusted  # i-FWER's mask depends on alpha
    result = data.result("compare", alpha, rejected, claim, adjusted=levels, notes=notes)
    return result.amend(columns={"nominal": nominal}, details=details)


def _bounded(levels: Floats, p: Floats) -> Floats:
    """However few the nulls or rich its clade, no feature is found at a level below its p-value."""
    return np.maximum(levels, p)


def _plain(
    study: Study,
    p: pd.Series,
    data: Hypotheses,
    side: pd.DataFrame | None,
    method: methods.Method,
    alpha: float,
) -> Result:
    options: dict[str, Any] = {"alpha": alpha, "unmatched": "drop"}
    if "covariates" in method.options and side is not None:
        rows = np.arange(len(p)) // study.design.tests
        options["covariates"] = side.reindex(rows).set_axis(p.index)
    structure = None if isinstance(data.structure, Unconstrained) else data.structure
    result = methods.run(Unguarded(p), structure, method=method.name, options=options)
    model = "The p-values are moderated t or F tests, and the level was not calibrated."
    claim = result.claim.assuming(*claims.assumptions(study)[1:])
    return result.amend(claim=claim.amend(model, basis="approximate"))
