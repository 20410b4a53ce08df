"""Every public name has an example, and every example runs."""

import doctest
import inspect
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import structtest as st
from structtest.core.docstrings import documented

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


def test_shared_entries_are_filled_in_by_the_signature_and_yield_to_a_functions_own():
    @documented
    def procedure(pvalues, structure: st.DAG, *, alpha=0.1, width=2, **more) -> st.Result:
        """Summary.

        Parameters
        ----------
        width, **more
            Its own.
        alpha : float
            Unusual.

        Notes
        -----
        Last.
        """

    starts = [x for x in procedure.__doc__.splitlines() if x[:1].isalpha()]
    assert starts == [
        *("Summary.", "Parameters", "pvalues : Series, mapping or array"),
        *("structure : Tree or DAG", "alpha : float", "width, **more"),
        *("Returns", "Result", "Notes", "Last."),
    ]
    assert "Unusual." in procedure.__doc__ and "The error rate" not in procedure.__doc__


@pytest.mark.parametrize("name", [x for x in NAMES if inspect.isfunction(getattr(st, x))])
def test_every_parameter_is_described(name):
    function = getattr(st, name)
    described = set(re.findall(r"\w+", function.__doc__.partition("Examples\n")[0]))
    borrowed = inspect.signature(st.compare).parameters if name == "compare_sets" else {}
    assert set(inspect.signature(function).parameters) <= {*described, *borrowed, "options"}
