"""A masking procedure with a person in the loop."""

import os
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from structtest.core.doubts import warn
from structtest.core.guards import sorted_rows
from structtest.core.hypotheses import Covariates, Hypotheses, PValues, join
from structtest.core.progress import Progress
from structtest.core.result import Result
from structtest.engines import records
from structtest.engines.autopilot import Autopilot
from structtest.engines.journal import Journal
from structtest.engines.outcome import check_nested, conclude
from structtest.engines.start import Procedure, begin
from structtest.masking.defaults import fixed_mask
from structtest.masking.folds import Fold
from structtest.masking.masks import AnyMask
from structtest.masking.peeling import Peeling
from structtest.masking.rules import SplitStar, rule_named
from structtest.masking.view import View
from structtest.scores.base import ScoreLike, Supplied
from structtest.scores.choice import make_score
from structures import DAG, Order, Structure, as_structure, offer
from structures.arrays import Bools, Floats, Ints, WrongType, check_count, examples
from structures.base import (
    Plan,
    Ranked,
    has_own_moves,
    is_ranked,
    outruns_candidates,
    plan_peels,
    scrambled,
)
from structures.records import (
    Record,
    frame_record,
    moves_digest,
    restore_frame,
    restore_structure,
    structure_record,
    written,
)

# The search for the nodes at fault in a refused move may put this many nodes to `admits`, summed
# over its calls. It is a count and not a time, so that the message is the same on every machine.
_BLAME_BUDGET = 2_000_000


class RefusedMove(ValueError):
    """A peel would leave the constraint. `culprits` are the chosen labels that are at fault."""

    def __init__(self, message: str, culprits: Iterable[Hashable] = ()) -> None:
        super().__init__(message)
        self.culprits = list(culprits)


class Analysis:
    """Peel by hand or by score, looking only at `view`; the guarantee holds whatever you choose.

    Parameters
    ----------
    pvalues : Series, mapping or array
        One per hypothesis. NaN is untested.
    structure : Structure, optional
        P-values with labels join it by label; an array follows `structure.labels`. A node with no
        row is untested.
    method : {"star", "ifwer", "adapt"}
        The engine.
    alpha : float, optional
        By default 0.1, or 0.05 for i-FWER.
    covariates : array, Series or DataFrame, optional
        Side information, independent of the null p-values.
    mask : Mask, optional
        How p-values are hidden. One of your own runs the paper's procedure exactly. By default STAR
        and AdaPT choose it from a first look at coarser masked values, and i-FWER from the size.
    score : str or callable
        "auto", "canonical", a paper's model ("one_group_beta", "one_group_gaussian" or
        "gaussian_mixture"), or a function of a `View`.
    k : int
        The number of false discoveries that counts as an error.
    nested : bool
        Also reject the ancestors of discoveries, which is free if every descendant of a true null
        is a true null.
    unmatched : {"error", "drop"}
        What to do with rows that are not in the structure.
    journal : path, optional
        A new file that records each move before it is made.
    signs : array or Series, optional
        Numbers such as z or the estimates, beside two-sided p-values. Only their signs are used.
        The table gains a `direction`, and the guarantee counts a wrong one as an error.

    Notes
    -----
    There is no undo. The assumptions are those of `star`.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> tree = st.Tree.from_parents((np.arange(300) - 1) // 2)
    >>> p = np.append(rng.random(40) / 1e5, rng.random(260))
    >>> analysis = st.Analysis(p, tree)
    >>> int(analysis.view.active.sum()), analysis.done
    (300, False)
    """

    def __init__(
        self,
        pvalues: PValues,
        structure: Structure | None = None,
        *,
        method: str = "star",
        alpha: float | None = None,
        covariates: Covariates | None = None,
        mask: AnyMask | None = None,
        score: ScoreLike = "auto",
        k: int = 1,
        nested: bool = False,
        unmatched: str = "error",
        journal: str | os.PathLike[str] | None = None,
        signs: Covariates | None = None,
    ) -> None:
        data = join(pvalues, structure, unmatched).with_signs(signs)
        alpha = rule_named(method).usual_alpha if alpha is None else alpha
        side = None if covariates is None else data.align(covariates)
        peeling = begin(Procedure(method, alpha, mask, k), data.p, data.structure, side, data.signs)
        self._set_up(data, peeling, score, nested)
        if journal is None:
            return

        rule = peeling.rule
        settings = {
            "method": method,
            "alpha": rule.alpha,
            "k": int(k),
            "nested": bool(nested),
            "unmatched": unmatched,
            "score": score if isinstance(score, str) else "auto",
            "mask": records.mask_record(rule.mask),
            "split": rule.split if isinstance(rule, SplitStar) else None,
            "covariates": None if side is None else frame_record(side),
            "signs": None if data.signs is None else records.signs_record(data.signs),
            "data": records.fingerprint(data),
            "moves": moves_digest(data.structure),
        }
        self._journal: Journal | None = Journal.create(journal, settings)

    def _set_up(self, data: Hypotheses, peeling: Peeling, score: ScoreLike, nested: bool) -> None:
        if nested:
            check_nested(data.structure, peeling.rule)
        make_score(score)  # refuse a misspelt name now, before a journal exists
        self._rule = peeling.rule
        self._score = score
        self._nested = nested
        self._journal = None
        self._steered = False  # whether a person, or a score of theirs, has chosen a move
        self._shows_rows = True  # the web page does not
        self._start(data, peeling)

    @classmethod
    def resume(
        cls,
        journal: str | os.PathLike[str],
        pvalues: PValues,
        structure: Structure | None = None,
        *,
        covariates: Covariates | None = None,
        restructured: Iterable[Structure] = (),
        expect: Mapping[str, Any] | None = None,
    ) -> Self:
        """Replay a journal on the p-values and structure that it began with, and go on writing it.

        The mask, covariates, signs and built-in constraints come back from the journal.
        `restructured` lists, in order, any structures of your own class that were passed to
        `restructure`; it may be left out if they all were the one that the run began with.
        `expect` holds the keywords with which you would have begun; a journal that began otherwise
        is refused.
        """
        file, settings, moves = Journal.open(journal)
        data = join(pvalues, structure, settings["unmatched"])
        if records.fingerprint(data) != settings["data"]:
            raise ValueError("the p-values or structure differ from those the journal began with")
        if "moves" in settings and settings["moves"] != moves_digest(data.structure):
            raise ValueError(
                "the structure's constraint is not the one that the journal began with"
            )
        side = None
        if covariates is not None:
            side = data.align(covariates)
        elif settings["covariates"] is not None:
            side = restore_frame(settings["covariates"], data.structure.labels)
        if settings.get("signs") is not None:
            data = replace(data, signs=records.restore_signs(settings["signs"], data.tested))

        procedure = Procedure(
            method=settings["method"],
            alpha=settings["alpha"],
            mask=records.restore_mask(settings["mask"]),
            k=settings["k"],
            split=settings.get("split"),
        )
        if expect is not None and not _is_expected(procedure, data, settings["nested"], expect):
            raise ValueError(
                f"{journal} began with {procedure.method} at alpha = {procedure.alpha:g} and "
                f"{procedure.mask}, {'without' if data.signs is None else 'with'} signs. Resume "
                "with the same options: starting again on the same data voids the guarantee"
            )

        spread_ties = settings["version"] > 1
        peeling = begin(
            procedure, data.p, data.structure, side, data.signs, spread_ties=spread_ties
        )
        analysis = cls.__new__(cls)
        analysis._set_up(data, peeling, settings["score"], settings["nested"])
        analysis._replay(moves, list(restructured))
        analysis._journal = file
        return analysis

    @property
    def view(self) -> View:
        """All that may be looked at now."""
        return self._peeling.view()

    @property
    def done(self) -> bool:
        """Whether the analysis has stopped."""
        return self._peeling.done

    @property
    def alpha(self) -> float:
        """The error rate that is controlled."""
        return self._rule.alpha

    def __repr__(self) -> str:
        state = "done" if self.done else f"{self._peeling.remaining:,} candidates in play"
        return f"<Analysis by {self._rule.name} at alpha = {self._rule.alpha:g}: {state}>"

    def candidates(self) -> list[list[Hashable]]:
        """The structure's suggestions for the next peel, each a list of labels."""
        if self.done:
            return []
        labels, tested = self._data.structure.labels.tolist(), self._peeling.tested.tolist()
        constraint = self._peeling.constraint
        offered = list(constraint.candidates(self._swept()))
        if not has_own_moves(constraint) and all(len(nodes) == 1 for nodes in offered):
            # Ours list single nodes by row, and rows may be sorted by p-value.
            place = np.argsort(scrambled(constraint.labels))
            offered.sort(key=lambda nodes: place[nodes[0]])
        options = (np.asarray(x).tolist() for x in offered)
        return [[labels[node] for node in x] for x in options if any(tested[node] for node in x)]

    def scores(self, score: ScoreLike | None = None) -> Floats:
        """What a score makes of each node as of its last fit; higher is more promising."""
        self._check_running()
        return self._pilot_for(score).scores().copy()

    def suggest(self, score: ScoreLike | None = None, steps: int = 1) -> list[Hashable]:
        """The labels that `run` would peel in these steps, as far as the score's next refit."""
        self._check_running()
        plan = self._pilot_for(score).next_plan(check_count("steps", steps))
        return list(self._data.structure.labels[plan.nodes])

    def preview(self, labels: Hashable | Iterable[Hashable]) -> list[Hashable]:
        """What `peel` would remove, untested nodes included. It refuses what `peel` refuses."""
        return list(self._data.structure.labels[self._legal_move(self._nodes(labels))])

    def branch(
        self, labels: Hashable | Iterable[Hashable], structure: Structure | None = None
    ) -> list[Hashable]:
        """These labels and all in play that hangs on them, for `peel` or `preview`.

        `structure` names a graph or an order to follow, if the present constraint is neither.
        """
        present = self._data.structure
        graph = _with_branches(present)
        if graph is None and structure is not None:
            graph = _with_branches(structure)
        if graph is None:
            raise ValueError("only a tree, a DAG or an order has branches")
        active = graph.labels.isin(present.labels[self._peeling.active])
        chosen = graph.labels.isin(present.labels[self._nodes(labels)])
        # Under weak heredity a node stays if another parent in play holds it.
        holding = active & ~chosen if getattr(graph, "heredity", "") == "weak" else ~chosen
        branch = graph.labels[active & ~graph.largest_admitted(holding)]
        # A refusal quotes these, so they must not follow the rows, which may be sorted by p-value.
        return list(branch[scrambled(branch)])

    def peel(self, labels: Hashable | Iterable[Hashable]) -> None:
        """Remove one label or several, and reveal their p-values.

        A move that leaves the constraint raises ValueError and changes nothing. A new region or
        box takes several moves to meet; until then any is allowed, and the run cannot stop.
        """
        nodes, peeling = self._legal_move(self._nodes(labels)), self._peeling
        peeling.peel(Plan.at_once(nodes), peeling.admitted or peeling.admits_without(nodes))
        self._steered = True

    def run(
        self,
        score: ScoreLike | None = None,
        steps: int | None = None,
        *,
        progress: Progress | None = None,
    ) -> Self:
        """Let a score peel for some steps, or to the end. The default is the constructor's."""
        steps = None if steps is None else check_count("steps", steps, least=0)
        pilot = self._pilot_for(score)
        self._steered |= isinstance(pilot.score, Supplied)
        pilot.run(steps, progress)
        return self

    def restructure(self, other: Structure) -> None:
        """Change the constraint (STAR, Algorithm 2). The run can stop only once it is met.

        `other` must contain every tested label, and may be chosen by looking at the view.
        """
        self._check_running()
        other = as_structure(other)
        old, tested = self._data, self._data.tested
        labels = join({}, other).structure.labels
        if (lost := tested & ~old.structure.labels.isin(labels)).any():
            raise ValueError(f"the new structure lacks {examples(old.structure.labels[lost])}")
        if self._nested:
            check_nested(other, self._rule)
        source = old.structure.labels.get_indexer(labels)
        target = np.append(labels.get_indexer(old.structure.labels), -1)
        p = np.append(old.p, np.nan)[source]
        before, after = offer(old.structure).constraint, offer(other).constraint
        notes = (*old.notes, f"The constraint was changed midway, from {before} to {after}.")
        data = replace(old, structure=other, p=p, rows=target[old.rows], labelled=True, notes=notes)
        if old.signs is not None:
            data = replace(data, signs=np.append(old.signs, np.nan)[source])
        active = np.append(self._peeling.active, True)[source] | ~data.tested
        active = _without_loose_ends(other, active, data.tested)
        peeling = self._peeling.over(other, source, active)
        if self._journal:
            record = structure_record(other)
            if has_own_moves(other):
                record["moves"] = moves_digest(other)
            self._journal.append({"restructure": record})
        self._start(data, peeling)

    def result(self) -> Result:
        """The discoveries, once the analysis is done."""
        if not self.done:
            raise ValueError("the analysis has not stopped yet; peel further or call run()")
        score = self._pilot[1].score if self._pilot else None
        result = conclude(self._data, self._peeling, score, every_level=False, nested=self._nested)
        if self._steered and self._shows_rows:
            return result.amend(notes=warn(sorted_rows(self._data.p)))
        return result

    def _start(self, data: Hypotheses, peeling: Peeling) -> None:
        self._data, self._peeling = data, peeling
        self._pilot: tuple[ScoreLike, Autopilot] | None = None
        peeling.on_move = self._record

    def _pilot_for(self, score: ScoreLike | None) -> Autopilot:
        score = self._score if score is None else score
        if self._pilot is None or self._pilot[0] != score:
            self._pilot = score, Autopilot(self._peeling, make_score(score))
        return self._pilot[1]

    def _check_running(self) -> None:
        if self.done:
            raise ValueError("the analysis has stopped; call result()")

    def _nodes(self, labels: Hashable | Iterable[Hashable]) -> Ints:
        index = self._data.structure.labels
        is_label = isinstance(labels, tuple) and index.dtype == object and labels in index
        several = isinstance(labels, Iterable) and not isinstance(labels, str) and not is_label
        given: Any = labels if several else [labels]
        wanted = pd.Index(list(given), tupleize_cols=False).unique()
        if wanted.dtype == bool:
            raise WrongType("peel takes labels, not booleans; use view.structure.labels[chosen]")
        nodes: Ints = index.get_indexer(wanted)
        if (nodes < 0).any():
            raise ValueError(f"unknown labels: {examples(wanted[nodes < 0])}")
        return nodes

    def _swept(self) -> Bools:
        """The active set less the untested nodes that are free to go."""
        peeling = self._peeling
        active = peeling.active.copy()
        if peeling.admitted and not peeling.tested.all():
            scores = np.where(peeling.tested, 0.0, np.nan)
            active[plan_peels(peeling.constraint, active, scores, 0).nodes] = False
        return active

    def _legal_move(self, nodes: Ints) -> Ints:
        """`nodes` and the untested nodes that must go with them."""
        self._check_running()
        peeling, labels = self._peeling, self._data.structure.labels
        constraint, chosen = peeling.constraint, np.zeros(len(labels), bool)
        if not len(nodes):
            raise ValueError("name at least one label to peel")
        if (gone := ~peeling.active[nodes]).any():
            raise ValueError(f"already peeled: {examples(labels[nodes[gone]])}")
        chosen[nodes] = True
        on_the_way = not peeling.admitted and not is_ranked(constraint)
        for start in (peeling.active, self._swept()):
            after = _without_loose_ends(constraint, start & ~chosen, peeling.tested)
            if on_the_way or constraint.admits(after.copy()):
                return np.flatnonzero(peeling.active & ~after)
        raise _refusal(peeling, chosen, after)

    def _record(self, plan: Plan) -> None:
        if self._journal:
            labels = written(self._data.structure.labels[plan.nodes])
            self._journal.append({"peel": labels, "ends": plan.ends.tolist()})

    def _replay(self, moves: list[Record], custom: list[Structure]) -> None:
        self._steered = bool(moves)  # a journal does not say who chose a move
        position: dict[int | str, int] = {}
        began_with = self._data.structure
        for line, move in enumerate(moves, 2):
            labels, peeling = self._data.structure.labels, self._peeling
            position = position or {name: i for i, name in enumerate(written(labels))}
            if "restructure" in move:
                known = {name: labels[i] for name, i in position.items()}
                other = restore_structure(move["restructure"], known)
                if other is None and not custom and _is_record_of(move["restructure"], began_with):
                    other = began_with
                if other is None and not custom:
                    raise ValueError(f"line {line} changes to your own class; pass restructured=")
                other = custom.pop(0) if other is None else other
                if move["restructure"].get("moves") not in (None, moves_digest(other)):
                    raise ValueError(
                        f"line {line} changes to another constraint than restructured="
                    )
                self.restructure(other)
                position = {}
                continue
            nodes = np.array([position.get(name, -1) for name in move.get("peel", [None])])
            fresh = (nodes >= 0).all() and peeling.active[np.unique(nodes)].sum() == len(nodes)
            admitted = peeling.admits_without(nodes)
            may_stray = not peeling.admitted or outruns_candidates(peeling.constraint)
            if self.done or not fresh or not (admitted or may_stray):
                raise ValueError(f"the journal is damaged: line {line} is not a legal move")
            peeling.peel(Plan(nodes, np.array(move["ends"])), admitted)


def _is_expected(
    begun: Procedure, data: Hypotheses, nested: bool, expect: Mapping[str, Any]
) -> bool:
    """Whether these keywords of `Analysis` ask for the guarantee that a journal began with."""
    method = expect.get("method", "star")
    alpha = expect.get("alpha") or rule_named(method).usual_alpha
    k = expect.get("k", 1)
    if (method, alpha, k, expect.get("nested", False)) != (
        begun.method,
        begun.alpha,
        begun.k,
        nested,
    ):
        return False

    signs = data.with_signs(expect["signs"]).signs if expect.get("signs") is not None else None
    if signs is None or data.signs is None:
        same_signs = signs is data.signs
    else:
        same_signs = np.array_equal(signs, data.signs, equal_nan=True)

    assert begun.mask is not None
    mask = expect.get("mask")
    if mask is None and isinstance(begun.mask, Fold):
        return same_signs
    # A journal of version 1 that was begun with no mask holds the fixed one.
    mask = mask or fixed_mask(method, data.structure, int(data.tested.sum()), alpha, k)
    return same_signs and records.mask_record(mask) == records.mask_record(begun.mask)


def hide_rows(analysis: Analysis) -> None:
    """Record that whoever steers is shown the nodes in scrambled order only."""
    analysis._shows_rows = False  # noqa: SLF001


def constraint_is_met(analysis: Analysis) -> bool:
    """Return whether the set in play is admitted, which it may not be after `restructure`."""
    return analysis._peeling.admitted  # noqa: SLF001


def _is_record_of(record: Record, structure: Structure) -> bool:
    """Return whether a journal's record of a user's class describes this structure."""
    digest = moves_digest(structure)
    return digest is not None and record == structure_record(structure) | {"moves": digest}


def _refusal(peeling: Peeling, chosen: Bools, after: Bools) -> RefusedMove:
    """Return the error for peeling `chosen`, which would leave `after`, a set not admitted."""
    constraint = peeling.constraint

    def listed(nodes: Bools) -> list[Hashable]:
        # Sorted by label, since the order of the rows may follow the hidden p-values.
        return sorted(constraint.labels[nodes], key=str)

    offered = offer(constraint)
    if is_ranked(constraint):
        stranded = after & ~constraint.largest_admitted(after) & peeling.tested
        overdue = stranded & ~constraint.largest_admitted(peeling.active)
        if overdue.any():
            return RefusedMove(
                "cannot peel yet: the new constraint is not met, so the next move must also take "
                f"{examples(listed(overdue))}"
            )
        reason = f"the constraint would then exclude {examples(listed(stranded))}, still in play"
    else:
        reason = f"what remains would not be an allowed set under {offered.constraint}"

    if is_ranked(constraint) and offered.hierarchy is not None:
        at_fault = chosen & _with_ancestors(offered.hierarchy, peeling.active, stranded)
    elif is_ranked(constraint) and offered.particulars.is_order:
        at_fault = chosen & (np.arange(len(chosen)) < np.flatnonzero(stranded).max())
    else:
        at_fault = _unable_to_leave(peeling, chosen)

    if not at_fault.any():
        return RefusedMove(f"cannot peel these {chosen.sum():,} nodes together: {reason}")
    culprits = listed(at_fault)
    return RefusedMove(f"cannot peel {examples(culprits)}: {reason}", culprits)


def _with_ancestors(hierarchy: DAG, active: Bools, nodes: Bools) -> Bools:
    """Return `nodes` and all that they hang on through nodes in play."""
    from scipy import sparse
    from scipy.sparse import csgraph

    parents, children = hierarchy.topology.tails, hierarchy.topology.heads
    in_play = active[parents] & active[children]
    upwards = sparse.csr_matrix(
        (np.ones(in_play.sum()), (children[in_play], parents[in_play])),
        shape=(len(active), len(active)),
    )
    distances = csgraph.dijkstra(upwards, indices=np.flatnonzero(nodes), min_only=True)
    return np.asarray(np.isfinite(distances))


def _unable_to_leave(peeling: Peeling, chosen: Bools) -> Bools:
    """Return the chosen nodes that remain once all that can go, one at a time, have gone.

    The others may thus be peeled without them. None is marked if the search would take too long.
    """
    if chosen.sum() == 1:
        return chosen

    constraint = peeling.constraint
    active = peeling.active.copy()
    order = scrambled(constraint.labels)  # not by row: rows may be sorted by p-value
    calls_left = _BLAME_BUDGET // max(len(active), 1000)

    has_progressed = True
    while has_progressed:
        waiting = order[(chosen & active)[order]]
        calls_left -= len(waiting)
        if calls_left < 0:
            return np.zeros_like(chosen)

        has_progressed = False
        for node in waiting:
            active[node] = False
            if constraint.admits(_without_loose_ends(constraint, active.copy(), peeling.tested)):
                has_progressed = True
            else:
                active[node] = True
    return chosen & active


def _with_branches(structure: Structure) -> Ranked | None:
    """Return the hierarchy or the order in which a structure's hypotheses lie, if there is one."""
    offered = offer(structure)
    return Order(structure.labels) if offered.particulars.is_order else offered.hierarchy


def _without_loose_ends(structure: Structure, active: Bools, tested: Bools) -> Bools:
    """Drop the untested nodes that the structure no longer supports."""
    if is_ranked(structure):
        return active & (tested | structure.largest_admitted(active))
    return active
