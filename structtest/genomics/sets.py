"""Tests of clades, terms and other sets of features, by permuting the samples."""

import itertools
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from structtest import methods
from structtest.baselines.family import graph_of
from structtest.core.doubts import Empty, unguarded
from structtest.core.guarantee import Guarantee
from structtest.core.hypotheses import join
from structtest.core.naming import apart, node_names, richness
from structtest.core.progress import Progress
from structtest.core.result import Result
from structtest.core.wording import option
from structtest.genomics.bounds import lower_bounds
from structtest.genomics.comparison import EXCHANGEABLE
from structtest.genomics.enrichment import Annotations
from structtest.genomics.membership import membership
from structtest.genomics.preparation import Prepared, Question, prepare
from structtest.genomics.study import Workers
from structures import DAG
from structures.arrays import Bools, Floats, check_fraction

_NULL = "A set is null if no member differs, which is not the same as over-representation."
_BULK = (
    "Scaling assumes that the bulk of the features stays put; if many move one way, large sets of "
    "the others can seem to move the other way."
)
_TIE = 1e-4  # statistics this close are equal but for rounding
_LEADING, _ONE_WAY = 5, 0.8  # members named; the share of the evidence that gives a direction


def compare_sets(
    values: Any,
    samples: pd.DataFrame | None,
    group: Hashable,
    structure: DAG | None = None,
    *,
    annotations: Annotations | None = None,
    alpha: float = 0.05,
    method: str = "permutation",
    reference: Hashable | None = None,
    adjust: Hashable | Sequence[Hashable] | None = None,
    subject: Hashable | None = None,
    transform: str = "auto",
    latent: int | str = "auto",
    permutations: int = 199,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int = 1,
    scheduler: str | None = None,
    unmatched: str = "error",
    progress: Progress | None = None,
) -> Result:
    """Find the clades, terms or sets in which some feature differs.

    Each node has two statistics: the sum of its members' z, for members that move together, and
    the sum of their squares, for members that move apart. Other parameters are those of `compare`.

    Parameters
    ----------
    structure : Tree or DAG, optional
        A phylogeny or taxonomy with the features at its tips, or an ontology for `annotations`.
    annotations : DataFrame or mapping, optional
        (gene, term) pairs, or each term's genes. With no structure they are plain sets.
    alpha : float
        The error rate to control.
    method : str
        "permutation" controls the FWER by stepping down. "meinshausen", "inheritance", "dagger"
        (reshaped, for the FDR) and other methods for any dependence use the nodes' p-values.

    Returns
    -------
    Result
        A row per node with members: `name`, `size`, `direction`, `z`, `at_least` (members that
        differ, with confidence 0.9 for all rows at once) and `leading` members. `outermost` marks
        discoveries with none below them, and `peak` the strongest of each nested chain.

    Notes
    -----
    The FWER holds under any correlation between features (Westfall and Young 1993). It is
    approximate where covariates or hidden factors are adjusted for; `latent=0` avoids the latter.
    No adjusted p-value can be below 1 / (permutations + 1).

    Examples
    --------
    >>> samples = pd.DataFrame({"diet": ["control", "rich"] * 6}, index=list("abcdefghijkl"))
    >>> values = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 12)), columns=samples.index)
    >>> values.iloc[:10, 1::2] += 1.5
    >>> sets = {"first": range(10), "rest": range(10, 30)}
    >>> st.compare_sets(values, samples, "diet", annotations=sets).discoveries
    ['first']
    """
    structure = None if structure is None else graph_of(structure)
    prepared = prepare(
        values,
        samples,
        Question(group, reference, adjust, subject),
        transform=transform,
        latent=latent,
        has_tree=annotations is None,
        permutations=permutations,
        rng=rng,
        workers=Workers(n_jobs, scheduler, progress),
    )
    return judge_sets(prepared, structure, annotations, alpha, method, unmatched).amend(
        notes=prepared.notes
    )


def judge_sets(
    prepared: Prepared,
    structure: DAG | None,
    annotations: Annotations | None,
    alpha: float,
    method: str,
    unmatched: str,
) -> Result:
    alpha, study = check_fraction("alpha", alpha), prepared.study
    if (study.permutations + 1) * alpha < 1:
        raise ValueError(f"alpha = {alpha:g} needs {option('permutations', int(5 / alpha))} or so")
    features = pd.Series(study.pvalues, prepared.labels[prepared.rows])
    graph, members, notes = membership(features, structure, annotations, unmatched)
    filled = np.diff(members.indptr) > 0
    members, z = members[filled], study.fit.z()
    permuted, moves = study.permuted_z(alpha)
    signed = study.fit.estimates.shape[1] == 1
    scores = _standard_scores(members, permuted, signed)
    p = pd.Series(_node_pvalues(scores), graph.labels[filled])
    if method == "permutation":
        result = _step_down(p, scores, graph, alpha)
    else:
        result = _by_method(p, graph, alpha, method)
    caveats = [
        f"It is approximate through {x}." for x in [" and ".join(prepared.approximations())] if x
    ]
    if moves.rotate:
        caveats.append(
            "The permutations are too few to reach alpha; rotations were used, for normal errors."
        )
    claim = result.claim.amend(_NULL, *caveats, family=f"the {len(p):,} sets")
    if caveats:
        claim = claim.amend(basis="approximate")
    elif method == "permutation":
        but = " but for the scaling" * study.model.relative
        claim = claim.amend(f"The test is exact{but}, whatever the correlation between features.")
    if study.model.relative:
        claim = claim.amend(_BULK)
    table = _describe(members, z, features.index, signed).set_axis(p.index)
    table = table.assign(
        z=_unsaturated(scores), at_least=lower_bounds(study, members, 0.9)
    ).reindex(graph.labels)
    found = np.asarray(result.nodes()["status"] == "rejected")
    # Evidence grows with size, so the root would always win; a peak must stand out from the rest.
    overall = lower_bounds(study, np.ones((1, len(z))), 0.9)[0] / len(z)
    merit = (
        richness(table["at_least"].to_numpy(), table["size"].to_numpy(), overall) + table["z"] / 10
    )
    peak = apart(graph.topology, found, merit.to_numpy())
    columns = {"name": node_names(graph), **{name: x.to_numpy() for name, x in table.items()}}
    columns |= {"outermost": _outermost(graph, found), "peak": peak}
    return result.amend(claim=claim, notes=notes, columns=columns, details={"study": prepared})


def _standard_scores(members: Any, z: Floats, signed: bool) -> Floats:
    """By resample and node, the larger of two statistics, each as a normal score.

    The data are the first row, and are standardised with the rest so that all stay exchangeable.
    """
    # The cube root makes a sum of squares nearly normal (Wilson and Hilferty 1931).
    scores = _standardised(np.cbrt((members @ (z**2).T).T))
    if signed:
        scores = np.maximum(scores, np.abs(_standardised((members @ z.T).T, centred=True)))
    return scores


def _standardised(statistics: Floats, centred: bool = False) -> Floats:
    deviations = statistics - (0 if centred else statistics.mean(axis=0))
    return np.asarray(deviations / (np.sqrt(np.mean(deviations**2, axis=0)) + 1e-9))


def _unsaturated(scores: Floats) -> Floats:
    """The data's scores against the resamples alone, as a large one inflates its own spread."""
    n = len(scores)
    return np.asarray(
        scores[0] * np.sqrt((n - 1) / np.maximum(n - scores[0].astype(float) ** 2, 1e-3))
    )


def _node_pvalues(scores: Floats) -> Floats:
    """The two statistics' three normal tails, or the resamples' own tail if that is heavier."""
    pool = np.sort(scores[1:], axis=None)
    beyond = 1 - np.searchsorted(pool, scores[0] - _TIE) / len(pool)
    return np.asarray(np.maximum(beyond, 3 * special.ndtr(-scores[0].astype(float))).clip(max=1))


def _step_down(p: pd.Series, scores: Floats, graph: DAG, alpha: float) -> Result:
    """Each node against the largest score among it and all weaker nodes."""
    order = np.argsort(scores[0])
    largest = np.maximum.accumulate(scores[:, order], axis=1)
    shares = np.mean(largest >= scores[0, order] - _TIE, axis=0)
    data = join(p, graph)
    adjusted = np.full(len(graph), np.nan)
    adjusted[data.rows[order]] = np.maximum.accumulate(shares[::-1])[::-1]
    claim = Guarantee("FWER", alpha, "", (EXCHANGEABLE,))
    empty = f"Nothing was rejected: the smallest adjusted p-value is {shares[-1]:.3g}."
    notes = [Empty(empty)] if shares[-1] > alpha else []
    return data.result(
        "compare_sets", alpha, adjusted <= alpha, claim, adjusted=adjusted, notes=notes
    )


def _by_method(p: pd.Series, graph: DAG, alpha: float, name: str) -> Result:
    method = methods.method_named(name)
    options = {"reshape": "by"} if "reshape" in method.options else {}
    if method.dependence != "any" and not options:
        raise ValueError(
            f"sets overlap, so their p-values are dependent, which {method.name} does not allow; "
            "use permutation, inheritance, dagger or by"
        )
    with unguarded():
        result = methods.apply(method.name, p, graph, alpha=alpha, **options)
    claim = result.claim.amend(
        "The far tails of the sets' p-values are extrapolated from the resamples.",
        basis="approximate",
    )
    if method.needs_graph:
        return result.amend(claim=claim)
    data = join(p, graph)
    adjusted = pd.Series(result.adjusted, p.index).reindex(graph.labels).to_numpy()
    return data.result(
        method.name, alpha, adjusted <= alpha, claim, adjusted=adjusted, notes=result.notes
    )


def _describe(members: Any, z: Floats, labels: pd.Index, signed: bool) -> pd.DataFrame:
    order = np.argsort(-np.abs(z), kind="stable")
    ranked, names = members[:, order].sorted_indices(), labels[order].astype(str).to_numpy()
    leading = [
        ", ".join(names[ranked.indices[start : min(stop, start + _LEADING)]])
        for start, stop in itertools.pairwise(ranked.indptr)
    ]
    up = (members @ np.maximum(z, 0) ** 2) / (members @ z**2 + 1e-9)
    direction = np.select([up >= _ONE_WAY, up <= 1 - _ONE_WAY], ["up", "down"], "mixed")
    return pd.DataFrame(
        {
            "size": np.diff(members.indptr),
            "direction": direction if signed else "",
            "leading": leading,
        }
    )


def _outermost(graph: DAG, found: Bools) -> Bools:
    topology = graph.topology
    covers = np.bincount(topology.tails, topology.with_ancestors(found)[topology.heads], len(graph))
    return np.asarray(found & (covers == 0))
