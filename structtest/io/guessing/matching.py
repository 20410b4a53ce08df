"""Which columns or rows of a table of values are samples, and which are features."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from structtest.core.doubts import guess
from structtest.core.wording import counted, option
from structtest.io.guessing import programs
from structtest.io.parsing.tables import key
from structures.arrays import Bools, examples
from structures.readers.text import Guess

Tokens = tuple[str, ...]
_MOST_TOKENS = 40  # a longer name is no sample's


def _tokens(name: Hashable) -> Tokens:
    """A name less what R and spreadsheets change: punctuation, a leading X and leading zeros."""
    text = re.sub(r"^(\d+)\.0$", r"\1", str(name).strip())
    words = re.findall(r"[^\W_]+", re.sub(r"^X(?=[\d._])", "", text).casefold())
    return tuple(word.lstrip("0") or "0" if word.isdigit() else word for word in words)


def match(
    ids: Iterable[Hashable], names: Iterable[Hashable], notes: list[str]
) -> dict[Hashable, int]:
    """Each id's place among the names: exactly, then one to one as tokens, then inside a name."""
    wanted, offered, found = list(dict.fromkeys(ids)), list(names), dict[Hashable, int]()
    for spell in (str, _tokens):
        taken, places = set(found.values()), defaultdict[Hashable, list[int]](list)
        left = {x: spell(x) for x in wanted if x not in found}
        for place, name in enumerate(offered if left else ()):
            places[spell(name)] += [] if place in taken else [place]
        uses = Counter(left.values())
        found |= {x: places[k][0] for x, k in left.items() if uses[k] == len(places[k]) == 1}
    # Where most ids match outright, a longer name is another sample and not a decorated one.
    if 2 * len(found) >= len(wanted):
        return found
    return max(found, _inside(wanted, offered, notes), key=len)


def _inside(ids: list[Hashable], names: list[Hashable], notes: list[str]) -> dict[Hashable, int]:
    """Ids within paths and headings, such as S1 in aligned/S1.bam."""
    uses = Counter(map(_tokens, ids))
    known = {tokens: x for x in ids if uses[tokens := _tokens(x)] == 1 and tokens}
    sizes, hits = sorted({len(tokens) for tokens in known}, reverse=True), []
    for place, tokens in enumerate(map(_tokens, names)):
        spans = ((k, k + n) for n in sizes for k in range(min(len(tokens), _MOST_TOKENS) - n + 1))
        if span := next(((a, b) for a, b in spans if tokens[a:b] in known), None):
            block = " ".join((*tokens[: span[0]], "*", *tokens[span[1] :]))
            hits.append((known[tokens[span[0] : span[1]]], place, block))
    if len({x for x, _, _ in hits}) == len(hits):
        return {x: place for x, place, _ in hits}
    blocks = [x for x, n in Counter(block for *_, block in hits).items() if 2 * n >= len(ids)]
    liked = ([x for x in blocks if re.search(kind, x)] for kind in programs.PREFERRED_BLOCKS)
    preferred, first = next(filter(None, liked), blocks), [x for x in hits if x[0] == hits[0][0]]
    offered, remedy = examples(names[place] for _, place, _ in first), option("columns")
    if preferred[1:]:
        raise ValueError(f"each sample has several columns, such as {offered}; use {remedy}")
    for name in (names[place] for _, place, block in first if block in preferred):
        taken = f"Each sample has several columns ({offered}); those like {name!r} are its values"
        notes.append(Guess(taken, "", f"{remedy} with a pattern", doubt=True))
    return {x: place for x, place, block in hits if block in preferred}


def best_match(
    values: pd.DataFrame, sheet: pd.DataFrame
) -> tuple[pd.Index, pd.Index, dict[Hashable, int], list[str]]:
    """The sheet's ids, the values' names for the samples, each id's place, and any guess."""
    texts, tried = values.iloc[:, :5].select_dtypes(exclude="number"), []
    axes = [values.columns, values.index, *(pd.Index(column) for _, column in texts.items())]
    columns = [sheet.index, *(pd.Index(x) for _, x in sheet.items() if 3 * x.nunique() > len(x))]
    for ids, names in itertools.product(columns, axes):
        # Rows that were merely numbered are positions, not ids.
        if isinstance(names, pd.RangeIndex) or not isinstance(ids, pd.RangeIndex):
            tried.append((ids, names, match(ids.dropna(), names, notes := list[str]()), notes))
            if 2 * len(tried[-1][2]) > ids.nunique():
                return tried[-1]
    if not tried or len((best := max(tried, key=lambda x: len(x[2])))[2]) < 2:
        raise ValueError(
            f"no samples match: the sheet has ids like {examples(sheet.index[:3])}, and the values "
            f"have columns like {examples(values.columns[:3])} and rows like "
            f"{examples(values.index[:3])}"
        )
    return best


def feature_columns(
    values: pd.DataFrame, sheet: pd.DataFrame, ids: Hashable, notes: list[str]
) -> Bools:
    """In a table with a row per sample."""
    foreign = {key(str(x)) for x in (*sheet.columns, *programs.NOT_FEATURE_COLUMNS)}
    words = values.select_dtypes(exclude="number").apply(pd.to_numeric, errors="coerce").count()
    textual = {*words.index[2 * words < len(values)], ids}
    chosen = np.array([x not in textual and key(str(x)) not in foreign for x in values.columns])
    if others := [x for x in values.columns[~chosen] if x != ids]:
        taken, doubt = f"These columns are not features: {examples(others)}", {*others} - textual
        notes += guess(taken, "they describe the samples", option("columns"), doubt)
    return chosen


def not_features(values: pd.DataFrame, about: pd.DataFrame, notes: list[str]) -> Bools:
    labels = values.index.astype(str)
    marks = about.loc[:, [key(str(x)) in programs.EXCLUDING for x in about.columns]]
    marked = marks.isin(["+", "True", "TRUE", "true", True]).any(axis=1).to_numpy()
    parents = {label[: cut.start()] for label in labels for cut in re.finditer("[|;]", label)}
    kinds = {
        "tallies, decoys or contaminants": marked | labels.str.fullmatch(programs.TALLIES),
        "higher ranks, which sum others": labels.isin(parents) & labels.str.contains("[|;]|__|:"),
    }
    for kind, rows in kinds.items():
        if (rows := rows & values.notna().any(axis=1).to_numpy()).any():
            first = examples(labels[rows], 3)
            notes += guess(f"Untested: {counted(rows.sum(), 'row')} of {kind}: {first}")
    return np.asarray(np.logical_or(*kinds.values()))
