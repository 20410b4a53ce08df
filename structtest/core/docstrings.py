"""What many docstrings say alike is written once, and filled in as SciPy's are."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

_F = TypeVar("_F", bound=Callable[..., Any])
_PARAMETERS = """\
pvalues : Series, mapping or array
    One per hypothesis. NaN is untested.
structure : Structure, optional
    P-values with labels join it by label; an array follows `structure.labels`. A node with no
    row is untested.
alpha : float
    The error rate to control.
covariates : array, Series or DataFrame, optional
    Side information, independent of the null p-values.
mask : Mask, optional
    How p-values are hidden. One of your own runs the paper's procedure exactly. By default STAR
    and AdaPT choose it from a first look at coarser masked values, and i-FWER from the size.
signs : array or Series, optional
    Numbers such as z or the estimates, beside two-sided p-values. Only their signs are used. The
    table gains a `direction`, and the guarantee counts a wrong one as an error.
score : str or callable
    "auto", "canonical", a paper's model ("one_group_beta", "one_group_gaussian" or
    "gaussian_mixture"), or a function of a `View`.
k : int
    The number of false discoveries that counts as an error.
nested : bool
    Also reject the ancestors of discoveries, which is free if every descendant of a true null
    is a true null.
shaffer : bool
    A sharper test, valid only if a parent cannot be false while all its children are true.
leaf_weights : mapping or array, optional
    Positive weights by label, or one per node; those of inner nodes are ignored.
unmatched : {"error", "drop"}
    What to do with rows that are not in the structure.
rng : int or Generator, optional
    The source of all randomness.
n_jobs : int
    Cores to use; -1 is all. They do not change the answer.
progress : callable, optional
    Called with the work done and the work in all.
"""
_RESULT = """Result
    The discoveries, their guarantee, and `adjusted` values where one run serves every level."""


def _entries(text: str) -> dict[str, str]:
    """By each name that an entry describes."""
    entries = [x.rstrip() for x in re.split(r"(?m)^(?=\S)", text) if x.strip()]
    return {name.strip("* "): x for x in entries for name in re.split("[:\n]", x)[0].split(",")}


def documented(public: _F) -> _F:
    """Add the usual entry for each parameter that has none, and for a plain `Result`."""
    summary, *parts = re.split(r"\n\n(\w+)\n-+\n", inspect.cleandoc(public.__doc__ or ""))
    own, signature = dict(zip(parts[::2], parts[1::2], strict=True)), inspect.signature(public)
    entries = _entries(_PARAMETERS) | _entries(own.pop("Parameters", ""))
    if "DAG" in str(signature.parameters.get("structure")):
        entries["structure"] = entries["structure"].replace("Structure, optional", "Tree or DAG")
    described = dict.fromkeys(entries[x] for x in signature.parameters if x in entries)
    sections = {"Parameters": "\n".join(described)}
    if getattr(signature.return_annotation, "__name__", "") == "Result":
        sections["Returns"] = _RESULT
    texts = (f"{name}\n{'-' * len(name)}\n{text}" for name, text in (sections | own).items())
    public.__doc__ = "\n\n".join([summary, *texts])
    return public
