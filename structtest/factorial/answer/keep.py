"""The terms that the user keeps in the equation, whether or not they are active."""

from collections import Counter
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import pandas as pd

from structtest.core.doubts import warn
from structtest.core.sections import Facts
from structtest.core.wording import option
from structtest.factorial.answer.surface import Surface
from structtest.factorial.design.matrix import ModelMatrix
from structtest.factorial.design.spans import independent
from structtest.factorial.read.formula import Term, parse_terms
from structures.arrays import examples

ALL = "all"
_MOST_NAMED = 12  # effects, in a message

Keep = str | Iterable[Hashable] | None  # as in `select_effects`


class Kept(NamedTuple):
    """What the user asked to keep."""

    labels: tuple[str, ...] = ()  # with their parents, in the model's order
    is_all: bool = False  # if so, whichever effect comes to represent an alias group is kept


def read_keep(keep: Keep, model: ModelMatrix) -> Kept:
    """Return the effects that `keep` names, or raise unless the runs can fit them together."""
    if keep is None:
        return Kept()

    if isinstance(keep, str) and keep.strip() == ALL:
        if model.partial_aliasing:
            raise ValueError(
                f"cannot use {option('keep', ALL)}: {model.partial_aliasing} Name the terms to "
                f"keep, or state a smaller model with {option('order')} or {option('terms')}"
            )
        return Kept(is_all=True)

    graph = model.graph
    named = [label for text in _texts(keep, model) for label in _labels_in(text, model)]
    # Without its parents, what a term means would depend on how its factors are coded.
    labels = tuple(graph.labels[graph.topology.with_ancestors(graph.labels.isin(named))])

    estimable = independent(model.fixed, {label: model.columns[label] for label in labels})
    aliased = [label for label in labels if label not in estimable]
    if aliased:
        raise ValueError(
            f"cannot keep {examples(aliased)}, which these runs cannot tell from the other kept "
            "terms, the blocks or the centre points"
        )
    return Kept(labels=labels)


def with_kept(model: ModelMatrix, effects: list[str], kept: Kept) -> tuple[list[str], list[str]]:
    """Return the `effects` and the kept terms in the model's order, and any warning as a note.

    The active effects come first, so a kept term gives way if it is aliased with them.
    """
    wanted = list(model.effects) if kept.is_all else list(kept.labels)
    if not wanted:
        return effects, []

    fitted = independent(model.fixed, {label: model.columns[label] for label in effects + wanted})
    notes: list[str] = []
    if left_out := [label for label in wanted if label not in fitted]:
        notes += warn(f"Not kept, being aliased with the active effects: {examples(left_out)}.")
    return [label for label in model.columns if label in fitted], notes


def kept_facts(surface: Surface) -> Facts:
    """Return the line of a summary that names the terms that are only kept, if any are."""
    if not surface.kept:
        return []
    return [("Kept", f"{', '.join(surface.kept)} (not shown to be active; outside the guarantee)")]


def _texts(keep: Keep, model: ModelMatrix) -> list[str]:
    """Return the labels or formulas in `keep`. Commas separate them, unless a name has one."""
    if isinstance(keep, str):
        names_have_commas = any("," in str(factor.name) for factor in model.factors)
        return [keep] if names_have_commas else keep.split(",")
    if isinstance(keep, Iterable):
        return [str(item) for item in keep]
    raise ValueError(f"{option('keep')} must be {ALL!r}, a formula or a list; got {keep!r}")


def _labels_in(text: str, model: ModelMatrix) -> list[str]:
    """Return the labels of the effects that one label or formula names."""
    if text in model.columns:
        return [text]

    names = [factor.name for factor in model.factors]
    try:
        terms = parse_terms(text, pd.DataFrame(columns=names))
    except ValueError:
        raise ValueError(
            f"cannot keep {text.strip()!r}, which is neither a term of this design nor a formula "
            f"of its factors. The terms are {examples(model.columns, _MOST_NAMED)}"
        ) from None
    return [_label_of(term, model) for term in terms]


def _label_of(term: Term, model: ModelMatrix) -> str:
    """Return the label of the effect of these factors, in whatever order they are named."""
    for label, places in zip(model.graph.labels, model.graph.terms, strict=True):
        if Counter(model.factors[place].name for place in places) == Counter(term):
            return str(label)

    is_square = len(set(term)) < len(term)
    written = f"{term[0]}^2" if is_square else ":".join(map(str, term))
    remedy = f"Add it with {option('order')} or {option('terms')}"
    if is_square:
        remedy = f"A square needs three or more numeric levels, and a place in {option('terms')}"
    raise ValueError(
        f"cannot keep {written!r}, which is not in the model. The terms are "
        f"{examples(model.columns, _MOST_NAMED)}. {remedy}"
    )
