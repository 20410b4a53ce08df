"""All that an analyst or a score may see."""

from dataclasses import dataclass

import pandas as pd

from structtest.masking.accumulation import AnyMask
from structures import Structure
from structures.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class View:
    """A snapshot of a run, with no reference to a hidden p-value. Arrays follow `structure.labels`.

    Attributes
    ----------
    values : array
        The masked value where `hidden`, otherwise the p-value; NaN where untested.
    hidden : array of bool
        Whether the p-value is still masked.
    active : array of bool
        The candidate set, with any untested nodes that hold it together.
    covariates : DataFrame or None
        The side information, with a row for each node.
    structure : Structure
        The present structure.
    mask : Mask or Accumulation
        How the p-values are hidden.
    method : {"star", "ifwer", "adapt"}
        The engine.
    estimate : float or None
        The running error estimate; None for i-FWER, and for STAR with a many-valued h.
    signs : array or None
        1 or -1 for each tested node, if signs were given.

    See Also
    --------
    Analysis : Its `view` is one of these.

    Examples
    --------
    >>> view = st.Analysis([0.2, 0.8, *np.linspace(0.01, 0.99, 30)], mask=st.Mask.tent(0.5)).view
    >>> view.values[:2].round(1).tolist()
    [0.2, 0.2]
    """

    values: Floats
    hidden: Bools
    active: Bools
    covariates: pd.DataFrame | None
    structure: Structure
    mask: AnyMask
    method: str
    estimate: float | None
    signs: Floats | None = None
