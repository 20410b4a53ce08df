"""What is known of a result besides its verdicts, for its summary and its plots."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False)
class MaskingRun:
    """How a run of STAR, i-FWER or AdaPT went.

    Attributes
    ----------
    path : DataFrame
        The number of `candidates` and the error `estimate`, with a row for each step.
    covariates : DataFrame or None
        The side information that the score was shown, with a row for each node.
    threshold : DataFrame or None
        AdaPT's rejection curve, as the columns `x` and `threshold`, if there was one covariate.
    """

    path: pd.DataFrame
    covariates: pd.DataFrame | None
    threshold: pd.DataFrame | None


@dataclass(frozen=True, eq=False)
class Background:
    """The facts that one layer leaves on a result for another. Users read them in `details`.

    Attributes
    ----------
    run : MaskingRun or None
        None unless a masking procedure made the result.
    names : Series, mapping or None
        The descriptions that came in the table of p-values, by label.
    options : mapping or None
        The options that were passed to the procedure, for the methods paragraph.
    """

    run: MaskingRun | None = None
    names: pd.Series | Mapping[Hashable, object] | None = None
    options: Mapping[str, object] | None = None

    def updated(self, newer: "Background") -> "Background":
        """Return this record, with each field that `newer` has in place of its own."""
        return Background(
            run=self.run if newer.run is None else newer.run,
            names=self.names if newer.names is None else newer.names,
            options=self.options if newer.options is None else newer.options,
        )

    def as_details(self) -> dict[str, object]:
        """Return the same facts under their keys in `Result.details`."""
        details: dict[str, object] = {}
        if self.run is not None:
            details["path"] = self.run.path
            details["covariates"] = self.run.covariates
            if self.run.threshold is not None:
                details["threshold"] = self.run.threshold
        if self.names is not None:
            details["names"] = self.names
        if self.options is not None:
            details["options"] = self.options
        return details
