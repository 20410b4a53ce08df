"""The error rates of `compare` and `compare_sets` in each kind of design.

`python benchmarks/studies.py [DESIGN ...]`. DRAWS sets the draws.
Simulated features differ in their variances and in how alike a subject's samples are, and share a
hidden factor. The real ones keep their subjects, whose labels are dealt out anew.
"""

import os
import sys
from typing import NamedTuple

import joblib
import numpy as np
import pandas as pd
from common import DATA, JOBS, SEED, heading, quiet, row, verdict
from scipy import special, stats

import structtest as st

DRAWS = int(os.environ.get("DRAWS", 200))
ALPHA = 0.1
FEATURES = 300
SET_SIZE = 8
SUBJECT = {"subject": "subject"}


class Design(NamedTuple):
    """A sample sheet, and the options that analyse it. Features that differ do so in group b."""

    sheet: pd.DataFrame
    options: dict


class Study(NamedTuple):
    """Values by feature and sample, with their sample sheet and the options that analyse them."""

    values: pd.DataFrame
    sheet: pd.DataFrame
    options: dict


class Outcome(NamedTuple):
    """How the two functions did on one draw, or a summary of many."""

    fdr: float
    power: float
    fwer_of_sets: float


def visits(subjects):
    """Return a sample sheet. Each subject is a string, with a letter for each sample's group."""
    rows = [(f"p{number}", group) for number, groups in enumerate(subjects) for group in groups]
    return pd.DataFrame(rows, columns=["subject", "group"])


def arm_by_time():
    """Return the sheet of two arms seen twice, where group b is the second arm's second visit."""
    sheet = visits(["xy"] * 12).rename(columns={"group": "time"})
    return sheet.assign(arm=np.repeat(["p", "q"], 12), group=["a"] * 12 + ["a", "b"] * 6)


CAGES = [group * size for group in "ab" for size in range(2, 7)]
FOUR_GROUPS = visits(["a", "b", "c", "d"] * 5)
DESIGNS = {
    "technical replicates in pairs": Design(visits(["aabb"] * 4), SUBJECT),
    "6 seen once, 14 three times": Design(visits(["b"] * 6 + ["aaa"] * 14), SUBJECT),
    "cages of 2 to 6": Design(visits(CAGES), SUBJECT),
    "one subject in both groups": Design(visits(["aabb"] + ["aa"] * 5 + ["bb"] * 5), SUBJECT),
    "pairs and unpaired controls": Design(
        visits(["bc"] * 6 + ["a"] * 6), SUBJECT | {"contrast": "b - a"}
    ),
    "incomplete pairs": Design(visits(["ab"] * 6 + ["a"] * 3 + ["b"] * 3), SUBJECT),
    "a covariate within subjects": Design(
        visits(["aaa"] * 7 + ["bbb"] * 7), SUBJECT | {"adjust": "dose"}
    ),
    "arm by time": Design(arm_by_time(), SUBJECT | {"group": "arm:time"}),
    "four groups, each": Design(FOUR_GROUPS, {"contrast": "each"}),
    "four groups, pairs": Design(FOUR_GROUPS, {"contrast": "pairs"}),
    "four groups, F test": Design(FOUR_GROUPS, {}),
    "nulls at the least effect": Design(visits(["a", "b"] * 6), {"min_effect": 0.5}),
    "a limit of detection": Design(visits(["a", "b"] * 3), {}),
}
REAL_STUDIES = ["hmp2", "dietswap", "dietswap, crossed"]


def noise_with_factor(n_columns, rng):
    """Return normal noise of shape (FEATURES, n_columns), whose rows share one hidden factor."""
    independent = rng.normal(size=(FEATURES, n_columns))
    loadings = rng.normal(0, 0.4, (FEATURES, 1))
    factor = rng.normal(size=n_columns)
    return independent + loadings * factor


def simulated_study(design, rng):
    """Return a study of this design in which every null is true."""
    subject_codes, subjects = pd.factorize(design.sheet["subject"])
    correlation = rng.beta(1, 1, (FEATURES, 1))  # of two samples of one subject
    sheet = design.sheet.assign(dose=rng.normal(size=len(design.sheet)))

    of_subjects = noise_with_factor(len(subjects), rng)[:, subject_codes]
    of_samples = noise_with_factor(len(sheet), rng)
    values = np.sqrt(correlation) * of_subjects + np.sqrt(1 - correlation) * of_samples
    values *= np.sqrt(8 / rng.chisquare(8, (FEATURES, 1)))

    # Columns that are in the model, but are not tested, have effects of their own.
    nuisance = []
    if "adjust" in design.options:
        nuisance.append(design.options["adjust"])
    if "time" in sheet:
        nuisance.append("time")
    for column in nuisance:
        values += np.outer(rng.normal(size=FEATURES), sheet[column].rank(pct=True))

    # With a least effect, the hardest nulls are those at its edge.
    null_effects = design.options.get("min_effect", 0) * rng.choice([-1, 0, 1], FEATURES)
    values += np.outer(null_effects, sheet["group"] == "b")
    return Study(pd.DataFrame(values), sheet, design.options | {"transform": "none"})


def relabelled_study(name, rng):
    """Return a real study whose groups are dealt out at random, so that every null is true.

    Group b is a third of the subjects. In a crossed study the groups are the two periods, which
    change places in half of the subjects.
    """
    source, _, variant = name.partition(", ")
    kind = "shares" if source == "hmp2" else "counts"
    values = pd.read_csv(DATA / "microbiome" / f"{source}_{kind}.csv.gz", index_col=0)
    sheet = pd.read_csv(DATA / "microbiome" / f"{source}_samples.csv", index_col=0)

    subjects = sheet["subject"].unique()
    if variant == "crossed":
        swapped = rng.choice(subjects, len(subjects) // 2, replace=False)
        in_b = sheet["subject"].isin(swapped) ^ (sheet["group"] == "DI")
    else:
        chosen = rng.choice(subjects, len(subjects) // 3, replace=False)
        in_b = sheet["subject"].isin(chosen)

    options = dict(SUBJECT)
    if source == "hmp2":
        options["adjust"] = "antibiotics"
    return Study(
        values=values.reset_index(drop=True).astype(float),
        sheet=sheet.assign(group=np.where(in_b, "b", "a")),
        options=options,
    )


def with_detection_limit(values, rng):
    """Give each feature a level, and lose most low values and 3% of the others."""
    values = values + rng.normal(0, 3, (len(values), 1))
    chance_seen = 0.97 * special.ndtr(2 * (values + 3))
    return values.where(rng.random(values.shape) < chance_seen)


def draw_study(name, tenths, rng):
    """Return a study in which the first `tenths` of the features differ, and which those are."""
    is_simulated = name in DESIGNS
    study = simulated_study(DESIGNS[name], rng) if is_simulated else relabelled_study(name, rng)

    n_features = len(study.values)
    differs = np.arange(n_features) < tenths * n_features // 10
    directions = differs * rng.choice([-1, 1], n_features)
    effects = np.outer(directions, study.sheet["group"] == "b")

    # Simulated values are on the scale of logarithms, and real ones are not.
    values = study.values + 2.5 * effects if is_simulated else study.values * 3.0**effects
    if name == "hmp2":
        values = values / values.sum()
    if name == "a limit of detection":
        values = with_detection_limit(values, rng)
    return study._replace(values=values), differs


def found_and_true(result, differs):
    """Return, for each row of a result's table, whether it is rejected and whether it should be."""
    table = result.to_frame()
    is_signal = differs[table.index]
    if "contrast" in table:
        is_signal = is_signal & table["contrast"].str.contains("b")
    return table["status"] == "rejected", is_signal


@quiet
def one_draw(name, tenths, number):
    """Return the false share and the power of `compare`, and whether `compare_sets` errs."""
    rng = np.random.default_rng([SEED, number, tenths, *name.encode()])
    study, differs = draw_study(name, tenths, rng)
    options = {"group": "group", "permutations": 99, "alpha": ALPHA, **study.options}

    features = st.compare(study.values, study.sheet, **options)
    is_found, is_signal = found_and_true(features, differs)

    # A set is named by its first member. Signals come first, so it is null if that member is.
    starts = range(0, len(study.values) - SET_SIZE, SET_SIZE)
    annotations = {start: range(start, start + SET_SIZE) for start in starts}
    sets = st.compare_sets(study.values, study.sheet, annotations=annotations, **options)
    is_set_found, is_set_signal = found_and_true(sets, differs)

    return Outcome(
        fdr=(is_found & ~is_signal).sum() / max(is_found.sum(), 1),
        power=(is_found & is_signal).sum() / max(is_signal.sum(), 1),
        fwer_of_sets=(is_set_found & ~is_set_signal).any(),
    )


def measure(name, tenths):
    """Return the mean outcome, and whether both error rates hold to two standard errors."""
    jobs = (joblib.delayed(one_draw)(name, tenths, number) for number in range(DRAWS))
    draws = np.array(joblib.Parallel(JOBS)(jobs), float)
    mean = Outcome._make(draws.mean(axis=0))
    error = Outcome._make(stats.sem(draws))

    fdr_holds = mean.fdr <= ALPHA + 2 * error.fdr
    fwer_holds = mean.fwer_of_sets <= ALPHA + 2 * error.fwer_of_sets
    return mean, fdr_holds and fwer_holds


def main(names):
    """Print a row for each design, with nothing planted and with a tenth of the features."""
    heading(
        "At 0.1", "FDR, none planted", "FDR / power", "Sets' FWER, none planted", "With some", ""
    )
    for name in names:
        null, null_holds = measure(name, tenths=0)
        planted, planted_holds = measure(name, tenths=1)
        row(
            name,
            f"{null.fdr:.3f}",
            f"{planted.fdr:.3f} / {planted.power:.2f}",
            f"{null.fwer_of_sets:.3f}",
            f"{planted.fwer_of_sets:.3f}",
            verdict(null_holds and planted_holds),
        )


if __name__ == "__main__":
    available = [*DESIGNS, *REAL_STUDIES] if DATA else DESIGNS
    main(sys.argv[1:] or available)
