"""The record of how a list of features was calibrated, for the methods paragraph and the plot."""

from dataclasses import dataclass
from typing import Any

import pandas as pd


@dataclass(frozen=True, eq=False)
class Calibration:
    """How a ranking was checked against resamples.

    Attributes
    ----------
    curve : DataFrame
        For some lengths of list (`discoveries`), the `nominal` and the `resampled` error rate and
        the `std_error` of the second.
    nominal_level : float
        The error rate of the chosen list before resampling.
    gate : float
        The p-value for "no feature differs".
    resamples : str
        Words such as "199 permutations".
    selection : str
        Words that complete "selected by".
    is_added : bool
        Whether the resampled rate was added in full to the nominal one.
    is_bounded : bool
        Whether no level was allowed under its feature's p-value.
    """

    curve: pd.DataFrame
    nominal_level: float
    gate: float
    resamples: str
    selection: str
    is_added: bool
    is_bounded: bool

    def as_details(self) -> dict[str, Any]:
        """Return the fields under the keys by which users read them from `Result.details`."""
        return {
            "calibration": self.curve,
            "nominal_level": self.nominal_level,
            "gate": self.gate,
            "resamples": self.resamples,
            "selection": self.selection,
            "added": self.is_added,
            "bounded": self.is_bounded,
        }
