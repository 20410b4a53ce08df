"""Finding the placeholders among names, and saying how many there were."""

import pandas as pd

from structtest.core.doubts import guess
from structtest.core.wording import counted
from structures.arrays import examples
from structures.readers.placeholders import PLACEHOLDERS


def is_placeholder(names: pd.Series) -> pd.Series:
    """Mark the cells that hold no name: those that are missing, blank or a placeholder."""
    return names.isna() | names.isin(PLACEHOLDERS)


def without_placeholders(names: pd.Series, place: str, notes: list[str]) -> pd.Series:
    """Return names with NaN for each blank or placeholder, and count the placeholders in `notes`.

    The note begins "In {place}", so a `place` is a file's name or a quoted heading.
    """
    is_missing = is_placeholder(names)
    written = names[is_missing & names.notna() & (names != "")]
    if len(written):
        cells = counted(len(written), "cell")
        notes += guess(f"In {place}, {examples(written.unique())} means no name ({cells})")
    return names.mask(is_missing)
