"""Tests of clades, terms and other sets of features, by permuting the samples."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from structtest import methods
from structtest.baselines import permutation
from structtest.baselines.family import graph_of
from structtest.core.annotations import Annotations
from structtest.core.doubts import Empty
from structtest.core.guarantee import Guarantee
from structtest.core.hypotheses import Unguarded, join
from structtest.core.naming import node_names
from structtest.core.result import Result
from structtest.core.wording import counted, option
from structtest.genomics.model.ratios import RATIO_COLUMNS, ratios, with_quotable_ratios
from structtest.genomics.options import Names, records
from structtest.genomics.preparation import prepare
from structtest.genomics.results import claims
from structtest.genomics.results.types import Comparison, SetTests, resample_again
from structtest.genomics.selection.competitive import FEWEST_MEMBERS, compete, short_list
from structtest.genomics.selection.membership import Membership, family_of
from structtest.genomics.study import FOR_SETS, Study
from structures import DAG
from structures.arrays import Bools, Floats, check_choice, check_fraction

_NULLS = {
    "any": "A set is null if no member differs, which is not the same as over-representation.",
    "competitive": "A set is null if its members move as the other features do.",
}
# Differences that go one way pull the mode after them: in simulations by up to three times the mean
# z that they leave, and by 0.6 of a standard error at most.
_PULL, _MOST_PULL = 3, 0.6
_LEADING, _ONE_WAY = 5, 0.8  # members named; the share of the evidence that gives a direction
_UNTESTED_NODES = "Untested, with no p-value"  # how the general note on a graph begins


def compare_sets(
    values: Any,
    samples: pd.DataFrame | None = None,
    group: Names = None,
    structure: DAG | None = None,
    *,
    annotations: Annotations | None = None,
    alpha: float = 0.05,
    method: str = "permutation",
    test: str = "any",
    annotation_columns: Sequence[str] = (),
    unmatched: str = "error",
    **options: Any,
) -> SetTests:
    """Find the clades, terms or sets that differ. Other parameters are those of `compare`.

    Parameters
    ----------
    values : DataFrame, AnnData or Comparison
        A `Comparison` brings its samples, its options and its discoveries. If its cluster has
        closed, this machine does the work.
    structure : Tree or DAG, optional
        A phylogeny with the features at its tips, or an ontology for `annotations`. Of a taxonomy,
        given here or in `taxonomy`, the named taxa of every rank are tested, each once.
    annotations : DataFrame or mapping, optional
        As for `enrich`, and so is `annotation_columns`. With no structure they are plain sets.
    alpha : float
        The error rate to control.
    test : {"any", "competitive"}
        "any" asks whether some member differs, by the sum of the members' z and of their squares.
        "competitive" asks whether a set of five or more moves more than the other features do. In a
        strong experiment nearly every set passes the first, and only the second discriminates.
    method : str
        "permutation" controls the FWER of "any" by stepping down, and the FDR of "competitive" by
        BH. "meinshausen", "inheritance", "dagger" (reshaped) and other methods for any dependence
        use the sets' p-values.
    permutations : int, optional
        The number of resamples: 999, or 199 with hidden factors.

    Returns
    -------
    SetTests
        A row per set, or per set and contrast.

    Notes
    -----
    The FWER of "any" holds under any correlation between features (Westfall and Young 1993). The
    guarantee says what makes it approximate, if anything does. No adjusted p-value of that test can
    be below 1 / (permutations + 1).

    Examples
    --------
    >>> samples = pd.DataFrame({"diet": ["control", "rich"] * 6}, index=list("abcdefghijkl"))
    >>> values = pd.DataFrame(np.random.default_rng(0).normal(size=(90, 12)), columns=samples.index)
    >>> values.iloc[:10, 1::2] += 2
    >>> sets = {"first": range(10), "second": range(10, 30)}
    >>> st.compare_sets(values, samples, "diet", annotations=sets).discoveries
    ['first']
    """
    structure = None if structure is None else graph_of(structure)

    def judge(study: Study, discovered: Bools) -> SetTests:
        family = family_of(study, structure, annotations, annotation_columns, unmatched)
        return _judged(study, family, test, method, alpha, discovered).amend(notes=study.notes)

    if isinstance(values, Comparison):
        if options or samples is not None:
            raise ValueError("a Comparison brings its own samples and options")
        discovered = values.rejected[values._study.places]
        return resample_again(values._study, lambda study: judge(study, discovered))

    tree = structure if annotations is None else None
    study = prepare(values, samples, tree, *records(group=group, **options))
    return judge(study, study.by_bh)


def _judged(
    study: Study, family: Membership, test: str, method: str, alpha: float, discovered: Bools
) -> SetTests:
    """`discovered` marks the features' own discoveries, which each set's row counts."""
    alpha, tests = check_fraction("alpha", alpha), study.design.tests
    check_choice("test", test, _NULLS)
    sizes = np.diff(family.members.indptr)
    rows = family.tested
    if test == "competitive":
        rows = rows & (sizes >= FEWEST_MEMBERS) & (sizes <= len(study.rows) - FEWEST_MEMBERS)
        if not rows.any():
            raise ValueError(f"no set has {FEWEST_MEMBERS} tested members, and as many outside it")
    elif ((study.resampling.permutations or FOR_SETS) + 1) * alpha < 1:
        raise ValueError(f"alpha = {alpha:g} needs {option('permutations', int(5 / alpha))} or so")
    competition, graph = compete(study, family.members[rows]), family.by_contrast(study)
    each = sparse.eye_array(tests, dtype=np.float32)
    members = sparse.csr_array(sparse.kron(family.members[rows], each, "csr"))
    members.eliminate_zeros()
    labels = graph.labels[rows.repeat(tests)]
    gaps, tail = competition.gap * (test == "competitive"), competition.p.clip(1e-300, 1 - 1e-16)
    table = _describe(study, members, discovered, gaps)
    if family.clades and study.amounts is not None and not study.design.asked.joint:
        sums = family.members[rows] @ study.amounts
        for name, column in zip(RATIO_COLUMNS, ratios(sums, study.design), strict=True):
            table[name] = column.ravel()
    table["competitive"] = competition.z if study.signed else -special.ndtri(tail)
    if test == "competitive":
        result = _by_method(pd.Series(competition.p, labels), graph, alpha, method)
        table["z"] = table["competitive"].abs() if study.signed else table["competitive"]
        sure = "The members' correlation is resampled, and their mean is taken as normal."
    else:
        permuted, moves = study.permuted_z(alpha)
        lean = 0 if study.model.follows is None else permuted[0].mean()
        doubt = -np.clip(_PULL * lean, -_MOST_PULL, _MOST_PULL)
        scores = permutation.set_scores(members, permuted, study.signed, doubt)
        table["z"] = permutation.against_the_others(scores[0], len(scores))
        p = pd.Series(permutation.set_pvalues(scores), labels)
        sure, own = _how_sure(study, moves.kind, method), method == "permutation"
        result = _step_down(p, scores, graph, alpha) if own else _by_method(p, graph, alpha, method)
    claim = result.claim.amend(family=claims.family(study, len(labels), "set", "set"))
    claim = claim.amend(_NULLS[test], sure, *claims.remarks(study))
    claim = claim.assuming(*claims.assumptions(study))
    claim = claim if sure.startswith("The test is exact") else claim.amend(basis="approximate")
    found = np.asarray(result.nodes()["status"] == "rejected")
    named = (family.taxa.named if family.taxa else rows)[rows].repeat(tests)
    table["peak"] = short_list(members, found[rows.repeat(tests)], competition, named)
    table = table.set_axis(labels).reindex(graph.labels)
    if "log2_ratio" in table:
        verdicts = {name: result.nodes()[name].to_numpy() for name in ("status", "pvalue")}
        table = with_quotable_ratios(table.assign(**verdicts), study.design)
        table = table.drop(columns=list(verdicts))
    columns = {"name": node_names(family.graph).repeat(tests)} | {x: table[x].values for x in table}
    columns |= {"outermost": graph.topology.outermost(found), "peak": table["peak"].eq(True).values}
    columns |= {} if family.taxa is None else {"rank": family.taxa.ranks.repeat(tests)}
    details = {"study": study}

    # The graph's other nodes are features and repeats of a set, which nobody meant to test.
    result = replace(result, notes=tuple(x for x in result.notes if _UNTESTED_NODES not in x))
    notes = [*family.notes, *_sets_left_out(family, rows)]
    result = result.amend(claim=claim, notes=notes, columns=columns, details=details)
    cause = claims.of_permuting(study, alpha) if test == "any" else claims.too_few(study)
    return SetTests._extending(claims.unless(result, cause), test=test, _study=study)


def _sets_left_out(family: Membership, is_tested: Bools) -> list[str]:
    """Return notes on the sets that a reader would look for in the table, and not find."""
    notes = []
    sizes = np.diff(family.members.indptr)
    if family.taxa is not None:
        repeats = (family.taxa.ranks != "") & (sizes > 0) & ~family.tested
        if repeats.any():
            notes.append(
                "Sets with the same members at several ranks are tested once, under the lowest "
                f"name. That leaves out {counted(repeats.sum(), 'name')}."
            )
    if not family.clades and (empty := np.sum(sizes == 0)):
        notes.append(f"Not tested, for want of any tested member: {counted(empty, 'set')}.")
    if unfit := np.sum(family.tested & ~is_tested):
        notes.append(
            f"Not tested, as the competitive test needs {FEWEST_MEMBERS} members and as many "
            f"other features: {counted(unfit, 'set')}."
        )
    return notes


def _how_sure(study: Study, moves: str, method: str) -> str:
    design = study.design
    approximations = {
        "repeated samples": (repeated := design.random or bool(np.ptp(design.replicates))),
        "the other terms of the model": not design.exact and not repeated,
        "the other contrasts": design.tests > 1,
        "hidden factors": study.model.factors > 0,
        "the least effect": study.question.min_effect > 0,
        "rotations, which assume normal errors, as permutations are too few": moves == "rotations",
        "far tails that are extrapolated from the resamples": method != "permutation",
    }
    if reasons := [reason for reason, applies in approximations.items() if applies]:
        return f"It is approximate through {', and '.join(reasons)}."
    but = " but for the scaling" * (study.scaled.transform != "none")
    return f"The test is exact{but}, whatever the correlation between features."


def _step_down(p: pd.Series, scores: Floats, graph: DAG, alpha: float) -> Result:
    adjusted = pd.Series(permutation.step_down(scores), p.index)
    empty = Empty(f"Nothing was rejected: the smallest adjusted p-value is {adjusted.min():.3g}.")
    claim, notes = Guarantee("FWER", alpha, ""), [empty] * bool(adjusted.min() > alpha)
    return _on_graph(p, adjusted, graph, "compare_sets", claim, notes)


def _by_method(p: pd.Series, graph: DAG, alpha: float, name: str) -> Result:
    method = methods.method_named("bh" if (own := name == "permutation") else name)
    options = {"reshape": "by"} if "reshape" in method.options else {}
    if method.dependence != "any" and not options and not own:
        raise ValueError(
            f"sets overlap, so their p-values are dependent, which {method.name} does not allow; "
            "use permutation, inheritance, dagger or by"
        )
    result = methods.apply(method.name, Unguarded(p), graph, alpha=alpha, **options)
    if method.needs_graph:
        return result
    adjusted, name = pd.Series(result.adjusted, p.index), "compare_sets" if own else method.name
    return _on_graph(p, adjusted, graph, name, result.claim.amend(level=alpha), result.notes)


def _on_graph(
    p: pd.Series, adjusted: pd.Series, graph: DAG, name: str, claim: Guarantee, notes: Sequence[str]
) -> Result:
    levels, alpha = adjusted.reindex(graph.labels).to_numpy(), claim.level
    return join(p, graph).result(name, alpha, levels <= alpha, claim, adjusted=levels, notes=notes)


def _describe(study: Study, members: Any, discovered: Bools, gaps: Floats) -> pd.DataFrame:
    """`gaps` give the directions, where those are relative to the other features."""
    z, sizes = np.nan_to_num(study.tests.z.ravel()), np.diff(members.indptr)
    order = np.argsort(-np.abs(z), kind="stable")
    ranked = members[:, order].sorted_indices()
    names = study.names[study.rows].repeat(study.design.tests)[order]
    leading = [
        ", ".join(names[ranked.indices[start : min(stop, start + _LEADING)]])
        for start, stop in itertools.pairwise(ranked.indptr)
    ]
    table = pd.DataFrame({"size": sizes, "direction": "", "discovered": members @ (1 * discovered)})
    if not study.design.asked.joint:
        up = (members @ np.maximum(z, 0) ** 2) / (members @ z**2 + 1e-9)
        estimates = study.tests.estimate.ravel()
        known = (members @ (1.0 * ~np.isnan(estimates))).clip(1)
        means = members @ np.nan_to_num(estimates) / known

        if study.signed and gaps.any():
            ways = [gaps > 0, gaps <= 0]
        else:
            # If the clearest members go one way and the mean goes the other, the set is mixed.
            ways = [(up >= _ONE_WAY) & (means >= 0), (up <= 1 - _ONE_WAY) & (means <= 0)]
        table["direction"] = np.select(ways, ["up", "down"], "mixed")
        table["estimate"] = means
        table["up"], table["down"] = (members @ (1.0 * (discovered & x)) for x in (z > 0, z < 0))
        table["discovered"] = np.select(ways, [table["up"], table["down"]], table["discovered"])
    bounds = permutation.lower_bounds(members, study.permuted_z(0.1)[0], 0.1)
    return table.assign(at_least=bounds, leading=leading)
