import inspect
import runpy
from pathlib import Path

import numpy as np
import pytest

import structtest as st

BENCHMARKS = Path(__file__).parent.parent / "benchmarks"


@pytest.fixture
def audit(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    return runpy.run_path(str(BENCHMARKS / "audit.py"))


def test_everything_that_gives_a_guarantee_is_audited(audit):
    def promises(thing):
        returned = inspect.signature(thing).return_annotation if inspect.isfunction(thing) else None
        return inspect.isclass(returned) and issubclass(returned, (st.Result, st.Denoised))

    names = {name for name in st.__all__ if promises(getattr(st, name))}
    assert {"star", "denoise", "compare"} < names
    assert names | {"Analysis"} <= set(audit["ROWS"])
    for cases in audit["ROWS"].values():
        assert audit["error"](*next(iter(cases.values()))(np.random.default_rng(0))) <= 1


def test_the_audit_sees_a_level_exceeded_by_a_quarter(audit):
    def too_bold(rng):
        return st.bonferroni([0.8 * rng.random()], alpha=0.2), np.ones(1, bool)

    audit["ROWS"]["bh"]["too bold"] = too_bold
    assert not audit["audit"]("bh", "too bold")[-1]
