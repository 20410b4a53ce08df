"""From a ranking of the features to the error rate of each list, by resampling the samples.

For every list that the ranking gives, the same bar is set for the resampled z. What passes it there
is false, and its share of the list is the resampled error rate.
"""

import contextlib
import itertools
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from structtest.baselines.steps import bh_adjusted, least_from_here, unsorted
from structtest.genomics.guidance import Guide
from structtest.genomics.resampling import Moves
from structtest.genomics.shuffling import Shuffler
from structtest.genomics.study import Study
from structures.arrays import Bools, Floats, Ints

_LISTS = 200  # are resampled, spaced evenly in the logarithm of their length
_MIDDLE = 0.674  # half of the null z are within this of 0
_GATE_SHARE = 2 / 3  # of alpha; the rest is left for the plain procedure's own false alarms
# Resampling stops once other seeds would give nearly the same lists at the usual levels. These are
# not the caller's alpha, so that one run serves every level.
_FEWEST, _USUAL, _OVERLAP = 1500, np.array([0.05, 0.1]), 0.93
# The levels at which the plain procedure's list is taken anew.
_STEPS = np.r_[0, 1e-4, 1e-3, np.arange(1, 60) / 200, np.arange(6, 21) / 20]


class Ranking(NamedTuple):
    scores: Floats  # of the features; lower is better
    score: Callable[[Floats], Floats]  # the same, for rows of resampled z
    nominal: Floats  # the error rate that the ranking's own model gives each feature's list
    # A null feature among real ones borrows their promise, which resamples with no real ones cannot
    # show. Where that can happen the two rates are added, and otherwise the larger counts.
    borrows: bool
    quick: bool


class Calibration(NamedTuple):
    levels: Floats  # the least alpha at which each feature is selected
    gate: float  # the p-value for "no feature differs"
    curve: pd.DataFrame  # the nominal and the calibrated rate of each list
    resamples: int


def calibrate(
    study: Study,
    live: Bools,
    ranking: Ranking,
    prior: Guide,
    plain: Floats,
    any_error: bool,
    moves: Moves,
) -> Calibration:
    """`live` marks the tests that the ranking is about.

    `plain` gives the levels at which they are discoveries in any case.
    """
    shuffler, z = study.shuffler, study.tests.z.ravel()[live]
    order = np.argsort(ranking.scores, kind="stable")
    lengths = np.searchsorted(ranked := ranking.scores[order], ranking.scores, "right")
    sizes = np.unique(lengths[order][np.geomspace(1, len(z), _LISTS).round().astype(np.intp) - 1])
    measure = partial(
        _measure,
        (shuffler, shuffler.without_evident(0)),
        live,
        prior,
        partial(
            _errors, ranking.score, ranked[sizes - 1], 1 if any_error else sizes, _in_middle(z)
        ),
    )
    evidence = _evidence(prior, shuffler.observed()[None, live])[0] * (1 - 1e-5)
    least_gate = _unrotated_gate(study, live, prior, evidence) if study.blurred_by(moves) else 0.0
    # The data count as one more resample, in which every discovery is false.
    reached, sums, done = 1, np.ones((2, len(sizes))), 0
    nominal = ranking.nominal[order][sizes - 1]

    def gate(slack: float = 0.0) -> float:
        share = reached / (done + 1)
        return float(max(share + slack * np.sqrt(share * (1 - share) / done), least_gate))

    def levels(slack: float = 0.0) -> tuple[Floats, Floats]:
        """Of each list, with the resampled parts moved by this many standard errors."""
        rate, square = sums / (done + 1)
        error = np.sqrt((square - rate**2).clip(0) / done)
        rate = rate + slack * error
        both = rate + nominal if ranking.borrows else np.maximum(rate, nominal)
        return least_from_here(both).clip(min(gate(slack) / _GATE_SHARE, 1), 1), error

    def settled() -> bool:
        ends = [np.interp(lengths, sizes, levels(slack)[0]) for slack in (2, -2)]
        fewest, most = (np.sum(np.minimum(x, plain) <= _USUAL[:, None], axis=1) for x in ends)
        return bool((fewest >= _OVERLAP * most).all())

    batches = shuffler.resample(measure, moves, study.resampling, ranking.quick)
    with contextlib.closing(batches):
        for others, errors in batches:
            reached, sums, done = (
                reached + np.sum(others >= evidence),
                sums + errors,
                done + len(others),
            )
            if done >= _FEWEST and not moves.orders and settled():
                break
    calibrated, error = levels()
    curve = {"nominal": nominal, "discoveries": sizes, "resampled": calibrated, "std_error": error}
    return Calibration(np.interp(lengths, sizes, calibrated), gate(), pd.DataFrame(curve), done)


def _unrotated_gate(study: Study, live: Bools, prior: Guide, evidence: float) -> float:
    """The p-value among all permutations, however few, unless BH finds something anyway.

    Once BH has erred where nothing differs, a longer list makes the error no worse.
    """
    shuffler = study.shuffler
    others = _evidence(prior, shuffler.z(shuffler.all_directions()).compress(live, axis=1))
    by_bh = _GATE_SHARE * bh_adjusted(study.tests.p.ravel()[live]).min()
    return float(min((1 + np.sum(others >= evidence)) / (1 + len(others)), by_bh))


def _measure(
    shufflers: tuple[Shuffler, Shuffler],
    live: Bools,
    prior: Guide,
    errors: Callable[[Floats], Floats],
    directions: Floats,
) -> tuple[Floats, Floats]:
    whole = quiet = shufflers[0].z(directions).compress(live, axis=1)
    if shufflers[0].evident.any():
        quiet = shufflers[1].z(directions).compress(live, axis=1)
    return _evidence(prior, whole), errors(quiet)


def _evidence(prior: Guide, z: Floats) -> Floats:
    """Nothing in it is learnt from the data, so its permutation test is valid."""
    return np.asarray(np.sum((1 - prior.local_fdr(z)) ** 2, axis=1))


def _in_middle(z: Floats) -> Ints:
    return np.asarray(1 + np.count_nonzero(np.abs(z) < _MIDDLE, axis=-1))


def _errors(
    score: Callable[[Floats], Floats], bars: Floats, sizes: Ints | int, middle: Ints, z: Floats
) -> Floats:
    """The sum of the resamples' errors at each bar, and of their squares.

    The share of nulls is judged against each resample's own middle (after Storey 2002). One that is
    as wide as the data then counts in full, so chance width is not taken for many differences.
    """
    passing = np.array([np.searchsorted(row, bars, "right") for row in np.sort(score(z), axis=1)])
    errors = np.minimum(passing * np.minimum(middle / _in_middle(z), 1)[:, None] / sizes, 1)
    return np.array([errors.sum(axis=0), (errors**2).sum(axis=0)])


def beside_plain(guided: Floats, plain: Floats, local_fdr: Floats, any_error: bool) -> Floats:
    """Levels for the union of two procedures, of which the plain one keeps all that it finds.

    At each level, a guided list is charged for all that the plain one adds to it, by local fdr.
    """
    order = np.argsort(guided, kind="stable")
    lengths = np.searchsorted(ranked := guided[order], ranked, "right")
    plain_levels, costs = plain[order], local_fdr[order].astype(float)
    needed = np.ones(len(order))
    for low, high in itertools.pairwise(_STEPS):
        lists = slice(np.searchsorted(ranked, high, "right"))
        level, own, beside = ranked[lists], lengths[lists], np.flatnonzero(plain_levels <= high)
        shared = np.searchsorted(beside, own)
        added = np.append(np.cumsum(costs[beside][::-1])[::-1], 0)[shared]
        # BH is never cut back when it errs too much by chance, so topping it up to alpha would err
        # too much on average. One error is kept in reserve, which fades as a list outgrows BH's.
        reserve = np.minimum(len(beside) / own, 1) ** 2
        rate = (level * own + added + reserve) / (own + len(beside) - shared)
        whole = level + added if any_error else np.maximum(rate, level)
        found = np.select([whole <= low, whole <= high], [high, whole], 1)
        needed[lists] = np.minimum(needed[lists], found)
    return np.minimum(unsorted(least_from_here(needed), order), plain)
