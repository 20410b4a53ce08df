"""Discoveries in a few samples of a real study, judged by evidence that the analysis never saw.

`python benchmarks/real_effects.py [STUDY ...]`. The rivals need `Rscript`, with limma, edgeR,
DESeq2 and MicrobiomeStat. DRAWS sets how often the samples are drawn.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import DATA, SEED, heading, row
from scipy import stats

import structtest as st

DRAWS = int(os.environ.get("DRAWS", 8))
FOR_TAXA = ("LinDA", "Wilcoxon")
FOR_GENES = ("limma", "edgeR", "DESeq2")


class Source(NamedTuple):
    """A real study, and the two groups of it that are compared."""

    name: str
    column: str
    groups: tuple  # the reference first
    per_group: int  # samples that are analysed
    tools: tuple  # the rivals
    usable: str = "index == index"  # a query of the sample sheet
    strain: str | None = None  # whose samples are analysed, in place of draws


class Cohort(NamedTuple):
    """The samples that are analysed, and what the others say of each feature."""

    values: pd.DataFrame  # the reference group first
    evidence: pd.Series


class Tally(NamedTuple):
    """The discoveries, and those of them that the outside evidence bears out or points against."""

    found: float
    confirmed: float
    opposite: float


STUDIES = {
    "ravel": Source("ravel", "group", ("low", "high"), per_group=10, tools=FOR_TAXA),
    "dietswap": Source(
        "dietswap",
        "nationality",
        ("AAM", "AFR"),
        per_group=8,
        tools=FOR_TAXA,
        usable="timepoint == 1",
    ),
    "fission, 15 minutes": Source(
        "fission", "minute", (0, 15), per_group=3, tools=FOR_GENES, strain="wt"
    ),
    "fission, 3 hours": Source(
        "fission", "minute", (0, 180), per_group=3, tools=FOR_GENES, strain="wt"
    ),
    "gevers": Source("gevers", "group", ("control", "CD"), per_group=30, tools=FOR_TAXA),
    "gingival": Source(
        "gingival", "site", ("subgingival", "supragingival"), per_group=19, tools=FOR_TAXA
    ),
    "golub": Source("golub", "group", ("ALL", "AML"), per_group=5, tools=("limma",)),
    "yeast": Source(
        "yeast",
        "group",
        ("WT", "snf2"),
        per_group=3,
        tools=FOR_GENES,
        usable="bad_replicate == 'no'",
    ),
    "bottomly": Source("bottomly", "strain", ("B6", "D2"), per_group=3, tools=FOR_GENES),
}


def centred_logs(values):
    """Return logarithms less each sample's mean. A table with negative values is logged already."""
    is_logged = (values < 0).any(axis=None)
    logs = values if is_logged else np.log(values + 0.5)
    return logs - logs.mean()


def evidence(first, second):
    """Return Welch's statistic for each feature's change, beyond that of the median feature."""
    first = centred_logs(first)
    second = centred_logs(second)
    typical_change = np.median(second.mean(axis=1) - first.mean(axis=1))
    welch = stats.ttest_ind(second - typical_change, first, axis=1, equal_var=False)
    return pd.Series(welch.statistic, first.index)


def split(group, source, rng):
    """Return the samples of one group's sheet that are analysed, and those that are held out."""
    if source.strain:
        analysed = group.index[group["strain"] == source.strain]
    else:
        analysed = group.sample(source.per_group, random_state=rng).index
    return analysed, group.index.drop(analysed)


def draw_cohorts(source, rng):
    """Yield DRAWS cohorts of a study, or its only one if the samples are fixed."""
    sheet_path = next(DATA.glob(f"*/{source.name}_samples.csv"))
    values_path = next(sheet_path.parent.glob(f"{source.name}_[cv]*s.csv.gz"))  # counts or values
    sheet = st.read_samples(sheet_path).query(source.usable)
    values = st.read_values(values_path, sheet)
    first, second = (sheet[sheet[source.column] == group] for group in source.groups)

    for _ in range(1 if source.strain else DRAWS):
        first_analysed, first_held_out = split(first, source, rng)
        second_analysed, second_held_out = split(second, source, rng)
        yield Cohort(
            values=values[[*first_analysed, *second_analysed]],
            evidence=evidence(values[first_held_out], values[second_held_out]),
        )


def our_signs(values, source):
    """Return the sign of each discovery of `compare`, and 0 for the other tested features."""
    sheet = pd.DataFrame({"group": np.repeat(["a", "b"], source.per_group)}, values.columns)
    tree_path = DATA / "microbiome" / f"{source.name}_tree.nwk"
    tree = st.read_structure(tree_path) if tree_path.exists() else None

    table = st.compare(values, sheet, "group", tree).to_frame()
    return np.sign(table["estimate"]) * (table["status"] == "rejected")


def rivals_signs(cohorts, tools):
    """Return, by tool, the signs of its discoveries in each cohort."""
    script = Path(__file__).with_name("rivals.R")
    signs = {tool: [] for tool in tools}
    with tempfile.TemporaryDirectory() as folder:
        # A letter before each feature's name keeps it from being read as a number.
        for number, cohort in enumerate(cohorts):
            cohort.values.rename(index="f{}".format).to_csv(Path(folder, f"{number}.csv"))
        subprocess.run(["Rscript", script, folder, *tools], check=True, capture_output=True)

        for tool in tools:
            for number in range(len(cohorts)):
                table = pd.read_csv(Path(folder, f"{number}.{tool}"), index_col=0)
                signs[tool].append(table["signs"].rename(lambda name: name.removeprefix("f")))
    return signs


def tally(signs, cohort):
    """Count a method's discoveries in a cohort, by what the outside evidence says of them."""
    discoveries = signs.index[signs.abs() == 1]
    agreement = (signs * cohort.evidence)[discoveries]
    return Tally(
        found=len(discoveries), confirmed=(agreement > 1.96).sum(), opposite=(agreement < 0).sum()
    )


def report(name):
    """Print a study's row, with each method's mean tally."""
    source = STUDIES[name]
    cohorts = list(draw_cohorts(source, np.random.default_rng(SEED)))
    signs_by_method = {"compare": [our_signs(cohort.values, source) for cohort in cohorts]}
    if shutil.which("Rscript"):
        signs_by_method |= rivals_signs(cohorts, source.tools)

    summaries = []
    for method, signs in signs_by_method.items():
        tallies = list(map(tally, signs, cohorts))
        mean = Tally._make(np.mean(tallies, axis=0))
        summaries.append(f"{method} {mean.found:,.0f}, {mean.confirmed:,.0f}, {mean.opposite:.1f}")
    row(name, source.per_group, "; ".join(summaries))


if __name__ == "__main__":
    heading("Study", "A side", "Found, confirmed, opposite: means at an FDR of 0.1")
    for name in sys.argv[1:] or STUDIES:
        report(name)
