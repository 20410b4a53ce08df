"""Which rows of a table answer the question, and what identifies each."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from structtest.core.doubts import guess
from structtest.core.wording import option, spelt
from structtest.io.guessing import programs
from structtest.io.parsing.tables import ROW_NAMES, Table
from structures.arrays import examples

Where = str | Sequence[str] | Mapping[str, object] | None
_ACCESSION = r"\b([A-Z]+:\d{5,})"
_MOST_COLUMNS = 60  # ids are looked for among the first and the last of this many
_JOINER = " | "


def keep_rows(table: Table, where: Where) -> None:
    """Apply conditions such as "cluster=3". Without any, leave out the rows of covariates."""
    if isinstance(where, Mapping):
        pairs = [(name, "=", str(value)) for name, value in where.items()]
    else:
        pairs = [x.partition("=") for x in ([where] if isinstance(where, str) else where or ())]
    wanted: dict[str, list[str]] = {}
    for name, equals, value in pairs:
        if not equals:
            raise ValueError(f"{option('where')} takes COLUMN=VALUE; got {name!r}")
        wanted.setdefault(table.column(name.strip()), []).append(value.strip())
    for name in table.named(programs.MAIN_TERM):
        main, levels = programs.MAIN_TERM[table.keys[name]], table.text[name].unique()
        if name not in wanted and main in levels and len(levels) > 1:
            wanted[name] = [main]
            taken = f"{name!r} has the values {examples(levels)}, and only {main} was tested"
            table.notes += guess(taken, "", option("where"), doubt=True)
    for name, values in wanted.items():
        if absent := set(values) - set(column := table.text[name]):
            raise ValueError(
                f"{table.name}: no row has {name} = {examples(absent)}; it has "
                f"{examples(column.unique(), 12)}"
            )
        table.text = table.text[column.isin(values)]
        kept = f"{len(table.text):,} of {len(column):,} rows with {name} = {' or '.join(values)}"
        table.notes += guess(f"Kept the {kept}")


def read_ids(
    table: Table, wanted: str | None, taken: Collection[str], known: Collection[object] = ()
) -> tuple[str | None, pd.Index]:
    """The id column and its labels; row numbers if there is none.

    `known` holds a structure's labels, and the column that matches most of them wins.
    """
    columns = table.text.columns
    near = list(dict.fromkeys([*columns[:_MOST_COLUMNS], *columns[-_MOST_COLUMNS:]]))
    free = [x for x in near if x not in taken]
    if wanted is not None:
        names = table.columns(wanted)
    else:
        names = _by_structure(table, free, known) if len(known) else _by_content(table, free, near)
    if not names:
        return None, pd.Index([f"row {line}" for line in range(1, len(table.text) + 1)])
    name, labels = names[0], _labels(table, names[0], known)
    if (labels == "").any():
        raise table.error(name, labels == "", "is an empty id")
    for other in names[1:]:
        labels = labels + _JOINER + table.text[other]
    if (repeated := labels.duplicated(keep=False)).any():
        partner = _partner(table, name, near)
        remedy = partner and _remedy(table, name, partner, known)
        remedy = remedy or f"{option('id')} chooses other columns"
        raise table.error(name, labels == labels[repeated].iloc[0], f"is a duplicate id; {remedy}")
    return name, pd.Index(labels.to_numpy(), name=_JOINER.join(names))


def _likely(table: Table, free: Sequence[str]) -> list[str]:
    """Best first: known headings and R's row names, then other words, then row numbers."""
    names = [x for x in table.named(programs.IDS) if x in free]
    if ROW_NAMES in free and not _numbers_rows(table, ROW_NAMES):
        names.insert(1 if names and table.keys[names[0]].endswith("id") else 0, ROW_NAMES)
    numbers = {x: table.lenient_numbers(x, 100).count() for x in free}
    words = [x for x in free if 2 * numbers[x] < table.words(x).iloc[:100].count()]
    return list(dict.fromkeys([*names, *words]))


def _numbers_rows(table: Table, name: str) -> bool:
    """Row numbers, even of a table that was sorted or cut, stay near its length; ids do not."""
    whole = name == ROW_NAMES and (own := table.text[name]).str.fullmatch("0|[1-9][0-9]*").all()
    return bool(whole and own.astype(float).max() <= 3 * len(own))


def counts_rows(table: Table, name: str) -> bool:
    """Whether R's or pandas' row names only count the rows as they now stand."""
    return _numbers_rows(table, name) and bool((np.diff(table.text[name].astype(int)) == 1).all())


def _by_structure(table: Table, free: Sequence[str], known: Collection[object]) -> list[str]:
    choices = list(dict.fromkeys([*_likely(table, free), *free]))
    choices.sort(key=lambda x: _numbers_rows(table, x))
    labels = {x: _labels(table, x, known) for x in choices}
    matches = {x: own[own.isin(known)].nunique() for x, own in labels.items()}
    best = [x for x in choices if matches[x] == max(matches.values())]
    rivals = [x for x in best[1:] if matches[x] and not labels[x].equals(labels[best[0]])]
    if rivals and table.keys[best[0]] not in programs.IDS:
        taken = f"Took the ids in {best[0]!r}, though {examples(rivals)} match the structure too"
        table.notes += guess(taken, "", option("id"), doubt=True)
    return best[:1]


def _by_content(table: Table, free: Sequence[str], near: Sequence[str]) -> list[str]:
    likely, rows = _likely(table, free), len(table.text)
    distinct = {x: table.text[x].nunique() for x in likely}
    named = [x for x in likely if table.keys[x] in programs.IDS or x in (ROW_NAMES, near[0])]
    mostly = [x for x in named if 2 * distinct[x] > rows]
    unique = [x for x in likely if distinct[x] == rows and (table.text[x] != "").all()]
    if unique and (not mostly or unique[0] in named):
        return unique[:1]
    widest = max(likely, key=distinct.__getitem__, default=None)
    if widest and (partner := _partner(table, widest, near)):
        intercept = table.text[partner].str.contains("(?i)intercept").any()
        if intercept or table.keys[partner] in programs.MODEL_TERMS:
            raise ValueError(
                f"{table.name} has a row for each {widest!r} and {partner!r} "
                f"({examples(table.text[partner].unique())}), which are terms of a model. "
                + _remedy(table, widest, partner, ())
            )
        taken = f"Each {widest!r} has a row for each {partner!r}, and all were tested together"
        table.notes += guess(taken, "", _where(table, partner), doubt=True)
        return [widest, partner]
    return mostly[:1] or [x for x in free if x == ROW_NAMES]


def _partner(table: Table, name: str, columns: Sequence[str]) -> str | None:
    """In a long table, the column with few values that tells the rows of one id apart."""
    ids, most = table.text[name], min(len(table.text) / 2, 200)
    if ids.duplicated().mean() < 0.1:
        return None
    sizes = {x: table.text[x].nunique() for x in columns if x != name}
    fitting = [x for x in sorted(sizes, key=sizes.__getitem__) if 1 < sizes[x] <= most]
    return next((x for x in fitting if not table.text.duplicated([name, x]).any()), None)


def _where(table: Table, name: str) -> str:
    levels = table.text[name].unique()
    level = next((x for x in levels if "intercept" not in x.lower()), levels[0])
    return spelt(option("where", {name: level}), option("where", f"{name}={level}"))


def _remedy(table: Table, name: str, partner: str, known: Collection[object]) -> str:
    together = "" if len(known) else f", or test them all with {option('id', f'{name},{partner}')}"
    return f"{partner!r} tells the rows apart: take one, as with {_where(table, partner)}{together}"


def _labels(table: Table, name: str, known: Collection[object]) -> pd.Series:
    """Ids, with "name (GO:0019221)" and the like cut down to the accession."""
    text = table.text[name]
    if not text.head(1000).str.contains(":", regex=False).any():
        return text
    bare = text.str.extract(_ACCESSION)[0].where(text.str.count(_ACCESSION) == 1)
    return text.where(bare.isna() | text.isin(known), bare)
