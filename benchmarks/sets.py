"""`compare_sets` and `at_least` on planted clades, beside Simes' test. DRAWS sets the draws."""

import os
import time
from typing import NamedTuple

import joblib
import numpy as np
import pandas as pd
from common import DATA, JOBS, SEED, heading, quiet, row, simulated_counts, verdict
from planted import draw, tips_by_clade
from scipy import stats

import structtest as st

DRAWS = int(os.environ.get("DRAWS", 200))


class Case(NamedTuple):
    """A study and a kind of signals, as `planted.draw` takes them, and how they are analysed."""

    study: str
    kind: str
    latent: str = "auto"
    target: float = 0  # the least share of the planted clades to find


class Outcome(NamedTuple):
    """What happened in one draw, or a summary of many."""

    any_error: float
    clades_found: float
    clades_found_by_simes: float
    bound_too_high: float
    bound: float  # on the number of signals among the planted tips
    simes_bound: float
    n_planted: float


CASES = [
    Case("gevers", "planted"),
    Case("combo", "planted"),
    Case("combo", "null"),
    Case("combo", "planted, paired"),
    Case("combo", "planted, unequal"),
    Case("gevers", "planted", latent="remove", target=0.70),
    Case("combo", "planted", latent="remove", target=0.74),
]


def t_tests(values, sheet):
    """Return each feature's p-value in Student's test of group a against group b."""
    first = values.loc[:, sheet["group"] == "a"]
    second = values.loc[:, sheet["group"] == "b"]
    return pd.Series(stats.ttest_ind(first, second, axis=1).pvalue, values.index)


def simes_bound(p, members):
    """Return Goeman and Solari's bound from the Simes inequality, at confidence 0.9."""
    ranks = np.arange(1, len(members) + 1)
    n_below = np.searchsorted(np.sort(p[members]), 0.1 * ranks / len(p))
    return max(int((n_below - ranks + 1).max()), 0)


def share_found(planted, discovered):
    """Return the share of planted clades that hold a discovered one. A clade is its tips' rows."""
    if not planted:
        return 0.0
    return np.mean([any(np.isin(tips, clade).all() for tips in discovered) for clade in planted])


@quiet
def one_draw(case, number):
    """Return the outcome of one draw of a case."""
    rng = np.random.default_rng([SEED, number, *f"{case.study} {case.kind}".encode()])
    data = draw(case.study, case.kind, rng)
    tips_of = tips_by_clade(case.study)

    result = st.compare_sets(
        data.values, data.sheet, "group", data.tree, latent=case.latent, **data.options
    )
    discovered = [tips_of[node] for node in result.discoveries]

    p = t_tests(data.values, data.sheet)
    by_simes = st.inheritance(st.aggregate(p, data.tree), data.tree)
    discovered_by_simes = [tips_of[node] for node in by_simes.discoveries]

    # A bound is too high for some set exactly if it is above 0 for the set of all nulls.
    bound_on_nulls = st.at_least(result, p.index[~data.truth])

    # With nothing planted, the first tip stands in for the set that is bounded.
    bounded = np.flatnonzero(data.truth) if data.truth.any() else np.arange(1)
    return Outcome(
        any_error=any(not data.truth[tips].any() for tips in discovered),
        clades_found=share_found(data.clades, discovered),
        clades_found_by_simes=share_found(data.clades, discovered_by_simes),
        bound_too_high=bound_on_nulls > 0,
        bound=st.at_least(result, p.index[bounded]),
        simes_bound=simes_bound(p.fillna(1).to_numpy(), bounded),
        n_planted=data.truth.sum(),
    )


def measure(case):
    """Print a case's row. Both error rates must hold to two standard errors."""
    jobs = (joblib.delayed(one_draw)(case, number) for number in range(DRAWS))
    draws = np.array(joblib.Parallel(JOBS)(jobs), float)
    mean = Outcome._make(draws.mean(axis=0))
    error = Outcome._make(stats.sem(draws))

    fwer_holds = mean.any_error <= 0.05 + 2 * error.any_error
    bounds_hold = mean.bound_too_high <= 0.1 + 2 * error.bound_too_high
    row(
        f"{case.study}, {case.kind}, latent {case.latent}",
        f"{mean.any_error:.3f} ± {error.any_error:.3f}",
        f"{mean.clades_found:.2f}",
        f"{mean.clades_found_by_simes:.2f}",
        f"{mean.bound_too_high:.3f} ± {error.bound_too_high:.3f}",
        mean.bound.round(1),
        mean.simes_bound.round(1),
        mean.n_planted.round(1),
        verdict(fwer_holds and bounds_hold and mean.clades_found >= case.target),
    )


def time_all_of_go():
    """Print the time that `compare_sets` takes on every biological process of the Gene Ontology."""
    from speed import B  # importing it measures it

    annotations = pd.read_csv(DATA / "go_bp_annotations.csv.gz")
    ontology = st.read_structure(DATA / "go_bp_edges.csv.gz")
    genes = annotations["gene"].unique()
    counts, sheet = simulated_counts(len(genes), 60)

    start = time.perf_counter()
    st.compare_sets(counts.set_axis(genes), sheet, "group", ontology, annotations=annotations)
    took = time.perf_counter() - start
    print(f"\nAll of GO on {len(counts):,} x 60: {took:.0f} s, {took / B:.0f} B (target 400).")


if __name__ == "__main__":
    heading(
        f"{DRAWS} draws",
        "FWER",
        "Clades found",
        "Simes and inheritance",
        "A bound too high",
        "Bound on the planted tips",
        "Simes' bound",
        "Planted",
        "",
    )
    for case in CASES:
        measure(case)
    time_all_of_go()
