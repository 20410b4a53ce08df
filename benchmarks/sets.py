"""`compare_sets` and `at_least` on planted clades, beside Simes' test. DRAWS sets the draws."""

import os
import time

import joblib
import numpy as np
import pandas as pd
from common import DATA, JOBS, SEED, heading, quiet, row, simulated_counts, verdict
from planted import draw, tips_by_clade
from scipy import stats

import structtest as st

DRAWS = int(os.environ.get("DRAWS", 200))
CASES = [  # the study, the signals, `latent`, and the least share of clades to find
    ("gevers", "planted", "auto", 0),
    ("combo", "planted", "auto", 0),
    ("combo", "null", "auto", 0),
    ("combo", "planted, paired", "auto", 0),
    ("combo", "planted, unequal", "auto", 0),
    ("gevers", "planted", "remove", 0.70),
    ("combo", "planted", "remove", 0.74),
]


def t_tests(values, sheet):
    groups = (values.loc[:, sheet["group"] == x] for x in "ab")
    return pd.Series(stats.ttest_ind(*groups, axis=1).pvalue, values.index)


def simes_bound(p, members):
    """Goeman and Solari's bound from the Simes inequality, at confidence 0.9."""
    ranks = np.arange(1, len(members) + 1)
    below = np.searchsorted(np.sort(p[members]), 0.1 * ranks / len(p))
    return max(int((below - ranks + 1).max()), 0)


@quiet
def one(name, kind, latent, number):
    data = draw(name, kind, np.random.default_rng([SEED, number, *f"{name} {kind}".encode()]))
    tips, p = tips_by_clade(name), t_tests(data.values, data.sheet)
    ours = st.compare_sets(
        data.values, data.sheet, "group", data.tree, latent=latent, **data.options
    )
    cells = []
    for result in (ours, st.inheritance(st.aggregate(p, data.tree), data.tree)):
        found = [tips[node] for node in result.discoveries]
        hits = [any(np.isin(x, clade).all() for x in found) for clade in data.clades]
        cells += [any(not data.truth[x].any() for x in found), np.mean(hits or [0])]
    # A bound is too high for some set exactly if it is above 0 for the set of all nulls.
    too_high = st.at_least(ours, p.index[~data.truth]) > 0
    planted = np.flatnonzero(data.truth) if data.truth.any() else np.arange(1)
    bounds = st.at_least(ours, p.index[planted]), simes_bound(p.fillna(1).to_numpy(), planted)
    return [*cells, too_high, *bounds, data.truth.sum()]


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
    for name, kind, latent, target in CASES:
        jobs = (joblib.delayed(one)(name, kind, latent, k) for k in range(DRAWS))
        draws = np.array(joblib.Parallel(JOBS)(jobs), float)
        mean, error = draws.mean(axis=0), stats.sem(draws)
        met = mean[0] <= 0.05 + 2 * error[0] and mean[4] <= 0.1 + 2 * error[4] and mean[1] >= target
        rates = [f"{mean[k]:.3f} ± {error[k]:.3f}" for k in (0, 4)]
        row(
            f"{name}, {kind}, latent {latent}",
            rates[0],
            f"{mean[1]:.2f}",
            f"{mean[3]:.2f}",
            rates[1],
            *mean[5:].round(1),
            verdict(met),
        )
    from speed import B

    pairs, go = (
        pd.read_csv(DATA / "go_bp_annotations.csv.gz"),
        st.read_structure(DATA / "go_bp_edges.csv.gz"),
    )
    counts, sheet = simulated_counts(pairs["gene"].nunique(), 60)
    start = time.perf_counter()
    st.compare_sets(counts.set_axis(pairs["gene"].unique()), sheet, "group", go, annotations=pairs)
    took = time.perf_counter() - start
    print(f"\nAll of GO on {len(counts):,} x 60: {took:.0f} s, {took / B:.0f} B (target 400).")
