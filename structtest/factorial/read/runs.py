"""From a table of runs, as programs export it or people type it, to factors and a response."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from structtest.core.doubts import guess, warn
from structtest.core.hypotheses import read_numbers
from structtest.core.labels import columns_of, named, units
from structtest.core.wording import option, spelt
from structtest.factorial.read.levels import as_numbers, refuse_strays
from structtest.factorial.read.roles import Request, roles_of
from structtest.io.guessing.labels import tidy_labels
from structures.arrays import Floats, check_choice, check_columns, examples, these_are

TRANSFORMS: dict[str, tuple[str, float]] = {  # how each is written, and its power
    "log": ("log({})", 0),
    "sqrt": ("sqrt({})", 0.5),
    "reciprocal": ("1 / {}", -1),
}
FAMILIES = ("normal", "poisson", "binomial")
_UNLIKE = 3  # standard deviations between the means of replicates, or a ratio of them squared


class Runs(NamedTuple):
    factors: pd.DataFrame  # numbers where the levels have an order
    given: pd.DataFrame  # the same, as the user wrote them
    blocks: pd.DataFrame
    strata: pd.DataFrame  # each run's unit in every error stratum above it, the largest first
    terms: list[list[Any]] | None
    y: Floats
    trials: Floats | None
    names: list[str]  # of the runs, for a message
    measured: str  # the response in its own units
    request: Request
    notes: list[str]

    @property
    def response(self) -> str:
        """On the scale on which it is fitted."""
        scale = {"poisson": "log({})", "binomial": "logit({})"}.get(self.request.family, "{}")
        form = TRANSFORMS[self.request.transform][0] if self.request.transform else scale
        return form.format(self.measured)

    @property
    def observed(self) -> Floats:
        """Proportions, where there are trials."""
        return self.y if self.trials is None else self.y / self.trials


def tidy_runs(design: pd.DataFrame, request: Request) -> Runs:
    check_choice("transform", request.transform, (None, *TRANSFORMS))
    check_choice("family", request.family, FAMILIES)
    check_columns(design, [])
    responses, levels = named(request.response, design), named(request.levels, design)
    trials = [request.trials] * (request.trials in list(design) or isinstance(request.trials, str))
    notes = list(design.attrs.get("notes", ()))
    if (design := design.dropna(how="all")).empty or not responses:
        raise ValueError("the design has no runs, or no response")
    roles = roles_of(design, request, [*responses, *trials], notes)
    design, named_units = roles.design, (*roles.factors, *roles.blocks, *roles.strata)
    used = [x for unit in named_units for x in columns_of(unit, design)]
    for name in dict.fromkeys(used):
        design[name] = tidy_labels(design[name], notes, name in levels, name not in roles.factors)
    if (gaps := design[used].isna()).any(axis=None):
        rows, columns = design.index[gaps.any(axis=1)], gaps.columns[gaps.any()].unique()
        raise ValueError(f"{these_are(columns)} missing in the runs {examples(rows)}")
    for name in (x for x in roles.factors if x not in levels):
        refuse_strays(design[name])
    y = np.array([_response(design[name], request.transform) for name in responses])
    notes += _as_replicates(y, responses) if responses[1:] else []
    which, rows = [f", {x}" * bool(responses[1:]) for x in responses], enumerate(design.index, 1)
    names = np.array([f"run {k} (row {x}{own})" for own, (k, x) in product(which, rows)], object)
    if (lost := np.isnan(y := y.ravel())).any():
        notes += warn(f"Left out, with no response: {examples(names[lost], 10)}.")
    kept, names = design.iloc[np.flatnonzero(~lost) % len(design)], names[~lost]
    y, sizes = _counts(y[~lost], kept[trials[0]] if trials else request.trials, request, [*names])
    given = kept[roles.factors]
    typed = {k: x.astype("category") if k in levels else as_numbers(x) for k, x in given.items()}
    _refuse_mixture(coded := pd.DataFrame(typed))
    blocks, strata = (
        pd.DataFrame({x: units(x, kept).to_numpy() for x in own}, range(len(kept)))
        for own in (roles.blocks, roles.strata)
    )
    if roles.strata and request.family != "normal":
        raise ValueError(
            f"a split plot cannot be fitted with {option('family', request.family)}; for counts, "
            f"use {option('transform', 'sqrt')}"
        )
    strata = strata[strata.nunique().sort_values(kind="stable").index]
    measured = ", ".join(map(str, responses)) + f" / {request.trials}" * (sizes is not None)
    layout = coded, given, blocks, strata, roles.terms
    return Runs(*layout, y, sizes, [*names], measured, request, notes)


def _as_replicates(y: Floats, responses: list[Any]) -> list[str]:
    means, spreads = np.nanmean(y, axis=1), np.nanstd(y, axis=1)
    taken = f"{examples(responses)} are stacked as replicates"
    if np.ptp(means) > _UNLIKE * np.median(spreads) or spreads.max() > _UNLIKE**2 * spreads.min():
        taken += f", though they are not alike: their means are {examples(means.round(2))}"
        return guess(taken, "", spelt("each by itself, and then compromise", "--goal"), doubt=True)
    return guess(f"{taken}, each from a run of its own", "", "their mean")


def _counts(
    y: Floats, trials: Any, request: Request, names: list[str]
) -> tuple[Floats, Floats | None]:
    """For the binomial family also the trials, and proportions become counts."""
    if (trials is not None) != (request.family == "binomial"):
        raise ValueError(f"{option('trials')} and {option('family', 'binomial')} go together")
    if request.family == "normal":
        return y, None
    if request.transform:
        family = option("family", request.family)
        raise ValueError(f"{family} has its own scale; give no {option('transform')}")
    sizes = None if trials is None else read_numbers(np.broadcast_to(trials, len(y)), "trials")[1]
    if sizes is not None and y.max() <= 1 and (y % 1).any():
        y = y * sizes
    if (wrong := (y < 0) | (False if sizes is None else ~((sizes > 0) & (y <= sizes)))).any():
        most, runs = "" if sizes is None else ", up to its trials", np.array(names)[wrong]
        raise ValueError(f"each count must be 0 or more{most}; see {examples(runs)}")
    return y, sizes


def _refuse_mixture(factors: pd.DataFrame) -> None:
    numbers = factors.select_dtypes("number")
    parts = numbers.loc[:, (numbers >= 0).all()]
    for chosen in (parts, parts.loc[:, parts.nunique() > 2]):
        totals = chosen.sum(axis=1)
        several = chosen.shape[1] >= 2 and (chosen.nunique() > 2).any()
        if several and np.ptp(totals) < 0.04 * np.ptp(chosen.to_numpy(), axis=0).max():
            raise ValueError(
                f"this is a mixture experiment: {examples(chosen.columns, 10)} add up to "
                f"{totals.median():.4g} in every run, so none can change alone and heredity has no "
                "meaning. Fit a Scheffe model, with no intercept, instead: statsmodels' "
                "ols('y ~ (A + B + C) ** 2 - 1') does, as does R's mixexp"
            )


def _response(column: pd.Series, transform: str | None) -> Floats:
    y = read_numbers(column.to_numpy(), f"the response {column.name!r}")[1]
    with np.errstate(all="ignore"):
        power = TRANSFORMS[transform][1] if transform else 1
        scaled = np.asarray(y**power if power else np.log(y))
    if (wrong := ~np.isfinite(scaled) & ~np.isnan(y)).any():
        raise ValueError(
            f"the {transform or 'value'} of the response is not finite in the runs "
            f"{examples(column.index[wrong])}, where it is {examples(y[wrong])}"
        )
    if np.isnan(y).all():
        raise ValueError(f"the response {column.name!r} has no values")
    return scaled
