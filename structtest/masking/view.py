"""All that an analyst or a score may see."""

from dataclasses import dataclass

import pandas as pd

from structtest.masking.masks import AnyMask
from structures import Structure
from structures.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class View:
    """A snapshot of a run, with no reference to a hidden p-value. Arrays follow `structure.labels`.

    values: the masked value where `hidden`, otherwise the p-value; NaN where untested.
    hidden: whether the p-value is still masked.
    active: the candidate set, with any untested nodes that hold it together.
    estimate: the running error estimate; None for i-FWER, and for STAR with a many-valued h.
    """

    values: Floats
    hidden: Bools
    active: Bools
    covariates: pd.DataFrame | None
    structure: Structure
    mask: AnyMask
    method: str
    estimate: float | None
