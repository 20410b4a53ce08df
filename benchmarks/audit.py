"""Every printed guarantee against the error rate on data that meet exactly its assumptions.

`python benchmarks/audit.py [NAME ...]`. A case is drawn until its error rate is three standard
errors below 1.25 times the printed level, or above the level itself by 3.5, or 3,000 times.
"""

import itertools
import re
import sys
import warnings
from collections.abc import Callable
from functools import partial

import joblib
import numpy as np
import pandas as pd
from common import JOBS, SEED, heading, row
from scipy import special

import structtest as st
from structtest.methods import METHODS

ALPHA, STEP, MOST = 0.2, 100, 3000
Draw = Callable[[np.random.Generator], tuple[st.Result, np.ndarray]]  # and which rows are null


def pvalues(rng, signal, correlation=0.0, rounded=False):
    noise = np.sqrt(correlation) * rng.normal() + np.sqrt(1 - correlation) * rng.normal(
        size=len(signal)
    )
    p = special.ndtr(-noise - 3.0 * signal)
    return np.ceil(p * 1000) / 1000 if rounded else p


def on_pvalues(name, n, signals, rounded, rng, **options):
    """Signals come first, at the top of a binary tree: so nulls are nested, and nulls come last."""
    method, tree = METHODS[name], st.Tree.from_parents((np.arange(n) - 1) // 2)
    signal = np.arange(n) < signals
    p = pvalues(rng, signal, 0.0 if method.dependence == "independent" else 0.3, rounded)
    if method.takes_statistics:
        p = np.where(signal, 8, rng.exponential(size=n) / np.maximum(np.arange(n) - signals + 1, 1))
    if name == "ihw":
        options["covariates"] = rng.integers(3, size=n).astype(str)
    if name == "treebh":  # at depth 1 the selective FDR is the FDR
        tree = st.Tree.from_parents(np.full(n, -1))
    structure = tree if method.masks or method.needs_graph else None
    return st.run(p, structure, method=name, alpha=ALPHA, **options), ~signal


def by_hand(method, rng):
    """An analyst who keeps the values that look round."""
    p = pvalues(rng, np.zeros(60), rounded=True)
    analysis = st.Analysis(p, method=method, alpha=ALPHA)
    analysis.peel(
        [k for k, x in enumerate(analysis.view.values * 1000) if abs(x - round(x)) > 0.2] or [0]
    )
    return analysis.run("canonical").result(), np.ones(60, bool)


def through_z(p):
    return 2 * special.ndtr(special.ndtri(p / 2).round(2))


def to_digits(digits, p):
    return np.array([float(f"{x:.{digits}g}") for x in p])


def large_table(method, rounding, signals, rng, n=5000):
    """A table in which most large p-values tie, and few small ones."""
    signal = np.arange(n) < signals
    p = 2 * special.ndtr(-np.abs(rng.normal(signal * rng.uniform(2, 6, n))))
    return st.run(rounding(p), method=method, alpha=ALPHA), ~signal


def chosen_mask(method, signals, null_mean, rng, n=200):
    """The default mask, with signals at the top of a tree. A negative mean is conservative."""
    signal = np.arange(n) < signals
    p = special.ndtr(-rng.normal(np.where(signal, 3.0, null_mean)))
    tree = st.Tree.from_parents((np.arange(n) - 1) // 3)
    return st.run(p, tree, method=method, alpha=ALPHA), ~signal


def directional(method, signals, rng, n=200):
    """T statistics on a tree. Half of the rest have an effect whose sign is a guess."""
    means = np.where(np.arange(n) < signals, 3.5, rng.choice([0, 0.1], n)) * rng.choice(
        [1, 1, -1], n
    )
    t = rng.normal(means) / np.sqrt(rng.chisquare(20, n) / 20)
    tree = st.Tree.from_parents((np.arange(n) - 1) // 3)
    p = 2 * special.stdtr(20, -np.abs(t))
    return st.run(p, tree, method=method, alpha=ALPHA, signs=t), np.sign(t) != np.sign(means)


def aggregated(how, correlation, rng):
    tree = st.Tree.from_parents([-1] + [0] * 15)
    p = np.append(np.nan, pvalues(rng, np.zeros(15), correlation))
    return st.run(p, tree, method="inheritance", aggregate=how, alpha=ALPHA), np.ones(16, bool)


def knockoffs(signals, rng):
    signal = np.arange(61) < signals
    return st.knockoffs(rng.normal(3.0 * signal), alpha=ALPHA, score="canonical"), ~signal


def enrich(test, signals, rng):
    sets = {k: range(10 * k, 10 * k + 10) for k in range(9)}
    changed = np.arange(90) < signals
    changed = rng.permutation(changed) if test == "overrepresentation" else changed
    result = st.enrich(pvalues(rng, changed), sets, test=test, alpha=ALPHA)
    return result, (10 * result.labels >= signals) | (test == "overrepresentation")


def bump(n, slope, rng):
    x = rng.normal(size=n)
    frame = pd.DataFrame({"x": x, "y": slope * x + rng.normal(size=n)})
    result = st.hunt_bump(frame, "y", alpha=ALPHA, rng=rng, repeats=1, score="canonical")
    return result, slope * x <= 0


def denoise(shape, method, wavelet, sigma, height, rng):
    clean = np.zeros(shape)
    clean[(slice(3, 8),) * len(shape)] = height
    noisy = clean + rng.normal(size=shape)
    result = st.denoise(noisy, alpha=ALPHA, method=method, wavelet=wavelet, sigma=sigma).result
    return result, np.abs(result.structure.decompose(clean)[1]) < 1e-9


def effects(factors, method, size, rng):
    runs = pd.DataFrame(itertools.product([-1, 1], repeat=factors), columns=list("ABCDE"[:factors]))
    mean = size * (runs["A"] + runs["B"] + runs["A"] * runs["B"]) / np.sqrt(len(runs))
    result = st.select_effects(runs.assign(y=rng.normal(mean)), "y", alpha=ALPHA, method=method)
    return result, ~(result.labels.isin(["A", "B", "A:B"]) & (size > 0))


def samples(function, signals, rng, m=40, n=12, size=2, **options):
    """Features that share a hidden factor."""
    sheet, signal = pd.DataFrame({"group": np.arange(n) % 2}), np.arange(m) < signals
    noise = rng.normal(size=(m, n)) + rng.normal(size=(m, 1)) * rng.normal(size=n)
    values = pd.DataFrame(noise + size * np.outer(signal, sheet["group"]))
    result = function(values, sheet, "group", alpha=ALPHA, permutations=49, rng=rng, **options)
    return result, np.asarray(result.labels >= signals)


def sets(signals, rng, m=40, **options):
    """Overlapping sets, each named by its first member."""
    annotations = {j: range(j, j + 8) for j in range(0, m - 7, 4)}
    return samples(st.compare_sets, signals, rng, m, annotations=annotations, **options)


def usage(signals, rng, genes=40):
    """Of two transcripts each, so that their error rate is the genes'."""
    sheet, signal = pd.DataFrame({"group": np.arange(12) % 2}), np.arange(2 * genes) < 2 * signals
    shares = special.expit(rng.normal(np.outer(signal[::2], sheet["group"]), 0.4))
    reads = rng.binomial(depth := rng.poisson(200, shares.shape), shares)
    counts = pd.DataFrame(np.stack([reads, depth - reads], 1).reshape(-1, 12))
    return st.compare_usage(
        counts, sheet, "group", counts.index.to_series() // 2, alpha=ALPHA, rng=rng
    ), ~signal


STUDIES = {
    "no signal": (0, {}),
    "12 of 40": (12, {}),
    "48 of 160, strong, 4 a side": (48, {"m": 160, "n": 8, "size": 4}),
    "48 of 160, 3 a side": (48, {"m": 160, "n": 6, "size": 3}),
}
SIZES = {
    "61, no signal": (61, 0, False),
    "61, 15 signals": (61, 15, False),
    "3, one signal": (3, 1, False),
    "61, 15 signals, rounded": (61, 15, True),
}
ROWS: dict[str, dict[str, Draw]] = {
    **{x: {case: partial(on_pvalues, x, *size) for case, size in SIZES.items()} for x in METHODS},
    "Analysis": {f"{x}, rounded": partial(by_hand, x) for x in ("star", "ifwer", "adapt")},
    "run": {
        f"aggregate={how}": partial(aggregated, how, correlation)
        for how, correlation in {
            "fisher": 0,
            "stouffer": 0,
            "simes": 0.3,
            "bonferroni": 0.3,
        }.items()
    },
    "knockoffs": {f"{k} signals": partial(knockoffs, k) for k in (0, 20)},
    "enrich": {
        f"{test}, {k} signals": partial(enrich, test, k)
        for test in ("simes", "overrepresentation")
        for k in (0, 30)
    },
    "hunt_bump": {
        f"{n} rows, slope {b}": partial(bump, n, b) for n, b in [(31, 0), (151, 0), (151, 20)]
    },
    "denoise": {
        " ".join(map(str, case)): partial(denoise, *case)
        for case in [
            ((33, 33), "star", "haar", 1, 0),
            ((33, 35), "star", "haar", None, 6),
            ((65, 65), "star", "sym4", 1, 0),
            ((57, 57), "bh", "sym4", 1, 0),
            ((33, 33), "bh", "db2", None, 6),
            ((17,), "bh", "haar", None, 0),
            ((256,), "bh", "sym4", None, 0),
        ]
    },
    "select_effects": {
        f"2^{k}, {method}, t = {size}": partial(effects, k, method, size)
        for k in (3, 5)
        for method in ("auto", "star", "dagger")
        for size in (0, 4)
    },
    "compare": {
        f"{control}, {case}": partial(samples, st.compare, k, control=control, **shape)
        for control in ("fdr", "fwer")
        for case, (k, shape) in STUDIES.items()
    },
    "compare_usage": {f"{k} of 40 genes": partial(usage, k) for k in (0, 10)},
    "compare_sets": {
        f"{case}, latent={latent}": partial(sets, k, latent=latent, **shape)
        for latent in ("auto", "remove")
        for case, (k, shape) in STUDIES.items()
    },
}
LARGE_TABLES = {
    "2 digits": (partial(to_digits, 2), 400),
    "3 digits": (partial(to_digits, 3), 400),
    "z to 2 decimals": (through_z, 400),
    "3 digits, no signal": (partial(to_digits, 3), 0),
}
for engine in ("star", "ifwer", "adapt"):
    for case, table in LARGE_TABLES.items():
        ROWS[engine][f"5,000, {case}"] = partial(large_table, engine, *table)
    for count in (0, 4, 80):
        ROWS[engine][f"directions, {count} signals"] = partial(directional, engine, count)
for engine, count, mean in itertools.product(("star", "adapt"), (0, 4, 12, 80), (0, -1)):
    ROWS[engine][f"200, {count} signals, null mean {mean}"] = partial(
        chosen_mask, engine, count, mean
    )


def error(result: st.Result, null: np.ndarray) -> float:
    false, found = np.sum(result.rejected & null), result.rejected.sum()
    if "FWER" in result.claim.rate:
        return float(false > 0)
    if "marginal" in result.claim.rate:  # its mean is under alpha if and only if the ratio is
        return result.alpha + (false - result.alpha * (found + 1)) / (np.sum(~null) + 1)
    padding = re.search(r"R \+ ([\d.]+)", result.claim.rate)
    return false / max(found + (float(padding[1]) if padding else 0), 1)


def audit(name: str, case: str) -> tuple[object, ...]:
    rng, errors = np.random.default_rng([SEED, *f"{name} {case}".encode()]), []
    while len(errors) < MOST:
        with warnings.catch_warnings(action="ignore", category=st.AssumptionWarning):
            draws = [ROWS[name][case](rng) for _ in range(STEP)]
        errors += [error(*draw) for draw in draws]
        level, rate = draws[0][0].claim.level, np.mean(errors)
        spread = max(np.std(errors), 0.1) / np.sqrt(len(errors))
        if (exceeded := rate - 3.5 * spread > level) or rate + 3 * spread < 1.25 * level:
            break
    held = not exceeded and rate + 3 * spread < 1.25 * level
    return name, case, len(errors), f"{level:.3g}", f"{rate:.3f} ± {spread:.3f}", held


if __name__ == "__main__":
    cases = [(name, case) for name in sys.argv[1:] or ROWS for case in ROWS[name]]
    heading("Function", "Case", "Draws", "Printed level", "Error rate", "Holds")
    failed = 0
    for cells in joblib.Parallel(JOBS, return_as="generator")(
        joblib.delayed(audit)(*x) for x in cases
    ):
        row(*cells)
        failed += not cells[-1]
    print(f"\n{len(cases) - failed} of {len(cases)} cases hold.")
    sys.exit(bool(failed))
