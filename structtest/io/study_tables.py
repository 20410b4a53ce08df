"""Joining a table of values to its sample sheet, and setting aside what is not a feature."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from structtest.core.doubts import guess, warn
from structtest.core.wording import option
from structtest.io.guessing import programs
from structtest.io.guessing.matching import best_match, feature_columns, match, not_features
from structtest.io.guessing.missing import without_codes
from structtest.io.parsing.matrices import from_anndata
from structtest.io.parsing.tables import key
from structures.arrays import WrongType, examples


class Matched(NamedTuple):
    values: pd.DataFrame  # numbers, a row per feature; NaN throughout in rows that are not features
    sheet: pd.DataFrame  # the rows for its columns; a sample may have several
    about: pd.DataFrame  # the words that came with each feature, and any "log_base" in `attrs`
    notes: list[str]


def match_samples(
    values: Any, sheet: Any, layer: str | None = None, missing: Any = None
) -> Matched:
    if hasattr(values, "obs_names"):
        values, sheet = from_anndata(values, layer), values.obs if sheet is None else sheet
    elif layer:
        raise ValueError(f"{option('layer')} is for AnnData")
    if not isinstance(values, pd.DataFrame) or not isinstance(sheet, pd.DataFrame):
        kinds = f"{type(values).__name__} and {type(sheet).__name__}"
        raise WrongType(f"values and samples must be DataFrames, to match by id; got {kinds}")
    if not len(values) or not len(sheet):
        raise ValueError(f"the {'sample sheet' if len(values) else 'table of values'} has no rows")
    known, notes = values.attrs, [*values.attrs.get("notes", ()), *sheet.attrs.get("notes", ())]
    if layers := known.get("layers"):
        notes += guess(f"The values are X, and not {examples(layers)}", "", option("layer"), True)
    if base := known.get("log_base"):
        notes += guess(f"The logarithms have base {base}", "the file says so", option("log_base"))
    ids, names, places, chosen = best_match(values, sheet)
    absent = [x for x in ids.dropna().unique() if x not in places]
    if names is values.columns and values.index.name and match(absent, [values.index.name], []):
        ids, names, places, chosen = best_match(values := _reindexed(values, notes), sheet)
    bare = names.astype(str).str.replace(r" \(\d+\)$", "", regex=True)
    if len(twice := bare[bare.duplicated() & bare.isin(ids.astype(str))]):
        raise ValueError(f"the values hold the samples {examples(twice.unique())} more than once")
    own, spare = list(places.values()), names.delete(list(places.values()))
    if by_column := names is values.columns:
        numbers, others = values.iloc[:, own], values.iloc[:, np.delete(range(len(names)), own)]
        about = others.select_dtypes(exclude="number")
        spare = others.select_dtypes("number").dropna(axis=1, how="all").columns
    else:
        numbers = values.iloc[own].loc[:, feature_columns(values, sheet, names.name, notes)].T
        about = pd.DataFrame(index=numbers.index)
    taken = f"The samples are {len(own):,} {'columns' if by_column else 'rows'}"
    taken += f", named in the sheet's {ids.name!r}" * (ids.name is not None)
    if renamed := [f"{x} = {names[k]}" for x, k in places.items() if str(x) != str(names[k])]:
        taken += f", and matched by their names' likeness: {examples(renamed, 3)}"
    notes += guess(taken, "", option("sample_id")) + [x for note in chosen for x in warn(note)]
    spare = [x for x in spare.dropna() if x not in sheet.attrs.get("set_aside", ())]
    if spare and not chosen:
        doubt = any(key(str(x)) not in programs.NOT_SAMPLE_COLUMNS for x in spare)
        notes += guess(f"Not in the sample sheet, and left out: {examples(spare)}", doubt=doubt)
    if absent := [x for x in ids.dropna().unique() if x not in places]:
        notes += warn(f"In the sample sheet alone, and left out: {examples(absent)}.")
    numbers = numbers.set_axis(list(places), axis=1)
    numbers = _as_numbers(without_codes(numbers, () if missing is None else missing, []))
    numbers.loc[not_features(numbers, about, notes)] = np.nan
    about.attrs["log_base"], sheet = base, sheet.set_axis(ids).loc[ids.isin(list(places))]
    return Matched(without_codes(numbers, missing, notes), sheet, about, notes)


def _reindexed(values: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The index is a sample. So index by a column of distinct words, or else by row."""
    if words := [x for x, own in values.select_dtypes(exclude="number").items() if own.is_unique]:
        return values.reset_index().set_index(words[0])
    notes += guess("The features have no ids, and are named by their rows", "", option("id"))
    return values.reset_index().set_axis([f"row {k + 1}" for k in range(len(values))])


def _as_numbers(frame: pd.DataFrame) -> pd.DataFrame:
    try:
        numbers = frame.to_numpy(float, na_value=np.nan, copy=True)
    except (ValueError, TypeError):
        numbers = frame.apply(pd.to_numeric, errors="coerce").to_numpy(float, copy=True)
    for row, column in np.argwhere(frame.notna().to_numpy() & ~np.isfinite(numbers))[:1]:
        raise ValueError(
            f"feature {frame.index[row]!r}, sample {frame.columns[column]!r}: "
            f"{examples([frame.iat[row, column]])} is not a finite number; see {option('missing')}"
        )
    return pd.DataFrame(numbers, frame.index, frame.columns)
