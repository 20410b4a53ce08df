"""From a table of runs, as programs export it or people type it, to factors and a response."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from structtest.core.doubts import warn
from structtest.core.hypotheses import read_numbers
from structtest.core.wording import option
from structtest.factorial.levels import MOST_LEVELS, as_numbers, checked_levels, settled
from structtest.io import programs
from structtest.io.layout import key
from structures.arrays import Floats, check_choice, check_columns, examples, these_are
from structures.readers.text import Guess

TRANSFORMS: dict[str, tuple[str, float]] = {  # how each is written, and its power
    "log": ("log({})", 0),
    "sqrt": ("sqrt({})", 0.5),
    "reciprocal": ("1 / {}", -1),
}
FAMILIES = ("normal", "poisson", "binomial")
Columns = Hashable | list[Any] | None


class Request(NamedTuple):
    """The roles that the user gave the columns, and the kind of response."""

    response: Columns
    factors: Sequence[Hashable] | None
    blocks: Columns
    whole_plots: Hashable | None
    levels: Columns
    transform: str | None
    family: str
    trials: Hashable | None


class Runs(NamedTuple):
    factors: pd.DataFrame  # numbers where the levels have an order
    given: pd.DataFrame  # the same, as the user wrote them
    blocks: pd.DataFrame
    plots: pd.Series | None  # each run's whole plot
    y: Floats
    trials: Floats | None
    names: list[str]  # of the runs, for a message
    response: str
    request: Request
    notes: list[str]


def listed(names: Columns | Sequence[Hashable]) -> list[Hashable]:
    return [] if names is None else list(names) if isinstance(names, list | pd.Index) else [names]


def tidy_runs(design: pd.DataFrame, request: Request, *, find_blocks: bool) -> Runs:
    check_choice("transform", request.transform, (None, *TRANSFORMS))
    check_choice("family", request.family, FAMILIES)
    responses, factors = listed(request.response), request.factors
    trials = [request.trials] * (
        request.trials in list(getattr(design, "columns", ())) or isinstance(request.trials, str)
    )
    named = [*responses, *trials, *(() if factors is None else factors), *listed(request.blocks)]
    check_columns(design, [*named, *listed(request.whole_plots), *listed(request.levels)])
    if design.empty:
        raise ValueError("the design has no runs")
    notes = list(design.attrs.get("notes", ()))
    design, factors, blocking, whole_plots = _roles(design, request, named, find_blocks, notes)
    roles = [*factors, *blocking, *([] if whole_plots in blocking else listed(whole_plots))]
    if not len(factors) or len({*responses, *roles}) < len(roles) + len(responses):
        raise ValueError("name at least one factor, and no column in two roles")
    if (gaps := design[roles].isna()).any(axis=None):
        rows, columns = design.index[gaps.any(axis=1)], gaps.columns[gaps.any()]
        raise ValueError(f"{these_are(columns)} missing in the runs {examples(rows)}")
    given = pd.DataFrame({x: checked_levels(design[x], notes) for x in factors})
    y = np.concatenate([_response(design[name], request.transform) for name in responses])
    runs = np.tile(np.arange(len(design)), len(responses))
    names = [
        f"run {k + 1} (row {x}{f', {name}' * bool(responses[1:])})"
        for name in responses
        for k, x in enumerate(design.index)
    ]
    if responses[1:]:
        notes.append(
            f"{examples(responses)} were stacked as replicates. If they are repeated readings of "
            "one run, the error is understated: give their mean instead."
        )
    if (lost := np.isnan(y)).any():
        notes.append(f"Left out, with no response: {examples(np.array(names)[lost], 10)}.")
    given, kept, names = (
        given.iloc[runs[~lost]],
        design.iloc[runs[~lost]],
        list(np.array(names, object)[~lost]),
    )
    y, sizes = _counts(y[~lost], kept[trials[0]] if trials else request.trials, request, names)
    coded = pd.DataFrame(
        {
            x: given[x].astype("category") if x in listed(request.levels) else as_numbers(given[x])
            for x in given
        }
    )
    _refuse_mixture(coded)
    if whole_plots is None and find_blocks:
        whole_plots = next((x for x in blocking if _hard_factors(coded, kept[x])), None)
    name = (TRANSFORMS[request.transform][0] if request.transform else "{}").format(
        ", ".join(map(str, responses))
    )
    plots, blocks = (
        None if whole_plots is None else kept[whole_plots],
        kept[[x for x in blocking if x != whole_plots]],
    )
    if plots is not None and request.family != "normal":
        raise ValueError(
            f"a split plot cannot be fitted with {option('family', request.family)}; for counts, "
            f"use {option('transform', 'sqrt')}"
        )
    return Runs(coded, given, blocks, plots, y, sizes, names, name, request, notes)


def _roles(
    design: pd.DataFrame,
    request: Request,
    named: list[Hashable],
    find_blocks: bool,
    notes: list[str],
) -> tuple[pd.DataFrame, list[Hashable], list[Hashable], Hashable | None]:
    """The design with its settings as levels; its factors, its blocks and its whole plots."""
    blocking, whole_plots = listed(request.blocks), request.whole_plots
    spare = [x for x in design if x not in (*named, whole_plots)]
    if whole_plots is None:
        whole_plots = next((x for x in spare if key(str(x)) in programs.WHOLE_PLOTS), None)
    spare = [x for x in spare if x != whole_plots]
    if request.factors is not None:
        factors = list(request.factors)
        design = _with_levels(design, factors, notes)
    else:
        found = [x for x in spare if key(str(x)) in programs.BLOCKS and design[x].nunique() > 1]
        if find_blocks and found:
            notes.append(f"Taken as blocks: {examples(found)}.")
            blocking, spare = [*blocking, *found], [x for x in spare if x not in found]
        design = _with_levels(design, spare, notes)
        factors = _factors_among(design[spare])
    for name in spare if whole_plots is None else ():
        others = design[[x for x in factors if x != name]]
        if not (hard := _hard_factors(others, design[name])):
            continue
        told = f"{name!r} groups the runs, and {these_are(hard)} constant in each group"
        replicated = design[name].nunique() > len(others[hard].drop_duplicates())
        if replicated and request.factors is None and len(hard) < others.shape[1]:
            whole_plots, factors = name, list(others)
            notes += warn(
                f"{told}, so this was analysed as a split plot ({option('whole_plots', name)}). If "
                f"each run was set up anew, name the factors in {option('factors')}."
            )
            break
        if name not in factors:
            notes += warn(
                f"{told}. If its runs share one setting, use {option('whole_plots', name)}."
            )
    if request.factors is None:
        _say_what_is_left_out(design[[x for x in spare if x not in (*factors, whole_plots)]], notes)
    return design, factors, blocking, whole_plots


def _with_levels(design: pd.DataFrame, columns: list[Hashable], notes: list[str]) -> pd.DataFrame:
    design = design.copy()
    for name in columns:
        if (levels := settled(design[name])) is None:
            continue
        # A second response can fall into clusters too, but then it follows a factor.
        codes = pd.factorize(levels)[0]
        if not any(np.array_equal(codes, pd.factorize(design[x])[0]) for x in columns if x != name):
            design[name] = levels
            notes.append(
                Guess(
                    f"{name!r} scatters around {examples(np.unique(levels))}, which were taken as "
                    "its levels."
                )
            )
    return design


def _hard_factors(factors: pd.DataFrame, groups: pd.Series) -> list[Hashable]:
    """Those that are constant in each of three or more groups of runs."""
    sizes = groups.value_counts()
    if len(sizes) <= 2 or sizes.median() < 2 or groups.hasnans:
        return []
    constant = (factors.groupby(groups.to_numpy()).nunique() == 1).all()
    return list(factors.columns[constant & (factors.nunique() > 1)])


def _is_label(column: pd.Series) -> bool:
    return column.nunique() < 2 or bool(programs.BOOKKEEPING.fullmatch(key(str(column.name))))


def _factors_among(frame: pd.DataFrame) -> list[Hashable]:
    most = min(max(len(frame) / 2, MOST_LEVELS), max(len(frame) - 1, 2))
    return [
        name
        for name, x in frame.items()
        if not _is_label(x) and x.nunique() <= most and x.count() >= len(frame) / 2
    ]


def _say_what_is_left_out(frame: pd.DataFrame, notes: list[str]) -> None:
    if labels := [name for name, x in frame.items() if _is_label(x)]:
        notes.append(f"Left out, as constant or as labels of runs: {examples(labels, 10)}.")
    if others := [x for x in frame if x not in labels]:
        notes += warn(
            f"Left out, as their values are not levels of a factor: {examples(others, 10)}. "
            f"{option('factors')} names the factors."
        )


def _counts(
    y: Floats, trials: Any, request: Request, names: list[str]
) -> tuple[Floats, Floats | None]:
    """For the binomial family also the trials, and proportions become counts."""
    if (trials is not None) != (request.family == "binomial"):
        raise ValueError(f"{option('trials')} and {option('family', 'binomial')} go together")
    if request.family == "normal":
        return y, None
    if request.transform:
        raise ValueError(
            f"{option('family', request.family)} has its own scale; give no {option('transform')}"
        )
    sizes = None if trials is None else read_numbers(np.broadcast_to(trials, len(y)), "trials")[1]
    if sizes is not None and y.max() <= 1 and (y % 1).any():
        y = y * sizes
    if (wrong := (y < 0) | (False if sizes is None else ~((sizes > 0) & (y <= sizes)))).any():
        most = "" if sizes is None else ", up to its trials"
        raise ValueError(
            f"each count must be 0 or more{most}; see {examples(np.array(names)[wrong])}"
        )
    return y, sizes


def _refuse_mixture(factors: pd.DataFrame) -> None:
    numbers = factors.select_dtypes("number")
    parts = numbers.loc[:, (numbers >= 0).all()]
    for chosen in (parts, parts.loc[:, parts.nunique() > 2]):
        totals = chosen.sum(axis=1)
        if (
            chosen.shape[1] >= 2
            and (chosen.nunique() > 2).any()
            and np.ptp(totals) < 0.04 * np.ptp(chosen.to_numpy(), axis=0).max()
        ):
            raise ValueError(
                f"this is a mixture experiment: {examples(chosen.columns, 10)} add up to "
                f"{totals.median():.4g} in every run, so none can change alone and heredity has no "
                "meaning. Fit a Scheffe model instead"
            )


def _response(column: pd.Series, transform: str | None) -> Floats:
    y = read_numbers(column.to_numpy(), f"the response {column.name!r}")[1]
    with np.errstate(all="ignore"):
        scaled = (
            y
            if transform is None
            else np.log(y)
            if transform == "log"
            else y ** TRANSFORMS[transform][1]
        )
    if (wrong := ~np.isfinite(scaled) & ~np.isnan(y)).any():
        raise ValueError(
            f"the {transform or 'value'} of the response is not finite in the runs "
            f"{examples(column.index[wrong])}, where it is {examples(y[wrong])}"
        )
    if np.isnan(y).all():
        raise ValueError(f"the response {column.name!r} has no values")
    return scaled
