"""Trees from lineage strings and grouping columns. A taxon is its whole path."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from structures.arrays import WrongType, check_columns, examples
from structures.base import as_labels
from structures.readers.text import Guess

if TYPE_CHECKING:
    from structures.graphs import DAG

GROUP_MARK = " (group)"  # tells a top taxon from a feature of the same name
_CONSENSUS = 0.8  # a few tips of any large clade are unassigned or misplaced
_Graph = tuple[list[tuple[Hashable, Hashable]], list[Hashable]]
_CONFIDENCE = re.compile(r"\s*\(\d{1,3}(\.\d+)?%?\)$")
_Path = tuple[str, ...]
_EMPTY_RANK = re.compile(r"(\w{0,3}__)?|NA|unassigned|unclassified|unknown", re.IGNORECASE)


def from_lineages(
    strings: Iterable[str] | Mapping[Hashable, str] | pd.Series, notes: list[str]
) -> _Graph:
    if isinstance(strings, str):
        raise WrongType("strings must be a collection of lineages, not one string")
    series = pd.Series(strings if isinstance(strings, Mapping | pd.Series) else list(strings))
    if wrong := [x for x in series.dropna() if not isinstance(x, str)]:
        raise WrongType(f"lineages must be strings; got {examples(wrong)}")
    text = "\n".join(series.dropna())
    separator = _separator(series.dropna(), text)
    paths = [_split(x, separator) if isinstance(x, str) else () for x in series]
    joiner = "; " if "; " in text else separator
    ranks = [rank for path in set(paths) for rank in path]
    if 2 * sum(bool(_CONFIDENCE.search(rank)) for rank in ranks) > len(ranks):
        paths = [tuple(_CONFIDENCE.sub("", rank) for rank in path) for path in paths]
        notes.append("The confidences in brackets after the taxa were dropped.")
    if separator not in ";|":
        notes.append(f"The lineages were split at {separator!r}.")
    elif paths and max(map(len, paths)) < 2:
        taken = "No lineage has a separator, such as ; or |, so the tree is flat"
        notes.append(Guess(taken, doubt=True))
    own_index = series.index.dtype.kind in "iu" or series.index.equals(pd.Index(series))
    if isinstance(strings, Mapping) or not own_index:
        features = as_labels(series.index, "features")
        assigned = map(_assigned, paths)
        marked = ((x[0] + GROUP_MARK, *x[1:]) if x and x[0] in features else x for x in assigned)
        return _hang(features, marked, joiner)
    if () in paths:
        raise ValueError(f"the lineage at {examples(series.index[[paths.index(())]])} is empty")
    spelling: dict[_Path, str] = {}
    for path, string in zip(paths, series, strict=True):
        if spelling.setdefault(path, string) != string:
            raise ValueError(f"{spelling[path]!r} and {string!r} are the same taxon")
    return _taxa(paths, joiner, spelling)


def _lineage_columns(frame: pd.DataFrame) -> list[Hashable]:
    return [x for x in frame if str(x).lower() in ("taxon", "taxonomy", "lineage")]


def rank_columns(taxonomy: object) -> list[Hashable]:
    """Of a frame with a column for each rank. Beside them, "taxon" may only name the rows."""
    if not isinstance(taxonomy, pd.DataFrame):
        return []
    named = _lineage_columns(taxonomy)
    words = [x for x in taxonomy.select_dtypes(exclude="number") if x not in named]
    lineages = any(taxonomy[x].astype(str).str.contains("[;|]").any() for x in named)
    return [] if named and (lineages or len(words) < 2) else words


def from_taxonomy(
    taxonomy: Mapping[Hashable, str] | pd.Series | pd.DataFrame, notes: list[str]
) -> _Graph:
    if isinstance(taxonomy, pd.DataFrame):
        ranks = taxonomy[rank_columns(taxonomy) or _lineage_columns(taxonomy)[:1]]
        rows = ranks.astype(object).where(ranks.notna(), "").astype(str).to_numpy()
        taxonomy = pd.Series(["; ".join(row) for row in rows], taxonomy.index, object)
    if isinstance(taxonomy, pd.Series):
        as_labels(taxonomy.index, "features")
    return from_lineages(dict(taxonomy), notes)


def from_columns(frame: pd.DataFrame, columns: Sequence[Hashable]) -> _Graph:
    names = [columns] if isinstance(columns, str) else list(columns)
    check_columns(frame, names)
    paths = []
    for row in frame[names].astype(object).to_numpy():
        known = [k for k, value in enumerate(row) if not pd.isna(value)]
        depth = known[-1] + 1 if known else 0
        paths.append(tuple(f"{names[k]}={row[k] if k in known else ''}" for k in range(depth)))
    return _hang(as_labels(frame.index, "the index of frame"), paths, ";")


def _separator(lineages: pd.Series, text: str) -> str:
    """Another mark than ; and | counts only if it makes paths: deep ones, or prefixes of others."""
    if ";" in text or "|" in text:
        return ";" if ";" in text else "|"
    known = set(lineages)
    for mark in ("::", ">", "/", "\\", ",", "."):
        paths = sum(x.count(mark) > 1 or x.rpartition(mark)[0].strip() in known for x in known)
        if 2 * paths > len(known):
            return mark
    return ";"


def _split(lineage: str, separator: str) -> _Path:
    lineage = lineage.strip().rstrip(separator)
    return tuple(" ".join(x.split()) for x in lineage.split(separator)) if lineage else ()


def _assigned(path: _Path) -> _Path:
    """Less any empty ranks at its end: features that share no name are not a clade."""
    while path and _EMPTY_RANK.fullmatch(path[-1]):
        path = path[:-1]
    return path


def _taxa(paths: Iterable[_Path], joiner: str, spelling: Mapping[_Path, str]) -> _Graph:
    every = dict.fromkeys(path[: k + 1] for path in dict.fromkeys(paths) for k in range(len(path)))
    label = {path: spelling.get(path, joiner.join(path)) for path in every}
    return [(label[path[:-1]], label[path]) for path in every if path[1:]], list(label.values())


def _hang(features: pd.Index, lineages: Iterable[_Path], joiner: str) -> _Graph:
    paths = list(lineages)
    edges, taxa = _taxa(paths, joiner, {})
    if (clash := features.isin(taxa)).any():
        raise ValueError(f"{examples(features[clash])} names both a row and a group above rows")
    edges += [(joiner.join(x), feature) for feature, x in zip(features, paths, strict=True) if x]
    return edges, [*taxa, *features]


def consensus_names(graph: "DAG", taxonomy: "DAG") -> dict[Hashable, str]:
    topology, taxa = graph.topology, taxonomy.topology
    place = taxonomy.labels.get_indexer(graph.labels)
    if not (known := topology.is_leaf & (place >= 0)).any():
        raise ValueError(
            f"the taxonomy (like {examples(taxonomy.labels[taxa.is_leaf][:2])}) has none of the "
            f"tips (like {examples(graph.labels[topology.is_leaf][:2])})"
        )
    votes, names, parent = [Counter[int]() for _ in place], {}, taxa.parent.tolist()
    for node in topology.order[::-1].tolist():
        taxon = parent[place[node]] if known[node] else -1
        while taxon >= 0:
            votes[node][taxon], taxon = 1, parent[taxon]
        votes[node][-1] += int(known[node])
        agreed = [x for x, n in votes[node].items() if x >= 0 and n >= _CONSENSUS * votes[node][-1]]
        if agreed:
            lowest = taxonomy.labels[max(agreed, key=taxa.depth.__getitem__)]
            *higher, name = (x.strip() for x in re.split("[;|]", str(lowest)))
            genus = higher[-1:] if re.match("s__[a-z]", name) else []  # which an epithet needs
            names[graph.labels[node]] = " ".join([*genus, name])
        for above in topology.parents_of(node).tolist():
            votes[above].update(votes[node])
        votes[node].clear()
    return names
