"""Excel workbooks in and out."""

import contextlib
import io
import math
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from typing import Any
from unicodedata import normalize

import pandas as pd

from structtest.core.doubts import guess
from structtest.core.wording import option
from structtest.io.parsing.limits import Rows, check_size
from structures.arrays import examples
from structures.readers.text import MOST_BYTES, too_large

_SHEET_ROWS, _SHEET_COLUMNS, _CELL_LENGTH = 1_048_576, 16_384, 32_767
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?([eE][-+]?\d{1,3})?")
Filled = list[tuple[int, dict[int, Any]]]  # each row's line, and its values by column


@contextlib.contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except MemoryError:
        raise
    except Exception as error:  # openpyxl has no error type of its own
        raise ValueError(f"{name} is not a readable .xlsx workbook: {error}") from None


def workbook_rows(content: bytes, name: str, notes: list[str], sheet: str | None) -> Rows:
    """Of the named sheet, or else of the first visible one that holds anything."""
    import openpyxl

    if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > MOST_BYTES:
        raise too_large(name)
    with _reading(name):
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=x)
            for x in (True, False)
        )
    pages = {page.title: page for page in values.worksheets}
    if sheet is not None and sheet not in pages:
        raise ValueError(f"{name} has no sheet of cells {sheet!r}; it has {examples(pages, 20)}")
    visible = [x for x in pages if pages[x].sheet_state == "visible"]
    for title in visible if sheet is None else [sheet]:
        cells, blanks = _cells(pages[title], name)
        for line, row in _cells(formulas[title], name)[0] if blanks else ():
            if any((line, k) in blanks for k in row):
                fault = "a formula has never been computed; open and save it"
                raise ValueError(f"{name}, row {line}: {fault}")
        if not cells:
            continue
        if sheet is None and len(pages) > 1:
            notes += guess(f"Read the sheet {title!r} of {name}", "it is first", option("sheet"))
        if dates := [k for k, row in cells if any(hasattr(x, "year") for x in row.values())]:
            notes.append(f"Rows {examples(dates)} hold dates, which Excel makes of some genes.")
        used = sorted(set[int]().union(*(row for _, row in cells)))
        check_size(name, len(cells), len(used), len(cells) * len(used))
        return [(k, [normalize("NFC", str(row.get(j, ""))) for j in used]) for k, row in cells]
    return []


def _cells(page: Any, name: str) -> tuple[Filled, set[tuple[int, int]]]:
    """Also the places of cells that are stored with no value, as an uncomputed formula is."""
    page.reset_dimensions()  # some programs record them wrongly
    cells, blanks = Filled(), set()
    with _reading(name):
        for line, row in enumerate(page.iter_rows(), 1):
            if filled := {k: x.value for k, x in enumerate(row) if x.value is not None}:
                cells.append((line, filled))
            if len(filled) < len(row):
                stored = (k for k, x in enumerate(row) if hasattr(x, "row") and x.data_type == "n")
                blanks |= {(line, k) for k in stored if k not in filled}
    return cells, blanks


def workbook_bytes(table: pd.DataFrame, ids: Collection[str]) -> bytes:
    """Numbers become numbers, except among the ids. No text can become a formula."""
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    if len(table) >= _SHEET_ROWS or table.shape[1] > _SHEET_COLUMNS:
        raise ValueError(f"a table of shape {table.shape} does not fit in a sheet; write CSV")
    book, buffer = openpyxl.Workbook(write_only=True), io.BytesIO()
    page = book.create_sheet("structtest")

    def cell(value: Any, is_id: bool) -> Any:
        if pd.isna(value) or value == "":
            return None
        if not is_id and isinstance(value, str) and _PLAIN_NUMBER.fullmatch(value):
            fits = 1e-300 < abs(float(value)) < 1e300 or not value.strip("0.")
            value = float(value) if fits else value
        if not is_id and isinstance(value, int | float) and math.isfinite(value):
            return value
        if len(text := str(value)) > _CELL_LENGTH:
            raise ValueError(f"{len(text):,} characters do not fit in a sheet's cell; write CSV")
        written = WriteOnlyCell(page, ILLEGAL_CHARACTERS_RE.sub("\ufffd", text))
        written.data_type, written.number_format = "s", "@"
        return written

    page.append([cell(name, True) for name in table])
    are_ids = [name in ids for name in table]
    for row in table.to_numpy(object):
        page.append([cell(*pair) for pair in zip(row, are_ids, strict=True)])
    book.save(buffer)
    return buffer.getvalue()
