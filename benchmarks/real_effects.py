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
FOR_TAXA, FOR_GENES = ("LinDA", "Wilcoxon"), ("limma", "edgeR", "DESeq2")


class Source(NamedTuple):
    name: str
    column: str
    groups: tuple
    side: int  # samples of each group that are analysed
    tools: tuple
    usable: str = "index == index"
    analysed: str | None = None  # fixed samples, in place of draws


STUDIES = {
    "ravel": Source("ravel", "group", ("low", "high"), 10, FOR_TAXA),
    "dietswap": Source("dietswap", "nationality", ("AAM", "AFR"), 8, FOR_TAXA, "timepoint == 1"),
    "fission, 15 minutes": Source("fission", "minute", (0, 15), 3, FOR_GENES, analysed="wt"),
    "fission, 3 hours": Source("fission", "minute", (0, 180), 3, FOR_GENES, analysed="wt"),
    "gevers": Source("gevers", "group", ("control", "CD"), 30, FOR_TAXA),
    "gingival": Source("gingival", "site", ("subgingival", "supragingival"), 19, FOR_TAXA),
    "golub": Source("golub", "group", ("ALL", "AML"), 5, ("limma",)),
    "yeast": Source("yeast", "group", ("WT", "snf2"), 3, FOR_GENES, "bad_replicate == 'no'"),
    "bottomly": Source("bottomly", "strain", ("B6", "D2"), 3, FOR_GENES),
}


def evidence(first, second):
    """Welch's statistic for each feature's move, beyond that of the median feature."""
    logs = [x if (x < 0).any(axis=None) else np.log(x + 0.5) for x in (first, second)]
    first, second = (x - x.mean() for x in logs)
    usual = np.median(second.mean(axis=1) - first.mean(axis=1))
    return stats.ttest_ind(second - usual, first, axis=1, equal_var=False).statistic


def cohorts(source, rng):
    """The analysed values, with the reference first, and the others' evidence."""
    folder = next(DATA.glob(f"*/{source.name}_samples.csv")).parent
    sheet = st.read_samples(folder / f"{source.name}_samples.csv").query(source.usable)
    values = st.read_values(next(folder.glob(f"{source.name}_[cv]*s.csv.gz")), sheet)
    groups = [sheet[sheet[source.column] == x] for x in source.groups]
    for _ in range(1 if source.analysed else DRAWS):
        chosen = [
            x.index[x["strain"] == source.analysed]
            if source.analysed
            else x.sample(source.side, random_state=rng).index
            for x in groups
        ]
        rest = (values[x.index.drop(own)] for x, own in zip(groups, chosen, strict=True))
        yield values[[*chosen[0], *chosen[1]]], pd.Series(evidence(*rest), values.index)


def ours(values, source):
    path = DATA / "microbiome" / f"{source.name}_tree.nwk"
    sheet = pd.DataFrame({"group": np.repeat(["a", "b"], source.side)}, values.columns)
    tree = st.read_structure(path) if path.exists() else None
    table = st.compare(values, sheet, "group", tree).to_frame()
    return np.sign(table["estimate"]) * (table["status"] == "rejected")


def theirs(tables, tools):
    """By tool, the signs of its discoveries in each table."""
    with tempfile.TemporaryDirectory() as folder:
        for k, values in enumerate(tables):
            values.rename(index="f{}".format).to_csv(Path(folder, f"{k}.csv"))
        script = Path(__file__).with_name("rivals.R")
        subprocess.run(["Rscript", script, folder, *tools], check=True, capture_output=True)

        def signs(k, tool):
            found = pd.read_csv(Path(folder, f"{k}.{tool}"), index_col=0)["signs"]
            return found.rename(lambda x: x[1:])

        return {tool: [signs(k, tool) for k in range(len(tables))] for tool in tools}


def tally(signs, outside):
    agreement = (signs * outside)[signs.index[signs.abs() == 1]]
    return len(agreement), (agreement > 1.96).sum(), (agreement < 0).sum()


if __name__ == "__main__":
    heading("Study", "A side", "Found, confirmed, opposite: means at an FDR of 0.1")
    for name in sys.argv[1:] or STUDIES:
        source = STUDIES[name]
        tables, outside = zip(*cohorts(source, np.random.default_rng(SEED)), strict=True)
        found = {"compare": [ours(x, source) for x in tables]}
        found |= theirs(tables, source.tools) if shutil.which("Rscript") else {}
        means = {x: np.mean(list(map(tally, own, outside)), axis=0) for x, own in found.items()}
        told = (f"{x} {a:,.0f}, {b:,.0f}, {c:.1f}" for x, (a, b, c) in means.items())
        row(name, source.side, "; ".join(told))
