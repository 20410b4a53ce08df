"""Finding a table's header and body among a file's rows. A header does not look like data."""

import re
from collections import Counter
from pathlib import Path
from unicodedata import normalize

import numpy as np
import pandas as pd

from structtest.core.doubts import guess, warn
from structtest.io.guessing import programs
from structtest.io.parsing.cells import read_rows
from structtest.io.parsing.limits import Rows
from structtest.io.parsing.tables import MISSING, ROW_NAMES, Table, key, to_decimal_points
from structures.arrays import examples

_NUMBER_LIKE = re.compile(
    r"[<>\u2264]?=? ?[-+\u2212]?[.,]?\d[\d.,' \u00a0\u202f]*([eE][-+\u2212]?\d+)? ?%?"
)
_RULE = re.compile(r"[-=:+| ]*[-=]{3}[-=:+| ]*|```\w*")  # of Markdown and other drawn tables
_UNIT = re.compile(r"[(\[].*[)\]]|(?i:units?)|")
_HEAD, _SAMPLED_COLUMNS = 150, 60


def read_table(
    path: Path, sheet: str | None = None, encoding: str | None = None, *, comments: bool = False
) -> Table:
    """With `comments`, short rows that begin with # are skipped below the header too."""
    if not (rows := read_rows(path, notes := list[str](), sheet, encoding)):
        raise ValueError(f"{path.name} is empty")
    width, heading, body = _layout(rows, path.name, notes, comments)
    # R leaves the heading of its row names out. A delimiter that ends every row looks the same.
    short = len(heading) == width - 1 and any(row[-1] for _, row in body if len(row) == width)
    names = _unique([""] * short + heading)
    if ragged := [line for line, row in body if len(row) > len(names) and any(row[len(names) :])]:
        raise ValueError(f"{path.name}: rows {examples(ragged)} have more fields than the header")
    if cut := [line for line, row in body if len(row) < min(len(names), width)]:
        notes += warn(f"{path.name}: rows {examples(cut)} are short; the rest is missing.")
    cells = np.full((len(body), len(names)), "", object)
    for place, (_, row) in enumerate(body):
        cells[place, : len(row)] = row[: len(names)]
    used = np.array([bool(given) for given in [""] * short + heading])
    used[~used] = (cells[:, ~used] != "").any(axis=0)
    to_decimal_points(cells)
    lines, columns = [line for line, _ in body], np.array(names, object)[used]
    text = pd.DataFrame(cells[:, used], lines, columns, dtype=object)
    top = tuple(np.array([""] * short + heading, object)[used])
    return Table(path.name, text, [x for x in heading if x], notes, top=top)


def _unique(heading: list[str]) -> list[str]:
    names, seen = [], Counter[str]()
    for k, given in enumerate(heading):
        name = " ".join(given.split()) or (f"column {k + 1}" if k else ROW_NAMES)
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return names


def _is_number(cell: str) -> bool:
    return bool(_NUMBER_LIKE.fullmatch(normalize("NFKC", cell)))


def _layout(rows: Rows, name: str, notes: list[str], comments: bool) -> tuple[int, list[str], Rows]:
    """The usual number of fields, the header, and the rows of data."""
    if rows[0][1][0].startswith("!") and not all(row[0].startswith("!") for _, row in rows):
        rows = [x for x in rows if not x[1][0].startswith("!")]
        notes += guess(f"{name}: lines that begin with ! were skipped")
    rows = [x for x in rows if not _is_decoration(x[1])] or rows
    width = max(Counter(len(row) for _, row in rows[:1000]).items(), key=lambda x: x[::-1])[0]
    head = [row for _, row in rows[:_HEAD]]
    numeric = _numeric_columns([row for row in head if len(row) == width])
    start = _header(head, width, numeric)
    if start:  # in a lone column, a first value that is no number looks just like a header
        told = f"{name}: the header is in row {rows[start][0]}; text above it was skipped"
        notes += guess(told, doubt=width == 1)
    body = rows[start + 1 :]
    if comments:
        body = [x for x in body if not (x[1][0].startswith("#") and not any(x[1][1:]))]
    if len(body) > 1 and _is_units(body[0][1], numeric):
        told = examples(cell for cell in body[0][1] if cell)
        notes += guess(f"{name}: row {body[0][0]} ({told}) was skipped as units")
        body = body[1:]
    return width, rows[start][1], body


def _is_decoration(row: list[str]) -> bool:
    first = row[0] or next(filter(None, row))
    ruled = first[0] in "-=:+`" and (len(row) == 1 or "--" in first)
    ruled = ruled and bool(_RULE.fullmatch("".join(row)))
    return ruled or first.startswith(programs.ANNOTATION_ROWS)


def _numeric_columns(rows: list[list[str]]) -> list[int]:
    numeric, later = [], rows[len(rows) // 2 :] if len(rows) > 6 else rows[1:]
    for place in range(min(len(rows[0]), _SAMPLED_COLUMNS) if rows else 0):
        cells = [row[place] for row in later if row[place] not in MISSING]
        if 2 * sum(_is_number(cell) for cell in cells) > len(cells):
            numeric.append(place)
    return numeric


def _numbers_in(row: list[str], numeric: list[int]) -> int:
    return sum(_is_number(row[k]) for k in numeric if k < len(row))


def _header(head: list[list[str]], width: int, numeric: list[int]) -> int:
    """Above the first row of data: one with a familiar heading, or else the first full one."""
    if width == 1 and numeric:  # every row is full, so it is the last words before the numbers
        first = next(k for k, row in enumerate(head) if _is_number(row[0]))
        units = first > 1 and _UNIT.fullmatch(head[first - 1][0])
        words = [k for k in range(first - bool(units)) if head[k][0] not in (*MISSING, "-")]
        return words[-1] if words and key(head[0][0]) not in programs.HEADINGS else 0
    sizes = [sum(map(bool, row)) for row in head]
    used = min(width, max(sizes))
    full: list[int] = []
    for k, row in enumerate(head):
        if len(row) < width - 1:
            continue
        is_full = sizes[k] > used / 2 and not (row[0].startswith("#") and sizes[k] < used)
        if is_full and 2 * _numbers_in(row, numeric) > len(numeric):
            full.append(k)
            break
        if len(full) < 3 and not programs.HEADINGS.isdisjoint(map(key, row[:_SAMPLED_COLUMNS])):
            return k
        if is_full and not all(programs.ROLE.fullmatch(cell) for cell in row if cell):
            full.append(k)
    leading_blank = not head[0][0] and sizes[0] == used - 1
    return 0 if leading_blank or not full else full[0]


def _is_units(row: list[str], numeric: list[int]) -> bool:
    """Words where the numbers should be, and nothing that could be an id."""
    words = [row[k] for k in numeric if k < len(row) and row[k] not in MISSING]
    if not words or _numbers_in(row, numeric):
        return False
    others = [cell for k, cell in enumerate(row[:_SAMPLED_COLUMNS]) if k not in numeric]
    bracketed = all(_UNIT.fullmatch(word) for word in words)
    return bracketed or (all(map(_UNIT.fullmatch, others)) and (bool(others) or len(words) > 1))
