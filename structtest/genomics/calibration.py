"""Setting a procedure's nominal level by resampling the samples."""

import contextlib
import math
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from structtest.baselines.steps import bh_adjusted
from structtest.genomics import resampling
from structtest.genomics.linear import Fit
from structtest.genomics.selection import Selector
from structtest.genomics.study import Study
from structures.arrays import Bools, Floats, Ints

_SHARES = np.geomspace(1 / 100, 1, 60)  # the nominal levels tried, as shares of alpha
_FIRST_LOOK = 0.2  # the share of alpha that the gate spends on stopping early
_HOPELESS = 4  # times alpha: a gate's p-value that further resamples will not rescue
_FEWEST, _PRECISION = 30, 0.15  # calibration stops at a standard error of this share of alpha


class Calibration(NamedTuple):
    level: float  # the nominal level to use; 0 for none
    gate: float  # the p-value for "no feature differs"; NaN if there was nothing to let through
    gate_by: str
    curve: pd.DataFrame | None  # the resampled error rate at each nominal level
    resamples: int


def calibrate(study: Study, selector: Selector, levels: Floats) -> Calibration:
    """`levels` are the nominal ones at which the selector takes each of the study's features."""
    alpha = selector.rule.alpha
    if not (found := levels <= alpha).any():
        return Calibration(alpha, np.nan, "", None, 0)
    gate, gate_by, used = _gate(study, selector, _evidence(study.pvalues, levels, alpha))
    if gate > alpha:
        return Calibration(0.0, gate, gate_by, None, used)
    grid, design = alpha * _SHARES, study.model.design
    curve = pd.DataFrame({"nominal": grid, "discoveries": _counts(levels, grid)})
    # The discoveries are taken as the truth, less the weakest alpha of them, which may be false.
    # Their effects come out of the noise before each move, and go back after it.
    weakest = np.argsort(np.where(found, -study.pvalues, 1), kind="stable")
    found[weakest[: int(alpha * found.sum()) * (not selector.counts_any_error)]] = False
    effects = np.where(found[:, None], study.fit.estimates, 0)
    moves = resampling.plan(design, study.permutations, study.seed + 1)
    outcomes = study.resample(partial(_errors, selector, found), moves, effects)
    with contextlib.closing(outcomes):
        for rows in outcomes:
            rate, spread = _rates(rows, curve["discoveries"].to_numpy(), selector.counts_any_error)
            passing = np.flatnonzero(rate <= alpha)
            enough = len(rows) >= max(_FEWEST, 5 / alpha * selector.counts_any_error)
            if enough and spread[passing[-1] if len(passing) else 0] < _PRECISION * alpha:
                break
    level = float(grid[passing[-1]]) if len(passing) else 0.0
    return Calibration(
        level, gate, gate_by, curve.assign(resampled=rate, std_error=spread), used + len(rows)
    )


def _errors(selector: Selector, truth: Bools, fit: Fit) -> Floats:
    """The false discoveries and all discoveries, at each nominal level."""
    levels, grid = selector.levels(fit.pvalues()), selector.rule.alpha * _SHARES
    return np.array([_counts(levels[~truth], grid), _counts(levels, grid)], float)


def _rates(rows: Floats, observed: Ints, any_error: bool) -> tuple[Floats, Floats]:
    false, found = rows[:, 0], rows[:, 1]
    errors = 1.0 * (false > 0) if any_error else false / np.maximum(found, 1)
    rate, spread = errors.mean(axis=0), errors.std(axis=0) / math.sqrt(len(rows))
    if not any_error:  # planted effects are inflated by selection, so resamples find too many
        rate = np.maximum(rate, false.mean(axis=0) / np.where(observed, observed, np.inf))
    return rate, spread


def _counts(levels: Floats, grid: Floats) -> Ints:
    return np.searchsorted(np.sort(levels), grid, "right")


def _gate(study: Study, selector: Selector, observed: Floats) -> tuple[float, str, int]:
    """A p-value for "no feature differs", how it was made, and from how many resamples.

    It stays valid although it looks twice, as each look has its own share of alpha.
    """
    alpha = selector.rule.alpha
    moves = resampling.plan(study.model.design, study.permutations, study.seed, alpha)
    first_look, spent = math.ceil(1 / (_FIRST_LOOK * alpha)) - 1, 0.0
    with contextlib.closing(study.resample(partial(_null_evidence, selector), moves)) as outcomes:
        for rows in outcomes:
            p = _rank(observed, rows)
            if moves.orders or len(rows) == moves.total:
                continue
            if len(rows) >= _FEWEST and p > _HOPELESS * alpha:
                break
            if not spent and len(rows) >= first_look:
                if p <= _FIRST_LOOK * alpha + 1e-12:
                    return min(p / _FIRST_LOOK, alpha), moves.name, len(rows)
                spent = _FIRST_LOOK
    return min(p / (1 - spent), 1), moves.name, len(rows)


def _null_evidence(selector: Selector, fit: Fit) -> Floats:
    return _evidence(p := fit.pvalues(), selector.levels(p), selector.rule.alpha)


def _evidence(p: Floats, levels: Floats, alpha: float) -> Floats:
    """Of a few strong differences, and of many."""
    simes = bh_adjusted(p[~np.isnan(p)]).min(initial=1)
    near_misses = np.sum(np.maximum(1 - levels / min(3 * alpha, 1), 0))
    return np.array([-np.log(max(simes, 1e-300)), np.sqrt(near_misses)])


def _rank(observed: Floats, others: Floats) -> float:
    """Standardising with the observed row among the others keeps them exchangeable."""
    rows = np.vstack([observed, others])
    largest = ((rows - rows.mean(axis=0)) / (rows.std(axis=0) + 1e-9)).max(axis=1)
    return float(np.mean(largest >= largest[0] - 1e-6))
