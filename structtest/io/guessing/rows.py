"""Which rows of a table answer the question, and what identifies each."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from structtest.core.doubts import guess
from structtest.core.wording import counted, option, spelt
from structtest.io.guessing import programs
from structtest.io.guessing.matching import are_tallies
from structtest.io.guessing.missing import lacks_id, named_by_row
from structtest.io.parsing.oddities import are_few
from structtest.io.parsing.tables import ROW_NAMES, Table
from structures.arrays import Bools, examples

Where = str | Sequence[str] | Mapping[str, object] | None

_ACCESSION = r"\b([A-Z]+:\d{5,})"  # such as GO:0019221
_MOST_COLUMNS = 60  # ids are looked for among the first and the last of this many
_SAMPLED_ROWS = 100  # by which a column is judged to hold words
_MOST_ROWS_PER_ID = 200  # in a long table
_JOINER = " | "  # between the parts of an id that is made of several columns


class RowIds(NamedTuple):
    """What identifies a table's rows."""

    column: str | None  # the first that the ids are made of; None if the rows were numbered
    labels: pd.Index  # a distinct one for each row
    is_nameless: Bools | None = None  # the rows that had a placeholder for an id, if any had


def keep_rows(table: Table, where: Where) -> None:
    """Keep only the table's rows that meet conditions such as "cluster=3".

    A row must have one of the wanted values in each column that is named. Where a program lists
    the covariates' tests beside the main one, these are left out unless they are asked for.
    """
    wanted = _wanted_values(table, where)
    for name in table.named(programs.MAIN_TERM):
        main_term = programs.MAIN_TERM[table.keys[name]]
        terms = table.text[name].unique()
        if name not in wanted and main_term in terms and len(terms) > 1:
            wanted[name] = [main_term]
            taken = f"{name!r} has the values {examples(terms)}, and only {main_term} was tested"
            table.notes += guess(taken, overrule=option("where"), doubt=True)

    for name, values in wanted.items():
        column = table.text[name]
        if absent := set(values) - set(column):
            raise ValueError(
                f"{table.name}: no row has {name} = {examples(absent)}; it has "
                f"{examples(column.unique(), 12)}"
            )
        table.text = table.text[column.isin(values)]
        condition = f"{name} = {' or '.join(values)}"
        kept = f"{len(table.text):,} of {len(column):,} rows"
        table.notes += guess(f"Kept the {kept} with {condition}")


def drop_tallies(table: Table, id_columns: str | None) -> None:
    """Leave out the rows whose ids show that they are no features, such as "Total".

    This comes before any number is read, since a total of p-values is no p-value.
    """
    text = table.text
    if id_columns is None:
        likely = _likely_ids(table, list(text.columns[:_MOST_COLUMNS]))
        names = [name for name in likely if 2 * text[name].nunique() > len(text)]
    else:
        names = table.columns(id_columns)
    if not names:
        return

    ids = pd.Index(text[names[0]])
    is_tally = are_tallies(ids)
    if is_tally.any():
        table.text = text[~is_tally]
        rows = counted(is_tally.sum(), "row")
        shown = examples(ids[is_tally], 3)
        table.notes += guess(f"Left out: {rows} of tallies, decoys or contaminants: {shown}")


def _wanted_values(table: Table, where: Where) -> dict[str, list[str]]:
    """Return the values that the conditions allow, by column."""
    wanted: dict[str, list[str]] = {}

    def allow(name: str, value: str) -> None:
        wanted.setdefault(table.column(name.strip()), []).append(value.strip())

    if isinstance(where, Mapping):
        for name, value in where.items():
            allow(name, str(value))
        return wanted

    conditions = [where] if isinstance(where, str) else where
    for condition in conditions or ():
        name, equals, text = condition.partition("=")
        if not equals:
            raise ValueError(f"{option('where')} takes COLUMN=VALUE; got {name!r}")
        allow(name, text)
    return wanted


def read_ids(
    table: Table, wanted: str | None, taken: Collection[str], known: Collection[object] = ()
) -> RowIds:
    """Return the ids of a table's rows, or their numbers if no column holds ids.

    Parameters
    ----------
    table : Table
        The table, whose notes get any guess.
    wanted : str or None
        The columns that the user named, with commas between.
    taken : collection of str
        The columns that have another role.
    known : collection
        A structure's labels. The column that matches most of them holds the ids.
    """
    columns = table.text.columns
    searched = list(dict.fromkeys([*columns[:_MOST_COLUMNS], *columns[-_MOST_COLUMNS:]]))
    free = [name for name in searched if name not in taken]
    if wanted is not None:
        names = table.columns(wanted)
    elif len(known):
        names = _ids_by_structure(table, free, known)
    else:
        names = _ids_by_content(table, free, searched)
    if not names:
        numbers = range(1, len(table.text) + 1)
        return RowIds(column=None, labels=pd.Index([f"row {number}" for number in numbers]))

    first, *others = names
    labels = _labels(table, first, known)
    if (labels == "").any():
        raise table.error(first, labels == "", "is an empty id")
    is_nameless = lacks_id(labels, known)
    labels = named_by_row(labels, is_nameless, repr(first), table.notes)
    for name in others:
        labels = labels + _JOINER + table.text[name]

    repeated = labels[labels.duplicated(keep=False)]
    if len(repeated):
        partner = _partner(table, first, searched)
        if partner:
            remedy = _long_table_remedy(table, first, partner, may_join=not len(known))
        else:
            remedy = f"{option('id')} chooses other columns"
        raise table.error(first, labels == repeated.iloc[0], f"is a duplicate id; {remedy}")
    return RowIds(
        column=first,
        labels=pd.Index(labels.to_numpy(), name=_JOINER.join(names)),
        is_nameless=is_nameless.to_numpy() if is_nameless.any() else None,
    )


def counts_rows(table: Table, name: str) -> bool:
    """Return whether a column is R's or pandas' row names, and counts the rows as they stand."""
    if not _holds_row_numbers(table, name):
        return False
    return bool((np.diff(table.lenient_numbers(name)) == 1).all())


def _holds_row_numbers(table: Table, name: str) -> bool:
    """Return whether a column is R's or pandas' row numbers, in any order.

    Row numbers, even of a table that was sorted or cut, stay near its length. Numeric ids do not.
    """
    if name != ROW_NAMES:
        return False
    cells = table.text[name]
    numbers = cells.where(cells.str.fullmatch("0|[1-9][0-9]*")).astype(float)
    return len(cells) > 0 and are_few(~(numbers <= 3 * len(cells)))


def _holds_words(table: Table, name: str) -> bool:
    """Return whether under half of a column's first cells are numbers."""
    n_numbers = table.lenient_numbers(name, _SAMPLED_ROWS).count()
    n_cells = table.words(name).iloc[:_SAMPLED_ROWS].count()
    return bool(2 * n_numbers < n_cells)


def _likely_ids(table: Table, free: Sequence[str]) -> list[str]:
    """Return the columns that may hold ids: known headings and R's row names, then other words."""
    names = [name for name in table.named(programs.IDS) if name in free]
    if ROW_NAMES in free and not _holds_row_numbers(table, ROW_NAMES):
        first_says_id = bool(names) and table.keys[names[0]].endswith("id")
        names.insert(1 if first_says_id else 0, ROW_NAMES)

    names += [name for name in free if _holds_words(table, name)]
    return list(dict.fromkeys(names))


def _ids_by_structure(table: Table, free: Sequence[str], known: Collection[object]) -> list[str]:
    """Return the column that holds the most of a structure's labels, in a list."""
    choices = list(dict.fromkeys([*_likely_ids(table, free), *free]))
    if not choices:
        return []
    choices.sort(key=lambda name: _holds_row_numbers(table, name))  # these lose a tie

    labels = {name: _labels(table, name, known) for name in choices}
    n_matches = {name: ids[ids.isin(known)].nunique() for name, ids in labels.items()}
    most = max(n_matches.values())
    best, *tied = (name for name in choices if n_matches[name] == most)

    rivals = [name for name in tied if not labels[name].equals(labels[best])]
    if most and rivals and table.keys[best] not in programs.IDS:
        taken = f"Took the ids in {best!r}, though {examples(rivals)} match the structure too"
        table.notes += guess(taken, overrule=option("id"), doubt=True)
    return [best]


def _ids_by_content(table: Table, free: Sequence[str], searched: Sequence[str]) -> list[str]:
    """Return the columns that identify a row: one, two in a long table, or none."""
    n_rows = len(table.text)
    likely = _likely_ids(table, free)
    n_distinct = {name: table.text[name].nunique() for name in likely}

    # A column that is named or placed like ids, and has a few repeats, is not passed over for
    # another that happens to be unique. The repeats are then reported.
    named = [
        name
        for name in likely
        if table.keys[name] in programs.IDS or name in (ROW_NAMES, searched[0])
    ]
    n_with_id = {name: (~lacks_id(table.text[name])).sum() for name in named}
    mostly_distinct = [name for name in named if 2 * n_distinct[name] > n_with_id[name] > 0]
    unique = [
        name for name in likely if n_distinct[name] == n_rows and (table.text[name] != "").all()
    ]
    is_full = any(2 * n_with_id[name] > n_rows for name in mostly_distinct)
    if unique and (not is_full or unique[0] in named):
        return unique[:1]

    if likely:
        most_varied = max(likely, key=lambda name: n_distinct[name])
        if partner := _partner(table, most_varied, searched):
            _check_long_table(table, most_varied, partner)
            return [most_varied, partner]

    if mostly_distinct:
        return mostly_distinct[:1]
    return [ROW_NAMES] if ROW_NAMES in free else []


def _check_long_table(table: Table, name: str, partner: str) -> None:
    """Warn that each id has several rows, or raise if they are the terms of a model."""
    has_intercept = table.text[partner].str.contains("(?i)intercept").any()
    if has_intercept or table.keys[partner] in programs.MODEL_TERMS:
        raise ValueError(
            f"{table.name} has a row for each {name!r} and {partner!r} "
            f"({examples(table.text[partner].unique())}), which are terms of a model. "
            + _long_table_remedy(table, name, partner, may_join=True)
        )
    taken = f"Each {name!r} has a row for each {partner!r}, and all were tested together"
    table.notes += guess(taken, overrule=_example_condition(table, partner), doubt=True)


def _partner(table: Table, name: str, columns: Sequence[str]) -> str | None:
    """Return the column with the fewest values that tells one id's rows apart, in a long table."""
    share_repeated = (table.text[name].duplicated() & ~lacks_id(table.text[name])).mean()
    if share_repeated < 0.1:
        return None

    most_levels = min(len(table.text) / 2, _MOST_ROWS_PER_ID)
    n_levels = {other: table.text[other].nunique() for other in columns if other != name}
    for other in sorted(n_levels, key=lambda column: n_levels[column]):
        if 1 < n_levels[other] <= most_levels and not table.text.duplicated([name, other]).any():
            return other
    return None


def _example_condition(table: Table, name: str) -> str:
    """Return the option that would keep the rows at one level of a column, for a message."""
    levels = table.text[name].unique()
    level = next((level for level in levels if "intercept" not in level.lower()), levels[0])
    return spelt(option("where", {name: level}), option("where", f"{name}={level}"))


def _long_table_remedy(table: Table, name: str, partner: str, may_join: bool) -> str:
    """Say how to get one row for each id. Joined ids would match no structure's labels."""
    condition = _example_condition(table, partner)
    remedy = f"{partner!r} tells the rows apart: take one, as with {condition}"
    if may_join:
        remedy += f", or test them all with {option('id', f'{name},{partner}')}"
    return remedy


def _labels(table: Table, name: str, known: Collection[object]) -> pd.Series:
    """Return a column's ids, with "name (GO:0019221)" and the like cut down to the accession."""
    text = table.text[name]
    if not text.head(1000).str.contains(":", regex=False).any():
        return text

    has_one_accession = text.str.count(_ACCESSION) == 1
    accessions = text.str.extract(_ACCESSION)[0].where(has_one_accession)
    return text.where(accessions.isna() | text.isin(known), accessions)
