"""The stepping core, on runs that are small enough to follow by hand."""

import numpy as np
import pandas as pd
import pytest

import structtest as st
from structtest.masking.peeling import Peeling, Scene
from structtest.masking.rounding import Unrounded
from structtest.masking.rules import make_rule
from structures.base import Plan

# As the high ones are peeled, AdaPT's estimate is 0.4, 0.3, 0.2 and then 0.1.
THREE_HIGH_TEN_LOW = np.append(np.full(3, 0.9), np.full(10, 0.1))


def peeling_of(p, structure, rule, covariates=None, **options):
    """Return a run on the values as they are, ties and all."""
    return Peeling(Unrounded(p), Scene(structure, covariates), rule, **options)


def run_that_stops_after_two_peels(whole_path=False):
    rule = make_rule("adapt", st.Mask.tent(0.5), alpha=0.2)
    return peeling_of(THREE_HIGH_TEN_LOW.copy(), st.Unconstrained(13), rule, whole_path=whole_path)


def test_a_batch_of_peels_ends_at_the_stop():
    run = run_that_stops_after_two_peels()
    run.peel(Plan.singly(np.arange(6)))

    assert run.done
    assert np.flatnonzero(~run.active).tolist() == [0, 1]


def test_nothing_is_revealed_before_the_stop():
    run = run_that_stops_after_two_peels()
    run.peel(Plan.singly(np.arange(1)))

    with pytest.raises(RuntimeError, match="stay hidden"):
        run.revealed()


def test_the_levels_are_the_least_estimate_while_each_was_a_candidate():
    p = np.append(np.full(3, 0.9), np.full(5, 0.1))
    rule = make_rule("adapt", st.Mask.tent(0.5), alpha=0.6)
    covariates = pd.DataFrame({"x": range(8)})
    run = peeling_of(p, st.Unconstrained(8), rule, covariates, whole_path=True)
    assert run.view().covariates is covariates

    run.peel(Plan.singly(np.array([0, 3, 1, 2])))  # the estimate is 4/5, 3/5, 3/4, 2/4 and 1/4

    assert run.levels() == pytest.approx([1, 1, 1, 0.6, 0.25, 0.25, 0.25, 0.25])
    assert np.flatnonzero(~run.candidate_set()).tolist() == [0]


def test_a_run_past_the_stop_reveals_the_set_at_the_stop():
    run = run_that_stops_after_two_peels(whole_path=True)
    run.peel(Plan.singly(np.arange(13)))

    assert np.flatnonzero(~run.revealed().active).tolist() == [0, 1]


def test_the_end_reveals_all_values():
    run = run_that_stops_after_two_peels()
    run.peel(Plan.singly(np.arange(6)))

    assert np.array_equal(run.revealed().values, THREE_HIGH_TEN_LOW)
    assert not run.revealed().hidden.any()


def test_no_level_is_above_one():
    rule = make_rule("star", st.Mask.tent(), alpha=0.1)
    run = peeling_of(np.array([0.9, 0.8]), st.Order(2), rule)

    assert run.levels().tolist() == [1, 1]


def test_a_set_that_breaks_the_constraint_cannot_be_the_stop():
    p = np.full(30, 0.01)
    rule = make_rule("star", st.Mask.tent(), alpha=0.1)
    assert peeling_of(p, st.Order(30), rule).done

    with_a_hole = peeling_of(p, st.Order(30), rule, active=np.arange(30) != 28)
    assert not with_a_hole.done
    assert with_a_hole.admits_without(np.array([29]))
