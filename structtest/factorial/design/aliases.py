"""Which effects the runs cannot tell from each other, or from the blocks."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import linalg

from structtest.factorial.design.spans import independent
from structures.arrays import Floats, examples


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
