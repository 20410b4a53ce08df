"""The way into this stage, which picks the tests that suit the runs."""

from collections.abc import Mapping

from structtest.factorial.read.runs import Runs
from structtest.factorial.test.counts import fit_counts
from structtest.factorial.test.least_squares import fit_effects
from structtest.factorial.test.strata import fit_strata
from structtest.factorial.test.table import Tests
from structures.arrays import Floats


def fit(runs: Runs, fixed: Floats, effects: Mapping[str, Floats]) -> Tests:
    """Return the test of each effect, beside the other effects and the `fixed` columns."""
    if runs.are_counts:
        return fit_counts(runs, fixed, effects)
    if runs.has_strata:
        return fit_strata(fixed, effects, runs.y, runs.strata)
    return fit_effects(fixed, effects, runs.y)
