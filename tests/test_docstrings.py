"""Every public name has an example, and every example runs."""

import doctest
import inspect
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import structtest as st

NAMES = [name for name in st.__all__ if not name.startswith("_")]


@pytest.mark.parametrize("name", NAMES)
def test_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    public, scope = getattr(st, name), {"st": st, "np": np, "pd": pd, "Path": Path}
    assert "Examples\n--------\n>>> " in inspect.cleandoc(public.__doc__)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for test in doctest.DocTestFinder().find(public, name, module=False, globs=scope):
        runner.run(test)
    assert runner.tries and not runner.failures


@pytest.mark.parametrize("name", [x for x in NAMES if inspect.isclass(getattr(st, x))])
def test_public_methods_are_described(name):
    members = inspect.getmembers(
        getattr(st, name), lambda x: inspect.isroutine(x) or isinstance(x, property)
    )
    assert [key for key, x in members if key[0] != "_" and not inspect.getdoc(x)] == []


@pytest.mark.parametrize("name", [x for x in NAMES if inspect.isfunction(getattr(st, x))])
def test_every_parameter_is_described(name):
    function = getattr(st, name)
    described = set(re.findall(r"\w+", function.__doc__.partition("Examples\n")[0]))
    borrowed = inspect.signature(st.compare).parameters if name == "compare_sets" else {}
    assert set(inspect.signature(function).parameters) <= {*described, *borrowed, "options"}
