"""The model matrix of a factorial experiment: coding, centre points, blocks and aliases."""

import functools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg

from structures import InteractionGraph
from structures.arrays import Bools, Floats, examples

_SIGNS = {"-": -1, "\N{MINUS SIGN}": -1, "0": 0, "+": 1}
_WORDS = {
    **dict.fromkeys(("low", "lo", "l", "off", "no", "absent", "false"), -1),
    **dict.fromkeys(("centre", "center", "mid", "middle", "medium"), 0),
    **dict.fromkeys(("high", "hi", "h", "on", "yes", "present", "true"), 1),
}


@dataclass(frozen=True)
class ModelMatrix:
    """Columns that are always fitted, and those of each estimable effect."""

    nuisance: dict[str, Floats]
    effects: dict[str, Floats]
    stands_for: dict[str, str]  # each aliased effect's representative
    notes: list[str]


def model_matrix(
    factors: pd.DataFrame, graph: InteractionGraph, blocks: pd.DataFrame
) -> ModelMatrix:
    notes: list[str] = []
    coded = [_as_numbers(factors[name]) for name in factors]
    centre = _centre_points(coded)
    mains = [_contrasts(column, centre, notes) for column in coded]
    nuisance: dict[str, Floats] = {"the mean": np.ones((len(factors), 1))}
    for name in blocks:
        nuisance[f"blocks ({name})"] = pd.get_dummies(blocks[name], dtype=float).to_numpy()[:, 1:]
    if centre.any():
        nuisance["curvature"] = centre[:, None].astype(float)
        notes.append(f"{centre.sum()} centre points inform the error; curvature is fitted apart.")
    effects, stands_for = dict[str, Floats](), dict[str, str]()
    basis = linalg.orth(np.hstack(list(nuisance.values())))
    for label, term in zip(graph.labels, graph.terms, strict=True):
        columns = functools.reduce(_products, (mains[k] for k in term))
        new = _beyond(basis, columns)
        if new.shape[1] == columns.shape[1]:
            effects[label], basis = columns, np.hstack([basis, new])
        else:
            stands_for[label] = _alias(label, columns, nuisance | effects, len(graph), notes)
    return ModelMatrix(nuisance, effects, stands_for, notes)


def _as_numbers(column: pd.Series) -> pd.Series:
    """Signs and words for low and high as numbers; any other column unchanged."""
    if column.dtype.kind in "iufb" or isinstance(column.dtype, pd.CategoricalDtype):
        return column.astype(float) if column.dtype.kind in "iufb" else column
    text = column.astype(str).str.strip()
    numbers = pd.to_numeric(text, errors="coerce")
    for coded in (numbers, text.map(_SIGNS), text.str.lower().map(_WORDS)):
        if coded.notna().all() and coded.nunique() == text.str.lower().nunique():
            return coded.astype(float)
    return text


def _middle(column: pd.Series) -> Bools | None:
    if column.dtype.kind != "f" or len(levels := np.unique(column)) != 3:
        return None
    halfway = np.isclose(levels[1] - levels[0], levels[2] - levels[1])
    return np.asarray(column == levels[1]) if halfway else None


def _centre_points(columns: Sequence[pd.Series]) -> Bools:
    """Runs with all of two or more factors halfway, where no other run has any of them so."""
    middles = [rows for rows in map(_middle, columns) if rows is not None]
    agree = len(middles) > 1 and all(np.array_equal(rows, middles[0]) for rows in middles)
    return middles[0] if agree else np.zeros(len(columns[0]), bool)


def _contrasts(column: pd.Series, centre: Bools, notes: list[str]) -> Floats:
    name: Hashable = column.name
    if centre.any() and _middle(column) is not None:
        return np.asarray(np.sign(column - column[centre].iloc[0]))[:, None]
    codes, levels = pd.factorize(column, sort=True)
    if len(levels) < 2:
        raise ValueError(f"factor {name!r} has only one level; name the factors to leave it out")
    if len(levels) > max(len(column) / 2, 2):
        raise ValueError(
            f"column {name!r} has {len(levels)} values in {len(column)} runs, so it is not a "
            "factor; name the factors to leave it out"
        )
    if len(levels) > 2:
        notes.append(f"{name} has the levels {examples(levels)}, so its effects get F tests.")
        return np.asarray(linalg.helmert(len(levels)).T[codes] * np.sqrt(len(levels)))
    if column.dtype.kind != "f":
        notes.append(f"{name}: {levels[0]!r} is low and {levels[1]!r} is high.")
    return np.asarray(2.0 * codes[:, None] - 1)


def _products(left: Floats, right: Floats) -> Floats:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


def _beyond(basis: Floats, columns: Floats) -> Floats:
    """An orthonormal basis for what `columns` add to an orthonormal `basis`."""
    vectors, sizes, _ = np.linalg.svd(columns - basis @ (basis.T @ columns), full_matrices=False)
    return np.asarray(vectors[:, sizes > 1e-8])


def _alias(
    label: str, columns: Floats, earlier: dict[str, Floats], wanted: int, notes: list[str]
) -> str:
    mean = earlier["the mean"]
    for name, other in earlier.items():
        if not _beyond(linalg.orth(np.hstack([mean, other])), columns).size:
            return name
    tangled = [
        name
        for name, other in earlier.items()
        if np.abs((other - other.mean(axis=0)).T @ columns).max(initial=0) > 1e-8
    ]
    raise ValueError(
        f"{wanted} effects cannot be told apart in these {len(columns)} runs: {label} is partly "
        f"aliased with {examples(tangled)}. Lower the order (1 for main effects alone), use fewer "
        f"factors, or add runs. {' '.join(notes)}"
    )
