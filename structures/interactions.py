"""Main effects and interactions of a factorial experiment."""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from structures.arrays import check_count, examples
from structures.base import Particulars, as_labels
from structures.graphs import DAG, Heredity
from structures.topology import Topology

_MOST_EFFECTS = 2_000_000

Term = tuple[int, ...]  # an effect, as the positions of its factors; a square has one twice


def term_label(term: Term, factors: Sequence[str]) -> str:
    """Return an effect's label, such as "A", "A:B" or "A^2"."""
    names = [factors[position] for position in term]
    if len(term) > 1:
        # Quotes keep a factor called "A:B" apart from the interaction of A and B.
        names = [f"`{name}`" if ":" in name else name for name in names]

    is_square = len(set(term)) < len(term)
    return f"{names[0]}^2" if is_square else ":".join(names)


class InteractionGraph(DAG):
    """Effects "A", "B", "A:B" and so on up to `order`; the parents of one drop a single factor.

    `terms` holds the factors of each effect, by position in `factors`.

    Parameters
    ----------
    factors : sequence of str
        Their names.
    order : int
        The most factors in one effect.
    heredity : {"strong", "weak"}
        Whether an effect needs all its parents, or one.
    squares : sequence of str
        Factors that also have a squared term, as a child of their main effect.
    terms : sequence of sequences, optional
        In place of `order`, the interactions to have, each as its factors. Their parents come too.

    See Also
    --------
    select_effects : Selects effects of a factorial experiment under heredity.

    Examples
    --------
    >>> list(st.InteractionGraph(["A", "B"]).labels)
    ['A', 'B', 'A:B']
    """

    def __init__(
        self,
        factors: Iterable[Hashable],
        order: int = 2,
        heredity: Heredity = "strong",
        *,
        squares: Iterable[Hashable] = (),
        terms: Iterable[Iterable[Hashable]] | None = None,
    ) -> None:
        self.factors = tuple(str(factor) for factor in as_labels(list(factors), "factors"))
        squared = [str(factor) for factor in squares]

        # The interactions are the subsets, up to some size, of each of these sets of factors.
        if terms is None:
            generators = [list(self.factors)]
        else:
            generators = [[str(factor) for factor in term] for term in terms]
        unknown = sorted(set(squared).union(*generators) - set(self.factors))
        if unknown:
            raise ValueError(f"squares or terms name {examples(unknown)}, not among the factors")

        k = len(self.factors)
        largest = min(check_count("order", order), k) if terms is None else k
        sizes = range(2, largest + 1)
        count = sum(math.comb(len(generator), size) for generator in generators for size in sizes)
        if count > _MOST_EFFECTS:
            raise ValueError(f"{k} factors at order {order} give over {_MOST_EFFECTS:,} effects")

        main_effects: list[Term] = [(position,) for position in range(k)]
        interactions = _interactions(self.factors, generators, sizes)
        square_terms = [(i, i) for i, factor in enumerate(self.factors) if factor in squared]
        self.terms = (*main_effects, *interactions, *square_terms)

        labels = as_labels(term_label(term, self.factors) for term in self.terms)
        super().__init__(_topology(self.terms), labels, heredity)

    def _particulars(self) -> Particulars:
        """Return what scores, plots and claims need to know of this family."""
        return replace(super()._particulars(), figure="interactions", drawn=self)


def _interactions(factors: Sequence[str], generators: list[list[str]], sizes: range) -> list[Term]:
    """Return the distinct subsets of these sizes of each generator, the smaller ones first."""
    found: set[Term] = set()
    for generator in generators:
        positions = sorted({factors.index(factor) for factor in generator})
        for size in sizes:
            found.update(combinations(positions, size))
    return sorted(found, key=lambda term: (len(term), term))


def _topology(terms: Sequence[Term]) -> Topology:
    """Return the graph in which an effect's parents are those with one of its factors dropped."""
    node_of = {term: node for node, term in enumerate(terms)}
    edges = [
        (node_of[parent], child)
        for child, term in enumerate(terms)
        if len(term) > 1
        for parent in combinations(term, len(term) - 1)
    ]
    tails, heads = np.array(edges, np.intp).reshape(-1, 2).T
    return Topology(len(terms), tails, heads)
