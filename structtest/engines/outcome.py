"""Turning a finished run into a `Result`."""

import numpy as np
import pandas as pd

from structtest.core.background import Background, MaskingRun
from structtest.core.dependence import dependent_neighbours
from structtest.core.doubts import Choice, Doubt, Empty, Technical, warn
from structtest.core.guarantee import Guarantee
from structtest.core.guards import masking_doubts, same_samples
from structtest.core.hypotheses import Hypotheses
from structtest.core.result import Result
from structtest.core.signs import directions
from structtest.core.wording import counted, option
from structtest.masking.folds import Fold
from structtest.masking.peeling import Peeling
from structtest.masking.rounding import Ties, Unrounded
from structtest.masking.rules import Ifwer, Rule, SplitStar
from structtest.scores.base import Score
from structures import Structure, offer
from structures.arrays import Bools

_MANY_CLUMPED = 0.05  # of the tests; fewer hardly change the nulls' density


def check_nested(structure: Structure, rule: Rule) -> None:
    """Refuse `nested=True` where reporting the ancestors of discoveries would not be free."""
    if not isinstance(rule, Ifwer) or rule.k != 1:
        raise ValueError("nested=True needs ifwer with k = 1: one error can imply many ancestors")
    hierarchy = offer(structure).hierarchy
    if hierarchy is None or hierarchy.heredity == "weak":
        raise ValueError("nested=True needs a Tree, or a DAG with strong heredity")


def conclude(
    data: Hypotheses,
    peeling: Peeling,
    score: Score | None,
    *,
    every_level: bool,
    nested: bool = False,
) -> Result:
    """Return the result of a run that is over, once the guards have seen its p-values.

    Parameters
    ----------
    data : Hypotheses
        The input.
    peeling : Peeling
        The run.
    score : Score or None
        The last score that steered it, if any did. It adds its notes and its columns.
    every_level : bool
        Whether the run went on past the stop, so that its levels are adjusted values.
    nested : bool
        Whether the ancestors of discoveries are rejected too.
    """
    rule = peeling.rule
    levels = peeling.levels()
    is_found_itself = levels <= rule.alpha
    has_verdict = data.tested

    hierarchy = offer(data.structure).hierarchy
    if nested and hierarchy is not None:
        # A node is rejected at the least level of any at or below it.
        levels = -hierarchy.topology.max_below(-levels)
        has_verdict = hierarchy.topology.with_ancestors(has_verdict)
    rejected = levels <= rule.alpha

    if rule.rejects_all and rejected.any() and not data.structure.admits(peeling.candidate_set()):
        raise ValueError("structure.candidates led to a set that structure.admits refuses")

    notes = [_mask_note(rule)]
    if score:
        notes += score.notes
    if not rejected.any():
        notes.append(Empty(_why_empty(data, peeling)))
    guarantee, guard_notes = _guarded(_guarantee(data, rule, nested), data, peeling)

    columns, details = score.findings(peeling.revealed()) if score else ({}, {})
    if data.signs is not None:
        # An ancestor that nesting added was not tested for its own sign.
        is_implied = rejected & ~is_found_itself
        columns = {"direction": directions(data.signs, withheld=is_implied), **columns}
    details["mask"] = rule.mask
    details["split"] = rule.split if isinstance(rule, SplitStar) else None

    sizes, estimates = peeling.path()
    run = MaskingRun(
        path=pd.DataFrame({"candidates": sizes, "estimate": estimates}),
        covariates=peeling.scene.covariates,
        threshold=details.get("threshold"),
    )
    result = data.result(
        rule.name,
        rule.alpha,
        rejected,
        guarantee,
        adjusted=np.where(has_verdict, levels, np.nan) if every_level else None,
        notes=notes + guard_notes,
        columns=columns,
    )
    result = result.amend(background=Background(run=run), details=details)
    return allow_for_ties(result, peeling.unrounded(), advise=data.origin.is_guarded)


def _guarantee(data: Hypotheses, rule: Rule, nested: bool) -> Guarantee:
    """Return the rule's guarantee, with what signs, nesting and the constraint add to it."""
    guarantee = rule.guarantee(int(data.tested.sum()))
    if data.signs is not None:
        has_zeros = bool(((data.signs == 0) & (data.p < 1)).any())
        guarantee = _directional(guarantee, has_zeros)

    offered = offer(data.structure)
    if nested and offered.hierarchy is not None:
        guarantee = guarantee.amend(
            "Ancestors of discoveries are reported too, which needs nested nulls: every "
            "descendant of a true null is a true null."
        )
    if rule.rejects_all and offered.binds:
        guarantee = guarantee.amend(obeys=offered.constraint)
    return guarantee


def _guarded(
    guarantee: Guarantee, data: Hypotheses, peeling: Peeling
) -> tuple[Guarantee, list[str]]:
    """Run the guards. Return the guarantee, voided if they call for that, and their notes."""
    covariates = peeling.scene.covariates
    _, high_end = peeling.rule.mask.high
    doubts = masking_doubts(data, covariates, counts_ones=high_end == 1)
    guarantee = doubts.applied_to(guarantee)
    notes = list(doubts.notes)

    if data.origin.is_guarded and not doubts.is_serious:
        dependence = dependent_neighbours(data.p, data.structure)
        if dependence:
            notes += warn(dependence)
            guarantee = guarantee.voided("neighbouring p-values look dependent (see the warning)")

    notes += same_samples(data, covariates)
    return guarantee, notes


def _directional(guarantee: Guarantee, has_zeros: bool) -> Guarantee:
    """Return the guarantee of a run that was shown the signs; see docs/proofs.md."""
    assumptions = (
        "all the test statistics are independent, and normal or t",
        "the p-values are two-sided",
        "the structure and covariates say nothing of their noise",
    )
    remark = "A discovery with the wrong direction counts as false."
    guarantee = guarantee.amend(remark, assumptions=assumptions)
    if not has_zeros:
        return guarantee
    caveat = "Some estimates were rounded to 0 and given an arbitrary sign, so this is approximate."
    return guarantee.amend(caveat, basis="approximate")


def _mask_note(rule: Rule) -> str:
    """Return a note on the mask. It is always shown if the data chose the mask."""
    if not isinstance(rule.mask, Fold):
        return Technical(f"Masked with {rule.mask}.")

    cells = rule.mask.cells
    note = f"The mask was chosen from a first, coarser view ({cells} cells). It is {rule.mask}."
    if isinstance(rule, SplitStar):
        note += f" Larger p-values were allowed {rule.split:.3g} of the level."
    return Choice(note)


def allow_for_ties(result: Result, pvalues: Unrounded, *, advise: bool) -> Result:
    """Return the result with the claim and the notes that its tied p-values call for, if any.

    `advise` is false for p-values that the package made, as advice on them would help no one.
    """
    ties = pvalues.ties
    if ties is None:
        return result
    if pvalues.unspread is not None:
        notes = warn(
            f"{ties.tied:,} p-values are tied, and this analysis was begun by a release that did "
            "not spread them. Its moves stand, but ties show hidden bits, so its error rate can be "
            f"far above alpha. {option('method', 'bh')} and holm are not affected."
        )
        claim = result.claim.voided(
            result.claim.void or "its tied p-values were not spread (see the warning)"
        )
        return result.amend(claim=claim, notes=notes)

    caveat = "Rounded p-values were spread, which is a remedy and no proof, so this is approximate."
    claim = result.claim.amend(caveat, basis="approximate")
    if not advise:
        return result.amend(claim=claim)

    seen = f"{ties.tied:,} p-values are tied" if ties.tied else "The p-values have few digits"
    note = (
        f"{seen}, as after rounding. Each p-value was tested as a point between the halfway marks "
        "to its neighbours, drawn by its label. The table has your own."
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
    allowed = result.alpha if "FWER" in result.claim.rate else result.alpha * ties.floor_count
    if not ties.floor_count or expected_nulls <= allowed:
        return None
    return (
        "The p-values have too few digits for this error rate. The smallest occurs "
        f"{counted(ties.floor_count, 'time')} and stands for anything up to {ties.floor_end:.3g}, "
        f"where chance alone may put {expected_nulls:.2g}. Discoveries are lost that way. Export "
        "more digits, or use more permutations."
    )


def _why_empty(data: Hypotheses, peeling: Peeling) -> str:
    """Return the reason for an empty list, judged by how many p-values BH would find small."""
    rule = peeling.rule
    p = np.sort(data.p[data.tested])
    if not len(p):
        return "Nothing was rejected because there are no p-values."

    offered = offer(data.structure)
    if isinstance(rule, Ifwer):
        remedy = option("method", "holm" if offered.hierarchy is None else "inheritance")
        return (
            "Nothing was rejected: no p-value below the mask's threshold was left when the "
            f"estimate reached alpha. {remedy} may suit a few isolated signals better."
        )

    bh_thresholds = rule.alpha * np.arange(1, len(p) + 1) / len(p)
    passing = np.flatnonzero(p <= bh_thresholds)
    if not len(passing):
        return (
            "Nothing was rejected: the evidence is too weak. Even the smallest p-value, "
            f"{p[0]:.3g}, could be chance among {counted(len(p), 'test')}. BH finds none either."
        )

    is_small = data.p <= p[passing[-1]]
    small = f"{counted(is_small.sum(), 'p-value is', 'p-values are')} small enough for BH"
    if is_small.sum() < rule.fewest:
        cause = f"with its mask {rule.title} cannot reject fewer than {rule.fewest} at this level"
        if not isinstance(rule.mask, Fold):
            cause += f". Without {option('mask')} it would choose one that suits the signals"
    elif not peeling.constraint.admits(_with_untested_ancestors(data, is_small)):
        cause = (
            f"to obey {offered.constraint}, a list that holds them would need too "
            f"many large ones. {option('method', 'adapt')} takes a structure as a hint only"
        )
    else:
        cause = (
            "too many large ones had masked values that seemed as promising, so the estimate "
            "stayed above alpha"
        )
    return f"Nothing was rejected: {small}, but {cause}."


def _with_untested_ancestors(data: Hypotheses, chosen: Bools) -> Bools:
    """Return the chosen nodes and their untested ancestors, which a list holds at no cost."""
    hierarchy = offer(data.structure).hierarchy
    if hierarchy is None:
        return chosen
    return chosen | (hierarchy.topology.with_ancestors(chosen) & ~data.tested)
