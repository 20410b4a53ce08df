"""Main effects and interactions of a factorial experiment."""

import math
from collections.abc import Hashable, Iterable
from itertools import combinations

import numpy as np

from structures.arrays import check_count, examples
from structures.base import as_labels
from structures.graphs import DAG
from structures.topology import Topology

_MOST_EFFECTS = 2_000_000


class InteractionGraph(DAG):
    """Effects "A", "B", "A:B" and so on up to `order`; the parents of one drop a single factor.

    `terms` holds the factors of each effect, by position in `factors`.
    """

    def __init__(
        self, factors: Iterable[Hashable], order: int = 2, heredity: str = "strong"
    ) -> None:
        self.factors = tuple(str(factor) for factor in as_labels(list(factors), "factors"))
        if clashing := [factor for factor in self.factors if ":" in factor]:
            raise ValueError(f"':' joins factors into effects, so rename {examples(clashing)}")
        k = len(self.factors)
        sizes = range(1, min(check_count("order", order), k) + 1)
        if sum(math.comb(k, size) for size in sizes) > _MOST_EFFECTS:
            raise ValueError(f"{k} factors at order {order} give over {_MOST_EFFECTS:,} effects")
        self.terms = tuple(term for size in sizes for term in combinations(range(k), size))
        number = {term: i for i, term in enumerate(self.terms)}
        edges = [
            (number[parent], child)
            for child, term in enumerate(self.terms[k:], k)
            for parent in combinations(term, len(term) - 1)
        ]
        labels = as_labels(":".join(self.factors[i] for i in term) for term in self.terms)
        tails, heads = np.array(edges, np.intp).reshape(-1, 2).T
        super().__init__(Topology(len(labels), tails, heads), labels, heredity)
