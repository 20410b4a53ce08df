"""The ways to name a method for a study, and its rejections at several levels."""

import functools
import inspect
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from structtest.core.doubts import AssumptionWarning
from structtest.core.hypotheses import Covariates, Unguarded
from structtest.core.result import Result
from structtest.methods import METHODS, apply, method_named
from structures import Structure
from structures.arrays import Bools, examples

MethodLike = str | tuple[str, Mapping[str, Any]] | Callable[..., Any]
Methods = MethodLike | Iterable[MethodLike] | Mapping[str, MethodLike]


@dataclass(frozen=True)
class Contender:
    """A procedure's name or the user's function, with its keywords."""

    call: str | Callable[..., Any]
    options: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, given: MethodLike) -> "Contender":
        call, options = given if isinstance(given, tuple) else (given, {})
        if isinstance(call, functools.partial) and not call.args:
            options, call = {**call.keywords, **options}, call.func
        name = getattr(call, "__name__", call)
        if not callable(call) or any(x.function is call for x in METHODS.values()):
            call = method_named(str(name)).name
            if unknown := [x for x in options if x not in METHODS[call].options or x == "alpha"]:
                raise ValueError(f"a study cannot give {call} the option {examples(unknown)}")
        return cls(call, dict(options))

    @property
    def takes_statistics(self) -> bool:
        return isinstance(self.call, str) and METHODS[self.call].takes_statistics

    @property
    def _takes_covariates(self) -> bool:
        if isinstance(self.call, str):
            return "covariates" in METHODS[self.call].options
        return "covariates" in inspect.signature(self.call).parameters

    def __str__(self) -> str:
        def spelt(value: Any) -> str:
            if callable(value):
                return str(getattr(value, "__name__", type(value).__name__))
            return value if isinstance(value, str) else repr(value)

        options = ", ".join(f"{name}={spelt(value)}" for name, value in self.options.items())
        return spelt(self.call) + (f"({options})" if options else "")

    def rejections(
        self,
        p: pd.Series,
        structure: Structure,
        covariates: Covariates | None,
        alphas: Sequence[float],
    ) -> Bools:
        """Return a row per level. Each is run by itself, since a default mask depends on it."""
        answers = (self._run(p, structure, covariates, alpha) for alpha in alphas)
        return np.array([self._by_node(answer, p.index) for answer in answers])

    def _by_node(self, found: Any, labels: pd.Index) -> Bools:
        """Return which nodes were rejected: by label where the answer has labels, else in order."""
        if isinstance(found, Result):
            # A function that passed on a plain array gets positions back in place of our labels.
            has_positions = isinstance(found.labels, pd.RangeIndex)
            if has_positions and len(found.labels) == len(labels):
                return found.rejected
            return self._among(pd.Index(found.discoveries, tupleize_cols=False), labels)

        verdicts = np.asarray(found)
        if verdicts.dtype != bool or verdicts.shape != labels.shape:
            raise ValueError(f"{self} must return a Result, or one boolean per hypothesis")
        if isinstance(found, pd.Series) and not isinstance(found.index, pd.RangeIndex):
            return self._among(found.index[verdicts], labels)
        return verdicts

    def _among(self, rejected: pd.Index, labels: pd.Index) -> Bools:
        if len(unknown := rejected[~rejected.isin(labels)]):
            raise ValueError(f"{self} rejected {examples(unknown)}, not in the setting's structure")
        return np.asarray(labels.isin(rejected))

    def _run(
        self, p: pd.Series, structure: Structure, covariates: Covariates | None, alpha: float
    ) -> Any:
        options = dict(self.options)
        if covariates is not None and self._takes_covariates:
            options.setdefault("covariates", covariates)
        if callable(self.call):
            # A guard changes no verdict, and some draws will trip one by chance.
            with warnings.catch_warnings(action="ignore", category=AssumptionWarning):
                return self.call(p, structure, alpha=alpha, **options)
        return apply(self.call, Unguarded(p), structure, alpha=alpha, **options)


def by_label(methods: Methods) -> dict[str, Contender]:
    if isinstance(methods, Mapping):
        labelled = {str(label): Contender.of(given) for label, given in methods.items()}
    else:
        one = isinstance(methods, str) or not isinstance(methods, Iterable)
        given: Any = [methods] if one else methods
        listed = [Contender.of(method) for method in given]
        labelled = {str(method): method for method in listed}
        if len(labelled) < len(listed):
            raise ValueError("two methods have the same name; label them in a mapping")
    if not labelled:
        raise ValueError("methods is empty")
    return labelled
