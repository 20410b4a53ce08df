"""The guarantee of the default, and the words that explain its selection."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from structtest.core.doubts import Empty, warn
from structtest.core.guarantee import Guarantee
from structtest.factorial.design.matrix import ModelMatrix
from structtest.factorial.read.runs import Runs
from structtest.factorial.select.selector import SCENARIOS, Searched
from structures import InteractionGraph
from structures.arrays import Floats, examples, these_are

SHARED_ERROR = "The effects share one variance estimate, so independence is approximate."
_TRIFLE = 0.001  # an adjusted value that needs no explaining
_NEAR_MISS = 3  # times alpha
_WEAK_ALONE = 0.2  # with a larger p-value, an effect owes its place to others


def claim(runs: Runs, model: ModelMatrix, alpha: float, n: int, searched: bool) -> Guarantee:
    noise = "the errors are independent and normal with one variance"
    obeys, how = f"{model.graph.heredity} heredity", SHARED_ERROR
    if not runs.strata.empty:
        noise += " in each stratum"
        obeys += ", but for parents in a coarser stratum" * (model.graph.heredity == "strong")
    elif runs.request.family != "normal":
        noise = "the counts are independent and not mostly zero"
    if searched:
        how = (
            "It is calibrated, not proved, by simulating this design with nothing active and with "
            f"{len(SCENARIOS)} patterns of up to five active factors."
        )
    assumed = noise, "no effect outside the model is active"
    return Guarantee("FDR", alpha, f"the {n} effects", assumed, obeys=obeys).amend(
        how,
        "A factor counts as active if it acts by itself or through an interaction.",
        *["An effect counts as active if any of its aliases is."] * bool(model.stands_for),
        basis="calibrated" if searched else "approximate",
    )


def decided_by(
    levels: Floats, p: Floats, graph: InteractionGraph, found: Searched | None
) -> list[str]:
    """What sets each effect's adjusted value."""
    topology, labels = graph.topology, graph.labels
    told = np.where(np.isnan(levels), "", "its p-value").astype(object)
    if found:
        ranked = (levels < found.by_rule) & ~np.isclose(levels, p)
        told[ranked | (not found.tested)] = "its probability"
        told[(levels <= found.overall) & (levels > _TRIFLE)] = "the overall test"
        told[np.isnan(levels)] = ""
    for parent, child in zip(topology.tails, topology.heads, strict=True):
        if levels[child] == levels[parent] and p[parent] > p[child] and levels[child] > p[child]:
            if p[parent] > levels[parent]:
                told[parent] = f"its child {labels[child]}"
            elif not found or levels[child] > found.overall:
                told[child] = f"its parent {labels[parent]}"
    return list(told)


def reading(
    levels: Floats, table: pd.DataFrame, alpha: float, model: ModelMatrix, found: Searched | None
) -> list[str]:
    rejected, topology, notes = levels <= alpha, model.graph.topology, []
    groups = table["aliases"][rejected]
    if unresolved := [x for x in groups if " or " in x]:
        notes += warn(f"These runs cannot tell apart: {'; '.join(unresolved)}. Further runs would.")
    if resolved := [f"{x} ({own})" for x, own in groups.items() if " = " in own]:
        notes.append(f"Heredity chose among aliases: {examples(resolved)}.")
    parent = np.bincount(topology.tails, rejected[topology.heads], len(table)) > 0
    if len(carried := table.index[rejected & parent & (table["pvalue"] > _WEAK_ALONE)]):
        how = "through an interaction or a square, and small otherwise"
        notes.append(f"{these_are(carried)} active {how}.")
    rest = table.assign(level=levels).query("@alpha < level < 1").sort_values(["level", "pvalue"])
    told = [f"{x} (at alpha = {level:.2g})" for x, level in rest["level"].items()]
    if not rejected.any():
        why = ""
        if found and found.overall > alpha:
            why = f": noise looks as striking in {min(found.overall, 1):.0%} of such experiments"
        elif found:
            why = ": something is, but these runs do not say what"
        first = f" The first would be {told[0]}." if told else ""
        notes.append(Empty(f"No effect is shown to be active{why}.{first}"))
    elif (near := (rest["level"] <= _NEAR_MISS * alpha) & (rest["pvalue"] < _WEAK_ALONE)).any():
        notes.append(f"Just missed: {', '.join(np.array(told)[near][:6])}.")
    return notes


def _groups(stands_for: Mapping[str, str]) -> list[list[str]]:
    groups: dict[str, list[str]] = {}
    for alias, first in stands_for.items():
        groups.setdefault(first, [first]).append(alias)
    return list(groups.values())


def aliases(
    model: ModelMatrix, found: Searched | None = None, rejected: ArrayLike = ()
) -> list[str]:
    """Each effect's group; for a selected one, the members that the search cannot tell apart."""
    labels = model.graph.labels
    joined = {label: " = ".join(group) for group in _groups(model.stands_for) for label in group}
    for rivals in (found.rivals[k] for k in np.flatnonzero(rejected)) if found else ():
        joined |= {labels[rivals[0]]: " or ".join(labels[rivals])} if rivals[1:] else {}
    return [joined.get(label, "") for label in labels]


def alias_notes(stands_for: Mapping[str, str]) -> list[str]:
    groups = examples((" = ".join(group) for group in _groups(stands_for)), 20)
    note = (
        f"Aliased effects: {groups}. Each group is tested once, under the name and the heredity of "
        "its first member, and a discovery may be due to any member."
    )
    return [note] if stands_for else []
