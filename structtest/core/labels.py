"""The labels in a column of a sheet: their slips and missing codes, and units named by several."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from structtest.core.doubts import guess
from structures.arrays import Ints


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
