"""Ways to rank the tests, each with the error rate that its own theory gives every list."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from structtest.baselines.steps import bh_adjusted, holm_adjusted
from structtest.engines.repeated import Engine
from structtest.masking.rules import Ifwer, rule_named
from structtest.scores.clades import CladeModel, Clades
from structtest.scores.regression import Basis
from structures.arrays import Bools, Floats


class Ranking(NamedTuple):
    scores: Floats  # of the tests; lower is better
    score: Callable[[Floats], Floats]  # the same, for any z
    nominal: Floats  # of the list that ends at each test
    told: str
    # A null feature among real ones borrows their promise, which resamples with no real ones cannot
    # show. Where that can happen the two rates are added, and otherwise the larger counts.
    borrows: bool = False
    quick: bool = True


def share_of_nulls(p: Floats) -> float:
    return min(2 * (1 + np.count_nonzero(p > 0.5)) / len(p), 1)


def _weakness(z: Floats) -> Floats:
    return -np.abs(z)


def by_pvalue(z: Floats, p: Floats, any_error: bool) -> Ranking:
    if any_error:
        return Ranking(_weakness(z), _weakness, holm_adjusted(p).clip(max=1), "Holm (1979)")
    nulls = share_of_nulls(p)
    told = f"q-values (Storey 2002; lambda = 0.5, which put the share of nulls at {nulls:.2f})"
    return Ranking(_weakness(z), _weakness, nulls * bh_adjusted(p), told)


def by_local_fdr(
    z: Floats, live: Bools, clades: Clades | None, side: Basis | None, signed: bool, any_error: bool
) -> Ranking:
    """Its sum over a list is the number of errors to expect. `z` has a column per contrast."""
    score = partial(_local_fdr, [CladeModel.fitted(x, clades, side, signed) for x in z.T], live)
    lengths = np.searchsorted(ranked := np.sort(scores := score(z[live])), scores, "right")
    expected = np.cumsum(ranked)[lengths - 1]
    nominal = -np.expm1(-expected) if any_error else expected / lengths
    told = "local false discovery rates (Sun and Cai 2007)"
    told += " under a hidden Markov tree of rising and falling clades" * (clades is not None)
    return Ranking(scores, score, nominal, told, clades is not None)


def _local_fdr(models: list[CladeModel], live: Bools, z: Floats) -> Floats:
    table = np.zeros(live.shape)
    table[live] = z
    return np.column_stack([x.local_fdr(table[:, k]) for k, x in enumerate(models)])[live]


def by_engine(z: Floats, engine: Engine) -> Ranking:
    levels = engine.levels(z)
    rule = rule_named(engine.procedure.method)
    return Ranking(levels, engine.levels, levels, rule.title, rule is not Ifwer, quick=False)
