"""Bump hunting: a box of rows whose response is high (STAR, appendix C)."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from structtest.core.guarantee import Guarantee
from structtest.core.hypotheses import Unguarded
from structtest.core.progress import Progress
from structtest.core.result import Result
from structtest.engines.one_call import star
from structtest.io.guessing.levels import with_orders
from structtest.masking.masks import Mask
from structures import Box
from structures.arrays import Floats, check_columns, check_count, examples, has_ordered_levels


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
        A numeric or ordered column. A row in which it is missing is untested.
    alpha : float
        The false discovery rate to control, among the rows in the box.
    rng : int or Generator, optional
        Breaks the ties between responses.
    offset : float
        In the response's units, or in levels for an ordered one.
    repeats : int
        Ties are broken at random this many times, and the first is reported.
    levels : mapping, optional
        The order of a text column, lowest first. Ranges such as "18-24" order themselves.
    progress : callable, optional
        Called with the number of repeats done, and the number in all.
    **options
        Passed to `star`.

    Returns
    -------
    Result
        With the rule as `region`, and a `stability` column: the share of the repeats that chose a
        row.

    See Also
    --------
    star, Box : Find a box from p-values of your own.

    Notes
    -----
    A row is null if, given its columns, its response is distributed as the table's plus `offset`,
    or lower in likelihood ratio. Its p-value is the share of responses above its own less `offset`.
    The rows must be independent. The table supplies its own null distribution, so STAR's guarantee
    that the FDR is at most alpha is approximate.

    References
    ----------
    Lei, Ramdas and Fithian (2021). A general interactive framework for false discovery rate control
    under structural constraints. Biometrika 108.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> frame = pd.DataFrame({"age": np.arange(400) / 5})
    >>> frame["income"] = rng.normal(5 * (frame["age"] > 60))
    >>> rule = st.hunt_bump(frame, "income", rng=0, repeats=1).region
    >>> rule.contains(pd.DataFrame({"age": [20, 70]})).tolist()
    [False, True]
    """
    levels = levels or {}
    check_columns(frame, [response, *levels])
    frame, notes = with_orders(frame, levels)
    box = Box(frame.drop(columns=[response]))
    values = _as_numbers(frame[response], response)
    if not 0 <= offset < np.inf:
        raise ValueError(f"offset must be zero or positive; got {offset}")
    generator = np.random.default_rng(rng)
    n_runs = check_count("repeats", repeats)

    # Only a split at the median makes every row below the table's median count as an error.
    options["mask"] = options.get("mask") or Mask.railway(0.5)

    runs = []
    for pvalues in _randomised_pvalues(values, offset, n_runs, generator):
        runs.append(star(Unguarded(pvalues), box, alpha=alpha, **options))
        if progress:
            progress(len(runs), repeats)

    # The first run is reported, as a choice among the runs would not keep the guarantee.
    reported = runs[0]
    if n_runs > 1:
        notes.append(_stability_note(runs))
    return reported.amend(
        claim=_approximate_claim(reported.claim, offset),
        notes=notes,
        details={"regions": [run.region for run in runs]},
        columns={"stability": np.mean([run.rejected for run in runs], axis=0)},
    )


def _as_numbers(column: pd.Series, name: Hashable) -> Floats:
    """Return a numeric response, or the places of an ordered one's levels. NaN is missing."""
    if has_ordered_levels(column):
        return np.where(column.isna(), np.nan, column.cat.codes)
    if column.dtype.kind in "iufb":
        return np.asarray(column.to_numpy(float, na_value=np.nan))
    raise ValueError(
        f"the response {name!r} is neither numeric nor ordered; give the order of "
        f"{examples(column.dropna().unique())} as its levels"
    )


def _randomised_pvalues(
    values: Floats, offset: float, n_draws: int, generator: np.random.Generator
) -> Iterator[Floats]:
    """Yield the rows' p-values `n_draws` times, each time with their ties broken anew.

    A row's p-value is the share of all responses that exceed its own less `offset`.
    """
    is_missing = np.isnan(values)
    ascending = np.sort(values[~is_missing])
    n_below = np.searchsorted(ascending, values - offset, "left")
    n_tied = np.searchsorted(ascending, values - offset, "right") - n_below

    for _ in range(n_draws):
        # A row counts among its own ties, which keeps the p-value off 0 and 1.
        ranks = n_below + generator.random(len(values)) * (n_tied + 1)
        yield np.where(is_missing, np.nan, 1 - ranks / (len(ascending) + 1))


def _approximate_claim(claim: Guarantee, offset: float) -> Guarantee:
    """Return STAR's guarantee with what a null row is, and with why it is only approximate."""
    shift = f" plus {offset:g}" if offset else ""
    return claim.amend(
        f"A row is null if, given its columns, its response is distributed as the table's{shift}, "
        "or lower in likelihood ratio.",
        "That distribution is estimated from the same rows, so the guarantee is approximate.",
        basis="approximate",
    )


def _stability_note(runs: list[Result]) -> str:
    """Return a note on how many runs found a box, and how far theirs agree with the first."""
    sizes = [int(run.rejected.sum()) for run in runs]
    how_many = f"{np.count_nonzero(sizes)} of {len(runs)} randomisations found a box"

    reported = runs[0].rejected
    if not reported.any():
        return f"{how_many}."

    overlaps = [
        (reported & run.rejected).sum() / (reported | run.rejected).sum() for run in runs[1:]
    ]
    return (
        f"{how_many}, of {min(sizes):,} to {max(sizes):,} rows. The median overlap of the others "
        f"with this one (shared rows over all their rows) is {np.median(overlaps):.0%}."
    )
