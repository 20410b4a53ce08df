"""Undirected graphs from files: GraphML, a list of edges, or a table of each row's neighbours."""

import itertools
import re
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from structtest.core.doubts import guess
from structtest.core.placeholders import is_placeholder, without_placeholders
from structtest.core.wording import counted
from structtest.io.adjacency import refuse_adjacency_list
from structtest.io.guessing import programs
from structtest.io.hierarchies import is_graphml, parse_graphml, read_graph_table
from structtest.io.parsing.tables import ROW_NAMES, Table
from structures.arrays import examples
from structures.network import Graph
from structures.readers.text import glance, read_text

# How XML, JSON, NEXUS, Newick, OBO, GML, DOT and Pajek files begin.
_OTHER_FORMAT = re.compile(
    r"(?i)\s*(<|\{|#nexus|\(.*;\s*$|format-version:|graph\s*[\[{]|\*vertices)"
)

# These match a heading's key, which has no case or punctuation.
_LIST_HEADING = re.compile(r".*neighbou?r(s|ids|list)|adjacent|adjacency|adj|nbs?|nbrs")
_END_HEADINGS = (
    ("from", "to"),
    ("source", "target"),
    ("parent", "child"),
    ("node1", "node2"),
    ("fromnodeid", "tonodeid"),
    ("focal", "neighbor"),
)

# White space comes last, as an id such as "New Hanover" may hold some.
_SEPARATORS = (r"[;|]", r",", r"[\s,;|]+")
_SAMPLED_ROWS = 200  # enough to tell a column of lists, without splitting a long file many times


class _Lists(NamedTuple):
    """A way to read a table as lists of neighbours, and the share of entries that are then ids."""

    id_column: str
    list_column: str
    separator: str
    share_matched: float


def read_network(path: Path, notes: list[str]) -> Graph:
    """Read an undirected graph whose labels are text, and add each guess to `notes`."""
    text = glance(path)
    if is_graphml(text):
        source = parse_graphml(read_text(path, notes), path.name)
        if source.is_directed():
            notes += guess(f"{path.name} is directed, and the directions were ignored")
        return Graph.from_networkx(source)
    if _OTHER_FORMAT.match(text):
        raise ValueError(
            f"{path.name} is no list of edges, table of neighbours or GraphML file. Convert it to "
            "one, or read it as a tree or a DAG if it is a hierarchy"
        )

    table = read_graph_table(path, text, comments=True)
    lists = _find_lists(table)
    if lists is None:
        refuse_adjacency_list(text, path.name)
        graph = _from_edge_list(table)
    else:
        graph = _from_lists(table, lists)
    notes += [note for note in table.notes if note not in notes]
    return graph


def _entries(cells: pd.Series, separator: str) -> pd.Series:
    """Return the entries of each cell's list, one a row, indexed by the cell's line."""
    bare = cells.str.replace(r"^(?:c?\(|[\[{])(.*)[)\]}]$", r"\1", regex=True)  # as R and Python do
    return bare.str.split(separator, regex=True).explode().str.strip(" '\"")


def _is_no_node(names: pd.Series, first_column: pd.Series) -> pd.Series:
    """Mark the placeholders among names. "NA" is a node, such as Namibia, if it begins a row."""
    is_na_node = (names == "NA") & (first_column == "NA").any()
    return is_placeholder(names) & ~is_na_node


def _find_lists(table: Table) -> _Lists | None:
    """Return the reading under which most listed neighbours are ids; None for a list of edges."""
    text = table.text
    named = [name for name in text if _LIST_HEADING.fullmatch(table.keys[name])]
    if text.empty:
        if named:
            raise ValueError(f"{table.name} has a header and no rows")
        return None

    readings = _readings(table, named)
    best = max(readings, key=lambda reading: reading.share_matched, default=None)
    if best is not None and best.share_matched > 0.5:
        return best
    if named and text[named[0]].str.contains(r"[\s,;|]").any():
        raise ValueError(
            f"{table.name}: {named[0]!r} lists neighbours such as {examples(text[named[0]][:2])}, "
            "but no column has those ids, each in one row"
        )
    return None


def _readings(table: Table, named: list[str]) -> list[_Lists]:
    """Return every way to read lists of neighbours: in the `named` columns, or else in any."""
    text = table.text
    id_columns = [name for name in text if text[name].is_unique]
    id_columns.sort(key=lambda name: table.keys[name] not in programs.IDS)  # known ones win a tie

    readings = []
    for list_column, separator in itertools.product(named or text, _SEPARATORS):
        entries = _entries(text[list_column].head(_SAMPLED_ROWS), separator)
        entries = entries[~is_placeholder(entries)]
        if not named:  # a cell with one entry may as well be the end of an edge
            entries = entries[entries.index.duplicated(keep=False)]

        for id_column in id_columns:
            if id_column == list_column:
                continue
            n_matched = entries.isin(text[id_column]).sum()
            reading = _Lists(
                id_column=id_column,
                list_column=list_column,
                separator=separator,
                share_matched=n_matched / max(len(entries), 1),
            )
            readings.append(reading)
    return readings


def _from_lists(table: Table, lists: _Lists) -> Graph:
    """Return the graph in which each row is joined to the neighbours that it lists."""
    ids = table.text[lists.id_column]
    lacks_id = _is_no_node(ids, ids)
    if lacks_id.any():
        raise table.error(lists.id_column, lacks_id, "is an empty id, or a placeholder")

    entries = _entries(table.text[lists.list_column], lists.separator)
    is_blank = _is_no_node(entries, ids)
    without_placeholders(entries[is_blank], f"the neighbours of {table.name}", table.notes)
    neighbours = entries[~is_blank]
    unknown = neighbours[~neighbours.isin(ids)]
    if len(unknown):
        problem = f"lists {unknown.iloc[0]!r}, which is no id in {lists.id_column!r}"
        raise table.error(lists.list_column, ids.index.to_series().isin(unknown.index), problem)

    edges = list(zip(ids.loc[neighbours.index], neighbours, strict=True))
    graph = Graph.from_edges(edges, ids.tolist())
    table.notes += guess(
        f"{table.name}: {lists.list_column!r} lists the neighbours of each {lists.id_column!r}, "
        f"which makes {counted(len(graph.edges), 'edge')}"
    )
    if one_sided := {(second, first) for first, second in edges}.difference(edges):
        pairs = counted(len(one_sided), "pair")
        table.notes += guess(f"In {pairs} only one lists the other, and both count as neighbours")
    return graph


def _from_edge_list(table: Table) -> Graph:
    """Return the graph with an edge for each row. A row that names one end lists a lone node."""
    ends, reading = _ends(table)
    cells = ends.to_numpy(object)

    names = pd.Series(cells.ravel(), dtype=object)
    is_no_node = _is_no_node(names, ends.iloc[:, 0])
    without_placeholders(names[is_no_node], f"the edges of {table.name}", table.notes)

    is_blank = is_no_node.to_numpy().reshape(cells.shape)
    nodes = pd.unique(cells[~is_blank]).tolist()
    graph = Graph.from_edges(cells[~is_blank.any(axis=1)], nodes)
    size = f"{counted(len(graph.edges), 'edge')} among {counted(len(graph), 'node')}"
    table.notes += guess(f"{table.name}: {size}, from {reading}")
    return graph


def _ends(table: Table) -> tuple[pd.DataFrame, str]:
    """Return the two columns that hold the edges' ends, and a phrase that says which they are."""
    for headings in _END_HEADINGS:
        names = table.named(headings)
        if len(names) == 2:
            return table.text[names], f"the columns {names[0]!r} and {names[1]!r}"

    columns = [name for name in table.text if name != ROW_NAMES]
    if len(columns) < 2:
        raise ValueError(
            f"{table.name} needs two columns, for the ends of each edge, or a column that lists "
            f"each row's neighbours; it has {examples(columns)}"
        )
    _refuse_other_tables(table, columns)

    # A header that names a node, or is a pair of numbers, is itself an edge.
    rows = table.with_header_row()[columns[:2]]
    top = rows.iloc[0]
    body = rows.iloc[1:]
    is_edge = body.empty or body.isin(top.tolist()).any(axis=None) or top.str.isdigit().all()
    if is_edge:
        return rows, "the first two columns; it has no header"
    return body, f"the first two columns; {top.iloc[0]!r} and {top.iloc[1]!r} are its header"


def _refuse_other_tables(table: Table, columns: list[str]) -> None:
    """Raise for a table whose first two columns would make a graph that nobody meant."""
    text = table.text
    last_columns = text.iloc[:_SAMPLED_ROWS, 1:]
    is_square = len(text) > 2 and abs(len(text) - len(columns)) <= 1
    is_labelled_alike = set(text.columns[1:]) == set(text.iloc[:, 0])
    if is_square and (is_labelled_alike or last_columns.isin(["0", "1"]).all(axis=None)):
        raise ValueError(
            f"{table.name} looks like an adjacency matrix; give a row for each edge instead"
        )

    # The ends of edges recur. Ids beside measurements or names do not.
    first = text[columns[0]]
    second = text[columns[1]]
    is_disjoint = first.is_unique and not first.isin(second).any()
    has_fractions = second.str.fullmatch(r"-?\d*\.\d*[1-9]\d*([eE].*)?").any()
    describes_rows = len(columns) > 2 and len(text) > 2 and second.is_unique
    if is_disjoint and (has_fractions or describes_rows):
        raise ValueError(
            f"{table.name} does not look like a graph: {columns[0]!r} and {columns[1]!r} share no "
            "id, and no column lists neighbours. Head the ends of the edges 'from' and 'to', or "
            "the lists 'neighbours'"
        )
