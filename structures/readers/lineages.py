"""Trees from lineage strings and grouping columns. A taxon is its whole path."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from structures.arrays import WrongType, check_columns, examples
from structures.base import as_labels
from structures.readers.placeholders import PLACEHOLDERS
from structures.readers.text import Guess

if TYPE_CHECKING:
    from structures.graphs import DAG

GROUP_MARK = " (group)"  # tells a top taxon from a feature of the same name
_CONSENSUS = 0.8  # a few tips of any large clade are unassigned or misplaced
_CONFIDENCE = re.compile(r"\s*\(\d{1,3}(\.\d+)?%?\)$")  # as in "Firmicutes(100)"
_EMPTY_RANK = re.compile(r"(\w{0,3}__)?|NA|unassigned|unclassified|unknown", re.IGNORECASE)
_RARER_SEPARATORS = ("::", ">", "/", "\\", ",", ".")

_Path = tuple[str, ...]  # the names along a lineage, highest first


class LabelledTree(NamedTuple):
    """A forest as its (parent, child) pairs and all its labels."""

    edges: list[tuple[Hashable, Hashable]]
    nodes: list[Hashable]


def from_lineages(
    strings: Iterable[str] | Mapping[Hashable, str] | pd.Series, notes: list[str]
) -> LabelledTree:
    """Return the tree of these lineages, as `Tree.from_lineages` describes, and add to `notes`."""
    if isinstance(strings, str):
        raise WrongType("strings must be a collection of lineages, not one string")
    lineages = pd.Series(strings if isinstance(strings, Mapping | pd.Series) else list(strings))
    wrong = [lineage for lineage in lineages.dropna() if not isinstance(lineage, str)]
    if wrong:
        raise WrongType(f"lineages must be strings; got {examples(wrong)}")

    text = "\n".join(lineages.dropna())
    separator = _separator(lineages.dropna(), text)
    joiner = "; " if "; " in text else separator
    paths = _paths(lineages, separator, notes)

    # An index of row numbers, or of the lineages themselves, names no features.
    index = lineages.index
    is_plain_list = index.dtype.kind in "iu" or index.equals(pd.Index(lineages))
    if is_plain_list and not isinstance(strings, Mapping):
        return _taxa(paths, joiner, _spellings(lineages, paths))

    features = as_labels(index, "features")
    assigned = [_assigned(path) for path in paths]
    _count_placeholders(paths, assigned, notes)
    return _hang(features, [_apart_from(features, path) for path in assigned], joiner)


def from_taxonomy(
    taxonomy: Mapping[Hashable, str] | pd.Series | pd.DataFrame, notes: list[str]
) -> LabelledTree:
    """Return the tree with each feature under its lineage, a string or a row of ranks."""
    if isinstance(taxonomy, pd.DataFrame):
        ranks = taxonomy[rank_columns(taxonomy) or _lineage_columns(taxonomy)[:1]]
        rows = ranks.astype(object).where(ranks.notna(), "").astype(str).to_numpy()
        taxonomy = pd.Series(["; ".join(row) for row in rows], index=taxonomy.index, dtype=object)
    if isinstance(taxonomy, pd.Series):
        as_labels(taxonomy.index, "features")  # which refuses the repeats that a dict would lose
    return from_lineages(dict(taxonomy), notes)


def from_columns(frame: pd.DataFrame, columns: Sequence[Hashable]) -> LabelledTree:
    """Return the tree with each row under its groups, which are labelled like "a=1;b=2"."""
    names = [columns] if isinstance(columns, str) else list(columns)
    check_columns(frame, names)

    paths = []
    for row in frame[names].astype(object).to_numpy():
        # Missing groups at the end are dropped. One in the middle is a group with no name.
        known = [k for k, value in enumerate(row) if not pd.isna(value)]
        depth = known[-1] + 1 if known else 0
        paths.append(tuple(f"{names[k]}={row[k] if k in known else ''}" for k in range(depth)))
    return _hang(as_labels(frame.index, "the index of frame"), paths, ";")


def rank_columns(taxonomy: object) -> list[Hashable]:
    """Return the columns of a frame that has one for each rank, and otherwise none.

    Beside such columns, one called "taxon" may only name the rows.
    """
    if not isinstance(taxonomy, pd.DataFrame):
        return []
    lineage_columns = _lineage_columns(taxonomy)
    text_columns = taxonomy.select_dtypes(exclude="number")
    others = [column for column in text_columns if column not in lineage_columns]

    holds_lineages = any(
        taxonomy[column].astype(str).str.contains("[;|]").any() for column in lineage_columns
    )
    if lineage_columns and (holds_lineages or len(others) < 2):
        return []
    return others


def _lineage_columns(frame: pd.DataFrame) -> list[Hashable]:
    """Return the columns whose names say that they hold whole lineages."""
    return [column for column in frame if str(column).lower() in ("taxon", "taxonomy", "lineage")]


def _separator(lineages: pd.Series, text: str) -> str:
    """Return the mark between the names of a lineage. `text` is all the lineages together."""
    for mark in (";", "|"):
        if mark in text:
            return mark

    # Another mark counts only if it makes paths of most: deep ones, or extensions of others.
    distinct = set(lineages)
    for mark in _RARER_SEPARATORS:
        path_count = sum(
            lineage.count(mark) > 1 or lineage.rpartition(mark)[0].strip() in distinct
            for lineage in distinct
        )
        if 2 * path_count > len(distinct):
            return mark
    return ";"


def _paths(lineages: pd.Series, separator: str, notes: list[str]) -> list[_Path]:
    """Return each lineage as a path, which is empty if it is missing, and note what was guessed."""
    paths = [_split(lineage, separator) if isinstance(lineage, str) else () for lineage in lineages]

    names = [name for path in set(paths) for name in path]
    with_confidence = sum(bool(_CONFIDENCE.search(name)) for name in names)
    if 2 * with_confidence > len(names):
        paths = [tuple(_CONFIDENCE.sub("", name) for name in path) for path in paths]
        notes.append("The confidences in brackets after the taxa were dropped.")

    if separator not in ";|":
        notes.append(f"The lineages were split at {separator!r}.")
    elif paths and max(map(len, paths)) < 2:
        taken = "No lineage has a separator, such as ; or |, so the tree is flat"
        notes.append(Guess(taken, doubt=True))
    return paths


def _split(lineage: str, separator: str) -> _Path:
    """Return the names along one lineage, with their spacing made regular."""
    lineage = lineage.strip().rstrip(separator)
    if not lineage:
        return ()
    return tuple(" ".join(name.split()) for name in lineage.split(separator))


def _assigned(path: _Path) -> _Path:
    """Return a path less any empty ranks at its end: features that share no name are no clade."""
    while path and (path[-1] in PLACEHOLDERS or _EMPTY_RANK.fullmatch(path[-1])):
        path = path[:-1]
    return path


def _count_placeholders(paths: list[_Path], assigned: list[_Path], notes: list[str]) -> None:
    """Note the placeholders that were cut from the paths to leave their `assigned` parts."""
    cut = [name for path, kept in zip(paths, assigned, strict=True) for name in path[len(kept) :]]
    written = [name for name in cut if name and name in PLACEHOLDERS]
    if written:
        spellings = examples(dict.fromkeys(written))
        notes.append(
            Guess(f"At the end of a lineage, {spellings} means no name ({len(written):,})")
        )


def _apart_from(features: pd.Index, path: _Path) -> _Path:
    """Return a path whose top taxon is marked, if a feature has the same name."""
    if path and path[0] in features:
        return (path[0] + GROUP_MARK, *path[1:])
    return path


def _spellings(lineages: pd.Series, paths: list[_Path]) -> dict[_Path, str]:
    """Return how the user spelt each taxon, which must be in one way only."""
    if () in paths:
        raise ValueError(f"the lineage at {examples(lineages.index[[paths.index(())]])} is empty")

    spellings: dict[_Path, str] = {}
    for path, lineage in zip(paths, lineages, strict=True):
        first = spellings.setdefault(path, lineage)
        if first != lineage:
            raise ValueError(f"{first!r} and {lineage!r} are the same taxon")
    return spellings


def _taxa(paths: Iterable[_Path], joiner: str, spellings: Mapping[_Path, str]) -> LabelledTree:
    """Return the tree of these paths and all their prefixes, in order of first mention."""
    label_of: dict[_Path, str] = {}
    for path in dict.fromkeys(paths):
        for depth in range(1, len(path) + 1):
            taxon = path[:depth]
            label_of[taxon] = spellings.get(taxon, joiner.join(taxon))

    return LabelledTree(
        edges=[(label_of[path[:-1]], label) for path, label in label_of.items() if len(path) > 1],
        nodes=list(label_of.values()),
    )


def _hang(features: pd.Index, paths: list[_Path], joiner: str) -> LabelledTree:
    """Return the tree of the paths, with each feature under its own. With none, it is a root."""
    taxa = _taxa(paths, joiner, spellings={})
    clashes = features.isin(taxa.nodes)
    if clashes.any():
        raise ValueError(f"{examples(features[clashes])} names both a row and a group above rows")

    edges = list(taxa.edges)
    for feature, path in zip(features, paths, strict=True):
        if path:
            edges.append((joiner.join(path), feature))
    return LabelledTree(edges=edges, nodes=[*taxa.nodes, *features])


def consensus_names(graph: "DAG", taxonomy: "DAG") -> dict[Hashable, str]:
    """Return, by label, the lowest taxon that holds most of each node's tips, where one does."""
    topology = graph.topology
    taxa = taxonomy.topology
    place = taxonomy.labels.get_indexer(graph.labels)
    is_known_tip = topology.is_leaf & (place >= 0)
    if not is_known_tip.any():
        raise ValueError(
            f"the taxonomy (like {examples(taxonomy.labels[taxa.is_leaf][:2])}) has none of the "
            f"tips (like {examples(graph.labels[topology.is_leaf][:2])})"
        )

    # Each known tip votes for every taxon above it, and the votes are summed from the leaves up.
    taxon_above = taxa.parent.tolist()
    votes = [Counter[int]() for _ in range(topology.n)]
    voters = [0] * topology.n
    names = {}
    for node in topology.order[::-1].tolist():
        if is_known_tip[node]:
            voters[node] = 1
            taxon = taxon_above[place[node]]
            while taxon >= 0:
                votes[node][taxon] = 1
                taxon = taxon_above[taxon]

        needed = _CONSENSUS * voters[node]
        agreed = [taxon for taxon, count in votes[node].items() if count >= needed]
        if agreed:
            lowest = max(agreed, key=taxa.depth.__getitem__)
            names[graph.labels[node]] = _last_name(str(taxonomy.labels[lowest]))

        for parent in topology.parents_of(node).tolist():
            votes[parent].update(votes[node])
            voters[parent] += voters[node]
        votes[node].clear()
    return names


def _last_name(lineage: str) -> str:
    """Return the last name of a lineage, with the genus before it if it is a species' epithet."""
    *higher, name = (part.strip() for part in re.split("[;|]", lineage))
    if higher and re.match("s__[a-z]", name):
        return f"{higher[-1]} {name}"
    return name
