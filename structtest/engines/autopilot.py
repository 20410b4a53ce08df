"""Automatic peeling: ask a score about the view, peel a batch, and ask again."""

import math

import numpy as np

from structtest.core.progress import Progress
from structtest.masking.peeling import Peeling
from structtest.scores.base import Score
from structures.arrays import Floats, examples
from structures.base import Plan, outruns_candidates, plan_by_candidates, plan_peels

_LARGEST_SCORE = 1e290  # infinite scores are clipped to this


class Autopilot:
    """Peels by a score. Pausing and going on gives the same path as one uninterrupted run."""

    def __init__(self, peeling: Peeling, score: Score) -> None:
        self.score = score
        self._peeling = peeling
        self._scores: Floats = np.empty(0)
        self._refit_at = peeling.remaining  # the score is asked again once so few are in play
        self._may_stray = outruns_candidates(peeling.constraint)

    @property
    def _stays_admitted(self) -> bool:
        """Whether every candidate from here on is known to leave an admitted set."""
        return self._peeling.admitted and not self._may_stray

    def run(self, steps: int | None = None, progress: Progress | None = None) -> None:
        """Peel for this many steps, or by default until the run is done."""
        peeling = self._peeling
        n_tested = int(peeling.tested.sum())
        steps_left = math.inf if steps is None else steps

        while steps_left and not peeling.done:
            plan = self.next_plan(None if steps is None else int(steps_left))
            if len(plan.nodes):
                is_admitted = self._stays_admitted or peeling.admits_without(plan.nodes)
                peeling.peel(plan, is_admitted)
            else:  # the structure offers no smaller set, but the empty one is always allowed
                peeling.peel(Plan.at_once(np.flatnonzero(peeling.active)))

            steps_left -= len(plan.ends)
            if progress:
                progress(n_tested - peeling.remaining, n_tested)

    def next_plan(self, steps: int | None) -> Plan:
        """Return the peels up to the next refit, or the first `steps` of them."""
        peeling = self._peeling
        scores = self.scores()
        if not self._stays_admitted:  # as after a change of constraint, so each step is checked
            return plan_by_candidates(peeling.constraint, peeling.active, scores, 1).first(1)

        limit = peeling.remaining - self._refit_at
        if steps is not None:
            limit = min(limit, steps)
        plan = plan_peels(peeling.constraint, peeling.active, scores, limit)

        if len(plan.nodes) and not peeling.tested.all():
            # Untested nodes leave with the step that frees them, and are no step of their own.
            tested_so_far = np.cumsum(peeling.tested[plan.nodes])[plan.ends - 1]
            ends_a_step = (np.diff(tested_so_far, append=-1) != 0) & (tested_so_far > 0)
            plan = Plan(plan.nodes, plan.ends[ends_a_step])
        return plan.first(steps or len(plan.ends))

    def scores(self) -> Floats:
        """Return each node's score, or NaN if it is untested. A refit is made if one is due."""
        peeling = self._peeling
        if peeling.remaining <= self._refit_at:
            self._scores = self._checked(self.score(peeling.view()))
            n_tested = int(peeling.tested.sum())
            batch = self.score.batch(peeling.remaining, n_tested)
            self._refit_at = max(peeling.remaining - max(batch, 1), 0)
        return self._scores

    def _checked(self, returned: Floats) -> Floats:
        """Return what a score gave as finite numbers, with NaN for the untested nodes alone."""
        peeling = self._peeling
        scores = np.asarray(returned, float)
        if scores.shape != peeling.active.shape:
            raise ValueError(
                f"score must return one number per node, {len(peeling.active)} in all; "
                f"got shape {scores.shape}"
            )

        is_missing = np.isnan(scores) & peeling.active & peeling.tested
        if is_missing.any():
            labels = peeling.scene.structure.labels[is_missing]
            raise ValueError(f"score returned NaN for {examples(labels)}")
        return np.where(peeling.tested, np.clip(scores, -_LARGEST_SCORE, _LARGEST_SCORE), np.nan)
