import numpy as np
import pandas as pd
import pytest

import structtest as st
from structtest.masking.peeling import Peeling, Scene
from structtest.masking.rounding import Unrounded
from structtest.masking.rules import make_rule
from structures.base import Plan


def peeling_of(p, structure, rule, covariates=None, **options):
    """A run on the values as they are, ties and all."""
    return Peeling(Unrounded(p), Scene(structure, covariates), rule, **options)


def peeling():
    """Ten low p-values after three high ones, so the estimate is 0.4, 0.3, 0.2 and then 0.1."""
    p = np.r_[np.full(3, 0.9), np.full(10, 0.1)]
    return peeling_of(p, st.Unconstrained(13), make_rule("adapt", st.Mask.tent(0.5), 0.2))


def test_a_batch_of_peels_ends_at_the_stop():
    (run := peeling()).peel(Plan.singly(np.arange(6)))
    assert run.done and np.flatnonzero(~run.active).tolist() == [0, 1]


def test_nothing_is_revealed_before_the_stop():
    (run := peeling()).peel(Plan.singly(np.arange(1)))
    with pytest.raises(RuntimeError, match="stay hidden"):
        run.revealed()


def test_the_levels_are_the_least_estimate_while_each_was_a_candidate():
    p = np.r_[0.9, 0.9, 0.9, np.full(5, 0.1)]  # the estimate is 4/5, 3/5, 3/4, 2/4 and 1/4
    rule, side = make_rule("adapt", st.Mask.tent(0.5), 0.6), pd.DataFrame({"x": range(8)})
    run = peeling_of(p, st.Unconstrained(8), rule, side, whole_path=True)
    assert run.view().covariates is side
    run.peel(Plan.singly(np.array([0, 3, 1, 2])))
    assert run.levels() == pytest.approx([1, 1, 1, 0.6, 0.25, 0.25, 0.25, 0.25])
    assert run.candidate_set().tolist() == [False, *[True] * 7]


def test_the_end_reveals_all_values_and_the_set_at_the_stop():
    p = np.r_[np.full(3, 0.9), np.full(10, 0.1)]
    run = peeling_of(
        p, st.Unconstrained(13), make_rule("adapt", st.Mask.tent(), 0.2), whole_path=True
    )
    run.peel(Plan.singly(np.arange(13)))
    assert np.flatnonzero(~run.revealed().active).tolist() == [0, 1]
    (stopped := peeling()).peel(Plan.singly(np.arange(6)))
    assert np.array_equal(stopped.revealed().values, p) and not stopped.revealed().hidden.any()


def test_no_level_is_above_one():
    rule = make_rule("star", st.Mask.tent(), 0.1)
    assert peeling_of(np.array([0.9, 0.8]), st.Order(2), rule).levels().tolist() == [1, 1]


def test_a_set_that_breaks_the_constraint_cannot_be_the_stop():
    p, rule = np.full(30, 0.01), make_rule("star", st.Mask.tent(), 0.1)
    assert peeling_of(p, st.Order(30), rule).done
    run = peeling_of(p, st.Order(30), rule, active=np.arange(30) != 28)
    assert not run.done and run.admits_without(np.array([29]))
