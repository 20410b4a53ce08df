"""The error rate of `compare` on planted signals in real noise, beside moderated tests with BH.

`python benchmarks/compare.py [level] [latent] [fwer] [masking] [seeds]`. DRAWS sets the draws.
Most rows have fewer resamples than by default, which adds noise but leaves the level alone.
"""

import itertools
import os
import sys
from typing import NamedTuple

import joblib
import numpy as np
from common import JOBS, SEED, heading, quiet, row, verdict
from planted import ABUNDANT, MOVED, draw, load
from scipy import stats

import structtest as st

DRAWS = int(os.environ.get("DRAWS", 200))
ALPHA = 0.1  # the default of `compare`
LATENT_TARGETS = {"gevers": 0.68, "combo": 0.70, "golub": 0.65, "yeast": 0.72}  # of power
SETTINGS = [  # the study and the kind of signals, as `planted.draw` takes them
    ("gevers", "planted"),
    ("combo", "planted"),
    ("golub", "planted"),
    ("yeast", "planted"),
    ("throat", "planted"),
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
    *itertools.product(("gevers", "combo"), (f"counts, {variant}" for variant in ABUNDANT)),
    *itertools.product(
        ("vandeputte", "gingival"),
        (f"counts, {variant}" for variant in ("3 a side", "a little thinned", "abundant", *MOVED)),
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


class Outcome(NamedTuple):
    """How `compare` and a plain procedure on its p-values did on one draw, or on many."""

    error: float
    power: float
    plain_error: float
    plain_power: float


def with_shuffled_tips(data, rng):
    """Return the draw with its features dealt to the tips anew, so that the tree says nothing."""
    order = rng.permutation(len(data.values))
    values = data.values.iloc[order].set_axis(data.values.index)
    return data._replace(values=values, truth=data.truth[order])


def error_and_power(rejected, truth, familywise):
    """Return a list's false share, or whether it has any error; and the share of signals in it."""
    n_false = (rejected & ~truth).sum()
    error = n_false > 0 if familywise else n_false / max(rejected.sum(), 1)
    power = (rejected & truth).sum() / max(truth.sum(), 1)
    return error, power


@quiet
def one_draw(name, kind, number, options):
    """Return the outcome of `compare` with these options on one draw of a setting."""
    rng = np.random.default_rng([SEED, number, *f"{name} {kind}".encode()])
    data = draw(name, kind, rng)
    if kind.endswith("shuffled tree"):
        data = with_shuffled_tips(data, rng)

    result = st.compare(data.values, data.sheet, "group", data.tree, **data.options, **options)
    familywise = result.claim.rate == "FWER"
    if options.get("method") == "adapt":
        plain = st.adapt(result.to_frame()["pvalue"], data.tree)
    elif familywise:
        plain = st.holm(result.pvalues, alpha=result.alpha)
    else:
        plain = st.bh(result.pvalues, alpha=result.alpha)

    error, power = error_and_power(result.rejected, data.truth, familywise)
    plain_error, plain_power = error_and_power(plain.rejected, data.truth, familywise)
    return Outcome(error=error, power=power, plain_error=plain_error, plain_power=plain_power)


def measure(name, kind, least_power=0.0, n_draws=DRAWS, **options):
    """Print a setting's row. The error rate must hold to two standard errors."""
    jobs = (joblib.delayed(one_draw)(name, kind, number, options) for number in range(n_draws))
    draws = np.array(joblib.Parallel(JOBS)(jobs), float)
    mean = Outcome._make(draws.mean(axis=0))
    std_error = Outcome._make(stats.sem(draws))

    holds = mean.error <= ALPHA + 2 * std_error.error
    row(
        name,
        kind,
        f"{mean.error:.3f} ± {std_error.error:.3f} / {mean.power:.2f}",
        f"{mean.plain_error:.3f} ± {std_error.plain_error:.3f} / {mean.plain_power:.2f}",
        verdict(holds and mean.power >= least_power),
    )


def level():
    """Print the FDR and the power of the default in every setting."""
    heading("FDR / power at 0.1", "Setting", "compare", "Its tests with BH", "")
    for name, kind in SETTINGS:
        measure(name, kind, permutations=99)


def latent():
    """Print the FDR and the power when hidden factors are removed."""
    heading("FDR / power at 0.1", "Setting", 'latent="remove"', "Its tests with BH", "")
    for name, target in LATENT_TARGETS.items():
        measure(name, "planted", least_power=target, latent="remove", permutations=49)


def fwer():
    """Print the FWER and the power when the FWER is controlled."""
    heading("FWER / power at 0.1", "Setting", 'control="fwer"', "Its tests with Holm", "")
    for name, kind in itertools.product(("gevers", "yeast"), ("planted", "counts")):
        measure(name, kind, control="fwer", permutations=99)


def masking():
    """Print the FDR and the power of AdaPT, with resampling and without it."""
    heading("FDR / power at 0.1", "Setting", 'method="adapt"', "Its tests with adapt alone", "")
    for name in ("gevers", "combo"):
        measure(name, "planted", n_draws=DRAWS // 2, method="adapt", permutations=39)


def jaccard(first, second):
    """Return the share of two sets' union that is in both, or 1 if they are empty."""
    union = first | second
    return len(first & second) / len(union) if union else 1


@quiet
def seeds():
    """Print the least overlap of three seeds' lists, in ten cohorts of each study."""
    heading("Study", "A side", "Median list", "Median overlap", "Least overlap", "")
    rng = np.random.default_rng(SEED)
    for name, per_group in (("gevers", 30), ("golub", 8)):
        values, sheet, tree = load(name)
        lengths = []
        overlaps = []
        for _ in range(10):
            cohort = sheet.groupby("group").sample(per_group, random_state=rng)
            lists = [
                set(st.compare(values, cohort, "group", tree, rng=seed, n_jobs=JOBS).discoveries)
                for seed in range(3)
            ]
            lengths.append(len(lists[0]))
            overlaps.append(min(jaccard(*pair) for pair in itertools.combinations(lists, 2)))

        row(
            name,
            per_group,
            f"{np.median(lengths):.0f}",
            f"{np.median(overlaps):.2f}",
            f"{min(overlaps):.2f}",
            verdict(min(overlaps) >= 0.9),
        )


PARTS = {"level": level, "latent": latent, "fwer": fwer, "masking": masking, "seeds": seeds}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
