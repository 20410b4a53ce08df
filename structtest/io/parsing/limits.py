"""How large a table may be. Reading takes about 100 bytes a cell."""

MOST_ROWS, MOST_COLUMNS, MOST_CELLS = 5_000_000, 200_000, 100_000_000
LOGGED_TOP = 40  # no logarithm of a measurement exceeds this
Rows = list[tuple[int, list[str]]]  # each with the line on which it ends


def check_size(name: str, rows: int, columns: int, cells: int) -> None:
    limits = {"rows": MOST_ROWS, "columns": MOST_COLUMNS, "cells": MOST_CELLS}
    for count, (what, most) in zip((rows, columns, cells), limits.items(), strict=True):
        if count > most:
            raise ValueError(f"{name} is over the limit of {most:,} {what}")
