"""Turning a finished run into a `Result`."""

import numpy as np
import pandas as pd

from structtest.core.doubts import Empty, Technical
from structtest.core.guards import masking_doubts, same_samples
from structtest.core.hypotheses import Hypotheses
from structtest.core.result import Result
from structtest.core.wording import counted, option
from structtest.masking.defaults import default_mask
from structtest.masking.masks import AnyMask
from structtest.masking.peeling import Peeling
from structtest.masking.rules import Ifwer, Rule, make_rule
from structtest.scores.base import Score
from structures import DAG, Box, Cluster, ConvexRegion, Order, Structure, Unconstrained


def check_nested(structure: Structure, rule: Rule) -> None:
    if not isinstance(rule, Ifwer) or rule.k != 1:
        raise ValueError("nested=True needs ifwer with k = 1: one error can imply many ancestors")
    if not isinstance(structure, DAG) or structure.heredity == "weak":
        raise ValueError("nested=True needs a Tree, or a DAG with strong heredity")


def rule_for(
    data: Hypotheses, method: str, alpha: float, mask: AnyMask | None = None, k: int = 1
) -> Rule:
    if mask is None:
        mask = default_mask(method, data.structure, int(data.tested.sum()), alpha, k)
    return make_rule(method, mask, alpha, k)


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
    if caveat := same_samples(data, peeling.covariates):
        guarantee = guarantee.amend(caveat, basis="approximate")
    rejected = levels <= rule.alpha
    if rule.rejects_all and rejected.any() and not structure.admits(peeling.candidate_set()):
        raise ValueError("structure.candidates led to a set that structure.admits refuses")
    notes: list[str] = [Technical(f"Masked with {rule.mask}."), *(score.notes if score else ())]
    if not rejected.any():
        notes.append(Empty(_why_empty(data, peeling)))
    notes += masking_doubts(data, peeling.covariates, counts_ones=rule.mask.high[1] == 1)
    sizes, estimates = peeling.path()
    path = pd.DataFrame({"candidates": sizes, "estimate": estimates})
    columns, details = score.findings(peeling.revealed()) if score else ({}, {})
    return data.result(
        rule.name,
        rule.alpha,
        rejected,
        guarantee,
        adjusted=np.where(judged, levels, np.nan) if every_level else None,
        notes=notes,
        columns=columns,
        details={"path": path, "covariates": peeling.covariates, **details},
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
