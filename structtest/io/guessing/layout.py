"""Finding a table's header and body among a file's rows. A header does not look like data."""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from structtest.core.doubts import guess, warn
from structtest.io.guessing import programs
from structtest.io.parsing.cells import read_rows, usual_width
from structtest.io.parsing.limits import Row
from structtest.io.parsing.numerals import to_decimal_points
from structtest.io.parsing.oddities import are_few
from structtest.io.parsing.tables import ROW_NAMES, Table, key
from structures.arrays import examples
from structures.readers.placeholders import MISSING

# A number in any convention, perhaps as a bound or a percentage.
_NUMBER_LIKE = re.compile(
    r"[<>\u2264]?=? ?[-+\u2212]?[.,]?\d[\d.,' \u00a0\u202f]*([eE][-+\u2212]?\d+)? ?%?"
)
_RULE = re.compile(r"[-=:+| ]*[-=]{3}[-=:+| ]*|```\w*")  # of Markdown and other drawn tables
_UNIT = re.compile(r"[(\[].*[)\]]|(?i:units?)|")  # in brackets, the word itself, or a blank

# The layout is judged by the top left of the file.
_ROWS_FOR_WIDTH = 1000
_ROWS_FOR_HEADER = 150
_SAMPLED_COLUMNS = 60


class _Layout(NamedTuple):
    """The parts of a file that make its table."""

    width: int  # the usual number of cells in a row
    header: list[str]
    body: list[Row]


def read_table(
    path: Path, sheet: str | None = None, encoding: str | None = None, *, comments: bool = False
) -> Table:
    """Read a delimited text file or a workbook's sheet as a table of text.

    With `comments`, lone cells that begin with # are skipped below the header too.
    """
    notes: list[str] = []
    rows = read_rows(path, notes, sheet, encoding)
    if not rows:
        raise ValueError(f"{path.name} is empty")

    layout = _find_layout(rows, path.name, notes, comments)
    header = ["", *layout.header] if _has_row_names(layout) else layout.header
    _check_lengths(layout, len(header), path.name, notes)

    cells = _rectangle(layout.body, len(header))

    # A column with neither a heading nor a value comes from a stray delimiter.
    is_used = np.array([bool(heading) for heading in header])
    is_used[~is_used] = (cells[:, ~is_used] != "").any(axis=0)

    if (witness := to_decimal_points(cells)) is not None:
        row = layout.body[witness[0]]
        why = f"row {row.line} has {row.cells[witness[1]]!r}, unlike nearly all other cells"
        notes += guess(f"{path.name}: commas were read as decimal marks", why=why, doubt=True)
    text = pd.DataFrame(
        cells[:, is_used],
        index=[row.line for row in layout.body],
        columns=np.array(_distinct_names(header), dtype=object)[is_used],
        dtype=object,
    )
    return Table(
        name=path.name,
        text=text,
        heading=[heading for heading in header if heading],
        notes=notes,
        header_row=tuple(np.array(header, dtype=object)[is_used]),
    )


def _has_row_names(layout: _Layout) -> bool:
    """Return whether the header lacks its first cell, as R leaves it out above row names.

    A delimiter that ends every row looks the same, but leaves the last cells empty. A stray value
    in one of those must not move every heading to the next column.
    """
    if len(layout.header) != layout.width - 1:
        return False
    return not are_few(
        [bool(row.cells[-1]) for row in layout.body if len(row.cells) == layout.width]
    )


def _check_lengths(layout: _Layout, n_columns: int, name: str, notes: list[str]) -> None:
    """Refuse rows that have values beyond the header, and warn of rows that stop short."""
    too_long = [
        row.line for row in layout.body if len(row.cells) > n_columns and any(row.cells[n_columns:])
    ]
    if too_long:
        raise ValueError(f"{name}: rows {examples(too_long)} have more fields than the header")

    expected = min(n_columns, layout.width)
    too_short = [row.line for row in layout.body if len(row.cells) < expected]
    if too_short:
        notes += warn(f"{name}: rows {examples(too_short)} are short; the rest is missing.")


def _rectangle(rows: list[Row], n_columns: int) -> NDArray[np.object_]:
    """Return the cells in an array of shape (rows, n_columns), with short rows padded by blanks."""
    flat: list[str] = []
    for row in rows:
        flat += row.cells[:n_columns]
        if len(row.cells) < n_columns:
            flat += [""] * (n_columns - len(row.cells))
    return np.array(flat, dtype=object).reshape(len(rows), n_columns)


def _distinct_names(header: list[str]) -> list[str]:
    """Return a name for each column. Blank headings get one, and repeated ones a number."""
    names = []
    uses = Counter[str]()
    for position, heading in enumerate(header):
        name = " ".join(heading.split())
        if not name:
            name = f"column {position + 1}" if position else ROW_NAMES
        uses[name] += 1
        names.append(name if uses[name] == 1 else f"{name} ({uses[name]})")
    return names


def _find_layout(rows: list[Row], name: str, notes: list[str], comments: bool) -> _Layout:
    """Find the header and the rows of data, among titles, rules, comments and units."""
    if rows[0].cells[0].startswith("!"):  # as the metadata in GEO's files do
        unmarked = [row for row in rows if not row.cells[0].startswith("!")]
        if unmarked:
            rows = unmarked
            notes += guess(f"{name}: lines that begin with ! were skipped")
    rows = [row for row in rows if not _is_decoration(row.cells)] or rows

    width = usual_width(rows[:_ROWS_FOR_WIDTH])
    head = [row.cells for row in rows[:_ROWS_FOR_HEADER]]
    numeric = _numeric_columns([cells for cells in head if len(cells) == width])
    if width == 1 and numeric:
        start = _find_lone_heading([cells[0] for cells in head])
    else:
        start = _find_header(head, width, numeric)

    header = rows[start]
    if start:
        # In a lone column, a first value that is no number looks just like a header.
        taken = f"{name}: the header is in row {header.line}; text above it was skipped"

        # Among words, a row of data may happen to hold one that is also a familiar heading.
        familiar = [cell for cell in header.cells if key(cell) in programs.HEADINGS]
        follows_full_row = sum(map(bool, head[start - 1])) == width
        rests_on_one_cell = not numeric and len(familiar) == 1 and follows_full_row
        why = f"{familiar[0]!r} is a usual heading" if rests_on_one_cell else ""
        notes += guess(taken, why=why, doubt=width == 1 or rests_on_one_cell)

    body = rows[start + 1 :]
    if comments:
        body = [row for row in body if not _is_comment(row.cells)]
    if len(body) > 1 and _is_units(body[0].cells, numeric):
        units = examples(cell for cell in body[0].cells if cell)
        has_digits = any(_is_number(cell.strip("()[]")) for cell in body[0].cells)
        taken = f"{name}: row {body[0].line} ({units}) was skipped as units"
        notes += guess(taken, doubt=has_digits)
        body = body[1:]
    return _Layout(width=width, header=header.cells, body=body)


def _is_number(cell: str) -> bool:
    return bool(_NUMBER_LIKE.fullmatch(normalize("NFKC", cell)))


def _is_comment(cells: list[str]) -> bool:
    """Return whether a row is one cell that starts with a hash sign."""
    return cells[0].startswith("#") and not any(cells[1:])


def _is_decoration(cells: list[str]) -> bool:
    """Return whether a row is a drawn rule, or a program's annotation of the columns."""
    first = cells[0] or next(filter(None, cells))

    # Every row comes here, so a cheap test goes before the pattern.
    may_be_rule = first[0] in "-=:+`" and (len(cells) == 1 or "--" in first)
    if may_be_rule and _RULE.fullmatch("".join(cells)):
        return True
    return first.startswith(programs.ANNOTATION_ROWS)


def _numeric_columns(rows: list[list[str]]) -> list[int]:
    """Return the positions of the columns that mostly hold numbers, in rows of one length."""
    if not rows:
        return []

    # The later rows are the likelier to be data.
    later = rows[len(rows) // 2 :] if len(rows) > 6 else rows[1:]
    numeric = []
    for position in range(min(len(rows[0]), _SAMPLED_COLUMNS)):
        cells = [row[position] for row in later if row[position] not in MISSING]
        if 2 * sum(map(_is_number, cells)) > len(cells):
            numeric.append(position)
    return numeric


def _count_numbers(cells: list[str], numeric: list[int]) -> int:
    """Count a row's numbers in the `numeric` columns."""
    return sum(_is_number(cells[position]) for position in numeric if position < len(cells))


def _find_lone_heading(column: list[str]) -> int:
    """Return the position of a lone column's heading: the last words before its numbers."""
    if key(column[0]) in programs.HEADINGS:
        return 0

    end = next(position for position, cell in enumerate(column) if _is_number(cell))
    if end > 1 and _UNIT.fullmatch(column[end - 1]):
        end -= 1
    with_words = [position for position in range(end) if column[position] not in (*MISSING, "-")]
    return with_words[-1] if with_words else 0


def _find_header(head: list[list[str]], width: int, numeric: list[int]) -> int:
    """Return the position of the header among a file's first rows.

    It is a row above the data that has a familiar heading, or else the first row that is full.
    A title or a remark fills few cells.
    """
    n_filled = [sum(map(bool, cells)) for cells in head]
    n_columns = min(width, max(n_filled))

    full_rows: list[int] = []
    for position, cells in enumerate(head):
        if len(cells) < width - 1:  # R's header is one cell short
            continue
        is_comment = cells[0].startswith("#") and n_filled[position] < n_columns
        is_full = n_filled[position] > n_columns / 2 and not is_comment

        is_data = is_full and 2 * _count_numbers(cells, numeric) > len(numeric)
        if is_data:
            full_rows.append(position)
            break

        # Further down, a familiar word is more likely a value in a table of words.
        below = head[position + 1 :] if full_rows else []
        if len(full_rows) < 3 and _has_familiar_heading(cells, below):
            return position
        if is_full and not all(programs.ROLE.fullmatch(cell) for cell in cells if cell):
            full_rows.append(position)

    lacks_only_first_heading = not head[0][0] and n_filled[0] == n_columns - 1
    if lacks_only_first_heading or not full_rows:
        return 0
    return full_rows[0]


def _has_familiar_heading(cells: list[str], below: list[list[str]]) -> bool:
    """Return whether one of a row's first cells is a known heading, and no value in rows below."""
    for position, cell in enumerate(cells[:_SAMPLED_COLUMNS]):
        if key(cell) not in programs.HEADINGS:
            continue
        if not any(row[position : position + 1] == [cell] for row in below):
            return True
    return False


def _is_units(cells: list[str], numeric: list[int]) -> bool:
    """Return whether a row has words where the numbers should be, and nothing like an id."""
    in_numeric = [cells[position] for position in numeric if position < len(cells)]
    words = [cell for cell in in_numeric if cell not in MISSING]
    if not words or _count_numbers(cells, numeric):
        return False
    if all(map(_UNIT.fullmatch, words)):
        return True

    # Bare words might be slips in a row of data. A lone one, with nothing beside it, is kept.
    others = [
        cell for position, cell in enumerate(cells[:_SAMPLED_COLUMNS]) if position not in numeric
    ]
    return all(map(_UNIT.fullmatch, others)) and (bool(others) or len(words) > 1)
