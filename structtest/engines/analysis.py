"""A masking procedure with a person in the loop."""

import os
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from structtest.core.doubts import warn
from structtest.core.guards import sorted_rows
from structtest.core.hypotheses import Covariates, Hypotheses, PValues, Unmatched, join
from structtest.core.progress import Progress
from structtest.core.result import Result
from structtest.engines import moves, records
from structtest.engines.autopilot import Autopilot
from structtest.engines.journal import Journal
from structtest.engines.moves import Labels
from structtest.engines.moves import RefusedMove as RefusedMove
from structtest.engines.outcome import check_nested, conclude
from structtest.engines.start import Procedure, begin
from structtest.masking.accumulation import AnyMask
from structtest.masking.peeling import Peeling
from structtest.masking.rules import rule_named
from structtest.masking.view import View
from structtest.scores.base import ScoreLike, Supplied
from structtest.scores.choice import make_score
from structures import Structure, as_structure, offer
from structures.arrays import Floats, Ints, check_count, examples
from structures.base import Plan, outruns_candidates
from structures.records import Record, moves_digest, restore_frame, restore_structure, written


class _Pilot(NamedTuple):
    """The score that was last asked for, and the autopilot that holds its fit."""

    score: ScoreLike
    autopilot: Autopilot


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
    mask : Mask or Accumulation, optional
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

    See Also
    --------
    star, ifwer, adapt : The same procedures in one call.
    View : What may be looked at.

    Notes
    -----
    There is no undo. The assumptions are those of `star`.

    References
    ----------
    Lei, Ramdas and Fithian (2021). A general interactive framework for false discovery rate
    control under structural constraints. Biometrika 108.

    Duan, Ramdas and Wasserman (2020). Familywise error rate control by interactive
    unmasking. ICML, PMLR 119.

    Lei and Fithian (2018). AdaPT: an interactive procedure for multiple testing with side
    information. JRSS B.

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
        method: Literal["star", "ifwer", "adapt"] = "star",
        alpha: float | None = None,
        covariates: Covariates | None = None,
        mask: AnyMask | None = None,
        score: ScoreLike = "auto",
        k: int = 1,
        nested: bool = False,
        unmatched: Unmatched = "error",
        journal: str | os.PathLike[str] | None = None,
        signs: Covariates | None = None,
    ) -> None:
        data = join(pvalues, structure, unmatched).with_signs(signs)
        if alpha is None:
            alpha = rule_named(method).usual_alpha
        aligned = None if covariates is None else data.align(covariates)

        procedure = Procedure(method=method, alpha=alpha, mask=mask, k=k)
        peeling = begin(procedure, data.p, data.structure, aligned, data.signs)
        self._set_up(data, peeling, score, nested)

        if journal is not None:
            settings = records.settings_record(
                data, peeling, k=k, nested=nested, unmatched=unmatched, score=score
            )
            self._journal: Journal | None = Journal.create(journal, settings)

    def _set_up(self, data: Hypotheses, peeling: Peeling, score: ScoreLike, nested: bool) -> None:
        """Give a new or a resumed analysis its state. It has no journal yet."""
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

    def _start(self, data: Hypotheses, peeling: Peeling) -> None:
        """Go on with this run, at the beginning or under a new constraint."""
        self._data = data
        self._peeling = peeling
        self._pilot: _Pilot | None = None
        peeling.on_move = self._record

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
        """Replay a journal, and go on writing it.

        The mask, covariates, signs and built-in constraints come back from the journal.

        Parameters
        ----------
        journal : path
            The file that the analysis was begun with.
        pvalues : Series, mapping or array
            The p-values that it began with.
        structure : Structure, optional
            The structure that it began with.
        covariates : array, Series or DataFrame, optional
            Side information to use in place of the journal's.
        restructured : iterable of Structure
            In order, any structures of your own class that were passed to `restructure`. They may
            be left out if they all were the one that the run began with.
        expect : mapping, optional
            The keywords with which you would have begun. A journal that began otherwise is refused.

        Returns
        -------
        Analysis
            As it was after the last move.

        Examples
        --------
        >>> p, order = [0.01, 0.02, 0.7], st.Order(3)
        >>> st.Analysis(p, order, mask=st.Mask.tent(0.5), journal="moves.jsonl").peel(2)
        >>> st.Analysis.resume("moves.jsonl", p, order).view.active.tolist()
        [True, True, False]
        """
        opened, settings, recorded_moves = Journal.open(journal)
        data = join(pvalues, structure, settings["unmatched"])
        records.check_same_data(settings, data)

        aligned = None
        if covariates is not None:
            aligned = data.align(covariates)
        elif settings["covariates"] is not None:
            aligned = restore_frame(settings["covariates"], data.structure.labels)
        if settings.get("signs") is not None:
            data = replace(data, signs=records.restore_signs(settings["signs"], data.tested))

        procedure = records.restore_procedure(settings)
        nested = settings["nested"]
        if expect is not None and not records.is_expected(procedure, data, nested, expect):
            raise ValueError(
                f"{journal} began with {procedure.method} at alpha = {procedure.alpha:g} and "
                f"{procedure.mask}, {'without' if data.signs is None else 'with'} signs. Resume "
                "with the same options: starting again on the same data voids the guarantee"
            )

        spread_ties = settings["version"] > 1
        peeling = begin(
            procedure, data.p, data.structure, aligned, data.signs, spread_ties=spread_ties
        )
        analysis = cls.__new__(cls)
        analysis._set_up(data, peeling, settings["score"], nested)

        # The journal is attached only afterwards, or each move would be written again.
        analysis._replay(recorded_moves, list(restructured))
        analysis._journal = opened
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
        """Return the structure's suggestions for the next peel.

        Returns
        -------
        list of lists
            The labels of each suggestion. There is none once the analysis has stopped.

        Examples
        --------
        >>> analysis = st.Analysis([0.01, 0.02, 0.7], st.Order(3), mask=st.Mask.tent(0.5))
        >>> analysis.candidates()
        [[2]]
        """
        if self.done:
            return []
        labels = self._data.structure.labels.tolist()
        return [[labels[node] for node in nodes] for nodes in moves.suggested_moves(self._peeling)]

    def scores(self, score: ScoreLike | None = None) -> Floats:
        """Return what a score makes of each node, as of its last fit.

        Parameters
        ----------
        score : str or callable, optional
            By default the constructor's.

        Returns
        -------
        array
            It follows `view.structure.labels`. Higher is more promising, and NaN is untested.

        Examples
        --------
        >>> analysis = st.Analysis([0.01, 0.02, 0.7], st.Order(3), mask=st.Mask.tent(0.5))
        >>> analysis.scores("canonical").round(2).tolist()
        [-0.01, -0.02, -0.3]
        """
        self._check_running()
        return self._autopilot_for(score).scores().copy()

    def suggest(self, score: ScoreLike | None = None, steps: int = 1) -> list[Hashable]:
        """Return the labels that `run` would peel next, without peeling them.

        Parameters
        ----------
        score : str or callable, optional
            By default the constructor's.
        steps : int
            How far to look ahead. The list ends sooner if the score is due to be refitted.

        Returns
        -------
        list
            The labels, in the order in which they would go.

        Examples
        --------
        >>> analysis = st.Analysis([0.01, 0.02, 0.7], st.Order(3), mask=st.Mask.tent(0.5))
        >>> analysis.suggest("canonical", steps=2)
        [2, 1]
        """
        self._check_running()
        plan = self._autopilot_for(score).next_plan(check_count("steps", steps))
        return list(self._data.structure.labels[plan.nodes])

    def preview(self, labels: Labels) -> list[Hashable]:
        """Return what `peel` would remove. It refuses what `peel` refuses.

        Parameters
        ----------
        labels : label or iterable of labels
            The nodes to be peeled.

        Returns
        -------
        list
            Those labels, and those of any untested nodes that must go with them.

        Examples
        --------
        >>> analysis = st.Analysis([0.01, 0.02, 0.7], st.Order(3), mask=st.Mask.tent(0.5))
        >>> analysis.preview([1, 2])
        [1, 2]
        """
        return list(self._data.structure.labels[self._legal_move(labels)])

    def branch(self, labels: Labels, structure: Structure | None = None) -> list[Hashable]:
        """Return these labels and all in play that hangs on them, for `peel` or `preview`.

        Parameters
        ----------
        labels : label or iterable of labels
            The top of the branch.
        structure : Structure, optional
            A tree, a DAG or an order to follow, if the present constraint is none of those.

        Returns
        -------
        list
            The labels, in an arbitrary order.

        Examples
        --------
        >>> analysis = st.Analysis([0.01, 0.02, 0.7], st.Order(3), mask=st.Mask.tent(0.5))
        >>> sorted(analysis.branch(1))
        [1, 2]
        """
        graph = moves.with_branches(self._data.structure)
        if graph is None and structure is not None:
            graph = moves.with_branches(structure)
        if graph is None:
            raise ValueError("only a tree, a DAG or an order has branches")

        index = self._data.structure.labels
        chosen = index[moves.nodes_named(index, labels)]
        return moves.branch_of(graph, in_play=index[self._peeling.active], chosen=chosen)

    def peel(self, labels: Labels) -> None:
        """Remove one label or several, and reveal their p-values.

        A new region or box takes several moves to meet. Until then any move is allowed, and the
        run cannot stop.

        Parameters
        ----------
        labels : label or iterable of labels
            The nodes to remove, in one step.

        Raises
        ------
        ValueError
            If the move would leave the constraint. Nothing is then changed.

        Examples
        --------
        >>> analysis = st.Analysis([0.01, 0.02, 0.7], st.Order(3), mask=st.Mask.tent(0.5))
        >>> analysis.peel(2)
        >>> analysis.view.values.round(2).tolist()
        [0.01, 0.02, 0.7]
        """
        nodes = self._legal_move(labels)
        peeling = self._peeling
        # From an admitted set, a legal move leads to another.
        is_admitted = peeling.admitted or peeling.admits_without(nodes)
        peeling.peel(Plan.at_once(nodes), is_admitted)
        self._steered = True

    def run(
        self,
        score: ScoreLike | None = None,
        steps: int | None = None,
        *,
        progress: Progress | None = None,
    ) -> Self:
        """Let a score do the peeling.

        Parameters
        ----------
        score : str or callable, optional
            By default the constructor's.
        steps : int, optional
            How many peels to make. By default it goes on to the stop.
        progress : callable, optional
            Called with the number of hypotheses peeled and the number in all.

        Returns
        -------
        Analysis
            This one, so that `result()` can follow.

        Examples
        --------
        >>> analysis = st.Analysis([0.01, 0.02, 0.7], st.Order(3), mask=st.Mask.tent(0.5))
        >>> analysis.run("canonical", steps=1)
        <Analysis by star at alpha = 0.1: 2 candidates in play>
        """
        if steps is not None:
            steps = check_count("steps", steps, least=0)
        autopilot = self._autopilot_for(score)
        if isinstance(autopilot.score, Supplied):
            self._steered = True
        autopilot.run(steps, progress)
        return self

    def restructure(self, other: Structure) -> None:
        """Change the constraint (STAR, Algorithm 2). The run can stop only once it is met.

        Parameters
        ----------
        other : Structure
            It must contain every tested label, and may be chosen by looking at the view.

        Examples
        --------
        >>> analysis = st.Analysis([0.01, 0.02, 0.7], st.Order(3), mask=st.Mask.tent(0.5))
        >>> analysis.restructure(st.Order([2, 1, 0]))
        >>> analysis.candidates()
        [[0]]
        """
        self._check_running()
        other = as_structure(other)
        old_labels = self._data.structure.labels
        new_labels = join({}, other).structure.labels  # which checks a user's own class
        is_lost = self._data.tested & ~old_labels.isin(new_labels)
        if is_lost.any():
            raise ValueError(f"the new structure lacks {examples(old_labels[is_lost])}")
        if self._nested:
            check_nested(other, self._rule)

        old_node_of = old_labels.get_indexer(new_labels)
        data = _moved_to(other, self._data, old_node_of)

        # Peeled hypotheses stay out. Untested nodes are back in play, if the new structure allows.
        active = np.append(self._peeling.active, True)[old_node_of] | ~data.tested
        active = moves.without_loose_ends(other, active, data.tested)
        peeling = self._peeling.over(other, old_node_of, active)

        if self._journal:
            self._journal.append({"restructure": records.constraint_record(other)})
        self._start(data, peeling)

    def result(self) -> Result:
        """Return the discoveries, once the analysis is done.

        Returns
        -------
        Result
            It has no `adjusted` values, since the run stopped at one level.

        Examples
        --------
        >>> analysis = st.Analysis([0.01, 0.02, 0.7], st.Order(3), alpha=0.7, mask=st.Mask.tent())
        >>> analysis.run("canonical").result().discoveries
        [0, 1]
        """
        if not self.done:
            raise ValueError("the analysis has not stopped yet; peel further or call run()")

        score = None if self._pilot is None else self._pilot.autopilot.score
        result = conclude(self._data, self._peeling, score, every_level=False, nested=self._nested)
        if self._steered and self._shows_rows:
            return result.amend(notes=warn(sorted_rows(self._data.p)))
        return result

    def _autopilot_for(self, score: ScoreLike | None) -> Autopilot:
        """Return the autopilot of a score. The last one is kept, so that its fit is not lost."""
        if score is None:
            score = self._score
        if self._pilot is None or self._pilot.score != score:
            autopilot = Autopilot(self._peeling, make_score(score))
            self._pilot = _Pilot(score=score, autopilot=autopilot)
        return self._pilot.autopilot

    def _check_running(self) -> None:
        """Raise if the analysis has stopped, as it then takes no more moves."""
        if self.done:
            raise ValueError("the analysis has stopped; call result()")

    def _legal_move(self, labels: Labels) -> Ints:
        """Return the nodes that would go if these labels were peeled, or refuse the move."""
        nodes = moves.nodes_named(self._data.structure.labels, labels)
        self._check_running()
        return moves.legal_move(self._peeling, nodes)

    def _record(self, plan: Plan) -> None:
        """Write a move to the journal, if there is one. `Peeling` calls this before it moves."""
        if self._journal:
            labels = written(self._data.structure.labels[plan.nodes])
            self._journal.append({"peel": labels, "ends": plan.ends.tolist()})

    def _replay(self, recorded_moves: list[Record], supplied: list[Structure]) -> None:
        """Make a journal's moves again. `supplied` holds the constraints that it cannot rebuild."""
        self._steered = bool(recorded_moves)  # a journal does not say who chose a move
        original = self._data.structure
        node_of: dict[int | str, int] = {}  # by each label as the journal writes it

        for line, move in enumerate(recorded_moves, start=2):  # line 1 holds the settings
            labels = self._data.structure.labels
            if not node_of:
                node_of = {name: node for node, name in enumerate(written(labels))}

            if "restructure" in move:
                known = {name: labels[node] for name, node in node_of.items()}
                record = move["restructure"]
                self.restructure(_recorded_constraint(record, known, original, supplied, line))
                node_of = {}
            else:
                self._replay_peel(move, node_of, line)

    def _replay_peel(self, move: Record, node_of: Mapping[Any, int], line: int) -> None:
        """Make one recorded peel again, unless it could not have been made."""
        peeling = self._peeling
        # An unknown label becomes node -1, and so does a line that is no peel at all.
        nodes = np.array([node_of.get(name, -1) for name in move.get("peel", [None])])

        are_in_play = (nodes >= 0).all() and peeling.active[np.unique(nodes)].sum() == len(nodes)
        is_admitted = peeling.admits_without(nodes)
        may_stray = not peeling.admitted or outruns_candidates(peeling.constraint)
        if self.done or not are_in_play or not (is_admitted or may_stray):
            raise ValueError(f"the journal is damaged: line {line} is not a legal move")
        peeling.peel(Plan(nodes, np.array(move["ends"])), is_admitted)


def _moved_to(structure: Structure, data: Hypotheses, old_node_of: Ints) -> Hypotheses:
    """Return the same hypotheses on another structure. A node that is new has the old node -1."""
    # Index -1 reads the value that is appended: a new node is untested, and a dropped row stays so.
    p = np.append(data.p, np.nan)[old_node_of]
    signs = None if data.signs is None else np.append(data.signs, np.nan)[old_node_of]
    new_node_of = structure.labels.get_indexer(data.structure.labels)
    rows = np.append(new_node_of, -1)[data.rows]

    before = offer(data.structure).constraint
    after = offer(structure).constraint
    notes = (*data.notes, f"The constraint was changed midway, from {before} to {after}.")
    return replace(
        data, structure=structure, p=p, rows=rows, labelled=True, notes=notes, signs=signs
    )


def _recorded_constraint(
    record: Record,
    known_labels: dict[int | str, Hashable],
    original: Structure,
    supplied: list[Structure],
    line: int,
) -> Structure:
    """Return the structure to which a journal's line changes.

    A built-in one is rebuilt. One of a user's class is taken off the front of `supplied`, or else
    must be the `original` one, with which the run began.
    """
    structure = restore_structure(record, known_labels)
    if structure is None:
        if supplied:
            structure = supplied.pop(0)
        elif records.is_record_of(record, original):
            structure = original
        else:
            raise ValueError(f"line {line} changes to your own class; pass restructured=")

    if record.get("moves") not in (None, moves_digest(structure)):
        raise ValueError(f"line {line} changes to another constraint than restructured=")
    return structure


def hide_rows(analysis: Analysis) -> None:
    """Record that whoever steers is shown the nodes in scrambled order only."""
    analysis._shows_rows = False  # noqa: SLF001


def constraint_is_met(analysis: Analysis) -> bool:
    """Return whether the set in play is admitted, which it may not be after `restructure`."""
    return analysis._peeling.admitted  # noqa: SLF001
