"""The response: its transform, its columns of replicates, and its counts and trials."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from structtest.core.doubts import guess
from structtest.core.hypotheses import read_numbers
from structtest.core.wording import option, spelt
from structtest.factorial.read.request import TRANSFORMS, Request, TransformName
from structures.arrays import Floats, examples

_UNLIKE = 3  # standard deviations between the means of replicates, or a ratio of them squared


def transformed(column: pd.Series, transform: TransformName | None) -> Floats:
    """Return a column of the response on the scale of the transform, with NaN where it is empty."""
    _, measured = read_numbers(column.to_numpy(), f"the response {column.name!r}")
    power = TRANSFORMS[transform].power if transform else 1
    with np.errstate(all="ignore"):
        values = np.asarray(np.log(measured) if power == 0 else measured**power)

    is_undefined = ~np.isfinite(values) & ~np.isnan(measured)
    if is_undefined.any():
        raise ValueError(
            f"the {transform or 'value'} of the response is not finite in the runs "
            f"{examples(column.index[is_undefined])}, "
            f"where it is {examples(measured[is_undefined])}"
        )
    if np.isnan(measured).all():
        raise ValueError(f"the response {column.name!r} has no values")
    return values


def explain_replicates(replicates: Floats, names: list[Hashable]) -> list[str]:
    """Return the note that columns were stacked. `replicates` has shape (columns, runs)."""
    means = np.nanmean(replicates, axis=1)
    spreads = np.nanstd(replicates, axis=1)
    means_differ = np.ptp(means) > _UNLIKE * np.median(spreads)
    spreads_differ = spreads.max() > _UNLIKE**2 * spreads.min()

    taken = f"{examples(names)} are stacked as replicates"
    if means_differ or spreads_differ:
        taken += f", though they are not alike: their means are {examples(means.round(2))}"
        return guess(taken, "", spelt("each by itself, and then compromise", "--goal"), doubt=True)
    return guess(f"{taken}, each from a run of its own", "", "their mean")


def check_family(request: Request) -> None:
    """Raise if the family does not suit the trials or the transform."""
    if (request.trials is not None) != (request.family == "binomial"):
        raise ValueError(f"{option('trials')} and {option('family', 'binomial')} go together")
    if request.family != "normal" and request.transform:
        family = option("family", request.family)
        raise ValueError(f"{family} has its own scale; give no {option('transform')}")


def read_trials(trials: Hashable | None, runs: pd.DataFrame) -> Floats | None:
    """Return each run's number of trials, from the name of a column or from one number."""
    if trials is None:
        return None
    given = runs[trials] if trials in list(runs) else trials
    _, numbers = read_numbers(np.broadcast_to(np.asarray(given), len(runs)), "trials")
    return numbers


def as_counts(y: Floats, trials: Floats | None, run_names: list[str]) -> Floats:
    """Return the response as counts, which it may give as proportions of the `trials`."""
    if trials is not None and y.max() <= 1 and (y % 1).any():
        y = y * trials

    is_impossible = y < 0
    if trials is not None:
        is_impossible |= ~((trials > 0) & (y <= trials))
    if is_impossible.any():
        limit = "" if trials is None else ", up to its trials"
        culprits = np.array(run_names)[is_impossible]
        raise ValueError(f"each count must be 0 or more{limit}; see {examples(culprits)}")
    return y
