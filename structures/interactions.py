"""Main effects and interactions of a factorial experiment."""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from structures.arrays import check_count, examples
from structures.base import Particulars, as_labels
from structures.graphs import DAG
from structures.topology import Topology

_MOST_EFFECTS = 2_000_000


def term_label(term: tuple[int, ...], factors: Sequence[str]) -> str:
    names = [f"`{factors[i]}`" if ":" in factors[i] and term[1:] else factors[i] for i in term]
    return f"{names[0]}^2" if len(set(term)) < len(term) else ":".join(names)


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

    Examples
    --------
    >>> list(st.InteractionGraph(["A", "B"]).labels)
    ['A', 'B', 'A:B']
    """

    def __init__(
        self,
        factors: Iterable[Hashable],
        order: int = 2,
        heredity: str = "strong",
        *,
        squares: Iterable[Hashable] = (),
        terms: Iterable[Iterable[Hashable]] | None = None,
    ) -> None:
        self.factors = tuple(str(factor) for factor in as_labels(list(factors), "factors"))
        k, squared = len(self.factors), [str(factor) for factor in squares]
        tops = [list(self.factors)] if terms is None else [list(map(str, x)) for x in terms]
        if unknown := sorted({x for own in (squared, *tops) for x in own} - set(self.factors)):
            raise ValueError(f"squares or terms name {examples(unknown)}, not among the factors")
        sizes = range(2, min(check_count("order", order) if terms is None else k, k) + 1)
        if sum(math.comb(len(top), size) for top in tops for size in sizes) > _MOST_EFFECTS:
            raise ValueError(f"{k} factors at order {order} give over {_MOST_EFFECTS:,} effects")
        places = [sorted(set(map(self.factors.index, top))) for top in tops]
        joint = {x for own in places for size in sizes for x in combinations(own, size)}
        twice = [(i, i) for i, factor in enumerate(self.factors) if factor in squared]
        self.terms = (*((i,) for i in range(k)), *sorted(joint, key=lambda x: (len(x), x)), *twice)
        number = {term: i for i, term in enumerate(self.terms)}
        edges = [
            (number[parent], child)
            for child, term in enumerate(self.terms[k:], k)
            for parent in combinations(term, len(term) - 1)
        ]
        labels = as_labels(term_label(term, self.factors) for term in self.terms)
        tails, heads = np.array(edges, np.intp).reshape(-1, 2).T
        super().__init__(Topology(len(labels), tails, heads), labels, heredity)

    def _particulars(self) -> Particulars:
        return replace(super()._particulars(), figure="interactions", drawn=self)
