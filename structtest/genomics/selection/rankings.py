"""Ways to rank the tests, each with the error rate that its own theory gives every list."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from structtest.baselines.steps import bh_adjusted, holm_adjusted, unsorted
from structtest.core.nulls import share_of_nulls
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
    # show. At 1 the two rates are added, at 0 the larger counts, and between them in proportion.
    borrows: float = 0.0
    quick: bool = True
    notes: tuple[str, ...] = ()  # for the summary


def _weakness(z: Floats) -> Floats:
    return -np.abs(z)


def by_pvalue(z: Floats, p: Floats, any_error: bool) -> Ranking:
    if any_error:
        return Ranking(_weakness(z), _weakness, holm_adjusted(p).clip(max=1), "Holm (1979)")
    nulls = share_of_nulls(p)
    told = f"q-values (Storey 2002; lambda = 0.5, which put the share of nulls at {nulls:.2f})"
    return Ranking(_weakness(z), _weakness, nulls * bh_adjusted(p), told)


def by_local_fdr(
    z: Floats, live: Bools, side: Basis | None, signed: bool, any_error: bool
) -> Ranking:
    """Its sum over a list is the number of errors to expect. `z` has a column per contrast."""
    score = partial(_local_fdr, [CladeModel.fitted(x, None, side, signed) for x in z.T], live)
    lengths = np.searchsorted(ranked := np.sort(scores := score(z[live])), scores, "right")
    expected = np.cumsum(ranked)[lengths - 1]
    nominal = -np.expm1(-expected) if any_error else expected / lengths
    told = "local false discovery rates (Sun and Cai 2007)"
    return Ranking(scores, score, nominal, told)


def _local_fdr(models: list[CladeModel], live: Bools, z: Floats) -> Floats:
    table = np.zeros(live.shape)
    table[live] = z
    return np.column_stack([x.local_fdr(table[:, k]) for k, x in enumerate(models)])[live]


class CladeWeights(NamedTuple):
    """The weights that a tree gives the p-values, for the data or for any resample."""

    models: list[CladeModel]  # one for each contrast
    live: Bools  # by feature and contrast: whether there is a test
    mean_odds: Floats  # of the data, by contrast

    @classmethod
    def fitted(
        cls, z: Floats, live: Bools, clades: Clades, side: Basis | None, signed: bool
    ) -> "CladeWeights":
        """Return weights that average 1 in the data. `z` is by feature and contrast."""
        models = []
        mean_odds = []
        for column, is_tested in zip(z.T, live.T, strict=True):
            model = CladeModel.fitted(column, clades, side, signed)
            odds = model.prior_odds(column)[:, is_tested]
            models.append(model)
            mean_odds.append(odds.mean() if odds.size else 1.0)
        return cls(models, live, np.array(mean_odds))

    def by_direction(self, z: Floats) -> Floats:
        """Return the weights by direction and test: up and down, or one row if z has no sign."""
        table = np.zeros(self.live.shape)
        table[self.live] = z
        odds = [model.prior_odds(table[:, k]) for k, model in enumerate(self.models)]
        return np.asarray((np.stack(odds, axis=-1) / self.mean_odds)[:, self.live])

    def scores(self, z: Floats) -> Floats:
        """Return the log of each p-value over its weight; logs keep the tiniest ones in order."""
        weights = self.by_direction(z)
        log_pvalues = np.log(2) + special.log_ndtr(-np.abs(z))
        return np.asarray(log_pvalues - np.log(np.where(z > 0, weights[0], weights[-1])))


def by_clades(
    z: Floats, live: Bools, clades: Clades, side: Basis | None, signed: bool, any_error: bool
) -> Ranking:
    """Rank by p-values over weights, which are the prior odds that the tree gives each feature.

    At a strength of 0 and with no covariates every weight is 1, and the list is `by_pvalue`'s.
    `z` and `live` are by feature and contrast.
    """
    weighting = CladeWeights.fitted(z, live, clades, side, signed)
    z = z[live]
    scores = weighting.scores(z)
    # A null is up or down with equal chance, so it passes a threshold t with t times this.
    weights = weighting.by_direction(z).mean(axis=0)

    if any_error:
        nominal = _weighted_holm(scores, weights)
        procedure = "weighted Holm (1979)"
    else:
        nulls = share_of_nulls(2 * special.ndtr(-np.abs(z)), weights)
        nominal = np.minimum(nulls * bh_adjusted(np.exp(scores)), 1)
        procedure = (
            "weighted q-values (Storey 2002; lambda = 0.5, which put the share of nulls at "
            f"{nulls:.2f})"
        )

    # The contrasts share one list, which pays for the one that borrows most.
    strength = max(model.strength for model in weighting.models)
    stated = f"up to {strength:.2f}" if len(weighting.models) > 1 else f"{strength:.2f}"
    description = (
        f"{procedure}, with weights from a hidden Markov tree of rising and falling clades (its "
        f"strength, from 0 to 1, was estimated at {stated} by leave-one-out likelihood, and that "
        "share of the lesser of the nominal and resampled rates was added to the greater)"
    )
    low, high = np.quantile(weights, [0.05, 0.95])
    note = (
        f"The tree's strength is {stated}, where 0 means that relatives say nothing of a feature "
        f"and 1 that they count in full. Nine in ten p-values have weights of {low:.2f} to "
        f"{high:.2f}."
    )
    return Ranking(scores, weighting.scores, nominal, description, strength, notes=(note,))


def _weighted_holm(scores: Floats, weights: Floats) -> Floats:
    """Return Holm's adjusted p-values, with the weight that remains in place of the count."""
    order = np.argsort(scores, kind="stable")
    remaining = np.cumsum(weights[order][::-1])[::-1]
    adjusted = np.maximum.accumulate(remaining * np.exp(scores[order]))
    return unsorted(adjusted.clip(max=1), order)


def by_engine(z: Floats, engine: Engine) -> Ranking:
    levels = engine.levels(z)
    rule = rule_named(engine.procedure.method)
    return Ranking(levels, engine.levels, levels, rule.title, float(rule is not Ifwer), quick=False)
