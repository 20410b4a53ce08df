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
    """A method in a study: a procedure's name or the user's function, with its keywords."""

    call: str | Callable[..., Any]
    options: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, given: MethodLike) -> "Contender":
        """Return the contender for a name, a function, or a pair of either and its keywords.

        One of our own procedures is always kept by name, so that its options can be checked.
        """
        call, options = given if isinstance(given, tuple) else (given, {})
        if isinstance(call, functools.partial) and not call.args:
            options = {**call.keywords, **options}
            call = call.func

        is_ours = not callable(call) or any(method.function is call for method in METHODS.values())
        if not is_ours:
            return cls(call, dict(options))

        method = method_named(str(getattr(call, "__name__", call)))
        refused = [name for name in options if name not in method.options or name == "alpha"]
        if refused:
            raise ValueError(f"a study cannot give {method.name} the option {examples(refused)}")
        return cls(method.name, dict(options))

    @property
    def takes_statistics(self) -> bool:
        """Whether the method needs test statistics in place of p-values."""
        return isinstance(self.call, str) and METHODS[self.call].takes_statistics

    @property
    def _takes_covariates(self) -> bool:
        """Whether the procedure has a parameter for the setting's covariates."""
        if isinstance(self.call, str):
            return "covariates" in METHODS[self.call].options
        return "covariates" in inspect.signature(self.call).parameters

    def __str__(self) -> str:
        if not self.options:
            return _spelt(self.call)
        options = ", ".join(f"{name}={_spelt(value)}" for name, value in self.options.items())
        return f"{_spelt(self.call)}({options})"

    def rejections(
        self,
        p: pd.Series,
        structure: Structure,
        covariates: Covariates | None,
        alphas: Sequence[float],
    ) -> Bools:
        """Return what is rejected, with the shape (levels, hypotheses).

        Each level is run by itself, since a default mask depends on it.
        """
        answers = (self._run(p, structure, covariates, alpha) for alpha in alphas)
        return np.array([self._by_node(answer, p.index) for answer in answers])

    def _by_node(self, answer: Any, labels: pd.Index) -> Bools:
        """Return which nodes were rejected: by label where the answer has labels, else in order."""
        if isinstance(answer, Result):
            # A function that passed on a plain array gets positions back in place of our labels.
            has_positions = isinstance(answer.labels, pd.RangeIndex)
            if has_positions and len(answer.labels) == len(labels):
                return answer.rejected
            return self._among(pd.Index(answer.discoveries, tupleize_cols=False), labels)

        verdicts = np.asarray(answer)
        if verdicts.dtype != bool or verdicts.shape != labels.shape:
            raise ValueError(f"{self} must return a Result, or one boolean per hypothesis")
        if isinstance(answer, pd.Series) and not isinstance(answer.index, pd.RangeIndex):
            return self._among(answer.index[verdicts], labels)
        return verdicts

    def _among(self, rejected: pd.Index, labels: pd.Index) -> Bools:
        """Return whether each of the setting's labels is among the rejected ones."""
        unknown = rejected[~rejected.isin(labels)]
        if len(unknown):
            raise ValueError(f"{self} rejected {examples(unknown)}, not in the setting's structure")
        return np.asarray(labels.isin(rejected))

    def _run(
        self, p: pd.Series, structure: Structure, covariates: Covariates | None, alpha: float
    ) -> Any:
        """Return the method's answer at one level. A user's function may return anything."""
        options = dict(self.options)
        if covariates is not None and self._takes_covariates:
            options.setdefault("covariates", covariates)
        if callable(self.call):
            # A guard changes no verdict, and some draws will trip one by chance.
            with warnings.catch_warnings(action="ignore", category=AssumptionWarning):
                return self.call(p, structure, alpha=alpha, **options)
        return apply(self.call, Unguarded(p), structure, alpha=alpha, **options)


def _spelt(value: object) -> str:
    """Return a value as a label shows it. A function's repr would hold its address."""
    if callable(value):
        return str(getattr(value, "__name__", type(value).__name__))
    return value if isinstance(value, str) else repr(value)


def contenders_by_label(methods: Methods) -> dict[str, Contender]:
    """Return one method, several or a mapping of them, each under its label in the table."""
    if isinstance(methods, Mapping):
        labelled = {str(label): Contender.of(method) for label, method in methods.items()}
    else:
        is_single = isinstance(methods, str) or not isinstance(methods, Iterable)
        several: Any = [methods] if is_single else methods
        contenders = [Contender.of(method) for method in several]
        labelled = {str(contender): contender for contender in contenders}
        if len(labelled) < len(contenders):
            raise ValueError("two methods have the same name; label them in a mapping")

    if not labelled:
        raise ValueError("methods is empty")
    return labelled
