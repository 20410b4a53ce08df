"""Automatic peeling: ask a score about the view, peel a batch, and ask again."""

import math

import numpy as np

from structtest.core.progress import Progress
from structtest.masking.peeling import Peeling
from structtest.scores.base import Score
from structures.arrays import Floats, examples
from structures.base import Plan, outruns_candidates, plan_by_candidates, plan_peels


class Autopilot:
    """Peels by a score. Pausing and going on gives the same path as one uninterrupted run."""

    def __init__(self, peeling: Peeling, score: Score) -> None:
        self._peeling, self.score = peeling, score
        self._scores: Floats = np.empty(0)
        self._refit_at = peeling.remaining
        self._may_stray = outruns_candidates(peeling.constraint)

    @property
    def _stays_admitted(self) -> bool:
        """Whether every candidate from here on is known to leave an admitted set."""
        return self._peeling.admitted and not self._may_stray

    def run(self, steps: int | None = None, progress: Progress | None = None) -> None:
        peeling, left = self._peeling, math.inf if steps is None else steps
        total = int(peeling.tested.sum())
        while left and not peeling.done:
            plan = self.next_plan(None if steps is None else int(left))
            if not len(plan.nodes):  # the structure offers no smaller set, and none is allowed
                peeling.peel(Plan.at_once(np.flatnonzero(peeling.active)))
            else:
                peeling.peel(plan, self._stays_admitted or peeling.admits_without(plan.nodes))
            left -= len(plan.ends)
            if progress:
                progress(total - peeling.remaining, total)

    def next_plan(self, steps: int | None) -> Plan:
        """The peels up to the next refit, or the first `steps` of them."""
        peeling = self._peeling
        task = (peeling.constraint, peeling.active, self.scores())
        if not self._stays_admitted:  # as after a change of constraint, so each step is checked
            return plan_by_candidates(*task, 1).first(1)
        limit = peeling.remaining - self._refit_at
        plan = plan_peels(*task, limit if steps is None else min(limit, steps))
        if peeling.tested.all() or not len(plan.nodes):
            return plan.first(steps or len(plan.ends))
        # Untested nodes leave with the step that frees them, and are no step of their own.
        counts = np.cumsum(peeling.tested[plan.nodes])[plan.ends - 1]
        ends = plan.ends[(np.diff(counts, append=-1) != 0) & (counts > 0)]
        return Plan(plan.nodes, ends).first(steps or len(ends))

    def scores(self) -> Floats:
        """The current scores, refitted when due; NaN where a node is untested."""
        peeling = self._peeling
        if peeling.remaining <= self._refit_at:
            self._scores = self._checked(self.score(peeling.view()))
            total = int(peeling.tested.sum())
            batch = self.score.batch(peeling.remaining, total)
            self._refit_at = max(peeling.remaining - max(batch, 1), 0)
        return self._scores

    def _checked(self, returned: Floats) -> Floats:
        peeling = self._peeling
        scores = np.asarray(returned, float)
        if scores.shape != peeling.active.shape:
            raise ValueError(
                f"score must return one number per node, {len(peeling.active)} in all; "
                f"got shape {scores.shape}"
            )
        if (wrong := np.isnan(scores) & peeling.active & peeling.tested).any():
            raise ValueError(
                f"score returned NaN for {examples(peeling.scene.structure.labels[wrong])}"
            )
        return np.where(peeling.tested, np.clip(scores, -1e290, 1e290), np.nan)
