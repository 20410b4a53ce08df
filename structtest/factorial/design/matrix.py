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
from structtest.factorial.design.spans import beyond, independent, indicators, products
from structtest.factorial.read.levels import strays
from structtest.factorial.read.runs import Runs
from structures import InteractionGraph
from structures.arrays import Bools, Floats, examples
from structures.readers.text import Guess

_CROWDED = 0.25  # of their range: doses whose lower half lies within it have grown by multiplying


class Scale(NamedTuple):
    """Of a number, which any setting of it can be put on."""

    centre: float
    unit: float
    log: bool  # whether they are those of its log10

    def coded(self, settings: Floats) -> Floats:
        return ((np.log10(settings) if self.log else settings) - self.centre) / self.unit

    def natural(self, coded: Floats) -> Floats:
        settings = self.centre + self.unit * coded
        return 10**settings if self.log else settings


class Factor(NamedTuple):
    """How a factor's settings become columns of the model."""

    name: Hashable
    levels: pd.Index  # as the user wrote them, in order
    rows: Floats  # each level's columns
    scale: Scale | None

    def columns(self, settings: pd.Series) -> Floats:
        if self.scale:
            return self.scale.coded(read_numbers(settings.to_numpy(), repr(self.name))[1])[:, None]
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
    notes: list[str]  # not yet raised, as another model may take this one's place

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
    """Numbers are curves. Codes such as 1, 2, 3 and doses are categories, if the runs allow."""
    coded = [runs.factors[name] for name in runs.factors]
    for column in coded:
        if column.nunique() < 2:
            raise ValueError(f"factor {column.name!r} has only one level; leave it out")
    centre, squared = _centre_points(coded), _squared(runs)
    several = [x for x in coded if x.dtype.kind == "f" and x[~centre].nunique() > 2]
    first = [x for x in several if x.name in squared or not (_are_codes(x) or _are_doses(x))]
    model = _build(runs, order, heredity, centre, first)
    spare = len(centre) - model.fixed.shape[1] - sum(x.shape[1] for x in model.effects.values())
    if len(first) == len(several) or (model.tangle is None and spare > 0):
        return model
    return _build(runs, order, heredity, centre, several)


def _squared(runs: Runs) -> list[Hashable]:
    return [x[0] for x in runs.terms or () if len(set(x)) < len(x)]


def _are_codes(column: pd.Series) -> bool:
    levels = np.unique(column)
    return levels[0] in (0, 1) and bool((np.diff(levels) == 1).all())


def _are_doses(column: pd.Series) -> bool:
    levels = np.unique(column)
    crowded = np.median(levels) - levels[0] < _CROWDED * np.ptp(levels)
    return bool(len(levels) > 2 and levels[0] >= 0 and crowded and not strays(column).any())


def _build(
    runs: Runs, order: int, heredity: str, centre: Bools, numbers: list[pd.Series]
) -> ModelMatrix:
    notes: list[str] = []
    # No parabola suits doses that start at 0, and none is drawn through one stray setting.
    suited = (x for x in numbers if x.all() or not _are_doses(x))
    bent = [x.name for x in suited if x[~strays(x)].nunique() > 2]
    if wrong := [x for x in _squared(runs) if x not in bent]:
        raise ValueError(f"a square needs three or more numeric levels, unlike {examples(wrong)}")
    squares = bent * (order > 1) if runs.terms is None else _squared(runs)
    graph = InteractionGraph(list(runs.factors), order, heredity, squares=squares, terms=runs.terms)
    for curved, shape in ((True, "curves"), (False, "lines")):
        if own := [x for x in numbers if (x.name in squares) == curved]:
            taken = f"Fitted as {shape}: {examples([x.name for x in own], 12)}"
            doubt = any(_are_codes(x) or _are_doses(x) or strays(x).any() for x in own)
            notes.append(Guess(taken, "they are numbers", option("levels"), doubt))
    names = [x.name for x in numbers]
    factors = [_factor(runs, x, centre, x in names, notes) for x in runs.factors]
    mains = [x.columns(runs.given[x.name]).round(12) for x in factors]
    columns = {
        label: functools.reduce(products, (mains[k] for k in term))
        for label, term in zip(graph.labels, graph.terms, strict=True)
    }
    blocks = {f"blocks ({name})": indicators(x) for name, x in runs.blocks.items()}
    nuisance: dict[str, Floats] = {"the mean": (mean := np.ones((len(centre), 1)))}
    for name, x in blocks.items():  # what each adds is centred, so the intercept is their mean
        if (new := beyond(linalg.orth(np.hstack(list(nuisance.values()))), x)).size:
            nuisance[name] = new
    nuisance |= {"curvature": 1.0 * centre[:, None]} if centre.any() else {}
    apart = independent(np.hstack(list(nuisance.values())), columns)
    stands_for, tangle = dict[str, str](), None
    earlier = {**nuisance, **{name: x for name, x in blocks.items() if name in nuisance}}
    spans = functools.cache(lambda name: linalg.orth(np.hstack([mean, earlier[name]])))
    for label, x in columns.items():
        if label not in apart:
            whole = (1 - 1e-12) * np.sum(x**2) - 1e-12
            if twin := next((k for k in earlier if np.sum((spans(k).T @ x) ** 2) >= whole), None):
                stands_for[label] = twin
                continue
            tangle = tangle or _tangle(label, x, earlier, len(graph))
        earlier[label] = x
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


def _scale(column: pd.Series) -> Scale:
    """Axial points lie beyond one unit."""
    log = _are_doses(column) and bool(column.all())
    levels = np.unique(np.log10(column) if log else column)
    inner = levels[1:-1] if len(levels) == 5 else levels
    return Scale(float(inner[-1] + inner[0]) / 2, float(inner[-1] - inner[0]) / 2, log)


def _factor(runs: Runs, name: Hashable, centre: Bools, number: bool, notes: list[str]) -> Factor:
    coded, given = runs.factors[name], runs.given[name]
    codes, ordered = pd.factorize(coded, sort=True)
    levels = pd.Index(given.iloc[np.unique(codes, return_index=True)[1]].to_numpy(object))
    if coded.dtype.kind == "f" and (number or coded[~centre].nunique() <= 2):
        if (scale := _scale(coded)).log:
            why = "its levels grow by multiplying"
            notes.append(Guess(f"{name!r} is on a log scale", why, option("levels", name)))
        rows = scale.coded(np.asarray(ordered))[:, None]
        return Factor(name, levels, rows, scale if given.dtype.kind in "iuf" else None)
    if len(levels) == 2:
        taken = f"In {name!r}, {examples(levels[:1])} is low and {examples(levels[1:])} is high"
        notes.append(Guess(taken))
        return Factor(name, levels, np.array([[-1.0], [1.0]]), None)
    taken = f"{name!r} has the categories {examples(levels)}, and F tests"
    if coded.dtype.kind == "f":
        why = "they look like codes" if _are_codes(coded) else "they are far from evenly spaced"
        notes.append(Guess(taken, why, option("terms", f"... + {name}^2")))
    else:
        notes.append(Guess(taken))
    return Factor(name, levels, linalg.helmert(len(levels)).T * np.sqrt(len(levels)), None)


def _tangle(label: str, columns: Floats, earlier: dict[str, Floats], wanted: int) -> str:
    centred = columns - columns.mean(axis=0)
    tangled = [name for name, x in earlier.items() if np.abs(x.T @ centred).max() > 1e-8]
    return (
        f"{wanted} effects cannot be told apart in these {len(columns)} runs: {label} is partly "
        f"aliased with {examples(tangled)}."
    )
