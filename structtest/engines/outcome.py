"""Turning a finished run into a `Result`."""

import numpy as np
import pandas as pd

from structtest.core.dependence import dependent_neighbours
from structtest.core.doubts import Doubt, Empty, Technical, Voiding, warn, watching
from structtest.core.guards import masking_doubts, same_samples
from structtest.core.hypotheses import Hypotheses
from structtest.core.result import Result
from structtest.core.wording import counted, option
from structtest.masking.peeling import Peeling
from structtest.masking.rounding import Ties, Unrounded
from structtest.masking.rules import Ifwer, Rule
from structtest.scores.base import Score
from structures import DAG, Box, Cluster, ConvexRegion, Order, Structure, Unconstrained

_MANY_CLUMPED = 0.05  # of the tests; fewer hardly change the nulls' density


def check_nested(structure: Structure, rule: Rule) -> None:
    if not isinstance(rule, Ifwer) or rule.k != 1:
        raise ValueError("nested=True needs ifwer with k = 1: one error can imply many ancestors")
    if not isinstance(structure, DAG) or structure.heredity == "weak":
        raise ValueError("nested=True needs a Tree, or a DAG with strong heredity")


def constraint_name(structure: Structure) -> str:
    if isinstance(structure, DAG):
        return "the tree" if structure.topology.is_forest else f"{structure.heredity} heredity"
    if isinstance(structure, Cluster):
        return counted(structure.groups.max() + 1, "cluster")
    names = {Order: "the order", ConvexRegion: "convexity", Box: "a box's rule"}
    return (names | {Unconstrained: "no constraint"}).get(type(structure), "the structure")


def conclude(
    data: Hypotheses,
    peeling: Peeling,
    score: Score | None,
    *,
    every_level: bool,
    nested: bool = False,
) -> Result:
    rule, structure = peeling.rule, data.structure
    levels, guarantee = peeling.levels(), rule.guarantee(int(data.tested.sum()))
    judged = data.tested
    if nested and isinstance(structure, DAG):
        levels = -structure.topology.max_below(-levels)
        judged = structure.topology.with_ancestors(judged)
        guarantee = guarantee.amend(
            "Ancestors of discoveries are reported too, which needs nested nulls: every "
            "descendant of a true null is a true null."
        )
    if rule.rejects_all and not isinstance(structure, Unconstrained | Cluster):
        guarantee = guarantee.amend(obeys=constraint_name(structure))
    rejected = levels <= rule.alpha
    if rule.rejects_all and rejected.any() and not structure.admits(peeling.candidate_set()):
        raise ValueError("structure.candidates led to a set that structure.admits refuses")
    notes: list[str] = [Technical(f"Masked with {rule.mask}."), *(score.notes if score else ())]
    if not rejected.any():
        notes.append(Empty(_why_empty(data, peeling)))
    notes += masking_doubts(data, peeling.covariates, counts_ones=rule.mask.high[1] == 1)
    is_void = any(isinstance(note, Voiding) for note in notes)
    if watching() and not is_void and (doubt := dependent_neighbours(data.p, structure)):
        notes += warn(doubt)
        guarantee = guarantee.amend(void="neighbouring p-values look dependent (see the warning)")
    notes += same_samples(data, peeling.covariates)
    sizes, estimates = peeling.path()
    path = pd.DataFrame({"candidates": sizes, "estimate": estimates})
    columns, details = score.findings(peeling.revealed()) if score else ({}, {})
    result = data.result(
        rule.name,
        rule.alpha,
        rejected,
        guarantee,
        adjusted=np.where(judged, levels, np.nan) if every_level else None,
        notes=notes,
        columns=columns,
        details={"path": path, "covariates": peeling.covariates, **details},
    )
    return allow_for_ties(result, peeling.unrounded())


def allow_for_ties(result: Result, pvalues: Unrounded) -> Result:
    """Return the result with the claim and the notes that its tied p-values call for, if any."""
    ties = pvalues.ties
    if ties is None:
        return result
    if pvalues.spread is not pvalues.p:
        notes = warn(
            f"{ties.tied:,} p-values are tied, and this analysis was begun by a release that did "
            "not spread them. Its moves stand, but ties show hidden bits, so its error rate can be "
            f"far above alpha. {option('method', 'bh')} and holm are not affected."
        )
        claim = result.claim.amend(void="its tied p-values were not spread (see the warning)")
        return result.amend(claim=claim, notes=notes)

    caveat = "Ties were spread, which mends rounding but is no proof, so this is approximate."
    claim = result.claim.amend(caveat, basis="approximate")
    if not watching():  # the package made these p-values, so advice on them would help no one
        return result.amend(claim=claim)

    note = (
        f"{ties.tied:,} p-values are tied, as after rounding. Each p-value was tested as a point "
        "between the halfway marks to its neighbours, drawn by its label. The table has your own."
    )
    notes = [note]
    # A guard that has warned of these p-values has named the cause, so this is then only a note.
    is_doubted = any(isinstance(note, Doubt) for note in result.notes)
    for doubt in filter(None, [_too_few_digits(ties, result), _in_clumps(ties, result)]):
        notes += [doubt] if is_doubted else warn(doubt)
    return result.amend(claim=claim, notes=notes)


def _in_clumps(ties: Ties, result: Result) -> str | None:
    """Return a warning if many ties had another cause than rounding, and so were not mended."""
    if ties.clumped < _MANY_CLUMPED * np.count_nonzero(~np.isnan(result.pvalues)):
        return None
    return (
        f"{ties.clumped:,} p-values lie in clumps among smoother ones, as tests on few counts or a "
        "mix of roundings give. Spreading does not mend that, and the error rate can be above "
        "alpha. Use structtest.randomize on discrete tests, or use bh or holm, which allow them."
    )


def _too_few_digits(ties: Ties, result: Result) -> str | None:
    """Return a warning if even the smallest p-values cannot be told from null ones."""
    expected_nulls = np.count_nonzero(~np.isnan(result.pvalues)) * ties.floor_end
    # These are the errors that Bonferroni and BH would allow among the smallest p-values.
    allowed = result.alpha * (1 if "FWER" in result.claim.rate else ties.floor_count)
    if not ties.floor_count or expected_nulls <= allowed:
        return None
    return (
        "The p-values have too few digits for this error rate. The smallest occurs "
        f"{counted(ties.floor_count, 'time')} and stands for anything up to {ties.floor_end:.3g}, "
        f"where chance alone may put {expected_nulls:.2g}. Discoveries are lost that way. Export "
        "more digits, or use more permutations."
    )


def _why_empty(data: Hypotheses, peeling: Peeling) -> str:
    rule, tested = peeling.rule, int(data.tested.sum())
    if not tested:
        return "Nothing was rejected because there are no p-values."
    graph = isinstance(data.structure, DAG)
    if isinstance(rule, Ifwer):
        return (
            "Nothing was rejected: no p-value below the mask's threshold was left when the "
            f"estimate reached alpha. {option('method', 'inheritance' if graph else 'holm')} "
            "may suit a few isolated signals better."
        )
    if tested < rule.fewest:
        cause = f"there are only {tested} hypotheses"
    else:
        sizes, estimates = peeling.path()
        cause = f"its estimate never fell below {estimates[sizes > 0].min(initial=1):.3g}"
    return (
        f"Nothing was rejected: at alpha = {rule.alpha:g} {rule.title} cannot reject fewer than "
        f"{rule.fewest}, and {cause}. For a small number of discoveries, "
        f"{option('method', 'dagger' if graph else 'bh')} suits better."
    )
