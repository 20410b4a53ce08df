"""One-dimensional signals, as a column of a table."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from structtest.core.doubts import guess
from structtest.core.wording import option
from structtest.io.guessing.layout import read_table
from structtest.io.parsing.tables import Table
from structures.arrays import Floats, examples


class Signal(NamedTuple):
    """A signal, with the table that holds it, so that a new one can be written in its place."""

    values: Floats
    table: pd.DataFrame  # as text, and with blank headings if the file has no header
    position: int  # of the signal's column
    notes: list[str]


def read_signal(path: Path, column: str | None) -> Signal:
    """Read the signal in a table's named column, or else in the one that goes up and down."""
    table = read_table(path)
    has_header = pd.to_numeric(pd.Series(table.heading), errors="coerce").isna().any()
    if not has_header:
        table.text = table.with_header_row()
    _check_rows(table)

    columns = {name: table.lenient_numbers(name).dropna() for name in table.text}
    numeric = {name: numbers for name, numbers in columns.items() if len(numbers)}
    name = table.column(column) if column else _find_signal(table, numeric)
    values = table.numbers(name)
    if values.isna().any():
        raise table.error(name, values.isna(), "is missing")

    if not column and any(other != name for other in numeric):
        why = "no other goes up and down"
        table.notes += guess(f"The signal is {name!r}", why=why, overrule=option("column"))

    text = table.text
    return Signal(
        values=values.to_numpy(),
        table=text if has_header else text.set_axis([""] * text.shape[1], axis=1),
        position=list(text).index(name),
        notes=table.notes,
    )


def _check_rows(table: Table) -> None:
    """Refuse a blank row, which the reader has dropped, as it would shift all that follows."""
    if table.text.empty:
        raise ValueError("it has no rows")

    lines = table.text.index
    steps = np.diff(lines)
    is_single_spaced = (steps == 1).any()
    if is_single_spaced and (steps > 1).any():
        first_blank = lines[np.argmax(steps > 1)] + 1
        raise ValueError(f"row {first_blank} is blank, and a signal can have no gap")

    is_gap_explained = bool(table.notes)  # as by a title that was skipped
    if lines[0] > 2 and not is_gap_explained:
        table.notes += guess(f"The signal starts in row {lines[0]}, after a gap", doubt=True)


def _find_signal(table: Table, numeric: dict[str, pd.Series]) -> str:
    """Return the numeric column that both rises and falls, as a time does not, or the last."""
    varying = []
    for name, numbers in numeric.items():
        steps = np.diff(numbers)
        if (steps > 0).any() and (steps < 0).any():
            varying.append(name)

    if len(varying) > 1:
        raise ValueError(f"{examples(varying)} could each be the signal; use {option('column')}")
    candidates = varying or list(numeric) or list(table.text)
    return candidates[-1]
