"""The result type of every procedure, which each kind of user's extends."""

import dataclasses
import os
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from structtest.core import summary, whereabouts
from structtest.core.background import Background
from structtest.core.guarantee import Guarantee
from structtest.core.sections import Sections
from structures import DAG, Structure, offer
from structures.arrays import Bools, Floats, Ints
from structures.geometry import Offer
from structures.readers.text import Guess

STATUSES = ("rejected", "not_rejected", "not_reached", "untested")
REJECTED, NOT_REJECTED, NOT_REACHED, UNTESTED = range(4)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What a procedure found. Arrays follow the order of the input.

    Attributes
    ----------
    labels : Index
        The input's rows, in their order. After `run(..., aggregate=)` the inner nodes that were
        given p-values follow them, except with `treebh`. `discoveries` and `to_frame()` always
        cover every node that has a verdict.
    rejected : array of bool
        One for each of `labels`. Its first `len(pvalues)` entries belong to the rows that you gave.
    adjusted : array or None
        Values with `rejected == (adjusted <= alpha)` at every level (NaN where untested), or None
        where one run serves one level only.
    claim : Guarantee
        The guarantee as a record; `guarantee` is its text.
    notes : tuple of str
        What was fitted, any fallback or doubt, and why an empty result is empty.
    details : mapping
        Further outputs by name, such as "path", "refit" and "threshold" (AdaPT's curve, for one
        covariate).

    Examples
    --------
    >>> result = st.holm({"a": 0.01, "b": 0.5})
    >>> result.discoveries, result.adjusted.tolist()
    (['a'], [0.02, 0.5])
    """

    method: str
    alpha: float
    labels: pd.Index
    pvalues: Floats
    rejected: Bools
    adjusted: Floats | None
    claim: Guarantee
    notes: tuple[str, ...]
    structure: Structure
    details: Mapping[str, Any]
    background: Background = field(default_factory=Background, kw_only=True)
    _rows: Ints = field(kw_only=True)  # each input row's node, or -1
    _status: Ints = field(kw_only=True)  # per node, as are the columns
    _columns: Mapping[str, Any] = field(kw_only=True)
    # Whether the inner nodes' p-values were combined from those below them.
    _is_aggregated: bool = field(default=False, kw_only=True)
    # Whether the structure was added afterwards, and took no part in the tests.
    _is_placed: bool = field(default=False, kw_only=True)

    @property
    def guarantee(self) -> str:
        """The error rate, the family that it covers and its assumptions, in words."""
        return str(self.claim)

    @property
    def guesses(self) -> list[Guess]:
        """The notes that say what was inferred about the input."""
        return [x for x in self.notes if isinstance(x, Guess)]

    @cached_property
    def _others(self) -> Ints:
        """Nodes that have a verdict but no input row."""
        judged = self._status != UNTESTED
        judged[self._rows[self._rows >= 0]] = False
        return np.flatnonzero(judged)

    @cached_property
    def _offered(self) -> Offer:
        return offer(self.structure)

    @cached_property
    def _found(self) -> Bools:
        """Whether each node is a discovery."""
        return np.asarray(self._status == REJECTED)

    @cached_property
    def _clusters(self) -> whereabouts.Clusters | None:
        return whereabouts.clusters_of(self)

    @property
    def discoveries(self) -> list[Hashable]:
        """The rejected labels, in the order of `to_frame()`."""
        others = self._others[self._status[self._others] == REJECTED]
        return [*self.labels[self.rejected].tolist(), *self.structure.labels[others].tolist()]

    @cached_property
    def region(self) -> Any:
        """The hull or rule around the discoveries, for a geometric structure; otherwise None."""
        # A hull around a flat method's scattered discoveries would pass for a finding.
        outline = None if self._is_placed else self._offered.region
        return None if outline is None else outline(self._status == REJECTED)

    def to_frame(self) -> pd.DataFrame:
        """One row per input row, then any other node with a verdict.

        On a tree or DAG, the last columns are each node's `parent` and `depth`. A root has depth 0.
        On a graph, or points in up to three dimensions, the last is each discovery's `cluster`.
        """
        nodes = self.nodes()
        # A subclass lays out its own table, in its own users' terms.
        if type(self) is Result:
            nodes = nodes.assign(**whereabouts.columns(self))
        return self._by_row(nodes)

    def _by_row(self, nodes: pd.DataFrame) -> pd.DataFrame:
        """Return a table of the nodes with the rows of `to_frame()`."""
        frame = nodes.astype({"status": object}).reset_index(drop=True)
        frame = frame.reindex(np.append(self._rows, self._others))
        frame.index = self.labels.append(self.structure.labels[self._others])
        if not len(self._others):
            frame.index = self.labels
        frame["status"] = frame["status"].fillna("untested")
        dropped = np.flatnonzero(self._rows < 0)
        frame.iloc[dropped, 0] = self.pvalues[dropped]
        return frame

    def nodes(self) -> pd.DataFrame:
        """The verdicts of `to_frame()` for every node of the structure, in its order."""
        columns = dict(self._columns)
        status = pd.Categorical.from_codes(self._status, STATUSES)
        first = {"pvalue": columns.pop("pvalue"), "status": status}
        return pd.DataFrame(first | columns, index=self.structure.labels)

    def amend(
        self,
        *,
        notes: Iterable[str] = (),
        columns: Mapping[str, Any] | None = None,
        details: Mapping[str, Any] | None = None,
        background: Background | None = None,
        **fields: Any,
    ) -> Self:
        """A copy with more said about the same verdicts.

        Parameters
        ----------
        notes : iterable of str
            They go before the present ones.
        columns : mapping
            New columns, each with a value per node of the structure.
        details : mapping
            New details.
        background : Background
            New facts for the summary and the plots. They are added to `details` too.
        **fields
            Replacements, such as `claim` or `method`.
        """
        background = background or Background()
        return dataclasses.replace(
            self,
            background=self.background.updated(background),
            notes=tuple(dict.fromkeys([*notes, *self.notes])),
            details={**self.details, **background.as_details(), **(details or {})},
            _columns={**self._columns, **(columns or {})},
            **fields,
        )

    def _placed_in(self, structure: Structure) -> Self:
        """Return the same verdicts on a structure, which must hold all of this one's labels."""
        places = structure.labels.get_indexer(self.structure.labels)
        sources = np.full(len(structure), -1)
        sources[places] = np.arange(len(places))
        columns = pd.DataFrame(dict(self._columns)).reset_index(drop=True).reindex(sources)
        return dataclasses.replace(
            self,
            structure=structure,
            _is_placed=True,
            _rows=places[self._rows],
            _status=np.append(self._status, np.int8(UNTESTED))[sources],
            _columns={name: columns[name].to_numpy() for name in self._columns},
        )

    def to_networkx(self) -> Any:
        """The graph, with `status`, `pvalue`, `adjusted` and any other columns on its nodes.

        Examples
        --------
        >>> result = st.dagger({"a": 0.01, "b": 0.9}, st.Tree.from_edges([("a", "b")]))
        >>> result.to_networkx().nodes["a"]["status"]
        'rejected'
        """
        offered = offer(self.structure)
        graph = offered.network if offered.hierarchy is None else offered.hierarchy
        if graph is None:
            graph = DAG.from_edges([], self.structure.labels)
        network = graph.to_networkx()

        frame = self.nodes().astype(object)
        for label, row in zip(frame.index, frame.to_dict("records"), strict=True):
            attributes = network.nodes[label]
            if label in offered.names:
                attributes.setdefault("name", offered.names[label])
            for column, value in row.items():
                if pd.isna(value):
                    continue
                if column in attributes and attributes[column] != value:  # keep the user's too
                    attributes[f"{column}_input"] = attributes[column]
                attributes[column] = value
        return network

    def table(self, ranked: bool = False) -> pd.DataFrame:
        """The table that the command writes; or, `ranked`, as the report shows it.

        Examples
        --------
        >>> st.bh({"a": 0.4, "b": 0.001}).table(ranked=True)["label"].tolist()
        ['b', 'a']
        """
        return self._ranked() if ranked else self._output()

    def plot(self, kind: str = "structure", *, ax: Any = None) -> Any:
        """Draw the result, and return the Matplotlib axes.

        Parameters
        ----------
        kind : str
            "structure" shows the discoveries, "histogram" the p-values, "path" the estimate while
            peeling and "alpha" the count at each level. `Comparison`, `SetTests` and `Effects`
            list their own kinds.
        ax : Axes, optional
            By default a new figure is made.

        Examples
        --------
        >>> st.bh([0.001, 0.4, 0.8]).plot("histogram").get_xlabel()
        'p-value'
        """
        from structtest.reporting.plots import plot_result

        return plot_result(self, kind, ax)

    def describe(self) -> str:
        """A paragraph for a paper's methods: the procedure, level, options, version and sources.

        Examples
        --------
        >>> st.bh([0.001, 0.4]).describe()
        'Hypotheses were tested with the procedure bh (Benjamini and Hochberg 1995) in ...'
        """
        return summary.methods_paragraph(self)

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """The report, as one self-contained page. It is also written to `path`, if given.

        Examples
        --------
        >>> "1 discovery" in st.bh([0.001, 0.4]).to_html("report.html")
        True
        """
        from structtest.reporting.report import result_page

        html = result_page(self)
        if path is not None:
            Path(path).write_text(html, "utf-8")
        return html

    def sections(self) -> Sections:
        """Return what a summary or a report shows. Each kind of result gives its own.

        Returns
        -------
        Sections
            A record with the fields `headline`, `title`, `findings`, `plots`, `tables` and
            `printed`.

        Examples
        --------
        >>> st.bh([0.001, 0.4]).sections().headline
        'bh: 1 discovery among 2 hypotheses at alpha = 0.1'
        """
        return Sections(
            headline=self._headline(),
            title=self._title(),
            findings=self._findings(),
            plots=self._plots(),
            tables=self._tables(),
            printed=self._printed(),
        )

    # What a subclass overrides to speak to its own users.

    @classmethod
    def _extending(cls, result: "Result", **more: Any) -> Self:
        return cls(**{x.name: getattr(result, x.name) for x in dataclasses.fields(Result)}, **more)

    def _headline(self) -> str:
        return summary.counts_line(self)

    def _title(self) -> str:
        """Of the report."""
        return self._headline()

    def _findings(self) -> summary.Facts:
        """What comes before the guarantee."""
        return summary.discoveries(self)

    def _plots(self) -> dict[str, Any]:
        """Its own kinds of plot, in the report's order."""
        return {}

    def _tables(self) -> dict[str, pd.DataFrame]:
        """Those that come before the main one in the report."""
        return {} if self._clusters is None else {"clusters": self._clusters.table}

    def _printed(self) -> dict[str, pd.DataFrame]:
        """Those that the command prints. The summary has already listed the clusters."""
        return {name: table for name, table in self._tables().items() if name != "clusters"}

    def _output(self) -> pd.DataFrame:
        return self.to_frame().reset_index(names="label")

    def _ranked(self) -> pd.DataFrame:
        """The main table, as the report shows it."""
        return summary.strongest_first(self.to_frame()).reset_index(names="label")

    def __repr__(self) -> str:
        return summary.as_text(self)

    def _repr_html_(self) -> str:
        return summary.as_html(self)
