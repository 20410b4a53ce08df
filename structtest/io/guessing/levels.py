"""The order of a text column's levels."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import pandas as pd

from structtest.core.doubts import guess
from structures.arrays import examples, has_ordered_levels

_NUMBER = r"-?\d+(?:\.\d+)?"
_RANGE = re.compile(rf"[\[(]?\s*([<>]?)=?\s*({_NUMBER})\s*(?:\+|(?:[-,]|to)\s*{_NUMBER}\s*[\])]?)?")


def with_orders(
    frame: pd.DataFrame, levels: Mapping[Hashable, Sequence[Any]]
) -> tuple[pd.DataFrame, list[str]]:
    """Make ordered categoricals of the named columns and of text columns that hold ranges."""
    frame, guessed = frame.copy(), []
    for name, column in frame.items():
        present = column.dropna().unique().tolist()
        if name in levels:
            if unlisted := [value for value in present if value not in levels[name]]:
                raise ValueError(f"the levels of {name!r} leave out {examples(unlisted)}")
            frame[name] = pd.Categorical(column, levels[name], ordered=True)
        elif column.dtype.kind == "O" and not has_ordered_levels(column):
            matches = (_RANGE.fullmatch(x) for x in present if isinstance(x, str))
            keys = {(float(x[2]), "< >".index(x[1] or " ")): x[0] for x in matches if x}
            if len(keys) == len(present) > 1:
                frame[name] = pd.Categorical(column, [keys[x] for x in sorted(keys)], ordered=True)
                guessed.append(name)
    return frame, guess(f"Taken as ordered ranges: {examples(guessed, 20)}") if guessed else []
