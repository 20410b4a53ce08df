"""Bump hunting: a box of rows whose response is high (STAR, appendix C)."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from structtest.core.hypotheses import Unguarded
from structtest.core.progress import Progress
from structtest.core.result import Result
from structtest.engines.one_call import star
from structtest.io.guessing.levels import with_orders
from structtest.masking.masks import Mask
from structures import Box
from structures.arrays import check_columns, check_count, examples, has_ordered_levels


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

    Parameters
    ----------
    frame : DataFrame
        The response, and the columns that the rule may use.
    response : label
        A numeric or ordered column.
    alpha : float
        The error rate to control.
    rng : int or Generator, optional
        The source of all randomness.
    offset : float
        In the response's units, or in levels for an ordered one.
    repeats : int
        Ties are broken at random this many times, and the first is reported.
    levels : mapping, optional
        The order of a text column, lowest first. Ranges such as "18-24" order themselves.
    progress : callable, optional
        Called with the work done and the work in all.
    **options
        Passed to `star`.

    Returns
    -------
    Result
        With the rule as `region`, and a `stability` column: the share of the repeats that chose a
        row.

    Notes
    -----
    A row's p-value is the share of responses above its own less `offset`. The table supplies its
    own null distribution, so STAR's guarantee is approximate.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> frame = pd.DataFrame({"age": np.arange(400) / 5})
    >>> frame["income"] = rng.normal(5 * (frame["age"] > 60))
    >>> rule = st.hunt_bump(frame, "income", rng=0, repeats=1).region
    >>> rule.contains(pd.DataFrame({"age": [20, 70]})).tolist()
    [False, True]
    """
    check_columns(frame, [response, *(levels or {})])
    frame, notes = with_orders(frame, levels or {})
    column, box = frame[response], Box(frame.drop(columns=[response]))
    if has_ordered_levels(column):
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
    # Only a split at the median makes every row below the table's median count as an error.
    options["mask"] = options.get("mask") or Mask.railway(0.5)
    known = np.sort(y[~np.isnan(y)])
    below, through = (np.searchsorted(known, y - offset, side) for side in ("left", "right"))
    generator, runs = np.random.default_rng(rng), []
    for _ in range(check_count("repeats", repeats)):
        # A row counts among its own ties, which keeps the p-value off 0 and 1.
        rank = below + generator.random(len(y)) * (through - below + 1)
        p = np.where(np.isnan(y), np.nan, 1 - rank / (len(known) + 1))
        runs.append(star(Unguarded(p), box, alpha=alpha, **options))
        if progress:
            progress(len(runs), repeats)
    first, stability = runs[0], np.mean([run.rejected for run in runs], axis=0)
    if repeats > 1:
        notes.append(_stability_note(runs))
    claim = first.claim.amend(
        "A row is null if, given its columns, its response is distributed as the table's"
        f"{f' plus {offset:g}' if offset else ''}, or lower in likelihood ratio.",
        "That distribution is estimated from the same rows, so the guarantee is approximate.",
        basis="approximate",
    )
    regions = {"regions": [run.region for run in runs]}
    return first.amend(claim=claim, notes=notes, details=regions, columns={"stability": stability})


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
