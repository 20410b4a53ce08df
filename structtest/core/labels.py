"""Names as users give them: one column or several, units made of columns, and versioned ids."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from structtest.core.doubts import guess
from structures.arrays import Ints

_VERSION = r"(?<=\d{5})\.\d+$"  # of an accession, as the .17 in ENSG00000141510.17


def listed(names: object) -> list[Any]:
    """Return an argument that may be None, one item or several, as a list."""
    if names is None:
        return []
    if isinstance(names, list | tuple | set | range | pd.Index | pd.Series | np.ndarray):
        return list(names)
    return [names]


def named(names: object, frame: pd.DataFrame) -> list[Hashable]:
    """Return the columns that an argument names. A tuple is one name if the frame has it."""
    if isinstance(names, tuple) and names in list(frame):
        return [names]
    return listed(names)


def columns_of(unit: Hashable, frame: pd.DataFrame) -> list[Hashable]:
    """Return the columns that make up a unit such as "row:block", unless one has that name."""
    if unit is None:
        return []
    if isinstance(unit, str) and unit not in frame:
        return [name.strip() for name in unit.split(":")]
    return [unit]


def units(unit: Hashable, frame: pd.DataFrame) -> pd.Series:
    """Return each row's label for a unit, such as "R1:B2" for the unit "row:block"."""
    first, *others = (frame[name] for name in columns_of(unit, frame))
    if not others:
        return first.rename(unit)
    labels = first.astype(str).str.cat([column.astype(str) for column in others], sep=":")
    return labels.rename(unit)


def unversioned(ids: pd.Index) -> pd.Index:
    """Return ids as text, without the version that may end an accession."""
    return ids.astype(str).str.replace(_VERSION, "", regex=True)


def places_of(wanted: pd.Index, known: pd.Index, notes: list[str]) -> Ints:
    """Return the position of each wanted id among the known ones, or -1.

    An id that has no exact match is sought again without versions, and a note says so.
    """
    places: Ints = known.get_indexer(wanted)
    unmatched = np.flatnonzero(places < 0)
    if not len(unmatched):
        return places
    places[unmatched] = _places_without_versions(wanted[unmatched], known)

    recovered = unmatched[places[unmatched] >= 0]
    if len(recovered):
        example = wanted[recovered[0]]
        its_match = known[places[recovered[0]]]
        if str(example) != str(its_match):  # or else a number merely matched its text
            notes += guess(f"Ids match without their versions: {example} is {its_match}")
    return places


def _places_without_versions(wanted: pd.Index, known: pd.Index) -> Ints:
    """Match ids without their versions. One that is known in several versions matches none."""
    bare = unversioned(known)
    unambiguous = np.flatnonzero(~bare.duplicated(keep=False))

    # Annotations repeat each id many times, so only the distinct ones are stripped.
    codes, distinct = pd.factorize(wanted, use_na_sentinel=False)
    among_unambiguous = bare[unambiguous].get_indexer(unversioned(distinct))

    # An id that is not found has the index -1, and so picks the -1 that is appended.
    places = np.append(unambiguous, -1)[among_unambiguous]
    return np.asarray(places[codes])
