"""Every design of the manual's table, crossed with the ways in which real data are awkward.

`python benchmarks/crossed.py [DESIGN ...]`. DRAWS sets the draws. Nothing that is tested differs. A
cell gives the shares of p-values under 0.05 and 0.001, which need no resampling. It must hold, or
its guarantee must be void in every draw.
"""

import os
import sys
from dataclasses import dataclass, field

import joblib
import numpy as np
import pandas as pd
from common import JOBS, SEED, heading, quiet, row
from scipy import special

import structtest as st

DRAWS = int(os.environ.get("DRAWS", 4))
FEATURES = 3000
WEEKS = (0, 2, 4)
# The most that may lie under each threshold. In 12,000 p-values, 0.002 is twice the level, and
# three standard errors above it.
LIMITS = {0.05: 0.065, 0.001: 0.002}
AWKWARD = ("drift", "unequal", "low counts", "uneven depth", "lost samples")
PERSON = {"subject": "person"}


@dataclass(frozen=True)
class Design:
    """A question, and the columns that may have large effects while its null is true."""

    group: str | list[str]
    options: dict = field(default_factory=dict)
    effects: tuple[str, ...] = ()
    weeks: tuple[int, ...] = WEEKS


ONCE = (4,)
DESIGNS = {
    "two groups, in batches": Design("arm", {"adjust": "batch"}, ("batch",), ONCE),
    "taxa on a phylogeny": Design("arm", {"structure": "tree"}, (), ONCE),
    "genera": Design("arm", {"rank": "genus"}, (), ONCE),
    "several samples of each": Design("arm", PERSON, ("week",)),
    "before and after": Design("week", PERSON | {"contrast": "4 - 0"}, ("arm", "midway")),
    "several groups, F test": Design("week", PERSON, ("arm",)),
    "each against one": Design("week", PERSON | {"contrast": "each"}, ("arm",)),
    "all pairs": Design("week", PERSON | {"contrast": "pairs"}, ("arm",)),
    "two arms over time": Design("arm:week", PERSON, ("arm", "week")),
    "within a larger design": Design(
        ["arm", "week"], PERSON | {"contrast": "drug.4 - placebo.4"}, ("week",)
    ),
    "confounded": Design("arm", PERSON | {"adjust": "~ age + C(batch)"}, ("age", "batch")),
    "a trend with a number": Design("cells", PERSON),
    "a trend over six visits": Design("week", PERSON | {"slopes": "week"}, ("arm",), (*range(6),)),
    "beyond 1.5-fold": Design("arm", PERSON | {"min_effect": 0.58}, ("week",)),
    "absolute": Design("arm", PERSON | {"scale": "load"}, ("week",)),
    "part of a sheet": Design("arm", {}, (), ONCE),
    "FWER": Design("arm", {"control": "fwer"}, (), ONCE),
    "usage": Design("arm", {}, ("arm",), ONCE),
    "usage, before and after": Design("week", PERSON | {"contrast": "4 - 0"}, ("arm", "week")),
}


def sample_sheet(design: Design, awkward: str, rng: np.random.Generator) -> pd.DataFrame:
    """Return the visits of twenty-four people in two arms. Those on the drug are older."""
    on_drug = np.arange(24) < (6 if awkward == "unequal" else 12)
    people = pd.DataFrame(
        {
            "person": range(24),
            "arm": np.where(on_drug, "drug", "placebo"),
            "age": rng.normal(50 + 8 * on_drug, 10),
            "batch": np.where(np.arange(24) % 3 == 0, "x", "y"),
            "cells": rng.normal(size=24),
        }
    )
    sheet = people.merge(pd.DataFrame({"week": design.weeks}), how="cross")
    sheet["cells"] += rng.normal(0, 0.5, len(sheet))
    sheet["midway"] = sheet["week"] == 2
    if awkward == "lost samples":
        sheet = sheet[rng.random(len(sheet)) > 0.15]
    return sheet.reset_index(drop=True)


def noise(sheet: pd.DataFrame, awkward: str, rng: np.random.Generator) -> np.ndarray:
    """Return natural logarithms with a mean of 0, by feature and sample."""
    visit = pd.factorize(sheet["week"], sort=True)[0]
    by_visit = rng.normal(size=(FEATURES, 24, visit.max() + 1))
    if awkward == "drift":
        by_visit = by_visit.cumsum(axis=2)
    person_level = rng.normal(size=(FEATURES, 24, 1)) * rng.uniform(0, 1.5, (FEATURES, 1, 1))
    logs = (person_level + by_visit)[:, sheet["person"], visit]
    if awkward == "unequal":
        logs *= np.where(sheet["arm"] == "drug", 1.8, 1) * np.where(sheet["week"] == 0, 1.5, 1)
    return 0.25 * np.sqrt(10 / rng.chisquare(10, (FEATURES, 1))) * logs


def main_effects(
    design: Design, sheet: pd.DataFrame, awkward: str, rng: np.random.Generator
) -> np.ndarray:
    """Return the effects that leave the design's null true, as logs by feature and sample."""
    size = 1.4 if awkward == "low counts" else 0.3
    logs = np.zeros((FEATURES, len(sheet)))
    for name in design.effects:
        column = sheet[name] if name == "age" else pd.factorize(sheet[name])[0]
        column = (column - column.mean()) / np.ptp(column)
        effects = rng.normal(0, size, FEATURES) * (rng.random(FEATURES) < 0.3)
        logs += np.outer(effects, column)
    edge = design.options.get("min_effect", 0) * np.log(2)
    return logs + np.outer(rng.choice([-edge, 0, 0, 0, edge], FEATURES), sheet["arm"] == "drug")


def keeping_mean_shares(deviations: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Make noise symmetric on the scale of shares, whose means are what `usage` tests."""
    shares = special.softmax(levels.reshape(-1, 3, 1), axis=1)
    changes = np.tanh(2 * deviations).reshape(len(shares), 3, -1) / 2
    changes -= np.sum(shares * changes, axis=1, keepdims=True)
    return np.log1p(changes).reshape(deviations.shape)


def counts(name: str, sheet: pd.DataFrame, awkward: str, rng: np.random.Generator) -> pd.DataFrame:
    """Return null counts by feature and sample. For "absolute", add the loads to the sheet."""
    mean, spread = (1.5, 2) if awkward == "low counts" else (5.5, 1)
    effects = main_effects(DESIGNS[name], sheet, awkward, rng)
    if "usage" in name:  # a gene's three transcripts rise and fall together
        effects = effects[np.arange(FEATURES) // 3]
        mean += 2

    depth = np.ones(len(sheet))
    if awkward == "uneven depth":
        mean -= 1.5
        is_shallow = (sheet["arm"] == "drug") | (sheet["week"] == 0)
        depth = rng.lognormal(0, 0.5, len(sheet)) * np.where(is_shallow, 0.25, 1)
    levels = rng.normal(mean, spread, (FEATURES, 1))
    deviations = noise(sheet, awkward, rng)
    if "usage" in name:
        deviations = keeping_mean_shares(deviations, levels)
    logs = levels + effects + deviations
    if name == "absolute":
        sheet["load"] = np.exp(logs).sum(axis=0)

    table = pd.DataFrame(rng.poisson(np.exp(logs) * depth).astype(float))
    if awkward == "lost samples" and name not in ("genera", "absolute"):  # those add the counts up
        table = table.mask(rng.random(table.shape) < 0.01)
    return table


@quiet
def one_draw(name: str, awkward: str, number: int) -> tuple[np.ndarray, bool]:
    """Return the null p-values, and whether the guarantee is void."""
    rng = np.random.default_rng([SEED, number, *f"{name} {awkward}".encode()])
    design = DESIGNS[name]
    sheet = sample_sheet(design, awkward, rng)
    table = counts(name, sheet, awkward, rng)

    options = {**design.options, "permutations": 1}
    if "structure" in options:
        inner = FEATURES - 1
        parents = (np.arange(inner + FEATURES) - 1) // 2
        options["structure"] = st.Tree.from_parents(parents, [*range(-inner, 0), *table.index])
    if "rank" in options:
        options["taxonomy"] = pd.DataFrame({"genus": [f"g{k * 2 // 3}" for k in table.index]})
    if "usage" in name:
        genes = table.index.to_series() // 3
        result = st.compare_usage(table, sheet, design.group, genes, **options)
    else:
        result = st.compare(table, sheet, design.group, **options)
    return result.pvalues[~np.isnan(result.pvalues)], result.claim.basis == "none"


def cell(name: str, awkward: str) -> tuple[str, bool]:
    """Return the cell's text, and whether it holds or is void."""
    if awkward == "drift" and DESIGNS[name].weeks == ONCE:
        return "", True
    draws = [one_draw(name, awkward, number) for number in range(DRAWS)]
    p = np.concatenate([pvalues for pvalues, _ in draws])
    text = f"{np.mean(p < 0.05):.3f} / {np.mean(p < 0.001):.4f}"
    if all(is_void for _, is_void in draws):
        return f"{text}, void", True
    holds = all(np.mean(p < threshold) <= most for threshold, most in LIMITS.items())
    return (text if holds else f"**{text}**"), holds


if __name__ == "__main__":
    heading("Design", *AWKWARD)
    failed = 0
    for name in sys.argv[1:] or DESIGNS:
        cells = joblib.Parallel(JOBS)(joblib.delayed(cell)(name, x) for x in AWKWARD)
        row(name, *(text for text, _ in cells))
        failed += sum(not holds for _, holds in cells)
    print(f"\n{failed} cells neither hold nor are void.")
    sys.exit(bool(failed))
