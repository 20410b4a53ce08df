"""The order of a text column's levels."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import pandas as pd

from structtest.core.doubts import guess
from structures.arrays import examples, has_ordered_levels

_NUMBER = r"-?\d+(?:\.\d+)?"

# Such as "<18", "18-24", "25 to 34", "(35, 50]" or "65+".
_RANGE = re.compile(
    rf"[\[(]?\s*(?P<side>[<>]?)=?\s*(?P<start>{_NUMBER})"
    rf"\s*(?:\+|(?:[-,]|to)\s*{_NUMBER}\s*[\])]?)?"
)
_SIDES = ("<", "", ">")  # in the order of ranges that name the same number


def with_orders(
    frame: pd.DataFrame, levels: Mapping[Hashable, Sequence[Any]]
) -> tuple[pd.DataFrame, list[str]]:
    """Return a copy of a frame with ordered categoricals, and notes on those that were guessed.

    A column becomes one if `levels` lists its values in order, or if it holds ranges as text.
    """
    frame = frame.copy()
    guessed = []
    notes: list[str] = []
    for name, column in frame.items():
        present = column.dropna().unique().tolist()
        if name in levels:
            if unlisted := [value for value in present if value not in levels[name]]:
                raise ValueError(f"the levels of {name!r} leave out {examples(unlisted)}")
            frame[name] = pd.Categorical(column, levels[name], ordered=True)
        elif column.dtype.kind == "O" and not has_ordered_levels(column):
            ranges = _sorted_ranges(present)
            if len(ranges) > 1:
                frame[name] = pd.Categorical(column, ranges, ordered=True)
                guessed.append(name)
            else:
                notes += _spoilt_order(name, present)

    if guessed:
        notes += guess(f"Taken as ordered ranges: {examples(guessed, 20)}")
    return frame, notes


def _spoilt_order(name: Hashable, labels: list[object]) -> list[str]:
    """Return a warning if a single label keeps three or more ranges from being ordered."""
    strays = [label for label in labels if not _RANGE.fullmatch(str(label))]
    if len(strays) != 1 or len(_sorted_ranges([x for x in labels if x not in strays])) < 3:
        return []
    why = f"{examples(strays)} is no range, unlike its other labels"
    return guess(f"{name!r} is taken as unordered", why=why, doubt=True)


def _sorted_ranges(labels: list[object]) -> list[str]:
    """Return the labels from low to high if all are ranges that start apart, and else none."""
    by_start = {}
    for label in labels:
        found = _RANGE.fullmatch(label) if isinstance(label, str) else None
        if found is None:
            return []
        start = (float(found["start"]), _SIDES.index(found["side"]))
        by_start[start] = found.string

    if len(by_start) < len(labels):
        return []
    return [by_start[start] for start in sorted(by_start)]
