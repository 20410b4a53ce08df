"""The labels in a column of a sheet: their slips and missing codes, and units named by several."""

from collections.abc import Hashable
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from structtest.core.doubts import guess
from structtest.core.wording import option
from structures.arrays import Ints, examples

_MISSING = ("na", "n/a", "#n/a", "<na>", "nan", "null", "missing", "?", ".")
_RARE = 10  # a spelling is a slip if another is this many times as common, or if it stands alone


def listed(names: Any) -> list[Any]:
    if isinstance(names, list | tuple | set | range | pd.Index | pd.Series | np.ndarray):
        return list(names)
    return [] if names is None else [names]


def named(names: Any, frame: pd.DataFrame) -> list[Hashable]:
    """One column or several. A tuple may be either."""
    return [names] if isinstance(names, tuple) and names in list(frame) else listed(names)


def columns_of(unit: Hashable, frame: pd.DataFrame) -> list[Hashable]:
    """Of "a:b", unless a column has that name."""
    if isinstance(unit, str) and unit not in frame:
        return [x.strip() for x in unit.split(":")]
    return [] if unit is None else [unit]


def units(unit: Hashable, frame: pd.DataFrame) -> pd.Series:
    """Each row's unit, such as "R1:B2"."""
    first, *others = (frame[x] for x in columns_of(unit, frame))
    joined = first.astype(str).str.cat([x.astype(str) for x in others], ":") if others else first
    return joined.rename(unit)


def unversioned(ids: pd.Index) -> pd.Index:
    return ids.astype(str).str.replace(r"(?<=\d{5})\.\d+$", "", regex=True)


def places_of(wanted: pd.Index, known: pd.Index, notes: list[str]) -> Ints:
    """Exactly, and then without the versions of accessions, as in ENSG00000141510.17; else -1."""
    places, bare = known.get_indexer(wanted), unversioned(known)
    single = np.flatnonzero(~bare.duplicated(keep=False))
    if len(lost := np.flatnonzero(places < 0)):
        codes, distinct = pd.factorize(wanted[lost], use_na_sentinel=False)
        places[lost] = np.append(single, -1)[bare[single].get_indexer(unversioned(distinct))][codes]
    if len(
        found := [x for x in lost[places[lost] >= 0][:1] if str(wanted[x]) != str(known[places[x]])]
    ):
        first = f"{wanted[found[0]]} is {known[places[found[0]]]}"
        notes += guess(f"Ids match without their versions: {first}")
    return np.asarray(places)


def tidy_labels(
    column: pd.Series, notes: list[str], as_written: bool = False, ids: bool = False
) -> pd.Series:
    """Numbers if all are; otherwise words, with missing codes and slips mended.

    Among `ids`, 1.1 is not 1.10.
    """
    if column.dtype.kind in "iufb" or isinstance(column.dtype, pd.CategoricalDtype):
        return column
    text = column.astype(object).map(lambda x: " ".join(str(x).split()), na_action="ignore")
    text, name = text.astype(object).mask(text == ""), column.name
    folded = text.map(lambda x: normalize("NFKC", x).casefold(), na_action="ignore")
    if not as_written and (absent := folded.isin(_MISSING)).any():
        taken = f"In {name!r}, {examples(text[absent].unique())} is missing"
        notes += guess(taken, "that is a usual code", option("levels", name), doubt=True)
        text = text.mask(absent)
    spaced = column.groupby(text.to_numpy()).transform("nunique") > 1
    counts = text.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    usual: dict[str, str] = {}
    for _, own in counts.groupby(folded.groupby(text.to_numpy()).first()):
        if len(own) == 1 or as_written:
            continue
        rare = own[(own * _RARE <= own.iloc[0]) | ((own == 1) & (own.iloc[0] > 1))]
        if len(rare) == len(own) - 1:
            usual |= dict.fromkeys(rare.index, own.index[0])
        else:
            taken = f"In {name!r}, {examples(own.index)} are distinct"
            notes += guess(taken, "no spelling is rare", "one spelling", doubt=len(own) == 2)
    if (merged := spaced | text.isin(usual)).any():
        taken = f"In {name!r}, {examples(column[merged].unique())} joined a like label"
        why = "they differ only in spaces, or rarely in case"
        notes += guess(taken, why, option("levels", name), doubt=True)
    numbers = pd.to_numeric(text := text.replace(usual), errors="coerce")
    alike = text[text.groupby(numbers.to_numpy()).transform("nunique") > 1].unique()
    if numbers.count() < text.count() or (len(alike) and (ids or as_written)):
        return text
    if len(alike):
        taken = f"In {name!r}, {examples(alike)} are numbers, and so not all distinct"
        notes += guess(taken, "", option("levels", name), doubt=2 * numbers.nunique() <= len(text))
    return numbers
