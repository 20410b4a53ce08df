"""From a table and the structure options to p-values, a structure and covariates."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from structtest.applications.bumps import with_orders
from structtest.cli.columns import read_ids, read_pvalues
from structtest.cli.hierarchies import read_graph
from structtest.cli.tables import Table, read_table
from structtest.guards import table_doubts
from structures import DAG, Box, Cluster, ConvexRegion, Order, Structure, Tree
from structures.base import scrambled

STRUCTURES = ("tree", "dag", "lineage", "groups", "order", "convex", "box", "cluster")


@dataclass
class Problem:
    table: Table
    id_column: str | None
    p_column: str
    pvalues: pd.Series
    structure: Structure | None
    covariates: pd.DataFrame | None

    def frame(self, columns: str) -> pd.DataFrame:
        """Columns by label. The p-values are refused, as they must stay hidden from scores."""
        names = self.table.columns(columns)
        if self.p_column in names:
            raise ValueError(
                f"{self.p_column!r} holds the p-values, and cannot also steer the test"
            )
        frame = pd.DataFrame({name: self.table.typed(name) for name in names})
        return frame.set_axis(self.pvalues.index)


def read_problem(
    path: Path, given: Mapping[str, Any], *, guard_first: bool = False, anonymous: bool = False
) -> Problem:
    """`given` holds the command's input and structure options by name."""
    given = defaultdict(lambda: None, {"heredity": "strong", **given})
    chosen = [name for name in STRUCTURES if given[name] is not None]
    if len(chosen) > 1:
        raise ValueError(f"give one structure; got --{' and --'.join(chosen)}")
    kind = chosen[0] if chosen else None
    for name, unset in (("heredity", "strong"), ("relations", None), ("namespace", None)):
        if given[name] != unset and kind not in ("tree", "dag"):
            raise ValueError(f"--{name} goes with --dag")
    table = read_table(path, given["sheet"], given["encoding"])
    if given.get("method") == "tail_stop":
        p_column = table.column(given["p"] or "statistic")
        p = table.numbers(p_column)
    else:
        p_column, p = read_pvalues(table, given["p"])
        if guard_first:  # a table that is cut off is at fault whatever else is
            table_doubts(p.to_numpy())
    graph = None
    if kind in ("tree", "dag"):
        reading = {name: given[name] for name in ("relations", "namespace", "reverse")}
        graph = read_graph(given[kind], table.notes, tree=kind == "tree", **reading)
        if given["heredity"] != "strong":
            graph = graph.with_heredity(given["heredity"])
    id_column, labels = _identify(table, given, p_column, graph)
    if id_column is None and anonymous:  # row numbers give away a table that is sorted by p-value
        labels = pd.Index([f"#{k + 1}" for k in np.argsort(scrambled(labels))])
    ids = "rows are numbered" if id_column is None else f"ids from {id_column!r}"
    table.notes.insert(0, f"{table.name}: {len(p):,} rows; p-values from {p_column!r}; {ids}.")
    problem = Problem(table, id_column, p_column, p.set_axis(labels), graph, None)
    if kind and graph is None:
        problem.structure = _from_columns(problem, kind, given[kind])
    if given["covariates"] is not None:
        problem.covariates = problem.frame(given["covariates"])
    return problem


def _identify(
    table: Table, given: Mapping[str, Any], p_column: str, graph: DAG | None
) -> tuple[str | None, pd.Index]:
    sources = [given[name] for name in (*STRUCTURES[2:], "covariates") if given[name] is not None]
    taken = [p_column, *(name for source in sources for name in table.columns(source))]
    if given["lineage"] is not None:
        lineage = table.column(given["lineage"])
        text = table.text[lineage].str.replace(r"\s*[;|]\s*", ";", regex=True)
        if text.is_unique and text.str.rpartition(";").get(0, text).isin(text).mean() > 0.5:
            return read_ids(table, lineage, (), table.text[lineage])  # the rows are taxa
    known = () if graph is None else [*graph.labels, *graph.aliases]
    return read_ids(table, given["id_column"], taken, known)


def _from_columns(problem: Problem, kind: str, columns: str) -> Structure:
    table, labels = problem.table, problem.pvalues.index
    names = table.columns(columns)
    if problem.p_column in names:
        raise ValueError(f"--{kind} cannot use the p-values themselves; that voids the guarantee")
    if kind in ("lineage", "order") and len(names) > 1:
        raise ValueError(f"--{kind} takes one column; got {columns!r}")
    if kind == "lineage":
        lineages = table.words(names[0]).set_axis(labels)
        taxa = problem.id_column == names[0]
        table.notes.append(f"Each row is {'a taxon' if taxa else 'a feature under its taxon'}.")
        return Tree.from_lineages(lineages.tolist() if taxa else lineages)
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
            raise table.error(name, gaps, f"is missing, and --{kind} needs a value in every row")
    if kind == "order":
        ties = scrambled(labels)
        return Order(labels[ties[np.argsort(points.to_numpy()[ties, 0], kind="stable")]])
    return (ConvexRegion if kind == "convex" else Cluster)(points.set_axis(labels))
