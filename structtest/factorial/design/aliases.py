"""Which effects the runs cannot tell from each other, or from the blocks."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import linalg

from structtest.factorial.design.spans import basis_of, independent, residuals_from
from structures.arrays import Floats, examples

Term = tuple[int, ...]  # the places of an effect's factors; a square has its factor twice


class Aliasing(NamedTuple):
    """The fields of `ModelMatrix` with these names."""

    alias_of: dict[str, str]
    partial_aliasing: str | None


def find_aliases(
    effects: Mapping[str, Floats], nuisance: Mapping[str, Floats], blocks: Mapping[str, Floats]
) -> Aliasing:
    """Return the earlier term that spans each aliased effect, and the first partial aliasing.

    Each argument has columns by label. `blocks` has the blocks' indicators in full, whereas
    `nuisance` has only what each kind of block adds to the earlier kinds.
    """
    fixed = np.hstack(list(nuisance.values()))
    estimable = independent(fixed, effects)
    earlier = {name: blocks.get(name, columns) for name, columns in nuisance.items()}
    intercept = np.ones((len(fixed), 1))

    @functools.cache
    def basis(name: str) -> Floats:
        return np.asarray(linalg.orth(np.hstack([intercept, earlier[name]])))

    def spanning_term(columns: Floats) -> str | None:
        all_but_rounding = (1 - 1e-12) * np.sum(columns**2) - 1e-12
        for name in earlier:
            if np.sum((basis(name).T @ columns) ** 2) >= all_but_rounding:
                return name
        return None

    alias_of = {}
    partial_aliasing = None
    for label, columns in effects.items():
        if label not in estimable:
            representative = spanning_term(columns)
            if representative:
                alias_of[label] = representative
                continue
            if partial_aliasing is None:
                partial_aliasing = (
                    f"{len(effects)} effects cannot be told apart in these {len(fixed)} runs: "
                    f"{label} is partly aliased with {examples(_correlated(columns, earlier))}."
                )
        earlier[label] = columns
    return Aliasing(alias_of=alias_of, partial_aliasing=partial_aliasing)


def _correlated(columns: Floats, terms: Mapping[str, Floats]) -> list[str]:
    """Return the terms that are not orthogonal to these columns, once they are centred."""
    centred = columns - columns.mean(axis=0)
    return [name for name, other in terms.items() if np.abs(other.T @ centred).max() > 1e-8]


def absorbed_interactions(
    columns: Mapping[Term, Floats], fixed: Floats, most_others: int
) -> dict[Term, list[int]]:
    """Return the pairs that lie wholly in a few other factors' effects, with those factors.

    In a regular fraction with s levels, a pair is aliased with s - 1 columns of the array: in an
    L9, A:B is a sum of parts of C and of D. No one term spans it, yet no response could tell it
    from theirs. `most_others` is that s - 1. An interaction that is spread more thinly, as in a
    Plackett-Burman or a definitive screening design, is left for the search.
    """
    additive = {term: values for term, values in columns.items() if len(set(term)) == 1}
    pairs = [term for term in columns if len(set(term)) == 2]
    if most_others < 2 or not pairs:
        return {}

    fixed_basis = basis_of(fixed)
    x = residuals_from(fixed_basis, np.hstack(list(additive.values())))
    if basis_of(x).shape != x.shape:  # the main effects have aliases among themselves
        return {}
    solver = np.linalg.pinv(x)
    widths = [values.shape[1] for values in additive.values()]
    factor_of_column = np.repeat([term[0] for term in additive], widths)

    absorbed = {}
    for pair in pairs:
        values = residuals_from(fixed_basis, columns[pair])
        coefficients = solver @ values
        is_spanned = np.abs(values - x @ coefficients).max() < 1e-8
        has_a_part = np.abs(coefficients).max(axis=1) > 1e-8
        others = sorted(set(factor_of_column[has_a_part].tolist()) - set(pair))

        # With fewer than two columns it has a plain alias, which `find_aliases` names.
        n_columns = np.sum(has_a_part & np.isin(factor_of_column, others))
        is_plain = n_columns < 2 or (len(others) == 1 and columns[others[0],].shape[1] > 1)
        if is_spanned and not is_plain and len(others) <= most_others:
            absorbed[pair] = others
    return absorbed
