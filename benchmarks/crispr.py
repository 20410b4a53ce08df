"""AdaPT beside BH on a CRISPR screen, which set no default, judged by reference lists of genes.

`python benchmarks/crispr.py`. Each guide is tested for depletion, and the tree groups guides by
gene. Half of the reference nonessential genes give the null distribution, and the other half judge.
"""

import numpy as np
import pandas as pd
from common import DATA, SEED, heading, row

import structtest as st

ALPHA = 0.1
SPLITS = 10


def depletion(guides):
    """Return each guide's mean log ratio of its share at day 18 to that at day 0."""
    reads = guides.filter(like="HAP1_") + 1
    log_shares = np.log2(reads / reads.sum())
    return log_shares.filter(like="T18").mean(axis=1) - log_shares["HAP1_T0"]


def one_split(guides, rng):
    """Yield each method's discoveries, with one random half of the nonessential genes as null."""
    change = depletion(guides)
    nonessential = guides.loc[guides["truth"] == "nonessential", "GENE"].unique()
    is_control = guides["GENE"].isin(rng.permutation(nonessential)[: len(nonessential) // 2])
    controls = np.sort(change[is_control])

    # A guide's p-value is its rank among the controls, spread evenly within that rank.
    tested = guides[~is_control]
    ranks = np.searchsorted(controls, change[~is_control]) + rng.random(len(tested))
    p = pd.Series(ranks / (len(controls) + 1), tested.index)
    tree = st.Tree.from_columns(tested, ["GENE"])

    for result in (st.adapt(p, tree, alpha=ALPHA), st.bh(p, alpha=ALPHA)):
        is_found = pd.Series(result.rejected, tested.index)
        shares = is_found.groupby(tested["truth"]).mean()
        # This supposes that each guide that was not found is null, and that the false share of
        # null guides is that of the nonessential ones.
        false = (~is_found).sum() * shares["nonessential"] / (1 - shares["nonessential"])
        yield {
            "method": result.method,
            "found": is_found.sum(),
            "essential": shares["essential"],
            "nonessential": shares["nonessential"],
            "false_share": false / is_found.sum(),
        }


def main():
    guides = pd.read_csv(DATA / "pvalues" / "hap1_crispr.csv.gz").rename(index="guide {}".format)
    rng = np.random.default_rng(SEED)
    records = [record for _ in range(SPLITS) for record in one_split(guides, rng)]

    heading("Method", "Guides found", "Of essential genes", "Of nonessential", "Implied FDR")
    for method, runs in pd.DataFrame(records).groupby("method"):
        row(
            method,
            f"{runs['found'].mean():,.0f}",
            f"{runs['essential'].mean():.1%}",
            f"{runs['nonessential'].mean():.1%}",
            f"{runs['false_share'].mean():.2f} ± {runs['false_share'].sem():.2f}",
        )


if __name__ == "__main__":
    main()
