"""How large a table may be, and the rows that every parser of tables returns."""

from dataclasses import dataclass

# Reading takes about 100 bytes of memory a cell.
MOST_ROWS = 5_000_000
MOST_COLUMNS = 200_000
MOST_CELLS = 100_000_000

LOGGED_TOP = 40  # no logarithm of a measurement exceeds this


@dataclass(slots=True)  # which is quicker to build than a named tuple, and there may be millions
class Row:
    """One row of a file, as text."""

    line: int  # on which the row ends, counted from 1
    cells: list[str]


def check_size(name: str, *, cells: int, rows: int = 0, columns: int = 0) -> None:
    """Refuse a table, called `name` in the message, that is too large to read."""
    if rows > MOST_ROWS:
        raise ValueError(f"{name} is over the limit of {MOST_ROWS:,} rows")
    if columns > MOST_COLUMNS:
        raise ValueError(f"{name} is over the limit of {MOST_COLUMNS:,} columns")
    if cells > MOST_CELLS:
        raise ValueError(f"{name} is over the limit of {MOST_CELLS:,} cells")
