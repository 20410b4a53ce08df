"""What an engineer looks at next: the fitted equation, its quality and the best settings."""

import functools
import itertools
import math
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from structtest.factorial.designs import ModelMatrix, coding, products
from structtest.factorial.runs import Runs
from structures.arrays import Floats
from structures.interactions import term_label

_MOST_SETTINGS = 100_000  # beyond this many combinations, only the runs themselves are compared
Terms = dict[tuple[int, ...], Floats]


def describe_fit(runs: Runs, model: ModelMatrix, selected: list[str]) -> dict[str, Any]:
    fixed = np.hstack(list(model.nuisance.values()))
    x = np.hstack([fixed, *(model.columns[label] for label in selected)])
    beta = np.linalg.lstsq(x, runs.y)[0]
    fitted = x @ beta
    table = runs.given.assign(response=runs.y, fitted=fitted, residual=runs.y - fitted)
    r_squared = 1 - np.var(runs.y - fitted) / np.var(runs.y)
    details = {
        "runs": table,
        "factors": runs.given,
        "response": runs.response,
        "r_squared": float(r_squared),
    }
    if not selected:
        return details
    widths = np.cumsum([model.columns[label].shape[1] for label in selected])
    parts = np.split(beta[fixed.shape[1] :], widths[:-1])
    terms = {
        model.graph.terms[model.graph.labels.get_loc(x)]: part
        for x, part in zip(selected, parts, strict=True)
    }
    ordinary = ~model.nuisance.get("curvature", np.zeros((len(x), 1))).any(axis=1)
    intercept = float(np.mean((fixed @ beta[: fixed.shape[1]])[ordinary]))
    details["best"] = _best_settings(runs, model, terms, intercept)
    if all(len(part) == 1 for part in parts):
        details["equation"] = _equation(runs, model, terms, intercept)
    return details


def _equation(runs: Runs, model: ModelMatrix, terms: Terms, intercept: float) -> str:
    """Numbers are in their own units; a factor of words stays -1 at low and 1 at high."""
    sums = defaultdict[tuple[int, ...], float](float, {(): intercept})
    numeric = runs.given.apply(pd.to_numeric, errors="coerce").astype(float)
    scales = [(0.0, 1.0) if x.hasnans else coding(x) for _, x in numeric.items()]
    for term, (coefficient,) in terms.items():
        for kept in itertools.product((False, True), repeat=len(term)):
            parts = (
                (1 if keep else -scales[k][0]) / scales[k][1]
                for k, keep in zip(term, kept, strict=True)
            )
            sums[tuple(itertools.compress(term, kept))] += coefficient * math.prod(parts)
    shown = [f"{sums.pop(()):.6g}"]
    for term in sorted(sums, key=lambda x: (len(x), x)):
        if sums[term]:
            name = term_label(term, model.graph.factors).replace(":", "*")
            shown.append(f"{'-' if sums[term] < 0 else '+'} {abs(sums[term]):.5g}*{name}")
    used = {k for term in terms for k in term}
    words = [model.graph.factors[k] for k in sorted(used) if numeric.iloc[:, k].hasnans]
    return f"{runs.response} = {' '.join(shown)}" + f", with {', '.join(words)} as -1 or 1" * bool(
        words
    )


def _best_settings(runs: Runs, model: ModelMatrix, terms: Terms, intercept: float) -> pd.DataFrame:
    """The combinations of the runs' levels with the highest and the lowest fitted response."""
    used = sorted({k for term in terms for k in term})
    mains = {k: model.columns[model.graph.factors[k]] for k in used}
    examples = [
        np.unique(mains[k], axis=0, return_index=True)[1] for k in used
    ]  # a run for each level
    if math.prod(map(len, examples)) <= _MOST_SETTINGS:
        rows = dict(zip(used, np.array(list(itertools.product(*examples))).T, strict=True))
    else:
        rows = dict.fromkeys(used, np.arange(len(runs.y)))
    coded = {k: mains[k][rows[k]] for k in used}
    predicted = intercept + sum(
        functools.reduce(products, (coded[k] for k in term)) @ part for term, part in terms.items()
    )
    # A corner made of axial levels lies outside the runs, where the fit says nothing.
    reach, distance = (sum(np.sum(x[k] ** 2, axis=1) for k in used) for x in (mains, coded))
    predicted = pd.Series(predicted)[distance <= np.max(reach) + 1e-9]
    ends = [predicted.idxmax(), predicted.idxmin()]
    settings = {runs.given.columns[k]: runs.given.iloc[rows[k][ends], k].to_numpy() for k in used}
    return pd.DataFrame(
        {**settings, "predicted": predicted[ends].to_numpy()}, ["highest", "lowest"]
    )
