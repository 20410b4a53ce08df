import numpy as np
import pytest

import structtest as st
from structtest.masking.peeling import Peeling
from structtest.masking.rules import make_rule
from structures.base import Plan


def peeling():
    """Ten low p-values after three high ones, so the estimate is 0.4, 0.3, 0.2 and then 0.1."""
    p = np.r_[np.full(3, 0.9), np.full(10, 0.1)]
    return Peeling(p, st.Unconstrained(13), make_rule("adapt", st.Mask.tent(0.5), 0.2))


def test_a_batch_of_peels_ends_at_the_stop():
    (run := peeling()).peel(Plan.singly(np.arange(6)))
    assert run.done and np.flatnonzero(~run.active).tolist() == [0, 1]


def test_nothing_is_revealed_before_the_stop():
    (run := peeling()).peel(Plan.singly(np.arange(1)))
    with pytest.raises(RuntimeError, match="stay hidden"):
        run.revealed()
