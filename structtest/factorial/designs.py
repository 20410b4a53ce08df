"""The model matrix of an experiment: coding, centre points, squares, blocks and aliases."""

import functools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from structtest.core.hypotheses import read_numbers
from structtest.core.wording import option
from structtest.factorial.runs import Runs
from structures import InteractionGraph
from structures.arrays import Bools, Floats, examples
from structures.readers.text import Guess


class Factor(NamedTuple):
    """How a factor's settings become columns of the model."""

    name: Hashable
    levels: pd.Index  # as the user wrote them, in order
    rows: Floats  # each level's columns
    scale: tuple[float, float] | None  # a number's centre and unit; any setting then has a column

    def columns(self, settings: pd.Series) -> Floats:
        if self.scale:
            numbers = read_numbers(settings.to_numpy(), repr(self.name))[1]
            return ((numbers - self.scale[0]) / self.scale[1])[:, None]
        spelt = [
            pd.Index(x, object).astype(str).str.casefold().str.removesuffix(".0")
            for x in (self.levels, settings)
        ]
        places = self.levels.get_indexer(settings.astype(object))
        if spelt[0].is_unique:
            places = np.where(places < 0, spelt[0].get_indexer(spelt[1]), places)
        if (places < 0).any():
            raise ValueError(
                f"{self.name!r} has the levels {examples(self.levels, 12)}, and not "
                f"{examples(settings[places < 0].unique())}"
            )
        return np.asarray(self.rows[places])


@dataclass(frozen=True)
class ModelMatrix:
    graph: InteractionGraph
    factors: list[Factor]
    nuisance: dict[str, Floats]  # always fitted
    columns: dict[str, Floats]  # of every effect
    stands_for: dict[str, str]  # each aliased effect's representative
    tangle: str | None  # why the others cannot all be fitted at once, if they cannot
    notes: list[str]

    @property
    def effects(self) -> dict[str, Floats]:
        return {x: columns for x, columns in self.columns.items() if x not in self.stands_for}

    @property
    def fixed(self) -> Floats:
        return np.hstack(list(self.nuisance.values()))

    def term(self, label: str) -> tuple[int, ...]:
        return self.graph.terms[self.graph.labels.get_loc(label)]

    @property
    def one_column_each(self) -> bool:
        return all(columns.shape[1] == 1 for columns in self.columns.values())


def model_matrix(runs: Runs, order: int, heredity: str) -> ModelMatrix:
    """Numbers are curves. Codes such as 1, 2, 3 are categories, if the runs allow."""
    coded = [runs.factors[name] for name in runs.factors]
    for column in coded:
        if column.nunique() < 2:
            raise ValueError(f"factor {column.name!r} has only one level; leave it out")
    centre = _centre_points(coded)
    several = [x for x in coded if x.dtype.kind == "f" and x[~centre].nunique() > 2]
    curves = [x.name for x in several if not _are_codes(x)]
    model = _build(runs, order, heredity, centre, curves)
    spare = len(centre) - model.fixed.shape[1] - sum(x.shape[1] for x in model.effects.values())
    if len(curves) == len(several) or (model.tangle is None and spare > 0):
        return model
    return _build(runs, order, heredity, centre, [x.name for x in several])


def _are_codes(column: pd.Series) -> bool:
    levels = np.unique(column)
    return levels[0] in (0, 1) and bool((np.diff(levels) == 1).all())


def _build(
    runs: Runs, order: int, heredity: str, centre: Bools, curves: list[Hashable]
) -> ModelMatrix:
    graph = InteractionGraph(
        runs.factors.columns, order, heredity, squares=curves if order > 1 else ()
    )
    notes: list[str] = []
    if curves:
        shape, doubtful = (
            "curves" if order > 1 else "lines",
            any(_are_codes(runs.factors[x]) for x in curves),
        )
        told = (
            f"Fitted as {shape}: {examples(curves, 12)}. If a number only names a category, use "
            f"{option('levels')}."
        )
        notes.append(Guess(told) if doubtful else told)
    factors = [
        _factor(runs.factors[x], runs.given[x], centre, x in curves, notes) for x in runs.factors
    ]
    mains = [x.columns(runs.given[x.name]).round(12) for x in factors]
    nuisance: dict[str, Floats] = {"the mean": np.ones((len(centre), 1))}
    for name, column in runs.blocks.items():
        nuisance[f"blocks ({name})"] = pd.get_dummies(column, dtype=float).to_numpy()[:, 1:]
    if centre.any():
        nuisance["curvature"] = centre[:, None].astype(float)
    columns = {
        label: functools.reduce(products, (mains[k] for k in term))
        for label, term in zip(graph.labels, graph.terms, strict=True)
    }
    stands_for, tangle = dict[str, str](), None
    basis, mean = linalg.orth(np.hstack(list(nuisance.values()))), nuisance["the mean"]
    spans = {name: linalg.orth(np.hstack([mean, x])) for name, x in nuisance.items()}
    for label, own in columns.items():
        squares = (1 - 1e-12) * np.sum(own**2) - 1e-12
        if (new := beyond(basis, own)).shape[1] == own.shape[1]:
            basis = np.hstack([basis, new])
        elif twin := next(
            (x for x, span in spans.items() if np.sum((span.T @ own) ** 2) >= squares), None
        ):
            stands_for[label] = twin
            continue
        elif tangle is None:
            tangle = _tangle(label, own, spans, len(graph))
        spans[label] = linalg.orth(np.hstack([mean, own]))
    return ModelMatrix(graph, factors, nuisance, columns, stands_for, tangle, notes)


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


def _coding(column: pd.Series) -> tuple[float, float]:
    """A numeric factor's centre and unit. Axial points lie beyond one unit."""
    levels = np.unique(column)
    inner = levels[1:-1] if len(levels) == 5 else levels
    return float(inner[-1] + inner[0]) / 2, float(inner[-1] - inner[0]) / 2


def _factor(
    coded: pd.Series, given: pd.Series, centre: Bools, curve: bool, notes: list[str]
) -> Factor:
    codes, ordered = pd.factorize(coded, sort=True)
    first = np.unique(codes, return_index=True)[1]
    name, levels = coded.name, pd.Index(given.iloc[first].to_numpy(object))
    if coded.dtype.kind == "f" and (curve or coded[~centre].nunique() <= 2):
        middle, unit = _coding(coded)
        numeric = given.dtype.kind != "b" and pd.to_numeric(given, errors="coerce").notna().all()
        return Factor(
            name,
            levels,
            (np.asarray(ordered)[:, None] - middle) / unit,
            (middle, unit) if numeric else None,
        )
    if len(levels) > 2:
        notes.append(f"{name} has the categories {examples(levels)}, so its effects get F tests.")
        return Factor(name, levels, linalg.helmert(len(levels)).T * np.sqrt(len(levels)), None)
    notes.append(f"{name}: {examples(levels[:1])} is low and {examples(levels[1:])} is high.")
    return Factor(name, levels, np.array([[-1.0], [1.0]]), None)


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
