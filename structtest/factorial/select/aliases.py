"""Which member gives an alias group its name, and how the groups are written."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from structtest.factorial.design.matrix import ModelMatrix
from structures.arrays import examples

EQUALS = " = "  # joins the members of a group, its representative first
EITHER = " or "  # joins the members between which the data cannot choose

_MOST_EFFECTS = 12  # whose overlaps a note lists
_MOST_OVERLAPS = 3  # that it lists for each


def best_representatives(pvalues: pd.Series, model: ModelMatrix) -> list[str]:
    """Return, of each group, the first member of the lowest order with the most evident parents.

    `pvalues` is indexed by the present representatives, and the list is in its order.
    """
    graph = model.graph
    groups = [model.alias_of.get(label, label) for label in graph.labels]
    # A parent that cannot be tested does not count against its child.
    by_effect = pvalues.reindex(groups).fillna(0).to_numpy()
    weakest_parent = np.array(
        [by_effect[graph.topology.parents_of(place)].max(initial=0) for place in range(len(graph))]
    )

    best_first = np.lexsort((weakest_parent, graph.topology.depth))
    members = pd.Series(graph.labels[best_first]).groupby(np.array(groups)[best_first])
    return list(members.first()[pvalues.index])


def with_representatives(model: ModelMatrix, representatives: Collection[str]) -> ModelMatrix:
    """Return the model in which these effects represent their alias groups."""
    successors = {model.alias_of.get(label, label): label for label in representatives}

    alias_of = {}
    for label in model.graph.labels:
        if label not in representatives:
            former = model.alias_of.get(label, label)
            alias_of[label] = successors.get(former, former)
    return replace(model, alias_of=alias_of)


def alias_column(model: ModelMatrix, rivals: Collection[list[int]] = ()) -> list[str]:
    """Return each effect's group as text, such as "A:B = C:D", or "" if it has no alias.

    `rivals` has entries of `Searched.rivals`. An effect with any is written as "A:B or C:D".
    """
    labels = model.graph.labels
    texts = {label: EQUALS.join(group) for group in _groups(model.alias_of) for label in group}
    for candidates in rivals:
        if len(candidates) > 1:
            texts[labels[candidates[0]]] = EITHER.join(labels[candidates])
    return [texts.get(label, "") for label in labels]


def alias_notes(alias_of: Mapping[str, str]) -> list[str]:
    """Return the note that a named procedure tests each alias group once, if there are any."""
    if not alias_of:
        return []
    groups = examples((EQUALS.join(group) for group in _groups(alias_of)), 20)
    return [
        f"Aliased effects: {groups}. Each group is tested once, under the name and the heredity of "
        "its first member, and a discovery may be due to any member."
    ]


def overlap_notes(overlaps: pd.DataFrame) -> list[str]:
    """Return the note that names the closest of each effect's `overlaps`, if there are any."""
    if overlaps.empty:
        return []

    clauses = []
    for effect, rows in overlaps.groupby("effect", sort=False):
        closest = rows.head(_MOST_OVERLAPS)
        named = ", ".join(f"{row.alias} ({row.correlation:.2f})" for row in closest.itertuples())
        n_more = len(rows) - len(closest)
        more = f" and {n_more} more" if n_more else ""
        clauses.append(f"{effect} with {named}{more}")
    if len(clauses) > _MOST_EFFECTS:
        clauses[_MOST_EFFECTS:] = [f"and {len(clauses) - _MOST_EFFECTS} more effects"]

    return [
        "Aliased, wholly or in part, with terms that are not fitted (by correlation): "
        f"{'; '.join(clauses)}. If such a term acts, it biases that effect."
    ]


def _groups(alias_of: Mapping[str, str]) -> list[list[str]]:
    """Return the members of each alias group, its representative first."""
    groups: dict[str, list[str]] = {}
    for alias, representative in alias_of.items():
        groups.setdefault(representative, [representative]).append(alias)
    return list(groups.values())
