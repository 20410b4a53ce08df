"""The aliases that a fit does not allow for: terms that overlap an effect and are left out."""

import itertools
from collections.abc import Collection

import numpy as np
import pandas as pd

from structtest.factorial.design.matrix import ModelMatrix
from structtest.factorial.design.spans import basis_beyond, basis_of, products, residuals_from
from structures.arrays import Floats

_SLIGHT = 0.1  # a smaller correlation passes on under a hundredth of a term's squares


def overlaps(model: ModelMatrix, selected: Collection[str]) -> pd.DataFrame:
    """Return a row for each selected `effect` and each `alias` that was not fitted beside it.

    Their `correlation` is the first canonical one, with the nuisance terms taken out. It is 1 if
    some contrast belongs to both. Each effect's closest aliases come first.
    """
    columns = ["effect", "alias", "correlation"]
    omitted = _omitted_terms(model, selected) if len(selected) else {}
    fixed_basis = basis_of(model.fixed)
    bases = {label: basis_beyond(fixed_basis, values) for label, values in omitted.items()}

    rows = []
    for effect in selected:
        own = residuals_from(fixed_basis, model.columns[effect])
        own_basis = basis_of(own)
        of_effect = []
        for alias, basis in bases.items():
            cosines = own_basis.T @ basis
            if np.linalg.norm(cosines) >= _SLIGHT:  # which bounds the correlation, and is quicker
                correlation = round(float(np.linalg.norm(cosines, 2)), 6)
                of_effect.append((effect, alias, correlation))
        rows += sorted(of_effect, key=lambda row: -row[-1])

    table = pd.DataFrame(rows, columns=columns).astype({"correlation": float})
    return table[table["correlation"] >= _SLIGHT].reset_index(drop=True)


def _omitted_terms(model: ModelMatrix, selected: Collection[str]) -> dict[str, Floats]:
    """Return the columns of the terms for which the selected effects are not adjusted.

    These are the pairs that the model lacks and, if its effects cannot all be fitted at once,
    those that were not selected.
    """
    omitted = {}
    if model.partial_aliasing:
        omitted = {label: x for label, x in model.effects.items() if label not in selected}

    in_model = set(model.graph.terms)
    names = model.graph.factors
    main_effects = [model.columns[label] for label in model.graph.labels[: len(names)]]
    # Uncentred, a product would overlap its own parents wherever the levels are unbalanced.
    centred = [x - x.mean(axis=0) for x in main_effects]
    for first, second in itertools.combinations(range(len(names)), 2):
        if (first, second) not in in_model:
            omitted[f"{names[first]}:{names[second]}"] = products(centred[first], centred[second])
    return omitted
