"""The guarantee of each route, and the notes that explain its selection."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from structtest.core.doubts import Empty, warn
from structtest.core.guarantee import Guarantee
from structtest.factorial import selector
from structtest.factorial.designs import ModelMatrix
from structtest.factorial.runs import Runs
from structures.arrays import Floats, examples, these_are

_NEAR_MISS = 3  # times alpha
_WEAK_ALONE = 0.2  # with a larger p-value, an effect owes its place to others
_LIKELY, _UNLIKELY = 0.8, 0.5  # a verdict against such a probability needs a word
_IN_MODEL = "no effect outside the model is active"


def of_tests(
    runs: Runs, model: ModelMatrix, levels: Floats, alpha: float
) -> tuple[Guarantee, list[str]]:
    noise = "the errors are independent and normal with one variance"
    why = "large" if model.one_column_each else "one with F tests"
    obeys = f"{model.graph.heredity} heredity"
    if runs.plots is not None:
        noise, why = f"{noise} within whole plots and one between them", "a split plot"
        if model.graph.heredity == "strong":
            obeys += ", but for whole-plot parents of effects within plots"
    elif runs.request.family != "normal":
        noise, why = "the counts are independent and not mostly zero", "one of counts"
    claim = Guarantee(
        "FDR", alpha, f"the {np.sum(~np.isnan(levels))} effects", (noise, _IN_MODEL), obeys=obeys
    )
    notes: list[str] = [
        f"Chose BH for the main effects and scr_dag for all, as the design is {why}."
    ]
    if not (levels <= alpha).any():
        first = model.graph.labels[np.nanargmin(levels)]
        notes.append(
            Empty(
                f"No effect stands out. The first would be {first}, at alpha = "
                f"{np.nanmin(levels):.2g}."
            )
        )
    return claim, notes


def search_claim(alpha: float, n: int, model: ModelMatrix) -> Guarantee:
    claim = Guarantee(
        "FDR",
        alpha,
        f"the {n} effects",
        ("the errors are independent and normal with one variance", _IN_MODEL),
        basis="calibrated",
        obeys=f"{model.graph.heredity} heredity",
    )
    return claim.amend(
        f"It is calibrated, not proved, by simulating this design with nothing active and with "
        f"{len(selector.SCENARIOS)} "
        "patterns of up to five active factors.",
        *["A factor counts as active if it acts by itself or through an interaction."]
        * (model.graph.heredity == "strong"),
        *["An effect counts as active if any of its aliases is."] * bool(model.stands_for),
    )


def reading(
    found: selector.Selection,
    table: pd.DataFrame,
    alpha: float,
    names: list[str],
    model: ModelMatrix,
) -> list[str]:
    rejected, topology, notes = found.levels <= alpha, model.graph.topology, []
    if unresolved := [x for x, own in zip(names, rejected, strict=True) if own and " or " in x]:
        notes += warn(f"These runs cannot tell apart: {'; '.join(unresolved)}. Further runs would.")
    if resolved := [
        x for x in table["aliases"][rejected] if " = " in x and ":" in x.partition(" = ")[0]
    ]:
        notes.append(f"Heredity chose the first of the aliases {examples(resolved)}.")
    parent = np.bincount(topology.tails, rejected[topology.heads], len(table)) > 0
    if len(carried := table.index[rejected & parent & (table["pvalue"] > _WEAK_ALONE)]):
        notes.append(
            f"{these_are(carried)} active through an interaction or a square, and small otherwise."
        )
    ranked = [k for k in np.argsort(found.levels, kind="stable") if alpha < found.levels[k] < 1]
    told = {
        k: f"{names[k]} (at alpha = {found.levels[k]:.2g})"
        for k in sorted(ranked, key=lambda k: (found.levels[k], -found.chances[k]))
    }
    if near := [
        x
        for k, x in told.items()
        if found.levels[k] <= _NEAR_MISS * alpha
        and (found.chances[k] > 0.5 or (rejected.any() and table["pvalue"].iloc[k] < _WEAK_ALONE))
    ]:
        notes.append(f"Just missed: {', '.join(near[:6])}.")
    if len(doubted := table.index[rejected & (table["probability"] < _UNLIKELY)]):
        notes.append(
            f"{these_are(doubted)} active despite a low probability. That column comes from "
            "a prior that expects few effects; the list also takes what least squares finds, "
            "and weaker effects while the false share of the whole stays within alpha."
        )
    likely = table.index[~rejected & (table["probability"] > _LIKELY)]
    against = (
        f" The probability is high for {examples(likely)}, but it rests on the prior, and with "
        "so few runs noise gives such values too often."
    ) * bool(len(likely))
    if not rejected.any():
        first = f" The first would be {next(iter(told.values()))}." if told else ""
        often = (
            "nearly always" if found.gate >= 1 else f"in about {found.gate:.0%} of such experiments"
        )
        why = (
            f"noise alone looks as striking {often}"
            if found.gate > alpha
            else "something is active, but these runs do not say what"
        )
        notes.append(Empty(f"No effect is shown to be active: {why}.{first}{against}"))
    elif against:
        notes.append(against.strip())
    return notes


def _groups(stands_for: Mapping[str, str]) -> list[list[str]]:
    groups: dict[str, list[str]] = {}
    for alias, first in stands_for.items():
        groups.setdefault(first, [first]).append(alias)
    return list(groups.values())


def aliases(labels: pd.Index, stands_for: Mapping[str, str]) -> list[str]:
    joined = {label: " = ".join(group) for group in _groups(stands_for) for label in group}
    return [joined.get(label, "") for label in labels]


def alias_notes(stands_for: Mapping[str, str]) -> list[str]:
    groups = examples((" = ".join(group) for group in _groups(stands_for)), 20)
    note = (
        f"Aliased effects: {groups}. Each group is tested once, under the name and the heredity of "
        "its first member, and a discovery may be due to any member."
    )
    return [note] if stands_for else []
