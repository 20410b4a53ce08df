"""Procedures by name, for whatever lets its user choose one."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

import structtest
from structtest.hypotheses import PValues, join
from structtest.masking.rules import ENGINES
from structtest.result import Result
from structures import Order, Structure
from structures.arrays import check_choice, examples

FLAT = ("bh", "by", "storey", "bonferroni", "sidak", "holm", "hochberg", "hommel", "ihw")
ORDERED = (
    *("forward_stop", "strong_stop", "tail_stop", "alpha_thresholding", "alpha_investing"),
    *("accumulation_test", "selective_seqstep", "adaptive_seqstep", "sabha"),
)
ON_GRAPHS = (
    *("yekutieli", "lynch_guo", "meinshausen", "inheritance", "treebh"),
    *("dagger", "scr_dag", "bh_dag", "dag_fwer", "structured_holm", "focused_bh"),
)
_ANY_DEPENDENCE = (
    *("by", "bonferroni", "holm", "alpha_thresholding"),
    *("meinshausen", "inheritance", "dag_fwer", "structured_holm"),
)
METHODS = (*ENGINES, *FLAT, *ORDERED, *ON_GRAPHS)


def procedure(method: str) -> Callable[..., Result]:
    check_choice("method", method, METHODS)
    function: Callable[..., Result] = getattr(structtest, method)
    return function


def options_of(method: str) -> list[str]:
    return [
        x for x in list(inspect.signature(procedure(method)).parameters)[1:] if x != "structure"
    ]


def allows_any_dependence(method: str, options: Mapping[str, Any]) -> bool:
    return (
        method in _ANY_DEPENDENCE
        or options.get("reshape") in ("by", True)
        or options.get("dependence") == "arbitrary"
    )


def apply(method: str, pvalues: PValues, structure: Structure | None, /, **options: Any) -> Result:
    """Run any procedure. An ordered one follows an `Order`; a flat one ignores the structure."""
    known = options_of(method)
    if unknown := [name for name in options if name not in known]:
        raise ValueError(
            f"{method} has no option {examples(unknown)}; it has {examples(known, 20)}"
        )
    if method in ENGINES or method in ON_GRAPHS:
        return procedure(method)(pvalues, structure, **options)
    if method in ORDERED and isinstance(structure, Order) and isinstance(pvalues, pd.Series):
        pvalues = pvalues.iloc[join(pvalues * 0, structure).rows.argsort()]
    return procedure(method)(pvalues, **options)
