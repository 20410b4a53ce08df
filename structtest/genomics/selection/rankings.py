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
    """An order of the tests, and the rule that orders any resample in the same way.

    Attributes
    ----------
    scores : array of shape (tests,)
        The scores of the data. Lower is better.
    score : callable
        It gives the scores for any z.
    nominal : array of shape (tests,)
        The error rate, in theory, of the list that ends at each test.
    description : str
        Words that complete "selected by".
    borrows : float
        A null feature among real ones borrows their promise, which resamples with no real ones
        cannot show. At 1 the nominal and the resampled rate are added, at 0 the larger counts, and
        between them in proportion.
    quick : bool
        Whether `score` is light enough to run in threads.
    notes : tuple of str
        For the summary.
    """

    scores: Floats
    score: Callable[[Floats], Floats]
    nominal: Floats
    description: str
    borrows: float = 0.0
    quick: bool = True
    notes: tuple[str, ...] = ()


def by_pvalue(z: Floats, pvalues: Floats, familywise: bool) -> Ranking:
    """Rank by the size of z, with Holm's (1979) levels or the q-values of Storey (2002)."""
    if familywise:
        nominal = holm_adjusted(pvalues).clip(max=1)
        description = "Holm (1979)"
    else:
        null_share = share_of_nulls(pvalues)
        nominal = null_share * bh_adjusted(pvalues)
        description = _qvalues_in_words(null_share)
    return Ranking(scores=_weakness(z), score=_weakness, nominal=nominal, description=description)


def _weakness(z: Floats) -> Floats:
    """Return a score that is lowest for the largest z of either sign."""
    return -np.abs(z)


def _qvalues_in_words(null_share: float) -> str:
    """Return the ranking's name for the methods paragraph."""
    return f"q-values (Storey 2002; lambda = 0.5, which put the share of nulls at {null_share:.2f})"


def by_local_fdr(
    z: Floats, is_tested: Bools, splines: Basis | None, signed: bool, familywise: bool
) -> Ranking:
    """Rank by local false discovery rates that depend on covariates (Sun and Cai 2007).

    `z` and `is_tested` are by feature and contrast, and `splines` has a row for each feature.
    """
    models = [CladeModel.fitted(column, None, splines, signed) for column in z.T]
    score = partial(_local_fdr, models, is_tested)
    scores = score(z[is_tested])

    # Summed over a list, the local rates are the number of errors to expect in it.
    ascending = np.sort(scores)
    lengths = np.searchsorted(ascending, scores, side="right")
    expected_errors = np.cumsum(ascending)[lengths - 1]

    # The FWER is the chance that a Poisson count with that mean is above 0.
    nominal = -np.expm1(-expected_errors) if familywise else expected_errors / lengths

    description = "local false discovery rates (Sun and Cai 2007)"
    return Ranking(scores=scores, score=score, nominal=nominal, description=description)


def _local_fdr(models: list[CladeModel], is_tested: Bools, z: Floats) -> Floats:
    """Return the local false discovery rate of each test, by its own contrast's model."""
    by_contrast = _by_contrast(z, is_tested)
    rates = [model.local_fdr(column) for model, column in zip(models, by_contrast, strict=True)]
    return np.column_stack(rates)[is_tested]


def _by_contrast(z: Floats, is_tested: Bools) -> Floats:
    """Lay the tests' z out by contrast and feature, with 0 where there is no test."""
    table = np.zeros(is_tested.shape)
    table[is_tested] = z
    return table.T


class CladeWeights(NamedTuple):
    """The weights that a tree gives the p-values, for the data or for any resample."""

    models: list[CladeModel]  # one for each contrast
    is_tested: Bools  # by feature and contrast
    mean_odds: Floats  # of the data, by contrast

    @classmethod
    def fitted(
        cls, z: Floats, is_tested: Bools, clades: Clades, splines: Basis | None, signed: bool
    ) -> "CladeWeights":
        """Return weights that average 1 in the data. `z` is by feature and contrast."""
        models = []
        mean_odds = []
        for column, has_test in zip(z.T, is_tested.T, strict=True):
            model = CladeModel.fitted(column, clades, splines, signed)
            odds = model.prior_odds(column)[:, has_test]
            models.append(model)
            mean_odds.append(odds.mean() if odds.size else 1.0)
        return cls(models=models, is_tested=is_tested, mean_odds=np.array(mean_odds))

    def by_direction(self, z: Floats) -> Floats:
        """Return the weights by direction and test: up and down, or one row if z has no sign."""
        columns = _by_contrast(z, self.is_tested)
        odds = [
            model.prior_odds(column) for model, column in zip(self.models, columns, strict=True)
        ]
        weights = np.stack(odds, axis=-1) / self.mean_odds
        return np.asarray(weights[:, self.is_tested])

    def scores(self, z: Floats) -> Floats:
        """Return the log of each p-value over its weight; logs keep the tiniest ones in order."""
        by_direction = self.by_direction(z)
        weights = np.where(z > 0, by_direction[0], by_direction[-1])
        log_pvalues = np.log(2) + special.log_ndtr(-np.abs(z))
        return np.asarray(log_pvalues - np.log(weights))


def by_clades(
    z: Floats,
    is_tested: Bools,
    clades: Clades,
    splines: Basis | None,
    signed: bool,
    familywise: bool,
) -> Ranking:
    """Rank by p-values over weights, which are the prior odds that the tree gives each feature.

    At a strength of 0 and with no covariates every weight is 1, and the list is `by_pvalue`'s.
    `z` and `is_tested` are by feature and contrast.
    """
    weighting = CladeWeights.fitted(z, is_tested, clades, splines, signed)
    z = z[is_tested]
    scores = weighting.scores(z)

    # A null is up or down with equal chance, so it passes a threshold t with t times this.
    weights = weighting.by_direction(z).mean(axis=0)

    if familywise:
        nominal = _weighted_holm(scores, weights)
        procedure = "weighted Holm (1979)"
    else:
        pvalues = 2 * special.ndtr(-np.abs(z))
        null_share = share_of_nulls(pvalues, weights)
        nominal = np.minimum(null_share * bh_adjusted(np.exp(scores)), 1)
        procedure = f"weighted {_qvalues_in_words(null_share)}"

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
    return Ranking(
        scores=scores,
        score=weighting.scores,
        nominal=nominal,
        description=description,
        borrows=strength,
        notes=(note,),
    )


def _weighted_holm(scores: Floats, weights: Floats) -> Floats:
    """Return Holm's adjusted p-values, with the weight that remains in place of the count.

    `scores` are the logarithms of the p-values over their weights.
    """
    order = np.argsort(scores, kind="stable")
    remaining = np.cumsum(weights[order][::-1])[::-1]
    adjusted = np.maximum.accumulate(remaining * np.exp(scores[order]))
    return unsorted(adjusted.clip(max=1), order)


def by_engine(z: Floats, engine: Engine) -> Ranking:
    """Rank by the least level at which a masking procedure rejects each test."""
    levels = engine.levels(z)
    rule = rule_named(engine.procedure.method)
    return Ranking(
        scores=levels,
        score=engine.levels,
        nominal=levels,
        description=rule.title,
        borrows=0.0 if rule is Ifwer else 1.0,
        quick=False,
    )
