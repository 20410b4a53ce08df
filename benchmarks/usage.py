"""The error and power of `compare_usage`, on real people's transcripts.

usage.py switches   plants switches. The studies and the scoring are those of the shared `usage.py`.
usage.py totals     changes only the genes' totals, in each design, and counts small p-values.

With no argument both run. DRAWS sets the draws for switches, and a twentieth as many serve totals.
"""

import os
import runpy
import sys
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from common import DATA, SEED

import structtest as st

DRAWS = int(os.environ.get("DRAWS", 400))
KEPT = 0.1  # of its reads, where a gene falls


class Scenario(NamedTuple):
    name: str
    samples: int
    options: dict[str, Any]
    fallen: str  # the samples in which genes fall, as a query of the sheet


INTERACTION = {"group": ["arm", "sex"], "contrast": "(b.m - a.m) - (b.f - a.f)"}
SCENARIOS = [
    Scenario("6 a side", 12, {"group": "arm"}, "arm == 'b'"),
    Scenario("45 a side", 90, {"group": "arm"}, "arm == 'b'"),
    Scenario("6 against 30, the 6 fall", 36, {"group": "sixth"}, "sixth == 'yes'"),
    Scenario("6 against 30, the 30 fall", 36, {"group": "sixth"}, "sixth == 'no'"),
    Scenario("20 pairs", 40, {"group": "arm", "subject": "pair"}, "arm == 'b'"),
    Scenario("a slope in 60", 60, {"group": "dose"}, "dose > 0.5"),
    Scenario("an interaction in 60", 60, INTERACTION, "arm == 'b' and sex == 'm'"),
]


def switches(people: pd.DataFrame, shared: dict[str, Any]) -> None:
    """Print the error and the power, with and without planted switches."""
    for n in (3, 4, 6, 20):
        for share in (0, 0.1):
            rng = np.random.default_rng([SEED, n])
            studies = (shared["planted"](people, n, share, rng) for _ in range(DRAWS))
            shared["row"](f"{n} a side, {share:.0%} switch", studies, 0.05, 0)


def fallen_pvalues(people: pd.DataFrame, scenario: Scenario, rng: np.random.Generator) -> pd.Series:
    """Return the p-values of the transcripts whose genes fell as a whole, in one random study."""
    counts = people.drop(columns="gene").sample(scenario.samples, axis=1, random_state=rng)
    order = np.arange(scenario.samples)
    columns = {
        "arm": np.where(order % 2, "b", "a"),
        "sex": np.where(order % 4 < 2, "f", "m"),
        "sixth": np.where(order % 6, "no", "yes"),
        "pair": order // 2,
        "dose": order / scenario.samples,
    }
    sheet = pd.DataFrame(columns, counts.columns)

    # Half of the genes fall, and the libraries differ up to fourfold besides.
    codes, names = pd.factorize(people["gene"])
    falls = (rng.random(len(names)) < 0.5)[codes]
    kept = np.where(np.outer(falls, sheet.eval(scenario.fallen)), KEPT, 1)
    kept *= rng.uniform(0.25, 1, scenario.samples)
    thinned = pd.DataFrame(rng.binomial(counts.to_numpy(int), kept), counts.index, counts.columns)

    with warnings.catch_warnings(action="ignore"):
        usage = st.compare_usage(
            thinned, sheet, genes=people["gene"], permutations=1, **scenario.options
        )
    return usage.to_frame()["pvalue"][falls].dropna()


def totals(people: pd.DataFrame) -> None:
    """Print the share of null p-values under 0.05 and 0.001, in each design."""
    for number, scenario in enumerate(SCENARIOS):
        rng = np.random.default_rng([SEED, number])
        draws = [fallen_pvalues(people, scenario, rng) for _ in range(max(DRAWS // 20, 1))]
        pvalues = np.concatenate(draws)
        print(
            f"{scenario.name}: of {len(pvalues):,} null p-values, {np.mean(pvalues < 0.05):.3f} "
            f"are under 0.05 and {np.mean(pvalues < 0.001):.4f} under 0.001",
            flush=True,
        )


if __name__ == "__main__":
    shared = runpy.run_path(str(DATA.parent / "usage.py"))
    people = shared["read"](DATA / "transcripts" / "geuvadis_chr19.csv.xz")
    parts = sys.argv[1:] or ["switches", "totals"]
    if "switches" in parts:
        switches(people, shared)
    if "totals" in parts:
        totals(people)
