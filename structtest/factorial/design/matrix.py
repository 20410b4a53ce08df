"""The model matrix of an experiment: which effects it has, and the columns of each."""

import functools
import itertools
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy import linalg

from structtest.core.wording import option
from structtest.factorial.design.aliases import Term, absorbed_interactions, find_aliases
from structtest.factorial.design.coding import (
    Factor,
    are_codes,
    are_doses,
    centre_points,
    code_factor,
    is_numeric,
)
from structtest.factorial.design.spans import basis_beyond, indicators, products
from structtest.factorial.read.formula import repeats_a_factor
from structtest.factorial.read.levels import strays
from structtest.factorial.read.runs import Runs
from structures import InteractionGraph
from structures.arrays import Bools, Floats, examples
from structures.readers.text import Guess

Heredity = Literal["strong", "weak"]

# The labels of the nuisance terms. Blocks are labelled as in "blocks (day)".
MEAN = "the mean"
CURVATURE = "curvature"


def is_block(label: str) -> bool:
    """Return whether a term's label is that of a kind of block."""
    return label.startswith("blocks (")


@dataclass(frozen=True, kw_only=True)
class ModelMatrix:
    """Every effect that might be active. Columns are arrays of shape (runs, degrees of freedom).

    Attributes
    ----------
    graph : InteractionGraph
        The effects, and the parents of each under heredity.
    factors : list of Factor
        In the order of `graph.factors`. Later stages know a factor by its place here.
    nuisance : dict
        The columns of what is always fitted: the mean, any blocks, and last any centre points.
    columns : dict
        The columns of every effect, in the order of `graph.labels`.
    alias_of : dict
        For each aliased effect, the effect or nuisance term that represents its group.
    partial_aliasing : str or None
        Why the representatives cannot all be fitted at once, if they cannot.
    absorbs_pairs : bool
        Whether pairs were left out because they are wholly aliased with several main effects.
    guesses : list of Guess
        What the coding assumes. None has been raised yet, as another model may replace this one.
    """

    graph: InteractionGraph
    factors: list[Factor]
    nuisance: dict[str, Floats]
    columns: dict[str, Floats]
    alias_of: dict[str, str]
    partial_aliasing: str | None
    absorbs_pairs: bool
    guesses: list[Guess]

    @property
    def effects(self) -> dict[str, Floats]:
        """The columns of the effects that are tested, which is one of each alias group."""
        return {
            label: columns for label, columns in self.columns.items() if label not in self.alias_of
        }

    @property
    def fixed(self) -> Floats:
        """The columns of all nuisance terms, side by side."""
        return np.hstack(list(self.nuisance.values()))

    @property
    def one_column_each(self) -> bool:
        """Whether every effect has one degree of freedom."""
        return all(columns.shape[1] == 1 for columns in self.columns.values())

    def term(self, label: str) -> tuple[int, ...]:
        """Return the places of an effect's factors. A square has its factor twice."""
        return self.graph.terms[self.graph.labels.get_loc(label)]


def model_matrix(runs: Runs, order: int, heredity: Heredity, curves: bool = False) -> ModelMatrix:
    """Return the model with interactions up to this order, or with the terms of a formula.

    A factor with three or more numeric levels is a curve. Codes such as 1, 2, 3 and doses are
    categories instead, if the runs are enough for that. At order 1 a curve is a line, unless
    `curves` keeps its square.
    """
    curves = curves or order > 1
    for name, column in runs.factors.items():
        if column.nunique() < 2:
            raise ValueError(f"factor {name!r} has only one level; leave it out")

    is_centre = centre_points(runs.factors)
    many_levelled = {
        name: column
        for name, column in runs.factors.items()
        if is_numeric(column) and column[~is_centre].nunique() > 2
    }
    squared = _requested_squares(runs)
    surely_numbers = {
        name: column
        for name, column in many_levelled.items()
        if name in squared or not (are_codes(column) or are_doses(column))
    }

    model = _build(runs, order, heredity, curves, is_centre, numbers=surely_numbers)
    if len(surely_numbers) == len(many_levelled) or leaves_an_error(model):
        return model
    return _build(runs, order, heredity, curves, is_centre, numbers=many_levelled)


def leaves_an_error(model: ModelMatrix) -> bool:
    """Return whether all effects can be fitted at once, with degrees of freedom to spare."""
    n_runs, n_fixed = model.fixed.shape
    n_columns = sum(columns.shape[1] for columns in model.effects.values())
    return model.partial_aliasing is None and n_runs > n_fixed + n_columns


def _build(
    runs: Runs,
    order: int,
    heredity: Heredity,
    curves: bool,
    is_centre: Bools,
    numbers: Mapping[Hashable, pd.Series],
) -> ModelMatrix:
    """Return the model in which, of the factors with many levels, `numbers` are no categories."""
    squares = _squares(runs, curves, numbers)
    graph = InteractionGraph(list(runs.factors), order, heredity, squares=squares, terms=runs.terms)
    guesses = _explain_shapes(numbers, squares)

    factors = []
    for name, column in runs.factors.items():
        has_two_numbers = is_numeric(column) and column[~is_centre].nunique() <= 2
        on_a_scale = name in numbers or has_two_numbers
        factors.append(code_factor(column, runs.given[name], on_a_scale, guesses))

    main_effects = [factor.columns(runs.given[factor.name]).round(12) for factor in factors]
    by_term = {
        term: functools.reduce(products, (main_effects[place] for place in term))
        for term in graph.terms
    }

    blocks = {f"blocks ({name})": indicators(labels) for name, labels in runs.blocks.items()}
    nuisance = _nuisance_terms(blocks, is_centre)

    # As in a two-level fraction, the main effects stand for the interactions that they absorb.
    absorbed = {}
    if runs.terms is None:
        most_levels = int(runs.factors[~is_centre].nunique().max())
        fixed = np.hstack(list(nuisance.values()))
        absorbed = absorbed_interactions(by_term, fixed, most_others=most_levels - 1)
    if absorbed:
        guesses.append(_explain_absorbed(absorbed, graph))
        graph = _without_pairs(graph, absorbed, squares)

    columns = {label: by_term[term] for label, term in zip(graph.labels, graph.terms, strict=True)}
    aliasing = find_aliases(columns, nuisance, blocks)
    return ModelMatrix(
        graph=graph,
        factors=factors,
        nuisance=nuisance,
        columns=columns,
        alias_of=aliasing.alias_of,
        partial_aliasing=aliasing.partial_aliasing,
        absorbs_pairs=bool(absorbed),
        guesses=guesses,
    )


def _without_pairs(
    graph: InteractionGraph, pairs: Collection[Term], squares: list[Hashable]
) -> InteractionGraph:
    """Return the graph less these pairs, and less every interaction that holds one of them."""
    interactions = [
        [graph.factors[place] for place in term]
        for term in graph.terms
        if not any(pair in pairs for pair in itertools.combinations(term, 2))
    ]
    return InteractionGraph(
        graph.factors, heredity=graph.heredity, squares=squares, terms=interactions
    )


def _explain_absorbed(absorbed: Mapping[Term, list[int]], graph: InteractionGraph) -> Guess:
    """Return the guess that names the interactions that are left out, and their aliases."""
    names = graph.factors
    pairs = [
        f"{names[first]}:{names[second]} with {' and '.join(names[place] for place in others)}"
        for (first, second), others in absorbed.items()
    ]
    taken = "Main effects stand for the interactions that are wholly aliased with them"
    return Guess(f"{taken}: {examples(pairs, 6)}", overrule=option("terms"), doubt=True)


def _requested_squares(runs: Runs) -> list[Hashable]:
    """Return the factors whose squares the user's formula has."""
    return [term[0] for term in runs.terms or () if repeats_a_factor(term)]


def _squares(runs: Runs, curves: bool, numbers: Mapping[Hashable, pd.Series]) -> list[Hashable]:
    """Return the factors that get a square: those that a formula names, or else all that can."""
    can_bend = []
    for name, column in numbers.items():
        # No parabola suits doses that start at 0, and none is drawn through one stray setting.
        are_doses_from_zero = not column.all() and are_doses(column)
        if not are_doses_from_zero and column[~strays(column)].nunique() > 2:
            can_bend.append(name)

    if runs.terms is None:
        return can_bend if curves else []

    requested = _requested_squares(runs)
    unsuited = [name for name in requested if name not in can_bend]
    if unsuited:
        raise ValueError(
            f"a square needs three or more numeric levels, unlike {examples(unsuited)}"
        )
    return requested


def _explain_shapes(numbers: Mapping[Hashable, pd.Series], squares: list[Hashable]) -> list[Guess]:
    """Return the guesses that say which numbers are fitted as curves, and which as lines."""
    curves = [name for name in numbers if name in squares]
    lines = [name for name in numbers if name not in squares]

    guesses: list[Guess] = []
    for shape, names in (("curves", curves), ("lines", lines)):
        if not names:
            continue
        columns = [numbers[name] for name in names]
        may_be_categories = any(
            are_codes(column) or are_doses(column) or strays(column).any() for column in columns
        )
        taken = f"Fitted as {shape}: {examples(names, 12)}"
        guesses.append(Guess(taken, "they are numbers", option("levels"), may_be_categories))
    return guesses


def _nuisance_terms(blocks: Mapping[str, Floats], is_centre: Bools) -> dict[str, Floats]:
    """Return the columns of the mean, of what each kind of block adds, and of the centre points."""
    nuisance: dict[str, Floats] = {MEAN: np.ones((len(is_centre), 1))}

    for label, members in blocks.items():
        # What each adds is orthogonal to the mean, so the intercept is that of an average block.
        so_far = linalg.orth(np.hstack(list(nuisance.values())))
        added = basis_beyond(so_far, members)
        if added.size:
            nuisance[label] = added

    if is_centre.any():
        nuisance[CURVATURE] = is_centre[:, None].astype(float)
    return nuisance
