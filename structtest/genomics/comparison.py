"""From values and a sample sheet to discoveries, with a level that holds on correlated features."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from structtest import methods
from structtest.baselines.steps import bh_adjusted, holm_adjusted
from structtest.core.doubts import Empty, unguarded
from structtest.core.guarantee import Guarantee
from structtest.core.hypotheses import Covariates, Hypotheses, join
from structtest.core.parallel import one_thread
from structtest.core.progress import Progress
from structtest.core.result import Result
from structtest.core.wording import counted, option
from structtest.genomics import claims
from structtest.genomics.calibration import beside_plain, calibrate
from structtest.genomics.dominance import by_share
from structtest.genomics.guidance import Clades, Guide
from structtest.genomics.options import Names, Question, Resampling, Scaling
from structtest.genomics.preparation import prepare
from structtest.genomics.results import Comparison
from structtest.genomics.selection import Engine, by_guide
from structtest.genomics.study import FOR_FEATURES, WHEN_SLOW, Study
from structtest.genomics.table import feature_columns
from structtest.masking.defaults import default_mask
from structtest.masking.rules import make_rule
from structtest.scores.regression import additive_design
from structures import DAG, Structure, Tree, Unconstrained, as_structure
from structures.arrays import Bools, check_choice, check_fraction
from structures.topology import Topology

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
) -> Comparison:
    """Find the features that differ between groups of samples.

    Each feature gets a linear model with moderated variances. All that BH finds among those tests
    is found. The tree, the signs and the abundance add to it, at a level set by resampling.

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
        Which error rate `method="auto"` controls. For the FWER, Holm takes the place of BH.
    method : str
        "auto" and the masking engines are calibrated. Any other runs plainly on the p-values.
    reference : label, optional
        The group against which the estimates are taken.
    adjust : label, list or formula, optional
        Columns of `samples` to adjust for, or a formula such as "~ age + C(run)".
    subject : label, optional
        The unit of replication, such as a person or a cage, if it gave several samples.
    contrast : str or list, optional
        Arithmetic on the groups, such as "(a + b) / 2 - c", with backticks around awkward names;
        "each", against the reference; or "pairs". Several give a row per feature and contrast.
    levels : label or list, optional
        Numeric columns that are categories.
    min_effect : float
        Test whether the difference exceeds this, in log2 (McCarthy and Smyth 2009).
    transform : {"auto", "logcpm", "clr", "log", "centre", "none"}
        How to take logarithms. "centre" is for values that have them. The notes say what was done.
    scale : "auto", "none", label or list
        What stays put: the bulk of the features; nothing, as the values are absolute; a column of
        `samples` with each one's total load; or these features.
    taxonomy : Tree, Series or DataFrame, optional
        The features' lineages, to name them. With no structure it also guides the tests.
    rank : str, optional
        Sum the counts to this rank, such as "genus", and test there.
    latent : "auto", "remove" or int
        "auto" removes no hidden factor, and names strong ones. Removing them, or this many, gains
        power if few features differ and not along the factors. Otherwise it loses real differences,
        and can invent others.
    covariates : "auto", None or DataFrame
        Side information by feature; by default the mean abundance.
    permutations : int, optional
        The most resamples: 19,999, or 199 with hidden factors or a masking engine. They stop
        once the list is settled.
    rng : int or Generator
        The source of all randomness.
    n_jobs, scheduler
        Cores to use (-1 for all), or the address of a Dask cluster. They do not change the answer.
    unmatched : {"error", "drop"}
        What to do with features that are not in the structure.
    progress : callable, optional
        Called with the resamples done and their number.

    Returns
    -------
    Comparison
        A row per feature, or per feature and contrast.

    Notes
    -----
    The error rate is calibrated, not proved. A list grows beyond BH's only if a permutation test
    shows that some feature differs, and only as far as shuffled labels account for at most alpha
    of it. Variances are moderated as in Smyth (2004).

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
    if chosen and chosen.masks and ((permutations or WHEN_SLOW) + 1) * alpha < 1:
        raise ValueError(f"alpha = {alpha:g} needs {option('permutations', int(2 / alpha))} or so")
    study = prepare(
        values,
        samples,
        structure,
        taxonomy,
        Question(group, reference, adjust, subject, contrast, levels, min_effect, latent),
        Scaling(transform, scale, rank),
        Resampling(permutations, rng, n_jobs, scheduler, progress),
    )
    if study.taxonomy and (rank or (structure is None and taxonomy is not None)):
        structure = study.taxonomy.named_tree()
    table, features = feature_columns(study), _placed(study, structure, unmatched)
    p = np.full(len(table), np.nan)
    p[study.places] = study.tests.p.ravel()
    lost = ~np.isnan(p) & (features.rows < 0).repeat(study.design.tests)
    pvalues, notes = pd.Series(np.where(lost, np.nan, p), table.index), list(study.notes)
    if lost.any():
        table["reason"] = table.get("reason", pd.Series(None, table.index, object)).mask(
            lost, "not in the structure"
        )
        notes.append(
            "Untested, as not in the structure: "
            f"{counted(lost.sum() // study.design.tests, 'feature')}."
        )
    side = _side(covariates, study, features)
    data = replace(join(pvalues, structure if study.design.tests == 1 else None, "drop"), notes=())
    if chosen is None or chosen.masks:
        with one_thread():
            result = _calibrated(study, features, data, side, chosen, alpha, control == "fwer")
    else:
        result = _plain(study, pvalues, data, side, chosen, alpha)
    by_node = join(pvalues, result.structure, "drop").align(table)
    result = result.amend(
        claim=claims.with_caveats(result.claim, study),
        notes=notes,
        columns={name: column.to_numpy() for name, column in by_node.items()},
        details={"study": study},
    )
    return Comparison._extending(result, _study=study, _table=table)


def _placed(study: Study, structure: Structure | None, unmatched: str) -> Hypotheses:
    """The user's features in the structure. Only those that are tested need a place there."""
    p = pd.Series(np.fmin.reduce(study.tests.p, axis=1), study.labels[study.rows])
    join(p.dropna(), structure, unmatched, "values")
    return join(p.reindex(study.labels), structure, "drop", "values")


def _side(
    covariates: Covariates | str | None, study: Study, features: Hypotheses
) -> pd.DataFrame | None:
    """A row for each of the study's tests."""
    if isinstance(covariates, str):
        check_choice("covariates", covariates, ("auto",))
        # Beside a tree the mean helps only where it measures how much was counted.
        if isinstance(features.structure, DAG) and study.scaled.transform == "none":
            return None
        frame = pd.DataFrame({"mean": np.nanmean(study.values, axis=1)})
    elif covariates is None:
        return None
    else:
        frame = features.align(covariates).iloc[features.rows[study.rows]]
    return frame.iloc[np.arange(len(frame)).repeat(study.design.tests)].set_axis(study.places)


def _clades(study: Study, features: Hypotheses, live: Bools, blind: bool) -> Clades | None:
    """The hierarchy above the tests: any tree, then each feature with its contrasts."""
    tests, structure, shuffler = study.design.tests, features.structure, study.shuffler
    if not isinstance(structure, DAG) and tests == 1:
        return None
    lone = Topology.from_parents(np.full(len(structure), -1))
    graph = structure.topology if isinstance(structure, DAG) else lone
    placed = features.rows[study.rows] >= 0
    residuals = shuffler.unit_residuals(blind)[placed]
    clades = Clades.of(graph, features.rows[study.rows][placed], residuals)
    alike = np.abs(shuffler.axes @ shuffler.axes.T).sum(axis=1) if tests > 1 else np.ones(1)
    used = live[placed.repeat(tests)]
    return Clades(
        clades.parent,
        clades.node.repeat(tests)[used],
        (clades.trust[:, None] / alike).ravel()[used],
    )


def _calibrated(
    study: Study,
    features: Hypotheses,
    data: Hypotheses,
    side: pd.DataFrame | None,
    engine: methods.Method | None,
    alpha: float,
    any_error: bool,
) -> Result:
    live = ~np.isnan(data.given[study.places])
    nodes, z = data.rows[study.places[live]], study.tests.z.ravel()[live]
    # A clade that follows the groups by chance looks less correlated within them, and so is trusted
    # more. The gate would be misled by that, so its prior does not see the groups.
    prior, blind = (
        Guide(len(z), _clades(study, features, live, x), study.signed) for x in (False, True)
    )
    if engine is None:
        guide = prior.fitted(
            z, None if side is None else additive_design(side[live], 3), study.factors > 0
        )
        ranking = by_guide(guide, z, any_error, prior.clades is not None and not study.factors)
        plain_name, rate = ("Holm", "FWER") if any_error else ("BH", "FDR")
        title, moves = f"{plain_name}, and further by local fdr", study.moves(FOR_FEATURES)
        plain = (holm_adjusted if any_error else bh_adjusted)(data.p[nodes])
        if study.scaled.transform == "clr" and not any_error:
            plain = beside_plain(by_share(study, live), plain, ranking.scores, any_error)
            title = "BH, plain and weighted by share of reads, and further by local fdr"
    else:
        mask = default_mask(engine.name, data.structure, len(z), alpha / _FWER_STEPS, 1)
        rule, by_node = make_rule(engine.name, mask, alpha), None
        if side is not None:
            by_node = additive_design(side[live].set_axis(nodes).reindex(range(len(data.p))), 3)
        ranking = Engine(rule, data.structure, nodes, by_node).ranking(z)
        title, rate, moves = rule.title, engine.rate, study.moves(WHEN_SLOW)
        plain = np.ones(len(z))
    found = calibrate(study, live, ranking, blind, plain, rate == "FWER", moves)
    adjusted, nominal = np.full((2, len(data.p)), np.nan)
    adjusted[nodes], nominal[nodes] = found.levels, ranking.nominal
    if engine is None:
        # However rich its clade, no feature is a discovery at a level below its own p-value.
        # With hidden factors removed, the caller has chosen to lean on the model instead.
        guided = found.levels if study.factors else np.maximum(found.levels, data.p[nodes])
        adjusted[nodes] = beside_plain(guided, plain, ranking.scores, any_error)
    guides = ["the tree"] * isinstance(features.structure, DAG)
    guides += ["each feature's other contrasts"] * (study.design.tests > 1)
    guides += [] if side is None else ["the mean" if x == "mean" else repr(x) for x in side]
    notes: list[str] = [
        f"Selected by {title}{f', guided by {x}' if (x := ' and '.join(guides)) else ''}."
    ]
    if not (rejected := adjusted <= alpha).any():
        notes.append(Empty(_why_empty(found.gate, alpha, float(np.nanmin(adjusted)))))
    resamples = f"{found.resamples:,} {moves.name.removeprefix('all ')}"
    family = (
        counted(len(z), "tested feature")
        if study.design.tests == 1
        else f"{len(z):,} pairs of a feature and a contrast"
    )
    claim = Guarantee(
        rate, alpha, f"the {family}", claims.assumptions(study), basis="calibrated"
    ).amend(
        f"The features may be correlated. The level is calibrated, not proved, by {resamples}"
        f"{', which assume normal errors' * (moves.name == 'rotations')}."
    )
    details = {
        "calibration": found.curve,
        "nominal_level": float(nominal[rejected].max(initial=0)),
        "gate": found.gate,
        "resamples": resamples,
        "selection": f"{title}{f', guided by {x}' if guides else ''}",
    }
    one_level = engine is not None and rate == "FWER"  # its mask depends on alpha
    return data.result(
        "compare",
        alpha,
        rejected,
        claim,
        adjusted=None if one_level else adjusted,
        notes=notes,
        columns={"nominal": nominal},
        details=details,
    )


def _why_empty(gate: float, alpha: float, least: float) -> str:
    if gate > alpha:
        return (
            "Nothing was rejected: shuffled labels give as much evidence as the real ones (p = "
            f"{gate:.2g}). Correlated features often seem to differ together by chance."
        )
    return (
        f"Nothing was rejected: the features differ as a whole (p = {gate:.2g}), but the first to "
        f"stand out needs alpha = {least:.2g}. Sets of them, or a higher rank, may show more."
    )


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
        options["covariates"] = side.reindex(range(len(p))).set_axis(p.index)
    structure = None if isinstance(data.structure, Unconstrained) else data.structure
    with unguarded():
        result = methods.run(p, structure, method=method.name, options=options)
    model = "The p-values are moderated t or F tests, and the level was not calibrated."
    claim = result.claim.assuming(*claims.assumptions(study)[1:])
    return result.amend(claim=claim.amend(model, basis="approximate"))
