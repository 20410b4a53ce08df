"""Which columns or rows of a table of values are samples, and which are features."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from structtest.core.doubts import guess
from structtest.core.placeholders import is_placeholder
from structtest.core.wording import counted, option
from structtest.io.guessing import programs
from structtest.io.parsing.oddities import are_few
from structtest.io.parsing.tables import key
from structures.arrays import Bools, examples
from structures.readers.text import Guess

Tokens = tuple[str, ...]
_MOST_TOKENS = 40  # a longer name is no sample's
_LEADING_COLUMNS = 5  # of a table of values; one of these, or the last, may name the samples


class SampleMatch(NamedTuple):
    """How the samples of a sheet are found in a table of values."""

    ids: pd.Index  # the sheet's index, or one of its columns
    names: pd.Index  # the values' columns, their index, or one of their columns
    positions: dict[Hashable, int]  # among the names, of each id that was found
    guesses: list[str]  # not yet raised as warnings, since this match may lose to another


class _Hit(NamedTuple):
    """An id that was found inside a longer name."""

    id: Hashable
    position: int  # of the name
    block: str  # the name's tokens with * for the id, such as "lfq intensity *"


def match(
    ids: Iterable[Hashable], names: Iterable[Hashable], notes: list[str]
) -> dict[Hashable, int]:
    """Return the position among the names of each id that is found there.

    Ids are matched exactly, then as tokens, and then inside longer names. A match must be one to
    one. Any guess is added to `notes`, but not raised as a warning.
    """
    wanted = list(dict.fromkeys(ids))
    offered = list(names)

    found: dict[Hashable, int] = {}
    for spell in (str, _tokens):
        spellings = {sample: spell(sample) for sample in wanted if sample not in found}
        if not spellings:
            break

        taken = set(found.values())
        free_positions = defaultdict[Hashable, list[int]](list)
        for position, name in enumerate(offered):
            if position not in taken:
                free_positions[spell(name)].append(position)

        uses = Counter(spellings.values())
        for sample, spelling in spellings.items():
            if spelling and uses[spelling] == len(free_positions[spelling]) == 1:
                found[sample] = free_positions[spelling][0]

    # Where most ids match outright, a longer name is another sample and not a decorated one.
    if 2 * len(found) >= len(wanted):
        return found
    return max(found, _match_inside(wanted, offered, notes), key=len)


def _tokens(name: Hashable) -> Tokens:
    """Return a name's words, less what R and spreadsheets change.

    That is case, punctuation, leading zeros, the X that R puts before a digit, and a final ".0".
    """
    text = re.sub(r"^(\d+)\.0$", r"\1", str(name).strip())
    text = re.sub(r"^X(?=[\d._])", "", text)
    words = re.findall(r"[^\W_]+", text.casefold())
    return tuple((word.lstrip("0") or "0") if word.isdigit() else word for word in words)


def _match_inside(
    ids: list[Hashable], names: list[Hashable], notes: list[str]
) -> dict[Hashable, int]:
    """Return the position of the name that holds each id, as aligned/S1.bam holds S1."""
    hits = _find_hits(ids, names)
    if len({hit.id for hit in hits}) == len(hits):
        return {hit.id: hit.position for hit in hits}

    # Each sample has several columns, such as "Peptides S1" and "LFQ intensity S1".
    blocks = _preferred_blocks(hits, n_samples=len(ids))
    first_sample = [hit for hit in hits if hit.id == hits[0].id]
    offered = examples(names[hit.position] for hit in first_sample)
    remedy = option("columns")
    if len(blocks) > 1:
        raise ValueError(f"each sample has several columns, such as {offered}; use {remedy}")

    for hit in first_sample:
        if hit.block in blocks:
            name = names[hit.position]
            taken = (
                f"Each sample has several columns ({offered}); those like {name!r} are its values"
            )
            notes.append(Guess(taken, overrule=f"{remedy} with a pattern", doubt=True))
    return {hit.id: hit.position for hit in hits if hit.block in blocks}


def _find_hits(ids: list[Hashable], names: list[Hashable]) -> list[_Hit]:
    """Return the longest id inside each name that holds one. Ids spelt alike are not sought."""
    spellings = {sample: _tokens(sample) for sample in ids}
    uses = Counter(spellings.values())
    known = {tokens: sample for sample, tokens in spellings.items() if tokens and uses[tokens] == 1}
    lengths = sorted({len(tokens) for tokens in known}, reverse=True)

    hits = []
    for position, name in enumerate(names):
        tokens = _tokens(name)
        n_searched = min(len(tokens), _MOST_TOKENS)
        spans = (
            (start, start + length)
            for length in lengths
            for start in range(n_searched - length + 1)
        )
        for start, stop in spans:
            if tokens[start:stop] in known:
                block = " ".join((*tokens[:start], "*", *tokens[stop:]))
                hits.append(_Hit(id=known[tokens[start:stop]], position=position, block=block))
                break
    return hits


def _preferred_blocks(hits: list[_Hit], n_samples: int) -> list[str]:
    """Return the kinds of column that best measure an amount, if half the samples have them."""
    sizes = Counter(hit.block for hit in hits)
    blocks = [block for block, size in sizes.items() if 2 * size >= n_samples]
    for pattern in programs.PREFERRED_BLOCKS:
        if preferred := [block for block in blocks if re.search(pattern, block)]:
            return preferred
    return blocks


def best_match(values: pd.DataFrame, sheet: pd.DataFrame) -> SampleMatch:
    """Find where the sheet and the values name their samples.

    The first pair of places in which over half of the ids match is taken, or else the best pair.
    """
    positions = np.arange(values.shape[1])
    may_name = (positions < _LEADING_COLUMNS) | (positions == values.shape[1] - 1)
    words = values.loc[:, may_name].select_dtypes(exclude="number")
    name_sources = [values.columns, values.index]
    name_sources += [pd.Index(column) for _, column in words.items()]

    # A column with few distinct values holds groups.
    id_sources = [sheet.index]
    id_sources += [
        pd.Index(column) for _, column in sheet.items() if 3 * column.nunique() > len(column)
    ]

    tried = []
    for ids, names in _pairs_of_places(id_sources, name_sources, values):
        attempt = _attempt(ids, names)
        if 2 * len(attempt.positions) > ids.nunique():
            return _rows_if_they_fit_better(attempt, values)
        tried.append(attempt)

    best = max(tried, key=lambda attempt: len(attempt.positions), default=None)
    if best is None or len(best.positions) < 2:
        raise ValueError(_why_unmatched(values, sheet, best))
    return best


def _attempt(ids: pd.Index, names: pd.Index) -> SampleMatch:
    """Match the ids in one place of the sheet to the names in one place of the values."""
    guesses: list[str] = []
    positions = match(ids.dropna(), names, guesses)
    return SampleMatch(ids=ids, names=names, positions=positions, guesses=guesses)


def _pairs_of_places(
    id_sources: list[pd.Index], name_sources: list[pd.Index], values: pd.DataFrame
) -> list[tuple[pd.Index, pd.Index]]:
    """Return the pairs of ids and names that may match, with the likeliest first.

    Rows that were merely numbered are positions, and match only what is numbered likewise.
    """
    index, *sheet_columns = id_sources

    def may_match(ids: pd.Index, names: pd.Index) -> bool:
        if not isinstance(ids, pd.RangeIndex) or isinstance(names, pd.RangeIndex):
            return True

        # Selecting from a range leaves plain integers. A column of the sheet has the better claim.
        if names.dtype.kind not in "iu" or not (names.isin(ids).all() or ids.isin(names).all()):
            return False
        return not any(other.is_unique and other.isin(names).all() for other in sheet_columns)

    pairs = [pair for pair in itertools.product(id_sources, name_sources) if may_match(*pair)]
    if not isinstance(values.index, pd.RangeIndex) or len(values) == len(index):
        return pairs

    # Any small numbers are found among those of the rows, which therefore prove little.
    if values.select_dtypes("number").shape[1] == len(index):
        return [(ids, names) for ids, names in pairs if names is not values.index]
    return sorted(pairs, key=lambda pair: pair[1] is values.index)


def _rows_if_they_fit_better(found: SampleMatch, values: pd.DataFrame) -> SampleMatch:
    """Where both axes are numbered, return the match of the one that has just the sheet's ids."""
    if found.names is not values.columns or len(values) != len(found.ids):
        return found
    by_row = _attempt(found.ids, values.index)
    if len(by_row.positions) < len(values):
        return found

    n_numbered = sum(str(name).isdigit() for name in values.columns)
    if n_numbered > len(values) or len(found.positions) < len(values):
        return by_row
    if values.shape[1] == len(values):
        taken = "The rows have the samples' ids too, but the columns were taken for the samples"
        found.guesses.append(Guess(taken, overrule="other ids for the features", doubt=True))
    return found


def _why_unmatched(values: pd.DataFrame, sheet: pd.DataFrame, best: SampleMatch | None) -> str:
    """Return the message for a sheet of which fewer than two samples are found."""
    for names in (values.columns, values.index):
        text = names.astype(str)
        repeated = text[text.duplicated() & text.isin(sheet.index.astype(str))].unique()
        if len(repeated):
            return f"the values hold the samples {examples(repeated)} more than once"

    problem = "no samples match"
    if best is not None and best.positions:
        problem += f" except {examples(best.positions)}"
    ids = f"has ids like {examples(sheet.index[:3])}"
    if isinstance(sheet.index, pd.RangeIndex):
        ids = "has row numbers for an index, and no column of the values' ids"
    return (
        f"{problem}: the sheet {ids}, and the values have columns like "
        f"{examples(values.columns[:3])} and rows like {examples(values.index[:3])}"
    )


def is_headed_as_ids(heading: Hashable) -> bool:
    """Return whether a heading is a usual one for ids, or ends as "Entrez ID" and "gene_id" do."""
    ends_in_id = re.search(r"(?i:[\W_]id)$|[a-z]I[Dd]$", str(heading))
    return key(str(heading)) in programs.IDS or bool(ends_in_id)


def column_of_ids(values: pd.DataFrame) -> Hashable | None:
    """Return the column that tells a table's rows apart, or None if there is none.

    It is one that is headed as ids, or else the first that holds words.
    """
    headed = [name for name in values if is_headed_as_ids(name)]
    worded = [
        name
        for name, column in values.select_dtypes(exclude="number").items()
        if 2 * column.astype(str).str.fullmatch(r"[-+\d.,eE]+").sum() < len(column)
    ]
    candidates: list[Hashable] = [*headed, *worded]
    for name in candidates:
        is_nameless = is_placeholder(values[name])
        is_repeat = values[name].duplicated() & ~is_nameless
        if is_nameless.mean() < 0.5 and are_few(is_repeat):
            return name
    return None


def feature_columns(
    values: pd.DataFrame, sheet: pd.DataFrame, id_column: Hashable, notes: list[str]
) -> Bools:
    """Mark the columns that are features, in a table with a row per sample.

    The others hold the ids, mostly words, something that the sheet also has, or a total.
    """
    n_numbers = values.select_dtypes(exclude="number").apply(pd.to_numeric, errors="coerce").count()
    textual = {*n_numbers.index[2 * n_numbers < len(values)], id_column}
    descriptive = {key(str(name)) for name in (*sheet.columns, *programs.NOT_FEATURE_COLUMNS)}
    is_feature = np.array(
        [name not in textual and key(str(name)) not in descriptive for name in values.columns]
    )

    left_out = [name for name in values.columns[~is_feature] if name != id_column]
    if left_out:
        notes += guess(
            f"These columns are not features: {examples(left_out)}",
            why="they describe the samples",
            overrule=option("columns"),
            doubt=not textual.issuperset(left_out),  # numbers might have been a feature
        )
    return is_feature


def are_tallies(ids: pd.Index) -> Bools:
    """Mark the ids of rows that are no features, such as "Total" or a decoy's."""
    return np.asarray(ids.astype(str).str.fullmatch(programs.TALLIES), bool)


def not_features(values: pd.DataFrame, about: pd.DataFrame, notes: list[str]) -> Bools:
    """Mark the rows that are tallies, decoys, contaminants or sums of other rows.

    `values` holds the numbers and `about` the words that came with them, each by feature.
    """
    labels = values.index.astype(str)
    flags = about.loc[:, [key(str(name)) in programs.EXCLUDING for name in about.columns]]
    is_flagged = flags.isin(["+", "True", "TRUE", "true", True]).any(axis=1).to_numpy()
    is_tally = is_flagged | are_tallies(labels)

    # A lineage that begins another is a higher rank. A protein's id may begin a list of ids, but
    # does not look like a lineage.
    prefixes = {label[: cut.start()] for label in labels for cut in re.finditer("[|;]", label)}
    is_higher_rank = labels.isin(prefixes) & labels.str.contains("[|;]|__|:")

    has_values = values.notna().any(axis=1).to_numpy()
    kinds = {
        "tallies, decoys or contaminants": is_tally & has_values,
        "higher ranks, which sum others": is_higher_rank & has_values,
    }
    for kind, is_of_kind in kinds.items():
        if is_of_kind.any():
            rows = counted(is_of_kind.sum(), "row")
            notes += guess(f"Untested: {rows} of {kind}: {examples(labels[is_of_kind], 3)}")
    return np.asarray(is_tally | is_higher_rank)
