"""From a table and the structure options to p-values, a structure and covariates."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from structtest.core.anonymity import anonymous_ranks
from structtest.core.background import Background
from structtest.core.distribution import ascending, check_table
from structtest.core.doubts import Doubts, SeriousDoubt, guess, warn
from structtest.core.result import Result
from structtest.core.summary import strongest_first
from structtest.core.wording import counted, option
from structtest.io.estimates import EstimateOptions, Estimates, read_estimates
from structtest.io.guessing import programs
from structtest.io.guessing.columns import pvalue_column
from structtest.io.guessing.layout import read_table
from structtest.io.guessing.levels import with_orders
from structtest.io.guessing.provenance import filtered_by_effect, from_same_samples
from structtest.io.guessing.rows import Where, counts_rows, keep_rows, read_ids
from structtest.io.hierarchies import read_graph
from structtest.io.neighbours import read_network
from structtest.io.parsing.tables import Table
from structtest.io.writing import joined
from structures import DAG, Box, Cluster, ConvexRegion, Order, Structure, Tree
from structures.base import scrambled
from structures.network import Graph

_BY_ROW = ("groups", "leaf_weights")  # the options that take a value for each row
_FOR_GRAPHS = ("heredity", "relations", "namespace", "taxonomy")


@dataclass(frozen=True)
class TableOptions:
    id: str | None = None
    p: str | None = None
    covariates: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    where: Where = None
    estimates: EstimateOptions = field(default_factory=EstimateOptions)


@dataclass(frozen=True)
class StructureOptions:
    """A file with the options for reading it, or else columns of the table."""

    tree: Path | None = None
    dag: Path | None = None
    heredity: str = "strong"
    relations: str | None = None
    namespace: str | None = None
    reverse: bool = False
    taxonomy: Path | None = None  # names the clades
    network: Path | None = None  # an undirected graph
    columns: Mapping[str, str | None] = field(default_factory=dict)  # by kind, such as "order"

    def or_columns(self, **columns: str | None) -> "StructureOptions":
        return replace(self, columns=columns)

    def kind(self) -> str | None:
        sources = {"tree": self.tree, "dag": self.dag, "graph": self.network, **self.columns}
        chosen = [name for name, source in sources.items() if source is not None]
        if len(chosen) > 1:
            raise ValueError(f"give one structure; got {' and '.join(map(option, chosen))}")
        for name in () if self.tree or self.dag else _FOR_GRAPHS:
            if getattr(self, name) != getattr(StructureOptions, name):
                raise ValueError(f"{option(name)} goes with {option('tree')} or {option('dag')}")
        return chosen[0] if chosen else None

    def graph(self, notes: list[str]) -> DAG | None:
        if (path := self.tree or self.dag) is None:
            return None
        how = bool(self.tree), self.relations, self.namespace, self.reverse
        graph = read_graph(path, notes, *how)
        if self.taxonomy is not None:
            graph = graph.named_from(read_graph(self.taxonomy, notes))
        return graph if self.heredity == "strong" else graph.with_heredity(self.heredity)


@dataclass
class Problem:
    table: Table
    id_column: str | None
    p_column: str | None  # None if the p-values were made from estimates
    pvalues: pd.Series
    structure: Structure | None
    covariates: pd.DataFrame | None = None
    statistics: bool = False  # whether `pvalues` holds test statistics instead
    shown: pd.Index | None = None  # the rows' numbers, where anonymous labels stand in for them
    estimates: Estimates | None = None

    def frame(self, columns: str) -> pd.DataFrame:
        """Columns by label. The p-values are refused, as they must stay hidden from scores."""
        names = self.table.columns(columns)
        self.check_may_steer(names)
        frame = pd.DataFrame({name: self.table.typed(name) for name in names})
        return frame.set_axis(self.pvalues.index)

    def check_may_steer(self, names: list[str]) -> None:
        """Refuse the columns that would show a score how large a statistic is."""
        if self.p_column in names:
            raise ValueError(f"{self.p_column!r} holds the p-values, and cannot also steer")
        for name in self.estimates.columns if self.estimates else ():
            if name in names:
                raise ValueError(
                    f"{name!r} is part of the test statistic, and cannot also steer: that voids "
                    "the guarantee. Only the sign of each estimate may be shown, and it is"
                )
        for name in names if self.estimates else ():
            if programs.STANDARD_ERROR.fullmatch(self.table.keys[name]):
                self.table.notes += warn(
                    f"{name!r} is named like a standard error. One that was estimated from the "
                    "tests' own data tells a score of their noise, and voids the guarantee."
                )

    @property
    def signs(self) -> pd.Series | None:
        """The signed numbers by label, if there are any."""
        return self.estimates.signed.set_axis(self.pvalues.index) if self.estimates else None

    def keywords(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """A method's options with the covariates, and with columns in place of their names."""
        named = {x: self.frame(str(options[x])).iloc[:, 0] for x in options.keys() & _BY_ROW}
        side = {} if self.covariates is None else {"covariates": self.covariates}
        signs = {} if self.estimates is None else {"signs": self.signs}
        return {**options, **named, **side, **signs}

    def for_reading(self, result: Result) -> Result:
        """A finished result with the table's names, and row numbers for rows without ids."""
        for name in [x for x in self.table.named(programs.NAMES) if x != self.id_column][:1]:
            labels = self.pvalues.index if self.shown is None else self.shown
            names = self.table.words(name).set_axis(labels)
            result = result.amend(background=Background(names=names))
        if self.shown is None:
            return result
        rows = self.pvalues.index.get_indexer(result.labels)
        names = [x if k < 0 else self.shown[k] for x, k in zip(result.labels, rows, strict=True)]
        return result.amend(labels=pd.Index(names))

    def strongest_first(self, result: Result, rows: pd.DataFrame) -> pd.DataFrame:
        """`rows` come from `with_verdicts`."""
        frame = result.to_frame()
        own = frame.index.isin(self.pvalues.index)
        frame = pd.concat([frame.loc[self.pvalues.index], frame[~own]], ignore_index=True)
        return rows.loc[strongest_first(frame).index]

    def with_verdicts(self, result: Result, details: bool = False) -> pd.DataFrame:
        """The user's rows and columns with their verdicts, then any other node that has one."""
        frame, rows = result.to_frame(), self.table.text
        others = frame[~frame.index.isin(self.pvalues.index)]
        frame = pd.concat([frame.loc[self.pvalues.index], others])
        if len(others):
            added = {self.id_column or "node": others.index}
            if self.p_column is not None:
                added[self.p_column] = others["pvalue"].to_numpy()
            rows = pd.concat([rows, pd.DataFrame(added)], ignore_index=True)
        blocked = frame.filter(["blocked_by"]).dropna(axis=1, how="all")
        place = frame.filter(["parent", "depth", "cluster"])
        plain = ["pvalue", "status", "adjusted", *place]
        extra = frame.columns.difference(plain) if details else blocked
        directed = [] if self.estimates is None else ["direction"]
        verdicts = frame.reindex(
            columns=[*dict.fromkeys(["status", "adjusted", *directed, *extra])]
        )
        if self.p_column is None:
            verdicts.insert(0, "pvalue", frame["pvalue"])
        used = frame["pvalue"].iloc[: len(self.pvalues)].to_numpy()
        if not self.statistics and (np.abs(used - self.pvalues.to_numpy()) > 0).any():
            verdicts["pvalue_aggregated"] = frame["pvalue"]
        for name in place:  # the user's own "depth" may be one of sequencing, and keeps its name
            verdicts[f"{name}_in_structure" if name in rows else name] = place[name].array
        return joined(rows, verdicts, self.table.notes)


def read_problem(
    path: Path,
    reading: TableOptions,
    shape: StructureOptions,
    *,
    statistics: bool = False,
    hidden: bool = False,
    numbered_by_row: bool = False,
) -> Problem:
    """Nothing is said of the shape of `hidden` p-values.

    `numbered_by_row` labels rows without ids as the earliest journals of `explore` did.
    """
    kind, table = shape.kind(), read_table(path, reading.sheet, reading.encoding)
    keep_rows(table, reading.where)
    if table.text.empty:
        table.notes += warn(f"{table.name} has a header and no rows.")
    estimates = read_estimates(table, reading.estimates)
    p_column: str | None
    source = None
    if estimates and estimates.pvalues is not None and reading.p is None and not statistics:
        p_column, p = None, estimates.pvalues
        source = f"two-sided p-values from {estimates.description}"
        table.notes += warn(filtered_by_effect(table), SeriousDoubt)
    elif statistics:
        p_column = table.column(reading.p or "statistic")
        p = table.numbers(p_column)
    else:
        p_column, p = pvalue_column(table, reading.p)
        if not hidden:  # a table that is cut off is at fault whatever else is
            check_table(ascending(p.to_numpy()), Doubts())
        table.notes += warn(filtered_by_effect(table), SeriousDoubt)
    graph: DAG | Graph | None = shape.graph(table.notes)
    if shape.network is not None:
        graph = read_network(shape.network, table.notes)
    test_columns = [] if p_column is None else [p_column]
    if estimates:
        test_columns += estimates.columns
    id_column, labels = _identify(table, reading, shape, test_columns, graph)
    named_by, shown = labels.name, None
    numbered = id_column is None or (counts_rows(table, id_column) and not numbered_by_row)
    if graph is None and numbered:
        ranks = anonymous_ranks(p.to_numpy(), table.text[_steering(table, reading, shape)])
        ranks = np.argsort(scrambled(labels)) if numbered_by_row else ranks
        labels, shown = pd.Index([f"#{k + 1}" for k in ranks]), labels
    p.attrs["same_samples"] = from_same_samples(table)
    ids = "rows are numbered" if id_column is None else f"ids from {named_by!r}"
    source = source or f"p-values from {p_column!r}"
    if estimates:
        source += f"; signs from {estimates.columns[0]!r}"
    taken = f"{table.name}: {counted(len(p), 'row')}; {source}; {ids}"
    table.notes[:0] = guess(taken, "", f"{option('p')} or {option('id')}")
    p = p.set_axis(labels)
    problem = Problem(table, id_column, p_column, p, graph, None, statistics, shown, estimates)
    if kind and graph is None:
        problem.structure = _from_columns(problem, kind, str(shape.columns[kind]))
    if reading.covariates is not None:
        problem.covariates = problem.frame(reading.covariates)
    return problem


def _steering(table: Table, reading: TableOptions, shape: StructureOptions) -> list[str]:
    sources = [x for x in (*shape.columns.values(), reading.covariates) if x is not None]
    return [name for source in sources for name in table.columns(source)]


def _identify(
    table: Table,
    reading: TableOptions,
    shape: StructureOptions,
    tests: list[str],
    graph: DAG | Graph | None,
) -> tuple[str | None, pd.Index]:
    taken = [*tests, *_steering(table, reading, shape)]
    if (wanted := shape.columns.get("lineage")) is not None:
        lineage = table.column(wanted)
        marks = "[;|]" if table.text[lineage].str.contains("[;|]").any() else r"(::|[.>/\\,])"
        text = table.text[lineage].str.replace(rf"\s*{marks}\s*", ";", regex=True)
        if text.is_unique and text.str.rpartition(";").get(0, text).isin(text).mean() > 0.5:
            return read_ids(table, lineage, (), table.text[lineage])  # the rows are taxa
    known = [] if graph is None else list(graph.labels)
    if isinstance(graph, DAG):
        known += graph.aliases
    return read_ids(table, reading.id, taken, known)


def _from_columns(problem: Problem, kind: str, columns: str) -> Structure:
    table, labels = problem.table, problem.pvalues.index
    names = table.columns(columns)
    if problem.p_column in names:
        raise ValueError(f"{option(kind)} cannot use the p-values; that voids the guarantee")
    problem.check_may_steer(names)
    if kind in ("lineage", "order") and len(names) > 1:
        raise ValueError(f"{option(kind)} takes one column; got {columns!r}")
    if kind == "lineage":
        lineages = table.words(names[0]).set_axis(labels)
        taxa = problem.id_column == names[0]
        table.notes += guess(f"Each row is {'a taxon' if taxa else 'a feature under its taxon'}")
        return Tree.from_lineages(lineages.tolist()) if taxa else Tree.from_taxonomy(lineages)
    if kind == "groups":
        groups = pd.DataFrame({name: table.words(name) for name in names})
        return Tree.from_columns(groups.set_axis(labels), names)
    if kind == "box":
        frame, notes = with_orders(problem.frame(columns), {})
        table.notes += notes
        return Box(frame)
    points = pd.DataFrame({name: table.numbers(name) for name in names})
    for name in names:
        if (gaps := ~np.isfinite(points[name])).any():
            raise table.error(name, gaps, f"is missing, and {option(kind)} needs every row's")
    if kind == "order":
        return Order.from_values(points.iloc[:, 0].set_axis(labels))
    return (ConvexRegion if kind == "convex" else Cluster)(points.set_axis(labels))
