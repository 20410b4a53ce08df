"""The guarantee of the default method, and the words that explain its selection.

`adjusted` has the least alpha that selects each effect, or NaN for one that was not tested.
`searched` is None if the rule alone selected.
"""

import numpy as np
import pandas as pd

from structtest.core.doubts import Empty, warn
from structtest.core.guarantee import Guarantee
from structtest.factorial.design.matrix import ModelMatrix
from structtest.factorial.read.runs import Runs
from structtest.factorial.select.aliases import EITHER, EQUALS
from structtest.factorial.select.calibration import SCENARIOS
from structtest.factorial.select.selector import Searched
from structures import InteractionGraph
from structures.arrays import Bools, Floats, examples, these_are

SHARED_ERROR = "The effects share one variance estimate, so independence is approximate."
MOST_MISSES = 6  # that a note lists

_TRIFLE = 0.001  # an adjusted value that needs no explaining
_NEAR_MISS = 3  # times alpha
_WEAK_ALONE = 0.2  # with a larger p-value, an effect owes its place to others


def guarantee(
    runs: Runs, model: ModelMatrix, alpha: float, n_tested: int, searched: Searched | None
) -> Guarantee:
    """Return what the default method claims for this design."""
    errors = "the errors are independent and normal with one variance"
    heredity = f"{model.graph.heredity} heredity"
    if runs.has_strata:
        errors += " in each stratum"
        if model.graph.heredity == "strong":
            heredity += ", but for parents in a coarser stratum"
    elif runs.are_counts:
        errors = "the counts are independent and not mostly zero"

    if searched:
        basis = (
            "It is calibrated, not proved, by simulating this design with nothing active and with "
            f"{len(SCENARIOS)} patterns of up to five active factors."
        )
    else:
        basis = SHARED_ERROR
    remarks = [basis, "A factor counts as active if it acts by itself or through an interaction."]
    if model.alias_of or model.absorbs_pairs:
        remarks.append("An effect counts as active if any of its aliases is.")

    assumptions = (errors, "no effect outside the model is active")
    claim = Guarantee("FDR", alpha, f"the {n_tested} effects", assumptions, obeys=heredity)
    return claim.amend(*remarks, basis="calibrated" if searched else "approximate")


def decided_by(
    adjusted: Floats, pvalues: Floats, graph: InteractionGraph, searched: Searched | None
) -> list[str]:
    """Return what sets each effect's adjusted value, such as "its parent B"."""
    reasons = np.full(len(graph), "its p-value", dtype=object)
    if searched:
        search_did_better = (adjusted < searched.by_rule) & ~np.isclose(adjusted, pvalues)
        reasons[search_did_better | (not searched.has_t_tests)] = "its probability"
        reasons[(adjusted <= searched.overall_pvalue) & (adjusted > _TRIFLE)] = "the overall test"
    reasons[np.isnan(adjusted)] = ""

    # Where a child shares the value of a weaker parent, one of them has set the other's.
    for parent, child in zip(graph.topology.tails, graph.topology.heads, strict=True):
        shared = adjusted[child]
        parent_is_weaker = pvalues[parent] > pvalues[child]
        if not (shared == adjusted[parent] and parent_is_weaker and shared > pvalues[child]):
            continue
        if pvalues[parent] > shared:
            reasons[parent] = f"its child {graph.labels[child]}"
        elif not searched or shared > searched.overall_pvalue:
            reasons[child] = f"its parent {graph.labels[parent]}"
    return list(reasons)


def explain_selection(
    table: pd.DataFrame,
    adjusted: Floats,
    alpha: float,
    graph: InteractionGraph,
    searched: Searched | None,
) -> list[str]:
    """Return the notes on what was selected and what was missed. `table` has a row per effect."""
    is_selected = adjusted <= alpha
    notes = _explain_aliases(table["aliases"][is_selected])
    notes += _explain_small_parents(table["pvalue"], is_selected, graph)

    missed = table.assign(adjusted=adjusted)[(alpha < adjusted) & (adjusted < 1)]
    missed = missed.sort_values(["adjusted", "pvalue"])
    if not is_selected.any():
        return [*notes, _explain_empty(missed, alpha, searched)]

    is_near = (missed["adjusted"] <= _NEAR_MISS * alpha) & (missed["pvalue"] < _WEAK_ALONE)
    if is_near.any():
        notes.append(f"Just missed: {', '.join(_with_alphas(missed[is_near])[:MOST_MISSES])}.")
    return notes


def _explain_aliases(aliases: pd.Series) -> list[str]:
    """Return a warning for selected groups that are left open, and a note for the others."""
    notes = []
    unresolved = [group for group in aliases if EITHER in group]
    if unresolved:
        notes += warn(f"These runs cannot tell apart: {'; '.join(unresolved)}. Further runs would.")

    resolved = [f"{label} ({group})" for label, group in aliases.items() if EQUALS in group]
    if resolved:
        notes.append(f"Heredity chose among aliases: {examples(resolved, len(resolved))}.")
    return notes


def _explain_small_parents(
    pvalues: pd.Series, is_selected: Bools, graph: InteractionGraph
) -> list[str]:
    """Return a note on the effects that are selected only for their children, if any are."""
    topology = graph.topology
    has_selected_child = np.bincount(topology.tails, is_selected[topology.heads], len(graph)) > 0
    brought = pvalues.index[is_selected & has_selected_child & (pvalues > _WEAK_ALONE)]
    if brought.empty:
        return []
    return [f"{these_are(brought)} active through an interaction or a square, and small otherwise."]


def _explain_empty(missed: pd.DataFrame, alpha: float, searched: Searched | None) -> Empty:
    """Return the note that says why nothing was selected, and what came nearest."""
    if not searched:
        why = ""
    elif searched.overall_pvalue > alpha:
        share = min(searched.overall_pvalue, 1)
        why = f": noise looks as striking in {share:.0%} of such experiments"
    else:
        why = ": something is, but these runs do not say what"

    nearest = "" if missed.empty else f" The first would be {_with_alphas(missed)[0]}."
    return Empty(f"No effect is shown to be active{why}.{nearest}")


def _with_alphas(missed: pd.DataFrame) -> list[str]:
    """Return each effect's label, with the level that would select it."""
    return [f"{label} (at alpha = {alpha:.2g})" for label, alpha in missed["adjusted"].items()]
