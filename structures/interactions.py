"""Main effects and interactions of a factorial experiment."""

import math
from collections.abc import Hashable, Iterable, Sequence
from itertools import combinations

import numpy as np

from structures.arrays import check_count, examples
from structures.base import as_labels
from structures.graphs import DAG
from structures.topology import Topology

_MOST_EFFECTS = 2_000_000


def term_label(term: tuple[int, ...], factors: Sequence[str]) -> str:
    return (
        f"{factors[term[0]]}^2"
        if len(set(term)) < len(term)
        else ":".join(factors[i] for i in term)
    )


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
    ) -> None:
        self.factors = tuple(str(factor) for factor in as_labels(list(factors), "factors"))
        if clashing := [factor for factor in self.factors if ":" in factor]:
            raise ValueError(f"':' joins factors into effects, so rename {examples(clashing)}")
        k = len(self.factors)
        sizes = range(1, min(check_count("order", order), k) + 1)
        if sum(math.comb(k, size) for size in sizes) > _MOST_EFFECTS:
            raise ValueError(f"{k} factors at order {order} give over {_MOST_EFFECTS:,} effects")
        squared = [str(factor) for factor in squares]
        if unknown := [factor for factor in squared if factor not in self.factors]:
            raise ValueError(f"squares names {examples(unknown)}, not among the factors")
        self.terms = (
            *(term for size in sizes for term in combinations(range(k), size)),
            *((i, i) for i, factor in enumerate(self.factors) if factor in squared),
        )
        number = {term: i for i, term in enumerate(self.terms)}
        edges = [
            (number[parent], child)
            for child, term in enumerate(self.terms[k:], k)
            for parent in combinations(term, len(term) - 1)
        ]
        labels = as_labels(term_label(term, self.factors) for term in self.terms)
        tails, heads = np.array(edges, np.intp).reshape(-1, 2).T
        super().__init__(Topology(len(labels), tails, heads), labels, heredity)
