"""The error rate of `compare` on planted signals in real noise, beside moderated tests with BH.

`python benchmarks/compare.py [level] [latent] [fwer] [masking] [seeds]`. DRAWS sets the draws.
Most rows have fewer resamples than by default, which adds noise but leaves the level alone.
"""

import itertools
import os
import sys

import joblib
import numpy as np
from common import JOBS, SEED, heading, quiet, row, verdict
from planted import ABUNDANT, MOVED, draw, load
from scipy import stats

import structtest as st

DRAWS = int(os.environ.get("DRAWS", 200))
LATENT_TARGETS = {"gevers": 0.68, "combo": 0.70, "golub": 0.65, "yeast": 0.72}
SETTINGS = [
    *((name, "planted") for name in (*LATENT_TARGETS, "throat")),
    ("gevers", "planted, no tree"),
    ("gevers", "counts"),
    ("yeast", "counts"),
    ("gevers", "counts, 3 a side"),
    ("yeast", "counts, 3 a side"),
    ("bottomly", "counts, 3 a side"),
    ("golub", "counts, 3 a side"),
    ("gevers", "counts, thinned"),
    ("combo", "counts, thinned"),
    ("yeast", "counts, thinned"),
    *itertools.product(("gevers", "combo"), (f"counts, {x}" for x in ABUNDANT)),
    *itertools.product(
        ("vandeputte", "gingival"),
        (f"counts, {x}" for x in ("3 a side", "a little thinned", "abundant", *MOVED)),
    ),
    ("gevers", "aligned"),
    ("golub", "aligned"),
    ("combo", "dense"),
    ("yeast", "dense"),
    ("combo", "planted, paired"),
    ("golub", "planted, covariate"),
    ("gevers", "sparse"),
    ("gevers", "planted, shuffled tree"),
    ("yeast", "sparse"),
    ("module", "rises in part"),
]


@quiet
def one(name, kind, number, options):
    """For the method and for the plain one: the error, and the power."""
    rng = np.random.default_rng([SEED, number, *f"{name} {kind}".encode()])
    data = draw(name, kind, rng)
    if kind.endswith("shuffled tree"):
        order = rng.permutation(len(data.values))
        values = data.values.iloc[order].set_axis(data.values.index)
        data = data._replace(values=values, truth=data.truth[order])
    ours = st.compare(data.values, data.sheet, "group", data.tree, **data.options, **options)
    any_error = ours.claim.rate == "FWER"
    plain = (st.holm if any_error else st.bh)(ours.pvalues, alpha=ours.alpha)
    if options.get("method") == "adapt":
        plain = st.adapt(ours.to_frame()["pvalue"], data.tree)
    found, truth = np.array([ours.rejected, plain.rejected]), data.truth
    false = (found & ~truth).sum(axis=1)
    errors = false > 0 if any_error else false / found.sum(axis=1).clip(1)
    return np.column_stack([errors, (found & truth).sum(axis=1) / max(truth.sum(), 1)])


def measure(name, kind, target=0.0, count=DRAWS, **options):
    jobs = (joblib.delayed(one)(name, kind, k, options) for k in range(count))
    draws = joblib.Parallel(JOBS)(jobs)
    means, errors = np.mean(draws, axis=0), stats.sem(draws, axis=0)
    cells = [f"{m[0]:.3f} ± {e[0]:.3f} / {m[1]:.2f}" for m, e in zip(means, errors, strict=True)]
    row(
        name, kind, *cells, verdict(means[0, 0] <= 0.1 + 2 * errors[0, 0] and means[0, 1] >= target)
    )


def level():
    heading("FDR / power at 0.1", "Setting", "compare", "Its tests with BH", "")
    for name, kind in SETTINGS:
        measure(name, kind, permutations=99)


def latent():
    heading("FDR / power at 0.1", "Setting", 'latent="remove"', "Its tests with BH", "")
    for name, target in LATENT_TARGETS.items():
        measure(name, "planted", target, latent="remove", permutations=49)


def fwer():
    heading("FWER / power at 0.1", "Setting", 'control="fwer"', "Its tests with Holm", "")
    for name, kind in itertools.product(("gevers", "yeast"), ("planted", "counts")):
        measure(name, kind, control="fwer", permutations=99)


def masking():
    heading("FDR / power at 0.1", "Setting", 'method="adapt"', "Its tests with adapt alone", "")
    for name in ("gevers", "combo"):
        measure(name, "planted", count=DRAWS // 2, method="adapt", permutations=39)


@quiet
def seeds():
    """The least overlap (Jaccard) of three seeds' lists, in ten cohorts of each study."""
    heading("Study", "A side", "Median list", "Median overlap", "Least overlap", "")
    rng = np.random.default_rng(SEED)
    for name, n in (("gevers", 30), ("golub", 8)):
        (values, sheet, tree), sizes, overlaps = load(name), [], []
        for _ in range(10):
            cohort = sheet.groupby("group").sample(n, random_state=rng)
            runs = (st.compare(values, cohort, "group", tree, rng=k, n_jobs=JOBS) for k in range(3))
            lists = [set(run.discoveries) for run in runs]
            pairs = itertools.combinations(lists, 2)
            overlaps.append(min(len(a & b) / len(a | b) if a | b else 1 for a, b in pairs))
            sizes.append(len(lists[0]))
        middle, least = np.median(overlaps), min(overlaps)
        row(
            name,
            n,
            f"{np.median(sizes):.0f}",
            f"{middle:.2f}",
            f"{least:.2f}",
            verdict(least >= 0.9),
        )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("level", "latent", "fwer", "masking", "seeds"):
        globals()[part]()
