"""The result type of every procedure. Comparisons and factorial analyses extend it."""

import dataclasses
import os
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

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

if TYPE_CHECKING:
    import networkx
    from matplotlib.axes import Axes

STATUSES = ("rejected", "not_rejected", "not_reached", "untested")
REJECTED, NOT_REJECTED, NOT_REACHED, UNTESTED = range(4)  # their places in STATUSES


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What a procedure found. Arrays follow the order of the input.

    Attributes
    ----------
    method : str
        The procedure's name.
    alpha : float
        The level at which it was run.
    labels : Index
        The input's rows, in their order. After `run(..., aggregate=)` the inner nodes that were
        given p-values follow them, except with `treebh`. `discoveries` and `to_frame()` always
        cover every node that has a verdict.
    pvalues : array
        The p-value of each row, or NaN if it is untested.
    rejected : array of bool
        One for each of `labels`. Its first `len(pvalues)` entries belong to the rows that you gave.
    adjusted : array or None
        Values with `rejected == (adjusted <= alpha)` at every level (NaN where untested), or None
        where one run serves one level only.
    claim : Guarantee
        The guarantee as a record; `guarantee` is its text.
    notes : tuple of str
        What was fitted, any fallback or doubt, and why an empty result is empty.
    structure : Structure
        The structure that the rows were joined to.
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

    # The typed form of those details that the summary and the plots read.
    background: Background = field(default_factory=Background, kw_only=True)
    # Each input row's node, or -1 if it was dropped.
    _rows: Ints = field(kw_only=True)
    # Each node's verdict, as a place in STATUSES.
    _status: Ints = field(kw_only=True)
    # The table's other columns, each with a value per node. "pvalue" is always there.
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
        return [note for note in self.notes if isinstance(note, Guess)]

    @cached_property
    def _rowless(self) -> Ints:
        """The nodes that have a verdict but no input row, such as implied ancestors."""
        is_rowless = self._status != UNTESTED
        is_rowless[self._rows[self._rows >= 0]] = False
        return np.flatnonzero(is_rowless)

    @cached_property
    def _offered(self) -> Offer:
        """What the structure has to offer, such as a hierarchy, points or names."""
        return offer(self.structure)

    @cached_property
    def _found(self) -> Bools:
        """Whether each node is a discovery."""
        return np.asarray(self._status == REJECTED)

    @cached_property
    def _clusters(self) -> whereabouts.Clusters | None:
        """The connected clusters of the discoveries, on a graph or among points."""
        return whereabouts.clusters_of(self)

    @property
    def discoveries(self) -> list[Hashable]:
        """The rejected labels, in the order of `to_frame()`."""
        rowless = self._rowless[self._status[self._rowless] == REJECTED]
        return [*self.labels[self.rejected].tolist(), *self.structure.labels[rowless].tolist()]

    @cached_property
    def region(self) -> Any:
        """The hull or rule around the discoveries, for a geometric structure; otherwise None."""
        outline = self._offered.region
        # A hull around a flat method's scattered discoveries would pass for a finding.
        if outline is None or self._is_placed:
            return None
        return outline(self._status == REJECTED)

    def to_frame(self) -> pd.DataFrame:
        """Return the verdicts, with a row for each input row and then any other node that has one.

        On a tree or DAG, the last columns are each node's `parent` and `depth`. A root has depth 0.
        On a graph, or points in up to three dimensions, the last is each discovery's `cluster`.

        Returns
        -------
        DataFrame
            Indexed by label. The first columns are `pvalue` and `status`.

        See Also
        --------
        nodes : The same verdicts in the structure's order.

        Examples
        --------
        >>> st.bh({"a": 0.001, "b": 0.4}).to_frame()["status"].to_dict()
        {'a': 'rejected', 'b': 'not_rejected'}
        """
        nodes = self.nodes()
        # A subclass lays out its own table, in its own users' terms.
        if type(self) is Result:
            nodes = nodes.assign(**whereabouts.columns(self))
        return self._by_row(nodes)

    def _by_row(self, nodes: pd.DataFrame) -> pd.DataFrame:
        """Return a table of the nodes with the rows of `to_frame()`."""
        frame = nodes.astype({"status": object}).reset_index(drop=True)
        frame = frame.reindex(np.append(self._rows, self._rowless))
        if len(self._rowless):
            frame.index = self.labels.append(self.structure.labels[self._rowless])
        else:
            frame.index = self.labels

        # A dropped row has no node, so it is blank so far. Its p-value is the first column.
        dropped = np.flatnonzero(self._rows < 0)
        frame["status"] = frame["status"].fillna("untested")
        frame.iloc[dropped, 0] = self.pvalues[dropped]
        return frame

    def nodes(self) -> pd.DataFrame:
        """Return the verdicts for every node of the structure, in its order.

        Returns
        -------
        DataFrame
            Indexed by label, with `pvalue`, `status` and the procedure's other columns.

        Examples
        --------
        >>> result = st.star({"b": 0.4}, st.Tree.from_edges([("a", "b")]))
        >>> result.nodes()["status"].to_dict()
        {'a': 'untested', 'b': 'not_rejected'}
        """
        others = dict(self._columns)
        leading = {
            "pvalue": others.pop("pvalue"),
            "status": pd.Categorical.from_codes(self._status, STATUSES),
        }
        return pd.DataFrame(leading | others, index=self.structure.labels)

    def amend(
        self,
        *,
        notes: Iterable[str] = (),
        columns: Mapping[str, Any] | None = None,
        details: Mapping[str, Any] | None = None,
        background: Background | None = None,
        **fields: Any,
    ) -> Self:
        """Return a copy with more said about the same verdicts.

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

        Returns
        -------
        Result
            Of the same class as this one.

        Examples
        --------
        >>> st.bh([0.001, 0.4]).amend(notes=["This was a pilot study."]).notes
        ('This was a pilot study.',)
        """
        background = background or Background()
        distinct_notes = dict.fromkeys([*notes, *self.notes])
        return dataclasses.replace(
            self,
            notes=tuple(distinct_notes),
            details={**self.details, **background.as_details(), **(details or {})},
            background=self.background.updated(background),
            _columns={**self._columns, **(columns or {})},
            **fields,
        )

    def _placed_in(self, structure: Structure) -> Self:
        """Return the same verdicts on a structure, which must hold all of this one's labels."""
        new_node_of = structure.labels.get_indexer(self.structure.labels)
        old_node_of = np.full(len(structure), -1)
        old_node_of[new_node_of] = np.arange(len(new_node_of))

        # A node that is new has the old node -1, which gives it blank columns and no verdict.
        columns = pd.DataFrame(dict(self._columns)).reset_index(drop=True).reindex(old_node_of)
        status = np.append(self._status, np.int8(UNTESTED))[old_node_of]
        return dataclasses.replace(
            self,
            structure=structure,
            _is_placed=True,
            _rows=new_node_of[self._rows],
            _status=status,
            _columns={name: columns[name].to_numpy() for name in self._columns},
        )

    def to_networkx(self) -> "networkx.Graph":
        """Return the graph, with `status`, `pvalue` and the other columns on its nodes.

        Returns
        -------
        networkx.Graph
            Directed, unless the structure is a `Graph`. Other structures give no edges.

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
        """Return the table that the command writes.

        Parameters
        ----------
        ranked : bool
            Put the strongest discoveries first, as the report does.

        Returns
        -------
        DataFrame
            The labels are its first column.

        Examples
        --------
        >>> st.bh({"a": 0.4, "b": 0.001}).table(ranked=True)["label"].tolist()
        ['b', 'a']
        """
        frame = self.to_frame()
        if ranked:
            frame = summary.strongest_first(frame)
        return frame.reset_index(names="label")

    def plot(self, kind: str = "structure", *, ax: "Axes | None" = None) -> Any:
        """Draw the result.

        Parameters
        ----------
        kind : str
            "structure" shows the discoveries, "histogram" the p-values, "path" the estimate while
            peeling and "alpha" the count at each level. `Comparison`, `SetTests` and `Effects`
            list their own kinds.
        ax : Axes, optional
            By default a new figure is made.

        Returns
        -------
        Axes
            The Matplotlib axes that were drawn on.

        Examples
        --------
        >>> st.bh([0.001, 0.4, 0.8]).plot("histogram").get_xlabel()
        'p-value'
        """
        from structtest.reporting.plots import plot_result

        return plot_result(self, kind, ax)

    def describe(self) -> str:
        """Return a paragraph for a paper's methods.

        Returns
        -------
        str
            The procedure with its source, level and options, the version, and the guarantee.

        Examples
        --------
        >>> st.bh([0.001, 0.4]).describe()
        'Hypotheses were tested with the procedure bh (Benjamini and Hochberg 1995) in ...'
        """
        return summary.methods_paragraph(self)

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return the report, as one self-contained page.

        Parameters
        ----------
        path : path, optional
            A file to write it to as well.

        Returns
        -------
        str
            The page's HTML.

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
        headline = summary.counts_line(self)
        findings = summary.discoveries(self)

        # The command prints no table of clusters, since the findings already list them.
        tables = {} if self._clusters is None else {"clusters": self._clusters.table}
        return Sections(headline=headline, title=headline, findings=findings, tables=tables)

    @classmethod
    def _extending(cls, result: "Result", **more: Any) -> Self:
        """Return a plain result as one of this subclass, whose further fields are `more`."""
        shared = {each.name: getattr(result, each.name) for each in dataclasses.fields(Result)}
        return cls(**shared, **more)

    def __repr__(self) -> str:
        return summary.as_text(self)

    def _repr_html_(self) -> str:
        return summary.as_html(self)
