"""From a delimited text file or a workbook to numbered rows of text."""

import csv
import io
import itertools
import re
import zipfile
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from unicodedata import normalize

from structtest.core.wording import option
from structures.arrays import examples
from structures.readers.text import MOST_BYTES, decode, read_bytes, too_large

MOST_ROWS, MOST_CELLS = 5_000_000, 100_000_000
Rows = list[tuple[int, list[str]]]  # each with the line on which it ends


def read_rows(path: Path, notes: list[str], sheet: str | None, encoding: str | None) -> Rows:
    """The rows that hold anything."""
    content = read_bytes(path)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{path.name} is an old .xls workbook; save it as .xlsx or CSV")
    if content.startswith(b"PK\x03\x04"):
        return _workbook_rows(content, path.name, notes, sheet)
    if sheet is not None:
        raise ValueError(f"{option('sheet')} is for workbooks, and {path.name} is not one")
    text = decode(content, path.name, notes, encoding)
    if declared := re.match(r'"?sep=(.)"?\n', text):
        text = text[declared.end() - 1 :]
    delimiter = declared[1] if declared else _delimiter(text)
    _check_size(path.name, text.count("\n"), text.count(delimiter))
    csv.field_size_limit(MOST_BYTES)
    try:
        return _split(io.StringIO(text), delimiter)
    except csv.Error as error:
        if delimiter == "\t":  # tab-separated files often leave quotes unescaped
            return _filled(enumerate((line.split("\t") for line in text.split("\n")), 1))
        raise ValueError(f"{path.name}, {error}") from None


def _check_size(name: str, rows: int, cells: int) -> None:
    if rows > MOST_ROWS or cells > MOST_CELLS:
        raise ValueError(f"{name} is over the limit of {MOST_ROWS:,} rows or {MOST_CELLS:,} cells")


def _filled(rows: Iterable[tuple[int, list[str]]]) -> Rows:
    return [(line, cells) for line, row in rows if any(cells := [cell.strip() for cell in row])]


def _split(lines: Iterable[str], delimiter: str, strict: bool = True) -> Rows:
    trimmed = (line.strip() + "\n" if delimiter == " " else line for line in lines)
    if delimiter in ",;":  # a space after a closing quote is harmless
        padding = re.compile(rf'(?<=[^"{delimiter}]") +(?={delimiter} *"|\n)')
        trimmed = (padding.sub("", line) if '" ' in line else line for line in trimmed)
    reader = csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True, strict=strict)
    rows: Rows = []
    try:
        rows.extend((reader.line_num, row) for row in reader)
    except csv.Error:
        raise csv.Error(
            f"line {rows[-1][0] + 1 if rows else 1}: a quote is misplaced or open"
        ) from None
    return _filled(rows)


def _delimiter(text: str) -> str:
    """The one that splits the most of the first lines into equally many fields."""
    lines = [line for line in text[:200_000].splitlines(True)[:300] if line.strip()]
    lines = [line for line in lines if not line.startswith(("#", "!"))] or lines
    numeric = all(re.fullmatch(r"\d+(,\d+)?([eE][-+]?\d+)?|NA", x.strip()) for x in lines[1:])
    if numeric and lines and not re.search(r"[,\t;]", lines[0]):
        return "\t"  # one column, with decimal commas

    def agreement(delimiter: str) -> float:
        widths = [len(row) for _, row in _split(lines, delimiter, strict=False)]
        width, count = max(Counter(widths).items(), key=lambda x: x[::-1], default=(0, 0))
        return count / len(widths) if width > 1 else 0

    csv.field_size_limit(MOST_BYTES)
    shares = {delimiter: agreement(delimiter) for delimiter in "\t;,|"}
    best = max(shares, key=shares.__getitem__)
    if shares[best] < 0.5 and agreement(" ") >= 0.5:
        return " "
    return best if shares[best] else next((x for x in "\t,;" if lines and x in lines[0]), "\t")


def _workbook_rows(content: bytes, name: str, notes: list[str], sheet: str | None) -> Rows:
    import openpyxl

    try:
        size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        if size <= MOST_BYTES:
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except Exception as error:  # openpyxl has no error type of its own
        raise ValueError(f"{name} is not a readable .xlsx workbook: {error}") from None
    if size > MOST_BYTES:
        raise too_large(name)
    if sheet is not None and sheet not in book.sheetnames:
        raise ValueError(f"{name} has no sheet {sheet!r}; it has {examples(book.sheetnames, 20)}")
    for page in book.worksheets if sheet is None else [book[sheet]]:
        page.reset_dimensions()  # some programs record them wrongly
        rows, cells, dates = Rows(), 0, []
        for line, row in zip(itertools.count(1), page.iter_rows(values_only=True)):
            _check_size(name, line, cells := cells + len(row))
            dates += [line for value in row if hasattr(value, "year")]
            rows.append(
                (line, ["" if value is None else normalize("NFC", str(value)) for value in row])
            )
        if rows := _filled(rows):
            if sheet is None and len(book.sheetnames) > 1:
                notes.append(f"Read the sheet {page.title!r} of {name}; see {option('sheet')}.")
            if dates:
                notes.append(f"Rows {examples(dates)} hold dates, which Excel makes of some genes.")
            width = max(len(row) for _, row in rows)
            return [(line, row + [""] * (width - len(row))) for line, row in rows]
    return []
