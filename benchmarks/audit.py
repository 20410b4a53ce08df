"""Every printed guarantee against the error rate on data that meet exactly its assumptions.

`python benchmarks/audit.py [NAME ...]`. A case is drawn until its error rate is three standard
errors below 1.25 times the printed level, or above the level itself by 3.5, or 3,000 times.

A case is a function of a random generator. It draws data, analyses them, and returns the result
with a Boolean array that says which of the result's rows are null. ROWS holds the cases.
"""

import itertools
import re
import sys
import warnings
from functools import partial
from typing import NamedTuple

import joblib
import numpy as np
import pandas as pd
from common import JOBS, SEED, heading, row
from scipy import special

import structtest as st
from structtest.methods import METHODS

ALPHA = 0.2
BATCH = 100  # draws between two looks at the error rate
MOST_DRAWS = 3000
ENGINES = ("star", "ifwer", "adapt")


# Procedures on p-values.


def draw_pvalues(rng, is_signal, correlation=0.0, rounded=False):
    """Return one-sided p-values of equicorrelated z, whose mean is 3 for the signals."""
    shared = np.sqrt(correlation) * rng.normal()
    separate = np.sqrt(1 - correlation) * rng.normal(size=len(is_signal))
    p = special.ndtr(-(shared + separate) - 3.0 * is_signal)
    return np.ceil(p * 1000) / 1000 if rounded else p


def regular_tree(n, children):
    """Return a tree of `n` nodes, numbered level by level."""
    return st.Tree.from_parents((np.arange(n) - 1) // children)


def on_pvalues(name, rng, *, n, signals, rounded=False):
    """Run a method with signals at the top of a binary tree: nulls are nested, and come last."""
    method = METHODS[name]
    is_signal = np.arange(n) < signals
    correlation = 0.0 if method.dependence == "independent" else 0.3
    values = draw_pvalues(rng, is_signal, correlation, rounded)
    if method.takes_statistics:
        rank_among_nulls = np.maximum(np.arange(n) - signals + 1, 1)
        values = np.where(is_signal, 8, rng.exponential(size=n) / rank_among_nulls)

    options = {}
    if name == "ihw":
        options["covariates"] = rng.integers(3, size=n).astype(str)

    if name == "treebh":  # at depth 1 the selective FDR is the FDR
        structure = st.Tree.from_parents(np.full(n, -1))
    elif method.masks or method.needs_graph:
        structure = regular_tree(n, children=2)
    else:
        structure = None
    return st.run(values, structure, method=name, alpha=ALPHA, **options), ~is_signal


def by_hand(method, rng, n=60):
    """Act as an analyst who keeps the masked values that look round, when all are null."""
    p = draw_pvalues(rng, np.zeros(n), rounded=True)
    analysis = st.Analysis(p, method=method, alpha=ALPHA)

    thousandths = analysis.view.values * 1000
    not_round = [node for node, value in enumerate(thousandths) if abs(value - round(value)) > 0.2]
    analysis.peel(not_round or [0])
    return analysis.run("canonical").result(), np.ones(n, bool)


def round_z(p):
    """Return two-sided p-values as computed from z that were printed to two decimals."""
    return 2 * special.ndtr(special.ndtri(p / 2).round(2))


def round_digits(p, digits):
    """Return p-values as printed to so many significant digits."""
    return np.array([float(f"{value:.{digits}g}") for value in p])


def large_table(method, rng, *, rounding, signals, n=5000):
    """Run a method on a table in which most large p-values tie, and few small ones."""
    is_signal = np.arange(n) < signals
    z = rng.normal(is_signal * rng.uniform(2, 6, n))
    p = 2 * special.ndtr(-np.abs(z))
    return st.run(rounding(p), method=method, alpha=ALPHA), ~is_signal


def chosen_mask(method, rng, *, signals, null_mean, n=200):
    """Use the default mask, with signals at the top of a tree. A negative mean is conservative."""
    is_signal = np.arange(n) < signals
    p = special.ndtr(-rng.normal(np.where(is_signal, 3.0, null_mean)))
    return st.run(p, regular_tree(n, children=3), method=method, alpha=ALPHA), ~is_signal


def directional(method, rng, *, signals, n=200, df=20):
    """Run a method on t statistics on a tree, where a wrong sign is an error.

    Beside the signals, half of the nodes have an effect so small that its sign is a guess.
    """
    sizes = np.where(np.arange(n) < signals, 3.5, rng.choice([0, 0.1], n))
    means = sizes * rng.choice([1, 1, -1], n)
    t = rng.normal(means) / np.sqrt(rng.chisquare(df, n) / df)
    p = 2 * special.stdtr(df, -np.abs(t))

    result = st.run(p, regular_tree(n, children=3), method=method, alpha=ALPHA, signs=t)
    return result, np.sign(t) != np.sign(means)


def aggregated(how, rng, *, correlation, leaves=15):
    """Test a root whose p-value is combined from those of its null leaves."""
    tree = st.Tree.from_parents([-1] + [0] * leaves)
    p = np.append(np.nan, draw_pvalues(rng, np.zeros(leaves), correlation))
    result = st.run(p, tree, method="inheritance", aggregate=how, alpha=ALPHA)
    return result, np.ones(leaves + 1, bool)


def knockoffs(rng, *, signals, n=61):
    """Run the knockoff filter on statistics that are symmetric about 0 for the nulls."""
    is_signal = np.arange(n) < signals
    statistics = rng.normal(3.0 * is_signal)
    return st.knockoffs(statistics, alpha=ALPHA, score="canonical"), ~is_signal


def enrich(test, rng, *, signals):
    """Test nine disjoint sets of ten genes."""
    sets = {number: range(10 * number, 10 * number + 10) for number in range(9)}
    is_changed = np.arange(90) < signals

    # No set is overrepresented if the changed genes lie at random.
    is_competitive = test == "overrepresentation"
    if is_competitive:
        is_changed = rng.permutation(is_changed)

    result = st.enrich(draw_pvalues(rng, is_changed), sets, test=test, alpha=ALPHA)
    first_members = 10 * result.labels
    return result, (first_members >= signals) | is_competitive


# Procedures on data.


def bump(rng, *, n, slope):
    """Hunt for the rows whose expected response is above the mean, which is 0."""
    x = rng.normal(size=n)
    frame = pd.DataFrame({"x": x, "y": slope * x + rng.normal(size=n)})
    result = st.hunt_bump(frame, "y", alpha=ALPHA, rng=rng, repeats=1, score="canonical")
    return result, slope * x <= 0


class Denoising(NamedTuple):
    """A block of some height in white noise of variance 1, and how it is denoised."""

    shape: tuple
    method: str
    wavelet: str
    sigma: int | None  # estimated if None
    height: int


def denoise(case, rng):
    """Select wavelet coefficients. The nulls are those that are 0 in the clean array."""
    clean = np.zeros(case.shape)
    block = (slice(3, 8),) * clean.ndim
    clean[block] = case.height
    noisy = clean + rng.normal(size=case.shape)

    result = st.denoise(
        noisy, alpha=ALPHA, method=case.method, wavelet=case.wavelet, sigma=case.sigma
    ).result
    _, clean_coefficients = result.structure.decompose(clean)
    return result, np.abs(clean_coefficients) < 1e-9


def effects(method, rng, *, factors, size):
    """Select effects of a full factorial in which A, B and A:B have an expected t of `size`."""
    levels = itertools.product([-1, 1], repeat=factors)
    runs = pd.DataFrame(levels, columns=list("ABCDE"[:factors]))
    mean = size * (runs["A"] + runs["B"] + runs["A"] * runs["B"]) / np.sqrt(len(runs))

    result = st.select_effects(runs.assign(y=rng.normal(mean)), "y", alpha=ALPHA, method=method)
    is_active = result.labels.isin(["A", "B", "A:B"]) & (size > 0)
    return result, ~is_active


class TwoGroups(NamedTuple):
    """The size of a study of two groups, whose first features differ by `effect`."""

    signals: int
    features: int = 40
    samples: int = 12
    effect: int = 2


def two_groups(function, study, rng, **options):
    """Run `compare` or `compare_sets` on features that share a hidden factor."""
    sheet = pd.DataFrame({"group": np.arange(study.samples) % 2})
    is_signal = np.arange(study.features) < study.signals

    independent = rng.normal(size=(study.features, study.samples))
    loadings = rng.normal(size=(study.features, 1))
    factor = rng.normal(size=study.samples)
    differences = study.effect * np.outer(is_signal, sheet["group"])
    values = pd.DataFrame(independent + loadings * factor + differences)

    result = function(values, sheet, "group", alpha=ALPHA, permutations=49, rng=rng, **options)
    return result, np.asarray(result.labels >= study.signals)


def overlapping_sets(study, rng, *, latent):
    """Test sets of eight features. Each is named by its first member, and is null if that is."""
    annotations = {first: range(first, first + 8) for first in range(0, study.features - 7, 4)}
    return two_groups(st.compare_sets, study, rng, annotations=annotations, latent=latent)


def usage(rng, *, signals, genes=40, samples=12):
    """Test genes of two transcripts each, so that the transcripts' error rate is the genes'."""
    sheet = pd.DataFrame({"group": np.arange(samples) % 2})
    switches = np.arange(genes) < signals

    shares = special.expit(rng.normal(np.outer(switches, sheet["group"]), 0.4))
    totals = rng.poisson(200, shares.shape)
    of_first = rng.binomial(totals, shares)
    counts = pd.DataFrame(np.stack([of_first, totals - of_first], axis=1).reshape(-1, samples))

    gene_of_row = counts.index.to_series() // 2
    result = st.compare_usage(counts, sheet, "group", gene_of_row, alpha=ALPHA, rng=rng)
    return result, ~np.repeat(switches, 2)


# The cases. Their names are part of their seeds.

SIZES = {
    "61, no signal": {"n": 61, "signals": 0},
    "61, 15 signals": {"n": 61, "signals": 15},
    "3, one signal": {"n": 3, "signals": 1},
    "61, 15 signals, rounded": {"n": 61, "signals": 15, "rounded": True},
}
LARGE_TABLES = {
    "2 digits": {"rounding": partial(round_digits, digits=2), "signals": 400},
    "3 digits": {"rounding": partial(round_digits, digits=3), "signals": 400},
    "z to 2 decimals": {"rounding": round_z, "signals": 400},
    "3 digits, no signal": {"rounding": partial(round_digits, digits=3), "signals": 0},
}
# Fisher's and Stouffer's combinations assume independence.
CORRELATION_OF_LEAVES = {"fisher": 0, "stouffer": 0, "simes": 0.3, "bonferroni": 0.3}
DENOISINGS = [
    Denoising((33, 33), "star", "haar", sigma=1, height=0),
    Denoising((33, 35), "star", "haar", sigma=None, height=6),
    Denoising((65, 65), "star", "sym4", sigma=1, height=0),
    Denoising((57, 57), "bh", "sym4", sigma=1, height=0),
    Denoising((33, 33), "bh", "db2", sigma=None, height=6),
    Denoising((17,), "bh", "haar", sigma=None, height=0),
    Denoising((256,), "bh", "sym4", sigma=None, height=0),
]
STUDIES = {
    "no signal": TwoGroups(signals=0),
    "12 of 40": TwoGroups(signals=12),
    "48 of 160, strong, 4 a side": TwoGroups(signals=48, features=160, samples=8, effect=4),
    "48 of 160, 3 a side": TwoGroups(signals=48, features=160, samples=6, effect=3),
}


def cases_of_method(name):
    """Return the cases of a procedure on p-values, by their names. Those that mask have more."""
    cases = {case: partial(on_pvalues, name, **size) for case, size in SIZES.items()}
    if name in ENGINES:
        for case, table in LARGE_TABLES.items():
            cases[f"5,000, {case}"] = partial(large_table, name, **table)
        for signals in (0, 4, 80):
            cases[f"directions, {signals} signals"] = partial(directional, name, signals=signals)

    if name in ("star", "adapt"):
        for signals, null_mean in itertools.product((0, 4, 12, 80), (0, -1)):
            case = f"200, {signals} signals, null mean {null_mean}"
            cases[case] = partial(chosen_mask, name, signals=signals, null_mean=null_mean)
    return cases


ROWS = {name: cases_of_method(name) for name in METHODS}
ROWS["Analysis"] = {f"{method}, rounded": partial(by_hand, method) for method in ENGINES}
ROWS["run"] = {
    f"aggregate={how}": partial(aggregated, how, correlation=correlation)
    for how, correlation in CORRELATION_OF_LEAVES.items()
}
ROWS["knockoffs"] = {
    f"{signals} signals": partial(knockoffs, signals=signals) for signals in (0, 20)
}
ROWS["enrich"] = {
    f"{test}, {signals} signals": partial(enrich, test, signals=signals)
    for test in ("simes", "overrepresentation")
    for signals in (0, 30)
}
ROWS["hunt_bump"] = {
    f"{n} rows, slope {slope}": partial(bump, n=n, slope=slope)
    for n, slope in [(31, 0), (151, 0), (151, 20)]
}
ROWS["denoise"] = {" ".join(map(str, case)): partial(denoise, case) for case in DENOISINGS}
ROWS["select_effects"] = {
    f"2^{factors}, {method}, t = {size}": partial(effects, method, factors=factors, size=size)
    for factors in (3, 5)
    for method in ("auto", "star", "dagger")
    for size in (0, 4)
}
ROWS["compare"] = {
    f"{control}, {case}": partial(two_groups, st.compare, study, control=control)
    for control in ("fdr", "fwer")
    for case, study in STUDIES.items()
}
ROWS["compare_usage"] = {
    f"{signals} of 40 genes": partial(usage, signals=signals) for signals in (0, 10)
}
ROWS["compare_sets"] = {
    f"{case}, latent={latent}": partial(overlapping_sets, study, latent=latent)
    for latent in ("auto", "remove")
    for case, study in STUDIES.items()
}


# The audit.


class Finding(NamedTuple):
    """A row of the printed table."""

    function: str
    case: str
    draws: int
    level: str
    error_rate: str
    holds: bool


def error(result, is_null):
    """Return one draw's error, whose mean is the rate that the result's guarantee names."""
    n_false = np.sum(result.rejected & is_null)
    n_found = result.rejected.sum()
    rate = result.claim.rate

    if "FWER" in rate:
        return float(n_false > 0)
    if "marginal" in rate:
        # A ratio of means has no value in one draw. This has a mean under alpha if and only if
        # the ratio is under it.
        excess = n_false - result.alpha * (n_found + 1)
        return result.alpha + excess / (np.sum(~is_null) + 1)

    # A modified FDR adds a constant to R, the number of discoveries.
    modified = re.search(r"R \+ ([\d.]+)", rate)
    padding = float(modified[1]) if modified else 0
    return n_false / max(n_found + padding, 1)


def audit(name, case):
    """Draw a case until it is clear whether its guarantee holds, and return the finding."""
    rng = np.random.default_rng([SEED, *f"{name} {case}".encode()])
    errors = []
    while len(errors) < MOST_DRAWS:
        with warnings.catch_warnings(action="ignore", category=st.AssumptionWarning):
            draws = [ROWS[name][case](rng) for _ in range(BATCH)]
        errors += [error(result, is_null) for result, is_null in draws]

        first_result, _ = draws[0]
        level = first_result.claim.level
        rate = np.mean(errors)
        std_error = max(np.std(errors), 0.1) / np.sqrt(len(errors))
        is_exceeded = rate - 3.5 * std_error > level
        is_low_enough = rate + 3 * std_error < 1.25 * level
        if is_exceeded or is_low_enough:
            break

    return Finding(
        function=name,
        case=case,
        draws=len(errors),
        level=f"{level:.3g}",
        error_rate=f"{rate:.3f} ± {std_error:.3f}",
        holds=is_low_enough and not is_exceeded,
    )


def main(names):
    """Print a row for each case of these functions, and return whether all hold."""
    jobs = [joblib.delayed(audit)(name, case) for name in names for case in ROWS[name]]
    heading("Function", "Case", "Draws", "Printed level", "Error rate", "Holds")
    n_holding = 0
    for finding in joblib.Parallel(JOBS, return_as="generator")(jobs):
        row(*finding)
        n_holding += bool(finding.holds)

    print(f"\n{n_holding} of {len(jobs)} cases hold.")
    return n_holding == len(jobs)


if __name__ == "__main__":
    all_hold = main(sys.argv[1:] or ROWS)
    sys.exit(0 if all_hold else 1)
