"""An `Analysis` in the page's terms. Until it is done, all that is said comes from its view.

The page numbers the nodes in scrambled order, because the rows may be sorted by p-value.
"""

import dataclasses
import functools
import hashlib
import warnings
from collections.abc import Callable, Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from structtest.core.doubts import AssumptionWarning
from structtest.core.result import Result
from structtest.core.summary import facts
from structtest.engines.analysis import Analysis, RefusedMove, constraint_is_met, hide_rows
from structtest.explore.scene import constraints, numbers, scene
from structtest.masking.rules import RULES
from structtest.masking.view import View
from structtest.scores.choice import SCORE_NAMES
from structures import Cluster, Structure, offer
from structures.arrays import Bools, Ints, check_choice, check_count
from structures.base import has_own_moves, is_ranked, scrambled
from structures.records import moves_digest, structure_record

Message = dict[str, Any]
_SPLIT = "two clusters"
_FOREIGN = "as set in Python"  # a constraint that the page itself does not offer
_REMEDY = "Those ringed in blue may go next, and Next candidate picks a legal move"


class StaleMove(ValueError):
    """The move was chosen from a view that no longer holds."""


class RefusedSelection(ValueError):
    """The selection cannot be peeled. `nodes` are those at fault, as the page numbers them."""

    def __init__(self, message: str, nodes: list[int]) -> None:
        super().__init__(message)
        self.nodes = nodes


class Session:
    """Answers the page's requests about one analysis.

    `structure` is the one that the analysis began with, and `finish` gets its result once. With
    `demo_journal` the page says how to start again, which on real data would void the guarantee.
    """

    def __init__(
        self,
        analysis: Analysis,
        structure: Structure,
        title: str,
        finish: Callable[[Result], Result] = lambda result: result,
        score: str = "auto",
        *,
        demo_journal: Path | None = None,
    ) -> None:
        self._analysis = analysis
        self._first_structure = structure
        self._finish = finish
        self._labels = structure.labels[scrambled(structure.labels)]  # in the page's order
        hide_rows(analysis)

        view = self._view(structure.labels)
        self._choices = constraints(structure, view)
        self._constraint = self._recognise(analysis.view.structure)

        rule = RULES[view.method]
        offered = offer(structure)
        names = list(self._choices)
        if "cluster" in names and rule.constrained:
            names.append(_SPLIT)

        self.scene: Message = scene(structure, view) | {
            "title": title,
            "method": view.method,
            "method_title": rule.title,
            "alpha": analysis.alpha,
            "branches": offered.hierarchy is not None or offered.particulars.is_order,
            "constraints": names,
            "scores": list(dict.fromkeys([score, "auto", *SCORE_NAMES])),
            "demo_journal": None if demo_journal is None else str(demo_journal),
        }

    def _recognise(self, current: Structure) -> str:
        """Return the page's name for the constraint in force, putting it on offer if it is new."""
        for name, structure in self._choices.items():
            if _is_same(structure, current):
                return name

        offered = offer(current)
        if "cluster" in self._choices and offered.points is not None and not offered.binds:
            return _SPLIT
        self._choices[_FOREIGN] = current
        return _FOREIGN

    @functools.cached_property
    def result(self) -> Result:
        """The result of the analysis, which must have stopped."""
        with warnings.catch_warnings(action="ignore", category=AssumptionWarning):
            return self._finish(self._analysis.result())  # its notes repeat the warnings

    def state(self, request: Mapping[str, Any]) -> Message:
        """Return all that the page shows and that can change.

        The request may ask for the scores, with "colour", or for no candidates, with "brief".
        """
        view = self._view(self._labels)
        done = self._analysis.done
        state: Message = {
            "version": self._version(view.active),
            "constraint": self._constraint,
            "values": numbers(view.values),
            "active": _bits(view.active),
            "hidden": _bits(view.hidden),
            "estimate": view.estimate,
            "done": done,
            "unmet": None if done else self._unmet(),
            "sliced": offer(self._analysis.view.structure).is_region,
        }
        if done:
            return state | self._outcome()

        if request.get("colour") == "score":
            scores = self._analysis.scores(_score(request))[self._nodes(self._labels)]
            quantiles = pd.Series(scores).where(view.active).rank(pct=True)
            state["scores"] = numbers(quantiles.to_numpy().round(2))
        if not request.get("brief"):
            state["candidates"] = self._candidates()
        return state

    def _candidates(self) -> list[list[int]]:
        """Return the legal moves in the page's numbers, sorted so that no row order shows."""
        number_of = {label: number for number, label in enumerate(self._labels)}
        return sorted(
            sorted(number_of[label] for label in candidate)
            for candidate in self._analysis.candidates()
        )

    def preview(self, request: Mapping[str, Any]) -> Message:
        """Return the nodes that a move would take, without making it."""
        self._check_fresh(request)
        if request.get("kind") == "score":
            labels = self._analysis.suggest(_score(request), _steps(request))
            return {"nodes": self._numbered(labels)}

        chosen = self._chosen(request)
        if request.get("branch"):
            chosen = self._analysis.branch(chosen, self._first_structure)
        try:
            labels = self._analysis.preview(chosen)
        except RefusedMove as error:
            culprits = self._numbered(error.culprits)
            raise RefusedSelection(f"{error}. {_REMEDY}", culprits) from None
        return {"nodes": self._numbered(labels)}

    def move(self, request: Mapping[str, Any]) -> Message:
        """Peel by hand, peel by a score or change the constraint, and return the new state."""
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

    def _outcome(self) -> Message:
        """Return what the page is told once the run has stopped, when nothing is masked."""
        result = self.result
        nodes = result.structure.labels.get_indexer(self._labels)
        pvalues = result.nodes()["pvalue"].to_numpy(float)[nodes]

        # The summary names a few discoveries, but the page has room for all.
        sections = result.sections()
        summary = facts(result, sections)
        lines = [(heading, text) for heading, text in summary if heading != "Discoveries"]
        if result.discoveries:
            lines.insert(0, ("Discoveries", ", ".join(map(str, result.discoveries))))

        return {
            "values": numbers(pvalues),
            "hidden": "0" * len(pvalues),
            "rejected": _bits(self._labels.isin(result.discoveries)),
            "headline": sections.headline,
            "facts": lines,
        }

    def _unmet(self) -> str | None:
        """Return what to tell the analyst while the constraint is not met."""
        if constraint_is_met(self._analysis):
            return None
        if is_ranked(self._analysis.view.structure):
            remedy = "The next move must take all that it excludes: press Next candidate."
        elif self._analysis.candidates():
            remedy = "Until it is, any move is allowed. Next candidate, or a score, leads there."
        else:
            remedy = (
                "It offers no move from here, so a score would discard everything. Peel by hand "
                "until it is met, or change it."
            )
        return (
            f'The constraint "{self._constraint}" is not yet met, so the run cannot stop, whatever '
            f"the estimate. {remedy}"
        )

    def _numbered(self, labels: list[Hashable]) -> list[int]:
        """Return the page's numbers for these labels, in increasing order."""
        nodes = self._labels.get_indexer(pd.Index(labels, tupleize_cols=False))
        return sorted(nodes.tolist())

    def _structure(self, name: str) -> Structure:
        """Return the constraint that the page calls `name`."""
        if name != _SPLIT:
            return self._choices[name]
        cluster = self._choices["cluster"]
        assert isinstance(cluster, Cluster)
        return cluster.split(self._view(cluster.labels).active)

    def _nodes(self, labels: pd.Index) -> Ints:
        """Return the positions of these labels in the structure that is in force."""
        nodes: Ints = self._analysis.view.structure.labels.get_indexer(labels)
        return nodes

    def _view(self, labels: pd.Index) -> View:
        """Return the view with its arrays in the order of `labels`, and the first structure."""
        view = self._analysis.view
        nodes = self._nodes(labels)
        return dataclasses.replace(
            view,
            values=view.values[nodes],
            hidden=view.hidden[nodes],
            active=view.active[nodes],
            covariates=None if view.covariates is None else view.covariates.iloc[nodes],
            signs=None if view.signs is None else view.signs[nodes],
            structure=self._first_structure,
        )

    def _version(self, active: Bools) -> str:
        """Return a short name for the present state, which the page sends back with each move."""
        return hashlib.sha256((_bits(active) + self._constraint).encode()).hexdigest()[:16]

    def _check_fresh(self, request: Mapping[str, Any]) -> None:
        """Refuse a request that was made from an earlier state."""
        if request.get("version") != self._version(self._view(self._labels).active):
            raise StaleMove("the analysis has moved on in another tab, so this move was not made")

    def _chosen(self, request: Mapping[str, Any]) -> list[Hashable]:
        """Return the labels of the nodes that a request lists."""
        nodes = request.get("nodes")
        n = len(self._labels)
        # `isinstance` would take True for a number.
        is_valid = isinstance(nodes, list) and all(
            type(node) is int and 0 <= node < n for node in nodes
        )
        if not is_valid:
            raise ValueError(f"nodes must be a list of numbers below {n}")
        return list(self._labels[nodes])


def _is_same(first: Structure, second: Structure) -> bool:
    """Return whether two structures are one constraint, as a journal would judge it."""
    if first is second:
        return True
    return (
        has_own_moves(first) == has_own_moves(second)
        and structure_record(first) == structure_record(second)
        and moves_digest(first) == moves_digest(second)
    )


def _bits(flags: Bools) -> str:
    """Return booleans as a string of 0s and 1s, which is far shorter than a JSON list."""
    return (flags.astype(np.uint8) + ord("0")).tobytes().decode()


def _score(request: Mapping[str, Any]) -> str:
    """Return the name of the score that a request asks for."""
    name = request.get("score", "auto")
    check_choice("score", name, SCORE_NAMES)
    return str(name)


def _steps(request: Mapping[str, Any]) -> int:
    """Return the number of steps that a request asks for."""
    return check_count("steps", request.get("steps"))
