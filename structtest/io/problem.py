"""From a table and the structure options to p-values, a structure and covariates."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from structtest.core.anonymity import anonymous_ranks
from structtest.core.background import Background
from structtest.core.distribution import ascending, check_table
from structtest.core.doubts import Doubts, SeriousDoubt, guess, warn
from structtest.core.placeholders import is_placeholder, without_placeholders
from structtest.core.result import Result
from structtest.core.summary import strongest_first
from structtest.core.wording import counted, option
from structtest.io.estimates import EstimateOptions, Estimates, read_estimates
from structtest.io.guessing import programs
from structtest.io.guessing.columns import pvalue_column
from structtest.io.guessing.layout import read_table
from structtest.io.guessing.levels import with_orders
from structtest.io.guessing.missing import without_placeholder_groups
from structtest.io.guessing.provenance import filtered_by_effect, from_same_samples
from structtest.io.guessing.rows import (
    RowIds,
    Where,
    counts_rows,
    drop_tallies,
    keep_rows,
    read_ids,
)
from structtest.io.hierarchies import read_graph
from structtest.io.neighbours import read_network
from structtest.io.parsing.oddities import are_few
from structtest.io.parsing.tables import Table
from structtest.io.writing import joined
from structures import DAG, Box, Cluster, ConvexRegion, Order, Structure, Tree
from structures.arrays import Ints, examples
from structures.base import scrambled
from structures.graphs import Heredity
from structures.network import Graph

_OPTIONS_BY_ROW = ("groups", "leaf_weights")  # a method's options that take a value for each row
_PLACE_COLUMNS = ["parent", "depth", "cluster"]  # of a result, which place a node in its structure


@dataclass(frozen=True)
class TableOptions:
    """What the user said about a table of tests. Whatever is None is guessed, or not used."""

    id: str | None = None  # the columns of ids, with commas between
    p: str | None = None  # the column of p-values
    covariates: str | None = None  # the columns that may steer, with commas between
    sheet: str | None = None  # of a workbook
    encoding: str | None = None
    where: Where = None  # conditions on the rows to keep
    are_features: bool = False  # whether the rows are genes or the like, so that a total is none
    estimates: EstimateOptions = field(default_factory=EstimateOptions)


@dataclass(frozen=True)
class StructureOptions:
    """Where the structure is: in a file, with the options for reading it, or in some columns."""

    tree: Path | None = None
    dag: Path | None = None
    heredity: str = "strong"  # as the user typed it; `with_heredity` checks it
    relations: str | None = None  # the types of edge to keep, with commas between
    namespace: str | None = None  # the part of an ontology to keep
    reverse: bool = False  # whether the file's edges run from child to parent
    taxonomy: Path | None = None  # names the clades
    network: Path | None = None  # an undirected graph
    columns: Mapping[str, str | None] = field(default_factory=dict)  # by kind, such as "order"

    def or_columns(self, **columns: str | None) -> "StructureOptions":
        """Return a copy with the table's columns, or None, for each kind of structure."""
        return replace(self, columns=columns)

    def kind(self) -> str | None:
        """Return the name of the option that gives the structure, or raise if options conflict."""
        sources = {"tree": self.tree, "dag": self.dag, "graph": self.network, **self.columns}
        chosen = [name for name, source in sources.items() if source is not None]
        if len(chosen) > 1:
            raise ValueError(f"give one structure; got {' and '.join(map(option, chosen))}")

        hierarchy_options = {
            "heredity": self.heredity != "strong",
            "relations": self.relations is not None,
            "namespace": self.namespace is not None,
            "taxonomy": self.taxonomy is not None,
        }
        for name, is_given in hierarchy_options.items():
            if is_given and not (self.tree or self.dag):
                raise ValueError(f"{option(name)} goes with {option('tree')} or {option('dag')}")
        return chosen[0] if chosen else None

    def graph(self, notes: list[str]) -> DAG | None:
        """Read the tree or DAG, if a file of one was given, and add each guess to `notes`."""
        path = self.tree or self.dag
        if path is None:
            return None

        graph = read_graph(
            path,
            notes,
            tree=self.tree is not None,
            relations=self.relations,
            namespace=self.namespace,
            reverse=self.reverse,
        )
        if self.taxonomy is not None:
            graph = graph.named_from(read_graph(self.taxonomy, notes))
        if self.heredity != "strong":
            graph = graph.with_heredity(cast(Heredity, self.heredity))
        return graph


@dataclass
class Problem:
    """A table of tests as a method takes it, and the way back from a result to the user's rows."""

    table: Table
    id_column: str | None  # None if the rows have no ids
    p_column: str | None  # None if the p-values were made from estimates
    pvalues: pd.Series  # by label, in the order of the table's rows
    structure: Structure | None
    covariates: pd.DataFrame | None = None
    statistics: bool = False  # whether `pvalues` holds test statistics instead
    shown: pd.Index | None = None  # the rows' numbers, where anonymous labels stand in for them
    estimates: Estimates | None = None

    def frame(self, columns: str) -> pd.DataFrame:
        """Return columns that are to steer a method, such as "age,sex", indexed by label."""
        names = self.table.columns(columns)
        self.check_may_steer(names)
        frame = pd.DataFrame({name: self.table.typed(name) for name in names})
        return frame.set_axis(self.pvalues.index)

    def check_may_steer(self, names: list[str]) -> None:
        """Refuse the columns that would show a score how large a statistic is."""
        if self.p_column in names:
            raise ValueError(f"{self.p_column!r} holds the p-values, and cannot also steer")
        if self.estimates is None:
            return

        for name in self.estimates.columns:
            if name in names:
                raise ValueError(
                    f"{name!r} is part of the test statistic, and cannot also steer: that voids "
                    "the guarantee. Only the sign of each estimate may be shown, and it is"
                )
        for name in names:
            if programs.STANDARD_ERROR.fullmatch(self.table.keys[name]):
                self.table.notes += warn(
                    f"{name!r} is named like a standard error. One that was estimated from the "
                    "tests' own data tells a score of their noise, and voids the guarantee."
                )

    @property
    def signs(self) -> pd.Series | None:
        """The signed numbers by label, if there are any."""
        if self.estimates is None:
            return None
        return self.estimates.signed.set_axis(self.pvalues.index)

    def keywords(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """Return a method's options with the covariates and signs, and columns for their names."""
        keywords = dict(options)
        for name in _OPTIONS_BY_ROW:
            if name in options:
                keywords[name] = self.frame(str(options[name])).iloc[:, 0]
        if self.covariates is not None:
            keywords["covariates"] = self.covariates
        if self.estimates is not None:
            keywords["signs"] = self.signs
        return keywords

    def for_reading(self, result: Result) -> Result:
        """Return a result with the table's names, and with row numbers for anonymous labels."""
        name_columns = [name for name in self.table.named(programs.NAMES) if name != self.id_column]
        if name_columns:
            labels = self.pvalues.index if self.shown is None else self.shown
            names = self.table.text[name_columns[0]].set_axis(labels)
            names = names.mask(is_placeholder(names))
            result = result.amend(background=Background(names=names))
        if self.shown is None:
            return result

        # An inner node, such as a group, has no row and keeps its label.
        rows = self.pvalues.index.get_indexer(result.labels)
        shown = [
            label if row < 0 else self.shown[row]
            for label, row in zip(result.labels, rows, strict=True)
        ]
        return result.amend(labels=pd.Index(shown))

    def strongest_first(self, result: Result, rows: pd.DataFrame) -> pd.DataFrame:
        """Return the `rows` that `with_verdicts` gave, with the strongest findings first."""
        nodes = self._in_table_order(result).reset_index(drop=True)
        return rows.loc[strongest_first(nodes).index]

    def with_verdicts(self, result: Result, details: bool = False) -> pd.DataFrame:
        """Return the user's rows and columns with their verdicts, and then any other node's.

        With `details`, every column of the result is added, and not only the main ones.
        """
        nodes = self._in_table_order(result)
        rows = self.table.text

        without_row = nodes.iloc[len(self.pvalues) :]
        if len(without_row):
            added = {self.id_column or "node": without_row.index}
            if self.p_column is not None:
                added[self.p_column] = without_row["pvalue"].to_numpy()
            rows = pd.concat([rows, pd.DataFrame(added)], ignore_index=True)

        verdicts = self._verdicts(nodes, details)
        for name, column in nodes.filter(_PLACE_COLUMNS).items():
            # The user's own "depth" may be one of sequencing, and keeps its name.
            heading = f"{name}_in_structure" if name in rows else name
            verdicts[heading] = column.array
        return joined(rows, verdicts, self.table.notes)

    def _in_table_order(self, result: Result) -> pd.DataFrame:
        """Return a result's frame with the table's rows first, and then the other nodes."""
        nodes = result.to_frame()
        has_row = nodes.index.isin(self.pvalues.index)
        return pd.concat([nodes.loc[self.pvalues.index], nodes[~has_row]])

    def _verdicts(self, nodes: pd.DataFrame, details: bool) -> pd.DataFrame:
        """Return the columns of a result's frame that tell the user something new."""
        names = ["status", "adjusted"]
        if self.estimates is not None:
            names.append("direction")
        if details:
            names.extend(nodes.columns.difference(["pvalue", *names, *_PLACE_COLUMNS]))
        elif "blocked_by" in nodes and nodes["blocked_by"].notna().any():
            names.append("blocked_by")
        verdicts = nodes.reindex(columns=names)

        if self.p_column is None:
            verdicts.insert(0, "pvalue", nodes["pvalue"])

        # A method may have tested a combination of p-values in place of a row's own.
        tested = nodes["pvalue"].iloc[: len(self.pvalues)].to_numpy()
        if not self.statistics and (np.abs(tested - self.pvalues.to_numpy()) > 0).any():
            verdicts["pvalue_aggregated"] = nodes["pvalue"]
        return verdicts


class _Tests(NamedTuple):
    """The outcome of each row's test, and where in the table it came from."""

    values: pd.Series  # p-values or statistics, by line
    column: str | None  # None if they were made from estimates
    estimates: Estimates | None
    description: str


def read_problem(
    path: Path,
    reading: TableOptions,
    shape: StructureOptions,
    *,
    statistics: bool = False,
    hidden: bool = False,
    numbered_by_row: bool = False,
) -> Problem:
    """Read a table of tests, with its structure and covariates.

    Parameters
    ----------
    path : Path
        The table.
    reading : TableOptions
        What the user said about its rows and columns.
    shape : StructureOptions
        Where the structure is.
    statistics : bool
        Whether to read test statistics in place of p-values.
    hidden : bool
        Whether the p-values must stay hidden, so that nothing may be said of their distribution.
    numbered_by_row : bool
        Whether to label rows without ids as the earliest journals of `explore` did.
    """
    kind = shape.kind()
    table = read_table(path, reading.sheet, reading.encoding)
    keep_rows(table, reading.where)
    if reading.are_features:
        drop_tallies(table, reading.id)
    if table.text.empty:
        table.notes += warn(f"{table.name} has a header and no rows.")
    tests = _read_tests(table, reading, statistics=statistics, hidden=hidden)

    graph: DAG | Graph | None = shape.graph(table.notes)
    if shape.network is not None:
        graph = read_network(shape.network, table.notes)

    steering = _steering_columns(table, reading, shape)
    ids = _identify(table, reading, shape, taken=[*_test_columns(tests), *steering], graph=graph)
    table.notes[:0] = _describe_reading(table, tests, ids)

    # Tables often come sorted by p-value, so a row's number must not reach a method as its label.
    labels = ids.labels
    shown = None
    is_numbered = ids.column is None or (counts_rows(table, ids.column) and not numbered_by_row)
    if graph is None and is_numbered:
        ranks: Ints
        if numbered_by_row:
            ranks = np.argsort(scrambled(ids.labels))
        else:
            ranks = anonymous_ranks(tests.values.to_numpy(), table.text[steering])
        labels = pd.Index([f"#{rank + 1}" for rank in ranks])
        shown = ids.labels
    elif graph is None and ids.is_nameless is not None:
        ranks = anonymous_ranks(tests.values.to_numpy(), table.text[steering])
        labels = labels.where(~ids.is_nameless, [f"#{rank + 1}" for rank in ranks])
        shown = ids.labels

    # This stays in `attrs`, as the p-values may pass through the user's hands to a method.
    pvalues = tests.values.set_axis(labels)
    pvalues.attrs["same_samples"] = from_same_samples(table)

    problem = Problem(
        table=table,
        id_column=ids.column,
        p_column=tests.column,
        pvalues=pvalues,
        structure=graph,
        statistics=statistics,
        shown=shown,
        estimates=tests.estimates,
    )
    if kind and graph is None:
        problem.structure = _structure_from_columns(problem, kind, str(shape.columns[kind]))
    if reading.covariates is not None:
        problem.covariates = problem.frame(reading.covariates)
    return problem


def _read_tests(table: Table, reading: TableOptions, *, statistics: bool, hidden: bool) -> _Tests:
    """Read the statistics, or the p-values, or else make p-values from the estimates."""
    estimates = read_estimates(table, reading.estimates)
    column: str | None
    if statistics:
        column = table.column(reading.p or "statistic")
        values = table.numbers(column)
        description = f"p-values from {column!r}"
    elif estimates is not None and estimates.pvalues is not None and reading.p is None:
        column = None
        values = estimates.pvalues
        description = f"two-sided p-values from {estimates.description}"
    else:
        column, values = pvalue_column(table, reading.p)
        description = f"p-values from {column!r}"
        if not hidden:  # a table that is cut off is at fault whatever else is
            check_table(ascending(values.to_numpy()), Doubts())

    if not statistics:
        table.notes += warn(filtered_by_effect(table), SeriousDoubt)
    if estimates is not None:
        description += f"; signs from {estimates.columns[0]!r}"
    return _Tests(values=values, column=column, estimates=estimates, description=description)


def _test_columns(tests: _Tests) -> list[str]:
    """Return the names of the columns that hold the tests' outcomes."""
    names = [] if tests.column is None else [tests.column]
    if tests.estimates is not None:
        names += tests.estimates.columns
    return names


def _steering_columns(table: Table, reading: TableOptions, shape: StructureOptions) -> list[str]:
    """Return the names of the columns that make the structure or the covariates."""
    names = []
    for wanted in (*shape.columns.values(), reading.covariates):
        if wanted is not None:
            names += table.columns(wanted)
    return names


def _describe_reading(table: Table, tests: _Tests, ids: RowIds) -> list[str]:
    """Return the note that opens the account of how a table was read."""
    rows = counted(len(tests.values), "row")
    naming = "rows are numbered" if ids.column is None else f"ids from {ids.labels.name!r}"
    taken = f"{table.name}: {rows}; {tests.description}; {naming}"
    return guess(taken, overrule=f"{option('p')} or {option('id')}")


def _identify(
    table: Table,
    reading: TableOptions,
    shape: StructureOptions,
    *,
    taken: list[str],
    graph: DAG | Graph | None,
) -> RowIds:
    """Return the rows' ids. The columns that are `taken` have other roles."""
    if (wanted := shape.columns.get("lineage")) is not None:
        column = table.column(wanted)
        lineages = table.text[column]
        if _are_taxa(lineages, table.notes):
            return read_ids(table, column, taken=(), known=lineages)

    known = [] if graph is None else list(graph.labels)
    if isinstance(graph, DAG):
        known += graph.aliases
    return read_ids(table, reading.id, taken=taken, known=known)


def _are_taxa(lineages: pd.Series, notes: list[str]) -> bool:
    """Return whether the rows are taxa, and not features: most have a row for their parent too."""
    separator = r"(::|[.>/\\,])" if are_few(lineages.str.contains("[;|]")) else "[;|]"
    paths = lineages.str.replace(rf"\s*{separator}\s*", ";", regex=True)
    parents = paths.str.rpartition(";").get(0, default=paths)  # an empty table has no parts
    if not parents.isin(paths[paths != ""]).mean() > 0.5:
        return False

    is_odd = paths.duplicated() | is_placeholder(lineages)
    if is_odd.any() and are_few(is_odd):
        rows = examples(lineages.index[is_odd])
        why = f"the lineage in rows {rows} is missing or repeated ({examples(lineages[is_odd])})"
        notes += guess("The rows are not taken as taxa", why=why, doubt=True)
    return not is_odd.any()


def _structure_from_columns(problem: Problem, kind: str, columns: str) -> Structure:
    """Build the structure that the option `kind`, such as "order", makes of some columns."""
    table = problem.table
    labels = problem.pvalues.index
    names = table.columns(columns)
    if problem.p_column in names:
        raise ValueError(f"{option(kind)} cannot use the p-values; that voids the guarantee")
    problem.check_may_steer(names)
    if kind in ("lineage", "order") and len(names) > 1:
        raise ValueError(f"{option(kind)} takes one column; got {columns!r}")

    if kind == "lineage":
        lineages = without_placeholders(table.text[names[0]], repr(names[0]), table.notes)
        lineages = lineages.set_axis(labels)
        if problem.id_column == names[0]:
            table.notes += guess("Each row is a taxon")
            return Tree.from_lineages(lineages.tolist())
        table.notes += guess("Each row is a feature under its taxon")
        return Tree.from_taxonomy(lineages)

    if kind == "groups":
        groups = pd.DataFrame(
            {name: without_placeholder_groups(table.text[name], table.notes) for name in names}
        )
        return Tree.from_columns(groups.set_axis(labels), names)

    if kind == "box":
        frame, notes = with_orders(problem.frame(columns), levels={})
        table.notes += notes
        return Box(frame)

    points = _coordinates(table, names, kind).set_axis(labels)
    if kind == "order":
        return Order.from_values(points.iloc[:, 0])
    if kind == "convex":
        return ConvexRegion(points)
    return Cluster(points)


def _coordinates(table: Table, names: list[str], kind: str) -> pd.DataFrame:
    """Return columns that must have a finite number in every row, for the option `kind`."""
    points = pd.DataFrame({name: table.numbers(name) for name in names})
    for name in names:
        is_missing = ~np.isfinite(points[name])
        if is_missing.any():
            raise table.error(name, is_missing, f"is missing, and {option(kind)} needs every row's")
    return points
