"""What the columns of a model span."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from structures.arrays import Floats, Ints


def beyond(basis: Floats, columns: Floats) -> Floats:
    """An orthonormal basis for what the columns add to an orthonormal `basis`."""
    vectors, sizes, _ = np.linalg.svd(columns - basis @ (basis.T @ columns), full_matrices=False)
    return np.asarray(vectors[:, sizes > 1e-8 * max(np.abs(columns).max(initial=0), 1)])


def independent(fixed: Floats, effects: Mapping[str, Floats]) -> dict[str, Floats]:
    """Less any effect that the earlier ones already span, even in part."""
    basis, kept = beyond(fixed[:, :0], fixed), {}
    if len((x := np.hstack([basis, *effects.values()])).T) <= len(x):
        sizes = np.linalg.eigvalsh(x.T @ x)
        if sizes[0] > 1e-9 * sizes[-1]:  # as is usual, and far quicker to see
            return dict(effects)
    for label, columns in effects.items():
        if (new := beyond(basis, columns)).shape == columns.shape:
            basis, kept[label] = np.hstack([basis, new]), columns
    return kept


def codes(frame: pd.DataFrame | pd.Series) -> Ints:
    """One for each distinct row."""
    return np.asarray(pd.factorize(pd.MultiIndex.from_frame(pd.DataFrame(frame).astype(object)))[0])


def indicators(frame: pd.DataFrame | pd.Series) -> Floats:
    """A column for each distinct row."""
    return np.asarray((own := codes(frame))[:, None] == np.arange(own.max() + 1), float)


def within(columns: Floats, groups: pd.Series | Ints) -> Floats:
    """Less the means of the groups."""
    means = pd.DataFrame(columns).groupby(np.asarray(groups)).transform("mean")
    return np.asarray(columns - means.to_numpy().reshape(columns.shape))


def is_constant(columns: Floats, groups: pd.Series) -> bool:
    return bool(np.abs(within(columns, groups)).max() < 1e-8)


def products(left: Floats, right: Floats) -> Floats:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
