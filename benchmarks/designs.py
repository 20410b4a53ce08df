"""`select_effects` on published and simulated designs, beside Lenth's method and scr_dag.

`python benchmarks/designs.py [simulated] [dense] [families] [large] [strata] [published]`.
DRAWS sets the draws. With SHOW=1, `published` prints what was found in each design.
"""

import functools
import itertools
import os
import sys
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import DATA, SEED, heading, row, verdict
from scipy import special, stats

import structtest as st

DRAWS = int(os.environ.get("DRAWS", 400))
ALPHA = 0.1  # the default of `select_effects`
FACTORS = list("ABCDEFGHJKLMNOPQRST")


def full_factorial(n_factors):
    """Return every combination of -1 and 1."""
    runs = itertools.product([-1, 1], repeat=n_factors)
    return pd.DataFrame(runs, columns=FACTORS[:n_factors])


def plackett_burman(first_run, n_factors):
    """Return the cyclic shifts of a run such as "++-", and a run with every factor low."""
    signs = [1 if sign == "+" else -1 for sign in first_run]
    runs = [np.roll(signs, shift) for shift in range(len(signs))]
    runs.append([-1] * len(signs))
    return pd.DataFrame(np.array(runs)[:, :n_factors], columns=FACTORS[:n_factors])


def definitive_screening():
    """Return six factors in 13 runs: Paley's conference matrix, its mirror and the centre."""
    core = np.array([np.roll([0, 1, -1, -1, 1], shift) for shift in range(5)])
    conference = np.block([[np.zeros((1, 1)), np.ones((1, 5))], [np.ones((5, 1)), core]])
    return pd.DataFrame(np.vstack([conference, -conference, np.zeros(6)]), columns=FACTORS[:6])


SCREEN = "Plackett-Burman, 7 in 12"
DEFINITIVE = "definitive screening, 6 in 13"
DESIGNS = {
    "2^4": full_factorial(4),
    "2^5": full_factorial(5),
    "2^(5-1)": full_factorial(4).eval("E = A * B * C * D"),
    SCREEN: plackett_burman("++-+++---+-", 7),
    DEFINITIVE: definitive_screening(),
}


class Scenario(NamedTuple):
    """A design, and how many of its effects are active. Which they are is drawn at random."""

    design: str  # a key of `DESIGNS`
    factors: int
    pairs: int  # of those factors
    t: float  # the expected t statistic of each
    target: float = 0  # for the power

    def __str__(self):
        return f"{self.factors}, {self.pairs}, {self.t}"


SPARSE = [
    Scenario("2^4", factors=3, pairs=2, t=4, target=0.87),
    Scenario("2^5", factors=3, pairs=2, t=3, target=0.68),
    Scenario("2^4", factors=4, pairs=5, t=4),
    Scenario("2^(5-1)", factors=3, pairs=2, t=4, target=0.50),
    Scenario("2^(5-1)", factors=2, pairs=1, t=4, target=0.72),
    Scenario(SCREEN, factors=2, pairs=1, t=6, target=0.90),
    Scenario(SCREEN, factors=2, pairs=1, t=4, target=0.50),
    Scenario(DEFINITIVE, factors=2, pairs=1, t=5),
    *(Scenario(name, factors=0, pairs=0, t=0) for name in DESIGNS),
]
DENSE = [
    Scenario(SCREEN, factors=1, pairs=0, t=4),
    Scenario(SCREEN, factors=3, pairs=0, t=4),
    Scenario(SCREEN, factors=5, pairs=0, t=4),
    Scenario(SCREEN, factors=6, pairs=0, t=8),
    Scenario(SCREEN, factors=7, pairs=0, t=3),
    Scenario("2^4", factors=1, pairs=0, t=3),
    Scenario("2^4", factors=2, pairs=0, t=3),
    Scenario("2^4", factors=4, pairs=0, t=3),
    Scenario("2^4", factors=4, pairs=3, t=3),
    Scenario("2^4", factors=4, pairs=6, t=3),
    Scenario("2^5", factors=2, pairs=0, t=2.5),
    Scenario("2^5", factors=5, pairs=0, t=2.5),
    Scenario("2^5", factors=4, pairs=6, t=2.5),
    Scenario("2^5", factors=5, pairs=10, t=2.5),
    Scenario("2^(5-1)", factors=5, pairs=0, t=3),
]


# The methods. Each returns the set of effects that it finds, or None if it refuses the design.


def lenth(runs, response, **options):
    """Select by Lenth's (1989) individual margin of error at 0.05, in a two-level design."""
    factors = [name for name in options.get("factors", runs) if name != response]
    if (runs[factors].nunique() != 2).any():
        return None

    coded = 2.0 * (runs[factors] == runs[factors].max()) - 1
    contrasts = orthogonal_contrasts(coded)
    sizes = pd.Series({label: abs(column @ runs[response]) for label, column in contrasts.items()})

    first_error = 1.5 * sizes.median()
    pseudo_standard_error = 1.5 * sizes[sizes < 2.5 * first_error].median()
    margin = stats.t.isf(0.025, len(sizes) / 3) * pseudo_standard_error
    return set(sizes.index[sizes > margin])


def orthogonal_contrasts(coded):
    """Return each effect of up to five factors that is orthogonal to the mean and earlier ones."""
    contrasts = {}
    for order in range(1, 6):
        for term in itertools.combinations(coded.columns, order):
            if len(contrasts) == len(coded) - 1:
                return contrasts
            column = coded[list(term)].prod(axis=1).to_numpy()
            if not column.sum() and not any(column @ other for other in contrasts.values()):
                contrasts[":".join(term)] = column
    return contrasts


def ours(runs, response, **options):
    """Select by `select_effects`."""
    try:
        return set(st.select_effects(runs, response, **options).discoveries)
    except ValueError:
        return None


METHODS = {
    "default": ours,
    "Lenth": lenth,
    "scr_dag": functools.partial(ours, method="scr_dag"),
}


# Drawing a truth, and scoring what was found.


def column_of(design, effect):
    """Return the column of an effect such as "A:B"."""
    return design[effect.split(":")].prod(axis=1).to_numpy()


def sum_of(design, effects):
    """Return the mean response if each of these effects has a coefficient of 1."""
    return sum((column_of(design, effect) for effect in effects), np.zeros(len(design)))


def draw_effects(design, n_factors, n_pairs, rng):
    """Return some of the factors, and some pairs of those."""
    factors = sorted(rng.choice(design.columns, n_factors, replace=False))
    pairs = rng.permutation(list(itertools.combinations(factors, 2)))[:n_pairs]
    return factors, [":".join(pair) for pair in pairs]


def draw_mean(design, effects, t, rng):
    """Return a mean response in which each effect has this expected t, with a random sign."""
    mean = np.zeros(len(design))
    for effect in effects:
        column = column_of(design, effect)
        mean += rng.choice([-t, t]) * column / np.linalg.norm(column)
    return mean


def draw_truth(design, n_factors, n_pairs, t, rng):
    """Return a mean response that obeys strong heredity, and its active effects."""
    factors, pairs = draw_effects(design, n_factors, n_pairs, rng)
    return draw_mean(design, factors + pairs, t, rng), {*factors, *pairs}


def score(found, active):
    """Return the false share and the power, which are NaN if the design was refused."""
    if found is None:
        return np.nan, np.nan
    false_share = len(found - active) / max(len(found), 1)
    power = len(found & active) / max(len(active), 1)
    return false_share, power


def cell(scores):
    """Return "FDR / power", from the score of each draw."""
    fdr, power = np.mean(scores, axis=0)
    return "refused" if np.isnan(fdr) else f"{fdr:.3f} / {power:.2f}"


def mean_power(scores):
    """Return the power, from the score of each draw."""
    return np.mean([power for _, power in scores])


def holds_level(scores):
    """Return whether the FDR is at most two standard errors above alpha."""
    false_shares = [false_share for false_share, _ in scores]
    return np.mean(false_shares) <= ALPHA + 2 * stats.sem(false_shares)


def pattern_names(patterns):
    """Return the heading of each list of active effects."""
    return [" ".join(effects) or "nothing" for effects in patterns]


# The tables.


def simulated():
    """Print the error rate and power with few active effects, with heredity and without."""
    rng = np.random.default_rng(SEED)
    with_heredity(rng)
    with_an_idle_parent(rng)


def with_heredity(rng):
    """Print each method's error rate and power in the sparse scenarios."""
    heading(f"FDR / power, {DRAWS} draws", "Factors, pairs, t", *METHODS, "Target", "")
    for scenario in SPARSE:
        design = DESIGNS[scenario.design]
        scores = {name: [] for name in METHODS}
        for _ in range(DRAWS):
            factors, pairs = draw_effects(design, scenario.factors, scenario.pairs, rng)
            active = {*factors, *pairs}
            mean = draw_mean(design, sorted(active), scenario.t, rng)
            runs = design.assign(y=rng.normal(mean))
            for name, method in METHODS.items():
                scores[name].append(score(method(runs, "y"), active))

        default = scores["default"]
        is_met = holds_level(default) and mean_power(default) >= scenario.target
        cells = map(cell, scores.values())
        row(scenario.design, scenario, *cells, scenario.target or "", verdict(is_met))


def with_an_idle_parent(rng):
    """Print the default's error rate where one factor acts only through an interaction."""
    heading(
        "A and A:B active, B not; t = 5", "FDR if B counts as active", "FDR if it does not", "Power"
    )
    for name, design in DESIGNS.items():
        draws = []
        for _ in range(DRAWS // 2):
            (acting, idle), (pair,) = draw_effects(design, n_factors=2, n_pairs=1, rng=rng)
            mean = draw_mean(design, [acting, pair], t=5, rng=rng)
            found = ours(design.assign(y=rng.normal(mean)), "y")

            lenient_share, _ = score(found, {acting, idle, pair})
            strict_share, power = score(found, {acting, pair})
            draws.append([lenient_share, strict_share, power])
        row(name, *(f"{rate:.3f}" for rate in np.mean(draws, axis=0)))


def dense():
    """Print the default beside least squares on the same draws, from one active effect to all."""
    rng = np.random.default_rng(SEED)
    methods = {
        "default": {},
        "BH on main effects": {"method": "bh", "order": 1},
        "scr_dag": {"method": "scr_dag"},
    }

    heading("FDR / power", "Factors, pairs, t", *methods, "")
    for scenario in DENSE:
        design = DESIGNS[scenario.design]
        scores = {name: [] for name in methods}
        for _ in range(DRAWS // 2):
            mean, active = draw_truth(design, scenario.factors, scenario.pairs, scenario.t, rng)
            runs = design.assign(y=rng.normal(mean))
            for name, options in methods.items():
                found = ours(runs, "y", **options) or set()  # a refusal finds nothing
                scores[name].append(score(found, active))

        default, *rivals = scores.values()
        keeps_up = mean_power(default) >= max(map(mean_power, rivals)) - 0.05
        is_met = holds_level(default) and keeps_up
        row(scenario.design, scenario, *map(cell, scores.values()), verdict(is_met))


def families():
    """Print the error rate for counts, proportions and split plots, and how often they warn."""
    rng = np.random.default_rng(SEED)
    design = pd.concat([full_factorial(4)] * 2, ignore_index=True)
    plots = np.arange(32) // 4  # A and B are constant in each

    def negative_binomial(mean):
        return rng.poisson(rng.gamma(8, 2.5 * np.exp(mean / 2.5)))

    def poisson(mean):
        return rng.poisson(4 * np.exp(mean / 2))

    def beta_binomial(mean):
        logit = mean / 2 - 1
        return rng.binomial(50, rng.beta(20 * special.expit(logit), 20 * special.expit(-logit)))

    def split_plot(mean):
        return rng.normal(mean + rng.normal(size=8)[plots])

    def normal(mean):
        return rng.normal(mean + 20)

    def measure(draw_response, options, n_factors, n_pairs):
        """Return each draw's score, and the share of the draws that have a warning."""
        scores = []
        has_warning = []
        for _ in range(DRAWS // 2):
            mean, active = draw_truth(design, n_factors, n_pairs, t=4, rng=rng)
            runs = design.assign(y=draw_response(mean), plot=plots)
            with warnings.catch_warnings(record=True, action="always") as caught:
                found = ours(runs, "y", factors=list("ABCD"), **options)
            scores.append(score(found, active))
            # Every table has the column of plots, and a warning about that is no false alarm.
            has_warning.append(any("groups the runs" not in str(each.message) for each in caught))
        return scores, np.mean(has_warning)

    heading("2^4, twice", "FDR, none active", "FDR / power", "With a warning", "")
    for name, draw_response, options in [
        ("negative binomial", negative_binomial, {"family": "poisson"}),
        ("Poisson, mean 4", poisson, {"family": "poisson"}),
        ("beta-binomial", beta_binomial, {"family": "binomial", "trials": 50}),
        ("split plot", split_plot, {"whole_plots": "plot"}),
        ("normal", normal, {}),
    ]:
        null, null_warned = measure(draw_response, options, n_factors=0, n_pairs=0)
        planted, planted_warned = measure(draw_response, options, n_factors=2, n_pairs=1)

        null_fdr, _ = np.mean(null, axis=0)
        warned = (null_warned + planted_warned) / 2
        is_met = holds_level(null) and holds_level(planted)
        row(name, f"{null_fdr:.3f}", cell(planted), f"{warned:.2f}", verdict(is_met))


def large():
    """Print the error rate with many runs to spare, and interactions whose parents are idle."""
    rng = np.random.default_rng(SEED)
    patterns = ([], ["A"], ["A:B"], ["A", "B:C", "B:D"])
    n_coefficients = 16  # the mean, five factors and their ten pairs

    heading("FDR / power, t = 5", *pattern_names(patterns))
    for n_copies in (3, 4, 16):
        design = pd.concat([full_factorial(5)] * n_copies, ignore_index=True)
        cells = []
        for effects in patterns:
            mean = 5 * sum_of(design, effects) / np.sqrt(len(design))
            parents = {factor for effect in effects for factor in effect.split(":")}
            scores = []
            for _ in range(DRAWS):
                found = ours(design.assign(y=rng.normal(mean)), "y")
                scores.append(score(found, {*effects, *parents}))
            cells.append(cell(scores))
        row(f"2^5, {len(design) - n_coefficients} spare runs", *cells)


def strata():
    """Print the error rate in split and strip plots, where each unit is as noisy as a run."""
    rng = np.random.default_rng(SEED)
    patterns = ([], ["A"], ["C"], ["A", "B", "A:B"])
    design = pd.concat([full_factorial(3).assign(rep=rep) for rep in range(4)], ignore_index=True)

    heading("FDR / power", *pattern_names(patterns))
    for units in (["rep:A"], ["rep:A", "rep:A:B"], ["rep:A", "rep:B", "rep:A:B"]):
        unit_codes = [design.groupby(unit.split(":")).ngroup() for unit in units]
        cells = []
        for effects in patterns:
            mean = 1.5 * sum_of(design, effects)
            scores = []
            for _ in range(DRAWS):
                unit_noise = sum(rng.normal(size=len(design))[codes] for codes in unit_codes)
                runs = design.assign(y=rng.normal(mean + unit_noise))
                scores.append(score(ours(runs, "y", whole_plots=units), set(effects)))
            cells.append(cell(scores))
        row(", ".join(units), *cells)


def published():
    """Print how many of the effects that published analyses name each method finds."""
    folder = DATA / "designs"
    index = pd.read_csv(folder / "index.csv", index_col="file").fillna("")

    heading(
        "40 published designs", "Refused", "Any effect found", "Of 51 named", "Others in those 12"
    )
    for name, method in METHODS.items():
        n_refused = 0
        n_with_effects = 0
        n_named = 0
        n_others = 0
        for file, about in index.iterrows():
            options = {"factors": about["factors"].split()}
            if about["block"]:
                options["blocks"] = about["block"]
            found = method(pd.read_csv(folder / file), about["response"], **options)
            named = set(about["stated_active"].split())
            if os.environ.get("SHOW") and name == "default":
                print(file, found, named)

            if found is None:
                n_refused += 1
                continue
            n_with_effects += bool(found)
            if named:
                n_named += len(found & named)
                n_others += len(found - named)
        row(name, n_refused, n_with_effects, n_named, n_others)
    row("target", "2 at most", 26, 37, "8 at most")


if __name__ == "__main__":
    tables = {
        table.__name__: table for table in (simulated, dense, families, large, strata, published)
    }
    available = [name for name in tables if DATA or name != "published"]
    for name in sys.argv[1:] or available:
        tables[name]()
