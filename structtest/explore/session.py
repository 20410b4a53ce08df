"""An `Analysis` in the page's terms. Until it is done, all that is said comes from its view."""

import dataclasses
import functools
import hashlib
import warnings
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from structtest.core.doubts import AssumptionWarning
from structtest.core.result import Result
from structtest.core.summary import facts, headline
from structtest.engines.analysis import Analysis, hide_rows
from structtest.explore.scene import constraints, numbers, scene
from structtest.masking.rules import RULES
from structtest.masking.view import View
from structtest.scores.choice import SCORE_NAMES
from structures import DAG, Cluster, Order, Structure
from structures.arrays import Bools, Ints, check_choice, check_count
from structures.base import scrambled
from structures.records import structure_record

Message = dict[str, Any]
_SPLIT = "two clusters"
_REMEDY = "Choose among the ringed ones, or press Next candidate"


class StaleMove(ValueError):
    """The move was chosen from a view that no longer holds."""


class Session:
    """`structure` is the one that the analysis began with, and `finish` gets its result once."""

    def __init__(
        self,
        analysis: Analysis,
        structure: Structure,
        title: str,
        finish: Callable[[Result], Result] = lambda result: result,
        score: str = "auto",
    ) -> None:
        self._analysis, self._home, self._finish = analysis, structure, finish
        self._labels = structure.labels[scrambled(structure.labels)]
        hide_rows(analysis)
        view = self._view(structure.labels)
        self._offered = constraints(structure, view)
        current = structure_record(analysis.view.structure)
        same = (name for name, x in self._offered.items() if structure_record(x) == current)
        self._constraint = next(same, _SPLIT)
        splits = [_SPLIT] if "cluster" in self._offered and RULES[view.method].constrained else []
        self.scene: Message = scene(structure, view) | {
            "title": title,
            "method": view.method,
            "alpha": analysis.alpha,
            "low": view.mask.low,
            "high": view.mask.high,
            "branches": isinstance(structure, DAG | Order),
            "constraints": [*self._offered, *splits],
            "scores": list(dict.fromkeys([score, "auto", *SCORE_NAMES])),
        }

    @functools.cached_property
    def result(self) -> Result:
        with warnings.catch_warnings(action="ignore", category=AssumptionWarning):
            return self._finish(self._analysis.result())  # its notes repeat the warnings

    def state(self, request: Mapping[str, Any]) -> Message:
        view, done = self._view(self._labels), self._analysis.done
        state: Message = {
            "version": self._version(view.active),
            "constraint": self._constraint,
            "values": numbers(view.values),
            "active": _bits(view.active),
            "hidden": _bits(view.hidden),
            "estimate": view.estimate,
            "done": done,
        }
        if done:
            state["rejected"] = _bits(self._labels.isin(self.result.discoveries))
            found = [("Discoveries", ", ".join(map(str, self.result.discoveries)))]
            rest = (x for x in facts(self.result) if x[0] != "Discoveries")
            said = [*found * bool(self.result.discoveries), *rest]
            return state | {"headline": headline(self.result), "facts": said}
        if request.get("colour") == "score":
            scores = self._analysis.scores(_score(request))[self._nodes(self._labels)]
            shares = pd.Series(scores).where(view.active).rank(pct=True)
            state["scores"] = numbers(shares.to_numpy().round(2))
        if not request.get("brief"):
            place = dict(zip(self._labels, range(len(self._labels)), strict=True))
            options = (sorted(place[x] for x in option) for option in self._analysis.candidates())
            state["candidates"] = sorted(options)
        return state

    def preview(self, request: Mapping[str, Any]) -> Message:
        """The nodes that a move would take."""
        self._check_fresh(request)
        if request.get("kind") == "score":
            labels = self._analysis.suggest(_score(request), _steps(request))
        else:
            chosen = self._chosen(request)
            chosen = self._analysis.branch(chosen, self._home) if request.get("branch") else chosen
            try:
                labels = self._analysis.preview(chosen)
            except ValueError as error:
                raise ValueError(f"{error}. {_REMEDY}") from None
        return {"nodes": np.sort(self._labels.get_indexer(pd.Index(labels))).tolist()}

    def move(self, request: Mapping[str, Any]) -> Message:
        self._check_fresh(request)
        check_choice("kind", request.get("kind"), ("peel", "score", "constraint"))
        if self._analysis.done:
            raise ValueError("the analysis has stopped")
        score = _score(request)
        if request["kind"] == "peel":
            self._analysis.peel(self._chosen(request))
        elif request["kind"] == "score":
            self._analysis.run(score, _steps(request))
        else:
            check_choice("the constraint", request.get("name"), self.scene["constraints"])
            self._analysis.restructure(self._structure(request["name"]))
            self._constraint = request["name"]
        return self.state(request)

    def _structure(self, name: str) -> Structure:
        if name != _SPLIT:
            return self._offered[name]
        cluster = self._offered["cluster"]
        assert isinstance(cluster, Cluster)
        return cluster.split(self._view(cluster.labels).active)

    def _nodes(self, labels: pd.Index) -> Ints:
        nodes: Ints = self._analysis.view.structure.labels.get_indexer(labels)
        return nodes

    def _view(self, labels: pd.Index) -> View:
        """The view, rearranged to follow `labels`."""
        view, nodes = self._analysis.view, self._nodes(labels)
        arrays = {name: getattr(view, name)[nodes] for name in ("values", "hidden", "active")}
        side = None if view.covariates is None else view.covariates.iloc[nodes]
        signs = None if view.signs is None else view.signs[nodes]
        return dataclasses.replace(
            view, **arrays, covariates=side, signs=signs, structure=self._home
        )

    def _version(self, active: Bools) -> str:
        return hashlib.sha256((_bits(active) + self._constraint).encode()).hexdigest()[:16]

    def _check_fresh(self, request: Mapping[str, Any]) -> None:
        if request.get("version") != self._version(self._view(self._labels).active):
            raise StaleMove("the analysis has moved on in another tab, so this move was not made")

    def _chosen(self, request: Mapping[str, Any]) -> list[Hashable]:
        nodes, n = request.get("nodes"), len(self._labels)
        if not isinstance(nodes, list) or not all(type(x) is int and 0 <= x < n for x in nodes):
            raise ValueError(f"nodes must be a list of numbers below {n}")
        return list(self._labels[nodes])


def _bits(flags: Bools) -> str:
    return (flags.astype(np.uint8) + ord("0")).tobytes().decode()


def _score(request: Mapping[str, Any]) -> str:
    check_choice("score", name := request.get("score", "auto"), SCORE_NAMES)
    return str(name)


def _steps(request: Mapping[str, Any]) -> int:
    return check_count("steps", request.get("steps"))
