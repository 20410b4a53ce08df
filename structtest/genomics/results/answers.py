"""The last stage: from what was selected to a result, with its table, guarantee and notes."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from structtest.core.doubts import Empty, Technical
from structtest.core.guarantee import Guarantee
from structtest.core.hypotheses import join
from structtest.core.result import Result
from structtest.core.wording import counted
from structtest.genomics.results import claims
from structtest.genomics.results.calibration import Calibration
from structtest.genomics.results.comparison import Comparison
from structtest.genomics.results.set_table import columns_by_node
from structtest.genomics.results.set_tests import SetTests
from structtest.genomics.results.table import feature_columns, transcript_columns
from structtest.genomics.results.usage import Usage
from structtest.genomics.selection.competitive import FEWEST_MEMBERS, Competition
from structtest.genomics.selection.features import (
    PlacedTests,
    ResampledList,
    SelectedFeatures,
    Selector,
)
from structtest.genomics.selection.sets import SelectedSets, TestedSets
from structtest.genomics.selection.stages import SelectedUsage
from structtest.genomics.study import Study
from structures.arrays import Floats

_NULLS_OF_SETS = {
    "any": "A set is null if no member differs, which is not the same as over-representation.",
    "competitive": "A set is null if its members move as the other features do.",
}
_UNTESTED_NODES = "Untested, with no p-value"  # how the general note on a graph begins


# Features.


def as_comparison(study: Study, selected: SelectedFeatures, selector: Selector) -> Comparison:
    """Return the answer of `compare`."""
    tests = selected.tests
    if isinstance(selected.verdicts, ResampledList):
        calibration = _calibration(selected.verdicts, selector)
        result = _resampled_result(study, tests, selected.verdicts, selector)
        result = result.amend(details=calibration.as_details())
    else:
        calibration = None
        result = _with_plain_claim(study, selected.verdicts)

    table = feature_columns(study)
    notes = list(study.notes)
    if tests.is_unplaced.any():
        table.loc[tests.is_unplaced, "reason"] = "not in the structure"
        n_unplaced = tests.is_unplaced.sum() // study.design.tests
        notes.append(f"Untested, as not in the structure: {counted(n_unplaced, 'feature')}.")
    if "share_opposes" in table:  # it is a caution about a discovery, and says nothing of the rest
        table["share_opposes"] = table["share_opposes"].eq(True) & result.rejected

    by_node = join(tests.pvalues, result.structure, "drop").align(table)
    result = result.amend(
        claim=result.claim.amend(*claims.remarks(study)),
        notes=notes,
        columns={name: column.values for name, column in by_node.items()},
        details={"study": study},
    )

    cause = claims.why_too_few(study, has_tree=selected.is_guided)
    if not cause:
        cause = claims.why_zeros_mislead(study, selector.alpha, result.rejected[study.places])
    result = claims.voided_if(result, cause)
    return Comparison._extending(result, _study=study, _table=table, _calibration=calibration)


def _calibration(resampled: ResampledList, selector: Selector) -> Calibration:
    """Return the record of how the list was checked."""
    rejected = resampled.adjusted <= selector.alpha
    return Calibration(
        curve=resampled.selection.curve,
        nominal_level=float(resampled.nominal[rejected].max(initial=0)),
        gate=resampled.selection.overall,
        resamples=str(resampled.resamples),
        selection=resampled.ranking.description,
        is_added=resampled.ranking.borrows == 1,
        is_bounded=selector.method is None,
    )


def _resampled_result(
    study: Study, tests: PlacedTests, resampled: ResampledList, selector: Selector
) -> Result:
    """Cut the list at alpha, and state the calibrated guarantee."""
    alpha = selector.alpha
    rejected = resampled.adjusted <= alpha
    ranking = resampled.ranking
    resamples = resampled.resamples

    notes: list[str] = [
        Technical(f"Selected by {ranking.description}, and checked against {resamples}."),
        *ranking.notes,
    ]
    if not rejected.any():
        least = float(np.nanmin(resampled.adjusted))
        notes.append(Empty(claims.why_empty(resampled.selection.overall, alpha, least)))

    family = claims.family(study, len(tests.nodes), "tested feature", "feature")
    assumptions = claims.assumptions(study)
    claim = Guarantee(selector.error_rate, alpha, family, assumptions, basis="calibrated")
    claim = claim.amend(
        f"The features may be correlated. The level is calibrated, not proved, by {resamples}."
    )

    # i-FWER's mask depends on alpha, so one run does not serve every level.
    is_ifwer = selector.method is not None and selector.familywise
    result = tests.hypotheses.result(
        "compare",
        alpha,
        rejected,
        claim,
        adjusted=None if is_ifwer else resampled.adjusted,
        notes=notes,
    )
    return result.amend(columns={"nominal": resampled.nominal})


def _with_plain_claim(study: Study, result: Result) -> Result:
    """Return a procedure's result, with a guarantee that is only as good as the p-values."""
    remark = "The p-values are moderated t or F tests, and the level was not calibrated."
    claim = result.claim.assuming(*claims.assumptions_of_factors(study))
    return result.amend(claim=claim.amend(remark, basis="approximate"))


# Sets.


def as_set_tests(
    study: Study,
    sets: TestedSets,
    selected: SelectedSets,
    competition: Competition,
    table: pd.DataFrame,
) -> SetTests:
    """Return the answer of `compare_sets`. `table` is from `set_columns`."""
    # The graph's other nodes are features and repeats of a set, which nobody meant to test.
    kept_notes = tuple(note for note in selected.result.notes if _UNTESTED_NODES not in note)
    result = replace(selected.result, notes=kept_notes).amend(
        claim=_claim_for_sets(study, sets, selected),
        notes=[*sets.family.notes, *_sets_left_out(sets)],
        columns=columns_by_node(study, sets, selected, competition, table),
        details={"study": study},
    )

    if sets.test == "any":
        cause = claims.why_permuting_fails(study, selected.alpha)
    else:
        cause = claims.why_too_few(study)
    result = claims.voided_if(result, cause).amend(notes=study.notes)
    return SetTests._extending(result, test=sets.test, _study=study)


def _claim_for_sets(study: Study, sets: TestedSets, selected: SelectedSets) -> Guarantee:
    """Return the procedure's guarantee, with what a null set is and how exact its test is."""
    is_exact = False
    if selected.resamples is None:
        accuracy = "The members' correlation is resampled, and their mean is taken as normal."
    elif causes := claims.approximations(study, selected.resamples, selected.method):
        accuracy = f"It is approximate through {', and '.join(causes)}."
    else:
        is_exact = True
        exception = "" if study.scaled.transform == "none" else " but for the scaling"
        accuracy = f"The test is exact{exception}, whatever the correlation between features."

    claim = selected.result.claim.amend(
        _NULLS_OF_SETS[sets.test],
        accuracy,
        *claims.remarks(study),
        family=claims.family(study, len(sets.labels), "set", "set"),
    )
    claim = claim.assuming(*claims.assumptions(study))
    return claim if is_exact else claim.amend(basis="approximate")


def _sets_left_out(sets: TestedSets) -> list[str]:
    """Return notes on the sets that a reader would look for in the table, and not find."""
    family = sets.family
    notes = []

    if family.taxonomy is not None:
        is_repeat = (family.taxonomy.ranks != "") & (family.sizes > 0) & ~family.is_testable
        if is_repeat.any():
            notes.append(
                "Sets with the same members at several ranks are tested once, under the lowest "
                f"name. That leaves out {counted(is_repeat.sum(), 'name')}."
            )

    n_empty = np.sum(family.sizes == 0)
    if n_empty and not family.are_clades:
        notes.append(f"Not tested, for want of any tested member: {counted(n_empty, 'set')}.")

    if n_unfit := np.sum(family.is_testable & ~sets.is_tested):
        notes.append(
            f"Not tested, as the competitive test needs {FEWEST_MEMBERS} members and as many "
            f"other features: {counted(n_unfit, 'set')}."
        )
    return notes


# Transcripts.


def as_usage(
    study: Study, selected: SelectedUsage, genes: pd.Series, shares: Floats, alpha: float
) -> Usage:
    """Return the answer of `compare_usage`.

    `genes` has the gene of each of the user's transcripts, and `shares` is by the study's
    transcripts and samples.
    """
    family = f"the {counted(len(selected.genes), 'tested gene')}"
    claim = Guarantee("FDR", alpha, family, claims.assumptions(study), basis="calibrated")
    claim = claim.amend(
        "A gene counts as false if any claim about it or its transcripts is. The level is "
        f"calibrated, not proved, by {selected.resamples}."
    )

    notes = list(study.notes)
    least = selected.genes["adjusted"].to_numpy().min()
    if least > alpha:
        notes.append(Empty(claims.why_empty(selected.overall, alpha, least, suggest_sets=False)))

    table = transcript_columns(study, genes, shares)
    details: dict[str, Any] = {
        "study": study,
        "genes": selected.genes,
        "shares": shares,
        "resamples": str(selected.resamples),
        "selection": selected.description,
    }

    # The study's notes already count the untested transcripts.
    hypotheses = replace(join(pd.Series(selected.pvalues, table.index), None), notes=())
    rejected = selected.adjusted <= alpha
    result = hypotheses.result("compare_usage", alpha, rejected, claim, adjusted=selected.adjusted)
    result = result.amend(
        notes=notes,
        columns={name: column.to_numpy() for name, column in table.items()},
        details=details,
    )
    result = claims.voided_if(result, claims.why_too_few(study))
    return Usage._extending(result, _study=study, _selected=selected, _shares=shares)
