"""From a table of runs, as programs export it or people type it, to factors and a response."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from structtest.core.doubts import warn
from structtest.core.hypotheses import read_numbers
from structtest.core.wording import option
from structtest.io import programs
from structtest.io.layout import key
from structures.arrays import Floats, check_choice, check_columns, examples

_SIGNS = {"-": -1, "\N{MINUS SIGN}": -1, "\N{EN DASH}": -1, "0": 0, "+": 1}
_WORDS = {
    **dict.fromkeys(("low", "lo", "l", "off", "no", "absent", "false"), -1),
    **dict.fromkeys(("centre", "center", "mid", "middle", "medium"), 0),
    **dict.fromkeys(("high", "hi", "h", "on", "yes", "present", "true"), 1),
}
_SURFACE_LEVELS = 5  # of a central composite design, however few its runs
Columns = Hashable | list[Any] | None


class Runs(NamedTuple):
    factors: pd.DataFrame  # numbers where the levels have an order
    given: pd.DataFrame  # the same, as the user wrote them
    blocks: pd.DataFrame
    plots: pd.Series | None  # each run's whole plot
    y: Floats
    response: str
    notes: list[str]


def _listed(names: Columns) -> list[Hashable]:
    return [] if names is None else names if isinstance(names, list) else [names]


def tidy_runs(
    design: pd.DataFrame,
    response: Columns,
    factors: Sequence[Hashable] | None,
    blocks: Columns,
    whole_plots: Hashable | None,
    transform: str | None,
    *,
    find_blocks: bool,
) -> Runs:
    responses, blocking, notes = _listed(response), _listed(blocks), list[str]()
    check_columns(
        design,
        [*responses, *(() if factors is None else factors), *blocking, *_listed(whole_plots)],
    )
    notes += design.attrs.get("notes", ())
    spare = [
        x
        for x in design
        if x not in (*responses, *blocking, whole_plots, *(() if factors is None else factors))
    ]
    if design.empty:
        raise ValueError("the design has no runs")
    if whole_plots is None and (named := [x for x in spare if key(str(x)) in programs.WHOLE_PLOTS]):
        whole_plots = named[0]
    if factors is None:
        spare = [x for x in spare if x != whole_plots]
        if find_blocks and (
            named := [
                x for x in spare if key(str(x)) in programs.BLOCKS and design[x].nunique() > 1
            ]
        ):
            notes.append(f"Taken as blocks: {examples(named)}.")
            blocking, spare = [*blocking, *named], [x for x in spare if x not in named]
        factors = _factors_among(design[spare], notes)
    roles = [*factors, *blocking, *([] if whole_plots in blocking else _listed(whole_plots))]
    if not len(factors) or len({*responses, *roles}) < len(roles) + len(responses):
        raise ValueError("name at least one factor, and no column in two roles")
    if (gaps := design[roles].isna()).any(axis=None):
        rows, columns = design.index[gaps.any(axis=1)], gaps.columns[gaps.any()]
        raise ValueError(f"{examples(columns)} is missing in the runs {examples(rows)}")
    given = pd.DataFrame({x: _checked_levels(design[x], notes) for x in factors})
    y = np.concatenate([_response(design[name], transform) for name in responses])
    runs = np.tile(np.arange(len(design)), len(responses))
    if responses[1:]:
        notes.append(
            f"{examples(responses)} were stacked as replicates. If they are repeated readings of "
            "one run, the error is understated: give their mean instead."
        )
    if (lost := np.isnan(y)).any():
        notes.append(
            f"Runs {examples(design.index[runs[lost]])} have no response and were left out."
        )
    given, kept = given.iloc[runs[~lost]], design.iloc[runs[~lost]]
    coded = given.apply(_as_numbers)
    _refuse_mixture(coded)
    if whole_plots is None and find_blocks:
        whole_plots = next((x for x in blocking if _holds_a_factor(coded, kept[x])), None)
    name = ", ".join(map(str, responses))
    name = {None: name, "log": f"log({name})", "reciprocal": f"1 / {name}"}[transform]
    plots = None if whole_plots is None else kept[whole_plots]
    return Runs(
        coded, given, kept[[x for x in blocking if x != whole_plots]], plots, y[~lost], name, notes
    )


def _holds_a_factor(factors: pd.DataFrame, blocks: pd.Series) -> bool:
    return blocks.nunique() > 2 and bool(
        (factors.groupby(blocks.to_numpy()).nunique() == 1).all().any()
    )


def _factors_among(frame: pd.DataFrame, notes: list[str]) -> list[Hashable]:
    levels = frame.nunique()
    labels = [x for x in frame if levels[x] < 2 or programs.BOOKKEEPING.fullmatch(key(str(x)))]
    most = min(max(len(frame) / 2, _SURFACE_LEVELS), max(len(frame) - 1, 2))
    others = [
        x
        for x in frame
        if x not in labels and (levels[x] > most or frame[x].count() < len(frame) / 2)
    ]
    if labels:
        notes.append(f"Left out, as constant or as labels of runs: {examples(labels, 10)}.")
    if others:
        notes += warn(
            f"Left out, as their values are not levels of a factor: {examples(others, 10)}. "
            f"{option('factors')} names the factors."
        )
    return [x for x in frame if x not in (*labels, *others)]


def _checked_levels(column: pd.Series, notes: list[str]) -> pd.Series:
    """Levels that differ only in case are merged, and one that looks like a slip is named."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    stray = np.zeros(len(column), bool)
    if column.dtype.kind not in "iufb":
        text = column.astype(str).str.strip()
        usual = text.groupby(text.str.casefold()).transform(lambda x: x.mode().iloc[0])
        rare = (usual != text) & (text.map(text.value_counts()) < len(text) / 4)
        if rare.any():
            notes.append(
                f"In {column.name!r}, {examples(text[rare].unique())} (row "
                f"{examples(text.index[rare])}) differs only in case, and was merged."
            )
        column = text.mask(rare, usual)
        numeric = pd.to_numeric(column, errors="coerce").notna() | column.isin(list(_SIGNS))
        stray = (~numeric & (column.map(column.value_counts()) == 1)).to_numpy() & (
            numeric.mean() > 0.7
        )
    counts = _as_numbers(column).value_counts()
    if not stray.any() and len(counts) == 3 and counts.iloc[2] == 1 and counts.iloc[1] >= 3:
        between = counts.index.dtype.kind == "f" and min(counts.index[:2]) < counts.index[2] < max(
            counts.index[:2]
        )
        stray = (_as_numbers(column) == counts.index[2]).to_numpy() & (not between)
    if stray.any():
        raise ValueError(
            f"row {examples(column.index[stray])}, column {column.name!r}: "
            f"{examples(column[stray])} is "
            f"not like the factor's other levels, {examples(column[~stray].unique())}"
        )
    return column


def _as_numbers(column: pd.Series) -> pd.Series:
    """Signs and words for low and high as numbers; any other column unchanged."""
    if column.dtype.kind in "iufb" or isinstance(column.dtype, pd.CategoricalDtype):
        return column.astype(float) if column.dtype.kind in "iufb" else column
    numbers = pd.to_numeric(column, errors="coerce")
    if numbers.notna().all():
        return numbers.astype(float)
    for coded in (column.map(_SIGNS), column.str.lower().map(_WORDS)):
        if coded.notna().all() and coded.nunique() == column.str.lower().nunique():
            return coded.astype(float)
    return column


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
    check_choice("transform", transform, (None, "log", "reciprocal"))
    y = read_numbers(column.to_numpy(), f"the response {column.name!r}")[1]
    with np.errstate(all="ignore"):
        scaled = y if transform is None else np.log(y) if transform == "log" else 1 / y
    if (wrong := ~np.isfinite(scaled) & ~np.isnan(y)).any():
        raise ValueError(
            f"the {transform or 'value'} of the response is not finite in the runs "
            f"{examples(column.index[wrong])}, where it is {examples(y[wrong])}"
        )
    if np.isnan(y).all():
        raise ValueError(f"the response {column.name!r} has no values")
    return scaled
