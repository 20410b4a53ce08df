"""A last look at the answer, for anything that it lacks and a plain fit of main effects shows.

Whatever the cause, be it aliasing, heredity or a method that cannot select so few, the user hears
of a large effect that was lost. The selection itself is never changed.
"""

import numpy as np
import pandas as pd

from structtest.core.doubts import warn
from structtest.core.result import Result
from structtest.core.wording import option
from structtest.factorial.design.matrix import ModelMatrix, is_block
from structtest.factorial.design.spans import basis_of, independent, residuals_from
from structtest.factorial.read.runs import Runs
from structtest.factorial.test.fitting import fit
from structures.arrays import Floats, examples

# After Bonferroni's correction, an overwhelming p-value is within this share of alpha, and within
# this level. Pure noise then draws the warning in one experiment of a hundred at most.
_SHARE_OF_ALPHA = 0.1
_HIGHEST_LEVEL = 0.01

# Of an effect's variation. Less in common with another effect is a trifle, as of lost runs.
_ALIASED = 0.05


def overwhelming_level(alpha: float) -> float:
    """Return the level within which a p-value, after Bonferroni's correction, is overwhelming."""
    return min(_SHARE_OF_ALPHA * alpha, _HIGHEST_LEVEL)


def warn_of_overlooked(runs: Runs, model: ModelMatrix, result: Result) -> list[str]:
    """Return a warning for each main effect that is overwhelming in a plain fit, and not active."""
    verdicts = result.nodes()
    active = list(verdicts.index[verdicts["status"] == "rejected"])
    mains = [label for label in model.columns if len(model.term(label)) == 1]

    # A factor that merely repeats an active one is named beside it, among its aliases.
    missing = [label for label in mains if label not in active]
    missing = [label for label in missing if model.alias_of.get(label) not in {*mains} & {*active}]
    if not missing:
        return []

    tests = _plain_fit(runs, model, [label for label in mains if label in active] + missing)
    level = overwhelming_level(result.alpha) / len(mains)
    overlooked = tests[tests.index.isin(missing) & (tests["pvalue"] < level)]

    # Effects that were lost for one reason share a warning.
    by_reason: dict[str, list[str]] = {}
    for label, test in overlooked.sort_values("pvalue").iterrows():
        evidence = f"{label} (F = {test['F']:.4g}, p = {test['pvalue']:.2g})"
        reason = _reason(label, model, result, active, plain_df=test["error_df"])
        by_reason.setdefault(reason, []).append(evidence)

    notes = []
    for reason, evidence_of_each in by_reason.items():
        notes += warn(
            "Not selected, though overwhelming in a plain fit of the main effects: "
            f"{', '.join(evidence_of_each)}. {reason}"
        )
    return notes


def _plain_fit(runs: Runs, model: ModelMatrix, mains: list[str]) -> pd.DataFrame:
    """Return the tests of the main effects alone. There are none if the runs leave no error."""
    # Blocks that coincide with a factor would hide it.
    hiding = {model.alias_of.get(label) for label in mains}
    nuisance = [
        columns
        for label, columns in model.nuisance.items()
        if not (is_block(label) and label in hiding)
    ]
    fixed = np.hstack(nuisance)
    effects = independent(fixed, {label: model.columns[label] for label in mains})

    no_tests = pd.DataFrame(columns=["F", "pvalue", "error_df"], dtype=float)
    n_columns = fixed.shape[1] + sum(columns.shape[1] for columns in effects.values())
    if not effects or n_columns >= len(runs.y):
        return no_tests
    try:
        return fit(runs, fixed, effects).table
    except ValueError:  # some stratum has no error
        return no_tests


def _reason(
    label: str, model: ModelMatrix, result: Result, active: list[str], plain_df: float
) -> str:
    """Return the sentences that say why a main effect was not selected, and what to do."""
    remedy = f"Compare the answer with {option('order', 1)}."

    if label in model.alias_of:
        return f"These runs cannot tell that from {model.alias_of[label]}. Further runs would."

    rivals = _aliased_with(label, active, model)
    if rivals:
        return f"The active effects include partial aliases: {examples(rivals)}. {remedy}"

    row = result.nodes().loc[label]
    if row["pvalue"] <= _SHARE_OF_ALPHA * result.alpha and result.method not in ("search", "tests"):
        return f"The method {result.method} passed over it. Leave {option('method')} at auto."

    rivals = _aliased_with(label, list(model.columns), model)
    if rivals:
        return (
            f"The model has partial aliases that may explain as much: {examples(rivals)}. {remedy}"
        )
    if row["error_df"] < plain_df:
        return f"The model's other terms leave too little to measure the error by. {remedy}"
    return "The selection takes most effects to be idle, and here they may not be."


def _aliased_with(label: str, others: list[str], model: ModelMatrix) -> list[str]:
    """Return those of the other effects that share some of this one's variation."""
    fixed_basis = basis_of(model.fixed)

    def basis(name: str) -> Floats:
        return basis_of(residuals_from(fixed_basis, model.columns[name]))

    own = basis(label)
    return [
        other
        for other in others
        if other != label and np.sum((own.T @ basis(other)) ** 2) > _ALIASED * own.shape[1]
    ]
