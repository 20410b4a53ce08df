"""The ways to name a method for a study, and its rejections at several levels."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from structtest.core.hypotheses import Covariates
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
        """A row per level. One run serves them all where it gives adjusted p-values."""
        rows = {}
        for alpha in sorted(alphas, reverse=True):
            found = self._run(p, structure, covariates, alpha)
            if isinstance(found, Result) and found.adjusted is not None:
                return np.asarray(found.adjusted <= np.array(alphas)[:, None])
            rows[alpha] = np.asarray(found.rejected if isinstance(found, Result) else found)
            if rows[alpha].dtype != bool or rows[alpha].shape != p.shape:
                raise ValueError(f"{self} must return a Result, or one boolean per hypothesis")
        return np.array([rows[alpha] for alpha in alphas])

    def _run(
        self, p: pd.Series, structure: Structure, covariates: Covariates | None, alpha: float
    ) -> Any:
        if callable(self.call):
            return self.call(p, structure, alpha=alpha, **self.options)
        informed = covariates is not None and "covariates" in METHODS[self.call].options
        options = ({"covariates": covariates} if informed else {}) | dict(self.options)
        return apply(self.call, p, structure, alpha=alpha, **options)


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
