"""From a delimited text file or a workbook to numbered rows of text."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import cast

from structtest.core.doubts import guess
from structtest.core.wording import option
from structtest.io.parsing.limits import Row, check_size
from structtest.io.parsing.oddities import are_few
from structtest.io.parsing.workbooks import workbook_rows
from structures.readers.text import MOST_BYTES, ZIP, Guess, decode, read_bytes

_JSON = re.compile(r'\s*(\[\s*)?\{\s*"')
_MARKUP = re.compile(r"(?i)\s*(<\?xml|<!doctype|<html|<table)")
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?\n')  # a first line that Excel understands
_NUMBER_WITH_COMMA = re.compile(r"\d+(,\d+)?([eE][-+]?\d+)?|NA")

# The delimiter is judged by the start of the file.
_SAMPLED_CHARACTERS = 200_000
_SAMPLED_LINES = 300

# Spaces may pad a field, so their count says nothing of the number of fields.
_ASSUMED_FIELD_WIDTH = 12


def read_rows(path: Path, notes: list[str], sheet: str | None, encoding: str | None) -> list[Row]:
    """Return the rows of a file that hold anything, and add each guess to `notes`."""
    content = read_bytes(path)
    if content.startswith(ZIP):
        rows = workbook_rows(content, path.name, notes, sheet)
        return _filled_rows((row.line, row.cells) for row in rows)
    if sheet is not None:
        raise ValueError(f"{option('sheet')} is for workbooks, and {path.name} is not one")

    encoding_notes: list[str] = []
    text = decode(content, path.name, encoding_notes, encoding)
    remedy = f"{option('encoding')} or a copy saved as UTF-8"
    for note in encoding_notes:
        notes += guess(cast(Guess, note).taken, overrule=remedy, doubt=True)

    if _JSON.match(text[:200]):
        raise ValueError(f"{path.name} is JSON, not a table; export it as CSV")
    if _MARKUP.match(text[:200]):
        raise ValueError(f"{path.name} is XML or HTML, not a table; export it as CSV")

    if declared := _DECLARED_DELIMITER.match(text):
        delimiter = declared[1]
        text = text[declared.end() - 1 :]  # the line break stays, so that lines keep their numbers
    else:
        delimiter = _guess_delimiter(text)
    return _delimited_rows(text, delimiter, path.name)


def _delimited_rows(text: str, delimiter: str, name: str) -> list[Row]:
    """Split a whole file, unless a count of its delimiters shows that it is too large."""
    n_lines = text.count("\n") + (not text.endswith("\n"))
    n_fields = len(text) // _ASSUMED_FIELD_WIDTH if delimiter == " " else text.count(delimiter)
    n_columns = n_fields // n_lines

    # The header does not count, and nor do the ids, as no delimiter comes before them.
    check_size(name, rows=n_lines - 1, columns=n_columns, cells=n_fields - n_columns)

    csv.field_size_limit(MOST_BYTES)
    try:
        return _split(io.StringIO(text), delimiter)
    except csv.Error as error:
        if delimiter != "\t":
            raise ValueError(f"{name}, {error}") from None

    # Tab-separated files often leave quotes unescaped, so these are taken as plain characters.
    rows = (line.split("\t") for line in text.split("\n"))
    return _filled_rows(enumerate(rows, start=1))


def _filled_rows(numbered: Iterable[tuple[int, list[str]]]) -> list[Row]:
    """Strip each cell of white space, and leave out the rows that are then empty."""
    rows = []
    for line, cells in numbered:
        stripped = [cell.strip() for cell in cells]
        if any(stripped):
            rows.append(Row(line, stripped))
    return rows


def _split(lines: Iterable[str], delimiter: str, strict: bool = True) -> list[Row]:
    """Split lines into cells. If `strict`, a misplaced quote raises `csv.Error`."""
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    if delimiter in ",;":
        # A space after a closing quote is harmless, but the strict reader would refuse it.
        padding = re.compile(rf'(?<=[^"{delimiter}]") +(?={delimiter} *"|\n)')
        lines = (padding.sub("", line) if '" ' in line else line for line in lines)

    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    rows = []
    last_line = 0
    try:
        for cells in reader:
            last_line = reader.line_num
            stripped = [cell.strip() for cell in cells]
            if any(stripped):
                rows.append(Row(last_line, stripped))
    except csv.Error:
        raise csv.Error(f"line {last_line + 1}: a quote is misplaced or open") from None
    return rows


def _guess_delimiter(text: str) -> str:
    """Return the delimiter that splits the most of the first lines into equally many fields."""
    first_lines = text[:_SAMPLED_CHARACTERS].splitlines(keepends=True)[:_SAMPLED_LINES]
    lines = [line for line in first_lines if line.strip()]
    lines = [line for line in lines if not line.startswith(("#", "!"))] or lines
    if not lines:
        return "\t"

    # In a lone column of numbers, commas are decimal marks. A tab leaves them whole.
    has_one_heading = not re.search(r"[,\t;]", lines[0])
    is_other = [not _NUMBER_WITH_COMMA.fullmatch(line.strip()) for line in lines[1:]]
    if has_one_heading and are_few(is_other):
        return "\t"

    csv.field_size_limit(MOST_BYTES)
    agreements = {delimiter: _agreement(lines, delimiter) for delimiter in "\t;,|"}
    best = max(agreements, key=lambda delimiter: agreements[delimiter])

    # Spaces also stand between words, so they come last.
    if agreements[best] < 0.5 and _agreement(lines, " ") >= 0.5:
        return " "
    if agreements[best]:
        return best
    return next((delimiter for delimiter in "\t,;" if delimiter in lines[0]), "\t")


def _agreement(lines: list[str], delimiter: str) -> float:
    """Return the share of rows that have the usual number of fields, or 0 if that is one."""
    rows = _split(lines, delimiter, strict=False)
    width = usual_width(rows)
    if width <= 1:
        return 0
    return sum(len(row.cells) == width for row in rows) / len(rows)


def usual_width(rows: list[Row]) -> int:
    """Return the most common number of cells in a row. Of two as common, it is the larger."""
    counts = Counter(len(row.cells) for row in rows)
    return max(counts, key=lambda width: (counts[width], width), default=0)
