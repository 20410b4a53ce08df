"""Excel workbooks in and out."""

import bisect
import contextlib
import io
import math
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple
from unicodedata import normalize

import pandas as pd

from structtest.core.doubts import guess
from structtest.core.wording import option
from structtest.io.parsing.limits import Row, check_size
from structures.arrays import examples
from structures.readers.text import MOST_BYTES, too_large

# Excel's limits.
_SHEET_ROWS = 1_048_576
_SHEET_COLUMNS = 16_384
_CELL_LENGTH = 32_767

# A leading zero would be lost in a number, and so would a sixteenth digit.
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?([eE][-+]?\d{1,3})?")

# Excel stores a carriage return as _x000D_, which openpyxl leaves. Codes of digits alone stay as
# they are, since openpyxl gives the name tile_x0001_y0002 just as it gives such an escape.
_ESCAPE = re.compile("_x(00[01][A-F]|005F)_", re.IGNORECASE)
_MERGED_RANGE = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_STRICT_NAMESPACE = b"purl.oclc.org/ooxml"


class _Cells(NamedTuple):
    """What a sheet stores."""

    values: dict[int, dict[int, object]]  # by line and then by column, without the empty cells
    blanks: set[tuple[int, int]]  # the line and column of each cell that is stored with no value


def workbook_rows(content: bytes, name: str, notes: list[str], sheet: str | None) -> list[Row]:
    """Return the rows of the named sheet, or else of the first visible one that holds anything."""
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(part.file_size for part in archive.infolist()) > MOST_BYTES:
        raise too_large(name)

    with _reading(name):
        links = [part for part in archive.namelist() if part.endswith("workbook.xml.rels")]
        is_strict = any(_STRICT_NAMESPACE in archive.read(part) for part in links)
    if is_strict:  # openpyxl would find no sheet in it
        raise ValueError(f"{name} is in Strict Open XML; save it as an Excel Workbook, or as CSV")

    # Openpyxl shows either what each formula last gave, or the formula.
    with _reading(name):
        computed = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=False)

    pages = {page.title: page for page in computed.worksheets}
    if sheet is None:
        titles = [title for title, page in pages.items() if page.sheet_state == "visible"]
    elif sheet in pages:
        titles = [sheet]
    else:
        raise ValueError(f"{name} has no sheet of cells {sheet!r}; it has {examples(pages, 20)}")

    for title in titles:
        cells = _read_cells(pages[title], name)
        if cells.blanks:
            _check_computed(cells, _read_cells(formulas[title], name), name)
        if not cells.values:
            continue
        if sheet is None and len(pages) > 1:
            taken = f"Read the sheet {title!r} of {name}"
            notes += guess(taken, why="it is first", overrule=option("sheet"))
        _fill_merged(cells, pages[title], name, notes)
        return _as_rows(cells, name, notes)
    return []


@contextlib.contextmanager
def _reading(name: str) -> Iterator[None]:
    """Silence openpyxl's warnings, and turn its errors into one that names the file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except MemoryError:
        raise
    except Exception as error:  # openpyxl has no error type of its own
        raise ValueError(f"{name} is not a readable .xlsx workbook: {error}") from None


def _read_cells(page: Any, name: str) -> _Cells:
    """Return what an openpyxl worksheet stores."""
    page.reset_dimensions()  # some programs record them wrongly
    cells = _Cells(values={}, blanks=set())
    with _reading(name):
        for line, row in enumerate(page.iter_rows(), start=1):
            filled = {
                column: cell.value for column, cell in enumerate(row) if cell.value is not None
            }
            if filled:
                cells.values[line] = filled
            if len(filled) == len(row):
                continue

            # The cells with which openpyxl pads a row have no attribute `row`.
            for column, cell in enumerate(row):
                if column not in filled and hasattr(cell, "row") and cell.data_type == "n":
                    cells.blanks.add((line, column))
    return cells


def _fill_merged(cells: _Cells, page: Any, name: str, notes: list[str]) -> None:
    """Give a merged cell's value to each of its rows, as a sheet stores it only in the first.

    It is not spread across columns, where it is mostly a title or the heading of a group.
    """
    from openpyxl.worksheet.cell_range import CellRange

    # In its read-only mode, openpyxl does not report merged cells.
    with _reading(name), page._get_source() as source:  # noqa: SLF001
        areas = [CellRange(found.decode()) for found in _MERGED_RANGE.findall(source.read())]

    lines = list(cells.values)
    down = []
    across = []
    for area in areas:
        column = area.min_col - 1
        first_row = cells.values.get(area.min_row, {})
        if column not in first_row:
            continue

        lines_below = lines[bisect.bisect(lines, area.min_row) : bisect.bisect(lines, area.max_row)]
        for line in lines_below:
            cells.values[line][column] = first_row[column]
        if lines_below:
            down.append(area.coord)

        is_title = len(first_row) == 1
        if area.max_col > area.min_col and not is_title:
            across.append(area.coord)

    if down:
        notes += guess(f"The merged cells {examples(down)} count in each of their rows")
    if across:
        taken = f"The merged cells {examples(across)} count only in their first column"
        notes += guess(taken, doubt=True)


def _check_computed(computed: _Cells, formulas: _Cells, name: str) -> None:
    """Refuse a formula that has no stored result, since it would pass for a missing value."""
    for line, row in formulas.values.items():
        if any((line, column) in computed.blanks for column in row):
            raise ValueError(
                f"{name}, row {line}: a formula has never been computed; open and save it"
            )


def _as_rows(cells: _Cells, name: str, notes: list[str]) -> list[Row]:
    """Return a sheet's values as text, without the columns that are empty throughout."""
    lines_with_dates = [
        line
        for line, row in cells.values.items()
        if any(hasattr(value, "year") for value in row.values())
    ]
    if lines_with_dates:
        lines = examples(lines_with_dates)
        notes.append(f"Rows {lines} hold dates, which Excel makes of some genes.")

    columns = sorted(set[int]().union(*cells.values.values()))
    n_rows = len(cells.values)
    check_size(name, rows=n_rows, columns=len(columns), cells=n_rows * len(columns))
    return [
        Row(line, [_as_text(row.get(column, "")) for column in columns])
        for line, row in cells.values.items()
    ]


def _as_text(value: object) -> str:
    """Return a cell's value as text, with Excel's escapes undone."""
    text = str(value)
    if "_x" in text:
        text = _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), text)
    return normalize("NFC", text)


def workbook_bytes(table: pd.DataFrame, ids: Collection[str]) -> bytes:
    """Return a workbook that holds the table. No text in it can become a formula.

    Text that spells a number becomes one, except in the columns that `ids` names.
    """
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    if len(table) >= _SHEET_ROWS or table.shape[1] > _SHEET_COLUMNS:
        raise ValueError(f"a table of shape {table.shape} does not fit in a sheet; write CSV")
    book = openpyxl.Workbook(write_only=True)
    page = book.create_sheet("structtest")

    def to_cell(value: object, is_id: bool) -> object:
        if pd.isna(value) or value == "":
            return None
        number = None if is_id else _as_number(value)
        if number is not None:
            return number

        text = str(value)
        if len(text) > _CELL_LENGTH:
            raise ValueError(f"{len(text):,} characters do not fit in a sheet's cell; write CSV")
        cell = WriteOnlyCell(page, ILLEGAL_CHARACTERS_RE.sub("\N{REPLACEMENT CHARACTER}", text))
        cell.data_type = "s"  # a string, even if it begins with =
        cell.number_format = "@"  # and it stays one when it is edited
        return cell

    page.append([to_cell(name, is_id=True) for name in table])
    are_ids = [name in ids for name in table]
    for row in table.to_numpy(object):
        page.append([to_cell(value, is_id) for value, is_id in zip(row, are_ids, strict=True)])

    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _as_number(value: object) -> float | None:
    """Return the number that a value is or spells, or None if a sheet cannot hold it as one."""
    if isinstance(value, str) and _PLAIN_NUMBER.fullmatch(value):
        number = float(value)
        is_zero = not value.strip("0.")
        return number if is_zero or 1e-300 < abs(number) < 1e300 else None
    if isinstance(value, int | float) and math.isfinite(value):
        return value
    return None
