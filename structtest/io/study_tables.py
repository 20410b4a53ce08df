"""Joining a table of values to its sample sheet, and setting aside what is not a feature."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from structtest.core.doubts import guess, warn
from structtest.core.placeholders import without_placeholders
from structtest.core.wording import option
from structtest.io.guessing import programs
from structtest.io.guessing.matching import (
    SampleMatch,
    best_match,
    column_of_ids,
    feature_columns,
    is_headed_as_ids,
    match,
    not_features,
)
from structtest.io.guessing.missing import MissingCodes, lacks_id, named_by_row, without_codes
from structtest.io.parsing.matrices import from_anndata
from structtest.io.parsing.numerals import parse_numbers
from structtest.io.parsing.tables import ROW_NAMES, key
from structures.arrays import WrongType, examples
from structures.readers.placeholders import MISSING


class Matched(NamedTuple):
    """A table of values and its sample sheet, with the samples under the sheet's ids."""

    values: pd.DataFrame  # numbers, a row per feature; NaN throughout in rows that are not features
    sheet: pd.DataFrame  # the rows for its columns; a sample may have several
    about: pd.DataFrame  # the words that came with each feature
    notes: list[str]
    log_base: float | str | None  # of the values, if their file says that they are logarithms


class _Parts(NamedTuple):
    """A table of values, divided by what its cells are."""

    numbers: pd.DataFrame  # (features, samples), not yet checked to be numbers
    about: pd.DataFrame  # the words that came with each feature
    unmatched: pd.Index  # the names of what may be samples, but are not in the sheet


def match_samples(
    values: Any, sheet: Any, layer: str | None = None, missing: MissingCodes = None
) -> Matched:
    """Find a sheet's samples in a table of values, whichever way round the table is.

    Parameters
    ----------
    values : DataFrame or AnnData
        The measurements, perhaps among other columns.
    sheet : DataFrame or None
        A row per sample. An AnnData has its own.
    layer : str, optional
        The layer of an AnnData.
    missing : optional
        The codes for "not measured". By default they are guessed.
    """
    values, sheet = _as_frames(values, sheet, layer)
    log_base = values.attrs.get("log_base")
    notes = _notes_so_far(values, sheet)

    found = best_match(values, sheet)
    if _index_holds_values(values, sheet, found):
        # The reader's guess at the ids, made without the sheet, is withdrawn.
        notes = [note for note in notes if getattr(note, "overrule", "") != option("id")]
        values = _reindexed(values, notes)
        found = best_match(values, sheet)
    _refuse_repeated_samples(found)

    by_column = found.names is values.columns
    parts = _split_columns(values, found) if by_column else _split_rows(values, sheet, found, notes)
    notes += _describe_match(found, by_column)
    notes += _describe_unmatched(found, parts.unmatched, sheet)
    parts = _without_placeholders(parts, notes)

    # The user's codes may be words, so they go before the numbers are checked. Other codes are
    # guessed only after the tallies have gone, which would distort the range of the values.
    samples = list(found.positions)
    numbers = parts.numbers.set_axis(samples, axis=1)
    if missing is not None:
        numbers = without_codes(numbers, missing, notes)
    numbers = _as_numbers(numbers)
    numbers.loc[not_features(numbers, parts.about, notes)] = np.nan
    numbers = without_codes(numbers, missing, notes)

    return Matched(
        values=numbers,
        sheet=sheet.set_axis(found.ids).loc[found.ids.isin(samples)],
        about=parts.about,
        notes=notes,
        log_base=log_base,
    )


def _as_frames(values: Any, sheet: Any, layer: str | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the values and the sheet as frames that have rows, or raise."""
    if hasattr(values, "obs_names"):  # an AnnData, whose library is optional
        if sheet is None:
            sheet = values.obs
        values = from_anndata(values, layer)
    elif layer:
        raise ValueError(f"{option('layer')} is for AnnData")

    if not isinstance(values, pd.DataFrame) or not isinstance(sheet, pd.DataFrame):
        kinds = f"{type(values).__name__} and {type(sheet).__name__}"
        raise WrongType(f"values and samples must be DataFrames, to match by id; got {kinds}")
    if not len(values):
        raise ValueError("the table of values has no rows")
    if not len(sheet):
        raise ValueError("the sample sheet has no rows")
    return values, sheet


def _notes_so_far(values: pd.DataFrame, sheet: pd.DataFrame) -> list[str]:
    """Return what the readers left in the frames' `attrs`, as notes."""
    notes = [*values.attrs.get("notes", ()), *sheet.attrs.get("notes", ())]
    if layers := values.attrs.get("layers"):
        taken = f"The values are X, and not {examples(layers)}"
        notes += guess(taken, overrule=option("layer"), doubt=True)
    if base := values.attrs.get("log_base"):
        taken = f"The logarithms have base {base}"
        notes += guess(taken, why="the file says so", overrule=option("log_base"))
    return notes


def _absent_samples(found: SampleMatch) -> list[Hashable]:
    """Return the sheet's ids that the values lack."""
    return [sample for sample in found.ids.dropna().unique() if sample not in found.positions]


def _index_holds_values(values: pd.DataFrame, sheet: pd.DataFrame, found: SampleMatch) -> bool:
    """Return whether the first column of values was taken for the ids of the rows."""
    heading = values.index.name
    if not heading or found.names is values.index:
        return False
    if found.names is values.columns:
        unseen = [*_absent_samples(found), *sheet.attrs.get("set_aside", ())]
        return bool(match(unseen, [heading], notes=[]))

    # The samples are rows. If their ids come last, the features begin with the first column.
    if found.names.name != values.columns[-1] or heading == ROW_NAMES or is_headed_as_ids(heading):
        return False
    first = _index_as_column(values)
    return bool(first.dtype.kind == "f" and (np.diff(first) != 1).any())  # or it numbers the rows


def _index_as_column(values: pd.DataFrame) -> pd.Series:
    """Return the index as a column, of numbers if it spells them. A reader leaves ids as text."""
    cells = pd.Series(values.index).astype(str).astype(object)
    parsed = parse_numbers(cells.mask(cells.isin(MISSING)))
    return cells if parsed.is_wrong.any() else parsed.values


def _reindexed(values: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Make the index a column again, and index by a column of ids, or else by row."""
    name = column_of_ids(values)
    values = pd.concat([_index_as_column(values), values.reset_index(drop=True)], axis=1)
    if name is None:
        taken = "The features have no ids, and are named by their rows"
        notes += guess(taken, overrule=option("id"))
        return values.set_axis([f"row {row + 1}" for row in range(len(values))])

    why = f"{values.columns[0]!r} holds values"
    notes += guess(f"The ids are in {name!r}", why=why, overrule=option("id"))
    ids = values.pop(name)
    if ids.dtype.kind == "f":  # as a reader leaves numbered ids
        ids = ids.map("{:.15g}".format)
    return values.set_axis(pd.Index(ids.fillna("")))


def _refuse_repeated_samples(found: SampleMatch) -> None:
    """Raise if two columns are headed by the same sample."""
    # The reader of tables gives a repeated heading a number, as in "S1 (2)".
    names = found.names.astype(str).str.replace(r" \(\d+\)$", "", regex=True)
    repeated = names[names.duplicated() & names.isin(found.ids.astype(str))].unique()
    if len(repeated):
        raise ValueError(f"the values hold the samples {examples(repeated)} more than once")


def _split_columns(values: pd.DataFrame, found: SampleMatch) -> _Parts:
    """Divide a table that has a column per sample."""
    positions = list(found.positions.values())
    others = values.iloc[:, np.delete(range(values.shape[1]), positions)]
    return _Parts(
        numbers=values.iloc[:, positions],
        about=others.select_dtypes(exclude="number"),
        unmatched=others.select_dtypes("number").dropna(axis=1, how="all").columns,
    )


def _split_rows(
    values: pd.DataFrame, sheet: pd.DataFrame, found: SampleMatch, notes: list[str]
) -> _Parts:
    """Divide a table that has a row per sample, and turn it round."""
    positions = list(found.positions.values())
    is_feature = feature_columns(values, sheet, found.names.name, notes)
    numbers = values.iloc[positions].loc[:, is_feature].T
    return _Parts(
        numbers=numbers,
        about=pd.DataFrame(index=numbers.index),
        unmatched=found.names.delete(positions),
    )


def _without_placeholders(parts: _Parts, notes: list[str]) -> _Parts:
    """Name the features whose id is a placeholder by position, and blank those among the taxa."""
    about = parts.about.copy()
    for position, (name, column) in enumerate(parts.about.items()):
        if key(str(name)) in (*programs.RANKS, *programs.LINEAGES):
            about.isetitem(position, without_placeholders(column, repr(name), notes))

    ids = pd.Series(parts.numbers.index.to_flat_index())
    is_nameless = lacks_id(ids) | ids.isin([""])
    if not is_nameless.any():
        return parts._replace(about=about)
    named = pd.Index(named_by_row(ids, is_nameless, "the features' ids", notes))
    return parts._replace(numbers=parts.numbers.set_axis(named), about=about.set_axis(named))


def _describe_match(found: SampleMatch, by_column: bool) -> list[str]:
    """Return notes on where the samples were found, and raise the match's doubts as warnings."""
    taken = f"The samples are {len(found.positions):,} {'columns' if by_column else 'rows'}"
    if found.ids.name is not None:
        taken += f", named in the sheet's {found.ids.name!r}"

    renamed = [
        f"{sample} = {found.names[position]}"
        for sample, position in found.positions.items()
        if str(sample) != str(found.names[position])
    ]
    if renamed:
        taken += f", and matched by their names' likeness: {examples(renamed, 3)}"

    notes = guess(taken, overrule=option("sample_id"))
    for doubt in found.guesses:
        notes += warn(doubt)
    return notes


def _describe_unmatched(found: SampleMatch, unmatched: pd.Index, sheet: pd.DataFrame) -> list[str]:
    """Return notes on the samples that only the values have, and on those only in the sheet."""
    notes = []
    set_aside = sheet.attrs.get("set_aside", ())  # by the user's own condition
    left_out = [name for name in unmatched.dropna() if name not in set_aside]

    # A guess among several columns for each sample has already said that the others are unused.
    if left_out and not found.guesses:
        may_be_samples = any(key(str(name)) not in programs.NOT_SAMPLE_COLUMNS for name in left_out)
        taken = f"Not in the sample sheet, and left out: {examples(left_out)}"
        notes += guess(taken, doubt=may_be_samples)

    absent = _absent_samples(found)
    without_placeholders(pd.Series(found.ids[found.ids.isin(absent)]), "the sheet's ids", notes)
    if absent:
        notes += warn(f"In the sample sheet alone, and left out: {examples(absent)}.")
    return notes


def _as_numbers(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a copy as floats, or name the first cell that is neither missing nor finite."""
    try:
        numbers = frame.to_numpy(float, na_value=np.nan, copy=True)
    except (ValueError, TypeError):
        numbers = frame.apply(pd.to_numeric, errors="coerce").to_numpy(float, copy=True)

    is_wrong = frame.notna().to_numpy() & ~np.isfinite(numbers)
    if is_wrong.any():
        row, column = np.argwhere(is_wrong)[0]

        # One word keeps its whole column as text, in which "1,5" or "-" is not the cause.
        cells = frame.iloc[:, column]
        is_word = parse_numbers(cells.astype(str).astype(object).where(cells.notna())).is_wrong
        if is_word.any():
            row = is_word.argmax()
        raise ValueError(
            f"feature {frame.index[row]!r}, sample {frame.columns[column]!r}: "
            f"{examples([frame.iat[row, column]])} is not a finite number; see {option('missing')}"
        )
    return pd.DataFrame(numbers, index=frame.index, columns=frame.columns)
