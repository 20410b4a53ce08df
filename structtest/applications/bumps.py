"""Bump hunting: a box of rows whose response is high (STAR, appendix C)."""

import dataclasses
import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from structtest.guards import unguarded
from structtest.masking.autopilot import Progress
from structtest.masking.engines import star
from structtest.result import Result
from structures import Box
from structures.arrays import check_columns, check_count, examples

_NUMBER = r"-?\d+(?:\.\d+)?"
_RANGE = re.compile(rf"[\[(]?\s*([<>]?)=?\s*({_NUMBER})\s*(?:\+|(?:[-,]|to)\s*{_NUMBER}\s*[\])]?)?")


def hunt_bump(
    frame: pd.DataFrame,
    response: Hashable,
    *,
    alpha: float = 0.1,
    rng: int | np.random.Generator | None = None,
    offset: float = 0.0,
    repeats: int = 10,
    levels: Mapping[Hashable, Sequence[Any]] | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    """Find a rule, `result.region`, for rows whose response exceeds the table's by `offset`.

    A row's p-value is the share of responses above its own less `offset` (counted in levels for an
    ordered response), with ties broken at random. The first of `repeats` randomisations is
    reported, and the `stability` column is the share of them that chose each row.

    levels: the order of a text column, lowest first. Ranges such as "18-24" order themselves.
    options: passed to `star`.
    """
    check_columns(frame, [response, *(levels or {})])
    frame, notes = with_orders(frame, levels or {})
    column, box = frame[response], Box(frame.drop(columns=[response]))
    if getattr(column.dtype, "ordered", False):
        y = np.where(column.isna(), np.nan, column.cat.codes)
    elif column.dtype.kind in "iufb":
        y = column.to_numpy(float, na_value=np.nan)
    else:
        raise ValueError(
            f"the response {response!r} is neither numeric nor ordered; give the order of "
            f"{examples(column.dropna().unique())} as its levels"
        )
    if not 0 <= offset < np.inf:
        raise ValueError(f"offset must be zero or positive; got {offset}")
    known = np.sort(y[~np.isnan(y)])
    below, through = (np.searchsorted(known, y - offset, side) for side in ("left", "right"))
    generator, runs = np.random.default_rng(rng), []
    for _ in range(check_count("repeats", repeats)):
        # A row counts among its own ties, which keeps the p-value off 0 and 1.
        rank = below + generator.random(len(y)) * (through - below + 1)
        p = np.where(np.isnan(y), np.nan, 1 - rank / (len(known) + 1))
        with unguarded():
            runs.append(star(p, box, alpha=alpha, **options))
        if progress:
            progress(len(runs), repeats)
    first, stability = runs[0], np.mean([run.rejected for run in runs], axis=0)
    if repeats > 1:
        notes.append(_stability_note(runs))
    null = (
        "A row is null if, given its columns, its response tends to be no higher than the table's"
    )
    return dataclasses.replace(
        first,
        guarantee=f"{first.guarantee} {null}{f' plus {offset:g}' if offset else ''}. That "
        "distribution is estimated from the same rows, so the guarantee is approximate.",
        notes=(*first.notes, *notes),
        details={**first.details, "regions": [run.region for run in runs]},
        _columns={**first._columns, "stability": stability},
    )


def _stability_note(runs: list[Result]) -> str:
    first, sizes = runs[0].rejected, [int(run.rejected.sum()) for run in runs]
    note = f"{np.count_nonzero(sizes)} of {len(runs)} randomisations found a box"
    if not first.any():
        return f"{note}."
    overlap = np.median([(first & x.rejected).sum() / (first | x.rejected).sum() for x in runs[1:]])
    return (
        f"{note}, of {min(sizes):,} to {max(sizes):,} rows. The median overlap of the others with "
        f"this one (shared rows over all their rows) is {overlap:.0%}."
    )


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
        elif column.dtype.kind == "O" and not getattr(column.dtype, "ordered", False):
            matches = (_RANGE.fullmatch(x) for x in present if isinstance(x, str))
            keys = {(float(x[2]), "< >".index(x[1] or " ")): x[0] for x in matches if x}
            if len(keys) == len(present) > 1:
                frame[name] = pd.Categorical(column, [keys[x] for x in sorted(keys)], ordered=True)
                guessed.append(name)
    return frame, [f"Taken as ordered ranges: {examples(guessed, 20)}."] if guessed else []
