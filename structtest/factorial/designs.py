"""The model matrix of an experiment: coding, centre points, squares, blocks and aliases."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg

from structtest.factorial.runs import Runs
from structures import InteractionGraph
from structures.arrays import Bools, Floats, examples


@dataclass(frozen=True)
class ModelMatrix:
    graph: InteractionGraph
    nuisance: dict[str, Floats]  # always fitted
    columns: dict[str, Floats]  # of every effect
    stands_for: dict[str, str]  # each aliased effect's representative
    tangle: str | None  # why the others cannot all be fitted at once, if they cannot
    notes: list[str]

    @property
    def effects(self) -> dict[str, Floats]:
        return {x: columns for x, columns in self.columns.items() if x not in self.stands_for}

    @property
    def one_column_each(self) -> bool:
        return all(columns.shape[1] == 1 for columns in self.columns.values())


def model_matrix(runs: Runs, order: int, heredity: str) -> ModelMatrix:
    """Numbers with several levels are categories if the runs allow that, and otherwise curves."""
    coded = [runs.factors[name] for name in runs.factors]
    for column in coded:
        if column.nunique() < 2:
            raise ValueError(f"factor {column.name!r} has only one level; leave it out")
    centre = _centre_points(coded)
    curved = [x.name for x in coded if x.dtype.kind == "f" and x[~centre].nunique() > 2]
    model = _build(runs, InteractionGraph(runs.factors.columns, order, heredity), centre, False)
    if model.tangle is None or not curved:
        return model
    graph = InteractionGraph(
        runs.factors.columns, order, heredity, squares=curved if order > 1 else ()
    )
    return _build(runs, graph, np.zeros_like(centre), True)


def _build(runs: Runs, graph: InteractionGraph, centre: Bools, surface: bool) -> ModelMatrix:
    notes = [
        "This is a response surface: the numbers are coded, so that -1 and 1 are their low and "
        "high."
    ] * surface
    mains = [_contrasts(column, centre, surface, notes) for _, column in runs.factors.items()]
    nuisance: dict[str, Floats] = {"the mean": np.ones((len(centre), 1))}
    for name, column in runs.blocks.items():
        nuisance[f"blocks ({name})"] = pd.get_dummies(column, dtype=float).to_numpy()[:, 1:]
    if centre.any():
        nuisance["curvature"] = centre[:, None].astype(float)
        notes.append(f"{centre.sum()} centre points inform the error; curvature is fitted apart.")
    columns = {
        label: functools.reduce(products, (mains[k] for k in term))
        for label, term in zip(graph.labels, graph.terms, strict=True)
    }
    stands_for, tangle = dict[str, str](), None
    basis, mean = linalg.orth(np.hstack(list(nuisance.values()))), nuisance["the mean"]
    spans = {name: linalg.orth(np.hstack([mean, x])) for name, x in nuisance.items()}
    for label, own in columns.items():
        if (new := beyond(basis, own)).shape[1] == own.shape[1]:
            basis = np.hstack([basis, new])
        elif twin := next(
            (x for x, span in spans.items() if np.allclose(span @ (span.T @ own), own)), None
        ):
            stands_for[label] = twin
            continue
        elif tangle is None:
            tangle = _tangle(label, own, spans, len(graph))
        spans[label] = linalg.orth(np.hstack([mean, own]))
    return ModelMatrix(graph, nuisance, columns, stands_for, tangle, notes)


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


def coding(column: pd.Series) -> tuple[float, float]:
    """A numeric factor's centre and unit. Axial points lie beyond one unit."""
    levels = np.unique(column)
    inner = levels[1:-1] if len(levels) == 5 else levels
    return float(inner[-1] + inner[0]) / 2, float(inner[-1] - inner[0]) / 2


def _contrasts(column: pd.Series, centre: Bools, surface: bool, notes: list[str]) -> Floats:
    if column.dtype.kind == "f" and (surface or (centre.any() and _middle(column) is not None)):
        middle, unit = coding(column)
        return np.asarray((column - middle) / unit)[:, None].round(12)
    codes, levels = pd.factorize(column, sort=True)
    if len(levels) > 2:
        notes.append(
            f"{column.name} has the levels {examples(levels)}, so its effects get F tests."
        )
        return np.asarray(linalg.helmert(len(levels)).T[codes] * np.sqrt(len(levels)))
    if column.dtype.kind != "f":
        notes.append(f"{column.name}: {levels[0]!r} is low and {levels[1]!r} is high.")
    return np.asarray(2.0 * codes[:, None] - 1)


def products(left: Floats, right: Floats) -> Floats:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


def beyond(basis: Floats, columns: Floats) -> Floats:
    """An orthonormal basis for what `columns` add to an orthonormal `basis`."""
    vectors, sizes, _ = np.linalg.svd(columns - basis @ (basis.T @ columns), full_matrices=False)
    return np.asarray(vectors[:, sizes > 1e-8])


def _tangle(label: str, columns: Floats, spans: dict[str, Floats], wanted: int) -> str:
    centred = columns - columns.mean(axis=0)
    tangled = [name for name, span in spans.items() if np.abs(span.T @ centred).max() > 1e-8]
    return (
        f"{wanted} effects cannot be told apart in these {len(columns)} runs: {label} is partly "
        f"aliased with {examples(tangled)}."
    )
