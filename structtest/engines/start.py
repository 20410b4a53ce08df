"""The one place where a masking run begins: for a call, an analysis, a resample or a picture."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from structtest.masking.defaults import default_mask
from structtest.masking.masks import AnyMask
from structtest.masking.peeling import Peeling
from structtest.masking.rounding import unround
from structtest.masking.rules import Rule, make_rule
from structures import Structure
from structures.arrays import Floats


@dataclass(frozen=True)
class Procedure:
    """An engine and its options, as the caller gave them. No mask means the default."""

    method: str
    alpha: float
    mask: AnyMask | None = None
    k: int = 1

    def rule(self, structure: Structure, tested: int) -> Rule:
        """Return the rule for this many p-values on a structure."""
        mask = self.mask
        if mask is None:
            mask = default_mask(self.method, structure, tested, self.alpha, self.k)
        return make_rule(self.method, mask, self.alpha, self.k)


def begin(
    procedure: Procedure,
    p: Floats,
    structure: Structure,
    covariates: pd.DataFrame | None = None,
    *,
    whole_path: bool = False,
    spread_ties: bool = True,
) -> Peeling:
    """Treat the rounding of `p`, which follows the structure's labels, and mask it.

    With `whole_path` the run goes on past the stop, which gives the result at every level. Only
    the replay of an old journal turns `spread_ties` off.
    """
    pvalues = unround(p, structure.labels)
    if not spread_ties:
        pvalues = pvalues.with_bits_of(p)
    rule = procedure.rule(structure, int(np.count_nonzero(~np.isnan(p))))
    return Peeling(pvalues, structure, rule, covariates, whole_path=whole_path)
