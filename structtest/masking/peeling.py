"""The stepping core that the one-call functions, `Analysis` and the web page all drive."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from structtest.masking.accumulation import AnyMask
from structtest.masking.rounding import Unrounded
from structtest.masking.rules import Rule
from structtest.masking.view import View
from structures import Structure
from structures.arrays import Bools, Floats, Ints, frozen
from structures.base import Plan
from structures.flat import unconstrained


@dataclass(frozen=True, eq=False)
class Scene:
    """What may be known from the start. Every `View` is made here."""

    structure: Structure
    covariates: pd.DataFrame | None = None
    signs: Floats | None = None

    def view(
        self,
        values: Floats,
        hidden: Bools,
        active: Bools,
        mask: AnyMask,
        method: str,
        estimate: float | None,
    ) -> View:
        """Return a view of this scene. Its arrays are made read-only."""
        return View(
            values=frozen(values),
            hidden=frozen(hidden),
            active=frozen(active),
            covariates=self.covariates,
            structure=self.structure,
            mask=mask,
            method=method,
            estimate=estimate,
            signs=self.signs,
        )

    def first_view(self, pvalues: Unrounded, mask: AnyMask, method: str) -> View:
        """Return a look for choosing the mask. It has no estimate: a total would void the proof."""
        everything = np.ones(len(pvalues.p), bool)
        return self.view(
            pvalues.masked(mask), mask.hides(pvalues.p), everything, mask, method, None
        )


class Peeling:
    """A shrinking candidate set and its error estimate.

    Whatever chooses peels gets `view()` and nothing else. With `whole_path` the run goes on past
    the stop, which gives the result at every level at once. `engines.start.begin` makes one.

    Attributes
    ----------
    constraint : Structure
        What the candidate set must obey. For AdaPT that is nothing.
    tested, active : array of bool, shape (nodes,)
        Whether each node has a p-value, and whether it is still a candidate.
    remaining : int
        The number of tested candidates.
    admitted : bool
        Whether the constraint admits the candidate set. Only then may the run stop.
    on_move : callable
        Called with each plan just before it is carried out.
    """

    def __init__(
        self,
        pvalues: Unrounded,
        scene: Scene,
        rule: Rule,
        *,
        active: Bools | None = None,
        whole_path: bool = False,
    ) -> None:
        p = pvalues.p
        structure = scene.structure
        self.scene = scene
        self.rule = rule
        self.constraint = structure if rule.constrained else unconstrained(structure)
        self.tested = ~np.isnan(p)
        self.active = np.ones(len(p), bool) if active is None else active.copy()
        self.on_move: Callable[[Plan], None] = lambda plan: None

        # What must stay hidden. `_totals` holds the candidates' cost and their gain.
        self._pvalues = pvalues
        self._p = p
        self._whole_path = whole_path
        self._hides = rule.mask.hides(p)
        self._masked = pvalues.masked(rule.mask)
        self._cost, self._gain = (
            np.where(self.tested, tally, 0) for tally in rule.tallies(rule.mask, p)
        )
        self._totals = np.array([self._cost[self.active].sum(), self._gain[self.active].sum()])

        self.remaining = int((self.active & self.tested).sum())
        self.admitted = bool(self.constraint.admits(self.active.copy()))

        # The path so far, in pieces; its lowest estimate; and for each node that has been peeled,
        # the lowest estimate of a set that held it.
        self._estimates = [self._estimate(self._totals[:, None], self.admitted)]
        self._sizes = [np.array([self.remaining])]
        self._lowest = float(self._estimates[0][0])
        self._lowest_while_active = np.ones(len(p))

    def over(self, structure: Structure, nodes: Ints, active: Bools | None = None) -> "Peeling":
        """Return a run of the same rule on another structure, whose nodes are these of this one.

        A node of -1 is new, and untested. No p-value is spread or masked anew.
        """
        covariates, signs = self.scene.covariates, self.scene.signs
        if covariates is not None:
            covariates = covariates.reset_index(drop=True).reindex(nodes).set_axis(structure.labels)
        if signs is not None:
            signs = frozen(np.where(nodes < 0, np.nan, signs[nodes]))
        scene = Scene(structure, covariates, signs)
        pvalues = self._pvalues.take(nodes)
        return Peeling(pvalues, scene, self.rule, active=active, whole_path=self._whole_path)

    @property
    def reached(self) -> bool:
        """Whether an admitted set has had an estimate of at most alpha."""
        return self._lowest <= self.rule.alpha

    @property
    def done(self) -> bool:
        """Whether nothing more is to be peeled."""
        return not self.remaining or (self.reached and not self._whole_path)

    def view(self) -> View:
        """Return all that may be seen now: masked values in play, and p-values elsewhere."""
        hidden = self.active & self._hides
        values = np.where(hidden, self._masked, self._p)
        estimate = None
        if self.rule.shows_estimate:
            estimate = float(self._estimate(self._totals[:, None])[0])
        mask, method = self.rule.mask, self.rule.name
        return self.scene.view(values, hidden, self.active.copy(), mask, method, estimate)

    def revealed(self) -> View:
        """Return the view at the end, with nothing hidden, and `active` as at the stop."""
        values = self.unrounded().p
        hidden = frozen(np.zeros_like(self.active))
        return replace(self.view(), values=values, hidden=hidden, active=self.candidate_set())

    def unrounded(self) -> Unrounded:
        """Return the p-values as they were tested, once the run is over."""
        if not self.done:
            raise RuntimeError("p-values stay hidden until the run is over")
        return self._pvalues

    def admits_without(self, nodes: Ints) -> bool:
        """Return whether the constraint would admit the candidates without these nodes."""
        after = self.active.copy()
        after[nodes] = False
        return bool(self.constraint.admits(after))

    def peel(self, plan: Plan, admitted: bool = True) -> None:
        """Carry out a plan, checking the rule after each step and going no further than the stop.

        `admitted` says whether its steps lead to admitted sets, where alone a run may stop.
        """
        if not len(plan.nodes):
            return

        # The totals after each step have shape (2, steps). The plan is cut at the first stop.
        removed = [
            np.cumsum(tally[plan.nodes])[plan.ends - 1] for tally in (self._cost, self._gain)
        ]
        totals = self._totals[:, None] - removed
        estimates = self._estimate(totals, admitted)
        if not self._whole_path and (stops := estimates <= self.rule.alpha).any():
            plan = plan.first(int(stops.argmax()) + 1)
        steps = len(plan.ends)

        self.on_move(plan)  # before anything is revealed, so that a journal is never behind

        # A node keeps the lowest estimate from before its own step, which is its adjusted value.
        lowest = np.minimum.accumulate(np.append(self._lowest, estimates[:steps]))
        sizes = plan.ends - np.append(0, plan.ends[:-1])
        self._lowest_while_active[plan.nodes] = np.repeat(lowest[:-1], sizes)
        self._estimates.append(estimates[:steps])
        self._sizes.append(self.remaining - np.cumsum(self.tested[plan.nodes])[plan.ends - 1])

        self._totals, self._lowest = totals[:, steps - 1], float(lowest[-1])
        self.remaining, self.admitted = int(self._sizes[-1][-1]), admitted
        self.active[plan.nodes] = False

    def levels(self) -> Floats:
        """Return the lowest level at which the path so far rejects each node; at most 1."""
        lowest = np.where(self.active, self._lowest, self._lowest_while_active)
        return np.where(self._gain > 0, np.minimum(lowest, 1), 1.0)

    def candidate_set(self) -> Bools:
        """Return which nodes were candidates at the stop."""
        return np.where(self.active, self._lowest, self._lowest_while_active) <= self.rule.alpha

    def path(self) -> tuple[Floats, Floats]:
        """Return the number of tested candidates and the estimate, at first and after each step."""
        return np.concatenate(self._sizes), np.concatenate(self._estimates)

    def _estimate(self, totals: Floats, admitted: bool = True) -> Floats:
        """Return the estimate for each column of (cost, gain); infinite if it may not stop."""
        # Rounding lets an estimate that equals alpha on paper stop the run.
        estimates = self.rule.estimate(np.maximum(totals[0], 0), totals[1]).round(14)
        return estimates if admitted else np.full_like(estimates, np.inf)
