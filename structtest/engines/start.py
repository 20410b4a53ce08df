"""The one place where a masking run begins: for a call, an analysis, a resample or a picture."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from structtest.core.signs import shown_signs
from structtest.masking.accumulation import AnyMask
from structtest.masking.defaults import fixed_mask
from structtest.masking.folds import Fold
from structtest.masking.looks import Problem, chosen_rule
from structtest.masking.peeling import Peeling, Scene
from structtest.masking.rounding import Unrounded, unround
from structtest.masking.rules import Ifwer, Rule, make_rule
from structtest.scores.choice import likely_signals
from structures import Structure, offer
from structures.arrays import Floats, frozen


@dataclass(frozen=True)
class Procedure:
    """An engine and its options.

    Attributes
    ----------
    method : str
        "star", "ifwer" or "adapt".
    alpha : float
        The error rate to control.
    mask : Mask, Accumulation or None
        None asks for the default.
    k : int
        For i-FWER, the number of false discoveries that counts as an error.
    split : float or None
        The split of a `SplitStar`. Only a journal gives one; otherwise the looks choose it.
    """

    method: str
    alpha: float
    mask: AnyMask | None = None
    k: int = 1
    split: float | None = None

    @property
    def folds(self) -> bool:
        """Whether the mask is a fold, or a look will choose one."""
        if self.mask is None:
            return self.method != Ifwer.name
        return isinstance(self.mask, Fold)

    def rule(self, pvalues: Unrounded, scene: Scene) -> Rule:
        """Return the rule, with any default mask chosen."""
        if self.mask is not None:
            return make_rule(self.method, self.mask, self.alpha, self.k, self.split)

        # The fixed mask is i-FWER's default. For the others it only serves to check the options.
        tested = int(np.count_nonzero(~np.isnan(pvalues.p)))
        mask = fixed_mask(self.method, scene.structure, tested, self.alpha, self.k)
        rule = make_rule(self.method, mask, self.alpha, self.k)
        if isinstance(rule, Ifwer):
            return rule

        def look(fold: Fold) -> int:
            return likely_signals(scene.first_view(pvalues, fold, rule.name))

        offered = offer(scene.structure)
        problem = Problem(
            method=rule.name,
            alpha=rule.alpha,
            tested=tested,
            has_hints=offered.binds or offered.has_geometry or scene.covariates is not None,
            has_neighbours=offered.has_geometry,
        )
        return chosen_rule(problem, look)


def begin(
    procedure: Procedure,
    p: Floats,
    structure: Structure,
    covariates: pd.DataFrame | None = None,
    signs: Floats | None = None,
    *,
    whole_path: bool = False,
    spread_ties: bool = True,
) -> Peeling:
    """Treat the rounding of `p`, choose any default mask, and mask it.

    The arrays follow the structure's labels. With `whole_path` the run goes on past the stop, which
    gives the result at every level. Only the replay of an old journal turns `spread_ties` off.
    """
    pvalues = unround(p, structure.labels, procedure.folds)
    if not spread_ties:
        pvalues = replace(pvalues, unspread=p)

    if signs is not None:
        signs = frozen(shown_signs(signs, structure.labels))
    scene = Scene(structure=structure, covariates=covariates, signs=signs)

    rule = procedure.rule(pvalues, scene)
    return Peeling(pvalues, scene, rule, whole_path=whole_path)
