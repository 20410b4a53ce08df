"""Telling an adjacency list from a list of edges, whose first two columns it would pass for."""

import csv

from structtest.io.guessing import programs
from structtest.io.parsing.tables import key

_SAMPLED_CHARACTERS = 100_000  # under the csv module's limit for one field
_HEADER_LINES = 10  # a header may have a title and some remarks above it


def refuse_adjacency_list(text: str, name: str) -> None:
    """Raise if the lines of a file name further nodes after their first two fields."""
    lines = text[:_SAMPLED_CHARACTERS].splitlines()
    lines = [line.strip() for line in lines if not line.startswith("#")]
    delimiter = next((mark for mark in "\t,;" if any(mark in line for line in lines)), " ")
    rows = [
        list(filter(None, map(str.strip, row))) for row in csv.reader(lines, delimiter=delimiter)
    ]
    rows = [row for row in rows if row]
    if len(rows) < 2 or _has_header(rows):
        return

    remedy = "Give one edge a line, with a comma between its ends, under the header 'from,to'"
    if _lists_nodes(rows):
        raise ValueError(
            f"{name} looks like an adjacency list, in which a line holds a node and then all its "
            f"children or neighbours. {remedy}"
        ) from None
    if delimiter == " " and _has_spaced_names(rows):
        raise ValueError(
            f"{name} seems to have spaces both inside its names and between them, so its edges or "
            f"its adjacency list cannot be split. {remedy}"
        ) from None


def _has_header(rows: list[list[str]]) -> bool:
    """Return whether a row names the ends of the edges, or the first heads every column."""
    for row in rows[:_HEADER_LINES]:
        keys = set(map(key, row))
        if keys.intersection(programs.PARENTS) and keys.intersection(programs.CHILDREN):
            return True

    first, *body = rows
    names_a_node = any(cell in first for row in body for cell in row)
    widest = max(map(len, body))
    return not names_a_node and len(first) >= widest - 1  # R leaves out one heading


def _lists_nodes(rows: list[list[str]]) -> bool:
    """Return whether each node begins one row, and some stand in a third or later field too."""
    starts = {row[0] for row in rows}
    later = [cell for row in rows for cell in row[2:]]
    later_nodes = starts.intersection(later)
    if len(starts) < len(rows) or not later_nodes:
        return False

    is_ragged = len({len(row) for row in rows if len(row) > 1}) > 1
    if is_ragged:
        return True
    if all(map(str.isdigit, later_nodes)):
        # These may be weights, unless no number is listed twice, as in a tree.
        listed = [cell for row in rows for cell in row[1:]]
        return len(set(listed)) == len(listed)
    return 2 * len(set(later)) >= len(later)  # a column of groups has few values


def _has_spaced_names(rows: list[list[str]]) -> bool:
    """Return whether a word that begins a row is also a third or later word of one."""
    first_words = {row[0] for row in rows if not row[0].isdigit()}
    return any(first_words.intersection(row[2:]) for row in rows)
