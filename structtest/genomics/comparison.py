"""From values and a sample sheet to discoveries, with a level that holds on correlated features."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from structtest import methods
from structtest.core.doubts import Empty, unguarded
from structtest.core.guarantee import Guarantee
from structtest.core.hypotheses import Covariates, Hypotheses, join
from structtest.core.parallel import one_thread
from structtest.core.progress import Progress
from structtest.core.result import Result
from structtest.core.wording import option
from structtest.genomics.calibration import Calibration, calibrate
from structtest.genomics.preparation import Prepared, Question, prepare
from structtest.genomics.selection import Selector
from structtest.genomics.study import Workers
from structtest.masking.defaults import default_mask
from structtest.masking.rules import make_rule
from structtest.scores.regression import additive_design
from structures import DAG, Structure, as_structure
from structures.arrays import check_choice, check_fraction

_ENGINES = {"fdr": "adapt", "fwer": "ifwer"}
_FWER_STEPS = 3  # i-FWER's mask is set for this part of alpha, so that it can serve lower levels
EXCHANGEABLE = "the samples are independent, and exchangeable apart from the effects in the model"


def compare(
    values: Any,
    samples: pd.DataFrame | None,
    group: Hashable,
    structure: Structure | None = None,
    *,
    alpha: float = 0.1,
    control: str = "fdr",
    method: str = "auto",
    reference: Hashable | None = None,
    adjust: Hashable | Sequence[Hashable] | None = None,
    subject: Hashable | None = None,
    transform: str = "auto",
    latent: int | str = "auto",
    covariates: Covariates | str | None = "auto",
    permutations: int = 199,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int = 1,
    scheduler: str | None = None,
    unmatched: str = "error",
    progress: Progress | None = None,
) -> Result:
    """Find the features that differ between groups of samples.

    Each feature gets a linear model with moderated variances, after hidden factors are removed.
    A masking procedure selects among the p-values, at a level set by resampling the samples.

    Parameters
    ----------
    values : DataFrame or AnnData
        Counts or measurements, by feature and sample, either way round.
    samples : DataFrame
        Indexed by sample. For an AnnData, None takes its `obs`.
    group : label
        The column of `samples` to test: two groups, several, or a number for a slope.
    structure : Tree, optional
        With the features at its tips. It tells the procedure where to look.
    alpha : float
        The error rate to control.
    control : {"fdr", "fwer"}
        Which error rate `method="auto"` controls.
    method : str
        "auto" is AdaPT with BH for discoveries too few for masking, or i-FWER with Holm. It and
        the masking engines are calibrated. Any other procedure runs plainly on the p-values.
    reference : label, optional
        The group against which the estimates are taken.
    adjust : label or list, optional
        Columns of `samples` to adjust for.
    subject : label, optional
        The column that pairs samples. Subjects seen in one group only are averaged.
    transform : {"auto", "logcpm", "clr", "log", "none"}
        How to scale the values. The notes say what "auto" chose.
    latent : int or "auto"
        The number of hidden factors to remove.
    covariates : "auto", None or DataFrame
        Side information by feature; by default the mean abundance.
    permutations : int
        The most resamples for each of the two stages, which stop once their answer is settled.
    rng : int or Generator
        The source of all randomness.
    n_jobs, scheduler
        Worker processes, or the address of a Dask cluster. They do not change the answer.
    unmatched : {"error", "drop"}
        What to do with features that are not in the structure.
    progress : callable, optional
        Called with the resamples done and the most that the stage may take.

    Returns
    -------
    Result
        A row per feature, with `mean`, `estimate` and `std_error`. A calibrated run serves one
        level, so it has no `adjusted`; `nominal` ranks its features instead.

    Notes
    -----
    If no feature differs, a permutation test keeps the chance of any discovery at most alpha.
    Otherwise the error rate is calibrated, not proved: the discoveries are planted in permuted
    samples, and the whole analysis is repeated. Variances are moderated as in Smyth (2004).

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> samples = pd.DataFrame({"diet": ["control", "rich"] * 6}, index=list("abcdefghijkl"))
    >>> means = np.full((200, 12), 50)
    >>> means[:3, 1::2] = 200
    >>> counts = pd.DataFrame(rng.poisson(means), columns=samples.index)
    >>> st.compare(counts, samples, "diet", alpha=0.05).discoveries
    [0, 1, 2]
    """
    alpha, structure = check_fraction("alpha", alpha), as_structure(structure)
    check_choice("control", control, _ENGINES)
    chosen = methods.method_named(_ENGINES[control] if method == "auto" else method)
    if control == "fwer" and chosen.rate != "FWER":
        raise ValueError(f"{chosen.name} does not control the FWER")
    if chosen.masks and (permutations + 1) * alpha < 1:
        raise ValueError(f"alpha = {alpha:g} needs {option('permutations', int(2 / alpha))} or so")
    prepared = prepare(
        values,
        samples,
        Question(group, reference, adjust, subject),
        transform=transform,
        latent=latent,
        has_tree=isinstance(structure, DAG),
        permutations=permutations,
        rng=rng,
        workers=Workers(n_jobs, scheduler, progress),
    )
    study = prepared.study
    p = prepared.by_label(study.pvalues)
    join(p.dropna(), structure, unmatched, "values")  # only rows that are tested need a place in it
    data = replace(join(p, structure, "drop", "values"), notes=())
    table = _table(prepared)
    side = _side(covariates, data, table, prepared.transform)
    if chosen.masks:
        result = _calibrated(prepared, data, side, chosen.name, alpha, method == "auto")
    else:
        result = _plain(prepared, p, structure, side, chosen, alpha)
    if lost := p.count() - data.tested.sum():
        result = result.amend(
            notes=[f"{lost:,} features are not in the structure, and are untested."]
        )
    by_node = join(p, result.structure, "drop").align(table)
    columns = {name: column.to_numpy() for name, column in by_node.items()}
    return result.amend(notes=prepared.notes, columns=columns, details={"study": prepared})


def _table(prepared: Prepared) -> pd.DataFrame:
    fit = prepared.study.fit
    single = 1 if fit.estimates.shape[1] == 1 else np.nan
    columns = {
        "mean": np.nanmean(prepared.study.values, axis=1),
        "estimate": single * fit.estimates[:, 0],
        "std_error": single * fit.unit_error * np.sqrt(fit.variance),
    }
    return pd.DataFrame({name: prepared.by_label(x) for name, x in columns.items()})


def _side(
    covariates: Covariates | str | None, data: Hypotheses, table: pd.DataFrame, transform: str
) -> pd.DataFrame | None:
    if not isinstance(covariates, str):
        return None if covariates is None else data.align(covariates)
    check_choice("covariates", covariates, ("auto",))
    # Beside a tree the mean helps only where it measures how much was counted.
    useless = isinstance(data.structure, DAG) and transform == "none"
    return None if useless else data.align(table[["mean"]])


def _calibrated(
    prepared: Prepared,
    data: Hypotheses,
    side: pd.DataFrame | None,
    engine: str,
    alpha: float,
    auto: bool,
) -> Result:
    nodes, n = data.rows[prepared.rows], int(data.tested.sum())
    rule = make_rule(engine, default_mask(engine, data.structure, n, alpha / _FWER_STEPS, 1), alpha)
    splines = None if side is None else additive_design(side, 3)
    selector = Selector(rule, data.structure, nodes, splines, with_fallback=auto)
    with one_thread():
        levels = selector.levels(prepared.study.pvalues)
    calibration = calibrate(prepared.study, selector, levels)
    nominal = np.full(len(data.p) + 1, np.nan)
    nominal[nodes] = levels
    nominal = np.where(data.tested, nominal[:-1], np.nan)
    rejected = (nominal <= calibration.level) & (calibration.level > 0)
    guides = ["the tree"] * isinstance(data.structure, DAG)
    guides += (
        [] if side is None else [f"the {name}" if name == "mean" else repr(name) for name in side]
    )
    how = f"Selected by {rule.title}{f', guided by {x}' if (x := ' and '.join(guides)) else ''}"
    fallback = f", or {'Holm' if selector.counts_any_error else 'BH'} where that finds more" * auto
    notes: list[str] = [f"{how}{fallback}."]
    if not rejected.any():
        notes.append(Empty(_why_empty(calibration, alpha, float(levels.min()))))
    claim = _claim(rule.guarantee(n).rate, alpha, n, calibration, prepared.study.model.design.exact)
    details = {
        "calibration": calibration.curve,
        "nominal_level": calibration.level,
        "gate": calibration.gate,
    }
    return data.result(
        "compare",
        alpha,
        rejected,
        claim,
        notes=notes,
        columns={"nominal": nominal},
        details=details,
    )


def _claim(rate: str, alpha: float, n: int, calibration: Calibration, exact: bool) -> Guarantee:
    claim = Guarantee(
        rate, alpha, f"the {n:,} tested features", (EXCHANGEABLE,), basis="calibrated"
    )
    if not calibration.resamples:
        return claim
    if calibration.gate_by == "rotations":
        sure = "that holds for normal errors: the permutations are too few, so rotations were used"
    else:
        sure = "that is exact" if exact else "that is approximate, as covariates are adjusted for"
    return claim.amend(
        f"The features may be correlated. If none differs, {sure}.",
        "Otherwise it is calibrated by resampling, not proved: the nominal level was "
        f"{calibration.level:.3g}, from {calibration.resamples} resamples.",
    )


def _why_empty(calibration: Calibration, alpha: float, least: float) -> str:
    if calibration.gate > alpha:
        return (
            "Nothing was rejected: shuffled labels give as much evidence as the real ones (p = "
            f"{calibration.gate:.2g}). Correlated features often seem to differ together by chance."
        )
    return (
        f"Nothing was rejected: the strongest feature needs a nominal level of {least:.2g}, and "
        f"{calibration.level:.2g} is allowed."
    )


def _plain(
    prepared: Prepared,
    p: pd.Series,
    structure: Structure | None,
    side: pd.DataFrame | None,
    method: methods.Method,
    alpha: float,
) -> Result:
    options: dict[str, Any] = {"alpha": alpha, "unmatched": "drop"}
    if "covariates" in method.options and side is not None:
        options["covariates"] = side.reindex(p.index)
    with unguarded():
        result = methods.run(p, structure, method=method.name, options=options)
    model = "The p-values are moderated t or F tests, and the level was not calibrated."
    return result.amend(claim=result.claim.amend(model, basis="approximate"))
